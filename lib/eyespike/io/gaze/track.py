"""What each tracker's reader gives."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eyespike.io.events import code_onsets, event_code

SACCADE_COLUMNS = ["eye", "onset", "offset", "x0", "y0", "x1", "y1", "amplitude"]


def marks(time: ArrayLike = (), text: Iterable[object] = ()) -> pd.DataFrame:
    """Triggers or messages."""
    return pd.DataFrame({"time": np.asarray(time, dtype=float), "code": pd.Series(map(str, text), dtype=str)})


def held_codes(time: np.ndarray, values: ArrayLike) -> pd.DataFrame:
    """Triggers from a column in which a code may last several samples, and 0 or blank is none."""
    index, distinct = pd.factorize(pd.Series(values))
    codes = np.array([*(event_code(value) for value in distinct), "0"], dtype=object)  # -1 is blank
    numbered = np.where(np.isin(codes, ["0", "", ".", "-", "False"]), 0, pd.factorize(codes)[0] + 1)
    onsets = code_onsets(numbered[index])
    return marks(time[onsets], codes[index[onsets]])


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
        "deg", "px", "fraction" (of the screen), "href" (EyeLink's head-referenced plane), "raw" (not
        calibrated), or None where the file does not say.
    y_axis
        "up" or "down"; None for the custom of the units.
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


def saccades_between(track: Track, onsets: np.ndarray, offsets: np.ndarray) -> pd.DataFrame:
    """Saccades of which a tracker gives only the times, with their ends taken from the samples."""
    ends = []
    for at in (np.searchsorted(track.time, onsets) - 1, np.searchsorted(track.time, offsets)):
        points = track.position[:, at.clip(0, len(track.time) - 1)]
        ends += [pd.DataFrame(points[..., axis]).mean().to_numpy() for axis in range(2)]
    return pd.DataFrame(dict(zip(SACCADE_COLUMNS, ["", onsets, offsets, *ends, np.nan], strict=True)))
