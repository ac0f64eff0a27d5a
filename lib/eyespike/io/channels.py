"""The table of channels: types, positions, units and what is left out."""

import re
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import kinds
from eyespike.io.electrodes import Positions
from eyespike.io.formats.run import Run, volts
from eyespike.io.montages import propose
from eyespike.io.names import as_recorded, describe_unmatched, match_channels, match_rows, name_key, sites, split_pair
from eyespike.params.inputs import Channels
from eyespike.support.words import listed

ELECTRIC = (*kinds.INTRACRANIAL, "eeg", "eog", "ecg", "emg")
UNITS = dict.fromkeys(ELECTRIC, ("µV", 1e6)) | {"mag": ("fT", 1e15), "ref_meg": ("fT", 1e15), "grad": ("fT/cm", 1e13)}
SET = "`channels.types`"
_HEAD_FRAME, _MRI_FRAME = 4, 5  # FIFF's numbers


def find_channels(run: Run, wanted: list[str], setting: str) -> list[int]:
    """Indices of the channels that a setting names. A misspelt one must not pass unnoticed."""
    wanted = as_recorded(wanted, run.names, run.sites)
    if unmatched := describe_unmatched(wanted, run.names):
        cause = f"`{setting}` names what is not one channel of this recording: {unmatched}"
        raise InputError(run.path, cause, "Spell it as the recording does.")
    return [index for index in match_channels(wanted, run.names) if index is not None]


def table_positions(run: Run, found: Positions, notes: list[str]) -> tuple[np.ndarray, list[str]] | None:
    """An electrodes table's positions and regions in the run's order; None if it names no channel.

    A bipolar channel lies midway between its two contacts.
    """
    rows = [[] if row is None else [row] for row in match_rows(run.names, found.names)]
    for index, name in enumerate(run.names):
        if not rows[index] and (pair := split_pair(name)):
            both = [row for row in match_channels(list(pair), found.names) if row is not None]
            rows[index] = both if len(both) == 2 else []
    used = {row for chosen in rows for row in chosen}
    if not used:
        return None
    if unused := [name for row, name in enumerate(found.names) if row not in used]:
        notes.append(f"In the electrodes table but matching no single channel: {listed(unused, 40)}.")
    xyz = np.array([found.xyz[chosen].mean(axis=0) if chosen else np.full(3, np.nan) for chosen in rows])
    return xyz, [found.regions[chosen[0]] if chosen else "" for chosen in rows]


def assign_types(
    run: Run, settings: Channels, typed: set[int], xyz: np.ndarray, notes: list[str]
) -> tuple[list[str], list[str]]:
    """Each channel's type, and what gave it. Most formats call everything EEG, so that word alone is not trusted."""
    types = list(run.types)
    reasons = [
        "the BIDS channels table" if index in typed else "the default" if kind == "eeg" else "the file"
        for index, kind in enumerate(types)
    ]
    plain = sites(run.names)
    on_shaft = {i for members in kinds.shafts(plain).values() for i in members if np.isfinite(xyz[i, 0])}
    renamed = []
    for index, name in enumerate(run.names):
        # A shaft that has positions is one, even if it is called DC or ECG.
        if (
            types[index] in kinds.BRAIN[:4]
            and index not in typed | on_shaft
            and (kind := kinds.auxiliary_type(plain[index]))
        ):
            types[index], reasons[index] = kind, "the name"
            renamed.append(name)
    if renamed:
        notes.append(f"Taken by their names as not from the brain: {listed(renamed, 24)}.")
    chosen = {
        index: kind
        for kind, names in settings.types.items()
        for index in find_channels(run, names, f"channels.types.{kind}")
    }
    capped = [] if settings.type else [row for row, name in enumerate(run.names) if name in run.sites]
    for index in (index for index in capped if types[index] in ("eeg", "misc") and index not in typed):
        types[index], reasons[index] = "eeg", "the montage"
    open_rows = [index for index, kind in enumerate(types) if kind == "eeg" and index not in chosen]
    open_rows = [] if capped else open_rows
    if any(kind in (*kinds.INTRACRANIAL, "mag", "grad") for kind in types):
        open_rows = [index for index in open_rows if index not in typed and settings.type]
    names = [plain[index] for index in open_rows]
    kind, why = settings.type or "eeg", "`channels.type`" if settings.type else ""
    if not settings.type and set(open_rows) - typed:
        kind, why = _guess(names, xyz[open_rows], notes)
    scalp = kinds.scalp_among_contacts(names) if kind != "eeg" else []
    if scalp and len(scalp) < len(names):
        notes.append(f"Taken by their names as scalp EEG: {listed([names[i] for i in scalp], 24)}.")
        for index in scalp:
            reasons[open_rows[index]] = "the name"
        open_rows = [row for index, row in enumerate(open_rows) if index not in scalp]
    for index, new in (dict.fromkeys(open_rows, kind) | chosen).items():
        types[index], reasons[index] = new, SET if index in chosen else why or reasons[index]
    return types, reasons


