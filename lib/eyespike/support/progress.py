"""Progress bars and both cores, for loops over channels."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, TypeVar

import psutil
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MAX_THREADS = 8  # each holds a few copies of one channel
_LATELY = 0.1  # s
_PATIENCE = 3  # s before a bar is shown


def n_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def n_threads() -> int:
    """Threads for one subject: all cores, unless a batch or a cluster has shared them out."""
    shared = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(shared) if shared.isdigit() and int(shared) else n_cores(), _MAX_THREADS)


class _Neighbour:
    """The other kernel of a run. More threads than cores in the two together cost about a tenth in switching."""

    def __init__(self) -> None:
        self.watch(None)

    def watch(self, process: int | None) -> None:
        """Make way for this process from now on."""
        self._process, self._last, self._cores = process, (0.0, 0.0), 0.0

    def leaves(self, wanted: int) -> int:
        """How many of these threads have a core, by what it has lately used. Half of the cores are always ours."""
        if self._process and (now := time.monotonic()) > self._last[0] + _LATELY:
            (then, before), spent = self._last, 0.0
            with suppress(psutil.Error):
                spent = sum(psutil.Process(self._process).cpu_times()[:2])
            self._last, self._cores = (now, spent), max(spent - before, 0) / (now - then)
        return min(wanted, max(round(n_threads() - self._cores), n_threads() // 2, 1))


neighbour = _Neighbour()


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep matrix products on the calling thread."""
    return _libraries(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """Finding the loaded libraries takes milliseconds, so it is redone only after an import."""
    return ThreadpoolController()


def live_request() -> dict[str, Any]:
    """The kernel's request in hand if a person made it, else nothing. Batch runners cannot answer ``input()``."""
    shell: Any = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    request = shell.kernel.get_parent() if hasattr(shell, "kernel") else {}
    by_widget = request.get("msg_type") == "comm_msg"
    return request if by_widget or request.get("content", {}).get("allow_stdin") else {}


def is_live() -> bool:
    """Is a person at the other end, in JupyterLab?"""
    return bool(live_request())


def _watched() -> bool:
    """A terminal, or a notebook, whose runner passes the bar on to one."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


class _Line:
    """Where a bar is drawn in JupyterLab: one output, which ends empty.

    Standard error would leave a red strip, and tqdm's widget turns red if a loop ends early, as a fit does.
    """

    encoding, _output = "utf-8", None

    def write(self, text: str) -> None:
        from IPython.display import display

        if self._output:
            self._output.update({"text/plain": text.strip()}, raw=True)
        elif text.strip():
            self._output = display({"text/plain": text.strip()}, raw=True, display_id=True)

    def flush(self) -> None:
        pass


def progress(items: Iterable[_Item], what: str, total: int | None = None) -> Iterable[_Item]:
    """Show a bar once a loop has taken a few seconds."""
    file = _Line() if is_live() else None
    return tqdm(items, what, total, file=file, delay=_PATIENCE, leave=False, mininterval=1, disable=not _watched())


def parallel(
    work: Callable[[_Item], _Result], items: Sequence[_Item], what: str, at_most: int = _MAX_THREADS
) -> list[_Result]:
    """Map in this thread and in helpers, in order. FFTs and array arithmetic release the interpreter's lock."""
    waiting, results = deque(enumerate(items)), dict[int, _Result]()
    most, helpers = min(n_threads(), at_most, len(items)), dict[int, Future[None]]()

    def take() -> None:
        try:
            index, item = waiting.popleft()
        except IndexError:  # another thread was faster
            return
        results[index] = work(item)

    def help_out(rank: int) -> None:
        while waiting and rank < neighbour.leaves(most):
            take()

    with one_blas_thread(), ThreadPoolExecutor(max(most - 1, 1)) as pool:
        try:
            for n_done in progress(range(len(items)), what):
                while waiting and len(results) <= n_done:
                    for rank in [rank for rank, helper in helpers.items() if helper.done()]:
                        helpers.pop(rank).result()
                    for rank in range(1, neighbour.leaves(most)):
                        if rank not in helpers:
                            helpers[rank] = pool.submit(help_out, rank)
                    take()
            for helper in helpers.values():
                helper.result()
        finally:
            waiting.clear()
    return [results[index] for index in range(len(items))]


def ahead(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Map in one other thread, which stays one item ahead of whoever takes the results."""
    with ThreadPoolExecutor(1) as pool:
        for current, _ in pairwise(chain((pool.submit(work, item) for item in items), [None])):
            assert current
            yield current.result()
