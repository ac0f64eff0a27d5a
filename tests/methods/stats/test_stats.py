"""Statistics, against SciPy and MNE."""

import numpy as np
import pytest
from scipy import stats

from eyespike.methods.stats.robust import whitening
from eyespike.methods.stats.significance import fdr, mean_test


def test_t_test_and_fdr_agree_with_scipy_and_mne():
    from mne.stats import fdr_correction

    values = np.random.default_rng(0).normal(0.2, 1, (30, 50))
    p = mean_test(values)[2]
    np.testing.assert_allclose(p, stats.ttest_1samp(values, 0).pvalue)
    np.testing.assert_allclose(fdr(np.r_[p, np.nan])[:-1], fdr_correction(p)[1])


@pytest.mark.parametrize("rounding", [0, 0.1])
def test_whitening_respects_rank_and_ignores_units(rounding):
    rng = np.random.default_rng(0)
    data = 10 * rng.normal(size=(12, 30)) @ rng.normal(size=(30, 5000)) / 5
    data -= data.mean(axis=0)
    data = (np.round(data / rounding) * rounding if rounding else data) * np.logspace(-13, 2, 12)[:, None]
    whitener, colouring = whitening(np.cov(data))
    np.testing.assert_allclose(np.cov(whitener @ data), np.eye(11), atol=1e-6)
    np.testing.assert_allclose(whitener @ colouring, np.eye(11), atol=1e-9)
