"""Gaze in any table, and in channels of the recording itself."""

import re

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.cells import clock_seconds, numbers
from eyespike.io.formats.run import Run
from eyespike.io.gaze import clock, geometry
from eyespike.io.gaze.track import Track, held_codes, marks, stated_unit
from eyespike.io.layout import bare_name, column_key
from eyespike.io.names import match_channels
from eyespike.io.tables import find_column, read_table, require_column
from eyespike.params.inputs import Channels, GazeColumns, GazeFile
from eyespike.support.words import listed

_TIMES = ["time", "timestamp", "t", "time_stamp", "times", "timestamps"]
_TIMES += [f"{name}_{unit}" for name in _TIMES[:3] for unit in (*clock.SECONDS, "sec", "µs")]
_TRIGGERS = ("trigger", "triggers", "ttl", "marker", "trig")
_FILLERS = {"gaze", "eye", "pos", "position", "coordinate", "norm"}
_MAP = "Name the columns in `gaze.columns`, such as {time: t, x: gx, y: gy}."


def _role(name: str) -> tuple[str, str] | None:
    """The eye ("" if unsaid) and axis of a name such as x, left_x, xr or "Gaze Y (px)"."""
    words = "".join(word for word in bare_name(name).split("_") if word not in _FILLERS and not stated_unit(word))
    match = re.fullmatch(r"(left|right|l|r|)(?:gaze|eye)?([xy])(?:pos)?(left|right|l|r|)", words)
    if match is None or (match[1] and match[3]):
        return None
    return {"l": "left", "r": "right", "": ""}[(match[1] or match[3])[:1]], match[2]


def has_gaze_columns(names: list[str]) -> bool:
    """Whether a header names a time, an x and a y."""
    axes = {role[1] for role in map(_role, names) if role}
    return len(axes) == 2 and any(bare_name(name) in _TIMES for name in names)


def _mapped_eyes(settings: GazeFile, columns: GazeColumns) -> list[str]:
    if len(columns.x) != len(columns.y) or len(columns.x) not in (1, 2):
        cause = f"`gaze.columns` names {len(columns.x)} for x and {len(columns.y)} for y"
        raise InputError(settings.file, cause, "Name one of each, or two of each with the left eye first.")
    return ["left", "right"] if len(columns.x) == 2 else [""]


def _position_columns(table: pd.DataFrame, settings: GazeFile, columns: GazeColumns) -> dict[str, list[str]]:
    path = settings.file
    if columns.x or columns.y:
        pairs = zip(_mapped_eyes(settings, columns), columns.x, columns.y, strict=True)
        return {eye: [require_column(table, path, name, mend=_MAP) for name in pair] for eye, *pair in pairs}
    found: dict[str, list[str]] = {}
    for eye in ("left", "right", ""):
        x, y = ([name for name in table if _role(name) == (eye, axis)] for axis in "xy")
        if len(x) > 1 or len(y) > 1:
            raise InputError(path, f"several columns could be the gaze ({listed(x + y)})", _MAP)
        if x and y and (eye or len(found) < 2):
            found = {"": x + y} if not eye else found | {eye: x + y}
    if not found:
        raise InputError(path, f"it has no columns x and y (it has {listed(list(table), 20)})", _MAP)
    return found


def read_plain(settings: GazeFile) -> Track:
    """A table with time, x, y and perhaps a trigger, for one eye or both."""
    path, columns, notes = settings.file, settings.columns or GazeColumns(), list[str]()
    named = [name for name in (columns.time, *columns.x, *columns.y, columns.trigger) if name]
    table = read_table(path, expect=[*named, *_TIMES, *_TRIGGERS, "x", "y", "left_x", "left_y"], text=())
    eyes = _position_columns(table, settings, columns)
    if "eye" in table and table["eye"].nunique() > 1:
        raise InputError(path, "its rows belong to different eyes", "Put the eyes side by side: left_x, right_x.")
    rows = table.index.to_numpy()
    stamp = require_column(table, path, columns.time, mend=_MAP) if columns.time else find_column(table, *_TIMES)
    if stamp is not None and (seconds := clock_seconds(table[stamp])) is not None:
        time = seconds * clock.seconds_per_unit(seconds, "s", path, notes)
    elif stamp is not None:
        stamps = numbers(table, stamp, path)
        unit = settings.time_unit or clock.named_unit(stamp)
        time = (stamps - np.fmin.reduce(stamps, initial=np.inf)) * clock.seconds_per_unit(stamps, unit, path, notes)
    elif settings.sampling_rate and len(rows):
        time = (rows - rows[0]) / settings.sampling_rate  # a row of blanks is a lost sample, not an absent one
    else:
        cause = f"it has no samples with a time (its columns are {listed(list(table), 20)})"
        raise InputError(path, cause, "Name the column in `gaze.columns.time`, or set `gaze.sampling_rate`.")
    trigger = (
        require_column(table, path, columns.trigger, mend=_MAP) if columns.trigger else find_column(table, *_TRIGGERS)
    )
    words = re.findall(r"[a-z]+|°", next(iter(eyes.values()))[0])
    track = Track(
        time=time,
        position=np.stack([np.column_stack([numbers(table, name, path) for name in pair]) for pair in eyes.values()]),
        eyes=list(eyes),
        rows=rows,
        rate=settings.sampling_rate,
        column=None if trigger is None else table[trigger].to_numpy(),
        notes=notes,
    )
    track.set_units(next(filter(stated_unit, words), ""), settings)
    if trigger is not None and table[trigger].dtype.kind not in "fiub":
        # Data Viewer joins the messages of one sample with semicolons.
        said = held_codes(time, table[trigger], as_written=True)
        said = said.assign(code=said["code"].str.split(";")).explode("code")
        track.messages = marks(said["time"], said["code"].str.strip())
    if settings.gain or not (track.units or settings.units or settings.screen):
        geometry.mark_rails(track, 1 / np.nan_to_num(clock.usual_step(time), nan=1.0))
    return track


