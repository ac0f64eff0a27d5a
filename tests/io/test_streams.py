"""What LSL's apps, pynwb and the trackers' own libraries write."""

import json
import struct

import h5py
import mne
import numpy as np
import pytest

from eyespike.init import write_params
from eyespike.io.brainvision import write_brainvision
from eyespike.io.events import select_events
from eyespike.io.formats.stamps import even_stamps
from eyespike.io.gaze import read_gaze
from eyespike.io.recording import open_recording
from eyespike.params.analysis import Saccades
from eyespike.params.inputs import Channels, GazeFile
from eyespike.params.load import load_params
from eyespike.stages.gaze import detect
from eyespike.support import guard
from io_helpers import (
    SCREEN,
    column,
    events,
    gaze,
    notes,
    opened,
    refused,
    samples,
    signals,
    write,
    write_edf,
    write_fif,
)

RATE = 250
TIME = np.arange(8 * RATE) / RATE
DATA = signals(2, len(TIME))
ONSETS, CODES = np.array([1, 2.2, 3.4, 4.6, 5.8, 7]), [7, 7, 8, 7, 8, 8]
TRIALS = list(zip(ONSETS, map(str, CODES), strict=True))
RIGHT = np.degrees(np.arctan(4 / 60))  # a tenth of SCREEN's width


def xml(facts):
    if isinstance(facts, list):
        return "".join(f"<channel>{xml(one)}</channel>" for one in facts)
    return "".join(f"<{key}>{xml(value)}</{key}>" for key, value in facts.items()) if isinstance(facts, dict) else facts


def stream(kind, rate, stamps, values, channels=(), offset=0, **desc):
    """``channels`` are "label/type/unit/eye". The sender's clock is ``offset`` behind the recorder's, or unmeasured."""
    values = np.reshape(values, (len(stamps), -1))
    name, textual = desc.pop("name", kind), values.dtype.kind == "U"
    described = [dict(zip(("label", "type", "unit", "eye"), one.split("/"), strict=False)) for one in channels]
    info = {"name": name, "type": kind, "channel_count": values.shape[1], "nominal_srate": rate, "hostname": offset}
    info |= {"channel_format": "string" if textual else "float32", "desc": {"channels": described} | desc}
    pack = (lambda row: b"".join(bytes([1, len(one)]) + one.encode() for one in row)) if textual else np.float32
    start = 100 - (offset or 0)
    body = b"".join(
        b"\x08" + struct.pack("<d", start + at) + bytes(pack(row)) for at, row in zip(stamps, values, strict=True)
    )
    clocks = [(4, struct.pack("<dd", start + at, offset)) for at in (0, 5, 10) if offset is not None]
    return [(2, xml({"info": info}).encode()), (3, b"\4" + struct.pack("<I", len(stamps)) + body), *clocks]


def amplifier(stamps=TIME, rate=RATE, data=DATA, more=(), **desc):
    return stream("EEG", rate, stamps, np.transpose(data), ["Cz/EEG/microvolts", "Pz/EEG/microvolts", *more], **desc)


def markers(onsets=ONSETS, codes=CODES, rate=0, **desc):
    return stream("Markers", rate, onsets, codes, **desc)


def line(codes=CODES, length=1, rest=0):
    values = np.full(len(TIME), rest)
    for onset, code in zip(ONSETS, codes, strict=True):
        values[round(onset * RATE) :][:length] = code
    return values


@pytest.fixture
def xdf(tmp_path):
    def written(*streams):
        chunks = [(tag, struct.pack("<I", number) + part) for number, one in enumerate(streams, 1) for tag, part in one]
        chunks = [(1, b"<info><version>1.0</version></info>"), *chunks]
        content = b"".join(b"\4" + struct.pack("<IH", len(part) + 2, tag) + part for tag, part in chunks)
        (path := tmp_path / "r.xdf").write_bytes(b"XDF:" + content)
        return path

    return written


