import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyespike.io.names import make_unique, match_channels, split_contact
from io_helpers import column, copied, notes, opened, refused, signals, write, write_edf, write_fif

SHAFT = [f"LA{n}" for n in range(1, 7)]
PLACES = np.array([[-20.0 - 5 * n, -10, -15] for n in range(6)])


@pytest.mark.parametrize("spelling", ["LA1", "la1", "POL LA1", "EEG LA1-Ref", "LA01", "LA 1", "LA_01", "LA1.."])
def test_spellings_match_both_ways(spelling):
    assert match_channels(["LA1"], ["LA10", "LA11", spelling, "LA'1", "LA1-LA2"]) == [2]
    assert match_channels([spelling], ["LA10", "LA1"]) == [1]


def test_what_must_not_match():
    assert match_channels(["A11", "L1", "G1", "B1"], ["A1_1", "L'1", "G1-G2", "B01", "POL B1"]) == [None] * 4
    assert match_channels(["a1", "A1"], ["A1", "a1"]) == [1, 0]


def test_contacts():
    assert sorted(["LA1", "LA10", "POL LA02"], key=split_contact) == ["LA1", "POL LA02", "LA10"]
    names = ["EEG L’3-Ref", "12", "A2_07", "LA1-LA2", "LA1-0", "Cz"]
    assert [split_contact(name) for name in names] == [("L'", 3), ("", 12), ("A2", 7), None, None, None]


@given(st.lists(st.text("aA01-' ", max_size=4), max_size=8))
def test_unique_names_find_themselves(names):
    unique = make_unique(names)
    assert match_channels(unique, unique) == list(range(len(names)))


def test_clinical_channels_are_told_apart(tmp_path):
    names = [*(f"POL C{n}" for n in range(1, 7)), "EEG Fz-Ref", "EEG F3-Ref", "POL DC01", "EKG1", "TRIG", "EOG L", "X1"]
    source = opened(write_edf(tmp_path / "r.edf", names, signals(13)), type="seeg", types={"emg": "x1"}, bad="c02")
    expected = ["seeg"] * 6 + ["eeg", "eeg", "misc", "ecg", "stim", "eog", "emg"]
    assert list(source.header.channels["type"]) == expected
    assert [name for name, bad in column(source.header, "bad").items() if bad] == ["POL C2"]
    assert source.header.space == "none"


def test_shafts_with_scalp_names_get_no_scalp_positions(tmp_path):
    source = opened(write_fif(tmp_path / "r_raw.fif", [f"{shaft}{n}" for shaft in "FC" for n in range(1, 7)]))
    assert source.header.space == "none"
    assert "channels.type" in notes(source)


def test_scalp_names_get_the_standard_montage(tmp_path):
    source = opened(write_fif(tmp_path / "r_raw.fif", ["FP1", "cz", "EEG O2-Ref", "odd"]))
    x, y, z = (source.header.channels[axis] for axis in "xyz")
    assert source.header.space == "head"
    assert x[0] < -20 < 80 < y[0]
    assert z[1] > 100
    assert y[2] < -60 < 20 < x[2]
    assert "standard 10-05" in notes(source)
    assert "known for odd" in notes(source)


def test_a_misspelt_bad_channel_is_refused(tmp_path):
    with refused("'LAA1' .nearest: LA1"):
        opened(write_fif(tmp_path / "r_raw.fif", SHAFT), bad=["LAA1"])


def test_duplicate_labels_get_no_position(tmp_path):
    table = write(tmp_path / "e.tsv", "name\tx\ty\tz", ["LA1", 20, 20, 20], ["LA2", 25, 20, 20])
    source = opened(write_edf(tmp_path / "r.edf", ["LA1", "LA1", "LA2"], signals(3)), {"file": table})
    assert np.isnan(source.header.channels["x"]).tolist() == [True, True, False]
    assert "share a label" in notes(source)
    assert "matching no single channel: LA1" in notes(source)


def test_bipolar_names_are_noted(tmp_path):
    assert "already bipolar" in notes(opened(write_fif(tmp_path / "r_raw.fif", ["LA1-LA2", "LA2-3"]), type="seeg"))


