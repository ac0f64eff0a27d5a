"""A recording's trials: its chosen events, with their rows of a log, their conditions and their responses."""

import re
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import logs, states
from eyespike.io.cells import numbers
from eyespike.io.events import OF_TABLE, event_code, matching, once, select_events
from eyespike.io.log_join import join_nested
from eyespike.io.tables import find_column
from eyespike.io.types import Header
from eyespike.params import design
from eyespike.support.words import count, listed

# A log's column with one of these names gets "log_" in front.
_OURS = ("onset", "duration", "stimulus", "condition", "n_saccades", "n_blinks", "subject", "person")
_SLOWEST_RESPONSE = 30.0  # s; a typical response time above it is in ms


@dataclass(frozen=True)
class Trials:
    """The trials that are analysed, in order of time.

    Attributes
    ----------
    table
        ``onset`` (s; what analyses lock to), ``duration`` (s from it), ``stimulus`` (s; what the baseline is
        relative to: the onset, unless that is a response), ``condition`` (its conditions' names joined by "+",
        NaN for none), and then ``columns``.
    columns
        Those of the log and the events table, under their own names in lower case.
    conditions
        A mask for each condition. Without `trials.conditions`, they are the values of a column ``condition``,
        or else the events' codes.
    notes, cautions
        How they came about, fit for a report; and a premise that nothing could check.
    """

    table: pd.DataFrame
    columns: pd.DataFrame
    conditions: dict[str, np.ndarray]
    notes: list[str]
    cautions: list[str] = field(default_factory=list)

    def mask(self, name: str, setting: str, path: Path) -> np.ndarray:
        """Which trials are in a condition that ``setting`` of the params file ``path`` names."""
        for key in (str, str.casefold, event_code):
            if found := [known for known in self.conditions if key(known) == key(name)]:
                return self.conditions[found[0]]
        nearest = get_close_matches(name, self.conditions, n=1)
        mend = f"The conditions are {listed(self.conditions, 20)}; `trials.conditions` defines them."
        cause = f"`{setting}` names the condition '{name}', and there is none of that name"
        raise InputError(path, cause, f"Did you mean '{nearest[0]}'? {mend}" if nearest else mend)

    def values(self, name: str, setting: str, path: Path) -> np.ndarray:
        """A column's numbers, NaN where a trial has none."""
        column = logs.named_column(self.columns, name, setting, path)
        try:
            return numbers(self.columns, column, path)
        except InputError:
            words = self.columns[column].dropna()
            word = words[pd.to_numeric(words, errors="coerce").isna()].iloc[0]
            cause = f"`{setting}` needs numbers, but the column `{column}` holds '{str(word)[:40]}'"
            raise InputError(path, cause, "Name a column of numbers, with n/a for a missing one.") from None


def read_trials(header: Header, settings: design.Trials, path: Path, recording: str) -> Trials:
    """Apply the settings of the params file ``path`` to the events of the recording of that name."""
    notes, cautions = list[str](), list[str]()
    header = states.with_runs(header) if settings.segment else header
    events = _chosen(header, settings.event, "trials.event", path, recording, notes)
    if settings.delay:
        events = events.assign(onset=events["onset"] + settings.delay)
        notes.append(f"Their triggers are moved by {1000 * settings.delay:+g} ms, to the stimulus (`trials.delay`).")
    stimulus = events["onset"].to_numpy(float)
    until_next = np.diff(stimulus, append=header.n_samples / header.sfreq)
    usual = np.minimum(until_next, 2 * np.median(until_next))
    columns = events.filter(regex=f"^{OF_TABLE}").rename(columns=lambda name: name.removeprefix(OF_TABLE))
    columns, kept = columns.dropna(axis=1, how="all"), np.ones(len(events), bool)
    if settings.log:
        logged = _logged(events, settings, len(header.run_starts), notes, cautions)
        columns = columns.drop(columns=list(logged), errors="ignore").join(logged)
        kept = events.index.isin(logged.index)
    conditions = _conditions(events, columns, settings, path)
    for name, left_out in zip(
        settings.exclude, logs.rows_with(columns, settings.exclude, "trials.exclude", path), strict=True
    ):
        notes.append(f"Left out by `{name}`: {count(int((left_out & kept).sum()), 'trial')}.")
        kept &= ~left_out
    delay = np.zeros(len(events))
    if settings.response:
        delay = _response_times(
            header, Trials(events, columns, {}, notes), settings.response, until_next, path, recording
        )
        columns = columns if "response_time" in columns else columns.assign(response_time=delay)
        notes.append(
            "Trials are locked to the response, with their baseline before the stimulus. Left out for lack of a "
            f"response before the next trial: {count(int((np.isnan(delay) & kept).sum()), 'trial')}."
        )
        kept &= np.isfinite(delay)
    if not kept.any():
        raise InputError(path, f"none of the {len(events)} trials is left. {' '.join(notes)}", "Check `trials`.")
    own = events["duration"].to_numpy(float) - delay
    rest = np.where(usual > delay, usual, until_next) - delay
    names = ["+".join(name for name, mask in conditions.items() if mask[at]) or None for at in range(len(events))]
    table = pd.DataFrame(
        {
            "onset": stimulus + delay,
            "duration": settings.duration or np.where(own >= states.SHORTEST, own, rest),
            "stimulus": stimulus,
            "condition": pd.Series(names, dtype=str),
        }
    ).join(columns.rename(columns=lambda name: f"log_{name}" if name in _OURS else name).pipe(_first_of_each))
    if settings.segment:
        lengths = states.lasting(header, events, settings, notes)
        kept, table = states.segments(table, lengths * kept, settings.segment, path)
    conditions = {name: mask[kept] for name, mask in conditions.items()}
    table = table if settings.segment else table[kept]
    if settings.conditions and (n_outside := int(table["condition"].isna().sum())):
        notes.append(f"In no condition: {count(n_outside, 'trial')}.")
    return Trials(table.reset_index(drop=True), columns.loc[kept].reset_index(drop=True), conditions, notes, cautions)


