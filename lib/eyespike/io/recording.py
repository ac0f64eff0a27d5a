"""Opening a subject's recording: one or more runs, with sidecars and settings laid over them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import bids, epochs, kinds, pairs, referencing, shielding, suspects, timeline
from eyespike.io import channels as described
from eyespike.io.electrodes import find_bids_table, read_electrodes
from eyespike.io.fif import write_fif
from eyespike.io.formats import open_run
from eyespike.io.formats.run import Run
from eyespike.io.head_position import check_head
from eyespike.io.montages import read_montage
from eyespike.io.names import match_channels, match_rows, pairs_among, sites
from eyespike.io.samples import copy_samples
from eyespike.io.sides import check_sides
from eyespike.io.types import Header, Source
from eyespike.params.inputs import Channels, Electrodes
from eyespike.support import guard
from eyespike.support.words import listed

__all__ = ["copy_samples", "open_recording", "write_fif"]
_NOTABLE_HIGHPASS = 2.0  # Hz


def open_recording(
    files: list[Path],
    channels: Channels,
    electrodes: Electrodes | None,
    line_frequency: float | None,
    reference: str | list[str] = "recorded",
    max_distance: float = 10.0,
) -> Source:
    """Open the runs of one subject as one recording, joined end to end.

    Beyond headers and sidecars, it reads only the trigger channel and three seconds of each run, by which
    it checks the units and finds channels that cannot be brain signals.

    Parameters
    ----------
    files
        The runs, in order. They must share their rate and channels.
    channels, electrodes, line_frequency, reference
        The settings of those names, which overrule the files.
    max_distance
        Between the contacts of a pair (mm).
    """
    tables = _event_tables(files, channels)
    opened = [open_run(Path(file), channels, padded=False) for file in files]
    layout = epochs.layout(opened)
    _require_distinct(opened)
    cautions, applied = shielding.check_shielding(opened, channels), shielding.compensate(opened, channels.compensation)
    cautions += check_head(opened)
    typed = [bids.apply_sidecars(run) for run in opened]
    first, notes = opened[0], list[str]()
    runs = [first, *(_like_first(run, first) for run in opened[1:])]
    starts = np.cumsum([0] + [run.n_samples for run in runs])
    guard.check_size(first.path, len(first.names), int(starts[-1]), first.sfreq)

    # What `channels.bad` names beyond the file's channels may be pairs that are yet to be made.
    later = [name for name in channels.bad if reference == "bipolar" and match_channels([name], first.names) == [None]]
    later = [name for name in later if "-" in name]
    channels = channels.model_copy(update={"bad": [name for name in channels.bad if name not in later]})
    table, space = _describe_channels(runs, channels, electrodes, typed[0], notes, cautions)
    for row in referencing.reference_rows(first, reference):
        if table["type"][row] == "misc" and table["why_type"][row] in ("the name", "the file"):  # a mastoid on EX1
            table.loc[row, ["type", "brain", "why_type"]] = "eeg", True, "`reference`"
    factors = []
    for run in runs:
        units, to_si, scale = described.scales(run, list(table["type"]), channels, notes)
        factors.append(to_si * scale)
        if run is first:
            table.insert(2, "unit", units)
            table.insert(3, "scale", scale)
    table["rate"] = suspects.own_rates(first, table)
    suspects.leave_out(first, table, set(np.flatnonzero(table["why_type"] == described.SET).tolist()), notes)
    pending, info = referencing.plan(runs, table, channels.projectors, reference, notes)
    found = timeline.join(runs, list(table["type"]), channels, tables, notes)
    if (highpass := max(run.highpass or 0 for run in runs)) >= _NOTABLE_HIGHPASS:
        notes.append(f"The recording was high-passed at {highpass:g} Hz, so it holds little below that.")
    stated = first.line_frequency if first.line_frequency and 10 <= first.line_frequency <= 500 else None
    header = Header(
        sfreq=first.sfreq,
        n_samples=int(starts[-1]),
        lowpass=float(min(first.sfreq / 2, *(channels.lowpass or run.lowpass or np.inf for run in runs))),
        line_frequency=line_frequency or stated,
        channels=table,
        space=space,
        events=found.events,
        bad_spans=found.bad_spans,
        run_starts=[int(start) for start in starts[:-1]],
        notes=list(dict.fromkeys([*(note for run in runs for note in run.notes), *notes])),
        cautions=cautions + found.cautions,
        triggers=found.triggers,
        pauses=found.pauses,
        lines=found.lines,
        applied=applied,
        sites=first.sites,
        highpass=float(highpass),
        pairs=pairs_among(list(table["name"][table["brain"]])),
        maker=first.maker,
    )
    used = list(dict.fromkeys(file for run in runs for file in (run.path, *run.files)))
    source = Source(header, _reader(runs, starts, factors), info, found.annotations, used, first.first_sample, pending)
    source = epochs.padded(source, layout) if layout else source
    already = len(header.pairs) > table["brain"].sum() / 2 and not later
    return pairs.paired(source, max_distance, later) if reference == "bipolar" and not already else source


def _event_tables(files: list[Path], channels: Channels) -> list[Path | None]:
    if channels.events is None or not channels.events.file:
        return [None] * len(files)
    if len(channels.events.file) != len(files):
        cause = f"there are {len(channels.events.file)} events tables for {len(files)} runs"
        raise InputError(channels.events.file[0], cause, "List one table a run, in the same order.")
    return list(channels.events.file)


def _require_distinct(runs: list[Run]) -> None:
    """No samples may count twice, whether by one name, by two names of one recording, or as a FIF file's later part."""
    for index, run in enumerate(runs):
        for other in runs[:index] + runs[index + 1 :]:
            if run.path.resolve() == other.path.resolve():
                raise InputError(run.path, "it is listed twice as a run", "List each run once.")
            if run.path.resolve() in map(Path.resolve, other.files):
                cause = f"it is a part of {other.path.name}, which is read with all its parts"
                raise InputError(run.path, cause, "List only the first part.")


