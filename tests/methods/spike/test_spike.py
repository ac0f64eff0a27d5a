"""Measuring the spike, and the pieces of ICA, on signals of known make-up."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from eyespike.methods.cleaning import ica
from eyespike.methods.signal import waveform
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.spike import issp, signal_detection
from eyespike.methods.spike.surrogates import Surrogate
from eyespike.simulate import background, spike

SFREQ, N = 500, 60_000
BANDPASS, GOOD = BandFilter(N, SFREQ, (20, 200)), np.ones(N, bool)


def noise(n_channels, seed):
    rng = np.random.default_rng(seed)
    return BANDPASS(
        (rng.normal(size=(n_channels, 2 * n_channels)) @ rng.normal(size=(2 * n_channels, N))).cumsum(axis=1)
    )


def test_envelope_alignment_makes_no_spike_out_of_noise():
    p = []
    for seed in range(12):
        band = noise(8, seed)
        times, _ = issp.envelope_onsets(band, SFREQ, np.arange(1, 119, 0.4), 0.2)
        p += list(stats.ttest_1samp(issp.amplitudes_at(band, SFREQ, times, issp.USUAL_PEAKS), 0, axis=1).pvalue)
    assert np.mean(np.array(p) < 0.05) < 0.12


def test_peaks_chosen_from_noise_pass_a_plain_test_but_not_the_surrogates():
    plain, honest = [], []
    for seed in range(10):
        band = noise(6, seed)
        detector = waveform.standardize(band[0], GOOD)
        times = waveform.peaks(detector, SFREQ, GOOD, 3.2).times
        control = Surrogate(band, detector, times, SFREQ, len(times), GOOD, np.random.default_rng(seed))
        real, fake = (
            issp.amplitudes_at(data, SFREQ, at, (0, 0.012)) for data, at in ((band, times), (control, control.times))
        )
        plain.append(issp.amplitude_table(real).q.min() <= 0.01)
        honest.append(issp.amplitude_table(real, fake).q.min() <= 0.01)
    assert all(plain)
    assert sum(honest) <= 1


@pytest.mark.parametrize("intruder", ["nothing", "muscle", "heartbeat"])
def test_the_radial_eog_yields_no_saccades_without_spikes(intruder):
    for seed in range(4):
        rng, eog = np.random.default_rng(seed), noise(1, seed)[0]
        added = {
            "nothing": np.zeros(N),
            "muscle": background.muscle_bursts(SFREQ, N, rng),
            "heartbeat": 3 * background.heartbeat(SFREQ, N, rng),
        }
        found = signal_detection.from_radial_eog(eog + 5 * eog.std() * BANDPASS(added[intruder]), SFREQ, GOOD)
        assert len(found.times) == 0
        assert found.reason


@pytest.mark.parametrize("polarity", [1, -1])
def test_the_radial_eog_yields_the_spikes(polarity):
    rng, eog = np.random.default_rng(0), noise(1, 0)[0]
    times = 1 + np.cumsum(0.15 + rng.gamma(2, 0.3, 130))
    spikes = spike.muscle_activity(times, np.ones((130, 1)), SFREQ, N, 0.0024, 0.65, rng)[0]
    found = signal_detection.from_radial_eog(eog + polarity * 7 * eog.std() * BANDPASS(spikes), SFREQ, GOOD).times
    assert np.mean(np.abs(found[:, None] - times).min(axis=0) < 0.003) > 0.95
    assert len(found) < 1.2 * len(times)


def test_size_curves_recover_saturation_and_the_sides_difference():
    rng = np.random.default_rng(0)
    sizes, side = rng.uniform(0.3, 20, 3000), rng.choice(["ipsiversive", "contraversive"], 3000)
    result = issp.size_curves(
        np.tanh(sizes / 5) + 0.2 * (side == "ipsiversive") + rng.normal(0, 0.3, 3000), sizes, side, 8
    )
    fit = result.curves.fit.sel(direction="contraversive")
    np.testing.assert_allclose(fit, np.tanh(fit["size"] / 5), atol=0.08)
    assert 2 <= result.order <= 8
    assert result.difference == pytest.approx(0.2, abs=0.03)


def test_size_curves_of_a_large_study_need_no_table_of_all_pairs_of_saccades():
    rng, n = np.random.default_rng(0), 10_000
    sizes, side = rng.uniform(0.3, 20, n), rng.choice(["ipsiversive", "contraversive"], n)
    tracemalloc.start()
    issp.size_curves(np.tanh(sizes / 5) + rng.normal(0, 0.3, n), sizes, side, 8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n**2


def test_threshold_rejection_catches_only_a_giant_spike():
    raw, onsets = np.random.default_rng(0).normal(size=(3, N)), np.arange(1, 119, 0.5)
    raw[:2, (onsets * SFREQ).astype(int)] += np.array([[1.0], [8.0]])
    result = issp.threshold_rejection(raw, SFREQ, onsets, GOOD, [5.0])
    assert (result.q <= 0.05).values.tolist() == [[False, True, False]]


def test_the_gate_leaves_no_step_and_nothing_outside():
    source = np.random.default_rng(0).normal(size=(1, 1000)).astype(np.float32) + 100
    taken = ica.gate_sources(source, 1000, np.array([0.5]))[0]
    assert np.flatnonzero(taken)[[0, -1]].tolist() == [481, 519]
    assert np.abs(taken[[481, 519]]).max() < 0.15
    assert (source[0] - taken)[490:511].std() < 0.15


def test_sequential_tests_find_the_order_and_allow_for_unequal_spread():
    rng, orders = np.random.default_rng(0), range(1, 5)
    x = 2 * rng.beta(1, 3, 400) - 1
    y = x - x**2 + rng.normal(0, 0.3, 400)
    terms = issp.sequential_tests(x, y, orders)
    squares = [np.sum((y - np.polyval(np.polyfit(x, y, order), x)) ** 2) for order in range(5)]
    np.testing.assert_allclose(terms.likelihood_ratio, -400 * np.diff(np.log(squares)))
    assert list(terms.p < 0.01) == [True, True, False, False]
    null = [issp.sequential_tests(x, x + (1.1 + x) * rng.normal(size=400), orders).iloc[1] for _ in range(300)]
    assert np.mean([row.p < 0.05 for row in null]) < 0.08 < 0.2 < np.mean([row.published_p < 0.05 for row in null])
