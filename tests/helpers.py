"""What several test modules share."""

import subprocess
import sys

import nbformat
import numpy as np
from scipy import signal

COMMAND = [sys.executable, "-m", "eyespike"]


def eyespike(*arguments, status=0, **options):
    """Run the command as a user would, and check how it ends."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert status != 2 or "Traceback" not in done.stderr
    return done


def params_like(truth, path, text=""):
    """A params file that extends a simulated subject's."""
    path.write_text(f"extends: '{truth.params_file}'\n{text}\n", encoding="utf-8")
    return path


def write_notebook(path, *cells):
    """A user's own notebook, with `subject` defined."""
    parameters = nbformat.v4.new_code_cell(
        "params_file = out_dir = overrides = None", metadata={"tags": ["parameters"]}
    )
    opening = "from eyespike import Subject\nsubject = Subject(params_file, out_dir, overrides)"
    path.parent.mkdir(exist_ok=True)
    nbformat.write(
        nbformat.v4.new_notebook(cells=[parameters, *map(nbformat.v4.new_code_cell, (opening, *cells))]), path
    )
    return path.parent


def pink(shape, seed=0):
    return signal.lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(size=shape)).astype(np.float32)


def saccade_train(length, rng):
    times = np.cumsum(0.12 + rng.gamma(4, 0.045, int(4 * length)))
    return times[(times > 2) & (times < length - 2)]


def run_alone(notebook, demo, folder):
    """Run a notebook under plain papermill on the demo's subject that suits it, and return the executed text."""
    label = {"07": "scalp1", "08": "meg1", "09": "motor1"}.get(notebook.name[:2], "02")
    parameters = ["-p", "params_file", demo / "data" / f"sub-{label}" / "params.yaml", "-p", "out_dir", demo]
    command = [sys.executable, "-m", "papermill", notebook, folder / "alone.ipynb", *parameters]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return (folder / "alone.ipynb").read_text(encoding="utf-8")
