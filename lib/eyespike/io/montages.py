"""The positions of a scalp cap: one of MNE's montages, or a montage file."""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from eyespike.errors import InputError
from eyespike.io.electrodes import Positions, on_head
from eyespike.io.formats import identify, open_run
from eyespike.io.names import bare, match_rows, sites
from eyespike.params.inputs import Channels
from eyespike.support import guard
from eyespike.support.words import listed

_BANK = 32  # BioSemi's electrodes of one letter
_BIOSEMI = {size: f"biosemi{size}" for size in (16, 32, 64, 128, 160, 256)}
_EGI = {32: "GSN-HydroCel-32", 64: "GSN-HydroCel-65_1.0", 128: "GSN-HydroCel-129", 256: "GSN-HydroCel-257"}
_VERTEX = r"vref|vertex( reference)?|ref|cz"  # EGI's reference
_FEWEST_USED = 0.6  # of a numbered cap; with fewer, the recording is from a smaller one, whose numbers lie elsewhere


def _lettered(name: str) -> int | None:
    """The place, from 1, of BioSemi's A1 … H32."""
    found = re.fullmatch(r"(?:1-)?([A-H])0?(\d{1,2})", bare(name).upper())
    return _BANK * (ord(found[1]) - ord("A")) + int(found[2]) if found and 1 <= int(found[2]) <= _BANK else None


def _numbered(name: str) -> int | None:
    found = re.fullmatch(r"(?:E|EEG|CH(?:AN)?)?[ _]?(\d{1,3})", name.strip().upper())
    return int(found[1]) if found else None


def propose(names: list[str]) -> str | None:
    """The montage whose vendor names its channels so."""
    names = sites(names)
    egi = [_numbered(name) if re.fullmatch(r"E\d+", bare(name)) else None for name in names]
    for numbers, montages in ((map(_lettered, names), _BIOSEMI), (egi, _EGI)):
        present = {number for number in numbers if number}
        # EGI's reference may come as one more channel.
        size = next((size for size in montages if 0 <= max(present, default=0) - size <= (montages is _EGI)), None)
        if size and len(present) >= 0.9 * max(size, len(names) - 8):
            return montages[size]
    return None


def _builtin(name: str, recording: Path) -> Any:
    import mne

    known = {one.lower(): one for one in mne.channels.get_builtin_montages()}
    key = re.sub("^standard_", "colin27_", name.lower())  # their names before MNE 1.13
    if key not in known:
        nearest = [known[one] for one in get_close_matches(key, known, n=3, cutoff=0.5)]
        mend = (
            f"Did you mean {' or '.join(nearest)}?"
            if nearest
            else f"Give a file, or one of {listed(known.values(), 40)}."
        )
        raise InputError(recording, f"`electrodes.montage` is '{name}', which is none of MNE's montages", mend)
    return mne.channels.make_standard_montage(known[key])


def _from_file(path: Path) -> Any:
    import defusedxml.ElementTree  # noqa: F401  MNE uses it, but imports only the package
    import mne

    guard.require_file(path, or_folder=True)
    is_fif, suffix = ".fif" in path.name.lower()[-7:], path.suffix.lower()
    if is_fif or identify(path):
        with guard.reading(path, "a montage"), mne.use_log_level("error"):
            try:
                return _of_recording(mne.io.read_info(path) if is_fif else open_run(path, Channels()).info, path)
            except ValueError:  # a FIF file of digitised points alone
                return mne.channels.read_dig_fif(path)
    if path.stat().st_size > guard.MAX_SMALL_TEXT_BYTES:
        raise InputError(path, "at over 64 MB this is no montage", "Give the file of electrode positions.")
    channels = mne.channels
    digitised = {".bvct": channels.read_dig_captrak, ".xml": channels.read_dig_egi, ".hpts": channels.read_dig_hpts}
    with guard.reading(path, "a montage"), mne.use_log_level("error"):
        if suffix in digitised:
            return digitised[suffix](path)
        # These two hold measured positions in their own unit, which MNE would scale to a standard head.
        return channels.read_custom_montage(path, **{"head_size": None} if path.suffix in (".sfp", ".elc") else {})