def _read_stream(run: Run, settings: GazeFile) -> Track:
    """Gaze that an NWB or XDF file holds at a rate of its own."""
    assert run.gaze
    stream, columns = run.gaze(), settings.columns or GazeColumns()
    names = [column_key(name) for name in stream.names] if any(stream.names) else ["x", "y"]
    if len(names) != stream.values.shape[1]:
        raise InputError(settings.file, "its gaze stream does not name its channels", "Export the gaze as a table.")
    inside = np.isfinite(stream.time)
    table = pd.DataFrame(stream.values[inside], columns=names, dtype=float)
    eyes = _position_columns(table, settings, columns)
    position = np.stack([table[pair].to_numpy() for pair in eyes.values()])
    track = Track(stream.time[inside], position, list(eyes), recording_clock=True, files=run.files)
    track.messages = marks(run.events["onset"], run.events["label"])
    first = next(iter(eyes.values()))[0]
    track.set_units("normalized" if first.startswith("norm") else stream.unit, settings)
    track.y_axis = "up" if first.startswith("norm_pos") else None  # Pupil's
    return track


def read_channels(settings: GazeFile) -> Track:
    """Gaze that the amplifier recorded, in the numbers that the file stores."""
    from eyespike.io.channels import find_channels
    from eyespike.io.formats import open_run

    run, columns = open_run(settings.file, Channels()), settings.columns
    if run.gaze and not (columns and None not in match_channels(columns.x or [""], run.names)):
        return _read_stream(run, settings)
    if columns is None:
        raise InputError(
            settings.file, "this is a recording", "Name its gaze channels in `gaze.columns`: {x: ..., y: ...}."
        )
    eyes = _mapped_eyes(settings, columns)

    def stored(names: list[str]) -> np.ndarray:
        rows = find_channels(run, names, "gaze.columns")
        return np.array([run.read_channel(row) / np.nan_to_num(run.stored_unit[row], nan=1.0) for row in rows])

    position = np.stack([stored(columns.x), stored(columns.y)], axis=-1)
    # Scaling to whole numbers leaves a stored zero up to half a step off.
    for trace in (position[eye, :, axis] for eye in range(len(eyes)) for axis in range(2)):
        levels = np.unique(trace[np.isfinite(trace)])
        if len(levels) > 50:
            trace[np.abs(trace) <= 0.51 * np.diff(levels).min()] = 0
    fresh = _fresh_samples(position)
    time, notes = np.arange(run.n_samples) / run.sfreq, []
    if len(fresh) < len(time):
        notes.append("The gaze channels hold each value for several samples, so only the first of each is used.")
    track = Track(
        time=time[fresh],
        position=position[:, fresh],
        eyes=eyes,
        column=np.round(stored([columns.trigger])[0][fresh]) if columns.trigger else None,
        recording_clock=True,
        notes=notes,
        files=run.files,
    )
    geometry.mark_rails(track, 1 / np.median(np.diff(track.time)))
    return track


def _fresh_samples(position: np.ndarray) -> np.ndarray:
    """Where a tracker slower than the amplifier gave a new value: its steps would pass for saccades."""
    changes = np.flatnonzero(np.r_[True, (np.abs(np.diff(position, axis=1)) > 0).any(axis=(0, 2))])
    holds = np.diff(changes)
    if len(holds) < 50 or np.median(holds) < 2 or np.mean(np.abs(holds - np.median(holds)) <= 1) < 0.9:
        return np.arange(position.shape[1])
    if np.median(holds) == 2 and np.mean(holds == 1) > 0.2:
        return np.arange(position.shape[1])
    return changes
