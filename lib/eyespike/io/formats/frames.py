"""BCI2000 and Persyst: a text header, and one frame of numbers a sample.

MNE reads BCI2000 whole and without its gains, offsets and names, and Persyst without its header length or
channel numbers and only if the patient has a birth date.
"""

import re
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import code_onsets, make_events
from eyespike.io.formats.run import Run, volts, with_pauses
from eyespike.support import guard
from eyespike.support.text import decode, read_text


class _Frames:
    """Fixed-size records after a header."""

    def __init__(self, path: Path, offset: int, n_channels: int, sample: str, n_state_bytes: int = 0) -> None:
        guard.check_size(path, n_channels, 2, 1)
        self.path, self.offset = path, offset
        self.dtype = np.dtype([("signal", sample, (n_channels,)), ("state", "u1", (n_state_bytes,))])
        self.n_samples, rest = divmod(path.stat().st_size - offset, self.dtype.itemsize)
        self.notes = ["The recording ends in the middle of a sample, as if cut short."] if rest else []

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.fromfile(self.path, self.dtype, stop - start, offset=self.offset + start * self.dtype.itemsize)


def _bci2000_list(parameters: dict[str, list[str]], name: str, n_channels: int) -> list[str] | None:
    words = parameters.get(name, ["0"])
    values = words[words.index("}") + 1 :] if words[0] == "{" else words[1 : 1 + int(words[0])]
    return [unquote(value) for value in values[:n_channels]] if len(values) >= n_channels else None


def _quantity(text: str) -> tuple[float, str]:
    match = re.fullmatch(r"([-+\d.]+(?:[eE][-+]?\d+)?)(.*)", text)
    if match is None:
        raise ValueError(f"'{text[:20]}' in its header is not a number")
    return float(match[1]), match[2]


def open_bci2000(path: Path) -> Run:
    """Open a BCI2000 file. Events come from StimulusCode or else TargetCode; gaze states become channels."""
    with open(path, "rb") as file:
        general = {key.lower(): value for key, value in re.findall(r"(\w+)=\s*(\S+)", decode(file.readline(1000)))}
        lines = decode(file.read(max(min(int(general["headerlen"]), 50_000_000) - file.tell(), 0))).splitlines()
    n_channels = int(general["sourcech"])
    sample = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}[general.get("dataformat", "int16")]
    frames = _Frames(path, int(general["headerlen"]), n_channels, sample, int(general["statevectorlen"]))
    parameters, states = {}, {}
    for words in (line.partition("//")[0].split() for line in lines):
        if len(words) > 3 and words[2].endswith("="):
            parameters[words[2][:-1]] = words[3:]
        elif len(words) == 5 and all(word.isdigit() for word in words[1:]):
            states[words[0]] = (8 * int(words[3]) + int(words[4]), int(words[1]))
    rate, rate_unit = _quantity(parameters["SamplingRate"][0])
    sfreq = rate * (1000 if rate_unit.lower() == "khz" else 1)
    guard.check_size(path, n_channels, frames.n_samples, sfreq)
    gains = _bci2000_list(parameters, "SourceChGain", n_channels)
    if gains is None:
        raise InputError(path, "its header gives no gain for some channels", "Mend SourceChGain with BCI2000's tools.")
    # A gain without a unit is in µV.
    gain = np.array([size * volts(unit.replace("muV", "uV") or "uV") for size, unit in map(_quantity, gains)])
    zero = np.array(_bci2000_list(parameters, "SourceChOffset", n_channels) or ["0"] * n_channels, dtype=float)
    names = _bci2000_list(parameters, "ChannelNames", n_channels) or [str(n + 1) for n in range(n_channels)]
    gaze = [name for name in states if re.fullmatch(r"Eyetracker\w*Gaze[XY]", name)]

    def state(block: np.ndarray, name: str) -> np.ndarray:
        first, length = states[name]
        stored = block["state"][:, first // 8 : (first + length + 7) // 8].astype(np.int64)
        return (stored << 8 * np.arange(stored.shape[1])).sum(axis=1) >> first % 8 & (2**length - 1)

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        block = frames.read(start, stop)
        return np.vstack([((block["signal"] - zero) * gain).T, *(state(block, name) for name in gaze)])[rows]

    events, step = make_events(), 2**24 // frames.dtype.itemsize + 1
    for name in ("StimulusCode", "TargetCode"):
        if name in states and events.empty:
            starts = range(0, frames.n_samples, step)
            events = _held_events(np.concatenate([state(frames.read(at, at + step), name) for at in starts]), sfreq)
    types = ["eeg"] * n_channels + ["misc"] * len(gaze)
    stored_unit = np.array([1e-6] * n_channels + [1.0] * len(gaze))
    return Run(path, sfreq, frames.n_samples, names + gaze, types, read, stored_unit, events, notes=frames.notes)


def _held_events(codes: np.ndarray, sfreq: float) -> pd.DataFrame:
    onsets, changes = code_onsets(codes), np.r_[np.flatnonzero(np.diff(codes)) + 1, len(codes)]
    stops = changes[np.searchsorted(changes, onsets, side="right")]
    return make_events(onsets / sfreq, (stops - onsets) / sfreq, codes[onsets])


def open_persyst(path: Path) -> Run:
    """Open a Persyst layout file and the data file that it names."""
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in map(str.strip, read_text(path).splitlines()):
        if re.fullmatch(r"\[.*\]", line):
            lines = sections.setdefault(line[1:-1].lower(), [])
        elif line:
            lines.append(line)

    def pairs(section: str) -> list[tuple[str, str]]:
        return [
            (key.strip(), value.strip())
            for key, _, value in (line.rpartition("=") for line in sections.get(section, []))
        ]

    facts = {key.lower(): value for key, value in pairs("fileinfo")}
    if facts.get("filetype", "").lower() != "interleaved" or facts.get("datatype") not in ("0", "7"):
        raise InputError(path, "it is not the layout of an interleaved Persyst file", "Export it as Persyst or EDF.")
    data = path.with_name(PureWindowsPath(facts["file"]).name)
    data = data if data.exists() or not path.with_suffix(".dat").exists() else path.with_suffix(".dat")
    guard.require_file(data)
    n_channels, sfreq = int(facts["waveformcount"]), float(facts["samplingrate"])
    frames = _Frames(data, int(facts.get("headerlength", 0)), n_channels, "<i2" if facts["datatype"] == "0" else "<i4")
    named = {int(number): name for name, number in pairs("channelmap")}
    gain = 1e-6 * float(facts["calibration"])
    comments = [line.split(",", 4) for line in sections.get("comments", []) if line.count(",") >= 4]
    events = make_events([float(c[0]) for c in comments], [float(c[1]) for c in comments], [c[4] for c in comments])
    samples, seconds = np.array(pairs("sampletimes"), dtype=float).reshape(-1, 2).T
    # Sample times are seconds of the day, and often rounded to whole ones.
    paused = np.abs((np.diff(seconds) - np.diff(samples) / sfreq + 43_200) % 86_400 - 43_200) > 1.5
    return Run(
        path=path,
        sfreq=sfreq,
        n_samples=frames.n_samples,
        names=[named.get(number, str(number)) for number in range(1, n_channels + 1)],
        types=["eeg"] * n_channels,
        read=lambda start, stop, rows: frames.read(start, stop)["signal"].T[rows] * gain,
        stored_unit=np.full(n_channels, 1e-6),
        events=with_pauses(events, samples[1:][paused] / sfreq),
        files=[data],
        notes=frames.notes,
    )
