"""Plain tables and gaze channels: clocks, lost samples and geometry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from io_helpers import SCREEN, gaze, notes, refused, signals, triggers, write, write_edf, write_fif

WANDER = np.random.default_rng(0).normal(size=(200, 2)).round(3)
TIME = np.arange(200) / 500


def table(folder, time=TIME, position=WANDER, header="time\tx\ty", extra=()):
    return write(folder / "gaze.tsv", header, *zip(time, *np.transpose(position), *extra, strict=True))


@given(st.sampled_from([1, 1e3, 1e6, 1e9]), st.floats(30, 2000), st.sampled_from([0, 1.7e9]))
def test_stamps_in_any_unit(tmp_path_factory, per_second, rate, start):
    found = gaze(table(tmp_path_factory.mktemp("gaze"), (start + np.arange(200) / rate) * per_second))
    np.testing.assert_allclose(found.time, np.arange(200) / rate, atol=1e-6)
    assert found.sampling_rate == pytest.approx(rate, rel=1e-4)


def test_rounded_stamps_give_the_true_rate_and_a_gap_is_kept(tmp_path):
    found = gaze(table(tmp_path, np.round(np.arange(200) / 0.11965) + 60_000 * (np.arange(200) >= 100)))
    assert found.sampling_rate == pytest.approx(119.65, abs=0.1)
    assert np.diff(found.time).max() > 60


def test_repeated_millisecond_stamps(tmp_path):
    found = gaze(table(tmp_path, np.arange(200) // 2 + 5000, header="time (ms)\tx\ty"))
    np.testing.assert_allclose(found.time, np.arange(200) / 2000, atol=1e-9)
    assert found.sampling_rate == 2000
    with refused("repeat the one before, first at row 3"):
        gaze(table(tmp_path, np.arange(200) // 2 * 4))


def test_faulty_clocks(tmp_path):
    with refused("jumps back by 0.198 s at row 102"):
        gaze(table(tmp_path, np.r_[TIME[:100], TIME[:100]]))
    with refused("no eye tracker's rate"):
        gaze(table(tmp_path, TIME * 1000, header="time_s\tx\ty"))
    with refused("no rising time stamps|no samples"):
        gaze(write(tmp_path / "gaze.tsv", "time\tx\ty"))


def test_a_column_map_and_a_rate(tmp_path):
    path = table(tmp_path, np.arange(200), header="n\tH\tV")
    with refused("gaze.columns"):
        gaze(path)
    found = gaze(path, columns={"x": "h", "y": "V"}, sampling_rate=500, units="deg", y_axis="down")
    np.testing.assert_allclose(found.time, TIME)
    np.testing.assert_allclose(found.position[0], WANDER * [1, -1])


def test_both_eyes(tmp_path):
    path = table(tmp_path, header="time\tright_x\tright_y\tLeft X\tLeft Y", extra=2 * WANDER.T)
    np.testing.assert_allclose(gaze(path, units="deg").position, [2 * WANDER, WANDER])
    np.testing.assert_allclose(gaze(path, units="deg", eye="right").position, [WANDER])


def test_held_triggers_count_once(tmp_path):
    codes = [""] * 10 + ["7", "7.0", "07", "0", "7", "8", "go"] + ["0"] * 183
    found = gaze(table(tmp_path, TIME + 9, header="time\tx\ty\ttrigger", extra=[codes]))
    assert triggers(found) == [(0.02, "7"), (0.028, "7"), (0.03, "8"), (0.032, "go")]


@pytest.mark.parametrize("lost", [0, ".", "", "NaN", -1, -32768, 1e8, 9999])
@pytest.mark.parametrize(
    "settings", [{"units": "deg"}, {"units": "px"}, {"screen": SCREEN}], ids=["deg", "px", "screen"]
)
def test_lost_samples(tmp_path, lost, settings):
    position = (WANDER + (0 if settings.get("units") == "deg" else 400)).astype(object)
    position[50:60] = lost
    found = gaze(table(tmp_path, position=position), **settings)
    assert np.flatnonzero(np.isnan(found.position[0]).any(axis=1)).tolist() == list(range(50, 60))


def test_looking_straight_ahead_is_not_a_blink(tmp_path):
    steps = np.repeat([[0, 0], [5, 0], [0, 0], [-5, 2]], 50, axis=0)
    assert np.isfinite(gaze(table(tmp_path, position=steps), units="deg").position).all()


def test_pixels_become_degrees(tmp_path):
    position = WANDER + np.array([500, 400])
    position[:3] = [1000, 400], [500, 100], [1400, 400]
    found = gaze(table(tmp_path, position=position), units="px", screen=SCREEN)
    np.testing.assert_allclose(found.position[0, :3], [[18.435, 0], [0, 11.31], [np.nan] * 2], atol=1e-3)
    unknown = gaze(table(tmp_path, position=position), units="px")
    assert (found.in_degrees, unknown.in_degrees, unknown.position[0, 1, 1]) == (True, False, -100)
    assert "gaze.screen" in notes(unknown)


@pytest.mark.parametrize(
    ("position", "settings", "words"),
    [
        (WANDER + 500, {"units": "deg"}, "too far for degrees"),
        (WANDER, {"units": "px", "screen": SCREEN}, "not in pixels"),
        (WANDER * 100, {"screen": SCREEN}, "gaze.origin"),
        (WANDER + 3000, {"screen": SCREEN}, "far off the screen"),
        (WANDER * np.nan, {}, "lost"),
    ],
)
def test_wrong_units_are_refused(tmp_path, position, settings, words):
    with refused(words):
        gaze(table(tmp_path, position=position), **settings)


def test_pixels_from_the_centre(tmp_path):
    found = gaze(table(tmp_path, position=WANDER * 100), screen=SCREEN, origin="center", y_axis="up")
    np.testing.assert_allclose(found.position[0], np.degrees(np.arctan(WANDER * 4 / 60)))


def test_gaze_channels_keep_their_stored_numbers(tmp_path):
    data = signals(3) + 400
    data[1:, 100:120] = 0
    path = write_edf(tmp_path / "r.edf", ["Cz", "GX", "GY"], data)
    found = gaze(path, columns={"x": "gx", "y": "gy"}, units="px", y_axis="up")
    assert (found.recording_clock, found.sampling_rate) == (True, 1000)
    np.testing.assert_allclose(found.position[0], np.where(data[1:] == 0, np.nan, data[1:]).T, atol=1e-6)
    with refused("gaze.columns"):
        gaze(path)


def test_a_slow_tracker_in_a_fast_recording(tmp_path):
    path = write_fif(tmp_path / "r_raw.fif", ["x", "y"], np.repeat(WANDER.T, 8, axis=1), "misc")
    found = gaze(path, columns={"x": "x", "y": "y"}, units="deg")
    assert found.sampling_rate == 125
    np.testing.assert_allclose(found.position[0], WANDER, atol=1e-6)
