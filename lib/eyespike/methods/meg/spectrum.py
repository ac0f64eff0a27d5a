"""How far up in frequency the spike field reaches (Gawne et al., 2017)."""

import numpy as np
import pandas as pd
from scipy import signal

from eyespike.methods.signal.tapers import coefficients, tapered_waves

#: Hz. A window of 70 ms cannot resolve finer steps.
FREQUENCIES = np.arange(0, 201, 5.0)


def energy(courses: np.ndarray, times: np.ndarray) -> pd.DataFrame:
    """The energy spectrum of the mean of saccades × ``times`` (s), as shares of all of it at `FREQUENCIES`.

    Only products of different saccades count, so that noise adds nothing at any frequency. ``sem`` is the jackknife's.
    """
    step, n = times[1] - times[0], len(courses)
    frequencies = FREQUENCIES[0.5 / step > FREQUENCIES]
    each = coefficients(courses, tapered_waves(signal.windows.tukey(len(times), 0.5), frequencies, 1 / step))
    total, own = each.sum(axis=0), np.abs(each) ** 2
    mean = (np.abs(total) ** 2 - own.sum(axis=0)) / (n * (n - 1))
    without = (np.abs(total - each) ** 2 - (own.sum(axis=0) - own)) / ((n - 1) * (n - 2))
    whole = np.trapezoid(mean, frequencies) / np.diff(FREQUENCIES[:2])[0]
    scale = 1 / whole if whole > 0 else np.nan
    return pd.DataFrame(
        {"frequency": frequencies, "share": mean * scale, "sem": without.std(axis=0) * np.sqrt(n - 1) * scale}
    )


def share_above(spectrum: pd.DataFrame, frequency: float) -> float:
    """The share of an `energy` spectrum above a frequency (Hz)."""
    above = np.r_[frequency, spectrum.frequency[spectrum.frequency > frequency]]
    part = np.trapezoid(np.interp(above, spectrum.frequency, spectrum.share), above)
    return float(np.clip(part / np.trapezoid(spectrum.share, spectrum.frequency), 0, 1))
