import gzip
import json

import numpy as np
import pytest

from io_helpers import SCREEN, gaze, notes, refused, triggers, write

# 100 pixels right of the middle of SCREEN, in degrees.
RIGHT = np.degrees(np.arctan(4 / 60))


def block(start, rows, eyes="LEFT", kind="GAZE", more="", inside=()):
    return [
        f"MSG\t{start - 1} GAZE_COORDS 0.00 0.00 999.00 799.00",
        f"START\t{start} \t{eyes}\tSAMPLES\tEVENTS",
        f"SAMPLES\t{kind}\t{eyes}\t{more}RATE\t 500.00\tTRACKING\tCR\tFILTER\t2",
        *inside,
        *(f"{start + 2 * n}\t{row}\t..." for n, row in enumerate(rows)),
        f"END\t{start + 2 * len(rows)} \tSAMPLES\tEVENTS\tRES\t 25.00\t 25.00",
    ]


def asc(folder, *lines):
    return write(folder / "gaze.asc", "** CONVERTED FROM x.edf", "** DATE: Xyz Feb 31 99:00:00 0000", *lines)


SEEN, BLINK = "600.0\t400.0\t900.0", "   .\t   .\t0.0"


def test_asc_with_gaps_blinks_and_no_end(tmp_path):
    lines = [*block(1000, [BLINK] * 5 + [SEEN] * 45, more="HTARGET\t")[:-1], *block(5000, [SEEN] * 50, "RIGHT")[:-1]]
    path = asc(tmp_path, *lines)
    path.write_bytes(gzip.compress(path.read_bytes() + b"5100\t60"))
    found = gaze(path, screen=SCREEN)
    assert (len(found.time), found.time[50], found.sampling_rate) == (100, 4, 500)
    assert np.isfinite(found.position[..., 0]).sum(axis=1).tolist() == [45, 50]
    np.testing.assert_allclose(found.position[0, 5], [RIGHT, 0])
    assert "2 block(s) of gaze lack their END" in notes(found)


def test_asc_geometry_from_the_file(tmp_path):
    path = asc(tmp_path, *block(1000, [SEEN] * 50))
    assert gaze(path).position[0, 0, 0] == pytest.approx(4, abs=0.01)
    with refused("1000 × 800 pixels"):
        gaze(path, screen=SCREEN | {"pixels": [1920, 1080]})
    with refused("states its units"):
        gaze(path, units="deg")


def test_asc_href(tmp_path):
    found = gaze(asc(tmp_path, *block(1000, ["2645.0\t-2645.0\t900.0"] * 50, kind="HREF")), screen=SCREEN)
    np.testing.assert_allclose(found.position[0, 0], [10, 10], atol=0.01)


@pytest.mark.parametrize("rest", [0, 127])
def test_asc_triggers(tmp_path, rest):
    inputs = [
        f"INPUT\t{time}\t{code}" for time, code in [(1000, rest), (1020, 7), (1024, rest), (1060, 7), (1064, rest)]
    ]
    said = ["MSG\t1030 SYNC 12", "MSG\t1050 6 SYNC 13", "MSG\t1051 !V IAREA", "MSG\t1070 other"]
    path = asc(tmp_path, *block(1000, [SEEN] * 50, inside=inputs + said), f"INPUT\t1100\t{rest}")
    assert triggers(gaze(path)) == [(0.02, "7"), (0.06, "7")]
    assert triggers(gaze(path, message_prefix="sync")) == [(0.03, "12"), (0.044, "13")]
    assert len(gaze(path, triggers="messages").triggers) == 3
    with refused("no messages that start"):
        gaze(path, message_prefix="TRIG")


def test_asc_input_column(tmp_path):
    rows = [f"{SEEN}\t{7.0 * (20 <= n < 25)}" for n in range(50)]
    assert triggers(gaze(asc(tmp_path, *block(1000, rows, more="INPUT\t")))) == [(0.04, "7")]


def test_asc_saccades_of_two_eyes_are_one_and_blinks_are_marked(tmp_path):
    said = ["ESACC L 1010 1030 22 500 400 500 300 4.0 200", "ESACC R 1012 1034 24 500 400 500 300 4.2 200"]
    rows = [f"{SEEN}\t{SEEN}"] * 30 + [f"{BLINK}\t{BLINK}"] * 10 + [f"{SEEN}\t{SEEN}"] * 10
    path = asc(tmp_path, *block(1000, rows, "LEFT\tRIGHT", inside=[*said, "ESACC L 1054 1086 34 . . 500 400 9e9 1"]))
    expected = [[0.01, 0.024, 4.1, 90, 0], [0.054, 0.032, np.nan, np.nan, 1]]
    np.testing.assert_allclose(gaze(path).vendor_saccades.astype(float), expected)


