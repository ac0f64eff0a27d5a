"""Kernels of this very interpreter, with no kernelspec to install."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

# What is imported stays, so the garbage collector need never go through it.
_WARM_UP = (
    "import gc; gc.disable(); import eyespike.notebook, eyespike.explore, eyespike.interface.subject; "
    "import eyespike.io.recording, mne.io; gc.freeze(); gc.enable()"
)
# By default glibc gives each large array back to the system, and the next one's pages must be faulted in anew.
_ALLOCATION = {
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_TOP_PAD_": str(2**26),
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # its own reserves a gigabyte, which a limit on memory counts
}


_running: set["Kernel"] = set()
_interrupted = threading.Event()


@contextmanager
def orderly_interrupt() -> Iterator[None]:
    """Within this block Ctrl-C kills the kernels, and is raised only at the end. A second one is raised at once.

    Raised anywhere, it could leave a lock held that another thread waits for, or a kernel that nobody knows of.
    """
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _interrupted.set()
        for kernel in _running.copy():
            kernel.abandon()

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _interrupted.is_set():
            _interrupted.clear()
            raise KeyboardInterrupt


class _ThisInterpreter(KernelSpecManager):
    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        quiet = ["--HistoryManager.enabled=False", "--log-level=ERROR"]
        return KernelSpec(argv=command + quiet, env=_ALLOCATION, language="python", display_name="Python 3")


class Kernel(AsyncKernelManager):
    """A kernel that has not been started yet."""

    abandoned = False
    #: The process of the run's other kernel.
    beside: int | None = None

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_name="python3", kernel_spec_manager=_ThisInterpreter())

    async def _async_post_start_kernel(self, **options: Any) -> None:
        await super()._async_post_start_kernel(**options)
        _running.add(self)
        if _interrupted.is_set():
            self.abandon()

    def warm_up(self, folder: Path) -> "Kernel":
        """Start it and let it import the libraries."""
        # The stages share out their work among threads; BLAS's own would only spin beside them.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        run_sync(self.start_kernel)(
            cwd=str(folder), env=environment, extra_arguments=[f"--IPKernelApp.exec_lines={_WARM_UP}"]
        )
        return self

    def abandon(self) -> None:
        """Kill it under the thread that uses it, which then does not count that as a failure."""
        self.abandoned = True
        if process := getattr(self.provisioner, "process", None):
            process.kill()

    def discard(self) -> None:
        """End it, if it runs."""
        if self.has_kernel:
            run_sync(self.shutdown_kernel)(now=True)
        _running.discard(self)
