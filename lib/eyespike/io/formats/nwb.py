"""Neurodata Without Borders, read as the HDF5 that it is.

pynwb builds every object of a file, and so refuses one in which any part, however irrelevant, follows an
older schema.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from eyespike.errors import InputError
from eyespike.io.formats.nwb_events import read_events, series_times, text
from eyespike.io.formats.run import GazeStream, Run, choose_stream, on_sample_clock, sample_times, volts
from eyespike.support import guard

_NAMES = ("label", "channel_name", "name", "origchannel_name", "id")


def _typed(file: Any) -> dict[str, str]:
    """The type of each object that has one, by its place."""
    found: dict[str, str] = {}
    file.visititems(lambda place, item: found.update({place: text(item.attrs.get("neurodata_type", ""))}))
    return {place: kind for place, kind in found.items() if kind}


def _choose_series(file: Any, typed: dict[str, str], path: Path, wanted: str | None) -> Any:
    found = {
        place: file[place]
        for place, kind in typed.items()
        if kind == "ElectricalSeries" and "electrodes" in file[place]
    }
    last = [place.rpartition("/")[2] for place in found]
    names = {name if last.count(name) == 1 else place: place for name, place in zip(last, found, strict=True)}
    acquired = [name for name, place in names.items() if place.startswith("acquisition/")]
    options = {name: " × ".join(map(str, found[place]["data"].shape)) for name, place in names.items()}
    return found[names[choose_stream(path, options, wanted, acquired[0] if len(acquired) == 1 else None)]]


def open_nwb(path: Path, wanted: str | None, label_column: str | None) -> Run:
    """One ElectricalSeries, with the file's intervals, events and series of codes as events."""
    h5py = guard.optional("h5py", path)
    with h5py.File(path, "r") as file:
        typed, notes = _typed(file), list[str]()
        series = _choose_series(file, typed, path, wanted)
        data, contacts = series["data"], series["electrodes"][:]
        n_samples, n_channels = (*data.shape, 1)[:2]
        if len(contacts) != n_channels or data.ndim > 2:
            cause = f"its data have shape {data.shape}, which is not samples × {len(contacts)} electrodes"
            raise InputError(path, cause, "Write it again with time as the first axis.")
        guard.check_size(path, n_channels, n_samples, guard.MAX_RATE)
        sfreq, starts, sizes = _segments(path, series, n_samples)
        factors = series["channel_conversion"][:] if "channel_conversion" in series else np.ones(n_channels)
        gain, zero = float(data.attrs.get("conversion", 1)) * factors, float(data.attrs.get("offset", 0))
        if (gain == 1).all():  # the unit is volts by the standard, but not every writer enforces that
            gain = gain * np.nan_to_num(volts(text(data.attrs.get("unit", ""))), nan=1.0)
        table, place = file["general/extracellular_ephys/electrodes"], series.name + "/data"
        columns = {name: table[name][:][contacts] for name in (*_NAMES, *"xyz", "bad", "location") if name in table}
        eyes = _gaze_series(typed)
        events = on_sample_clock(read_events(path, file, typed, label_column, notes), starts, sizes, sfreq, notes)
        if eyes:
            notes.append("The file holds eye tracking, which is used where `gaze.file` names the file.")

    def gaze() -> GazeStream:
        with h5py.File(path, "r") as file:
            first, times = file[eyes[0]], series_times(file[eyes[0]])
            other = re.sub("(?i)left", "right", eyes[0]).lower()
            both = [at for at in eyes if at.lower() in (eyes[0].lower(), other)]
            both = [at for at in both if np.array_equal(series_times(file[at]), times)]
            values = np.hstack([_values(file[at]["data"])[:, :2] for at in both])
            names = ["x", "y"] if len(both) == 1 else ["left_x", "left_y", "right_x", "right_y"]
            units = [text(first["data"].attrs.get("unit", ""))] * len(names)
            frame = text(first["reference_frame"][()]).lower() if "reference_frame" in first else ""
            # It is free text, so only a corner counts, and only if no other place is named before it.
            place = re.search(r"(top|upper|bottom|lower)\W?left|cent(er|re)|middle", frame)
            origin = place[0] if place and place[1] else ""
            return GazeStream(sample_times(times, starts, sizes, sfreq), values, names, units, names, origin)

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return file[place][start:stop].reshape(stop - start, -1).T[rows] * gain[rows, None] + zero

    regions = [text(region) for region in columns.get("location", [""] * n_channels)]
    placed = all(axis in columns for axis in "xyz")
    return Run(
        path=path,
        sfreq=sfreq,
        n_samples=n_samples,
        names=[text(name) for name in next(columns[key] for key in _NAMES if key in columns)],
        types=["eeg"] * n_channels,
        read=read,
        stored_unit=np.ones(n_channels),
        events=events,
        bad=dict.fromkeys(np.flatnonzero(columns.get("bad", [])).tolist(), "marked bad in the recording"),
        positions=_in_millimetres(np.column_stack([columns[axis] for axis in "xyz"])) if placed else None,
        regions=["" if region.lower() in ("unknown", "none", "n/a") else region for region in regions],
        gaze=gaze if eyes else None,
        notes=notes,
    )


def _gaze_series(typed: dict[str, str]) -> list[str]:
    """The places of the series that may be gaze, the likeliest first."""
    found = [
        place
        for place, kind in typed.items()
        if kind == "SpatialSeries"
        and (typed.get(place.rpartition("/")[0]) == "EyeTracking" or re.search("(?i)gaze|eye", place))
    ]
    return sorted(found, key=lambda place: ("pupil" in place.lower(), "gaze" not in place.lower(), place.lower()))


def _segments(path: Path, series: Any, n_samples: int) -> tuple[float, np.ndarray, np.ndarray]:
    """The rate, and the start and size of each stretch without a pause."""
    if "starting_time" in series:
        start = series["starting_time"]
        return float(start.attrs["rate"]), np.array([start[()]], dtype=float), np.array([n_samples])
    times = series["timestamps"][:].astype(float)
    steps = np.diff(times)
    steady = np.abs(steps / np.median(steps) - 1) < 0.5
    if len(times) != n_samples or not (steps > 0).all() or steady.mean() < 0.99:
        raise InputError(path, "its time stamps do not rise evenly", "Resample it to a constant rate.")
    cuts = np.flatnonzero(np.r_[True, ~steady])
    return float(f"{1 / steps[steady].mean():.10g}"), times[cuts], np.diff(np.r_[cuts, n_samples])


def _values(data: Any) -> np.ndarray:
    return data[:].reshape(len(data), -1) * float(data.attrs.get("conversion", 1)) + float(data.attrs.get("offset", 0))


def _in_millimetres(xyz: np.ndarray) -> np.ndarray | None:
    """The standard asks for µm; labs also write mm and m. Keep the one unit that gives a head's size."""
    xyz = np.where((np.isfinite(xyz).all(axis=1) & xyz.any(axis=1))[:, None], xyz, np.nan)
    if np.isnan(xyz).all():
        return None
    reach = np.nanmedian(np.linalg.norm(xyz, axis=1))
    return next((xyz * factor for factor in (1e-3, 1.0, 1e3) if 20 < reach * factor < 400), None)
