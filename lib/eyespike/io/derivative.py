"""One subject's results as the files of a BIDS derivative, through mne-bids. No name, date or free text goes along."""

import json
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest.mock import patch

import mne
import mne_bids
import numpy as np
import pandas as pd

from eyespike.io import fif, sharing
from eyespike.io.brainvision import write_brainvision
from eyespike.io.channels import ELECTRIC
from eyespike.io.events import event_code, make_events, matching
from eyespike.io.names import in_ascii
from eyespike.io.tables import as_cell, read_result_table, write_table
from eyespike.support import guard
from eyespike.support.arrays import spans
from eyespike.support.files import staging, write_text
from eyespike.support.text import read_json
from eyespike.support.words import count, listed

#: BIDS has no suffix for tables of results, so the validator is told to pass over this one.
TABLE_SUFFIX = "table"
_CODE = re.compile(r"[0-9]{1,5}")  # a longer number may be a date or a patient's
_FIRST_OWN_CODE = 100_001
_EXTRAS = {
    "amplitude": "A saccade's size in degrees",
    "direction": "A saccade's direction in degrees: 0 is right, 90 is up",
    "source": "What the saccade or blink was found in",
    "condition": "A trial's conditions, joined by +",
}
_SPACES = {
    "MNI": ("MNI152Lin", "MNI152, as given to eyespike or converted from Talairach. The variant is not known."),
    "head": ("CapTrak", "MNE's head frame. Where none were measured, the positions are those of a standard montage."),
    "native": ("Other", "The frame in which the positions were given to eyespike. Its origin is not known."),
}


@dataclass(frozen=True)
class Layout:
    """How recordings are written.

    Attributes
    ----------
    as_raw
        As pipelines expect raw data: no ``desc-cleaned``, a file a run, and trials named ``trial/CONDITION``.
    events
        Labels of annotations to keep although they are no codes, and the settings do not name them.
    """

    as_raw: bool = False
    events: Sequence[str] = ()


def write_recording(
    folder: Path, summary: dict[str, Any], root: Path, entities: dict[str, str], layout: Layout
) -> list[str]:
    """Write the results in ``folder`` under ``root/sub-*``, and return remarks on what was left out."""
    path = mne_bids.BIDSPath(root=root, description=None if layout.as_raw else "cleaned", **entities)
    with guard.reading(folder / "cleaned_raw.fif", "a recording"):
        raw = mne.io.read_raw_fif(folder / "cleaned_raw.fif", allow_maxshield="yes", verbose="error")
    for key in ("highpass", "lowpass"):  # FIF's float32 would make 1.6 Hz into 1.600000023841858
        dict.__setitem__(raw.info, key, float(f"{raw.info[key]:.7g}"))
    types = {
        kind for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if name not in raw.info["bads"]
    }
    path.update(datatype="ieeg" if types & {"ecog", "seeg", "dbs"} else "meg" if types & {"mag", "grad"} else "eeg")
    settings = summary["settings"]
    events, remarks = _events(folder, raw, settings, layout)
    own = sorted(set(events.label[~events.code.str.fullmatch(_CODE)]))
    codes = {label: _FIRST_OWN_CODE + number for number, label in enumerate(own)}
    codes |= {label: int(code) for label, code in zip(events.label, events.code, strict=True) if label not in codes}
    changed = summary.get("other_settings", {}).get("cleaned_raw.fif", {})
    method = changed.get("cleaning.method", settings["cleaning"]["method"])
    about = f"After eyespike's cleaning of saccadic spikes by {method}."
    about = "Not cleaned: eyespike's cleaning method was none." if method == "none" else about
    facts: dict[str, Any] = {"Manufacturer": "n/a", "Description": about}
    if types & {"eeg", "ecog", "seeg", "dbs"}:
        reference = _reference(raw, changed.get("reference", settings.get("reference", "recorded")), method)
        facts["iEEGReference" if path.datatype == "ieeg" else "EEGReference"] = reference
    if path.datatype == "meg" and raw.compensation_grade:
        facts["SoftwareFilters"] = {"SpatialCompensation": {"GradientOrder": raw.compensation_grade}}
    starts, sfreq = summary.get("run_starts", [0]) if layout.as_raw else [0], raw.info["sfreq"]
    if layout.as_raw and len(starts) < len(settings["recording"]):
        remarks.append("Its runs stay joined, since its results do not say where they start. Run it again.")
    root.mkdir(parents=True)
    for number, (start, stop) in zip(_run_numbers(settings, starts), pairwise([*starts, raw.n_times]), strict=True):
        run = raw.copy().crop(raw.times[start], raw.times[stop - 1]) if number else raw
        named = path.copy().update(run=number) if number else path
        with mne.use_log_level("error"):
            _write_run(
                run, _within(events, start / sfreq, stop / sfreq, sfreq) if number else events, codes, named, facts
            )
    for file in root.rglob("*_scans.tsv"):  # it is for dates, and is shared by a session's recordings
        file.unlink()
    if path.datatype == "meg":
        _drop_unknown_landmarks(next(path.directory.glob("*_coordsystem.json")))
    else:
        _write_electrodes(folder, path)
    return remarks + _copy_tables(folder, path, settings)


