"""Channels that fail for part of a recording, or all of it. Each is judged over time, against its own level."""

import numpy as np

from eyespike.io.timeline import merge_spans
from eyespike.methods.signal.epochs import mask_of, runs
from eyespike.methods.stats.robust import evenly
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

MISSING, STUCK = "missing samples", "stuck at one value"
UNSTEADY, TOO_LARGE = "its size changes many times over", "many times as large as the rest, as from a wrong gain"
REASONS = (MISSING, STUCK, UNSTEADY, TOO_LARGE)
_HELD = 0.1  # s; coarse steps can hold still by chance, but not for so long
# A gap costs every channel the trials around it (s). Beyond these shares of the time, dropping its channel costs less.
_REACH, _MOST_MISSING, _MOST_COST = 1.0, 0.05, 0.1
# Times the usual level. Sound channels of the real recordings reach about half of it, muscle and discharges included.
_FOLD = 6.0
_BLOCK = 10  # s


def stuck(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """(n, 2) starts and stops of the stretches in which a signal holds one value: it is dead, or at the rail."""
    found = runs(samples[1:] == samples[:-1])
    return found[found[:, 1] - found[:, 0] >= max(_HELD * sfreq, 8)] + np.array([0, 1])


def costly(gaps: dict[int, np.ndarray], lost: np.ndarray, sfreq: float) -> list[int]:
    """The channels that are better dropped, given each one's (n, 2) gaps and a mask of the samples ``lost`` anyway."""
    own = {row: runs(mask_of(spans, len(lost)) & ~lost) for row, spans in gaps.items() if len(spans)}
    length, reach = np.sum(~lost), _REACH * sfreq * np.array([-1, 1])

    def cost(rows: list[int]) -> float:
        return float(np.diff(merge_spans(np.vstack([own[row] for row in rows]) + reach)).sum())

    kept = [row for row, spans in own.items() if np.diff(spans).sum() <= _MOST_MISSING * length]
    kept.sort(key=lambda row: cost([row]))
    while kept and cost(kept) > max(_MOST_COST * length, 3 * np.ptp(reach)):
        kept.pop()
    return [row for row in own if row not in kept]


def of_wrong_size(data: Signals, rows: np.ndarray, types: np.ndarray, lost: np.ndarray, sfreq: float) -> dict[int, str]:
    """Why each of those ``rows`` is faulty whose level jumps, or lies far above that of the others of its type.

    A second's level is the geometric mean of its samples' spread and that of their steps. Muscle raises mainly the
    one, and blinks or slow waves the other; a fault of gain or contact changes both.
    """
    step = max(int(sfreq), 2)
    seconds = np.flatnonzero(~lost[: len(lost) // step * step].reshape(-1, step).any(axis=1))
    seconds = seconds[evenly(len(seconds), 60 * _BLOCK)]
    if len(seconds) < _BLOCK:
        return {}

    def level(row: int) -> np.ndarray:
        cuts = data[row][: len(lost) // step * step].reshape(-1, step)[seconds]
        levels = np.log(cuts.std(axis=1) * np.diff(cuts).std(axis=1) + 1e-30) / 2
        return np.array([np.median(block) for block in np.array_split(levels, len(seconds) // _BLOCK)])

    found: dict[int, str] = {}
    for kind in np.unique(types):
        if len(alike := rows[types == kind]) < 4:
            continue
        levels = np.array(parallel(level, alike.tolist(), "Checking channels"))
        usual = np.median(levels, axis=1)
        # Less what all do together, as in sleep. A single block may be a movement, or a seizure.
        changes = levels - np.median(levels - usual[:, None], axis=0)
        low, high = (
            np.quantile(changes, 0.04, axis=1, method="higher"),
            np.quantile(changes, 0.96, axis=1, method="lower"),
        )
        # Several that are large alike are another kind of electrode.
        limit = max(np.median(usual) + np.log(_FOLD), np.quantile(usual, 0.9, method="lower") + np.log(_FOLD / 2))
        found |= dict.fromkeys(alike[usual > limit].tolist(), TOO_LARGE)
        found |= dict.fromkeys(alike[high - low > np.log(_FOLD)].tolist(), UNSTEADY)
    return found
