"""The verdict on each channel's response to the trial, in ``gamma.band`` and in each of ``bands``."""

from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from eyespike.analysis.answer import COLUMNS, Answer
from eyespike.analysis.attribute import attribute
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.stages import attribution, detection, regions, scan, spectra
from eyespike.subject import Subject, stage

BAND_COLUMNS = {"band": "Its name in `bands`. The columns named gamma are of this band", **COLUMNS}


def doubt(subject: Subject) -> str:
    """Why the timing of saccades is no evidence, or ""."""
    if detection.saccades(subject).empty:
        return "No saccades are known, so their spike can be neither shown nor taken out."
    if detection.spike_lag(subject) is None:
        return "No channel shows the spike, so there is no positive control that the saccades' times are right."
    return ""


def as_in_gamma_table(subject: Subject, answer: Answer) -> Answer:
    """An answer whose columns ``gamma_db_*`` and ``q_*`` are those of ``gamma.tsv``, by the chosen cleaning."""
    # That table is of total power, in all trials.
    if subject.params.gamma.subtract_erp or answer.n_trials < len(attribution.usable_trials(subject)):
        return answer
    table = answer.table.copy()
    for when in ("before", "after"):
        rows = spectra.gamma_response(subject, "trial").of(f"{when} cleaning").set_index("channel")
        table[[f"gamma_db_{when}", f"q_{when}"]] = rows.loc[table.channel, ["db", "q"]].to_numpy()
    return replace(answer, table=table)


@stage
def response(subject: Subject) -> Answer:
    """The verdicts on the response to the trial, with their evidence."""
    return as_in_gamma_table(subject, attribute(**attribution.arguments(subject)))


def maps(subject: Subject, answer: Answer) -> xr.Dataset:
    """The `scan.maps` of the response to the trial that an ``answer`` is about."""
    return scan.maps(subject, answer, attribution.judged(subject, answer))


def table(subject: Subject) -> pd.DataFrame:
    """One row for each brain channel, with the columns of ``verdict.tsv``."""
    return response(subject).table


def in_band(subject: Subject, name: str) -> Answer:
    """`response` for one of ``bands``."""
    return response(subject.with_settings({"gamma.band": subject.params.bands[name]}))


def about(subject: Subject) -> dict[str, Any]:
    """What a table of verdicts says of itself in its sidecar, so that it can be pooled."""
    return {"window": spectra.response(subject)} | regions.about(subject)


def export(subject: Subject, answer: Answer | None = None) -> None:
    """Write ``tables/verdict.tsv``, from `response` or from an ``answer`` that is at hand."""
    asked = attribution.as_asked(subject, answer) if answer else subject
    answer = as_in_gamma_table(asked, answer) if answer else response(subject)
    write_table(answer.table, subject.table_path("verdict"), COLUMNS, {"band": answer.band} | about(asked))


def export_bands(subject: Subject) -> None:
    """Write ``tables/bands.tsv``, for those of ``bands`` that the recording holds."""
    answers, reason = {}, "No further bands are defined (set bands)."
    for name in subject.params.bands:
        try:
            answers[name] = in_band(subject, name)
        except Unavailable as error:
            reason = str(error)
    if not answers:
        raise Unavailable(reason)
    rows = pd.concat([one.table.assign(band=name) for name, one in answers.items()], ignore_index=True)
    bands = {"bands": {name: one.band for name, one in answers.items()}}
    write_table(rows[list(BAND_COLUMNS)], subject.table_path("bands"), BAND_COLUMNS, bands | about(subject))
