"""Finding spikes in the signal itself, once the ocular source is known.

Noise, muscle and ongoing gamma make peaks of both polarities alike, and the spike of only one. So the peaks of
the wrong polarity, put through the same checks, say how far to believe the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from eyespike.methods.signal import epochs, waveform
from eyespike.methods.spike.ocular import OcularSource
from eyespike.methods.stats.robust import evenly, robust_sd
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

#: The lowest peak that is counted, in noise SDs, and the least time between two saccades (s).
LOWEST, REFRACTORY = 2.5, 0.1
# Tuned on simulated subjects with discharges, and on the real sEEG with spikes added.
_CANDIDATE, _SURE, _CLEAR = 3.0, 4.3, 5.0  # noise SDs: worth checking; mostly a spike; needs no count of wrong ones
_STANDS_OUT = 4.0  # noise SDs, which Gaussian noise reaches about once a minute
_LEAST_SIZE = 0.2  # of the median spike
_REST, _WORST_REST, _MISFIT = 2.2, 12.0, 0.12  # power left by a spike: in backgrounds, on any channel, and of its own
_ASTRAY = 0.3  # of a spike's power may lie outside its mean pattern, and more if this subject's do
_EXCESS = 6.0  # log-likelihood by which one polarity must outnumber the other
_LENIENT = 1.5  # toward peaks in a burst, which their own noise and polarity judge again
_LIFT, _OUTDONE = 1.0, 0.3  # noise SDs by which a side lobe may outdo its peak, and what is then left of the odds
_AROUND = 0.35  # s on either side in which a peak's own noise is measured


@dataclass(frozen=True)
class Candidates:
    """Peaks of the matched filter that pass for spikes in all but height and polarity.

    Attributes
    ----------
    times, heights
        In s, and in noise SDs: negative for the wrong polarity. A side lobe that outdid its peak has the peak's time.
    probability
        That each is a spike.
    unseen
        Which came while no tracker saw the eye.
    hidden
        The share of the time in which a discharge or a burst would have hidden a spike.
    """

    times: np.ndarray
    heights: np.ndarray
    probability: np.ndarray
    unseen: np.ndarray
    hidden: float

    @property
    def likely(self) -> np.ndarray:
        """A mask of those that are more likely spikes than not."""
        return self.probability >= 0.5

    def confident(self, false_share: float = 0.03) -> np.ndarray:
        """A mask of as many of the `likely` as keep the expected share of false ones within a limit."""
        ranked = np.sort(self.probability[self.likely])[::-1]
        within = np.cumsum(1 - ranked) <= false_share * np.arange(1, len(ranked) + 1)
        return self.probability >= ranked[within].min(initial=2)


def candidates(
    source: OcularSource,
    band: Signals,
    score: np.ndarray,
    sfreq: float,
    good: np.ndarray,
    tracked: np.ndarray | None = None,
    seen: np.ndarray | None = None,
    use_intervals: bool = True,
) -> Candidates:
    """Look for spikes other than those at the ``tracked`` times (s), which did not come from the signal.

    Parameters
    ----------
    seen
        (n, 2) spans (s) in which a tracker saw the eye. Spikes are likelier outside them.
    use_intervals
        Favour peaks that make the intervals between saccades usual ones. Without it, the intervals are evidence.
    """
    tracked = np.array([]) if tracked is None else tracked
    found = waveform.peaks(score, sfreq, good, LOWEST, either_sign=True)
    apart = epochs.distance_to(found.times, tracked) > REFRACTORY
    # Moments at random go through the checks too, to count how often those refuse what is no fault of the peak.
    controls = epochs.quiet_times(tracked, 0.11, sfreq, good, 600)
    times, heights = np.r_[found.times[apart], controls], np.r_[found.heights[apart], np.zeros(len(controls))]
    sizes, is_peak = np.abs(heights), heights != 0
    lenient = _LENIENT * np.where(is_peak, sizes, source.size)
    passed = waveform.stands_alone(score, sfreq, waveform.Peaks(times, lenient))
    checked = np.flatnonzero(passed & ((sizes >= _CANDIDATE) | ~is_peak))
    passed[checked] = _fits_pattern(source, band, sfreq, times[checked], ~is_peak[checked], tracked)
    refused = ~passed[~is_peak][epochs.distance_to(controls, times[passed & (sizes > _SURE)]) > 0.11]
    times, sizes, right = (x[passed & is_peak] for x in (times, sizes, heights > 0))

    # What closely follows a larger spike is the brain's answer to it.
    sure = np.flatnonzero(right & (sizes >= _SURE) & use_intervals)
    kept = np.ones(len(times), bool)
    for first, last, size in zip(
        *np.searchsorted(times, times[sure] + [[-REFRACTORY], [REFRACTORY]]), sizes[sure], strict=True
    ):
        kept[first:last] &= sizes[first:last] >= size
    times, sizes, right = times[kept], sizes[kept], right[kept]

    local = sizes / _local_noise(score, sfreq, times)
    unseen = np.ones(len(times), bool) if seen is None else np.searchsorted(seen.ravel(), times) % 2 == 0
    others = np.sort(np.r_[tracked, times[right & (local >= _SURE)]]) if use_intervals else np.array([])
    probability = _probability(right, local, unseen, _usual_intervals(times, others))
    clear = local >= max(_CLEAR, local[~right].max(initial=0) + 0.3)
    if clear.sum() > 2:  # one or two on their own are more likely something else
        probability[clear] = np.maximum(probability[clear], 0.99)
    # Noise can lift a spike's side lobe above its peak.
    peaks, lobes = _beside(score, sfreq, times)
    outdone = _OUTDONE * (lobes > sizes - _LIFT) * ~right
    probability = np.where(right, probability, outdone * probability / (1 - (1 - outdone) * probability + 1e-9))
    times = np.where(outdone > 0, peaks, times)
    # Where the spike is very clear, real background has rare peaks that no count of wrong ones foresees.
    probability *= sizes >= _LEAST_SIZE * source.size
    return Candidates(
        times, np.where(right, sizes, -sizes), probability, unseen, float(refused.sum() / max(len(refused), 1))
    )


def clear_peaks(source: OcularSource, score: np.ndarray, sfreq: float, good: np.ndarray) -> np.ndarray:
    """Times (s) of the peaks that stand out from the noise around them, whatever else happens then."""
    found = waveform.peaks(score, sfreq, good, max(_CANDIDATE, _LEAST_SIZE * source.size), waveform.HALF_WIDTH)
    return found.times[found.heights > _STANDS_OUT * _local_noise(score, sfreq, found.times)]


def _beside(score: np.ndarray, sfreq: float, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The time and height of the highest score within half a cycle of the slowest spikes."""
    seen, moments = waveform.around(score, sfreq, times, 0.012)
    return moments[np.arange(len(times)), seen.argmax(axis=1)], seen.max(axis=1)


