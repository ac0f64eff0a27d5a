"""Contrasts on the group page. The unit is the person, never the contact or the session."""

import numpy as np
import pandas as pd

from eyespike.methods.stats import pooling
from eyespike.methods.stats.significance import fdr
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Block, Finding, Methods, Table
from eyespike.plots.spectra import STAGE_COLORS
from eyespike.plots.study import KINDS, overview
from eyespike.plots.view import View
from eyespike.study import Study
from eyespike.support.words import p_value, span

_DB = ["gamma_db_before", "gamma_db_after"]
_ALL = "all channels"


def by_person(rows: pd.DataFrame) -> pd.DataFrame:
    """For each ``region`` and ``person``: the mean effect over channels and then recordings, and the verdicts.

    ``brain_up``, ``brain_down`` and ``artifact`` say whether any channel of any recording has that verdict.
    """
    rows = pd.concat([rows.assign(region=_ALL), rows[rows.region.notna() & (rows.region != "")]])
    brain = rows.verdict.isin(["cortical", "mixed"])
    flags = {"brain_up": brain & (rows.brain_db > 0), "brain_down": brain & (rows.brain_db < 0)}
    flags |= {"brain": brain, "artifact": rows.verdict.isin(["artifact", "mixed"])}
    how = dict.fromkeys(_DB, "mean") | dict.fromkeys(flags, "any")
    each = rows.assign(**flags).groupby(["region", "person", "subject"], sort=False).agg(how)
    return each.groupby(["region", "person"], sort=False).agg(how).reset_index()


def tests(people: pd.DataFrame) -> pd.DataFrame:
    """A t-test across people, for all channels and for each region that enough people have."""
    rows = []
    for region, part in people.groupby("region", sort=False):
        if region == _ALL or len(part) >= pooling.MIN_SUBJECTS:
            (before, _, n), (after, p, _) = (pooling.across_subjects(part[name]) for name in _DB)
            counts = {name: int(part[name].sum()) for name in ("brain_up", "brain_down", "artifact")}
            rows.append({"region": region, "n": n, "before": before, "after": after, "p": p} | counts)
    return pd.DataFrame(rows).pipe(lambda table: table.assign(q=fdr(table.p.to_numpy())))


def _blocks(study: Study, rows: pd.DataFrame, title: str) -> list[Block]:
    people = by_person(rows)
    table, whole = tests(people), people[people.region == _ALL]
    first, names = table.iloc[0], list(whole.person)
    text = f"In {whole.artifact.sum()}, a source outside the brain makes an effect too. " * bool(whole.artifact.any())
    if np.isfinite(first.p):
        text += f"Over all channels the mean effect after cleaning is {first.after:z.2f} dB (p = {p_value(first.p)})."
    traces = [
        marks.points(names, whole[f"gamma_db_{stage}"], stage, color, size=10) for stage, color in STAGE_COLORS.items()
    ]
    traces.append(
        marks.points(
            whole.person[whole.brain],
            whole.gamma_db_after[whole.brain],
            "has a brain effect",
            theme.INK,
            size=19,
            symbol="circle-open",
        )
    )
    panel = marks.panel(
        traces, marks.axis("Subject", type="category"), "Effect (dB)", height=280, shapes=[marks.rule(y=0)]
    )
    columns = {"region": "Where", "n": "Subjects", "before": "Before cleaning (dB)", "after": "After (dB)", "p": "p"}
    columns |= {"q": "q", "brain_up": "Brain, positive", "brain_down": "Brain, negative", "artifact": "Not brain"}
    caption = (
        "The last three columns count subjects with such a channel. The test is of the cleaned effect, which can still "
        f"hold muscle other than the spike; it needs {pooling.MIN_SUBJECTS} subjects."
    )
    name, what = rows.contrast.iloc[0], f"the gamma effect of {title.rpartition(' (')[0]}"
    first_screen = overview(study, rows, name, what, 2)
    return [
        Finding(first_screen.sentence, text, rank=2, details={"Contrast": title}, overview=first_screen),
        View(f"Each subject: {title}", "The mean over all channels, before and after cleaning.", [panel]),
        Table(f"Across subjects: {title}", table, columns, caption),
    ]


def pooled(study: Study) -> list[Block]:
    """Each contrast, over the subjects of one kind for whom it means the same. Raises `Unavailable` if none has any."""
    table, blocks = study.table("contrasts"), list[Block]()
    about = table.attrs.pop("sidecars")

    def title_of(label: str, name: str) -> str:
        kind = KINDS.get(study.summaries[label]["metrics"].get("modality"), "any kind")
        return f"{about[label]['compares'][name]} ({name}; {kind}, {span(about[label]['band'])})"

    table["title"] = list(map(title_of, table.subject, table.contrast))
    for title, rows in table.groupby("title", sort=False):
        blocks += _blocks(study, rows, str(title))
    text = (
        "For each contrast, the effect in the fixed response window was averaged over a subject's channels and then "
        "recordings, and tested across subjects by a t-test, with the false discovery rate over regions."
    )
    return [*blocks, Methods(text, ("fdr",))]
