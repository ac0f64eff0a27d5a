"""What is subtracted across channels before any analysis: the recording's SSP projectors, and the reference.

Both leave bad channels out, as MNE does, and so are applied only once the samples have shown which those are.
"""

import re
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import kinds
from eyespike.io.channels import find_channels
from eyespike.io.formats.run import Run
from eyespike.io.names import bare, pairs_among, sites
from eyespike.io.preprocessed import INTERPOLATED
from eyespike.io.types import Header, Source
from eyespike.support.arrays import DiskArray, spans
from eyespike.support.words import count, listed

_AVERAGE_KIND = 10  # FIFF's number for the projector that is an average reference
_DEPENDENT = 1e-2  # of the largest singular value; MNE's limit for a projector that adds nothing to the others
# EOG that is the difference of two electrodes, and so has no reference to change.
PAIRED_EOG = r"[hv][ _-]?eog|eog[ _-]?[hv].*|[hv]eo|eog ?0\d\d|.*\w-[a-z].*"
_Step = tuple[np.ndarray, np.ndarray]  # patterns (channels × k) and weights (k × channels): x -= patterns @ weights @ x


@dataclass(frozen=True)
class Referencing:
    """What is to be applied.

    Attributes
    ----------
    vectors
        (channels, k) of the projectors, in SI units.
    average_projector
        Whether one of them makes the average reference, for the first time.
    reference
        "recorded", "average", "bipolar" (see `pairs`), or the rows whose mean it is.
    """

    vectors: np.ndarray
    average_projector: bool
    reference: str | list[int]

    def apply(self, source: Source, header: Header, data: DiskArray) -> Header:
        """Change the stored samples of all channels in place. The header gains ``blind`` and ``applied``."""
        table, said = header.channels.copy(), list(header.applied)
        good, scale = ~table["bad"].to_numpy(), table["scale"].to_numpy(float)
        steps = _averages(table, ["eeg"]) * self.average_projector
        blind = _orthonormal(self.vectors * good[:, None])
        if rank := blind.shape[1]:
            if rank >= (n_touched := int(blind.any(axis=1).sum())):
                cause = f"its {rank} projectors would leave nothing of the {n_touched} good channels that they span"
                raise InputError(source.files[0], cause, "Set `channels.projectors: false`.")
            steps.append((blind, blind.T))
            among = ", an average reference among them," * self.average_projector
            said.append(
                f"The recording's signal-space projectors{among} were applied, which lowered its rank by {rank}."
            )
        if isinstance(self.reference, list):
            _require_good(source, table, self.reference)
            weights = np.isin(np.arange(len(table)), self.reference) / len(self.reference)
            steps.append((_followers(table, ["eeg", *kinds.INTRACRANIAL])[:, None], weights[None]))
            names = list(table["name"].iloc[self.reference])
            said.append(f"Voltages were re-referenced to {'the mean of ' * (len(names) > 1)}{listed(names, 12)}.")
            if len(names) == 1:
                table.loc[self.reference, ["bad", "why_bad"]] = True, "the reference, and so zero"
        elif self.reference == "average":
            for types, noun in ((["eeg"], "scalp electrode"), (list(kinds.INTRACRANIAL), "contact")):
                for step in _averages(table, types):
                    steps.append(step)
                    said.append(f"The reference was the average of {count(int(np.sum(step[1] > 0)), f'good {noun}')}.")
        for span in spans(*data.shape[::-1]) if steps else ():
            block = data[:, span] / scale[:, None]
            for patterns, weights in steps:
                block -= patterns @ (weights @ block)
            data[:, span] = block * scale[:, None]
        return replace(header, channels=table, blind=blind * scale[:, None], applied=said)


def _followers(table: pd.DataFrame, types: list[str]) -> np.ndarray:
    """1 for the good channels of these types, and for the single EOG electrodes that share the scalp's reference."""
    chosen = table["type"].isin(types)
    if chosen.any() and "eeg" in types:
        paired = [bool(re.fullmatch(PAIRED_EOG, bare(name).lower())) for name in sites(list(table["name"]))]
        chosen |= (table["type"] == "eog") & ~np.array(paired)
    return (chosen & _single(table)).to_numpy(float)


