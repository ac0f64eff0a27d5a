"""An events table, held against its own sample column and the recorded triggers."""

from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import OF_TABLE, not_among, once, read_events
from eyespike.io.formats.run import Run
from eyespike.io.log_join import as_seconds, join_log
from eyespike.methods.eyes import clock
from eyespike.params.inputs import Events
from eyespike.support.words import count

_SAME_CLOCK = 0.1  # s; a table may be this much later than its triggers, to allow for the screen's delay
_DELIBERATE = 1.0  # s; up to this, a steady offset could as well be meant
_JITTER = 0.06  # s by which a logged time may miss its trigger
_DRIFT = 0.005  # s over the run
_CHOOSE = "Set `channels.events.times` to `table` or `triggers`, whichever is right."


def read_table_events(
    path: Path, run: Run, recorded: pd.DataFrame, settings: Events, notes: list[str], cautions: list[str]
) -> pd.DataFrame:
    """A table's events on the run's clock. The onset is NaN where none can be given."""
    events = read_events(path, settings.column)
    recorded = once(recorded)
    own = recorded[recorded["code"].isin(events["code"])].reset_index(drop=True)
    if not events.attrs["timed"]:
        return _by_codes(events, own, path, notes, cautions)
    if settings.times == "table":
        return events
    events = _with_samples(events, run, own, path, notes)
    shared = events["code"].isin(own["code"]) & events["onset"].notna()
    if min(shared.sum(), len(own)) >= 3:
        onsets = _against_triggers(events, shared.to_numpy(), own, run, path, settings, notes, cautions)
        return events.assign(onset=onsets)
    if len(own) and shared.any() and (miss := np.abs(_misses(events[shared], own)).min()) > _SAME_CLOCK:
        cautions.append(f"The events table is used, though it lies {miss:.3g} s from the recorded triggers.")
    elif own.empty and min(len(events), len(recorded)) >= 8:
        return events.assign(onset=_against_other_codes(events, recorded, path, settings, notes, cautions))
    return events


def _by_codes(
    events: pd.DataFrame, own: pd.DataFrame, path: Path, notes: list[str], cautions: list[str]
) -> pd.DataFrame:
    if own.empty:
        cause = "it has no column `onset`, and no code that the recording's triggers have"
        raise InputError(path, cause, "Give it as `trials.log`, or add the triggers' codes in a column `trigger`.")
    join = join_log(events[["code"]], own.assign(run=0), path, code="code")
    (cautions if join.premise else notes).append(join.describe(len(events), len(own)))
    return events.iloc[join.rows].assign(onset=own["onset"].to_numpy()[join.triggers])


def _misses(events: pd.DataFrame, own: pd.DataFrame) -> np.ndarray:
    """Each event's time less that of the nearest trigger with its code."""
    misses = np.full(len(events), np.inf)
    for code, group in own.groupby("code"):
        chosen, times = (events["code"] == code).to_numpy(), np.sort(group["onset"].to_numpy())
        onsets = events["onset"].to_numpy()[chosen]
        misses[chosen] = onsets - times[np.searchsorted((times[1:] + times[:-1]) / 2, np.nan_to_num(onsets))]
    return np.nan_to_num(misses, nan=np.inf)


def _rounding(onsets: np.ndarray) -> float:
    steps = (1.0, 0.1, 0.01, 0.001)
    return next((step for step in steps if np.allclose(onsets / step, np.round(onsets / step), 0, 1e-4)), 0.0)


