"""The top of a report, without a browser: its sentence, and what stands in for results that are missing."""

import re
from itertools import product

import nbformat
import pandas as pd
import pytest

from eyespike.findings.answers import sentence
from eyespike.plots import marks
from eyespike.plots.blocks import VERDICTS, Check, Finding, Note, Overview
from eyespike.plots.view import View
from eyespike.report.render import Page, Section
from eyespike.support.outputs import BLOCK_MIME, CHECKS, NOT_FOR, NOT_RUN, NOT_RUN_AGAIN


@pytest.mark.parametrize("counts", list(product((0, 3), repeat=4)))
def test_the_answer_has_at_most_two_numbers_and_hides_no_verdict(counts):
    cortical, mixed, artifact, uncertain = counts
    verdicts = pd.Series(VERDICTS).repeat([*counts, 5])
    text = sentence(pd.DataFrame({"verdict": verdicts, "source": "blink"}), "the effect")
    assert len(re.findall(r"\d+", text)) <= 2
    assert (f"is the brain's on {cortical + mixed} " in text) == bool(cortical + mixed)
    assert ("comes from blinks on 3" in text) == bool(artifact)
    assert ("uncertain" in text) == bool(uncertain)


def cell(*blocks):
    packed = [{"kind": type(one).__name__, **(vars(one) if isinstance(one, Note) else one.packed())} for one in blocks]
    outputs = [nbformat.v4.new_output("display_data", {BLOCK_MIME: one}) for one in packed]
    return nbformat.v4.new_code_cell("show()", outputs=outputs)


def notebook(path, title, *blocks, more=()):
    cells = [nbformat.v4.new_markdown_cell(one) if isinstance(one, str) else cell(one) for one in more]
    cells = [nbformat.v4.new_markdown_cell(f"# {title}\nText."), cell(*blocks), *cells]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    return Section(path.stem, "Short", path)


def line(title):
    return View(title, "A line.", [marks.panel([marks.line([0, 1], [0, 1])], "x", "y")])


def test_a_users_notebook_can_lead_and_a_failure_stands_above_it(tmp_path):
    finding = Finding("It rises <b>.", "", checks=[Check("My check", "amber", "odd", "Look.", "Mine")])
    sections = [
        notebook(tmp_path / "mine.ipynb", "My own", line("Mine"), finding),
        Section("a", "Cleaning", None, "Why.", True),
    ]
    page = Page("Subject", "", sections, {})
    top = page.html().partition('<section id="analyses">')[0]
    assert top.index("Cleaning failed") < top.index("<h2>It rises &lt;b&gt;.</h2>") < top.index('<figure class="view"')
    assert (sections[0].short, top.count('<figure class="view"')) == ("My own", 2)  # once more as the check's evidence
    states = {one["name"]: one["state"] for one in page.checks}
    assert states == dict.fromkeys(CHECKS, "impossible") | {"My check": "amber"}


def test_each_question_has_its_own_checks_and_cautions(tmp_path):
    def answer(name, rank, *checks, key=""):
        return Finding(name, "", checks=list(checks), overview=Overview(name, name, rank, line(""), key=key))

    blocks = [
        line("Eyes: ab"),
        line("Eyes: a"),
        Finding("Of all.", "", "caution"),
        Finding("Of spike.", "", "caution", question="spike", evidence="Eyes: a"),
        Finding("Of no tab.", "", "caution", question="gone", evidence="Eyes: ab"),
        answer("trial", 2, Check("Added responses", "good", "1 dB", "", question="trial")),
        answer("spike", 1, Check("Added responses", "amber", "4 dB", "", question="spike")),  # a contrast's name
        answer("The spike", 3, key="spike"),
        answer("spike, beta", 4),
    ]
    page = Page("Subject", "", [notebook(tmp_path / "n.ipynb", "N", *blocks)], {})
    checks = page.html().partition('<section id="checks">')[2].partition("</section>")[0]
    parts = dict(part.split('"', 1) for part in checks.split('<div data-question="')[1:])
    assert {key: re.findall(r"<small>(\d) dB", text) for key, text in parts.items()} == {
        "spike": ["4"],
        "trial": ["1"],
        "spike_": [],
        "spike, beta": [],
    }
    assert re.findall(r'data-to="section-n-(\d)"', parts["spike"]) == ["2", "2", "1"]
    assert re.findall(r"<span>(Of .*?)<", parts["trial"]) == ["Of all.", "Of no tab."]
    assert "Of spike." in parts["spike, beta"]
    assert (page.checks[-1]["value"], page.checks[-1]["questions"]["trial"]["value"]) == ("4 dB", "1 dB")
    assert [one["question"] for one in page.cautions] == ["", "spike", ""]


def test_what_cannot_apply_goes_with_its_text_but_what_is_missing_is_said(tmp_path):
    more = ["## Shafts\nOn shafts.", Note(f"{NOT_RUN}{NOT_FOR}contacts."), "On maps.", line("Map")]
    more += ["On sizes.", Note(f"{NOT_RUN}No tracker."), "On directions.", Note(NOT_RUN_AGAIN)]
    sections = [
        notebook(tmp_path / "n.ipynb", "N", line("First"), more=more),
        Section("a", "Motor", None, "No movements.", applies=False),
        Section("b", "Skipped", None, "It was not part of this run."),
    ]
    html = Page("Subject", "", sections, {}).html().partition("<script")[0]
    assert re.findall(r"On \w+\.|Shafts|Motor|Skipped", html) == ["Shafts", "On maps.", "On sizes.", "Skipped"]
