"""What each tracker's reader gives."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eyespike.errors import InputError
from eyespike.io.events import code_onsets, event_code
from eyespike.params.inputs import GazeFile

SACCADE_COLUMNS = ["eye", "onset", "offset", "x0", "y0", "x1", "y1", "amplitude"]
_UNITS = {
    r"px|pix(els?)?": ("px", 1.0),
    r"°|dva|deg(rees?)?( of visual angle)?": ("deg", 1.0),
    r"rad(ians?)?": ("deg", 180 / np.pi),
    r"mm|millimet(er|re)s?": ("cm", 0.1),
    r"cm|centimet(er|re)s?": ("cm", 1.0),
    r"m|met(er|re)s?": ("cm", 100.0),
    r"normali[sz]ed|fraction|screencoords": ("fraction", 1.0),
}
# Gaze that lies mostly beyond these is in another unit, whatever the file says: pynwb's default is metres.
_FURTHEST = {"fraction": 3.0, "cm": 300.0, "deg": 180.0}
_LEAST_CONFIDENCE = 0.6  # Pupil Labs' own threshold for a usable sample
_SHORTEST_TRIAL = 0.5  # s; most blinks are briefer
_QUALITY = r"(left|right|)(confidence|valid(?:ity)?)(left|right|)"


def stated_unit(text: str) -> tuple[str, float] | None:
    """A unit of position as one of `Track`'s, and the factor to it; None if it is not known."""
    return next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, text.strip().lower())), None)


def marks(time: ArrayLike = (), text: Iterable[object] = ()) -> pd.DataFrame:
    """Triggers or messages."""
    return pd.DataFrame({"time": np.asarray(time, dtype=float), "code": pd.Series(map(str, text), dtype=str)})


def held_codes(time: np.ndarray, values: ArrayLike, as_written: bool = False) -> pd.DataFrame:
    """Triggers from a column in which a code may last several samples, and 0 or blank is none."""
    index, distinct = pd.factorize(pd.Series(values))
    codes = np.array([*(event_code(value) for value in distinct), "0"], dtype=object)  # -1 is blank
    numbered = np.where(np.isin(codes, ["0", "", ".", "-", "False"]), 0, pd.factorize(codes)[0] + 1)
    onsets = code_onsets(numbered[index])
    return marks(time[onsets], (np.asarray(distinct, dtype=object) if as_written else codes)[index[onsets]])


