"""``eyespike lab``: a subject's own copies of the notebooks, in JupyterLab."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat

from eyespike.errors import InputError
from eyespike.run import catalog, owner, preflight
from eyespike.run.execute import read_notebook
from eyespike.subject import Subject
from eyespike.support.files import write_text

_DEFAULT = Path("eyespike-notebooks")
_TAG = "injected-parameters"  # papermill's, so a run replaces the cell with its own subject's
_WHOSE = """# The copy of sub-{label}. `eyespike lab` keeps this cell up to date.
params_file = {params_file!r}
out_dir = {out_dir!r}"""
# The lines of the first cell which that one would overrule.
_OVERRULED = re.compile(r"^((params_file|out_dir) = (\"|os\.environ)|# `eyespike lab` sets).*\n", re.MULTILINE)


def _whose(notebook: Any) -> str | None:
    """The subject that a notebook is the copy of."""
    return next((cell.metadata.eyespike["subject"] for cell in notebook.cells if "eyespike" in cell.metadata), None)


def _notebooks_in(folder: Path) -> dict[str, Any]:
    found = {}
    for file in sorted(folder.glob("[!.]*.ipynb")):
        with suppress(InputError):  # JupyterLab may be able to mend it
            found[file.name] = read_notebook(file)
    return found


def _seen_from(folder: Path, path: Path) -> str:
    """Relative where it can be, so that a project can be moved."""
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    return (Path(os.path.relpath(path, folder)) if path.anchor == folder.anchor else path).as_posix()


def _point_at(notebook: Any, subject: Subject, folder: Path) -> bool:
    """Give a notebook in ``folder`` the cell that names the subject. Returns whether that changed it."""
    paths = {"params_file": subject.params_file, "out_dir": subject.folder.parent}
    source = _WHOSE.format(label=subject.label, **{name: _seen_from(folder, path) for name, path in paths.items()})
    if any(cell.source == source for cell in notebook.cells):
        return False
    cells = [cell for cell in notebook.cells if _TAG not in cell.metadata.get("tags", [])]
    for n, cell in enumerate(cells):
        if "parameters" in cell.metadata.get("tags", []):
            cell.source = _OVERRULED.sub("", cell.source)
            metadata = {"tags": [_TAG], "eyespike": {"subject": subject.label}}
            notebook.cells = [*cells[: n + 1], nbformat.v4.new_code_cell(source, metadata=metadata), *cells[n + 1 :]]
            return True
    return False


def copy_notebooks(subject: Subject, named: Path | None, names: list[str]) -> Path:
    """Make those of a subject's copies that are missing, and return their folder.

    That is the folder that was ``named``, unless it holds another subject's copies; else ``sub-LABEL`` within it.
    There, the notebooks and modules of the folder above are copied, and then the built-in ones of these ``names``.
    """
    shared = named or _DEFAULT
    if shared.resolve() == catalog.built_in_folder().resolve():
        raise InputError(shared, "these are the built-in notebooks", "Choose another folder for your copies.")
    above, folder = _notebooks_in(shared), shared / subject.folder.name
    if named and not folder.is_dir() and {_whose(one) for one in above.values()} <= {None, subject.label}:
        above, folder = {}, shared
    for name, notebook in _notebooks_in(folder).items():
        if _whose(notebook) == subject.label and _point_at(notebook, subject, folder):
            write_text(folder / name, nbformat.writes(notebook))
    built_in = {f"{name}.ipynb": read_notebook(catalog.Notebook(name, "").path) for name in names}
    for name, notebook in (built_in | above).items():
        if not (folder / name).exists():
            notebook.metadata.pop("widgets", None)
            for cell in notebook.cells:
                cell.update({"outputs": [], "execution_count": None} if cell.cell_type == "code" else {})
            _point_at(notebook := nbformat.v4.upgrade(notebook), subject, folder)
            write_text(folder / name, nbformat.writes(notebook))
    for module in shared.glob("*.py"):
        if not (folder / module.name).exists():
            shutil.copyfile(module, folder / module.name)
    return folder


def launch(params_file: Path, out_dir: Path, folder: Path | None, options: list[str]) -> int:
    """Check the subject, make any missing copies, and run JupyterLab until it is closed."""
    subject = Subject(params_file, out_dir)
    owner.require_own(subject)
    reasons = preflight.check(subject).reasons
    reasons[catalog.CONTRASTS] = ""  # the first contrast can be built there
    names = [one.name for one in catalog.BUILT_IN if not reasons[one.name]] + [catalog.GROUP]
    folder = copy_notebooks(subject, folder or subject.params.run.notebooks, names)
    batch = f"To use them in a batch: eyespike run --notebooks {folder} ..."
    print(f"The copies of {subject.folder.name} are in {folder}. {batch}", file=sys.stderr)
    command = [sys.executable, "-m", "jupyterlab", f"--ServerApp.root_dir={folder.absolute()}"]
    command += [f"--LabApp.default_url=/lab/tree/{catalog.BUILT_IN[0].name}.ipynb", *options]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in a container
        command.append("--allow-root")
    # Copies that an earlier version made read these.
    environment = os.environ | {"EYESPIKE_PARAMS": str(params_file.absolute()), "EYESPIKE_OUT": str(out_dir.absolute())}
    if os.name == "posix":  # in place of this process, so that Ctrl-C and kill reach it
        sys.stderr.flush()
        os.execve(sys.executable, command, environment)
    return subprocess.run(command, env=environment).returncode
