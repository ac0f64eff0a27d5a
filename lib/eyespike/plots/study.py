"""The subjects on the group page: their checks and cautions, their own verdicts, and the table of them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.plots import marks
from eyespike.plots.blocks import Check, Finding, Note, Overview, Table
from eyespike.plots.maps import Sensors
from eyespike.plots.overview import HEIGHT, MOTOR_STYLES, Styles, kind_map, motor_kinds
from eyespike.plots.verdict import STYLES
from eyespike.plots.view import View
from eyespike.study import Study, mni_only
from eyespike.study.effects import KINDS
from eyespike.support.outputs import CHECKS, STATES
from eyespike.support.words import count, listed, people_count

_HATCHES = ("", "+", "/", ".")


def _placed(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of contacts that have a place in the standard brain, with it."""
    if "x" not in rows:
        try:
            places = mni_only(study.table("issp", "ieeg"))[["subject", "channel", "x", "y", "z"]]
        except Unavailable:
            return rows.iloc[:0]
        rows = rows.merge(places, on=["subject", "channel"])
    return rows.dropna(subset=["x", "y", "z"])


def _view(study: Study, rows: pd.DataFrame, styles: Styles, caption: str) -> tuple[View, View, pd.DataFrame]:
    """Channels by their ``kind``, on one brain and counted by subject; the counts alone; and those as a table."""
    counts = pd.crosstab(rows.subject, rows.kind).reindex(rows.subject.unique(), columns=list(styles), fill_value=0)
    bars = [
        marks.bars(list(counts.index), counts[kind], kind, color)
        | {"marker": {"color": color, "pattern": {"shape": hatch, "fillmode": "overlay", "fgcolor": "white"}}}
        for (kind, (color, _)), hatch in zip(list(styles.items())[:-1], _HATCHES, strict=False)
        if counts[kind].any()
    ] or [marks.bars(list(counts.index), 0 * counts.iloc[:, -1])]
    x, y = marks.axis("Subject", type="category"), marks.axis("Channels with an effect", rangemode="tozero")
    y |= {"dtick": 1} if counts.iloc[:, :-1].sum(axis=1).max() < 6 else {}
    layout: dict[str, Any] = {"barmode": "stack", "bargap": max(0.3, 1 - len(counts) / 8), "showlegend": True}
    panels = [marks.panel(bars, x, y, "Each subject", height=HEIGHT, **layout)]
    legend = f"Each subject's channels by their result. {caption}"
    control = View("Control figure", legend, panels.copy())
    if len(placed := _placed(study, rows)):
        sensors = Sensors(placed.assign(name=placed.subject + ": " + placed.channel), "MNI")
        panels.insert(0, kind_map(sensors, xr.DataArray(placed.kind.to_numpy(str), dims="contact"), styles, False))
        caption += f" The brain shows {count(placed.subject.nunique(), 'subject')} with MNI positions."
    return View("", caption, panels), control, counts.reset_index().rename_axis(columns=None)


def own_verdicts(study: Study, rows: pd.DataFrame, name: str, what: str, rank: int) -> Overview:
    """In how many people ``what`` is the brain's on any channel, from the rows of their verdict tables."""
    n = rows.person.nunique()
    brain, outside, unsure = (
        rows.person[rows.verdict.isin(names)].nunique()
        for names in (["cortical", "mixed"], ["artifact", "mixed"], ["uncertain"])
    )
    lead, of = what[0].upper() + what[1:], f"of {count(n, 'subject')}"
    if brain:
        sentence = f"{lead} is the brain's on some channels in {brain} {of}"
        sentence += ", but sources outside the brain make one too." if outside else "."
    elif outside:
        sentence = f"{lead} comes from outside the brain in {outside} {of}, and is nowhere shown to be brain."
    else:
        sentence = f"{lead} shows in {unsure} {of}, but its origin is uncertain."
        sentence = sentence if unsure else f"No {what.removeprefix('the ')} could be shown in any subject."
    results = (
        f"On at least one channel, {what} exceeded what sources outside the brain could contribute in {brain} {of}, "
        f"had a source outside the brain in {outside}, and was of undetermined origin in {unsure}."
    )
    caption = "Cortical: the brain's. Artifact: from outside it. Mixed: both."
    bare = rows[["subject", "channel", "verdict"]].drop_duplicates().rename(columns={"verdict": "kind"})
    view, control, data = _view(study, bare, STYLES, caption)
    return Overview(name, sentence, rank, view, None, results, control, data)


