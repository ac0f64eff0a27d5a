import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyespike.errors import InputError
from io_helpers import column, events, notes, opened, refused, samples, signals, write_edf

NAMES = ["A1", "A2", "A3"]


def test_against_mne_on_another_writers_file(tmp_path):
    rows = [
        edfio.EdfSignal(row + 0.3, 500, label=name, physical_dimension="uV", prefiltering="HP:0.1Hz LP:70Hz")
        for name, row in zip(NAMES, signals(3), strict=True)
    ]
    edfio.Edf(rows, annotations=[edfio.EdfAnnotation(1.25, 0.5, "été")]).write(tmp_path / "r.edf")
    source, raw = opened(tmp_path / "r.edf"), mne.io.read_raw_edf(tmp_path / "r.edf", verbose="error")
    np.testing.assert_allclose(source.read(333, 1777), raw.get_data()[:, 333:1777] * 1e6, atol=1e-4)
    assert (events(source), source.header.lowpass) == ([(1.25, "été")], 70)


@pytest.mark.parametrize(
    ("unit", "factor"), [("uV", 1), ("uv", 1), ("UV", 1), ("µV", 1), ("Âµv", 1), ("", 1), ("mV", 1000)]
)
def test_units(tmp_path, unit, factor):
    source = opened(write_edf(tmp_path / "r.edf", NAMES, signals(3), unit))
    np.testing.assert_allclose(samples(source), signals(3) * factor, rtol=1e-6)
    assert ("states no unit" in notes(source)) == (unit == "")


def test_a_blank_unit_that_size_cannot_tell(tmp_path):
    path = write_edf(tmp_path / "r.edf", NAMES, signals(3) * 100, "")
    with refused("channels.units"):
        opened(path)
    np.testing.assert_allclose(samples(opened(path, units="uv")), signals(3) * 100, rtol=1e-6)


def test_mixed_rates(tmp_path):
    trigger = np.zeros(8000)
    trigger[4001] = 7
    rows = [*signals(2), signals(1, 500)[0], signals(1, 8000)[0], trigger]
    source = opened(write_edf(tmp_path / "r.edf", [*NAMES, "DC1", "TRIG"], rows))
    assert (source.header.sfreq, events(source)) == (1000, [(1.0, "7")])
    assert column(source.header, "why_bad")["A3"] == "sampled at 250 Hz, not 1000 Hz"
    np.testing.assert_allclose(samples(source)[:2], signals(2), atol=1e-4)


def test_the_rate_is_not_rounded(tmp_path):
    source = opened(write_edf(tmp_path / "r.edf", NAMES, signals(3), duration=1.000588))
    assert source.header.sfreq == 1000 / 1.000588 == pytest.approx(999.412, abs=1e-3)


def test_cut_short(tmp_path):
    path = write_edf(tmp_path / "r.edf", NAMES, signals(3), marks=[(1.5, 0, "7")])
    whole = path.read_bytes()
    path.write_bytes(whole[:-100])
    assert (opened(path).header.n_samples, events(opened(path))) == (1000, [])
    assert "cut short: it holds 1 s, not 2 s" in notes(opened(path))
    path.write_bytes(whole[:700])
    with refused("cut short"):
        opened(path)


def test_events_after_a_pause_keep_their_samples(tmp_path):
    marks = [(0.75, 0, "1"), (5, 0, "in the pause"), (10.5, 0, "2")]
    source = opened(write_edf(tmp_path / "r.edf", NAMES, signals(3), starts=[0.25, 10.25], marks=marks))
    assert (events(source), source.header.bad_spans.tolist()) == ([(0.5, "1"), (1.25, "2")], [[1, 1]])


def test_bdf_status(tmp_path):
    status = np.full(2000, -0x700000)
    status[300:310] += 7
    source = opened(write_edf(tmp_path / "r.bdf", ["A1", "Status"], [signals(1)[0] - 70_000, status], width=3))
    assert events(source) == [(0.3, "7")]
    np.testing.assert_allclose(samples(source)[0], signals(1)[0] - 70_000)


def test_limits_are_refused_from_the_header(tmp_path):
    with refused("hours, and the limit is 48"):
        opened(write_edf(tmp_path / "r.edf", NAMES, signals(3), duration=90_000))
    path = write_edf(tmp_path / "r.edf", NAMES, signals(3))
    path.write_bytes(path.read_bytes()[:252] + b"9999")
    with refused("9,999 channels, and the limit is 4,096"):
        opened(path)


@given(st.integers(168, 1280), st.sampled_from([b"-1", b"0 ", b"1e99", b"nan ", b"\xff\0", b"    "]))
def test_a_damaged_header_gives_samples_or_a_message(tmp_path_factory, place, junk):
    path = write_edf(tmp_path_factory.mktemp("edf") / "r.edf", NAMES, signals(3, 200))
    content = path.read_bytes()
    path.write_bytes(content[:place] + junk + content[place + len(junk) :])
    try:
        outcome = len(samples(opened(path)))
    except InputError as error:
        outcome = error.file
    assert outcome in (3, 4, str(path))


def test_units_that_are_no_voltage(tmp_path):
    source = opened(write_edf(tmp_path / "r.edf", NAMES, signals(3), ["uV", "uV", "mmHg"]))
    assert list(source.header.channels["brain"]) == [True, True, False]
    assert "states no unit" in notes(opened(write_edf(tmp_path / "r.edf", NAMES, signals(3), "counts")))
