"""Whether a reset of ongoing rhythms or an added response makes phase cluster (Katz 2020)."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse, stats

from eyespike.methods.phase.erp import summing
from eyespike.methods.phase.overlap import Regression, lagged, stretches
from eyespike.methods.signal.filters import Band

_ALPHA = 0.01  # one-sided, for excluding either mechanism
_LAGS, _KNOT = (-0.9, 1.1), 0.025  # s, of the course of power
#: Windows from the response's peak on, in units of the band's time resolution. Before the peak, a jump in phase
#: spills power out of any band. They and the next numbers were tuned on resets of steady and Gaussian theta rhythms.
_WINDOWS = np.array([(-0.1, 0.2), (0.35, 0.75), (0.75, 1.3), (1.3, 2.4)])
# Shares of the response's power: changes that do not count, in the direction of a hidden response and against it.
_NEGLIGIBLE, _SPILL = 0.15, 0.4
# The fall from the first window to the second is about 0.25 for a reset and 2 for a hidden response. It must be
# under the first of these, or surely under the second.
_SMALL_FALL, _HIDDEN_FALL = 0.6, 1.5
#: The slope of a reset is up to this, not 0: its jump takes power out of the band just before the response peaks.
#: Measured on resets of Gaussian theta and alpha rhythms.
_RESET_SLOPE = 0.25
_SHORTEST = 0.15  # s; however wide the band, the brain's own changes are no faster


class PowerTest:
    """Does power change as an added response predicts?

    If the fitted response is added to ongoing activity, power rises by its own power, moment by moment and
    overlap included: the slope of one on the other is 1. If ongoing activity is only re-timed, it is 0.

    Parameters
    ----------
    segments
        A label for each time, or −1 to leave it out. Each segment's own mean power is removed, and the
        standard error is taken over segments.
    """

    def __init__(self, segments: np.ndarray) -> None:
        self._kept = np.flatnonzero(segments >= 0)
        self._labels = np.unique(segments[self._kept], return_inverse=True)[1]
        self._sum: sparse.csr_array = summing(self._labels)
        self._counts = np.bincount(self._labels)

    def __call__(self, analytic: np.ndarray, fitted: np.ndarray) -> tuple[float, float]:
        """The slope and its standard error."""
        y, x = (np.abs(values[self._kept]).astype(float) ** 2 for values in (analytic, fitted))
        y, x = (values - (self._sum @ values / self._counts)[self._labels] for values in (y, x))
        products, squares = self._sum @ (x * y), self._sum @ (x * x)
        total = squares.sum() + 1e-30
        slope = products.sum() / total
        # The jackknife, which stays honest when a few segments carry most of the weight.
        left_out = (products.sum() - products) / (total - squares + 1e-30)
        return float(slope), float(np.linalg.norm(left_out - slope))


class SteadyPower:
    """Is power the same after the event as before it?

    A fall of the ongoing rhythm can cancel an added response's power on average, but seldom at every moment, and
    it changes how the amplitude is spread. A reset changes neither. Both are followed by regression on all
    events, since the time before one event is the time after another.

    Parameters
    ----------
    events
        Each kind's times (s).
    good, sfreq
        A mask of the samples to use, and their rate.
    """

    def __init__(self, events: Mapping[str, np.ndarray], good: np.ndarray, sfreq: float) -> None:
        knots = np.unique(np.rint(np.arange(*_LAGS, _KNOT) * sfreq).astype(int))
        terms = {kind: lagged(np.rint(times * sfreq).astype(int), knots, len(good)) for kind, times in events.items()}
        terms["level"] = sparse.csr_array(np.ones((len(good), 1), np.float32))
        labels = stretches(np.arange(len(good)) / sfreq, events.get("trial", np.array([])) + _LAGS[0])
        self._regression, self._lags, self._good = Regression(terms, good, labels), knots / sfreq, good

    def __call__(
        self, kind: str, narrow: np.ndarray, wide: np.ndarray, peak: tuple[float, float], before: float, width: float
    ) -> str:
        """ "unchanged", "changed" or "unknown".

        ``narrow`` and ``wide`` are the complex signal in the band and in the `widened` one. ``peak`` is the time (s)
        and the power of the response at its largest, ``before`` the baseline's end (s), and ``width`` the band's (Hz).
        """
        windows = np.array([self._mean_over(one) for one in peak[0] + _WINDOWS * max(1 / width, _SHORTEST)])
        baseline, dof = self._mean_over((_LAGS[0], before)), max(self._regression.dof[kind], 1)

        def changes(values: np.ndarray, contrasts: list[np.ndarray]) -> np.ndarray:
            [(coefficients, parts)] = self._regression.fit(values.astype(np.float32)[None], [kind])
            weights = np.array(contrasts).T / peak[1]
            sizes = coefficients[self._regression.columns[kind]] @ weights
            return np.array([sizes, np.linalg.norm(parts[kind] @ weights, axis=0)])

        size = self._amplitude(wide)
        spread = np.abs(size - np.median(size[self._good]))
        spread *= np.mean(size[self._good] ** 2) / (spread[self._good].mean() + 1e-30)  # on the scale of power
        # A hidden response makes each positive: power rises at its peak and falls after it. The first, of
        # neighbouring moments, is blind to the slow waxing that makes most of the noise.
        contrasts = [windows[0] - windows[1], windows[0] - baseline, *(baseline - windows[1:])]
        sizes, errors = np.hstack([changes(size**2, contrasts), changes(spread, contrasts[1:2])])
        margins = stats.t.isf(_ALPHA, dof) * errors
        if np.any(np.abs(sizes) - margins > np.where(sizes > 0, _NEGLIGIBLE, _SPILL)):
            return "changed"
        # To hide the response, the rhythm must lose as much power as that has.
        (change,), (error,) = changes(self._amplitude(narrow) ** 2, [windows[1:3].mean(axis=0) - baseline])
        excluded = abs(change) + stats.t.isf(0.05, dof) * error < 1
        return "unchanged" if excluded and sizes[0] < max(_SMALL_FALL, _HIDDEN_FALL - margins[0]) else "unknown"

    def _amplitude(self, analytic: np.ndarray) -> np.ndarray:
        """Cut off at Tukey's far fence, since discharges would drown everything."""
        low, high = np.quantile(np.abs(analytic[self._good]), [0.25, 0.75])
        return np.minimum(np.abs(analytic), high + 3 * (high - low))

    def _mean_over(self, window: np.ndarray | tuple[float, float]) -> np.ndarray:
        beyond = np.abs(self._lags - np.clip(self._lags, *window))
        inside = beyond <= beyond.min()
        return inside / inside.sum()


def widened(band: Band) -> Band:
    """Where `SteadyPower` looks for changes. In the band itself, a brief rise and a fall around it cancel."""
    width = band[1] - band[0]
    return max(band[0] - width, band[0] / 2), band[1] + width


def by_power(slope: float, error: float, n_blocks: int) -> str:
    """ "evoked", "undetermined", or "phase_reset" if `SteadyPower` then agrees, from the `PowerTest`."""
    margin = stats.t.isf(_ALPHA, n_blocks - 1) * error
    nearer_reset = slope < (1 + _RESET_SLOPE) / 2
    if nearer_reset and slope + margin < 1 and slope + margin > -0.5:
        return "phase_reset"
    return "evoked" if not nearer_reset and slope - margin > _RESET_SLOPE else "undetermined"