def test_asc_faults_name_the_row(tmp_path):
    with refused("row 6 is not a sample of 2 eye"):
        gaze(asc(tmp_path, *block(1000, [SEEN] * 5, "LEFT\tRIGHT")))
    with refused("jumps back .* at row 15"):
        gaze(asc(tmp_path, *block(9000, [SEEN] * 5), *block(1000, [SEEN] * 5)))


def test_a_damaged_binary_file(tmp_path):
    (tmp_path / "gaze.edf").write_bytes(b"SR_RESEARCH_1000FILE\n" + bytes(100))
    with refused("edf2asc"):
        gaze(tmp_path / "gaze.edf")


def test_smi_samples(tmp_path):
    head = [
        "## [iView]",
        "## Sample Rate:\t250",
        "## Calibration Area:\t1000\t800",
        "## Stimulus Dimension [mm]:\t400\t320",
    ]
    head += ["## Head Distance [mm]:\t600", "##", "Time\tType\tTrial\tR POR X [px]\tR POR Y [px]\tTiming\tTrigger"]
    rows = [
        [10**10 + 4000 * n, "SMP", 1, *(("600.00", "400.00") if n else ("0.00", "0.00")), 0, 7 * (n in (5, 6, 9))]
        for n in range(20)
    ]
    path = write(tmp_path / "s.txt", *head, [10**10 - 1000, "MSG", 1, "# Message: 12"], *rows)
    found = gaze(path)
    np.testing.assert_allclose(found.position[0, :2], [[np.nan] * 2, [RIGHT, 0]])
    assert (found.sampling_rate, triggers(found)) == (pytest.approx(250), [(0.02, "7"), (0.036, "7")])
    assert triggers(gaze(path, triggers="messages")) == [(-0.001, "12")]


def test_smi_events(tmp_path):
    names = "Event Type;Trial;Number;Start;End;Duration;Start Loc.X;Start Loc.Y;End Loc.X;End Loc.Y;Amplitude"
    head = [
        "Sample Rate:\t120",
        "Table Header for Saccades:",
        names,
        "Table Header for User Events:",
        "Event Type;Trial;Number;Start;Description",
    ]
    rows = ["UserEvent;1;1;1000000;# Message: 7", "Saccade L;1;1;1500000;1540000;40000;500,5;400;400,5;400;3,5"]
    found = gaze(write(tmp_path / "e.txt", *head, *rows))
    np.testing.assert_allclose(found.vendor_saccades.astype(float), [[0.5, 0.04, 3.5, 180, 0]])
    assert (len(found.time), triggers(found)) == (0, [(0, "7")])


def test_tobii_studio(tmp_path):
    names = [
        "RecordingName",
        "RecordingResolution",
        "RecordingTimestamp",
        "GazePointLeftX (ADCSpx)",
        "GazePointLeftY (ADCSpx)",
    ]
    names += [
        "GazePointLeftX (ADCSmm)",
        "GazePointLeftY (ADCSmm)",
        "DistanceLeft",
        "ValidityLeft",
        "GazeEventType",
        "EventMarkerValue",
    ]
    rows = []
    for n in range(40):
        x, y = (500, 300) if n < 20 else (600, 400)
        kind = "Saccade" if n in (20, 21) else "Fixation"
        rows.append(
            ["a", "1000 x 800", 10 * n, x, y, 0.4 * x, 320 - 0.4 * y, 600, 4 * (n == 3), kind, 7 * (n in (9, 30))]
        )
    found = gaze(write(tmp_path / "t.tsv", names, *rows))
    np.testing.assert_allclose(found.position[0, [0, 3, 30]], [[0, RIGHT], [np.nan] * 2, [RIGHT, 0]], atol=1e-9)
    np.testing.assert_allclose(found.vendor_saccades.astype(float), [[0.2, 0.02, RIGHT * 2**0.5, 315, 0]])
    assert triggers(found) == [(0.09, "7"), (0.3, "7")]
    with refused("several recordings"):
        gaze(write(tmp_path / "t.tsv", names, *rows, ["b", *rows[0][1:]]))


def test_tobii_pro_lab_ttl_in_microseconds(tmp_path):
    names = ["Recording timestamp", "Sensor", "Event", "Event value", "Gaze point X", "Gaze point Y"]
    rows = [[4000 * n, "Eye Tracker", "", "", 600, 400] for n in range(40)]
    pulses = [[time, "", "TTL in", code, "", ""] for time, code in [(9000, 7), (12000, 0), (50_000, 8)]]
    found = gaze(write(tmp_path / "t.tsv", names, *sorted(rows + pulses)), screen=SCREEN)
    assert (len(found.time), found.sampling_rate, triggers(found)) == (40, 250, [(0.009, "7"), (0.05, "8")])


