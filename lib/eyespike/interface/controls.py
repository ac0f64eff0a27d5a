"""A statistic of the user's own, and events of the user's own, held against the eyes."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.interface import objects
from eyespike.methods.attribution.design import FEWEST_TRIALS
from eyespike.methods.signal import epochs
from eyespike.methods.stats import formula
from eyespike.methods.stats.balance import balanced
from eyespike.methods.stats.coincidence import JITTER, gathering
from eyespike.methods.stats.robust import evenly
from eyespike.methods.stats.significance import fdr
from eyespike.params.design import Formula, Slope
from eyespike.stages import blinks, detection, eye_removal, recording
from eyespike.stages.eye_removal import Removed
from eyespike.subject import Subject
from eyespike.support.words import listed

ROWS = ("recorded", "cleaned", "artifact_only", "eye_matched")
_BIN, _MOST_BINS = 0.25, 8  # s in which the eyes are compared: about a fixation
_MOST_LEVELS = 6  # a column with more numbers than this is matched in its thirds
_MOST_TIMES = 100_000  # from which backgrounds are drawn
_SAME = 0.025  # s within which an event before cleaning and one after it are the same


def _subtracting(subject: Subject) -> Subject:
    """With a cleaning that subtracts something and keeps the channels, so that one statistic suits every row."""
    instead = {"none": "spike_model", "bipolar": "spike_model", "ica_bipolar": "ica"}
    method = subject.params.cleaning.method
    return subject.with_settings({"cleaning.method": instead[method]}) if method in instead else subject


def _other_times(subject: Subject, trials: mne.Epochs) -> np.ndarray:
    """The file's channels × trials: samples drawn evenly from around all trials, at which an epoch fits."""
    data, onsets = recording.load(subject), trials.metadata.onset.to_numpy(float)
    reach = max(2 * (trials.tmax - trials.tmin), np.median(np.diff(onsets)) / 2 if len(onsets) > 1 else 0)
    pool = np.flatnonzero(epochs.mark(onsets, (-reach, reach), data.sfreq, len(data.good)))
    pool = pool[evenly(len(pool), _MOST_TIMES)]
    pool = pool[epochs.fits(pool / data.sfreq, (trials.tmin, trials.tmax), data.sfreq, data.good)]
    pool = np.r_[pool, np.rint(onsets * data.sfreq).astype(int)]  # a file of epochs may have no other time
    return recording.rng(subject).choice(pool, (len(data.header.channels), len(onsets)))


def _change(subject: Subject, trials: mne.Epochs, removed: Removed, artifact_only: bool) -> None:
    """Make loaded, recorded trials the cleaned ones, or else what was removed from them on cleaned background.

    Each channel of each trial takes that background from a time of its own, and half are turned over about their mean.
    So nothing in the background is locked to the trial, differs between conditions, or is shared between channels.
    """
    data, samples = recording.load(subject), trials.get_data(copy=False)
    lags, courses = epochs.lags((trials.tmin, trials.tmax), data.sfreq), removed.courses(np.arange(len(data.good)))
    own, others = np.rint(trials.metadata.onset.to_numpy(float) * data.sfreq).astype(int), _other_times(subject, trials)
    signs = recording.rng(subject).spawn(1)[0].choice([-1, 1], others.shape)
    for row, channel in enumerate(data.header.channels.itertuples()):
        if channel.name in trials.ch_names:
            artifact = removed.patterns[row] @ courses
            values = epochs.cut(data.everything[row] - artifact, others[row] if artifact_only else own, lags)
            if artifact_only:
                level = values.mean(axis=1, keepdims=True)
                values = level + signs[row, :, None] * (values - level) + epochs.cut(artifact, own, lags)
            samples[:, trials.ch_names.index(channel.name)] = values / channel.scale


def _contrasted(subject: Subject) -> list[str]:
    """The columns of the contrasts' slopes, and of their formulas' terms."""
    names = []
    for one in subject.params.contrasts.values():
        if isinstance(one, Slope):
            names.append(one.slope)
        elif isinstance(one, Formula):
            names += [name for name in formula.columns(one.formula, "contrasts") if name in (one.term or name)]
    return list(dict.fromkeys(name.lower() for name in names))


