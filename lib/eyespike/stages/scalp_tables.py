"""The scalp analysis as tables. The group page reads them back."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.scalp import STAGES, Responses
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.stages import head, recording, scalp_cleaning, scalp_gamma, scalp_sources
from eyespike.subject import Subject

_COLUMNS = {
    "stage": "Cleaning: raw, muscle (ICA), ica (muscle and spike) or windows (muscle; spike windows dropped)",
    "level": "sensor (visual electrodes), visual or orbitofrontal (beamformed regions)",
    "frequency": "Centre frequency [Hz]",
    "time": "Window centre, from trial onset. The first is the baseline [s]",
    "db": "Power over the baseline's [dB]",
    "sem": "Its standard error, by the jackknife over trials [dB]",
    "low": "Lower end of its confidence interval [dB]",
    "high": "Upper end of its confidence interval [dB]",
    "p": "Two-sided, across trials, uncorrected",
    "n_trials": "Trials behind the estimate, in the window that has fewest",
    "r": "Correlation over time of gamma power with the saccade rate (Hipp and Siegel)",
    "per_spike": "Gamma power that a spike adds to its window, as a share of the mean power",
    "per_spike_sem": "Its standard error",
    "per_spike_p": "Two-sided, across trials",
    "component": "Number, for scalp_gamma.labels",
    "label": "What it is taken for. Muscle, spike and heartbeat are removed",
    "automatic": "The automatic label, which scalp_gamma.labels may overrule",
    "reason": "Why it got the automatic label",
    "channel": "Channel name; for a component, where its map peaks",
    "by_the_eyes": "Is that an EOG channel or one on the forehead?",
    "spread": "Effective number of channels that its map covers",
    "broadband_db": "Median power density in the high band over that in the low band [dB]",
    "fluctuation_db": "Standard deviation of high-band power across blocks [dB]",
    "spike_db": "Rise of gamma power at the saccadic spikes [dB]",
    "spike_p": "Two-sided, across spikes, not allowing for how they were chosen",
    "regularity": "Share of the time filled by evenly spaced peaks",
    "power": "Gamma power density before cleaning; for MEG, all four are in fT or fT/cm [µV²/Hz]",
    "muscle": "The part that goes with the muscle and heartbeat components [µV²/Hz]",
    "spike": "The part that then goes with the spike components [µV²/Hz]",
    "rest": "The part that is left [µV²/Hz]",
    **dict.fromkeys("xyz", "Position on the template brain (MNI) [mm]"),
    **{f"{name}_db": f"Gamma response at the stage {name} [dB]" for name in STAGES},
}


def _write(subject: Subject, name: str, table: pd.DataFrame, **extra: Any) -> None:
    write_table(table, subject.table_path(name), _COLUMNS, extra)


def export(subject: Subject) -> None:
    """Write those of the ``tables/scalp_*.tsv`` that the data allow."""
    subject = recording.scalp(subject)
    export_cleaning(subject)
    with suppress(Unavailable):
        export_responses(subject, scalp_gamma.responses(subject))


def export_cleaning(subject: Subject, cleanings: dict[str, np.ndarray] | None = None) -> None:
    """Write those that need no response over visual cortex. `export_responses` adds to ``scalp_sources.tsv``."""
    with suppress(Unavailable):
        table = scalp_cleaning.components(subject).table
        first = ["component", "label", "automatic", "reason", "channel"]
        _write(subject, "scalp_components", table[first].join(table.drop(columns=first)).round(6))
        split = scalp_gamma.split(subject, cleanings)
        _write(subject, "scalp_split", split.table, at_baseline=split.at_baseline)
    maps = None
    try:
        scalp_gamma.visual_channels(subject)
    except Unavailable:
        with suppress(Unavailable):
            maps = scalp_gamma.source_responses(subject)
    _export_sources(subject, maps)


def export_responses(subject: Subject, found: Responses) -> None:
    """Write ``scalp_response.tsv``, ``scalp_spectra.tsv`` and ``scalp_sources.tsv``."""
    # What must be the same for subjects to be pooled.
    analysis = {name: found.given[name] for name in ("band", "response", "correlation", "alpha", "spectra")}
    _export_sources(subject, found.sources)
    _write(
        subject, "scalp_response", found.table,
        analysis=analysis | {"band_frequencies": found.band_frequencies.round(2).tolist()},
        modality=recording.modality(recording.load(subject).header),
        visual_channels=found.sensors, verdict=scalp_gamma.verdict(subject, found).verdict,
    )  # fmt: skip
    spectra = found.curves[["db", "sem", "p", "n"]].to_dataframe(["stage", "level", "frequency", "time"]).reset_index()
    _write(
        subject, "scalp_spectra", spectra.rename(columns={"n": "n_trials"}).round({"frequency": 2, "db": 4, "sem": 4})
    )


def _export_sources(subject: Subject, maps: xr.DataArray | None) -> None:
    columns = {}
    with suppress(Unavailable):
        columns["spike_db"] = scalp_sources.spike_map(subject)
    if maps is not None:
        columns |= {f"{name}_db": values for name, values in zip(maps.stage.values, maps.values, strict=True)}
    if columns:
        table = pd.DataFrame(head.head(subject).model.positions, columns=list("xyz"))
        _write(subject, "scalp_sources", table.assign(**columns).round(3))
