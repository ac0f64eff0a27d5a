"""Placing each tracked saccade's spike, also where it is too faint to be placed by its own waveform.

A tracker times small saccades worse than large ones, and earlier or later. All the spikes of one size of saccade
together show by how much, and that is then the prior for each.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import ndimage, special

from eyespike.methods.cleaning.spike_prior import expected_heights
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.spike.ocular import OcularSource

_REACH, _HALF_CYCLE = 0.05, 0.006  # s
_GROSS = 4.0  # noise SDs beyond twice the expected height: an artifact's peak
_UNNOTICED = 3  # artifacts that draw a spike aside for each that is gross
_GROUP, _MOST_GROUPS, _TURNS = 150, 8, 4
# The priors that are tried: Student's, with a shift and a scale (s) and degrees of freedom.
_SHIFTS, _SCALES, _DOFS = np.array(
    list(product(np.linspace(-0.01, 0.01, 21), np.geomspace(0.001, 0.016, 9), (3, 10)))
).T


def spike_times(source: OcularSource, score: np.ndarray, sfreq: float, saccades: pd.DataFrame) -> pd.DataFrame:
    """The ``time`` (s) of each saccade's spike, an ``other`` time a cycle away, and the ``odds`` that it is then."""
    onsets, sizes = saccades.onset.to_numpy(), saccades.amplitude.to_numpy(float)
    times = source.locate(score, sfreq, onsets)
    measured = epochs.values_at(score, times * sfreq)
    seen, moments = waveform.around(score, sfreq, onsets + source.lag, _REACH)
    lags = np.mean(moments - onsets[:, None], axis=0) - source.lag
    for _ in range(_TURNS):
        if (heights := expected_heights(measured, saccades)) is None:
            return pd.DataFrame({"time": times, "other": times, "odds": 0.0}, saccades.index)
        # The log-likelihood of a spike at each moment, whose height is Gaussian about the expected one.
        variance = 0.1 + (0.4 * heights[:, None]) ** 2
        belief = (variance * np.maximum(seen, 0) ** 2 + 2 * heights[:, None] * seen) / (2 + 2 * variance)
        gross = np.abs(seen).max(axis=1) > 2 * heights + _GROSS
        disturbed = _UNNOTICED * float(gross.mean())
        for group in np.array_split(np.argsort(sizes), np.clip(len(sizes) // _GROUP, 1, _MOST_GROUPS)):
            belief[group] += np.log(_prior(special.softmax(belief[group], axis=1), lags, source.jitter, disturbed))
        # Over all the times that a spike may have. At the likeliest alone, noise would pass for height.
        measured = np.where(gross, heights, np.sum(special.softmax(belief, axis=1) * seen, axis=1))
    # The best time is that at which a subtraction is expected to overlap the spike most.
    chances, (template, _) = special.softmax(belief, axis=1), waveform.finer(source.template, sfreq)
    overlap = ndimage.correlate1d(chances, np.correlate(template, template, "full"), mode="constant")
    # A clear spike is timed more finely than the chances are sampled.
    times = waveform.likeliest(np.where(chances.max(axis=1, keepdims=True) > 0.5, belief, overlap), moments)
    away = np.abs(moments - times[:, None])
    beside = (away >= _HALF_CYCLE) & (away < 3 * _HALF_CYCLE)
    other = waveform.likeliest(chances * beside, moments)
    odds = np.sum(chances, axis=1, where=beside & (np.abs(moments - other[:, None]) < _HALF_CYCLE))
    odds /= np.sum(chances, axis=1, where=away < _HALF_CYCLE).clip(0.1)
    return pd.DataFrame({"time": times, "other": other, "odds": odds}, saccades.index)


def _prior(likelihoods: np.ndarray, lags: np.ndarray, jitter: float, disturbed: float) -> np.ndarray:
    """The distribution over ``lags`` that events × lags speak for: the priors, weighted by how well they fit."""
    priors = special.softmax(-(_DOFS + 1) / 2 * np.log1p(((lags[:, None] - _SHIFTS) / _SCALES) ** 2 / _DOFS), axis=0)
    beforehand = -((_SHIFTS / max(jitter, 0.003)) ** 2 + (np.log(_SCALES / jitter) / 0.5) ** 2) / 2
    # A pop or a discharge peaks at any lag. Unless that is allowed for, a few of them widen the prior for all.
    fits = np.log(likelihoods @ priors + disturbed / len(lags)).sum(axis=0)
    return priors @ special.softmax(fits + beforehand)
