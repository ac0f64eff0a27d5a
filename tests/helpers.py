"""What several test modules share."""

import subprocess
import sys
import time

import nbformat
import numpy as np
import pytest
from scipy import signal

COMMAND = [sys.executable, "-m", "eyespike"]


def eyespike(*arguments, status=0, **options):
    """Run the command as a user would, and check how it ends."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert status != 2 or "Traceback" not in done.stderr
    return done


def wait_for(path):
    for _ in range(2400):
        if path.exists():
            return
        time.sleep(0.05)
    pytest.fail(f"{path.name} never appeared")


def params_like(truth, path, text=""):
    """A params file that extends a simulated subject's."""
    path.write_text(f"extends: '{truth.params_file}'\n{text}\n", encoding="utf-8")
    return path


def write_notebook(path, *cells):
    """A user's own notebook, with `subject` defined."""
    parameters = nbformat.v4.new_code_cell(
        "params_file = out_dir = overrides = None\ntried = {}", metadata={"tags": ["parameters"]}
    )
    opening = "from eyespike import Subject\nsubject = Subject(params_file, out_dir, overrides)"
    path.parent.mkdir(exist_ok=True)
    code = [
        nbformat.v4.new_code_cell(cell, metadata={"tags": ["answer"] * cell.endswith("# answer")})
        for cell in (opening, *cells)
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=[parameters, *code]), path)
    return path.parent


def files_in(folder):
    """What a user sees in a folder, by path within it."""
    files = {file.relative_to(folder).as_posix(): file for file in folder.rglob("*") if file.is_file()}
    return {name: file.read_bytes() for name, file in files.items() if "/." not in f"/{name}"}


def pink(shape, seed=0):
    return signal.lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(size=shape)).astype(np.float32)


def saccade_train(length, rng):
    times = np.cumsum(0.12 + rng.gamma(4, 0.045, int(4 * length)))
    return times[(times > 2) & (times < length - 2)]


def suited(notebook, demo):
    """A notebook's parameters for the demo's subject that suits it."""
    label = {"07": "scalp1", "08": "meg1", "09": "motor1"}.get(notebook.name[:2], "02")
    return {"params_file": str(demo / "data" / f"sub-{label}" / "params.yaml"), "out_dir": str(demo)}
