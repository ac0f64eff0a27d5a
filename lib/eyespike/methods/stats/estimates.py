"""Tests of a power response: across one subject's trials, and across subjects as Hipp and Siegel's are."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from eyespike.methods.stats.significance import t_to_p


@dataclass(frozen=True)
class Estimate:
    """Values with their standard errors, and the number of trials or subjects behind each. NaN if too few."""

    value: np.ndarray
    sem: np.ndarray
    n: np.ndarray

    @property
    def p(self) -> np.ndarray:
        """Two-sided, against zero."""
        return t_to_p(self.value, self.sem, np.maximum(self.n - 1, 1))

    def margin(self, alpha: float) -> np.ndarray:
        """Half the width of the 1 − ``alpha`` confidence interval."""
        return self.sem * special.stdtrit(np.maximum(self.n - 1, 1), 1 - alpha / 2)


def _jackknife(value: np.ndarray, left_out: np.ndarray, n: np.ndarray, at_least: int) -> Estimate:
    sem = np.sqrt((len(left_out) - 1) * left_out.var(axis=0))
    return Estimate(np.where(n >= at_least, value, np.nan), np.where(n >= at_least, sem, np.nan), n)


def change(power: np.ndarray, baseline: np.ndarray, at_least: int = 20) -> Estimate:
    """Mean power over mean baseline power (dB), with trials along the first axis and NaN for dropped windows.

    The last axis holds windows that are pooled. The error is the jackknife's over whole trials, so neither
    the overlap of windows nor a muscle tone that both share makes it too small.
    """

    def levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sums, counts = np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1)
        total, number = sums.sum(axis=0), counts.sum(axis=0)
        whole, rest = total / np.maximum(number, 1), (total - sums) / np.maximum(number - counts, 1)
        return 10 * np.log10(whole + 1e-30), 10 * np.log10(rest.clip(1e-30)), (counts > 0).sum(axis=0)

    (after, after_rest, n_after), (before, before_rest, n_before) = levels(power), levels(baseline)
    return _jackknife(after - before, after_rest - before_rest, np.minimum(n_after, n_before), at_least)


def coupling(power: np.ndarray, counts: np.ndarray, at_least: int = 20) -> Estimate:
    """The power that one spike adds to its window, as a share of the mean power. Both are trials × times.

    Trials are compared at the same time, so a neural response that merely shares the saccade rate's time
    course does not count.
    """
    relative, excess = power / power.mean() - power.mean(axis=0) / power.mean(), counts - counts.mean(axis=0)
    products, squares = np.sum(relative * excess, axis=1), np.sum(excess**2, axis=1)
    rest = (products.sum() - products) / np.maximum(squares.sum() - squares, 1e-12)
    n = np.asarray(np.sum(counts.any(axis=1)))
    return _jackknife(products.sum() / np.maximum(squares.sum(), 1e-12), rest, n, at_least)


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r over the points that both have; NaN if they are under four or one is constant."""
    known = np.isfinite(first + second)
    if known.sum() < 4 or not np.ptp(first[known]) or not np.ptp(second[known]):
        return np.nan
    return float(np.corrcoef(first[known], second[known])[0, 1])


def mean_of(values: np.ndarray, at_least: int = 3) -> Estimate:
    """The mean over the first axis, leaving out NaN. With too few values it has no error, and so no p."""
    n = np.isfinite(values).sum(axis=0)
    mean = np.where(n > 0, np.nansum(values, axis=0) / np.maximum(n, 1), np.nan)
    variance = np.nansum((values - mean) ** 2, axis=0) / np.maximum(n - 1, 1)
    variance = np.where(variance > 1e-24 * mean**2, variance, 0)  # equal values, but for rounding
    return Estimate(mean, np.where(n >= at_least, np.sqrt(variance / np.maximum(n, 1)), np.nan), n)


def fisher_z(r: np.ndarray) -> np.ndarray:
    """Correlations on a scale where they can be averaged."""
    return np.arctanh(np.clip(r, -0.9999, 0.9999))


def effective_tests(n_times: int, n_frequencies: int, time_oversampling: float, frequency_oversampling: float) -> float:
    """The number of tests that Hipp and Siegel's Bonferroni threshold counts: 53.2 for their grid."""
    in_time = n_times / max(time_oversampling, 1)
    in_frequency = n_frequencies / max(frequency_oversampling, 1)
    return max(in_time, 1) * max(in_frequency, 1)
