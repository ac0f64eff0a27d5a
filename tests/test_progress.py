"""Loops over channels in threads."""

import threading
import time
from types import SimpleNamespace

import pytest

from eyespike.support import progress


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(progress, "n_threads", lambda: 2)
    monkeypatch.setattr(progress, "neighbour", progress._Neighbour())


def thread_of(item):
    time.sleep(0.005)
    return item, threading.get_ident()


@pytest.mark.parametrize("n", [0, 1, 40])
def test_results_keep_their_order(two_cores, n):
    results = progress.parallel(thread_of, range(n), "")
    assert [item for item, _ in results] == list(range(n))
    assert len({thread for _, thread in results}) == min(n, 2)


@pytest.mark.parametrize("in_helper", [False, True])
def test_a_fault_in_any_thread_ends_the_loop(two_cores, in_helper):
    done, caller = [], threading.get_ident()

    def work(item):
        if (threading.get_ident() != caller) == in_helper and len(done) > 3:
            raise KeyError(item)
        done.append(thread_of(item))

    with pytest.raises(KeyError):
        progress.parallel(work, range(2000), "")
    assert len(done) < 1000


@pytest.mark.parametrize(("busy", "n_threads"), [(1.0, 1), (0.0, 2)])
def test_a_busy_neighbour_gets_a_core(two_cores, monkeypatch, busy, n_threads):
    class Process:
        def __init__(self, number):
            self.cpu_times = lambda: (busy * time.monotonic(), 0.0)

    monkeypatch.setattr(progress.psutil, "Process", Process)
    progress.neighbour.watch(123)
    assert len({thread for _, thread in progress.parallel(thread_of, range(40), "")}) == n_threads


def test_in_jupyterlab_a_loop_that_ends_early_leaves_no_bar(monkeypatch):
    shown = []
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    for name in ("is_live", "_watched"):
        monkeypatch.setattr(progress, name, lambda: True)
    output = SimpleNamespace(update=lambda data, **_: shown.append(data["text/plain"]))
    monkeypatch.setattr("IPython.display.display", lambda data, **_: output.update(data) or output)
    for _ in progress.progress(range(5), "ICA"):
        break
    assert shown[0].startswith("ICA:   0%")
    assert shown[-1] == ""
