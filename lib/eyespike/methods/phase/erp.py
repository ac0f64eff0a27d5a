"""Event-related potentials: their errors, the sign-flip test, and what a response is locked to (Katz 2020)."""

import numpy as np
from scipy import linalg, sparse

from eyespike.methods.stats.significance import effective_dof, t_to_p

BLOCK = 4.0  # s; long against the memory of the slowest band
_GROUPS = 16
_HADAMARD = linalg.hadamard(_GROUPS, np.float32)


def blocks(times: np.ndarray, length: float = BLOCK) -> np.ndarray:
    """A block number for each of the sorted events. Those in different blocks are all but independent."""
    labels, start, number = np.empty(len(times), int), -np.inf, -1
    for index, time in enumerate(times):
        if time - start >= length:
            start, number = time, number + 1
        labels[index] = number
    return labels


def summing(labels: np.ndarray, weights: np.ndarray | None = None) -> sparse.csr_array:
    """A matrix that sums the events of each label."""
    values = np.ones(len(labels), np.float32) if weights is None else weights.astype(np.float32)
    return sparse.csr_array((values, (labels, np.arange(len(labels)))))


class BlockMean:
    """The mean over events, with errors from blocks of them, which allows for the overlap of their epochs."""

    def __init__(self, labels: np.ndarray) -> None:
        self._sum = summing(labels, np.full(len(labels), 1 / len(labels)))
        self._shares = (np.bincount(labels) / len(labels)).astype(np.float32)[:, None]
        self.dof = effective_dof(self._shares)

    def __call__(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of events × points, and each block's share in its error."""
        parts = self._sum @ cuts
        mean = parts.sum(axis=0)
        return mean, (parts - self._shares * mean) / np.sqrt(np.maximum(1 - self._shares, 1e-6))


def random_signs(shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """±1, as float32."""
    return (2 * rng.integers(2, size=shape) - 1).astype(np.float32)


class FlipTest:
    """Katz's limits for an ERP: its extreme values when epochs change sign at random, as if they were independent.

    Every flip gives each epoch either sign with equal chance, but the sums are shared. Epochs are dealt with
    random signs into 16 groups of up to 16 parts. One draw of the parts' signs gives the groups' sums, and
    these give 16 uncorrelated flips, by the rows of a Hadamard matrix. Each flip's opposite is a flip too.
    """

    def __init__(self, n_events: int, n_flips: int, rng: np.random.Generator) -> None:
        n_parts = min(-(-n_events // _GROUPS), _GROUPS)
        self._sum = summing(rng.permutation(n_events) % (n_parts * _GROUPS), random_signs(n_events, rng) / n_events)
        self._sum.resize((n_parts * _GROUPS, n_events))
        self._n_pairs = -(-n_flips // 2)
        self._draws = random_signs((_GROUPS, -(-self._n_pairs // _GROUPS), n_parts), rng)

    def __call__(self, cuts: np.ndarray) -> tuple[float, float]:
        """The 2.5th percentile of the minima and the 97.5th of the maxima."""
        parts = (self._sum @ cuts).reshape(-1, _GROUPS, cuts.shape[1]).transpose(1, 0, 2)
        extremes = []
        for start in range(0, self._draws.shape[1], 8):  # what fits in the processor's cache
            flipped = _HADAMARD @ (self._draws[:, start : start + 8] @ parts).transpose(1, 0, 2)
            extremes.append([flipped.min(axis=2).ravel(), flipped.max(axis=2).ravel()])
        low, high = np.hstack(extremes)[:, : self._n_pairs]
        limit = float(np.quantile(np.r_[high, -low], 0.975))
        return -limit, limit


def locking(at_saccade: np.ndarray, at_fixation: np.ndarray, by_block: sparse.csr_array) -> tuple[float, float]:
    """Is a response sharper when aligned to the saccade's start or to its end?

    Durations vary, so the wrong alignment blurs the mean. Both arguments are events × time over the same
    stretch of the response.

    Returns
    -------
    advantage
        Difference of the two means' energies over their sum: positive for the saccade.
    p
        Of a t-test over blocks of events.
    """
    first, second = at_saccade.mean(axis=0), at_fixation.mean(axis=0)
    each = at_saccade @ first - at_fixation @ second
    influence = by_block @ (2 * (each - each.mean())) / len(each)
    p = t_to_p(each.mean(), np.linalg.norm(influence), len(influence) - 1)
    return float(each.mean() / (first @ first + second @ second + 1e-20)), float(p)
