"""What a cleaning leaves of the mean spike. It is read off the cleaned signals, and assumes nothing of the method."""

from dataclasses import dataclass

import numpy as np

from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal import epochs
from eyespike.methods.spike.missed import Share
from eyespike.methods.stats.robust import evenly
from eyespike.support.arrays import Signals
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


def _averages(signals: Signals, cutter: epochs.Cutter, spared: np.ndarray) -> np.ndarray:
    """3 × channels × times: the mean, that with every other event's sign turned, and their standard error.

    One pop would outweigh a hundred spikes, so events are clipped, but never to less than each channel's ``spared``.
    """

    def one(channel: int) -> list[np.ndarray]:
        cuts = cutter(signals[channel])
        mean = cuts.mean(axis=0)
        limit = 6 * np.median(np.abs(cuts - mean)[:: len(cuts) // 300 + 1]) + spared[channel]
        cuts = np.clip(cuts, -limit, limit)
        return [
            cuts.mean(axis=0),
            (cuts[::2].mean(axis=0) - cuts[1::2].mean(axis=0)) / 2,
            cuts.std(axis=0) / len(cuts) ** 0.5,
        ]

    return np.array(parallel(one, range(signals.shape[0]), "Measuring"), float).transpose(1, 0, 2)


def measure(
    cleaned: Cleaned, sfreq: float, times: np.ndarray, scale: np.ndarray, missed: Share, brain: np.ndarray | None = None
) -> Left:
    """Average a band-passed recording at saccades, before and after cleaning.

    Parameters
    ----------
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
    cutter = epochs.Cutter(times * sfreq, offsets)
    spared = 3 * np.array([np.ptp(cutter.mean(cleaned.data[row])) for row in range(len(scale))])
    before = _averages(cleaned.data, cutter, spared)[0]
    rows = np.arange(len(scale)) if cleaned.pairs is None else cleaned.pairs[:, 0]
    after, chance, error = _averages(cleaned, cutter, spared[rows])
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
    shares = float(estimate), float(high), missed.estimate, float(left(own, 0).max())
    return Left(*shares, offsets / sfreq, before, after, strongest, worst, len(times))
