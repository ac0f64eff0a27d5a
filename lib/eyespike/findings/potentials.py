"""Which potentials are the brain's, and which the eyes'."""

from typing import Literal

import numpy as np

from eyespike.analysis.potentials import Potentials
from eyespike.plots.blocks import Finding
from eyespike.stages import potentials, recording
from eyespike.subject import Subject
from eyespike.support.words import count, listed

_FOUND = {
    "brain": "It is the brain's on {}.",
    "eyes": "On {} it has the field of a source in the eyes.",
    "uncertain": "On {} it may be from the eyes.",
    "unchecked": "On {} its source could not be checked: that takes the saccades' directions or positions in a head.",
}
_EXPLAINED = {"overlap": "the response to neighbouring events", "eyeball": "the eyeball's step", "blink": "blinks"}


def conclude(subject: Subject, erps: Potentials | None = None) -> list[Finding]:
    """For saccades and trials, where there is a potential and where it is from."""
    findings, table = [], (erps or potentials.result(subject)).table
    for event, rows in table.query("event != 'fixation'").groupby("event", sort=False):
        if rows.q.isna().all():
            continue
        channels = {source: group.channel for source, group in rows.groupby("source")}
        text = [words.format(listed(channels[name], 6)) for name, words in _FOUND.items() if name in channels]
        text += [
            f"What the plain ERP shows on {listed(channels[name], 6)} is explained by {words}."
            for name, words in _EXPLAINED.items()
            if name in channels
        ]
        n, own = rows.source.isin(list(_FOUND)).sum(), len(channels.get("brain", []))
        headline = f"A potential follows {event}s on {count(n, 'channel')}" if n else f"No potential follows {event}s"
        headline += f", but on {n - own} it is not shown to be the brain's." if own < n else "."
        text = text or ["This is after cleaning, and without overlap."]
        level: Literal["caution", "result"] = "caution" if own < n else "result"
        findings.append(Finding(headline, " ".join(text), level, 59, evidence="Where the potentials are from"))
    return findings


def eyes(subject: Subject, erps: Potentials | None = None) -> Finding | None:
    """How far the eyes' own slow waves reach."""
    table, unit, details = (erps or potentials.result(subject)).eye_waves, recording.load(subject).unit, {}
    if table.eyeball.any():
        steps = np.hypot(table.step_right, table.step_up)[table.eyeball]
        details["The eyeball's step, which follows each saccade"] = (
            f"{count(len(steps), 'channel')}: up to {steps.max():.2g} {unit} a degree, at "
            f"{table.channel[steps.idxmax()]}"
        )
    if table.blink.any():
        peaks = table.blink_peak.abs()[table.blink]
        details["The blink's wave"] = (
            f"{count(len(peaks), 'channel')}: up to {peaks.max():.0f} {unit}, at {table.channel[peaks.idxmax()]}"
        )
    if not details:
        return None
    text = "The tests of potentials and phase allow for this, but the cleaned recording still holds it."
    headline = f"Slow waves from the eyes reach {count((table.eyeball | table.blink).sum(), 'channel')}."
    evidence = "The eyeball's step" if table.eyeball.any() else "The blink's wave"
    return Finding(headline, text, "caution", 58, details=details, evidence=evidence)
