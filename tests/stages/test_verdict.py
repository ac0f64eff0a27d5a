"""The verdict on subjects that hold each kind of source. benchmarks/verdicts.py does the same over many more."""

import numpy as np
import pytest

from eyespike import Subject, attribute, simulate_subject
from eyespike.findings import spectra as findings
from eyespike.simulate import background, files, responses
from eyespike.stages import recording, verdict
from helpers import eyespike

BRAIN = ["cortical", "mixed"]
USUAL = {"task": "fixation", "n_trials": 100, "trial_spacing": 1.7, "n_contacts": 22, "responses": False}


def judged(folder, **design):
    subject = Subject(simulate_subject(folder, 1, **USUAL | {"sfreq": 512} | design).params_file, folder)
    return verdict.table(subject), subject


@pytest.mark.parametrize(
    ("source", "design"),
    [
        ("muscle", {"temporalis": 8, "recorded": ("emg",)}),
        ("eye_muscle", {"held_gaze": 12, "eye_muscle": 8}),
        ("blink", {"lid": 20}),
        ("reference", {"reference_muscle": 5}),
        ("stimulation", {"stimulation": 100, "sfreq": 1000}),
    ],
)
def test_each_outside_source_is_named_and_gamma_beside_it_is_brain(tmp_path, source, design):
    table, _ = judged(tmp_path, gamma={13: 4}, **design)
    assert list(table.index[table.verdict.isin(BRAIN)]) == [13]
    assert table.source[table.response_db[table.verdict == "artifact"].idxmax()] == source
    assert table.brain_low[13] < 3.7 < table.brain_high[13] + 0.5


def test_the_spike_is_found_in_time_and_a_later_response_makes_it_mixed(tmp_path):
    table, subject = judged(tmp_path, task="search", n_trials=60, spike=70, gamma={1: 3}, gamma_window=(0.6, 0.9))
    assert (table.verdict[0], table.source[0]) == ("artifact", "spike")
    assert table.start[0] <= 0.2 < 0.3 <= table.stop[0]
    assert (table.verdict[1], table.source[1]) == ("mixed", "spike")
    assert (table.start[1], table.stop[1]) == pytest.approx((0.6, 0.9), abs=0.11)
    assert table.detectable_db.between(0.5, 3).all()
    assert "Of 8 from muscle, none passed as brain" in findings.conclude(subject)[-1].text


def test_a_baseline_that_holds_the_last_response_is_warned_of(tmp_path):
    table, subject = judged(tmp_path, trial_spacing=0.65, n_trials=200, gamma={9: 5}, gamma_window=(0.15, 0.55))
    assert not (table.verdict.isin(BRAIN) & (table.brain_db < 0)).any()
    assert "The baseline may hold" in table.reason[9]
    assert any("baseline overlaps" in one.headline and one.level == "caution" for one in findings.conclude(subject))


def test_further_bands_are_judged_and_called_by_their_names(subject):
    settings = {"bands": {"ripple": [110, 160], "too high": [400, 500]}, "verdict.negligible_db": 2}
    table, found = subject.with_settings(settings).table("bands"), findings.in_bands(subject.with_settings(settings))
    assert list(table) == ["band", *verdict.table(subject)]
    assert set(table.band) == {"ripple"}
    assert table.verdict.isin(BRAIN).any()
    assert found[0].headline.startswith("The ripple response to the trial is the brain's")
    assert found[1].headline == "There is no verdict in the band too high."
    assert "theta response" in findings.conclude(subject.with_settings({"gamma.band": (4, 8)}))[0].headline
    said = [one.headline for one in findings.conclude(subject.with_settings(settings)) if one.level == "caution"]
    assert "verdict.negligible_db: no longer used." in said


def test_the_users_own_epochs_and_table_give_the_same(subject):
    ours = verdict.table(subject.with_settings({"gamma.response": (0.5, 0.9)}))
    recorded, cleaned = (subject.epochs("trial", (-0.7, 1.2), one) for one in (False, True))
    theirs = attribute(recorded, window=(0.5, 0.9), cleaned=cleaned).table
    assert list(theirs.verdict.isin(BRAIN)) == list(ours.verdict.isin(BRAIN))
    whole = ours[(ours.start == 0.5) & (ours.stop == 0.9)].set_index("channel").response_db
    means = subject.with_settings({"gamma.response": (0.5, 0.9)}).table("trial_power").groupby("channel").mean()
    assert len(whole) >= 3
    np.testing.assert_allclose(means.gamma_db_before[whole.index], whole, atol=0.1)


def test_on_real_seeg_false_trials_give_none_and_added_gamma_is_brain(real_data, tmp_path):
    params = eyespike("init", real_data / "recordings" / "seeg" / "sample_seeg.edf", cwd=tmp_path).stdout.strip()
    data, rng = recording.load(Subject(tmp_path / params, tmp_path)), np.random.default_rng(0)
    trials, samples, chosen = np.arange(0.6, 19, 1.0), data.data[:], [3, len(data.names) // 2]
    for name in ("false", "added"):
        file = files.write_planted(tmp_path / name, samples, data.header, data.channels, trials)
        table = verdict.table(Subject(file, tmp_path / name))
        assert table.verdict[table.verdict != "none"].to_dict() == dict.fromkeys(chosen * (name == "added"), "cortical")
        for row in chosen:
            envelope = background.plateaus(trials, (0.1, 0.5), data.sfreq, samples.shape[1])
            power = 5 * background.band_power(samples[row], data.sfreq).mean()
            samples[row] += responses.broadband(envelope, power, (50, 160), data.sfreq, rng)


def test_on_real_scalp_eeg_false_trials_give_none(real_data, tmp_path):
    (tmp_path / "rest.yaml").write_text(f"subject: rest\nrecording: '{real_data}/recordings/scalp-rest/s001ro_raw.fif'")
    data = recording.load(Subject(tmp_path / "rest.yaml", tmp_path))
    trials = np.arange(1, data.header.n_samples / data.sfreq - 2, 1.53)
    file = files.write_planted(tmp_path / "false", data.data[:], data.header, data.channels, trials)
    assert set(verdict.table(Subject(file, tmp_path)).verdict) == {"none"}
