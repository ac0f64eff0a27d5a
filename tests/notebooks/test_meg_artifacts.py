"""The MEG notebook's conclusions against the simulated fields, and with its main step swapped."""

import mne
import numpy as np
import pytest

from eyespike import Unavailable, eye_fields
from eyespike.io.tables import read_result_table
from eyespike.methods.meg.fields import similarity
from eyespike.simulate.meg import simulate_meg
from page import run

QUICK = {"meg.random_saccades.duration": 20, "meg.ica.n_samples": 10_000}


@pytest.mark.slow
def test_it_concludes_with_the_simulated_fields_and_follows_a_swapped_step(tmp_path):
    truth, tables = simulate_meg(tmp_path, n_sensors=24, n_trials=14), tmp_path / "sub-01" / "tables"
    page = run("08_meg_artifacts", truth.params_file, tmp_path, overrides=QUICK, carry_on=True)
    names, maps = page.names, read_result_table(tables / "meg_maps.tsv").set_index(["band", "direction"]).sort_index()
    assert page.metrics["meg_spike_shape"] == "monophasic"
    assert "FastICA isolates the spike and the rotation" in page.said
    assert similarity(maps.field["above", "all"].to_numpy(), truth.contacts.spike_uv.to_numpy()) > 0.98
    assert similarity(maps.field["below", "right"].to_numpy(), truth.rotation_patterns[:, 0]) > 0.9
    assert min(page.metrics["n_meg_sensors_below"], page.metrics["n_meg_sensors_above"]) >= 4
    # The page's own formulas give the library's numbers.
    modelled = names["rotation"].field.sel(direction="right").values[:, -1]
    assert names["step"].change.to_numpy() == pytest.approx(modelled, abs=0.01 * np.abs(modelled).max())
    slow = names["slow"].field.sel(channel=names["sensor"]).item()
    assert names["after"] - names["before"] == pytest.approx(slow, rel=0.1)

    # A band-pass takes most of the rotation away, and gives the spike a second phase that it does not have.
    swap = {"    raw,": "    raw.copy().pick(raw.ch_names[:-2]).load_data().filter(30, 100),"}
    page = run("08_meg_artifacts", truth.params_file, tmp_path, swap, overrides=QUICK)
    assert page.metrics["meg_spike_shape"] == "uncertain"
    assert "reshapes the spike" in page.said
    assert read_result_table(tables / "meg_spike.tsv").ratio[0] > 0.3
    swapped = read_result_table(tables / "meg_maps.tsv").query("band == 'below' and direction == 'right'")
    assert len(swapped) == 22
    assert swapped.field.abs().max() < 0.1 * maps.field["below", "right"].abs().max()


def test_saccades_on_bad_spans_are_left_out_whatever_the_first_sample():
    samples = np.random.default_rng(0).normal(0, 1e-15, (6, 15_000))
    samples[0, 500::500] += 400e-15
    samples[:, 2400:2600] = 1e-9
    raw = mne.io.RawArray(samples, mne.create_info(6, 500, "mag"), first_samp=777)
    raw.set_annotations(mne.Annotations(4.8, 0.4, "BAD_jump"))
    means = eye_fields(raw, np.arange(1, 30))
    assert means.onset.values == pytest.approx([second for second in range(1, 30) if second != 5])
    assert means.waveform.sel(direction="all", time=0).values == pytest.approx([400, 0, 0, 0, 0, 0], abs=1)
    with pytest.raises(Unavailable, match="9 usable saccades"):
        eye_fields(raw, np.arange(1, 11))
