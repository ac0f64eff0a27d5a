"""``eyespike export``, read back by mne-bids and judged by the official validator."""

import json
import os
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
from eyespike.io.tables import read_result_table
from eyespike.run.cli import main
from eyespike.simulate.meg import simulate_meg
from eyespike.simulate.scalp import simulate_scalp
from eyespike.stages import blinks, cleaning, detection, trials
from io_helpers import signals

RELEASED = Path(__file__).parents[1] / "released" / "a4fbace" / "results"


def finish(subject):
    """What a run leaves for the export, without its notebooks."""
    for write in (detection.export, blinks.export, trials.export, cleaning.export_recording):
        write(subject)
    settings = subject.params.model_dump(mode="json")
    summary = {"format_version": 1, "status": "done", "metrics": {}, "settings": settings}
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


def export(results, root, status=0):
    assert main(["export", str(results), "--bids", str(root)]) == status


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
        assert key[0].startswith("P") or sum(marks.description == "saccade") > 10
        if key[0] in ("01", "02"):
            places = [[channel["loc"][:3] for channel in one.info["chs"][:8]] for one in (back, ours)]
            np.testing.assert_allclose(*places, atol=1e-6)
    assert list(read_back(root, "P7", "ieeg").annotations.description) == ["BAD_segment", *2 * ["go", "trial"]]
    (copied,) = root.glob("sub-01/ses-a/ieeg/sub-01_ses-a_task-b_desc-saccades_table.tsv")
    pd.testing.assert_frame_equal(read_result_table(copied), subjects["01", "ieeg"].table("saccades"))


def test_the_official_validator_finds_no_error(exported):
    command = [Path(sys.executable).with_name("bids-validator-deno"), exported[1], "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"})
    result = json.loads(done.stdout)
    assert [issue for issue in result["issues"]["issues"] if issue["severity"] == "error"] == []
    assert len(result["summary"]["subjects"]) == 5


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
