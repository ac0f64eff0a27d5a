"""The FFT of a whole channel, as sixteen interleaved short ones.

SciPy takes one long transform a number at a time and far outside the cache, but several short ones in the
processor's vector lanes. Splitting it (the four-step method) takes three fifths of the time at the papers' length.
The tests hold both directions against SciPy's.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

#: Lengths must be multiples of this.
PHASES = 16


@lru_cache(maxsize=4)
def _turns(length: int) -> np.ndarray:
    """What delaying by each phase does to each bin of a short transform: phases × bins."""
    n_bins = length // PHASES // 2 + 1
    angles = np.outer(np.arange(PHASES) * (2 * np.pi / length), np.arange(n_bins)).astype(np.float32)
    turns = np.empty(angles.shape, np.complex64)
    turns.real, turns.imag = np.cos(angles), np.sin(angles)
    return turns


def _across(n_rows: int) -> np.ndarray:
    """The transform across phases, for the first rows of the spectrum and then for their mirror images."""
    rows = np.r_[np.arange(n_rows), -1 - np.arange(n_rows)]
    return np.exp(2j * np.pi * np.outer(rows, np.arange(PHASES)) / PHASES).astype(np.complex64)


def rfft(samples: np.ndarray, n_bins: int) -> np.ndarray:
    """The first bins of ``scipy.fft.rfft`` of float32 samples."""
    short = len(samples) // PHASES
    n_rows, half = -(-n_bins // short), short // 2 + 1
    parts = fft.rfft(samples.reshape(short, PHASES).T)
    np.conjugate(parts, out=parts)
    parts *= _turns(len(samples))
    both = _across(n_rows) @ parts
    rows = np.empty((n_rows, short), np.complex64)
    np.conjugate(both[:n_rows], out=rows[:, :half])
    rows[:, half:] = both[n_rows:, short - half : 0 : -1]
    return rows.ravel()[:n_bins]


def irfft(spectrum: np.ndarray, gain: np.ndarray, length: int) -> np.ndarray:
    """``scipy.fft.irfft(spectrum * gain, length)``, for bins that end before the Nyquist frequency's."""
    short = length // PHASES
    n_rows, half = -(-len(spectrum) // short), short // 2 + 1
    padded = np.zeros(n_rows * short + 1, np.complex64)
    np.multiply(spectrum, gain, out=padded[: len(spectrum)])
    both = np.empty((2 * n_rows, half), np.complex64)
    both[:n_rows] = padded[:-1].reshape(n_rows, short)[:, :half]
    np.conjugate(padded[1:].reshape(n_rows, short)[:, ::-1][:, :half], out=both[n_rows:])
    parts = _across(n_rows).T / np.float32(PHASES) @ both
    parts *= _turns(length)
    return fft.irfft(parts.T, short, axis=0, overwrite_x=True).ravel()
