"""Rates and means over time, and their test."""

import numpy as np
import pytest
from scipy import stats

from eyespike.methods.stats import ratios


def test_with_unit_denominators_it_is_the_mean_and_its_error():
    values = np.random.default_rng(0).normal(size=(30, 4))
    np.testing.assert_allclose(ratios.ratio(values, np.ones((30, 4))), [values.mean(axis=0), stats.sem(values)])


def test_a_difference_in_rate_is_none_in_size():
    rng, busy = np.random.default_rng(0), np.arange(80) % 2
    counts = rng.poisson(0.3 + 1.5 * busy[:, None] * np.isin(np.arange(6), [2, 3])).astype(float)
    sizes, ones = rng.gamma(4 * counts + 1e-9), np.ones(counts.shape)
    found = ratios.clearest_windows(np.array([counts, sizes, ones]), np.array([ones, counts, ones]), busy, rng)
    assert found.iloc[0].tolist() == pytest.approx([2, 4, 0.0002])
    assert found.p[1] > 0.05
    assert found.p[2] == 1


def test_the_error_rate_holds_for_rare_events_and_unequal_groups():
    rng, few = np.random.default_rng(1), (np.arange(40) < 10).astype(float)
    least = [
        ratios.clearest_windows(rng.poisson([[[0.03]], [[1]]], (2, 40, 3)), np.ones((2, 40, 3)), few, rng).p.min()
        for _ in range(150)
    ]
    assert 0.02 < np.mean(np.array(least) <= 0.1) < 0.16
