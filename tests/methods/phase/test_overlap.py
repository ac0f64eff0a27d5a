"""The regression that separates overlapping responses."""

import numpy as np
import pytest

from eyespike.methods.phase import erp, overlap
from eyespike.methods.signal import epochs
from eyespike.methods.stats.significance import peak_p
from eyespike.simulate import eyes, responses
from helpers import pink

RATE, LAGS = 50, np.arange(-15, 56)


@pytest.fixture(scope="module")
def task():
    trials, n_samples, saccades = eyes.fixation_task(150, 2.2, 0, RATE, np.random.default_rng(0))
    times = {"saccade": saccades.onset.to_numpy(), "trial": trials}
    terms = {kind: overlap.lagged(np.rint(at * RATE).astype(int), LAGS, n_samples) for kind, at in times.items()}
    return times, terms, overlap.stretches(np.arange(n_samples) / RATE, trials - 0.5)


def test_it_separates_overlapping_responses_and_skips_bad_samples(task):
    times, terms, labels = task
    truth = {"saccade": np.sin(LAGS / 5) * (LAGS > 0), "trial": np.exp(-((LAGS - 15) ** 2) / 50)}
    data, good = np.zeros(len(labels), np.float32), np.ones(len(labels), bool)
    for kind, at in times.items():
        np.add.at(data, np.rint(at * RATE).astype(int)[:, None] + LAGS, np.tile(truth[kind], (len(at), 1)))
    whole = overlap.Regression(terms, good, labels)
    plain = epochs.cut(data, np.rint(times["saccade"] * RATE).astype(int), LAGS).mean(axis=0)
    np.testing.assert_allclose(
        sum(whole.share_of_mean("saccade", kind, whole.solve(data)) for kind in terms), plain, atol=0.01
    )
    data[9000:9100], good[9000:9100] = 1e3, False
    regression = overlap.Regression(terms, good, labels)
    for kind, columns in regression.columns.items():
        np.testing.assert_allclose(regression.solve(data)[columns], truth[kind], atol=0.01)


def test_a_coarse_response_is_linear_between_its_knots():
    design = overlap.lagged(np.array([1, 10]), np.array([-2, 0, 4]), 13)
    np.testing.assert_allclose(design @ [2, 4, 0], [3, 4, 3, 2, 1, 0, 0, 0, 2, 3, 4, 3, 2])


def test_a_response_to_the_trial_is_not_found_at_the_saccades_that_bunch_after_it(task):
    times, terms, labels = task
    regression, blocked = overlap.Regression(terms, labels >= 0, labels), erp.BlockMean(erp.blocks(times["saccade"]))
    wave, rows = responses.added_wave(times["trial"], 15, 2.5, RATE, len(labels)).astype(np.float32), []
    for data in pink((300, len(labels))) + wave:
        [(coefficients, errors)] = regression.fit(data[None], list(terms))
        p = [
            overlap.response_p(coefficients[columns], errors[kind], regression.dof[kind], RATE)
            for kind, columns in regression.columns.items()
        ]
        plain = blocked(epochs.cut(data, np.rint(times["saccade"] * RATE).astype(int), LAGS))
        rows.append([*p, peak_p(*plain, blocked.dof)])
    corrected, trial, plain = np.array(rows).T
    assert np.mean(plain < 0.01) > 0.9
    assert np.mean(corrected < 0.05) < 0.06
    assert trial.max() < 1e-20


def test_inflation_is_what_subtracting_a_like_term_adds_to_the_variance():
    # Every trial has a blink, and a fifth as many blinks come alone: the trial's response is known six times worse.
    trials, lags = np.arange(20, 2020, 20), np.arange(5)
    events = {"trial": trials, "blink": np.r_[trials, trials[:20] + 10]}
    terms = {kind: overlap.lagged(at, lags, 2100) for kind, at in events.items()}
    regression = overlap.Regression(terms, np.ones(2100, bool), np.arange(2100) // 20)
    assert regression.inflation("trial", np.eye(5)) == pytest.approx(6, rel=0.01)
    assert regression.dof["trial"] < 30
