"""Micromed, Blackrock, Neuralynx and TDT, which neo reads."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import make_events
from eyespike.io.formats.run import Run, by_units, choose_stream, joined, on_sample_clock, with_pauses
from eyespike.support import guard
from eyespike.support.text import decode, first_bytes
from eyespike.support.words import listed

# Steps of the clock below this are jitter, not pauses.
_GAP_MS = 1.0
_NCS_HEADER = 16384
_NCS_RECORD = np.dtype([("stamp", "<u8"), ("channel", "<u4"), ("rate", "<u4"), ("valid", "<u4"), ("data", "<i2", 512)])


def _channels(reader: Any, stream: int) -> np.ndarray:
    channels = reader.header["signal_channels"]
    return channels[channels["stream_id"] == reader.header["signal_streams"]["id"][stream]]


def _choose(path: Path, reader: Any, names: list[str], wanted: str | None, notes: list[str]) -> list[int]:
    """The streams to read as one; those with the same name go together."""
    groups = defaultdict(list)
    for stream, name in enumerate(names):
        groups[name].append(stream)
    sizes = {name: sum(len(_channels(reader, stream)) for stream in group) for name, group in groups.items()}
    options = {
        name: f"{sizes[name]} channels at {reader.get_signal_sampling_rate(group[0]):g} Hz"
        for name, group in groups.items()
    }
    several = [name for name, size in sizes.items() if size > 2]
    chosen = choose_stream(path, options, wanted, several[0] if len(several) == 1 else None)
    if others := [what for name, what in options.items() if name != chosen]:
        notes.append(f"Not read, as of another stream (`channels.stream`): {listed(others)}.")
    return groups[chosen]


def _signals(path: Path, reader: Any, streams: list[int]) -> tuple[Run, np.ndarray]:
    """A run without events, its segments joined end to end, and their sizes."""
    segments = range(reader.segment_count(0))
    sizes = np.min([[reader.get_signal_size(0, part, stream) for part in segments] for stream in streams], axis=0)
    edges = np.r_[0, np.cumsum(sizes)].tolist()
    channels = np.concatenate([_channels(reader, stream) for stream in streams])
    stored_unit, types = by_units([str(unit) for unit in channels["units"]])
    gain, zero = np.array([channels["gain"], channels["offset"]]) * np.nan_to_num(stored_unit, nan=1.0)

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        parts = []
        for part in segments:
            low, high = max(start, edges[part]) - edges[part], min(stop, edges[part + 1]) - edges[part]
            if low < high:
                parts.append(np.hstack([reader.get_analogsignal_chunk(0, part, low, high, s) for s in streams]))
        return np.vstack(parts).T[rows] * gain[rows, None] + zero[rows, None]

    names, sfreq = [str(name).strip() for name in channels["name"]], float(channels["sampling_rate"][0])
    return Run(path, sfreq, edges[-1], names, types, read, stored_unit), sizes


def _events(reader: Any, label: Callable[[str, str], str | None], segment: int | None = None) -> pd.DataFrame:
    """Events on the recorder's clock. ``label(channel, text)`` names each, or leaves it out."""
    found = []
    for part in range(reader.segment_count(0)) if segment is None else [segment]:
        for index, channel in enumerate(reader.header["event_channels"]):
            if channel["type"] == b"event":
                stamps, _, texts = reader.get_event_timestamps(0, part, index)
                times = reader.rescale_event_timestamp(stamps, "float64", index)
                found += [
                    (time, label(str(channel["name"]), str(text))) for time, text in zip(times, texts, strict=True)
                ]
    found = [event for event in dict.fromkeys(found) if event[1]]
    return make_events([time for time, _ in found], 0.0, [text for _, text in found])


def _by_segment(
    reader: Any, stream: int, run: Run, sizes: np.ndarray, label: Callable[[str, str], str | None]
) -> pd.DataFrame:
    """Events placed within their own segment, since a clock may start again after a pause."""
    edges, pieces = np.r_[0, np.cumsum(sizes)] / run.sfreq, []
    for part in range(len(sizes)):
        start = np.array([reader.get_signal_t_start(0, part, stream)], dtype=float)
        events = on_sample_clock(_events(reader, label, part), start, sizes[[part]], run.sfreq, [])
        pieces.append(events.assign(onset=events["onset"] + edges[part]))
    return with_pauses(pd.concat(pieces), edges[1:-1])


def open_micromed(path: Path) -> Run:
    """A Micromed TRC file, with its triggers and notes."""
    reader = guard.optional("neo.rawio", path).MicromedRawIO(str(path))
    reader.parse_header()
    run, sizes = _signals(path, reader, [0])
    events = _events(reader, lambda _, text: text.strip())
    # The file counts them in stored samples; neo adds the start of the first segment.
    events["onset"] -= reader.get_signal_t_start(0, 0, 0)
    run.events = with_pauses(events, np.cumsum(sizes)[:-1] / run.sfreq)
    return run


def open_blackrock(path: Path, wanted: str | None) -> Run:
    """One NSx file, with the digital input and comments of the NEV file beside it."""
    neo = guard.optional("neo.rawio", path)
    if path.suffix.lower() == ".nev":
        found = {
            file.suffix[1:]: "a file beside it" for n in range(1, 7) if (file := path.with_suffix(f".ns{n}")).exists()
        }
        path = path.with_suffix("." + choose_stream(path, found, wanted))
    reader = neo.BlackrockRawIO(str(path), nsx_to_load=int(path.suffix[-1]), gap_tolerance_ms=_GAP_MS)
    reader.parse_header()
    run, sizes = _signals(path, reader, [0])
    described = reader.raw_annotations["blocks"][0]["segments"][0]["signals"][0]["__array_annotations__"]
    if "hi_freq_corner" in described:  # mHz; "hi" is the high-pass
        corners = np.column_stack([described[f"{side}_freq_corner"] for side in ("hi", "lo")]) / 1000
        run.add_filters(np.where(corners > 0, corners, np.nan))
    kept = ("digital_input_port", "serial_input_port", "comments")
    run.events = _by_segment(reader, 0, run, sizes, lambda name, text: text if name in kept and text != "0" else None)
    run.files.append(path.with_suffix(".nev"))
    return run


