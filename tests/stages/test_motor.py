"""Motor mapping from files to findings, for one subject and for a group."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eyespike import Subject
from eyespike.errors import InputError, Unavailable
from eyespike.findings import motor as findings
from eyespike.io.tables import read_result_table, write_table
from eyespike.params.load import load_params
from eyespike.plots import motor as plots
from eyespike.plots.blocks import Finding, Table
from eyespike.plots.maps import Sensors
from eyespike.plots.motor_group import pooled
from eyespike.plots.view import View
from eyespike.simulate.files import write_params, write_tsv
from eyespike.simulate.motor import simulate_motor
from eyespike.stages import motor, recording
from eyespike.study import Study

KEYS = ["channel", "movement", "band"]
QUIET = {"spike": 0, "tracker": False, "sfreq": 300, "n_trials": 10}
NO_SACCADES = {"saccades.source": "none"}


def keys(table):
    return set(map(tuple, table[KEYS].to_numpy()))


def cues(subject):
    return motor.find_cues(subject, recording.open_source(subject).header)


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("motor")
    truth = simulate_motor(folder)
    return truth, Subject(truth.params_file, folder)


@pytest.fixture
def small(tmp_path):
    truth = simulate_motor(tmp_path, **QUIET)
    return truth, Subject(truth.params_file, tmp_path, NO_SACCADES)


def test_the_planted_sites_are_found_and_exported(planted):
    truth, subject = planted
    motor.export(subject)
    table = read_result_table(subject.table_path("motor"))
    assert list(table.columns[:5]) == ["channel", "movement", "band", "weight", "p_corrected"]
    assert keys(table[table.site]) == keys(truth.sites)
    summary = read_result_table(subject.table_path("motor_summary")).set_index(["movement", "band"])
    planted = truth.contacts.set_index("name").loc[truth.sites.query("movement == 'hand' and band == 'high'").channel]
    assert summary.loc["hand", "high"][["n_sites", "x", "z"]].tolist() == pytest.approx(
        [3, -planted.x.mean(), planted.z.mean()]
    )
    assert findings.separation(subject).headline == "The movements have separate sites."


@pytest.mark.parametrize(("settings", "evidence"), [({}, "tracker"), (NO_SACCADES, "position")])
def test_a_rise_from_more_saccades_is_flagged_and_a_real_one_is_not(planted, settings, evidence):
    truth, subject = planted
    subject = subject.with_settings(settings)
    result = motor.measure(subject)
    high = result.table.query("band == 'high' and significant").set_index(KEYS)
    planted = high.index.isin(keys(truth.sites))
    assert result.spike_evidence == evidence
    assert high.spike["T1", "tongue", "high"] == "possible"
    assert set(high.spike[planted]) == {"unlikely"}
    assert "T1" in findings.spike(subject).text


def test_without_saccades_or_positions_the_flag_rests_on_the_verdict(small):
    subject = small[1].with_settings({"electrodes.space": "native"})
    judged = motor.measure(subject).table.dropna(subset="spike")
    assert set(judged.spike[judged.verdict == "cortical"]) == {"unlikely"}
    assert set(judged.spike[judged.verdict != "cortical"]) <= {"unknown"}
    assert ("uncertain" in findings.spike(subject).headline) == (judged.spike == "unknown").any()
    sensors = Sensors(motor.contacts(subject), "native")
    view = plots.maps(motor.measure(subject), sensors, motor.settings(subject), motor.stimulated_pairs(subject))
    assert "no anatomy" in view.caption
    assert view.options()["movement"] == ["hand", "tongue"]


def test_one_movement_under_two_names_is_not_separate(small):
    truth, subject = small
    halves = np.where(np.arange(len(truth.cues)) % 2, "odd", "even")
    write_tsv(truth.params_file.with_name("events.tsv"), truth.cues.assign(trial_type=truth.cues.trial_type + halves))
    movements = {"a": ["hand_cueodd"], "b": ["hand_cueeven"]}
    subject = subject.with_settings({"motor": None}).with_settings({"motor": {"movements": movements, "min_trials": 4}})
    assert findings.separation(subject).headline == "The movements are not shown to have separate sites."


def test_stimulation_agrees_only_where_there_is_a_site(planted):
    truth, subject = planted
    site = truth.sites.query("movement == 'hand' and band == 'high'").channel.iloc[0]
    pairs = motor.stimulation(subject.with_settings({"motor.stimulation.hand": [[site.lower(), "T5"], ["T4", "T5"]]}))
    assert pairs.query("movement == 'hand'").high.tolist() == [True, False]


@pytest.mark.slow
def test_a_band_with_a_mains_harmonic_is_warned_of(small, tmp_path):
    assert findings.mains(small[1]) is None
    subject = Subject(simulate_motor(tmp_path, **QUIET, line_frequency=50).params_file, tmp_path, NO_SACCADES)
    assert "holds 100 Hz" in findings.mains(subject).headline
    assert findings.mains(subject.with_settings({"motor.high_band": [66, 90]})) is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"motor.movements.hand": "hnad"}, r"motor.movements.hand.*hnad.*'hand_cue'"),
        ({"motor.movements.hand": ["hand_cue", "foot_cue"]}, "foot_cue"),
        ({"motor.rest": "blank"}, "motor.rest"),
        ({"motor.rest": "hand_cue"}, "own cues"),
        ({"motor.movements.grip": {"channel": "FORCE"}}, "FORCE"),
        ({"motor.stimulation.hand": [["G1", "X9"]]}, "X9"),
        ({"motor.stimulation.foot": [["G1", "G2"]]}, "not among"),
        ({"motor.overlap": 0.25}, "overlap"),
        ({"motor.high_band": [140, 200]}, "within `frequencies`"),
    ],
)
def test_faulty_settings_are_refused_without_reading_samples(planted, settings, message):
    with pytest.raises(InputError, match=message):
        cues(planted[1].with_settings(settings))


def test_bare_triggers_need_a_duration_or_a_rest_label(small):
    truth, subject = small
    expected = motor.cut(subject).table
    rests = truth.cues.assign(onset=truth.cues.onset + truth.cues.duration, trial_type="blank")
    write_tsv(truth.params_file.with_name("events.tsv"), pd.concat([truth.cues, rests]).assign(duration=0))
    with pytest.raises(InputError, match="cue_duration"):
        cues(subject)
    for mend in ({"motor.cue_duration": 2}, {"motor.rest": "blank"}):
        pd.testing.assert_frame_equal(motor.cut(subject.with_settings(mend)).table, expected)


def test_a_channel_without_movements_is_refused(small):
    with pytest.raises(InputError, match="shows no movement"):
        motor.cut(small[1].with_settings({"motor.movements.grip": {"channel": "G1"}}))


def test_a_slow_recording_maps_the_low_band_alone(tmp_path):
    truth = simulate_motor(tmp_path, **(QUIET | {"sfreq": 128, "line_frequency": 50}))
    subject = Subject(truth.params_file, tmp_path, NO_SACCADES)
    assert set(motor.measure(subject).table.band) == {"low"}
    assert "high band lies above" in findings.conclude(subject)[0].text


@pytest.mark.parametrize("label", ["hh", "cc"])
def test_millers_electrodes_and_cues_give_back_the_planted_sites(real_data, tmp_path, label):
    folder = real_data / f"recordings/sidecars/miller2007/sub-{label}/ses-01/ieeg"
    electrodes, events = (next(folder.glob(pattern)) for pattern in ("*Talairach_electrodes.tsv", "*events.tsv"))
    contacts = pd.read_csv(electrodes, sep="\t", dtype={"name": str})
    truth = simulate_motor(tmp_path, 1, contacts=contacts, cues=pd.read_csv(events, sep="\t"), **QUIET)
    real = {"electrodes": {"file": str(electrodes), "space": "Talairach"}, "channels.events.file": str(events)}
    table = motor.measure(Subject(truth.params_file, tmp_path, NO_SACCADES | real)).table
    assert keys(table[table.significant]) >= keys(truth.sites)
    # Bonferroni's rate is that of maps with a false contact. benchmarks/motor_mapping.py measures it.
    assert len({key[1:] for key in keys(table[table.significant]) - keys(truth.sites)}) <= 1


def test_three_real_grips_show_the_fall_and_are_too_few_to_test(real_data, tmp_path):
    file = next((real_data / "recordings/gripforce-bids").rglob("*.vhdr"))
    settings = {"subject": "1", "recording": str(file), "motor": {"movements": {"grip": {"channel": "MOV_RIGHT"}}}}
    write_params(tmp_path / "params.yaml", settings)
    subject = Subject(tmp_path / "params.yaml", tmp_path)
    table = motor.measure(subject).table
    assert table.query("band == 'low' and type == 'ecog'").change_db.max() < -5
    assert table.p_corrected.isna().all()
    assert not table.site.any()
    assert findings.conclude(subject)[0].headline == "3 trials of grip movement are too few to test."


def study(folder, table, n_subjects, space="MNI"):
    """Copies of one subject's table, on both hemispheres, each moved a little and with a few sites fewer."""
    rng = np.random.default_rng(0)
    for n in range(n_subjects):
        own = table.assign(
            x=table.x * (-1) ** n,
            z=table.z + rng.normal(0, 3, len(table)),
            site=table.site & (rng.random(len(table)) > 0.1),
        )
        extra = {"space": space, "bands": {"low": [8, 32], "high": [76, 100]}, "alpha": 0.05, "kernel": 5, "snap": 15}
        write_table(own, folder / f"sub-{n}" / "tables" / "motor.tsv", {}, extra)
        summary = {"format_version": 1, "status": "done", "metrics": {}}
        (folder / f"sub-{n}" / "summary.json").write_text(json.dumps(summary))
    return Study(folder)


