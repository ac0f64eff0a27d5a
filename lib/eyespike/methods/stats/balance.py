"""Choosing trials so that groups are alike, for a statistic that cannot itself allow for their differences."""

import numpy as np
from scipy import stats

#: A difference of means under this many SDs counts as balance (Austin, 2009).
NEGLIGIBLE = 0.1
_ALPHA = 0.05


def _differences(n: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Each group's mean less that of the others. Axes: … × groups × features."""
    return sums / n - (sums.sum(axis=-2, keepdims=True) - sums) / (n.sum(axis=-2, keepdims=True) - n)


def _allowed(n: np.ndarray, sums: np.ndarray, squares: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Groups × features: so many standard ``errors`` of those differences, and at least what is `NEGLIGIBLE`."""
    within = np.sum(squares - sums**2 / n, axis=0) / (n.sum() - len(n))
    return np.maximum(NEGLIGIBLE, errors * np.sqrt(1 / n + 1 / (n.sum() - n))) * np.sqrt(within.clip(1e-12))


def balanced(groups: np.ndarray, features: np.ndarray, errors: np.ndarray, at_least: int) -> np.ndarray:
    """A mask of trials among which the groups are alike in the mean of each of trials × ``features``.

    A feature in which the groups differ beyond chance must end up within its number of standard ``errors``, or
    `NEGLIGIBLE`. The others need only stay within chance, which any statistic's own error allows for. Chance is that
    of one test or, if that would leave a group under ``at_least``, of all features' together. Failing that, none is
    kept.

    Parameters
    ----------
    groups
        Each trial's number from 0, or −1 for a trial that takes no part.
    """
    kept, members = groups >= 0, (groups[:, None] == np.arange(groups.max() + 1))[..., None]
    values = (features - features[kept].mean(axis=0)) / (features[kept].std(axis=0) + 1e-12)
    moments = [members * 1.0, members * values[:, None], members * values[:, None] ** 2]
    n, sums, squares = (one.sum(axis=0) for one in moments)
    for n_tests in (1, features.shape[1]):
        chance = np.full(len(errors), stats.t.isf(_ALPHA / 2 / n_tests, n.sum() - len(n)))
        differs = (np.abs(_differences(n, sums)) > _allowed(n, sums, squares, chance)).any(axis=0)
        if (kept := _pruned(groups, moments, np.where(differs, errors, chance), at_least)).any():
            break
    return kept


def _pruned(groups: np.ndarray, moments: list[np.ndarray], errors: np.ndarray, at_least: int) -> np.ndarray:
    """Drop the trial whose loss helps most for the precision that it costs, until every difference is allowed."""
    kept, (n, sums, squares) = groups >= 0, (one.sum(axis=0) for one in moments)

    def excess(n: np.ndarray, sums: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        # Only what lies beyond half of the limit counts, so that no trials go for what is alike already.
        return np.sum((np.abs(_differences(n, sums)) / allowed - 0.5).clip(0) ** 2, axis=(-2, -1))

    while (np.abs(_differences(n, sums)) > (allowed := _allowed(n, sums, squares, errors))).any():
        if not len(spare := np.flatnonzero(kept & (n[groups, 0] > at_least))):
            return np.zeros(len(kept), bool)
        gains = excess(n, sums, allowed) - excess(n - moments[0][spare], sums - moments[1][spare], allowed)
        worst = spare[np.argmax(gains * n[groups[spare], 0] ** 2)]
        n, sums, squares = (total - one[worst] for total, one in zip((n, sums, squares), moments, strict=True))
        kept[worst] = False
    return kept
