"""Data exports of Tobii Pro Lab, Tobii Studio and ClearView."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.cells import numbers
from eyespike.io.gaze import clock
from eyespike.io.gaze.track import Track, marks, saccades_between
from eyespike.io.layout import first_lines
from eyespike.io.tables import is_workbook, read_table

_USED = re.compile(
    r"timestamp$|gazepoint[xy]|data1$|descriptor$|recording(timestamp|name|resolution)|eyetrackertimestamp|sensor|validity|gazepoint(left|right)?[xy]"
    r"|eyepos\w*z|distance|event|external|studioevent|eyemovementtype|gazeeventtype|saccadeindex"
)


def squeeze(name: str) -> str:
    """Only a name's letters and digits, since spaces and brackets change from one version to the next."""
    return re.sub(r"[\W_]", "", name.lower())


class _Export:
    """The table, with its columns found by patterns."""

    def __init__(self, path: Path, table: pd.DataFrame) -> None:
        self.path, self.table = path, table

    def name(self, pattern: str) -> str | None:
        fitting = (name for name in self.table if re.fullmatch(pattern, squeeze(name)))
        return next((name for name in fitting if self.table[name].notna().any()), None)

    def text(self, pattern: str) -> pd.Series:
        name = self.name(pattern)
        column = self.table[name] if name else pd.Series(np.nan, self.table.index)
        return column.astype(object).fillna("").astype(str)

    def numbers(self, pattern: str) -> np.ndarray:
        name = self.name(pattern)
        return numbers(self.table, name, self.path) if name else np.full(len(self.table), np.nan)

    def point(self, eye: str, unit: str) -> np.ndarray:
        ending = "((dacs|adcs)?px)?" if unit == "px" else "(dacs|adcs)mm"
        return np.column_stack([self.numbers(f"gazepoint({eye}{axis}|{axis}{eye}){ending}") for axis in "xy"])


def read_export(path: Path, time_unit: str | None) -> Track:
    """The gaze rows of one recording, with the screen's geometry where positions are also given in mm."""
    expect = (
        "recording timestamp",
        "recordingtimestamp",
        "validity left",
        "validityleft",
        "gaze point x",
        "gazepointx",
        "gazepointxleft",
    )
    table = read_table(path, expect=expect, text=(), keep=lambda name: bool(_USED.match(squeeze(name))))
    whole, notes = _Export(path, table), list[str]()
    if len(set(whole.text("recordingname")) - {""}) > 1:
        raise InputError(path, "it holds several recordings", "Export one file a recording.")
    is_gaze = whole.text("sensor").str.lower() == "eye tracker"
    if not is_gaze.any():
        is_gaze = whole.text("validity(left|right)") != ""
    if not is_gaze.any():
        is_gaze = whole.text("event|studioevent") == ""
    gaze, is_gaze = _Export(path, table[is_gaze]), is_gaze.to_numpy(bool)
    stamps = whole.numbers("recordingtimestamp.*|timestamp")
    unit = time_unit or clock.named_unit(whole.name("recordingtimestamp.*|timestamp") or "")
    times = stamps * clock.seconds_per_unit(stamps[is_gaze], unit, path, notes)

    eyes = [eye for eye in ("left", "right") if np.isfinite(gaze.point(eye, "px")).any()] or [""]
    position = np.stack([gaze.point(eye, "px") for eye in eyes])
    if not np.isfinite(position).any():
        raise InputError(path, "it holds no gaze points in pixels", "Export it with the Gaze point columns.")
    for eye, points in zip(eyes, position, strict=True):
        # Studio grades validity from 0 to 4, and advises dropping 2 and above.
        points[gaze.text(f"validity{eye}").str.match("(?i)invalid|[234]").to_numpy(bool)] = np.nan
    time = _refined(times[is_gaze], gaze.numbers("eyetrackertimestamp.*"))
    track = Track(time, position, eyes, gaze.table.index.to_numpy(), "px", origin="corner", notes=notes)
    _add_screen(track, gaze, whole)
    _add_events(track, whole, times)
    moving = (gaze.text("eyemovementtype|gazeeventtype").str.lower() == "saccade").to_numpy(bool)
    if moving.any():
        index = np.where(moving, np.nan_to_num(gaze.numbers("eyemovementtypeindex|saccadeindex")) + 1, 0)
        changes = np.flatnonzero(np.diff(np.r_[0, index, 0]))
        starts, stops = changes[:-1], changes[1:]
        chosen = moving[starts]
        track.saccades = saccades_between(track, time[starts[chosen]], time[np.minimum(stops[chosen], len(time) - 1)])
    return track


def _refined(time: np.ndarray, device: np.ndarray) -> np.ndarray:
    """The tracker's µs stamps on the export's clock, which is often rounded to the millisecond."""
    if len(time) < 10 or not (np.isfinite(device).all() and np.isfinite(time).all() and np.ptp(device)):
        return time
    device = (device - device[0]) / 1e6
    fitted = np.polyval(np.polyfit(device, time, 1), device)
    return fitted if np.abs(fitted - time).max() < 0.002 else time


def _add_screen(track: Track, gaze: _Export, whole: _Export) -> None:
    words = [
        next(iter(set(whole.text(f"recordingresolution{part}")) - {""}), "") for part in ("width.*", "height.*", "")
    ]
    if not any(words) and not is_workbook(gaze.path):  # older exports state it above the table
        words = re.findall(
            r"(?im)^\W*(?:recording|screen) resolution\W+(\d+ *x *\d+)", "\n".join(first_lines(gaze.path))
        )[:1]
    size = [float(word) for word in re.findall(r"\d+\.?\d*", " ".join(words))]
    if len(size) != 2 or not all(size):
        return
    track.pixels = (size[0], size[1])
    pixels, millimetres = gaze.point(track.eyes[0], "px"), gaze.point(track.eyes[0], "mm")
    both = np.isfinite(pixels + millimetres).all(axis=1)
    # Studio's eye position is from the screen too, and its Distance from the tracker just below it.
    distances = gaze.numbers("eyepos(ition)?(left|right)z(dacs|adcs)mm")
    distances = (distances if np.isfinite(distances).any() else gaze.numbers("distance(left|right)"))[both]
    if (distances > 0).sum() < 10 or pixels[both].std(axis=0).min() < 10:
        return
    pitch = millimetres[both].std(axis=0) / pixels[both].std(axis=0)
    track.size_cm = (size[0] * pitch[0] / 10, size[1] * pitch[1] / 10)
    track.distance_cm = float(np.median(distances[distances > 0])) / 10


def _add_events(track: Track, whole: _Export, times: np.ndarray) -> None:
    name, value = whole.text("event|externalevent"), whole.text("eventvalue|externaleventvalue")
    name = name.mask(name == "", whole.text("studioevent"))
    value = value.mask(value == "", whole.text("descriptor")).pipe(lambda own: own.mask(own == "", whole.text("data1")))
    value = value.str.replace(r"\.0$", "", regex=True)
    line = name.str.contains("(?i)ttl|sync ?port").to_numpy(bool)
    pulse = line & (value != "0").to_numpy()
    said = (
        ~line
        & ~name.isin(["", "MouseEvent", "KeyboardEvent", "KeyPress", "LeftMouseClick", "RightMouseClick"]).to_numpy()
    )
    track.ttl = marks(times[pulse], value.mask(value == "", name)[pulse])
    track.messages = marks(
        times[said], name.mask(value.str.isdigit(), name + " " + value).mask(name == "LogData", value)[said]
    )
    if marker := whole.name("eventmarkervalue"):
        track.column = whole.table[marker].loc[track.rows].to_numpy()
