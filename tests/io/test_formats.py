"""Each format, from a file written here after its specification or by its own library."""

import struct
import sys
from datetime import UTC, datetime

import mne
import numpy as np
import pybv
import pytest

from io_helpers import column, events, notes, opened, refused, samples, signals, write, write_fif

NAMES, DATA = ["LA1", "LA2", "LA3"], signals(3, 2048)


def assert_reads(source, expected_events, names=NAMES, sfreq=1000):
    assert (list(source.header.channels["name"]), events(source)) == (names, expected_events)
    assert source.header.sfreq == pytest.approx(sfreq, rel=1e-7)
    np.testing.assert_allclose(samples(source)[:3], DATA, atol=0.06)
    np.testing.assert_allclose(source.read(700, 1500)[:3], DATA[:, 700:1500], atol=0.06)


@pytest.fixture
def brainvision(tmp_path):
    marks = np.array([[500, 7], [1900, 8]])
    pybv.write_brainvision(
        data=DATA / 1e6, sfreq=1000, ch_names=NAMES, fname_base="r", folder_out=tmp_path, events=marks
    )
    return tmp_path / "r.vhdr"


def test_brainvision(brainvision):
    data, markers = brainvision.with_suffix(".eeg"), brainvision.with_suffix(".vmrk")
    assert_reads(opened(data), [(0.5, "7"), (1.9, "8")])
    assert {brainvision, data, markers} <= set(opened(brainvision).files)
    data.write_bytes(data.read_bytes()[:12_000])
    assert "cut short" in notes(opened(brainvision))
    brainvision.write_bytes(brainvision.read_bytes().replace(b"=MULTIPLEXED", b"=VECTORIZED\nDataPoints=2048"))
    with refused("whole channels are missing"):
        opened(brainvision)
    markers.unlink()
    with refused("marker file"):
        opened(brainvision)


def test_eeglab_boundaries_are_cuts_not_spans(tmp_path):
    raw = mne.io.read_raw(write_fif(tmp_path / "r_raw.fif", NAMES, DATA, marks=[(0.5, 0, "7"), (1, 0.5, "boundary")]))
    raw.export(tmp_path / "r.set", verbose="error")
    assert_reads(opened(tmp_path / "r.set"), [(0.5, "7")])
    assert opened(tmp_path / "r.set").header.bad_spans.tolist() == [[1, 1]]


def test_fif_cut_short(tmp_path):
    path = write_fif(tmp_path / "r_raw.fif", NAMES, DATA)
    assert "cut short" not in notes(opened(path))
    path.write_bytes(path.read_bytes()[:-5000])
    with refused("cut short"):
        samples(opened(path))


