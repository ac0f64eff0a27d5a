"""Tapered spectra against SciPy's and MNE's."""

import numpy as np
import pytest
from mne.time_frequency import psd_array_multitaper
from scipy import signal

from eyespike.methods.signal.tapers import coefficients, tapered_waves

SFREQ = 2034.5


@pytest.mark.parametrize("n_samples", [406, 407])
@pytest.mark.parametrize("demean", [False, True])
def test_one_taper_gives_scipys_periodogram(n_samples, demean):
    windows = np.random.default_rng(0).normal(5, 1, (2, 3, n_samples))
    hertz, expected = signal.periodogram(windows, SFREQ, "hann", detrend=demean and "constant")
    waves = tapered_waves(signal.get_window("hann", n_samples), hertz[1:-1], SFREQ, demean)
    np.testing.assert_allclose(np.abs(coefficients(windows, waves)) ** 2, expected[..., 1:-1], rtol=1e-8)


def test_weighted_slepian_tapers_give_mnes_multitaper_density():
    windows = np.random.default_rng(0).normal(5, 1, (3, 400))
    expected, hertz = psd_array_multitaper(windows, SFREQ, 5, 500, 6 * SFREQ / 400, normalization="full", verbose=False)
    tapers, weights = signal.windows.dpss(400, 3, 5, sym=False, norm=2, return_ratios=True)
    waves = tapered_waves(tapers * np.sqrt(weights)[:, None], hertz, SFREQ, demean=True)
    found = coefficients(windows.astype(np.float32), waves)
    assert found.dtype == np.complex64
    np.testing.assert_allclose(np.sum(np.abs(found) ** 2, axis=-1), expected, rtol=2e-3)


def test_phase_is_that_at_the_middle_sample():
    window = np.cos(2 * np.pi * 33.3 * np.arange(-1000, 1001) / SFREQ + 0.7)
    waves = tapered_waves(signal.windows.hann(2001), np.array([33.3]), SFREQ)
    assert np.angle(coefficients(window, waves)) == pytest.approx(0.7, abs=1e-4)