def _groups(subject: Subject, trials: mne.Epochs, match: str | Sequence[str] | None) -> pd.Series:
    """What each trial is matched by; missing for one that takes no part."""
    table, conditions = trials.metadata, recording.trial_set(subject).conditions
    if match is None:
        columns = [name for name in _contrasted(subject) if name in table]
        match = columns if columns and table.condition.nunique() < 2 else list(conditions)
    names = [match] if isinstance(match, str) else list(match)
    if set(names) <= set(conditions):
        parts = pd.DataFrame({name: conditions[name][table.index] for name in names}, table.index)
        parts = parts[parts.any(axis=1)]
    elif unknown := [name for name in names if name not in table]:
        known = f"The conditions are {listed(conditions, 20)}; the columns are {listed(table, 30)}."
        raise ValueError(f"`match` takes conditions or else columns of the trials, not {unknown[0]!r}. {known}")
    else:
        parts = table[names].dropna()
        for name, column in parts.select_dtypes("number").items():
            parts[name] = pd.qcut(column, 3, False, duplicates="drop") if column.nunique() > _MOST_LEVELS else column
    return parts.groupby(list(parts)).ngroup().reindex(table.index) if parts.size else table.onset * 0


def _eye_features(subject: Subject, onsets: np.ndarray, window: tuple[float, float]) -> np.ndarray:
    """Measures × trials × bins of time: saccades, their summed size, blinks, and gaze with its distance off centre."""
    edges = onsets[:, None] + np.linspace(*window, int(np.clip(round(np.ptp(window) / _BIN), 1, _MOST_BINS)) + 1)

    def summed(times: Any, values: Any) -> np.ndarray:
        return np.diff(np.r_[0, np.cumsum(np.nan_to_num(values), dtype=float)][np.searchsorted(times, edges)])

    saccades, closed, slow = detection.listed(subject), blinks.found(subject), eye_removal.waves(subject, True)
    measures = [summed(events.onset, np.ones(len(events))) for events in (saccades, closed)]
    measures.append(summed(saccades.onset, saccades.amplitude.to_numpy(float)))
    gaze = slow.gaze - np.median(slow.gaze, axis=1, keepdims=True)
    times = np.arange(gaze.shape[1]) / slow.sfreq
    for axis in [*gaze, np.linalg.norm(gaze, axis=0)]:
        measures.append(summed(times, axis) / summed(times, np.ones(len(times))).clip(1))
    return np.array(measures)


def _matched(subject: Subject, trials: mne.Epochs, groups: pd.Series) -> np.ndarray:
    """A mask of the trials among which the groups' eyes are alike. Raises `Unavailable`."""
    features = _eye_features(subject, trials.metadata.onset.to_numpy(float), (trials.tmin, trials.tmax))
    if not features.any():
        raise Unavailable("No eye movements are known.")
    if groups.nunique() == 1:
        return groups.notna().to_numpy()
    numbers = pd.factorize(groups.where(groups.map(groups.value_counts()) >= FEWEST_TRIALS))[0]
    if numbers.max() < 1:
        raise Unavailable(f"No two conditions have {FEWEST_TRIALS} trials each; `match` may name a coarser column.")
    # A potential is taken from its baseline, so the change from the first bin counts too. Small differences in the
    # bins can add up, which is why these and the totals are held closer.
    overall = np.hstack([features.sum(axis=2).T, (features - features[..., :1]).sum(axis=2).T])
    columns = np.hstack([overall, *features])
    errors = np.where(np.arange(columns.shape[1]) < overall.shape[1], 0.5, 1.0)
    if not (kept := balanced(numbers, columns, errors, FEWEST_TRIALS)).any():
        raise Unavailable(f"The conditions' eyes overlap too little: under {FEWEST_TRIALS} trials of each are alike.")
    return kept


def _as_series(value: Any) -> pd.Series:
    if isinstance(value, pd.Series | dict):
        return pd.Series(value, dtype=float).copy()
    if isinstance(value, int | float | np.number | np.ndarray) and np.size(value) == 1 and np.isrealobj(value):
        return pd.Series({"value": float(np.asarray(value).item())})
    raise TypeError(f"A statistic returns a real number or a pandas Series of them, not {type(value).__name__}.")


