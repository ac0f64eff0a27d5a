"""10_group, on tables whose truth is known."""

import numpy as np
import pandas as pd

from eyespike.io.tables import read_result_table
from made_study import contacts, write_all
from page import run


def test_the_regions_verdicts_and_those_of_a_difference_between_groups(tmp_path):
    """One region has 2 dB of the brain's in group a and 3.5 dB in group b. Another has 2 dB from outside."""
    rng, saved = np.random.default_rng(6), tmp_path / "tables" / "regions.tsv"
    truths = {"fusiform": (np.repeat([2, 3.5], 5), 0), "pole": (0, 2)}
    parts = [contacts(rng, 10, *truth, region=name, centred=True) for name, truth in truths.items()]
    write_all(tmp_path, pd.concat(parts, ignore_index=True))
    page = run("10_group", "", tmp_path)
    table, plain = read_result_table(saved).set_index("region"), page.names["plain"].set_index("region")
    assert table.verdict.to_dict() == {"fusiform": "cortical", "pole": "artifact"}
    assert table.brain_low.fusiform < 2.75 < table.brain_high.fusiform
    assert "is the brain's in fusiform (10 people), but artifact in pole" in page.said
    np.testing.assert_allclose(plain[["low", "high"]], table[["brain_low", "brain_high"]], atol=0.1)

    people = 'pd.DataFrame({"person": [f"{k:02}" for k in range(10)], "group": list("aaaaabbbbb")})'
    page = run("10_group", "", tmp_path, {"**question": f'{people}, "group"'})
    table = read_result_table(saved).set_index("region")
    assert table.verdict.to_dict() == {"fusiform": "cortical", "pole": "none"}
    assert table.brain_low.fusiform < 1.5 < table.brain_high.fusiform < 2.75
    assert "difference of b minus a in the gamma response to the trial is the brain's in fusiform" in page.said
