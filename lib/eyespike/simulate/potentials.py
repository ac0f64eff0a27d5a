"""Slow potentials to add to a simulated subject afterwards: the eyes' own, and responses that mislead."""

from dataclasses import replace

import numpy as np
from scipy import signal

from eyespike.methods.head.anatomy import EYES
from eyespike.simulate import background, eyes, files, responses
from eyespike.simulate.ieeg import Simulation


def grid(truth: Simulation) -> tuple[float, int]:
    """The sampling rate and the number of samples."""
    return truth.design.sfreq, truth.spike_activity.shape[1]


def add(truth: Simulation, samples: np.ndarray, contact: int | slice = slice(None)) -> None:
    """Add µV to one contact, or contacts × samples to all, in the subject's file."""
    stored = np.memmap(truth.params_file.with_name("ieeg.eeg"), "<f4", "r+").reshape(grid(truth)[1], -1)
    stored[:, : len(truth.contacts)][:, contact] += samples.T.astype(np.float32)


def with_orbitofrontal(truth: Simulation) -> Simulation:
    """The subject with its last three contacts moved onto the roof of the orbit, the nearest last."""
    contacts, side = truth.contacts.copy(), np.sign(truth.contacts.x[0])
    contacts.loc[contacts.index[-3:], ["x", "y", "z", "region"]] = [
        (side * x, y, -17.0, "orbitofrontal") for x, y in ((14, 28), (18, 37), (22, 46))
    ]
    files.write_tsv(truth.params_file.with_name("electrodes.tsv"), contacts[["name", "x", "y", "z", "region"]])
    return replace(truth, contacts=contacts)


def _fields(truth: Simulation, rng: np.random.Generator) -> np.ndarray:
    """Contacts × axes. The eyes are not the template's, the field does not fall as 1/r², and the skull is uneven."""
    places = np.vstack([truth.contacts[["x", "y", "z"]], [0, -20, 95]])[:, None] - EYES - rng.normal(0, 4, 3)
    fields = np.sum(places / np.linalg.norm(places, axis=2, keepdims=True) ** rng.uniform(2.5, 3.5), axis=1)
    fields *= rng.lognormal(0, 0.1, (len(fields), 1))
    return fields[:-1] - fields[-1]


def eyeball(truth: Simulation, size: float, rng: np.random.Generator) -> np.ndarray:
    """Contacts × samples: the turning eyes, ``size`` µV a degree at most, through an amplifier's 0.16 Hz high-pass."""
    (sfreq, n_samples), saccades = grid(truth), truth.saccades
    moves = saccades.amplitude.to_numpy() * np.exp(1j * np.radians(saccades.direction.to_numpy()))
    right, up = np.radians(
        eyes.eye_position(saccades.assign(dx=moves.real, dy=moves.imag), np.arange(n_samples) / sfreq)
    ).T
    axis, fields = [np.sin(right) * np.cos(up), np.cos(right) * np.cos(up) - 1, np.sin(up)], _fields(truth, rng)
    fields *= np.degrees(size) / np.hypot(fields[:, 0], fields[:, 2]).max()
    return fields @ signal.lfilter(*signal.butter(1, 0.16, "highpass", fs=sfreq), axis)


def blink_waves(truth: Simulation, size: float, rng: np.random.Generator) -> np.ndarray:
    """Contacts × samples: a wave of varying height at each blink, ``size`` µV at most on average."""
    lags, field = np.arange(-0.15, 0.6, 1 / truth.design.sfreq), _fields(truth, rng) @ [0, 0.5, 1]
    shape = np.where(lags < 0.05, background.bump(lags, 0.05, 0.04), background.bump(lags, 0.05, 0.1))
    heights = size * rng.lognormal(-0.03, 0.25, len(truth.blinks))
    return np.outer(
        field / np.abs(field).max(), background.at_events(truth.blinks[:, 0], lags, shape, *grid(truth), heights)
    )


def hidden_wave(
    onsets: np.ndarray, size: float, lasting: float, rhythm: np.ndarray, sfreq: float, fall: float = 0.35
) -> np.ndarray:
    """A 6 Hz wave added at each onset, while the ``rhythm`` loses a share of its amplitude for ``lasting`` s."""
    falling = background.plateaus(onsets, (0, lasting), sfreq, len(rhythm)).clip(0, 1)
    return rhythm * (1 - fall * falling) + responses.added_wave(onsets, size, 6, sfreq, len(rhythm))


def waxing_rhythm(
    resets: np.ndarray, size: float, frequency: float, sfreq: float, n_samples: int, rng: np.random.Generator
) -> np.ndarray:
    """Narrow-band Gaussian noise whose phase is drawn to about one value within 40 ms of each of ``resets``."""
    noise = signal.lfilter([1], [1, -np.exp(-frequency / 3 / sfreq)], rng.normal(size=2 * n_samples).view(complex))
    rhythm = size * noise / noise.std() * np.exp(2j * np.pi * frequency * np.arange(n_samples) / sfreq)
    reached = rhythm.take(np.rint((resets + 0.04) * sfreq).astype(int), mode="clip")
    turns = np.unwrap(np.r_[0, rng.normal(0, 0.5, len(resets)) - np.angle(reached)])
    edges = np.r_[0, np.column_stack([resets, resets + 0.04]).ravel()]
    return (rhythm * np.exp(1j * np.interp(np.arange(n_samples) / sfreq, edges, np.repeat(turns, 2)[:-1]))).real
