"""The group page's section on MEG: the spike field's shape and spectrum across people (Gawne)."""

import numpy as np
import pandas as pd

from eyespike.methods.meg import spectrum
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Block, Finding, Table
from eyespike.plots.view import View
from eyespike.study import Study
from eyespike.support.words import count, listed

_GAMMA, _HIGH = 30.0, 60.0  # Hz


def pooled(study: Study) -> list[Block]:
    """Each recording's spike field, and the mean over people. Raises `Unavailable` if no subject has one."""
    spectra = study.table("meg_spectrum")
    shapes = study.table("meg_spike").query("direction == 'all'").set_index("subject")
    spectra = spectra[spectra.direction == "all"].dropna(subset="share")
    rows = pd.DataFrame(
        {"subject": label, "person": one.person.iloc[0]}
        | {name: 100 * spectrum.share_above(one, edge) for name, edge in (("gamma", _GAMMA), ("high", _HIGH))}
        for label, one in spectra.groupby("subject", sort=False)
    ).join(shapes[["n_saccades", "ratio", "shape"]], on="subject")
    people = rows.groupby("person")[["gamma", "high"]].mean()
    traces = [
        marks.line(one.frequency, 100 * one.share, color=theme.GREY, width=1)
        | {"hovertemplate": "%{y:.1f}%<extra></extra>"}
        for _, one in spectra.groupby("subject")
    ]
    curves = spectra.pivot_table(index="person", columns="frequency", values="share").dropna(axis=1) * 100
    errors = np.nan_to_num(curves.sem().to_numpy())
    traces += marks.ribbon(curves.columns.to_numpy(), curves.mean().to_numpy(), errors, "mean over people", theme.BLUE)
    panel = marks.panel(traces, "Frequency (Hz)", "Share of the energy (% in 5 Hz)", shapes=[marks.rule(x=_GAMMA)])
    caption = "One grey line a recording, and the mean ± SEM. What lies right of the dotted line can pass for gamma."
    calls = listed(f"{name} in {n}" for name, n in rows["shape"].value_counts().items())
    text = (
        f"That is the median of {count(len(people), 'subject')} ({people.gamma.min():.0f} to "
        f"{people.gamma.max():.0f}%); {people.high.median():.0f}% lies above {_HIGH:g} Hz. "
        f"Of {count(len(rows), 'recording')}, its shape is {calls}."
    )
    columns = {
        "subject": "Subject",
        "n_saccades": "Saccades",
        "shape": "Shape",
        "ratio": "Opposite phase over main",
        "gamma": f"Above {_GAMMA:g} Hz (%)",
        "high": f"Above {_HIGH:g} Hz (%)",
    }
    return [
        Finding(f"{people.gamma.median():.0f}% of the MEG spike field's energy lies above {_GAMMA:g} Hz.", text),
        View("The spike field's spectrum across subjects", caption, [panel]),
        Table("The spike field in each recording", rows.round({"gamma": 0, "high": 0, "ratio": 2}), columns, ""),
    ]