def _guess(names: list[str], xyz: np.ndarray, notes: list[str]) -> tuple[str, str]:
    guess = kinds.guess_type(names, xyz)
    if guess is None and (cap := propose(names)):
        notes.append(f"The channels are taken as scalp EEG. Their names fit `electrodes.montage: {cap}`.")
    elif guess is None and kinds.shafts(names):
        notes.append("The channels are taken as scalp EEG. If they are intracranial, set `channels.type`.")
    elif guess and guess[0] != "eeg":
        notes.append(f"The channels are taken as {guess[0]}, because {guess[1]}; `channels.type` overrules this.")
    return guess or ("eeg", "")


def own_positions(run: Run) -> tuple[np.ndarray, str]:
    """The positions that the recording holds (mm), and their space."""
    if run.positions is not None:
        return run.positions, "native"
    return info_positions(run.info, run.types)


def info_positions(info: Any, types: list[str]) -> tuple[np.ndarray, str]:
    """The positions (mm) in MNE's ``info``, which may be None, and their space."""
    xyz = np.full((len(types), 3), np.nan)
    frames = set()
    for index, channel in enumerate(info["chs"] if info is not None else []):
        point = channel["loc"][:3]
        if types[index] not in (*kinds.BRAIN, "eog") or not (np.isfinite(point).all() and point.any()):
            continue
        if types[index] in ("mag", "grad") and channel["coord_frame"] != _HEAD_FRAME:
            to_head = np.eye(4) if info["dev_head_t"] is None else info["dev_head_t"]["trans"]
            point = to_head[:3, :3] @ point + to_head[:3, 3]
        frames.add(int(channel["coord_frame"]))
        xyz[index] = 1000 * point
    if not frames or not 20 < np.nanmedian(np.linalg.norm(xyz, axis=1)) < 400:
        return np.full_like(xyz, np.nan), "none"
    return xyz, "native" if _MRI_FRAME in frames else "head"


def complete_positions(table: pd.DataFrame, space: str, notes: list[str]) -> str:
    """Give scalp EEG the standard montage if it has none better, and settle the space."""
    brain, axes = table["brain"], ["x", "y", "z"]
    scalp, plain = table["type"] == "eeg", pd.Series(sites(list(table["name"])))
    if table["type"].isin(kinds.INTRACRANIAL).any():
        # MNE keeps any montage as "head", whatever frame the contacts were given in.
        space = "native" if space == "head" else space
    elif (table.loc[scalp, "x"].isna().all() or space == "native") and kinds.is_scalp_montage(list(plain[scalp])):
        standard, nowhere = kinds.standard_positions(), np.full(3, np.nan)
        rows = table["type"].isin(["eeg", "eog"])
        table.loc[rows, axes] = np.array([standard.get(name_key(name), nowhere) for name in plain[rows]])
        table.loc[~rows & ~brain, axes] = np.nan
        notes.append("Scalp positions are those of the standard 10-05 montage, not measured ones.")
        space = "head"
    unplaced = brain & table["x"].isna()
    if unplaced.sum() == brain.sum():
        return "none"
    if unplaced.any():
        notes.append(f"No position is known for {listed(list(table['name'][unplaced]), 40)}.")
    return space


