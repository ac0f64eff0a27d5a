"""EDF, EDF+ and BDF (Kemp et al. 1992; Kemp and Olivan 2003).

MNE's reader takes a blank or ``uv`` unit as volts, joins the records of a discontinuous file without
moving its annotations, and resamples mixed rates with an artefact at the edge of every span read.
"""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import make_events
from eyespike.io.formats.devices import BIOSEMI
from eyespike.io.formats.run import Run, by_units, on_sample_clock
from eyespike.io.kinds import auxiliary_type
from eyespike.support import guard
from eyespike.support.text import decode
from eyespike.support.words import listed

_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8}
_FIELDS |= {"digital_min": 8, "digital_max": 8, "filter": 80, "count": 8}
# Nihon Kohden leaves out the NUL between entries, so that the next one's time would pass for a text.
_RUN_ON = re.compile(rb"(?<=\x14)(?=[+-]\d+(?:\.\d*)?(?:\x15[\d.]*)?\x14[^\0])")
_ANNOTATION = re.compile(rb"([+-][0-9.]+)(?:\x15([0-9.]*))?\x14([^\0]*)")


def _number(text: str) -> float:
    return float(text.strip(" \0").replace(",", "."))


@dataclass(frozen=True)
class _Records:
    """The data records: ``counts[signal]`` numbers of ``width`` bytes for each signal in turn."""

    path: Path
    offset: int
    n_records: int
    counts: np.ndarray
    width: int

    def bytes_of(self, first: int, last: int, signals: np.ndarray) -> list[np.ndarray]:
        edges = self.width * np.r_[0, np.cumsum(self.counts)]
        size = int(edges[-1])
        mapped = np.asarray(np.memmap(self.path, np.uint8, "r", self.offset + first * size, (last - first, size)))
        return [mapped[:, edges[signal] : edges[signal + 1]] for signal in signals]

    def numbers(self, stored: np.ndarray) -> np.ndarray:
        if self.width == 2:
            return np.ascontiguousarray(stored).view("<i2").ravel()
        wide = np.zeros((stored.size // 3, 4), dtype=np.uint8)
        wide[:, 1:] = stored.reshape(-1, 3)
        return wide.view("<i4").ravel() >> 8


def _read_header(path: Path) -> tuple[str, dict[str, list[str]], _Records]:
    with open(path, "rb") as file:
        general = file.read(256).decode("latin-1")
        if len(general) < 256 or general[0] not in "0\xff":
            raise InputError(path, "it does not start as an EDF or BDF file does", "Copy or export it again.")
        n_signals = int(_number(general[252:]))
        guard.check_size(path, n_signals, 2, 1)
        offset, size = 256 * (n_signals + 1), path.stat().st_size
        if size < offset or _number(general[184:192]) != offset:
            cause = f"its header is cut short or damaged: it cannot hold {n_signals} signals"
            raise InputError(path, cause, "Copy or export it again.")
        fields = {
            key: [decode(file.read(width).lstrip(b"\0").partition(b"\0")[0]).strip() for _ in range(n_signals)]
            for key, width in _FIELDS.items()
        }
    counts = np.array([int(_number(count)) for count in fields["count"]])
    if (counts < 1).any():
        raise InputError(path, "its header gives a signal no samples", "Export it again.")
    width = 3 if general[0] == "\xff" else 2
    return (general, fields, _Records(path, offset, (size - offset) // int(counts.sum() * width), counts, width))


def open_edf(path: Path) -> Run:
    """Open a file at the rate of most of its brain channels."""
    general, fields, records = _read_header(path)
    labels, counts, notes = fields["label"], records.counts, list[str]()
    textual = np.isin(labels, ["EDF Annotations", "BDF Annotations"])
    signals = np.flatnonzero(~textual)
    duration = _number(general[244:252])
    stated = int(_number(general[236:244]))
    if not len(signals) or duration <= 0:
        raise InputError(path, "it holds annotations but no signals", "Give the file with the signals.")
    kinds = {signal: auxiliary_type(labels[signal]) for signal in signals}
    main = [signal for signal in signals if kinds[signal] is None] or list(signals)
    count = int(max(Counter(counts[main]).items(), key=lambda item: item[::-1])[0])
    sfreq = count / duration
    guard.check_size(path, len(signals), records.n_records * count, sfreq)
    _check_length(records, stated, notes)
    if stated > 0 and stated != records.n_records:
        how = "is cut short" if stated > records.n_records else "is longer than its header says"
        notes.append(f"The recording {how}: it holds {records.n_records * duration:g} s, not {stated * duration:g} s.")

    low, high, digital_low, digital_high = (
        np.array([_number(fields[key][signal]) for signal in signals])
        for key in ("physical_min", "physical_max", "digital_min", "digital_max")
    )
    unscaled = (digital_high == digital_low) | (high == low)
    stored_unit, types = by_units([fields["unit"][signal] for signal in signals])
    gain = np.where(unscaled, 1, high - low) / np.where(unscaled, 1, digital_high - digital_low)
    gain, zero = np.array([gain, low - digital_low * gain]) * np.nan_to_num(stored_unit, nan=1.0)
    names = [labels[signal] for signal in signals]
    prefixes = [re.match(r"(seeg|ecog|dbs) \D", name.lower()) for name in names]
    types = [prefix[1] if prefix else kind for prefix, kind in zip(prefixes, types, strict=True)]
    bad = dict.fromkeys(np.flatnonzero(unscaled).tolist(), "its header gives no range")
    for row, signal in enumerate(signals):
        if kinds[signal] == "stim":
            types[row] = "stim"
        elif counts[signal] != count and kinds[signal] in (None, "eog"):
            bad[row] = f"sampled at {counts[signal] / duration:g} Hz, not {sfreq:g} Hz"
    if other := [names[row] for row in np.flatnonzero(counts[signals] != count)]:
        notes.append(f"Not sampled at {sfreq:g} Hz, and so not analysed as signals: {listed(other)}.")
    for row in np.flatnonzero((counts[signals] < count) & (np.array(types) == "stim")).tolist():
        notes.append(f"Triggers on {names[row]} are timed only to {1000 * duration / counts[signals[row]]:.3g} ms.")

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        first, last = start // count, -(-stop // count)
        samples = np.empty((len(rows), stop - start))
        for out, row, stored in zip(samples, rows, records.bytes_of(first, last, signals[rows]), strict=True):
            values = records.numbers(stored) * gain[row] + zero[row]
            out[:] = _at_rate(values, (last - first) * count, types[row] == "stim")[start - first * count :][: len(out)]
        return samples

    # BioSemi's Status is a word of bits, whatever range the header gives it.
    status = np.array([name.lower() == "status" and records.width == 3 for name in names])
    stored_unit[status], gain[status], zero[status] = 1.0, 1.0, 0.0
    events = _annotations(records, np.flatnonzero(textual), duration, count, general[196:197] == "D", notes)
    run = Run(path, sfreq, records.n_records * count, names, types, read, stored_unit, events, bad=bad, notes=notes)
    run.maker = BIOSEMI if status.any() else ""
    run.add_filters(np.array([[_cutoff(fields["filter"][signal], key) for key in ("HP", "LP")] for signal in main]))
    return run


def _cutoff(text: str, key: str) -> float:
    found = re.search(rf"(?i){key}F?\s*[:=]?\s*(\d+[.,]?\d*|\.\d+)\s*(k|s)?", text)
    if found is None or not (value := _number(found[1])):
        return np.nan
    # A high-pass may be given as a time constant.
    return {"k": 1000 * value, "s": 1 / (2 * np.pi * value)}.get((found[2] or "").lower(), value)


def _check_length(records: _Records, stated: int, notes: list[str]) -> None:
    """Bytes that were added or lost within the file shift every sample after them."""
    size, record = records.path.stat().st_size - records.offset, int(records.counts.sum()) * records.width
    if size % record or size > stated * record > 0:
        guard.require_untranslated(records.path, records.offset, least=1 if size % record else 8)
    if 0 < stated * record - size < min(record, size / 2000):
        with open(records.path, "rb") as file:
            if b"\r\n" not in file.read(50_000_000):
                cause = f"it lacks {stated * record - size} bytes and holds no CR LF, as after being copied as text"
                raise InputError(records.path, cause, "Copy it again in binary mode.")
    if size % record:
        notes.append(f"The recording ends with {size % record:,} bytes that make no whole record, which are not read.")


def _at_rate(values: np.ndarray, length: int, pulses: bool) -> np.ndarray:
    """A signal of another rate on the main one's samples, each value held; no brief trigger is lost."""
    if len(values) == length:
        return values
    places = np.arange(length) * len(values) // length
    return np.maximum.reduceat(values, places) if pulses and len(values) > length else values[places]


def _annotations(
    records: _Records, signals: np.ndarray, duration: float, count: int, broken: bool, notes: list[str]
) -> pd.DataFrame:
    if not len(signals):
        return make_events()
    starts, found = [], []
    step = max(2**25 // int(records.counts.sum() * records.width), 1)
    for first in range(0, records.n_records, step):
        for parts in zip(*records.bytes_of(first, min(first + step, records.n_records), signals), strict=True):
            text = b"\0".join(part.tobytes().rstrip(b"\0") for part in parts)
            if re.match(rb"[+-][\d.]+\x14\x14[+-]\d", text):
                text = _RUN_ON.sub(b"\0", text)
            entries = _ANNOTATION.findall(text)
            # A record's first entry says when the record starts.
            starts.append(float(entries[0][0]) if entries else np.nan)
            for onset, length, texts in entries:
                found += [(float(onset), float(length or 0), decode(one)) for one in texts.split(b"\x14") if one]
    # MNE writes an annotation of several channels once for each, as "text@@channel".
    shared = dict.fromkeys((at, length, text.partition("@@")[0]) for at, length, text in found if "@@" in text)
    found = [entry for entry in found if "@@" not in entry[2]] + list(shared)
    events = make_events(*zip(*found, strict=True)) if found else make_events()
    times = np.array(starts)
    steps, least = np.diff(times), max(duration / count, 1e-3)
    if not (steps > duration / 2).all():
        if broken:
            raise InputError(records.path, "the times of its records are missing or out of order", "Export it again.")
        # Some writers of continuous files leave the records' times out, or at zero.
        if (steps < 0).any():
            notes.append("The records' times are out of order, so events are placed as if nothing were missing.")
        return events.assign(onset=events["onset"] - np.nan_to_num(times[0]))
    cuts = np.flatnonzero(np.r_[True, np.abs(steps - duration) > (least if broken else max(least, 0.011))])
    if not broken and len(cuts) > 1:
        notes.append("The header calls the recording continuous, but its records' times show gaps.")
    elif not broken:
        if (apart := np.abs(times - times[0] - duration * np.arange(len(times))).max()) <= max(least, 0.011):
            return events.assign(onset=events["onset"] - times[0])
        notes.append(
            f"The records' times drift {apart:.3g} s from the header's rate; events are placed by the records."
        )
        edges = np.r_[times, times[-1] + duration]
        return events.assign(onset=np.interp(events["onset"], edges, duration * np.arange(len(edges)), -1, np.inf))
    return on_sample_clock(events, times[cuts], np.diff(np.r_[cuts, len(times)]) * count, count / duration, notes)