def _with_samples(events: pd.DataFrame, run: Run, own: pd.DataFrame, path: Path, notes: list[str]) -> pd.DataFrame:
    """BIDS's ``sample`` column may count from 0 or 1, or from a FIF file's first sample."""
    samples = pd.to_numeric(events.get(f"{OF_TABLE}sample", pd.Series(np.nan, events.index)), errors="coerce")
    both = (samples.notna() & events["onset"].notna()).to_numpy()
    if not both.any():
        return events
    onsets = events["onset"].to_numpy()
    exact = min(
        ((samples.to_numpy(float) - first) / run.sfreq for first in (0, run.first_sample)),
        key=lambda times: np.abs(times - onsets)[both].max(),
    )
    apart, slack = np.where(both, np.abs(exact - onsets), 0), 1.5 / run.sfreq + 0.0005
    if apart.max() <= slack:
        return events
    by_sample = events.assign(onset=np.where(both, exact, onsets))
    if apart.max() <= _rounding(onsets[both]) + slack:
        notes.append("The events table's onsets are rounded, so its `sample` column gives the times.")
        return by_sample
    hits = [np.mean(np.abs(_misses(table[both], own)) <= 2 * slack) for table in (events, by_sample)]
    ratio = np.ptp(exact[both]) / max(np.ptp(onsets[both]), 1e-9)
    resampled = abs(np.log(max(ratio, 1e-9))) > 0.2 and np.abs(exact / max(ratio, 1e-9) - onsets)[both].max() < 0.01
    if hits[1] > max(hits[0], 0.5):
        notes.append(
            f"The events table's onsets are up to {apart.max():.3g} s from its `sample` column, which is used."
        )
        return by_sample
    if hits[0] > 0.5 or (resampled and onsets[both].max() < run.n_samples / run.sfreq):
        notes.append("The events table's `sample` column does not fit this recording; its onsets are used.")
        return events
    at = int(np.argmax(apart > slack))
    cause = f"in row {events.index[at]}, `onset` is {onsets[at]:.4f} s, but `sample` gives {exact[at]:.4f} s"
    raise InputError(path, cause, "Correct the one that is wrong. `channels.events.times: table` takes the onsets.")


def _fit(
    events: pd.DataFrame, chosen: np.ndarray, own: pd.DataFrame, length: float = 0.0
) -> tuple[np.ndarray, np.ndarray, clock.Clock, float]:
    """All onsets in seconds, as given and on the triggers' clock; that clock; and the tolerance of a pair."""
    times = events["onset"].to_numpy()
    found = as_seconds(events["onset"][chosen].sort_values(), own)
    unit, rounding = (found.unit, found.rounding) if found else (1.0, 0.0)
    tolerance = min(_JITTER + 0.6 * rounding, max(np.median(np.diff(own["onset"])) / 3, _JITTER))
    mine = pd.DataFrame({"time": unit * times[chosen], "code": events["code"].to_numpy()[chosen]})
    theirs = own[["onset", "code"]].rename(columns={"onset": "time"})
    fitted = clock.from_triggers(mine, theirs, tolerance, tolerance, span=(0, length))
    return unit * times, fitted(unit * times), fitted, tolerance


