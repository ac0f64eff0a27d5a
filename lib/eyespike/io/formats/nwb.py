"""Neurodata Without Borders, read as the HDF5 that it is.

pynwb builds every object of a file, and so refuses one in which any part, however irrelevant, follows an
older schema.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import make_events
from eyespike.io.formats.run import Run, choose_stream, on_sample_clock
from eyespike.support import guard

_NAMES = ("label", "channel_name", "name", "origchannel_name", "id")
_LABELS = ("trial_type", "condition", "label", "labels", "type")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _choose_series(file: Any, path: Path, wanted: str | None) -> Any:
    found = {}

    def visit(place: str, item: Any) -> None:
        if _text(item.attrs.get("neurodata_type")) == "ElectricalSeries" and "electrodes" in item:
            found[place] = item

    file.visititems(visit)
    last = [place.rpartition("/")[2] for place in found]
    names = {name if last.count(name) == 1 else place: place for name, place in zip(last, found, strict=True)}
    acquired = [name for name, place in names.items() if place.startswith("acquisition/")]
    options = {name: " × ".join(map(str, found[place]["data"].shape)) for name, place in names.items()}
    return found[names[choose_stream(path, options, wanted, acquired[0] if len(acquired) == 1 else None)]]


def open_nwb(path: Path, wanted: str | None, label_column: str | None) -> Run:
    """One ElectricalSeries, with the file's tables of intervals as events."""
    h5py = guard.optional("h5py", path)
    with h5py.File(path, "r") as file:
        series, notes = _choose_series(file, path, wanted), list[str]()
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
        events = on_sample_clock(_intervals(file, label_column), starts, sizes, sfreq, notes)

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


def _intervals(file: Any, label_column: str | None) -> pd.DataFrame:
    pieces = [make_events()]
    for name, table in file.get("intervals", {}).items():
        starts, stops = table["start_time"][:], table["stop_time"][:]
        # A column with an index holds a list in each row.
        column = next(
            (key for key in (label_column, *_LABELS) if key and key in table and f"{key}_index" not in table), None
        )
        labels = [f"{name}/{_text(label)}" for label in table[column][:]] if column else [name] * len(starts)
        events = make_events(
            starts, stops - starts, ["BAD_invalid"] * len(starts) if name == "invalid_times" else labels
        )
        # The table's name as the code chooses all its rows, whatever their labels.
        pieces.append(events.assign(code=name))
    return pd.concat(pieces, ignore_index=True)


def _in_millimetres(xyz: np.ndarray) -> np.ndarray | None:
    """The standard asks for µm; labs also write mm and m. Keep the one unit that gives a head's size."""
    xyz = np.where((np.isfinite(xyz).all(axis=1) & xyz.any(axis=1))[:, None], xyz, np.nan)
    if np.isnan(xyz).all():
        return None
    reach = np.nanmedian(np.linalg.norm(xyz, axis=1))
    return next((xyz * factor for factor in (1e-3, 1.0, 1e3) if 20 < reach * factor < 400), None)
