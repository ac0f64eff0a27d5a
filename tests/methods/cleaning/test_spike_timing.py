"""Placing faint spikes, against their true times."""

import numpy as np
import pandas as pd
import pytest

from eyespike.methods.cleaning.spike_model import Estimates, SpikeFit
from eyespike.methods.cleaning.spike_shapes import time_axes
from eyespike.methods.cleaning.spike_timing import spike_times
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.spike.ocular import OcularSource
from eyespike.simulate import spike

SFREQ, N = 1000, 400_000
OFFSETS = epochs.lags((-0.04, 0.04), SFREQ)


def detector(rng):
    """Falling background, the spike as the band-pass leaves it, and the background's covariance."""
    bandpass, alone = BandFilter(N, SFREQ, (20, 200)), np.zeros(N)
    alone[N // 2 + OFFSETS] = spike.waveform(OFFSETS / SFREQ)
    noise = bandpass(rng.normal(size=N).cumsum())
    covariance = waveform.noise_covariance(epochs.cut(noise, np.arange(1000, N - 1000, 81), OFFSETS))
    return noise, bandpass(alone)[N // 2 + OFFSETS], covariance


def test_the_matched_filter_is_near_the_best_that_the_spectra_allow():
    _, template, covariance = detector(np.random.default_rng(0))
    weights = waveform.matched_filter(template, covariance)
    # A random walk is whitened by taking differences, and the band-pass adds nothing to know.
    best = np.linalg.norm(np.diff(spike.waveform(OFFSETS / SFREQ)))
    assert weights @ template / np.sqrt(weights @ covariance @ weights) == pytest.approx(best, rel=0.04)


def planted(small_height, late=0.0):
    """A signal with spikes at large and small saccades, its source, the saccades, and the spikes' true times."""
    rng = np.random.default_rng(1)
    signal, template, covariance = detector(rng)
    matched = waveform.matched_filter(template, covariance)
    matched /= np.sqrt(matched @ covariance @ matched)
    times = np.arange(1, N / SFREQ - 1, 0.33)
    small = rng.random(len(times)) < 0.5
    heights = np.where(small, small_height, 6) / (matched @ template)
    epochs.paste(np.outer(heights, template), times * SFREQ, OFFSETS, signal)
    onsets = times + late * small + rng.normal(0, 0.002, len(times))
    saccades = pd.DataFrame({"onset": onsets, "amplitude": np.where(small, 0.7, 8), "direction": 0.0})
    source = OcularSource(np.ones(1), np.ones(1), template, matched, 0.0, 0.002, 6.0, np.eye(1))
    return waveform.correlate(signal, matched), source, saccades, times, small


@pytest.mark.parametrize("late", [0.0, 0.005, -0.005])
def test_a_tracker_that_times_small_saccades_differently_is_allowed_for(late):
    score, source, saccades, times, small = planted(1.2, late)
    errors = spike_times(source, score, SFREQ, saccades).time.to_numpy() - times
    assert abs(np.median(errors[small])) < 0.0006
    assert np.median(np.abs(errors[small])) < 0.0015
    assert np.median(np.abs(errors[~small])) < 0.0004


def test_pops_beside_some_saccades_do_not_loosen_the_timing_of_the_others():
    score, source, saccades, times, small = planted(0.6)
    popped = np.arange(len(times)) % 15 == 0
    lags = np.random.default_rng(2).integers(-45, 45, popped.sum())
    score[np.rint(times[popped] * SFREQ).astype(int) + lags] += 20
    errors = spike_times(source, score, SFREQ, saccades).time.to_numpy() - times
    assert np.mean(np.abs(errors[small & ~popped]) > 0.015) < 0.01


def test_sharpening_undoes_the_blur_that_timing_errors_give_the_mean():
    height, rng, n = 4.0, np.random.default_rng(3), 4000
    shape = spike.waveform(OFFSETS / SFREQ)
    _, shapes = time_axes(shape, np.eye(len(shape)), rng.normal(size=(5000, len(shape))))
    # In white noise, no estimate of a spike's time is better than this (Cramér and Rao).
    error = np.linalg.norm(shape) / np.linalg.norm(np.gradient(shape)) / height
    centres = 100 * np.arange(1, n + 1)
    times, sizes = (centres + rng.normal(0, error, n)) / SFREQ, np.tile([[[height, 0, 0]]], (n, 1, 1))
    model = SpikeFit(None, np.ones((1, 1)), None, np.empty((len(shape), 3)), shapes, *[None] * 8)
    as_placed = np.zeros(centres[-1] + 100)
    epochs.paste(np.outer(sizes[:, 0, 0], shapes[0]), times * SFREQ, OFFSETS, as_placed)
    plain, sharpened = (
        np.ptp(epochs.cut(course, centres, OFFSETS).mean(axis=0) - height * shapes[0])
        for course in (as_placed, model.courses(Estimates(times, sizes, None, None), SFREQ, len(as_placed))[0])
    )
    assert plain > 0.02 * height * np.ptp(shapes[0])
    assert sharpened < plain / 3
