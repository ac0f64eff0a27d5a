"""Which row of a log belongs to which recorded trigger: by its times, its codes or, failing both, its order."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.cells import clock_seconds
from eyespike.io.events import event_code
from eyespike.io.logs import as_words
from eyespike.methods.eyes import clock
from eyespike.methods.stats.sequences import pair_sequences
from eyespike.support.words import count, listed

_CODE_NAME = re.compile(r"(.*[\W_])?(stim|event|eeg)?(trig(ger)?s?|code|marker|ttl|port)([\W_]?(code|value|id))?|value")
_TIME_NAME = re.compile(r"onset|time|start|clock|stamp|^t$")
_ONSET_NAME = re.compile(r"onset([\W_]+m?s\W?)?")
_COUNTER = re.compile(r"block|trial|subtrial|loglevel\d+|.*\.thisn")  # E-Prime's and PsychoPy's
_UNITS = (1.0, 1e-3, 1e-4, 1e-6)  # Presentation counts tenths of a millisecond
_JITTER = 0.06  # s by which a logged time may miss its trigger: a few frames
_MOST_COLUMNS = 12
_LONGEST_SEQUENCE = 6000
_LEAST_EVIDENCE = 4.0  # bits
_LEAST_SHARE = 0.7
_NEARBY = 4  # a row without a trigger and a trigger without a row, this few trials apart, are one disagreement


@dataclass(frozen=True)
class Join:
    """Positions of the paired rows and triggers, and what paired them. ``premise`` is set where nothing checks it."""

    rows: np.ndarray
    triggers: np.ndarray
    by: str
    premise: bool = False
    doubtful: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def describe(self, n_rows: int, n_triggers: int) -> str:
        """For the notes."""
        text = f"{len(self.rows)} of the log's {n_rows} rows were joined to the recorded triggers by {self.by}."
        if self.premise:
            text += " That holds only on the premise that no trigger was lost and no row is extra."
        if len(self.doubtful):
            text += f" Left out, since either of two rows could be theirs: {count(len(self.doubtful), 'trigger')}."
        if unlogged := n_triggers - len(self.rows) - len(self.doubtful):
            text += f" Left out, since the log has no row for them: {count(unlogged, 'trigger')}."
        return text


def join_nested(
    log: pd.DataFrame, triggers: pd.DataFrame, path: Path, time: str | None = None, code: str | None = None
) -> tuple[pd.DataFrame, Join]:
    """As `join_log`, where a trial may take several rows, as with an inner loop. Returns the log that was joined.

    If the rows themselves cannot be joined, each outer level is tried, with what its rows agree on.
    """
    counters = [name for name in log if _COUNTER.fullmatch(name)]
    # A row that a loop has not counted is none of its own.
    units = [(log[name].isna() | (log[name] != log[name].shift())).cumsum() for name in counters]
    units = sorted((unit for unit in units if len(triggers) / 2 <= unit.max() < len(log)), key=lambda unit: -unit.max())
    try:
        join = join_log(log, triggers, path, time, code)
    except InputError:
        for unit in units:
            with suppress(InputError):
                outer = _shared(log, unit).set_axis(log.index[~unit.duplicated()])
                if not (join := join_log(outer, triggers, path, time, code)).premise:
                    return outer, join
        raise
    # What follows an inner loop, such as the response, has a row of its own.
    lacking = [name for name in log if log[name].iloc[join.rows].isna().all()]
    for unit in (unit for unit in units if lacking and unit.iloc[join.rows].is_unique):
        return log.assign(**_shared(log[lacking], unit).loc[unit].set_axis(log.index)), join
    return log, join


def _shared(log: pd.DataFrame, unit: pd.Series) -> pd.DataFrame:
    """A row for each unit, with the values on which its rows do not differ."""
    groups = log.groupby(unit.to_numpy())
    return groups.first().where(groups.nunique() == 1)


def join_log(
    log: pd.DataFrame, triggers: pd.DataFrame, path: Path, time: str | None = None, code: str | None = None
) -> Join:
    """Pair a log's rows with triggers (``onset``, ``code``, ``run``; in order), or refuse with the row at fault.

    Parameters
    ----------
    time, code
        The log's columns of trigger times and codes. Left out, each that could be one is tried.
    """
    codings = _codings(log, triggers, path, code)
    stated = next((codes for name, codes in codings if name == code or _CODE_NAME.fullmatch(name)), None)
    if join := _by_times(log, triggers, path, time, stated, codings):
        return join
    joins, faults = [], []
    for name, codes in codings:
        try:
            joins.append(_by_codes(log, triggers, path, name, codes))
        except InputError as fault:
            if codes is stated:
                raise
            faults.append(fault)
        if codes is stated:
            break
    if joins:
        return _agreed(joins, log, path, "trials.log_code")
    return _by_order(log, triggers, path, faults)


def _codings(log: pd.DataFrame, triggers: pd.DataFrame, path: Path, code: str | None) -> list[tuple[str, np.ndarray]]:
    """Columns that could give each row's code ("" for none), those that are named so first."""
    recorded, direct, renamed = set(triggers["code"]), [], []
    for name in [code] if code else log:
        codes = as_words(log[name]).map(event_code, na_action="ignore").astype(object).fillna("")
        levels = set(codes) - {""}
        named = bool(code or _CODE_NAME.fullmatch(name))
        if triggers["code"].isin(levels).mean() > 0.5 and (named or codes[codes != ""].isin(recorded).mean() > 0.7):
            direct.append((not named, name, codes.to_numpy()))
        elif code:
            cause = f"`{name}` holds {listed(sorted(levels))}, but the triggers are {listed(sorted(recorded))}"
            raise InputError(path, cause, "Name the column of trigger codes in `trials.log_code`, or leave that out.")
        elif 2 <= len(levels) == len(recorded) <= 4 and not named:
            # "face" and "house" may stand for 11 and 21, either way round.
            for order in permutations(sorted(recorded)):
                renamed.append((name, codes.replace(dict(zip(sorted(levels), order, strict=True))).to_numpy()))
    found = [(name, codes) for _, name, codes in sorted(direct, key=lambda item: item[0])]
    return found[:_MOST_COLUMNS] + renamed[: 4 * _MOST_COLUMNS]


