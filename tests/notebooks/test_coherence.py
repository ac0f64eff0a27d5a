"""The coherence notebook against the simulation's truth, and with its main step swapped."""

import pandas as pd
import pytest

from eyespike.io.tables import read_result_table
from eyespike.stages import coherence
from page import run

pytestmark = pytest.mark.slow


def rising(page, montage):
    return float((page.names["changes"][montage].pairs.sign.sel(measure="coherence") > 0).mean())


def pairs(page):
    return read_result_table(page.names["subject"].table_path("coherence_pairs"))


def test_the_spike_fakes_coupling_and_cleaning_ends_that(small, subject):
    page = run("05_coherence", small.params_file, subject.folder.parent, carry_on=True)
    names, written = page.names, pairs(page)
    assert "Saccades can fake coupling" in page.said
    assert page.metrics["coherent_pairs"] == rising(page, "common reference") > 0.2
    assert rising(page, "cleaned") < 0.02
    assert (names["signs"].sel(first=names["channel"]) > 0).sum() >= 4
    # The formula on the page is the library's, but for the tapers' weights.
    own = names["changes"]["common reference"].matrix("change")[(0, *map(names["raw"].ch_names.index, names["pair"]))]
    assert names["onset"] - names["before"] == pytest.approx(float(own), abs=0.1)
    coherence.export(subject)
    pd.testing.assert_frame_equal(pairs(page), written)


def test_moments_between_saccades_show_no_coupling(small, subject):
    swap = {"        saccades,": "        saccades + 0.05 * np.random.default_rng(0).uniform(3, 60, len(saccades)),"}
    page = run("05_coherence", small.params_file, subject.folder.parent, swap | {"chosen.n_tapers": "3"})
    assert page.metrics["coherent_pairs"] < 0.02
    assert "can fake coupling" not in page.said
    assert len(pairs(page).query("sign > 0 and measure == 'coherence'")) < 3
    assert any("3 tapers" in block["text"] for block in page.blocks if block["kind"] == "Methods")
