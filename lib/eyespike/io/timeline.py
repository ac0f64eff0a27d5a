"""The events, bad spans and annotations of several runs on one time axis."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import bids, triggers
from eyespike.io.event_table import read_table_events
from eyespike.io.events import make_events, not_among, once
from eyespike.io.formats.run import Run
from eyespike.params.inputs import Channels, Events
from eyespike.support.words import count, listed

# MNE's rule, save for words such as "badge"; BrainVision writes "Bad Interval/..." or "Comment/BAD_...".
_BAD = r"(?:Comment/)?(?:BAD|[Bb]ad(?:[^a-z]|$))"
# In a table, "bad word" and "edge" are as likely to be conditions.
_BAD_IN_TABLE = r"(?:Comment/)?(?:BAD|[Bb]ad(?:$|_|\W(?i:interval|seg|span|bound|acq|data|epoch|trial|art)))"
_CUT = r"(?i)(?:(?:edge |bad )?boundary$|new segment)"


@dataclass
class Timeline:
    """The header's fields of these names, and MNE annotations that count from the first sample."""

    annotations: Any
    events: pd.DataFrame = field(default_factory=make_events)
    triggers: pd.DataFrame = field(default_factory=make_events)
    bad_spans: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    pauses: np.ndarray = field(default_factory=lambda: np.empty(0))
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)


def join(
    runs: list[Run], types: list[str], channels: Channels, tables: list[Path | None], notes: list[str]
) -> Timeline:
    """Gather each run's annotations, trigger channels and table."""
    import mne

    settings, whole = channels.events or Events(), Timeline(mne.Annotations([], [], []))
    pieces, recorded_pieces, spans, start = [], [], [], 0
    for number, (run, table) in enumerate(zip(runs, tables, strict=True)):
        offset, length = start / run.sfreq, run.n_samples / run.sfreq
        start += run.n_samples
        own = run.events[(run.events["onset"] + run.events["duration"] >= 0) & (run.events["onset"] <= length)]
        if len(own) < len(run.events):
            notes.append(f"Left out, as outside the recording: {count(len(run.events) - len(own), 'event')}.")
        # An epoch has its own event. The next trial's trigger may lie within it too, and must not count again.
        locked = getattr(run, "zero", None) is not None
        wired = ["misc" if locked and kind == "stim" else kind for kind in types]
        pulses, summed, lines = triggers.from_channels(run, wired, settings, notes)
        if run.marker_slack and len(unwired := not_among(own, pulses, run.marker_slack)) < len(own):
            notes.append("Where a marker repeats a code of the trigger channel, the channel's time is used.")
            own = unwired
        pulses = pd.concat([not_among(pulses, own, 0.01), summed[~summed["code"].isin(own["code"])]])
        recorded = _marked(pd.concat([own, pulses], ignore_index=True), _BAD, _CUT + "|edge$")
        plain = recorded[recorded["mark"] == ""].drop(columns="mark")
        listed_rows = _from_table(run, table, plain, settings, notes, whole.cautions)
        # A table corrects or completes the recording's marks, so where it has a code it has the last word.
        replaced = recorded["code"].isin(listed_rows["code"]) | recorded["label"].isin(listed_rows["label"])
        if (
            n_more := len(once(recorded[replaced & (recorded["mark"] == "")])) - int((listed_rows["mark"] == "").sum())
        ) > 0:
            notes.append(f"Left out, since the events table does not list them: {count(n_more, 'recorded trigger')}.")
        events = pd.concat([listed_rows, recorded[~replaced | (recorded["mark"] != "")]], ignore_index=True)

        onsets, bad = events["onset"].to_numpy(), (events["mark"] == "bad").to_numpy()
        cut = (events["mark"] == "cut").to_numpy() & (onsets > 1.5 / run.sfreq)
        stops = onsets + np.where(bad, events["duration"].clip(lower=0), 0)
        spans.append(offset + np.column_stack([onsets, stops])[bad | cut].clip(0, length))
        whole.pauses = np.union1d(whole.pauses, np.round(offset + onsets[cut & (onsets < length)], 6))
        pieces.append(events[events["mark"] == ""].drop(columns="mark").assign(run=number))
        recorded_pieces.append(plain.assign(run=number))
        for piece in (pieces[-1], recorded_pieces[-1]):
            piece["onset"] += offset
        for name, found in lines.items():
            whole.lines[name] = np.r_[whole.lines.get(name, []), found + offset]

        if number:
            spans.append(np.array([[offset, offset]]))
            whole.annotations.append([offset] * 2, [0.0] * 2, ["BAD boundary", "EDGE boundary"])
        if run.annotations is not None and len(given := run.annotations):
            whole.annotations.append(given.onset + offset, given.duration, given.description, given.ch_names)
        for added in (not_among(listed_rows, own, 1.5 / run.sfreq), *([own] if run.annotations is None else [])):
            if len(added):
                whole.annotations.append(
                    added["onset"].to_numpy() + offset, added["duration"].to_numpy(), list(added["label"])
                )
    whole.events, whole.triggers = (
        pd.concat(parts).sort_values("onset", kind="stable").reset_index(drop=True)
        for parts in (pieces, recorded_pieces)
    )
    whole.bad_spans = merge_spans(np.concatenate(spans))
    if n_bad := int((np.diff(np.concatenate(spans)) > 0).sum()):
        notes.append(f"Taken as bad spans and not as events, for labels that start with BAD: {count(n_bad, 'mark')}.")
    if len(whole.pauses):
        notes.append(
            f"The recording was paused or cut at {listed([f'{at:.1f}' for at in whole.pauses])} s. The pieces are "
            "joined end to end, and times count recorded samples only."
        )
    return whole


