"""Gaze in any table, and in channels of the recording itself."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.cells import clock_seconds, numbers
from eyespike.io.formats.run import Run
from eyespike.io.gaze import clock, exports, geometry
from eyespike.io.gaze.track import Track, held_codes, marks, quality, stated_unit
from eyespike.io.layout import bare_name, column_key
from eyespike.io.names import match_channels
from eyespike.io.tables import find_column, read_table, require_column
from eyespike.params.inputs import Channels, GazeColumns, GazeFile
from eyespike.support.words import listed

_TIMES = ["time", "timestamp", "t", "time_stamp", "times", "timestamps"]
_TIMES += [f"{name}_{unit}" for name in _TIMES[:3] for unit in (*clock.SECONDS, "sec", "µs")]
_TIMES += ["system_time_stamp", "device_time_stamp"]  # of Tobii's SDK
_TRIGGERS = ("trigger", "triggers", "ttl", "marker", "trig")
_FILLERS = {"gaze", "eye", "pos", "position", "coordinate", "norm"}
_ON_DISPLAY = "on_display_area"  # Tobii's words for fractions of the screen, from its top left
_IN_PAIR = r"(?:np\.float\d+\()?([-+\w.]+)\)?"
_PAIR = rf"(?i)^[(\[]\s*{_IN_PAIR}\s*[,;\s]\s*{_IN_PAIR}\s*[)\]]$"
_FIFF_RADIANS = 7
_MAP = "Name the columns in `gaze.columns`, such as {time: t, x: gx, y: gy}."


def _role(name: str) -> tuple[str, str] | None:
    """The eye ("" if unsaid) and axis of a name such as x, left_x, xr or "Gaze Y (px)"."""
    parts = re.sub(f"(?<=gaze)_point|{_ON_DISPLAY}", "", bare_name(name)).split("_")
    words = "".join(word for word in parts if word not in _FILLERS and not stated_unit(word))
    match = re.fullmatch(r"(left|right|l|r|)(?:gaze|eye)?([xy])(?:pos)?(left|right|l|r|)", words)
    if match is None or (match[1] and match[3]):
        return None
    return {"l": "left", "r": "right", "": ""}[(match[1] or match[3])[:1]], match[2]


def has_gaze_columns(names: list[str]) -> bool:
    """Whether a header names a time, an x and a y."""
    axes = {role[1] for role in map(_role, names) if role}
    paired = any(_ON_DISPLAY in bare_name(name) for name in names)
    return (len(axes) == 2 or paired) and any(bare_name(name) in _TIMES for name in names)


def _mapped_eyes(settings: GazeFile, columns: GazeColumns) -> list[str]:
    if len(columns.x) != len(columns.y) or len(columns.x) not in (1, 2):
        cause = f"`gaze.columns` names {len(columns.x)} for x and {len(columns.y)} for y"
        raise InputError(settings.file, cause, "Name one of each, or two of each with the left eye first.")
    return ["left", "right"] if len(columns.x) == 2 else [""]


def _position_columns(table: pd.DataFrame, settings: GazeFile, columns: GazeColumns) -> dict[str, list[str]]:
    path = settings.file
    if columns.x or columns.y:
        pairs = zip(_mapped_eyes(settings, columns), columns.x, columns.y, strict=True)
        return {
            eye: [
                require_column(table, path, name, f"{name}_{axis}", mend=_MAP)
                for name, axis in zip(pair, "xy", strict=True)
            ]
            for eye, *pair in pairs
        }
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


def _split_pairs(table: pd.DataFrame) -> pd.DataFrame:
    """With each column of cells such as "(0.5, 0.4)" as two, NAME_x and NAME_y. That is how Python saves a point."""
    for name in [name for name in table if table[name].dtype.kind not in "fiub" and not quality(name)]:
        cells = table[name].dropna().astype(str)
        if len(cells) and cells.iloc[:100].str.fullmatch(_PAIR).mean() > 0.5:
            pairs = cells.str.extract(_PAIR).apply(lambda axis: axis.str.lower().replace("none", "nan"))
            pairs = pairs.mask(pairs.isna(), cells, axis=0)  # a broken cell is refused by its row, if it is used
            table = table.drop(columns=name).assign(**{f"{name}_x": pairs[0], f"{name}_y": pairs[1]})
    return table


def _from_table(table: pd.DataFrame, time: np.ndarray, settings: GazeFile, units: dict[str, str]) -> Track:
    """The positions among a table's columns, less those that the tracker doubts. ``units`` go by column."""
    path = settings.file
    eyes = _position_columns(table, settings, settings.columns or GazeColumns())
    position = np.stack([np.column_stack([numbers(table, name, path) for name in pair]) for pair in eyes.values()])
    track, first = Track(time, position, list(eyes)), next(iter(eyes.values()))[0]
    # One eye's columns, when named in the settings, are graded by that eye's.
    track.eyes = [(_role(first) or [""])[0]] if len(eyes) == 1 else track.eyes
    track.drop_doubted(table)
    track.eyes = list(eyes)
    in_name = next(filter(stated_unit, re.findall(r"[a-z]+|°", first)), "")
    # Scripts convert such columns and keep their names, so `gaze.units` comes first.
    if not (in_name or settings.units) and (_ON_DISPLAY in bare_name(first) or (units and first.startswith("norm"))):
        in_name = "fraction"
    track.set_units(units.get(first) or in_name, settings)
    track.y_axis = "up" if first.startswith("norm_pos") else None  # Pupil's
    return track