def _against_triggers(
    events: pd.DataFrame,
    shared: np.ndarray,
    own: pd.DataFrame,
    run: Run,
    path: Path,
    settings: Events,
    notes: list[str],
    cautions: list[str],
) -> np.ndarray:
    onsets, misses = events["onset"].to_numpy(), _misses(events, own)
    slack, rounding = 1.5 / run.sfreq + 0.0005, _rounding(onsets[shared])
    near = np.abs(misses) <= _SAME_CLOCK + rounding
    n_unlisted = len(not_among(own, events[shared], _SAME_CLOCK + rounding))
    if (~near & shared).any() and n_unlisted:
        at = int(np.argmax(~near & shared))
        nearest = onsets[at] - misses[at]
        example = f"row {events.index[at]} is at {onsets[at]:.3f} s, and its nearest trigger at {nearest:.3f} s"
        try:
            given, moved, fitted, tolerance = _fit(events, shared, own, run.n_samples / run.sfreq)
        except clock.AlignmentError:
            if near.sum() < 0.9 * min(shared.sum(), len(own)):
                cause = f"its onsets cannot be matched to the recorded triggers of the same codes: {example}"
                mend = "Check that it is this run's. `channels.events.times: table` takes it as it is."
                raise InputError(path, cause, mend) from None
            given = moved = onsets
        shift = (given - moved)[shared & np.isfinite(moved)]
        if np.nanmax(np.abs(onsets - moved)) > _SAME_CLOCK or (
            len(shift) < shared.sum() and near.sum() < 0.9 * len(own)
        ):
            steady = len(fitted.pieces) == 1 and np.ptp(shift) < _DRIFT + rounding
            if steady and _SAME_CLOCK < abs(np.median(shift)) <= _DELIBERATE and not settings.times:
                cause = (
                    f"its onsets lie {np.median(shift):+.3f} s from the recorded triggers of the same codes: {example}"
                )
                raise InputError(path, cause, _CHOOSE)
            premise = ", on the premise that none was lost" * bool(fitted.rivals)
            (cautions if fitted.rivals else notes).append(
                f"The events table is on another clock, {shift[0]:+.3f} s from the recorded triggers at first and "
                f"{shift[-1]:+.3f} s at last. It was fitted to them{premise}."
            )
            misses = _misses(events.assign(onset=moved), own)
            return _snapped(moved, misses, np.abs(misses) <= 1.5 * tolerance, rounding > slack, notes)
    if not near.any() or np.quantile(np.abs(misses[near]), 0.9) <= slack:
        return onsets
    slope, start = np.polyfit(onsets[near], misses[near], 1) if np.ptp(onsets[near]) else (0.0, misses[near].mean())
    drifts = abs(slope) * np.ptp(onsets[near]) > max(_DRIFT, 2 * np.std(misses[near] - slope * onsets[near]))
    low, high = 1000 * misses[near].min(), 1000 * misses[near].max()
    how_far = f"The events table's onsets lie {low:+.0f} to {high:+.0f} ms from the recorded triggers"
    # A screen shows its picture after the trigger, never before it.
    if not (settings.times or drifts or rounding > slack) and np.mean(misses[near] > -slack) > 0.9:
        cautions.append(f"{how_far}, and are used. `channels.events.times: triggers` takes the triggers' instead.")
        return onsets
    notes.append(f"{how_far}, whose times are used. `channels.events.times: table` keeps the table's.")
    line = np.zeros(len(onsets)) if rounding > slack else start + slope * onsets
    return _snapped(onsets - line, misses - line, near, rounding > slack, notes)


def _snapped(onsets: np.ndarray, misses: np.ndarray, paired: np.ndarray, rounded: bool, notes: list[str]) -> np.ndarray:
    """Paired rows get their trigger's time. One whose trigger was lost keeps its own, if that is exact enough."""
    scatter = float(np.std(misses[paired]))
    lost = ~paired & (misses < np.finfo(float).max) & (rounded or scatter > _DRIFT / 2)
    if lost.any():
        notes.append(f"Left out, for lack of a trigger and of an exact time: {count(int(lost.sum()), 'table row')}.")
    return np.where(paired, onsets - misses, np.where(lost, np.nan, onsets))


def _against_other_codes(
    events: pd.DataFrame, recorded: pd.DataFrame, path: Path, settings: Events, notes: list[str], cautions: list[str]
) -> np.ndarray:
    """With no code in common, only their pattern in time can show that the two describe the same trials."""
    onsets, timed = events["onset"].to_numpy(), events["onset"].notna().to_numpy()
    events, recorded = events.assign(code=""), recorded.assign(code="")
    if not settings.times and np.mean(np.abs(_misses(events, recorded)) <= _SAME_CLOCK) > 0.9:
        return onsets
    try:
        given, moved, _, tolerance = _fit(events, timed, recorded)
    except clock.AlignmentError:
        if settings.times:
            raise InputError(path, "its onsets do not have the pattern of the recorded triggers", _CHOOSE) from None
        return onsets
    shift = float(np.nanmedian(given - moved))
    if settings.times:
        notes.append(f"The events table, {shift:+.3f} s from the recorded triggers, was fitted to them.")
        misses = _misses(events.assign(onset=moved), recorded)
        return _snapped(moved, misses, np.abs(misses) <= 1.5 * tolerance, False, notes)
    if np.nanmax(np.abs(onsets - moved)) > _SAME_CLOCK:
        if settings.file:
            cause = f"its onsets have the pattern of the recorded triggers, but lie {shift:+.3f} s from them"
            raise InputError(path, cause, _CHOOSE)
        cautions.append(f"The BIDS events are used, though they lie {shift:+.3f} s from the triggers of their pattern.")
    return onsets
