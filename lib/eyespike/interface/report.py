"""One subject's run, from within Python."""

import sys
from contextlib import redirect_stderr
from pathlib import Path

from eyespike.errors import InputError, Unavailable
from eyespike.params.load import load_params
from eyespike.run.pipeline import Job, run_subject
from eyespike.run.pool import KernelPool
from eyespike.subject import Subject


def write(subject: Subject, only: list[str]) -> Path:
    """Bring the subject's results up to date with its settings as they are in memory."""
    if subject.params_file.parent.name == ".cache":  # it would wait for the run that it is a part of
        raise Unavailable("A notebook of a run cannot start another run.")
    settings = subject.params.model_dump()
    if load_params(subject.params_file, settings).model_dump() != settings:
        raise InputError(subject.params_file, "it has changed since this Subject was made", "Make the Subject anew.")
    # Notebooks show stderr as an alarm, and this is only progress.
    with KernelPool() as kernels, redirect_stderr(sys.stdout):
        job = Job(subject.params_file.absolute(), subject.folder.parent, settings, only, grouped=False)
        result = run_subject(job, kernels)
    if result.status == 2:
        raise InputError(result.name, "its input was refused", result.message)
    if result.status or not result.report:
        raise RuntimeError(f"{result.name} failed. {result.message.strip()}")
    return result.report
