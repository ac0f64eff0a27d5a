"""Pairing a log's rows with recorded triggers by their sequence of codes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# Costs in bits: about the surprise of each mishap. A wrong code is cheaper than two gaps, so that it shows as one.
_END, _LOST, _LOST_WITHOUT_ROOM, _FURTHER_ROW, _UNLOGGED, _WRONG_CODE = 4.0, 4.0, 9.0, 1.0, 6.0, 7.0
_MARGIN = 4.5  # by which a pair must beat any other for its row and its trigger: more than one lost trigger


@dataclass(frozen=True)
class Pairing:
    """The best alignment of two sequences.

    Attributes
    ----------
    rows, triggers
        Indices of the pairs, in order. Their codes may differ, where that explains most.
    sure
        Which pairs no alignment that is nearly as good would change.
    evidence
        Bits by which it beats chance; infinite when the sequences are the same.
    """

    rows: np.ndarray
    triggers: np.ndarray
    sure: np.ndarray
    evidence: float


def _entropy(codes: np.ndarray) -> float:
    """Bits in a code, given the one before: blocks and alternation say little about where one is."""
    counts = pd.crosstab(codes[:-1], codes[1:]).to_numpy(float)
    given = counts / counts.sum(axis=1, keepdims=True)
    return float(-(counts * np.log2(np.where(counts > 0, given, 1))).sum() / max(counts.sum(), 1))


def _best_so_far(scores: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """(triggers + 1, rows + 1): the best score of all that lies before each place (Gotoh 1982)."""
    best = np.full((scores.shape[0] + 1, scores.shape[1] + 1), -_END, np.float32)
    best[0, 0], ramp = 0, _FURTHER_ROW * np.arange(scores.shape[1])
    for trigger, (score, cost) in enumerate(zip(scores, np.r_[lost, _END], strict=True)):
        now = best[trigger + 1]
        now[1:] = np.maximum(best[trigger, :-1] + score, best[trigger, 1:] - _UNLOGGED)
        now[1:] = np.maximum(now[1:], np.maximum.accumulate(now[:-1] + ramp) - ramp - cost)
    return best


def pair_sequences(rows: np.ndarray, triggers: np.ndarray, room: np.ndarray) -> Pairing:
    """Align two sequences of codes, either of which may have extra ones at its ends and a few within.

    Parameters
    ----------
    room
        For each step from one trigger to the next, whether it is long enough to have held a lost one.
    """
    if np.array_equal(rows, triggers):
        return Pairing(np.arange(len(rows)), np.arange(len(rows)), np.ones(len(rows), bool), np.inf)
    codes = pd.factorize(np.r_[rows, triggers])[0]
    mine, theirs = codes[: len(rows)], codes[len(rows) :]
    bits = _entropy(theirs) if len(theirs) > 1 else 0.0
    reward, lost = max(bits, 1.0), np.where(room, _LOST, _LOST_WITHOUT_ROOM)
    scores = np.where(theirs[:, None] == mine, np.float32(reward), np.float32(reward - _WRONG_CODE))
    through = _best_so_far(scores, lost)[:-1, :-1] + scores
    through += _best_so_far(scores[::-1, ::-1], lost[::-1])[:-1, :-1][::-1, ::-1]
    top, pairs = float(through.max()), [(-1, -1)]
    for trigger, row in zip(*np.nonzero(through > top - 0.05), strict=True):
        if trigger > pairs[-1][0] and row > pairs[-1][1]:
            pairs.append((int(trigger), int(row)))
    paired, partners = np.array(pairs[1:]).T
    near = through > top - _MARGIN
    sure = (near.sum(axis=1)[paired] == 1) & (near.sum(axis=0)[partners] == 1)
    return Pairing(partners, paired, sure, top - (reward - bits) * len(paired))
