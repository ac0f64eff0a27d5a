"""Neurodata Without Borders, read as the HDF5 that it is.

pynwb builds every object of a file, and so refuses one in which any part, however irrelevant, follows an
older schema.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import OF_TABLE, code_onsets, make_events
from eyespike.io.formats.run import GazeStream, Run, choose_stream, on_sample_clock, sample_times
from eyespike.support import guard
from eyespike.support.words import listed

_NAMES = ("label", "channel_name", "name", "origchannel_name", "id")
_LABELS = ("trial_type", "condition", "label", "labels", "type", "annotation", "event_type", "value")
_MOST_CODES = 256


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _typed(file: Any) -> dict[str, str]:
    """The type of each object that has one, by its place."""
    found: dict[str, str] = {}
    file.visititems(lambda place, item: found.update({place: _text(item.attrs.get("neurodata_type", ""))}))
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
        table, place = file["general/extracellular_ephys/electrodes"], series.name + "/data"
        columns = {name: table[name][:][contacts] for name in (*_NAMES, *"xyz", "bad", "location") if name in table}
        eyes = [
            at
            for at, kind in typed.items()
            if kind == "SpatialSeries" and typed.get(at.rpartition("/")[0]) == "EyeTracking"
        ]
        events = on_sample_clock(_events(file, typed, label_column, notes), starts, sizes, sfreq, notes)
        if eyes:
            notes.append("The file holds eye tracking, which is used where `gaze.file` names the file.")

    def gaze() -> GazeStream:
        with h5py.File(path, "r") as file:
            stored, times = file[eyes[0]]["data"], _times(file[eyes[0]])
            both = [
                at for at in eyes if np.array_equal(_times(file[at]), times) and file[at]["data"].shape == stored.shape
            ][:2]
            values = np.hstack([_values(file[at]["data"])[:, :2] for at in both])
            names = ["x", "y"] if len(both) == 1 else ["left_x", "left_y", "right_x", "right_y"]
            return GazeStream(
                sample_times(times, starts, sizes, sfreq), values, names, _text(stored.attrs.get("unit", ""))
            )

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return file[place][start:stop].reshape(stop - start, -1).T[rows] * gain[rows, None] + zero

    regions = [_text(region) for region in columns.get("location", [""] * n_channels)]
    placed = all(axis in columns for axis in "xyz")
    return Run(
        path=path,
        sfreq=sfreq,
        n_samples=n_samples,
        names=[_text(name) for name in next(columns[key] for key in _NAMES if key in columns)],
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


def _times(series: Any) -> np.ndarray:
    if "timestamps" in series:
        return series["timestamps"][:].astype(float)
    return series["starting_time"][()] + np.arange(len(series["data"])) / series["starting_time"].attrs["rate"]


def _values(data: Any) -> np.ndarray:
    return data[:].reshape(len(data), -1) * float(data.attrs.get("conversion", 1)) + float(data.attrs.get("offset", 0))


def _events(file: Any, typed: dict[str, str], label_column: str | None, notes: list[str]) -> pd.DataFrame:
    """Each is labelled by its table or series and its own label: "trials/face"."""
    pieces, unread = [make_events()], []
    for place, kind in typed.items():
        item, name = file[place], place.rpartition("/")[2]
        if kind == "EventsTable" or place == f"intervals/{name}":
            pieces.append(_table(item, name, label_column))
        elif kind in ("TimeSeries", "AnnotationSeries", "IntervalSeries", "TTLs", "LabeledEvents"):
            pieces.append(found := _series(item, name))
            unread += [kind] * found.empty
        elif kind == "Events" and "timestamps" in item:
            pieces.append(make_events(item["timestamps"][:], 0.0, [name] * len(item["timestamps"])))
    if unread:
        notes.append(
            f"Not read, since they hold no codes: {len(unread)} other series ({listed(dict.fromkeys(unread))})."
        )
    return pd.concat(pieces, ignore_index=True)


def _labelled(name: str, starts: np.ndarray, durations: Any, labels: Any) -> pd.DataFrame:
    events = make_events(starts, durations, map(_text, labels))
    return events.assign(label=f"{name}/" + events["label"])


def _table(table: Any, name: str, label_column: str | None) -> pd.DataFrame:
    starts = table["start_time" if "start_time" in table else "timestamp"][:]
    # A column with an index holds a list in each row.
    plain = [key for key in table if f"{key}_index" not in table and not key.endswith("_index")]
    columns = {key: table[key][:] for key in plain if getattr(table[key], "shape", ()) == starts.shape}
    columns = {key: values for key, values in columns.items() if values.dtype.kind in "fiubSO"}
    durations = columns["stop_time"] - starts if "stop_time" in columns else columns.get("duration", 0.0)
    column = next((key for key in (label_column, *_LABELS) if key in columns), None)
    if name == "invalid_times" or column is None:
        events = make_events(starts, durations, ["BAD_invalid" if name == "invalid_times" else name] * len(starts))
    else:
        events = _labelled(name, starts, durations, columns[column])
    for key in sorted(columns.keys() - {"id", "start_time", "stop_time", "timestamp", "duration"}):
        events[OF_TABLE + key.lower()] = (
            list(map(_text, columns[key])) if columns[key].dtype.kind in "SO" else columns[key]
        )
    return events


def _series(series: Any, name: str) -> pd.DataFrame:
    """One event a stamp or, where codes are sampled and held, one at each change."""
    if "data" not in series or series["data"].size != len(series["data"]) or not 0 < series["data"].size < 500_000_000:
        return make_events()
    values, times = series["data"][:].ravel(), _times(series)
    if values.dtype.kind in "fiub":
        levels = np.unique(values)
        if len(levels) > _MOST_CODES or not (levels == np.round(levels)).all():
            return make_events()
        sampled = "timestamps" not in series or (len(times) > 100 and np.median(np.diff(times)) < 0.05)
        chosen = code_onsets(values) if sampled else np.flatnonzero(values)
        chosen = chosen[chosen > 0] if sampled else chosen
        values, times = values[chosen].astype(np.int64), times[chosen]
    return _labelled(name, times, 0.0, values) if len(times) <= guard.MAX_EVENTS else make_events()


def _in_millimetres(xyz: np.ndarray) -> np.ndarray | None:
    """The standard asks for µm; labs also write mm and m. Keep the one unit that gives a head's size."""
    xyz = np.where((np.isfinite(xyz).all(axis=1) & xyz.any(axis=1))[:, None], xyz, np.nan)
    if np.isnan(xyz).all():
        return None
    reach = np.nanmedian(np.linalg.norm(xyz, axis=1))
    return next((xyz * factor for factor in (1e-3, 1.0, 1e3) if 20 < reach * factor < 400), None)
