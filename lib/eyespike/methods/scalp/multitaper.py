"""Hipp and Siegel's multitaper scheme, and the short Hann window in which they measure the spike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal

from eyespike.methods.signal.filters import Band
from eyespike.methods.signal.tapers import tapered_waves
from eyespike.support.arrays import Signals


@dataclass(frozen=True)
class Scheme:
    """Tapered complex waves for each frequency.

    Attributes
    ----------
    kernels
        For each frequency, samples × (2 × tapers): the real parts, then the imaginary ones. The squares of a
        window's products with them sum to its one-sided power density, per Hz.
    """

    sfreq: float
    frequencies: np.ndarray
    kernels: list[np.ndarray]

    @property
    def half_widths(self) -> np.ndarray:
        """How far each frequency's window reaches from its centre (s)."""
        return np.array([len(kernel) // 2 for kernel in self.kernels]) / self.sfreq

    def within(self, band: Band) -> np.ndarray:
        """Indices of the frequencies in a band."""
        return np.flatnonzero((self.frequencies >= band[0]) & (self.frequencies <= band[1]))

    def pick(self, rows: np.ndarray) -> "Scheme":
        """The same with only some frequencies."""
        return Scheme(self.sfreq, self.frequencies[rows], [self.kernels[row] for row in rows])

    def coefficients(self, samples: np.ndarray, centres: np.ndarray) -> Iterator[np.ndarray]:
        """For each frequency, channels × windows × (2 × tapers) of channels × samples.

        Real and imaginary parts stand side by side, so summed products of two channels are the real part of
        their cross-spectrum.
        """
        windows = np.empty((0, 0, 0), np.float32)
        for kernel in self.kernels:
            if len(kernel) != windows.shape[-1]:
                windows = samples[:, centres[:, None] + np.arange(len(kernel)) - len(kernel) // 2]
            yield (windows.reshape(-1, len(kernel)) @ kernel).reshape(*windows.shape[:2], -1)


def log_frequencies(limits: Band, step: float) -> np.ndarray:
    """Frequencies ``step`` octaves apart."""
    return limits[0] * 2 ** (step * np.arange(int(np.log2(limits[1] / limits[0]) / step + 0.01) + 1))


def multitaper(
    frequencies: np.ndarray, sfreq: float, window: float = 0.25, octaves: float = 0.75, share: float = 0.5
) -> Scheme:
    """Slepian tapers that smooth over ``octaves``, over ``window`` s or as long as one taper needs."""
    kernels = []
    for frequency in frequencies:
        bandwidth = frequency * (2 ** (octaves / 2) - 2 ** (-octaves / 2))
        length = max(window, 2 / bandwidth)
        n_tapers = max(int(share * (length * bandwidth - 1)), 1)
        tapers = signal.windows.dpss(int(length * sfreq) | 1, length * bandwidth / 2, n_tapers)
        kernels.append(_kernel(tapers, frequency, sfreq))
    return Scheme(sfreq, np.asarray(frequencies, dtype=float), kernels)


def hann(frequency: float, sfreq: float, window: float = 0.04) -> Scheme:
    """One Hann taper, blind to a constant, which so short a window would let through."""
    taper = signal.windows.hann(int(window * sfreq) | 1)
    kernel = _kernel(taper[None], frequency, sfreq)
    kernel -= np.outer(taper / taper.sum(), kernel.sum(axis=0))
    return Scheme(sfreq, np.array([frequency]), [kernel])


def _kernel(tapers: np.ndarray, frequency: float, sfreq: float) -> np.ndarray:
    waves = tapered_waves(tapers, np.array([frequency]), sfreq)[:, 0]
    return np.hstack([waves.real, waves.imag]).astype(np.float32)


def around(data: Signals, scheme: Scheme, time: float) -> np.ndarray:
    """Channels × coefficients of the window at a time (s), such that power is the mean over frequencies."""
    centre, reach = round(time * scheme.sfreq), max(len(kernel) for kernel in scheme.kernels) // 2
    parts = scheme.coefficients(data[:, centre - reach : centre + reach + 1], np.array([reach]))
    return np.hstack([part[:, 0] for part in parts]) / np.sqrt(len(scheme.kernels))


def cross_spectrum(data: Signals, scheme: Scheme, times: np.ndarray) -> np.ndarray:
    """The real cross-spectral density (channels × channels), averaged over frequencies and windows."""
    total = np.zeros((data.shape[0], data.shape[0]))
    for time in times:
        coefficients = around(data, scheme, time)
        total += coefficients @ coefficients.T
    return total / len(times)


def power_through(filters: np.ndarray, csd: np.ndarray) -> np.ndarray:
    """The power that each row of ``filters`` passes."""
    return np.sum((filters @ csd) * filters, axis=-1)


def decibels(power: np.ndarray, reference: np.ndarray | float = 1.0) -> np.ndarray:
    """A ratio of powers in dB, which stays finite where a channel is empty."""
    return 10 * np.log10((np.maximum(power, 0) + 1e-30) / (np.maximum(reference, 0) + 1e-30))
