import json
import subprocess
import sys

import mne
import numpy as np
import pytest

from eyespike.io import fif
from eyespike.io.events import make_events, select_events
from io_helpers import column, copied, events, notes, opened, refused, samples, signals, write, write_edf, write_fif

NAMES = ["LA1", "LA2", "</script><b>", "=1+1"]


def test_choosing_events():
    labels = ["Stimulus/S  7", "Response/R  7", "Stimulus/S 70", "007", "Comment/Go", "go on"]
    table = make_events(range(6), 0, labels)
    for wanted, onsets in {"7": [0, 3], "stimulus/s 7": [0], "R7": [1], "go": [4], "8": []}.items():
        assert list(select_events(table, [wanted])["onset"]) == onsets
    assert select_events(make_events(), ["7", "go"]).empty


def pulses(*spans, rest=0.0):
    values = np.full(2000, rest)
    for start, stop, code in spans:
        values[start:stop] = code
    return values


def test_trigger_channel_with_annotations_and_a_mask(tmp_path):
    data = np.vstack([signals(1), pulses((100, 110, 7), (500, 510, 256 + 9))])
    path = write_fif(tmp_path / "r_raw.fif", ["A", "STI"], data, ["eeg", "stim"], marks=[(0.1, 0, "S 7")], first=500)
    assert events(opened(path)) == [(0.1, "7"), (0.5, "265")]
    assert events(opened(path, events={"mask": 255})) == [(0.1, "7"), (0.5, "9")]
    with refused("neither codes nor clean pulses"):
        opened(path, events={"channel": "A"})


def test_events_from_a_table(tmp_path):
    path = write_fif(tmp_path / "r_raw.fif", NAMES, marks=[(0.48, 0, "7"), (1, 0, "8")])
    table = write(tmp_path / "e.csv", "Onset (ms);Duration;Kind;Value", "500;0,5;face;7", "1500;0,25;BAD_move;")
    source = opened(path, events={"file": table, "column": "kind"})
    assert events(source) == [(0.5, "7"), (1.0, "8")]
    assert list(select_events(source.header.events, ["face"])["duration"]) == [0.5]
    assert source.header.bad_spans.tolist() == [[1.5, 1.75]]
    with refused("outside the run"):
        opened(path, events={"file": write(table, "onset", "500", "1500")})


def test_runs_are_joined_by_name(tmp_path):
    data = signals(4, 4000)
    first = write_fif(tmp_path / "1_raw.fif", NAMES, data[:, :2000], marks=[(0.5, 0.25, "BAD_x")])
    second = write_fif(tmp_path / "2_raw.fif", NAMES[::-1], data[::-1, 2000:], marks=[(1, 0, "7")], first=300)
    source = opened([first, second])
    np.testing.assert_allclose(source.read(1990, 2010), data[:, 1990:2010], atol=1e-3)
    assert (source.header.run_starts, events(source), list(source.header.events["run"])) == ([0, 2000], [(3, "7")], [1])
    assert source.header.bad_spans.tolist() == [[0.5, 0.75], [2, 2]]
    with refused("listed twice"):
        opened([first, first])
    with refused("500 Hz"):
        opened([first, write_fif(second, NAMES, sfreq=500)])
    with refused("LA2"):
        opened([first, write_fif(second, NAMES[:1])])


def test_bids_sidecars_are_inherited(tmp_path):
    folder = tmp_path / "sub-01" / "ieeg"
    path = write_edf(folder / "sub-01_task-a_run-1_ieeg.edf", ["G1", "G2", "G3"], signals(3), unit="")
    write(tmp_path / "dataset_description.json", "{}")
    described = write(tmp_path / "task-a_ieeg.json", json.dumps({"PowerLineFrequency": 50}))
    rows = [
        ["G1", "ECOG", "uV", "good", 200, 0.1],
        ["G2", "ECOG", "uV", "bad", 200, 0.1],
        ["G3", "EMG", "mV", "n/a", 0, 0],
    ]
    write(folder / "sub-01_task-a_channels.tsv", "name\ttype\tunits\tstatus\tlow_cutoff\thigh_cutoff", *rows)
    write(folder / "sub-01_task-a_run-1_events.tsv", "onset\tduration\ttrial_type", [1, "n/a", "go"])
    write(folder / "sub-01_task-a_run-10_events.tsv", "onset\tduration\ttrial_type", [1, 0, "other"])
    for space, x in (("ACPC", 0.01), ("MNI152Lin", 0.04)):
        write(folder / f"sub-01_space-{space}_electrodes.tsv", "name\tx\ty\tz\tregion", ["G1", x, 0.02, 0.03, "M1"])
        write(folder / f"sub-01_space-{space}_coordsystem.json", json.dumps({"iEEGCoordinateUnits": "m"}))
    source = opened(path)
    header = source.header
    assert (header.line_frequency, header.lowpass, header.space, events(source)) == (50, 200, "MNI", [(1, "go")])
    assert header.channels[["type", "bad"]].to_numpy().tolist() == [["ecog", False], ["ecog", True], ["emg", False]]
    assert (column(header, "x")["G1"], column(header, "region")["G1"]) == (40, "M1")
    np.testing.assert_allclose(samples(source), signals(3) * [[1], [1], [1000]], rtol=1e-6)
    assert {described, folder} <= set(source.files)
    write(described, json.dumps({"SamplingFrequency": 512}))
    with refused("512 Hz"):
        opened(path)


