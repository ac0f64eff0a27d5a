"""Finding spikes in the signal itself, once the ocular source is known."""

import numpy as np
from scipy import linalg

from eyespike.methods.signal import epochs, waveform
from eyespike.methods.spike.ocular import OcularSource
from eyespike.methods.stats.robust import robust_sd
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

# Tuned on simulated subjects with discharges, and on the real sEEG with spikes added.
_CANDIDATE, _CLEAR = 3.0, 5.0  # noise SDs: a peak that is looked at, and one that needs no count of wrong ones
_LEAST_SIZE = 0.2  # of the median spike
_REST, _WORST_REST, _MISFIT = 2.2, 12.0, 0.12  # power left by a spike: in backgrounds, on any channel, and of its own


def find_spikes(
    source: OcularSource,
    band: Signals,
    score: np.ndarray,
    sfreq: float,
    good: np.ndarray,
    known: np.ndarray,
    false_share: float = 0.03,
) -> waveform.Peaks:
    """Spikes in the signal itself, other than the ``known`` ones.

    Peaks of the wrong polarity count how often noise reaches a height, and the threshold is the lowest at
    which they are under ``false_share`` of what is found.
    """
    found, wrong = (waveform.peaks(sign * score, sfreq, good, _CANDIDATE) for sign in (1, -1))
    # A biphasic spike has side lobes of the wrong polarity, and a wrong-way transient has right ones.
    nearby = epochs.cut(score, np.rint(wrong.times * sfreq).astype(int), epochs.lags((-0.03, 0.03), sfreq))
    lobe = nearby.max(axis=1, initial=0) > wrong.heights
    nearby = epochs.cut(-score, np.rint(found.times * sfreq).astype(int), epochs.lags((-0.03, 0.03), sfreq))
    keep, count = (
        waveform.stands_alone(score, sfreq, peaks) & (epochs.distance_to(peaks.times, known) > 0.03)
        for peaks in (found, wrong)
    )
    keep &= nearby.max(axis=1, initial=0) < found.heights
    count &= ~lobe
    plausible = _fits_pattern(source, band, sfreq, np.r_[found.times[keep], wrong.times[count]])
    keep[np.flatnonzero(keep)], count[np.flatnonzero(count)] = np.split(plausible, [keep.sum()])
    heights, noise = np.sort(found.heights[keep]), np.sort(wrong.heights[count])
    false = len(noise) - np.searchsorted(noise, heights) + 0.5
    passing = heights[false <= false_share * (len(heights) - np.arange(len(heights)))]
    keep &= found.heights >= passing.min(initial=max(_CLEAR, noise.max(initial=0) + 0.3))
    # Where the spike is very clear, real background has rare peaks that no count of wrong ones foresees.
    keep &= found.heights >= _LEAST_SIZE * source.size
    return waveform.Peaks(found.times[keep], found.heights[keep])


def _fits_pattern(source: OcularSource, band: Signals, sfreq: float, times: np.ndarray) -> np.ndarray:
    """Which peaks leave ordinary background once the spike is taken out.

    A discharge can leak through the filter as a spike, but leaves a great deal on some channels.
    """
    offsets = np.arange(len(source.matched)) - len(source.matched) // 2
    cutter = epochs.Cutter(times * sfreq, offsets)
    shapes = linalg.orth(np.column_stack([source.template, np.gradient(source.template)])).astype(np.float32)
    left, weights = np.zeros((2, band.shape[0], len(times))), np.zeros(band.shape[0])

    def one(channel: int) -> None:
        samples = band[channel]
        cuts, usual = cutter(samples), robust_sd(samples[:: len(samples) // 20_000 + 1]) ** 2 * len(offsets)
        explained = np.sum((cuts @ shapes) ** 2, axis=1)
        left[:, channel] = (np.sum(cuts**2, axis=1) - explained) / usual, explained / usual
        weights[channel] = source.filter[channel] ** 2 * usual

    parallel(one, range(band.shape[0]), "Checking peaks")
    rest, spike = weights @ left / weights.sum()
    return (rest < _REST + _MISFIT * spike) & (left[0].max(axis=0) < _WORST_REST + _MISFIT * left[1].max(axis=0))
