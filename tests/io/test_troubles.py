"""Troubles that labs report with channels, headers, gaze files and formats."""

import gzip
import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pybv
import pytest

from eyespike import Subject
from eyespike.findings import inputs as findings
from eyespike.findings.detection import conclude
from eyespike.init import write_params
from eyespike.methods.eyes import clock
from eyespike.params.analysis import Saccades
from eyespike.params.inputs import GazeFile
from eyespike.params.load import load_params
from eyespike.plots import inputs as plots
from eyespike.run import preflight
from eyespike.run.cli import main
from eyespike.stages import detection, recording
from eyespike.stages.gaze import detect, track
from io_helpers import column, events, gaze, notes, opened, refused, signals, triggers, write, write_edf, write_fif

SHAFT = ["LA1", "LA2", "LA3", "LA4"]


def subject_of(folder, **settings):
    return Subject(write(folder / "p.yaml", json.dumps({"subject": "01"} | settings, default=str)), folder / "out")


def scanpath(rate, length=30, noise=0.01):
    """Times, gaze (°) and the onsets of its saccades."""
    rng, time = np.random.default_rng(0), np.arange(length * rate) / rate
    onsets = np.arange(1, length - 1, 0.5) + rng.uniform(0, 0.2, 2 * length - 4)
    targets = rng.uniform(1, 5, (len(onsets), 2)) * (-1) ** np.arange(len(onsets))[:, None]
    knots, places = np.c_[onsets, onsets + 0.026].ravel(), np.repeat(np.r_[[[0.5, 0.5]], targets], 2, axis=0)[1:-1]
    position = np.column_stack([np.interp(time, knots, axis) for axis in places.T])
    return time, position + rng.normal(0, noise, position.shape), onsets


def saccades(path, **settings):
    return detect(gaze(path, **settings), Saccades(), GazeFile(file=path))


def test_a_continuous_edf_with_a_gap_and_nihon_kohdens_times(tmp_path):
    path = write_edf(
        tmp_path / "r.edf", SHAFT, signals(4, 3000), n_records=3, starts=[0, 1, 10], marks=[(10.5, 0, "b")]
    )
    path.write_bytes(path.read_bytes().replace(b"EDF+D", b"EDF+C"))
    assert (events(opened(path)), list(opened(path).header.pauses)) == ([(2.5, "b")], [2])
    write_edf(path, SHAFT, signals(4), marks=[(0.64, 0, "cue")])
    path.write_bytes(path.read_bytes().replace(b"\x14\0+0.64\x150\x14cue\x14", b"\x14+0.64000\x14cue\x14"))
    assert events(opened(path)) == [(0.64, "cue")]


def test_a_transfer_in_text_mode(tmp_path):
    edf = write_edf(tmp_path / "r.edf", SHAFT, signals(4, 20_000), n_records=20)
    pybv.write_brainvision(
        data=signals(4, 20_000) / 1e6,
        sfreq=1000,
        ch_names=SHAFT,
        fname_base="b",
        folder_out=tmp_path,
        fmt="binary_int16",
    )
    for path in (edf, tmp_path / "b.eeg"):
        assert opened(path).header.n_samples == 20_000
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
        with refused("copied as text"):
            opened(path)


def test_brainvision_names_its_files_by_dollar_b(tmp_path):
    marks = np.array([[500, 7]])
    pybv.write_brainvision(
        data=signals(4) / 1e6, sfreq=1000, ch_names=SHAFT, fname_base="r", folder_out=tmp_path, events=marks
    )
    header = tmp_path / "r.vhdr"
    header.write_bytes(header.read_bytes().replace(b"File=r.", b"File=$b."))
    assert events(opened(header)) == [(0.5, "7")]
    with refused("DataFile="):
        opened(header.rename(tmp_path / "renamed.vhdr"))
    with refused("listed twice"):
        opened([(tmp_path / "renamed.vhdr").rename(header), tmp_path / "r.eeg"])


def test_both_parts_of_a_split_fif_are_not_two_runs(tmp_path):
    import mne

    raw = mne.io.read_raw(write_fif(tmp_path / "a_raw.fif", SHAFT, signals(4, 30_000)), verbose="error")
    parts = raw.save(tmp_path / "r_raw.fif", split_size="1.3MB", verbose="error")
    with refused("only the first part"):
        opened(parts[:2])


