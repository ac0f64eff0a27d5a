"""The kernels that the built-in notebooks of a run share, since a kernel's imports take seconds."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import psutil

from eyespike.run.catalog import built_in_folder
from eyespike.support.progress import n_threads

if TYPE_CHECKING:
    from eyespike.run.kernels import Kernel

_Item = TypeVar("_Item")
# A second kernel takes about as much memory as the first. Beyond this many bytes of samples, that would be gigabytes.
_LARGEST_FOR_TWO, _FREE_FOR_TWO = 2e9, 4e9


def room_for_two(n_bytes: int) -> bool:
    """Are there cores and memory for two kernels to work on a recording of this size in float32?"""
    return n_threads() > 1 and n_bytes <= _LARGEST_FOR_TWO and psutil.virtual_memory().available > _FREE_FOR_TWO


class KernelPool:
    """Starts nothing until asked, so that a run with nothing to do ends at once. Use it in a ``with`` block."""

    def __init__(self) -> None:
        self._kernels: dict[int, Kernel] = {}

    def __enter__(self) -> KernelPool:
        return self

    def __exit__(self, *_: object) -> None:
        for kernel in self._kernels.values():
            kernel.discard()

    def shared(self, lane: int = 0) -> Kernel:
        """The first or second kernel, started anew if a failure ended the last. It imports while the caller goes on."""
        from eyespike.run.kernels import Kernel, orderly_interrupt

        if lane in self._kernels and self._kernels[lane].abandoned:
            self._kernels.pop(lane).discard()
        if lane not in self._kernels or not self._kernels[lane].has_kernel:
            with orderly_interrupt():  # and in a folder where no file of the user's can shadow a module
                self._kernels[lane] = Kernel().warm_up(built_in_folder())
        if other := self._kernels.get(1 - lane):
            self._kernels[lane].beside = getattr(other.provisioner, "pid", None)
        return self._kernels[lane]

    def suited_to(self, notebook: Path, lane: int = 0) -> Kernel | None:
        """A shared kernel; or None for a user's notebook, which may change anything and so gets its own."""
        return self.shared(lane) if notebook.parent == built_in_folder() else None

    def side_by_side(
        self, work: Callable[[_Item, int], None], items: Sequence[_Item], aside: Callable[[], None]
    ) -> None:
        """Call ``work(item, lane)`` in two lanes, each taking the next item when it is free.

        The second lane first calls ``aside``, since its notebooks must wait for the recording to be read anyway.
        """
        from eyespike.run.kernels import orderly_interrupt

        queue, taking = deque(items), threading.Lock()
        for lane in range(2):
            self.shared(lane)

        def drain(lane: int) -> None:
            if lane:
                aside()
            while True:
                with taking:
                    if not queue:
                        return
                    item = queue.popleft()
                work(item, lane)

        with orderly_interrupt(), ThreadPoolExecutor(1) as pool:
            second = pool.submit(drain, 1)
            try:
                drain(0)
                second.result()
            except BaseException:
                with taking:
                    queue.clear()
                while not second.done():  # it may be about to start its kernel
                    if 1 in self._kernels:
                        self._kernels[1].abandon()
                    wait([second], 0.1)
                raise
