"""Fixations, and where the eye rested in them."""

import numpy as np

#: A shorter rest is the eye's wobble after a saccade, or a scrap between two losses (s).
SHORTEST = 0.04
_SMOOTHING = 0.1  # s either way, over which the tracker's noise is averaged


def between(seen: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """(n, 2) spans (s) that lie within one of the spans ``seen``, and outside all ``moves``, which may overlap."""
    unseen = np.r_[-np.inf, seen.ravel(), np.inf].reshape(-1, 2)
    gaps = np.vstack([unseen, moves])
    gaps = gaps[np.argsort(gaps[:, 0], kind="stable")]
    spans = np.column_stack([np.maximum.accumulate(gaps[:, 1])[:-1], gaps[1:, 0]])
    return spans[spans[:, 1] >= spans[:, 0] + SHORTEST]


def medians(time: np.ndarray, position: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """(n, 2) median gaze in each span (s); NaN where it holds no sample."""
    valid = np.isfinite(position).all(axis=1)
    time, position = time[valid], position[valid]
    found = [np.median(position[a:b], axis=0) if b > a else [np.nan] * 2 for a, b in np.searchsorted(time, spans)]
    return np.array(found, float).reshape(-1, 2)


def _progress(moves: np.ndarray, at: np.ndarray) -> np.ndarray:
    """How many of the (n, 2) sorted spans ``moves`` are done at each time. Each starts and ends gently."""
    if not len(moves):
        return np.zeros(len(at))
    done = np.interp(at, np.maximum.accumulate(moves.ravel()), np.arange(1, moves.size + 1) // 2)
    return done - np.sin(2 * np.pi * done) / (2 * np.pi) / 2


def steady_gaze(
    time: np.ndarray, position: np.ndarray, seen: np.ndarray, moves: np.ndarray, at: np.ndarray
) -> np.ndarray | None:
    """(right, up) × ``at``: gaze without the tracker's noise or losses. None if no fixation holds a sample.

    It is a running mean within each fixation, so pursuit stays. It goes to the next one during the ``moves`` between
    them or, if the tracker has lost the eye and none is known, evenly.
    """
    valid, spans = np.isfinite(position).all(axis=1), between(seen, moves)
    time, sums = time[valid], np.vstack([[0, 0], np.cumsum(position[valid], axis=0, dtype=float)])
    spans = spans[np.diff(np.searchsorted(time, spans))[:, 0] > 0]
    if not len(spans):
        return None

    def mean(number: np.ndarray) -> np.ndarray:
        start, stop = spans[number].T
        edges = at.clip(start, stop) + _SMOOTHING * np.array([[-1], [1]])
        first, last = np.searchsorted(time, edges.clip(start, stop))
        first = np.minimum(first, len(time) - 1)
        last = np.maximum(last, first + 1)
        return (sums[last] - sums[first]).T / (last - first)

    this = (np.searchsorted(spans[:, 0], at, side="right") - 1).clip(0)
    following = np.minimum(this + 1, len(spans) - 1)
    now, start, stop = (_progress(moves, one) + 1e-3 * one for one in (at, spans[this, 1], spans[following, 0]))
    return mean(this) + (mean(following) - mean(this)) * np.clip((now - start) / (stop - start).clip(1e-12), 0, 1)
