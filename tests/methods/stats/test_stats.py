"""Statistics, against SciPy and MNE."""

import numpy as np
import pytest
from scipy import ndimage, stats

from eyespike.methods.stats.robust import whitening
from eyespike.methods.stats.significance import fdr, mean_test, peak_p, trimmed_p


def test_t_test_and_fdr_agree_with_scipy_and_mne():
    from mne.stats import fdr_correction

    values = np.random.default_rng(0).normal(0.2, 1, (30, 50))
    p = mean_test(values)[2]
    np.testing.assert_allclose(p, stats.ttest_1samp(values, 0).pvalue)
    np.testing.assert_allclose(fdr(np.r_[p, np.nan])[:-1], fdr_correction(p)[1])


def curve_p(rows):
    n = len(rows)
    return peak_p(rows.mean(axis=0), (rows - rows.mean(axis=0)) / np.sqrt(n * (n - 1)), n - 1)


def test_the_peak_of_one_point_is_a_t_test_and_has_no_floor():
    values = np.random.default_rng(0).normal(3, 1, (30, 1))
    assert curve_p(values) == pytest.approx(stats.ttest_1samp(values[:, 0], 0).pvalue, rel=1e-9, abs=0)
    assert curve_p(values) < 1e-15
    assert curve_p(np.zeros((30, 5))) == 1


@pytest.mark.parametrize("n", [8, 40])
def test_the_peak_of_a_curve_holds_its_rate(n):
    noise = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=(2000, n, 60)), 3)
    p = np.array([curve_p(rows) for rows in noise])
    assert 0.03 < np.mean(p < 0.05) < 0.062
    assert np.mean(p < 0.01) < 0.015


def test_the_trimmed_test_is_scipys_with_fewer_degrees_of_freedom():
    values = np.random.default_rng(0).normal(0.4, 1, 200)
    t = stats.trim_mean(values, 0.2) / stats.mstats.trimmed_stde(values, (0.2, 0.2))
    assert stats.t.isf(trimmed_p(values) / 2, 119 * 0.6**0.5) == pytest.approx(t, rel=0.01)
    assert trimmed_p(np.r_[values[:19] + 1, -1000]) < 0.001


@pytest.mark.parametrize(("n", "correlation"), [(4, 0), (7, 0), (20, 0), (12, 0.3)])
def test_the_trimmed_test_holds_its_rate(n, correlation):
    rng = np.random.default_rng(0)
    values = np.sqrt(1 - correlation) * rng.normal(size=(4000, n)) + np.sqrt(correlation) * rng.normal(size=(4000, 1))
    assert 0.003 < np.mean([trimmed_p(row, correlation) < 0.01 for row in values]) < 0.013


@pytest.mark.parametrize("rounding", [0, 0.1])
def test_whitening_respects_rank_and_ignores_units(rounding):
    rng = np.random.default_rng(0)
    data = 10 * rng.normal(size=(12, 30)) @ rng.normal(size=(30, 5000)) / 5
    data -= data.mean(axis=0)
    data = (np.round(data / rounding) * rounding if rounding else data) * np.logspace(-13, 2, 12)[:, None]
    whitener, colouring = whitening(np.cov(data))
    np.testing.assert_allclose(np.cov(whitener @ data), np.eye(11), atol=1e-6)
    np.testing.assert_allclose(whitener @ colouring, np.eye(11), atol=1e-9)
