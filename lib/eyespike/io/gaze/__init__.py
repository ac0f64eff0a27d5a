"""Eye tracking, from any tracker's file to one form."""

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import event_code
from eyespike.io.gaze import clock, geometry
from eyespike.io.gaze.detect import read_track
from eyespike.io.gaze.track import Track, held_codes, marks
from eyespike.io.types import Gaze
from eyespike.params.inputs import GazeFile
from eyespike.support import guard
from eyespike.support.words import listed

__all__ = ["read_gaze"]


def read_gaze(settings: GazeFile, stream: str | None = None) -> Gaze:
    """Read one run of eye tracking, telling its format by content. ``lag`` and ``offset`` are not applied.

    Where the file is the recording, ``stream`` names its signals, on whose clock the gaze is given.
    """
    path = settings.file
    guard.require_file(path, or_folder=True)
    with guard.reading(path, "eye tracking"):
        track = read_track(settings, stream)
    _choose_eye(track, settings)
    if len(track.time) or track.saccades is None or track.saccades.empty:
        stamps = track.time
        track.time, kept = clock.make_rising(stamps, track.rows, path, track.notes)
        track.position = track.position[:, kept]
        if track.column is not None:
            exact = stamps.copy()
            exact[kept] = track.time
            track.ttl = pd.concat([track.ttl, held_codes(exact, track.column)])
        start, rate = track.time[0], 1 / clock.usual_step(track.time)
        if track.time[-1] - start > 3600 * guard.MAX_HOURS:
            cause = f"its time stamps span over {guard.MAX_HOURS} hours"
            raise InputError(path, cause, "Check the first and last rows, and give one run a file.")
        if track.rate and abs(rate / track.rate - 1) > 0.05:
            track.notes.append(f"The gaze is said to be at {track.rate:g} Hz, but its time stamps give {rate:.5g} Hz.")
    else:
        start = min(track.saccades["onset"].min(), track.start)
        rate = track.rate or np.nan
    start = 0.0 if track.recording_clock else start
    found = geometry.work_out(track, settings)
    position = found.convert(track.position)
    if len(track.time):
        position = position[_usable_eyes(position, track, settings)]
    triggers = _triggers(track, settings)
    saccades = None if track.saccades is None else _saccades(track.saccades, found, start)
    if saccades is not None:
        saccades["blink"] = _spans_loss(saccades, track.time - start, position)
    return Gaze(
        time=track.time - start,
        position=position,
        sampling_rate=float(f"{rate:.9g}"),  # beyond that lies only the rounding of the stamps
        in_degrees=found.in_degrees,
        triggers=triggers.assign(time=triggers["time"] - start),
        vendor_saccades=saccades,
        recording_clock=track.recording_clock,
        notes=track.notes,
        files=list(dict.fromkeys([path, *track.files])),
        messages=_kinds(track),
    )


def _kinds(track: Track) -> dict[str, int]:
    counts = track.messages["code"].str.replace(r"[\s_:=-]*\d.*", "", regex=True).str[:40].value_counts()
    return {str(kind): int(n) for kind, n in counts.iloc[:12].items() if kind}


def _choose_eye(track: Track, settings: GazeFile) -> None:
    if settings.eye == "both" or track.eyes == [""]:
        return
    if settings.eye not in track.eyes:
        raise InputError(settings.file, f"it does not hold the {settings.eye} eye", "Remove `gaze.eye`.")
    track.position, track.eyes = track.position[[track.eyes.index(settings.eye)]], [settings.eye]
    if track.saccades is not None:
        track.saccades = track.saccades[track.saccades["eye"].isin([settings.eye, ""])]


def _usable_eyes(position: np.ndarray, track: Track, settings: GazeFile) -> np.ndarray:
    """An eye that was hardly ever found would only take samples from the other."""
    seen = np.isfinite(position[..., 0]).mean(axis=1)
    if not seen.any():
        cause = "the eye is lost or far off the screen in every sample"
        raise InputError(settings.file, cause, "Check the export and `gaze.units`, or leave `gaze` out.")
    usable = seen > 0.1 * seen.max()
    if not usable.all():
        track.notes.append(f"The {track.eyes[int(usable.argmin())]} eye was almost never tracked and is left out.")
    return usable


def _triggers(track: Track, settings: GazeFile) -> pd.DataFrame:
    wanted = "messages" if settings.triggers == "auto" and settings.message_prefix else settings.triggers
    # A port's resting value, logged as each block starts, is not a train of triggers.
    if wanted == "ttl" or (wanted == "auto" and len(track.ttl) and (track.messages.empty or len(track.ttl) > 1)):
        found = track.ttl
    else:
        found = track.messages
        if prefix := settings.message_prefix:
            found = found[found["code"].str.lower().str.startswith(prefix.lower()).astype(bool)]
            found = marks(found["time"], (text[len(prefix) :].strip(" _:=") or prefix for text in found["code"]))
    if found.empty and wanted != "auto":
        what = "TTL triggers" if wanted == "ttl" else f"messages that start with '{settings.message_prefix or ''}'"
        kinds = _kinds(track)
        known = f" Its commonest messages are {listed([repr(kind) for kind in kinds])}." * bool(kinds)
        raise InputError(
            settings.file, f"it holds no {what}", f"Check `gaze.triggers` and `gaze.message_prefix`.{known}"
        )
    found = found[np.isfinite(found["time"])].sort_values("time", kind="stable")
    return marks(found["time"], map(event_code, found["code"]))


def _saccades(given: pd.DataFrame, found: geometry.Geometry, start: float) -> pd.DataFrame:
    """The tracker's saccades, with those of the two eyes that overlap made one."""
    given = given.dropna(subset=["onset", "offset"]).sort_values("onset", kind="stable").reset_index(drop=True)
    shift = found.convert(given[["x1", "y1"]].to_numpy(float)) - found.convert(given[["x0", "y0"]].to_numpy(float))
    stated = given["amplitude"].to_numpy(float)
    stated = np.where((stated >= 0) & (stated < 180), stated, np.nan)
    measured = np.hypot(*shift.T) if found.in_degrees else np.full(len(given), np.nan)
    # The user's geometry, where there is one, must give the same sizes to these saccades as to ours.
    first, second = (measured, stated) if found.from_settings else (stated, measured)
    given = given.assign(amplitude=np.where(np.isnan(first), second, first), dx=shift[:, 0], dy=shift[:, 1])
    apart = ~(given["onset"] < given["offset"].cummax().shift())
    merged = given.groupby(apart.cumsum()).agg(
        {"onset": "min", "offset": "max", "amplitude": "mean", "dx": "mean", "dy": "mean"}
    )
    table = {
        "onset": merged["onset"] - start,
        "duration": merged["offset"] - merged["onset"],
        "amplitude": merged["amplitude"],
        "direction": np.degrees(np.arctan2(merged["dy"], merged["dx"])) % 360,
    }
    return pd.DataFrame(table).reset_index(drop=True)


def _spans_loss(saccades: pd.DataFrame, time: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Whether every eye was lost within each saccade: EyeLink calls the lid's movement in a blink one."""
    first, last = np.searchsorted(time, [saccades["onset"], saccades["onset"] + saccades["duration"]])
    lost = np.c_[np.zeros(len(position)), np.cumsum(np.isnan(position[..., 0]), axis=1)]
    return (lost[:, last] > lost[:, first]).all(axis=0)
