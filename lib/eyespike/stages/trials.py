"""One row a trial: its condition, its eye movements and its gamma power."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.induced import induced_power
from eyespike.io.tables import write_table
from eyespike.methods.attribution.design import droppable
from eyespike.methods.signal import band_power
from eyespike.stages import attribution, blinks, detection, recording, spectra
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
    "trial": "As in trials.tsv. Trials on bad samples are left out, and so are those with a discharge on this contact",
    "channel": "Channel name",
    "gamma_db_before": "Mean log power in `gamma.response` over this trial's baseline, if any, before cleaning [dB]",
    "gamma_db_after": "The same after cleaning, which takes out the spike and no other muscle [dB]",
}


def numbered(rows: pd.DataFrame) -> pd.DataFrame:
    """A table of trials with the column ``trial`` first."""
    if "trial" not in rows or not rows.trial.is_unique or rows.trial.isna().any():
        rows = rows.rename(columns={"trial": "log_trial"}).assign(trial=np.arange(len(rows)))
    return rows[["trial", *rows.columns.drop("trial")]]


def table(subject: Subject) -> pd.DataFrame:
    """The trials, with the columns of ``trials.tsv``. Raises `Unavailable` if none are defined."""
    rows = numbered(recording.trials(subject))
    spans = np.column_stack([rows.stimulus, rows.onset + rows.duration])
    for name, events in (("n_saccades", detection.listed(subject)), ("n_blinks", blinks.found(subject))):
        rows[name] = np.diff(np.searchsorted(events.onset, spans))[:, 0]
    if detection.saccades(subject).empty:  # none known is not none made
        rows["n_saccades"] = np.nan
    if blinks.found(subject).empty and detection.choose_source(subject) != "gaze":
        rows["n_blinks"] = np.nan
    return rows


def gains(subject: Subject) -> xr.DataArray:
    """Log power in ``gamma.response`` over any baseline (dB): stage × trial × channel, for the usable trials."""
    rows, data = attribution.usable_trials(subject), recording.load(subject)
    window, baseline = spectra.response(subject), spectra.baseline(subject)
    if subject.params.gamma.subtract_erp:  # only cut trials have an evoked response to lose
        given = attribution.arguments(subject, rows)
        pairs = (given["epochs"], given["cleaned"]), given.get("stimuli")
        return induced_power(*pairs, given["band"], baseline, window).assign_coords(trial=rows.index)
    gamma, channels = spectra.gamma_power(subject), np.flatnonzero(data.channels.brain)

    def rise(series: np.ndarray) -> np.ndarray:
        level = band_power.window_means(series, gamma.rate, rows.stimulus.to_numpy(), baseline) if baseline else 0
        return band_power.window_means(series, gamma.rate, rows.onset.to_numpy(), window) - level

    values = [np.column_stack([rise(series[one]) for one in channels]) for series in (gamma.before, gamma.after)]
    coords = {"stage": ["before", "after"], "trial": rows.index, "channel": list(data.channels.name[channels])}
    return xr.DataArray(np.array(values), coords, list(coords))


def left_out(subject: Subject, names: list[str]) -> pd.DataFrame:
    """A mask of the usable trials × these channels: which are left out for a discharge, if no contrast is asked."""
    found = attribution.dropped(subject).reindex(columns=names, fill_value=False)
    return pd.DataFrame(droppable(found.to_numpy(bool), np.zeros(len(found))), found.index, names)


def power(subject: Subject) -> pd.DataFrame:
    """Each trial's gamma response on each brain channel, with the columns of ``trial_power.tsv``."""
    values, rows = gains(subject), numbered(recording.trials(subject))
    names, rows = values.channel.values, rows.loc[values.trial.values]
    before, after = values.values.astype(float).round(3).reshape(2, -1)
    columns = {"trial": rows.trial.repeat(len(names)), "channel": np.tile(names, len(rows))}
    table = pd.DataFrame(columns | {"gamma_db_before": before, "gamma_db_after": after})
    return table[~left_out(subject, list(names)).to_numpy().ravel()].reset_index(drop=True)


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