def _local_noise(score: np.ndarray, sfreq: float, times: np.ndarray) -> np.ndarray:
    """The noise around each time, over the usual. Gamma and muscle raise it, and must not pass for more spikes."""
    if not len(times):
        return times
    quiet = ~epochs.mark(np.flatnonzero(np.abs(score) > _SURE) / sfreq, (-0.015, 0.015), sfreq, len(score))
    edges = np.clip(np.rint((times[:, None] + [-_AROUND, -0.02, 0.02, _AROUND]) * sfreq), 0, len(score) - 1).astype(int)
    power, count = (np.cumsum(x, dtype=float)[edges] @ [-1, 1, -1, 1] for x in (score**2 * quiet, quiet))
    # Shrunk toward the usual, since so short a stretch measures it roughly.
    return np.sqrt(0.3 + 0.7 * np.maximum(power / np.maximum(count, 1), 0.5))


def _usual_intervals(times: np.ndarray, events: np.ndarray) -> np.ndarray:
    """The log of how much likelier the intervals between sorted ``events`` become with one more at each time."""
    if len(events) < 40:
        return np.zeros(len(times))
    grid, intervals = np.linspace(np.log(0.03), np.log(30), 80), np.log(np.maximum(np.diff(events), 0.03))
    density = np.exp(-(((grid[:, None] - intervals[evenly(len(intervals), 2000)]) / 0.2) ** 2) / 2).mean(axis=1)
    density = np.log(density / (0.2 * np.sqrt(2 * np.pi)) + 0.005) - grid
    events = np.r_[-np.inf, events, np.inf]
    before = times - events[np.searchsorted(events, times, side="left") - 1]
    after = events[np.searchsorted(events, times, side="right")] - times
    first, second, whole = np.interp(np.log([before, after, before + after]), grid, density)
    return np.clip(first + second - whole, -3, 3)


