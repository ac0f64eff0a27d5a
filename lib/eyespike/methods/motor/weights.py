"""Miller's spectra, band values and activation weights."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from eyespike.methods.signal.filters import Band
from eyespike.methods.signal.tapers import coefficients, tapered_waves
from eyespike.methods.stats.significance import t_to_p

MIN_FOR_AVERAGE = 3  # the average of two contacts would make each the other's mirror image


def common_average(samples: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Channels × samples less the mean of each channel's group. Group "" and tiny groups stay as they are."""
    out = samples.astype(float)
    for group in set(groups) - {""}:
        if (members := groups == group).sum() >= MIN_FOR_AVERAGE:
            out[members] -= out[members].mean(axis=0)
    return out


class Windows:
    """Hann-windowed spectra within epochs of one length, at exactly the given frequencies (Hz)."""

    def __init__(self, n_samples: int, sfreq: float, window: float, overlap: float, frequencies: np.ndarray) -> None:
        self._length = min(round(window * sfreq), n_samples)
        self._step = max(self._length - round(overlap * sfreq), 1)
        self._waves = tapered_waves(signal.windows.hann(self._length, sym=False), frequencies, sfreq, demean=True)
        #: Each window's start from the epoch's, and their length (s).
        self.starts = np.arange(0, n_samples - self._length + 1, self._step) / sfreq
        self.duration = self._length / sfreq

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Power density (unit²/Hz) of channels × samples, as channels × windows × frequencies."""
        cuts = sliding_window_view(samples, self._length, axis=-1)[:, :: self._step]
        return np.abs(coefficients(cuts, self._waves)) ** 2


def within(frequencies: np.ndarray, band: Band) -> np.ndarray:
    """A mask of the frequencies in a band, both ends included."""
    return (frequencies >= band[0] - 1e-9) & (frequencies <= band[1] + 1e-9)


def run_means(power: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """For epochs × channels × frequencies, the mean spectrum of each epoch's run: Miller's normaliser."""
    means = np.empty_like(power)
    for run in np.unique(runs):
        means[runs == run] = power[runs == run].mean(axis=0)
    return np.maximum(means, 1e-30)


def signed_r2(moving: np.ndarray, resting: np.ndarray) -> np.ndarray:
    """Miller's weight: the signed share of the variance across epochs (axis 0) that movement explains.

    Examples
    --------
    >>> signed_r2(np.array([[1.0], [1.0]]), np.array([[3.0], [3.0]]))
    array([-1.])
    """
    difference = moving.mean(axis=0) - resting.mean(axis=0)
    variance = np.concatenate([moving, resting]).var(axis=0)
    share = len(moving) * len(resting) / (len(moving) + len(resting)) ** 2
    signed = share * difference * np.abs(difference)
    return np.divide(signed, variance, out=np.zeros_like(signed), where=variance > 0)


def corrected_p(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """p of an unpaired t-test on epochs × channels, times the number of channels (Bonferroni).

    With equally many epochs this is Student's test, as in the paper. Otherwise each side keeps its own
    variance, and the degrees of freedom are the smaller set's, which is on the safe side.
    """
    error = np.sqrt(sum(one.var(axis=0, ddof=1) / len(one) for one in (first, second)))
    dof = 2 * len(first) - 2 if len(first) == len(second) else min(len(first), len(second)) - 1
    p = t_to_p(first.mean(axis=0) - second.mean(axis=0), error, dof)
    return np.minimum(p * first.shape[1], 1)


def mains_in(band: Band, line: float | None) -> list[float]:
    """The multiples of the mains frequency that a band holds.

    Examples
    --------
    >>> mains_in((76, 100), 50.0), mains_in((76, 100), 60.0)
    ([100.0], [])
    """
    return [k * line for k in range(1, int(band[1] // line) + 1) if k * line >= band[0]] if line else []


def schematic(
    frequencies: np.ndarray, peaks: tuple[float, float], kept: float, exponent: float, line: float | None = None
) -> np.ndarray:
    """A spectrum of Miller's Figure 2: a power law, two peaks with a share ``kept`` of the second, and mains.

    The paper gives no heights or widths. These make rest and movement cross at 40 to 50 Hz, as his data do.
    """

    def peak(centre: float, width: float) -> np.ndarray:
        return centre**-2.0 / (1 + ((frequencies - centre) / width) ** 2) ** 1.5

    rhythms = 3 * peak(peaks[0], peaks[0] / 4) + 15 * kept * peak(peaks[1], peaks[1] / 4)
    return frequencies**-exponent + rhythms + (20 * peak(line, 0.4) if line else 0)
