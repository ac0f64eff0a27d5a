"""Reset or added response."""

import numpy as np
import pytest

from eyespike.methods.phase import clustering, mechanism
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Transform
from eyespike.simulate import eyes, potentials, responses
from helpers import pink

RATE, THETA = 64, (4, 8)


@pytest.mark.parametrize(
    ("slope", "error", "expected"),
    [
        (0.05, 0.1, "phase_reset"),
        (0.95, 0.1, "evoked"),
        (0.0, 0.6, "undetermined"),
        (-3, 0.3, "undetermined"),
        (0.52, 0.16, "phase_reset"),
        (0.7, 0.25, "undetermined"),
    ],
)
def test_a_reset_must_exclude_an_added_response(slope, error, expected):
    assert mechanism.by_power(slope, error, 60) == expected


@pytest.fixture(scope="module")
def answers():
    """What `SteadyPower` says of twenty signals that ``make`` gives, after 96 trials."""
    trials, n_samples, _ = eyes.fixation_task(96, 3, 0, RATE, np.random.default_rng(0))
    transform, lags = Transform(n_samples, RATE), np.arange(RATE // 2)
    kernels = [clustering.band_kernel(transform, band) for band in (THETA, mechanism.widened(THETA))]
    test = mechanism.SteadyPower({"trial": trials}, np.ones(n_samples, bool), RATE)

    def ask(make):
        rng, found = np.random.default_rng(1), []
        for noise in 3 * pink((20, n_samples)):
            narrow, wide = transform.analytic(transform.forward(noise + make(trials, n_samples, rng)), kernels)
            power = np.abs(epochs.cut(narrow, np.rint(trials * RATE).astype(int), lags).mean(axis=0)) ** 2
            found.append(test("trial", narrow, wide, (power.argmax() / RATE, power.max()), -0.2, 4))
        return found

    return ask


def test_a_reset_leaves_power_unchanged(answers):
    assert answers(lambda trials, n, rng: responses.theta_rhythm(trials, 28, RATE, n, rng)).count("unchanged") >= 18


@pytest.mark.parametrize("lasting", [0.35, 0.5, 1.0])
@pytest.mark.parametrize("steady", [True, False])
def test_a_falling_rhythm_does_not_hide_an_added_response(answers, lasting, steady):
    def make(trials, n, rng):
        none = np.array([])
        rhythm = (
            responses.theta_rhythm(none, 28, RATE, n, rng)
            if steady
            else potentials.waxing_rhythm(none, 28, 6, RATE, n, rng)
        )
        return potentials.hidden_wave(trials, 31, lasting, rhythm, RATE)

    assert "unchanged" not in answers(make)
