"""11_contrasts, against a simulated subject's truth."""

import json

import numpy as np
import pandas as pd
import pytest

from eyespike import simulate_subject
from eyespike.io.tables import read_result_table
from helpers import params_like
from page import run

pytestmark = pytest.mark.slow
TRUE, N, MISSING = 9, 80, 7


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Busy trials have more saccades, and 5 dB more gamma on one contact. `luck` is noise, and has gaps."""
    folder = tmp_path_factory.mktemp("contrasts")
    design = {"n_contacts": 14, "sfreq": 512, "n_trials": N, "responses": False, "conditions": True}
    truth = simulate_subject(folder, 1, spike=110, calm_saccades=0.15, busy_gamma={TRUE: 5}, **design)
    luck = np.where(np.arange(N) < MISSING, np.nan, np.random.default_rng(0).random(N))
    pd.DataFrame({"code": 7 + 2 * truth.busy, "luck": luck}).to_csv(folder / "log.csv", index=False)
    return params_like(truth, folder / "logged.yaml", "trials: {log: log.csv}"), folder / "out"


def exported(page):
    file = page.names["subject"].table_path("contrasts")
    return read_result_table(file), json.loads(file.with_suffix(".json").read_bytes())["compares"]["busy_calm"]


def test_the_true_difference_is_the_brains_and_the_poles_is_the_spike(planted):
    page = run("11_contrasts", *planted)
    table = exported(page)[0]
    assert list(table.index[table.verdict.isin(["cortical", "mixed"])]) == [TRUE]
    assert table.brain_low[TRUE] < 5 < table.brain_high[TRUE]
    assert (table.verdict[0], table.source[0], table.eyes[TRUE]) == ("artifact", "spike", "direct")
    assert "difference between busy and calm is the brain's on 1 channel" in page.said
    assert "The eyes differed between busy and calm" in page.said
    plain = table.set_index("channel").gamma_db_before[page.names["strongest"]]
    assert page.names["coefficients"]["busy_calm"]["term"] == pytest.approx(plain, abs=0.2)


def test_a_covariate_with_gaps_leaves_the_difference_in_fewer_trials(planted):
    page = run("11_contrasts", *planted, {"formula=one.formula": 'formula="term + luck"'})
    (table, compares), sides = exported(page), page.names["effects"]["busy_calm"].sides
    assert (compares, list(sides.trials.index)) == ("busy against calm in the model term + luck", [*range(MISSING, N)])
    assert list(sides.masks[0]) == list(sides.trials.condition == "busy")
    assert table.brain_low[TRUE] < 5 < table.brain_high[TRUE]
    assert "difference between busy and calm is the brain's on 1 channel" in page.said


def test_another_term_has_its_own_conclusion(planted):
    swap = {"formula=one.formula": 'formula="term + luck"', "term=one.term": 'term="luck"'}
    page = run("11_contrasts", *planted, swap)
    table, compares = exported(page)
    assert (set(table.verdict), compares) == ({"none"}, "the term luck of term + luck")
    assert "No change in gamma with luck could be shown" in page.said
    assert "busy and calm" not in page.said