def _probability(right: np.ndarray, heights: np.ndarray, unseen: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """That each peak would be a spike, were its polarity right: fitted to which polarity the peaks have.

    With odds o of spike to noise, a peak is of the right polarity with probability (1 + o) / (2 + o).
    """
    design = np.column_stack([np.ones(len(right)), (heights**2 - 16) / 2, unseen, intervals])

    def odds(weights: np.ndarray) -> np.ndarray:
        # The last weight caps the odds: artifacts of either polarity reach any height.
        return special.expit(design @ weights[:-1] - weights[-1]) * np.exp(weights[-1])

    def cost(weights: np.ndarray) -> float:
        o = odds(weights)
        return float(np.sum(np.log1p(o / 2)) - np.sum(np.log1p(o[right])) + (weights - start)[1:] ** 2 @ firmness)

    start, firmness = np.array([0.0, 0.8, 0.0, 0.5, 7.0]), np.array([4.0, 0.03, 2.0, 0.05])
    best = optimize.minimize(cost, start, bounds=[(-15, 8), (0.2, 1.3), (0, 8), (0, 1.2), (0, 9)])
    return odds(best.x) / (1 + odds(best.x)) * (-best.fun > _EXCESS)


def _fits_pattern(
    source: OcularSource, band: Signals, sfreq: float, times: np.ndarray, is_control: np.ndarray, tracked: np.ndarray
) -> np.ndarray:
    """Which peaks lie where the spike does, and leave ordinary background once it is taken out.

    A discharge can leak through the filter as a spike, but leaves a great deal on some channels. A pulse or a
    sharp transient of the brain's may have the spike's waveform, but not its field.
    """
    n_peaks, times = len(times), np.r_[times, tracked[evenly(len(tracked), 300)]]
    if not n_peaks:
        return np.zeros(0, bool)
    offsets = np.arange(len(source.matched)) - len(source.matched) // 2
    cutter = epochs.Cutter(times * sfreq, offsets)
    shapes = linalg.orth(np.column_stack([source.template, np.gradient(source.template)])).astype(np.float32)
    measures, weights = np.zeros((3, band.shape[0], len(times))), np.zeros(band.shape[0])

    def one(channel: int) -> None:
        samples = band[channel]
        cuts, usual = cutter(samples), robust_sd(samples[:: len(samples) // 20_000 + 1]) ** 2 * len(offsets)
        explained = np.sum((cuts @ shapes) ** 2, axis=1)
        measures[:, channel] = (np.sum(cuts**2, axis=1) - explained) / usual, explained / usual, cuts @ source.matched
        weights[channel] = source.filter[channel] ** 2 * usual

    parallel(one, range(band.shape[0]), "Checking peaks")
    left, explained, outputs = measures
    ordinary = weights @ left < _REST * weights.sum() + _MISFIT * weights @ explained
    ordinary &= left.max(axis=0) < _WORST_REST + _MISFIT * explained.max(axis=0)

    heights = source.filter @ outputs
    astray = np.sum((source.whitener @ (outputs - np.outer(source.pattern, heights))) ** 2, axis=0)
    chance = astray[:n_peaks][is_control] if is_control.any() else astray
    usual, spread = np.median(chance), robust_sd(chance)
    # A spike's field changes with the saccade's direction. The tracker's show by how much, or else the clear ones.
    examples = ordinary & (heights > _CLEAR)
    examples[:n_peaks] &= examples[n_peaks:].sum() < 20
    shares = (astray - usual)[examples] / heights[examples] ** 2
    allowed = max(_ASTRAY, 6 * float(np.quantile(shares, 0.75))) if len(shares) >= 20 else 3 * _ASTRAY
    return (ordinary & (astray < usual + 5 * spread + allowed * heights**2))[:n_peaks]
