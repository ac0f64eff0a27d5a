"""Running one notebook through papermill."""

import json
import logging
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager
from papermill.parameterize import parameterize_notebook

from eyespike.errors import InputError
from eyespike.run.catalog import built_in_folder
from eyespike.run.kernels import Kernel, orderly_interrupt
from eyespike.store.places import Turn
from eyespike.store.provenance import Dependencies
from eyespike.support.files import write_text

_START_ATTEMPTS = 3
# A shared kernel begins each notebook as a new one would.
_OPENING_CELL = """
import os, eyespike.notebook, eyespike.run.imports, eyespike.store.places, eyespike.support.progress
eyespike.run.imports.begin({modules!r})
os.chdir({folder!r})
eyespike.support.progress.neighbour.watch({beside!r})
eyespike.store.places.begin(**{turn!r})
eyespike.notebook.start_afresh()
exit = quit = __import__('sys').exit  # IPython's own would end the kernel only some cells later
"""
_ACCOUNT_CELL = """
import json, eyespike.run.imports, eyespike.store.places, eyespike.store.provenance
eyespike.store.provenance.record(eyespike.run.imports.dependencies())
print(json.dumps([eyespike.store.provenance.process, eyespike.store.places.turn.asked]))
"""
_LOG = logging.getLogger(__name__)
_LOG.addHandler(logging.NullHandler())
_LOG.propagate = False


@dataclass
class Outcome:
    """How a notebook ended. ``error`` is empty on success and fit for a report; ``details`` may name files."""

    dependencies: Dependencies = field(default_factory=dict)
    asked: dict[str, str] = field(default_factory=dict)
    error: str = ""
    details: str = ""
    bad_input: bool = False

    @property
    def exported(self) -> list[str]:
        """The files whose paths it asked for."""
        return sorted(self.asked)


def read_notebook(path: Path) -> Any:
    """A notebook, or a clear error."""
    try:
        return nbformat.read(path, as_version=4)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        cause = f"it cannot be read as a notebook ({type(error).__name__})"
        raise InputError(path, cause, "Open it in JupyterLab and save it again, or remove it.") from None


@orderly_interrupt()
def execute(
    source: Path,
    target: Path,
    parameters: dict[str, Any],
    cell_timeout: int,
    show_progress: bool,
    kernel: Kernel | None = None,
    turn: Turn | None = None,
    answered: Callable[[str], None] = lambda printed: None,
) -> Outcome:
    """Run a notebook in the folder of ``target`` and write it there; after a failure, as ``NAME.failed.ipynb``.

    A ``kernel`` that is given stays alive, unless the notebook fails. Without a ``turn``, the notebook runs as
    it would alone. What a cell tagged ``answer`` prints is passed to ``answered`` at once.
    It can import the modules beside ``source``, which then count among its dependencies.

    Papermill's own entry point is not used: it reads braces in paths as fields, changes this process's
    folder, and writes the paths into the notebook.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    modules = "" if source.parent == built_in_folder() else str(source.parent.absolute())
    for attempt in range(1, _START_ATTEMPTS + 1):
        used = kernel if kernel and attempt == 1 else Kernel()
        opening = _OPENING_CELL.format(
            folder=str(target.parent), modules=modules, turn=vars(turn or Turn()), beside=used.beside
        )
        notebook, outcome = _prepare(source, parameters, opening), None
        try:
            _run(notebook, target, cell_timeout, show_progress, used, answered)
            outcome = _outcome(notebook)
        except CellTimeoutError as error:
            outcome = Outcome(error=f"A cell ran for over {cell_timeout} s (run.cell_timeout).", details=str(error))
        except DeadKernelError as error:
            outcome = Outcome(error="The kernel died, perhaps for lack of memory.", details=str(error))
        except RuntimeError as error:
            if any(cell.metadata.papermill.get("start_time") for cell in notebook.cells):
                raise
            # Kernels that start together can race for a port. Nothing else is worth a second try.
            if attempt < _START_ATTEMPTS:
                continue
            outcome = Outcome(error="The kernel did not start.", details=str(error))
        finally:
            if used is not kernel or outcome is None or outcome.error:
                used.discard()
            if used.abandoned:
                raise KeyboardInterrupt
        break
    assert outcome
    notebook.cells = notebook.cells[1:-1]
    failed, explanation = target.with_suffix(".failed.ipynb"), target.with_suffix(".error.txt")
    if outcome.error:
        write_text(failed, nbformat.writes(notebook))
        write_text(explanation, f"{outcome.error}\n\n{outcome.details}\n")
        return outcome
    for cell in notebook.cells:  # progress bars, and warnings that name files
        if cell.cell_type == "code":
            cell.execution_count = cell.execution_count and cell.execution_count - 1
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    write_text(target, json.dumps(notebook))  # nbformat copies and indents all of the figures' numbers, for seconds
    failed.unlink(missing_ok=True)
    explanation.unlink(missing_ok=True)
    return outcome


def _prepare(source: Path, parameters: dict[str, Any], opening: str) -> Any:
    notebook = nbformat.v4.upgrade(read_notebook(source))
    notebook.cells.append(nbformat.v4.new_code_cell(_ACCOUNT_CELL))
    notebook.metadata["papermill"] = {}
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        # What a notebook hands over at its end can be as large as the recording, and a batch has no use for it.
        if "carry-on" in cell.metadata.setdefault("tags", []):
            cell.metadata.tags.append("skip-execution")
    notebook = parameterize_notebook(notebook, parameters, kernel_name="python3", language="python")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(opening, metadata={"tags": []}))
    return notebook


def _run(
    notebook: Any, target: Path, cell_timeout: int, show_progress: bool, kernel: Kernel, answered: Callable[[str], None]
) -> None:
    def ran(cell: Any, **_: object) -> None:
        if "answer" in cell.metadata.tags:
            answered("".join(output.text for output in cell.outputs if output.get("name") == "stdout"))

    manager = NotebookExecutionManager(notebook, progress_bar=False, autosave_cell_every=0)
    manager.notebook_start()
    client = PapermillNotebookClient(
        manager,
        kernel_name="python3",
        km=kernel,
        timeout=cell_timeout,
        startup_timeout=120,
        iopub_timeout=60,
        resources={"metadata": {"path": str(target.parent)}},
        stderr_file=sys.stderr if show_progress else None,
        log=_LOG,
        on_cell_executed=ran,
    )
    try:
        client.execute(cleanup_kc=False)
    finally:
        if client.kc:
            client.kc.stop_channels()
        manager.notebook_complete()


def _outcome(notebook: Any) -> Outcome:
    for number, cell in enumerate(notebook.cells):
        for output in cell.get("outputs", []):
            if output.output_type == "error" and "raises-exception" not in cell.metadata.tags:
                bad_input = output.ename == "InputError"
                traceback = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(output.traceback))
                details = output.evalue if bad_input else f"{output.ename}: {output.evalue}\n\n{traceback}"
                early = " The cells after it did not run." * (output.ename == "SystemExit")
                return Outcome(
                    error=f"Cell {number} raised {output.ename}.{early}", details=details, bad_input=bad_input
                )
    printed = "".join(output.text for output in notebook.cells[-1].outputs if output.get("name") == "stdout")
    return Outcome(*json.loads(printed))
