"""What a cleaning leaves of the mean spike. It is read off the cleaned signals, and assumes nothing of the method."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal import epochs
from eyespike.methods.spike.missed import Share
from eyespike.methods.stats.robust import evenly
from eyespike.support.progress import parallel

#: The spike is measured from peak to trough within this window (s).
WINDOW = (-0.02, 0.02)
_ONE_SIDED = 1.645 * np.sqrt(2)  # 95% of a difference between two samples, in standard errors of one


@dataclass(frozen=True)
class Left:
    """The mean spike after cleaning on the worst channel, as a share of that on the strongest before.

    Attributes
    ----------
    estimate, high
        Over all saccades, missed ones too, and its 95% upper bound. The bound counts ``brain_like`` as spike.
    missed
        The part of the spike that is in saccades which the method never touches.
    brain_like
        What lies where the brain responds to saccades, on the same scale. The estimate takes it for that response.
    times, before, after
        Seconds from the spike, and channels × times of the means. After a montage, the rows are its pairs.
    strongest, worst
        The rows of ``before`` and ``after`` that the share is of.
    """

    estimate: float
    high: float
    missed: float
    brain_like: float
    times: np.ndarray
    before: np.ndarray
    after: np.ndarray
    strongest: int
    worst: int
    n_saccades: int


def _averages(cleanings: list[Cleaned], cutter: epochs.Cutter) -> list[np.ndarray]:
    """For each, 3 × rows × times: the mean, that with every other event's sign turned, and their standard error.

    One pop would outweigh a hundred spikes, so events are clipped, but never to less than thrice the mean spike.
    """
    # Cleaning is linear, so each channel and source is cut only once.
    recorded = lru_cache(maxsize=16)(lambda channel: np.ascontiguousarray(cutter(cleanings[0].data[channel])))
    sources = [np.array([cutter(source) for source in one.sources]) for one in cleanings]

    def averages(job: tuple[int, int]) -> list[np.ndarray]:
        row, one, taken = job[0], cleanings[job[1]], sources[job[1]]
        channels = [row] if one.pairs is None else one.pairs[row]
        each = [recorded(at) - (np.tensordot(one.patterns[at], taken, 1) if len(taken) else 0) for at in channels]
        cuts, spared = reduce(np.subtract, each), 3 * np.ptp(recorded(channels[0]).mean(axis=0))
        limit = 6 * np.median(np.abs(cuts[:: len(cuts) // 300 + 1] - cuts.mean(axis=0))) + spared
        cuts = np.clip(cuts, -limit, limit)
        halves = cuts[::2].mean(axis=0) - cuts[1::2].mean(axis=0)
        return [cuts.mean(axis=0), halves / 2, cuts.std(axis=0) / len(cuts) ** 0.5]

    jobs = sorted((row, index) for index, one in enumerate(cleanings) for row in range(one.shape[0]))
    found, whose = np.array(parallel(averages, jobs, "Measuring"), float), np.array(jobs)[:, 1]
    return [found[whose == index].swapaxes(0, 1) for index in range(len(cleanings))]


def measure(
    cleanings: list[Cleaned],
    sfreq: float,
    times: np.ndarray,
    scale: np.ndarray,
    missed: Share,
    brain: np.ndarray | None = None,
) -> Left:
    """Average a band-passed recording at saccades, before and after cleaning.

    Parameters
    ----------
    cleanings
        One or more of the same recording. The worst counts.
    times
        When the spikes are due (s), by something other than the cleaning if there is anything.
    scale
        (channels,): what makes channels of different units comparable.
    missed
        The share of the spike that is in other saccades, and stays.
    brain
        Channels × channels: the projection onto the brain's own saccade-locked activity.
    """
    times, offsets = times[evenly(len(times), 4000)], epochs.lags(WINDOW, sfreq)
    untouched = Cleaned(cleanings[0].data, np.empty((len(scale), 0)), np.empty((0, 0)), None)
    (before, _, _), *afters = _averages([untouched, *cleanings], epochs.Cutter(times * sfreq, offsets))
    found = []
    for one, after in zip(cleanings, afters, strict=True):
        rows = np.arange(len(scale)) if one.pairs is None else one.pairs[:, 0]
        shares, places = _shares(before, after, rows, scale, missed, brain)
        found.append(Left(*shares, offsets / sfreq, before, after[0], *places, len(times)))
    return replace(max(found, key=lambda one: one.estimate), high=max(one.high for one in found))


def _shares(
    before: np.ndarray, means: np.ndarray, rows: np.ndarray, scale: np.ndarray, missed: Share, brain: np.ndarray | None
) -> tuple[tuple[float, float, float, float], tuple[int, int]]:
    """The four shares of `Left` and its two rows, from `_averages` whose rows are those ``rows`` of ``before``."""
    after, chance, error = means
    own = np.zeros_like(after) if brain is None else brain @ after
    sizes = np.ptp(before if brain is None else before - own, axis=1) / scale
    strongest = int(sizes.argmax())
    whole, error = scale[rows] * sizes[strongest], error.mean(axis=1)

    def left(means: np.ndarray, share: float) -> np.ndarray:
        return np.ptp(means + share * (before[rows] - after), axis=1) / whole

    # The worst of many channels is never flat. The estimate is freed of that floor, and the bound is not.
    likely, seen = left(after - own, missed.estimate), left(after, missed.estimate)
    worst, doubt = int(likely.argmax()), _ONE_SIDED * error / whole
    estimate = np.sqrt(max(likely[worst] ** 2 - left(chance, 0).max() ** 2, (2 * error[worst] / whole[worst]) ** 2))
    high = np.max([seen + np.hypot(left(after, missed.high) - seen, doubt), left(after, 0) + doubt, likely + doubt])
    return (float(estimate), float(high), missed.estimate, float(left(own, 0).max())), (strongest, worst)