def scales(
    run: Run, types: list[str], settings: Channels, notes: list[str]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Each channel's unit, the factor that brings it to SI, and the factor from there to that unit."""
    units = [UNITS.get(kind, ("a.u.", 1.0))[0] for kind in types]
    scale = np.array([UNITS.get(kind, ("a.u.", 1.0))[1] for kind in types])
    electric, brain = np.isin(types, ELECTRIC), np.isin(types, kinds.BRAIN)
    unstated, to_si = electric & np.isnan(run.stored_unit), np.ones(len(types))
    if unstated.any() and settings.units:
        to_si[unstated] = volts(settings.units)
    elif (unstated & brain).any():
        to_si[unstated] = _guess_unit(run, _spread(run, unstated & brain), notes)
    elif unstated.any():
        stated = run.stored_unit[electric & ~unstated]
        to_si[unstated] = np.median(stated) if len(stated) else 1e-6
        notes.append(f"No unit is stated for {listed(list(np.array(run.names)[unstated]))}; that of the rest is used.")
    if settings.scale:
        scale[electric] *= settings.scale
    elif (electric & brain & ~unstated).any():
        spread = 1e6 * _spread(run, electric & brain & ~unstated)
        # Volts are NWB's and FIF's unit by default, whatever was stored.
        if spread > 5000 and settings.units in ("uV", "mV") and (run.stored_unit[electric & brain] == 1).all():
            scale[electric & ~unstated] *= volts(settings.units)
            notes.append(f"The file's unit cannot be true, so `channels.units` ({settings.units}) overrules it.")
        elif 1e6 <= spread <= 1e9:
            scale[electric] *= 1e-6
            notes.append(
                f"By the file's units the signals vary by {spread / 1e6:.3g} V, which no brain gives. "
                "They are "
                "taken as µV that were saved as volts; `channels.scale` overrules this."
            )
        elif spread > 5000 or 0 < spread < 0.05:
            notes.append(
                f"By the file's units the signals vary by {spread:.3g} µV, which is implausible, so distrust "
                "amplitudes in µV. `channels.scale` corrects them."
            )
    return units, to_si, scale


def _spread(run: Run, chosen: np.ndarray) -> float:
    """The typical channel's SD, from three brief looks at the samples; 0 if all are flat."""
    with np.errstate(invalid="ignore", over="ignore"):
        spreads = np.concatenate([look.std(axis=1) for look in run.looks(np.flatnonzero(chosen))])
    spreads = spreads[np.isfinite(spreads) & (spreads > 0)]
    return float(np.median(spreads)) if len(spreads) else 0.0


def _guess_unit(run: Run, spread: float, notes: list[str]) -> float:
    for unit, factor in (("µV", 1e-6), ("mV", 1e-3), ("V", 1.0)):
        if 2e-6 <= spread * factor <= 7e-4:
            notes.append(
                f"The file states no unit. It is taken as {unit}, the only one in which the signals have a "
                "brain's size; `channels.units` overrules this."
            )
            return factor
    cause = f"it states no unit, and signals that vary by {spread:.3g} do not show one"
    raise InputError(run.path, cause, "Set `channels.units` to uV, mV or V.")


def naming_notes(table: pd.DataFrame) -> list[str]:
    """What the names say about the montage."""
    notes, names = [], list(table["name"][table["brain"]])
    twins = [name[:-2] for name in names if re.search(r"\d-0$", name) and name[:-1] + "1" in names]
    if twins:
        notes.append(f"Several channels share a label and were numbered -0, -1: {listed(twins)}.")
    if sum(split_pair(name) is not None for name in sites(names)) > len(names) / 2:
        notes.append("The channels' names show that the recording is already bipolar.")
    return notes
