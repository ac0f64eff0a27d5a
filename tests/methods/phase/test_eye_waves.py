"""The eyeball's step, and the reach of the eyes' field."""

import numpy as np
import pandas as pd
import pytest

from eyespike.methods.phase import eye_waves
from eyespike.simulate.layout import implant

POSITIONS = implant(32, np.random.default_rng(0))[["x", "y", "z"]].to_numpy()


def test_gaze_steps_follow_direction_and_size_and_decay():
    saccades = pd.DataFrame(
        {
            "onset": [1, 2, 3],
            "duration": [0.01, 0.043, 0.03],
            "amplitude": [5, np.nan, 3],
            "direction": [180, 90, np.nan],
        }
    )
    steps = eye_waves.gaze_steps(saccades, 100, 400)
    np.testing.assert_allclose(steps[:, 0, [50, 150, 350]], [[0, -5, -5], [0, 0, 10]], atol=1e-9)
    assert steps[0, 1, 151] == pytest.approx(-5 / np.e)


def reach(pattern, channel, positions=POSITIONS):
    rng, wave = np.random.default_rng(0), np.hanning(20)
    curves = np.outer(30 * pattern / pattern[channel], wave) + rng.normal(0, 0.5, (len(pattern), 20))
    errors = rng.normal(0, 0.5 / 4, (len(pattern), 16, 20))
    return eye_waves.Reach(eye_waves.eye_fields(positions), positions)(channel, curves, errors)


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 1, 1)])
def test_the_field_of_displaced_eyes_is_recognised_and_never_called_local(axis):
    field = eye_waves.eye_fields(POSITIONS + np.array([3, -4, 4])) @ axis
    assert reach(field, np.abs(field).argmax()) == "eyes"
    assert "local" not in {reach(field, channel) for channel in np.argsort(-np.abs(field))[:16]}


@pytest.mark.parametrize("channels", [[0], [10], [10, 19, 13]])
def test_the_brains_response_is_local_also_beside_the_eye_or_at_several_places(channels):
    assert reach(1.0 * np.isin(np.arange(32), channels), channels[0]) == "local"


def test_a_small_array_cannot_tell():
    small = implant(16, np.random.default_rng(0), "small")[["x", "y", "z"]].to_numpy()
    assert reach(np.ones(16), 5, small) == "untested"
