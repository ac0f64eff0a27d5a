"""From a tracker's coordinates to degrees, with x to the right and y up."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from eyespike.errors import InputError
from eyespike.io.gaze.track import Track
from eyespike.methods.signal.epochs import runs
from eyespike.params.inputs import GazeFile

# How far beyond the screen's edge gaze is still believed, as a share of its size.
_MARGIN = 0.25
# EyeLink's HREF plane lies this many of its units from the eye.
_HREF_DISTANCE = 15_000
_SHORTEST_RAIL = 0.03  # s; no blink is briefer
_USUAL_BLINK = 0.3  # s; most are briefer
_FASTEST_SACCADE = 0.006  # s for the middle three fifths of its way


@dataclass(frozen=True)
class Geometry:
    """``convert`` takes (..., 2) positions to the common frame, with NaN for those far off the screen."""

    convert: Callable[[np.ndarray], np.ndarray]
    in_degrees: bool
    from_settings: bool = False


def mark_lost(position: np.ndarray, centred: bool) -> None:
    """Replace by NaN, in place, the zeros, minus ones and half samples that stand for a lost eye."""
    for eye in position:
        eye[~np.isfinite(eye).all(axis=1)] = np.nan
        for value in (0, -1):
            parked = (eye == value).all(axis=1)
            if parked.any() and centred:
                # Here the value is a place that one can look at, so it must stand out by holding still.
                starts = np.flatnonzero(np.r_[True, (eye[1:] != eye[:-1]).any(axis=1)])
                lengths = np.diff(np.r_[starts, len(eye)])
                others = lengths[~parked[starts] & np.isfinite(eye[starts, 0])]
                longest = 0 if np.sum(others > 1) < 0.01 * len(others) else 2 * others.max(initial=0)
                parked &= np.repeat(lengths > longest, lengths)
            eye[parked] = np.nan


def mark_rails(track: Track, rate: float) -> None:
    """Replace by NaN what an analogue output holds while the eye is lost: one end of its range."""
    n_blinks = 0
    for eye in track.position:
        lost = np.zeros(len(eye), bool)
        for trace in (sign * eye[:, axis] for axis in range(2) for sign in (-1, 1)):
            lost |= _railed(trace, rate)
        eye[ndimage.binary_dilation(lost, iterations=2)] = np.nan
        n_blinks = max(n_blinks, len(runs(lost)))
    if n_blinks:
        track.notes.append(f"The gaze stands at the end of its range {n_blinks} times, which is taken as a lost eye.")


def _railed(trace: np.ndarray, rate: float) -> np.ndarray:
    """Where a trace holds its top, if that lies far beyond the rest or is stiller than any fixation."""
    seen, none = trace[np.isfinite(trace)], np.zeros(len(trace), bool)
    if len(seen) < 100:
        return none
    shortest = max(round(_SHORTEST_RAIL * rate), 3)
    top = np.sort(seen)[-shortest]
    near = trace >= top - 0.02 * (top - seen.min())
    held, rest = ndimage.binary_opening(near, np.ones(shortest)), trace[~near & np.isfinite(trace)]
    if len(runs(held)) < 2 or len(rest) < len(seen) / 3:
        return none
    noise, own = (np.median(np.abs(np.diff(part))) for part in (rest, trace[held]))
    # The way to and from the top is no place that the eye looked at.
    looked = trace[~ndimage.binary_dilation(near, iterations=2 * shortest) & np.isfinite(trace)]
    low, high = np.quantile(looked if len(looked) else rest, [0.02, 0.98])
    apart = high - low > 20 * noise and top - high > (high - low) / 2
    # A far target is looked at for longer than a blink lasts, and reached no faster than an eye moves.
    on_the_way = np.sum((trace > high + (top - high) / 5) & (trace < top - (top - high) / 5)) / (2 * len(runs(held)))
    unlike_gaze = on_the_way < rate * _FASTEST_SACCADE or np.median(np.diff(runs(held))) < rate * _USUAL_BLINK
    return held if noise and (own < noise / 5 or (apart and unlike_gaze)) else none


def _units(track: Track, settings: GazeFile) -> str | None:
    if track.units and settings.units and track.units != settings.units:
        cause = f"it holds gaze in {track.units}, but `gaze.units` is {settings.units}"
        raise InputError(settings.file, cause, "Remove that setting: this file states its units.")
    return track.units or settings.units or ("px" if settings.screen else None)


def work_out(track: Track, settings: GazeFile) -> Geometry:
    """Decide how to convert a track's positions, having marked its lost samples."""
    path, origin = settings.file, settings.origin or track.origin
    units = (settings.units or "deg") if settings.gain else _units(track, settings)
    mark_lost(
        track.position, centred=bool(settings.gain) or units not in ("px", "fraction", "cm") or origin == "center"
    )
    if settings.gain:
        track.position = (track.position - settings.zero) * settings.gain
    seen = track.position[:, :: max(len(track.time) // 50_000, 1)].reshape(-1, 2)
    if not len(track.time) and track.saccades is not None:
        seen = track.saccades[["x1", "y1"]].to_numpy(float)
    seen = seen[np.isfinite(seen).all(axis=1)]
    reach = float(np.median(np.abs(seen).max(axis=1))) if len(seen) else np.nan
    upward = units == "deg" or (units is None and not reach > 90)
    y_axis = settings.y_axis or track.y_axis or ("up" if upward else "down")
    flip = np.array([1.0, 1.0 if y_axis == "up" else -1.0])

    if units == "deg":
        if reach > 90:
            raise InputError(
                path, f"gaze lies about {reach:.0f} from the origin, too far for degrees", "Set `gaze.units: px`."
            )
        return Geometry(lambda points: _within(points, 0.0, 90.0) * flip, True)
    if units == "href":
        return Geometry(
            lambda points: np.degrees(np.arctan(_within(points, 0.0, 30_000.0) / _HREF_DISTANCE)) * flip, True
        )

    screen = settings.screen
    size_cm, distance = (screen.size_cm, screen.distance_cm) if screen else (track.size_cm, track.distance_cm)
    pixels = {"fraction": (1.0, 1.0), "cm": size_cm}.get(units or "", screen.pixels if screen else track.pixels)
    if units in (None, "raw") or pixels is None:
        why = "`gaze.units`" if units is None else "a calibration (`gaze.gain`)" if units == "raw" else "`gaze.screen`"
        if len(track.time):
            track.notes.append(f"Without {why}, saccades have no size in degrees.")
        return Geometry(_without_screen(seen, flip), False)
    if screen and track.pixels and units == "px" and not np.allclose(screen.pixels, track.pixels, atol=1):
        cause = "its screen has {:g} × {:g} pixels, but `gaze.screen` says {:g} × {:g}".format(
            *track.pixels, *screen.pixels
        )
        raise InputError(path, cause, "Give the resolution that the tracker used.")
    size = np.array(pixels, dtype=float)
    centre = (
        np.zeros(2) if origin == "center" else size * (0.5 - np.array((0, 0) if settings.origin else track.zero_at))
    )
    _check_on_screen(seen, centre, size, origin, path)

    def centred(points: np.ndarray) -> np.ndarray:
        return (_within(points, centre, size * (0.5 + _MARGIN)) - centre) * flip

    if size_cm and distance:
        per_unit = np.array(size_cm) / size / distance
    elif track.pixels_per_degree:
        per_unit = np.radians(1 / np.array(track.pixels_per_degree))
        track.notes.append("Degrees rest on the tracker's own pixels per degree; `gaze.screen` overrules them.")
    else:
        track.notes.append("Without `gaze.screen`, saccades have no size in degrees.")
        return Geometry(centred, False)
    return Geometry(lambda points: np.degrees(np.arctan(centred(points) * per_unit)), True, screen is not None)


def _within(points: np.ndarray, centre: np.ndarray | float, reach: np.ndarray | float) -> np.ndarray:
    return np.where((np.abs(points - centre) <= reach).all(axis=-1, keepdims=True), points, np.nan)


def _without_screen(seen: np.ndarray, flip: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """With no screen to compare with, only codes for a lost eye (9999, -32768, 1e8) can be told."""
    codes = [9999, 32767, 32768, 99999]
    seen = seen[(np.abs(seen) < 1e6).all(axis=1) & ~np.isin(np.abs(seen), codes).any(axis=1)]
    reach = max(10 * np.percentile(np.abs(seen), 90), 200) if len(seen) else 1e6
    return lambda points: _within(np.where(np.isin(np.abs(points), codes), np.nan, points), 0.0, reach) * flip


def _check_on_screen(seen: np.ndarray, centre: np.ndarray, size: np.ndarray, origin: str | None, path: Path) -> None:
    seen = seen[(np.abs(seen) < 9000).all(axis=1)]
    if not len(seen):
        return
    if size.min() > 1 and np.percentile(np.abs(seen), 99) < 0.03 * size.min() and origin != "center":
        cause = "its gaze never leaves the screen's corner, so it is not in pixels"
        raise InputError(path, cause, "Set `gaze.units` to deg or fraction, or `gaze.origin: center`.")
    if origin is None and ((seen < 0).mean(axis=0) > 0.25).all() and (np.abs(np.median(seen, axis=0)) < size / 5).all():
        cause = "many positions are negative, as if (0, 0) were the middle of the screen"
        raise InputError(path, cause, "Set `gaze.origin` to center or corner, and check `gaze.y_axis`.")
    if np.isnan(_within(seen, centre, size * (0.5 + _MARGIN))).mean() > 0.5:
        cause = "most of its gaze lies far off the screen"
        raise InputError(path, cause, "Check `gaze.units`, `gaze.origin` and `gaze.screen.pixels`.")
