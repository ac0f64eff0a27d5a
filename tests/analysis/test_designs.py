"""Formulas, blocks, the direct effect, discharges and induced power, on epochs that are made here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.formula.api import ols

from eyespike import InputError, attribute
from eyespike.analysis.formula import model
from eyespike.methods.attribution import design
from eyespike.methods.stats.significance import mean_test
from made_epochs import BRAIN, DURING, NAMES, PLACES, TIMES, added, background, cortex, epochs_of, having, noise

N = 100
BUSY = np.arange(N) % 2
ONSETS = 5.0 * np.arange(1, N + 1)
FEW = slice(None, None, 2)  # nine contacts are enough


def few(data, **metadata):
    return epochs_of(data, NAMES[FEW], places=PLACES[FEW], metadata=pd.DataFrame(metadata))


def only(row):
    return np.arange(9) == row


def answering(rng, saccades):
    """Background, with a burst 150 ms after each saccade on contacts 0 and 8. Busy trials add more to 8."""
    lags = ONSETS[:, None, None] + TIMES[:, None] - saccades - 0.15
    bursts = np.sqrt(20 * np.exp(-((lags / 0.06) ** 2)).sum(axis=-1))[:, None] * noise(rng, cortex, 2, N)
    data = background(rng, 9, N) + added(rng, only(8), 7, cortex, N) * BUSY[:, None, None]
    data[:, [0, 8]] += bursts
    return few(data, busy=BUSY)


def test_the_response_to_saccades_is_no_direct_effect():
    rng = np.random.default_rng(0)
    saccades = np.concatenate(
        [at + rng.uniform(0, 0.7, rng.poisson(0.4 + 1.6 * one)) for at, one in zip(ONSETS, BUSY, strict=True)]
    )
    epochs = answering(rng, saccades)
    result = attribute(epochs, window=(0.1, 0.5), formula="busy", saccades=saccades, cleaned=epochs)
    assert having(result.table, *BRAIN) == [0, 8]
    through, own = result.direct.loc[0], result.direct.loc[8]
    assert through.direct_low < 0 < through.direct_high < result.table.brain_db[0]
    assert (through.eyes, own.direct_low > 0) == ("explained", True)
    assert "made in the brain, but explained by eye movements" in result.table.reason[0]


def test_eyes_that_are_the_condition_cannot_be_told_from_it():
    saccades = ONSETS[BUSY == 1] + 0.15
    epochs = answering(np.random.default_rng(1), saccades)
    result = attribute(epochs, window=(0.1, 0.5), formula="busy", saccades=saccades, cleaned=epochs)
    told = result.direct.loc[[0, 8]]
    assert (list(told.eyes), told.direct_db.isna().all(), (told.direct_low <= 0).all()) == (["untold"] * 2, True, True)
    assert "overlap too little" in result.table.reason[0]


def test_a_verdict_does_not_depend_on_the_terms_unit():
    rng = np.random.default_rng(2)
    rt = rng.uniform(0.3, 0.9, N)
    epochs = few(background(rng, 9, N) + added(rng, only(3), 9, cortex, N) * (rt[:, None, None] - 0.3), rt=rt)
    seconds, ms = (attribute(epochs, formula=one).table for one in ("rt", "I(1000 * rt + 5)"))
    assert (having(seconds, *BRAIN), list(ms.verdict)) == ([3], list(seconds.verdict))
    np.testing.assert_allclose(
        1000 * ms[["brain_low", "response_db"]], seconds[["brain_low", "response_db"]], atol=1e-3
    )


def test_an_evoked_burst_is_not_induced_and_a_rare_condition_is_not_biased():
    rng, rare = np.random.default_rng(3), np.arange(N) % 8 == 0
    evoked = added(rng, only(0), 8, cortex, 1) * np.where(rare, 2, 1)[:, None, None]
    epochs = few(background(rng, 9, N) + evoked + added(rng, only(8), 4, cortex, N), condition=np.where(rare, "a", "b"))
    total, induced = (attribute(epochs, subtract_erp=one).table for one in (False, True))
    assert (having(total, "none"), having(induced, "none")) == (list(range(1, 8)), list(range(8)))
    assert induced.brain_db[8] == pytest.approx(total.brain_db[8], abs=0.2)
    options = {"baseline": None, "window": (0.1, 0.5), "formula": "condition"}
    plain, without = (attribute(epochs, subtract_erp=one, **options).table.fixed_db[1:8] for one in (False, True))
    assert abs((without - plain).mean()) < 0.15  # 0.3 dB if the rare one simply lost its mean


def test_a_discharge_costs_its_own_contact_a_trial():
    rng, dropped = np.random.default_rng(4), pd.DataFrame(False, range(N), ["X1", "X3", "gone"])
    data = background(rng, 9, N)
    dropped.loc[1:39:4, "X1"], dropped.loc[1::2, "X3"] = True, True
    data[:, :2] *= np.where(dropped.to_numpy()[:, :2, None] & DURING, 30, 1)
    epochs = few(data, busy=BUSY)
    table = attribute(epochs, formula="busy", dropped=dropped).table
    assert list(table.n_dropped[:3]) == [10, 0, 0]  # those of X3 are its effect
    assert (table.verdict[0], table.response_db[1] > 20) == ("none", True)
    alone = attribute(epochs[~dropped.X1.to_numpy()], formula="busy").table
    assert table.fixed_db[0] == pytest.approx(alone.fixed_db[0], abs=0.001)
    assert table.fixed_se[0] == pytest.approx(alone.fixed_se[0], rel=0.1)
    with pytest.raises(InputError, match=f"{N} rows for {N - 1} epochs"):
        attribute(epochs[1:], formula="busy", dropped=dropped)


@pytest.mark.parametrize("drift", ["walk", "waves"])
@pytest.mark.parametrize("n_blocks", [8, 12, 20])
def test_drift_alone_is_seldom_an_effect_of_blocks(drift, n_blocks):
    rng = np.random.default_rng(5)
    numbers = np.repeat(np.arange(n_blocks), rng.integers(5, 15, n_blocks))
    times, shape = 2.0 * np.arange(len(numbers)), (len(numbers), 4000)
    waves = 3 * np.sin(2 * np.pi * (times[:, None] / rng.uniform(100, 500, 4000) + rng.random(4000)))
    power = rng.normal(0, 0.5, shape) + (waves if drift == "waves" else np.cumsum(rng.normal(0, 0.3, shape), axis=0))
    question = design.ask_of_blocks(numbers[:, None] % 2, numbers, times)
    effect, error, _ = mean_test(question.pool @ power)
    assert np.mean(np.abs(effect) > stats.t.isf(0.025, question.dof) * error) < 0.06
    np.testing.assert_allclose((question.pool @ (numbers % 2)).mean(), 1)


TABLE = pd.DataFrame({"load": list("abc") * 8, "side": ["l"] * 12 + ["r"] * 12, "n": [1, 2] * 12})


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from(["load[T.c]:side[T.r]", "side[T.r]", "C(n)[T.2]", "np.log(rt)"]))
def test_any_term_is_statsmodels(seed, term):
    rng, formula = np.random.default_rng(seed), "load * side + C(n) + np.log(rt)"
    table = TABLE.assign(rt=rng.lognormal(6, 0.3, 24), y=rng.normal(size=24)).sample(22, random_state=seed)
    ours = model(table, formula, term, "here")
    effect = ours.per * design.ask(22, terms=ours.terms).pool @ table.y
    assert effect.mean() == pytest.approx(ols(f"y ~ {formula}", table).fit().params[term])


@pytest.mark.parametrize(
    ("formula", "term", "said"),
    [
        ("load * side", "load", r"Choose from load\[T.b\] and load\[T.c\]"),
        ("side + half + n", "side", r"cannot tell side\[T.r\] from half\b"),
        ("side * late", "side:late", r"cannot tell side\[T.r\]:late from late"),
        ("side * early", "side:early", "Every level of side must occur with every level of early"),
        ("log(n - 1)", None, "infinite"),
        ("side +* n", None, "cannot be read"),
        ("I(n.to_csv('x'))", None, "not allowed"),
        ("open(side)", None, "not allowed"),
    ],
)
def test_what_a_design_cannot_estimate_is_refused(formula, term, said):
    table = TABLE.assign(half=3.0 * (TABLE.side == "r"), late=1 * (TABLE.index > 17), early=1 * (TABLE.index < 6))
    with pytest.raises(InputError, match=said):
        model(table, formula, term, "here")
