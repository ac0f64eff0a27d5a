"""Phase clustering after saccades and trials, and its mechanism."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from eyespike.analysis.clustering import COLUMNS, Clustering, moments, phase_clustering, within_rate
from eyespike.errors import InputError, Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.phase import oscillators
from eyespike.stages import overlap, phase_inputs, recording
from eyespike.stages.regions import by_channel
from eyespike.subject import Subject, stage
from eyespike.support.outputs import NOT_FOR


def bands(subject: Subject) -> dict[str, dict[str, Any]]:
    """Katz's bands as far as the recording holds them: each one's ``band`` (Hz), ``before`` and ``after`` (s)."""
    data, settings, kept = recording.load(subject), subject.params.phase_reset, {}
    for name, one in settings.bands:
        with suppress(Unavailable):
            kept[name] = one.model_copy(update={"band": data.usable(one.band)})
    kept = within_rate(kept, phase_inputs.sfreq(subject))
    try:
        moments(kept, settings.half_epoch, settings.taper)
    except ValueError as error:
        cause = str(error).replace("`", "`phase_reset.", 1)
        raise InputError(subject.params_file, cause, "Lengthen it, or shorten those.") from None
    return {name: one.model_dump() for name, one in kept.items()}


@stage
def result(subject: Subject) -> Clustering:
    """`phase_clustering` of the subject's model."""
    model, taper = overlap.model(subject), subject.params.phase_reset.taper
    return phase_clustering(model, bands(subject), taper, by_channel(subject))


def time_frequency(subject: Subject) -> xr.Dataset:
    """``itpc``, Rayleigh's ``z`` and its FDR ``q``, ``power`` and ``erp_power``: channel × event × frequency × time."""
    return result(subject).spectrograms


def mechanisms(subject: Subject) -> pd.DataFrame:
    """One row for each channel, event and band, with the columns of ``phase_reset.tsv``."""
    return result(subject).table


def by_region(subject: Subject, clustering: Clustering | None = None) -> pd.DataFrame:
    """Katz's tests across each region's contacts."""
    table = (clustering or result(subject)).by_region
    if table.empty and recording.modality(recording.load(subject).header) != "ieeg":
        raise Unavailable(f"{NOT_FOR}intracranial contacts, or for channels that are named in `regions`.")
    if table.empty:
        raise Unavailable("No region has three contacts (set regions, or give the electrodes table a region column).")
    return table


@stage
def oscillator_model(subject: Subject) -> xr.Dataset:
    """Katz's simulation, with the oscillators' sizes taken from the median spectrum of this recording."""
    data = phase_inputs.rows(subject)[0]
    hertz, power = signal.welch(
        data[:16, : int(120 * data.sfreq)], data.sfreq, nperseg=min(round(data.sfreq), len(data.good))
    )
    amplitudes = np.sqrt(2 * np.interp(np.arange(1, int(0.42 * data.sfreq)), hertz, np.median(power, axis=0)))
    return oscillators.simulate(amplitudes, recording.rng(subject))


def export(subject: Subject, clustering: Clustering | None = None) -> None:
    """Write ``tables/phase_reset.tsv``."""
    write_table((clustering or result(subject)).table, subject.table_path("phase_reset"), COLUMNS)