def _single(table: pd.DataFrame) -> pd.Series:
    """The good channels that are no pairs, and so have a reference."""
    return ~table["bad"] & ~table["name"].isin(list(pairs_among(list(table["name"]))))


def _averages(table: pd.DataFrame, types: list[str]) -> list[_Step]:
    """The average reference of these types, unless there are too few channels to have one."""
    members = (table["type"].isin(types) & _single(table)).to_numpy(float)
    return [(_followers(table, types)[:, None], members[None] / members.sum())] if members.sum() > 1 else []


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(vectors, axis=0)
    if not sizes.any():
        return np.empty((len(vectors), 0))
    basis, values, _ = np.linalg.svd(vectors[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return basis[:, values > _DEPENDENT * values[0]] * vectors.any(axis=1, keepdims=True)


def _require_good(source: Source, table: pd.DataFrame, rows: list[int]) -> None:
    for row in rows:
        # The electrode that was the amplifier's reference is saved as zeros, and rightly counts as such in a mean.
        if table["bad"][row] and table["why_bad"][row] not in ("flat", INTERPOLATED):
            cause = f"`reference` names {table['name'][row]}, which is left out ({table['why_bad'][row]})"
            raise InputError(source.files[0], cause, "Choose another, or `average`.")
    if (table["why_bad"][rows] == "flat").all():
        cause = f"`reference` names only flat channels ({listed(table['name'][rows])})"
        raise InputError(source.files[0], cause, "If that was the amplifier's own reference, leave the setting out.")


def reference_rows(run: Run, reference: str | list[str]) -> list[int]:
    """The channels that `reference` names; none for a word."""
    return [] if isinstance(reference, str) else sorted(set(find_channels(run, reference, "reference")))


def plan(
    runs: list[Run], table: pd.DataFrame, projectors: bool, reference: str | list[str], notes: list[str]
) -> tuple[Referencing, Any]:
    """What to apply, and the first run's ``info`` as it will be afterwards. Every run gets the projectors of all."""
    first, rows = runs[0], reference_rows(runs[0], reference)
    electric = table["name"][table["type"].isin(["eeg", *kinds.INTRACRANIAL])]
    if odd := [table["name"][row] for row in rows if table["unit"][row] != "µV"]:
        raise InputError(first.path, f"`reference` names {listed(odd)}, which hold no voltage", "Name electrodes.")
    if reference not in ("recorded", "bipolar") and len(pairs_among(list(electric))) > len(electric) / 2:
        raise InputError(first.path, "its channels are bipolar pairs, so they have no reference", "Remove `reference`.")
    if reference != "recorded" and electric.empty:
        notes.append("`reference` changes nothing, since there are no electrodes.")
    found: list[Any] = []
    for projector in (one for run in runs if run.info is not None for one in run.info["projs"]):
        if not any(np.array_equal(projector["data"]["data"], other["data"]["data"]) for other in found):
            found.append(deepcopy(projector))
    if reference not in ("recorded", "bipolar"):
        found = [projector for projector in found if projector["kind"] != _AVERAGE_KIND]
    waiting = [projector for projector in found if not projector["active"]]
    if waiting:
        state = "are applied; `channels.projectors: false` leaves them" if projectors else "are left, as set"
        notes.append(f"The file's SSP projectors ({len(waiting)} not yet applied) {state}.")
    used = [projector for projector in found if projectors or projector["active"]]
    vectors = [
        pd.DataFrame(one["data"]["data"].astype(float), columns=one["data"]["col_names"]).reindex(
            columns=first.names, fill_value=0
        )
        for one in used
    ]
    averaging = projectors and any(projector["kind"] == _AVERAGE_KIND for projector in waiting)
    for projector in used:
        projector["active"] = True
    info = None if first.info is None else first.info.copy()
    if info is not None:
        dict.__setitem__(info, "projs", found)  # MNE has no public way to say that they were applied elsewhere
    return Referencing(np.vstack([np.empty((0, len(table))), *vectors]).T, averaging, rows or str(reference)), info
