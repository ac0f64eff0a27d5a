"""Formats that MNE reads."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from eyespike.io.events import make_events
from eyespike.io.formats.run import Run


def from_raw(path: Path, raw: Any) -> Run:
    """Describe an MNE Raw."""
    given = raw.annotations
    annotations = mne.Annotations(
        given.onset - raw.first_time, given.duration, given.description, ch_names=given.ch_names
    )
    return Run(
        path=path,
        sfreq=float(raw.info["sfreq"]),
        n_samples=int(raw.n_times),
        names=list(raw.ch_names),
        types=raw.get_channel_types(),
        read=lambda start, stop, rows: raw.get_data(rows, start, stop, verbose="error"),
        stored_unit=np.ones(len(raw.ch_names)),
        events=make_events(annotations.onset, annotations.duration, annotations.description),
        lowpass=raw.info["lowpass"],
        line_frequency=raw.info["line_freq"],
        bad={raw.ch_names.index(name): "marked bad in the recording" for name in raw.info["bads"]},
        info=raw.info,
        annotations=annotations,
        first_sample=int(raw.first_samp),
        files=[Path(name) for name in raw.filenames if name is not None],
    )


def open_any(path: Path) -> Run:
    """Whatever ``mne.io.read_raw`` knows by its name."""
    return from_raw(path, mne.io.read_raw(path, verbose="error"))
