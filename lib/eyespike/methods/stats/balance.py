"""Choosing trials so that groups are alike, for a statistic that cannot itself allow for their differences."""

import numpy as np

#: A difference of means under this many SDs counts as balance (Austin, 2009).
NEGLIGIBLE = 0.1


def _differences(n: np.ndarray, sums: np.ndarray, squares: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each group's mean less that of the others, over the most that is allowed. Axes: … × groups × features."""
    means, others = sums / n, n.sum(axis=-2, keepdims=True) - n
    within = np.sum(squares - n * means**2, axis=-2, keepdims=True) / (n + others)
    allowed = np.maximum(NEGLIGIBLE, errors * np.sqrt(1 / n + 1 / others)) * np.sqrt(within.clip(1e-12))
    return (means - (sums.sum(axis=-2, keepdims=True) - sums) / others) / allowed


def balanced(groups: np.ndarray, features: np.ndarray, errors: np.ndarray, at_least: int) -> np.ndarray:
    """A mask of trials among which the groups are alike in the mean of each of trials × ``features``.

    The trial whose loss helps most is dropped until every difference is `NEGLIGIBLE`, or within that feature's number
    of standard ``errors``. None is kept if a group would fall below ``at_least``.

    Parameters
    ----------
    groups
        Each trial's number from 0, or −1 for a trial that takes no part.
    """
    kept, members = groups >= 0, (groups[:, None] == np.arange(groups.max() + 1))[..., None]
    values = (features - features[kept].mean(axis=0)) / (features[kept].std(axis=0) + 1e-12)
    moments = [members * 1.0, members * values[:, None], members * values[:, None] ** 2]
    n, sums, squares = (one.sum(axis=0) for one in moments)
    while np.abs(_differences(n, sums, squares, errors)).max(initial=0) > 1:
        spare = np.flatnonzero(kept & (n[groups, 0] > at_least))
        if not len(spare):
            return np.zeros(len(kept), bool)
        without = [total - one[spare] for total, one in zip((n, sums, squares), moments, strict=True)]
        # Only what lies beyond half of the limit counts, so that no trials go for what is alike already.
        excess = (np.abs(_differences(without[0], without[1], without[2], errors)) - 0.5).clip(0)
        best = np.sum(excess**2, axis=(1, 2)).argmin()
        kept[spare[best]], (n, sums, squares) = False, (one[best] for one in without)
    return kept