@dataclass
class Track:
    """A gaze file in its own terms, but with all times in seconds.

    Attributes
    ----------
    time, position
        (n,) stamps and (eyes, n, 2) positions, as stored.
    rows
        Each sample's row in the file, for messages.
    units
        "deg", "px", "fraction" or "cm" (of the screen), "href" (EyeLink's head-referenced plane), "raw" (not
        calibrated), or None where the file does not say.
    y_axis
        "up" or "down"; None for the custom of the units.
    zero_at
        Where (0, 0) lies, if in no corner and not in the middle, as fractions of the screen along x and y.
    pixels, size_cm, distance_cm, pixels_per_degree
        Whatever the file gives of the screen's geometry.
    column, ttl, messages
        Triggers from a column with one entry a sample; those with their own times; and text messages.
    saccades
        The tracker's own, with ``SACCADE_COLUMNS``: ends in ``units``, amplitude in degrees.
    start
        When tracking began, for a file of events alone.
    """

    time: np.ndarray
    position: np.ndarray
    eyes: list[str]
    rows: np.ndarray | None = None
    units: str | None = None
    y_axis: str | None = None
    origin: str | None = None
    zero_at: tuple[float, float] = (0.0, 0.0)
    rate: float | None = None
    pixels: tuple[float, float] | None = None
    size_cm: tuple[float, float] | None = None
    distance_cm: float | None = None
    pixels_per_degree: tuple[float, float] | None = None
    column: np.ndarray | None = None
    ttl: pd.DataFrame = field(default_factory=marks)
    messages: pd.DataFrame = field(default_factory=marks)
    saccades: pd.DataFrame | None = None
    start: float = np.inf
    recording_clock: bool = False
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    def set_units(self, stated: str, settings: GazeFile) -> None:
        """Take the file's word for its unit. One that is not known must not pass for pixels."""
        if known := stated_unit(stated):
            sizes = np.abs(self.position[:, :: max(len(self.time) // 50_000, 1)]).max(axis=2) * known[1]
            reach = np.quantile(sizes[sizes > 0], 0.25) if (sizes > 0).any() else 0.0
            if reach > _FURTHEST.get(known[0], np.inf) or (settings.units and stated.lower() == "meters"):
                why = "`gaze.units` overrules it" if settings.units else "it cannot be true, and is not used"
                self.notes.append(f"The file gives the gaze's unit as {stated}, but {why}.")
            else:
                self.units, self.position = known[0], self.position * known[1]
        elif stated.strip().lower() not in ("", "n/a", "none", "unknown") and not (settings.units or settings.gain):
            if settings.screen:
                cause = f"it gives the gaze in '{stated[:20]}', a unit that is not known"
                raise InputError(settings.file, cause, "Set `gaze.units`, and `gaze.gain` if it needs scaling.")
            self.units = "raw"

    def set_origin(self, words: str) -> None:
        """Take the file's word for where (0, 0) lies, such as "top left", and so for the way that y points."""
        words = words.lower()
        along, across = (re.search(sides, words) for sides in ("top|upper|bottom|lower", "left|right"))
        if along:
            self.y_axis = "down" if along[0] in ("top", "upper") else "up"
        side = across[0] if across else ""
        if side == "right" and (self.units == "deg" or np.nanmedian(self.position[..., 0]) > 0):
            self.position[..., 0] *= -1  # x counts inward from the right edge
        if self.units != "deg" and (along or across):
            self.origin, self.zero_at = "corner", ({"left": 0.0, "right": 1.0, "": 0.5}[side], 0.0 if along else 0.5)
        elif self.units != "deg" and re.search("cent(er|re)|middle", words):
            self.origin = "center"
        self.y_axis = self.y_axis or ("up" if across or self.origin == "center" else None)

    def drop_doubted(self, columns: Mapping[str, ArrayLike]) -> None:
        """Mark as lost the samples that the tracker doubts, by those of these columns that `quality` knows."""
        for name, column in columns.items():
            if not (found := quality(name)):
                continue
            words = pd.Series(column)
            if words.dtype.kind not in "fiub":
                words = words.astype(str).str.lower().replace({"true|^valid": "1", "false|invalid": "0"}, regex=True)
            values = pd.to_numeric(words, errors="coerce").to_numpy(float)
            if not (top := np.fmax.reduce(values, initial=0)):
                continue  # never filled in
            if found[1] == "confidence":
                lost = values < _LEAST_CONFIDENCE * (100 if top > 10 else 1)
            else:  # Tobii's older trackers grade from 0, the best, to 4
                lost = values >= 2 if top > 1 else values == 0
            # A lone "validity" may be that of a trial's cue, and "confidence" a rating.
            held = np.diff(self.time[np.r_[0, np.flatnonzero(np.diff(values)) + 1, -1]])
            lone = name.lower() == found[1] and "norm_pos_x" not in columns  # Pupil's is the tracker's
            if lone and len(held) > 3 and np.nanmin(held[1:-1]) > _SHORTEST_TRIAL:
                self.notes.append(f"The gaze's column `{found[1]}` changes as slowly as trials, so it is not used.")
                continue
            for eye, points in zip(self.eyes, self.position, strict=True):
                points[lost & (found[0] in ("", eye))] = np.nan

    def put_in_order(self) -> None:
        """Cameras that run freely, as Pupil's two do, give their samples slightly out of order."""
        if np.all(np.diff(self.time) > -0.05):
            order = np.argsort(self.time, kind="stable")
            self.time, self.position = self.time[order], self.position[:, order]
            self.rows = None if self.rows is None else self.rows[order]


def quality(name: str) -> tuple[str, str] | None:
    """The eye ("" if unsaid) and the kind of a column that grades the gaze, such as left_gaze_point_validity."""
    match = re.fullmatch(_QUALITY, re.sub(r"gaze|point|eye|[\W_]", "", name.lower()))
    return (match[1] or match[3], match[2]) if match else None


def saccades_between(track: Track, onsets: np.ndarray, offsets: np.ndarray) -> pd.DataFrame:
    """Saccades of which a tracker gives only the times, with their ends taken from the samples."""
    ends = []
    for at in (np.searchsorted(track.time, onsets) - 1, np.searchsorted(track.time, offsets)):
        points = track.position[:, at.clip(0, len(track.time) - 1)]
        ends += [pd.DataFrame(points[..., axis]).mean().to_numpy() for axis in range(2)]
    return pd.DataFrame(dict(zip(SACCADE_COLUMNS, ["", onsets, offsets, *ends, np.nan], strict=True)))
