"""The sensors that the eye model is computed for: the recording's, a table's or a default helmet's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io.cells import numbers
from eyespike.io.electrodes import guess_unit
from eyespike.io.tables import read_table, require_column
from eyespike.methods import meg_field
from eyespike.methods.meg_field import Coils
from eyespike.methods.meg_helmet import coil_shapes, default_helmet
from eyespike.stages import recording
from eyespike.subject import Subject, stage

_COLUMNS = ("x", "y", "z", "nx", "ny", "nz")
_APPROXIMATE = "The sensors are approximate: 148 magnetometers spread evenly over MNE's Magnes 2500 helmet surface."


@dataclass(frozen=True)
class Helmet:
    """Sensors, where they come from ("recording", "table" or "default"), and a remark for the reader."""

    coils: Coils
    origin: str
    remark: str = ""


def read_sensors(path: Path, axes: str) -> Coils:
    """Magnetometers from a table of positions (m, cm or mm) and normals. ``axes`` is "ALS" or "RAS"."""
    table = read_table(path, expect=("name", *_COLUMNS), text=("name", "label"))
    mend = "Give name, x, y, z and the normal's nx, ny and nz for each magnetometer."
    names = table[require_column(table, path, "name", "label", mend=mend)]
    values = np.column_stack([numbers(table, require_column(table, path, name, mend=mend), path) for name in _COLUMNS])
    faulty = (
        ~np.isfinite(values).all(axis=1) | ~values[:, 3:].any(axis=1) | (names.isna() | names.duplicated()).to_numpy()
    )
    if faulty.any():
        raise InputError(path, f"row {table.index[faulty][0]} lacks a number, a normal or a name of its own", mend)
    if not 4 <= len(table) <= 2000:
        raise InputError(path, f"it lists {len(table)} sensors", "Give between 4 and 2,000.")
    positions, normals = (
        values[:, :3] * {"m": 1000, "cm": 10, "mm": 1}[guess_unit(values[:, :3]) or "cm"],
        values[:, 3:],
    )
    if not 60 < np.median(np.linalg.norm(positions, axis=1)) < 250:
        raise InputError(
            path, "its positions do not surround a head", "Give them in m, cm or mm from between the ears."
        )
    if axes == "ALS":
        positions, normals = (one[:, [1, 0, 2]] * [-1, 1, 1] for one in (positions, normals))
    # A helmet is the same on its left and right, but not in front and behind.
    if meg_field.asymmetry(positions, 0) > 3 * meg_field.asymmetry(positions, 1) + 1:
        other = "RAS" if axes == "ALS" else "ALS"
        raise InputError(path, f"with {axes} axes the helmet would face sideways", f"Set `meg.sensor_axes: {other}`.")
    return meg_field.magnetometers(list(names), positions, normals)


def recorded_coils(info: Any, channels: pd.DataFrame) -> Coils:
    """The coils of some rows of a recording's channels. Raises `Unavailable` if their geometry is unknown."""
    device = np.eye(4) if info["dev_head_t"] is None else info["dev_head_t"]["trans"]
    parts = []
    for owner, (row, kind) in enumerate(zip(channels.row, channels.type, strict=True)):
        channel = info["chs"][row]
        # The upper bits of a CTF coil's type hold its grade of compensation.
        shape, frame = (
            coil_shapes().get(int(channel["coil_type"]) & 0xFFFF),
            channel["loc"][:12].reshape(4, 3),
        )
        if shape is None or not np.isfinite(frame).all() or not frame[3].any():
            raise Unavailable("The recording does not give every sensor's position, orientation and coil.")
        to_head = np.eye(4) if channel["coord_frame"] == 4 else device
        points = (frame[0] + shape[:, 1:4] @ frame[1:]) @ to_head[:3, :3].T + to_head[:3, 3]
        normals = shape[:, 4:] @ frame[1:] @ to_head[:3, :3].T
        parts.append((1000 * points, normals, shape[:, 0] / (100 if kind == "grad" else 1), np.full(len(shape), owner)))
    table = channels[["name", "type", "unit", "x", "y", "z"]].reset_index(drop=True)
    return Coils(table, *(np.concatenate(one) for one in zip(*parts, strict=True)))


def meg_channels(subject: Subject) -> pd.DataFrame:
    """The MEG rows of the recording's analysed channels. Raises `Unavailable` if there are none."""
    channels = recording.load(subject).channels
    channels = channels[channels.type.isin(meg_field.UNITS)]
    if channels.empty:
        raise Unavailable("The recording holds no MEG.")
    return channels


@stage
def helmet(subject: Subject) -> Helmet:
    """The sensors that ``meg.sensors`` chooses."""
    settings = subject.params.meg
    if isinstance(settings.sensors, Path):
        subject.depends_on([settings.sensors])
        return Helmet(read_sensors(settings.sensors, settings.sensor_axes), "table")
    if settings.sensors == "default":
        return Helmet(default_helmet(), "default", _APPROXIMATE)
    info: Any = recording.open_source(subject).info
    try:
        channels = meg_channels(subject)
        coils = recorded_coils(info, channels)
    except Unavailable as reason:
        return Helmet(default_helmet(), "default", f"{reason} {_APPROXIMATE}")
    in_device = any(info["chs"][row]["coord_frame"] != 4 for row in channels.row)
    if in_device and (info["dev_head_t"] is None or np.allclose(info["dev_head_t"]["trans"], np.eye(4))):
        return Helmet(
            coils,
            "recording",
            "The recording gives no head position, so the eyes' place in the helmet is a guess.",
        )
    return Helmet(coils, "recording")
