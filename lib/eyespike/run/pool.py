"""One kernel for all the built-in notebooks of a run, since its imports take seconds."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from eyespike.run.catalog import built_in_folder

if TYPE_CHECKING:
    from eyespike.run.kernels import Kernel


class KernelPool:
    """Starts nothing until asked, so that a run with nothing to do ends at once. Use it in a ``with`` block."""

    def __init__(self) -> None:
        self._kernel: Kernel | None = None

    def __enter__(self) -> KernelPool:
        return self

    def __exit__(self, *_: object) -> None:
        if self._kernel:
            self._kernel.discard()

    def shared(self) -> Kernel:
        """The kernel, started anew if a failure ended the last. It imports while the caller goes on."""
        from eyespike.run.kernels import Kernel

        if not (self._kernel and self._kernel.has_kernel):
            self._kernel = Kernel().warm_up(built_in_folder())  # where no file of the user's can shadow a module
        return self._kernel

    def suited_to(self, notebook: Path) -> Kernel | None:
        """The shared kernel; or None for a user's notebook, which may change anything and so gets its own."""
        return self.shared() if notebook.parent == built_in_folder() else None
