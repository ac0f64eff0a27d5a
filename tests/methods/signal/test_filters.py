"""Filters and epochs, against closed forms and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal

from eyespike.errors import Unavailable
from eyespike.methods.signal import band_power, epochs, filters, long_fft


@given(st.integers(2, 400), st.floats(0, 1))
def test_the_split_fft_is_scipys_in_both_directions(short, share):
    length, rng = long_fft.PHASES * short, np.random.default_rng(short)
    samples = rng.normal(size=length).astype(np.float32)
    spectrum, n_bins = fft.rfft(samples.astype(float)), 1 + int(share * (length // 2 - 1))
    for kept in (n_bins, len(spectrum)):
        np.testing.assert_allclose(long_fft.rfft(samples, kept), spectrum[:kept], atol=1e-5 * np.sqrt(length))
    gain = np.r_[0, rng.random(n_bins - 1)].astype(np.float32)
    ours = long_fft.irfft(spectrum[:n_bins].astype(np.complex64), gain, length)
    np.testing.assert_allclose(ours, fft.irfft(spectrum[:n_bins] * gain, length), atol=1e-5)


def test_band_filter_is_a_forward_backward_butterworth():
    x = np.random.default_rng(0).normal(size=40_000).cumsum().astype(np.float32) + 5000
    theirs = x.astype(float)
    for corner, kind in ((20, "highpass"), (200, "lowpass")):
        theirs = signal.sosfiltfilt(signal.butter(4, corner, kind, fs=10_000, output="sos"), theirs)
    ours = filters.BandFilter(len(x), 10_000, (20, 200))(x)
    assert np.abs(ours - theirs)[5000:-5000].max() < 0.005 * theirs.std()


def test_mains_and_marked_artifacts_do_not_ring_into_the_rest():
    time = np.arange(30_000) / 1000
    x = 50 * np.sin(2 * np.pi * 50.02 * time) + 10 * np.sin(2 * np.pi * 150.06 * time)
    assert np.abs(filters.BandFilter(len(x), 1000, (20, 200), 50)(x)[5000:-5000]).max() < 0.05
    assert filters.guess_line_frequency((x + np.random.default_rng(0).normal(size=len(x)))[None], 1000) == 50
    step = np.where(time > 15, 1e4, 0) + np.where(np.abs(time - 15) < 0.02, 3e4, 0)
    assert np.abs(filters.BandFilter(len(x), 1000, (20, 200), 50, np.array([[14_950, 15_050]]))(step)).max() < 0.01


def test_bands_are_narrowed_or_refused():
    assert filters.usable_band((20, 200), 250, 125) == (20, 112)
    assert filters.usable_band((20, 200), 2000, 100) == (20, 100)
    with pytest.raises(Unavailable, match="70–100 Hz"):
        filters.usable_band((70, 100), 128, 64)


def test_band_power_of_a_sinusoid():
    meter = band_power.BandPower(20_345, 2034.5, (70, 100), 0.05, 60, None)
    power = meter(meter.transform.forward(4 * np.sin(2 * np.pi * 85 * np.arange(20_345) / 2034.5)))
    np.testing.assert_allclose(power[100:-100], 10 * np.log10(8), atol=0.01)


@given(st.floats(100, 900), st.floats(0.01, 0.2))
def test_cutting_and_pasting_between_samples(position, frequency):
    offsets = np.arange(-40, 41)

    def wave(t):
        return np.exp(-((t / 8) ** 2) / 2) * np.cos(2 * np.pi * frequency * t)

    pasted = np.zeros(1000)
    epochs.paste(wave(offsets)[None], np.array([position]), offsets, pasted)
    np.testing.assert_allclose(pasted, wave(np.arange(1000) - position), atol=0.012)
    cut = epochs.Cutter(np.array([position]), offsets)(wave(np.arange(1000) - position))
    np.testing.assert_allclose(cut[0], wave(offsets), atol=0.012)


@given(st.lists(st.floats(-20, 520), min_size=1, max_size=30))
def test_the_mean_of_cuts_needs_no_cuts(positions):
    cutter, samples = epochs.Cutter(np.array(positions), np.arange(-9, 15)), np.random.default_rng(0).normal(size=500)
    np.testing.assert_allclose(cutter.mean(samples), cutter(samples).mean(axis=0), atol=1e-5)


@given(st.lists(st.booleans(), min_size=5, max_size=40), st.integers(-3, 45), st.integers(0, 6))
def test_an_event_fits_when_all_its_samples_are_good(good, time, length):
    expected = time >= 0 and time + length < len(good) and all(good[time : time + length + 1])
    assert epochs.fits(np.array([time]), (0, length), 1.0, np.array(good))[0] == expected