def write_cnt(path, data, bits, n_stated=0):
    start, body = 900 + 75 * 3, data.T.astype(f"<i{bits // 8}").tobytes()
    header = bytearray(start)
    struct.pack_into("<H4xH", header, 370, 3, 1000)
    struct.pack_into("<i", header, 864, n_stated)
    struct.pack_into("<i", header, 886, start + len(body))
    for index, name in enumerate(NAMES):
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * index, name.encode(), index, index**2, 204.8, 1)
    event = struct.pack("<HBBl", 7, 0, 0, start + 501 * 3 * bits // 8)
    path.write_bytes(header + body + struct.pack("<Bll", 1, len(event), 0) + event)
    return path


@pytest.mark.parametrize(("bits", "n_stated"), [(16, 0), (32, 0), (32, 2048), (32, 4096)])
def test_cnt_width_is_shown_by_the_signals(tmp_path, bits, n_stated):
    path = write_cnt(tmp_path / "r.cnt", DATA, bits, n_stated)
    assert_reads(opened(path), [(0.5, "7")])
    with refused("plainly"):
        opened(path, sample_bits=48 - bits)


def test_cnt_is_not_read_past_its_samples(tmp_path):
    junk = np.random.default_rng(0).integers(-(2**30), 2**30, (3, 40))
    assert_reads(opened(write_cnt(tmp_path / "r.cnt", np.hstack([DATA, junk]), 32, 2048), sample_bits=32), [(0.5, "7")])
    assert_reads(opened(write_cnt(tmp_path / "r.cnt", DATA, 32, 1500)), [(0.5, "7")])


def test_cnt_of_unknown_width_asks(tmp_path):
    path = write_cnt(tmp_path / "r.cnt", np.random.default_rng(0).normal(0, 30, (3, 2000)), 16)
    with refused("channels.sample_bits"):
        opened(path)
    assert opened(path, sample_bits=16).header.n_samples == 2000


def test_bci2000(tmp_path):
    lines = [
        "[ State Vector Definition ]",
        "Running 1 0 0 0",
        "StimulusCode 9 0 0 1",
        "[ Parameter Definition ]",
        "Source int SamplingRate= 1000Hz % % % // rate",
        "Source floatlist SourceChGain= 3 0.5 0.5muV 0.0005mV % % %",
        "Source floatlist SourceChOffset= 3 10 10 10 % % %",
        "Source list ChannelNames= 3 LA1 LA2 LA%33 % % %",
    ]
    header = "BCI2000V= 1.1 HeaderLen= 600 SourceCh= 3 StatevectorLen= 2 DataFormat= int16\r\n" + "\r\n".join(lines)
    state = np.ones(2048)
    state[500:750] += 2 * 300
    (tmp_path / "r.dat").write_bytes(
        header.ljust(600).encode() + np.vstack([2 * DATA + 10, state]).T.astype("<i2").tobytes()
    )
    assert_reads(opened(tmp_path / "r.dat"), [(0.5, "300")])
    assert list(opened(tmp_path / "r.dat").header.events["duration"]) == [0.25]


def test_persyst(tmp_path):
    lines = ["[FileInfo]", r"File=C:\eeg\r.dat", "FileType=Interleaved", "SamplingRate=1000", "HeaderLength=4"]
    lines += ["Calibration=0.5", "WaveformCount=3", "DataType=7", "[ChannelMap]", "LA2=2", "LA1=1", "LA3=3"]
    write(tmp_path / "r.lay", *lines, "[SampleTimes]", "0=100", "1000=500", "[Comments]", "0.5,0,0,100,go, now")
    (tmp_path / "r.dat").write_bytes(b"head" + (2 * DATA).T.astype("<i4").tobytes())
    assert_reads(opened(tmp_path / "r.lay"), [(0.5, "go, now")])
    assert opened(tmp_path / "r.dat").header.bad_spans.tolist() == [[1, 1]]


def test_nihon_kohden_in_two_blocks(tmp_path):
    data, content = signals(3, 2000), bytearray(0x17FE)
    for place in (0, 0x81):
        content[place : place + 16] = b"EEG-1100C V01.00"
    struct.pack_into("<BI", content, 0x91, 1, 0x400)
    content[0x400 + 17] = 2
    for number, part in enumerate(np.split(data, 2, axis=1)):
        struct.pack_into("<I", content, 0x400 + 18 + 20 * number, len(content))
        content += struct.pack("<B25xHI6xB", 1, 1000, 10, 3) + b"".join(struct.pack("B9x", n) for n in (0, 1, 17))
        content += (np.vstack([np.round(part * 10.24), np.zeros(1000)]).T + 0x8000).astype("<u2").tobytes()
    (tmp_path / "r.EEG").write_bytes(content)
    write(tmp_path / "r.21E", "[ELECTRODE]", "0000=X1", "0001=NA2")
    source = opened(tmp_path / "r.EEG")
    assert column(source.header, "type") == {"X1": "eeg", "NA2": "eeg", "CZ": "eeg"}
    np.testing.assert_allclose(source.read(700, 1500), data[:, 700:1500], atol=0.06)
    (tmp_path / "r.EEG").write_bytes(content + bytes(2_000_000))
    with refused("extended blocks"):
        opened(tmp_path / "r.EEG")


def test_blackrock_with_a_pause(tmp_path):
    date = struct.pack("<8H", 2020, 1, 3, 1, 0, 0, 0, 0)
    nsx = struct.pack("<8sBBI272xII16sI", b"NEURALCD", 2, 3, 314 + 66 * 3, 30, 30_000, date, 3)
    for number, name in enumerate(NAMES, 1):
        nsx += struct.pack(
            "<2sH16sBB4h16s20x", b"CC", number, name.encode() + b"\0x7", 1, number, -32764, 32764, -8191, 8191, b"uV"
        )
    for stamp, part in ((3000, DATA[:, :1000]), (300_000, DATA[:, 1000:])):
        nsx += struct.pack("<BII", 1, stamp, part.shape[1]) + (4 * part).T.astype("<i2").tobytes()
    nev = struct.pack("<8sBBHIIII16s288xI", b"NEURALEV", 2, 3, 1, 336 + 64, 104, 30_000, 30_000, date, 2)
    nev += struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", 1, 1, 1, 250, 0, 0, 0, 0, 2, 48)
    nev += struct.pack("<8sH16s6x", b"NEUEVLBL", 1, b"LA1")
    for stamp, code in ((18_000, 7), (18_300, 0), (315_000, 9)):
        nev += struct.pack("<IHBxH94x", stamp, 0, 1, code)
    (tmp_path / "r.ns2").write_bytes(nsx)
    (tmp_path / "r.nev").write_bytes(nev)
    for name in ("r.ns2", "r.nev"):
        assert_reads(opened(tmp_path / name), [(0.5, "7"), (1.5, "9")])
    assert opened(tmp_path / "r.ns2").header.bad_spans.tolist() == [[1, 1]]


def test_neuralynx_at_its_true_rate(tmp_path):
    def header(*lines):
        common = ["######## Neuralynx Data File Header", "-FileVersion 3.4", '-ApplicationName Cheetah "6.3.2"']
        common += ["-TimeCreated 2020/01/01 10:00:00", "-TimeClosed 2020/01/01 10:01:00"]
        return "\r\n".join([*common, *lines]).encode().ljust(16384, b"\0")

    stamps = 5_000_000 + 512_256 * np.arange(4) + [0, 0, 9_000_000, 9_000_000]
    for number, name in enumerate(NAMES):
        content = header(
            "-FileType NCS",
            "-HardwareSubSystemType DigitalLynxSX",
            f"-AcqEntName {name}",
            f"-ADChannel {number}",
            "-NumADChannels 1",
            "-SamplingFrequency 1000",
            "-ADBitVolts 0.0000005",
            f"-InputRange {1000 + number // 2}",
            "-InputInverted True",
        )
        for stamp, part in zip(stamps, np.split(DATA[number], 4), strict=True):
            content += struct.pack("<QIII", stamp, number, 1000, 512) + (-2 * part).astype("<i2").tobytes()
        (tmp_path / f"{name}.ncs").write_bytes(content)
    nev = header("-FileType Event", "-AcqEntName Events")
    for stamp, code in ((stamps[1], 7), (stamps[1] + 9000, 0), (stamps[3], 9)):
        nev += struct.pack("<6xQhh38x128s", stamp, 11, code, b"TTL Input on port 0")
    (tmp_path / "Events.nev").write_bytes(nev)
    assert_reads(opened(tmp_path), [(0.5123, "7"), (1.5368, "9")], sfreq=1000 / 1.0005)
    for name in NAMES:
        (tmp_path / f"{name}_0001.ncs").write_bytes((tmp_path / f"{name}.ncs").read_bytes())
    (tmp_path / "Events_0001.nev").write_bytes(nev[:-368])
    source = opened(tmp_path)
    assert events(source) == [(0.5123, "7"), (1.5368, "9"), (2.5613, "7")]
    np.testing.assert_allclose(source.read(2000, 2100), np.tile(DATA, 2)[:, 2000:2100], atol=0.06)


def test_tdt(tmp_path):
    def store(name, kind, n_channels):
        facts = {"StoreName": name, "HeadName": name, "Enabled": 1, "CircType": 0, "NumChan": n_channels}
        facts |= {"StrobeMode": 0, "TankEvType": kind, "NumPoints": 256, "DataFormat": 0, "SampleFreq": 1000}
        return "[STOREHDRITEM]" + "".join(f"NAME={key};TYPE=T;VALUE={value};\n" for key, value in facts.items())

    def entry(kind, name, channel, time, value):
        return struct.pack("<ii4sHHd", 10, kind, name, channel, 0, 1e9 + time) + value + struct.pack("<if", 0, 1000)

    index, stored = entry(0, b"", 0, 0, bytes(8)) + entry(0x8801, b"\1", 0, 0, bytes(8)), b""
    for block in range(8):
        for name in (b"Wav1", b"Wav2"):
            for channel in range(3):
                index += entry(0x8101, name, channel + 1, 0.256 * block, struct.pack("<q", len(stored)))
                stored += (np.split(DATA[channel], 8)[block] / 1e6 * (name == b"Wav2")).astype("<f4").tobytes()
    index += entry(0x101, b"Trig", 0, 0.5, struct.pack("<d", 7)) + entry(0x8801, b"\2", 0, 3, bytes(8))
    stores = store("Wav1", 0x8101, 3) + store("Wav2", 0x8101, 3) + store("Trig", 0x101, 1)
    for ending, content in {"tsq": index, "tev": stored, "Tdx": b"0", "Tbk": stores.encode()}.items():
        (tmp_path / f"tank_block.{ending}").write_bytes(content)
    with refused(r"Wav1 \(3 channels at 1000 Hz\) and Wav2"):
        opened(tmp_path)
    assert_reads(opened(tmp_path, stream="wav2"), [(0.5, "7")], ["Wav2 1", "Wav2 2", "Wav2 3"])


def test_nwb(tmp_path):
    import pynwb

    content = pynwb.NWBFile("test", "1", datetime(2020, 1, 1, tzinfo=UTC))
    group = content.create_electrode_group("g", "strip", "cortex", content.create_device("amplifier"))
    content.add_electrode_column("label", "name")
    for name in ["unused", *NAMES]:
        content.add_electrode(group=group, location="STG", label=name, x=5e4, y=1e4, z=2e4)
    contacts = content.create_electrode_table_region([1, 2, 3], "used")
    times = 10 + np.arange(2048) / 1000 + 5 * (np.arange(2048) >= 1000)
    series = pynwb.ecephys.ElectricalSeries(
        name="raw",
        data=(DATA.T * [1, 2, 4]).astype("i2"),
        electrodes=contacts,
        timestamps=times,
        conversion=1e-6,
        channel_conversion=np.array([1, 0.5, 0.25]),
    )
    content.add_acquisition(series)
    content.add_trial(16.5, 16.75)
    content.add_invalid_time_interval(10.25, 10.5)
    with pynwb.NWBHDF5IO(tmp_path / "r.nwb", "w") as file:
        file.write(content)
    source = opened(tmp_path / "r.nwb", type="ecog")
    assert_reads(source, [(1.5, "trials")])
    assert source.header.bad_spans.tolist() == [[0.25, 0.5], [1, 1]]
    assert (source.header.space, column(source.header, "x")["LA1"], column(source.header, "region")["LA1"]) == (
        "native",
        50,
        "STG",
    )


def test_mef3_with_a_pause(tmp_path):
    MefSession = pytest.importorskip("pymef.mef_session").MefSession  # it has no wheel for ARM Linux

    path, origin = tmp_path / "r.mefd", 1_600_000_000_000_000
    session = MefSession(str(path), "", read_metadata=False, new_session=True)
    for name, row in zip(NAMES, DATA, strict=True):
        for segment, (first, last, start) in enumerate([(0, 1000, origin), (1000, 2048, origin + 10**7)]):
            facts = {
                "sampling_frequency": 1000.0,
                "units_conversion_factor": 0.5,
                "units_description": "uV",
                "start_sample": first,
            }
            end = start + 1000 * (last - first)
            session.write_mef_ts_segment_metadata(
                name, segment, "", "", start, end, facts, {"recording_time_offset": 0}
            )
            session.write_mef_ts_segment_data(name, segment, "", "", 500, (2 * row[first:last]).astype("i4"))
    session.write_mef_records("", "", origin, end, 0, [{"type": "Note", "time": origin + 10_500_000, "text": "go"}])
    assert_reads(opened(path), [(1.5, "go")])
    assert opened(path).header.bad_spans.tolist() == [[1, 1]]


@pytest.mark.parametrize(
    "ending",
    ["edf", "vhdr", "fif", "set", "cnt", "lay", "trc", "ns3", "nwb", "eeg", "dat", "mefd", "ds", "ncs", "tsq", "xyz"],
)
def test_junk_is_refused_by_name(tmp_path, ending):
    path = tmp_path / f"r.{ending}"
    with refused("no such file"):
        opened(path)
    path.write_bytes(bytes(range(256)) * 8)
    with refused(tmp_path.name):
        opened(path)


def test_nedf(tmp_path):
    montage = "".join(f"<Channel{n}>{name}</Channel{n}>" for n, name in enumerate(NAMES, 1))
    facts = "<TotalNumberOfChannels>3</TotalNumberOfChannels><EEGSamplingRate>500</EEGSamplingRate>"
    facts += (
        f"<EEGMontage>{montage}</EEGMontage><EEGUnits>nV</EEGUnits><NumberOfRecordsOfEEG>2000</NumberOfRecordsOfEEG>"
    )
    start = "<StepDetails><StartDate_firstEEGTimestamp>1500000000000</StartDate_firstEEGTimestamp></StepDetails>"
    start += "<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
    header = f"<nedf><NEDFversion>1.4</NEDFversion>{start}<EEGSettings>{facts}</EEGSettings></nedf>".encode()
    counts = np.round(DATA[:, :2000].T * 1e-6 * 6 * 8388607 / 2.4).astype(">i4")
    stored = np.ascontiguousarray(counts).view("u1").reshape(2000, 3, 4)[..., 1:].reshape(2000, 9)
    codes = (7 * (np.arange(2000) == 250)).astype(">i4").view("u1").reshape(2000, 4)
    blocks = np.hstack([np.zeros((400, 6), "u1"), np.hstack([stored, codes]).reshape(400, -1)])
    (tmp_path / "r.nedf").write_bytes(header.ljust(10240, b"\0") + blocks.tobytes())
    source = opened(tmp_path / "r.nedf")
    assert events(source) == [(0.5, "7")]
    np.testing.assert_allclose(samples(source)[:3], DATA[:, :2000], atol=0.06)
    np.testing.assert_allclose(source.read(13, 22)[:3], DATA[:, 13:22], atol=0.06)


def test_ant(tmp_path):
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in NAMES:
        pyeep.add_channel(channels, name, "CPz", "uV")
    file = pyeep.write_cnt(str(tmp_path / "r.cnt"), 1000, channels, 0)
    pyeep.add_samples(file, DATA.T.ravel().tolist(), 3)
    pyeep.close(file)
    assert_reads(opened(tmp_path / "r.cnt"), [])


def test_curry(tmp_path):
    def listing(name, *rows):
        return f"\n{name} START\n{name} END\n{name} START_LIST\n" + "\n".join(rows) + f"\n{name} END_LIST\n"

    facts = {"NumSamples": DATA.shape[1], "NumChannels": 3, "NumTrials": 1, "SampleFreqHz": 1000}
    facts |= {"SampleTimeUsec": 1000, "DataByteOrder": "INTEL", "AmplifierInfo": "x"}
    facts |= {f"Start{unit}": 1 for unit in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec")}
    text = "".join(f"{key} = {value}\n" for key, value in facts.items())
    text += "DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = 3\nDEVICE_PARAMETERS END\n"
    text += listing("LABELS", *NAMES) + listing("SENSORS", "0 0 90", "0 60 60", "60 0 60")
    (tmp_path / "r.cdt.dpa").write_text(text + listing("IMPEDANCE_VALUES", "5 5 5 "))
    (tmp_path / "r.cdt.cef").write_text(listing("NUMBER_LIST", "500 0 7 0 500 500") + listing("REMARK_LIST", " "))
    DATA.T.astype("<f4").tofile(tmp_path / "r.cdt")
    for name in ("r.cdt", "r.cdt.dpa"):
        assert_reads(opened(tmp_path / name), [(0.5, "7")])
    placed = opened(tmp_path / name).header.channels[["x", "y"]]
    np.testing.assert_allclose(placed, [[0, 0], [0, -60], [-60, 0]])


def test_a_missing_reader_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "neo.rawio", None)
    with refused("pip install neo"):
        opened(write(tmp_path / "r.trc", "x"))