def test_channels_that_are_no_brain_signals(tmp_path):
    time, names = np.arange(5000) / 1000, [*SHAFT, "LA5", "C11", "X", "Y", "Timestamp", "HardwareMarker"]
    odd = [
        900 * np.sin(120 * np.pi * time),
        np.arange(5000) % 128,
        np.repeat(signals(1, 1250, 1), 4),
        1e9 + time,
        7 * (time // 0.1 == 9),
    ]
    path = write_fif(tmp_path / "r_raw.fif", names, np.vstack([signals(5, 5000), *odd]))
    header = opened(path, type="seeg").header
    assert list(header.channels.name[header.channels.brain & ~header.channels.bad]) == names[:5]
    assert [why.partition(":")[0] for why in header.channels.why_bad[5:8]] == [
        "unplugged",
        "a counter or a clock",
        "slower than the rest",
    ]
    assert list(header.events.code) == ["7"]
    assert not column(opened(path, types={"seeg": "C11"}).header, "bad")["C11"]


def test_a_radial_eog_of_mixed_units_is_refused(tmp_path):
    path = write_edf(tmp_path / "r.bdf", ["Cz", "Pz", "EXG1", "EXG2"], signals(4), width=3)
    subject = subject_of(tmp_path, recording=path, radial_eog={"channels": ["EXG1", "EXG2"], "reference": "Pz"})
    with refused(r"channels.types.*EXG1, EXG2"):
        preflight.check(subject)
    assert (
        "2 eog (`channels.types`): EXG1 and EXG2."
        in preflight.check(subject.with_settings({"channels.types.eog": ["EXG1", "EXG2"]})).remarks
    )


@pytest.fixture
def bids(tmp_path):
    write(tmp_path / "dataset_description.json", "{}")
    return write_edf(tmp_path / "sub-01" / "ieeg" / "sub-01_task-a_ieeg.edf", SHAFT, signals(4))


def test_bids_cutoffs_and_an_inherited_coordinate_system(bids, tmp_path):
    write(
        bids.with_name("sub-01_task-a_channels.tsv"),
        "name\ttype\tlow_cutoff\thigh_cutoff",
        *([name, "SEEG", 20, "n/a"] for name in SHAFT),
    )
    write(bids.with_name("sub-01_task-a_electrodes.tsv"), "name\tx\ty\tz", *([name, -25, -5, -20] for name in SHAFT))
    system = write(bids.with_name("sub-01_coordsystem.json"), '{"iEEGCoordinateSystem": "Talairach"}')
    header = opened(bids).header
    assert (header.lowpass, header.space) == (500, "MNI")
    assert "high-passed at 20 Hz" in notes(header)
    write(system, '{"iEEGCoordinateUnits": "m"}')
    (file,) = write_params(tmp_path, tmp_path / "code")
    assert "MEND THIS FIRST" in file.read_text(encoding="utf-8")
    assert load_params(file, {"electrodes.units": "mm"}).electrodes.file.name == "sub-01_task-a_electrodes.tsv"


def physio(bids, name, eye, start, end, unit="pixel", **screen):
    shown = {
        "ScreenDistance": 0.6,
        "ScreenOrigin": ["top", "left"],
        "ScreenResolution": [1920, 1080],
        "ScreenSize": [0.53, 0.3],
    }
    write(bids.with_name("sub-01_task-a_events.json"), json.dumps({"StimulusPresentation": shown | screen}))
    facts = {
        "Columns": ["timestamp", "x_coordinate", "y_coordinate"],
        "RecordedEye": eye,
        "x_coordinate": {"Units": unit},
    }
    path = write(bids.with_name(f"sub-01_task-a_recording-{name}_physio.json"), json.dumps(facts)).with_suffix(
        ".tsv.gz"
    )
    rows = [f"{1000 + 2 * n}\t{x}\t{y}\n" for n, (x, y) in enumerate(np.linspace(start, end, 100))]
    path.write_bytes(gzip.compress("".join(rows).encode()))
    return path


@pytest.mark.parametrize(
    ("start", "end", "more"),
    [
        ((265, 150), (347.8, 150), {"unit": "mm"}),
        ((1e-6, 1e-6), (0.1371, 1e-6), {"unit": "rad"}),
        ((960, 0.1), (1260, 0.1), {"ScreenOrigin": ["center", "left"]}),
        ((0.1, 540), (300, 540), {"ScreenOrigin": ["top", "center"]}),
        ((960, 540), (1260, 540), {"ScreenDistance": [0, 0, 0.6]}),
    ],
)
def test_bids_gaze_geometry(bids, start, end, more):
    position = gaze(physio(bids, "eye1", "left", start, end, **more)).position
    np.testing.assert_allclose(position[0, [0, -1]], [[0, 0], [7.86, 0]], atol=0.01)


@pytest.mark.parametrize("names", [("left", "right"), ("eye2", "eye3", "eye1")], ids=str)
def test_bids_gaze_of_both_eyes_with_events_by_row(bids, tmp_path, names):
    left, *_ = (
        physio(bids, name, eye, (960, 540), (1260, 540))
        for name, eye in zip(names, ("left", "right", "cyclopean"), strict=False)
    )
    marks = left.with_name(left.name.replace("physio", "physioevents"))
    marks.write_bytes(gzip.compress(b"50\t7\n"))
    write(
        marks.with_name(marks.name.replace("tsv.gz", "json")), '{"Columns": ["onset", "message"], "OnsetSource": "n/a"}'
    )
    assert (len(gaze(left).position), triggers(gaze(left))) == (2, [(0.1, "7")])
    assert load_params(write_params(tmp_path, tmp_path / "code")[0]).gaze[0].file.resolve() == left


def test_analogue_gaze_with_blinks_at_the_rail(tmp_path):
    time, position, onsets = scanpath(500)
    volts = np.round(position * 1000)
    volts[(time % 4.5 > 3.8) & (time % 4.5 < 3.93)] = -20_000
    path = write_edf(tmp_path / "r.edf", ["A", "DC1", "DC2"], [signals(1, len(time))[0], *volts.T], n_records=30)
    found = saccades(path, columns={"x": "DC1", "y": "DC2"}, gain=[0.001, 0.001])
    assert len(found) >= len(onsets) - 3
    assert np.abs(found.onset.to_numpy()[:, None] - onsets).min(axis=1).max() < 0.01
    assert 3 < found.amplitude.min() < found.amplitude.max() < 14


def test_whole_pixels_and_iso_stamps(tmp_path):
    time, position, onsets = scanpath(100, noise=0.012)
    stamps = (pd.Timestamp("2024-01-01T23:59:50+01:00") + pd.to_timedelta(time, unit="s")).map(pd.Timestamp.isoformat)
    path = write(tmp_path / "g.csv", "time,x,y", *zip(stamps, *np.round(20 * position + 500).T, strict=True), sep=",")
    np.testing.assert_allclose(saccades(path, units="px").onset, onsets, atol=0.015)


def write_asc(path, lines):
    return write(path, "** CONVERTED FROM x.edf", "START\t1000 \tRIGHT\tSAMPLES", *lines)


def test_a_calibration_after_a_missing_end(tmp_path):
    rows = [f"{1000 + 2 * n}\t 960.0\t 540.0\t 1000.0" for n in range(40)]
    calibration = [
        "MSG\t1039 !CAL Cal coeff:(X=a+bx)",
        "   113.2  131.9  12.7 -0.21  0.33",
        "START\t1040 \tRIGHT\tSAMPLES",
    ]
    assert len(gaze(write_asc(tmp_path / "g.asc", rows[:20] + calibration + rows[20:])).time) == 40


def test_the_message_that_is_the_trigger_must_be_named(tmp_path):
    onsets = np.round(np.cumsum(np.random.default_rng(0).uniform(1.5, 2.2, 14)), 2)
    marks = [(onset, 0, str(11 + n % 2)) for n, onset in enumerate(onsets)]
    path = write_fif(tmp_path / "r_raw.fif", SHAFT, signals(4, 3000), "seeg", 100, marks)
    time, position, _ = scanpath(100)
    rows = [
        f"{1000 + 1000 * t:.0f}\t{500 + 30 * x:.1f}\t{400 + 30 * y:.1f}\t900"
        for t, (x, y) in zip(time, position, strict=True)
    ]
    texts = ((-500, "TRIALID {}"), (0, "image_on"), (700, "image_off"))
    said = [
        f"MSG\t{1000 + 1000 * at + late:.0f} {text.format(n + 1)}"
        for n, at in enumerate(onsets)
        for late, text in texts
    ]
    subject = subject_of(tmp_path, recording=path, gaze={"file": write_asc(tmp_path / "g.asc", rows + said)})
    for prefix in (None, "TRIALID"):
        with refused(r"'image_on' \(14×\).*gaze.message_prefix"):
            preflight.check(subject.with_settings({"gaze.message_prefix": prefix}))
    assert "(14 paired)" in str(preflight.check(subject.with_settings({"gaze.message_prefix": "image_on"})).remarks)


def test_a_prefix_in_a_column_of_messages(tmp_path):
    texts = {3: "SYNC 7", 5: "note", 8: "blank;SYNC 9"}
    path = write(
        tmp_path / "g.xls", "TIMESTAMP\tx\ty\tSAMPLE_MESSAGE", *([10 * n, n, 1, texts.get(n, ".")] for n in range(20))
    )
    assert triggers(gaze(path, columns={"trigger": "SAMPLE_MESSAGE"}, message_prefix="SYNC")) == [
        (0.03, "7"),
        (0.08, "9"),
    ]


def test_an_old_tobii_export(tmp_path):
    preamble = [
        "Data properties:",
        "",
        "Recording date: \t01.02.2009",
        "Recording resolution: \t1280 x 1024",
        "",
        "Filter settings:",
        "",
    ]
    eye = ["GazePointX{}", "GazePointY{}", "Distance{}", "Validity{}"]
    names = [
        "Timestamp",
        "Number",
        *(name.format(side) for side in ("Left", "Right") for name in eye),
        "Event",
        "EventKey",
        "Data1",
        "Data2",
        "Descriptor",
    ]
    rows = [[20 * n, n + 1, *[f"{600 + n},5", "500,25", "601,2", 4 * (n == 7)] * 2] for n in range(30)]
    rows.insert(10, [190, *[""] * 9, "ImageStart", 4, 0, 0, "face.jpg"])
    found = gaze(write(tmp_path / "P1-All-Data.tsv", *preamble, names, *rows))
    assert (found.position.shape, found.sampling_rate, triggers(found)) == ((2, 30, 2), 50, [(0.19, "ImageStart")])
    np.testing.assert_allclose(found.position[:, [0, 7], 0], [[-39.5, np.nan]] * 2)


def test_gaze_in_a_pause_is_left_out_and_an_offset_ends_there(tmp_path):
    time, position, onsets = scanpath(100)
    sent = np.round(np.cumsum(np.random.default_rng(0).uniform(0.7, 1.2, 30)), 2)
    codes = 7 * np.isin(np.round(time, 2), sent)
    eyes = write(tmp_path / "g.tsv", "time\tx\ty\ttrigger", *np.c_[time, position, codes].tolist())
    marks = [(at - 5 * (at > 12), 0, "7") for at in sent if not 12 < at < 17] + [(12, 0, "New Segment/")]
    path = write_fif(tmp_path / "r_raw.fif", SHAFT, signals(4, 2500), "seeg", 100, marks)
    truth = np.r_[onsets[onsets < 12], onsets[onsets > 17] - 5]
    for offset, fewest in ((None, len(truth) - 4), (0, 22)):
        subject = subject_of(tmp_path, recording=path, gaze={"file": eyes, "units": "deg", "offset": offset})
        found = track(subject, recording.open_source(subject).header, None).saccades.onset.to_numpy()
        assert len(found) >= fewest
        assert np.abs(found[:, None] - truth).min(axis=1).max() < 0.015


def test_spikes_choose_among_the_pairings_of_even_triggers():
    true, onsets = np.arange(30) * 3.0, scanpath(100, 90)[2]
    fitted = clock.from_triggers(*(pd.DataFrame({"time": times, "code": "7"}) for times in (true[:-1] + 50, true[1:])))
    assert fitted(np.array([50.0])) == pytest.approx(3)
    assert clock.best_rival(fitted, onsets + 50, onsets[::2])(np.array([50.0])) == pytest.approx(0)
    assert clock.best_rival(fitted, onsets + 50, np.empty(0)).rivals


def test_nwb_with_codes_events_numbered_trials_and_gaze(tmp_path):
    import pynwb

    content = pynwb.NWBFile("test", "1", datetime(2020, 1, 1, tzinfo=UTC))
    group = content.create_electrode_group("g", "strip", "cortex", content.create_device("amplifier"))
    for _ in range(2):
        content.add_electrode(group=group, location="STG")
    contacts, timing = content.create_electrode_table_region([0, 1], "used"), {"starting_time": 10.0}
    content.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="raw", data=signals(2).T / 1e6, electrodes=contacts, rate=1000.0, **timing)
    )
    content.add_acquisition(pynwb.TimeSeries(name="ttl", data=[3, 5], unit="NA", timestamps=[10.25, 10.75]))
    cues = pynwb.event.EventsTable(name="cues", description="cues")
    cues.add_row(timestamp=10.5, annotation="go")
    content.add_events_table(cues)
    content.add_trial_column("trial_type", "code")
    content.add_trial_column("rt", "seconds")
    for start, code in ((11.0, 7), (11.5, 9)):
        content.add_trial(start, start + 0.4, trial_type=code, rt=code / 100)
    eyes = pynwb.behavior.SpatialSeries(
        name="gaze",
        data=np.full((150, 2), 0.1),
        reference_frame="ahead",
        unit="radians",
        rate=100.0,
        starting_time=10.5,
    )
    content.create_processing_module("behavior", "eyes").add(pynwb.behavior.EyeTracking(eyes))
    with pynwb.NWBHDF5IO(path := tmp_path / "r.nwb", "w") as file:
        file.write(content)
    assert events(opened(path)) == [(0.25, "3"), (0.5, "go"), (0.75, "5"), (1, "7"), (1.5, "9")]
    for event, rts in ((7, [0.07]), ("trials/7", [0.07]), ("trials", [0.07, 0.09])):
        subject = subject_of(tmp_path, recording=path, trials={"event": event})
        assert list(recording.find_trials(subject, opened(path).header).rt) == rts
    found = gaze(path)
    assert (found.time[0], found.recording_clock, found.position[0, 0, 0]) == (0.5, True, pytest.approx(5.73, abs=0.01))


