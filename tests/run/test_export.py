"""``eyespike export``, read back by mne-bids and judged by the official validator."""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from eyespike import Subject
from eyespike.io import fif
from eyespike.io.tables import read_result_table, write_table
from eyespike.run.cli import main
from eyespike.simulate.meg import simulate_meg
from eyespike.simulate.scalp import simulate_scalp
from eyespike.stages import blinks, cleaning, detection, recording, trials
from io_helpers import signals

RELEASED = Path(__file__).parents[1] / "released" / "a4fbace" / "results"


def finish(subject):
    """What a run leaves for the export, without its notebooks."""
    for write in (detection.export, blinks.export, trials.export, cleaning.export_recording):
        write(subject)
    settings = subject.params.model_dump(mode="json")
    summary = {"format_version": 1, "status": "done", "metrics": {}, "settings": settings}
    summary["run_starts"] = recording.load(subject).header.run_starts
    (subject.folder / "summary.json").write_text(json.dumps(summary | {k: settings[k] for k in ("session", "task")}))
    return subject


def identified(raw):
    """The recording with a patient's details wherever they are commonly found."""
    raw.set_meas_date(datetime(2019, 3, 17, tzinfo=UTC))
    raw.info["subject_info"] = {"last_name": "Jane Doe", "his_id": "Jane Doe", "birthday": date(1984, 3, 12)}
    raw.info["description"] = raw.info["experimenter"] = "Jane Doe"
    texts = ["Jane Doe wakes", "BAD_Jane Doe coughs", "19840312"]
    raw.annotations.append(raw.first_time + np.array([1, 1.2, 1.4]), [0, 0.1, 0], texts)
    return raw


def clinical(results, label="P-7", **settings):
    """Depth contacts without positions or saccades, with a log and a first sample that is not 0."""
    info = mne.create_info(["A'1", "A,2", "A3", "A4", "ECG", "STI"], 512.5, [*4 * ["seeg"], "ecg", "stim"])
    raw = mne.io.RawArray(np.vstack([signals(5, 6000), np.zeros(6000)]), info, 900, verbose="error")
    raw[5, 1000:1010] = 3
    raw.set_annotations(mne.Annotations([3, 6], 0, "go")).info["bads"] = ["A3"]
    log = pd.DataFrame({"rt": [0.4, 0.5], "shown": ["2019-03-17 10:01", "2019-03-17 10:02"]})
    settings |= {"trials": {"event": "go", "log": log}}
    return finish(Subject.from_raw(identified(raw), results, subject=label, **settings))


def export(results, root, status=0, *more):
    assert main(["export", str(results), "--bids", str(root), *more]) == status


