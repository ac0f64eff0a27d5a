"""Miller's statistics against SciPy, closed forms and known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from eyespike.methods.motor import cues, maps, weights
from eyespike.methods.stats.pooling import paired_p

SEEDS = st.integers(0, 10_000)


def test_spectra_are_welchs():
    samples, frequencies = np.random.default_rng(0).normal(3, 1, (2, 1500)), np.arange(1.0, 151)
    ours = weights.Windows(1500, 1000.0, 0.25, 0.1, frequencies)(samples)
    assert ours.shape == (2, 9, 150)
    assert ours.mean(axis=1) == pytest.approx(signal.welch(samples, 1000, "hann", 250, 100, 1000)[1][:, 1:151])


def test_a_fractional_sampling_rate_keeps_whole_frequencies():
    sfreq, frequencies = 511.57, np.arange(1.0, 151)
    wave = np.sin(2 * np.pi * 88 * np.arange(767) / sfreq)
    power = weights.Windows(767, sfreq, 0.25, 0.1, frequencies)(wave[None]).mean(axis=1)[0]
    assert frequencies[power.argmax()] == 88
    assert power.sum() == pytest.approx(0.5, rel=1e-3)


@given(SEEDS, st.integers(2, 30), st.integers(2, 30))
def test_the_weight_is_the_signed_square_of_pearsons_r(seed, n, m):
    values = np.random.default_rng(seed).normal(size=(n + m, 1))
    r = stats.pearsonr(values[:, 0], np.arange(n + m) < n).statistic
    assert weights.signed_r2(values[:n], values[n:])[0] == pytest.approx(r * abs(r))


def test_p_is_students_times_the_number_of_channels():
    first, second = np.random.default_rng(0).normal(size=(2, 20, 7)) + np.array([1, 0])[:, None, None]
    expected = np.minimum(7 * stats.ttest_ind(first, second).pvalue, 1)
    assert weights.corrected_p(first, second) == pytest.approx(expected)
    assert weights.corrected_p(np.ones((5, 1)), np.ones((5, 1)))[0] == 1


@pytest.mark.parametrize(("n", "m", "spread"), [(5, 5, 1), (30, 30, 1), (8, 40, 0.3)])
def test_false_maps_stay_at_the_bonferroni_rate(n, m, spread):
    rng = np.random.default_rng(0)
    false = [
        weights.corrected_p(rng.gamma(40, size=(n, 32)) - 40, spread * (rng.gamma(40, size=(m, 32)) - 40)).min() <= 0.05
        for _ in range(1500)
    ]
    assert stats.binomtest(int(np.sum(false)), len(false), 0.05, "greater").pvalue > 0.01


def test_each_type_has_its_own_average_and_a_pair_has_none():
    samples = np.random.default_rng(0).normal(size=(9, 50))
    out = weights.common_average(samples, np.array(["ecog"] * 3 + ["seeg"] * 3 + ["dbs"] * 2 + [""]))
    assert out[:3] == pytest.approx(samples[:3] - samples[:3].mean(axis=0))
    assert out[3:6].sum(axis=0) == pytest.approx(0, abs=1e-12)
    assert out[6:] == pytest.approx(samples[6:])


def test_normalising_by_run_removes_a_change_of_gain():
    power = np.random.default_rng(0).gamma(5, size=(6, 2, 3))
    both, runs = np.concatenate([power, 100 * power]), np.repeat([0, 1], 6)
    normalised = both / weights.run_means(both, runs)
    assert normalised[:6] == pytest.approx(normalised[6:])


@given(SEEDS)
def test_rest_is_balanced_within_each_run(seed):
    rng = np.random.default_rng(seed)
    epochs = pd.DataFrame(
        {"start": np.arange(40.0), "state": rng.choice(["a", "b", "rest"], 40), "run": np.arange(40) // 15}
    )
    moving, resting = cues.balance(epochs, "a", rng)
    assert set(epochs.state[moving]) <= {"a"}
    assert set(epochs.state[resting]) <= {"rest"}
    assert list(epochs.run[moving]) == list(epochs.run[resting])
    assert len(set(resting)) == pd.crosstab(epochs.run, epochs.state)[["a", "rest"]].min(axis=1).sum()


def test_a_block_of_movements_is_compared_with_its_own_rests():
    epochs = pd.DataFrame({"start": np.arange(40.0), "state": ["a", "rest"] * 10 + ["b", "rest"] * 10, "run": 0})
    assert cues.balance(epochs, "a", np.random.default_rng(0))[1].max() < 20


def test_noise_has_no_automatic_threshold_and_grips_have_one():
    noise = np.random.default_rng(0).normal(size=20_000)
    assert cues.automatic_threshold(noise, 0.25) is None
    force = noise + 50 * (np.arange(20_000) % 5000 > 4000)
    spans = cues.crossings(force, 1000.0, cues.automatic_threshold(force, 0.25), 0.25)
    assert spans[:, 0] == pytest.approx([4, 9, 14, 19], abs=0.002)


def test_the_map_is_a_sum_of_gaussians():
    positions, points = np.array([[0, 0, 0], [10.0, 0, 0]]), np.array([[0, 0, 0], [5.0, 0, 0], [0, 0, 90]])
    expected = [0.8 - 0.2 * np.exp(-2), 0.6 * np.exp(-0.5), 0]
    assert maps.kernel_sum(positions, np.array([0.8, -0.2]), points, 5) == pytest.approx(expected)
    assert maps.onto_surface(np.array([[0, 0, 80.0], [0, 0, 50]]), points, 15)[:, 2].tolist() == [90, 50]


def test_the_tests_of_place_are_scipys():
    first, second = np.random.default_rng(0).normal(size=(2, 9, 2)) + np.array([1, 0])[:, None, None]
    assert maps.position_p(first, second[:5]) == pytest.approx(2 * stats.ttest_ind(first, second[:5]).pvalue.min())
    assert paired_p(first - second) == pytest.approx(2 * stats.ttest_rel(first, second).pvalue.min())
    assert paired_p(np.full((3, 1), 5.0)) == 0.25
    assert maps.chance_of_hit(2, 5) == pytest.approx(1 - 3 / 10)


def test_the_test_across_subjects_holds_its_rate_where_the_one_across_contacts_does_not():
    """Each subject's two movements lie apart, but in no common direction."""
    rng, false = np.random.default_rng(0), []
    for _ in range(400):
        first, second = rng.normal(0, 10, (2, 8, 1, 2)) + rng.normal(0, 4, (2, 8, 6, 2))
        pooled = maps.position_p(first.reshape(-1, 2), second.reshape(-1, 2))
        false.append((pooled <= 0.05, paired_p((first - second).mean(axis=1)) <= 0.05))
    across_contacts, across_subjects = np.mean(false, axis=0)
    assert across_contacts > 0.3
    assert across_subjects < 0.075


def test_the_schematic_falls_in_the_low_band_rises_in_the_high_and_crosses_between():
    frequencies = np.arange(8.0, 101)
    change = weights.schematic(frequencies, (5, 20), 0.01, 2) - weights.schematic(frequencies, (5, 20), 1, 2.3)
    assert change[frequencies <= 32].sum() < 0
    assert 40 <= frequencies[change < 0].max() <= 50
