"""Bipolar channels: made by `reference: bipolar`, or the file's own."""

import mne
import numpy as np
import pytest

from eyespike import Subject
from eyespike.io import kinds
from eyespike.io.names import pairs_among
from eyespike.methods.attribution.layout import chains
from eyespike.run import preflight
from eyespike.simulate import simulate_subject
from eyespike.stages import cleaning, recording, regions, verdict
from io_helpers import column, notes, opened, refused, signals, subject_of, write, write_edf, write_fif

CONTACTS = [*(f"EEG LA{n}-Ref" for n in (1, 2, 3, 4)), "ECG", *(f"EEG B'{n}-Ref" for n in (1, 2, 3, 4)), "X1"]
BANANA = ["Fp1-F7", "F7-T3", "T3-T5", "T5-O1", "Fp2-F8", "F8-T8", "Fz-Cz", "Cz-Pz", "C3-Cz", "C4-Cz"]


@pytest.fixture
def implant(tmp_path):
    data = signals(len(CONTACTS))
    data[8] = 0
    write_fif(tmp_path / "r_raw.fif", CONTACTS, data, ["ecg" if name == "ECG" else "seeg" for name in CONTACTS])
    rows = [(f"LA{n}", -20 - 4 * n, 0, 0, "White matter" if n == 1 else "Amygdala") for n in (1, 2, 3, 4)]
    write(tmp_path / "e.tsv", ("name", "x", "y", "z", "region"), *rows)
    return subject_of(tmp_path, "r_raw.fif", reference="bipolar", electrodes={"file": "e.tsv", "space": "MNI"})


def test_the_pairs_are_mnes_in_the_analysis_and_in_the_cleaned_copy(implant, tmp_path):
    data, raw = recording.load(implant), mne.io.read_raw(tmp_path / "r_raw.fif", preload=True)
    assert data.names == ["LA1-LA2", "LA2-LA3", "LA3-LA4", "B'1-B'2", "B'2-B'3"]
    anodes, cathodes = zip(*(data.header.pairs[name] for name in data.names), strict=True)
    theirs = mne.set_bipolar_reference(raw, list(anodes), list(cathodes), data.names).get_data([*data.names, "ECG"])
    np.testing.assert_allclose(data.data[:], 1e6 * theirs[:-1], atol=1e-3)
    cleaning.export_recording(implant)
    copy = mne.io.read_raw(implant.folder / "cleaned_raw.fif")
    np.testing.assert_allclose(copy.get_data([*data.names, "ECG"]), theirs, atol=1e-9)
    assert (copy.info["bads"], len(copy.ch_names), bool(copy.info["custom_ref_applied"])) == (["B'3-B'4"], 7, True)
    assert column(data.header, "why_bad")["B'3-B'4"] == "flat"  # though the difference is not
    assert "no neighbour to pair with: X1" in notes(data)
    assert (data.positions[0].tolist(), data.channels.region[0]) == ([-26, 0, 0], "Amygdala")
    assert list(recording.read_header(implant).channels.name) == copy.ch_names
    assert "pairs already" in cleaning.method_used(implant.with_settings({"cleaning.method": "bipolar"})).note


def test_settings_name_contacts_or_pairs(implant):
    changed = implant.with_settings({"channels.bad": ["la1", "B'1-B'2"], "regions": {"deep": ["LA3", "B'2-B'3"]}})
    assert recording.load(changed).names == ["LA2-LA3", "LA3-LA4", "B'2-B'3"]
    assert list(regions.by_channel(changed).channel) == ["LA2-LA3", "LA3-LA4", "B'2-B'3"]
    header = recording.load(changed).header
    assert recording.find_channels(changed, header, ["LA2", "LA3"], "motor.stimulation.hand") == [1, 1]
    for settings, words in (
        ({"channels.bad": "LA1-LA3"}, "nor one of its pairs"),
        ({"bipolar.max_distance": 1, "channels.bad": ["B'2"]}, "no pair has two good contacts"),
    ):
        with refused(words):
            recording.load(implant.with_settings(settings))


@pytest.mark.slow
def test_gamma_is_brain_on_its_pairs_and_jaw_muscle_on_none(tmp_path):
    design = {"task": "fixation", "n_trials": 40, "sfreq": 512, "layout": "depths", "n_contacts": 16}
    truth = simulate_subject(tmp_path, 3, responses=False, gamma={12: 8}, temporalis=25, **design)
    subject = Subject(truth.params_file, tmp_path, {"reference": "bipolar"})
    table, pairs = verdict.table(subject), recording.load(subject).header.pairs
    own = {name for name, two in pairs.items() if set(two) & set(truth.responses)}
    assert set(table.channel[table.verdict.isin(["cortical", "mixed"])]) == own != set()
    assert (table.verdict == "artifact").any()


@pytest.mark.parametrize("spelling", ["{}-{}", "EEG {} : {}"])
def test_scalp_pairs_are_placed_midway_and_refused_a_reference(tmp_path, spelling):
    names = [spelling.format(*pair.upper().split("-")) for pair in BANANA]
    write_edf(tmp_path / "r.edf", names, signals(len(names)))
    standard = kinds.standard_positions()
    for electrodes in (None, {"montage": "colin27_1020"}):
        header = opened(tmp_path / "r.edf", electrodes).header
        assert "already bipolar" in notes(header)
        assert header.space == "head"
        np.testing.assert_allclose(
            header.channels.loc[0, list("xyz")].to_numpy(float), (standard["fp1."] + standard["f7."]) / 2, atol=1
        )
    with refused("bipolar pairs"):
        preflight.check(subject_of(tmp_path, "r.edf", reference="average"))


def test_electrodes_against_one_reference_are_no_pairs_and_the_scalp_is_not_paired(tmp_path):
    assert not pairs_among(["Fp1-Cz", "Fp2-Cz", "O1-Cz", "C3-A2", "C4-M1", "LA1-Ref"])
    write_fif(tmp_path / "r_raw.fif", ["Fp1", "Fp2", "Cz", "Pz"])
    with refused("For the scalp, use `average`"):
        preflight.check(subject_of(tmp_path, "r_raw.fif", reference="bipolar"))


@pytest.mark.parametrize(("file", "name"), [("r.edf", "EOG1"), ("r.edf", "AUX1"), ("r_raw.fif", "EOG1")])
def test_a_radial_eog_of_a_lower_rate_is_refused(tmp_path, file, name):
    names, data = ["LA1", "LA2", "LA3", name], signals(4)
    write_edf(tmp_path / "r.edf", names, [*data[:3], data[3, ::4]])
    write_fif(tmp_path / "r_raw.fif", names, np.vstack([data[:3], data[3, ::4].repeat(4)]))
    with refused(f"{name}, which is sampled at 250 Hz"):
        preflight.check(subject_of(tmp_path, file, radial_eog={"channels": [name]}, saccades={"source": "eog"}))
    write_fif(tmp_path / "r_raw.fif", names, np.vstack([data[:3], np.round(data[3] / 40) * 40]))  # coarse, not slow
    assert not opened(tmp_path / "r_raw.fif").header.channels.bad.any()


def test_only_a_chain_of_three_can_tell_a_reversal_from_an_outside_source():
    pairs = {0: ("A1", "A2"), 1: ("A2", "A3"), 2: ("A3", "A4"), 4: ("B1", "B2"), 5: ("B2", "B3"), 6: ("C1", "C2")}
    assert chains(pairs) == {0: [1], 1: [0, 2], 2: [1]}
