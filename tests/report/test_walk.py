"""A reader who wanders through a report never meets a figure under the wrong label.

After each step the address must be what the steps so far mean, and each figure blank or else drawn for that address:
by its embedded data, which are read here without the page's scripts, and by the tables.
"""

import base64
import json
import random
import re
import zlib
from functools import cache
from urllib.parse import parse_qsl

import numpy as np
import pytest

from eyespike.io.tables import read_result_table
from eyespike.support.words import tenths

EITHER = "channel_or_group"
SETTLED = """() => [...document.querySelectorAll('figure.view')].every(figure => {
    if (figure.dataset.state === 'drawn' || !figure.checkVisibility()) return true;
    const { top, bottom } = figure.getBoundingClientRect();
    return bottom < 0 || top > innerHeight })"""
SEEN = """() => {
    const all = (selector, root = document) => [...root.querySelectorAll(selector)].filter(e => e.checkVisibility());
    const sum = values => [values].flat(3).filter(Number.isFinite).reduce((a, b) => a + b, 0);
    const panel = (p, whole) => p.data && {
        title: p.querySelector('.gtitle')?.dataset.unformatted ?? '',
        sums: p.data.map(trace => [trace.x, trace.y, trace.z, trace.marker?.color].map(sum)),
        traces: whole && p.data.map(({ name, x, y, customdata, marker }) => ({ name, x, y, customdata, marker })) };
    const role = f => ['.overview', '.control', '.evidence'].find(one => f.closest(one)) ?? '';
    return {
        hash: location.hash,
        questions: all('[data-question]').map(part => part.dataset.question),
        open: [...document.querySelectorAll('details[id][open]')].map(fold => fold.id),
        checks: all('.check').map(tile => [tile.dataset.check, tile.ariaExpanded === 'true', tile.innerText]),
        evidence: all('.evidence').length,
        picker: document.querySelector('nav select')?.value,
        results: all('[data-reads]').map(span => span.textContent).join(''),
        figures: all('figure.view').map(f => ({
            spec: f.dataset.spec, role: role(f), title: f.querySelector('h3')?.textContent ?? '',
            lacking: f.querySelector('.lacking').textContent, readout: f.querySelector('.readout')?.textContent,
            controls: [...f.querySelectorAll('select')].map(s => ({ name: s.name, value: s.value,
                first: s.querySelector('[selected]').value, options: [...s.options].map(o => o.value) })),
            panels: [...f.querySelectorAll('.panel')].filter(p => p.checkVisibility({ opacityProperty: true }))
                .map(p => panel(p, Boolean(role(f)))) })) } }"""


class Embedded:
    """A page's figures as plots/view.py packed them."""

    def __init__(self, path):
        found = re.findall(r'<script type="application/json" id="(.*?)">(.*?)</script>', path.read_text("utf-8"))
        self.read = cache(lambda name, texts=dict(found): json.loads(texts[name]))

    def value(self, node, index):
        if not isinstance(node, dict) or "$by" not in node:
            return node
        at = tuple(index[name] for name in node["$by"])
        if "list" in node:
            return np.array(node["list"], object)[at]
        data = base64.b64decode(node["data"] if isinstance(node["data"], str) else self.read(node["data"]["$shared"]))
        kind = "<f4" if node["bits"] == 32 else f"<u{node['bits'] // 8}"
        stored = np.frombuffer(data if node.get("inflated") else zlib.decompress(data), kind).reshape(node["shape"])[at]
        missing = ~np.isfinite(stored) if kind == "<f4" else stored == 2 ** node["bits"] - 1
        return np.where(missing, 0, stored if kind == "<f4" else node["low"] + stored * node["step"])

    def total(self, node, index):
        values = [self.value(one, index) for one in node] if isinstance(node, list) else self.value(node, index)
        if isinstance(values, np.ndarray) and values.dtype != object:
            return values.sum(dtype=float)
        return sum(one for one in np.array(values, object).flat if isinstance(one, int | float))

    def agrees(self, figure, index):
        for drawn, panel in zip(figure["panels"], self.read(figure["spec"])["panels"], strict=False):
            parts = [[one.get(key) for key in "xyz"] + [one.get("marker", {}).get("color")] for one in panel["data"]]
            sums = [[self.total(part, index) for part in trace] for trace in parts]
            np.testing.assert_allclose(drawn["sums"], sums, rtol=1e-4, atol=1e-3, err_msg=figure["title"])
            assert drawn["title"] == self.value(panel["layout"].get("title", {}).get("text", ""), index)


def indexed(table):
    return table.set_index("channel") if "channel" in table else table


