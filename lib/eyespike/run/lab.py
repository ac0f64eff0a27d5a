"""``eyespike lab``: the user's own copies of the notebooks, in JupyterLab."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat

from eyespike.errors import InputError
from eyespike.run import catalog, owner, preflight
from eyespike.subject import Subject
from eyespike.support.files import write_text

# One set of copies serves a whole study, so the subject comes from the environment and no copy is rewritten.
_PARAMETERS = """import os

# `eyespike lab` sets these two. To work without it, write the paths here.
params_file = os.environ.get("EYESPIKE_PARAMS", "params.yaml")
out_dir = os.environ.get("EYESPIKE_OUT", "eyespike-results")
"""


def copy_notebooks(folder: Path, names: list[str]) -> None:
    """Put a copy of each built-in notebook into ``folder``, unless there is one."""
    if folder.resolve() == catalog.built_in_folder().resolve():
        raise InputError(folder, "these are the built-in notebooks", "Choose another folder for your copies.")
    for name in names:
        if not (folder / f"{name}.ipynb").exists():
            notebook = nbformat.read(catalog.Notebook(name, "").path, as_version=4)
            cell = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
            cell.source = _PARAMETERS + cell.source[cell.source.index("overrides =") :]
            write_text(folder / f"{name}.ipynb", nbformat.writes(notebook))


def launch(params_file: Path, out_dir: Path, folder: Path | None, options: list[str]) -> int:
    """Check the subject, make any missing copies, and run JupyterLab until it is closed."""
    subject = Subject(params_file, out_dir)
    owner.require_own(subject)
    reasons = preflight.check(subject).reasons
    folder = folder or subject.params.run.notebooks or Path("eyespike-notebooks")
    reasons[catalog.CONTRASTS] = ""  # the first contrast can be built there
    copy_notebooks(folder, [one.name for one in catalog.BUILT_IN if not reasons[one.name]] + [catalog.GROUP])
    print(
        f"Your copies are in {folder}. To use them in a batch: eyespike run --notebooks {folder} ...", file=sys.stderr
    )
    command = [sys.executable, "-m", "jupyterlab", f"--ServerApp.root_dir={folder.absolute()}"]
    command += [f"--LabApp.default_url=/lab/tree/{catalog.BUILT_IN[0].name}.ipynb", *options]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in a container
        command.append("--allow-root")
    environment = os.environ | {"EYESPIKE_PARAMS": str(params_file.absolute()), "EYESPIKE_OUT": str(out_dir.absolute())}
    if os.name == "posix":  # in place of this process, so that Ctrl-C and kill reach it
        sys.stderr.flush()
        os.execve(sys.executable, command, environment)
    return subprocess.run(command, env=environment).returncode