def test_a_group_is_pooled_over_both_hemispheres_and_tested_across_subjects(planted, tmp_path):
    blocks = pooled(study(tmp_path, motor.measure(planted[1]).table, 8))
    assert [block.headline for block in blocks if isinstance(block, Finding)] == [
        "Motor sites were found in 8 of 8 subjects.",
        "The two bands differ in extent.",
        "Movements lie in different places across subjects.",
    ]
    assert [len(block.panels) for block in blocks if isinstance(block, View)] == [4, 2]
    places = [block.table for block in blocks if isinstance(block, Table)][-1]
    assert (places.dz > 20).all()  # the hand lies above the tongue


def test_three_subjects_are_too_few_and_native_positions_are_not_mapped(planted, tmp_path):
    blocks = pooled(study(tmp_path, motor.measure(planted[1]).table, 3, "native"))
    assert not any(isinstance(block, View) for block in blocks)
    assert "too few subjects" in [block for block in blocks if isinstance(block, Finding)][-1].headline


def test_a_study_without_motor_subjects_says_so(tmp_path):
    with pytest.raises(Unavailable, match="No subject has a motor"):
        pooled(Study(tmp_path))


def test_the_example_params_file_is_valid():
    settings = load_params(Path(__file__).parents[2] / "params" / "motor.yaml", None).motor
    assert settings.movements == {"hand": ["hand_cue"], "tongue": ["tong_cue"]}
