"""States: long events, or whole runs, cut into segments that serve as trials."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import make_events
from eyespike.io.types import Header
from eyespike.params import design
from eyespike.support.words import count

#: An event that is shorter (s) is a trigger pulse, whose own length says nothing of the trial's or the state's.
SHORTEST = 0.25


def with_runs(header: Header) -> Header:
    """With an event that fills each run, unless the recording has its own of that name."""
    edges = np.r_[header.run_starts, header.n_samples] / header.sfreq
    runs = make_events(edges[:-1], np.diff(edges), [f"run-{number}" for number in range(1, len(edges))])
    runs = runs.assign(run=runs.index)[~runs.label.isin(header.events.label)]
    return replace(
        header, events=pd.concat([header.events, runs]).sort_values("onset", kind="stable", ignore_index=True)
    )


def lasting(header: Header, events: pd.DataFrame, settings: design.Trials, notes: list[str]) -> np.ndarray:
    """For how long (s) each event's state holds. None goes on into the next, or into another run."""
    onsets, own = events["onset"].to_numpy(float), events["duration"].to_numpy(float)
    ends = np.r_[header.run_starts[1:], header.n_samples][events["run"].to_numpy(int)] / header.sfreq
    free = np.minimum(np.r_[onsets[1:], np.inf], ends) - onsets
    if not settings.duration and (n := int(np.sum(own < SHORTEST))):
        notes.append(
            f"Taken to last until the next one, for lack of a length or `trials.duration`: {count(n, 'event')}."
        )
    return np.minimum(settings.duration or np.where(own >= SHORTEST, own, np.inf), free)


def segments(table: pd.DataFrame, lengths: np.ndarray, length: float, path: Path) -> tuple[np.ndarray, pd.DataFrame]:
    """Each segment's row of the events' ``table``, and the segments' own table."""
    counts = np.floor(lengths / length + 1e-3).astype(int).clip(0)
    if not counts.any():
        cause = f"no event of `trials.event` lasts as long as `trials.segment` (the longest lasts {lengths.max():g} s)"
        raise InputError(path, cause, "Shorten the segments, or name the events that mark whole states.")
    rows = np.repeat(np.arange(len(table)), counts)
    onsets = table["onset"].to_numpy()[rows] + length * np.concatenate([np.arange(n) for n in counts])
    cut = table.iloc[rows].assign(onset=onsets, duration=length, stimulus=onsets)
    return rows, cut if "block" in cut else cut.assign(block=rows)
