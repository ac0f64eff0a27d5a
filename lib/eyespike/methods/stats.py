"""Small statistical tools that several methods share."""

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


def robust_sd(values: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies; rare spikes do not move it."""
    sample = np.array(values[:: max(len(values) // 200_000, 1)])
    return max(1.4826 * float(np.median(np.abs(sample - np.median(sample)))), 1e-12)


def evenly(n_items: int, at_most: int) -> np.ndarray:
    """Indices of at most so many items, spread over all."""
    return np.unique(np.linspace(0, n_items - 1, min(n_items, at_most)).astype(int))


def whitening(covariance: np.ndarray, tolerance: float = 1e-6) -> tuple[np.ndarray, np.ndarray]:
    """A whitener (rank × channels) and its inverse (channels × rank).

    Channels are scaled alike first, so units do not matter. Directions that re-referencing or an earlier
    cleaning emptied are dropped: those below ``tolerance``, and those below a hundredfold gap, since
    rounding to 16 bits fills an empty direction with a little noise.
    """
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    values, vectors = values[::-1], vectors[:, ::-1]
    rank = max(int(np.sum(values > tolerance * values[0])), 1)
    gaps = np.flatnonzero((values[1:rank] < 0.01 * values[: rank - 1]) & (values[1:rank] < 2e-3))
    rank = int(gaps[-1]) + 1 if len(gaps) and gaps[-1] + 1 >= rank / 2 else rank
    root = np.sqrt(np.maximum(values[:rank], 1e-30))
    return (vectors[:, :rank] / root).T / scale, scale[:, None] * vectors[:, :rank] * root
