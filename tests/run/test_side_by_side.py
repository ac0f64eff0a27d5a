"""Two kernels on one subject, with small notebooks in place of the built-in ones."""

import json
import os
import signal
import subprocess
import threading

import psutil
import pytest

from eyespike.run import catalog, pipeline, pool
from helpers import wait_for, write_notebook

pytestmark = pytest.mark.slow
NAMES = [one.name for one in catalog.BUILT_IN[:4]]


@pytest.fixture
def run(small, tmp_path, monkeypatch):
    """Run four built-in notebooks with these cells, and then a user's own."""
    for module in (catalog, pool):
        monkeypatch.setattr(module, "built_in_folder", lambda: tmp_path / "built-in")
    monkeypatch.setattr(catalog, "BUILT_IN", catalog.BUILT_IN[:4])
    monkeypatch.setattr(pipeline, "room_for_two", lambda _: True)

    def run(*cells, own="pass"):
        for name, cell in zip(NAMES, cells, strict=True):
            write_notebook(tmp_path / "built-in" / f"{name}.ipynb", cell)
        settings = {"run.notebooks": write_notebook(tmp_path / "own" / "mine.ipynb", own), "run.cell_timeout": 120}
        with pool.KernelPool() as kernels:
            return pipeline.run_subject(pipeline.Job(small.params_file, tmp_path, settings), kernels)

    return run


def meet(mine, theirs):
    """A cell that ends only if another runs at the same time."""
    return f"""import os, time
open({mine!r} + '.new', 'w').write(str(os.getpid()))
os.rename({mine!r} + '.new', {mine!r})
while not os.path.exists({theirs!r}): time.sleep(0.05)
"""


def test_notebooks_overlap_a_failure_stays_their_own_and_a_users_waits_for_all(run, tmp_path):
    # They are taken in the order 01, 04, 03, 02, so the export comes last and after the failure.
    export = "subject.table_path('last').write_text('1')"
    result = run(meet("a", "b"), export, "1 / 0", meet("b", "a"), own="assert open('../tables/last.tsv').read() == '1'")
    assert (result.status, result.executed) == (1, [*NAMES, "mine"])
    outcomes = json.loads((tmp_path / "sub-01" / "summary.json").read_bytes())["notebooks"]
    assert [name for name, outcome in outcomes.items() if outcome != "done"] == [NAMES[2]]


@pytest.mark.parametrize("two", [True, False])
def test_the_answer_is_printed_before_what_only_describes_it_begins(run, two, monkeypatch, capsys):
    monkeypatch.setattr(pipeline, "room_for_two", lambda _: two)
    verdict = "import time; time.sleep(2); open('verdict', 'w').close(); print('It is brain.')  # answer"
    assert run("pass", "open('verdict')", "pass", verdict).status == 0
    said = capsys.readouterr().err
    assert said.index("sub-01  It is brain.\n") < min(said.index("04_spectra"), said.index("02_issp_maps"))


def test_an_interrupt_ends_both_kernels_and_blames_no_notebook(run, tmp_path):
    folder = tmp_path / "sub-01" / "notebooks"

    def interrupt():
        wait_for(folder / "a"), wait_for(folder / "b")
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        run(meet("a", "never"), "pass", "pass", meet("b", "never"))
    assert not any(psutil.pid_exists(int((folder / name).read_text())) for name in "ab")
    assert sorted(file.name for file in folder.iterdir()) == ["a", "b"]


@pytest.mark.parametrize("moment", ["the launch", "an import"])
def test_an_interrupt_as_the_second_kernel_starts_stops_the_run(run, monkeypatch, moment):
    """Raised just then, it would leave a kernel that nobody knows of, or the other thread without the import lock."""
    launched, launch, execute, stuck = [], subprocess.Popen.__init__, pipeline._Run._execute, []

    def launching(process, *arguments, **options):
        launch(process, *arguments, **options)
        launched.append(process)
        if len(launched) == 2 and moment == "the launch":
            signal.raise_signal(signal.SIGINT)

    def importing(self, notebook, lane=0):
        if not lane:
            stuck.append("the lock is held")
            signal.raise_signal(signal.SIGINT)
            stuck.clear()
        execute(self, notebook, lane)

    monkeypatch.setattr(subprocess.Popen, "__init__", launching)
    if moment == "an import":
        monkeypatch.setattr(pipeline._Run, "_execute", importing)
    with pytest.raises(KeyboardInterrupt):
        run(*4 * [meet("a", "never")])
    assert (stuck, [process.pid for process in launched if process.poll() is None]) == ([], [])
    assert len(launched) >= 2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_one_core_or_a_long_recording_gets_one_kernel(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: type("Memory", (), {"available": 8e9}))
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert (pool.room_for_two(10**9), pool.room_for_two(10**10)) == (True, False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert not pool.room_for_two(10**6)