def _reference(raw: mne.io.BaseRaw, reference: str | list[str], method: str) -> str:
    """What the exported voltages are measured against."""
    if reference == "bipolar" or method.endswith("bipolar"):
        return "Bipolar: a channel named A-B is A minus B"
    if isinstance(reference, list):
        return f"{'The mean of ' * (len(reference) > 1)}{listed(reference, len(reference))}"
    if reference == "average":
        return "The average of the good channels, for scalp electrodes and for intracranial contacts apart"
    kind = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    if any(projector["kind"] == kind and projector["active"] for projector in raw.info["projs"]):
        return "The average of the good scalp electrodes, by the recording's projector"
    return "As in the recording that was cleaned: eyespike did not change it"


def _run_numbers(settings: dict[str, Any], starts: list[int]) -> list[str]:
    """Those in the recordings' names if they tell the runs apart, else a count. One run needs none."""
    if len(starts) == 1:
        return [""]
    named = ["".join(re.findall(r"_run-(\d+)", Path(file).name)[:1]) for file in settings["recording"]]
    return named if len(set(named) - {""}) == len(starts) else [f"{n:02d}" for n in range(1, len(starts) + 1)]


def _within(events: pd.DataFrame, start: float, stop: float, sfreq: float) -> pd.DataFrame:
    """One run's events, from its own first sample. A bad span counts in each that it touches; a join in none."""
    first, last = start - 0.5 / sfreq, stop - 0.5 / sfreq
    ends = events.onset + events.duration
    reaches_in = (events.label == "BAD_segment") & (events.onset < first) & (ends > start)
    join = (events.label == "BAD_boundary") & ((events.onset - start).abs() < 1 / sfreq)
    onsets = events.onset.clip(start, stop - 1 / sfreq)
    moved = events.assign(onset=onsets - start, duration=(ends.clip(upper=stop) - onsets).clip(lower=0))
    return moved[(events.onset.between(first, last, "left") | reaches_in) & ~join]


def _write_run(
    raw: mne.io.BaseRaw, events: pd.DataFrame, codes: dict[str, int], path: mne_bids.BIDSPath, facts: dict[str, Any]
) -> None:
    with staging(path.root) as scratch:
        if path.datatype == "meg":
            _anonymize(raw)
        else:
            marks = [label if codes[label] >= _FIRST_OWN_CODE else codes[label] for label in events.label]
            raw = _as_brainvision(raw, scratch / "cleaned.vhdr", list(zip(events.onset, marks, strict=True)))
        # Gaze channels would be split off into files of their own, for which too little is known.
        gaze = {
            name: "misc"
            for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
            if kind in ("eyegaze", "pupil")
        }
        raw.set_channel_types(gaze, on_unit_change="ignore")
        extras = events.reindex(columns=list(_EXTRAS)).dropna(axis=1, how="all").astype(object).fillna("n/a")
        raw.set_annotations(
            mne.Annotations(events.onset, events.duration, list(events.label), extras=extras.to_dict("records") or None)
        )
        used = {label: code for label, code in codes.items() if label in set(events.label)}
        described = {name: _EXTRAS[name] for name in extras}
        with (
            # mne-bids looks for KIT's head tracking with a reader that refuses FIF.
            patch("mne.chpi.extract_chpi_locs_kit", side_effect=ValueError),
            patch("mne_bids.write._write_raw_fif", lambda raw, *_: _save_in_parts(raw, path)),
        ):
            mne_bids.write_raw_bids(raw, path, event_id=used or None, extra_columns_descriptions=described)
    sidecar = path.copy().update(suffix=path.datatype, extension=".json")
    mne_bids.update_sidecar_json(sidecar, facts)


