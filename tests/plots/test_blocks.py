"""Tables and numbers as a reader sees them."""

import re
from html import unescape

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from eyespike.plots.blocks import Table
from eyespike.support.words import column_format


def shown(**column):
    return [unescape(text) for text in re.findall(r"<td[^>]*>(.*?)</td>", Table("", pd.DataFrame(column)).html())]


def test_a_column_has_one_number_of_decimals_and_no_negative_zero():
    assert shown(db=[1.5, -0.001, 12.345, np.nan, -0.2]) == ["1.50", "0.00", "12.35", "n/a", "−0.20"]
    assert shown(n=[3, np.nan, 1200]) == ["3", "n/a", "1,200"]
    assert shown(y=[13.6, 8.9, -6.0]) == ["13.6", "8.9", "−6.0"]
    assert shown(mixed_units=[250.5, 300.5, 0.04]) == ["250", "300", "0.04"]


def test_a_p_value_shows_its_side_of_the_threshold():
    assert shown(spike_p=[0.046, 0.054, 0.5, 0.002, 1e-9, None]) == [
        "0.046",
        "0.054",
        "0.50",
        "0.0020",
        "<0.0001",
        "n/a",
    ]


def test_a_table_that_scrolls_says_so():
    assert ">13 rows<" in Table("", pd.DataFrame({"n": range(13)})).html()
    assert "long" not in Table("", pd.DataFrame({"n": range(12)})).html()


@given(st.lists(st.floats(-1e6, 1e6).filter(lambda value: abs(value) >= 1e-4), min_size=1, max_size=8))
def test_a_shown_number_is_the_value_rounded(values):
    show = column_format(values)
    for value in values:
        text = show(value).replace("−", "-").replace(",", "")
        assert abs(float(text) - value) <= 0.5001 * 10.0 ** -len(text.partition(".")[2])
