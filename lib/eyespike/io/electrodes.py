"""Electrode positions: tables, their units and spaces, and the positions that a recording holds."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from eyespike.errors import InputError
from eyespike.io import bids, kinds
from eyespike.io.atlas import with_labels
from eyespike.io.names import name_key, sites
from eyespike.io.position_files import (
    TO_MILLIMETRES,
    TO_RAS,
    VOXELS,
    look_like_voxels,
    read_points,
    space_named,
    stated_axes,
)
from eyespike.io.sides import check_sides
from eyespike.params.inputs import Electrodes
from eyespike.support.words import listed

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
_LANDMARKS = ("nasion|nas|nz|fidnz", "lpa|fidt9", "rpa|fidt10")
_SCALP_CENTRE, _SCALP_RADIUS = np.array([0.0, 15.0, 45.0]), 95.0  # mm; of the sphere through the 10-05 positions
_MOST_TURN, _MOST_MISFIT = 40.0, 35.0  # ° and mm by which a cap may differ from the standard one


@dataclass
class Positions:
    """Named points, (n, 3) in mm, in one of the header's spaces."""

    names: list[str]
    xyz: np.ndarray
    regions: list[str]
    space: str
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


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
    return space_named(_stated(path, "CoordinateSystem", named)) or space_named(named or "")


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
    """Read a file of positions: in mm, with x to the right, and with Talairach and fsaverage moved to MNI."""
    path = cast(Path, settings.file)
    given = read_points(path, settings.space)
    names, xyz = given.names, given.xyz
    # Zeros stand for "not localised" in many exports.
    xyz[~np.isfinite(xyz).all(axis=1) | (xyz == 0).all(axis=1)] = np.nan
    keep = np.flatnonzero(~pd.DataFrame(xyz).assign(name=names.to_numpy()).duplicated())
    names, xyz = names.iloc[keep], xyz[keep]
    if names.duplicated().any():
        row = names.index[names.duplicated()][0]
        raise InputError(path, f"row {row} gives {names[row]} a second position", "Keep one row a contact.")
    regions = [given.regions[row] for row in keep]
    found = Positions(names.tolist(), xyz, regions, "none", given.notes, [path, *_coordsystems(path)])
    unit = _stated(path, "CoordinateUnits").lower()
    if unit == "pixels" and not settings.units:
        found.xyz = np.full_like(xyz, np.nan)
    if np.isnan(found.xyz).all():
        found.notes.append("The electrodes table holds no position in three dimensions.")
        return found
    unit = VOXELS if "vox" in unit else unit if unit in _MILLIMETRES and given.unit != VOXELS else given.unit
    found.xyz = xyz * _MILLIMETRES[_unit(path, settings, xyz, unit, found.notes)]
    stated = given.space or stated_space(path)
    # Every space that BIDS names has its own axes. For any other, the description must give them.
    described = "" if stated else " ".join(_stated(path, f"CoordinateSystem{end}") for end in ("", "Description"))
    if given.space == "ALS" and settings.space in ("MNI", "Talairach"):
        cause = f"its coordinates count from between the ears, and are not in {settings.space} space"
        raise InputError(path, cause, "Export those too, or remove `electrodes.space`.")
    axes = given.axes or ("als" if stated == "ALS" and settings.space != "MNI" else stated_axes(described, path))
    order, signs = TO_RAS[axes or "ras"]
    found.xyz = found.xyz[:, order] * signs
    if axes not in ("", "ras") and stated != "ALS":
        found.notes.append(f"The positions' axes are stated as {axes.upper()}, and were turned to RAS.")
    if settings.atlas:  # before the positions are moved, since it is in the table's own coordinates
        found.regions = with_labels(found.regions, found.xyz, settings.atlas, found.notes, found.files)
    _to_common_space(found, path, settings, "head" if stated == "ALS" else stated)
    if settings.space == "head":
        found.xyz = on_head(found.names, found.xyz, path)
    labels = [given.sides[row] or given.regions[row] for row in keep]
    found.cautions = check_sides(found.names, labels, found.xyz, found.space, path)
    return found


