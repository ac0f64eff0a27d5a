"""Batches, with small notebooks of a user's own, so that faults can be made on purpose."""

import json
import os
import signal
import subprocess

import nbformat
import psutil
import pytest

from eyespike.run import batch, catalog, execute, pipeline
from eyespike.run.pool import KernelPool
from helpers import COMMAND, eyespike, params_like, wait_for, write_notebook

pytestmark = pytest.mark.slow
EXPORT = "subject.table_path('mine').write_text(str(subject.params.gamma.q))"


@pytest.fixture
def study(small, tmp_path):
    """Params files for subjects a, b and c."""
    return [params_like(small, tmp_path / f"{label}.yaml", f"subject: {label}") for label in "abc"]


@pytest.fixture
def no_group(monkeypatch):
    monkeypatch.setattr("eyespike.run.group.run_group", lambda *_: pipeline.Result("group"))


@pytest.fixture
def kernels(monkeypatch):
    """The notebooks that were run."""
    started, run = [], execute._run
    monkeypatch.setattr(
        execute, "_run", lambda notebook, target, *more: started.append(target.stem) or run(notebook, target, *more)
    )
    return started


def with_empty_group(own):
    """The folder of a user's notebooks, with a group notebook that costs nothing."""
    cell = nbformat.v4.new_code_cell("params_file = out_dir = overrides = None", metadata={"tags": ["parameters"]})
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), own / f"{catalog.GROUP}.ipynb")
    return own


def stall(folder):
    """A cell that hangs subject a once if the file `hold` exists, and leaves its kernel's id in `held`."""
    return f"""import os, pathlib, time
hold = pathlib.Path({str(folder / "hold")!r})
if subject.label == 'a' and hold.exists():
    hold.write_text(str(os.getpid()))
    hold.rename(hold.with_name('held'))
    time.sleep(600)"""


def kill_tree(pid):
    for process in [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]:
        process.send_signal(signal.SIGKILL)


def test_a_rerun_redoes_just_what_changed(study, tmp_path, kernels):
    (tmp_path / "extra.txt").write_text("1")
    own = with_empty_group(write_notebook(tmp_path / "own" / "20_first.ipynb", EXPORT))
    write_notebook(own / "21_second.ipynb", f"subject.depends_on([{str(tmp_path / 'extra.txt')!r}])")
    out = tmp_path / "résultats {1}"

    def run(force=False, only=("first", "second"), **overrides):
        kernels.clear()
        assert batch.run(study[:1], out, {"run.notebooks": own} | overrides, list(only), force) == 0
        return [name for name in kernels if name != "10_group"] if kernels else None

    assert run() == ["20_first", "21_second"]
    assert run() is None  # not even for the group page
    assert run(**{"gamma.q": 0.02}) == ["20_first"]
    assert (out / "sub-a" / "tables" / "mine.tsv").read_text() == "0.02"
    (tmp_path / "extra.txt").write_text("22")
    assert run(only=["second"]) == ["21_second"]
    assert not (out / "sub-a" / "tables" / "mine.tsv").exists()  # it no longer follows from the settings
    write_notebook(own / "21_second.ipynb", "print('edited')")
    assert run(only=["second"]) == ["21_second"]
    assert "edited" in (out / "sub-a" / "report.html").read_text(encoding="utf-8")


def test_a_notebook_may_change_its_own_settings(study, tmp_path, kernels, no_group):
    own = write_notebook(
        tmp_path / "own" / "mine.ipynb", "print('q is', subject.with_settings({'gamma.q': 0.3}).params.gamma.q)"
    )
    for _ in range(2):
        assert batch.run(study[:1], tmp_path, {"run.notebooks": own}, ["mine"]) == 0
    assert kernels == ["mine"]
    assert "q is 0.3" in (tmp_path / "sub-a" / "report.html").read_text(encoding="utf-8")


