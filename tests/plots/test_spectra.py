"""Kovach's Figures 10C and 12 to 14, from values that are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from eyespike.plots import spectra


def test_only_rises_count_and_a_channel_that_cleaning_drops_has_not_lost_its_rise():
    before = pd.DataFrame({"db": [2, 2, 0, 2, 2, -2], "q": [0, 0, 1, 0, 0, 0]})
    after = pd.DataFrame({"db": [1, 1, 1, -1, np.nan, -2], "q": [0, 0.02, 0, 0, np.nan, 0]})
    expected = ["before and after", "only before", "only after", "only before", "not kept by cleaning", "neither"]
    assert list(spectra.rises(before, after, 0.01)) == expected


def test_the_thin_contour_is_at_the_chosen_rate_and_the_thick_one_at_kovachs():
    coords = {"channel": ["a"], "stage": ["before"], "frequency": [10, 20], "time": [0, 0.1, 0.2]}
    q = xr.DataArray(np.tile([0.5, 0.02, 0.0005], (1, 1, 2, 1)), coords)
    view = spectra.wavelets(xr.Dataset({"power": q, "q": q}, attrs={"n": 9}), pd.Series(), "trial", 0.05, "a")
    contours = [one for one in view.figures()[0]["data"] if one["type"] == "contour"]
    assert [one["z"][0] for one in sorted(contours, key=lambda one: one["line"]["width"])] == [[0, 1, 1], [0, 0, 1]]


@pytest.mark.parametrize(("per_row", "weights"), [(1, [1, 1, 1, 1, 1]), (3, [0, 1, 3, 1, 0]), (6, [0, 0, 5, 0, 0])])
def test_sorted_trials_are_averaged_over_five(per_row, weights):
    rows = np.arange(1, 9 * per_row + 1).reshape(9, -1).mean(axis=1)
    coords = {"channel": ["a"], "stage": ["before", "after"], "row": rows, "time": [0, 0.1]}
    power = xr.DataArray(np.zeros((1, 2, 9, 2)), coords)
    power[:, :, 4] = 5
    view = spectra.single_trials(xr.Dataset({"power": power, "latency": ("row", rows)}), "a")
    assert np.array(view.figures()[0]["data"][0]["z"])[:, 0] == pytest.approx([0, 0, *weights, 0, 0])
    assert f"over {max(per_row, 5)} trials" in view.caption
