"""When a response is: a test over all channels and windows at once."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import stats

_SHORTEST = 2  # bins
_MOST_EDGES = 25  # a long search is made on a coarser grid
_N_FLIPS = 2000
_FIRMEST = 0.02  # flips estimate this quantile well; rarer ones follow from Student's tail
_MOST_WINDOWS = 3
_AS_GOOD = 0.95  # of the largest t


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
    dof: float

    def t(self, effects: np.ndarray) -> np.ndarray:
        """... × windows of Student's t, from ``effects``: ... × blocks × bins of pseudo-values."""
        sums = _sums(effects, self.windows)
        return sums.mean(axis=-2) / (sums.std(axis=-2, ddof=1) + 1e-30) * np.sqrt(effects.shape[-2])

    def p(self, t: np.ndarray | float) -> np.ndarray:
        """The chance of so large a t anywhere, if nothing responds."""
        return -np.expm1(-2 * self.n_tests * stats.t.sf(np.abs(t), self.dof))

    def critical(self, alpha: float) -> float:
        """The t whose `p` is ``alpha``."""
        return float(stats.t.isf(-np.log1p(-alpha) / self.n_tests / 2, self.dof))

    def clearest(self, course: np.ndarray, n_baseline: int) -> tuple[int, int]:
        """The window in which a mean ``course`` over ``n_baseline`` bins has the largest t, if noise is steady."""
        lengths = np.diff(self.windows)[:, 0]
        t = _sums(course, self.windows) / lengths / np.sqrt(1 / lengths + (1 / n_baseline if n_baseline else 0))
        return int(self.windows[t.argmax(), 0]), int(self.windows[t.argmax(), 1])

    def best(self, t: np.ndarray, least: float, stated: slice = slice(0, 0)) -> list[tuple[int, int, int]]:
        """Up to three windows that do not overlap and whose ``t`` is beyond ``least``, the clearest first.

        Noise favours a short window, so one nearly as clear is preferred if it is longer, or the ``stated`` bins.
        Each is given as its first bin, the one after its last, and the effect's sign.
        """
        size, found = np.abs(t), list[tuple[int, int, int]]()
        merit = np.diff(self.windows)[:, 0] + self.windows.max() * (self.windows == (stated.start, stated.stop)).all(1)
        while len(found) < _MOST_WINDOWS and size.max() > least:
            first, last = self.windows[size.argmax()]
            good = (size >= _AS_GOOD * size.max()) & (size > least) & (t * t[size.argmax()] > 0)
            chosen = np.argmax(merit * (good & (self.windows[:, 0] < last) & (self.windows[:, 1] > first)))
            first, last = self.windows[chosen]
            found.append((int(first), int(last), int(np.sign(t[chosen]))))
            size = np.where((self.windows[:, 0] < last) & (self.windows[:, 1] > first), 0, size)
        return found


def _sums(effects: np.ndarray, windows: np.ndarray) -> np.ndarray:
    index = np.arange(effects.shape[-1])[:, None]
    return effects @ ((index >= windows[:, 0]) & (index < windows[:, 1])).astype(effects.dtype)


def _n_tests(series: Iterable[np.ndarray], n_blocks: int, dof: float, rng: np.random.Generator) -> float:
    """How many independent tests give as large a t by chance, found by flipping the signs of whole blocks.

    Each of ``series`` is blocks × tests of pseudo-values.
    """
    flips, largest = rng.choice(np.array([-1, 1], np.float32), (_N_FLIPS, n_blocks)), np.zeros(_N_FLIPS)
    sizes = []
    for values in series:
        centred = values - values.mean(axis=0)  # or a true response would make all its windows alike
        unit = (centred / (np.linalg.norm(centred, axis=0) + 1e-30)).astype(np.float32)
        largest = np.maximum(largest, np.abs(flips @ unit).max(axis=1))
        sizes.append(values.shape[1])
    cosine = min(np.quantile(largest, 1 - _FIRMEST) / np.sqrt(dof + 1), 1 - 1e-9)
    chance = 2 * stats.t.sf(cosine * np.sqrt(dof / (1 - cosine**2)), dof)
    # Flips have shorter tails than Student's t, and a few blocks make them much shorter.
    return float(np.clip(_FIRMEST / (chance + 1e-300), len(sizes) / 2, sum(sizes)))


def calibrate(effects: np.ndarray, within: slice, dof: float, rng: np.random.Generator, whole: bool = False) -> Search:
    """A test of all windows ``within`` some bins, for ``effects``: series × blocks × bins of pseudo-values.

    ``dof`` is their `Question`'s, and ``rng`` draws the flips. With ``whole`` the one window is all of those bins.
    """
    n_bins = within.stop - within.start
    edges = within.start + np.unique(np.linspace(0, n_bins, min(n_bins + 1, _MOST_EDGES)).round().astype(int))
    windows = np.array([(a, b) for a in edges for b in edges if b - a >= (n_bins if whole else min(_SHORTEST, n_bins))])
    return Search(windows, _n_tests((_sums(series, windows) for series in effects), effects.shape[1], dof, rng), dof)


def pointwise(effects: np.ndarray, dof: float, rng: np.random.Generator) -> np.ndarray:
    """Series × points: p, corrected over all of them, from ``effects``: series × blocks × points of pseudo-values.

    ``dof`` and ``rng`` are as for `calibrate`.
    """
    effects, n_blocks = np.nan_to_num(effects), effects.shape[1]
    t = effects.mean(axis=1) / (effects.std(axis=1, ddof=1) + 1e-30) * np.sqrt(n_blocks)
    return Search(np.empty((0, 2)), _n_tests(effects, n_blocks, dof, rng), dof).p(t)