def test_one_subjects_fault_does_not_stop_the_others(study, small, tmp_path):
    faults = """import os, time
if subject.label == 'a': 1 / 0
if subject.label == 'b': os._exit(1)
if subject.label == 'c': time.sleep(600)"""
    own = write_notebook(tmp_path / "own" / "mine.ipynb", "print('so far so good')", faults, EXPORT)
    study[2].write_text(study[2].read_text() + "run: {cell_timeout: 20}")
    files, out = [*study, params_like(small, tmp_path / "d.yaml", "subject: d")], tmp_path / "out"
    done = eyespike("run", *files, "--out", out, "--notebooks", own, "--only", "mine", "--jobs", 3, status=1)
    assert "1 done (0 unchanged), 3 failed" in done.stderr
    for label, error in (("a", "ZeroDivisionError"), ("b", "kernel died"), ("c", "ran for over 20 s")):
        assert error in (out / f"sub-{label}" / "notebooks" / "mine.error.txt").read_text()
        assert "so far so good" in (out / f"sub-{label}" / "notebooks" / "mine.failed.ipynb").read_text()
        assert error in (out / "index.html").read_text(encoding="utf-8")
    assert (out / "sub-d" / "tables" / "mine.tsv").exists()


def test_only_a_kernels_start_is_tried_again(study, tmp_path, monkeypatch, no_group):
    attempts, start = [], execute.Kernel.start_kernel

    async def racing(self, **options):
        attempts.append(1)
        if len(attempts) == 1:
            raise RuntimeError("Kernel died before replying to kernel_info")
        await start(self, **options)

    monkeypatch.setattr(execute.Kernel, "start_kernel", racing)
    own = write_notebook(tmp_path / "own" / "mine.ipynb", "open('ran.txt', 'a').write('x')", "raise RuntimeError")
    assert batch.run(study[:1], tmp_path, {"run.notebooks": own}, ["mine"]) == 1
    assert len(attempts) == 2
    assert (tmp_path / "sub-a" / "notebooks" / "ran.txt").read_text() == "x"


def test_a_shared_kernel_forgets_the_last_notebook_and_ends_with_a_failure(study, tmp_path):
    def run(label, *cells):
        source = write_notebook(tmp_path / "own" / "mine.ipynb", *cells) / "mine.ipynb"
        parameters = {"params_file": str(tmp_path / f"{label}.yaml"), "out_dir": str(tmp_path), "overrides": {}}
        return execute.execute(source, tmp_path / label / "mine.ipynb", parameters, 60, False, pool.shared())

    sign = "import os; open('pid', 'w').write(str(os.getpid()))"
    with KernelPool() as pool:
        assert pool.suited_to(tmp_path / "own" / "mine.ipynb") is None
        assert pool.suited_to(catalog.BUILT_IN[0].path) is pool.shared()
        first, second = run("a", sign, EXPORT, "left = 1"), run("b", sign, "assert 'left' not in dir()")
        assert (first.error, second.error, second.exported) == ("", "", [])
        assert "setting:gamma" in first.dependencies.keys() - second.dependencies.keys()
        assert "cells after it did not run" in run("b", "import sys; sys.exit(0)", sign).error
        assert not run("c", sign).error
    a, b, c = (int((tmp_path / label / "pid").read_text()) for label in "abc")
    assert a == b != c
    assert not psutil.pid_exists(c)


def test_a_kill_or_a_full_disk_keeps_the_last_good_report(study, tmp_path):
    import resource

    own = with_empty_group(write_notebook(tmp_path / "own" / "mine.ipynb", stall(tmp_path), EXPORT))
    report = tmp_path / "out" / "sub-a" / "report.html"
    arguments = ["run", study[0], "--out", tmp_path / "out", "--notebooks", own, "--only", "mine"]
    eyespike(*arguments)
    good, arguments = report.read_bytes(), [*arguments, "--set", "gamma.q=0.03"]

    (tmp_path / "hold").touch()
    process = subprocess.Popen([*COMMAND, *map(str, arguments)])
    wait_for(tmp_path / "held")
    kill_tree(process.pid)
    process.wait()
    assert report.read_bytes() == good
    assert json.loads(report.with_name("summary.json").read_text())["status"] == "unfinished"

    # No file may grow beyond 1 MB, so the report cannot be written whole.
    done = eyespike(*arguments, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)))
    assert "File too large" in done.stderr
    assert "Traceback" not in done.stderr
    assert report.read_bytes() == good
    assert not list(report.parent.glob(".partial*"))

    assert "mine " not in eyespike(*arguments).stderr  # the notebook's own work was kept
    summary = json.loads(report.with_name("summary.json").read_text())
    assert (summary["status"], summary["settings"]["gamma"]["q"]) == ("done", 0.03)


