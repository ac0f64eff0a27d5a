"""Any table by its name, made by the very code that writes it in a run."""

from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.tables import read_result_table
from eyespike.run import catalog
from eyespike.stages import (
    blinks,
    cleaning,
    coherence,
    comparison,
    components,
    contrasts,
    detection,
    fixations,
    issp,
    meg,
    meg_model,
    motor,
    phase_reset,
    potentials,
    recording,
    scalp_tables,
    spectra,
    spike_tables,
    trials,
    verdict,
)
from eyespike.store import places, provenance
from eyespike.store.record import Record
from eyespike.store.results import fingerprint, read_json, read_summary
from eyespike.subject import Subject

_WRITERS: dict[Callable[[Subject], None], str] = {
    detection.export: "saccades",
    blinks.export: "blinks",
    fixations.export: "fixations",
    trials.export: "trials",
    trials.export_power: "trial_power",
    issp.export: "issp spike_by_saccade",
    spike_tables.export: "spike_waveform spike_by_size spike_remedies",
    cleaning.export_channels: "channels",
    components.export: "components",
    comparison.export: "cleaning",
    spectra.export: "gamma",
    verdict.export: "verdict",
    verdict.export_bands: "bands",
    contrasts.export: "contrasts",
    contrasts.export_bands: "contrast_bands",
    coherence.export: "coherence coherence_pairs",
    potentials.export: "erp region_erp eye_waves",
    phase_reset.export: "phase_reset",
    scalp_tables.export: "scalp_components scalp_split scalp_response scalp_spectra scalp_sources",
    meg_model.export: "meg_model meg_model_ica",
    meg.export_maps: "meg_maps",
    meg.export_shape: "meg_spike meg_spectrum",
    meg.export_isolation: "meg_ica",
    motor.export: "motor motor_summary motor_stimulation",
}
TABLES = {name: writer for writer, names in _WRITERS.items() for name in names.split()}


class _Aside(Subject):
    """The same subject and cache, exporting elsewhere: a run's tables must stay those of its report."""

    def __init__(self, subject: Subject, folder: Path) -> None:
        vars(self).update(vars(subject), folder=folder)

    def output(self, name: str) -> Path:
        return self.folder / name


def compute(subject: Subject, name: str) -> pd.DataFrame:
    """One of `TABLES`, or else one that a notebook of the user's has stored."""
    name = name.removesuffix(".tsv")
    if name not in TABLES:
        own = places.aside(subject.folder, subject._params, subject._changed())
        stored = {file.stem: file for folder in (subject.folder, own) for file in folder.glob("tables/*.tsv")}
        if name in stored:
            if not stored[name].is_relative_to(own):
                _require_true(subject, f"tables/{name}.tsv")
            return _read(stored[name])
        nearest = "".join(f"Did you mean '{one}'? " for one in get_close_matches(name, [*TABLES, *stored], n=1))
        raise ValueError(f"There is no table '{name}'. {nearest}The tables are {', '.join(sorted(TABLES))}.")
    # The tables of a notebook that does not suit every subject begin with its first word.
    for notebook in catalog.BUILT_IN:
        if notebook.key.split("_")[0] == name.split("_")[0]:
            modality = recording.modality(recording.load(subject).header)
            if reason := notebook.unsuitable(subject.params, modality):
                raise Unavailable(f"There is no table '{name}'. {reason}")
    if name == "trials":
        recording.trials(subject)  # says why there are none
    with TemporaryDirectory() as folder:
        aside = _Aside(subject, Path(folder))
        TABLES[name](aside)
        if not aside.table_path(name).exists():
            raise Unavailable(f"These data and settings give no table '{name}'. The report says why.")
        return _read(aside.table_path(name))


def why_unfinished(subject: Subject) -> str:
    """What keeps the tables in a subject's folder from being whole, unless it is the run that this is a part of."""
    summary = {} if places.turn.is_for(subject.folder) else read_summary(subject.folder)
    return summary["error"] if summary.get("status") == "unfinished" else ""


def _require_true(subject: Subject, file: str) -> None:
    """Refuse a stored table that may not follow from the subject's settings."""
    if places.turn.is_for(subject.folder):
        places.turn.asked.setdefault(file, subject._params.model_dump_json())  # so that a change of it is noticed
        return
    if reason := why_unfinished(subject):
        raise Unavailable(f"The results of sub-{subject.label} are unfinished. {reason} Run it again.")
    for step in Record(subject.folder).steps.values():
        if step["wrote"].get(file):  # a release noted no content, and its settings in another form
            read = {key: then for key, then in step["depends"].items() if key.startswith("setting:")}
            read.pop("setting:run", None)
            if provenance.changed(read, subject._params) or step["wrote"][file] != fingerprint(subject.folder / file):
                raise Unavailable(f"{file} was not written with these settings. Run its notebook with them.")


def _read(file: Path) -> pd.DataFrame:
    table = read_result_table(file)
    table.attrs = read_json(file.with_suffix(".json"))
    return table
