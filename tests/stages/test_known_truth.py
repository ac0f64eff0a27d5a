"""The stages on simulated subjects. The benchmarks do the same over many more."""

import mne
import numpy as np
import pandas as pd
import pytest

from eyespike import Subject, Unavailable, clean_raw, simulate_subject
from eyespike.methods.signal import epochs
from eyespike.simulate import scoring
from eyespike.stages import (
    cleaning,
    coherence,
    comparison,
    components,
    detection,
    issp,
    phase_reset,
    recording,
    verdict,
)


def scores(truth, subject, pairs=None):
    spike = truth.spike_patterns, truth.spike_activity, truth.saccades.spike_time.to_numpy()
    cleaned = cleaning.cleaned(subject).data
    cleaned.pairs = cleaned.pairs if pairs is None else pairs
    return scoring.cleaning_scores(cleaned, truth.design.sfreq, *spike)


def test_the_same_seed_gives_the_same_files(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        simulate_subject(tmp_path / name, seed, n_contacts=8, n_trials=3, sfreq=500)
    a, b, c = ([(tmp_path / name / file).read_bytes() for file in ("ieeg.eeg", "gaze.tsv")] for name in "abc")
    assert a == b != c


def test_saccades_clock_and_spike(small, subject):
    assert min(scoring.detection_scores(small.saccades, detection.saccades(subject).onset.to_numpy()).values()) >= 0.95
    ends = np.array([0.0, 300])
    fitted = detection.tracking(subject).clocks[0](ends)
    assert np.abs(fitted - small.clock[0] - small.clock[1] * ends).max() < 1 / 119.65
    table, strong = issp.measure(subject).table, small.contacts.spike_uv > 15
    np.testing.assert_allclose(table.amplitude_uv[strong], small.contacts.spike_uv[strong], rtol=0.15)
    assert (table.uncorrected_uv < 0.9 * table.amplitude_uv)[strong].all()
    curves = issp.size_curves(subject)
    assert list(curves.curves.direction.values) == ["all", "ipsiversive", "contraversive"]
    assert curves.difference > 0
    assert curves.p < 0.01


def test_an_unstated_lag_is_measured_and_allowed_for(subject):
    lagging = subject.with_settings({"gaze.lag": -0.06})
    assert detection.constant_lag(lagging) == pytest.approx(-0.085, abs=0.006)
    assert list(verdict.table(lagging).verdict) == list(verdict.table(subject).verdict)


def test_a_tracker_without_triggers_is_aligned_by_the_spikes(small, subject, tmp_path):
    gaze = pd.read_csv(small.params_file.with_name("gaze.tsv"), sep="\t").drop(columns="trigger")
    gaze.to_csv(tmp_path / "gaze.tsv", sep="\t", index=False)
    matched = subject.with_settings({"gaze.file": tmp_path / "gaze.tsv"})
    assert detection.tracking(matched).clocks[0].by == "spikes"
    np.testing.assert_allclose(detection.found(matched).onset[:300], detection.found(subject).onset[:300], atol=0.008)


def test_spike_model_beats_the_published_methods(small, subject):
    ours = scores(small, subject)
    assert ours["spike_left"] <= 5
    assert ours["pole_error_db"] <= -11
    assert ours["elsewhere"] <= 1
    assert ours["dip_db"] > -0.3
    for method in ("ica", "ica_gated", "bipolar", "ica_bipolar", "ica_overweighted"):
        rival = subject.with_settings({"cleaning.method": method})
        # A montage shrinks signal and error alike, so both are scored in the same one.
        ours, theirs = scores(small, subject, cleaning.cleaned(rival).data.pairs), scores(small, rival)
        assert ours["spike_left"] < theirs["spike_left"], method
        assert ours["pole_error_db"] < theirs["pole_error_db"], method
        assert theirs["spike_left"] < 50 or method == "ica_overweighted"


def test_spike_model_touches_nothing_beyond_40_ms(subject):
    data, cleaned = recording.load(subject), cleaning.cleaned(subject).data
    changed = np.flatnonzero((cleaned[:, :] != data.data[:, :]).any(axis=0)) / data.sfreq
    events = np.r_[detection.saccades(subject).onset, cleaning.missed_spikes(subject)]
    assert len(changed) > 1000
    assert epochs.distance_to(changed, events).max() < 0.04 + 0.05  # a spike lies within 50 ms of its onset


@pytest.mark.parametrize("latency", [0.0, 0.03])
def test_brain_gamma_at_the_moment_of_the_spike_survives(tmp_path, latency):
    truth = simulate_subject(
        tmp_path, 5, n_contacts=12, sfreq=512, n_trials=30, spike=35, saccade_gamma_latency=latency
    )
    subject = Subject(truth.params_file, tmp_path)
    row = int(np.flatnonzero(truth.contacts.role == "saccade_gamma")[0])
    burst, spike = truth.responses[truth.contacts.name[row]], truth.spike_patterns[row] @ truth.spike_activity
    assert scoring.response_kept(cleaning.cleaned(subject).data, row, burst, spike) == pytest.approx(100, abs=10)
    assert scores(truth, subject)["spike_left"] < 20


@pytest.mark.slow
def test_without_a_spike_nothing_is_changed_and_that_is_said(tmp_path):
    design = {"n_contacts": 16, "sfreq": 512, "n_trials": 30, "discharge_rate": 1.5, "heartbeat": 40, "muscle": 20}
    truth = simulate_subject(tmp_path, 4, spike=0, saccade_gamma_latency=0, **design)
    subject = Subject(truth.params_file, tmp_path)
    assert cleaning.method_used(subject).changes_nothing
    table = verdict.table(subject)
    assert not table.verdict[truth.contacts.role == ""].isin(["cortical", "mixed"]).any()
    assert "positive control" in verdict.doubt(subject)
    for electrodes in ({}, {"electrodes": None}):
        blind = subject.with_settings({"saccades.source": "brain", **electrodes})
        assert detection.saccades(blind).empty
        with pytest.raises(Unavailable, match="No saccades were found"):
            issp.measure(blind)


def test_without_a_tracker(small, subject):
    blind = subject.with_settings({"saccades.source": "brain"})
    found = scoring.detection_scores(small.saccades, detection.saccades(blind).onset.to_numpy())
    assert found["precision"] >= 0.95
    assert found["recall"] >= 0.8
    assert scores(small, blind)["spike_left"] <= 15
    assert issp.measure(blind).selected
    assert (coherence.change(blind, "common reference").pairs.sign[0] > 0).any()
    table = phase_reset.mechanisms(blind).query("event == 'saccade' and band == 'gamma'")
    assert set(table.mechanism) <= {"none", "undetermined"}


@pytest.mark.parametrize("method", ["spike_model", "ica", "bipolar", "none"])
def test_a_residue_is_never_called_cortical(small, subject, method):
    table = verdict.table(subject.with_settings({"cleaning.method": method})).assign(role=small.contacts.role)
    assert not table.verdict[table.role == ""].isin(["cortical", "mixed"]).any()
    assert not (table.verdict[table.role == "gamma"] == "artifact").any()
    if method == "spike_model":
        assert table.source[0] == "spike"  # with 40 trials, a brain part of 1 dB is not always ruled out
        assert table.verdict[table.role == "gamma"].isin(["cortical", "mixed"]).all()


def test_the_check_on_added_signals_tells_good_cleaning_from_none(subject):
    good, nothing = (comparison.check(subject, method) for method in ("spike_model", "none"))
    assert good.added_spike_left < 0.1
    assert np.nanmedian(good.gamma_kept) > 0.95
    assert (nothing.added_spike_left, nothing.added_power_left) == pytest.approx((1, 1), abs=0.1)


def test_the_users_choice_of_components_is_obeyed(subject):
    chosen = subject.with_settings({"cleaning.method": "ica", "components.remove": [2, 5, 7]})
    assert cleaning.method_used(chosen).patterns.shape[1] == 3
    assert comparison.check(chosen, "ica").left.estimate > 0.5


def test_without_trials_the_saccade_locked_parts_run(subject):
    untimed = subject.with_settings({"trials": None})
    assert set(phase_reset.mechanisms(untimed).event) == {"saccade"}
    with pytest.raises(Unavailable, match="No trials"):
        verdict.table(untimed)


def rewritten(small, folder, change):
    """The simulated subject, saved as FIF after a change."""
    raw = mne.io.read_raw(small.params_file.with_name("ieeg.vhdr"), preload=True, verbose="error")
    change(raw)
    raw.save(folder / "changed_raw.fif", verbose="error")
    return Subject(small.params_file, folder, {"recording": folder / "changed_raw.fif"})


def test_average_referenced_data_with_a_marked_artifact(small, tmp_path):
    def change(raw):
        raw.set_eeg_reference(verbose="error")
        raw[3, 51_200:53_000] = raw.get_data(3, 51_200, 53_000) + 0.02 * np.random.default_rng(0).normal(size=1800)
        raw.annotations.append(99.9, 3.8, "BAD_cable")

    subject = rewritten(small, tmp_path, change)
    assert not detection.saccades(subject).onset.between(99.9, 103.7).any()
    assert len(components.ranked(subject).table) == 15
    assert comparison.check(subject, "spike_model").left.estimate < 0.12
    cleaning.export_recording(subject)
    before, after = (
        mne.io.read_raw(file, verbose="error")
        for file in (tmp_path / "changed_raw.fif", subject.folder / "cleaned_raw.fif")
    )
    assert (after.ch_names, after.n_times, after.info["sfreq"]) == (
        before.ch_names,
        before.n_times,
        before.info["sfreq"],
    )
    assert list(after.annotations.description) == list(before.annotations.description)
    np.testing.assert_allclose(after.get_data().mean(axis=0)[:50_000], 0, atol=1e-9)
    np.testing.assert_allclose(
        after.get_data(start=51_300, stop=52_900), before.get_data(start=51_300, stop=52_900), rtol=1e-5
    )


def test_two_runs_are_one_subject(small, tmp_path):
    other = simulate_subject(tmp_path, 3, n_contacts=16, sfreq=512, n_trials=6, spike=70)
    folders = [truth.params_file.parent for truth in (other, small)]
    runs = {
        "recording": [folder / "ieeg.vhdr" for folder in folders],
        "gaze": [{"file": folder / "gaze.tsv"} for folder in folders],
    }
    subject = Subject(small.params_file, tmp_path, runs)
    onsets = detection.found(subject).onset.to_numpy() - other.spike_activity.shape[1] / 512
    assert min(scoring.detection_scores(small.saccades, onsets[onsets > 0]).values()) >= 0.95
    assert len(recording.trials(subject)) == 46


@pytest.mark.parametrize("given", [True, False])
def test_cleaning_a_raw_from_a_script(small, given):
    raw = mne.io.read_raw(small.params_file.with_name("ieeg.vhdr"), preload=True, verbose="error")
    before = raw.get_data()
    cleaned = clean_raw(raw, small.saccades.onset.to_numpy() if given else None)
    spike = 1e-6 * small.spike_patterns[0] @ small.spike_activity
    assert np.linalg.norm(before[0] - cleaned.get_data(0)[0] - spike) < 0.35 * np.linalg.norm(spike)
    np.testing.assert_array_equal(raw.get_data(), before)
    with pytest.warns(UserWarning, match="not changed"):
        unchanged = clean_raw(raw, np.arange(1, 300, 0.77))
    np.testing.assert_array_equal(unchanged.get_data(), before)


def test_an_eog_is_the_positive_control_when_no_contact_shows_the_spike(small, tmp_path):
    def change(raw):
        spike = 1e-6 * small.spike_patterns @ small.spike_activity
        raw[1:, :] = (raw.get_data() - spike)[1:]
        raw.set_channel_types({raw.ch_names[0]: "eog"})

    alone = rewritten(small, tmp_path, change)
    assert "positive control" in verdict.doubt(alone)
    subject = alone.with_settings({"radial_eog.channels": [small.contacts.name[0]], "gaze.lag": 0.0})
    assert detection.eog_lag(subject) == pytest.approx(-0.025, abs=0.006)
    table = verdict.table(subject).merge(small.contacts, left_on="channel", right_on="name")
    assert set(table.verdict[table.role == "gamma"]) == {"cortical"}
