"""The parts of the attribution, where their truth has a closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyespike.methods.attribution import events, field
from eyespike.methods.attribution.decide import decide
from eyespike.methods.attribution.layout import distances
from eyespike.methods.attribution.trials import Filters, filled

SIZES = st.floats(0, 25)


def test_the_bound_on_a_squared_norm_holds_and_noise_adds_no_bias():
    rng = np.random.default_rng(0)
    for mean in (0.0, 0.05, 0.3):
        size, _, high = np.array([field.squared_norm(rng.normal(mean, 1, (100, 20)), 2) for _ in range(300)]).T
        assert np.mean(high >= 20 * mean**2) >= 0.95
        assert np.median(size) == pytest.approx(20 * mean**2, abs=0.04)
        assert np.median(high) < 20 * mean**2 * 1.4 + 0.25


@pytest.mark.parametrize("sfreq", [256, 1000, 2034.5])
def test_filters_give_power_per_hertz_without_the_mains(sfreq):
    times = np.arange(-0.7, 0.8, 1 / sfreq)
    data = np.random.default_rng(0).normal(size=(300, 2, len(times))) + 50 * np.sin(2 * np.pi * 60.02 * times)
    signals = Filters(times, np.arange(-0.4, 0.5, 0.01), {"band": (50, 70), "loud": (70, 100)}, [60])(data)
    for one in signals.values():
        assert np.mean(np.abs(one) ** 2) == pytest.approx(2 / sfreq, rel=0.05)


@given(st.integers(0, 99))
def test_filled_values_have_the_weighted_mean(seed):
    values, weights = np.random.default_rng(seed).random((2, 30))
    assert filled(values * weights, weights).mean() == pytest.approx(np.average(values, weights=weights))
    assert filled(values, np.ones(30)) == pytest.approx(values)


@given(st.lists(st.floats(0, 10), max_size=8), st.sampled_from(list(events.REACH)))
def test_the_samples_at_events_are_marked(onsets, kind):
    times, (before, after) = np.arange(0.00371, 10, 0.01), events.REACH[kind]
    plain = [any(before < time - onset <= after for onset in onsets) for time in times]
    assert events.marked(times, np.array(onsets), kind).tolist() == plain


@pytest.mark.parametrize(
    ("size", "despiked", "low", "left", "high", "verdict"),
    [
        pytest.param(4, 4, 2, 4, 4.5, "cortical", id="all brain"),
        pytest.param(8, 8, 2, 3, 3.5, "mixed", id="brain beside muscle"),
        pytest.param(20, 20, 0, 5, 7, "artifact", id="a strong muscle, and what could hide beneath"),
        pytest.param(6, 0.1, 0, 0.1, 0.6, "artifact", id="the spike"),
        pytest.param(6, 1, 0, 1, 1.4, "uncertain", id="something under the spike"),
        pytest.param(4, 4, 0, 4, 4.5, "uncertain", id="no evidence"),
        pytest.param(4, 4, 2, 0, 0.5, "uncertain", id="the lines disagree"),
    ],
)
def test_decide(size, despiked, low, left, high, verdict):
    assert decide(size, despiked, low, left, high) == verdict


@given(SIZES, SIZES, SIZES, SIZES, SIZES)
def test_no_verdict_goes_beyond_its_evidence(size, despiked, low, left, margin):
    verdict = decide(size + 0.1, despiked, low, left, left + margin)
    assert (verdict in ("cortical", "mixed")) == (0 < low <= left + margin)
    assert verdict != "artifact" or (low == 0 and left + margin < size + 0.1)


def test_names_give_a_shaft_but_not_the_shape_of_a_large_array():
    nowhere, alike = np.full((40, 3), np.nan), np.random.default_rng(0).random((40, 40))
    apart, wide = distances(nowhere, [(shaft, number) for shaft in "ABCD" for number in range(10)], alike)
    assert (apart[0, 1] < 15 < apart[0, 5], apart[0, 10] > 15, wide) == (True, True, True)
    apart, wide = distances(nowhere, [("E", number) for number in range(40)], alike + np.eye(40))
    assert not wide
    assert set(np.flatnonzero(apart[0] < 15)) == {0, *np.argsort(-alike[0, 1:])[:8] + 1}
