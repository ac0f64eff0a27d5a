"""Spike-free stand-ins for a recording, for testing events that were chosen from it."""

import numpy as np
from scipy import fft, ndimage

from eyespike.methods.signal import epochs, waveform
from eyespike.support.arrays import Signals


class Surrogate:
    """The recording less its ``spikes``, with the same random phases added on every channel. Read it by channel.

    All spectra and all correlations between channels are kept, and every transient is destroyed.

    Attributes
    ----------
    times
        ``n_events`` times (s): the peaks that the same threshold yields on the surrogate ``detector``, and
        for the rest, moments chosen at random.
    """

    def __init__(
        self,
        band: Signals,
        detector: np.ndarray,
        spikes: np.ndarray,
        sfreq: float,
        n_events: int,
        good: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._band, self.shape, self._n_fft = band, band.shape, fft.next_fast_len(band.shape[1], real=True)
        # Spikes, and the bursts from which no event is taken, must not be spread over the surrogate.
        bursts = ndimage.uniform_filter1d(detector**2, round(0.18 * sfreq)) > waveform.BURST**2
        self._kept = good & ~bursts & ~epochs.mark(spikes, (-0.02, 0.02), sfreq, len(good))
        turns = np.exp(2j * np.pi * rng.random(self._n_fft // 2 + 1))
        self._turn = (turns / np.sqrt(self._kept.mean())).astype(np.complex64)
        found = waveform.peaks(self._scrambled(detector), sfreq, good, 0.0)
        # Both between samples: at 250 Hz the nearest sample can be a third below its peak.
        n_above = np.sum(found.heights >= np.quantile(epochs.values_at(detector, spikes * sfreq), 0.02))
        # Their number varies by chance, so the surrogate is granted three standard deviations more.
        n_chosen = min(n_events, round((n_above + 3 * np.sqrt(2 * n_above) + 5) * n_events / len(spikes)))
        others = rng.choice(np.flatnonzero(good), n_events - n_chosen) / sfreq
        self.times = np.sort(np.r_[found.times[np.argsort(-found.heights)[:n_chosen]], others])

    def _scrambled(self, samples: np.ndarray) -> np.ndarray:
        return fft.irfft(fft.rfft(samples * self._kept, self._n_fft) * self._turn, self._n_fft)[: len(samples)]

    def __getitem__(self, channel: int) -> np.ndarray:
        return self._scrambled(self._band[channel])