def read_plain(settings: GazeFile) -> Track:
    """A table with time, x, y and perhaps a trigger, for one eye or both."""
    path, columns, notes = settings.file, settings.columns or GazeColumns(), list[str]()
    named = [name for name in (columns.time, *columns.x, *columns.y, columns.trigger) if name]
    table = _split_pairs(read_table(path, expect=[*named, *_TIMES, *_TRIGGERS, "x", "y", "left_x", "left_y"], text=()))
    _position_columns(table, settings, columns)  # what a table lacks first is said first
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
    track = _from_table(table, time, settings, {})
    track.rows, track.rate, track.notes = rows, settings.sampling_rate, notes + track.notes
    track.column = None if trigger is None else table[trigger].to_numpy()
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
    path, stream, mapped = settings.file, run.gaze(), bool(settings.columns and settings.columns.x)
    names, inside = [column_key(name) for name in stream.names], np.isfinite(stream.time)
    if inside.sum() < 2:
        cause = "none of its gaze was stamped while the signals were recorded"
        raise InputError(path, cause, "Export the gaze as a table, so that it is aligned by triggers or spikes.")
    is_pupils = "norm_pos_x" in names and "gaze_point_3d_z" in names and not (mapped or settings.units)
    if not (mapped or "norm_pos_x" in names) and {"x", "y"} <= {role[-1:] for role in stream.roles}:
        names = [role or name * bool(quality(name)) for role, name in zip(stream.roles, names, strict=True)]
    names = ["x", "y"] if names == ["1", "2"] and not mapped else names
    table = pd.DataFrame(stream.values[inside], columns=names, dtype=float).loc[:, ~pd.Index(names).duplicated()]
    # Where the recording paused, the gaze on either side is not one movement.
    table.loc[np.diff(np.flatnonzero(inside), prepend=inside.argmax()) > 1] = np.nan
    if is_pupils and table["gaze_point_3d_z"].notna().any():
        track = exports.pupil_core(table, stream.time[inside], path)
    else:
        track = _from_table(table, stream.time[inside], settings, dict(zip(names, stream.units, strict=True)))
        track.set_origin(stream.origin)
        track.put_in_order()
    messages = marks(run.events["onset"], run.events["label"])
    return replace(track, rows=None, recording_clock=True, files=run.files, messages=messages)


def read_channels(settings: GazeFile, stream: str | None) -> Track:
    """Gaze that the amplifier recorded, in the numbers that the file stores. ``stream`` is `channels.stream`."""
    from eyespike.io.channels import find_channels
    from eyespike.io.formats import open_run

    run, columns = open_run(settings.file, Channels(stream=stream)), settings.columns
    named = columns and None not in match_channels(columns.x or [""], run.names)
    if run.gaze and not (named and run.gaze().names != run.names):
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
    track.drop_doubted({name: stored([name])[0][fresh] for name in run.names if quality(name)})
    # MNE's reader and `convert_units` keep the screen's axes, with y down.
    first = find_channels(run, columns.x, "gaze.columns")[0]
    if run.info and run.info["chs"][first]["unit"] == _FIFF_RADIANS and not settings.gain:
        track.set_units("radians", settings)
        track.y_axis = "down"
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
