"""Kernels of this very interpreter, with no kernelspec to install."""

import sys
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

_WARM_UP = "__import__('eyespike.notebook'); __import__('eyespike.stages.cleaning')"


class _ThisInterpreter(KernelSpecManager):
    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        quiet = ["--HistoryManager.enabled=False", "--log-level=ERROR"]
        return KernelSpec(argv=command + quiet, language="python", display_name="Python 3")


class Kernel(AsyncKernelManager):
    """A kernel that has not been started yet."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_name="python3", kernel_spec_manager=_ThisInterpreter())

    def warm_up(self, folder: Path) -> "Kernel":
        """Start it and let it import the libraries, which takes seconds, while another notebook runs."""
        folder.mkdir(parents=True, exist_ok=True)
        run_sync(self.start_kernel)(cwd=str(folder), extra_arguments=[f"--IPKernelApp.exec_lines={_WARM_UP}"])
        return self

    def discard(self) -> None:
        """End it, unless a notebook has."""
        if self.has_kernel:
            run_sync(self.shutdown_kernel)(now=True)
