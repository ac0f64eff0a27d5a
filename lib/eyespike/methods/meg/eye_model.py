"""Gawne's model: the field of two current dipoles that turn with the eyes."""

import numpy as np
import xarray as xr
from scipy import fft, optimize

from eyespike.methods.meg.fields import line_of_sight

DIRECTIONS = {"right": (1, 0), "up": (0, 1), "left": (-1, 0), "down": (0, -1)}
_LENGTH = 4.0  # s over which a spectrum is taken; the slowest eye has long come to rest


def step_response(times: np.ndarray, duration: np.ndarray | float, settled: float) -> np.ndarray:
    """A critically damped step from 0 to 1, which has gone ``settled`` of its way after ``duration``.

    Examples
    --------
    >>> step_response(np.array([-1, 0.05, 9]), 0.05, 0.95).round(6)
    array([0.  , 0.95, 1.  ])
    """
    reach = optimize.brentq(lambda x: (1 + x) * np.exp(-x) - (1 - settled), 0, 50)
    phase = np.maximum(times, 0) * reach / duration
    return 1 - (1 + phase) * np.exp(-phase)


def turned(angles: np.ndarray) -> np.ndarray:
    """The unit dipole's change on turning by ``angles`` (°) from straight ahead: direction × 3 × angle."""
    gaze = np.array(list(DIRECTIONS.values()))[:, None] * np.asarray(angles)[:, None]
    return (line_of_sight(gaze) - line_of_sight(np.zeros(2))).transpose(0, 2, 1)


def spectra(lead: np.ndarray, size: float, duration: float, settled: float, sfreq: float) -> xr.DataArray:
    """Amplitude spectrum (unit/Hz) of one saccade's field, as direction × sensor × frequency.

    The field is a step, and a window would add edges of its own. So the spectrum is that of its differences,
    which do die away, divided by the gain of differencing.
    """
    times = np.arange(round(_LENGTH * sfreq) + 1) / sfreq
    moments = fft.rfft(np.diff(turned(size * step_response(times, duration, settled))))[..., 1:]
    frequencies = fft.rfftfreq(len(times) - 1, 1 / sfreq)[1:]
    amplitude = np.abs(lead @ moments) / (2 * sfreq * np.sin(np.pi * frequencies / sfreq))
    return xr.DataArray(
        amplitude, {"direction": list(DIRECTIONS), "frequency": frequencies}, ("direction", "sensor", "frequency")
    )


def share_below(amplitude: xr.DataArray, split: float, lowest: float, whiten: bool = False) -> float:
    """Of the energy above ``lowest`` Hz on all sensors, the share below ``split``, in the worst direction.

    Nearly all of any step's energy is slow. ``whiten`` weighs it against a background whose power falls as
    1/f², which is the stricter measure.
    """
    frequencies = amplitude.frequency
    energy = ((amplitude * (frequencies if whiten else 1)) ** 2).sum("sensor").where(frequencies >= lowest, 0)
    return float((energy.where(frequencies < split, 0).sum("frequency") / energy.sum("frequency")).min())


def linearity(lead: np.ndarray, sizes: np.ndarray) -> xr.Dataset:
    """How the final field depends on saccade size (°), by direction.

    ``strength`` is its RMS over sensors, against that of the largest saccade. ``size_error`` is the relative
    departure of that from proportion. ``map_error`` is the RMS departure of the whole map from one map
    scaled by size, fitted to all sizes, as a share of the largest saccade's field.
    """
    fields = lead @ turned(sizes)
    norms = np.linalg.norm(fields, axis=1)
    strength, slope = norms / norms[:, -1:], fields @ sizes / (sizes @ sizes)
    dims = ("direction", "size")
    return xr.Dataset(
        {
            "strength": (dims, strength),
            "size_error": (dims, strength / (sizes / sizes[-1]) - 1),
            "map_error": (dims, np.linalg.norm(fields - slope[..., None] * sizes, axis=1) / norms[:, -1:]),
        },
        {"direction": list(DIRECTIONS), "size": sizes},
    )


def random_gaze(
    times: np.ndarray,
    interval: tuple[float, float],
    reach: float,
    main_sequence: tuple[float, float],
    settled: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Gaze (n, 2; °) of saccades at random intervals (s) to random targets within ±``reach``."""
    onsets = np.cumsum(rng.uniform(*interval, int(times[-1] / interval[0]) + 1))
    steps = np.diff(rng.uniform(-reach, reach, (len(onsets), 2)), axis=0, prepend=0)
    durations = main_sequence[0] + main_sequence[1] * np.linalg.norm(steps, axis=1)
    # Each saccade adds its step at once, less what it still has to go.
    gaze = np.vstack([np.zeros(2), np.cumsum(steps, axis=0)])[np.searchsorted(onsets, times, side="right")]
    for onset, step, duration in zip(onsets, steps, durations, strict=True):
        near = slice(*np.searchsorted(times, [onset, onset + 10 * duration]))
        gaze[near] -= np.outer(1 - step_response(times[near] - onset, duration, settled), step)
    return gaze
