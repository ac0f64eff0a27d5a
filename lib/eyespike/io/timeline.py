"""The events, bad spans and annotations of several runs on one time axis."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import bids
from eyespike.io.channels import find_channels
from eyespike.io.events import make_events, not_among, read_events, trigger_events
from eyespike.io.formats.run import Run
from eyespike.params.inputs import Channels, Events
from eyespike.support import guard
from eyespike.support.words import listed

# Channels that already sum the single lines, most telling first.
_SUMMED = ("STI101", "STI 014", "STI014", "Status", "TRIGGER", "UPPT001")


def join(
    runs: list[Run], types: list[str], channels: Channels, tables: list[Path | None], notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray, Any]:
    """The header's events and bad spans, and MNE annotations that count from the first sample."""
    import mne

    settings = channels.events or Events()
    annotations, pieces, spans, start = mne.Annotations([], [], []), [], [], 0
    for number, (run, table) in enumerate(zip(runs, tables, strict=True)):
        offset, length = start / run.sfreq, run.n_samples / run.sfreq
        start += run.n_samples
        listed = _from_table(run, table, settings, notes)
        own = run.events[(run.events["onset"] + run.events["duration"] >= 0) & (run.events["onset"] <= length)]
        pulses = not_among(_from_channels(run, types, settings, notes), own, 0.01)
        recorded = pd.concat([own, pulses], ignore_index=True)
        # A table corrects or completes the recording's marks, so where it has a code it has the last word.
        replaced = recorded["code"].isin(listed["code"]) | recorded["label"].isin(listed["label"])
        events = pd.concat([listed, recorded[~replaced | _is_bad(recorded)]], ignore_index=True)

        bad, edge = _is_bad(events), _is_edge(events)
        onsets = events["onset"].to_numpy()
        stops = onsets + np.where(bad, events["duration"].clip(lower=0), 0)
        marked = (bad | (edge & (onsets > 1.5 / run.sfreq))).to_numpy()
        spans.append(offset + np.column_stack([onsets, stops])[marked].clip(0, length))
        events = events[~bad & ~edge]
        pieces.append(events.assign(onset=events["onset"] + offset, run=number))

        if number:
            spans.append(np.array([[offset, offset]]))
            annotations.append([offset] * 2, [0.0] * 2, ["BAD boundary", "EDGE boundary"])
        if run.annotations is not None and len(given := run.annotations):
            annotations.append(given.onset + offset, given.duration, given.description, given.ch_names)
        for added in (not_among(listed, own, 1.5 / run.sfreq), *([own] if run.annotations is None else [])):
            if len(added):
                annotations.append(
                    added["onset"].to_numpy() + offset, added["duration"].to_numpy(), list(added["label"])
                )
    events = pd.concat(pieces).sort_values("onset", kind="stable").reset_index(drop=True)
    return events, merge_spans(np.concatenate(spans)), annotations


def merge_spans(spans: np.ndarray) -> np.ndarray:
    """(n, 2) spans in order, with those that overlap made one."""
    if not len(spans):
        return np.empty((0, 2))
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    new = np.r_[True, spans[1:, 0] > reach[:-1]]
    return np.column_stack([spans[new, 0], reach[np.r_[new[1:], True]]])


def _is_bad(events: pd.DataFrame) -> pd.Series:
    # MNE's rule, save for words such as "badge"; BrainVision writes "Bad Interval/..." or "Comment/BAD_...".
    return events["label"].str.contains(r"^(?:Comment/)?(?:BAD|[Bb]ad(?:[^a-z]|$))").astype(bool)


def _is_edge(events: pd.DataFrame) -> pd.Series:
    """Cuts in the data. EEGLAB's duration is that of what was removed, so it is not a span."""
    return events["label"].str.contains(r"(?i)^(?:(?:edge )?boundary$|edge$|new segment)").astype(bool)


def _from_table(run: Run, path: Path | None, settings: Events, notes: list[str]) -> pd.DataFrame:
    if path is None and "sub" in bids.entities(run.path):
        run.files.append(bids.beside(run.path, "events.tsv"))
        path = next(reversed(bids.sidecars(run.path, "events.tsv")), None)
    if path is None:
        return make_events()
    run.files.append(path)
    events, length = read_events(path, settings.column), run.n_samples / run.sfreq
    inside = (events["onset"] < length) & ((events["onset"] >= 0) | _is_bad(events))
    if inside.sum() < events["onset"].count() / 2:
        raise InputError(
            path,
            f"most onsets (up to {events['onset'].max():g}) lie outside the run, which lasts {length:g} s",
            "Give this run's table, with onsets in seconds from its first sample.",
        )
    if not inside.all():
        notes.append(f"{(~inside).sum()} rows of the events table have no onset within the run.")
    return events[inside]


def _from_channels(run: Run, types: list[str], settings: Events, notes: list[str]) -> pd.DataFrame:
    if settings.channel:
        rows = find_channels(run, settings.channel, "channels.events.channel")
    else:
        rows = [row for row, kind in enumerate(types) if kind == "stim"]
        rows = next(([row] for name in _SUMMED for row in rows if run.names[row] == name), rows)
    found = {}
    for row in rows:
        values = run.read_channel(row) / np.nan_to_num(run.stored_unit[row], nan=1.0)
        if settings.mask is not None:
            values = (np.round(np.nan_to_num(values)).astype(np.int64) & settings.mask).astype(float)
        events = trigger_events(values, run.sfreq)
        if events is None or len(events) > guard.MAX_EVENTS:
            if settings.channel:
                cause = f"channel {run.names[row]} holds neither codes nor clean pulses"
                raise InputError(run.path, cause, "Name another in `channels.events.channel`, or give a table.")
            notes.append(f"Channel {run.names[row]} holds neither codes nor clean pulses, so it gives no events.")
        elif len(events):
            found[run.names[row]] = events
    if len(found) > 1:
        # Code 1 on one line is not code 1 on another.
        notes.append(
            f"Triggers lie on several channels ({listed(list(found))}), so each is labelled "
            "channel/code. "
            "`channels.events.channel` chooses one."
        )
        for name, events in found.items():
            events["label"] = events["code"] = f"{name}/" + events["code"]
    return pd.concat([make_events(), *found.values()], ignore_index=True)
