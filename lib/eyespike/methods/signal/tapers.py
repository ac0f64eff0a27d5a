"""Tapered spectra of short windows, at exactly the frequencies asked for. An FFT's would follow the sampling rate."""

import numpy as np


def tapered_waves(tapers: np.ndarray, frequencies: np.ndarray, sfreq: float, demean: bool = False) -> np.ndarray:
    """Complex waves whose products with a window are its tapered Fourier coefficients.

    The coefficients' squared sizes, summed over tapers, are the one-sided power density (unit²/Hz). Their phase is
    that at the window's middle sample.

    Parameters
    ----------
    tapers
        Samples, or tapers × samples. Each counts in proportion to its sum of squares.
    frequencies, sfreq
        In Hz.
    demean
        Whether the waves are blind to a window's mean.

    Returns
    -------
    numpy.ndarray
        Samples × frequencies × tapers, or without the last axis for one taper given as samples.
    """
    n = tapers.shape[-1]
    turns = np.exp(-2j * np.pi * np.outer(np.arange(n) - n // 2, frequencies) / sfreq)
    waves = np.einsum("sf,...s->sf...", turns, tapers * np.sqrt(2 / (sfreq * np.sum(tapers**2))))
    return waves - waves.mean(axis=0) if demean else waves


def coefficients(windows: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """... × frequencies (× tapers), from ... × samples and `tapered_waves`, in the precision of the ``windows``.

    Examples
    --------
    A sine of amplitude 3 has a power of 4.5, all in one bin of 1 Hz:

    >>> waves = tapered_waves(np.ones(200), np.array([10.0, 20.0]), sfreq=200)
    >>> (np.abs(coefficients(3 * np.sin(2 * np.pi * 10 * np.arange(200) / 200), waves)) ** 2).round(6)
    array([4.5, 0. ])
    """
    kind = np.result_type(windows, np.complex64)
    # Real and imaginary parts side by side: a real product is half the work of a complex one.
    parts = np.ascontiguousarray(waves.reshape(len(waves), -1), kind).view(np.finfo(kind).dtype)
    return (windows.reshape(-1, len(waves)) @ parts).view(kind).reshape(*windows.shape[:-1], *waves.shape[1:])