def _like_first(run: Run, first: Run) -> Run:
    """A later run with its channels in the first one's order."""
    if abs(run.sfreq / first.sfreq - 1) > 1e-7:
        cause = f"it is sampled at {run.sfreq:.10g} Hz, and the first run at {first.sfreq:.10g} Hz"
        raise InputError(run.path, cause, "Give each rate its own params file.")
    found = match_rows(first.names, run.names)
    differing = [name for name, row in zip(first.names, found, strict=True) if row is None]
    differing += [name for row, name in enumerate(run.names) if row not in found]
    if differing:
        cause = f"its channels are not those of the first run ({listed(differing)} are in only one)"
        raise InputError(run.path, cause, "List only runs with the same channels in one params file.")
    order = np.array(found, dtype=int)
    return replace(
        run,
        names=first.names,
        read=lambda start, stop, rows: run.read(start, stop, order[rows]),
        stored_unit=run.stored_unit[order],
        bad={found.index(row): why for row, why in run.bad.items()},
    )


def _describe_channels(
    runs: list[Run],
    settings: Channels,
    electrodes: Electrodes | None,
    typed: set[int],
    notes: list[str],
    cautions: list[str],
) -> tuple[pd.DataFrame, str]:
    first = runs[0]
    xyz, space = described.own_positions(first)
    regions = first.regions or [""] * len(first.names)
    is_meg = np.isin(first.types, ["mag", "grad"])
    if electrodes and not (electrodes.file or electrodes.montage):  # an atlas alone labels the BIDS table
        if (own := find_bids_table(first.path)) is None:
            cause = "`electrodes.atlas` needs the contacts' positions, and it has no BIDS electrodes table"
            raise InputError(first.path, cause, "Set `electrodes.file`.")
        electrodes = electrodes.model_copy(update={"file": own})
    sidecar = None if electrodes or is_meg.any() else find_bids_table(first.path)
    if electrodes is None and first.path.parent.name in ("ieeg", "eeg") and "sub" in bids.entities(first.path):
        first.files.append(first.path.parent)  # a table may yet be added there, under any of many names
    if chosen := electrodes or (Electrodes(file=sidecar) if sidecar else None):
        if chosen.file:
            found = read_electrodes(chosen)
        else:
            found, first.sites = read_montage(chosen.montage or "", _electrodes(first, settings), first.path)
        first.files += found.files
        matched = described.table_positions(first, found, notes)
        if matched is None and electrodes:
            raise InputError(
                chosen.file or first.path,
                f"none of its names ({listed(found.names, 6)}) is a channel of the recording "
                f"({listed(first.names, 6)})",
                "Give this subject's table, with the names that the recording uses.",
            )
        if matched is None:
            notes.append("The BIDS electrodes table names no channel of this recording, so it is not used.")
        else:
            listed_xyz, regions = matched
            notes += found.notes
            cautions += found.cautions
            if found.space == "head" and is_meg.any():
                xyz[~is_meg] = listed_xyz[~is_meg]
            elif found.space != "none":
                xyz, space = listed_xyz, found.space
    elif space == "head" and kinds.is_scalp_montage(sites(first.names)):  # other names say nothing of this frame
        cautions += check_sides(first.names, regions, xyz, space, first.path)
    types, reasons = described.assign_types(first, settings, typed, xyz, notes)
    why_bad = {row: why for run in runs for row, why in run.bad.items()}
    why_bad |= dict.fromkeys(described.find_channels(first, settings.bad, "channels.bad"), "listed in the params file")
    table = pd.DataFrame({"name": first.names, "type": types, "brain": np.isin(types, kinds.BRAIN)})
    table["bad"] = table.index.isin(list(why_bad))
    table["why_bad"] = [why_bad.get(row, "") for row in table.index]
    table[["x", "y", "z"]] = xyz
    table["region"], table["why_type"] = regions, reasons
    if not (table["brain"] & ~table["bad"]).any():
        raise InputError(
            first.path,
            f"none of its channels ({listed(first.names)}) is a usable brain channel",
            "Name the brain channels in `channels.types`, and check `channels.bad`.",
        )
    notes += described.naming_notes(table)
    return table, described.complete_positions(table, pairs.place_on_scalp(table, space, notes), notes)