def ringed(panel):
    """The channels under the rings of a map, with their colours and the names of their traces."""
    *traces, ring = panel["traces"]
    return {
        name: (trace["name"], color[i] if isinstance(color := trace["marker"]["color"], list) else trace["y"][i])
        for trace in traces
        for i, name in enumerate(trace["customdata"] or [])
        for x, y in zip(ring["x"], ring["y"], strict=True)
        if None not in (x, trace["x"][i]) and np.hypot(trace["x"][i] - x, trace["y"][i] - y) < 0.01
    }


def curve(panel, name):
    return next(
        (np.array(one["x"], float), np.array(one["y"], float)) for one in panel["traces"] if one["name"] == name
    )


def verdicts_agree(figure, chosen, rows, results):
    if figure["role"] == ".control" and chosen[EITHER] not in rows.index:
        own = rows[rows.region == chosen[EITHER].rpartition(" (")[0]]
        assert set(own.index) <= set(ringed(figure["panels"][-1]))
        assert f"on {(own.verdict != 'none').sum() or 'none'} of {len(own)} channels" in results
        return
    row = rows.loc[channel := chosen.get("channel") or chosen[EITHER]]
    if figure["role"] == ".evidence":
        assert np.isnan(row.detectable_db) or ringed(figure["panels"][0])[channel][1] == pytest.approx(
            row.detectable_db
        )
        return
    if figure["role"] == ".overview":
        where, course = figure["panels"]
        assert figure["readout"] == f"{channel}: {row.reason}"
        assert ringed(where)[channel][0] == f"{row.verdict} ({(rows.verdict == row.verdict).sum()})"
    else:
        course = next(one for one in figure["panels"] if one["title"].endswith("the effect"))
        assert results.startswith(f"At {channel}, ")
        assert row.verdict == "uncertain" or f"{tenths(row.brain_low)} to {tenths(row.brain_high)}" in results
        assert ringed(figure["panels"][-1])[channel] == (row.verdict, pytest.approx(row.response_db, abs=1e-3))
    assert f"{channel}: " in course["title"]
    times, recorded = curve(course, "as recorded")
    start, stop = (0, 0.5) if row.verdict == "none" else (row.start, row.stop)
    assert recorded[(times > start) & (times < stop)].mean() == pytest.approx(row.response_db, abs=0.01)


def spike_agrees(figure, chosen, rows):
    row, wave = rows.loc[chosen["channel"]], figure["panels"][figure["role"] == ".overview"]
    assert row.name in wave["title"]
    assert np.ptp(wave["traces"][-1]["y"]) >= 0.96 * abs(row.amplitude_uv)
    assert row.name in ringed(figure["panels"][figure["role"] != ".overview"]) or np.isnan(row.x)
    if abs(row.amplitude_uv) > 20 * row.sem_uv:  # else noise has the extremes
        assert np.ptp(wave["traces"][-1]["y"]) == pytest.approx(abs(row.amplitude_uv), rel=0.1)


def motor_agrees(figure, chosen, rows, results):
    own, spectrum = rows[rows.movement == chosen["movement"]].loc[chosen["channel"]], figure["panels"][1]
    assert f"{chosen['channel']}, {chosen['movement']}" in spectrum["title"]
    hertz, change = (np.array(spectrum["traces"][0][axis]) for axis in "xy")
    for band, (low, high) in {"low": (8, 32), "high": (76, 100)}.items():
        size = own.change_db[own.band == band].item()
        assert change[(hertz >= low) & (hertz <= high)].mean() == pytest.approx(size, abs=0.5)
        assert f"by {tenths(size)} dB at {low}–{high} Hz" in (figure["readout"] or results)


def region_agrees(figure, region, rows):
    forest = figure["panels"][-1]
    drawn = np.array([x for trace in forest["traces"] for x in trace["x"]], float)
    fits = [np.isclose(drawn, row.recorded_db, atol=2e-3).any() for row in rows[rows.region == region].itertuples()]
    assert region in figure["readout"]
    assert forest["title"].startswith(region)
    assert any(fits) or rows[rows.region == region].recorded_db.isna().any()