def control(
    subject: Subject,
    statistic: Callable[[mne.Epochs], Any],
    window: tuple[float, float],
    remove: list[str],
    match: str | Sequence[str] | None,
    picks: Any,
    gaze: bool,
) -> pd.DataFrame:
    """See `Subject.control`. One set of trials is in memory at a time."""
    subject, values, counts = _subtracting(subject), {}, {}
    notes = (removed := eye_removal.removed(subject, remove)).notes
    if not removed.patterns.size:
        warnings.warn(f"Nothing was subtracted, so `cleaned` is as recorded. {' '.join(notes)}", stacklevel=3)
    unread = objects.epochs(subject, "trial", window, [], picks, gaze)
    groups = _groups(subject, unread, match)
    notes += ["There is one condition, so eye_matched holds all its trials."] * (groups.nunique() == 1)
    kept = dict.fromkeys(ROWS[:-1], np.ones(len(groups), bool))
    try:
        kept["eye_matched"] = _matched(subject, unread, groups)
        known = {"saccades": detection.listed(subject), "gaze": eye_removal.waves(subject, True).gaze}
        if unknown := [name for name, values in known.items() if not len(values)]:
            notes.append(f"eye_matched is blind to {listed(unknown)}, of which nothing is known.")
    except Unavailable as reason:
        notes.append(f"eye_matched is missing. {reason}")
        warnings.warn(notes[-1], stacklevel=3)
    for row, mask in kept.items():
        trials = objects.loaded(unread.copy().drop(~mask, "EYES", verbose=False))
        counts[row] = len(trials)
        if row != "recorded":
            _change(subject, trials, removed, row == "artifact_only")
        try:
            values[row] = _as_series(statistic(trials))
        except Exception as error:
            error.add_note(f"The statistic was given the {counts[row]} trials of '{row}'.")
            raise
        del trials
    table = pd.DataFrame(values, columns=list(ROWS), dtype=float).T
    table.attrs = {"n_trials": dict.fromkeys(ROWS, 0) | counts, "notes": notes}
    return table


def _events(subject: Subject, given: Any, raw: mne.io.BaseRaw) -> pd.DataFrame:
    """``channel``, ``onset`` (s from the first sample) and ``sample`` of the events that lie on good samples."""
    data = recording.load(subject)
    if isinstance(given, mne.Annotations):
        given = given.onset - raw.first_time * (given.orig_time is not None)
    elif np.ndim(given) == 2 and not isinstance(given, pd.DataFrame) and np.shape(given)[1] == 3:
        given = (np.asarray(given)[:, 0] - raw.first_samp) / data.sfreq
    table = pd.DataFrame({"onset": given}) if np.ndim(given) == 1 else given
    if not isinstance(table, pd.DataFrame) or "onset" not in table:
        raise TypeError("Events are seconds, a table with `onset`, annotations or an MNE events array.")
    onsets = table.onset.to_numpy(float)
    if len(outside := onsets[~((onsets >= 0) & (onsets <= raw.duration))]):
        raise ValueError(f"An event is at {outside[0]:g}, in a recording of {raw.duration:g} s. Give seconds.")
    table = pd.DataFrame({"channel": np.asarray(table.get("channel", ["all"] * len(table))), "onset": onsets})
    table = table[epochs.fits(onsets, (0, 0), data.sfreq, data.good)]
    return table.assign(sample=np.rint(table.onset * data.sfreq).astype(int))


def control_events(
    subject: Subject, events: Any, window: tuple[float, float], remove: list[str], picks: Any
) -> pd.DataFrame:
    """See `Subject.control_events`."""
    if not 0 < window[1] - window[0] <= JITTER / 2:
        raise ValueError(
            f"The window goes from an earlier time to one at most {JITTER / 2:g} s later, unlike {window}."
        )
    subject, data, saccades = _subtracting(subject), recording.load(subject), detection.listed(subject)
    if saccades.empty:
        raise Unavailable(detection.why_none(subject))
    times = saccades.spike_onset.fillna(saccades.onset + detection.constant_lag(subject)).to_numpy(float)
    near, found = epochs.mark(times, window, data.sfreq, len(data.good)), {}
    for name, taken in {"recorded": [], "cleaned": remove}.items() if callable(events) else [("recorded", [])]:
        raw = objects.raw(subject, taken, picks, callable(events), False)
        found[name] = _events(subject, events(raw) if callable(events) else events, raw)
        del raw
    rows = []
    for channel in pd.concat(found.values()).channel.unique():
        own = {name: table[table.channel == channel] for name, table in found.items()}
        row = {"channel": channel}
        for ending, table in zip(("", "_cleaned"), own.values(), strict=False):
            test = len(table), *gathering(table["sample"].to_numpy(), near, data.good, data.sfreq)
            row |= {name + ending: one for name, one in zip(("n", "at_saccades", "expected", "p"), test, strict=True)}
        if "cleaned" in own:
            survive = epochs.distance_to(own["recorded"].onset.to_numpy(), own["cleaned"].onset.to_numpy()) <= _SAME
            row |= {"survive": survive.sum(), "survive_at_saccades": survive[near[own["recorded"]["sample"]]].sum()}
        rows.append(row)
    if not rows:
        raise Unavailable("There are no events on good samples.")
    table = pd.DataFrame(rows).set_index("channel")
    table.attrs["notes"] = eye_removal.removed(subject, remove).notes if callable(events) else []
    return table.assign(**{f"q{name[1:]}": fdr(table[name]) for name in ("p", "p_cleaned") if name in table})
