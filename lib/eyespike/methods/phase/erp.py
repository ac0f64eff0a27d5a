"""Event-related potentials: sign-flip tests, overlap correction, and what a response is locked to (Katz 2020)."""

import numpy as np
from scipy import linalg, sparse

from eyespike.methods.stats.significance import t_to_p

BLOCK = 4.0  # s; long against the memory of the slowest band
_GROUPS = 16
_HADAMARD = linalg.hadamard(_GROUPS, np.float32)


def blocks(times: np.ndarray) -> np.ndarray:
    """A block number for each of the sorted events. Those in different blocks are all but independent."""
    labels, start, number = np.empty(len(times), int), -np.inf, -1
    for index, time in enumerate(times):
        if time - start >= BLOCK:
            start, number = time, number + 1
        labels[index] = number
    return labels


def summing(labels: np.ndarray, weights: np.ndarray | None = None) -> sparse.csr_array:
    """A matrix that sums the events of each label."""
    values = np.ones(len(labels), np.float32) if weights is None else weights.astype(np.float32)
    return sparse.csr_array((values, (labels, np.arange(len(labels)))))


def random_signs(shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """±1, as float32."""
    return (2 * rng.integers(2, size=shape) - 1).astype(np.float32)


class FlipTest:
    """The extreme values of an ERP when epochs change sign at random.

    With ``labels``, whole blocks of epochs flip together, which keeps their overlap in the null. Without, it
    is Katz's test, in which they flip singly.

    Every flip gives each epoch either sign with equal chance, but the sums are shared. Epochs are dealt with
    random signs into 16 groups of up to 16 parts. One draw of the parts' signs gives the groups' sums, and
    these give 16 uncorrelated flips, by the rows of a Hadamard matrix.
    """

    def __init__(self, n_events: int, n_flips: int, rng: np.random.Generator, labels: np.ndarray | None = None) -> None:
        labels = np.arange(n_events) if labels is None else labels
        n_labels = labels.max() + 1
        n_parts = min(-(-n_labels // _GROUPS), _GROUPS)
        slots, signs = rng.permutation(n_labels) % (n_parts * _GROUPS), random_signs(n_labels, rng)
        self._sum = summing(slots[labels], signs[labels] / n_events)
        self._sum.resize((n_parts * _GROUPS, n_events))
        self._draws, self._n_flips = random_signs((_GROUPS, -(-n_flips // _GROUPS), n_parts), rng), n_flips

    def __call__(self, cuts: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The 2.5th percentile of the minima, the 97.5th of the maxima, and every flip's largest excursion."""
        parts = (self._sum @ cuts).reshape(-1, _GROUPS, cuts.shape[1]).transpose(1, 0, 2)
        extremes = []
        for start in range(0, self._draws.shape[1], 8):  # what fits in the processor's cache
            flipped = _HADAMARD @ (self._draws[:, start : start + 8] @ parts).transpose(1, 0, 2)
            extremes.append([flipped.min(axis=2).ravel(), flipped.max(axis=2).ravel()])
        low, high = np.hstack(extremes)[:, : self._n_flips]
        return float(np.quantile(low, 0.025)), float(np.quantile(high, 0.975)), np.maximum(high, -low)


class Deconvolution:
    """One regression of a signal on every lag of every kind of event, so that overlapping responses separate.

    Parameters
    ----------
    events
        Each kind's sample numbers.
    offsets
        The lags to estimate.
    good
        A mask of the samples to fit.
    """

    def __init__(self, events: dict[str, np.ndarray], offsets: np.ndarray, good: np.ndarray) -> None:
        self._designs = {}
        for kind, samples in events.items():
            rows = (samples[:, None] + offsets).ravel()
            columns = np.tile(np.arange(len(offsets), dtype=np.int32), len(samples))
            inside = (rows >= 0) & (rows < len(good)) & good.take(rows, mode="clip")
            entries = np.ones(inside.sum(), np.float32), (rows[inside].astype(np.int32), columns[inside])
            self._designs[kind] = sparse.csr_array(entries, shape=(len(good), len(offsets)))
        gram = np.block([[(a.T @ b).toarray() for b in self._designs.values()] for a in self._designs.values()])
        # A little ridge, for events at fixed intervals, whose responses nothing can tell apart.
        self._factor = linalg.cho_factor(gram.astype(float) + np.diag(1e-3 * np.diag(gram) + 1e-6))

    def __call__(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """Each kind's response."""
        sums = np.concatenate([design.T @ samples for design in self._designs.values()])
        responses = linalg.cho_solve(self._factor, sums, check_finite=False).astype(np.float32)
        return dict(zip(self._designs, responses.reshape(len(self._designs), -1), strict=True))

    def predict(self, kind: str, response: np.ndarray) -> np.ndarray:
        """The signal that one kind's responses add up to."""
        return self._designs[kind] @ response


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