def _of_recording(info: Any, path: Path) -> Any:
    """The positions of another recording's electrodes, by their names there."""
    import mne

    channels = [] if info is None else mne.pick_types(info, eeg=True, eog=True, exclude=())
    points = {info["ch_names"][row]: info["chs"][row]["loc"][:3] for row in channels}
    points = {name: point for name, point in points.items() if np.isfinite(point).all() and point.any()}
    if not points:
        raise InputError(path, "none of its electrodes has a position", "Give the file of electrode positions.")
    marks = mne.channels.DigMontage(dig=[point for point in info["dig"] or [] if point["kind"] == 1], ch_names=[])
    landmarks = marks.get_positions() if marks.dig else {}
    return mne.channels.make_dig_montage(points, *(landmarks.get(key) for key in ("nasion", "lpa", "rpa")))


def read_montage(montage: str | Path, names: list[str], recording: Path) -> tuple[Positions, dict[str, str]]:
    """A montage in the head frame, under the recording's ``names``; and what it calls each of them."""
    given = (_from_file(montage) if isinstance(montage, Path) else _builtin(montage, recording)).get_positions()
    origin, title = (
        (montage, "the montage file") if isinstance(montage, Path) else (recording, f"the montage {montage}")
    )
    own = list(given["ch_pos"])
    landmarks = [key for key in ("nasion", "lpa", "rpa") if given[key] is not None]
    points = 1000 * np.reshape([*given["ch_pos"].values(), *(given[key] for key in landmarks)], (-1, 3))
    xyz = on_head([*own, *landmarks], points, origin, any_frame=True)

    rows, how = match_rows(names, own), "by name"
    numbers = [_lettered(name) for name in sites(names)]
    order = [_lettered(name) for name in own]
    if (
        str(montage).lower() in _BIOSEMI.values()
        and sum(map(bool, numbers)) > 0.8 * len(names) - 8
        and numbers.count(1)
    ):
        order = list(range(1, len(own) + 1))
    elif sum(map(bool, order)) < 0.9 * len(own):
        numbers, order = ([_numbered(name) for name in group] for group in (sites(names), own))
    if sum(map(bool, order)) >= 0.9 * len(own) and sum(map(bool, numbers)) > len(names) / 2:
        size, last = max(filter(None, order)), max(filter(None, numbers))
        if not _FEWEST_USED * size < last <= size + 8:
            fitting = propose(names)
            mend = f"Its names fit `electrodes.montage: {fitting}`." if fitting else "Give the cap that was used."
            raise InputError(recording, f"its electrodes count up to {last}, but {title} has {size}", mend)
        places = {number: row for row, number in enumerate(order) if number}
        vertex = next((row for row, name in enumerate(own) if re.fullmatch(_VERTEX, name.lower())), None)
        rows = [
            vertex if number == size + 1 or re.fullmatch(_VERTEX, name.lower()) else places.get(number or 0)
            for name, number in zip(names, numbers, strict=True)
        ]
        how = "by their numbers"
    found = {name: row for name, row in zip(names, rows, strict=True) if row is not None}
    if len(found) <= min(len(names), len(own)) / 2:
        cause = f"only {len(found)} of its channels ({listed(names, 5)}) are in {title} ({listed(own, 5)})"
        fitting = propose(names)
        mend = f"Its names fit `electrodes.montage: {fitting}`." if fitting else "Give the cap that was used."
        raise InputError(recording, cause, mend)
    renamed = [f"{name} is {own[row]}" for name, row in found.items() if name != own[row]][:3]
    note = f"{len(found)} electrodes are placed by {title}, {how}{f' ({listed(renamed)})' * bool(renamed)}."
    files = [montage] if isinstance(montage, Path) else []
    positions = Positions(list(found), xyz[list(found.values())], [""] * len(found), "head", [note], files)
    return positions, {name: own[row] for name, row in found.items()}
