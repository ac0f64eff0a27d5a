"""The group page's answers: one for each analysis in `Study.regions`, with its figures and its words for a paper."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.methods.attribution.regions import ALPHA, REASONS, by_person
from eyespike.methods.attribution.verdict import BRAIN
from eyespike.methods.stats.pooling import MIN_SUBJECTS
from eyespike.plots import forest, marks
from eyespike.plots.blocks import VERDICTS, Block, Check, Finding, Methods, Overview, Table
from eyespike.plots.overview import HEIGHT
from eyespike.plots.study import cautions, checks, own_verdicts, subject_table
from eyespike.plots.view import View
from eyespike.study import Study
from eyespike.study.effects import ANALYSIS
from eyespike.support.words import count, listed, p_value, people_count

_EYES = "The groups' eyes and muscle"


def _db(value: float) -> str:
    return f"{value:z.2f}".replace("-", "−")


def _interval(row: Any, name: str) -> str:
    low, high = getattr(row, f"{name}_low"), getattr(row, f"{name}_high")
    return f"{_db(low)} to {_db(high)}" if np.isfinite(low + high) else "n/a"


def _q(value: float) -> str:
    return f"q < {text[1:]}" if (text := p_value(value)).startswith("<") else f"q = {text}"


def _what(effect: str, term: str) -> str:
    """An effect, or a term between people in it, as the subject of a sentence."""
    if term.startswith("the "):
        return f"{term} of {effect}"
    return f"the difference of {term} in {effect}" if term else effect


def _sentence(table: pd.DataFrame, what: str) -> str:
    def among(*verdicts: str) -> str:
        names = listed(table.region[table.verdict.isin(verdicts)], 2)
        return names + " sensors" * bool(names and table.kind.iloc[0] != "iEEG")

    brain, outside, lead = among(*BRAIN), among("artifact"), what[0].upper() + what[1:]
    n = table.n_people[table.verdict.isin(BRAIN) if brain else table.verdict == "artifact" if outside else slice(None)]
    across = f" ({f'{n.min()} to ' * bool(n.min() < n.max())}{people_count(n.max())})"
    if brain:
        return f"{lead} is the brain's in {brain}{across}" + f", but artifact in {outside}" * bool(outside) + "."
    if outside:
        return f"{lead} comes from outside the brain in {outside}{across}, and is in no region shown to be brain."
    if unsure := among("uncertain"):
        return f"{lead} shows in {unsure}, but its origin is uncertain."
    return f"{lead} could be shown in no region{across}."


def _result(row: Any, groups: pd.Series) -> str:
    """One region's sentence for a paper. ``groups`` are its people's, if groups are compared."""
    unit = "contact" if row.kind == "iEEG" else "sensor"
    place = row.region + " sensors" * (row.kind != "iEEG")
    sizes = ": " + listed(f"{n} {name}" for name, n in groups.value_counts().sort_index().items()) + ";"
    start = f"In {place} ({people_count(row.n_people)}{sizes if len(groups) else ','} {count(row.n_contacts, unit)})"
    if np.isnan(row.p):
        return f"{start}, it was not tested. {row.reason}"
    recorded = (
        f"{_db(row.recorded_db)} dB as recorded (95% interval {_interval(row, 'recorded')}; {_q(row.recorded_q)})"
    )
    if row.verdict in BRAIN:
        text = f"{start}, the brain's part was {_db(row.brain_db)} dB "
        text += f"(95% interval {_interval(row, 'brain')}; {_q(row.q)})"
        text += f", of {_db(row.recorded_db)} dB as recorded" * (row.verdict == "mixed")
        if np.isfinite(row.direct_low):
            text += f", and {_db(row.direct_db)} dB ({_interval(row, 'direct')}) at equal eye movements"
        return text + "."
    origin = {
        "artifact": "most of it from outside the brain",
        "uncertain": "of undetermined origin",
        "none": "no significant effect",
    }
    return (
        f"{start}, it was {recorded}, {origin[row.verdict]}; the brain's part lay within {_interval(row, 'brain')} dB."
    )


def _methods(about: pd.Series, table: pd.DataFrame) -> str:
    reference = "" if about.kind == "MEG" else f" (reference: {about.reference})"
    unit, formula = "contact" if about.kind == "iEEG" else "sensor", table.attrs["formula"]
    text = (
        f"The effect on {about.kind} log power at {about.band}, {about.window}{reference}, was estimated on every "
        f"{unit} of each region, without selection. Evidence from eye events, the spatial field and the spectrum gave "
        f"the least and the most of it that could be the brain's. After averaging over sessions, {unit}s were nested "
        f"in people in a random-intercept model (REML{f'; fixed effects: {formula}' * bool(formula)}), with Bell and "
        "McCaffrey's (2002) robust errors. The brain's 95% interval runs from the lower limit of the least to the "
        "upper limit of the most"
    )
    text += ", widened for any difference in tonic muscle" * bool(formula)
    return text + (
        f". An effect was attributed to the brain where that interval excluded zero at a false discovery rate of "
        f"{ALPHA:g} over {count(table.p.count(), 'region')} (Benjamini and Hochberg, 1995), and otherwise to artifact "
        "where it was significant as recorded and mostly shown to come from outside the brain. Regions with fewer than "
        f"{MIN_SUBJECTS} people{' in a group' * bool(formula)} were not tested."
    )


def _by_region(study: Study, rows: pd.DataFrame, table: pd.DataFrame, name: str, what: str, rank: int) -> Overview:
    about, term, tested = rows.iloc[0], table.term.fillna("").iloc[0], table[table.p.notna()]
    each, pooled = by_person(rows), "Difference" if term and not term.startswith("the ") else "Slope" if term else "All"
    shown = tested if len(tested) else table
    x = f"{term[0].upper()}{term[1:]} (dB)" if term else f"Effect at {about.band} (dB)"
    panels = [
        forest.where(rows, table) or forest.regions(None, shown.head(7), x, HEIGHT),
        forest.people(each, rows, table, table.attrs["people"], pooled),
    ]
    groups = pd.Series(table.attrs["people"] if pooled == "Difference" else {}, dtype=str)
    results = {row.region: _result(row, groups.filter(each.loc[row.region].index)) for row in table.itertuples()}
    readout = marks.by_channel(list(results.values()), list(results)).rename(channel="region")
    caption = "Click a region, or a person. Bars: the brain's part (95%)."
    view = View("", caption, panels, {"region": table.region.iloc[0]}, readout)
    legend = (
        f"{what[0].upper()}{what[1:]} by region ({about.kind}, {about.band}, {about.window}), with the "
        "number of people in brackets. Open circles: as recorded. Filled marks: without what was shown to come from "
        "outside the brain. Bars are 95% intervals; the brain's also allow for all that could be outside."
    )
    figure = View("Figure", legend, [forest.regions(None if term else each, shown, x)])
    lead = f"We tested {what} ({about.band}, {about.window}) in {count(len(tested), 'region')}."
    notable = tested[tested.verdict != "none"]
    text = [lead, *map(results.get, (notable if len(notable) else tested.head(3)).region)]
    text += [f"No effect was shown in {listed(tested.region[tested.verdict == 'none'], 30)}."] * (
        0 < len(notable) < len(tested)
    )
    if tested.empty:
        sentence = f"Too few people share a region to test {what}."
        text = [sentence, own_verdicts(study, rows, name, rows.what.iloc[0], rank).results]
    else:
        sentence = _sentence(tested, what)
    methods = _methods(about, table)
    return Overview(name, sentence, rank, view, None, " ".join(map(str, text)), figure, table, methods)


def _table(table: pd.DataFrame, title: str) -> Table:
    rows = table.assign(
        interval=[_interval(row, "brain") for row in table.itertuples()],
        direct=[_interval(row, "direct") for row in table.itertuples()],
    )
    columns = {"region": "Region", "verdict": "Verdict", "n_people": "People", "n_contacts": "Channels"}
    columns |= {
        "recorded_db": "As recorded (dB)",
        "brain_db": "Without outside (dB)",
        "interval": "Brain, 95% interval",
    }
    columns |= {"q": "q"}
    if table.direct_db.notna().any():
        columns |= {"direct_db": "Direct (dB)", "direct": "Its interval"}
    caption = "Each region's mean over all its channels. The last column counts people with a channel there that is "
    caption += "the brain's by its own verdict. " + "Direct: at equal eye movements. " * ("direct" in columns)
    caption += f"Without a q: {REASONS['few'][0].lower()}{REASONS['few'][1:]}" * bool(table.q.isna().any())
    return Table(title, rows, columns | {"n_own": "Own verdict"}, caption)


def _said(rows: pd.DataFrame, why: dict[str, str]) -> dict[str, str]:
    """Each recording's own verdicts on one question, and why it is not pooled if it is not."""
    said = {}
    for label, own in rows.drop_duplicates(["subject", "channel"]).groupby("subject", sort=False):
        counts = own.verdict.value_counts()
        found = listed(f"{verdict} on {counts[verdict]}" for verdict in VERDICTS[:-1] if verdict in counts)
        text = f"{found} of {count(len(own), 'channel')}." if found else f"no effect on {count(len(own), 'channel')}."
        said[str(label)] = text.capitalize() + (f" Left out. {why[str(label)]}" if label in why else "")
    return said


