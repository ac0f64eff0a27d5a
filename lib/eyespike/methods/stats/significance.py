"""t-tests and the false discovery rate."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats


def fdr(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's q over all elements. A missing p stays missing and is not counted."""
    p = np.asarray(p, dtype=float)
    q, tested = np.full(p.shape, np.nan), np.isfinite(p)
    if tested.any():
        q[tested] = stats.false_discovery_control(np.clip(p[tested], 0, 1))
    return q


def t_to_p(mean: ArrayLike, sem: ArrayLike, dof: float | np.ndarray) -> np.ndarray:
    """Two-sided p of a mean. What never varies (sem 0) is no evidence: its p is 1."""
    mean, sem = np.asarray(mean, dtype=float), np.asarray(sem, dtype=float)
    t = np.divide(np.abs(mean), sem, out=np.zeros(np.broadcast(mean, sem).shape), where=sem > 0)
    return np.where(np.isnan(mean + sem), np.nan, 2 * special.stdtr(dof, -t))


def mean_test(values: np.ndarray, axis: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean, its standard error, and the two-sided p of a t-test against zero."""
    n = values.shape[axis]
    mean = values.mean(axis, dtype=float)
    sem = values.std(axis, dtype=float, ddof=1) / np.sqrt(n)
    return mean, sem, t_to_p(mean, sem, n - 1)


def mean_test_beyond(values: np.ndarray, surrogates: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`mean_test` of each row, which must also lie further from zero than the surrogates' row, if given."""
    mean, sem, p = mean_test(values, axis=1)
    if surrogates is not None:
        chance, chance_sem, _ = mean_test(surrogates, axis=1)
        beyond = np.maximum(np.sign(mean) * (mean - chance), 0)
        p = np.maximum(p, t_to_p(beyond, np.hypot(sem, chance_sem), values.shape[1] - 1))
    return mean, sem, p
