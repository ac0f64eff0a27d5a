"""Without a tracker, and beside what the brain does at the same times."""

import numpy as np
import pytest

from eyespike.methods.phase import eye_removal
from eyespike.simulate import background
from helpers import pink, saccade_train

RATE, N = 100, 12_000
NEAR, LAGS = np.arange(8) < 3, np.arange(-0.2, 0.6, 1 / RATE)
FIELDS = np.array([[1, -0.8, 0.4, 0.1, -0.1, 0, 0, 0], [0.7, 1, 0.6, 0.3, 0.2, 0.1, 0.1, 0]]).T


def found(added, saccades, blinks, gaze=None, trials=()):
    samples, good = (pink((8, N)) + added).astype(np.float32), np.ones(N, bool)
    waves = eye_removal.both(eye_removal.Session(samples, RATE, good, NEAR, saccades, blinks, trials), gaze, good)
    return {name: wave.patterns @ wave.courses for name, wave in waves.found.items()}


@pytest.mark.parametrize(("tracked", "causal", "most"), [(True, True, 0.1), (True, False, 0.1), (False, True, 0.2)])
def test_the_rotation_is_found_through_an_unknown_high_pass(tracked, causal, most):
    rng = np.random.default_rng(0)
    saccades = saccade_train(N / RATE, rng)
    places = np.repeat(rng.normal(0, 30, (2, len(saccades) + 1)), 2, axis=1)[:, 1:-1]
    gaze = np.array([np.interp(np.arange(N) / RATE, (saccades[:, None] + [0, 0.04]).ravel(), row) for row in places])
    wave = FIELDS @ eye_removal.high_pass(gaze, RATE, 0.4, causal)
    assert (found(wave, saccades, np.array([]), gaze if tracked else None)["rotation"] - wave).std() < most * wave.std()


def test_the_brains_waves_at_blinks_stay():
    rng, trials = np.random.default_rng(0), np.arange(2, 116, 2.0)
    blinks = trials[::2] + rng.normal(0.3, 0.05, len(trials[::2]))
    lid = background.at_events(blinks, LAGS, background.bump(LAGS, 0.05, 0.05), RATE, N, rng.lognormal(4.5, 0.3, 29))
    evoked = background.at_events(trials, LAGS, 30 * background.bump(LAGS, 0.35, 0.08), RATE, N)
    wave, one = FIELDS[:, 1:] * lid, np.eye(8)[:, :, None]
    taken = found(wave + one[2] * evoked, np.array([]), blinks, trials=[trials])["blink"]
    assert (taken - wave).std() < 0.15 * wave.std()
    assert abs((taken - wave)[2] @ evoked) < 0.05 * (evoked @ evoked)
    assert not found(one[6] * lid + 0.2 * one[0] * lid, saccade_train(N / RATE, rng), blinks)  # it is largest far away
