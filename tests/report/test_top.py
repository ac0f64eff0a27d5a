"""The top of a report, without a browser: its sentence, and what stands in for results that are missing."""

import re
from itertools import product

import nbformat
import pandas as pd
import pytest

from eyespike.findings.answers import sentence
from eyespike.plots import marks
from eyespike.plots.blocks import VERDICTS, Check, Finding
from eyespike.plots.view import View
from eyespike.report.render import Page, Section
from eyespike.support.outputs import BLOCK_MIME, CHECKS


@pytest.mark.parametrize("counts", list(product((0, 3), repeat=4)))
def test_the_answer_has_at_most_two_numbers_and_hides_no_verdict(counts):
    cortical, mixed, artifact, uncertain = counts
    verdicts = pd.Series(VERDICTS).repeat([*counts, 5])
    text = sentence(pd.DataFrame({"verdict": verdicts, "source": "blink"}), "the effect")
    assert len(re.findall(r"\d+", text)) <= 2
    assert (f"is the brain's on {cortical + mixed} " in text) == bool(cortical + mixed)
    assert ("comes from blinks on 3" in text) == bool(artifact)
    assert ("uncertain" in text) == bool(uncertain)


def notebook(path, title, *blocks):
    data = [{BLOCK_MIME: {"kind": type(one).__name__, **one.packed()}} for one in blocks]
    cell = nbformat.v4.new_code_cell("show()", outputs=[nbformat.v4.new_output("display_data", one) for one in data])
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(f"# {title}\nText."), cell]), path)
    return Section(path.stem, "Short", path)


def test_a_users_notebook_can_lead_and_a_failure_stands_above_it(tmp_path):
    view = View("Mine", "A line.", [marks.panel([marks.line([0, 1], [0, 1])], "x", "y")])
    finding = Finding("It rises <b>.", "", checks=[Check("My check", "amber", "odd", "Look.", "Mine")])
    sections = [
        notebook(tmp_path / "mine.ipynb", "My own", view, finding),
        Section("a", "Cleaning", None, "Why.", True),
    ]
    page = Page("Subject", "", sections, {})
    top = page.html().partition('<section id="analyses">')[0]
    assert top.index("Cleaning failed") < top.index("<h2>It rises &lt;b&gt;.</h2>") < top.index('<figure class="view"')
    assert (sections[0].short, top.count('<figure class="view"')) == ("My own", 2)  # once more as the check's evidence
    states = {one["name"]: one["state"] for one in page.checks}
    assert states == dict.fromkeys(CHECKS, "impossible") | {"My check": "amber"}
