"""Bipolar channels: those that `reference: bipolar` makes of a recording's contacts, and the places of a file's own.

Names and positions alone give the pairs, so a bad contact costs its two pairs and makes no longer one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import kinds
from eyespike.io.names import (
    bare,
    describe_unmatched,
    match_channels,
    name_key,
    pairs_among,
    region_of_pair,
    sites,
    split_contact,
)
from eyespike.io.types import Header, Source
from eyespike.methods.cleaning.cleaners import bipolar_pairs
from eyespike.support.arrays import DiskArray, spans
from eyespike.support.words import count, listed

_LONGEST_STRIP = 10  # contacts


def paired(source: Source, max_distance: float, bad: list[str]) -> Source:
    """The recording with pairs for its contacts, and all other channels as they were. ``bad`` names pairs."""
    header, table, notes = source.header, source.header.channels, list(source.header.notes)
    inside = table["type"].isin(kinds.INTRACRANIAL) & ~table["name"].isin(list(header.pairs))
    own, plain = np.flatnonzero(inside), [bare(site) for site in sites(list(table["name"]))]
    numbered, places = [split_contact(plain[row]) for row in own], table[list("xyz")].to_numpy(float)
    found = own[bipolar_pairs(numbered, places[own], max_distance)]
    if not len(found):
        cause = "`reference: bipolar` pairs neighbouring intracranial contacts, and it has none"
        mend = (
            "Set `channels.type` if these are contacts, and number them along each shaft. For the scalp, use `average`."
        )
        raise InputError(source.files[0], cause, mend)
    if alone := [table["name"][row] for row in own if row not in found]:
        notes.append(f"Left out, as they have no neighbour to pair with: {listed(alone, 24)}.")
    unplaced = [
        (one[0], table["type"][row]) for one, row in zip(numbered, own, strict=True) if one and np.isnan(places[row, 0])
    ]
    if grids := [
        key[0] for key in dict.fromkeys(unplaced) if key[1] == "ecog" and unplaced.count(key) > _LONGEST_STRIP
    ]:
        notes.append(f"Without positions, the pairs of {listed(grids)} run on from each row's end to the next row.")

    # Each channel's two rows among the contacts; the same twice for one that is no pair.
    rows = np.vstack([found, np.flatnonzero(~inside).repeat(2).reshape(-1, 2)])
    rows = rows[np.argsort(rows[:, 0])]
    names = [table["name"][a] if a == b else f"{plain[a]}-{plain[b]}" for a, b in rows]
    if unmatched := describe_unmatched(bad, names):
        cause = f"`channels.bad` names what is neither a channel of this recording nor one of its pairs: {unmatched}"
        raise InputError(source.files[0], cause, "Spell it as the recording does.")
    pairs = {name: tuple(table["name"][two]) for name, two in zip(names, rows, strict=True) if two[0] != two[1]}
    made = _described(replace(header, notes=notes, pairs=header.pairs | pairs), rows, names)
    made.channels.loc[match_channels(bad, names), ["bad", "why_bad"]] = True, "listed in the params file"
    return replace(
        source,
        header=made,
        read=lambda start, stop: _differences(source.read(start, stop), rows),
        info=_info(source.info, rows, names),
        contacts=(source, rows),
    )


def apply(source: Source, header: Header, data: DiskArray) -> tuple[Header, DiskArray]:
    """Turn the stored samples of a `paired` source's contacts, and their ``header``, into the pairs', in place."""
    assert source.contacts is not None
    (contacts, rows), planned = source.contacts, source.header
    out, varies = data.pick(np.arange(len(rows))), np.zeros(len(rows), bool)
    for span in spans(*data.shape[::-1]):
        block = _differences(data[:, span], rows)
        out[:, span], varies = block, varies | (np.ptp(block, axis=1) > 0)
    notes = [*planned.notes, *header.notes[len(contacts.header.notes) :]]
    made = _described(replace(header, notes=notes, pairs=planned.pairs), rows, list(planned.channels["name"]))
    table = made.channels
    table.loc[~varies & (rows[:, 0] != rows[:, 1]) & ~table["bad"], ["bad", "why_bad"]] = True, "its contacts are alike"
    table["bad"] |= planned.channels["bad"]
    table["why_bad"] = table["why_bad"].mask(planned.channels["bad"], planned.channels["why_bad"])
    if not (table["brain"] & ~table["bad"]).any():
        raise InputError(source.files[0], "no pair has two good contacts", "Check `channels.bad`, or `reference`.")
    return replace(made, blind=_differences(header.blind, rows) if header.blind.size else header.blind), out


def place_on_scalp(table: pd.DataFrame, space: str, notes: list[str]) -> str:
    """Put a scalp recording's unplaced pairs midway between their 10-05 electrodes. Returns the table's space."""
    scalp, standard = table[table["type"] == "eeg"], kinds.standard_positions
    pairs = {name: [name_key(one) for one in two] for name, two in pairs_among(list(scalp["name"])).items()}
    # Shafts may be called F or C too, but their pairs keep to one letter.
    crossing = len(pairs) > len(scalp) / 2 and any(first[0] != second[0] for first, second in pairs.values())
    if not crossing or table["type"].isin(kinds.INTRACRANIAL).any() or scalp["x"].notna().any():
        return space
    for row, name in scalp["name"].items():
        if all(key in standard() for key in pairs.get(name, [name_key(name)])):
            table.loc[row, list("xyz")] = np.mean(
                [standard()[key] for key in pairs.get(name, [name_key(name)])], axis=0
            )
    notes.append("Each scalp pair is placed midway between its electrodes in the standard 10-05 montage.")
    return "head"


def _differences(samples: np.ndarray, rows: np.ndarray) -> np.ndarray:
    out, two = samples[rows[:, 0]], rows[:, 0] != rows[:, 1]
    out[two] -= samples[rows[two, 1]]
    return out


def _described(header: Header, rows: np.ndarray, names: list[str]) -> Header:
    """A pair lies midway between its contacts, and is bad for the reason that one of them is."""
    first, second = (header.channels.iloc[side].reset_index(drop=True) for side in rows.T)
    table = first.assign(
        name=names,
        bad=first["bad"] | second["bad"],
        why_bad=first["why_bad"].where(first["bad"], second["why_bad"]),
        region=pd.Series(map(region_of_pair, first["region"], second["region"]), dtype=first["region"].dtype),
    )
    table[list("xyz")] = (first[list("xyz")] + second[list("xyz")]) / 2
    n_pairs = int(np.sum((rows[:, 0] != rows[:, 1]) & ~table["bad"]))
    said = f"Contacts were re-referenced to their neighbours before any analysis ({count(n_pairs, 'bipolar pair')})."
    return replace(header, channels=table, applied=[*header.applied, said])


def _info(info: Any, rows: np.ndarray, names: list[str]) -> Any:
    import mne

    if info is None:
        return None
    made = mne.pick_info(info, rows[:, 0], verbose="error")
    mne.rename_channels(made, dict(zip(made["ch_names"], names, strict=True)), verbose="error")
    for channel, (first, second) in zip(made["chs"], rows, strict=True):
        if first != second:
            channel["loc"][:3] = (info["chs"][first]["loc"][:3] + info["chs"][second]["loc"][:3]) / 2
    return made