def _first_of_each(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, ~table.columns.duplicated()]


def _chosen(
    header: Header, wanted: list[str], setting: str, path: Path, recording: str, notes: list[str]
) -> pd.DataFrame:
    events = select_events(header.events, wanted).drop_duplicates("onset")
    if events.empty:
        labels = ", ".join(f"'{label}'" for label in header.events.label.value_counts().index[:12]) or "none"
        cause = f"no event of {recording} matches `{setting}` ({', '.join(wanted)})"
        mend = f"Its commonest events are: {labels}."
        raise InputError(path, cause, mend + _mask_advice(header.events, wanted, " "))
    if advice := _mask_advice(header.events, wanted, ""):
        notes.append(advice)
    if absent := [name for name in wanted if not matching(header.events, [name]).any()]:
        notes.append(f"No event matches {listed(absent)} of `{setting}`.")
    single = once(events)
    if n_twice := len(events) - len(single):
        notes.append(f"Taken as one with the same trigger just before: {count(n_twice, 'trigger')}.")
    return single


def _mask_advice(events: pd.DataFrame, wanted: list[str], space: str) -> str:
    """Say so where codes are the wanted ones but for lines above the lowest eight."""
    codes = pd.to_numeric(events["code"].where(events["code"].str.fullmatch(r"\d{1,10}")), errors="coerce")
    hidden = int(((codes > 255) & (codes % 256).isin([int(name) for name in wanted if name.isdecimal()])).sum())
    advice = f"{count(hidden, 'other event')} would match but for higher bits, which `channels.events.mask: 255` drops."
    return space + advice if hidden else ""


def _logged(
    events: pd.DataFrame, settings: design.Trials, n_runs: int, notes: list[str], cautions: list[str]
) -> pd.DataFrame:
    """The logs' rows, indexed by their events."""
    if len(settings.log) not in (1, n_runs):
        cause = f"there are {len(settings.log)} logs for {count(n_runs, 'run')}"
        raise InputError(settings.log[0], cause, "Give one log, or one a run in the same order.")
    parts = []
    for run, path in enumerate(settings.log):
        log, own = logs.read_log(path), events[events["run"] == run] if len(settings.log) > 1 else events
        log = log[logs.rows_with(log, settings.log_rows, "trials.log_rows", path).all(axis=0)]
        if log.empty or own.empty:
            cause = "no row is as `trials.log_rows` asks" if log.empty else "its run has no trigger of `trials.event`"
            raise InputError(path, cause, "Check that setting.")
        time, code = (
            name and logs.named_column(log, name, f"trials.{key}", path)
            for key, name in (("log_onset", settings.log_onset), ("log_code", settings.log_code))
        )
        log, join = join_nested(log, own, path, time, code)
        (cautions if join.premise else notes).append(join.describe(len(log), len(own)))
        parts.append(log.iloc[join.rows].set_axis(own.index[join.triggers]))
    return pd.concat(parts)


def _conditions(
    events: pd.DataFrame, columns: pd.DataFrame, settings: design.Trials, path: Path
) -> dict[str, np.ndarray]:
    named = find_column(columns, "condition")
    if not settings.conditions:
        words = logs.as_words(columns[named]) if named else events["label"].map(event_code)
        return {word: (words == word).to_numpy(bool) for word in sorted(words.dropna().unique())}
    conditions: dict[str, Any] = {}
    for name, wanted in settings.conditions.items():
        if isinstance(wanted, dict):
            conditions[name] = logs.rows_with(columns, wanted, f"trials.conditions.{name}", path).all(axis=0)
            continue
        conditions[name] = matching(events, wanted)
        if named and not conditions[name].any():
            conditions[name] = logs.rows_with(columns, {named: wanted}, f"trials.conditions.{name}", path)[0]
    return conditions


def _response_times(
    header: Header, trials: Trials, settings: design.Response, until_next: np.ndarray, path: Path, recording: str
) -> np.ndarray:
    """Seconds from each stimulus to its response, NaN where there is none before the next trial."""
    if settings.column:
        delay = trials.values(settings.column, "trials.response.column", path)
        given = delay[delay > 0]  # E-Prime writes 0 for no response
        if re.search(r"[\W_]ms\W?$", settings.column.lower()) or (len(given) and np.median(given) > _SLOWEST_RESPONSE):
            delay = delay / 1000
            trials.notes.append(f"The response times (`{settings.column}`) are taken as milliseconds.")
        if len(given) and np.mean(delay[delay > 0] >= until_next[delay > 0]) > 0.5:
            cause = f"most response times (`{settings.column}`) are longer than the time to the next trial"
            raise InputError(path, cause, "Name the column that counts from the stimulus in `trials.response.column`.")
    else:
        stimulus = trials.table["onset"].to_numpy()
        responses = _chosen(header, settings.event, "trials.response.event", path, recording, [])["onset"].to_numpy()
        delay = np.r_[responses, np.nan][np.searchsorted(responses, stimulus, side="right")] - stimulus
    return np.where((delay > 0) & (delay < until_next), delay, np.nan)
