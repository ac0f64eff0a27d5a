"""Summaries of signals that rare artifacts and lost rank do not upset."""

import numpy as np
import pandas as pd


def robust_sd(values: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies; rare spikes do not move it."""
    sample = np.array(values[:: max(len(values) // 200_000, 1)])
    return max(1.4826 * float(np.median(np.abs(sample - np.median(sample)))), 1e-12)


def at_least_typical(sizes: np.ndarray, kinds: np.ndarray | list[str]) -> np.ndarray:
    """Each channel's size, raised to the median of its kind. Dividing by it tames noisy channels, and lifts none."""
    return np.maximum(sizes, pd.Series(sizes).groupby(kinds).transform("median").to_numpy()).astype(float)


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