def test_flat_and_missing_samples(tmp_path):
    data = signals(6)
    data[0], data[1], data[2, :500], data[3, 700:710], data[:, 1500:1700] = 5, np.nan, np.nan, np.inf, np.nan
    header, stored = copied(opened(write_fif(tmp_path / "r_raw.fif", SHAFT, data, "seeg")), tmp_path)
    assert list(header.channels["why_bad"]) == ["flat", "missing samples", "missing samples", "", "", ""]
    np.testing.assert_allclose(header.bad_spans, [[0.7, 0.71], [1.5, 1.7]])
    assert np.isfinite(stored[:, :]).all()
    np.testing.assert_allclose(stored[3, 699:711], np.linspace(data[3, 699], data[3, 710], 12), atol=1e-3)


def test_zero_padding_is_a_bad_span_and_all_flat_is_refused(tmp_path):
    data = signals(6)
    data[:, 1600:] = 0
    header, _ = copied(opened(write_fif(tmp_path / "r_raw.fif", SHAFT, data)), tmp_path)
    np.testing.assert_allclose(header.bad_spans, [[1.6, 2.0]])
    with refused("every brain channel is flat"):
        copied(opened(write_fif(tmp_path / "r_raw.fif", SHAFT, 0 * data)), tmp_path)


def placed(folder, xyz, **settings):
    rows = [[name, *point] for name, point in zip(SHAFT, xyz, strict=True)]
    table = write(folder / "electrodes.tsv", "name\tx\ty\tz", *rows[::-1])
    return opened(write_fif(folder / "r_raw.fif", SHAFT), {"file": table, **settings}).header


@pytest.mark.parametrize("per_mm", [1, 0.1, 0.001])
def test_positions_in_any_unit(tmp_path, per_mm):
    header = placed(tmp_path, [["n/a"] * 3, *PLACES[1:] * per_mm], space="MNI")
    np.testing.assert_allclose(header.channels[["x", "y", "z"]], [[np.nan] * 3, *PLACES[1:]])
    assert (header.space, set(header.channels["type"])) == ("MNI", {"seeg"})


def test_talairach_is_converted(tmp_path):
    # The anterior commissure is Talairach's origin, and lies a little below MNI's.
    header = placed(tmp_path, [[0.01, 0, 0], *PLACES[1:]], space="Talairach")
    assert header.space == "MNI"
    np.testing.assert_allclose(header.channels.loc[0, ["x", "y", "z"]].astype(float), [1.1, 1.2, -4.2], atol=0.1)


def test_unstated_space_claims_no_anatomy(tmp_path):
    assert placed(tmp_path, PLACES).space == "native"


def test_positions_that_cannot_be_right_are_refused(tmp_path):
    with refused("outside the head"):
        placed(tmp_path, PLACES + 200, space="MNI")
    with refused("electrodes.units"):
        placed(tmp_path, PLACES * 0.33)
    (tmp_path / "coordsystem.json").write_text(json.dumps({"iEEGCoordinateUnits": "m"}))
    with refused("fits no head"):
        placed(tmp_path, PLACES)


def test_another_subjects_table_is_refused(tmp_path):
    table = write(tmp_path / "e.tsv", "name\tx\ty\tz", ["RB1", 20, 20, 20])
    with refused("none of its names"):
        opened(write_fif(tmp_path / "r_raw.fif", SHAFT), {"file": table})


def test_bipolar_channels_lie_between_their_contacts(tmp_path):
    table = write(tmp_path / "e.tsv", "name\tx\ty\tz", *([f"LA{n}", 10 * n, 20, 20] for n in (1, 2, 3)))
    source = opened(write_fif(tmp_path / "r_raw.fif", ["LA1-LA2", "LA2-3", "LA3-LA4"]), {"file": table})
    np.testing.assert_array_equal(source.header.channels["x"], [15, 25, np.nan])


def test_a_table_in_two_spaces(tmp_path):
    table = write(tmp_path / "e.tsv", "name\tx\ty\tz\tMNI_x\tMNI_y\tMNI_z", ["LA1", 30, 30, 30, 40, 40, 40])
    for space, expected in {None: ("MNI", 40), "MNI": ("MNI", 40), "native": ("native", 30)}.items():
        header = opened(write_fif(tmp_path / "r_raw.fif", SHAFT), {"file": table, "space": space}).header
        assert (header.space, header.channels["x"][0]) == expected
