"""Measuring the spike, and the pieces of ICA, on signals of known make-up."""

import tracemalloc

import mne
import numpy as np
import pytest
from picard import picard
from scipy import stats

from eyespike.methods import ica, issp, signal_detection, waveform
from eyespike.methods.filters import BandFilter
from eyespike.methods.infomax import infomax
from eyespike.methods.surrogates import Surrogate
from eyespike.methods.verdict import Context, Evidence, judge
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


def test_infomax_finds_the_sources_that_mne_and_picard_do_at_reduced_rank():
    rng = np.random.default_rng(0)
    sources, mixing = rng.laplace(size=(5, 20_000)), rng.normal(size=(6, 5))
    data = (mixing @ sources).astype(np.float32)
    unmixing, inverse = infomax(data, rng)
    assert unmixing.shape == (5, 6)
    np.testing.assert_allclose(inverse @ unmixing @ data, data, atol=1e-3)
    white = np.linalg.svd(data.astype(float), full_matrices=False)[2][:5] * np.sqrt(20_000)
    theirs = mne.preprocessing.infomax(white.T, extended=False, verbose="error") @ white
    picards = picard(white, ortho=False, extended=False, whiten=False, random_state=0)[2]
    for other in (sources, theirs, picards):
        assert np.abs(np.corrcoef(other, unmixing @ data)[:5, 5:]).max(axis=1).min() > 0.995


def test_extended_infomax_also_separates_flat_sources():
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(2, 20_000)), rng.uniform(-1, 1, (2, 20_000))])
    data = (rng.normal(size=(4, 4)) @ sources).astype(np.float32)
    found = infomax(data, rng, extended=True)[0] @ data
    assert np.abs(np.corrcoef(sources, found)[:4, 4:]).max(axis=1).min() > 0.99


def test_the_gate_leaves_no_step_and_nothing_outside():
    source = np.random.default_rng(0).normal(size=(1, 1000)).astype(np.float32) + 100
    taken = ica.gate_sources(source, 1000, np.array([0.5]))[0]
    assert np.flatnonzero(taken)[[0, -1]].tolist() == [481, 519]
    assert np.abs(taken[[481, 519]]).max() < 0.15
    assert (source[0] - taken)[490:511].std() < 0.15


CONTEXT = {
    "n_trials": 100,
    "n_channels": 64,
    "q": 0.01,
    "alpha": 0.001,
    "unseen_share": 0.25,
    "minor_share": 0.2,
    "cleaned": True,
}


@pytest.mark.parametrize(
    ("before", "after", "tied", "left", "kept", "expected"),
    [
        pytest.param(0.1, 0.1, 0, 0, 1, "none", id="no response"),
        pytest.param(2, 2, 0, 0, 1, "cortical", id="untouched by saccades"),
        pytest.param(-2, -2, 0.3, 0, 1, "cortical", id="a fall"),
        pytest.param(3, 2, 1, 0, 1, "mixed", id="both"),
        pytest.param(2, 0.05, 1.9, 0, 1, "artifact", id="goes with the spike"),
        pytest.param(-1.5, 0, -1.5, 0, 1, "artifact", id="saccades are inhibited"),
        pytest.param(3, 2, 3, 2, 1, "uncertain", id="a measured residue"),
        pytest.param(4, 1, 3.8, 0.1, 1, "uncertain", id="a residue in missed saccades"),
        pytest.param(2, 0, 1.9, 0, 0.1, "uncertain", id="cleaning deleted the channel"),
        pytest.param(0, 1.5, 0, 0, 1, "uncertain", id="cleaning copied another contact in"),
    ],
)
def test_verdicts(before, after, tied, left, kept, expected):
    q = [2 * stats.norm.sf(abs(value) / 0.12) for value in (before, after)]
    evidence = Evidence(before, 0.12, q[0], after, 0.12, q[1], tied, 0.04, left, 0.04, kept)
    assert judge(evidence, Context(**CONTEXT))[0] == expected
    doubted = judge(evidence, Context(**CONTEXT, doubt="No control."))[0]
    assert doubted == ("none" if expected == "none" else "uncertain")