def test_limits_are_met_at_once(tmp_path):
    with open(large := tmp_path / "electrodes.tsv", "wb") as file:
        file.truncate(10**9)
    with refused("over 64 MB"):
        opened(write_fif(tmp_path / "r_raw.fif", SHAFT), {"file": large})
    with refused("line 2 is nested over 30 levels"):
        load_params(write(tmp_path / "p.yaml", "subject: 1", "regions: " + "[" * 5000))


def test_settings_that_are_absurd_in_their_unit(tmp_path):
    marks = [(at, 0, "7") for at in (0.2, 0.6, 0.65, 1.0, 1.4)]
    subject = subject_of(tmp_path, recording=write_fif(tmp_path / "r_raw.fif", SHAFT, marks=marks), trials={"event": 7})
    with refused(r"`gaze.lag` is 25, .* write 0.025"):
        subject.with_settings({"gaze": {"file": "g.tsv", "lag": 25}})
    cautions = [
        line for line in preflight.check(subject.with_settings({"saccades.merge_gap": 1})).remarks if "CHECK" in line
    ]
    assert ["merge_gap" in cautions[0], "0.65 s" in cautions[1]] == [True, True]


def test_a_shared_params_file_among_the_subjects_is_passed_over(tmp_path, capsys):
    write_fif(tmp_path / "r_raw.fif", SHAFT)
    study = write(tmp_path / "study.yaml", "line_frequency: 50")
    write(tmp_path / "sub-01.yaml", "extends: study.yaml", "subject: 01", "recording: r_raw.fif")
    assert main(["check", str(tmp_path / "*.yaml")]) == 0
    assert capsys.readouterr().out.count("channels at") == 1
    assert main(["check", str(study)]) == 2


