"""Projectors, compensation and the reference, held against MNE."""

import mne
import numpy as np
import pytest

from eyespike import load_params
from eyespike.findings import detection as findings
from eyespike.run import preflight
from eyespike.stages import cleaning, recording
from io_helpers import notes, refused, signals, subject_of, write_edf, write_fif

SCALP = ["Fp1", "Fp2", "Cz", "Pz", "M1", "M2"]


def exported(subject):
    cleaning.export_recording(subject)
    return mne.io.read_raw(subject.folder / "cleaned_raw.fif", preload=True)


def assert_same(ours, theirs):
    size = np.abs(theirs.get_data()).max(axis=1, keepdims=True) + 1e-30
    np.testing.assert_allclose(ours.get_data() / size, theirs.get_data() / size, atol=1e-4)


@pytest.fixture
def neuromag(real_data):
    """Noise on a real layout, with its real projectors not yet applied."""
    info = mne.io.read_info(real_data / "recordings/meg/test-ave.fif.gz")
    raw = mne.io.RawArray(np.zeros((len(info["chs"]), 600)), info).pick(["meg", "eeg"])
    sizes = [{"mag": 1e-13, "grad": 5e-12, "eeg": 1e-5}[kind] for kind in raw.get_channel_types()]
    raw[:] = np.random.default_rng(0).normal(size=(len(sizes), 600)) * np.array(sizes)[:, None]
    for projector in raw.info["projs"]:
        projector["active"] = False
    return raw


def test_projectors_are_applied_as_by_mne_without_bad_and_flat_channels(neuromag, tmp_path):
    neuromag.info["bads"], neuromag["MEG 0121"] = ["EEG 003"], 0
    neuromag.save(tmp_path / "r_raw.fif")
    subject = subject_of(tmp_path, "r_raw.fif", channels={"bad": "MEG 0111"})
    neuromag.info["bads"] += ["MEG 0111", "MEG 0121"]
    theirs, ours, data = neuromag.copy().apply_proj(), exported(subject), recording.load(subject)
    assert_same(ours, theirs)
    assert [one["active"] for one in ours.info["projs"]] == [True] * 4
    assert "lowered its rank by 4" in findings.methods(subject).text
    removed = neuromag.get_data(data.names) * data.channels[["scale"]].to_numpy() - data.data[:]
    np.testing.assert_allclose(data.blind @ np.linalg.lstsq(data.blind, removed)[0], removed, atol=1e-3)
    left = exported(subject.with_settings({"channels.projectors": False}))
    assert_same(left, neuromag)
    assert not any(one["active"] for one in left.info["projs"])


def test_every_run_gets_the_projectors_of_all_and_a_reference_replaces_the_average(neuromag, tmp_path):
    neuromag.save(tmp_path / "b_raw.fif")
    neuromag.copy().del_proj().save(tmp_path / "a_raw.fif")
    ours = exported(subject_of(tmp_path, ["a_raw.fif", "b_raw.fif"], reference=["EEG 001", "EEG 002"]))
    theirs = neuromag.set_eeg_reference(["EEG 001", "EEG 002"]).apply_proj()
    good = [name for name in theirs.ch_names if name not in theirs.info["bads"]]
    assert_same(ours.copy().crop(tmax=theirs.times[-1]).pick(good), theirs.pick(good))
    assert (len(ours.info["projs"]), bool(ours.info["custom_ref_applied"])) == (3, True)


def test_ctf_compensation(real_data, tmp_path):
    raw = mne.io.read_raw(real_data / "recordings/meg/test_ctf_comp_raw.fif", preload=True)
    raw.copy().apply_gradient_compensation(0).save(tmp_path / "r_raw.fif")
    subject = subject_of(tmp_path, "r_raw.fif")
    for setting, grade in ((None, 3), (0, 0), (1, 1)):
        ours = exported(subject.with_settings({"channels.compensation": setting}))
        assert ours.compensation_grade == grade
        assert_same(ours.pick("meg"), raw.copy().apply_gradient_compensation(grade).pick("meg"))
    assert "compensation of order 3" in findings.methods(subject).text
    raw.pick("mag").save(tmp_path / "r_raw.fif", overwrite=True)
    assert exported(subject).compensation_grade == 3
    with refused("allows `channels.compensation: 3`"):
        preflight.check(subject.with_settings({"channels.compensation": 0}))


def test_maxshield_is_refused_with_its_remedy_unless_allowed(tmp_path):
    raw = mne.io.RawArray(signals(3) * 1e-14, mne.create_info(3, 1000.0, "mag"))
    dict.__setitem__(raw.info, "maxshield", True)
    raw.save(tmp_path / "r_raw.fif")
    with refused("maxwell_filter.*allow_maxshield"):
        preflight.check(subject := subject_of(tmp_path, "r_raw.fif"))
    remarks = preflight.check(subject.with_settings({"channels.allow_maxshield": True})).remarks
    assert any(line.startswith("CHECK THIS: Active shielding") for line in remarks)


@pytest.mark.parametrize("kind", ["eeg", "seeg"])
@pytest.mark.parametrize("reference", ["average", ["M1", "M2"], ["Cz"]], ids=str)
def test_the_reference_is_mnes(tmp_path, kind, reference):
    raw = mne.io.read_raw(write_fif(tmp_path / "r_raw.fif", SCALP, types=kind), preload=True)
    raw.info["bads"] = ["Fp2"]
    subject = subject_of(tmp_path, "r_raw.fif", reference=reference, channels={"bad": "Fp2"})
    assert_same(exported(subject), raw.set_eeg_reference(reference))
    assert ("Cz" in recording.load(subject).names) == (reference != ["Cz"])
    assert "reference" in findings.methods(subject).text


def test_single_eog_electrodes_follow_the_reference_and_pairs_do_not(tmp_path):
    names, data = [*SCALP[:4], "EOG1", "HEOG", "ECG", "EXG1", "EXG2"], signals(9)
    write_edf(tmp_path / "r.bdf", names, data, width=3)
    for reference, level in (("average", data[:4].mean(axis=0)), (["exg1", "exg2"], data[7:].mean(axis=0))):
        stored = recording.load(subject_of(tmp_path, "r.bdf", reference=reference)).everything
        np.testing.assert_allclose(stored[:7], np.vstack([data[:5] - level, data[5:7]]), atol=1e-3)


def test_references_that_cannot_be(tmp_path):
    write_fif(tmp_path / "r_raw.fif", [*SCALP, "TRIG"], np.vstack([signals(6), np.zeros(2000)]))
    write_fif(tmp_path / "b_raw.fif", ["LA1-LA2", "LA2-LA3", "LA3-LA4"], types="seeg")
    for file, settings, words in (
        ("r_raw.fif", {"reference": "avrage"}, "`reference` names what is not one channel"),
        ("r_raw.fif", {"reference": "TRIG"}, "no voltage"),
        ("r_raw.fif", {"reference": "M1", "channels": {"bad": "M1"}}, "M1, which is left out"),
        ("b_raw.fif", {"reference": "average"}, "bipolar pairs"),
    ):
        with refused(words):
            recording.load(subject_of(tmp_path, file, **settings))
    assert load_params(tmp_path / "p.yaml", {"reference": ["Average"]}).reference == "average"
    assert "already bipolar" in notes(recording.load(subject_of(tmp_path, "b_raw.fif")))