def test_pupil_neon(tmp_path):
    start = 1_700_000_000 * 10**9
    names = "timestamp [ns],gaze x [px],gaze y [px],worn,blink id,azimuth [deg],elevation [deg]"
    rows = [[start + 5_000_000 * n, 1, 1, 1, "1" * (n == 2), 1, 1 + 5 * (n > 10)] for n in range(20)]
    write(tmp_path / "events.csv", "timestamp [ns],name,type", f"{start + 10**7},007,recording")
    write(
        tmp_path / "saccades.csv", "start timestamp [ns],end timestamp [ns]", f"{start + 5 * 10**7},{start + 7 * 10**7}"
    )
    found = gaze(write(tmp_path / "gaze.csv", names, *rows, sep=","))
    assert (triggers(found), np.isnan(found.position[0, 2, 0])) == ([(0.01, "7")], True)
    np.testing.assert_allclose(found.vendor_saccades.astype(float), [[0.05, 0.02, 5, 90, 0]], atol=1e-5)


def test_pupil_core(tmp_path):
    names = "gaze_timestamp,world_index,confidence,norm_pos_x,norm_pos_y,"
    names += "gaze_point_3d_x,gaze_point_3d_y,gaze_point_3d_z"
    rows = [[100 + n / 200, 0, 0.2 if n == 1 else 0.9, 0.5, 0.6, 0, -40, 600] for n in (0, 1, 3, 2, 4, 5)]
    found = gaze(write(tmp_path / "gaze_positions.csv", names, *rows, sep=","))
    np.testing.assert_allclose(found.position[0, :2], [[0, RIGHT], [np.nan] * 2])
    assert found.sampling_rate == 200


def test_gazepoint(tmp_path):
    names = "MEDIA_ID,CNT,TIME(2022/06/08 14:27:04.215),TIMETICK(f=10000000),FPOGX,FPOGY,BPOGX,BPOGY,BPOGV,USER,"
    rows = [
        [n // 10, n, n % 10 / 100, 10**9 + n * 10**5, 0, 0, 0.6, 0.5, int(n != 1), "7" * (n in (4, 5)), ""]
        for n in range(20)
    ]
    found = gaze(write(tmp_path / "User 1_all_gaze.csv", names, *rows, sep=","), screen=SCREEN)
    np.testing.assert_allclose(found.position[0, :2], [[RIGHT, 0], [np.nan] * 2])
    assert (found.sampling_rate, triggers(found)) == (100, [(0.04, "7")])


def test_bids_both_eyes(tmp_path):
    def packed(name, rows):
        path = write(tmp_path / "sub-01" / "eeg" / f"sub-01_task-a_recording-{name}.tsv.gz", *rows)
        path.write_bytes(gzip.compress(path.read_bytes()))
        return path

    screen = {
        "ScreenDistance": 0.6,
        "ScreenSize": [0.4, 0.32],
        "ScreenResolution": [1000, 800],
        "ScreenOrigin": ["top", "left"],
    }
    sidecars = {
        "dataset_description": {},
        "task-a_events": {"StimulusPresentation": screen},
        "task-a_physio": {"Columns": ["timestamp", "x_coordinate", "y_coordinate"], "x_coordinate": {"Units": "pixel"}},
        "task-a_physioevents": {"Columns": ["onset", "duration", "trial_type", "message"], "OnsetSource": "timestamp"},
        "sub-01/eeg/sub-01_task-a_recording-eye1_physio": {"RecordedEye": "right"},
        "sub-01/eeg/sub-01_task-a_recording-eye2_physio": {"RecordedEye": "left"},
    }
    for name, content in sidecars.items():
        write(tmp_path / f"{name}.json", json.dumps(content))
    path = packed("eye1_physio", [[5000 + 2 * n, 600, 400] for n in range(20)])
    packed("eye2_physio", [[5000 + 2 * n, 500, 300] for n in range(20)])
    packed("eye1_physioevents", [[5010, "n/a", "n/a", "TRIG 7"], [5020, 0.01, "saccade", "n/a"]])
    found = gaze(path)
    np.testing.assert_allclose(found.position[:, 0], [[0, RIGHT], [RIGHT, 0]])
    assert triggers(found) == [(0.01, "7")]
    np.testing.assert_allclose(found.vendor_saccades[["onset", "duration"]], [[0.02, 0.01]])


def test_asc_prescaler(tmp_path):
    path = asc(tmp_path, *block(1000, ["6000\t4000\t900"] * 5, inside=["PRESCALER\t10"]))
    np.testing.assert_allclose(gaze(path, screen=SCREEN).position[0, 0], [RIGHT, 0])