def test_the_report_draws_what_was_understood(tmp_path):
    line = 7.0 * (np.arange(2000) % 400 // 10 == 20)
    marks = [(0.9, 0, "boundary"), (1.1, 0, "Doe moved"), (1.45, 0, "7")]
    path = write_fif(tmp_path / "r_raw.fif", [*SHAFT, "TRIG"], np.vstack([signals(4), line]), marks=marks)
    subject = subject_of(tmp_path, recording=path, trials={"event": 7}, line_frequency=50)
    (view,), table, (note, caution) = plots.timeline(subject), plots.channels(subject), findings.understood(subject)
    spacing, whole, _ = view.panels
    np.testing.assert_allclose(spacing.traces[0]["y"], [0.4, 0.4, 0.4, 0.05, 0.35], atol=1e-6)
    np.testing.assert_allclose(whole.traces[1]["x"], [0.2, 0.6, 1, 1.4, 1.8])
    assert [shape["x0"] for shape in spacing.layout["shapes"]] == [0.9]
    assert table.table[["type", "why", "n"]].to_numpy().tolist()[1] == ["stim", "the name", 1]
    assert (caution.level, "6 trials" in note.text) == ("caution", True)
    assert "Doe" not in str([view, table, note, caution])


def test_gaze_that_the_spikes_place_elsewhere_is_flagged_once(subject):
    assert not [block for block in findings.understood(subject) if hasattr(block, "level")]
    start = detection.tracking(subject).clocks[0](np.zeros(1))[0]
    wrong = subject.with_settings({"gaze.offset": start - 2})
    (flag,) = [one for one in [*findings.understood(wrong), *conclude(wrong)] if getattr(one, "rank", None) == 1]
    assert (flag.level, flag.metrics["gaze_shift"]) == ("caution", pytest.approx(2, abs=0.04))
