"""Readers of recordings, one file at a time."""

from pathlib import Path

import numpy as np

from eyespike.io import guard
from eyespike.io.formats.run import Run
from eyespike.params.inputs import Channels


def open_run(path: Path, channels: Channels) -> Run:
    """Open one recording."""
    from eyespike.io.formats import through_mne

    guard.require_file(path, or_folder=True)
    with guard.reading(path, "a recording"):
        run = through_mne.open_any(path)
    read = run.read

    def guarded(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        with guard.reading(path, "a recording"):
            return read(start, stop, rows)

    run.read = guarded
    return run