@dataclass(frozen=True)
class Times:
    """A column as rising seconds, the ``unit`` that it was in, and the step to which it is rounded (s)."""

    seconds: np.ndarray
    unit: float
    rounding: float


def as_seconds(column: pd.Series, triggers: pd.DataFrame) -> Times | None:
    """A column of times, in the unit that gives it the triggers' spacing; None if it cannot be theirs."""
    values = column.to_numpy(float, copy=True) if column.dtype.kind in "fiu" else clock_seconds(column)
    if values is None:
        return None
    filled = np.isfinite(values)
    steps = np.diff(values[filled])
    if len(steps) < 2 or np.mean(steps > 0) < 0.8:
        return None
    ratio = np.median(np.diff(triggers["onset"])) / np.median(steps)
    unit = min(_UNITS, key=lambda unit: abs(np.log(max(ratio, 1e-12) / unit)))
    values, steps = values * unit, steps * unit
    rounding = next((step for step in (1.0, 0.1) if np.allclose(steps / step, np.round(steps / step), 0, 1e-4)), 0.0)
    # A clock that starts anew with each block is put in order, as if it had jumped ahead.
    values[filled] += np.r_[0, np.cumsum(np.where(steps < 0, np.ptp(values[filled]) + 1000, 0))]
    return Times(values - np.nanmin(values), unit, rounding)


def _by_times(
    log: pd.DataFrame,
    triggers: pd.DataFrame,
    path: Path,
    time: str | None,
    stated: np.ndarray | None,
    codings: list[tuple[str, np.ndarray]],
) -> Join | None:
    onsets, recorded, joins = triggers["onset"].to_numpy(), triggers["code"].to_numpy(object), []
    if len(onsets) < 3:
        return None
    names = [name for name in log if _ONSET_NAME.fullmatch(name)] or [name for name in log if _TIME_NAME.search(name)]
    usable = {name: found for name in ([time] if time else names) if (found := as_seconds(log[name], triggers))}
    if time and not usable:
        raise InputError(path, f"`{time}` holds no times that rise from row to row", "Correct `trials.log_onset`.")
    possible = _varying(log, recorded) if stated is None else np.isin(stated, recorded)
    for name, found in list(usable.items())[:_MOST_COLUMNS]:
        times, rounding = found.seconds, found.rounding
        tolerance = min(_JITTER + 0.6 * rounding, np.median(np.diff(onsets)) / 3)
        rows = np.flatnonzero(np.isfinite(times) & possible)
        mine = pd.DataFrame({"time": times[rows], "code": "" if stated is None else stated[rows]})
        theirs = pd.DataFrame({"time": onsets, "code": "" if stated is None else recorded})
        try:
            fitted = clock.from_triggers(mine, theirs, tolerance, tolerance)
        except clock.AlignmentError as error:
            if (time or _ONSET_NAME.fullmatch(name)) and not isinstance(error, clock.Ambiguous) and rounding < 1:
                raise _other_times(log, path, name, rows, times, onsets, tolerance) from None
            continue
        close, partners = _coinciding(fitted(times[rows]), onsets, tolerance)
        join = Join(rows[close], partners, f"their times (`{name}`)", bool(len(fitted.rivals)))
        if stated is None and not join.premise:
            _require_no_twins(log, path, rows, times, close, tolerance)
        if stated is not None:
            # The clock ends at its last pair, so a wrong code just beyond would pass for a row without a trigger.
            reaching = replace(fitted, pieces=fitted.pieces.copy())
            reaching.pieces[0, 0], reaching.pieces[-1, 1] = -np.inf, np.inf
            among, others = _coinciding(reaching(times[rows]), onsets, tolerance)
            _require_same_codes(log, triggers, path, stated, replace(join, rows=rows[among], triggers=others))
        # A time that is logged at a fixed delay after the trigger before pairs as well, one row off.
        one_off = not time and len(rows) == len(onsets) and (close == partners + 1).all()
        if one_off and not any((codes[join.rows] == recorded[join.triggers]).all() for _, codes in codings):
            joins.append(Join(rows[:-1], np.arange(len(rows) - 1), "their order", premise=True))
        joins.append(join)
    checked = [join for join in joins if not join.premise]
    joins += _united(checked)
    return _agreed(joins, log, path, "trials.log_onset") if checked or (joins and not codings) else None