def _names(analyses: pd.DataFrame) -> list[str]:
    """A tab's label for each analysis: its effect, and whatever tells it from others of the same question."""
    names = []
    for _, one in analyses.iterrows():
        others, words = analyses[analyses.question == one.question], []
        for key in ANALYSIS[2:]:
            if others[key].nunique() > 1:
                words += [f"{one[key]} reference" if key == "reference" else one[key]] * bool(one[key])
                others = others[others[key] == one[key]]
        names.append(
            ", ".join(["Trial" + " response" * (not words) if one.question == "trial" else one.effect, *words])
        )
    return names


def tabs(contacts: pd.DataFrame) -> pd.DataFrame:
    """The analyses in `Study.contacts`, with their tabs' ``key``. Of one question's, that with most people leads."""
    found = contacts.groupby(ANALYSIS, sort=False).person.nunique().reset_index(name="n")
    found = found.assign(order=pd.factorize(found.question)[0]).sort_values(["order", "n"], ascending=[True, False])
    number = found.groupby("question").cumcount() + 1
    return found.assign(key=[name + f":{k}" * (k > 1) for name, k in zip(found.question, number, strict=True)])


def answers(study: Study, table: pd.DataFrame, questions: Collection[str] | None = None) -> list[Block]:
    """A tab, a table and methods text for each analysis in a result of `Study.regions`, or for some ``questions``.

    Where there are no regions, or only one person, the tab counts the subjects' own verdicts.
    """
    contacts, why = study.contacts(table.attrs["sides"]), table.attrs["left_out"]
    contacts = contacts if questions is None else contacts[contacts.question.isin(questions)]
    if contacts.empty:
        raise Unavailable("No subject has this analysis.")
    analyses, blocks = tabs(contacts), list[Block]()
    for (index, about), name in zip(analyses.iterrows(), _names(analyses), strict=True):
        rows, own = (one[(one[ANALYSIS] == about[ANALYSIS]).all(axis=1)] for one in (contacts, table))
        key = about.key
        rank = 2 if rows.compares.iloc[0] else 10
        order = np.lexsort([-own.recorded_db.abs(), own.verdict.map(VERDICTS.index), own.p.isna()])
        own, pooled = own.iloc[order], rows[rows.region.isin(own.region) & ~rows.subject.isin(why)]
        if pooled.person.nunique() > 1:
            overview = _by_region(study, pooled, own, name, _what(rows.what.iloc[0], own.term.fillna("").iloc[0]), rank)
        else:
            overview = own_verdicts(study, rows, name, rows.what.iloc[0], rank)
        overview.key, overview.table = key, subject_table(study, about.question, _said(rows, why))
        made = checks(study, rows.subject.unique(), key, about.question)
        details = {"Recording": about.kind, "Band": about.band, "Window": about.window, "Reference": about.reference}
        blocks.append(Finding(overview.sentence, "", rank=rank + 2, details=details, overview=overview, checks=made))
        blocks += [_table(own, f"By region: {name}")] if len(own) else []
        blocks += [Methods(overview.methods, ("bell", "fdr"))] if overview.methods else []
        blocks += cautions(study, rows.subject.unique(), about.question, key)
        left = pd.Series({label: why[label] for label in rows.subject.unique() if label in why}, dtype=str)
        for reason, labels in left.groupby(left):
            headline = f"Left out of the regions: {listed(labels.index)}."
            blocks.append(Finding(headline, str(reason), "caution", 20, question=key))
        others = analyses[(analyses.question == about.question) & (analyses.kind == about.kind)].drop(index)
        if differing := [column for column in ANALYSIS if (others[column] != about[column]).any()]:
            apart = contacts.merge(others[ANALYSIS]).subject.unique()
            text = f"They differ in {listed(differing)}, and have a tab of their own."
            blocks.append(Finding(f"Not pooled with these: {listed(apart)}.", text, "caution", 20, question=key))
    return blocks