def test_microvolts_saved_as_volts(tmp_path):
    path = write_fif(tmp_path / "r_raw.fif", NAMES, signals(4) * 1e6)
    np.testing.assert_allclose(samples(opened(path)), signals(4), atol=1e-3)
    assert "saved as volts" in notes(opened(path))
    np.testing.assert_allclose(samples(opened(path, scale=2e-6)), 2 * signals(4), atol=1e-3)


def test_patient_details_stay_out_of_notes_and_channels(tmp_path):
    marks = [(1, 0, "Doe had an aura"), (1.2, 0.1, "BAD Doe moved")]
    path = write_edf(tmp_path / "Doe.edf", NAMES, signals(4), unit="", marks=marks, patient="1 F 02-MAY-1951 Doe")
    header, _ = copied(opened(path), tmp_path)
    assert header.notes
    assert "Doe" not in notes(header) + header.channels.to_csv()


def reread(path):
    return mne.io.read_raw_fif(path, verbose="error")


def test_the_copy_matches_the_input(tmp_path):
    path = write_fif(tmp_path / "r_raw.fif", NAMES, marks=[(0.5, 0.25, "BAD_x"), (1, 0, "go")], first=700)
    source = opened(path, type="ecog", bad="LA2")
    fif.write_fif(source, source.header, tmp_path / "out" / "c_raw.fif", source.read)
    before, after = reread(path), reread(tmp_path / "out" / "c_raw.fif")
    np.testing.assert_allclose(after.get_data(), before.get_data(), rtol=1e-6)
    assert (after.ch_names, after.first_samp, after.info["bads"]) == (NAMES, 700, ["LA2"])
    assert after.get_channel_types() == ["ecog"] * 4
    assert list(after.annotations) == list(before.annotations)
    with refused("would replace the recording"):
        fif.write_fif(source, source.header, path, source.read)


def test_a_bipolar_copy_is_streamed_in_parts_and_whole_or_absent(tmp_path, monkeypatch):
    monkeypatch.setattr(fif, "SPLIT_SIZE", "1.3MB")
    data, asked, out = signals(2, 200_000), [], tmp_path / "out" / "c_raw.fif"
    source = opened(write_fif(tmp_path / "r_raw.fif", NAMES[:2], data), type="seeg")

    def read(start, stop):
        asked.append(stop - start)
        return -np.diff(source.read(start, stop), axis=0)

    fif.write_fif(source, source.header, out, read, ["LA1-LA2"])
    written = sorted(out.parent.iterdir())
    assert len(written) > 1
    assert max(asked) <= 10_000
    with pytest.raises(ZeroDivisionError):
        fif.write_fif(source, source.header, out, lambda a, b: read(a, b) if a < 150_000 else 1 / 0, ["LA1-LA2"])
    assert sorted(out.parent.iterdir()) == written
    np.testing.assert_allclose(reread(out).get_data()[0] * 1e6, data[0] - data[1], atol=1e-3)
    assert reread(out).get_channel_types() == ["seeg"]
    monkeypatch.undo()
    fif.write_fif(source, source.header, out, read, ["LA1-LA2"])
    assert list(out.parent.iterdir()) == [out]


def test_a_copy_of_many_channels_is_whole_though_read_and_written_in_different_spans(tmp_path):
    data = signals(70, 23_456)
    source = opened(write_fif(tmp_path / "r_raw.fif", [f"A{k + 1}" for k in range(70)], data), type="seeg")
    fif.write_fif(source, source.header, tmp_path / "c_raw.fif", source.read)
    np.testing.assert_allclose(reread(tmp_path / "c_raw.fif").get_data() * 1e6, data, atol=1e-3)


def test_importing_the_readers_loads_no_heavy_library():
    code = "import sys, eyespike.io.recording, eyespike.io.gaze\n"
    code += "print({'mne', 'neo', 'h5py'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_table_that_names_no_subject_is_no_sidecar(tmp_path):
    write(tmp_path / "events.tsv", "onset\ttrial_type", [1, "another subject's"])
    assert events(opened(write_fif(tmp_path / "sub-01_raw.fif", NAMES))) == []


def test_the_copy_of_names_and_labels_beyond_ascii(tmp_path):
    names = ["Ф1", "é2", "L’3"]
    path = write_edf(tmp_path / "r.edf", [name.encode().decode("latin-1") for name in names], signals(3))
    source = opened(path, events={"file": write(tmp_path / "e.tsv", "onset\tlabel", [1, "é: go"])})
    fif.write_fif(source, source.header, tmp_path / "c_raw.fif", source.read)
    copy = reread(tmp_path / "c_raw.fif")
    assert (copy.ch_names, list(copy.annotations.description)) == (["\\u04241", "e2", "L'3"], ["é: go"])
