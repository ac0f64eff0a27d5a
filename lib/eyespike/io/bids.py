"""BIDS sidecars, found by the inheritance principle.

mne-bids applies them only to what MNE's readers open, within a BIDS tree. Here they serve every reader, and
a file that was copied out with its sidecars.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from eyespike.errors import InputError
from eyespike.io.formats.run import LOWEST_LOWPASS, Run, volts
from eyespike.io.names import match_rows
from eyespike.io.tables import read_table, require_column
from eyespike.support import guard
from eyespike.support.text import read_json
from eyespike.support.words import listed

_TYPES = {"ecog": "ecog", "seeg": "seeg", "dbs": "dbs", "eeg": "eeg", "ecg": "ecg", "ekg": "ecg", "emg": "emg"}
_TYPES |= {"eog": "eog", "heog": "eog", "veog": "eog", "trig": "stim", "resp": "resp"}


def stem(path: Path) -> str:
    """A file's name without its extension, or both of ``.tsv.gz``."""
    return Path(path.name.removesuffix(".gz")).stem


def entities(path: Path) -> dict[str, str]:
    """The key-value pairs in a file's name."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", stem(path)))


def suffix(path: Path) -> str:
    """The last word of a file's name, such as ``ieeg``."""
    return stem(path).rpartition("_")[2]


def _folders(path: Path) -> list[Path]:
    """From the data set's root down to the file; the file's folder alone outside a data set."""
    parents = list(path.absolute().parents)[:5]
    for depth, folder in enumerate(parents):
        if (folder / "dataset_description.json").is_file():
            return parents[depth::-1]
    return parents[:1]


def sidecars(path: Path, ending: str, ignore: tuple[str, ...] = ()) -> list[Path]:
    """The files such as ``events.tsv`` that apply to a data file, the most specific last."""
    own, found = entities(path), []
    if "sub" not in own:
        return []
    for folder in _folders(path):
        fitting = [
            file
            for file in folder.glob(f"*{ending}")
            if re.fullmatch(rf"([a-z]+-[^_]+_)*{re.escape(ending)}", file.name)
            and all(own.get(key) == value for key, value in entities(file).items() if key not in ignore)
        ]
        if not (folder / "dataset_description.json").is_file():
            # Only at a data set's root does a file that names no subject apply to all of them.
            fitting = [file for file in fitting if "sub" in entities(file)]
        found += sorted(fitting, key=lambda file: (len(entities(file)), file.name))
    return found


def beside(path: Path, ending: str) -> Path:
    """Where the file's own sidecar would lie."""
    return path.with_name(f"{stem(path).rpartition('_')[0] or stem(path)}_{ending}")


def metadata(files: list[Path]) -> dict[str, Any]:
    """JSON sidecars merged, later ones over earlier."""
    return {key: value for file in files for key, value in read_json(file).items()}


def positive(value: Any) -> float | None:
    """A sidecar's number, or None for ``n/a`` and the like."""
    try:
        return float(value) if 0 < float(value) < np.inf else None
    except (TypeError, ValueError):
        return None


def apply_sidecars(run: Run) -> set[int]:
    """Lay the JSON and channels sidecars over a run, and return the channels that they type."""
    if "sub" not in entities(run.path):
        return set()
    described, tables = sidecars(run.path, f"{suffix(run.path)}.json"), sidecars(run.path, "channels.tsv")
    run.files += [*described, *tables, *(beside(run.path, end) for end in (f"{suffix(run.path)}.json", "channels.tsv"))]
    facts = metadata(described)
    run.line_frequency = positive(facts.get("PowerLineFrequency")) or run.line_frequency
    stated = positive(facts.get("SamplingFrequency"))
    if stated and abs(stated / run.sfreq - 1) > 0.01:
        raise InputError(
            described[-1],
            f"it gives {stated:g} Hz, but the recording's header gives {run.sfreq:g} Hz",
            "Correct the one that is wrong.",
        )
    return _apply_channels(run, tables[-1]) if tables else set()


def _apply_channels(run: Run, path: Path) -> set[int]:
    text = ("name", "type", "units", "status")
    table = read_table(path, expect=text, text=text, limit=guard.MAX_SMALL_TEXT_BYTES)
    listed_names = table[require_column(table, path, "name")].fillna("").tolist()
    rows = match_rows(run.names, listed_names)
    if all(row is None for row in rows):
        cause = f"none of its names ({listed(listed_names, 5)}) is in the recording ({listed(run.names, 5)})"
        raise InputError(path, cause, "Correct the names, or remove a sidecar of another recording.")
    if None in rows:
        absent = [name for name, row in zip(run.names, rows, strict=True) if row is None]
        run.notes.append(f"Not in the BIDS channels table: {listed(absent)}.")
    records, typed, cutoffs = table.astype(object).where(table.notna(), "").to_dict("records"), set(), []
    factors = np.ones(len(rows))
    for index, record in ((index, records[row]) for index, row in enumerate(rows) if row is not None):
        kind = record.get("type", "").lower()
        if kind and not kind.startswith("meg"):  # the recording knows its own coils best
            run.types[index] = _TYPES.get(kind, "misc")
            typed.add(index)
        if record.get("status", "").lower() == "bad":
            run.bad.setdefault(index, "marked bad in the BIDS channels table")
        if np.isnan(run.stored_unit[index]) and np.isfinite(unit := volts(record.get("units", ""))):
            run.stored_unit[index] = factors[index] = unit
        # `low_cutoff` is the high-pass. Some data sets swap the two, which shows only where both are given.
        low, high = (positive(record.get(key)) or np.nan for key in ("low_cutoff", "high_cutoff"))
        if run.types[index] in ("ecog", "seeg", "dbs", "eeg"):
            cutoffs.append((high, low) if low > high or (np.isnan(low) and high < LOWEST_LOWPASS) else (low, high))
    run.add_filters(np.array(cutoffs).reshape(-1, 2))
    if (factors != 1).any():
        read = run.read
        run.read = lambda start, stop, picks: read(start, stop, picks) * factors[picks, None]
    return typed