def _save_in_parts(raw: mne.io.BaseRaw, path: mne_bids.BIDSPath) -> None:
    """MNE would put ``split`` after ``desc``, where BIDS has it before."""
    path = path.copy().update(suffix="meg", extension=".fif")

    def part(base: str, ending: str, index: int, **_: Any) -> str:
        return str(path.directory / path.copy().update(split=f"{index + 1:02d}").basename)

    with patch("mne._fiff.utils._construct_bids_filename", part), fif.exact_annotations(raw):
        raw.save(path.directory / path.basename, fmt=raw.orig_format, split_size=fif.SPLIT_SIZE, split_naming="bids")


def _table(folder: Path, name: str) -> pd.DataFrame:
    file = folder / "tables" / f"{name}.tsv"
    return read_result_table(file) if file.exists() else pd.DataFrame()


def _events(
    folder: Path, raw: mne.io.BaseRaw, settings: dict[str, Any], layout: Layout
) -> tuple[pd.DataFrame, list[str]]:
    """Our events, bad spans, and the annotations that are codes or are asked for; and a remark on the others."""
    marks = raw.annotations
    given = make_events(marks.onset - raw.first_time, marks.duration, marks.description)
    trials, motor = settings.get("trials") or {}, settings.get("motor") or {}
    named = [trials.get("event"), (trials.get("response") or {}).get("event"), *motor.get("movements", {}).values()]
    wanted = [name for names in [*named, motor.get("rest")] if isinstance(names, list) for name in names]
    coded = given.code.str.fullmatch(_CODE).to_numpy(bool)
    cut = given.label.str.contains(r"(?i)^(?:(?:bad|edge)[ _])?boundary$").to_numpy(bool)
    bad = given.label.str.contains(r"^(?:Comment/)?(?:BAD|[Bb]ad(?:[^a-z]|$))").to_numpy(bool) & ~cut
    # One label a code, as BIDS readers expect.
    labels = given.label.mask(coded, given.label.groupby(given.code).transform("first"))
    labels = labels.mask(bad, "BAD_segment").mask(cut, "BAD_boundary")
    labels = labels.mask(labels.isin(["saccade", "blink", "trial"]), "recorded " + labels)
    kept = coded | cut | bad | matching(given, [*wanted, *layout.events])
    pieces = [given.assign(label=labels, duration=given.duration * ~cut)[kept].drop_duplicates()]
    columns = {"saccade": ["amplitude", "direction", "source"], "blink": ["source"], "trial": ["condition"]}
    for kind, more in columns.items():
        if len(table := _table(folder, f"{kind}s")):
            pieces.append(table[["onset", "duration", *more]].assign(label=kind))
    events = pd.concat(pieces, ignore_index=True).fillna({"duration": 0}).sort_values("onset", kind="stable")
    events = events[events.onset.between(0, raw.times[-1])]
    if layout.as_raw and "condition" in events:
        events["label"] += ("/" + events.condition.astype(str).str.replace("+", "/")).where(
            events.condition.notna(), ""
        )
    events["code"] = events.label.map(event_code).astype(str)
    texts = {name: events[name].map(as_cell, na_action="ignore") for name in ("label", "condition") if name in events}
    remarks = [f"Left out: {count(int((~kept).sum()), 'annotation')} with free text."] * bool((~kept).any())
    if (recurring := given.label[~kept].value_counts().loc[lambda n: n >= 3]).size:
        remarks.append(f"To keep those that recur, name them in --events: {listed(list(recurring.index), 20)}.")
    return events.assign(**texts), remarks


def _anonymize(raw: mne.io.BaseRaw) -> None:
    """Beyond what MNE removes, these fields can hold a name or a file's name."""
    raw.set_annotations(None).set_meas_date(None).anonymize()  # without a date it removes the others, not shifts them
    for key in ("subject_info", "acq_pars", "acq_stim"):
        dict.__setitem__(raw.info, key, None)
    for number, projector in enumerate(raw.info["projs"], start=1):
        if projector["kind"] != mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF:
            projector["desc"] = f"Projector {number}"


def _drop_unknown_landmarks(file: Path) -> None:
    """mne-bids lists a landmark that the recording lacks without coordinates, which BIDS forbids."""
    facts = read_json(file)
    for key in {"HeadCoilCoordinates", "AnatomicalLandmarkCoordinates"} & set(facts):
        facts[key] = {name: point for name, point in facts[key].items() if len(point) == 3}
    write_text(file, json.dumps(facts, indent=2) + "\n")


