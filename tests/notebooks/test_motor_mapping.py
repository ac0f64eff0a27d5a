"""The motor notebook's conclusion against the planted sites, and with its main step swapped."""

import mne
import numpy as np
import pandas as pd
import pytest

from eyespike import InputError, Subject, map_movements
from eyespike.io.tables import read_result_table
from eyespike.simulate.motor import simulate_motor
from eyespike.stages import motor
from page import run

KEYS = ["channel", "movement", "band"]


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return simulate_motor(tmp_path_factory.mktemp("motor"), n_trials=10, sfreq=400)


def ran(truth, swap=()):
    page = run("09_motor_mapping", truth.params_file, truth.params_file.parent, swap, carry_on=True)
    return page, read_result_table(truth.params_file.parent / "sub-01" / "tables" / "motor.tsv")


def keys(table):
    return set(map(tuple, table[KEYS].to_numpy()))


@pytest.mark.slow
def test_it_concludes_with_the_planted_sites_and_follows_a_swapped_step(truth):
    page, table = ran(truth)
    assert keys(table[table.site]) == keys(truth.sites)
    for (movement, band), rows in truth.sites.groupby(["movement", "band"]):
        assert page.metrics[f"n_motor_{band}_{movement}"] == len(rows)
    assert table.set_index(KEYS).spike["T1", "tongue", "high"] == "possible"
    by_scipy = page.names["weight"]
    assert table.set_index(KEYS).weight[page.names["contact"], "hand", "low"] == pytest.approx(by_scipy, abs=1e-4)
    released = motor.measure(Subject(truth.params_file, truth.params_file.parent))
    pd.testing.assert_frame_equal(page.names["result"].table, released.table)

    # MNE's multitaper spectra of the temporal strip, where only the spike changes.
    strip = [name for name in truth.contacts.name if name.startswith("T")]
    page, table = ran(truth, {"    epochs,": f"    epochs.compute_psd('multitaper', fmax=150, picks={strip}),"})
    assert set(table.channel) == set(strip)
    assert not table.site.any()
    assert "With hand movement, the low band falls on none and the high band rises on none." in page.said
    assert page.metrics["n_motor_flagged"] > 0
    assert "multitaper" in next(block["text"] for block in page.blocks if block["kind"] == "Methods")


def test_what_cannot_be_mapped_is_refused():
    samples, info = np.random.default_rng(0).normal(size=(12, 2, 300)), mne.create_info(2, 300, "ecog")
    events = np.array([[400 * k, 0, 1 + k % 2] for k in range(12)])
    with pytest.raises(ValueError, match="must name 'rest'"):
        map_movements(mne.EpochsArray(samples, info, events, event_id={"hand": 1, "foot": 2}))
    with pytest.raises(ValueError, match="do not cover the high band"):
        map_movements(mne.EpochsArray(samples, info, events, event_id={"hand": 1, "rest": 2}).compute_psd(fmax=85))
    with pytest.raises(InputError, match="holds no trials"):
        map_movements(mne.io.RawArray(samples[0], info))