def merge_spans(spans: np.ndarray) -> np.ndarray:
    """(n, 2) spans in order, with those that overlap made one."""
    if not len(spans):
        return np.empty((0, 2))
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    new = np.r_[True, spans[1:, 0] > reach[:-1]]
    return np.column_stack([spans[new, 0], reach[np.r_[new[1:], True]]])


def _marked(events: pd.DataFrame, bad: str, cut: str) -> pd.DataFrame:
    """With ``mark``: "bad" for a span, "cut" for a break in the data, and "" for an event.

    EEGLAB's duration of a cut is that of what was removed, so it is not a span.
    """
    is_bad, is_cut = (events["label"].str.match(pattern).to_numpy(bool) for pattern in (bad, cut))
    is_cut = is_cut & ~(is_bad & (events["duration"] > 0))
    return events.assign(mark=np.select([is_cut, is_bad], ["cut", "bad"], ""))


def _from_table(
    run: Run, path: Path | None, recorded: pd.DataFrame, settings: Events, notes: list[str], cautions: list[str]
) -> pd.DataFrame:
    if path is None and "sub" in bids.entities(run.path) and getattr(run, "zero", None) is None:
        run.files.append(bids.beside(run.path, "events.tsv"))
        path = next(reversed(bids.sidecars(run.path, "events.tsv")), None)
    if path is None:
        return make_events().assign(mark="")
    run.files.append(path)
    events, length = read_table_events(path, run, recorded, settings, notes, cautions), run.n_samples / run.sfreq
    has_opposite = events["label"].str.match(r"(?i)good").any()
    events = _marked(events, "(?:Comment/)?BAD_" if has_opposite else _BAD_IN_TABLE, _CUT)
    inside = (events["onset"] < length) & ((events["onset"] >= 0) | (events["mark"] == "bad"))
    if inside.sum() < events["onset"].count() / 2:
        raise InputError(
            path,
            f"most onsets (up to {events['onset'].max():g}) lie outside the run, which lasts {length:g} s",
            "Give this run's table, with onsets in seconds from its first sample.",
        )
    if not inside.all():
        notes.append(f"{(~inside).sum()} rows of the events table have no onset within the run.")
    return events[inside]
