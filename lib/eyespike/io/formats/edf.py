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
from eyespike.io.formats.run import Run, by_units, on_sample_clock
from eyespike.io.kinds import auxiliary_type
from eyespike.support import guard
from eyespike.support.text import decode
from eyespike.support.words import listed

_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8}
_FIELDS |= {"digital_min": 8, "digital_max": 8, "filter": 80, "count": 8}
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
            key: [decode(file.read(width)).strip(" \0") for _ in range(n_signals)] for key, width in _FIELDS.items()
        }
    counts = np.array([int(_number(count)) for count in fields["count"]])
    if (counts < 1).any():
        raise InputError(path, "its header gives a signal no samples", "Export it again.")
    width = 3 if general[0] == "\xff" else 2
    return (general, fields, _Records(path, offset, (size - offset) // int(counts.sum() * width), counts, width))


def open_edf(path: Path) -> Run:
    """Open a file at the rate of most of its brain channels."""
    general, fields, records = _read_header(path)
    labels, counts, notes = fields["label"], records.counts, []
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

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        first, last = start // count, -(-stop // count)
        samples = np.empty((len(rows), stop - start))
        for out, row, stored in zip(samples, rows, records.bytes_of(first, last, signals[rows]), strict=True):
            digital = records.numbers(stored)
            # BioSemi keeps the amplifier's state in the top byte of Status.
            status = records.width == 3 and names[row].lower() == "status"
            values = digital & 0xFFFF if status else digital * gain[row] + zero[row]
            out[:] = _at_rate(values, (last - first) * count, types[row] == "stim")[start - first * count :][: len(out)]
        return samples

    stored_unit[[name.lower() == "status" and records.width == 3 for name in names]] = 1.0
    cutoffs = [re.search(r"LP\s*:\s*([\d.]+)\s*(k?)", fields["filter"][signal]) for signal in main]
    lowpass = np.median([float(cut[1]) * (1000 if cut[2] else 1) if cut else np.inf for cut in cutoffs])
    events = _annotations(records, np.flatnonzero(textual), duration, count, general[196:197] == "D", notes)
    return Run(
        path, sfreq, records.n_records * count, names, types, read, stored_unit, events,
        lowpass=float(lowpass) if 15 <= lowpass < np.inf else None, bad=bad, notes=notes,
    )  # fmt: skip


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
            entries = _ANNOTATION.findall(b"\0".join(part.tobytes().rstrip(b"\0") for part in parts))
            # A record's first entry says when the record starts.
            starts.append(float(entries[0][0]) if entries else np.nan)
            for onset, length, texts in entries:
                found += [(float(onset), float(length or 0), decode(text)) for text in texts.split(b"\x14") if text]
    # MNE writes an annotation of several channels once for each, as "text@@channel".
    shared = dict.fromkeys((at, length, text.partition("@@")[0]) for at, length, text in found if "@@" in text)
    found = [entry for entry in found if "@@" not in entry[2]] + list(shared)
    events = make_events(*zip(*found, strict=True)) if found else make_events()
    times = np.array(starts)
    if not broken:
        return events.assign(onset=events["onset"] - np.nan_to_num(times[0]))
    if not (np.diff(times) > duration / 2).all():
        raise InputError(records.path, "the times of its records are missing or out of order", "Export it again.")
    cuts = np.flatnonzero(np.r_[True, np.abs(np.diff(times) - duration) > max(duration / count, 1e-3)])
    return on_sample_clock(events, times[cuts], np.diff(np.r_[cuts, len(times)]) * count, count / duration, notes)
