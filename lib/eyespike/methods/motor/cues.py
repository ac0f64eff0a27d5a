"""When a subject moved and rested, and which of those times are compared."""

import numpy as np
import pandas as pd

from eyespike.methods.signal.epochs import runs
from eyespike.methods.stats.robust import robust_sd

REST = "rest"
_CLEAR = 6.0  # a movement's peak, in SDs of the resting level


def automatic_threshold(samples: np.ndarray, fraction: float) -> float | None:
    """The level ``fraction`` of the way from rest up to the peak; None if no peak stands clear of rest."""
    rest, peak = np.quantile(samples, [0.2, 0.995])
    # The lowest two fifths of Gaussian noise spread about half as widely as all of it.
    noise = 2 * robust_sd(samples[samples <= np.quantile(samples, 0.4)])
    return float(rest + fraction * (peak - rest)) if peak - rest > _CLEAR * noise else None


def crossings(samples: np.ndarray, sfreq: float, threshold: float, min_duration: float) -> np.ndarray:
    """(n, 2) starts and stops (s) of the stretches above a threshold, with short pauses bridged.

    Examples
    --------
    >>> crossings(np.array([0, 1, 1, 0, 1, 0, 0, 0, 1, 0]), 1.0, 0.5, min_duration=2)
    array([[1., 5.]])
    """
    spans = runs(samples > threshold) / sfreq
    if len(spans):
        apart = spans[1:, 0] - spans[:-1, 1] >= min_duration
        spans = np.column_stack([spans[np.r_[True, apart], 0], spans[np.r_[apart, True], 1]])
    return spans[spans[:, 1] - spans[:, 0] >= min_duration]


def gaps(cues: pd.DataFrame, length: float) -> pd.DataFrame:
    """The pause after each cue, as rows of rest. ``cues`` is sorted and has ``onset``, ``duration`` (s).

    ``paced`` is kept: a pause after a self-paced movement has no cue of its own to count from.
    """
    starts = np.maximum.accumulate((cues.onset + cues.duration).to_numpy())
    lengths = np.r_[cues.onset.to_numpy()[1:], length] - starts
    pauses = pd.DataFrame({"onset": starts, "duration": lengths, "state": REST, "paced": cues.paced.to_numpy()})
    return pauses[lengths > 0]


def fitted_epoch(epoch: tuple[float, float], durations: list[np.ndarray]) -> tuple[float, float]:
    """The epoch, scaled down if need be so that four in five of each state's periods hold it."""
    shortest = min(float(np.quantile(one, 0.2, method="lower")) for one in durations if len(one))
    # Tables give a 2 s cue as 1.999 s.
    scale = 1.0 if shortest >= epoch[1] - 0.02 else shortest / epoch[1]
    return round(epoch[0] * scale, 3), round(epoch[1] * scale, 3)


def balance(epochs: pd.DataFrame, movement: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Row numbers of equally many epochs of a movement and of rest, run by run (Miller).

    The larger set is thinned at random, but first loses what lies outside the other's span of time: where
    movements come in blocks, rest from another block would let slow drift pass for a response.
    """
    chosen: tuple[list[int], list[int]] = ([], [])
    start, state, run = (epochs[name].to_numpy() for name in ("start", "state", "run"))
    for number in np.unique(run):
        moving, resting = (np.flatnonzero((state == one) & (run == number)) for one in (movement, REST))
        if not (n := min(len(moving), len(resting))):
            continue
        for own, other, kept in ((moving, resting, chosen[0]), (resting, moving, chosen[1])):
            outside = np.maximum(np.maximum(start[other].min() - start[own], start[own] - start[other].max()), 0)
            kept.extend(own[np.lexsort((rng.random(len(own)), outside))[:n]])
    return np.sort(np.array(chosen[0], int)), np.sort(np.array(chosen[1], int))
