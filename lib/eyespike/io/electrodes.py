"""Electrode positions: tables, their units and spaces, and the positions that a recording holds."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import bids
from eyespike.io.cells import numbers
from eyespike.io.tables import find_column, read_table, require_column
from eyespike.params.inputs import Electrodes
from eyespike.support import guard
from eyespike.support.words import listed

_NAMES = ("name", "channel", "label", "electrode", "contact", "ch_name", "channel_name")
_REGIONS = ("region", "anatomy", "roi", "area", "location", "anat", "anatomical_label")
_MILLIMETRES = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
# Lancaster et al. 2007, the pooled icbm2tal transform, which takes MNI to Talairach.
_MNI_TO_TALAIRACH = np.array(
    [
        [0.9357, 0.0029, -0.0072, -1.0423],
        [-0.0065, 0.9396, -0.0726, -1.3940],
        [0.0103, 0.0752, 0.8967, 3.6475],
        [0, 0, 0, 1],
    ]
)
# FreeSurfer's transform from fsaverage (MNI305) to MNI152.
_MNI305_TO_MNI = np.array(
    [[0.9975, -0.0073, 0.0176, -0.0429], [0.0146, 1.0009, -0.0024, 1.5496], [-0.0130, -0.0093, 0.9971, 1.1840]]
)
_HEAD_LOW, _HEAD_HIGH = np.array([-100, -135, -95]), np.array([100, 105, 115])


@dataclass
class Positions:
    """Named points, (n, 3) in mm, in one of the header's spaces."""

    names: list[str]
    xyz: np.ndarray
    regions: list[str]
    space: str
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)


def _space_named(word: str) -> str | None:
    word = word.lower()
    for pattern, space in (
        ("fsaverage|mni305", "MNI305"),
        ("mni|icbm|ixi549", "MNI"),
        ("tal(airach)?$", "Talairach"),
        ("captrak|elektaneuromag|neuromagelektamegin", "head"),
        ("ctf|4dbti|eeglab|kityokogawa", "ALS"),
        ("acpc|scanras|individual|fsnative|native|pixels|t1w", "native"),
    ):
        if re.match(pattern, word):
            return space
    return None


def _coordsystems(path: Path) -> list[Path]:
    """The files that apply by inheritance, and last the table's own, which may be absent."""
    own = path.with_name(re.sub(r"(electrodes)?$", "coordsystem.json", bids.stem(path), count=1))
    return [*bids.sidecars(path, "coordsystem.json"), own]


def _stated(path: Path, ending: str, space: str | None = None) -> str:
    files = [
        file for file in _coordsystems(path) if file.exists() and space in (None, bids.entities(file).get("space"))
    ]
    facts = bids.metadata(files)
    return str(next((facts[kind + ending] for kind in ("iEEG", "EEG") if kind + ending in facts), "")).strip()


def stated_space(path: Path) -> str | None:
    """The space that a table's coordsystem file or, failing that, its name gives."""
    named = bids.entities(path).get("space")
    return _space_named(_stated(path, "CoordinateSystem", named)) or _space_named(named or "")


def find_bids_table(recording: Path) -> Path | None:
    """The electrodes table of a BIDS recording; of several, one in a template space."""
    order = ["MNI", "MNI305", "Talairach", "head", "ALS", "native", None]
    tables = bids.sidecars(recording, "electrodes.tsv", ignore=("space",))
    return min(reversed(tables), key=lambda table: order.index(stated_space(table)), default=None)


def guess_unit(xyz: np.ndarray) -> str | None:
    """The unit in which these points have the size of a head, where only one unit does."""
    known = xyz[np.isfinite(xyz).all(axis=1)]
    reach = np.percentile(np.linalg.norm(known, axis=1), 90)
    if reach < 0.5:
        return "m"
    if reach > 20:
        return "mm"
    # A unit sphere has no unit, and deep contacts in mm are as near the origin as the scalp in cm.
    if len(known) < 2 or reach < 1.5:
        return None
    return "cm" if reach < 13 else None


