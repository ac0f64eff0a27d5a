"""How much of the spike belongs to saccades that nobody found.

Spikes too faint to be found singly still make more peaks of their own polarity than of the other. That excess
fixes their sum where they are over about two noise SDs. Below that it only limits it, and what is known of eye
movements must say the rest: so the answer is a posterior, and wide where the data are silent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from eyespike.methods.signal import epochs, waveform
from eyespike.methods.spike import search
from eyespike.methods.spike.ocular import OcularSource

_EDGES = np.array([search.LOWEST, 3, 3.5, 4, 5, 7, np.inf])  # of the peaks' heights, in noise SDs
_DRAWS, _SPREAD = 10_000, 0.5  # of the prior; and the SD of the log of heights within one kind of saccade
# Priors, as a median and the SD of its log. People make one or two microsaccades a second while they fixate, and
# up to four saccades otherwise. The rest was tuned on simulated search and fixation.
_SMALL_RATE, _SMALL_HEIGHT = (0.55, 0.7), (0.14, 0.5)  # a second; of the median spike that was found
_TRACKED_SMALL_RATE, _TRACKED_SMALL_HEIGHT = (0.45, 0.9), (0.8, 0.3)  # if it sees none; at most, of its smallest
_MICROSACCADE = (0.5, 0.6)  # degrees
_RATE, _TRACKED_RATE, _HEIGHT = (1.0, 0.8), (0.005, 1.7), (0.6, 0.5)
_USUAL_RATE = 1.5
_MISFIT, _LOPSIDED = 0.2, 0.03  # of an excess, by which the model may be off; of the peaks, by which noise may be


@dataclass(frozen=True)
class Share:
    """A share from 0 to 1, and its 95% upper bound."""

    estimate: float
    high: float


def missed_share(
    source: OcularSource,
    score: np.ndarray,
    sfreq: float,
    good: np.ndarray,
    found: search.Candidates,
    tracked: np.ndarray,
    sizes: np.ndarray,
    seen: np.ndarray | None,
    times: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> Share:
    """The share of all spikes' summed height that is neither at the ``tracked`` times nor at ``times``.

    Parameters
    ----------
    tracked, sizes, seen
        A tracker's spikes (s), their saccades' sizes (°; NaN if unknown), and the (n, 2) spans in which it saw the eye.
    times, weights
        The spikes that are accounted for (s), and how far, from 0 to 1.
    """
    taken = np.zeros(len(found.times))
    for weight, *near in zip(weights, *np.searchsorted(found.times, [times - 0.012, times + 0.012]), strict=True):
        taken[slice(*near)] = weight
    step = max(int(sfreq // 100), 1)
    moments = np.flatnonzero(good[::step]) * step / sfreq
    free = epochs.distance_to(moments, tracked) > search.REFRACTORY
    watched = np.zeros(len(moments), bool) if seen is None else np.searchsorted(seen.ravel(), moments) % 2 == 1
    heights = np.geomspace(0.02, max(5 * source.size, 10), 40)
    shows = _peak_heights(source, score, sfreq, good, np.r_[tracked, found.times[found.likely]], heights)

    of_tracked = np.clip(epochs.values_at(score, tracked * sfreq), -4, heights[-1]) if len(tracked) else tracked
    small = _small_and_unseen(of_tracked, sizes, watched.sum() * step / sfreq, source.size)
    kinds = {True: [small, (_TRACKED_RATE, _HEIGHT)], False: [(_SMALL_RATE, _SMALL_HEIGHT), (_RATE, _HEIGHT)]}
    left = np.zeros(_DRAWS)
    for by_tracker, priors in kinds.items():
        duration = np.sum(free & (watched == by_tracker)) * step / sfreq
        counts = duration * sum(_draw(rate, (size[0] * source.size, size[1]), heights, rng) for rate, size in priors)
        these = found.unseen != by_tracker
        peaks = found.heights[these], found.probability[these], taken[these]
        left += _posterior(counts, heights, shows, *peaks, found.hidden, rng)
    from_signal = np.minimum(np.abs(found.heights), heights[-1]) @ (taken * found.probability)
    left += from_signal * found.hidden / max(1 - found.hidden, 0.2)
    # The EOG or a clear peak may have given spikes that are not among those found here.
    others = epochs.distance_to(times, np.r_[tracked, found.times[found.probability > 0.1]]) > search.REFRACTORY / 2
    whole = (
        of_tracked.sum()
        + from_signal
        + weights[others] @ epochs.values_at(score, times * sfreq)[others].clip(0, heights[-1])
    )
    shares = np.maximum(left, 0) / (np.maximum(left, 0) + max(whole, 1e-9))
    return Share(*map(float, np.quantile(shares, [0.5, 0.95])))


def _small_and_unseen(
    heights: np.ndarray, sizes: np.ndarray, duration: float, median: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Priors for the rate and height of what was too small for a tracker, from the saccades that it did find."""
    below, height = 0.5, _SMALL_HEIGHT
    if np.isfinite(sizes).sum() >= 50:
        limit, smallest = np.nanquantile(sizes, [0.02, 0.15]).clip(0.05)
        below = float(special.ndtr(np.log(limit / _MICROSACCADE[0]) / _MICROSACCADE[1]))
        few = sizes <= smallest
        # They are measured at their peaks, which noise raises from h to about √(h² + 1).
        least = np.sqrt(max(heights[few].mean(), 1) ** 2 - 1) + 1 / np.sqrt(few.sum())
        size = _MICROSACCADE[0] * np.exp(_MICROSACCADE[1] * special.ndtri(below / 2))
        share = min(_TRACKED_SMALL_HEIGHT[0], 1.25 * size / max(sizes[few].mean(), 0.05))
        height = share * least / median, _TRACKED_SMALL_HEIGHT[1]
    # A tracker that finds fewer saccades than people make has probably missed the rest, unless it sees tiny ones.
    lacking = (_USUAL_RATE - len(heights) / max(duration, 1)) * min(2 * below, 1)
    return (max(_TRACKED_SMALL_RATE[0] * max(below, 0.1), lacking), _TRACKED_SMALL_RATE[1]), height