def _varying(log: pd.DataFrame, recorded: np.ndarray) -> np.ndarray:
    """Which rows could be triggers of several codes: in a list of events, not the cross that every trial has."""
    for name in (name for name in log if _CODE_NAME.fullmatch(name) and len(set(recorded)) > 1):
        varying = ~(log[name].map(log[name].value_counts()) >= len(recorded)).to_numpy()
        if varying.sum() >= len(recorded):
            return varying
    return np.ones(len(log), bool)


def _require_no_twins(
    log: pd.DataFrame, path: Path, rows: np.ndarray, times: np.ndarray, paired: np.ndarray, tolerance: float
) -> None:
    """Refuse if other rows lie at a fixed delay from the paired ones, as a mask does, and so would pair as well."""
    for twins in (paired - 1, paired + 1) if len(paired) > 2 else ():
        if twins.min() >= 0 and twins.max() < len(rows) and not np.isin(twins, paired).any():
            delays = times[rows[twins]] - times[rows[paired]]
            if np.ptp(delays) < min(tolerance, abs(delays[0])):
                one, other = sorted(log.index[rows[[paired[0], twins[0]]]])
                cause = f"the join is ambiguous: rows such as {one} and {other} fit the triggers' times alike"
                raise InputError(path, cause, "Say which rows have a trigger in `trials.log_rows`.")


def _united(joins: list[Join]) -> list[Join]:
    """One join of several that pair other rows with other triggers: each kind of trial may have its own column."""
    if not joins:
        return []
    whole, *others = sorted(joins, key=lambda join: -len(join.rows))
    for other in others:
        rows, triggers = np.r_[whole.rows, other.rows], np.r_[whole.triggers, other.triggers]
        order = np.argsort(rows)
        if (np.diff(rows[order]) > 0).all() and (np.diff(triggers[order]) > 0).all():
            whole = Join(rows[order], triggers[order], f"{whole.by[:-1]}, {other.by.partition('(')[2]}")
    return [whole]