class Walk:
    """The steps, each with what it must do to the state. ``states`` is what Back goes through."""

    def __init__(self, page, path, seed):
        self.page, self.random, self.embedded, self.states = page, random.Random(seed), Embedded(path), [{}]
        self.table = cache(lambda name: indexed(read_result_table(path.parent / "tables" / f"{name}.tsv")))
        self.of_subject, self.n_checked = path.name == "report.html", 0
        self.first = page.locator(".answer").first.get_attribute("data-question")

    def any(self, selector):
        found = self.page.locator(selector)  # Playwright's own :visible would lay out every folded section
        shown = found.evaluate_all("all => all.flatMap((one, i) => one.checkVisibility() ? [i] : [])")
        return found.nth(self.random.choice(shown)) if shown else None

    def select(self, select):
        name, label = select.get_attribute("name"), self.random.choice(select.locator("option").all_text_contents())
        select.scroll_into_view_if_needed()
        select.select_option(label=label)
        if name == "channel" or (name == EITHER and not label.endswith("channels)")):
            return {"channel": "" if label == "automatic" else label, EITHER: ""}
        return {name: label}

    def channel(self):
        return (select := self.any("select[name=channel]")) and self.select(select)

    def option(self):
        return (select := self.any("figure select:not([name=channel])")) and self.select(select)

    def row(self):
        if not (button := self.any("#listing button.pick")):
            return None
        cells = button.locator("xpath=ancestor::tr/td").all_inner_texts()
        button.click()
        return {"channel": cells[0], EITHER: ""} | ({"movement": cells[1]} if self.question == "motor" else {})

    def tab(self):
        (tab := self.any("[data-asks]")).click()
        return {"question": tab.get_attribute("data-asks")}

    def check(self):
        (tile := self.any(".check")).click()
        return {"check": "" if (name := tile.get_attribute("data-check")) == self.states[-1].get("check") else name}

    def section(self):
        (fold := self.any(".fold")).locator("> summary").click()
        return {"open": self.states[-1].get("open", set()) ^ {fold.get_attribute("id")}}

    def look(self):
        self.any("figure.view:not([data-scene])").scroll_into_view_if_needed()

    def paper(self):
        self.page.locator("nav [data-to=methods]").click()
        return {}

    def back(self):
        if len(self.states) > 1:
            self.page.go_back()
            self.states.pop()

    def reload(self):
        self.page.reload()

    @property
    def question(self):
        return self.states[-1].get("question", self.first)

    def take(self, step):
        before, changes = self.page.evaluate("location.hash"), getattr(self, step)()
        self.page.wait_for_function(SETTLED, polling=50)
        seen = self.page.evaluate(SEEN)
        if changes is not None and seen["hash"] != before:
            self.states.append({key: value for key, value in (self.states[-1] | changes).items() if value})
        state, address = self.states[-1], dict(parse_qsl(seen["hash"].partition("&")[2]))
        assert state.items() >= {key: value for key, value in (changes or {}).items() if value}.items()
        assert address | ({"open": set(address["open"].split(","))} if "open" in address else {}) == state
        assert set(seen["questions"]) == {self.question}
        assert set(seen["open"]) == state.get("open", set())
        assert seen["picker"] in (None, state.get("channel", ""))
        assert all(expanded == (name == state.get("check")) for name, expanded, _ in seen["checks"])
        assert seen["evidence"] == sum(expanded for _, expanded, _ in seen["checks"])
        for figure in seen["figures"]:
            self.agrees(figure, state, seen["results"])

    def agrees(self, figure, state, results):
        chosen, index = {}, {}
        for control in figure["controls"]:
            name, options = control["name"], control["options"]
            asked = list(filter(None, [state.get(name), name == EITHER and state.get("channel")]))
            chosen[name] = next((one for one in asked if one in options), control["first"])
            assert control["value"] == chosen[name], figure["title"]
            assert not asked or chosen[name] in asked or asked[0] in figure["lacking"], figure["title"]
            index[name] = options.index(chosen[name])
        if not any(figure["panels"]):
            return
        self.n_checked += 1
        self.embedded.agrees(figure, index)
        if not self.of_subject and figure["role"] == ".overview" and "region" in chosen:
            rows = self.table("regions")
            region_agrees(figure, chosen["region"], rows[rows.question == self.question.partition(":")[0]])
        if not self.of_subject or not figure["role"]:
            return
        if figure["role"] == ".evidence" and state["check"] != "Added responses":
            return
        if self.question == "spike":
            spike_agrees(figure, chosen, self.table("issp"))
        elif self.question == "motor":
            motor_agrees(figure, chosen, self.table("motor"), results)
        else:
            rows = self.table("verdict" if self.question == "trial" else "contrasts")
            rows = rows[rows.contrast == self.question] if "contrast" in rows else rows
            verdicts_agree(figure, chosen, rows.assign(region=self.table("issp").region), results)


@pytest.mark.parametrize("name", ["sub-01", "sub-scalp1", "sub-meg1", "sub-motor1", "study"])
def test_a_random_walk_never_meets_a_figure_under_the_wrong_label(demo, visit, name):
    path = demo / "index.html" if name == "study" else demo / name / "report.html"
    walk = Walk(visit(path), path, name)
    steps = [*["channel", "option", "row", "tab", "section", "look", "paper", "back"] * 2, "check", "reload"]
    for step in ["section", *walk.random.sample(steps, len(steps))]:
        walk.take(step)
    assert walk.n_checked > len(steps)
