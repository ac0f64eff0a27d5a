"""The scalp analysis as tables. The group page reads them back."""

from contextlib import suppress
from typing import Any

import pandas as pd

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
    **{f"{name}_db": f"Gamma response at the stage {name} [dB]" for name in scalp_cleaning.STAGES},
}


def _write(subject: Subject, name: str, table: pd.DataFrame, **extra: Any) -> None:
    write_table(table, subject.table_path(name), _COLUMNS, extra)


def export(subject: Subject) -> None:
    """Write those of the ``tables/scalp_*.tsv`` that the data allow."""
    subject = recording.scalp(subject)
    with suppress(Unavailable):
        table = scalp_cleaning.components(subject).table
        first = ["component", "label", "automatic", "reason", "channel"]
        _write(subject, "scalp_components", table[first].join(table.drop(columns=first)).round(6))
        split = scalp_gamma.split(subject)
        _write(subject, "scalp_split", split.table, at_baseline=split.at_baseline)
    with suppress(Unavailable):
        _export_responses(subject)
    with suppress(Unavailable):
        _export_sources(subject)


def _export_responses(subject: Subject) -> None:
    found, settings = scalp_gamma.responses(subject), subject.params.scalp_gamma
    # What must be the same for subjects to be pooled.
    analysis = settings.model_dump(include={"band", "response", "correlation", "alpha", "spectra"})
    frequencies = scalp_gamma.band_scheme(subject).frequencies.round(2).tolist()
    names = [recording.load(subject).names[row] for row in scalp_gamma.visual_channels(subject)]
    _write(
        subject, "scalp_response", found.table, analysis=analysis | {"band_frequencies": frequencies},
        modality=recording.modality(recording.load(subject).header),
        visual_channels=names, verdict=scalp_gamma.verdict(subject).verdict,
    )  # fmt: skip
    spectra = found.curves[["db", "sem", "p", "n"]].to_dataframe(["stage", "level", "frequency", "time"]).reset_index()
    _write(
        subject, "scalp_spectra", spectra.rename(columns={"n": "n_trials"}).round({"frequency": 2, "db": 4, "sem": 4})
    )


def _export_sources(subject: Subject) -> None:
    columns = {}
    with suppress(Unavailable):
        columns["spike_db"] = scalp_sources.spike_map(subject)
    with suppress(Unavailable):
        maps = scalp_gamma.source_responses(subject)
        columns |= {f"{name}_db": values for name, values in zip(maps.stage.values, maps.values, strict=True)}
    if columns:
        table = pd.DataFrame(head.head(subject).model.positions, columns=list("xyz"))
        _write(subject, "scalp_sources", table.assign(**columns).round(3))
