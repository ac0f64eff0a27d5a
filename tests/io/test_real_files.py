"""The readings that the README of the public test data states."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch

from eyespike.init import write_params
from eyespike.io.electrodes import find_bids_table, read_electrodes
from eyespike.io.events import read_events
from eyespike.io.recording import open_recording
from eyespike.params.inputs import Electrodes
from eyespike.params.load import load_params
from io_helpers import copied, events, gaze, notes, opened, refused, samples


@pytest.mark.parametrize(
    ("name", "rate", "shape", "n_saccades", "n_gaps"),
    [
        ("eyelink/mono500.asc", 500, (1, 1834), 8, 3),
        ("eyelink/mono2000.asc", 2000, (1, 8976), 9, 3),
        ("eyelink/binoRemote250.asc", 250, (2, 5125), 0, 3),
        ("eyelink/pm_binocular.asc", 1000, (2, 368), 1, 0),
        ("eyelink/test_raw.edf", 1000, (1, 66827), 19, 1),
        ("tobii/prolab_120Hz_decimal_comma.tsv", 120, (2, 3869), 83, 0),
    ],
)
def test_trackers(real_data, name, rate, shape, n_saccades, n_gaps):
    found = gaze(real_data / "gaze" / name)
    assert (found.position.shape[:2], len(found.vendor_saccades), found.in_degrees) == (shape, n_saccades, True)
    assert found.sampling_rate == pytest.approx(rate, rel=1e-5)
    assert (np.diff(found.time) > 0).all()
    assert np.sum(np.abs(np.diff(found.time) * rate - 1) > 0.01) == n_gaps


def test_degrees_agree_with_eyelinks_own(real_data):
    found = gaze(real_data / "gaze/eyelink/mono2000.asc")
    large = found.vendor_saccades[found.vendor_saccades["amplitude"] > 3]
    first, last = np.searchsorted(found.time, [large["onset"], large["onset"] + large["duration"]])
    assert len(large) >= 3
    np.testing.assert_allclose(
        np.hypot(*(found.position[0, last] - found.position[0, first]).T), large["amplitude"], rtol=0.04
    )


def test_smi_events(real_data):
    left, right = (gaze(real_data / "gaze/smi/BeGaze_Events.txt", eye=eye) for eye in ("left", "right"))
    assert (len(left.vendor_saccades), len(right.vendor_saccades)) == (1129, 1146)
    assert (len(left.triggers), left.sampling_rate) == (63, 120)


def test_pupil_invisible(real_data):
    found = gaze(real_data / "gaze/pupil/invisible_gaze.csv")
    assert (len(found.time), round(found.time[-1], 2), len(found.triggers)) == (3385, 16.94, 2)


def test_bids_gaze_with_misplaced_columns(real_data):
    found = gaze(real_data / "gaze/bids/satf_search_recording-eye1_physio.tsv.gz")
    assert (len(found.time), found.sampling_rate, round(np.diff(found.time).max())) == (62612, 500, 110)
    np.testing.assert_allclose(np.nanmedian(found.position[0], axis=0), [970.1, -533.4])
    assert "misplaces" in notes(found)


def test_lund(real_data):
    index = pd.read_csv(real_data / "gaze/lund2013/index.tsv", sep="\t")
    assert len(index) == 34
    for row in index.itertuples():
        found = gaze(real_data / "gaze/lund2013" / row.file, units="deg", y_axis="down")
        assert (len(found.time), found.sampling_rate) == (row.samples, row.rate_hz)
        assert np.isnan(found.position[0, :, 0]).sum() == row.lost


@pytest.mark.parametrize(
    ("name", "rate", "seconds", "types"),
    [
        ("scalp-rest/s001ro_raw.fif", 250, 184, {"eeg": 29, "eog": 3}),
        ("seeg/sample_seeg.edf", 1000, 20, {"seeg": 88, "misc": 8, "ecg": 2}),
        ("exports/eeglab_data.set", 128, 238, {"eeg": 32}),
        ("bci2000/eeg1_1.dat", 160, 123, {"eeg": 64}),
        ("bti/test_pdf_linux", 1017.25, 0, {"mag": 248, "ref_meg": 23, "misc": 7, "stim": 2}),
        ("micromed/File_micromed_1.TRC", 256, 4, {"eeg": 60, "eog": 2, "stim": 1, "emg": 1}),
        ("nwb/example_ecephys.nwb", 3051.75, 1, {"eeg": 2}),
    ],
)
def test_recordings(real_data, tmp_path, name, rate, seconds, types):
    header, stored = copied(opened(real_data / "recordings" / name), tmp_path)
    assert (header.sfreq, round(header.n_samples / rate)) == (rate, seconds)
    assert header.channels["type"].value_counts().to_dict() == types
    spread = np.median(stored[:, :][header.channels["brain"]].std(axis=1))
    assert 5 < spread < 500 or "implausible" in notes(header)


def test_clinical_edf_against_mne(real_data):
    path = real_data / "recordings/seeg/sample_seeg.edf"
    source, raw = opened(path), mne.io.read_raw_edf(path, verbose="error")
    np.testing.assert_allclose(
        samples(source), raw.get_data() * source.header.channels[["scale"]].to_numpy(), rtol=1e-5, atol=1e-6
    )
    np.testing.assert_allclose(source.header.events["onset"], raw.annotations.onset, atol=1e-6)


def test_three_exports_of_one_recording_agree(real_data):
    names = ("bv_export_bv_txt_bin_multi.vhdr", "bv_export_bv_txt_bin_multi.set", "bv_export_edf+.edf")
    first, *others = (opened(real_data / "recordings/exports" / name) for name in names)
    for other in others:
        assert events(other) == events(first)
        assert list(other.header.channels["type"]) == list(first.header.channels["type"])
        np.testing.assert_allclose(other.read(0, 4700), first.read(0, 4700), atol=1)  # EDF has 16 bits


def initialised(target, folder):
    params = load_params(*write_params(target, folder))
    return params, open_recording(params.recording, params.channels, params.electrodes, params.line_frequency)


def test_init_seeg(real_data, tmp_path):
    params, source = initialised(real_data / "recordings/seeg", tmp_path)
    table = source.header.channels.set_index("name")
    assert (params.channels.type, table["x"].notna().sum()) == ("seeg", 88)
    assert table.loc["L'1", "y"] == pytest.approx(49.1379, abs=1e-4)


def test_init_scalp(real_data, tmp_path):
    params, _ = initialised(real_data / "recordings/scalp-rest", tmp_path)
    assert (params.radial_eog.channels, params.radial_eog.reference) == (["le", "lle", "fp1", "fp2"], "pz")


def test_init_gripforce(real_data, tmp_path):
    _, source = initialised(real_data / "recordings/gripforce-bids", tmp_path)
    table, data = source.header.channels, samples(source)
    assert list(table["type"]) == ["dbs"] * 3 + ["ecog"] * 6 + ["misc"]
    assert (source.header.space, round(table["x"][3], 1)) == ("MNI", 37.3)
    assert 10 < data[3].std() < 100
    gripping = data[9] > (data[9].min() + data[9].max()) / 2
    assert np.sum(np.diff(gripping.astype(int)) == 1) == 3
    during, rest = (welch(data[3:9, mask], 1000, nperseg=250)[1][:, 2:9].sum(axis=1) for mask in (gripping, ~gripping))
    assert np.median(10 * np.log10(during / rest)) < -4


def test_sidecars_without_signals(real_data, tmp_path):
    folder = real_data / "recordings/sidecars"
    headers = sorted(folder.glob("miller2007/sub-*/ses-01/ieeg/*_ieeg.vhdr"))
    assert len({header.parts[-4] for header in headers}) == 16
    for header in headers:
        table = find_bids_table(header)
        assert "Talairach" in table.name
        assert read_electrodes(Electrodes(file=table)).space == "MNI"
        assert len(read_events(header.with_name(header.name.replace("ieeg.vhdr", "events.tsv")))) > 10
    for table in folder.glob("ieeg_visual/*/*/ieeg/*electrodes.tsv"):
        assert read_electrodes(Electrodes(file=table)).space == "native"
    with refused("eeg: there is no such file"):
        write_params(folder / "miller2007", tmp_path)
    with refused("holds no samples"):
        gaze(next(folder.glob("eyetracking_binocular/sub-01/beh/*_physio.tsv.gz")))


@pytest.mark.parametrize(
    ("name", "read", "n_eeg", "n_samples"),
    [
        ("egi/test_egi.raw", mne.io.read_raw_egi, 256, 77),
        ("nicolet/test_nicolet_raw.data", lambda path: mne.io.read_raw_nicolet(path, "eeg"), 25, 512),
    ],
)
def test_egi_and_nicolet(real_data, name, read, n_eeg, n_samples):
    source = opened(real_data / "recordings" / name)
    assert (source.header.channels["brain"].sum(), source.header.n_samples) == (n_eeg, n_samples)
    np.testing.assert_allclose(samples(source)[:20], 1e6 * read(real_data / "recordings" / name).get_data()[:20], 1e-5)