def _peak_heights(
    source: OcularSource, score: np.ndarray, sfreq: float, good: np.ndarray, spikes: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """Heights × trials: the signed peak that a spike of each height makes in this recording's own background."""
    quiet = epochs.quiet_times(spikes, 0.08, sfreq, good, 600, spacing=0.04)
    if not len(quiet):
        return heights[:, None]
    kernel = waveform.finer(waveform.correlate(source.template, source.matched), sfreq)[0]
    score, rate = waveform.finer(score, sfreq)
    noise = epochs.cut(score, np.rint(quiet * rate).astype(int), np.arange(len(kernel)) - len(kernel) // 2)
    noise, peaks = np.vstack([noise, -noise]), []  # with both signs, noise alone has no excess at all
    for height in heights:
        both = noise + np.float32(height / kernel.max()) * kernel.astype(np.float32)
        peaks.append(both[np.arange(len(both)), np.abs(both).argmax(axis=1)])
    return np.array(peaks)


def _overlap(peaks: np.ndarray) -> np.ndarray:
    """How much of its spike a subtraction at each peak takes.

    Noise draws a peak of height h aside. That raises it by 1 / 2h, and lowers its overlap with the spike by as much.
    """
    return peaks - 1 / np.maximum(peaks, search.LOWEST)


def _draw(
    rate: tuple[float, float], height: tuple[float, float], heights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws × heights of spikes a second, from the priors of one kind of saccade."""
    rates, medians = (rng.normal(np.log(median), spread, (_DRAWS, 1)) for median, spread in (rate, height))
    return np.minimum(np.exp(rates), 4) * special.softmax(-(((np.log(heights) - medians) / _SPREAD) ** 2) / 2, axis=1)


def _posterior(
    counts: np.ndarray,
    heights: np.ndarray,
    shows: np.ndarray,
    peaks: np.ndarray,
    probability: np.ndarray,
    taken: np.ndarray,
    hidden: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws of the summed height that is left, from prior draws × heights of ``counts`` and the signed ``peaks``."""

    def binned(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.histogram(values, _EDGES, weights=weights)[0]

    right, wrong = binned(peaks), binned(-peaks)
    # Where there is no peak to tell by, the share taken is that of the heights below.
    gone = np.maximum.accumulate(
        binned(peaks, taken * (probability + 0.01)) / (binned(peaks, probability + 0.01) + 1e-9)
    )
    excess = np.array([binned(row) - binned(-row) for row in shows]) / shows.shape[1] * (1 - hidden)
    left = heights - np.array([binned(row, _overlap(row)) for row in shows]) @ gone / shows.shape[1]
    # Peaks that are taken need no model, and a single spread of heights would not fit them: it may fall short there.
    surplus = counts @ excess - (right - wrong)
    variance = (
        right + wrong + 1 + (_LOPSIDED * wrong) ** 2 + ((_MISFIT + gone**2 * (surplus < 0)) * (right - wrong)) ** 2
    )
    weights = special.softmax(-np.sum(surplus**2 / variance, axis=1) / 2)
    return rng.choice(counts @ np.where(heights > _EDGES[-2], heights * (1 - gone[-1]), left), len(counts), p=weights)
