"""Log power in one band, and Kovach's contrasts on it."""

import numpy as np
import pandas as pd
from scipy import ndimage

from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band, Kernel, Transform, flat_top, mains_notch, step_for
from eyespike.methods.stats.significance import fdr, mean_test_beyond

#: Kovach's windows (s) for the change at saccades.
PERISACCADIC, PRESACCADIC = (-0.05, 0.05), (-0.15, -0.05)
CONTRASTS = ["before cleaning", "after cleaning", "change in the response", "change in power"]
_EDGE = 12.0  # Hz; a steeper filter would smear the spike over more time


class BandPower:
    """Power in a sliding window, in dB, for signals of one length. The mains is notched out."""

    def __init__(
        self, n_samples: int, sfreq: float, band: Band, smoothing: float, line: float | None, bad: np.ndarray | None
    ) -> None:
        self.transform = Transform(n_samples, sfreq, step_for(sfreq, max(100, 2 * (band[1] - band[0]))), bad)
        self.rate = sfreq / self.transform.step
        self.top, self._line = band[1] + _EDGE, line
        self._kernel = self.kernel(band)
        # Fractional ends keep the window centred and of the stated length at any rate.
        half = smoothing * self.rate / 2
        weights = np.clip(half + 0.5 - np.abs(np.arange(-np.ceil(half), np.ceil(half) + 1)), 0, 1)
        self._weights = weights / weights.sum()

    def kernel(self, band: Band) -> Kernel:
        """The filter for any band, for ``transform.analytic``."""
        edge = min(_EDGE, band[0], band[1] - band[0])
        reach = (band[0] - edge, band[1] + edge)
        return self.transform.kernel(lambda f: flat_top(f, band, edge) * mains_notch(f, self._line), reach)

    def __call__(self, spectrum: np.ndarray) -> np.ndarray:
        """From ``transform.forward`` of a channel."""
        return self.decibels(self.analytic(spectrum))

    def analytic(self, spectrum: np.ndarray) -> np.ndarray:
        """The linear first half: the band's complex signal."""
        return self.transform.analytic(spectrum, [self._kernel])[0]

    def decibels(self, analytic: np.ndarray) -> np.ndarray:
        """The second half."""
        return 10 * np.log10(ndimage.correlate1d(np.abs(analytic) ** 2 / 2, self._weights) + 1e-20)


def window_means(power: np.ndarray, rate: float, times: np.ndarray, window: tuple[float, float]) -> np.ndarray:
    """Each event's mean of one channel's power within a window (s)."""
    return epochs.cut(power, np.rint(times * rate).astype(int), epochs.lags(window, rate)).mean(axis=1)


def contrasts(test: np.ndarray, baseline: np.ndarray, surrogates: np.ndarray | None = None) -> pd.DataFrame:
    """Kovach's four paired contrasts, each with FDR across channels.

    They are the rise over baseline before cleaning and after it, the difference between those, and the
    difference in the test window's own power.

    Parameters
    ----------
    test, baseline
        (before, after) × channels × events, in dB.
    surrogates
        Channels × events of the rise that choosing events from the signal gives by itself.

    Returns
    -------
    pandas.DataFrame
        ``row`` (the channel's index), ``contrast``, ``db``, ``sem`` and ``q``.
    """
    rise = test - baseline
    tables = []
    for name, values in zip(CONTRASTS, [*rise, rise[0] - rise[1], test[0] - test[1]], strict=True):
        mean, sem, p = mean_test_beyond(values, None if name == "after cleaning" else surrogates)
        tables.append(pd.DataFrame({"row": range(len(mean)), "contrast": name, "db": mean, "sem": sem, "q": fdr(p)}))
    return pd.concat(tables, ignore_index=True)


def first_saccade_latency(trials: np.ndarray, onsets: np.ndarray, longest: float) -> np.ndarray:
    """Seconds from each trial's onset to its first saccade; NaN if there is none so soon."""
    latency = np.r_[onsets, np.inf][np.searchsorted(onsets, trials)] - trials
    return np.where(latency <= longest, latency, np.nan)
