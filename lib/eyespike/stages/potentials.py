"""Potentials locked to saccades, fixations and trials."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis import eye_waves
from eyespike.analysis.potentials import COLUMNS, Locking, Potentials, event_potentials
from eyespike.io.tables import write_table
from eyespike.stages import overlap, phase_inputs, recording
from eyespike.stages.regions import by_channel
from eyespike.subject import Subject, stage


@stage
def result(subject: Subject) -> Potentials:
    """`event_potentials` of the subject's model."""
    (raw, uncleaned), settings = phase_inputs.raws(subject), subject.params.phase_reset
    model = overlap.model(subject, raw)
    return event_potentials(model, uncleaned, settings.n_flips, settings.duration_bin, subject.params.seed)


def averages(subject: Subject) -> xr.Dataset:
    """`Potentials.averages`: ERPs by channel and event."""
    return result(subject).averages


def locking(subject: Subject) -> Locking:
    """Is the response locked to the saccade or to the fixation that follows?"""
    return result(subject).locking


def table(subject: Subject) -> pd.DataFrame:
    """One row for each channel and event, with the columns of ``erp.tsv``."""
    return result(subject).table


def export(subject: Subject, erps: Potentials | None = None) -> None:
    """Write ``tables/erp.tsv``, ``eye_waves.tsv`` and, where there are regions, ``region_erp.tsv``."""
    erps, unit = erps or result(subject), recording.load(subject).unit
    for rows, path, described in (
        (erps.table, subject.table_path("erp"), COLUMNS),
        (erps.eye_waves, subject.table_path("eye_waves"), eye_waves.COLUMNS),
    ):
        write_table(rows, path, {key: text.format(unit=unit) for key, text in described.items()})
    regions = by_channel(subject).merge(erps.eye_waves[["channel"]])
    grid = erps.averages.erp.interp(time=np.round(np.arange(-0.5, 1.0, 0.004), 3))
    means = [
        grid.sel(channel=list(one.channel))
        .mean("channel")
        .to_dataframe()
        .reset_index()
        .assign(region=region, n_contacts=len(one))
        for region, one in regions.groupby("region", sort=False)
    ]
    if means:
        columns = {
            "region": "Region",
            "event": COLUMNS["event"],
            "time": "From the event [s]",
            "erp": f"Mean over the region's contacts [{unit}]",
            "n_contacts": "Contacts in that mean",
        }
        write_table(pd.concat(means)[list(columns)].round(3), subject.table_path("region_erp"), columns)