def eyes(table: pd.DataFrame) -> list[Block]:
    """Does the term between people go with their eyes or muscle? ``table`` is from `Study.eyes`."""
    table = table[table.n_people > 0]
    differing = list(dict.fromkeys(re.split(r",| \(", name)[0].lower() for name in table.measure[table.q <= ALPHA]))
    if differing:
        headline = f"The people compared differ in {listed(differing, 3)}, which can fake an effect."
        text = "The verdicts allow for what comes from outside the brain; a plain comparison of power does not."
        check = Check("Groups alike", "amber", "they differ", f"{headline} {text}", _EYES)
    elif table.q.notna().any():
        headline, text = (
            "The people compared were not shown to differ in eyes or muscle.",
            "That is no proof that they do not.",
        )
        check = Check("Groups alike", "good", "none differs", f"{headline} {text}", _EYES)
    else:
        headline, text = "There are too few people to compare their eyes and muscle.", ""
        check = Check("Groups alike", "impossible", "too few", headline, _EYES)
    columns = {"measure": "Measure", "kind": "Kind", "n_people": "People", "effect": "Effect of the term"}
    caption = (
        "Each measure is tested by the regions' own formula. Muscle tone is baseline power at 70–100 Hz over that "
        "at 13–30 Hz. Power from outside is that of the mean channel."
    )
    return [
        Table(_EYES, table, columns | {"low": "95% interval, from", "high": "to", "q": "q"}, caption),
        Finding(headline, text, "caution" if differing else "result", 2, checks=[check]),
    ]