def in_chunks(true, size, jitter, nominal, seed=0):
    """Stamps as LSL gives them: a chunk's last on arrival, and the others counted back at the stated rate."""
    last = np.minimum(np.arange(len(true)) // size * size + size - 1, len(true) - 1)
    late = np.random.default_rng(seed).uniform(0, jitter, len(true))
    return true[last] + late[last] - (last - np.arange(len(true))) / nominal


def saccades(found):
    return detect(found, Saccades(), GazeFile(file="g"))


def steps(time, targets=((0, 0), (5, 0)), hold=0.7):
    """Gaze (°) that goes round its targets, and the saccades' onsets."""
    onsets = np.arange(hold, time[-1] - 0.3, hold)
    places = np.repeat(np.resize(targets, (len(onsets) + 1, 2)), 2, axis=0)[1:-1]
    position = np.column_stack([np.interp(time, np.c_[onsets, onsets + 0.024].ravel(), axis) for axis in places.T])
    return position + np.random.default_rng(0).normal(0, 0.01, position.shape), onsets


# XDF: time


@pytest.mark.slow
def test_markers_and_gaze_on_other_clocks_and_a_dropout(xdf, tmp_path):
    stamps = TIME + 0.3 * (TIME >= 4) + np.random.default_rng(0).uniform(-0.003, 0.003, len(TIME))
    eyes = stream("Gaze", 100, 0.5 + np.arange(700) / 100, DATA.T[:700] / 50, ["gaze_x//degrees", "gaze_y"], -12)
    path = xdf(amplifier(stamps), markers([1, 4.1, 7.3], ["7", "lost", "go"], offset=30), eyes)
    source, found = opened(path), gaze(path)
    np.testing.assert_allclose(samples(source), DATA, atol=1e-3)
    np.testing.assert_allclose([*source.header.events.onset, *source.header.pauses], [1, 7, 4], atol=0.001)
    np.testing.assert_allclose(found.time[[0, -1]], [0.5, 7.19], atol=0.001)
    assert found.in_degrees
    assert load_params(write_params(path, tmp_path / "code")[0]).gaze[0].file.name == "r.xdf"


@pytest.mark.parametrize("nominal", [250, 500, 128, 0])
@pytest.mark.parametrize("gaps", [{}, {3000: 0.1, 3050: 0.2, 9000: 40}])
def test_stamps_give_the_true_rate_and_each_dropout(nominal, gaps):
    index = np.arange(60 * RATE)
    true = index / 250.02 + sum(gap * (index >= at) for at, gap in gaps.items())
    even, cuts, rate = even_stamps(in_chunks(true, 10 if nominal == 250 else 2, 0.006, nominal or 250), nominal)
    assert (cuts.tolist(), rate) == ([0, *gaps], pytest.approx(250.02, abs=0.03))
    assert np.abs(even - true - 0.003).max() < 0.004


def test_a_stall_is_no_dropout_and_a_wandering_pace_is_followed():
    true = np.arange(120 * RATE) / RATE
    even, cuts, _ = even_stamps(in_chunks(np.where((true > 20) & (true < 22), 22, true), 10, 0.002, RATE), RATE)
    assert (len(cuts), np.abs(even - true).max() < 0.002) == (1, True)
    even, cuts, _ = even_stamps(in_chunks(true, 10, 0.002, RATE) - 0.1 * (true % 17 > 16.96), RATE)  # some are early
    assert (len(cuts), np.abs(even - true).max() < 0.002) == (1, True)
    true += 0.2 * np.sin(true / 20)
    even, cuts, _ = even_stamps(in_chunks(true, 10, 0.002, RATE), RATE)
    assert (len(cuts), np.quantile(np.abs(even - true), 0.97) < 0.004) == (1, True)


@pytest.mark.parametrize("stated", [500, 0])
def test_a_false_rate_of_signals(xdf, stated):
    source = opened(xdf(amplifier(rate=stated), markers()))
    assert (source.header.sfreq, events(source)) == (250, TRIALS)
    assert "came at 250 Hz" in notes(source)
    with refused("do not rise"):
        opened(xdf(amplifier(TIME % 4, stated)))


@pytest.mark.slow
def test_a_restart_is_a_pause_and_two_amplifiers_are_not_one(xdf):
    first, second = amplifier(TIME[:1000], data=DATA[:, :1000]), amplifier(TIME[1000:] + 6, data=DATA[:, 1000:])
    position, onsets = steps(TIME)
    eyes = [
        stream("Gaze", RATE, TIME[at:][:1000] + at * 0.006, position[at:][:1000], ["x//deg", "y"]) for at in (0, 1000)
    ]
    path = xdf(second, markers(ONSETS + 6 * (ONSETS > 4)), first, *eyes)
    source = opened(path)
    np.testing.assert_allclose(samples(source), DATA, atol=1e-3)
    assert (events(source), list(source.header.pauses)) == (TRIALS, [4])
    np.testing.assert_allclose(saccades(gaze(path)).onset, onsets, atol=0.01)
    assert opened(xdf(first, second), stream="EEG-1").header.n_samples == 1000
    path = xdf(amplifier(), amplifier(TIME + 1), eyes[0])
    with refused("several signals"):
        opened(path)
    assert read_gaze(GazeFile(file=path), "EEG-1").time[[0, -1]] == pytest.approx([0, 2.996])


def test_a_stated_lag_filters_and_an_unmeasured_clock(xdf):
    filters = {"highpass": {"lower": 1, "upper": 3}, "lowpass": {"cutoff": 70}}
    late = amplifier(TIME + 0.02, synchronization={"offset_mean": 0.02}, filtering=filters)
    source = opened(xdf(late, markers(offset=None)))
    assert (events(source), source.header.lowpass) == (TRIALS, 70)
    assert all(words in notes(source) for words in ("lag of 20 ms", "high-passed at 2 Hz", "no clock offsets"))


# XDF: markers and channels


@pytest.mark.parametrize(
    "sent",
    [
        lambda: markers(rate=100),
        lambda: markers(rate=1),
        lambda: stream("Task", 100, ONSETS, CODES),
        lambda: markers(TIME, line(length=20), RATE),
        lambda: markers(TIME, line(length=20), 0),
        lambda: markers(TIME, line(rest=-1), RATE),
        lambda: markers(TIME, np.where(line(length=3), line(length=3).astype(str), ""), RATE),
        lambda: markers(ONSETS, np.c_[ONSETS, CODES], channels=["MarkerTime", "MarkerValue"]),
    ],
)
def test_markers_by_their_stamps_not_their_header(xdf, sent):
    fixations = stream("Fixations", 0, ONSETS + 0.5, np.c_[np.arange(4, 10), ONSETS])
    pulse = stream("HR", 1, np.arange(8), np.full(8, 70))
    assert events(opened(xdf(amplifier(), sent(), fixations, pulse))) == TRIALS


def test_markers_of_two_streams_with_further_channels(xdf):
    task = markers(ONSETS, np.c_[CODES, list("aabbab")], channels=["code", "Block"], name="Task")
    found = opened(xdf(amplifier(), task, markers([1.5], ["7"], name="Keys"))).header.events
    assert list(found["table:block"][found["table:stream"] == "Task"]) == list("aabbab")


@pytest.mark.parametrize("rest", [0, -1])
def test_channel_types_and_a_trigger_that_is_also_a_marker(xdf, rest):
    more = ["Port/Markers", "X1/AUX/microvolts", "X2/VEOG/microvolts", "X3/EKG/millivolts"]
    wired = line(rest=rest)
    wired[np.flatnonzero(wired > 0) + 5] = 0
    source = opened(xdf(amplifier(data=[*DATA, wired, *signals(3, len(TIME), 1)], more=more), markers(ONSETS - 0.04)))
    assert list(source.header.channels["type"]) == ["eeg", "eeg", "stim", "misc", "eog", "ecg"]
    assert events(source) == TRIALS


@pytest.mark.parametrize(("kind", "stated", "meant"), [("ExG", "ExG", "eeg"), ("ECoG", "", "ecog")])
def test_a_type_that_all_channels_share(xdf, kind, stated, meant):
    path = xdf(stream(kind, RATE, TIME, DATA.T, [f"{name}/{stated}/uV" for name in "PQ"]))
    assert list(opened(path).header.channels["type"]) == [meant] * 2


@pytest.mark.parametrize("carrier", [pytest.param("xdf", marks=pytest.mark.slow), "bdf", "fif"])
def test_biosemi_in_any_file(xdf, tmp_path, carrier):
    status = 0x930000 - 2**24 + line(length=5) - 0x100000 * ((TIME >= 6) & (TIME < 6.5))
    cap, data = [f"A{n}" for n in range(1, 33)], [status, *signals(40, len(TIME))]
    external = [f"EX{'G' * (carrier != 'xdf')}{n}" for n in range(1, 9)]
    if carrier == "xdf":
        named = ["Trig1/Trigger", *(f"{name}/EEG" for name in cap), *(f"{name}/EXG" for name in external)]
        path = xdf(stream("EEG", RATE, TIME, np.transpose(data), [f"{name}/microvolts" for name in named]))
    elif carrier == "bdf":
        path = write_edf(tmp_path / "r.bdf", ["Status", *cap, *external], data, n_records=8, width=3)
    else:
        types = ["stim"] + 40 * ["eeg"]
        path = write_fif(tmp_path / "r_raw.fif", ["Status", *cap, *external], np.array(data), types, RATE)
    source = opened(path)
    assert (events(source), source.header.bad_spans.tolist()) == (TRIALS, [[6, 6.5]])
    assert list(source.header.channels["type"]) == ["stim"] + 32 * ["eeg"] + 8 * ["misc"]
    if carrier == "xdf":
        params = load_params(write_params(path, tmp_path / "code")[0])
        assert (params.reference, params.electrodes.montage) == ("average", "biosemi32")
        header = open_recording([path], Channels(), None, None, ["EX1", "EX2"]).header
        assert column(header, "type")["EX1"] == "eeg"


def test_brainvisions_counted_markers(xdf):
    # The count starts again, and a response on a stimulus's sample takes its place in the channel.
    index, late = line([1, 2, 4, 1, 2, 3], rest=-1), np.array([4, 36, 20, 20, 0, 12, 28]) / 1000
    sent = ["mk1=S  7", "mk2=S  7", "mk3=S  8", "mk4=R  7", "mk1=S  7", "mk2=S  8", "mk3=S  8"]
    signal = amplifier(data=[*DATA, index], more=["MkIdx/Marker/Counts (decimal)"])
    source = opened(xdf(signal, markers(ONSETS[[0, 1, 2, 2, 3, 4, 5]] + late, sent)))
    assert sorted(events(source)) == [*TRIALS[:3], (3.4, "R  7"), *TRIALS[3:]]
    assert column(source.header, "type")["MkIdx"] == "misc"


# XDF: gaze


def test_gaze_stamped_in_chunks_and_gaze_with_its_own_stamps(xdf):
    (position, onsets), names = steps(TIME), ["a/ScreenX/degrees", "b/ScreenY/degrees"]
    found = gaze(xdf(amplifier(), stream("Gaze", RATE, in_chunks(TIME, 10, 0.006, RATE), position, names)))
    np.testing.assert_allclose(saccades(found).onset, onsets, atol=0.01)
    kept = np.arange(len(TIME)) % 97 != 50
    alone = gaze(xdf(stream("Gaze", RATE, TIME[kept], position[kept], names)))
    np.testing.assert_allclose(alone.time, TIME[kept], atol=1e-6)


@pytest.mark.parametrize("in_depth", [False, True])
def test_pupil_capture_as_pupil_player(xdf, tmp_path, in_depth):
    names = ["confidence", "norm_pos_x", "norm_pos_y", *(f"gaze_point_3d_{axis}" for axis in "xyz")]
    rows = [[0.2 if n == 1 else 0.9, 0.6, 0.5, *([40, 0, 600] if in_depth else [np.nan] * 3)] for n in range(6)]
    stamps = np.array([0, 1, 3, 2, 4, 5]) / 200
    kinds = ["Confidence/normalized", "ScreenX/normalized", "ScreenY/normalized", *(f"Direction{a}/mm" for a in "XYZ")]
    sent = stream("Gaze", 0, stamps, rows, [f"{name}/{kind}/both" for name, kind in zip(names, kinds, strict=True)])
    found = gaze(xdf(amplifier(), sent), screen=SCREEN)
    np.testing.assert_allclose(found.position[0, :3], [[RIGHT, 0], [np.nan] * 2, [RIGHT, 0]], atol=1e-5)
    table = write(tmp_path / "g.csv", ["gaze_timestamp", *names], *np.c_[stamps, rows], sep=",")
    np.testing.assert_array_equal(np.isnan(gaze(table).position), np.isnan(found.position))


@pytest.mark.parametrize(
    "pattern",
    [
        "{eye}_{axis}/Screen{AXIS}/screencoords/{eye}",
        "{axis}.position_on_display_area.gaze_point.{eye}_eye/Screen{AXIS}/normalized/{eye}",
        "Screen_{AXIS}_{eye}/Screen{AXIS}/normalized/{eye}",
        "{eye}Eye{AXIS}/eyetracking/normalized",
    ],
)
def test_each_apps_names_for_two_eyes(xdf, pattern):
    names = [pattern.format(eye=eye, axis=axis, AXIS=axis.upper()) for eye in ("left", "right") for axis in "xy"]
    rows = [[0.6, 0.5, 0.5, 0.375, n != 1] for n in range(20)]
    sent = stream("Gaze", RATE, TIME[:20], rows, [*names, "valid.gaze_point.left_eye/ValidFlag"])
    found = gaze(xdf(amplifier(), stream("eye_events", 0, ONSETS, np.c_[CODES, CODES]), sent), screen=SCREEN)
    np.testing.assert_allclose(found.position[:, :2], [[[RIGHT, 0], [np.nan] * 2], [[0, RIGHT]] * 2], atol=1e-5)


# NWB


@pytest.fixture
def nwb(tmp_path):
    """Objects by their places, each as its type and its data sets. A data set may be (values, attributes)."""

    def written(objects, scale=1e-6):
        signal = {"data": DATA.T * scale, "electrodes": [0, 1], "starting_time": (10.0, {"rate": RATE})}
        base = {
            "acquisition/raw": ("ElectricalSeries", signal),
            "general/extracellular_ephys/electrodes": ("", {"id": [0, 1]}),
        }
        with h5py.File(path := tmp_path / "r.nwb", "w") as file:
            for place, (kind, parts) in (base | objects).items():
                group = file.require_group(place)
                group.attrs.update({"neurodata_type": kind} | ({"colnames": list(parts)} if "id" in parts else {}))
                for key, part in parts.items():
                    group[key], attributes = part if isinstance(part, tuple) else (part, {})
                    group[key].attrs.update({k: file[v].ref if k == "table" else v for k, v in attributes.items()})
        return path

    return written


AT, WHICH, WORDS = 10 + ONSETS, np.array(CODES) - 7, ["face", "house"]
SHOWN, ROWS = [WORDS[which] for which in WHICH], {"id": np.arange(6), "start_time": AT, "stop_time": AT + 0.5}
KINDS = {"kinds": ("EventTypesTable", {"id": [0, 1], "event_name": WORDS})}


@pytest.mark.parametrize(
    "objects",
    [
        {"acquisition/cues": ("LabeledEvents", {"timestamps": AT, "data": (WHICH, {"labels": WORDS})})},
        {"acquisition/cues": ("TTLs", {"timestamps": AT, "data": (WHICH * 2, {"labels": ["face", "", "house"]})})},
        {"acquisition/cues": ("AnnotationSeries", {"timestamps": AT, "data": SHOWN})},
        {"processing/task/cues": ("TimeIntervals", ROWS | {"Condition": SHOWN})},
        {
            "intervals/cues": (
                "TimeIntervals",
                ROWS | {"tags": [tag for one in SHOWN for tag in (one, "big")], "tags_index": 2 * np.arange(1, 7)},
            )
        },
        KINDS
        | {
            "events/cues": (
                "EventsTable",
                {"id": np.arange(6), "timestamp": AT, "event_type": (WHICH, {"table": "kinds"})},
            )
        },
        {
            "processing/task/cues": (
                "AnnotatedEventsTable",
                {"id": [0, 1], "label": WORDS, "event_times": AT[np.argsort(WHICH)], "event_times_index": [3, 6]},
            )
        },
    ],
)
def test_nwbs_homes_of_named_events(nwb, objects):
    found = opened(nwb(objects)).header.events
    np.testing.assert_allclose(select_events(found, ["cues"]).onset, ONSETS)
    for which, word in enumerate(WORDS):
        np.testing.assert_allclose(select_events(found, [word]).onset, ONSETS[which == WHICH])


def test_nwbs_series_of_numbers(nwb):
    edges = np.c_[AT, AT + 0.5].ravel()
    objects = {
        "acquisition/port": ("TimeSeries", {"timestamps": edges, "data": np.c_[CODES, np.zeros(6)].ravel()}),
        "acquisition/side": ("TimeSeries", {"timestamps": AT, "data": WHICH}),
        "acquisition/held": ("TimeSeries", {"starting_time": (10.0, {"rate": RATE}), "data": line(length=9)}),
        "processing/task/blocks": (
            "IntervalSeries",
            {"timestamps": edges, "data": np.c_[CODES, CODES].ravel() * ([1, -1] * 6)},
        ),
        "processing/task/acts": ("BehavioralEvents", {}),
        "processing/task/acts/reward": ("TimeSeries", {"timestamps": AT, "data": np.full(6, 0.25)}),
        "stimulus/presentation/order": ("IndexSeries", {"timestamps": AT, "data": WHICH}),
        "stimulus/presentation/pictures": ("OpticalSeries", {"timestamps": AT, "data": np.ones((6, 4, 4))}),
        "intervals/trials": ("TimeIntervals", ROWS | {"start_time": AT - 0.4, "cue_time": AT, "rt": np.full(6, 0.3)}),
    }
    found = opened(nwb(objects)).header.events
    for name in ("port", "side", "held", "blocks", "reward", "order", "pictures", "cue_time"):
        np.testing.assert_allclose(select_events(found, [name]).onset, ONSETS, err_msg=name)
    assert len(found) == 9 * 6
    assert set(select_events(found, ["1"]).label) == {"side/1"}
    assert list(select_events(found, ["side"]).code) == list(map(str, WHICH))
    np.testing.assert_allclose(select_events(found, ["blocks"]).duration, 0.5)
    assert list(select_events(found, ["cue_time"])["table:rt"]) == [0.3] * 6


def test_nwbs_default_units(nwb):
    def with_gaze(point, frame="unknown"):
        series = {"data": (np.tile(point, (50, 1)), {"unit": "meters"}), "timestamps": 10 + TIME[:50]}
        pupil = ("SpatialSeries", series | {"data": np.ones((50, 2))})
        eyes = {"eyes": ("EyeTracking", {}), "eyes/a_pupil": pupil}
        return nwb(eyes | {"eyes/position": ("SpatialSeries", series | {"reference_frame": frame})})

    for point, frame, settings in (
        ([600, 300], "unknown", {"units": "px"}),
        ([600, 300], "x to the right", {}),
        ([600, 500], "(0, 0) is the Bottom-left corner, not the centre", {}),
        ([0.6, 0.375], "unknown", {"units": "fraction"}),
        ([0.24, 0.12], "unknown", {}),
    ):
        np.testing.assert_allclose(gaze(with_gaze(point, frame), screen=SCREEN, **settings).position[0, 0], [RIGHT] * 2)
    path = nwb({}, scale=1e-3)
    assert "implausible" in notes(opened(path))
    np.testing.assert_allclose(samples(opened(path, units="mV")), DATA, atol=1e-3)


# Gaze in other files


@pytest.mark.parametrize(
    ("sep", "encoding", "pair"),
    [(",", "utf-8", '"({}, {})"'), (";", "utf-16", "({}, {})"), ("\t", "cp1252", "[{} {}]"), (";", "utf-8", "{};{}")],
)
def test_tobiis_sdk(tmp_path, sep, encoding, pair):
    points = [f"{eye}_gaze_point_on_display_area" for eye in ("left", "right")]
    points = [f"{name}_x;{name}_y" for name in points] if pair == "{};{}" else points
    names = ["device_time_stamp", "system_time_stamp", *points, "right_gaze_point_validity"]
    rows = [
        [
            n * 5000,
            10**11 + n * 5000,
            pair.format(*(["nan"] * 2 if n == 1 else [0.6, 0.5])),
            pair.format(0.5, 0.375),
            int(n != 2),
        ]
        for n in range(20)
    ]
    names = [name.upper() for name in names] if encoding == "utf-16" else names
    found = gaze(write(tmp_path / "g.csv", names, *rows[:9], "", *rows[9:], sep=sep, encoding=encoding), screen=SCREEN)
    left, right, lost = [RIGHT, 0], [0, RIGHT], [np.nan] * 2
    np.testing.assert_allclose(found.position[:, :3], [[left, lost, left], [right, right, lost]])
    assert (found.sampling_rate, len(found.time)) == (200, 20)
    rows[5][2] = pair.format("0.5", "?")
    with refused("row 7"):
        gaze(write(tmp_path / "g.csv", names, *rows, sep=sep))


@pytest.mark.parametrize(
    ("origin", "signs"), [(["top", "left"], [1, -1]), (["bottom", "right"], [-1, 1]), (["center", "center"], [1, 1])]
)
def test_bids_gaze_in_radians_keeps_the_screens_axes(tmp_path, origin, signs):
    facts = {"Columns": ["x_coordinate", "y_coordinate"], "SamplingFrequency": 100, "x_coordinate": {"Units": "rad"}}
    write(tmp_path / "sub-01_task-a_recording-eye1_physio.json", json.dumps(facts))
    write(tmp_path / "sub-01_task-a_events.json", json.dumps({"StimulusPresentation": {"ScreenOrigin": origin}}))
    path = write(tmp_path / "sub-01_task-a_recording-eye1_physio.tsv", *[np.radians([2, 5]) * signs] * 20)
    np.testing.assert_allclose(gaze(path).position[0, 0], [2, 5])


@pytest.mark.parametrize("targets", [((0, 0), (5, 0)), ((-4, 4), (4, -4)), ((0, 0), (3, 0), (0, 0), (12, 0))])
def test_gaze_between_few_targets_is_not_at_its_rails(tmp_path, targets):
    position, onsets = steps(TIME, targets)
    path = write_fif(tmp_path / "r_raw.fif", ["X", "Y"], position.T, "misc", RATE)
    found = gaze(path, columns={"x": "X", "y": "Y"}, units="deg")
    np.testing.assert_allclose(saccades(found).onset, onsets, atol=0.01)


def test_a_trackers_validity_and_a_cues(tmp_path):
    for valid, share in ((TIME % 2 < 1.9, 0.05), (TIME % 2 < 1, 0)):
        path = write(tmp_path / "g.csv", "time,x,y,Valid", *zip(TIME, *steps(TIME)[0].T, valid, strict=True), sep=",")
        assert np.isnan(gaze(path).position).mean() == pytest.approx(share, abs=0.003)


def test_mnes_gaze_channels_in_radians_with_a_confidence(tmp_path):
    info = mne.create_info(["xpos", "ypos", "confidence"], RATE, ["eyegaze", "eyegaze", "misc"])
    raw = mne.io.RawArray(np.tile([[np.radians(2)], [np.radians(-5)], [1]], 50), info, verbose="error")
    raw[2, 1] = 0.3
    mapping = {f"{axis}pos": ("eyegaze", "rad", "left", axis) for axis in "xy"}
    mne.preprocessing.eyetracking.set_channel_types_eyetrack(raw, mapping).save(tmp_path / "r_raw.fif", verbose="error")
    found = gaze(tmp_path / "r_raw.fif", columns={"x": "xpos", "y": "ypos"})
    np.testing.assert_allclose(found.position[0, :2], [[2, 5], [np.nan] * 2], rtol=1e-6)


# Other recordings


@pytest.mark.parametrize(
    "high",
    [(TIME > 3) & (TIME < 6.5), TIME < 3, TIME > 0.5, TIME >= 0, line(length=9) == 8, np.roll(line(length=9), 2) > 0],
)
def test_the_top_line_of_neuromags_port(tmp_path, high):
    port = line(length=5) - 32768.0 * high
    source = opened(
        write_fif(tmp_path / "r_raw.fif", ["Cz", "STI101"], np.array([DATA[0], port]), ["eeg", "stim"], RATE)
    )
    assert [event for event in events(source) if event[1] != "32768"] == TRIALS
    assert "channels.events.mask" in notes(source)


@pytest.mark.parametrize(
    ("form", "stored", "order"),
    [
        ("INT_16", ">i2", "MULTIPLEXED"),
        ("INT_32", ">i4", "VECTORIZED"),
        *(("IEEE_FLOAT_32", f"{one}f4", "MULTIPLEXED") for one in "<>"),
    ],
)
def test_brainvisions_byte_order(tmp_path, form, stored, order):
    write_brainvision(path := tmp_path / "r.vhdr", [DATA], ["Cz", "Pz"], RATE, [])
    header = path.read_text().replace("IEEE_FLOAT_32", f"{form}\nUseBigEndianOrder=YES").replace("MULTIPLEXED", order)
    path.write_text(header.replace(",,1,", ",,0.5,"))
    (2 * (DATA if order == "VECTORIZED" else DATA.T)).astype(stored).tofile(path.with_suffix(".eeg"))
    np.testing.assert_allclose(opened(path).read(5, 900), DATA[:, 5:900], atol=1e-3)
    path.write_text(header.replace("UseBig", "DataOffset=16\nUseBig"))
    with refused("DataOffset=16"):
        opened(path)


def test_too_many_markers(tmp_path, xdf, nwb, monkeypatch):
    monkeypatch.setattr(guard, "MAX_EVENTS", 5)
    write_brainvision(tmp_path / "r.vhdr", [DATA], ["Cz", "Pz"], RATE, zip(ONSETS, CODES, strict=True))
    marks = [(onset, 0, code) for onset, code in TRIALS]
    for path in (
        tmp_path / "r.vhdr",
        xdf(amplifier(), markers()),
        nwb({"intervals/trials": ("TimeIntervals", ROWS)}),
        write_fif(tmp_path / "r_raw.fif", ["Cz", "Pz"], DATA, sfreq=RATE, marks=marks),
        write_edf(tmp_path / "r.edf", ["Cz", "Pz"], DATA, n_records=8, marks=marks),
    ):
        with refused("6 markers, and the limit is 5"):
            opened(path)