def _unit(path: Path, settings: Electrodes, xyz: np.ndarray, stated: str, notes: list[str]) -> str:
    unstated = not stated and settings.space != "head" and look_like_voxels(xyz)
    if not settings.units and (stated == VOXELS or unstated):
        why = "are" if stated else "would lie outside the head as mm, and none is negative: they look like"
        mend = f"{TO_MILLIMETRES}. If they are mm after all, set `electrodes.units: mm` and `electrodes.space: native`."
        raise InputError(path, f"its positions {why} voxel indices", mend)
    guessed = guess_unit(xyz)
    unit = settings.units or stated or guessed
    mend = "Set `electrodes.units` to m, cm or mm."
    if unit is None:
        raise InputError(path, "the size of its numbers does not tell their unit", mend)
    reach = np.nanpercentile(np.linalg.norm(xyz, axis=1), 90) * _MILLIMETRES[unit]
    if not 3 < reach < 2000 or (not settings.units and guessed == "cm" != unit and reach < 13):
        cause = f"in {unit}, the contacts would lie about {reach:.3g} mm from the origin, which fits no head"
        raise InputError(path, cause, mend)
    if not (settings.units or stated) and unit != "mm":
        notes.append(f"Electrode positions state no unit; their size shows them to be in {unit}.")
    return unit


def _to_common_space(found: Positions, path: Path, settings: Electrodes, stated: str | None) -> None:
    space = settings.space or stated
    if (settings.space, stated) == ("MNI", "MNI305"):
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
    found.space = {"Talairach": "MNI", "MNI305": "MNI"}.get(space or "", space or "native")
    if found.space != "MNI":
        return
    outside = ((found.xyz < _HEAD_LOW) | (found.xyz > _HEAD_HIGH)).any(axis=1)
    names = listed([found.names[row] for row in np.flatnonzero(outside)])
    if outside.sum() > np.isfinite(found.xyz[:, 0]).sum() / 4:
        raise InputError(
            path,
            f"in {space} space, {names} would lie outside the head",
            "Check `electrodes.units`; for scanner coordinates set `electrodes.space: native`.",
        )
    if outside.any():
        found.xyz[outside] = np.nan
        found.notes.append(f"Positions outside the head were dropped: {names}.")


def on_head(names: list[str], xyz: np.ndarray, path: Path, any_frame: bool = False) -> np.ndarray:
    """Scalp positions in the head frame (mm): by the nasion and the ears if those are among them.

    Without them they are taken to be in that frame. With ``any_frame``, their unit and origin are those that give a
    head, and their axes those that put 10-05 names in their places. Names that are out of place are refused.
    """
    from mne.transforms import get_ras_to_neuromag_trans

    known = np.isfinite(xyz).all(axis=1) & xyz.any(axis=1)
    if known.sum() < 4:
        raise InputError(path, f"it holds {known.sum()} positions, too few for a cap", "Give the whole montage.")
    xyz = np.where(known[:, None], xyz, np.nan)
    *centre, constant = np.linalg.lstsq(np.c_[2 * xyz[known], known[known]], np.sum(xyz[known] ** 2, axis=1))[0]
    radius = np.sqrt(constant + np.sum(np.square(centre)))
    factor = next((10.0**power for power in range(-3, 4) if 50 < radius * 10.0**power < 125), None)
    # A unit sphere is no head of 100 mm.
    factor = _SCALP_RADIUS / radius if factor is None or abs(np.log10(radius) % 1 - 0.5) > 0.4999 else factor
    marks = [
        next((row for row, name in enumerate(names) if known[row] and re.fullmatch(pattern, name.lower())), None)
        for pattern in _LANDMARKS
    ]
    xyz = xyz * (factor if any_frame else 1)
    if anchored := None not in marks:
        xyz = _move(xyz, get_ras_to_neuromag_trans(*xyz[marks]))
    elif any_frame:
        xyz = xyz - factor * np.array(centre) + _SCALP_CENTRE
    standard, keys = kinds.standard_positions(), [name_key(name) for name in sites(names)]
    # BioSemi's A1, C3 and F4 are not the 10-05 system's, and none of its names is a midline one.
    rows = [row for row, key in enumerate(keys) if known[row] and key in standard and row not in marks]
    if len(rows) < max(8, known.sum() / 3) or not any(keys[row].endswith("z") for row in rows):
        return xyz
    own, usual = xyz[rows], np.array([standard[keys[row]] for row in rows])
    turn, misfit = Rotation.align_vectors(usual - usual.mean(axis=0), own - own.mean(axis=0))
    if (fits := misfit / np.sqrt(len(rows)) < _MOST_MISFIT) and any_frame and not anchored:
        return turn.apply(xyz - own.mean(axis=0)) + usual.mean(axis=0)
    if not fits or np.degrees(turn.magnitude()) > _MOST_TURN:
        how = f"turned by {np.degrees(turn.magnitude()):.0f}° from" if fits else "mirrored, or far from"
        cause = f"its electrodes lie {how} the places that their 10-05 names stand for"
        raise InputError(path, cause, "Give x to the right, y to the nose and z up, or add rows Nz, LPA and RPA.")
    return xyz


def _move(xyz: np.ndarray, affine: np.ndarray) -> np.ndarray:
    return xyz @ affine[:3, :3].T + affine[:3, 3]
