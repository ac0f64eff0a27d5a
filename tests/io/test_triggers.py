"""Trigger channels, and events tables held against them."""

import numpy as np
import pytest
from scipy import signal

from eyespike.io.triggers import Unreadable, read_line
from eyespike.params.inputs import Events
from io_helpers import events, notes, opened, refused, signals, write, write_edf, write_fif

RATE = 500
TIME = np.arange(40 * RATE) / RATE
ONSETS = np.round(3 + np.r_[0, np.cumsum(np.random.default_rng(0).uniform(2.6, 3.2, 11))], 2)
CODES = [7, 8, 8, 7, 8, 7, 7, 7, 8, 7, 8, 8]
NOISE = np.random.default_rng(0).normal(0, 0.005, len(TIME))


def line(length, onsets=ONSETS, codes=1):
    values = np.zeros(len(TIME))
    for onset, code in zip(onsets, np.broadcast_to(codes, len(onsets)), strict=True):
        values[round(onset * RATE) :][: round(length * RATE)] = code
    return values


def steps(*spans, rest=0.0):
    values = np.full(2000, rest)
    for start, stop, code in spans:
        values[start:stop] = code
    return values


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (steps((100, 101, 7), (200, 250, 7), (250, 300, 3)), [(100, "7"), (200, "7"), (250, "3")]),
        (steps((100, 150, 1), (150, 200, 3)), [(100, "1"), (150, "3")]),
        (steps((100, 101, 4), (101, 110, 7), (110, 111, 3)), [(101, "7")]),
        (steps((100, 110, 7), rest=255), [(100, "7")]),
        (steps((100, 110, 0), (900, 910, 0), rest=5), [(100, "5"), (900, "5")]),
        (steps((0, 20, 7), (500, 510, 7)), [(500, "7")]),
        (steps((100, 400, 256), (200, 210, 263)), [(100, "256"), (200, "7")]),
        (steps((100, 200, 256), (200, 210, 263), (210, 220, 7)), [(100, "256"), (200, "7")]),
        (steps((100, 400, 64), (200, 210, 71)), [(100, "64"), (200, "7")]),
        (steps((100, 110, 0.7), (900, 910, 0.9)), [(100, "7"), (900, "9")]),
        (steps((100, 110, -3.3), (900, 950, -3.3)) + np.sin(np.arange(2000)) / 50, [(100, "1"), (900, "1")]),
    ],
    ids=[
        "steps", "a step up", "bits settling", "resting high", "inverted", "high at first", "button held",
        "button let go", "button in the low byte", "scaled", "analogue",
    ],
)  # fmt: skip
def test_codes(values, expected):
    found = read_line(values, 1000.0, Events()).events
    assert list(zip(np.round(1000 * found["onset"]), found["code"], strict=True)) == expected


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "values",
    [
        line(2.0),
        line(0.5) + np.sin(TIME / 5) / 2,
        signal.lfilter(*signal.butter(1, 0.16, "high", fs=RATE), line(0.5)),
        signal.lfilter(*signal.butter(1, 5, "high", fs=RATE), line(0.5)),
        signal.lfilter(*signal.butter(1, 60, fs=RATE), line(0.5)),
        line(0.5) + 3 * line(0.2, [1.5]),
        line(0.5) + np.sin(120 * np.pi * TIME) / 10,
        line(0.5) * ((TIME - ONSETS[np.searchsorted(ONSETS, TIME + 1e-6) - 1] + 1e-6) % (1 / 60) < 0.006),
        line(0.002),
    ],
    ids=["mostly on", "drift", "high-pass", "spikes", "slow", "artefact", "mains", "flicker", "one sample"],
)
def test_a_photodiode(values, sign):
    found = read_line(np.round(2500 * sign * (values + NOISE)), RATE, Events())
    np.testing.assert_allclose(found.events["onset"], ONSETS, atol=0.0025)
    assert ("rising" if sign > 0 else "falling") in found.remarks[0]


def test_pulses_that_do_not_speak_for_themselves():
    for settings in ({"edge": "falling"}, {"edge": "falling", "threshold": 0.5}):
        np.testing.assert_allclose(read_line(line(2.0) + NOISE, RATE, Events(**settings)).events["onset"], ONSETS + 2)
    with pytest.raises(Unreadable, match="one height"):
        read_line(line(0.1, codes=[0.3, 3.3] * 6) + NOISE, RATE, Events())
    assert "not of one height" in read_line(line(0.1, codes=[0.7, 0.9] * 6) + NOISE, RATE, Events()).remarks[1]
    with pytest.raises(Unreadable, match="its rest"):
        read_line(3.3 * (line(1.5) + NOISE)[round(3.5 * RATE) : round((ONSETS[-1] - 0.5) * RATE)], RATE, Events())


