"""XDF, the Lab Streaming Layer's format, through pyxdf: one stream of signals, with markers and gaze on its clock."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import OF_TABLE, code_onsets, is_sampled, make_events, require_few
from eyespike.io.formats.devices import BIOSEMI
from eyespike.io.formats.run import GazeStream, Run, by_units, choose_stream, with_pauses
from eyespike.io.formats.stamps import FALSE_RATE, even_stamps
from eyespike.support import guard
from eyespike.support.words import count, listed

_MAX_BYTES = 8_000_000_000  # pyxdf holds a file in memory
_MARKER_SLACK = 0.1  # s; a program's marker and its wired trigger may be some frames of the screen apart
_LONGEST_CHUNK = 1.0  # s; stamps that go back further do so for another reason
_SIGNALS = "eeg|ieeg|ecog|seeg|lfp|exg|meg"
_MARKERS = r".*(marker|trigger|event).*|stim|din|ttl"
_TYPES = {"ecog|seeg|dbs|ecg|emg|misc": "", "[hv]?eog": "eog", "ekg": "ecg", _MARKERS: "stim"}
_OF_GAZE = {"screenx": "x", "screeny": "y", "confidence": "confidence"}


def _fact(node: Any, *keys: str) -> Any:
    """Follow pyxdf's lists of one; "" where a key is absent."""
    for key in keys:
        node = (node.get(key) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def _number(node: Any, *keys: str) -> float:
    """NaN where the header has none."""
    return float(pd.to_numeric(str(_fact(node, *keys)).replace(",", "."), errors="coerce"))


@dataclass
class _Stream:
    """A header, with stamps on the recorder's clock, (n, channels) values, and the samples at which it restarted."""

    info: dict[str, Any]
    stamps: np.ndarray
    values: np.ndarray
    restarts: tuple[int, ...] = ()

    @property
    def kind(self) -> str:
        return str(_fact(self.info, "type")).strip().lower()

    @property
    def rate(self) -> float:
        return float(np.nan_to_num(_number(self.info, "nominal_srate")))

    def channels(self, key: str) -> list[str]:
        described = _fact(self.info, "desc", "channels") or _fact(self.info, "desc")
        entries = described.get("channel", []) if isinstance(described, dict) else []
        entries = entries if len(entries) == self.values.shape[1] else [""] * self.values.shape[1]
        return [str(_fact(entry, key)).strip() for entry in entries]

    @property
    def names(self) -> list[str]:
        pairs = zip(self.channels("label"), self.channels("name"), strict=True)
        return [label or name or str(number) for number, (label, name) in enumerate(pairs, 1)]

    @property
    def role(self) -> str:
        """One of "markers", "gaze" and "signals", or "" for what comes unevenly and is none, such as a mouse."""
        if self.values.dtype == object:
            return "markers"
        if re.fullmatch(_MARKERS, self.kind):
            return "markers" if not re.search("gaze|eye", self.kind) else ""
        if re.search("gaze|eye", self.kind or str(_fact(self.info, "name")).lower()):
            return "gaze"
        if re.fullmatch(_SIGNALS, self.kind):
            return "signals"
        unpaced = not self.rate or 3 * len(self.stamps) < np.ptp(self.stamps) * self.rate
        if self.values.shape[1] == 1 and unpaced and not (self.values % 1).any():
            return "markers"
        return "signals" if self.rate else ""

    def goes_on_in(self, later: "_Stream") -> bool:
        facts = [(one.kind, one.rate, one.names, one.channels("unit"), one.values.dtype) for one in (self, later)]
        return facts[0] == facts[1] and later.stamps[0] > self.stamps[-1]

    def even(self) -> tuple[np.ndarray, np.ndarray, float]:
        """As `even_stamps`. A restart is a cut, however brief."""
        even, cuts, rate = even_stamps(self.stamps, self.rate)
        return even, np.union1d(cuts, self.restarts).astype(int), rate


def _load(path: Path, wanted: str | None, notes: list[str]) -> dict[str, _Stream]:
    """The streams by name. One that was restarted is one stream, unless ``wanted`` names a later part: Amp-2."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(path, f"it holds over {_MAX_BYTES / 1e9:g} GB", "Export the task's span as EDF or FIF.")
    logging.getLogger("pyxdf").setLevel(logging.ERROR)  # it warns of the segments that are found here instead
    loaded = guard.optional("pyxdf", path).load_xdf(str(path), dejitter_timestamps=False)[0]
    loaded = [stream for stream in loaded if len(stream["time_stamps"])]
    several_clocks = len({str(_fact(stream["info"], "hostname")) for stream in loaded}) > 1
    streams: dict[str, _Stream] = {}
    for stream in loaded:
        info, values, name = stream["info"], stream["time_series"], str(_fact(stream["info"], "name"))
        lag = np.nan_to_num(_number(info, "desc", "synchronization", "offset_mean"))
        values = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
        found = _Stream(info, stream["time_stamps"] - lag, values)
        streams[f"{name}-{len(streams)}" if name in streams else name] = found
        if lag:
            notes.append(f"A stream of {found.role or 'others'} states a lag of {1000 * lag:g} ms, which is taken off.")
        if several_clocks and found.role and not len(stream["clock_times"]):
            notes.append(
                f"The streams come from several computers, and no clock offsets were saved for one of {found.role}, "
                "so its times may be wrong."
            )
    latest: dict[str, str] = {}
    for key in sorted(streams, key=lambda key: streams[key].stamps[0]):
        later, name = streams[key], str(_fact(streams[key].info, "name"))
        first = streams[latest.setdefault(name, key)]
        if first.goes_on_in(later) and key.lower() != (wanted or "").lower():
            streams[latest[name]] = replace(
                first,
                stamps=np.r_[first.stamps, later.stamps],
                values=np.vstack([first.values, streams.pop(key).values]),
                restarts=(*first.restarts, len(first.stamps)),
            )
    return streams


def open_xdf(path: Path, wanted: str | None) -> Run:
    """The stream of brain signals, or the one that ``wanted`` names."""
    notes = list[str]()
    streams = _load(path, wanted, notes)
    signals, eyes, markers = (
        [name for name, stream in streams.items() if stream.role == role] for role in ("signals", "gaze", "markers")
    )
    eyes.sort(key=lambda name: (streams[name].kind != "gaze", -len(streams[name].stamps)))
    options = {name: f"{len(streams[name].names)} channels at {streams[name].rate:g} Hz" for name in signals + eyes}
    brain = [name for name in signals if re.fullmatch(_SIGNALS, streams[name].kind)] or signals or eyes[:1]
    chosen = choose_stream(path, options, wanted, brain[0] if len(brain) == 1 else None)
    stream = streams[chosen]
    if chosen in eyes:  # read for its gaze alone, whose gaps must keep their length
        stamps, cuts = np.linspace(stream.stamps.min(), stream.stamps.max(), len(stream.stamps)), np.array([0])
        sfreq = (len(stamps) - 1) / np.ptp(stamps)
    else:
        stamps, cuts, sfreq = _signal_clock(path, stream, notes)

    def run_times(times: np.ndarray) -> np.ndarray:
        # A marker at the first or last sample may be stamped just beyond it.
        near = np.where(np.abs(times - times.clip(*stamps[[0, -1]])) < 0.5 / sfreq, times.clip(*stamps[[0, -1]]), times)
        place = np.interp(near, stamps, np.arange(len(stamps)), np.nan, np.nan)
        return np.where(np.isin(np.ceil(place), cuts[1:]) & (place % 1 > 0), np.nan, place / sfreq)

    events = _events(path, {name: streams[name] for name in markers}, notes)
    events["onset"] = run_times(events["onset"].to_numpy())
    if n_outside := int(events["onset"].isna().sum()):
        notes.append(f"Left out, as within a pause or outside the recording: {count(n_outside, 'event')}.")
    if unread := [streams[name].kind or "untyped" for name in streams if name not in (chosen, *markers, *eyes[:1])]:
        notes.append(f"Other streams of the file are not read: {listed(unread)}.")
    stored_unit, types = _units_and_types(stream)
    data, gain = stream.values, np.nan_to_num(stored_unit, nan=1.0)
    maker = _fact(stream.info, "desc", "acquisition", "manufacturer") or _fact(stream.info, "name")
    run = Run(
        path=path,
        sfreq=sfreq,
        n_samples=len(stamps),
        names=stream.names,
        types=types,
        read=lambda start, stop, rows: data[start:stop].T[rows] * gain[rows, None],
        stored_unit=stored_unit,
        events=with_pauses(events.dropna(subset="onset"), cuts[1:] / sfreq),
        gaze=(lambda: _gaze(streams[eyes[0]], run_times)) if eyes else None,
        maker=BIOSEMI if BIOSEMI.lower() in str(maker).lower() else "",
        marker_slack=_MARKER_SLACK,
        notes=notes,
    )
    run.add_filters(np.array([[_cutoff(stream, "highpass"), _cutoff(stream, "lowpass")]]))
    return run


def _signal_clock(path: Path, stream: _Stream, notes: list[str]) -> tuple[np.ndarray, np.ndarray, float]:
    stamps, cuts, sfreq = stream.even()
    if not (sfreq > 0 and (np.diff(stamps) > 0).all() and np.diff(stream.stamps).min() > -_LONGEST_CHUNK):
        cause = "the time stamps of its signals do not rise, so that neither their rate nor their markers' places show"
        raise InputError(path, cause, "Load it with pyxdf, mend the stamps, and save it as FIF.")
    if abs(stream.rate / sfreq - 1) > FALSE_RATE:
        notes.append(
            f"The stream states {f'{stream.rate:g} Hz' if stream.rate else 'no rate'}, but its samples came at "
            f"{sfreq:.6g} Hz, at which it is read. If the sender lost samples, frequencies cannot be trusted."
        )
    pace = np.delete(np.diff(stamps), cuts[1:] - 1) - 1 / sfreq
    if (wander := np.ptp(np.cumsum(pace))) > _MARKER_SLACK:
        notes.append(
            f"The samples' stamps stray from an even rate by {wander:.2g} s. Markers are placed by the stamps."
        )
    return stamps, cuts, sfreq


def _units_and_types(stream: _Stream) -> tuple[np.ndarray, list[str]]:
    stored_unit, types = by_units(stream.channels("unit"))
    # EGI's app sends counts, with the µV in each.
    factors = 1e-6 * pd.to_numeric(np.array(stream.channels("conversion")), errors="coerce")
    stored_unit = np.where(np.isnan(stored_unit) & (factors > 0), factors, stored_unit)
    stated = [kind.lower() for kind in stream.channels("type")]
    brain = {kind for kind in stated if re.fullmatch(_SIGNALS, kind)}
    # ExG is what some amplifiers call every channel, and others those beside the cap.
    brain = brain - {"exg"} or brain
    for row, kind in enumerate(stated):
        if known := [meant or kind for pattern, meant in _TYPES.items() if re.fullmatch(pattern, kind)]:
            types[row] = known[0]
        elif kind and brain and kind not in brain:
            types[row] = "misc"
        elif types[row] == "eeg" and kind != "eeg" and stream.kind in ("ecog", "seeg"):
            types[row] = stream.kind
    return np.where(np.array(types) == "stim", 1.0, stored_unit), types


def _cutoff(stream: _Stream, which: str) -> float:
    """A filter's cutoff, or the middle of its transition band."""
    edges = pd.Series([_number(stream.info, "desc", "filtering", which, key) for key in ("cutoff", "lower", "upper")])
    return float(edges[edges > 0].mean())


def _events(path: Path, streams: dict[str, _Stream], notes: list[str]) -> pd.DataFrame:
    found = {name: _markers(path, stream) for name, stream in streams.items()}
    events = pd.concat([make_events(), *found.values()], ignore_index=True)
    senders = np.repeat(list(found), [len(part) for part in found.values()])
    if (pd.Series(senders).groupby(events["code"]).nunique() > 1).any():
        events[OF_TABLE + "stream"] = senders
        notes.append("Several streams of markers use the same codes. The trials' column `stream` tells them apart.")
    return events


def _markers(path: Path, stream: _Stream) -> pd.DataFrame:
    """One event a sample or, where codes are sampled and held, one at each change. Other channels become columns."""
    names = [name.lower() for name in stream.names]
    own = next((at for at, name in enumerate(names) if re.search(r"(value|code|markers?|trigger)$", name)), 0)
    values, stamps = pd.Series(stream.values[:, own]), stream.stamps
    blank = values.isna() | values.isin([""])
    resting, rows = blank | values.isin([0, -1, "0"]), np.flatnonzero(~blank)
    # The stated rate is often false: only the stamps show that a line is sampled.
    if is_sampled(stamps) and (stream.rate or resting.mean() > 0.5):
        rows, even = code_onsets(np.where(resting, 0, pd.factorize(values)[0] + 1)), stream.even()[0]
        stamps = even if np.abs(even - stamps).max() < _LONGEST_CHUNK else stamps
    require_few(path, len(rows))
    events = make_events(stamps[rows], 0.0, stream.values[rows, own])
    return events.assign(**{OF_TABLE + name: stream.values[rows, at] for at, name in enumerate(names) if at != own})


def _gaze(stream: _Stream, run_times: Callable[[np.ndarray], np.ndarray]) -> GazeStream:
    stamps = stream.stamps
    # Stamps that never bunch are the tracker's own, and show each sample that it dropped.
    if stream.rate and np.diff(stamps).min(initial=1) < 0.5 * np.median(np.diff(stamps)) + 1e-5:
        stamps = stream.even()[0]
    roles = [
        f"{eye.lower()}_" * (eye.lower() in ("left", "right")) + _OF_GAZE[kind] if kind in _OF_GAZE else ""
        for kind, eye in zip(map(str.lower, stream.channels("type")), stream.channels("eye"), strict=True)
    ]
    return GazeStream(run_times(stamps), stream.values, stream.names, stream.channels("unit"), roles)
