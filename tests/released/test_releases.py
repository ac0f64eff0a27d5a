"""Today's code keeps what each release offered. A release's folder is written by add.py and never edited."""

import json
import os
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from eyespike import Subject, load_params
from eyespike.io.tables import read_result_table
from eyespike.run.execute import execute
from eyespike.stages import detection
from eyespike.store import codec
from eyespike.study import Study
from helpers import eyespike, files_in, suited
from released import offered

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/offered.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def promised(release, part):
    return json.loads((release / "offered.json").read_bytes())[part]


def lost(then, now, where=""):
    """What a tree of promises held that today's lacks or has changed. Today's may hold more."""
    if isinstance(then, dict) and isinstance(now, dict):
        return [one for key in then for one in lost(then[key], now.get(key, "(gone)"), f"{where}/{key}")]
    if where.endswith("/choices") and set(then) <= set(now):
        return []
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return [one for pair in zip(then, now, strict=True) for one in lost(*pair, where)]
    return [] if then == now else [f"{where}: {then} became {now}"]


def test_there_is_a_release():
    assert {"a4fbace", "eb5319f"} <= {folder.name for folder in RELEASES}


@each_release
def test_commands_and_flags(release):
    then, now = promised(release, "commands"), offered.commands()
    assert not lost(then, now)
    assert not [flag for name in then for flag, how in now[name].items() if how["required"] and flag not in then[name]]


@each_release
def test_settings_keep_their_names_and_defaults(release):
    then, now = promised(release, "settings"), offered.settings()
    # Every params file gave a required setting, so none changes its meaning when that becomes optional.
    assert not lost(then, now | {key: "required" for key in then if then[key] == "required" and now.get(key) == ""})


@each_release
def test_every_name_can_be_called_as_before(release):
    for name, then in promised(release, "signatures").items():
        now = offered.signature(name)
        for place, (parameter, kind, default) in enumerate(then or []):
            by_place = kind.startswith("POSITIONAL")
            (today,) = [now[place]] if by_place else [one for one in now if one[0] == parameter]
            assert today[:2] == [parameter, kind], name
            assert default in (None, today[2]), name
        added = [one for one in now or [] if one[0] not in [old[0] for old in then or []]]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


@each_release
def test_params_files_mean_what_they_meant(release):
    for name, then in promised(release, "params").items():
        now = load_params(release / "params" / name).model_dump_json().replace(release.as_posix(), "{release}")
        assert not lost(then, json.loads(now)), name


@each_release
def test_a_summarys_settings_are_a_params_file(release, tmp_path):
    for file in release.glob("results/*/summary.json"):
        summary = json.loads(file.read_bytes())
        (tmp_path / "params.yaml").write_text(json.dumps(summary["settings"]))
        assert load_params(tmp_path / "params.yaml").subject == summary["subject"]


@each_release
def test_tables_keep_their_columns_and_units(release, demo):
    assert not lost(promised(release, "tables"), offered.tables(demo))


@each_release
def test_stored_results_open_whole_and_are_pooled_with_new_ones(release, demo, tmp_path):
    for folder in release.glob("results/sub-*"):
        shutil.copytree(folder, tmp_path / f"{folder.name}-old")
        shutil.copytree(demo / folder.name, tmp_path / folder.name, ignore=shutil.ignore_patterns(".cache", "*.fif"))
    study = Study(tmp_path)
    for file in release.glob("results/*/tables/*.tsv"):
        stored, label = read_result_table(file), file.parts[-3].removeprefix("sub-")
        assert len(stored) == len(file.read_text(encoding="utf-8").splitlines()) - 1
        pooled = study.table(file.stem)
        assert {label, f"{label}-old"} <= set(pooled.subject), file
        old = pooled[pooled.subject == f"{label}-old"][list(stored)].reset_index(drop=True)
        pd.testing.assert_frame_equal(old, stored, check_dtype=False)
    before = files_in(tmp_path / "sub-02")
    eyespike("run", demo / "data" / "sub-02" / "params.yaml", "--out", tmp_path, "--only", "group")
    assert files_in(tmp_path / "sub-02") == before
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "{0} of {0} subjects were analysed".format(2 * len(list(release.glob("results/sub-*")))) in page
    assert "Motor sites were found in 2 of 2 subjects" in page
    assert "Left out, because" not in page


@each_release
def test_an_old_cache_is_recomputed(release, demo, tmp_path):
    """The stored entries name no input file, so only the change of code can tell that they are stale."""
    subject = Subject(demo / "data" / "sub-02" / "params.yaml", tmp_path)
    shutil.copytree(release / "cache", subject.folder / ".cache")
    for manifest in subject.folder.glob(".cache/*/*/depends.json"):
        depends = json.loads(manifest.read_bytes())
        manifest.write_text(json.dumps({key: depends[key] for key in depends if key.startswith("code:")}))
    (entry,) = subject.folder.glob(".cache/detection.saccades/*")
    codec.save(codec.load(entry)[:3], entry)
    pd.testing.assert_frame_equal(detection.saccades(subject), detection.saccades(Subject(subject.params_file, demo)))
    assert not entry.exists()


@each_release
@pytest.mark.parametrize("label", ["02", "scalp1", "meg1", "motor1"])
def test_copies_of_its_notebooks_write_the_tables_of_todays_run(release, label, demo, tmp_path, pool):
    """Each kind of subject gets the notebooks that suit it, and today's cache."""
    folder, today = tmp_path / f"sub-{label}", demo / f"sub-{label}"
    (folder / ".cache").mkdir(parents=True)
    for stage in today.glob(".cache/*/"):
        shutil.copytree(
            stage, folder / ".cache" / stage.name, copy_function=os.link, ignore=shutil.ignore_patterns(".*")
        )
    for notebook in sorted(release.glob("notebooks/*.ipynb")):
        if (given := suited(notebook, demo))["params_file"] == str(demo / "data" / folder.name / "params.yaml"):
            given |= {} if "group" in notebook.name else {"out_dir": str(tmp_path)}
            outcome = execute(notebook, tmp_path / notebook.name, given, 600, False, pool.shared())
            assert not outcome.error, outcome.details
            assert "plotly" in (tmp_path / notebook.name).read_text(encoding="utf-8")
    # What the release wrote for the first kind comes from the notebooks that every subject runs.
    then = {name: columns for name, columns in promised(release, "tables").items() if name.endswith(".tsv")}
    own = {Path(name).name: list(then[name]) for name in then if name.startswith(f"{folder.name}/")}
    own = {name: own[name] for name in own if label == "02" or f"sub-02/{name}" not in then}
    assert own
    for name, columns in own.items():
        ours, theirs = (read_result_table(one / "tables" / name)[columns] for one in (folder, today))
        pd.testing.assert_frame_equal(ours, theirs, obj=name)
    if label == "02":
        ours, theirs = (mne.io.read_raw(one / "cleaned_raw.fif", verbose="error") for one in (folder, today))
        np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
