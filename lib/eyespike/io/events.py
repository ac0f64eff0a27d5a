"""Events from annotations, trigger channels and tables, and choosing among them."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eyespike.errors import InputError
from eyespike.io.cells import numbers
from eyespike.io.logs import without_personal
from eyespike.io.tables import find_column, read_table, require_column
from eyespike.methods.eyes.clock import BOUNCE
from eyespike.support import guard

# BrainVision's "Response/R  7" is left out on purpose: it is another line than stimulus 7.
_CODED = re.compile(
    r"(?:(?:stimulus|comment|trigger|event)/)?\s*(?:s|stim(?:ulus)?|trig(?:ger)?|ttl|event|marker|code|din)?"
    r"[\s_:#=]*0*([0-9]+)(?:[.,]0*)?",
    re.IGNORECASE,
)
#: In front of the names of an events table's own columns, among the events.
OF_TABLE = "table:"
_SLOWEST_LINE = 9.0  # Hz
_ONSETS = ("onset", "time", "onset_s", "time_s", "start", "start_time", "onset_ms", "time_ms")
_LABELS = ("trial_type", "label", "event", "event_type", "type", "description", "condition")
_CODES = ("value", "code", "trigger")


def event_code(label: object) -> str:
    """A label's number as text, or else the label.

    Examples
    --------
    >>> event_code("Stimulus/S  7"), event_code(7.0), event_code("hand_cue")
    ('7', '7', 'hand_cue')
    """
    text = str(label).strip()
    match = _CODED.fullmatch(text[:200])
    return match[1] if match else text


def make_events(onset: ArrayLike = (), duration: ArrayLike = 0.0, labels: Iterable[object] = ()) -> pd.DataFrame:
    """One run's events, in the order given."""
    onset = np.asarray(onset, dtype=float)
    text = [str(label) for label in labels]
    return pd.DataFrame(
        {
            "onset": onset,
            "duration": np.nan_to_num(np.broadcast_to(np.asarray(duration, dtype=float), onset.shape)),
            "label": pd.Series(text, dtype=str),
            "code": pd.Series([event_code(label) for label in text], dtype=str),
        }
    )


def require_few(path: Path, n_markers: int) -> None:
    """Refuse more markers than any task has, before time is spent on each."""
    if n_markers > guard.MAX_EVENTS:
        cause = f"it holds {n_markers:,} markers, and the limit is {guard.MAX_EVENTS:,}"
        raise InputError(path, cause, "Save it without the markers that come with every sample or frame.")


def _loose(label: str) -> str:
    return "".join(label.casefold().split())


def select_events(events: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    """The events that are `matching`, in time order."""
    return events[matching(events, wanted)].sort_values("onset", kind="stable").reset_index(drop=True)


def matching(events: pd.DataFrame, wanted: list[str]) -> np.ndarray:
    """Which events have one of these labels or codes.

    A number matches by code, so 7 matches "Stimulus/S  7". Text matches the label exactly or, failing
    that, in any letter case and spacing, then as the part after a slash ("Comment/go"), then by code,
    then as any part between slashes (all rows of NWB's "trials/face").
    """
    labels, chosen = events["label"], np.zeros(len(events), dtype=bool)
    loose = labels.map(_loose).astype(str)
    last_part = loose.map(lambda label: label.rpartition("/")[2])
    for name in map(str, wanted):
        by_code = events["code"] == event_code(name)
        any_part = ("/" + loose + "/").str.contains(f"/{_loose(name)}/", regex=False)
        tiers = [labels == name, loose == _loose(name), last_part == _loose(name), by_code, any_part]
        if name.strip().isdigit():
            # In a table with both a numbered trial_type and a value, the two may be different codings.
            by_label = labels.map(event_code) == event_code(name)
            tiers = [by_label, by_code]
        chosen |= next((tier for tier in tiers if tier.any()), by_code).to_numpy(bool)
    return chosen


def code_onsets(values: np.ndarray, settle: int = 0) -> np.ndarray:
    """Samples at which a trigger line takes a new code other than 0.

    A code that lasts at most ``settle`` samples and runs straight into a longer one is the port's bits
    changing one after another, and is not an event.
    """
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]]) if len(values) else np.empty(0, int)
    lengths, coded = np.diff(np.r_[starts, len(values)]), values[starts] != 0
    brief = lengths <= settle
    passing = brief & (np.r_[(coded & ~brief)[1:], False] | np.r_[False, (coded & ~brief)[:-1]])[: len(brief)]
    return starts[coded & ~passing]


def is_sampled(times: np.ndarray) -> bool:
    """Whether stamps come so densely and steadily that they sample a line, and are not an event each."""
    return len(times) > 100 and bool(np.median(times[50:] - times[:-50]) < 50 / _SLOWEST_LINE)


def read_events(path: Path, label_column: str | None = None) -> pd.DataFrame:
    """Events from a table with ``onset`` (s), and a label, a code or both, indexed by their rows.

    An onset may be NaN; ``attrs["timed"]`` says whether the table has them at all.
    """
    named = (label_column,) if label_column else ()
    expect, text = (*_ONSETS, *_LABELS, *_CODES, "duration"), (*named, *_LABELS, *_CODES)
    table = read_table(path, expect=expect, text=text, limit=guard.MAX_LOG_BYTES)
    if len(table) > guard.MAX_EVENTS:
        raise InputError(path, f"it lists over {guard.MAX_EVENTS:,} events", "Give one row an event.")

    def seconds(column: str) -> np.ndarray:
        return numbers(table, column, path) / (1000 if re.search(r"[\W_]ms\W?$", column) else 1)

    start = find_column(table, *_ONSETS)
    if not (start or find_column(table, *_CODES, *_LABELS, *named)):
        require_column(table, path, *_ONSETS, mend="Give onsets in seconds in a column `onset`.")
    onset = seconds(start) if start else np.full(len(table), np.nan)
    length = find_column(table, "duration", "duration_s", "duration_ms")
    label = require_column(table, path, *named) if named else find_column(table, *_LABELS)
    code = find_column(table, *_CODES)
    labels = pd.Series("event", index=table.index, dtype=object)
    for column in (code, label):
        labels = labels if column is None else labels.mask(table[column].notna(), table[column])
    events = make_events(onset, seconds(length) if length else 0.0, labels)
    if code:
        events["code"] = [event_code(value) for value in labels.mask(table[code].notna(), table[code])]
    own = without_personal(table).drop(columns=[start, length], errors="ignore")
    events = events.set_axis(table.index).join(own.add_prefix(OF_TABLE))
    events.attrs["timed"] = start is not None
    return events


def once(events: pd.DataFrame) -> pd.DataFrame:
    """Events in order of time, a trigger that came twice in a moment only once."""
    events = events.sort_values("onset", kind="stable")
    return events[~(events.groupby("code")["onset"].diff() < BOUNCE)].reset_index(drop=True)


def not_among(events: pd.DataFrame, others: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """The events that no other with the same code lies within ``tolerance`` seconds of."""
    if events.empty or others.empty:
        return events
    events = events.sort_values("onset", kind="stable")
    twins = others[["onset", "code"]].assign(twin=1.0).sort_values("onset")
    found = pd.merge_asof(events, twins, on="onset", by="code", direction="nearest", tolerance=tolerance)
    return events[found["twin"].isna().to_numpy()]
