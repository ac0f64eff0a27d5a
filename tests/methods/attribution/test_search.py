"""Questions on trials, and the test over channels and windows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from eyespike.methods.attribution import design
from eyespike.methods.attribution.design import ask
from eyespike.methods.attribution.effect import mean_and_error
from eyespike.methods.attribution.search import calibrate, pointwise


def noise(rng, n_trials):
    """Channels × trials × bins of log power, smooth in time and partly shared."""
    values = np.log(rng.gamma(1.5, size=(6, n_trials, 12)))
    values = ndimage.uniform_filter1d(values + 0.5 * values[0], 2)
    return values - values[..., :4].mean(axis=-1, keepdims=True)


@given(st.integers(0, 99), st.integers(12, 100))
def test_the_mean_is_students_test(seed, n):
    values, question = np.random.default_rng(seed).normal(0.3, size=n), ask(n)
    assert np.divide(*mean_and_error(question.pool @ values)) == pytest.approx(stats.ttest_1samp(values, 0).statistic)
    assert question.dof == pytest.approx(n - 1)


@given(st.integers(0, 99), st.integers(10, 50), st.integers(10, 50))
def test_a_difference_is_welchs_test(seed, n_first, n_second):
    rng = np.random.default_rng(seed)
    first = rng.permutation(n_first + n_second) < n_first
    values, question = rng.normal(first, 1 + 2 * first), ask(len(first), terms=first)
    welch = stats.ttest_ind(values[first], values[~first], equal_var=False).statistic
    assert np.divide(*mean_and_error(question.pool @ values)) == pytest.approx(welch, rel=1e-6)
    assert min(n_first, n_second) - 1 <= question.dof <= len(first) - 2 + 1e-6


@given(st.integers(0, 99), st.integers(20, 300), st.booleans())
def test_a_slope_is_the_change_over_two_sds(seed, n, overlapping):
    x, y = np.random.default_rng(seed).lognormal(size=(2, n))
    effect = np.mean(ask(n, overlapping, design.term(x)).pool @ y)
    assert effect == pytest.approx(2 * x.std() * stats.linregress(x, y).slope)


@pytest.mark.parametrize(
    ("n", "terms"),
    [(15, None), (60, None), (60, np.arange(60) % 2), (90, np.arange(90) < 10), (50, np.exp(np.arange(50) / 12))],
    ids=["few trials", "many", "a difference", "a small group", "a skewed slope"],
)
def test_the_error_rate_holds_over_channels_and_windows(n, terms):
    rng, question = np.random.default_rng(n), ask(n, terms=terms)
    search = calibrate(question.pool @ noise(rng, n), slice(4, 12), question.dof, rng)
    least = np.array([search.p(np.abs(search.t(question.pool @ noise(rng, n))).max()) for _ in range(600)])
    assert np.mean(least <= 0.05) < 0.08
    assert np.mean(least <= 0.01) < 0.025
    assert np.mean(least <= 0.3) > 0.08 or question.dof < 14  # merely strict only where a few trials weigh most


def test_the_error_rate_holds_point_by_point():
    rng, question = np.random.default_rng(0), ask(40, terms=np.arange(40) % 2)
    least = [pointwise(question.pool @ noise(rng, 40), question.dof, rng).min() for _ in range(150)]
    assert 0.03 < np.mean(np.array(least) <= 0.1) < 0.17


def test_two_responses_are_found_with_their_windows_and_signs():
    rng = np.random.default_rng(0)
    effects = noise(rng, 100)
    effects[2, :, 4:6] += 1.5
    effects[2, :, 8:12] -= 0.7
    search = calibrate(effects, slice(4, 12), 99, rng)
    t, least = search.t(effects), search.critical(0.01)
    assert search.best(t[2], least) == [(4, 6, 1), (8, 12, -1)]
    assert search.best(t[3], least) == []
    assert search.p(least) == pytest.approx(0.01)


def test_blocks_are_noticed_and_a_random_order_is_not():
    order, rng = np.arange(80), np.random.default_rng(0)
    for length in (40, 10, 5):
        np.testing.assert_array_equal(design.blocks(order // length % 2), order // length)
    assert all(design.blocks(rng.permutation(order) % 2) is None for _ in range(200))
    assert design.blocks(order % 2) is None


def test_across_blocks_a_wandering_response_is_no_effect():
    rng, numbers = np.random.default_rng(0), np.arange(160) // 20
    values = numbers % 2
    walks = np.cumsum(rng.normal(0.02, 0.1, (400, 160)), axis=1) + rng.normal(0, 0.3, (400, 160))
    assert np.mean(stats.ttest_ind(walks[:, values == 1], walks[:, values == 0], axis=1).pvalue < 0.01) > 0.1
    assert np.mean([design.across_blocks(walk, values, numbers)[1] < 0.01 for walk in walks]) <= 0.02
    assert np.mean([design.across_blocks(walk + 3 * values, values, numbers)[1] < 0.01 for walk in walks]) > 0.9


def test_matching_takes_out_what_the_eyes_add_and_keeps_the_rest():
    rng, busy = np.random.default_rng(0), np.arange(400) % 2
    saccades = rng.poisson(1 + busy)
    power = saccades**1.5 + 0.5 * busy + rng.normal(0, 0.3, 400)
    kept, question = design.matched(busy, saccades[:, None])
    assert np.mean(ask(400, terms=busy).pool @ power) > 2
    assert np.mean(question.pool @ power[kept]) == pytest.approx(0.5, abs=0.1)
    assert design.matched(busy, 10 * busy[:, None])[1] is None
