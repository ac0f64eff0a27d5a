"""Writing a simulated subject as the ordinary files that a lab would have."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ruamel.yaml import YAML

from eyespike.io.brainvision import write_brainvision
from eyespike.io.types import Header
from eyespike.support.files import atomic, write_text


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    """A plain tab-separated table."""
    with atomic(path) as partial:
        table.to_csv(partial, sep="\t", index=False, na_rep="n/a")


def write_params(path: Path, settings: dict[str, Any]) -> None:
    """A params file that marks its subject as simulated."""
    text = io.StringIO()
    YAML().dump({**settings, "simulated": True}, text)
    write_text(path, text.getvalue())


def write_gaze(folder: Path, stamps: np.ndarray, gaze: np.ndarray, **trigger: np.ndarray) -> dict[str, Any]:
    """Write ``gaze.tsv`` from time stamps (s), (n, 2) degrees and perhaps ``trigger`` codes. Returns its settings."""
    x, y = gaze.round(3).T
    write_tsv(folder / "gaze.tsv", pd.DataFrame({"time": stamps.round(6), "x": x, "y": y, **trigger}))
    return {"file": "gaze.tsv", "units": "deg"}


def write_planted(folder: Path, data: np.ndarray, header: Header, channels: pd.DataFrame, trials: np.ndarray) -> Path:
    """Write some ``channels`` of a recording anew as ``data`` (µV), with trials at any times. Returns the params file.

    This is how known sources are added to real background.
    """
    write_brainvision(folder / "data.vhdr", [data], list(channels.name), header.sfreq, [(time, 1) for time in trials])
    write_tsv(folder / "electrodes.tsv", channels[["name", "x", "y", "z"]])
    settings: dict[str, Any] = {"subject": "planted", "recording": "data.vhdr", "trials": {"event": 1}}
    settings |= {"channels": {"type": str(channels.type.mode()[0])}, "line_frequency": header.line_frequency}
    if header.space in ("MNI", "native"):
        settings["electrodes"] = {"file": "electrodes.tsv", "space": header.space}
    write_params(folder / "params.yaml", settings)
    return folder / "params.yaml"
