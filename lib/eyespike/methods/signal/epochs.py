"""Cutting signals around events, also between samples."""

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy import linalg

from eyespike.methods.stats.robust import evenly
from eyespike.support.arrays import Signals, spans
from eyespike.support.progress import parallel

# Lobes of the Lanczos kernel: flat to about 0.7 and 0.9 of Nyquist. Where a spike's window has few samples, the
# spike reaches that far, and the longer kernel costs little.
_LOBES, _MANY_LOBES, _FEW_SAMPLES = 4, 10, 40
_ROWS = 32  # read at once. The system maps megabytes of each, however short the span


def lags(window: tuple[float, float], sfreq: float) -> np.ndarray:
    """The sample offsets within a window (s)."""
    return np.arange(round(window[0] * sfreq), round(window[1] * sfreq) + 1)


def _lanczos(positions: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The first sample of each position's kernel, and positions × taps of weights, for windows of this length."""
    lobes, whole = _MANY_LOBES if length < _FEW_SAMPLES else _LOBES, np.floor(positions).astype(int)
    distance = (positions - whole)[:, None] - np.arange(1 - lobes, lobes + 1)
    weights = np.sinc(distance) * np.sinc(distance / lobes)
    return whole + 1 - lobes, (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def cut(samples: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Events × offsets of a 1-D signal, at whole-sample centres. Beyond the ends the edge is held."""
    starts, length = np.asarray(centres) + offsets[0], len(offsets)
    unbroken = offsets[-1] - offsets[0] == length - 1
    if unbroken and len(starts) and starts.min() >= 0 and starts.max() + length <= len(samples):
        # Whole rows at a time: several times as fast.
        return as_strided(samples, (len(samples) - length + 1, length), 2 * samples.strides)[starts]
    return samples.take(np.asarray(centres)[:, None] + offsets, mode="clip")


class Cutter:
    """Cuts any number of 1-D signals at the same fractional positions (in samples), by interpolation."""

    def __init__(self, positions: np.ndarray, offsets: np.ndarray) -> None:
        first, weights = _lanczos(np.asarray(positions, dtype=float), len(offsets))
        self._weights = np.ascontiguousarray(weights.T)
        self._starts, self._length = first + offsets[0], len(offsets)

    def _around(self, samples: np.ndarray) -> np.ndarray:
        return cut(samples, self._starts, np.arange(self._length + len(self._weights) - 1))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Events × offsets."""
        # With events along the inner axis, the sum over taps runs in the processor's vector lanes.
        windows = sliding_window_view(np.ascontiguousarray(self._around(samples).T), self._length, axis=0)
        return np.einsum("tel,te->le", windows, self._weights).T

    def dot(self, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each event's sum over the offsets with these weights, without interpolating each offset."""
        by_tap = linalg.convolution_matrix(weights.astype(np.float32), len(self._weights))
        return np.einsum("et,te->e", self._around(samples) @ by_tap, self._weights)

    def mean(self, samples: np.ndarray) -> np.ndarray:
        """The mean over events, without interpolating each."""
        by_tap = self._weights @ self._around(samples) / len(self._starts)
        return np.sum([row[tap : tap + self._length] for tap, row in enumerate(by_tap)], axis=0)


def values_at(samples: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A 1-D signal at fractional positions (in samples)."""
    return Cutter(positions, np.array([0]))(samples)[:, 0]


def paste(waves: np.ndarray, positions: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Add events × offsets into a 1-D signal at fractional positions: the reverse of `Cutter`.

    Nothing is added beyond the offsets, so the waves should fade before their ends.
    """
    nearest = np.rint(positions).astype(int)
    _, weights = _lanczos(nearest - positions, len(offsets))
    padded = np.pad(waves, ((0, 0), (weights.shape[1] // 2,) * 2))
    windows = sliding_window_view(padded, len(offsets), axis=1)
    # A shift backward starts one sample earlier than a shift forward.
    early = (nearest < positions)[:, None]
    moved = np.where(early, np.einsum("etl,et->el", windows[:, :-1], weights), 0)
    moved += np.where(early, 0, np.einsum("etl,et->el", windows[:, 1:], weights))
    index = nearest[:, None] + offsets
    inside = (index >= 0) & (index < len(out))
    np.add.at(out, index[inside], moved[inside])


def mark(times: np.ndarray, window: tuple[float, float], sfreq: float, n_samples: int) -> np.ndarray:
    """A mask of the samples within a window (s) of any event."""
    return mask_of(np.rint((np.asarray(times)[:, None] + window) * sfreq).astype(int) + np.array([0, 1]), n_samples)


def runs(mask: np.ndarray) -> np.ndarray:
    """(n, 2) first and one-past-last indices of each true stretch."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def mask_of(sample_spans: np.ndarray, n_samples: int) -> np.ndarray:
    """A mask that is true within (n, 2) start–stop spans."""
    mask = np.zeros(n_samples, bool)
    for start, stop in np.maximum(sample_spans, 0):
        mask[start:stop] = True
    return mask


def fits(times: np.ndarray, window: tuple[float, float], sfreq: float, good: np.ndarray) -> np.ndarray:
    """Which events have their whole window (s) inside the recording and on good samples."""
    edges = runs(good).ravel()
    first, last = (np.nan_to_num(np.asarray(times, dtype=float), nan=-1e6)[:, None] + window).T * sfreq
    stretch = np.searchsorted(edges, np.floor(first), side="right")
    return (stretch % 2 == 1) & (stretch == np.searchsorted(edges, np.ceil(last), side="right"))


def quiet_times(
    events: np.ndarray, margin: float, sfreq: float, good: np.ndarray, at_most: int, spacing: float = 0.1
) -> np.ndarray:
    """Times at least ``margin`` (s) from every event and bad sample, on a grid, spread over the recording."""
    grid = np.arange(0, len(good) / sfreq, spacing * (1 + 1e-3 * np.pi))  # off any multiple of the mains
    grid = grid[fits(grid, (-margin, margin), sfreq, good) & (distance_to(grid, events) >= margin)]
    return grid[evenly(len(grid), at_most)]


def distance_to(times: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Each time's distance from the nearest event."""
    events = np.r_[-np.inf, np.sort(events), np.inf]
    after = np.searchsorted(events, times)
    return np.minimum(events[after] - times, times - events[after - 1])


def gather(data: Signals, samples: np.ndarray) -> np.ndarray:
    """Channels × the shape of ``samples``, read one channel at a time."""
    out = np.empty((data.shape[0], *samples.shape), np.float32)
    parallel(lambda channel: data[channel].take(samples, mode="clip", out=out[channel]), range(len(out)), "Reading")
    return out


def project(filters: np.ndarray, data: Signals) -> np.ndarray:
    """``filters @ data`` (components × samples), read one span of a few channels at a time."""
    weights = np.atleast_2d(filters).astype(np.float32)
    out = np.zeros((len(weights), data.shape[1]), np.float32)

    def one(span: slice) -> None:
        for first in range(0, data.shape[0], _ROWS):
            out[:, span] += weights[:, first : first + _ROWS] @ data[first : first + _ROWS, span]

    parallel(one, list(spans(data.shape[1], _ROWS, 2**23)), "Projecting")
    return out
