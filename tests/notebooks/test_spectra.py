"""04_spectra, against a simulated subject's truth."""

import json
import re

import nbformat
import numpy as np
import pandas as pd
import pytest

from advice import advised
from eyespike import Unavailable, simulate_subject
from eyespike.io.tables import read_result_table
from eyespike.plots.blocks import VERDICTS
from eyespike.run.catalog import Notebook
from helpers import params_like
from page import run

pytestmark = pytest.mark.slow
FILE, TRUE = Notebook("04_spectra", "").path, 9


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    """One contact has 3 dB of gamma at 0.1 to 0.5 s. The first is nearest to the eye."""
    design = {"n_contacts": 14, "sfreq": 512, "n_trials": 48, "spike": 110, "responses": False, "gamma": {TRUE: 3}}
    return simulate_subject(tmp_path_factory.mktemp("spectra"), 1, **design)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("out")


@pytest.fixture(scope="module")
def page(truth, out):
    return run("04_spectra", truth.params_file, out, carry_on=True)


def caption(page, title):
    return next(block["caption"] for block in page.blocks if re.search(title, block.get("title") or ""))


def exported(page):
    file = page.names["subject"].table_path("verdict")
    return read_result_table(file), json.loads(file.with_suffix(".json").read_bytes())


def test_the_response_is_the_brains_and_the_poles_is_the_spike(page):
    table = exported(page)[0]
    assert list(table.index[table.verdict.isin(["cortical", "mixed"])]) == [TRUE]
    assert table.brain_low[TRUE] < 3 < table.brain_high[TRUE]
    assert (table.start[TRUE], table.stop[TRUE]) == pytest.approx((0.1, 0.5), abs=0.11)
    assert (table.verdict[0], table.source[0]) == ("artifact", "spike")
    assert "is the brain's on 1 channel, but comes from the saccadic spike" in page.said
    plain = table.set_index("channel").gamma_db_before[page.names["channel"]]
    assert page.names["gain"].mean() == pytest.approx(plain, abs=0.15)


def test_it_says_what_it_did(page):
    assert "uses the method spike_model" in page.said
    course = caption(page, "Hz power around trial onset")
    assert "contrasts test the shaded window, 0–500 ms, and the verdict searches 0–1000 ms" in course
    assert page.names["answer"].asked.search == (0, 1)
    assert "on 1 of 14 channels both before and after cleaning" in caption(page, "Significant before")
    prose = "".join(cell.source for cell in nbformat.read(FILE, 4).cells)
    assert [name for name in VERDICTS if f"| `{name}` |" not in prose] == []


def test_the_advice_keeps_the_brains_channels(page, truth):
    (line,) = advised(FILE)
    names = page.names | {"epochs": page.names["epochs"].copy()}
    assert eval(line, names).ch_names == [truth.contacts.name[TRUE]]
    with pytest.raises(Unavailable, match="none to pick"):  # which a notebook shows as a note
        eval(line, names | {"brain": names["brain"].iloc[:0]})


def test_another_band_and_window_change_the_conclusion_and_the_table(page, truth, out):
    before = exported(page)[0]
    swap = {"band=band": "band=(75, 105)", "window=window": "window=(0.7, 1)", "search=search": "search=(0.7, 1)"}
    late = run("04_spectra", truth.params_file, out, swap)
    table, about = exported(late)
    assert "is the brain's" not in late.said
    assert (table.verdict[TRUE], about["band"], about["window"]) == ("none", [75, 105], [0.7, 1])
    assert abs(table.gamma_db_before[TRUE]) < 0.8 < 1.5 < before.gamma_db_before[TRUE]
    assert any("sought at 700–1000 ms" in block["text"] for block in late.blocks if block["kind"] == "Methods")


def test_without_trials_the_saccades_are_still_shown(tiny, tmp_path):
    page = run("04_spectra", tiny.params_file, tmp_path, overrides={"trials": None})
    assert "There is no verdict on responses to the trial." in page.said
    assert "At saccades, gamma rises on" in page.said


def test_locked_to_a_response_the_baseline_is_the_stimuluss(truth, tmp_path):
    """The brain answers the stimulus, so a baseline before the response would hold that answer."""
    pd.DataFrame({"rt": np.full(len(truth.trials), 0.55)}).to_csv(tmp_path / "log.csv", index=False)
    file = params_like(truth, tmp_path / "p.yaml", "trials: {log: log.csv, response: {column: rt}}")
    names = run("04_spectra", file, tmp_path, method="bipolar", carry_on=True).names
    plain = names["answer"].table.set_index("channel").fixed_db[names["channel"]]
    assert names["gain"].mean() == pytest.approx(plain, abs=0.15)
    assert set(names["answer"].table.channel) <= set(names["epochs"].ch_names)
