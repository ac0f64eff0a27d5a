"""What the data show of a subject's settings. A weak guess is only suggested."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.init import find
from eyespike.init.render import Draft
from eyespike.io import bids, formats, kinds, logs, montages
from eyespike.io.electrodes import find_bids_table, stated_space
from eyespike.io.events import OF_TABLE, event_code
from eyespike.io.gaze import physio, read_gaze
from eyespike.io.names import as_recorded, bare, match_channels, sites
from eyespike.io.recording import open_recording
from eyespike.io.referencing import PAIRED_EOG
from eyespike.io.types import RECORDED_ONSET, Epochs, Header
from eyespike.params.analysis import Gamma, Spectra
from eyespike.params.inputs import Channels, Electrodes, GazeFile
from eyespike.support.words import listed

# Single electrodes around the eyes. HEOG and VEOG are pairs, in which the radial signal cancels.
_PERIOCULAR = r"(lo|io|so)[12]|[lr]?[lr]e|[lr]h[ez]|[lr]oc|veo[ul]|heo[lr]"
_MOVEMENTS = "hand|tong|finger|thumb|foot|grip|mouth|lip"
_FEWEST_TRIALS = 10
_MOST_LEVELS = 8
_NEAR_PZ = 60.0  # mm
_SURELY_A_CAP = 120  # channels
_LOG_NAMES = "log|beh|psychopy|e-?prime|trial|resp"


def relative_to(folder: Path) -> Callable[[Path], str]:
    """How a params file in ``folder`` names a path: relatively, unless they share only the root."""

    def name(path: Path) -> str:
        # The last part stays as it is, since DataLad's files are links to nameless ones.
        full, base = path.parent.resolve() / path.name, folder.resolve()
        return (Path(os.path.relpath(full, base)) if full.parts[:2] == base.parts[:2] else full).as_posix()

    return name


def fill(draft: Draft, runs: list[Path], name: Callable[[Path], str]) -> None:
    """Add to a draft what its runs and their neighbours show."""
    header = _with_electrodes(draft, runs, name)
    table = header.channels
    counts = ", ".join(f"{count} {kind}" for kind, count in table["type"].value_counts().items())
    length = "Epochs" if header.epochs else f"{header.n_samples / header.sfreq:.4g} s"
    draft.remarks.append(f"{length} at {header.sfreq:.7g} Hz; channels: {counts}.")
    draft.remarks += header.notes + header.cautions
    if header.line_frequency:
        draft.settings["line_frequency"] = header.line_frequency
    found = set(table["type"][table["brain"]])
    if found in ({"seeg"}, {"ecog"}) or (
        found == {"eeg"} and (header.sites or kinds.is_scalp_montage(sites(list(table["name"][table["brain"]]))))
    ):
        draft.settings["channels"] = {"type": min(found)}
    elif found == {"eeg"} and header.space != "head":
        draft.hints["channels.type"] = "Neither names nor positions show the type, so check this one."
    if found in ({"seeg"}, {"ecog"}) and not header.pairs:
        draft.hints["reference"] = "`bipolar` analyses the differences between neighbouring contacts."
    if found == {"eeg"} and header.maker == "BioSemi":
        (draft.settings if header.space == "head" else draft.suggestions)["reference"] = "average"
        draft.hints["reference"] = "BioSemi saves voltages against CMS, and rejects common noise only once this is set."
    _radial_eog(draft, header)
    _trials(draft, header)
    _conditions(draft, runs, header, name)
    _gaze(draft, runs, header, name)
    if header.events.empty and (tables := find.tables_beside(runs[0], "event|trial|marker|trigger")):
        draft.suggestions["channels.events.file"] = name(tables[0])


def _with_electrodes(draft: Draft, runs: list[Path], name: Callable[[Path], str]) -> Header:
    first = runs[0]
    if sidecar := find_bids_table(first):
        draft.hints["electrodes"] = f"Taken from the BIDS sidecar {sidecar.name}."
        draft.suggestions["electrodes.file"] = name(sidecar)
        return _with_montage(draft, runs, name, has_table=True)
    tables = find.tables_beside(first, "electrode|contact|coord|position|locs|markups", (".fcsv", ".mrk.json"))
    own = [table for table in tables if find.belongs(table, first)]
    if tables:
        draft.suggestions["electrodes.file"] = name((own or tables)[0])
    if len(own) == 1:
        in_name = re.search(r"(?<![a-z])(mni|talairach)", own[0].name.lower())
        given: dict[str, Any] = {"space": in_name[1]} if in_name and not stated_space(own[0]) else {}
        try:
            electrodes = Electrodes(file=own[0], **given)
            header = open_recording(runs, Channels(), electrodes, None).header
        except InputError as error:
            draft.hints["electrodes"] = f"{own[0].name} could not be used: {error.cause}. {error.mend}"
        else:
            draft.settings["electrodes"] = {"file": name(own[0])} | ({"space": electrodes.space} if given else {})
            if header.space == "native" and not stated_space(own[0]):
                draft.suggestions["electrodes.space"] = "MNI"
                draft.hints["electrodes.space"] = "The table does not say. If it is MNI, set this to see the anatomy."
            return header
    return _with_montage(draft, runs, name)


def _with_montage(draft: Draft, runs: list[Path], name: Callable[[Path], str], has_table: bool = False) -> Header:
    header = open_recording(runs, Channels(), None, None).header
    if has_table and header.space != "none":
        return header
    scalp = header.channels[header.channels["type"] == "eeg"]
    if files := [file for file in find.montages_beside(runs[0]) if len(scalp)]:
        draft.suggestions["electrodes.montage"] = name(files[0])
    own = [file for file in files if find.belongs(file, runs[0])]
    cap = montages.propose(list(scalp["name"])) if scalp["x"].isna().all() else None
    # A grid may be called A1 or E1 too, but not in the vendor's own format, nor with so many contacts.
    sure = len(scalp) >= _SURELY_A_CAP or bool(header.maker) or runs[0].suffix.lower() in (".bdf", ".raw", ".mff")
    if cap:
        draft.suggestions["electrodes.montage"] = cap
        draft.hints["electrodes.montage"] = f"The channels' names fit {cap}. Check that the cap had that layout."
    for montage in [*own * (len(own) == 1), *[cap] * bool(cap and sure)]:
        try:
            header = open_recording(runs, Channels(), Electrodes(montage=montage), None).header
        except InputError as error:
            draft.hints["electrodes"] = f"{Path(error.file).name}: {error.cause}. {error.mend}"
        else:
            draft.settings["electrodes"] = {"montage": name(montage) if isinstance(montage, Path) else montage}
            break
    return header


def _radial_eog(draft: Draft, header: Header) -> None:
    table = header.channels[~header.channels["bad"] & header.channels["type"].isin(["eeg", "eog"])]
    names = list(table["name"])
    wanted = as_recorded(["Pz", "Fp1", "Fp2"], names, header.sites)
    parietal, *frontal = (None if at is None else names[at] for at in match_channels(wanted, names))
    scalp = table[(table["type"] == "eeg") & ~table["name"].isin(list(header.pairs))].dropna(subset="x")
    if parietal is None and header.space == "head" and len(scalp):
        apart = np.linalg.norm(scalp[list("xyz")].to_numpy(float) - kinds.standard_positions()["pz"], axis=1)
        parietal = scalp["name"].iloc[apart.argmin()] if apart.min() < _NEAR_PZ else None
    plain = {name: bare(site).lower() for name, site in zip(names, sites(names), strict=True)}
    around = [name for name in names if re.fullmatch(_PERIOCULAR, plain[name])]
    chosen = around + [name for name in frontal if name and len(around) < 4]
    if parietal and around:
        draft.settings["radial_eog"] = {"channels": chosen, "reference": parietal}
        draft.hints["radial_eog"] = "Chosen by name. Remove any channel that is a bipolar pair."
    elif chosen and parietal:
        draft.suggestions |= {"radial_eog.channels": chosen, "radial_eog.reference": parietal}
        draft.hints["radial_eog"] = (
            "No single electrode beside or below the eyes was found; these show less of the spike."
        )
    elif eog := [name for name in table["name"][table["type"] == "eog"] if not re.fullmatch(PAIRED_EOG, plain[name])]:
        draft.suggestions |= {"radial_eog.channels": around or eog, "radial_eog.reference": parietal}
        draft.hints["radial_eog"] = "Use single electrodes only: the spike cancels in a bipolar pair."


def _trials(draft: Draft, header: Header) -> None:
    counts = header.events["label"].value_counts()
    # A label that occurs once or twice is free text, which may be about the patient.
    counts = counts[counts >= 3]
    if counts.empty:
        draft.hints["trials"] = "No event occurs three times in this recording."
        return
    draft.hints["trials.event"] = "Found: " + listed([f"'{label}' ({n}×)" for label, n in counts.items()], 20) + "."
    if header.epochs and header.epochs.zero is not None:
        draft.settings["trials"] = {"event": list(counts.index)}
        _windows(draft, header.epochs)
    elif len(counts) == 1 and counts.iloc[0] >= _FEWEST_TRIALS:
        draft.settings["trials"] = {"event": counts.index[0]}
    else:
        draft.suggestions["trials.event"] = counts.index[0]
    if cues := {match[0]: label for label in counts.index if (match := re.search(_MOVEMENTS, label.lower()))}:
        draft.suggestions["motor.movements"] = cues


def _windows(draft: Draft, epochs: Epochs) -> None:
    """The default windows, where they must shrink to fit into the epochs."""
    gamma, spectra, (first, last) = Gamma(), Spectra(), epochs.span()
    short = last - first < 2 * np.ptp(spectra.saccade_window) or None  # most saccades would lie too near an end
    # Of epochs that start late, all before the event is baseline.
    baseline = epochs.clip(gamma.baseline if first <= -0.25 and gamma.baseline != "none" else (first, 0.0))
    for section, key, usual, fitting in (
        ("gamma", "baseline", gamma.baseline, baseline or "none"),
        ("gamma", "response", gamma.response, epochs.clip(gamma.response if baseline else (0.0, last))),
        ("spectra", "trial_baseline", spectra.trial_baseline, baseline),
        ("spectra", "trial_window", spectra.trial_window, epochs.clip(spectra.trial_window)),
        ("spectra", "saccade_window", spectra.saccade_window, short and (-0.25, 0.15)),
        ("spectra", "saccade_baseline", spectra.saccade_baseline, short and (-0.25, -0.15)),
    ):
        if fitting and fitting != usual:
            draft.settings.setdefault(section, {})[key] = fitting if isinstance(fitting, str) else list(fitting)
            draft.hints[f"{section}.{key}"] = "Chosen to fit into the file's epochs."


def _levels(table: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The columns that could define conditions, with how often each value occurs. Rare ones may be free text."""
    counts = {name: logs.as_words(table[name]).value_counts() for name in table}
    counts = {name: n[n >= 3] for name, n in counts.items() if len(n) <= _MOST_LEVELS}
    return {name: n for name, n in counts.items() if len(n) >= 2}


