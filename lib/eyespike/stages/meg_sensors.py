"""The sensors that the eye model is computed for: the recording's, a table's or a default helmet's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from eyespike.analysis.head import head_is_placed, recorded_coils
from eyespike.errors import Unavailable
from eyespike.io.sensors import read_sensors
from eyespike.methods.meg import fields
from eyespike.methods.meg.fields import Coils
from eyespike.methods.meg.helmet import default_helmet
from eyespike.stages import recording, streams
from eyespike.subject import Subject, stage

_APPROXIMATE = "The sensors are approximate: 148 magnetometers spread evenly over MNE's Magnes 2500 helmet surface."


@dataclass(frozen=True)
class Helmet:
    """Sensors, where they come from ("recording", "table" or "default"), and a remark for the reader."""

    coils: Coils
    origin: str
    remark: str = ""


def meg_channels(subject: Subject, means: xr.Dataset | None = None) -> pd.DataFrame:
    """The MEG rows of the analysed channels, or those of some ``means``. Raises `Unavailable` if there are none."""
    channels = recording.load(subject).channels
    channels = channels[channels.type.isin(fields.UNITS)]
    if channels.empty:
        raise Unavailable("The recording holds no MEG.")
    return channels if means is None else streams.named(channels, means.channel.values)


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