def _coinciding(times: np.ndarray, onsets: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Positions of the times and the onsets that are each other's nearest, and near."""
    nearest = np.searchsorted((onsets[1:] + onsets[:-1]) / 2, np.nan_to_num(times))
    miss = np.abs(onsets[nearest] - times)
    close = np.flatnonzero(miss <= 1.5 * tolerance)
    close = close[np.argsort(miss[close], kind="stable")]
    close = close[np.unique(nearest[close], return_index=True)[1]]
    return close, nearest[close]


def _other_times(
    log: pd.DataFrame, path: Path, name: str, rows: np.ndarray, times: np.ndarray, onsets: np.ndarray, tolerance: float
) -> InputError:
    n = min(len(rows), len(onsets))
    mine, theirs = np.diff(times[rows[:n]]), np.diff(onsets[:n])
    cause = f"its times (`{name}`) do not have the pattern of the {len(onsets)} recorded triggers"
    if (differing := np.flatnonzero(np.abs(mine - theirs) > tolerance)).size:
        at = differing[0]
        cause += (
            f": row {log.index[rows[at + 1]]} comes {mine[at]:.3f} s after the one before, "
            f"and trigger {at + 2} comes {theirs[at]:.3f} s after the one before"
        )
    return InputError(
        path, cause, "Check that it is this recording's. If so, name its triggers' times in `trials.log_onset`."
    )


def _require_same_codes(log: pd.DataFrame, triggers: pd.DataFrame, path: Path, codes: np.ndarray, join: Join) -> None:
    recorded = triggers.iloc[join.triggers]
    if (differing := np.flatnonzero(codes[join.rows] != recorded["code"].to_numpy(object))).size:
        row, trigger = join.rows[differing[0]], recorded.iloc[differing[0]]
        cause = (
            f"row {log.index[row]} has code {codes[row]}, but its trigger (at {trigger['onset']:.3f} s) has code "
            f"{trigger['code']}"
        )
        raise InputError(path, cause, "Check that it is this recording's log, and in the order of the trials.")


def _by_codes(log: pd.DataFrame, triggers: pd.DataFrame, path: Path, name: str, codes: np.ndarray) -> Join:
    recorded, steps = triggers["code"].to_numpy(object), np.diff(triggers["onset"])
    rows = np.flatnonzero(np.isin(codes, recorded))
    mend = "Give the triggers' times in `trials.log_onset`, or say which rows have a trigger in `trials.log_rows`."
    if max(len(rows), len(recorded)) > _LONGEST_SEQUENCE and not np.array_equal(codes[rows], recorded):
        raise InputError(path, f"over {_LONGEST_SEQUENCE:,} trials are too many to pair by their codes alone", mend)
    shortest = np.quantile(steps, 0.05) if len(steps) else 0.0
    found = pair_sequences(codes[rows], recorded, (steps > 1.8 * shortest) | (np.diff(triggers["run"]) != 0))
    n, by = min(len(rows), len(recorded)), f"their sequence of codes (`{name}`)"
    if found.evidence < _LEAST_EVIDENCE or found.sure.sum() < _LEAST_SHARE * n:
        if len(rows) == len(recorded) or not (codes[rows[found.rows]] == recorded[found.triggers]).all():
            _require_same_codes(log, triggers, path, codes, Join(rows[:n], np.arange(n), by))
        differing = np.flatnonzero(np.r_[codes[rows[:n]] != recorded[:n], True])[0]
        cause = (
            f"the join is ambiguous: `{name}` does not show which of its {len(rows)} rows belong to the "
            f"{len(recorded)} recorded triggers (taken in order, they part at row "
            f"{log.index[rows[min(differing, len(rows) - 1)]]})"
        )
        raise InputError(path, cause, mend)
    _require_same_codes(log, triggers, path, codes, Join(rows[found.rows], found.triggers, by))
    lost, unlogged = (
        np.flatnonzero(np.diff(np.r_[-1, paired, length]) > 1)
        for paired, length in ((found.rows, len(rows)), (found.triggers, len(recorded)))
    )
    if (clashes := lost[(np.abs(lost[:, None] - unlogged) <= _NEARBY).any(axis=1)]).size:
        at = min(clashes[0], unlogged[np.abs(unlogged - clashes[0]).argmin()])
        row = rows[found.rows[at - 1] + 1 if at else 0]
        raise InputError(path, f"from row {log.index[row]} on, `{name}` disagrees with the recorded triggers", mend)
    premise = len(set(recorded)) == 1
    return Join(rows[found.rows[found.sure]], found.triggers[found.sure], by, premise, found.triggers[~found.sure])


def _by_order(log: pd.DataFrame, triggers: pd.DataFrame, path: Path, faults: list[InputError]) -> Join:
    # PsychoPy gives instructions and breaks a row each, nearly empty.
    counts = [part.notna().sum(axis=1).to_numpy() for part in (log, log.loc[:, log.isna().any()])]
    fuller = [np.flatnonzero(filled > np.median(filled) / 2) for filled in counts]
    rows = next((rows for rows in (np.arange(len(log)), *fuller) if len(rows) == len(triggers)), fuller[0])
    if len(rows) == len(triggers) and not faults:
        return Join(rows, np.arange(len(rows)), "their order", premise=True)
    if faults and len(rows) == len(triggers):
        cause = "no column holds times that fit the recorded triggers, or follows their sequence of codes"
    else:
        cause = (
            f"the join is ambiguous: it has {count(len(rows), 'row')} for {len(triggers)} recorded triggers, and "
            "neither times nor codes that show which belong together"
        )
    mend = "Check that it is this recording's. Name a column in `trials.log_onset` or `trials.log_code`"
    raise InputError(path, cause, f"{mend}, or say which rows have a trigger in `trials.log_rows`.")


def _agreed(joins: list[Join], log: pd.DataFrame, path: Path, setting: str) -> Join:
    """The join that pairs most, unless another pairs as many and otherwise."""
    best = max(joins, key=lambda join: (len(join.rows), not join.premise))
    partner = dict(zip(best.triggers, best.rows, strict=True))
    for other in joins:
        pairs = zip(other.triggers, other.rows, strict=True)
        differing = [row for trigger, row in pairs if partner.get(trigger, row) != row]
        if differing and len(other.rows) >= len(best.rows):
            cause = f"the join is ambiguous: {best.by} and {other.by} disagree from row {log.index[differing[0]]} on"
            raise InputError(path, cause, f"Name the right column in `{setting}`.")
    return best
