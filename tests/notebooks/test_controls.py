"""12_controls, against a simulated subject's truth."""

import numpy as np
import pytest

from eyespike import simulate_subject
from eyespike.io.tables import read_result_table
from eyespike.simulate import background, potentials
from page import run

pytestmark = pytest.mark.slow
FAR = 7


def potential(page):
    table = read_result_table(page.names["subject"].table_path("controls"))
    return table[table.claim == "potential"].set_index(["channel", "data"])


def test_a_true_potential_holds_and_the_blinks_does_not(tmp_path):
    """Busy trials have more blinks, and on one contact a potential that peaks at 80 µV at 0.38 s."""
    design = {"task": "fixation", "n_trials": 80, "trial_spacing": 1.8, "conditions": True, "responses": False}
    design |= {"n_contacts": 8, "sfreq": 500, "spike": 120, "lid": 1, "calm_blinks": 0.25, "discharge_rate": 0}
    truth, lags = simulate_subject(tmp_path, 1, **design), np.arange(0, 0.8, 1 / 500)
    blinks, wave = potentials.blink_waves(truth, 400, np.random.default_rng(0)), 80 * background.bump(lags, 0.38, 0.1)
    potentials.add(truth, blinks)
    potentials.add(truth, background.at_events(truth.trials[truth.busy], lags, wave, *potentials.grid(truth)), FAR)
    far, near = truth.contacts.name.iloc[[FAR, np.abs(blinks).max(axis=1).argmax()]]

    page = run("12_controls", truth.params_file, tmp_path)
    table, size = potential(page), wave[(lags >= 0.25) & (lags <= 0.5)].mean()
    assert table.low[far, "cleaned"] < size < table.high[far, "cleaned"]
    assert (table.outcome[far, "cleaned"], table.outcome[near, "cleaned"]) == ("holds", "eyes")
    assert page.findings[0]["details"]["It holds without the eyes"] == f"1 channel: {far}"

    early = run("12_controls", truth.params_file, tmp_path, {"span = claim.latency": "span = (0, 0.1)"})
    assert set(potential(early).outcome) == {"none"}
    assert "potential cannot be told from chance on any channel" in early.said