def contents(root):
    return {file: file.read_bytes() for file in root.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def exported(small, subject, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    results, depth = folder / "results", Subject(small.params_file, folder / "results", {"session": "a", "task": "b"})
    depth.cache = subject.cache
    meg = simulate_meg(folder / "meg", n_sensors=12, n_trials=6)
    raw = identified(mne.io.read_raw(meg.params_file.with_name("meg_raw.fif"), verbose="error"))
    for row in mne.pick_types(raw.info, meg=True):  # the kind that mne-bids stumbles over
        raw.info["chs"][row]["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_KIT_GRAD
    gaze = Subject(meg.params_file).params.gaze[0].model_dump()
    subjects = {
        ("01", "ieeg"): finish(depth),
        ("P7", "ieeg"): clinical(results),
        ("P8", "ieeg"): clinical(results, "P8", cleaning={"method": "bipolar"}),
        ("02", "eeg"): finish(Subject(simulate_scalp(folder / "eeg", 0, "02", n_trials=22).params_file, results)),
        ("03", "meg"): finish(Subject.from_raw(raw, results, gaze, subject="03")),
    }
    shielded = raw.copy()
    dict.__setitem__(shielded.info, "maxshield", True)
    allowed = {"subject": "04", "channels": {"allow_maxshield": True}}
    subjects["04", "meg"] = finish(Subject.from_raw(shielded.crop(0, 12), results, **allowed))
    export(results, folder / "bids")
    return subjects, folder / "bids"


def read_back(root, label, datatype):
    (path,) = mne_bids.find_matching_paths(root, subjects=label, suffixes=datatype, extensions=[".vhdr", ".fif"])
    return mne_bids.read_raw_bids(path, verbose="error")


def test_mne_bids_reads_each_kind_back_to_the_cleaned_data_and_its_events(exported):
    subjects, root = exported
    for key, subject in subjects.items():
        back, ours = read_back(root, *key), subject.raw()
        assert (back.ch_names, back.get_channel_types()) == (ours.ch_names, ours.get_channel_types())
        assert (back.info["bads"], back.info["sfreq"]) == (ours.info["bads"], pytest.approx(ours.info["sfreq"]))
        np.testing.assert_allclose(back.get_data(), ours.get_data(), rtol=1e-6)
        marks, sample = back.annotations, 1 / back.info["sfreq"]
        for kind in ("saccade", "blink", *["trial"] * bool(subject.params.trials)):
            onsets = marks.onset[marks.description == kind] - back.first_time
            np.testing.assert_allclose(onsets, subject.table(f"{kind}s").onset, atol=0.51 * sample)
        assert key[0] in ("P7", "P8", "04") or sum(marks.description == "saccade") > 10
        if key[0] in ("01", "02"):
            places = [[channel["loc"][:3] for channel in one.info["chs"][:8]] for one in (back, ours)]
            np.testing.assert_allclose(*places, atol=1e-6)
    assert list(read_back(root, "P7", "ieeg").annotations.description) == ["BAD_segment", *2 * ["go", "trial"]]
    (copied,) = root.glob("sub-01/ses-a/ieeg/sub-01_ses-a_task-b_desc-saccades_table.tsv")
    pd.testing.assert_frame_equal(read_result_table(copied), subjects["01", "ieeg"].table("saccades"))


def validated(root):
    """The subjects that the official validator sees, if it finds no error."""
    command = [Path(sys.executable).with_name("bids-validator-deno"), root, "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"})
    result = json.loads(done.stdout)
    assert [issue for issue in result["issues"]["issues"] if issue["severity"] == "error"] == []
    return result["summary"]["subjects"]


def test_the_official_validator_finds_no_error(exported):
    assert len(validated(exported[1])) == 6


def test_meg_in_several_files_is_read_back(exported, tmp_path, monkeypatch):
    subject = exported[0]["03", "meg"]
    shutil.copytree(subject.folder, tmp_path / "results" / "sub-03", ignore=shutil.ignore_patterns(".*"))
    size = 2**20 + (subject.folder / "cleaned_raw.fif").stat().st_size // 2  # MNE keeps 1 MB spare
    monkeypatch.setattr(fif, "SPLIT_SIZE", size)
    monkeypatch.setattr(mne_bids.write, "_FIFF_SPLIT_SIZE", size)
    export(tmp_path / "results", tmp_path / "bids")
    assert len(list(tmp_path.glob("bids/sub-03/meg/*_split-0?_desc-cleaned_meg.fif"))) > 1
    named = {"subject": "03", "task": "unnamed", "description": "cleaned", "datatype": "meg"}
    for split in ("01", None):
        back = mne_bids.read_raw_bids(mne_bids.BIDSPath(root=tmp_path / "bids", split=split, **named), verbose="error")
        np.testing.assert_allclose(back.get_data(), subject.raw().get_data(), rtol=1e-6)
        assert sum(back.annotations.description == "saccade") > 10
    assert validated(tmp_path / "bids") == ["03"]


def test_no_name_date_or_path_goes_along(exported):
    root = exported[1]
    for file, content in contents(root).items():
        assert not [word for word in ("Jane", "19840312", "2019-03", str(root.parent)) if word.encode() in content], (
            file
        )
    info = read_back(root, "03", "meg").info
    assert info["meas_date"] is None
    assert not (info["subject_info"] or {}).get("birthday")
    assert "rt" in read_result_table(next(root.glob("sub-P7/ieeg/*trials_table.tsv")))


def test_it_replaces_only_what_it_wrote(tmp_path, capsys):
    results, root = tmp_path / "results", tmp_path / "bids"
    subject = clinical(results)
    export(results, root)
    (root / "README").write_text("mine")
    (stale,) = root.rglob("*blinks_table.tsv")
    (subject.folder / "tables" / "blinks.tsv").unlink()
    clinical(tmp_path / "more", "9")
    for folder in (results, tmp_path / "more"):
        export(folder, root)
    assert ((root / "README").read_text(), stale.exists()) == ("mine", False)
    assert (root / "participants.tsv").read_text().split() == ["participant_id", "sub-9", "sub-P7"]

    def refused(words, source=results, target=root):
        before = contents(tmp_path)
        export(source, target, 2)
        assert words in capsys.readouterr().err
        assert contents(tmp_path) == before

    next(root.glob("sub-P7/ieeg/*events.tsv")).write_text("mine")
    refused("changed since the last export")
    (root / ".eyespike-export.json").unlink()
    refused("data set that eyespike did not write")
    (root / "dataset_description.json").unlink()
    refused("eyespike did not write it")
    refused("results themselves", target=results)
    refused("no subject's results", source=tmp_path / "nowhere")
    shutil.copytree(subject.folder, results / "sub-p7")
    refused("one name in BIDS")


def test_the_first_releases_results_are_exported_and_unfinished_ones_named(subject, tmp_path, capsys):
    for label in ("02", "03"):
        shutil.copytree(RELEASED / f"sub-{label}", tmp_path / "results" / f"sub-{label}")
    cleaning.export_recording(subject)  # the release's own is too large to keep
    shutil.copy(subject.folder / "cleaned_raw.fif", tmp_path / "results" / "sub-02")
    export(tmp_path / "results", tmp_path / "bids", 1)
    assert "sub-03 is left out" in capsys.readouterr().err
    assert "saccade" in read_back(tmp_path / "bids", "02", "ieeg").annotations.description
    assert list((tmp_path / "bids").glob("sub-02/ieeg/*space-MNI152Lin_electrodes.tsv"))


def plain(sfreq=500, first=0, kind="seeg", labels=12 * ["go"]):
    """30 s with an annotation for each label, and their samples."""
    raw = mne.io.RawArray(
        signals(4, int(30 * sfreq)), mne.create_info(list("ABCD"), sfreq, kind), first, verbose="error"
    )
    samples = int(1.9 * sfreq) * np.arange(1, len(labels) + 1) + np.arange(len(labels))
    return raw.set_annotations(mne.Annotations(samples / sfreq, 0, labels)), samples


@pytest.mark.parametrize(("sfreq", "year"), [(2000, None), (2034.5101, 2020)])
def test_trials_from_the_twentieth_hour_stay_on_their_samples(tmp_path, sfreq, year):
    raw, samples = plain(sfreq, int(20 * 3600 * sfreq))
    raw.set_meas_date(year and datetime(year, 1, 2, tzinfo=UTC))
    subject = finish(Subject.from_raw(raw, tmp_path / "results", trials={"event": "go"}))
    assert list(subject.epochs("trial", (0, 0.1)).events[:, 0] - raw.first_samp) == list(samples)
    export(tmp_path / "results", tmp_path / "bids")
    cleaned = mne.io.read_raw(subject.folder / "cleaned_raw.fif", verbose="error")
    for back, label in (
        (cleaned, "go"),
        *((read_back(tmp_path / "bids", "01", "ieeg"), one) for one in ("go", "trial")),
    ):
        events = mne.events_from_annotations(back, {label: 1}, verbose="error")[0]
        assert list(events[:, 0] - back.first_samp) == list(samples)


LOG = {
    "trial": [f"MRN4711_{n}" for n in range(12)],
    "rt": [*np.linspace(0.3, 0.9, 11), "timeout"],
    "correct": [1, 0, 1] * 4,
    "side": [*["left", "right"] * 5, "left", "none"],
    "kind": ["=cmd()", "house"] * 6,
    "record": 12 * [4711],
    "visit": [20190317] * 6 + [20190318] * 6,
    "said": [*["ok"] * 10, "Mrs Roe coughs", None],
    "tester": ["Jane Roe", "John Roe"] * 6,
    "remark": [None] * 8 + ["Roe", "Roe", "ok", "ok"],
}


@pytest.mark.parametrize(
    ("named", "leaving"), [(None, "rt correct side kind"), ([], "kind"), (["RT", "record", "absent"], "rt kind record")]
)
def test_only_the_columns_that_may_leave_do(tmp_path, capsys, named, leaving):
    conditions = {"=odd": {"kind": "=cmd()"}, "even": {"kind": "house"}}
    settings = {"event": "=go", "log": pd.DataFrame(LOG), "conditions": conditions}
    subject = Subject.from_raw(
        plain(labels=12 * ["=go"])[0], tmp_path / "r", trials=settings, export={"columns": named}
    )
    write_table(subject.table("trials")[["trial", "said", "onset"]], subject.table_path("mine"), {})
    finish(subject)
    export(tmp_path / "r", tmp_path / "bids")
    table, mine = (read_result_table(next(tmp_path.rglob(f"*{name}_table.tsv"))) for name in ("trials", "mine"))
    assert [name for name in LOG if name in table] == ["trial", *leaving.split()]
    assert list(table.trial) == list(mine.trial) == list(range(12))
    said = capsys.readouterr().err
    assert set(re.search(r"Held back from the trials: (.*?)\.", said)[1].split(", ")) == {
        *(LOG.keys() - {"trial", *leaving.split()}),
        "trial (now a count)",
    }
    assert ("lack these of `export.columns`: absent" in said) == bool(named)
    assert not [file for file, content in contents(tmp_path / "bids").items() if re.search(b"Roe|MRN", content)]
    events = next(tmp_path.rglob("*events.tsv")).read_text(encoding="utf-8")
    assert ("\t'=go" in events, "\t'=odd" in events, "\t=" in events) == (True, True, False)


def test_a_subject_that_is_gone_is_named_or_pruned(tmp_path, capsys):
    results, root = tmp_path / "results", tmp_path / "bids"
    gone, _ = clinical(results, "1"), clinical(results, "2")
    export(results, root)
    shutil.rmtree(gone.folder)
    export(results, root)
    assert "sub-1 was not exported now, and stays" in capsys.readouterr().err
    export(results, root, 0, "--prune")
    export(results, tmp_path / "fresh")
    assert [file.relative_to(root) for file in sorted(root.rglob("*"))] == [
        file.relative_to(tmp_path / "fresh") for file in sorted(tmp_path.glob("fresh/**/*"))
    ]
    assert (root / "participants.tsv").read_text().split() == ["participant_id", "sub-2"]


def test_an_export_that_fails_half_way_leaves_all_as_it_was(tmp_path, monkeypatch, capsys):
    results, root = tmp_path / "results", tmp_path / "bids"
    first, replace = clinical(results, "1"), os.replace

    def failing(at):
        """The disk is full at the n-th file that is moved into the export or out of it."""
        n_moved = itertools.count()

        def limited(source, target):
            if not all(".partial" in str(one) for one in (source, target)) and next(n_moved) == at:
                raise OSError(28, "No space left on device")
            replace(source, target)

        before = sorted(tmp_path.rglob("*")), contents(root)
        with monkeypatch.context() as patches:
            patches.setattr(os, "replace", limited)
            export(results, root, 1)
        assert (sorted(tmp_path.rglob("*")), contents(root)) == before

    failing(5)
    export(results, root)
    n_files, second = len(contents(root)), clinical(results, "2")
    (first.folder / "tables" / "blinks.tsv").write_text("onset\tduration\tsource\n")
    for at in (2, n_files - 1, n_files + 3, 2 * n_files + 3):
        failing(at)
    (second.folder / "cleaned_raw.fif").write_bytes(b"damaged")
    export(results, root, 1)
    assert "sub-2 is left out" in capsys.readouterr().err
    assert sorted(one.name for one in root.glob("*/")) == ["sub-1"]


def test_as_raw_gives_a_file_a_run_with_trials_by_condition(tmp_path, capsys):
    raw, samples = plain(kind="eeg", labels=4 * ["7", "8", "press"])
    for number in (2, 5):
        raw.save(tmp_path / f"r_run-{number}_eeg.fif", verbose="error")
    settings = "trials: {event: [7, 8], conditions: {calm: 7, busy: 8}}\nbad_spans: [29, 31]"
    (tmp_path / "p.yaml").write_text(f"subject: 1\nrecording: [r_run-2_eeg.fif, r_run-5_eeg.fif]\n{settings}")
    finish(Subject(tmp_path / "p.yaml", tmp_path / "results"))
    export(tmp_path / "results", tmp_path / "bids", 0, "--as-raw")
    assert "name them in --events: press" in capsys.readouterr().err
    export(tmp_path / "results", tmp_path / "bids", 0, "--as-raw", "--events", "press")
    for number, bad in ((2, 29), (5, 0)):
        path = mne_bids.BIDSPath("1", task="unnamed", run=number, datatype="eeg", root=tmp_path / "bids")
        back = mne_bids.read_raw_bids(path, verbose="error")
        np.testing.assert_allclose(back.get_data(), raw.get_data(), atol=1e-10)
        marks = back.annotations.to_data_frame(time_format=None).set_index("description")
        for offset, label in enumerate(("trial/calm", "trial/busy", "press")):
            assert list(np.rint(500 * marks.onset[label])) == list(samples[offset::3])
        assert (marks.onset["BAD_segment"], marks.duration["BAD_segment"]) == pytest.approx((bad, 1), abs=0.003)
        assert "BAD_boundary" not in marks.index
    assert validated(tmp_path / "bids") == ["1"]


@pytest.mark.slow
def test_mne_bids_pipeline_makes_evoked_responses_as_the_manual_says(exported, bids_pipeline, tmp_path):
    subject = exported[0]["02", "eeg"]
    shutil.copytree(subject.folder, tmp_path / "results" / "sub-02", ignore=shutil.ignore_patterns(".*"))
    export(tmp_path / "results", tmp_path / "cleaned", 0, "--as-raw")
    manual = (Path(__file__).parents[2] / "docs" / "export.md").read_text(encoding="utf-8")
    (tmp_path / "config.py").write_text(re.search(r"```python\n(# config.py.*?)```", manual, re.S)[1])
    command = [bids_pipeline, "--config", "config.py", "--steps", "preprocessing,sensor/make_evoked"]
    private = {"_MNE_FAKE_HOME_DIR": str(tmp_path), "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | private, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    (evoked,) = mne.read_evokeds(next(tmp_path.glob("evoked/sub-02/eeg/*_ave.fif")), verbose="error")
    ours = subject.epochs("trial", (evoked.tmin, evoked.tmax))
    assert evoked.nave == len(ours)
    ours = ours.average(evoked.ch_names).set_eeg_reference(verbose="error").apply_baseline(verbose="error")
    np.testing.assert_allclose(evoked.data, ours.data, atol=1e-9)