def test_lines_of_one_bit_each_are_summed(tmp_path):
    codes, names = np.resize([11, 12, 21], 12), [f"DC{bit}" for bit in range(6)]
    bits = [3300 * (line(0.02, codes=codes >> bit & 1) + NOISE) for bit in range(6)]
    path = write_edf(tmp_path / "r.edf", ["A", *names], [signals(1, len(TIME))[0], *bits], n_records=40)
    found = events(opened(path, events={"channel": names}))
    assert [event for event in found if "/" not in event[1]] == list(zip(ONSETS, map(str, codes), strict=True))


def test_biosemis_high_bits_and_its_flag_for_a_pause(tmp_path):
    status = 65280 + line(0.02, codes=CODES) + (1 << 16) * (line(0.1, [0, 20]) > 0)
    path = write_edf(tmp_path / "r.bdf", ["A", "Status"], [signals(1, len(TIME))[0], status], n_records=40, width=3)
    source = opened(path)
    assert "mask: 255" in notes(source)
    assert list(source.header.pauses) == [20]
    assert events(opened(path, events={"mask": 255})) == list(zip(ONSETS, map(str, CODES), strict=True))


@pytest.fixture
def with_table(tmp_path):
    marks = [(onset, 0, f"S {code}") for onset, code in zip(ONSETS, CODES, strict=True)]
    path = write_fif(tmp_path / "r_raw.fif", ["A"], signals(1, len(TIME)), sfreq=RATE, marks=marks)

    def read(times=None, **columns):
        table = write(tmp_path / "e.tsv", list(columns), *zip(*columns.values(), strict=True))
        return opened(path, events={"file": table, "times": times}).header

    return read


@pytest.mark.parametrize(
    "columns",
    [
        {"onset": ONSETS - 2.2}, {"onset": 1000 * (ONSETS + 64)}, {"onset": ONSETS * 1.001}, {"onset": ONSETS - 0.05},
        {"onset": ONSETS.round(1)}, {"onset": ONSETS.round(), "sample": RATE * ONSETS}, {},
    ],
    ids=["other clock", "ms", "drift", "early", "rounded", "samples", "no onsets"],
)  # fmt: skip
def test_a_table_takes_the_triggers_times(with_table, columns):
    header = with_table(**columns, condition=["face"] * 12, trigger=CODES)
    np.testing.assert_allclose(header.events.onset[header.events.label == "face"], ONSETS, atol=1e-3)
    assert len(header.events) == 12
    assert "trigger" in notes(header) or "`sample`" in notes(header)


def test_a_table_that_may_mean_its_offset(with_table):
    header = with_table(onset=ONSETS + 0.0331, value=CODES)
    np.testing.assert_allclose([header.events.onset, header.triggers.onset], [ONSETS + 0.0331, ONSETS], atol=1e-5)
    assert "+33 to +33 ms" in header.cautions[0]
    for columns in ({"value": CODES}, {"condition": ["face"] * 12}):
        with refused(r"\+0.500 s from.*channels.events.times"):
            with_table(onset=ONSETS + 0.5, **columns)
        for times, shift in (("table", 0.5), ("triggers", 0)):
            found = with_table(times, onset=ONSETS + 0.5, **columns).events
            np.testing.assert_allclose(found.onset[~found.label.str.startswith("S")], ONSETS + shift, atol=1e-5)
    with refused("row 3 is at 5.000 s, and its nearest trigger at"):
        with_table(onset=np.arange(12) ** 1.2 * 2 + 3, value=CODES)
    with refused("row 2, `onset` is 3.0000 s, but `sample` gives 3.0720 s"):
        with_table(onset=ONSETS, sample=512 * ONSETS, condition=["face"] * 12)


def test_rows_are_not_lost_to_quotes_or_to_their_names(tmp_path):
    path, table = write_fif(tmp_path / "r_raw.fif", ["A"]), tmp_path / "e.tsv"
    rows = [["onset", "trial_type", "word"], [0.2, "bad word", '"Hello'], [0.4, "edge", "there"], [0.6, "x", 'world"']]
    source = opened(path, events={"file": write(table, *rows, [0.8, "BAD_move", "a"])})
    assert (events(source), len(source.header.bad_spans)) == ([(0.2, "bad word"), (0.4, "edge"), (0.6, "x")], 1)
    with refused("row 2 opens a quotation"):
        opened(path, events={"file": write(table, *rows, sep=",")})
    assert len(events(opened(path, events={"file": write(table, rows[0], [0.2, "a", '"two\nlines"'], rows[2])}))) == 2
