"""The sensors that the eye model is computed for: the recording's, a table's or a default helmet's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.sensors import read_sensors
from eyespike.methods.meg import fields
from eyespike.methods.meg.fields import Coils
from eyespike.methods.meg.helmet import coil_shapes, default_helmet
from eyespike.stages import recording
from eyespike.subject import Subject, stage

_APPROXIMATE = "The sensors are approximate: 148 magnetometers spread evenly over MNE's Magnes 2500 helmet surface."


@dataclass(frozen=True)
class Helmet:
    """Sensors, where they come from ("recording", "table" or "default"), and a remark for the reader."""

    coils: Coils
    origin: str
    remark: str = ""


def recorded_coils(info: Any, channels: pd.DataFrame) -> Coils:
    """The coils of some rows of a recording's channels. Raises `Unavailable` if their geometry is unknown."""
    device = np.eye(4) if info["dev_head_t"] is None else info["dev_head_t"]["trans"]
    parts = []
    for owner, (row, kind) in enumerate(zip(channels.row, channels.type, strict=True)):
        channel = info["chs"][row]
        # The upper bits of a CTF coil's type hold its grade of compensation.
        shape = coil_shapes().get(int(channel["coil_type"]) & 0xFFFF)
        frame = channel["loc"][:12].reshape(4, 3)
        if shape is None or not np.isfinite(frame).all() or not frame[3].any():
            raise Unavailable("The recording does not give every sensor's position, orientation and coil.")
        to_head = np.eye(4) if channel["coord_frame"] == 4 else device
        points = (frame[0] + shape[:, 1:4] @ frame[1:]) @ to_head[:3, :3].T + to_head[:3, 3]
        normals = shape[:, 4:] @ frame[1:] @ to_head[:3, :3].T
        parts.append((1000 * points, normals, shape[:, 0] / (100 if kind == "grad" else 1), np.full(len(shape), owner)))
    table = channels[["name", "type", "unit", "x", "y", "z"]].reset_index(drop=True)
    return Coils(table, *(np.concatenate(one) for one in zip(*parts, strict=True)))


def head_is_placed(info: Any, channels: pd.DataFrame) -> bool:
    """Does a recording say where the head was among these sensors?"""
    in_head = all(info["chs"][row]["coord_frame"] == 4 for row in channels.row)
    return in_head or not (info["dev_head_t"] is None or np.allclose(info["dev_head_t"]["trans"], np.eye(4)))


def meg_channels(subject: Subject) -> pd.DataFrame:
    """The MEG rows of the recording's analysed channels. Raises `Unavailable` if there are none."""
    channels = recording.load(subject).channels
    channels = channels[channels.type.isin(fields.UNITS)]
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
    if not head_is_placed(info, channels):
        return Helmet(
            coils, "recording", "The recording gives no head position, so the eyes' place in the helmet is a guess."
        )
    return Helmet(coils, "recording")
