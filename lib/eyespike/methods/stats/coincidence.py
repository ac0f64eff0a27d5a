"""Do events gather at others?"""

import numpy as np
from scipy import stats

#: Rates may rise and fall together over this long, as they do with a trial, without that counting (s).
JITTER = 0.5


def gathering(samples: np.ndarray, near: np.ndarray, good: np.ndarray, sfreq: float) -> tuple[int, float, float]:
    """How many events lie on the samples marked ``near``, how many would by chance, and the one-sided p.

    By chance an event is anywhere among the ``good`` samples of its own `JITTER` seconds. That is the interval jitter
    of Amarasingham et al. (2012), whose count has an exact distribution.
    """
    length = max(round(JITTER * sfreq), 1)
    inside, every = (np.add.reduceat(mask, np.arange(0, len(good), length), dtype=int) for mask in (near & good, good))
    chances, found = inside[samples // length] / every[samples // length], int(near[samples].sum())
    return found, float(chances.sum()), float(stats.poisson_binom.sf(found - 1, chances)) if found else 1.0
