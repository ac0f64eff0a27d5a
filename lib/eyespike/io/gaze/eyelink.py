"""EyeLink ASC and binary EDF files.

MNE's reader loses half the samples at 2 kHz and the INPUT triggers, and eyelinkio's closes the gaps
between blocks, so that every later time is wrong.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.gaze.track import SACCADE_COLUMNS, Track, marks
from eyespike.support import guard
from eyespike.support.text import check_length, decode, open_bytes, open_text

_UNITS = {"GAZE": "px", "HREF": "href", "PUPIL": "raw"}
_HOUSEKEEPING = re.compile(
    r"!|VALIDATE|DRIFTCORRECT|RECCFG|ELCL|THRESHOLDS|CAMERA_LENS|PUPIL_DATA_TYPE|RETRACE_INTERVAL|FRAMERATE"
    r"|(GAZE|DISPLAY)_COORDS|ERROR MESSAGES LOST"
)
_LOST = ["nan", "nan"]  # the eye that a block does not hold


@dataclass
class _Log:
    """What either kind of file holds. A sample is time (ms), row, input, and x and y of each eye."""

    samples: array = field(default_factory=lambda: array("d"))
    messages: list[tuple[float, str]] = field(default_factory=list)
    inputs: list[tuple[float, int]] = field(default_factory=list)
    saccades: list[tuple] = field(default_factory=list)
    resolutions: list[list[float]] = field(default_factory=list)
    units: set[str] = field(default_factory=set)
    event_units: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def _number(word: str) -> float:
    return np.nan if word == "." else float(word.replace(",", "."))


def _parse(lines: Iterable[str], path: Path) -> _Log:
    log, eyes, is_open, n_unclosed = _Log(), list[str](), False, 0
    input_at, scale, after_message, in_calibration = 0, 1.0, False, False
    for row, line in enumerate(lines, 1):
        words = line.split()
        try:
            if not words:
                continue
            # A calibration's indented numbers follow a block that lacks its END.
            if is_open and words[0][0].isdigit() and not (line[0] in " \t" and in_calibration):
                if not line.endswith("\n") and len(words) < 2 + 3 * len(eyes):
                    break  # cut off in mid-line
                if after_message and len(words) < 4:
                    continue  # the second line of a message
                first, second = words[1:3], words[4:6] if len(eyes) == 2 else _LOST
                pair = second + first if eyes == ["RIGHT"] else first + second
                if len(words) < 1 + 3 * len(eyes):
                    raise ValueError
                port = words[input_at] if 0 < input_at < len(words) and words[input_at][0].isdigit() else "0"
                try:
                    log.samples.fromlist([float(words[0]), row, float(port), *map(float, pair)])
                except ValueError:  # slower, but only for blinks
                    log.samples.fromlist([_number(words[0]), row, _number(port), *map(_number, pair)])
                if scale != 1:
                    log.samples[-4:] = array("d", [value / scale for value in log.samples[-4:]])
                after_message = in_calibration = False
                continue
            after_message = words[0] == "MSG"
            if after_message:
                log.messages.append((_number(words[1]), " ".join(words[2:])))
                in_calibration = in_calibration or "!CAL" in line
            elif words[0] == "INPUT":
                log.inputs.append((_number(words[1]), int(words[2])))
            elif words[0] == "START":
                n_unclosed, in_calibration = n_unclosed + is_open, False
                is_open, eyes = True, [eye for eye in ("LEFT", "RIGHT") if eye in words]
            elif words[0] == "SAMPLES":
                log.units.add(_UNITS.get(words[1], "px"))
                eyes = [eye for eye in ("LEFT", "RIGHT") if eye in words] or eyes
                n_before = 1 + len(eyes) * (5 if "VEL" in words else 3) + 2 * ("RES" in words)
                input_at = n_before if "INPUT" in words else 0
            elif words[0] == "EVENTS":
                log.event_units.add(_UNITS.get(words[1], "px"))
            elif words[0] == "PRESCALER":
                scale = _number(words[1]) or 1.0
            elif words[0] == "END":
                is_open = False
                if "RES" in words[:-2]:
                    log.resolutions.append([_number(word) / scale for word in words[-2:]])
            elif words[0] == "ESACC":
                onset, offset, _, *ends, amplitude = map(_number, words[2:10])
                x0, y0, x1, y1 = (end / scale for end in ends)
                log.saccades.append(("left" if words[1] == "L" else "right", onset, offset, x0, y0, x1, y1, amplitude))
        except (ValueError, IndexError):
            if line.endswith("\n"):
                what = f"a sample of {len(eyes)} eye(s)" if words[0][0].isdigit() else f"a whole {words[0]} line"
                raise InputError(path, f"row {row} is not {what}", "Convert the EDF again with edf2asc.") from None
    if n_unclosed + is_open:
        log.notes.append(f"{n_unclosed + is_open} block(s) of gaze lack their END line, as if cut short.")
    return log


def read_asc(path: Path) -> Track:
    """The text that edf2asc writes."""
    check_length(path)
    with open_text(path) as file:
        log = _parse(file, path)
    samples = np.frombuffer(log.samples).reshape(-1, 7)
    return _track(log, samples, samples[:, 1].astype(int), path)


def read_binary(path: Path) -> Track:
    """The tracker's own file, through SR Research's library as eyelinkio ships it."""
    if find_spec("eyelinkio") is None:
        guard.optional("eyelinkio", path)
    check_length(path)
    with tempfile.TemporaryDirectory() as folder:
        # The library takes only plain ASCII paths, prints as it goes and can crash on a damaged file.
        with open_bytes(path) as source, open(Path(folder, "gaze.edf"), "wb") as copy:
            shutil.copyfileobj(source, copy)
        script = Path(__file__).with_name("eyelink_dump.py")
        limit = 60 + Path(folder, "gaze.edf").stat().st_size / 2e5
        done = subprocess.run([sys.executable, "-P", script], cwd=folder, capture_output=True, timeout=limit)
        if done.returncode:
            reason = (decode(done.stderr).strip().splitlines() or ["it crashed"])[-1]
            cause = f"SR Research's library could not read it ({reason[:200]})"
            raise InputError(path, cause, "Convert it with edf2asc (-failsafe rescues damaged files) and give the ASC.")
        with np.load(Path(folder, "gaze.npz")) as stored:
            dump = dict(stored)
    log = _Log(
        messages=list(zip(dump["message_times"], map(decode, dump["messages"]), strict=True)),
        inputs=[(time, int(value)) for time, value in dump["inputs"]],
        saccades=[(("left", "right")[int(eye)], *rest) for eye, *rest in dump["saccades"]],
        resolutions=dump["resolutions"].tolist(),
    )
    return _track(log, dump["samples"], None, path)


def _track(log: _Log, samples: np.ndarray, rows: np.ndarray | None, path: Path) -> Track:
    if len(log.units) > 1:
        raise InputError(path, "its blocks hold gaze in different units", "Convert the EDF again with edf2asc -sg.")
    units = next(iter(log.units or log.event_units), "px")
    time, position = samples[:, 0] / 1000, samples[:, 3:].reshape(-1, 2, 2).transpose(1, 0, 2).copy()
    position[np.abs(position) >= 1e7] = np.nan
    saccades = pd.DataFrame(log.saccades, columns=SACCADE_COLUMNS).astype(dict.fromkeys(SACCADE_COLUMNS[1:], float))
    saccades[["onset", "offset"]] /= 1000
    ends = ["x0", "y0", "x1", "y1"]
    saccades[ends] = saccades[ends].where((saccades[ends].abs() < 1e7) & (log.event_units <= {units}))
    seen = [eye for eye in range(2) if np.isfinite(position[eye]).any()] or [0, 1]
    track = Track(time, position[seen], [("left", "right")[eye] for eye in seen], rows, units, "down", notes=log.notes)
    track.saccades = saccades if len(saccades) or log.event_units else None
    track.messages = _messages(log.messages)
    track.ttl = _port_changes(np.array(log.inputs, dtype=float).reshape(-1, 2) / [1000, 1], time)
    if not log.inputs and samples[:, 2].any():
        changes = np.r_[True, np.diff(samples[:, 2]) != 0]
        track.ttl = _port_changes(np.column_stack([time, samples[:, 2]])[changes], time)
    track.start = min([np.inf, *track.messages["time"]])
    if units == "px":
        _add_screen(track, log, saccades, path)
    return track


def _messages(logged: list[tuple[float, str]]) -> pd.DataFrame:
    times, texts = [], []
    for time, text in logged:
        # By Data Viewer's rule, a number in front says how many ms too late the message was sent.
        if late := re.fullmatch(r"(-?\d{1,6})\s+(\S.*)", text.strip()):
            time, text = time - int(late[1]), late[2]
        if text.strip() and not _HOUSEKEEPING.match(text):
            times.append(time / 1000)
            texts.append(text.strip())
    return marks(times, texts)


def _port_changes(inputs: np.ndarray, time: np.ndarray) -> pd.DataFrame:
    """Triggers among the port's logged values, which are also logged unchanged as blocks start and end."""
    if not len(inputs):
        return marks()
    at, value = inputs.T
    inside = np.ones(len(at), dtype=bool)
    if len(time) > 1:
        reach = max(0.005, 2.5 * float(np.median(np.diff(time))))
        near = np.searchsorted(time, [at - 2 * reach, at - reach, at + reach, at + 2 * reach])
        inside = (near[1] > near[0]) & (near[3] > near[2])
    fresh = np.r_[False, np.diff(value) != 0] | inside
    rest, held = 0.0, pd.Series(np.diff(at)).groupby(value[:-1]).sum()
    # Unconnected lines rest high: then one value other than 0 follows every trigger and lasts longest.
    if len(held) > 1 and np.mean(value[fresh] == 0) < 0.1 and np.mean(value[fresh] == held.idxmax()) >= 0.45:
        rest = held.idxmax()
    chosen = fresh & (value != rest) & (value != 0)
    return marks(at[chosen], value[chosen].astype(int))


