import copy
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from eyespike import Subject
from eyespike.methods.signal.waveform import Peaks
from eyespike.run.cli import main
from eyespike.store import codec, provenance
from eyespike.subject import stage
from eyespike.support import files
from eyespike.support.arrays import DiskArray
from helpers import wait_for

calls = []


@stage
def inner(subject):
    calls.append("inner")
    subject.depends_on(subject.params.recording)
    return subject.params.recording[0].read_text() * int(subject.params.gamma.band[0])


@stage
def outer(subject, fail=False):
    calls.append("outer")
    subject.cache.scratch("large.npy").write_bytes(b"half")
    if fail:
        raise OSError("disk full")
    return len(inner(subject)) + subject.params.seed


@pytest.fixture
def run(tmp_path):
    (tmp_path / "p.yaml").write_text("subject: 1\nrecording: data.txt")
    (tmp_path / "data.txt").write_text("ab")

    def run(fail=False, **overrides):
        calls.clear()
        return outer(Subject(tmp_path / "p.yaml", tmp_path, overrides), fail), calls

    return run


def test_just_what_depends_on_a_change_is_redone(run, tmp_path):
    assert run() == (140, ["outer", "inner"])
    assert run() == run(**{"coherence.window": 0.2}) == (140, [])
    assert run(seed=1) == (141, ["outer"])
    assert run(**{"gamma.band": [50, 90]}) == (100, ["outer", "inner"])
    (tmp_path / "data.txt").write_text("abc")
    assert run() == (210, ["outer", "inner"])


def test_a_failed_or_damaged_result_is_never_used(run, tmp_path):
    with pytest.raises(OSError, match="disk full"):
        run(fail=True)
    assert not list(tmp_path.rglob("large.npy"))
    run()
    for file in tmp_path.rglob("arrays.npz"):
        file.write_bytes(b"PK\x03\x04")
    assert run() == (140, ["outer", "inner"])


@pytest.mark.parametrize(("ending", "expected"), [("return 'theirs'", "theirs"), ("os._exit(1)", "mine")])
def test_what_another_process_is_computing_is_waited_for_while_it_lives(run, tmp_path, ending, expected):
    script = f"""import os, time
from eyespike.subject import Subject
def slow():
    open('begun', 'w').close()
    while not os.path.exists('go on'): time.sleep(0.02)
    {ending}
subject = Subject({str(tmp_path / "p.yaml")!r}, '.')
subject.cache.get('shared', subject._params, slow)"""
    subject = Subject(tmp_path / "p.yaml", tmp_path)
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path):
        wait_for(tmp_path / "begun")
        threading.Timer(0.3, (tmp_path / "go on").touch).start()
        assert subject.cache.get("shared", subject._params, lambda: "mine") == expected


@stage
def samples(subject):
    array = DiskArray.create(subject.cache.scratch("samples.npy"), (2, 10))
    array[:] = np.full((2, 10), subject.params.seed)
    return array


def test_a_result_that_is_held_outlives_its_place_in_the_cache(run, tmp_path):
    subject = Subject(tmp_path / "p.yaml", tmp_path)
    held = samples(subject.with_settings({"seed": 7}))
    assert pickle.loads(pickle.dumps(held.pick([1])))[0].tolist() == 10 * [7]
    for seed in range(3):
        samples(subject.with_settings({"seed": seed}))
    assert main(["drop-cache", str(tmp_path)]) == 0
    assert not list(tmp_path.rglob("*.npy"))
    assert held[1].tolist() == held.pick([1])[0].tolist() == copy.deepcopy(held)[0].tolist() == 10 * [7]


def test_the_cache_deletes_only_what_it_wrote(run, tmp_path):
    run()
    cache = tmp_path / "sub-1" / ".cache"
    (entry,) = cache.glob("test_cache.inner/*")
    (tmp_path / "elsewhere" / "deep").mkdir(parents=True)
    (cache / "link").symlink_to(tmp_path / "elsewhere")
    names = ["notes/2024/mine.npy", "link/deep/mine.txt", "test_cache.inner/old/result.json", "../.partial-thoughts"]
    mine = [*(cache / name for name in names), entry / "remarks.txt"]
    for file in mine:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("mine")
    assert main(["drop-cache", str(tmp_path)]) == 0
    assert not list(cache.rglob("arrays.npz"))
    assert run() == (140, ["outer", "inner"])
    assert [file for file in mine if not file.exists()] == []


@pytest.mark.parametrize("package", ["neo", "pymef", "eyelinkio"])
def test_an_upgraded_reader_redoes_it(run, tmp_path, monkeypatch, request, package):
    run()
    (about := tmp_path / "site" / f"{package}-99.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text(f"Name: {package}\nVersion: 99\n")
    monkeypatch.syspath_prepend(about.parent)
    request.addfinalizer(provenance._code_state.cache_clear)
    provenance._code_state.cache_clear()  # as in a new process
    assert run() == (140, ["outer", "inner"])


@given(st.lists(st.text(), max_size=4), st.floats(width=32))
def test_results_come_back_as_they_were(tmp_path_factory, names, number):
    table = pd.DataFrame({"name": pd.Series([*names, "NA", "01"], dtype=str), "value": number, "flag": True})
    cube = xr.Dataset({"z": (("band", "time"), np.ones((2, 3), np.complex64))}, {"band": ["a", "b"]}, {"n": 3})
    codec.save(
        {"all": (table, cube, Peaks(np.arange(2.0), np.array([]))), 3: None}, folder := tmp_path_factory.getbasetemp()
    )
    loaded = codec.load(folder)
    pd.testing.assert_frame_equal(loaded["all"][0], table)
    xr.testing.assert_identical(loaded["all"][1], cube)
    assert loaded["all"][2].times.tolist() == [0, 1]
    assert loaded[3] is None


def test_a_file_that_another_program_holds_is_waited_for_and_then_named(tmp_path, monkeypatch):
    refusals, replace = [True, True], os.replace

    def held(source, target):
        if refusals and refusals.pop():
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(files, "_WAITS", (0, 0))
    files.write_text(tmp_path / "a.tsv", "first")
    refusals += [True] * 3
    with pytest.raises(PermissionError, match="open in another program"):
        files.write_text(tmp_path / "a.tsv", "second")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["first"]
