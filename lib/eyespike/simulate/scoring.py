"""Holding what was found against the truth."""

import numpy as np


def match_by_overlap(truth: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Pair (n, 2) start–stop spans one to one, largest overlap first. Returns (pairs, 2) indices."""
    overlap = np.minimum(truth[:, None, 1], found[:, 1]) - np.maximum(truth[:, None, 0], found[:, 0])
    candidates = np.argwhere(overlap >= 0)
    pairs: dict[int, int] = {}
    taken = set()
    for one, other in candidates[np.argsort(-overlap[tuple(candidates.T)], kind="stable")]:
        if one not in pairs and other not in taken:
            pairs[one] = other
            taken.add(other)
    return np.array(sorted(pairs.items()), dtype=int).reshape(-1, 2)


def match_by_time(truth: np.ndarray, found: np.ndarray, tolerance: float = 0.025) -> np.ndarray:
    """Pair event times one to one, nearest first, within ``tolerance`` (s). Returns (pairs, 2) indices."""
    reach = np.array([-tolerance, tolerance]) / 2
    return match_by_overlap(np.asarray(truth)[:, None] + reach, np.asarray(found)[:, None] + reach)
