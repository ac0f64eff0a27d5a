"""What MEG systems leave in their files, and what a cleaned copy says of itself."""

import json
import shutil

import mne
import numpy as np
import pytest

from eyespike import Subject
from eyespike.io.derivative import Layout, write_recording
from eyespike.io.tables import read_table
from eyespike.methods.head import head_model
from eyespike.stages import cleaning, head
from eyespike.stages.meg import raw as meg_raw
from io_helpers import events, opened, refused, samples, signals, write, write_edf


def meg(path, shift=0.0, coils=(), on=()):
    """Noise at 600 Hz in a file that lists some coils' frequencies, with lines at those that are ``on``."""
    info = mne.create_info([f"MEG{n}" for n in range(8)], 600.0, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", mne.transforms.translation(shift, 0, 0.04))
    listed = [{"number": number, "coil_freq": line} for number, line in enumerate(coils, 1)]
    dict.__setitem__(info, "hpi_meas", [{"hpi_coils": listed}])
    data = np.random.default_rng(0).normal(size=(8, 7200))
    for line in on:
        data[:3] += 0.2 * np.sin(2 * np.pi * line * np.arange(7200) / 600)
    mne.io.RawArray(1e-13 * data, info, verbose="error").save(path, overwrite=True, verbose="error")
    return path


def test_head_position_coils_are_named_only_if_they_were_on(tmp_path):
    coils = (83.0, 143.0, 203.0, 263.0, 330.0)
    assert opened(meg(tmp_path / "r_raw.fif", coils=coils)).header.cautions == []
    (caution,) = opened(meg(tmp_path / "r_raw.fif", coils=coils, on=coils[:4])).header.cautions
    assert all(words in caution for words in ("83, 143, 203 and 263 Hz", "filter_chpi"))


def test_runs_whose_heads_lie_apart_are_named(tmp_path):
    runs = [meg(tmp_path / f"r{n}_raw.fif", shift) for n, shift in enumerate((0, 0.002, 0.027))]
    assert opened(runs[:2]).header.cautions == []
    assert "27 mm between runs 1 and 3" in opened(runs).header.cautions[0]


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("form", [">f4", ">f8", "<f4"])
def test_the_fils_opm_files_at_either_precision(tmp_path, form, whole):
    data = np.vstack([signals(4) * (1 if whole else np.pi), np.arange(2000) % 400 > 380])
    channels = [[f"G2-{n}A-Z", "MEGMAG", "fT", "good"] for n in "ABC"]
    channels += [["EOG", "EOG", "uV", "good"], ["NI-TRIG-1", "TRIG", "V", "good"]]
    write(tmp_path / "sub-01_channels.tsv", ["name", "type", "units", "status"], *channels)
    write(tmp_path / "sub-01_meg.json", json.dumps({"SamplingFrequency": 250, "PowerLineFrequency": 50}))
    data.T.astype(form).tofile(path := tmp_path / "sub-01_meg.bin")
    if form == "<f4":
        with refused("neither single nor double precision"):
            opened(path)
        return
    source = opened(path)
    np.testing.assert_allclose(samples(source), data, rtol=1e-5)
    assert len(events(source)) == 5


@pytest.mark.parametrize("cut", ["-99", "-99.0"])
def test_erplabs_boundary_is_a_join(tmp_path, cut):
    raw = mne.io.RawArray(signals(2) / 1e6, mne.create_info(["Cz", "Pz"], 100.0, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([3, 8], [0, 2], ["7", cut])).export(tmp_path / "r.set", verbose="error")
    source = opened(tmp_path / "r.set")
    assert (events(source), source.header.bad_spans.tolist()) == ([(3, "7")], [[8, 8]])


def test_kits_reference_sensors_do_not_stop_the_forward_model(real_data):
    info = mne.io.read_raw_kit(real_data / "recordings/meg/test.sqd", verbose="error").info
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", mne.transforms.translation(0, 0, 0.04))
    picks, sources = mne.pick_types(info, meg=True, ref_meg=False), np.array([[30.0, 0, 20], [0, -60, 10]])
    fields = head_model.in_sphere(info, picks, sources, head_model.head_to_mni())
    alone = head_model.in_sphere(mne.pick_info(info, picks), np.arange(len(picks)), sources, head_model.head_to_mni())
    assert fields.any()
    np.testing.assert_array_equal(fields, alone)


@pytest.mark.slow
def test_a_forward_model_and_an_empty_room_must_have_the_recordings_grade(real_data, tmp_path):
    shutil.copy(real_data / "recordings/meg/test_ctf_comp_raw.fif", tmp_path / "r_raw.fif")
    subject = Subject(write(tmp_path / "p.yaml", "{subject: '01', recording: r_raw.fif}"), tmp_path / "out")
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": np.eye(3) / 30, "nn": np.eye(3)})
        for grade in (0, 3):
            raw = mne.io.read_raw(tmp_path / "r_raw.fif", preload=True).apply_gradient_compensation(grade)
            sphere = mne.make_sphere_model((0, 0, 0.04), None)
            mne.make_forward_solution(raw.info, None, space, sphere, eeg=False).save(tmp_path / f"{grade}-fwd.fif")
            mne.compute_raw_covariance(raw, tstep=None).save(tmp_path / f"{grade}-cov.fif")
            raw.save(tmp_path / f"{grade}_raw.fif")

    def model(forward="3-fwd.fif", room=None):
        files = {"forward": tmp_path / forward, "empty_room": room and tmp_path / room}
        return head.head(subject.with_settings({"scalp_gamma.sources": files}))

    with refused("for compensation grade 0.*analysed at grade 3"):
        model("0-fwd.fif")
    with refused("times the whole recording's, which has compensation grade 3"):
        model(room="0-cov.fif")
    assert np.isfinite(model(room="3-cov.fif").whitener).all()
    converted, direct = (model(room=f"{grade}_raw.fif").whitener for grade in (0, 3))
    assert np.linalg.norm(converted.T @ converted - direct.T @ direct) < 0.01 * np.linalg.norm(direct.T @ direct)


@pytest.mark.parametrize(
    ("settings", "key", "stated"),
    [
        ({"reference": ["M1", "M2"]}, "EEGReference", "The mean of M1 and M2"),
        ({"reference": "average", "channels": {"type": "seeg"}}, "iEEGReference", "The average of the good"),
        ({}, "EEGReference", "As in the recording"),
    ],
)
def test_copies_keep_the_filters_and_state_the_reference(tmp_path, settings, key, stated):
    path = write_edf(tmp_path / "r.edf", ["Fz", "Cz", "Pz", "M1", "M2"], signals(5))
    content, at = path.read_bytes(), 256 + 6 * 136
    path.write_bytes(content[:at] + 5 * b"HP:1.6Hz LP:100Hz".ljust(80) + content[at + 400 :])
    settings |= {"subject": "01", "recording": "r.edf", "line_frequency": 50, "cleaning": {"method": "none"}}
    subject = Subject(write(tmp_path / "p.yaml", json.dumps(settings)), tmp_path / "out")
    cleaning.export_recording(subject)
    info = mne.io.read_info(subject.folder / "cleaned_raw.fif", verbose="error")
    assert (info["highpass"], info["lowpass"]) == pytest.approx((1.6, 100))
    summary = {"settings": subject.params.model_dump(mode="json")}
    write_recording(subject.folder, summary, tmp_path / "b", {"subject": "01", "task": "a"}, Layout())
    channels = read_table(next(tmp_path.glob("b/*/*/*_channels.tsv")))
    np.testing.assert_allclose(channels[["low_cutoff", "high_cutoff"]], [[1.6, 100]] * 5)
    assert json.loads(next(tmp_path.glob("b/*/*/*eeg.json")).read_text())[key].startswith(stated)


def test_the_sensors_of_a_compensated_recording_are_streamed_without_its_references(real_data, tmp_path):
    shutil.copy(real_data / "recordings/meg/test_ctf_comp_raw.fif", tmp_path / "r_raw.fif")
    subject = Subject(write(tmp_path / "p.yaml", "{subject: '01', recording: r_raw.fif}"), tmp_path / "out")
    ours, theirs = meg_raw(subject), mne.io.read_raw(tmp_path / "r_raw.fif", preload=True, verbose="error")
    theirs.apply_gradient_compensation(ours.compensation_grade, verbose="error")
    assert set(ours.get_channel_types()) == {"mag"}
    some = ours.ch_names[7:2:-2]
    np.testing.assert_allclose(ours.get_data(some, 5, 90), theirs.get_data(some, 5, 90), rtol=1e-4)
