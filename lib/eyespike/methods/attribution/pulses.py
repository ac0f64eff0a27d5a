"""Stimulation pulses. Their field can be as local as the brain's, so they are known by their timing.

Nothing in the body is both so sharp and so regular: they come at one latency in every trial, or at one interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from eyespike.methods.attribution.trials import t_of
from eyespike.methods.signal import epochs
from eyespike.methods.stats.robust import evenly, robust_sd
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

Window = tuple[float, float]
_HEIGHT = 3.0  # robust SDs of the second difference
_CREST = 3.5  # times the median size within ±20 ms: a pulse stands alone, a muscle's or a rhythm's peak does not
_INTERVALS = (0.018, 0.25)  # s; a shorter one may lie between the phases of one spike
_CHANCE = 1e-9  # of so many at one latency or interval; there are up to a million bins in all channels
_IN_TRIALS = 4.5  # the t by which a train must be stronger after the baseline
_SCREENED = 200  # trials
_SHAPE = (-0.004, 0.012)  # s
_MOST_SHAPES = 3
_CLEAR = 7.0  # SDs, so that half a pulse is beyond noise


@dataclass(frozen=True)
class Pulses:
    """``samples`` at which pulses come, the channels that ``show`` them, and what they add: patterns × shapes."""

    samples: np.ndarray
    show: np.ndarray
    patterns: np.ndarray
    shapes: np.ndarray

    def sources(self, n_samples: int, sfreq: float) -> np.ndarray:
        """Shapes × samples."""
        out, index = (
            np.zeros((len(self.shapes), n_samples), np.float32),
            self.samples[:, None] + epochs.lags(_SHAPE, sfreq),
        )
        for row, shape in zip(out, self.shapes, strict=True):
            np.add.at(row, index.clip(0, n_samples - 1), np.broadcast_to(shape, index.shape))
        return out


def _bends(cuts: np.ndarray) -> np.ndarray:
    """The second difference, which flattens the background's spectrum and more."""
    return np.diff(cuts, 2, prepend=cuts[:, :1], append=cuts[:, -1:])


def _crowded(counts: np.ndarray, width: int) -> np.ndarray:
    usual = np.maximum(ndimage.median_filter(counts, width), ndimage.uniform_filter1d(counts.astype(float), 4 * width))
    return stats.poisson.sf(counts - 1, 1.5 * usual + 0.3) < _CHANCE


def _regular(cuts: np.ndarray, sfreq: float, baseline: np.ndarray) -> np.ndarray:
    """A mask of the pulses in trials × samples of one channel. ``baseline`` is a mask of the samples."""
    size = np.abs(bends := _bends(cuts))
    height, around = _HEIGHT * 1.4826 * np.median(size[:, ::7]) + 1e-30, epochs.lags((-0.02, 0.02), sfreq)
    index = np.flatnonzero(size > height)
    index = index[size.flat[index] >= epochs.cut(size.ravel(), index, epochs.lags((-0.003, 0.003), sfreq)).max(axis=1)]
    index = index[size.flat[index] > _CREST * np.median(epochs.cut(size.ravel(), index, around), axis=1)]
    found, sharp = np.zeros(cuts.shape, bool), np.zeros(cuts.shape, bool)
    sharp.flat[index] = True
    counts = sharp.sum(axis=0)
    counts[[0, -1]] = 0
    locked = _crowded(counts, len(around))
    # A trigger and a pulse may fall either side of a sample's edge. Where most do not, no pulse is missed.
    exact = locked & (counts > 0.7 * ndimage.convolve1d(counts, np.ones(5, int)))
    found[:, exact] = True
    found[:, locked] |= sharp[:, locked]
    first, second = (np.concatenate(parts) for parts in zip(*((index[:-k], index[k:]) for k in (1, 2, 3)), strict=True))
    shortest, longest = (round(limit * sfreq) for limit in _INTERVALS)
    first, second = first[second - first < longest], second[second - first < longest]
    paired = _crowded(np.bincount(second - first, minlength=longest), len(around))[second - first]
    paired &= second - first >= shortest
    if paired.any() and not exact.any():
        # The mains makes a regular train too, but as much of it in the baseline.
        lag = np.bincount((second - first)[paired]).argmax()
        echo, before = bends[:, lag:] * bends[:, :-lag], baseline[:-lag]
        if t_of(echo[:, ~before].mean(axis=1) - echo[:, before].mean(axis=1)) > _IN_TRIALS:
            found.flat[np.r_[first[paired], second[paired]]] = True
    return found


def _completed(cuts: np.ndarray, found: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Find the pulses anew by their mean shape, if that stands well clear of the noise."""
    bends = _bends(cuts).ravel()
    shape = epochs.cut(bends, np.flatnonzero(found), lags).mean(axis=0)
    sizes = ndimage.correlate1d(bends, shape / (shape @ shape), origin=-lags[0] - len(lags) // 2)
    if robust_sd(sizes) > 1 / _CLEAR:
        return found
    return ((sizes > 0.5) & (sizes < 2) & (sizes == ndimage.maximum_filter1d(sizes, -2 * lags[0] + 1))).reshape(
        cuts.shape
    )


def find(data: Signals, sfreq: float, onsets: np.ndarray, window: Window, baseline: Window) -> Pulses:
    """Look for pulses within a window (s) of the trials' ``onsets``. There are usually none."""
    centres, offsets, lags = np.rint(onsets * sfreq).astype(int), epochs.lags(window, sfreq), epochs.lags(_SHAPE, sfreq)
    before = np.isin(offsets, epochs.lags(baseline, sfreq))
    some = centres[evenly(len(centres), _SCREENED)]

    def count(channel: int) -> float:
        cuts = epochs.cut(data[channel], some, offsets)
        if not (found := _regular(cuts, sfreq, before)).any():
            return 0.0
        bends = _bends(cuts)
        return float(np.abs(bends[found]).sum() / robust_sd(bends.ravel()))

    scores = np.array(parallel(count, range(data.shape[0]), "Pulses"))
    if not scores.any():
        return Pulses(np.zeros(0, int), scores > 0, np.zeros((len(scores), 0)), np.zeros((0, len(lags))))
    cuts = epochs.cut(data[scores.argmax()], centres, offsets)
    samples = np.unique((centres[:, None] + offsets)[_completed(cuts, _regular(cuts, sfreq, before), lags)])
    means = np.array([epochs.cut(data[channel], samples, lags).mean(axis=0) for channel in range(len(scores))])
    means -= np.linspace(means[:, 0], means[:, -1], len(lags)).T
    patterns, sizes, shapes = (part for part in np.linalg.svd(means, full_matrices=False))
    return Pulses(samples, scores > 0, (patterns * sizes)[:, :_MOST_SHAPES], shapes[:_MOST_SHAPES])
