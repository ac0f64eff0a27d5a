"""The saccadic spike, from a dipole in each rectus muscle of both eyes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eyespike.methods.head.anatomy import EYES, ORBITS, dipole_field

#: The spike's main peak comes just before the eye moves (s).
PEAK_LATENCY = -0.003
#: The intracranial reference, under the scalp at the vertex.
REFERENCE = np.array([0.0, -20.0, 90.0])
# The direction (°) in which each muscle pulls the eye, which is also the side of the orbit that it lies on.
_PULLS = np.radians([0, 90, 180, 270])
# As in real scalp EEG: the muscles do not fire together (s), and a slow wave of this height follows the rebound.
_DELAYS, _TAIL = np.array([-0.001, 0, 0.002, 0, 0.002, 0, -0.001, 0]), 0.3


def waveform(times: np.ndarray, width: np.ndarray | float = 0.0024, rebound: float = 0.65) -> np.ndarray:
    """A peak of standard deviation ``width`` (s) at time zero, then a wider one of the other sign."""
    phase = times / width
    return np.exp(-(phase**2) / 2) - rebound * np.exp(-(((phase - 2.7) / 1.3) ** 2) / 2)


def height(width: float, rebound: float) -> float:
    """The `waveform`'s size from peak to trough."""
    return np.ptp(waveform(np.linspace(-0.03, 0.04, 1401), width, rebound))


def muscle_dipoles() -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """MNI place and moment of each of the eight rectus muscles."""
    for eye, orbit in zip(EYES, ORBITS, strict=True):
        for pull in _PULLS:
            side = np.array([np.cos(pull), 0, np.sin(pull)])
            yield orbit + 7 * side, orbit - eye - 4 * side


def muscle_patterns(positions: np.ndarray) -> np.ndarray:
    """The potential of each of eight muscles at (n, 3) MNI positions, as channels × muscles."""
    places = np.vstack([positions, REFERENCE])
    fields = np.array([dipole_field(places, at, moment / np.linalg.norm(moment)) for at, moment in muscle_dipoles()]).T
    return fields[:-1] - fields[-1]


def muscle_drive(saccades: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """How hard each muscle fires, as saccades × muscles.

    It saturates with size (a third of the plateau at 2°, as Kovach found) and is largest in the muscles that
    pull the eye, most of all the lateral rectus: so the spike is larger for ipsiversive saccades.
    """
    size = np.tanh(saccades.amplitude.to_numpy() / 5.8)
    agonist = np.maximum(np.cos(np.radians(saccades.direction.to_numpy())[:, None] - np.tile(_PULLS, 2)), 0)
    lateral = np.array([1, 1, 2.2, 1, 2.2, 1, 1, 1])
    drive = size[:, None] * (0.3 + agonist * lateral)
    return drive * rng.lognormal(0, 0.2, (len(drive), 1)) * rng.lognormal(0, 0.2, drive.shape)


def muscle_activity(
    peaks: np.ndarray,
    drive: np.ndarray,
    sfreq: float,
    n_samples: int,
    width: float,
    rebound: float,
    rng: np.random.Generator,
    lifelike: bool = False,
) -> np.ndarray:
    """Muscles × samples. Width varies from saccade to saccade, and latency from muscle to muscle.

    A ``lifelike`` spike has no one waveform: each muscle has its own delay, and the slow wave varies by itself.
    """
    activity = np.zeros((drive.shape[1], n_samples), np.float32)
    samples = np.rint(peaks * sfreq).astype(int)[:, None] + np.arange(-int(0.03 * sfreq), int(0.04 * sfreq))
    widths = width * rng.lognormal(0, 0.07, (len(peaks), 1))
    inside = (samples >= 0) & (samples < n_samples)
    for muscle, row in enumerate(activity):
        times = samples / sfreq - (peaks + rng.normal(0, 0.0003, len(peaks)))[:, None]
        waves = waveform(times - lifelike * _DELAYS[muscle], widths, rebound)
        if lifelike:
            waves -= _TAIL * rng.lognormal(0, 0.4, (len(peaks), 1)) * np.exp(-(((times - 0.019) / 0.007) ** 2) / 2)
        np.add.at(row, samples[inside], (drive[:, [muscle]] * waves)[inside])
    return activity


def spikes(
    positions: np.ndarray,
    saccades: pd.DataFrame,
    sfreq: float,
    n_samples: int,
    rng: np.random.Generator,
    amplitude: float = 45.0,
    width: float = 0.0024,
    rebound: float = 0.65,
    measured_on: np.ndarray | slice = slice(None),
    lifelike: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spike of each saccade at each contact.

    Returns
    -------
    patterns, activity
        Their product is channels × samples in µV.
    amplitudes
        Each channel's peak-to-trough size (µV), averaged over the saccades ``measured_on``. The largest is
        ``amplitude``.
    """
    patterns, drive = muscle_patterns(positions), muscle_drive(saccades, rng)
    peaks = saccades.onset.to_numpy() + PEAK_LATENCY
    activity = muscle_activity(peaks, drive, sfreq, n_samples, width, rebound, rng, lifelike)
    sizes = patterns @ drive[measured_on].mean(axis=0) * height(width, rebound)
    scale = amplitude / sizes[np.abs(sizes).argmax()]
    return (patterns * scale).astype(np.float32), activity, sizes * scale