def _ttl_or_text(channel: str, text: str) -> str | None:
    code = int(channel.rpartition("ttl=")[2]) & 0xFFFF
    return str(code) if code else None if text.startswith("TTL") else text


def open_neuralynx(folder: Path, wanted: str | None) -> Run:
    """A folder of NCS files of one rate, with the events of its NEV files. NAME_0001.ncs continues NAME.ncs."""
    files = sorted(file for file in folder.glob("[!.]*") if file.suffix.lower() in (".ncs", ".nev"))
    stems, sets = {file.stem for file in files}, defaultdict(list)
    for file in (file for file in files if file.stat().st_size > _NCS_HEADER):
        first, _, number = file.stem.rpartition("_")
        sets[number if re.fullmatch(r"\d{4}", number) and first in stems else ""].append(file)
    events = [file for group in sets.values() for file in group if file.suffix.lower() == ".nev"]
    parts = [
        _neuralynx_set(folder, group if set(group) & set(events) else group + events, wanted)
        for _, group in sorted(sets.items())
        if set(group) - set(events)
    ]
    if not parts:
        raise InputError(folder, "its NCS files hold no samples", "Give the folder with the recording.")
    run = joined(parts)
    run.files += files
    return run


def _neuralynx_set(folder: Path, files: list[Path], wanted: str | None) -> Run:
    reader = guard.optional("neo.rawio", folder).NeuralynxRawIO(
        str(folder), include_filenames=[file.name for file in files], gap_tolerance_ms=_GAP_MS
    )
    reader.parse_header()
    rates = [f"{reader.get_signal_sampling_rate(stream):g}" for stream in range(reader.signal_streams_count())]
    notes = list[str]()
    streams = _choose(folder, reader, rates, wanted, notes)
    run, sizes = _signals(folder, reader, streams)
    run.notes += notes
    # The header's rate is a nominal one; the records' stamps give the true rate and each event's sample.
    first = _channels(reader, streams[0])[0]
    file = Path(reader.ncs_filenames[first["name"], first["id"]])
    records = np.memmap(
        file, _NCS_RECORD, "r", _NCS_HEADER, ((file.stat().st_size - _NCS_HEADER) // _NCS_RECORD.itemsize,)
    )
    if (file.stat().st_size - _NCS_HEADER) % _NCS_RECORD.itemsize:
        run.notes.append("The recording ends in the middle of a record, as if cut short.")
    header = decode(first_bytes(file, _NCS_HEADER))
    cuts = [
        re.search(rf"(?is)-dsp{side}cutfilterenabled\s+true.*-dsp{side}cutfrequency\s+([\d.]+)", header)
        for side in ("low", "high")
    ]
    run.add_filters(np.array([[float(cut[1]) if cut else np.nan for cut in cuts]]))
    times, valid = records["stamp"] / 1e6 - reader.global_t_start, records["valid"].astype(int)
    steady = np.abs(np.diff(times) - valid[:-1] / run.sfreq) < _GAP_MS / 1000
    if steady.any():
        measured = valid[:-1][steady].sum() / np.diff(times)[steady].sum()
        run.sfreq = run.sfreq if abs(measured / run.sfreq - 1) < 1e-5 else float(measured)
    events = on_sample_clock(_events(reader, _ttl_or_text), times, valid, run.sfreq, [])
    run.events = with_pauses(events[events["label"] != "BAD boundary"], np.cumsum(sizes)[:-1] / run.sfreq)
    return run


def open_tdt(index: Path, wanted: str | None) -> Run:
    """One store of a TDT block, given its TSQ file; the block's epochs are the events."""
    reader = guard.optional("neo.rawio", index).TdtRawIO(str(index))
    reader.parse_header()
    stores = [str(name) for name in reader.header["signal_streams"]["name"]]
    notes = list[str]()
    (stream,) = _choose(index.parent, reader, stores, wanted, notes)
    separate = [file.name for file in index.parent.glob("*.sev")]
    if (
        len({re.sub(r"(?i)_ch\d+\.sev$", "", name) for name in separate}) == 1
        and f"_{stores[stream]}_" not in separate[0]
    ):
        cause = f"neo would read store {stores[stream]} from the SEV files of another store"
        raise InputError(index.parent, cause, "Use a copy of the block without those SEV files.")
    reader.header["signal_channels"]["units"] = ""  # neo says µV of every store; the block states no unit
    run, sizes = _signals(index, reader, [stream])
    run.notes += notes
    single = len([name for name in reader.header["event_channels"]["name"] if name != "Tick"]) == 1

    def label(store: str, text: str) -> str | None:
        # An epoch's value is a float, whose bits neo gives as an integer.
        value = f"{np.array(int(text), dtype=np.int64).view(np.float64).item():.10g}"
        return None if store == "Tick" else value if single else f"{store}/{value}"

    run.events = _by_segment(reader, stream, run, sizes, label)
    run.files += sorted(file for file in index.parent.iterdir() if file.suffix.lower() in (".tev", ".sev", ".tbk"))
    return run
