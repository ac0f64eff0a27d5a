"""One row a trial: its condition, its eye movements and its gamma power."""

import numpy as np
import pandas as pd

from eyespike.io.tables import write_table
from eyespike.methods.signal import band_power
from eyespike.stages import blinks, detection, recording, spectra
from eyespike.subject import Subject

COLUMNS = {
    "trial": "The log's own `trial` if no two are alike; else counted from 0",
    "onset": "What the trial is locked to, from the first sample [s]",
    "duration": "Its length from there [s]",
    "stimulus": "What its baseline is relative to: the onset, unless that is a response [s]",
    "condition": "Its conditions, joined by +",
    "n_saccades": "Saccades from the stimulus to the trial's end",
    "n_blinks": "Blinks in that time",
}
POWER_COLUMNS = {
    "trial": "As in trials.tsv. Trials on bad samples are left out",
    "channel": "Channel name",
    "gamma_db_before": "Mean log power in `gamma.response` over this trial's own baseline, before cleaning [dB]",
    "gamma_db_after": "The same after cleaning, which takes out the spike and no other muscle [dB]",
}


def _numbered(subject: Subject) -> pd.DataFrame:
    rows = recording.trials(subject)
    if "trial" not in rows or not rows.trial.is_unique or rows.trial.isna().any():
        rows = rows.rename(columns={"trial": "log_trial"}).assign(trial=np.arange(len(rows)))
    return rows[["trial", *rows.columns.drop("trial")]]


def table(subject: Subject) -> pd.DataFrame:
    """The trials, with the columns of ``trials.tsv``. Raises `Unavailable` if none are defined."""
    rows = _numbered(subject)
    spans = np.column_stack([rows.stimulus, rows.onset + rows.duration])
    for name, events in (("n_saccades", detection.listed(subject)), ("n_blinks", blinks.found(subject))):
        rows[name] = np.diff(np.searchsorted(events.onset, spans))[:, 0]
    if detection.saccades(subject).empty:  # none known is not none made
        rows["n_saccades"] = np.nan
    return rows


def power(subject: Subject) -> pd.DataFrame:
    """Each trial's gamma response on each brain channel, with the columns of ``trial_power.tsv``."""
    settings, rows, data = subject.params.gamma, _numbered(subject), recording.load(subject)
    rows = rows[rows.onset.isin(recording.trial_onsets(subject, spectra.cover(settings.baseline, settings.response)))]
    gamma, channels = spectra.gamma_power(subject), np.flatnonzero(data.channels.brain)
    windows = (rows.onset.to_numpy(), settings.response), (rows.stimulus.to_numpy(), settings.baseline)

    def rise(series: np.ndarray) -> np.ndarray:
        return np.subtract(*(band_power.window_means(series, gamma.rate, *window) for window in windows))

    columns = {"trial": rows.trial.repeat(len(channels)), "channel": np.tile(data.channels.name[channels], len(rows))}
    for name, series in (("gamma_db_before", gamma.before), ("gamma_db_after", gamma.after)):
        columns[name] = np.column_stack([rise(series[channel]) for channel in channels]).ravel().astype(float).round(3)
    return pd.DataFrame(columns).reset_index(drop=True)


def export(subject: Subject) -> None:
    """Write ``tables/trials.tsv``, if trials are defined."""
    if subject.params.trials:
        rows = table(subject)
        write_table(rows, subject.table_path("trials"), dict.fromkeys(rows, "From the log or events table") | COLUMNS)


def export_power(subject: Subject) -> None:
    """Write ``tables/trial_power.tsv``."""
    write_table(
        power(subject), subject.table_path("trial_power"), POWER_COLUMNS, {"band": spectra.gamma_power(subject).band}
    )
