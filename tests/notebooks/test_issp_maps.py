"""Notebook 02: the spike's size and test on the page."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from eyespike import InputError, Unavailable
from eyespike.io.tables import read_result_table
from eyespike.plots import issp as plots
from eyespike.stages import components, detection, issp
from page import run

NO_ICA = {"cleaning.compare": ["bipolar"]}


@pytest.mark.slow
def test_the_sizes_are_the_true_ones_and_a_swapped_step_changes_the_conclusion(small, subject, tmp_path):
    with patch.object(components, "ranked", side_effect=AssertionError("the settings ask for no ICA")):
        page = run("02_issp_maps", small.params_file, tmp_path, overrides=NO_ICA)
    true, spikes, tables = small.contacts.set_index("name").spike_uv, page.names["spikes"], tmp_path / "sub-01/tables"
    assert page.metrics["spike_channel"] == true.idxmax()
    assert page.metrics["spike_size"] == pytest.approx(true.max(), rel=0.15)
    assert page.names["size"].mean() == pytest.approx(page.metrics["spike_size"], rel=0.15)
    assert page.metrics["n_spike_channels"] >= np.sum(true > 5)
    pd.testing.assert_frame_equal(spikes.table, issp.measure(subject).table)
    assert not spikes.own_test
    assert set(read_result_table(tables / "spike_remedies.tsv").removed) == {"none"}

    swap = {"events = usable": "events = usable.query('amplitude < 4')", "ttest_1samp(sizes, 0,": "wilcoxon(sizes,"}
    few = run("02_issp_maps", small.params_file, tmp_path, swap, overrides=NO_ICA)
    assert few.metrics["spike_size"] < 0.8 * page.metrics["spike_size"]  # small saccades have smaller spikes
    assert few.metrics["n_spike_channels"] < page.metrics["n_spike_channels"]
    assert read_result_table(tables / "issp.tsv").amplitude_uv.abs().max() == pytest.approx(few.metrics["spike_size"])
    assert read_result_table(tables / "spike_by_saccade.tsv")["size"].max() < 4
    (methods,) = [block["text"] for block in few.blocks if block["kind"] == "Methods"]
    assert "that the user chose" in methods
    assert "t-tests" not in methods


@pytest.mark.slow
def test_the_page_s_test_against_surrogates_is_the_library_s(small, tmp_path):
    page = run("02_issp_maps", small.params_file, tmp_path, overrides=NO_ICA | {"saccades.source": "brain"})
    assert page.names["spikes"].selected
    assert not page.names["spikes"].own_test


def test_sizes_are_read_at_the_given_times(subject):
    events, usual = detection.analysed(subject, issp.WINDOW), issp.measure(subject)
    np.testing.assert_allclose(issp.average(subject, events, usual.peaks[::-1]).amplitude, -usual.curves.amplitude)
    with pytest.raises(InputError, match="Give seconds"):
        issp.average(subject, events, (-3, 4))
    with pytest.raises(Unavailable, match="too few"):
        issp.average(subject, events[:5])


def test_each_channel_is_drawn_in_each_bin_of_size(subject):
    binned = issp.by_size(subject)
    figure = plots.size_dependence(issp.size_curves(subject), binned, 0.01).figures()[1]
    picked, cloud = figure["data"]
    np.testing.assert_allclose(cloud["y"], binned.amplitude.values.ravel(), rtol=1e-5)
    counts = [int(one["text"]) for one in figure["layout"]["annotations"] if one["text"].isdigit()]
    assert counts == list((binned.q <= 0.01).sum("channel"))
    assert picked["y"][-1] == max(cloud["y"][-binned.sizes["channel"] :]) > 1.5 * picked["y"][0]
