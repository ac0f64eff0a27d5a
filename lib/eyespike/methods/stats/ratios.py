"""Rates and means over time, such as saccades a second or their mean size, and whether they go with a condition.

Each is a sum of numerators over a sum of denominators, to which a trial may add nothing.
"""

import numpy as np
import pandas as pd

_N_SHUFFLES = 4999


def ratio(numerators: np.ndarray, denominators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ratio and its standard error, from ... × trials × bins. NaN where under three trials count."""
    n = np.sum(denominators > 0, axis=-2)
    total = np.where(n > 2, denominators.sum(axis=-2), np.nan)
    mean = numerators.sum(axis=-2) / total
    errors = np.linalg.norm(numerators - denominators * mean[..., None, :], axis=-2)
    return mean, errors / total * np.sqrt(n / np.maximum(n - 1, 1))


def clearest_windows(
    numerators: np.ndarray, denominators: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """For each measure, the run of bins in which it goes most with the trials' ``values``.

    Parameters
    ----------
    numerators, denominators
        Measures × trials × bins.

    Returns
    -------
    pandas.DataFrame
        The ``first`` and one-past-``last`` bin, and ``p``, corrected over measures and runs by shuffling the values.
    """
    first, last = np.triu_indices(numerators.shape[2] + 1, 1)
    index = np.arange(numerators.shape[2])[:, None]
    above, below = (part @ ((index >= first) & (index < last)) for part in (numerators, denominators))
    rest = above - below * above.sum(axis=1, keepdims=True) / (below.sum(axis=1, keepdims=True) + 1e-30)
    sizes = np.linalg.norm(rest, axis=1, keepdims=True)
    rest /= np.where(sizes > 1e-9 * np.linalg.norm(above, axis=1, keepdims=True), sizes, np.inf)
    shuffled = rng.permuted(np.tile(values, (_N_SHUFFLES, 1)), axis=1)
    chance, scores = np.max([np.abs(shuffled @ one).max(axis=1) for one in rest], axis=0), np.abs(values @ rest)
    beaten, best = np.sum(chance >= scores.max(axis=1, keepdims=True) - 1e-9, axis=1), scores.argmax(axis=1)
    return pd.DataFrame({"first": first[best], "last": last[best], "p": (1 + beaten) / (1 + _N_SHUFFLES)})
