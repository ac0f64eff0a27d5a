"""The events of an NWB file: its tables of intervals and events, its series of codes, and what was shown."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.io.events import OF_TABLE, code_onsets, is_sampled, make_events, require_few
from eyespike.support.words import listed

_LABELS = ["trial_type", "condition", "label", "labels", "type", "annotation", "event_type", "value"]
_LABELS += ["event_name", "pulse_value", "ttl_type", "state_type", "action_type", "tags"]
_OWN_COLUMNS = {"id", "start_time", "stop_time", "timestamp", "duration", "event_times"}
_OF_CODES = ("TimeSeries", "AnnotationSeries", "IntervalSeries", "TTLs", "LabeledEvents")
_MOST_CODES = 256
_MOST_VALUES = 500_000_000
_AROUND_TRIAL = 1.0  # s before its start or after its stop that a time may lie and be the trial's


def text(value: Any) -> str:
    """What HDF5 holds as bytes or as text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def series_times(series: Any) -> np.ndarray:
    """The time of each of a TimeSeries' samples, on the session's clock."""
    if "timestamps" in series:
        return series["timestamps"][:].astype(float)
    return series["starting_time"][()] + np.arange(len(series["data"])) / series["starting_time"].attrs["rate"]


def read_events(path: Path, file: Any, typed: dict[str, str], column: str | None, notes: list[str]) -> pd.DataFrame:
    """Each is labelled by its table or series and its own label: "trials/face"."""
    pieces, unread = [make_events()], []
    for place, kind in typed.items():
        item, (parent, _, name) = file[place], place.rpartition("/")
        # There each stamp is an event, whatever was stored with it.
        marks = parent == "stimulus/presentation" or typed.get(parent) == "BehavioralEvents" or kind == "Events"
        if "colnames" in item.attrs or parent == "intervals":
            pieces += _table(path, item, name, column)
        elif (marks or kind in _OF_CODES) and {"timestamps", "starting_time"} & set(item):
            pieces.append(found := _series(path, item, kind, name, marks))
            unread += [kind] * found.empty
    if unread:
        notes.append(
            f"Not read, since they hold no codes: {len(unread)} other series ({listed(dict.fromkeys(unread))})."
        )
    events = pd.concat(pieces, ignore_index=True)
    if (events[events["code"].str.isdigit()].groupby("code")["label"].nunique() > 1).any():
        notes.append("Several series or tables use the same codes. `NAME/7` chooses code 7 of the one called NAME.")
    return events


def _labelled(name: str, starts: np.ndarray, durations: Any, labels: Any) -> pd.DataFrame:
    events = make_events(starts, durations, map(text, labels))
    label = (f"{name}/" + events["label"]).str.rstrip("/")
    return events.assign(label=label, code=events["code"].mask(events["code"] == "", name))


def _column(table: Any, key: str) -> np.ndarray | None:
    """One number or text a row; None for a column of anything else."""
    stored = table[key]
    if getattr(stored, "ndim", 0) != 1 or stored.dtype.kind not in "fiubSO" or "ref" in (stored.dtype.metadata or {}):
        return None
    values = stored[:]
    if "elements" in stored.attrs:  # HDMF's EnumData
        values = table.file[stored.attrs["elements"]][:][values]
    elif "table" in stored.attrs:  # rows of a table of kinds
        kinds = table.file[stored.attrs["table"]]
        names = [name for name in kinds if re.fullmatch("pulse_value|(.*_)?name|label", name)]
        values = kinds[min(names, key=lambda name: name != "pulse_value")][:][values] if names else values
    values = np.array([text(value) for value in values], dtype=object) if values.dtype.kind in "SO" else values
    if f"{key}_index" not in table:
        return values
    # Each row holds a list. One of words is written as MNE writes its tags.
    lists = np.split(values, table[f"{key}_index"][:-1].astype(int))
    return np.array(["/".join(words) for words in lists], dtype=object) if values.dtype == object else None


