"""Spike-free stand-ins for a recording, for testing events that were chosen from it."""

import numpy as np
from scipy import fft

from eyespike.arrays import Signals
from eyespike.methods import waveform


class Surrogate:
    """The recording with the same random phases added on every channel, read one channel at a time.

    All spectra and all correlations between channels are kept, and every transient is destroyed.

    Attributes
    ----------
    times
        What the detection yields here: the ``n_events`` highest peaks of the surrogate ``detector`` (s).
    """

    def __init__(
        self,
        band: Signals,
        detector: np.ndarray,
        sfreq: float,
        n_events: int,
        good: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._band, self._good, self.shape = band, good, band.shape
        self._n_fft = fft.next_fast_len(band.shape[1], real=True)
        self._turn = (np.exp(2j * np.pi * rng.random(self._n_fft // 2 + 1)) / np.sqrt(good.mean())).astype(
            np.complex64
        )
        found = waveform.peaks(self._scrambled(detector), sfreq, good, 0.0)
        inside = (found.times > 0.5) & (found.times < len(good) / sfreq - 0.5)
        self.times = np.sort(found.times[inside][np.argsort(-found.heights[inside])[:n_events]])

    def _scrambled(self, samples: np.ndarray) -> np.ndarray:
        return fft.irfft(fft.rfft(samples * self._good, self._n_fft) * self._turn, self._n_fft)[
            : len(samples)
        ]

    def __getitem__(self, channel: int) -> np.ndarray:
        return self._scrambled(self._band[channel])
