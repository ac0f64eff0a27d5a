"""The verdicts on a question in one sentence: for the report's first screen, and for a paper."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.answer import Answer
from eyespike.findings import checks, paper
from eyespike.methods.attribution.reasons import SOURCES
from eyespike.plots import overview
from eyespike.plots import paper as figures
from eyespike.plots.blocks import VERDICTS, Finding, Overview
from eyespike.plots.maps import Sensors
from eyespike.stages import recording
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span


def sensors(subject: Subject) -> Sensors:
    """The analysed channels and where they are."""
    data = recording.load(subject)
    return Sensors(data.channels, data.header.space)


def band_name(band: tuple[float, float]) -> str:
    """What a band (Hz) is usually called, or else its frequencies."""
    edges = {"delta": (0, 4.5), "theta": (3, 8.5), "alpha": (7, 14), "beta": (12, 35), "gamma": (25, np.inf)}
    return next((name for name, (low, high) in edges.items() if low <= band[0] and band[1] <= high), span(band))


def _outside(rows: pd.DataFrame) -> str:
    sources = rows.source.unique()
    return SOURCES[sources[0]] if len(sources) == 1 and sources[0] != "unknown" else "outside the brain"


def sentence(table: pd.DataFrame, what: str, band: str = "") -> str:
    """Whose ``what`` is (as in "the gamma response to the trial"), with at most two numbers, or its ``band``."""
    brain, artifact, unsure = (
        table[table.verdict.isin(names)] for names in (["cortical", "mixed"], ["artifact"], ["uncertain"])
    )
    lead = what[0].upper() + what[1:]
    if len(brain):
        text = f"{lead} is the brain's on {count(len(brain), 'channel')}"
        if len(artifact):
            text += f", but comes from {_outside(artifact)} on {len(artifact)}"
            return text + f" and is uncertain on {'others' if len(unsure) > 1 else 'another'}" * bool(len(unsure)) + "."
        if len(unsure):
            return f"{text}, and uncertain on {len(unsure)}."
        mixed = brain[brain.verdict == "mixed"]
        return text + (f", with more from {_outside(mixed)} on {len(mixed)}." if len(mixed) else ".")
    if len(artifact):
        text = f"{lead} comes from {_outside(artifact)} on {count(len(artifact), 'channel')}"
        return text + (
            f", and is uncertain on {len(unsure)}." if len(unsure) else ", and is nowhere shown to be brain."
        )
    if len(unsure):
        return f"{lead} shows on {count(len(unsure), 'channel')}, but it is uncertain whether it is the brain's."
    return f"No {what.removeprefix('the ')} could be shown{band and ' at ' + band}, which is no proof of absence."


def channels(table: pd.DataFrame, falls: str) -> dict[str, str]:
    """Which channels have which verdict and source. A negative effect of the brain's is marked with ``falls``."""
    negative = table.verdict.isin(["cortical", "mixed"]) & (table.brain_db < 0)
    labels, found = table.channel.where(~negative, table.channel + f" ({falls})"), {}
    for name in VERDICTS[:-1]:
        rows = table[table.verdict == name]
        for source, part in labels[rows.index].groupby(rows.source.where(rows.verdict != "uncertain", "")):
            lead = {"cortical": "Brain", "mixed": "Brain and {}", "artifact": "From {}", "uncertain": "Uncertain"}
            found[lead[name].format(SOURCES.get(str(source)))] = listed(part)
    return found


def finding(
    subject: Subject,
    answer: Answer,
    name: str,
    what: str,
    rank: int,
    rates: xr.Dataset | None,
    falls: str,
    *,
    question: str = "",
    tested: str = "",
    conditions: xr.Dataset | None = None,
    spectrum: xr.DataArray | None = None,
) -> Finding:
    """The verdicts on ``what``, with the first screen that shows them and all that a paper needs of them.

    Parameters
    ----------
    name, question
        The label of its tab and, if that differs, its name in the report's address.
    rates, conditions, spectrum
        For the paper's figure: see `figures.Shown`.
    falls
        What a negative effect is called.
    tested
        For the paper's methods: how this effect was tested and judged.
    """
    table, band, question = answer.table, span(answer.band), question or name
    kinds, headline = set(table.verdict) - {"none"}, sentence(table, what, band)
    unit, members = "segment" if recording.segment(subject) else "trial", paper.choices(subject, table)
    lead = f"{what[0].upper()}{what[1:]} ({band}; {count(answer.n_trials, unit)})"
    shown, said = figures.Shown(rates, conditions, spectrum, unit), paper.results(table, members)
    # The verdict always subtracts the modelled spike, but the figure shows what the user's method leaves.
    method = subject.params.cleaning.method
    cleaned = f" The cleaning method is {method}." * (method != "spike_model")
    first = Overview(
        name,
        headline,
        rank,
        *overview.verdicts(answer, sensors(subject)),
        results=f"{lead} {paper.tally(table)}",
        control=figures.verdicts(answer, sensors(subject), members, shown, f"{lead}.{cleaned}", said),
        methods=tested and f"{paper.signals(subject, table.channel)} {paper.saccades(subject, True)} {tested}",
        key=question,
    )
    return Finding(
        headline,
        "" if kinds else "The check on added responses says how large one must be to be found.",
        "caution" if kinds == {"uncertain"} else "result",
        rank,
        details=channels(table, falls)
        | {"Tested": f"{band}, {count(len(table), 'channel')}, {count(answer.n_trials, unit)}"},
        checks=[checks.added_responses(answer, question)],
        overview=first,
        question=question,
    )