def _export(draft: Draft, columns: dict[str, pd.Series]) -> None:
    columns = {name: column for name, column in columns.items() if name != RECORDED_ONSET}
    named = [name for name, column in columns.items() if logs.is_variable(name, column)]
    draft.settings["export"] = {"columns": named}
    if others := [name for name in columns if name not in named]:
        draft.hints["export.columns"] = (
            f"Not listed, since they hold free text, dates or one value: {listed(others, 20)}."
        )


def _conditions(draft: Draft, runs: list[Path], header: Header, name: Callable[[Path], str]) -> None:
    events = header.events
    columns = dict(events.filter(regex=f"^{OF_TABLE}").rename(columns=lambda key: key.removeprefix(OF_TABLE)).items())
    tables = [
        file
        for file in find.tables_beside(runs[0], _LOG_NAMES, (".log",))
        if file.name != bids.beside(runs[0], "events.tsv").name
    ]
    tables = [file for file in tables if file.suffix != ".LOG"]  # Nihon Kohden's own
    for file in sorted(tables, key=lambda file: not find.belongs(file, runs[0]))[:1]:
        draft.suggestions["trials.log"] = name(file)
        try:
            columns |= dict(logs.read_log(file).items())
        except InputError as error:
            draft.hints["trials.log"] = f"{file.name} could not be read: {error.cause}. {error.mend}"
    _export(draft, columns)
    levels, codes = _levels(columns), events["label"].map(event_code).value_counts()
    codes = codes[codes >= 3]
    seen = {"the triggers": codes} if len(codes) > 1 else {}
    seen |= {f"`{column}`": counts for column, counts in levels.items()}
    if not seen:
        return
    draft.hints["trials.conditions"] = " ".join(
        f"In {where}: {listed([f'{value} ({n}×)' for value, n in counts.items()])}." for where, counts in seen.items()
    )
    conditions: dict[str, Any] = {
        f"code_{code}" if code.isdigit() else code: code for code in codes.index[:_MOST_LEVELS]
    }
    if column := next((key for key in ("condition", "trial_type", *levels) if key in levels), None):
        conditions = {value: {column: value} for value in levels[column].index}
    draft.suggestions |= {"trials.conditions": conditions, "contrasts": {"effect": list(conditions)[:2]}}


