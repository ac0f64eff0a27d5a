"""The verdicts on a question in one sentence: for the report's first screen, and for a paper."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.answer import Answer
from eyespike.findings import checks
from eyespike.methods.attribution.reasons import SOURCES
from eyespike.plots import control, overview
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


def sentence(table: pd.DataFrame, what: str) -> str:
    """Whose ``what`` is (as in "the gamma response to the trial"), with at most two numbers."""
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
    return f"No {what.removeprefix('the ')} could be shown, which is no proof of absence."


def _channels(table: pd.DataFrame, falls: str) -> dict[str, str]:
    """Which channels have which verdict and source. A negative effect of the brain's is marked with ``falls``."""
    negative = table.verdict.isin(["cortical", "mixed"]) & (table.brain_db < 0)
    labels, found = table.channel.where(~negative, table.channel + f" ({falls})"), {}
    for name in VERDICTS[:-1]:
        rows = table[table.verdict == name]
        for source, part in labels[rows.index].groupby(rows.source.where(rows.verdict != "uncertain", "")):
            lead = {"cortical": "Brain", "mixed": "Brain and {}", "artifact": "From {}", "uncertain": "Uncertain"}
            found[lead[name].format(SOURCES.get(str(source)))] = listed(part)
    return found


def _results(answer: Answer, what: str, band: str) -> str:
    table = answer.table
    shown, scope = table[table.verdict != "none"], f"{band}; {count(answer.n_trials, 'trial')}"
    lead = f"{what[0].upper()}{what[1:]} ({scope}) was significant on"
    if shown.empty:
        return f"{lead} none of {count(len(table), 'channel')}."
    parts, brain = [], shown[shown.verdict.isin(["cortical", "mixed"])]
    if len(brain):
        best = brain.loc[brain.brain_db.abs().idxmax()]
        low, size, high = (f"{best[name]:z.1f}".replace("-", "−") for name in ("brain_low", "brain_db", "brain_high"))
        parts.append(
            f"on {len(brain)} its field or its spectrum showed it to be the brain's (largest at {best.channel}: "
            f"{size} dB, 95% interval {low} to {high}, at {span((best.start, best.stop), 'ms', 1000)})"
        )
    for source, rows in shown[shown.verdict == "artifact"].groupby("source"):
        parts.append(f"on {len(rows)} it was attributed to {SOURCES[str(source)]}")
    if n := int((shown.verdict == "uncertain").sum()):
        parts.append(f"on {n} its origin could not be determined")
    if len(parts) == 1:
        parts = ["there " + parts[0].split(" ", 2)[2]]
    return f"{lead} {len(shown)} of {count(len(table), 'channel')}: {'; '.join(parts)}."


def finding(
    subject: Subject, answer: Answer, name: str, what: str, rank: int, rates: xr.Dataset | None, falls: str
) -> Finding:
    """The verdicts on ``what``, with the first screen that shows them. ``rates`` are for `control.verdicts`."""
    table, band = answer.table, span(answer.band)
    kinds, headline = set(table.verdict) - {"none"}, sentence(table, what)
    view, channels = overview.verdicts(answer, sensors(subject))
    paper = control.verdicts(answer, rates, what, band)
    return Finding(
        headline,
        "" if kinds else "The check on added responses says how large one must be to be found.",
        "caution" if kinds == {"uncertain"} else "result",
        rank,
        details=_channels(table, falls)
        | {"Tested": f"{band}, {count(len(table), 'channel')}, {count(answer.n_trials, 'trial')}"},
        checks=[checks.added_responses(answer)],
        overview=Overview(name, headline, rank, view, channels, _results(answer, what, band), *paper),
    )