def motor_overview(study: Study, table: pd.DataFrame, finding: Finding) -> Overview:
    """The contacts that are a site of any movement."""
    rows = [
        part.drop_duplicates("channel").assign(kind=lambda one, part=part: one.channel.map(_of_any_movement(part)))
        for _, part in table.groupby("subject", sort=False)
    ]
    view, control, data = _view(study, pd.concat(rows), MOTOR_STYLES, "A contact counts once, for any movement.")
    sites = table[table.site].groupby("subject").channel.nunique()
    said = {label: f"{count(sites.get(label, 0), 'contact')} with a motor site." for label in table.subject.unique()}
    listing = subject_table(study, "motor", said)
    return Overview("Motor maps", finding.headline, 15, view, listing, finding.headline, control, data, key="motor")


def _of_any_movement(table: pd.DataFrame) -> pd.Series:
    return motor_kinds(table.assign(movement="any"))["any"]


def _spike_overview(study: Study) -> Overview:
    rows = study.table("issp")
    shown = rows.subject.map({label: one["spike_shown"] for label, one in rows.attrs["sidecars"].items()})
    styles = {"shows the spike": STYLES["artifact"], "not shown": STYLES["none"]}
    rows = rows[["subject", "person", "channel"]].assign(kind=np.where(shown & (rows.q <= 0.01), *styles))
    rows.attrs = {}
    sentence = (
        f"The saccadic spike shows in {rows.person[shown].nunique()} of {count(rows.person.nunique(), 'subject')}."
    )
    view, control, data = _view(study, rows, styles, "A channel shows the spike at q ≤ 0.01, before cleaning.")
    reached = (rows.kind == "shows the spike").groupby(rows.subject).agg(["sum", "size"])
    said = {str(label): f"The spike shows on {n} of {count(of, 'channel')}." for label, n, of in reached.itertuples()}
    return Overview(
        "The spike", sentence, 30, view, subject_table(study, "spike", said), sentence, control, data, key="spike"
    )


def _checks(summary: dict[str, Any], question: str = "") -> list[Check]:
    """A subject's checks under a ``question``, but for those of other questions. An earlier version made none."""
    each = [one for one in summary.get("checks", []) if not question or question in one.get("questions", [question])]
    each = [one | one.get("questions", {}).get(question, {}) for one in each]
    return [Check(one["name"], one["state"], one["value"], "") for one in each]


def checks(study: Study, subjects: Iterable[str], key: str = "", question: str = "") -> list[Check]:
    """For the tab with that ``key``: amber if so for any of the ``subjects``; good if for all who could have it."""
    pooled, each = [], {label: _checks(study.summaries[label], question) for label in subjects}
    for name in CHECKS:
        labels: dict[str, list[str]] = {state: [] for state in STATES}
        for label, made in each.items():
            own = next((one for one in made if one.name == name), Check(name, "impossible", "not recorded", ""))
            labels[own.state].append(f"{label} ({own.value})")
        text = " ".join(
            f"{STATES[state][1].capitalize()}: {listed(some, 12)}." for state, some in labels.items() if some
        )
        if labels["amber"]:
            pooled.append(Check(name, "amber", f"{len(labels['amber'])} of {len(each)} in doubt", text))
        elif labels["good"]:
            pooled.append(Check(name, "good", f"{len(labels['good'])} of {len(each)} checked", text))
        else:
            pooled.append(Check(name, "impossible", "none checked", text))
    return [replace(one, question=key) for one in pooled]


def link(label: str, question: str = "", channel: str = "", page: str = "report.html") -> str:
    """The relative address of a subject's report, open at a question and a channel."""
    state = "".join(
        f"&{key}={quote(value, safe='')}" for key, value in (("question", question), ("channel", channel)) if value
    )
    return f"sub-{quote(label)}/{page}" + f"#findings{state}" * bool(state)


