import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyespike.methods.eyes import saccades
from eyespike.simulate import eyes, scoring


def watch(rate, noise, seed=0, blink_rate=0.0):
    rng = np.random.default_rng(seed)
    truth = eyes.search_saccades(eyes.trial_onsets(10, rng), 85, rng)
    time = np.arange(0, 85, 1 / rate)
    return (truth, time, eyes.track(truth, time, eyes.blink_times(truth, blink_rate, 85, rng), noise, rng)[None])


@pytest.mark.parametrize(("rate", "noise"), [(60, 0.1), (119.65, 0.06), (250, 0.05), (1000, 0.02), (2000, 0.02)])
def test_finds_saccades_among_blinks_without_bias(rate, noise):
    truth, time, gaze = watch(rate, noise, blink_rate=0.3)
    found = saccades.adaptive(time, gaze)
    scores = scoring.detection_scores(truth, found.onset.to_numpy())
    assert scores["precision"] >= 0.98
    assert scores["recall"] >= 0.98
    mine, theirs = scoring.match_by_time(found.onset, truth.onset).T
    assert abs(np.median(found.onset.values[mine] - truth.onset.values[theirs])) < max(0.3 / rate, 0.002)
    large = truth.amplitude.values[theirs] > 2
    assert np.median(found.amplitude.values[mine][large] / truth.amplitude.values[theirs][large]) == pytest.approx(
        1, abs=0.06
    )
    turn = (found.direction.values[mine] - truth.direction.values[theirs] + 180) % 360 - 180
    assert np.quantile(np.abs(turn[large]), 0.9) < 5


def test_finds_microsaccades_with_a_precise_tracker():
    truth, time, gaze = watch(1000, 0.01)
    pairs = scoring.match_by_time(truth.onset, saccades.adaptive(time, gaze).onset)
    micro = np.flatnonzero(truth.amplitude.between(0.3, 1))
    assert len(micro) >= 20
    assert np.isin(micro, pairs[:, 0]).mean() > 0.9


@pytest.mark.parametrize("rate", [60, 120, 500, 2000])
def test_noise_alone_holds_next_to_no_saccades(rate):
    time = np.arange(0, 100, 1 / rate)
    assert len(saccades.adaptive(time, np.random.default_rng(1).normal(0, 0.08, (1, len(time), 2)))) <= 1


@pytest.mark.parametrize("method", [saccades.adaptive, saccades.engbert_kliegl, saccades.dispersion])
def test_a_jump_across_a_pause_or_a_loss_is_no_saccade(method):
    time = np.r_[np.arange(0, 2, 0.002), np.arange(9, 13, 0.002)]
    gaze = np.random.default_rng(0).normal(0, 0.002, (1, len(time), 2)) + 0.3 * np.sin(time)[:, None]
    gaze[0, time > 5] += 8
    gaze[0, time > 11] -= 8
    gaze[0, np.abs(time - 11) < 0.1] = np.nan
    assert not (method(time, gaze).amplitude > 0.5).any()


@pytest.mark.parametrize("method", [saccades.adaptive, saccades.engbert_kliegl, saccades.dispersion])
@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_gaze_without_information_gives_an_empty_table(method, value):
    table = method(np.arange(500) / 250, np.full((2, 500, 2), value))
    assert list(table.columns) == saccades.COLUMNS
    assert table.empty


def test_engbert_kliegl_agrees_with_pymovements():
    from pymovements.events import microsaccades
    from pymovements.transforms.numpy import pos2vel

    _, time, gaze = watch(500, 0.02)
    velocity = pos2vel(gaze[0], sampling_rate=500, method="smooth")
    theirs = microsaccades(velocity, minimum_duration=2, threshold="engbert2003", threshold_factor=6).frame
    ours = saccades.engbert_kliegl(time, gaze, 6, 3)
    np.testing.assert_allclose(ours.onset * 500, theirs["onset"].to_numpy().astype(float), atol=1e-6)


