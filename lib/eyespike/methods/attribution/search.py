"""When a response is: a test over all channels and windows at once."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

_SHORTEST = 2  # bins
_MOST_EDGES = 25  # a long search is made on a coarser grid
_N_FLIPS = 2000
_FIRMEST = 0.02  # flips estimate this quantile well; rarer ones follow from Student's tail
_MOST_WINDOWS = 3
_AS_GOOD = 0.95  # of the largest t: the longest such window is taken, since noise favours a short one


@dataclass(frozen=True)
class Search:
    """Every window of a run of bins, and how many independent tests they amount to.

    Attributes
    ----------
    windows
        (n, 2) first and one-past-last bins.
    """

    windows: np.ndarray
    n_tests: float
    dof: int

    def t(self, effects: np.ndarray) -> np.ndarray:
        """... × windows, from ... × blocks × bins of pseudo-values."""
        sums = _sums(effects, self.windows)
        return sums.mean(axis=-2) / (sums.std(axis=-2, ddof=1) + 1e-30) * np.sqrt(effects.shape[-2])

    def p(self, t: np.ndarray | float) -> np.ndarray:
        """The chance of so large a t anywhere, if nothing responds."""
        return -np.expm1(-2 * self.n_tests * stats.t.sf(np.abs(t), self.dof))

    def critical(self, alpha: float) -> float:
        """The t whose `p` is ``alpha``."""
        return float(stats.t.isf(-np.log1p(-alpha) / self.n_tests / 2, self.dof))

    def best(self, t: np.ndarray, least: float) -> list[slice]:
        """Up to three windows that do not overlap and whose t is beyond ``least``, the clearest first."""
        size, found = np.abs(t), []
        while len(found) < _MOST_WINDOWS and size.max() > least:
            first, last = self.windows[size.argmax()]
            around = (self.windows[:, 0] <= first) & (self.windows[:, 1] >= last) & (size >= _AS_GOOD * size.max())
            first, last = self.windows[np.argmax(around * np.diff(self.windows)[:, 0])]
            found.append(slice(int(first), int(last)))
            size = np.where((self.windows[:, 0] < last) & (self.windows[:, 1] > first), 0, size)
        return found


def _sums(effects: np.ndarray, windows: np.ndarray) -> np.ndarray:
    index = np.arange(effects.shape[-1])[:, None]
    return effects @ ((index >= windows[:, 0]) & (index < windows[:, 1])).astype(effects.dtype)


def calibrate(effects: np.ndarray, within: slice, dof: int, rng: np.random.Generator) -> Search:
    """Find the largest t that chance gives over all series and windows, by flipping the signs of whole blocks.

    Parameters
    ----------
    effects
        Series × blocks × bins of pseudo-values.
    within
        The bins to search.
    """
    n_bins, n_blocks = within.stop - within.start, effects.shape[1]
    edges = within.start + np.unique(np.linspace(0, n_bins, min(n_bins + 1, _MOST_EDGES)).round().astype(int))
    windows = np.array([(a, b) for a in edges for b in edges if b - a >= min(_SHORTEST, n_bins)])
    flips, largest = rng.choice(np.array([-1, 1], np.float32), (_N_FLIPS, n_blocks)), np.zeros(_N_FLIPS)
    for series in effects:
        sums = _sums(series.astype(np.float32), windows)
        sums -= sums.mean(axis=0)  # or a true response would make all its windows alike
        largest = np.maximum(largest, np.abs(flips @ (sums / (np.linalg.norm(sums, axis=0) + 1e-30))).max(axis=1))
    cosine = min(np.quantile(largest, 1 - _FIRMEST) / np.sqrt(n_blocks), 1 - 1e-9)
    chance = 2 * stats.t.sf(cosine * np.sqrt((n_blocks - 1) / (1 - cosine**2)), n_blocks - 1)
    # Flips have shorter tails than Student's t, and a few blocks make them much shorter.
    return Search(
        windows, float(np.clip(_FIRMEST / (chance + 1e-300), len(effects) / 2, len(effects) * len(windows))), dof
    )
