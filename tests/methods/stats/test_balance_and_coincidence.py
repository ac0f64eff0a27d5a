import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eyespike.findings.controls import outcome
from eyespike.methods.signal import epochs
from eyespike.methods.stats.balance import balanced
from eyespike.methods.stats.coincidence import gathering


@pytest.mark.parametrize(("shift", "least", "most"), [(0, 0.8, 1), (1, 0.4, 0.8), (10, 0, 0)])
def test_groups_are_balanced_at_the_least_cost_or_not_at_all(shift, least, most):
    groups = np.r_[np.arange(240) % 3, -1]
    features = np.random.default_rng(0).normal(size=(241, 4)) + shift * (groups == 0)[:, None] * [1, 0, 0, 0]
    kept = balanced(groups, features, np.full(4, 0.5), 10)
    assert least <= kept.mean() <= most
    assert not kept[-1]
    for group in range(3 * kept.any()):
        t = stats.ttest_ind(features[kept & (groups == group)], features[kept & (groups != group)]).statistic
        assert np.abs(t).max() < 2
        assert not shift or abs(t[0]) < 0.75


def test_few_trials_are_kept_where_nothing_differs():
    rng, groups = np.random.default_rng(0), np.arange(24) % 2
    assert sum(balanced(groups, rng.normal(size=(24, 48)), np.ones(48), 10).any() for _ in range(100)) >= 90


def test_events_that_only_share_a_slow_rate_with_saccades_do_not_gather():
    rng, good = np.random.default_rng(0), np.ones(20_000, bool)
    rate = 1 + np.sin(np.arange(len(good)) / 100)
    saccades, *others = rng.choice(len(good), (201, 300), p=rate / rate.sum())
    near = epochs.mark(saccades / 100, (-0.02, 0.02), 100, len(good))
    found, expected, p = np.transpose([gathering(own, near, good, 100) for own in others])
    assert found.mean() == pytest.approx(expected.mean(), rel=0.03)
    assert found.mean() > 1.3 * 300 * near.mean()
    assert 0.01 <= np.mean(p <= 0.05) <= 0.08
    assert gathering(np.r_[others[0], saccades[:30]], near, good, 100)[2] < 0.01


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 1, 0, 1], "none"),
        ([8, 8, 0, 7], "holds"),
        ([1, -5, 6, -5], "holds"),
        ([12, 8, 4, 7], "partly eyes"),
        ([8, 0, 8, 0], "eyes"),
        ([40, 4, 36, np.nan], "eyes"),
        ([8, 8, 0, 0], "eye movements"),
        ([8, 8, 0, np.nan], "unmatched"),
        ([2.1, 1.9, 0, 1.9], "uncertain"),
        ([3, 3, 0, 1.4], "uncertain"),
    ],
)
def test_what_the_rows_of_a_control_say(values, expected):
    value = pd.Series(values, ["recorded", "cleaned", "artifact_only", "eye_matched"])
    for sign in (1, -1):
        assert (
            outcome(pd.DataFrame({"value": sign * value, "low": sign * value - 2, "high": sign * value + 2}))
            == expected
        )