def _add_screen(track: Track, log: _Log, saccades: pd.DataFrame, path: Path) -> None:
    for word in ("GAZE_COORDS", "DISPLAY_COORDS"):
        found = (re.findall(r"-?\d+\.?\d*", text)[-4:] for _, text in log.messages if word in text[:24])
        boxes = np.array([box for box in found if len(box) == 4], dtype=float)
        if len(boxes):
            break
    else:
        return
    if word == "GAZE_COORDS" and np.ptp(boxes, axis=0).max() > 1:
        raise InputError(path, "its screen's resolution changes between blocks", "Give one run a file.")
    left, top, right, bottom = boxes[-1]
    track.pixels, track.origin = (abs(right - left) + 1, abs(bottom - top) + 1), "corner"
    track.y_axis = "down" if bottom > top else "up"
    corner = np.array([min(left, right), min(top, bottom)])
    track.position -= corner
    saccades[["x0", "y0", "x1", "y1"]] -= np.tile(corner, 2)
    resolutions = np.array(log.resolutions, dtype=float).reshape(-1, 2)
    resolutions = resolutions[((resolutions > 1) & (resolutions < 1000)).all(axis=1)]
    large = saccades[saccades["amplitude"].between(1, 30)].dropna()
    if len(resolutions):
        track.pixels_per_degree = tuple(np.median(resolutions, axis=0))
    elif len(large):
        ratio = float((np.hypot(large["x1"] - large["x0"], large["y1"] - large["y0"]) / large["amplitude"]).median())
        track.pixels_per_degree = (ratio, ratio) if ratio > 1 else None
