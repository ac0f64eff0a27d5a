"""t-tests of means, trimmed means and curves, and the false discovery rate."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

_LEAST_KEPT = 4  # values that trimming must leave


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


def peak_p(curve: np.ndarray, errors: np.ndarray, dof: float, least_error: float = 0.0) -> float:
    """Two-sided p that a curve is zero throughout, from its largest t. Unlike a count of resamples, it has no floor.

    It is the chance of starting beyond that t plus the expected number of crossings of it (Rice's formula, for a
    t-field), which bounds the chance of reaching it at all.

    Parameters
    ----------
    errors
        Independent parts × points: each part's share in the curve's error.
    least_error
        A standard error that is known without the data. The curve must stand out against that too.
    """
    error = np.linalg.norm(errors, axis=0).astype(float)
    if not np.isfinite(error).all() or not dof >= 1:
        return np.nan
    if not error.any():
        return 1.0
    error = np.maximum(error, 1e-6 * error.max())
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(np.diff(errors / error, axis=1), axis=0) / 2, 1))
    rate, t = turns.sum() / np.pi, np.abs(curve / error).max()
    p = 2 * special.stdtr(dof, -t) + rate * (1 + t**2 / dof) ** ((1 - dof) / 2)
    if least_error:
        z = float(np.abs(curve).max()) / least_error
        p = max(p, 2 * special.ndtr(-z) + rate * np.exp(-(z**2) / 2))
    return float(min(p, 1))


def effective_dof(shares: np.ndarray) -> float:
    """Satterthwaite's degrees of freedom of a sum over independent parts that hold these shares of the data."""
    return float(shares.sum() ** 2 / max(np.sum(shares**2), 1e-30) - 1)


def trimmed_p(values: np.ndarray, correlation: float = 0.0) -> float:
    """Two-sided p of the 20% trimmed mean against zero (Tukey and McLaughlin, 1963); NaN if nothing varies.

    Its error comes from the winsorised values, so it allows for the trimming. ``correlation`` is that between
    any two values: it makes their mean vary more, and their spread less.
    """
    n = len(values)
    cut = min(n // 5, max((n - _LEAST_KEPT) // 2, 0))
    kept = np.sort(values)[cut : n - cut]
    squares = np.var(np.clip(values, kept[0], kept[-1])) * n
    inflation = (1 + (n - 1) * correlation) / max(1 - correlation, 1e-9)
    sem = np.sqrt(inflation * squares / (len(kept) * (len(kept) - 1)))
    # With the usual degrees of freedom, 6 to 20 normal values give 1.2–1.4% at a nominal 1%.
    dof = (len(kept) - 1) * np.sqrt(len(kept) / n)
    return float(t_to_p(kept.mean(), sem, dof)) if np.ptp(kept) else np.nan