def _electrodes(run: Run, settings: Channels) -> list[str]:
    """The channels that could be a cap's. Some formats type as misc what they have no position for."""
    named = {name for kind, names in settings.types.items() if kind not in ("eeg", "eog") for name in names}
    found = [
        name
        for name, site, kind in zip(run.names, sites(run.names), run.types, strict=True)
        if kind in ("eeg", "eog", "misc") and name not in named and kinds.auxiliary_type(site) is None
    ]
    two = pairs_among(found)
    return list(dict.fromkeys(one for name in found for one in two.get(name, [name])))


def _reader(runs: list[Run], starts: np.ndarray, factors: list[np.ndarray]) -> Callable[[int, int], np.ndarray]:
    rows = np.arange(len(runs[0].names))

    def read(start: int, stop: int) -> np.ndarray:
        stop = min(stop, int(starts[-1]))
        samples = np.empty((len(rows), max(stop - start, 0)), dtype=np.float32)
        for run, first, factor in zip(runs, starts.tolist(), factors, strict=False):
            low, high = max(start, first), min(stop, first + run.n_samples)
            if low < high:
                with np.errstate(over="ignore", invalid="ignore"):
                    block = run.read(low - first, high - first, rows)
                    np.multiply(block, factor[:, None], out=samples[:, low - start : high - start], casting="unsafe")
        return samples

    return read