def _table(path: Path, table: Any, name: str, label_column: str | None) -> list[pd.DataFrame]:
    """A row's event, and one more for each column of times within it, such as `stimulus_on_time`."""
    start = next((key for key in ("start_time", "timestamp", "event_times") if key in table), None)
    if start is None:
        return []
    require_few(path, len(table[start]))
    starts = table[start][:].astype(float)
    keys = [key for key in table if not (key.endswith("_index") and key.removesuffix("_index") in table)]
    # ndx-events' AnnotatedEventsTable has a row for each kind of event, with all its times.
    repeats = np.diff(table[f"{start}_index"][:].astype(int), prepend=0) if f"{start}_index" in table else None
    columns = {
        key.lower(): values if repeats is None else np.repeat(values, repeats)
        for key in sorted(keys)
        if (values := _column(table, key)) is not None and len(values) == len(starts if repeats is None else repeats)
    }
    durations = columns["stop_time"] - starts if "stop_time" in columns else columns.get("duration", 0.0)
    if name == "invalid_times":
        return [make_events(starts, durations, ["BAD_invalid"] * len(starts))]
    label = next((key for key in ((label_column or "").lower(), *_LABELS) if key in columns), None)
    others = {key: values for key, values in columns.items() if key not in _OWN_COLUMNS}
    events = [
        _labelled(name, starts, durations, columns[label])
        if label
        else make_events(starts, durations, [name] * len(starts))
    ]
    for key, values in others.items():
        if "stop_time" in columns and values.dtype.kind == "f" and np.isfinite(values).any():
            within = (values >= starts - _AROUND_TRIAL) & (values <= columns["stop_time"] + _AROUND_TRIAL)
            if within.sum() > max(0.9 * np.isfinite(values).sum(), 2) and np.nanmax(np.abs(values - starts)) > 0:
                events.append(make_events(values, 0.0, [key] * len(values)))
    return [part.assign(**{OF_TABLE + key: others[key] for key in others}).dropna(subset="onset") for part in events]


def _series(path: Path, series: Any, kind: str, name: str, marks: bool) -> pd.DataFrame:
    """One event a stamp or, where codes are sampled and held, one at each change."""
    data = series.get("data", series.get("label_keys"))
    single = data is not None and data.size == len(data) and 0 < data.size < _MOST_VALUES
    if not (single or (marks and (data is not None or "timestamps" in series))):
        return make_events()
    times, values = series_times(series), data[:].ravel() if single else np.array([np.nan])
    sampled = kind == "TimeSeries" or not single
    sampled = sampled and (is_sampled(times) or ("timestamps" not in series and not marks))
    rows, durations, words = np.arange(len(times)), np.zeros(len(times)), _words(series, data)
    if values.dtype.kind in "fiub":
        levels = np.unique(values)
        if not (levels == np.round(levels)).all() or (len(levels) > _MOST_CODES and kind != "IndexSeries"):
            require_few(path, len(times) * (marks and not sampled))
            return make_events(times, 0.0, [name] * len(times)) if marks and not sampled else make_events()
        values = values.astype(np.int64)
        if sampled:
            rows = (onsets := code_onsets(values))[onsets > 0]
        elif kind == "IntervalSeries":  # n starts an interval of kind n, and -n ends it
            following = pd.Series(times).groupby(np.abs(values)).shift(-1).to_numpy()
            rows, durations = np.flatnonzero(values > 0), following - times
        elif kind in ("TimeSeries", "TTLs") and not words.get(0) and _returns_to_zero(values):
            rows = np.flatnonzero(values)
    require_few(path, len(rows))
    events = _labelled(name, times[rows], durations[rows], (words.get(value) or value for value in values[rows]))
    if kind == "TTLs":
        return events.assign(code=values[rows].astype(str))
    return events if kind in _OF_CODES else events.assign(code=events["label"])  # an image's number is no trigger


def _words(series: Any, data: Any) -> dict[Any, str]:
    """What the numbers stand for: ndx-events' labels, or the names of an IndexSeries' images."""
    if "indexed_images/order_of_images" in series:
        images = series["indexed_images/order_of_images"][:]
        return {index: series.file[image].name.rpartition("/")[2] for index, image in enumerate(images)}
    return dict(enumerate(map(text, getattr(data, "attrs", {}).get("labels", series.get("labels", ())))))


def _returns_to_zero(values: np.ndarray) -> bool:
    """Whether 0 is a port's rest, which follows nearly every code and never itself, and not a code like the others."""
    after, zero = values[1:] == 0, values[:-1] == 0
    return bool((~zero).any() and after[~zero].mean() > 0.8 and after[zero].sum() <= 0.05 * zero.sum())