def test_two_runs_on_one_folder_take_turns(study, tmp_path):
    log = tmp_path / "log.txt"
    visit = f"""import time
for word in ('in ', 'out '):
    with open({str(log)!r}, 'a') as log: log.write(word)
    time.sleep(2)"""
    own = with_empty_group(write_notebook(tmp_path / "own" / "mine.ipynb", visit, EXPORT))
    arguments = map(str, ["run", study[0], "--out", tmp_path / "out", "--notebooks", own, "--only", "mine", "--set"])
    command = [*COMMAND, *arguments]
    assert [process.wait() for process in [subprocess.Popen([*command, f"gamma.q={q}"]) for q in (0.02, 0.03)]] == [
        0,
        0,
    ]
    assert log.read_text() == "in out in out "
    summary = json.loads((tmp_path / "out" / "sub-a" / "summary.json").read_text())
    assert (tmp_path / "out" / "sub-a" / "tables" / "mine.tsv").read_text() == str(summary["settings"]["gamma"]["q"])


def test_serial_parallel_and_dask_give_the_same_tables_though_a_worker_is_killed(tiny, tmp_path):
    from distributed import LocalCluster

    study = [params_like(tiny, tmp_path / f"{label}.yaml", f"subject: {label}") for label in "ab"]
    analyses = (
        "from eyespike.stages import coherence, components, detection, issp, phase_reset, verdict\n"
        "for stage in (detection, issp, components, verdict, coherence, phase_reset): stage.export(subject)"
    )
    own = with_empty_group(write_notebook(tmp_path / "own" / "mine.ipynb", stall(tmp_path), analyses))
    arguments = ["run", *study, "--notebooks", own, "--only", "mine", "--out"]
    eyespike(*arguments, tmp_path / "serial")
    eyespike(*arguments, tmp_path / "parallel", "--jobs", 2)

    (tmp_path / "hold").touch()
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0
    ) as cluster:
        command = [*COMMAND, *map(str, arguments), str(tmp_path / "dask"), "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen(command)
        wait_for(tmp_path / "held")
        worker = psutil.Process(int((tmp_path / "held").read_text())).parent().parent()
        assert worker.ppid() == os.getpid()
        worker.kill()  # the worker alone: what it started must notice, and give up the subject's lock
        assert process.wait(timeout=400) == 0

    serial, parallel, dask = (
        {file.relative_to(out): file.read_bytes() for file in out.glob("sub-*/tables/*")}
        for out in (tmp_path / name for name in ("serial", "parallel", "dask"))
    )
    assert len(serial) >= 24
    assert serial == parallel == dask


def test_ctrl_c_reaches_other_processes_and_a_cluster_without_workers_is_given_up(study, tmp_path):
    from distributed import LocalCluster

    own = with_empty_group(write_notebook(tmp_path / "own" / "mine.ipynb", stall(tmp_path)))
    arguments = ["run", "--notebooks", own, "--only", "mine", "--out", tmp_path / "out", study[0]]

    def stalled(*more):
        (tmp_path / "held").unlink(missing_ok=True)
        (tmp_path / "hold").touch()
        process = subprocess.Popen([*COMMAND, *map(str, [*arguments, *more])], stderr=subprocess.PIPE, text=True)
        wait_for(tmp_path / "held")
        return process, psutil.Process(int((tmp_path / "held").read_text()))

    def interrupted(*more):
        process, kernel = stalled(*more)
        subjects_own = kernel.parent()
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=120)[1]
        assert process.returncode == 130
        subjects_own.wait(120)
        assert not kernel.is_running() or kernel.status() == psutil.STATUS_ZOMBIE
        assert json.loads((tmp_path / "out" / "sub-a" / "summary.json").read_bytes())["status"] == "unfinished"
        return said

    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0
    ) as cluster:
        assert "Cancelled on the cluster: sub-a" in interrupted("--scheduler", cluster.scheduler_address)
        process, _ = stalled("--scheduler", cluster.scheduler_address, "--wait", 2)
        cluster.scale(0)
        said = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "Waiting for workers to join, for up to 2 s" in said
    assert "had no worker for 2 s" in said
    assert "Traceback" not in interrupted(study[1], "--jobs", 2)
