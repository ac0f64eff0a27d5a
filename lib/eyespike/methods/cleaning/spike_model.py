"""Estimating each saccade's own spike, so that only it is subtracted. docs/cleaning.md explains it.

Around each spike the band-passed data are whitened in time and across channels. In time, three dimensions
hold the spike (its waveform, a shift and a change of width); the rest show what else is locked to saccades.
Across channels, the ocular directions are those with excess power in the first three and little in the rest.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eyespike.methods.cleaning.spike_directions import (
    brain_directions,
    brain_loadings,
    ocular_directions,
    ordinary,
    second_moment,
)
from eyespike.methods.cleaning.spike_prior import SpikePrior, expected_heights, learn_prior
from eyespike.methods.cleaning.spike_shapes import N_SHAPES, passband_matrix, time_axes, unfiltered_shape
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import Band
from eyespike.methods.spike import ocular
from eyespike.methods.spike.search import find_spikes
from eyespike.methods.stats.robust import evenly, whitening
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel


@dataclass(frozen=True)
class SpikeModel:
    """What was learnt of one subject's spike.

    Attributes
    ----------
    filters, patterns
        Components × channels, and channels × components.
    readers, shapes
        Offsets × 3 weights that measure each shape in band-passed data, and 3 × offsets unfiltered shapes.
    prior
        What the spike is likely to be, over components × shapes.
    """

    source: ocular.OcularSource
    filters: np.ndarray
    patterns: np.ndarray
    readers: np.ndarray
    shapes: np.ndarray
    prior: SpikePrior

    def sources(self, band: Signals, sfreq: float, spikes: pd.DataFrame) -> np.ndarray:
        """Components × samples, zero outside the `locate_spikes`; ``patterns`` times this is what to subtract."""
        offsets = np.arange(len(self.readers)) - len(self.readers) // 2
        positions = spikes.time.to_numpy() * sfreq
        courses, cutter = epochs.project(self.filters, band), epochs.Cutter(positions, offsets)
        measured = np.stack([cutter(course) @ self.readers for course in courses], axis=1)
        estimate = self.prior.estimate(measured, spikes)
        courses[:] = 0
        for component, course in enumerate(courses):
            epochs.paste(estimate[:, component] @ self.shapes, positions, offsets, course)
        return courses


def locate_spikes(
    source: ocular.OcularSource,
    band: Signals,
    sfreq: float,
    saccades: pd.DataFrame,
    good: np.ndarray,
    find_missed: bool = True,
) -> pd.DataFrame:
    """The ``time`` of each saccade's spike, with its ``amplitude`` and ``direction``; then those ``missed``."""
    score, onsets = source.score(band), saccades.onset.to_numpy()
    times = source.locate(score, sfreq, onsets)
    for _ in range(2):  # a small saccade's spike is too faint to be placed by the noise around it
        heights = expected_heights(epochs.values_at(score, times * sfreq), saccades)
        times = source.locate(score, sfreq, onsets, heights=heights)
    spikes = saccades[["amplitude", "direction"]].assign(time=times, missed=False).sort_values("time")
    times = spikes.time.to_numpy()
    distinct = np.diff(times, prepend=-np.inf) > 0.02  # two onsets may find the same spike
    spikes = spikes[distinct & epochs.fits(times, (-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq, good)]
    if find_missed:
        missed = find_spikes(source, band, score, sfreq, good, times, false_share=0.01).times
        if len(missed) > 2:  # one or two on their own are more likely something else
            spikes = pd.concat([spikes, pd.DataFrame({"time": missed, "missed": True})])
    return spikes.reset_index(drop=True)


def fit(
    raw: Signals,
    band: Signals,
    sfreq: float,
    passband: Band,
    line: float | None,
    source: ocular.OcularSource,
    spikes: pd.DataFrame,
    good: np.ndarray,
    max_components: int = 6,
) -> SpikeModel:
    """Learn the spike's shapes, directions and variability from a recording and its `locate_spikes`."""
    quiet = epochs.quiet_times(spikes.time.to_numpy(), 0.07, sfreq, good, 3000, spacing=0.04)
    spikes = spikes.iloc[evenly(len(spikes), 4000)]
    times = spikes.time.to_numpy()
    offsets = epochs.lags((-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq)
    quiet_samples = np.rint(quiet * sfreq).astype(int)

    shape = unfiltered_shape(raw, sfreq, passband[0], line, source, times, quiet)
    background = epochs.cut(epochs.project(source.filter, band)[0], quiet_samples, offsets)
    in_time, shapes = time_axes(shape, passband_matrix(offsets, sfreq, passband, line), background)

    cutter = epochs.Cutter(times * sfreq, offsets)
    at_spikes = np.empty((band.shape[0], len(times), in_time.shape[1]), np.float32)
    at_rest = np.empty((band.shape[0], len(quiet), in_time.shape[1]), np.float32)

    def one(channel: int) -> None:
        samples = band[channel]
        at_spikes[channel] = cutter(samples) @ in_time
        at_rest[channel] = epochs.cut(samples, quiet_samples, offsets) @ in_time

    parallel(one, range(band.shape[0]), "Spike model")
    whitener, colouring = whitening(second_moment(at_rest[:, ordinary(at_rest)]))
    at_spikes, at_rest = (np.tensordot(whitener.astype(np.float32), x, 1) for x in (at_spikes, at_rest))
    kept = ordinary(at_spikes)
    at_spikes, spikes, at_rest = at_spikes[:, kept], spikes[kept], at_rest[:, ordinary(at_rest)]

    brain = brain_directions(at_spikes, at_rest, whitener @ source.pattern)
    directions = ocular_directions(at_spikes, at_rest, brain, max_components)
    measured, noise = (np.einsum("cm,cek->emk", directions, x[..., :N_SHAPES]) for x in (at_spikes, at_rest))
    prior = learn_prior(measured, noise, spikes)
    loadings = directions + brain_loadings(brain, at_spikes, prior.estimate(measured, spikes))
    filters, readers = directions.T @ whitener, in_time[:, :N_SHAPES]
    return SpikeModel(source, filters, colouring @ loadings, readers, shapes, prior)