def read_electrodes(settings: Electrodes) -> Positions:
    """Read an electrodes table, in mm, with Talairach and fsaverage positions moved to MNI."""
    path = settings.file
    table = read_table(
        path, expect=(*_NAMES, "x", "y", "z"), text=(*_NAMES, *_REGIONS), limit=guard.MAX_SMALL_TEXT_BYTES
    )
    name = require_column(table, path, *_NAMES)
    # A table may give each contact in several spaces, and then its plain x, y and z are the native ones.
    forms = ["mni_{}", "{}_mni", "tal_{}", "{}_tal", "{}", "{}_mm"]
    skip = {"Talairach": 2, "native": 4}.get(settings.space or "", 0)
    form = next((form for form in forms[skip:] + forms if find_column(table, form.format("x"))), "{}")
    axes = [require_column(table, path, form.format(axis)) for axis in "xyz"]
    table = table[table[name].notna()]
    xyz = np.column_stack([numbers(table, axis, path) for axis in axes])
    # Zeros stand for "not localised" in many exports.
    xyz[~np.isfinite(xyz).all(axis=1) | (xyz == 0).all(axis=1)] = np.nan
    keep = ~pd.DataFrame(xyz).assign(name=table[name].to_numpy()).duplicated().to_numpy()
    table, xyz = table[keep], xyz[keep]
    if table[name].duplicated().any():
        row = table.index[table[name].duplicated()][0]
        raise InputError(path, f"row {row} gives {table[name][row]} a second position", "Keep one row a contact.")
    region = find_column(table, *_REGIONS)
    regions = table[region].fillna("").tolist() if region else [""] * len(table)
    found = Positions(table[name].tolist(), xyz, regions, "none", files=[path, *_coordsystems(path)])
    if _stated(path, "CoordinateUnits").lower() == "pixels" and not settings.units:
        found.xyz = np.full_like(xyz, np.nan)
    if np.isnan(found.xyz).all():
        found.notes.append("The electrodes table holds no position in three dimensions.")
        return found
    found.xyz = xyz * _MILLIMETRES[_unit(settings, xyz, axes[0], found.notes)]
    in_header = "MNI" if "mni" in axes[0] else "Talairach" if "tal" in axes[0] else None
    _to_common_space(found, settings, in_header or stated_space(path))
    return found


def _unit(settings: Electrodes, xyz: np.ndarray, column: str, notes: list[str]) -> str:
    in_header = re.search(r"[\W_](mm|cm|m)\W?$", column)
    stated = _stated(settings.file, "CoordinateUnits").lower()
    stated = stated if stated in _MILLIMETRES else in_header[1] if in_header else ""
    guessed = guess_unit(xyz)
    unit = settings.units or stated or guessed
    mend = "Set `electrodes.units` to m, cm or mm."
    if unit is None:
        raise InputError(settings.file, "the size of its numbers does not tell their unit", mend)
    reach = np.nanpercentile(np.linalg.norm(xyz, axis=1), 90) * _MILLIMETRES[unit]
    if not 3 < reach < 2000 or (not settings.units and guessed == "cm" != unit and reach < 13):
        cause = f"in {unit}, the contacts would lie about {reach:.3g} mm from the origin, which fits no head"
        raise InputError(settings.file, cause, mend)
    if not (settings.units or stated) and unit != "mm":
        notes.append(f"Electrode positions state no unit; their size shows them to be in {unit}.")
    return unit


def _to_common_space(found: Positions, settings: Electrodes, stated: str | None) -> None:
    space = settings.space or stated
    if settings.space == "MNI" and stated == "MNI305":
        space = stated
    elif settings.space and stated and settings.space != stated:
        found.notes.append(f"Positions are taken as {space}, as set, though their files say otherwise.")
    if space is None:
        found.notes.append("The electrodes' space is not stated (`electrodes.space`), so no anatomy is claimed.")
    elif space == "Talairach":
        found.xyz = _move(found.xyz, np.linalg.inv(_MNI_TO_TALAIRACH))
        found.notes.append("Talairach positions were converted to MNI (Lancaster et al. 2007).")
    elif space == "MNI305":
        found.xyz = _move(found.xyz, _MNI305_TO_MNI)
    elif space == "ALS":
        found.xyz = found.xyz[:, [1, 0, 2]] * [-1, 1, 1]
    found.space = {"Talairach": "MNI", "MNI305": "MNI", "ALS": "head"}.get(space or "", space or "native")
    if found.space != "MNI":
        return
    outside = ((found.xyz < _HEAD_LOW) | (found.xyz > _HEAD_HIGH)).any(axis=1)
    names = listed([found.names[row] for row in np.flatnonzero(outside)])
    if outside.sum() > np.isfinite(found.xyz[:, 0]).sum() / 4:
        raise InputError(
            settings.file,
            f"in {space} space, {names} would lie outside the head",
            "Check `electrodes.units`; for voxel or scanner coordinates set `electrodes.space: native`.",
        )
    if outside.any():
        found.xyz[outside] = np.nan
        found.notes.append(f"Positions outside the head were dropped: {names}.")


def _move(xyz: np.ndarray, affine: np.ndarray) -> np.ndarray:
    return xyz @ affine[:3, :3].T + affine[:3, 3]