def _gaze(draft: Draft, runs: list[Path], header: Header, name: Callable[[Path], str]) -> None:
    beside = [find.gaze_beside(run) for run in runs]
    own = [[file for file in files if find.belongs(file, run)] for files, run in zip(beside, runs, strict=True)]
    if not any(own) and formats.identify(runs[0]) in (("nwb", runs[0]), ("xdf", runs[0])):
        own = [[run] for run in runs if formats.open_run(run, Channels()).gaze] or own
    if any(len(files) != 1 for files in own):
        inside = [channel for channel in header.channels["name"] if re.search("(?i)gaze|[xy]pos", channel)]
        if candidates := list(dict.fromkeys(file for files in beside for file in files)):
            draft.hints["gaze"] = (
                f"Eye tracking nearby, not surely one file a run: {listed([f.name for f in candidates])}."
            )
            draft.suggestions["gaze.file"] = name(candidates[0])
        elif inside:
            draft.hints["gaze"] = f"These channels look like gaze; name them in `columns`: {listed(inside)}."
            draft.suggestions["gaze.file"] = name(runs[0])
        return
    files = [found[0] for found in own]
    try:
        gaze = read_gaze(GazeFile(file=files[0]))
    except InputError as error:
        draft.hints["gaze"] = f"{files[0].name} could not be read: {error.cause}. {error.mend}"
        draft.suggestions["gaze.file"] = name(files[0])
        return
    entries = [{"file": name(file)} for file in files]
    draft.settings["gaze"] = entries if len(entries) > 1 else entries[0]
    shared = gaze.triggers["code"].isin(header.events["code"]).sum()
    draft.hints["gaze"] = " ".join(
        [f"{gaze.sampling_rate:.5g} Hz, {shared} triggers with the recording's codes.", *gaze.notes]
    )
    if not gaze.in_degrees and "`gaze.units`" in " ".join(gaze.notes):
        draft.suggestions["gaze.units"] = "px" if np.nanmedian(np.abs(gaze.position)) > 45 else "deg"
    if not gaze.in_degrees:
        draft.suggestions |= dict.fromkeys(f"gaze.screen.{key}" for key in ("pixels", "size_cm", "distance_cm"))
    stated = bids.metadata(physio.sidecars(files[0])).get("StartTime") if bids.suffix(files[0]) == "physio" else None
    if isinstance(stated, int | float) and not shared:
        draft.suggestions["gaze.offset"] = stated
        draft.hints["gaze.offset"] = "The sidecar's StartTime. Converters often write 0 or the tracker's clock there."
