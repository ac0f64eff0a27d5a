"""The Python interface: MNE objects, tables, and a subject from memory."""

import json
import pickle
import re
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell

import eyespike
from eyespike import InputError, Subject, Unavailable, notebook
from eyespike.interface.tables import TABLES
from eyespike.io.tables import read_result_table
from eyespike.params.edit import save_settings
from eyespike.run import catalog
from eyespike.stages import cleaning, detection, recording
from io_helpers import signals

ROOT = Path(__file__).parents[2]
NAMES = ["Ä1", "A2", "A3", "A4"]


def in_memory(seed=0, first=0, date=None):
    """20 s with four trials, of which the third is on a bad span."""
    data = signals(4, 10_000) + 1e-6 * np.random.default_rng(seed).normal(size=(4, 10_000))
    raw = mne.io.RawArray(data, mne.create_info(NAMES, 500, "seeg"), first, verbose="error").set_meas_date(date)
    marks = [(2, 0, "7"), (6, 0, "8"), (10, 0, "7"), (10.1, 0.2, "BAD_x"), (14, 0, "7"), (15, 0.1, "blink")]
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))


@pytest.mark.slow
def test_the_readmes_example_gives_the_tables_of_a_params_file(tmp_path, monkeypatch):
    code = re.search(r"## From Python\s+```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    assert len(code.splitlines()) == 5
    eyespike.simulate_subject(tmp_path, 3, n_contacts=8, sfreq=512, n_trials=20, spike=70)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(catalog, "BUILT_IN", catalog.BUILT_IN[:1])  # other tests run the rest
    exec(code, made := {})
    Path("same.yaml").write_text(
        "subject: 01\nrecording: ieeg.vhdr\ngaze: {file: gaze.tsv, units: deg}\ntrials: {event: 7}"
    )
    ours, theirs = made["subject"], Subject("same.yaml", "other")
    for name in ("saccades", "trials", "issp", "verdict"):
        assert len(ours.table(name))
        pd.testing.assert_frame_equal(ours.table(name), theirs.table(name), atol=1e-3, rtol=1e-3)
    pd.testing.assert_frame_equal(read_result_table(ours.folder / "tables" / "saccades.tsv"), ours.table("saccades"))
    assert f"{len(ours.table('saccades')):,} saccades" in ours.report().read_text(encoding="utf-8")
    with pytest.raises(InputError, match="another recording"):
        Subject("same.yaml", "results").report()


def test_raw_is_the_cleaned_file_with_the_eyes_events(small, subject):
    cleaning.export_recording(subject)
    raw, written = subject.raw(), mne.io.read_raw(subject.folder / "cleaned_raw.fif", verbose="error")
    np.testing.assert_allclose(raw.get_data(), written.get_data(), atol=1e-10)
    given = mne.io.read_raw(small.params_file.with_name("ieeg.vhdr"), verbose="error").get_data()
    np.testing.assert_allclose(subject.raw(cleaned=False).get_data(), given, atol=1e-10)
    marks = raw.annotations
    np.testing.assert_allclose(marks.onset[marks.description == "saccade"], subject.table("saccades").onset, atol=2e-6)
    np.testing.assert_allclose(1000 * raw.info["chs"][0]["loc"][:3], recording.load(subject).positions[0])
    assert pickle.loads(pickle.dumps(raw)).crop(0, 5).filter(1, 40, verbose="error").n_times
    assert "-" in subject.with_settings({"cleaning.method": "bipolar"}).raw().ch_names[0]


def test_saccade_epochs_hold_the_spike_until_it_is_cleaned(subject):
    before, after = (subject.epochs("saccade", (-0.1, 0.1), cleaned) for cleaned in (False, True))
    pd.testing.assert_frame_equal(after.metadata, subject.table("saccades").iloc[after.selection])
    channel = detection.strongest_channel(subject)
    steepest = [np.abs(np.diff(one["amplitude > 5"].average(channel).data)).max() for one in (before, after)]
    assert steepest[1] < steepest[0] / 3


@pytest.mark.parametrize(("first", "year"), [(0, None), (777, None), (777, 2020), (777, 1900)])
def test_times_count_from_the_first_sample_whatever_its_number(tmp_path, first, year):
    raw, log = in_memory(0, first, year and datetime(year, 1, 2, tzinfo=UTC)), pd.DataFrame({"rt": [1, 2, 3, 4]})
    trials = {"event": np.array([7, 8]), "log": log, "conditions": {"calm": 7, "slow": {"rt": ">1"}}}
    subject = Subject.from_raw(raw, tmp_path, trials=trials)
    epochs = subject.epochs("trial", window=(0, 0.5))
    assert (list(epochs.metadata.rt), epochs.drop_log[2]) == ([1, 2, 4], ("BAD",))
    assert (list(epochs["calm"].metadata.rt), list(epochs["slow"].metadata.rt)) == ([1, 4], [2, 4])
    np.testing.assert_allclose(epochs.get_data()[1], raw.get_data()[:, 3000:3251], atol=1e-10)
    back = subject.raw()
    np.testing.assert_allclose(back.annotations.onset - back.first_time, [2, 6, 10, 10.1, 14, 15], atol=1e-5)
    assert (back.annotations.description[-1], raw.ch_names) == ("recorded blink", NAMES)


def test_gaze_and_electrodes_may_be_tables_or_channels(tmp_path):
    raw, time = in_memory(), np.arange(10_000) / 500
    x = 10 * np.clip((time - 5) / 0.04, 0, 1) + np.random.default_rng(0).normal(0, 0.02, (2, len(time)))
    places = pd.DataFrame({"x": [30, 35, 40, 45], "y": 5, "z": -25}, pd.Index(NAMES, name="name"))
    gaze = {"file": pd.DataFrame({"time": time, "x": x[0], "y": x[1]}), "units": "deg", "offset": 0}
    table = Subject.from_raw(raw, tmp_path, gaze, electrodes={"file": places, "space": "MNI"})
    assert (list(table.table("channels").x), table.table("channels").attrs["space"]) == ([30, 35, 40, 45], "MNI")
    raw.add_channels([mne.io.RawArray(x, mne.create_info(["gx", "gy"], 500, "misc"), verbose="error")])
    channels = Subject.from_raw(raw, tmp_path, {"columns": {"x": "gx", "y": "gy"}, "units": "deg"}, subject=2)
    for subject in (table, channels):
        assert list(subject.table("saccades").onset) == pytest.approx([5], abs=0.01)


def test_the_same_raw_is_not_redone_and_another_does_not_replace_it(tmp_path):
    subject = Subject.from_raw(in_memory(), tmp_path)
    file = subject.params.recording[0]
    written = file.stat().st_mtime_ns
    assert Subject.from_raw(in_memory(), tmp_path, seed=1).params.seed == 1
    for raw, cause in ((in_memory(1), "another recording"), (mne.io.read_raw(file, verbose="error"), "read from here")):
        with pytest.raises(InputError, match=cause):
            Subject.from_raw(raw, tmp_path)
    assert file.stat().st_mtime_ns == written
    marked = in_memory()
    marked.info["bads"] = ["A2"]
    assert list(Subject.from_raw(marked, tmp_path).table("channels").bad) == [False, True, False, False]


def test_what_was_saved_or_typed_outlives_another_call(tmp_path):
    first = {"seed": 1, "channels": {"bad": ["A2"]}, "trials": {"event": 7, "conditions": {"0.5": 7, "b": 7}}}
    file = Subject.from_raw(in_memory(), tmp_path, **first).params_file
    save_settings(file, {"review.added_saccades": [3.5], "channels.bad": ["A2", "A3"], "gamma.band": [60, 90]})
    file.write_text(saved := file.read_text() + "# mine\n")
    assert Subject.from_raw(in_memory(), tmp_path, **first).params.review.added_saccades == [3.5]
    assert file.read_text() == saved
    second = {"channels": {"bad": ["A4"]}, "trials": {"event": 7, "conditions": {"0.5": 8}}}
    params = Subject.from_raw(in_memory(), tmp_path, **second).params
    assert (params.seed, params.channels.bad, params.trials.conditions) == (0, ["A4", "A3"], {"0.5": ["8"]})
    assert (params.review.added_saccades, params.gamma.band) == ([3.5], (60, 90))
    with pytest.warns(UserWarning, match="replaces .* gamma.band"):
        assert Subject.from_raw(in_memory(), tmp_path, gamma={"band": [50, 80]}).params.gamma.band == (50, 80)
    (file.parent / ".last-call.yaml").unlink()  # as the release left its folders
    params = Subject.from_raw(in_memory(), tmp_path).params
    assert (params.review.added_saccades, params.trials) == ([3.5], None)
    assert "# mine" in file.read_text()


def test_mistakes_are_named(tmp_path):
    subject = Subject.from_raw(in_memory(), tmp_path)
    for call, error, words in [
        (lambda: Subject.from_raw("a.fif", tmp_path), TypeError, "mne.io.Raw"),
        (lambda: Subject.from_raw(in_memory(), tmp_path, trails={"event": 7}), InputError, "trials"),
        (lambda: subject.table("verdicts"), ValueError, "Did you mean 'verdict'"),
        (lambda: subject.table("trials"), Unavailable, "trials.event"),
        (lambda: subject.table("contrasts"), Unavailable, "set contrasts"),
        (lambda: subject.table("scalp_split"), Unavailable, "scalp EEG"),
        (lambda: subject.table("motor"), Unavailable, "motor.movements"),
        (lambda: subject.epochs("fixture"), ValueError, "'saccade'"),
        (lambda: subject.epochs("saccade"), Unavailable, "No saccades"),
        (lambda: subject.epochs("blink", (1, 0)), ValueError, "earlier"),
    ]:
        with pytest.raises(error, match=words):
            call()
    assert not (subject.folder / "tables").exists()


def test_every_table_that_a_stage_writes_can_be_asked_for():
    code = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "lib" / "eyespike" / "stages").glob("*.py"))
    assert set(re.findall(r'(?:table_path\(|_write\(\s*subject, )"(\w+)"', code)) == set(TABLES)


def test_a_subject_and_its_results_show_themselves_without_paths_or_annotations(tmp_path, monkeypatch):
    raw, shell = in_memory().rename_channels({"A2": "<b>"}), InteractiveShell()
    raw.annotations.append(1, 0, "Jane Doe")
    subject = Subject.from_raw(raw, tmp_path, trials={"event": [7, 8]})
    monkeypatch.setattr(notebook, "get_ipython", lambda: shell)
    notebook.register_displays()
    shown = [json.dumps(shell.display_formatter.format(one)[0]) for one in (subject, recording.load(subject))]
    assert all(words in shown[0] for words in ("20 s at 500 Hz", "4 seeg", "7 (3) and 8 (1)"))
    assert all(words in shown[1] for words in (".sfreq", "&lt;b&gt;", "DataFrame, 4 rows"))
    assert not re.search(f"Jane|<b>|{tmp_path.name}", "".join(shown))
