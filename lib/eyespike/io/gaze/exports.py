"""CSV exports of Pupil Labs (Invisible, Neon, Core) and Gazepoint."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.cells import numbers
from eyespike.io.gaze import clock
from eyespike.io.gaze.track import Track, marks, saccades_between
from eyespike.io.tables import find_column, read_table, require_column

_HEAD_MOUNTED = "Gaze is relative to the head, as the tracker was worn."
_PUPIL_POINT = [f"gaze_point_3d_{axis}" for axis in "xyz"]


def _points(table: pd.DataFrame, names: list[str], path: Path) -> np.ndarray:
    return np.column_stack([numbers(table, require_column(table, path, name), path) for name in names])


def _companion(track: Track, path: Path, own: str, other: str, text: str) -> tuple[pd.DataFrame, Path] | None:
    """The table that an export keeps beside its gaze, such as events.csv."""
    if own not in path.name:
        return None
    file = path.with_name(other.join(path.name.rsplit(own, 1)))
    options = [file, file.with_suffix("")] if file.suffix == ".gz" else [file]
    track.files += options
    return next(((read_table(option, text=(text,)), option) for option in options if option.exists()), None)


def read_pupil_cloud(path: Path) -> Track:
    """gaze.csv of Pupil Invisible or Neon, with events.csv and saccades.csv if they lie beside it."""
    used = ("recording id", "timestamp [ns]", "gaze x [px]", "gaze y [px]", "worn", "blink id")
    table = read_table(
        path, expect=used, keep=lambda name: name in used or name.startswith(("azimuth [", "elevation ["))
    )
    if "recording id" in table and table["recording id"].nunique() > 1:
        raise InputError(path, "it holds several recordings", "Export one file a recording.")
    angles = "azimuth [deg]" in table
    position = _points(table, ["azimuth [deg]", "elevation [deg]"] if angles else list(used[2:4]), path)
    if "worn" in table:
        position[numbers(table, "worn", path) == 0] = np.nan
    if "blink id" in table:
        position[table["blink id"].notna().to_numpy()] = np.nan
    stamps = numbers(table, "timestamp [ns]", path)
    origin = np.fmin.reduce(stamps, initial=np.inf)
    track = Track((stamps - origin) / 1e9, position[None], [""], table.index.to_numpy(), "deg" if angles else "raw")
    track.notes.append(_HEAD_MOUNTED)

    def seconds(other: pd.DataFrame, name: str, file: Path) -> np.ndarray:
        return (_points(other, [name], file)[:, 0] - origin) / 1e9

    if found := _companion(track, path, "gaze", "events", "name"):
        events, file = found
        track.messages = marks(seconds(events, "timestamp [ns]", file), events[require_column(events, file, "name")])
    if found := _companion(track, path, "gaze", "saccades", "section id"):
        edges = (seconds(found[0], f"{edge} timestamp [ns]", found[1]) for edge in ("start", "end"))
        track.saccades = saccades_between(track, *edges)
    return track


def pupil_core(table: pd.DataFrame, time: np.ndarray, path: Path) -> Track:
    """Pupil Core's gaze, as Player exports it and as Capture streams it."""
    if _PUPIL_POINT[-1] in table and table[_PUPIL_POINT[-1]].notna().any():
        x, y, z = _points(table, _PUPIL_POINT, path).T
        # The camera's y points down, and the model sometimes puts the point behind the eye.
        position = np.degrees(np.column_stack([np.arctan2(x, z), np.arctan2(-y, np.hypot(x, z))]))
        units = "deg"
        position[~(z > 0)] = np.nan
    else:
        position, units = _points(table, ["norm_pos_x", "norm_pos_y"], path), "raw"
    track = Track(time, position[None], [""], table.index.to_numpy(), units, "up", notes=[_HEAD_MOUNTED])
    track.drop_doubted(table)
    track.put_in_order()
    return track


def read_pupil_core(path: Path) -> Track:
    """gaze_positions.csv of Pupil Player, with annotations.csv if it lies beside it."""
    used = ("gaze_timestamp", "confidence", "norm_pos_x", "norm_pos_y", *_PUPIL_POINT)
    table = read_table(path, expect=used, keep=used.__contains__)
    track = pupil_core(table, _points(table, ["gaze_timestamp"], path)[:, 0], path)
    if found := _companion(track, path, "gaze_positions", "annotations", "label"):
        events, file = found
        track.messages = marks(
            _points(events, ["timestamp"], file)[:, 0], events[require_column(events, file, "label")]
        )
    return track


def read_gazepoint(path: Path, trigger: str | None) -> Track:
    """all_gaze.csv of Gazepoint Analysis, or a log of its API with the same names."""
    table = read_table(path, expect=("time", "timetick", "bpogx", "bpogy", "lpogx", "fpogx"), text=("user",))
    eyes = {"left": "l", "right": "r"} if "lpogx" in table and "rpogx" in table else {"": "b"}
    position = np.stack([_points(table, [f"{eye}pogx", f"{eye}pogy"], path) for eye in eyes.values()])
    for eye, points in zip(eyes.values(), position, strict=True):
        if f"{eye}pogv" in table:
            points[numbers(table, f"{eye}pogv", path) == 0] = np.nan
    # TIME starts again with every stimulus; the ticks run on.
    ticks = next((match for name in table if (match := re.fullmatch(r"timetick ?\(f=(\d+)\)", name))), None)
    time = numbers(table, ticks[0], path) / int(ticks[1]) if ticks else _points(table, ["time"], path)[:, 0]
    if clock.usual_step(time) > 0.1:
        raise InputError(path, "it holds one row a fixation", "Give the all_gaze.csv export.")
    column = require_column(table, path, trigger) if trigger else find_column(table, "user")
    track = Track(time, position, list(eyes), table.index.to_numpy(), "fraction", "down", "corner")
    track.column = None if column is None else table[column].to_numpy()
    return track