def _as_brainvision(raw: mne.io.BaseRaw, header: Path, markers: list[tuple[float, Any]]) -> mne.io.BaseRaw:
    """A copy that holds nothing of the header but the channels. mne-bids would convert it all in memory."""
    types = raw.get_channel_types()
    electric = np.isin(types, ELECTRIC)
    scale, units = np.where(electric, 1e6, 1)[:, None], ["µV" if one else "n/a" for one in electric]
    samples = (raw.get_data(start=span.start, stop=span.stop) * scale for span in spans(raw.n_times, len(types)))
    write_brainvision(header, samples, raw.ch_names, raw.info["sfreq"], markers, units)
    copy = mne.io.read_raw_brainvision(header)
    known = [kind if kind in (*ELECTRIC, "stim") else "misc" for kind in types]
    copy.set_channel_types(dict(zip(copy.ch_names, known, strict=True)), on_unit_change="ignore")
    for key in ("bads", "line_freq", "lowpass", "highpass"):
        dict.__setitem__(copy.info, key, raw.info[key])
    return copy


def _write_electrodes(folder: Path, path: mne_bids.BIDSPath) -> None:
    """From ``channels.tsv``, or from ``issp.tsv`` in the first release's results. mne-bids has no unknown frame."""
    name = "channels" if (folder / "tables" / "channels.tsv").exists() else "issp"
    if (table := _table(folder, name)).empty:  # mne-bids's own list, without positions, stays
        return
    for placeholder in [*path.directory.glob("*_electrodes.*"), *path.directory.glob("*_coordsystem.json")]:
        placeholder.unlink()
    space = read_json(folder / "tables" / f"{name}.json").get("space")
    if space not in _SPACES and path.datatype == "eeg":
        return
    if "type" in table:
        table = table[table.type.isin(["eeg", "ecog", "seeg", "dbs"]) | table.x.notna()]
    system, description = _SPACES.get(str(space), ("Other", "No positions are known."))
    kind = {"ieeg": "iEEG", "eeg": "EEG"}[path.datatype]
    rows = pd.concat([table.channel.map(in_ascii).rename("name"), (table[["x", "y", "z"]] / 1000).round(7)], axis=1)
    rows = rows.assign(size=np.nan) if kind == "iEEG" else rows
    stem = path.copy().update(space=system, run=None, description=None, suffix=None, extension=None).basename
    write_table(rows.assign(region=table.region), path.directory / f"{stem}_electrodes.tsv", {})
    sidecar = {"region": {"Description": "Anatomical region"}, "SpatialReference": "orig"}
    write_text(path.directory / f"{stem}_electrodes.json", json.dumps(sidecar, indent=2) + "\n")
    facts = {"System": system, "Units": "m", "SystemDescription": description}
    content = json.dumps({f"{kind}Coordinate{key}": value for key, value in facts.items()}, indent=2)
    write_text(path.directory / f"{stem}_coordsystem.json", content + "\n")


def _copy_tables(folder: Path, path: mne_bids.BIDSPath, settings: dict[str, Any]) -> list[str]:
    """All of ``tables/``, without the columns of a log that may not leave."""
    screened, remarks = sharing.screen(_table(folder, "trials"), settings)
    for file in sorted(folder.glob("tables/[!.]*.tsv")):
        first, *rest = re.findall("[A-Za-z0-9]+", file.stem) or ["unnamed"]
        stem = path.copy().update(description=first + "".join(map(str.title, rest)), suffix=None, extension=None)
        target, sidecar = path.directory / f"{stem.basename}_{TABLE_SUFFIX}.tsv", file.with_suffix(".json")
        if not (kept := screened(table := _any_table(file))).equals(table):
            about = read_json(sidecar) if sidecar.exists() else {}
            about = {key: value for key, value in about.items() if key not in table or key in kept}
            if "trial" in kept and not kept.trial.equals(table.trial):
                about["trial"] = {"Description": "Counted from 0", "Format": "integer"}
            write_table(kept, target, {}, about)
            continue
        for ending in (".tsv", ".json"):
            if file.with_suffix(ending).exists():
                shutil.copyfile(file.with_suffix(ending), target.with_suffix(ending))
    return remarks


def _any_table(file: Path) -> pd.DataFrame:
    """A user's notebook may have written it without `write_table`, and in any form."""
    if file.with_suffix(".json").exists():
        return read_result_table(file)
    try:
        return pd.read_csv(file, sep="\t")
    except ValueError:
        return pd.DataFrame()
