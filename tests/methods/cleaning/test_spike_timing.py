"""Placing faint spikes, against their true times."""

import numpy as np
import pandas as pd
import pytest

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


@pytest.mark.parametrize("late", [0.0, 0.005, -0.005])
def test_a_tracker_that_times_small_saccades_differently_is_allowed_for(late):
    rng = np.random.default_rng(1)
    signal, template, covariance = detector(rng)
    matched = waveform.matched_filter(template, covariance)
    matched /= np.sqrt(matched @ covariance @ matched)
    times = np.arange(1, N / SFREQ - 1, 0.33)
    small = rng.random(len(times)) < 0.5
    epochs.paste(np.outer(np.where(small, 1.2, 6) / (matched @ template), template), times * SFREQ, OFFSETS, signal)
    onsets = times + late * small + rng.normal(0, 0.002, len(times))
    saccades = pd.DataFrame({"onset": onsets, "amplitude": np.where(small, 0.7, 8), "direction": 0.0})
    source = OcularSource(np.ones(1), np.ones(1), template, matched, 0.0, 0.002, 6.0, np.eye(1))
    errors = spike_times(source, waveform.correlate(signal, matched), SFREQ, saccades).time.to_numpy() - times
    assert abs(np.median(errors[small])) < 0.0006
    assert np.median(np.abs(errors[small])) < 0.0015
    assert np.median(np.abs(errors[~small])) < 0.0004