def subject_table(study: Study, question: str = "", said: Mapping[str, str] | None = None) -> Table:
    """Every subject: first those of whom something is ``said`` under a ``question``; by default, their answers."""
    rows = []
    for label, summary in study.summaries.items():
        folder, asked = study.folder / f"sub-{label}", label in (said or {})
        page = next((name for name in ("report-incomplete.html", "report.html") if (folder / name).exists()), None)
        row: dict[str, Any] = {"subject": label, "link": link(label, question * asked, page=page) if page else ""}
        if summary["status"] != "done":
            row |= {"answer": f"{summary['status'].capitalize()}. {summary['error']}", "checks": [], "kind": ""}
        else:
            own = summary.get("answer") or next(iter(summary.get("findings", [])), "").partition(". ")[0]
            row |= {"answer": own if said is None else said.get(label, "Not in this analysis.")}
            row = summary["metrics"] | row | {"checks": _checks(summary, question * asked)}
            row["kind"] = KINDS.get(summary["metrics"].get("modality"), "")
        rows.append(row | {"apart": said is not None and not asked and summary["status"] == "done"})
    columns = {"subject": "Subject", "kind": "Kind", "answer": "Answer", "checks": "Checks"}
    columns |= {"n_channels": "Channels", "n_saccades": "Saccades", "spike_left_high": "Spike left, at most (%)"}
    table = pd.DataFrame(rows).sort_values("apart", kind="stable").reindex(columns=[*columns, "link"])
    table["spike_left_high"] = np.ceil(100 * table.spike_left_high.astype(float))
    caption = (
        "Click a subject to open its report. The checks are in the order above. Spike left is a 95% upper bound for "
        "the worst channel, from saccades that the cleaning was not fitted to."
    )
    table = table.astype(dict.fromkeys(list(columns)[-3:], "Int64"))
    return Table("Every subject", table, columns, caption, {"subject": "link"})


def cautions(study: Study, labels: Iterable[str], question: str, key: str) -> list[Finding]:
    """These subjects' cautions that concern a ``question``, to stand under the tab with that ``key``.

    Those that differ only in their numbers become one.
    """
    alike: dict[str, dict[str, dict[str, str]]] = {}
    for label in labels:
        for one in study.summaries[label].get("cautions", []):
            if one["question"] in ("", question):
                alike.setdefault(re.sub(r"[−\d][\d.,]*", "", one["headline"]), {})[label] = one
    found = []
    for each in alike.values():
        (first, one), *others = each.items()
        text = f"In {first}: {one['text']}" if others and one["text"] else one["text"]
        text += "".join(
            f" In {label}: {own['headline']}" for label, own in others if own["headline"] != one["headline"]
        )
        who = listed(each, 4) if all(own["headline"] == one["headline"] for own in each.values()) else ""
        who = who or f"{first}, and likewise {listed([label for label, _ in others], 3)}"
        found.append(
            Finding(f"Subject{'s' * bool(others)} {who}: {one['headline']}", text, "caution", 60, question=key)
        )
    return found


def subjects(study: Study) -> list[Finding | Table]:
    """How many subjects there are, their checks and cautions, and the spike in all of them."""
    if not study.summaries:
        raise Unavailable("The output folder holds no subject yet.")
    done, n = study.subjects(), len(study.summaries)
    headline = f"{len(done)} of {count(n, 'subject')} {'was' if n == 1 else 'were'} analysed."
    people = study.recordings().person.nunique()
    text = f"They are recordings of {people_count(people)}, who count once each." * (people < len(done))
    first = Finding(headline, text, rank=1, checks=checks(study, done))
    blocks: list[Finding | Table] = [first]
    try:
        first.overview = _spike_overview(study)
        blocks += cautions(study, done, "spike", "spike")
    except Unavailable:  # then there may be no tab to hold the table
        blocks += [replace(subject_table(study), rank=3), *cautions(study, done, "", "")] * study.contacts().empty
    for status, words in (("failed", "failed"), ("unfinished", "must be run again")):
        if some := [label for label, summary in study.summaries.items() if summary["status"] == status]:
            text = f"{status.capitalize()} subjects are left out of every pooled analysis."
            blocks.append(Finding(f"{count(len(some), 'subject')} {words}: {listed(some)}.", text, "caution", 2))
    return blocks


def left_out(table: pd.DataFrame) -> list[Note]:
    """A note on what `Study.alike` left out of a table, if anything."""
    return [Note(table.attrs["left_out"])] * bool(table.attrs["left_out"])