def test_dispersion_finds_the_moves_between_fixations():
    truth, time, gaze = watch(120, 0.05)
    scores = scoring.detection_scores(truth, saccades.dispersion(time, gaze, 1.5).onset.to_numpy(), larger_than=3)
    assert min(scores.values()) > 0.93


def test_two_eyes_must_agree_and_one_may_stand_in():
    truth, time, gaze = watch(500, 0.02)
    both = np.array([gaze[0], watch(500, 0.02)[2][0] + 1.5])
    glitch = both.copy()
    moment = truth.onset[truth.onset.diff() > 0.9].iloc[0] - 0.4
    glitch[0, time > moment, 0] += 2
    assert np.abs(saccades.engbert_kliegl(time, glitch).onset - moment).min() > 0.1
    both[1, 5000:15000] = np.nan
    assert len(saccades.adaptive(time, both)) == pytest.approx(len(saccades.adaptive(time, gaze)), abs=2)


@given(st.floats(-20, 20), st.floats(0, 1e5), st.sampled_from([1, -1]))
def test_place_clock_and_mirror_do_not_matter(shift, start, mirror):
    _, time, gaze = watch(120, 0.05)
    plain, moved = saccades.adaptive(time, gaze), saccades.adaptive(time + start, gaze * [mirror, 1] + shift)
    pd.testing.assert_frame_equal(plain[["duration", "amplitude"]], moved[["duration", "amplitude"]], atol=1e-5)


@pytest.mark.parametrize(("category", "decimate"), [("images", 1), ("images", 4), ("video", 1)])
def test_lund2013(real_data, monkeypatch, category, decimate):
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[3] / "benchmarks"), *sys.path])
    from saccade_detection import ours, score

    f1, onset_error = score(real_data / "gaze" / "lund2013", ours(saccades.adaptive), category, decimate)
    assert f1 >= 0.95
    assert abs(onset_error) <= 2


def troubled(rate, noise, seed):
    """Gaze with slow and uneven sweeps of the lid around its losses, and with bursts of noise."""
    truth, time, gaze = watch(rate, noise, seed)
    rng = np.random.default_rng(seed)
    for start, stop in eyes.blink_times(truth, 0.4, 85, rng):
        closing, opening = rng.uniform(0.03, 0.15, 2)
        sweep = np.interp(
            time, [start - closing, start - closing + 0.02, stop + opening - 0.03, stop + opening], [0, 1, 1, 0]
        )
        gaze[0, :, 1] += rng.uniform(-8, 8) * sweep
        gaze[0, (time > start) & (time < stop)] = np.nan
    for start in rng.uniform(0, 85, 15):
        burst = (time > start) & (time < start + rng.uniform(0.1, 1))
        gaze[0, burst] += rng.normal(0, rng.uniform(0.3, 1.5), (burst.sum(), 2))
    return truth, time, gaze


@pytest.mark.parametrize(("rate", "noise"), [(60, 0.1), (120, 0.06), (500, 0.03)])
def test_the_lid_and_bursts_of_noise_are_no_saccades(rate, noise):
    truth, time, gaze = troubled(rate, noise, 0)
    scores = scoring.detection_scores(truth, saccades.adaptive(time, gaze).onset.to_numpy())
    assert scores["precision"] >= 0.96
    assert scores["recall"] >= 0.85


def test_a_noisy_tracker_gives_microsaccades_as_steps_and_none_for_drift():
    rng = np.random.default_rng(0)
    truth, time = eyes.fixation_task(50, 2.0, 0, 1000, rng)[2], np.arange(0, 105, 1 / 120)
    gaze = eyes.track(truth, time, np.empty((0, 2)), 0.15, rng)
    assert min(scoring.detection_scores(truth, saccades.adaptive(time, gaze[None]).onset.to_numpy(), 0).values()) > 0.85
    drift = np.cumsum(rng.normal(0, 0.015, gaze.shape), axis=0) + np.sin(time)[:, None]
    assert len(saccades.adaptive(time, (drift + rng.normal(0, 0.15, gaze.shape))[None])) <= 3
