"""The finished subjects of an output folder, read back from their tables."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io.labels import parse_label
from eyespike.io.tables import read_result_table, write_table
from eyespike.methods.attribution import regions as verdicts
from eyespike.store.results import FORMAT_VERSION, read_summary
from eyespike.study import effects
from eyespike.study.people import Design, design
from eyespike.support.files import natural
from eyespike.support.progress import is_live
from eyespike.support.words import listed

_RECORDING = re.compile(r"_(?:(?:ses|task|run|acq|proc|rec)-|(?:i?eeg|meg)$)")
_MUSCLE_FROM = 40.0  # Hz
People: TypeAlias = str | Path | pd.DataFrame | None
REGION_COLUMNS = {
    "effect": "trial, a band's name, a contrast's name, or those two: 'load, beta'",
    "region": "From the electrodes' labels, the settings, or the usual groups of sensors",
    "n_people": "People with a contact in it",
    "n_contacts": "Their contacts or sensors, each counted once however many recordings it is in",
    "brain_db": "The effect without what was shown to be outside. It is the brain's only if cortical or mixed [dB]",
    "brain_low": "Lower end of the 95% interval of the brain's part, which allows for all that could be outside [dB]",
    "brain_high": "Upper end. Under an artifact, what could hide beneath it [dB]",
    "p": "Of no brain effect; n/a with too few people",
    "q": "False discovery rate over the regions of this analysis",
    "verdict": "cortical, mixed, artifact (any source outside the brain), uncertain or none (no effect shown)",
    "reason": "Why",
    "recorded_db": "The effect as recorded [dB]",
    "recorded_low": "Lower end of its 95% interval [dB]",
    "recorded_high": "Upper end [dB]",
    "recorded_q": "Its false discovery rate",
    "direct_db": "For a contrast, the brain's part at equal eye movements [dB]",
    "direct_low": "Lower end of its 95% interval [dB]",
    "direct_high": "Upper end [dB]",
    "n_own": "People with a contact here whose own verdict, in any window, is cortical or mixed. It is not tested",
    "term": "What is compared between people; n/a for the mean over them",
    "question": "The effect's name in a report's address. Rows that agree from this column on are one analysis",
    "kind": "Of recording",
    "band": "Frequencies",
    "window": "Time from the trial's onset",
    "reference": "Under which the effect was measured",
    "design": "What a contrast compares, the task, and how power was measured if not as usual",
}


class Study:
    """All finished subjects of an output folder, pooled from their tables alone.

    A label is a folder's name after "sub-". One person may have several, for sessions and tasks, and still counts once.

    Parameters
    ----------
    out_dir
        The folder that ``eyespike run`` wrote to.

    Examples
    --------
    >>> report = subject.report("spectra")
    sub-01  The gamma response to the trial ...
    >>> study = eyespike.Study("results")
    >>> study.subjects()
    ['01']
    >>> len(study.table("verdict"))
    8
    """

    def __init__(self, out_dir: str | Path) -> None:
        self.folder = Path(out_dir)
        self._contacts: dict[bool, pd.DataFrame] = {}
        self.summaries: dict[str, dict[str, Any]] = {}
        for file in sorted(self.folder.glob("sub-*/summary.json"), key=lambda file: natural(file.parent)):
            summary = read_summary(file.parent)
            if summary["format_version"] > FORMAT_VERSION:
                raise InputError(file, "it was written by a later version of eyespike", "Upgrade eyespike.")
            self.summaries[file.parent.name.removeprefix("sub-")] = summary

    def subjects(self, modality: str | None = None) -> list[str]:
        """Labels of the subjects whose results are whole.

        Parameters
        ----------
        modality
            Only those of "ieeg", "eeg" or "meg".
        """
        return [
            label
            for label, summary in self.summaries.items()
            if summary["status"] == "done" and modality in (None, summary["metrics"].get("modality"))
        ]

    def recordings(self, modality: str | None = None) -> pd.DataFrame:
        """For each of `subjects`: ``subject`` (the label), ``person``, ``session`` and ``task`` ("" if not set).

        Parameters
        ----------
        modality
            As in `subjects`.
        """
        rows = []
        for label in self.subjects(modality):
            # Labels such as 01_task-a or 01_run-2 were also given by hand, and by `init`.
            named = dict(re.findall(r"_(ses|task)-([^_]+)", label))
            summary = self.summaries[label]
            session, task = summary.get("session") or named.get("ses"), summary.get("task") or named.get("task")
            rows.append((label, _RECORDING.split(label)[0], session or "", task or ""))
        return pd.DataFrame(rows, columns=["subject", "person", "session", "task"], dtype=str)

    def table(self, name: str, modality: str | None = None) -> pd.DataFrame:
        """``tables/NAME.tsv`` of every subject that has it, stacked, with ``subject`` (the label) and ``person``.

        ``attrs["sidecars"]`` maps each of those subjects to its JSON sidecar. Raises `Unavailable` if there
        are none.

        Parameters
        ----------
        name
            Such as "verdict".
        modality
            As in `subjects`.
        """
        files = {label: self.folder / f"sub-{label}" / "tables" / f"{name}.tsv" for label in self.subjects(modality)}
        files = {label: file for label, file in files.items() if file.is_file()}
        if not files:
            raise Unavailable("No subject has this analysis.")
        table = pd.concat(
            [read_result_table(file).assign(subject=label) for label, file in files.items()], ignore_index=True
        )
        table["person"] = table["subject"].map(self.recordings().set_index("subject")["person"])
        table.attrs["sidecars"] = {
            label: json.loads(file.with_suffix(".json").read_bytes()) for label, file in files.items()
        }
        return table

    def kind(self, label: str, sidecar: dict[str, Any]) -> str:
        """The modality of a subject's table. It is the recording's, unless that has two, as MEG with EEG does.

        :meta private:
        """
        return sidecar.get("modality") or self.summaries[label]["metrics"].get("modality", "")

    def alike(self, name: str, modality: str | None = None, by: Callable[[dict], Any] = lambda _: None) -> pd.DataFrame:
        """`table` for the recordings of one kind and reference: of those that most people have.

        ``by`` takes a sidecar, and returns what else must agree. Labels in ``region`` get their common spelling, and
        ``attrs["left_out"]`` is a sentence on the other recordings, or "".

        :meta private:
        """
        table = self.table(name)
        sidecars, table.attrs = table.attrs["sidecars"], {}
        table = table[
            table.subject.isin([one for one in sidecars if modality in (None, self.kind(one, sidecars[one]))])
        ]
        if table.empty:
            raise Unavailable("No subject has this analysis.")
        settings = {label: self.summaries[label].get("settings", {}) for label in sidecars}

        def kind(label: str) -> str:
            own = self.kind(label, sidecars[label])
            reference = settings[label].get("reference") or "recorded"
            # Contacts have other names in every patient, and scalp sites do not.
            reference = "chosen" if own == "ieeg" and not isinstance(reference, str) else reference
            return repr([own, own == "meg" or reference, by(sidecars[label])])

        kinds = table.subject.map({label: kind(label) for label in sidecars})
        kept = kinds == table.person.groupby(kinds, sort=False).nunique().idxmax()
        others, table = table.subject[~kept].unique(), table[kept].reset_index(drop=True)
        if "region" in table:
            named = table.subject.map(lambda label: bool(settings[label].get("regions")))
            labels = table.region.fillna("")
            table["region"] = labels.where(named, labels.map(lambda label: parse_label(label)[0]))
        why = "Left out, because their kind of recording, reference or settings differ from the others'"
        table.attrs = {
            "sidecars": {label: sidecars[label] for label in table.subject.unique()},
            "left_out": f"{why}: {listed(others, 30)}." * bool(len(others)),
        }
        return table

    def contacts(self, sides: bool = False) -> pd.DataFrame:
        """Each effect on each contact or sensor of each recording, in the fixed window, whatever its verdict.

        The columns in dB are ``recorded`` with its ``se``, the ``brain``'s part, the ``least`` and the ``most`` that it
        can be, and the ``direct`` part. A contact in two regions has two rows, and one in none has the region "".

        Parameters
        ----------
        sides
            End a region's name in its hemisphere.
        """
        if sides not in self._contacts:
            parts, tasks = [], self.recordings().set_index("subject").task
            for name in effects.TABLES:
                with suppress(Unavailable):
                    table = self.table(name)
                    sidecars, table.attrs = table.attrs["sidecars"], {}
                    for label in table.subject.unique():
                        own, summary = table[table.subject == label], self.summaries[label]
                        parts.append(effects.of_recording(own, sidecars[label], summary, tasks[label], sides))
            rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=effects.COLUMNS, dtype=str)
            self._contacts[sides] = rows.assign(
                region=rows.region.groupby(rows.region.str.casefold()).transform("first")
            )
        return self._contacts[sides].copy()

    def regions(
        self, people: People = None, formula: str | None = None, term: str | None = None, sides: bool | None = False
    ) -> pd.DataFrame:
        """Is the effect in each region the brain's, across people? docs/group.md gives the model.

        Parameters
        ----------
        people
            A participants.tsv, or a DataFrame like one. Only those in it are analysed.
        formula, term
            A model over its columns, such as ``"group + age"``, and the term to judge in place of the mean.
        sides
            Keep the hemispheres apart.

        Returns
        -------
        pandas.DataFrame
            As ``regions.tsv``: a row for each effect and region. Recordings that differ in kind, band, window or
            reference have rows of their own. ``attrs["left_out"]`` gives the reason for each recording that has none.
        """
        if not self.summaries:
            raise Unavailable("The output folder holds no subject yet.")
        rows, model = self.contacts(bool(sides)), self._design(people, formula, term)
        known, placed, wanted = rows.least.notna(), rows.region != "", rows.person.isin(model.people)
        parts = [
            verdicts.judge(own, model.matrix, own.top.iloc[0] > _MUSCLE_FROM).assign(
                **own.iloc[0][effects.ANALYSIS], term=model.term or None
            )
            for _, own in rows[known & placed & wanted].groupby(effects.ANALYSIS, sort=False)
        ]
        table = (pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()).reindex(columns=list(REGION_COLUMNS))
        left_out = dict.fromkeys(self.subjects(), "It has no verdict on trials or contrasts.")
        for mask, reason in (
            (rows.index >= 0, "An earlier version made its results: run it again."),
            (known, "It has no regions: label its electrodes, or set `electrodes.atlas` or `regions`."),
            (known & placed, "It is not among `people`, or lacks a value there."),
            (known & placed & wanted, ""),
        ):
            left_out |= dict.fromkeys(rows.subject[mask], reason)
        left_out |= {label: "Its run did not finish." for label in self.summaries if label not in left_out}
        table.attrs = {
            "left_out": {label: reason for label, reason in left_out.items() if reason},
            "sides": bool(sides),
            "formula": formula,
            "people": dict.fromkeys(model.people, "") if model.groups is None else model.groups.to_dict(),
        }
        return table

    def eyes(self, people: People, formula: str, term: str | None = None) -> pd.DataFrame:
        """Does a term between people go with their eyes or their muscle?

        Parameters
        ----------
        people, formula, term
            As in `regions`.

        Returns
        -------
        pandas.DataFrame
            The term's ``effect`` on each ``measure``, with its interval, ``p`` and ``q``, for each kind of recording.
        """
        model, rows = self._design(people, formula, term), self.contacts()
        own = pd.DataFrame([self._eyes(label) for label in rows.subject.unique()], rows.subject.unique(), dtype=float)
        rows, parts = rows[rows.person.isin(model.people)], []
        for kind, part in rows.groupby("kind", sort=False) if model.matrix is not None else ():
            each = part.groupby("subject").agg(person=("person", "first"), tone=("tone", "mean")).join(own)
            each = each.rename(columns={"tone": "Muscle tone (dB)"})
            for effect, one in part.groupby("effect", sort=False):
                each[f"Power from outside the brain, {effect} (dB)"] = (
                    (one.recorded - one.brain).groupby(one.subject).mean()
                )
            parts.append(verdicts.compare(each.groupby("person").mean(), model.matrix).assign(kind=kind))
        if not parts:
            raise Unavailable("No people are compared.")
        return pd.concat(parts, ignore_index=True)

    def save(self, regions: pd.DataFrame) -> None:
        """Write ``tables/regions.tsv`` in the study's folder.

        Parameters
        ----------
        regions
            A result of `regions`.
        """
        about = {key: regions.attrs.get(key) for key in ("formula", "left_out")}
        place = self.folder / "explored" / "group" if is_live() else self.folder
        write_table(regions, place / "tables" / "regions.tsv", REGION_COLUMNS, about)
        if place != self.folder:
            print("Files go to explored/group. Only `eyespike run` changes the results.")

    def _design(self, people: People, formula: str | None, term: str | None) -> Design:
        return design(people, formula, term, list(self.recordings().person.unique()))

    def _eyes(self, label: str) -> dict[str, float | None]:
        metrics, tables = self.summaries[label]["metrics"], self.folder / f"sub-{label}" / "tables"
        saccades, blinks = (
            read_result_table(file) if file.is_file() else pd.DataFrame()
            for file in (tables / "saccades.tsv", tables / "blinks.tsv")
        )
        # Finding none means that they could not be seen.
        rate, blinking = (len(one) / metrics["duration"] if len(one) else None for one in (saccades, blinks))
        return {
            "Saccades (/s)": rate,
            "Saccade size (°)": saccades.amplitude.median() if len(saccades) and saccades.amplitude.count() else None,
            "Blinks (/s)": blinking,
            "Spike on the strongest channel": metrics.get("spike_size"),
        }


def mni_only(table: pd.DataFrame) -> pd.DataFrame:
    """A `Study.table` without the positions of subjects whose space is not MNI, since those cannot share a map."""
    elsewhere = table.subject.map(lambda label: table.attrs["sidecars"][label]["space"] != "MNI").to_numpy(bool)
    return table.assign(
        **{name: table[name].mask(elsewhere) for name in ("x", "y", "z", "orbit_distance") if name in table}
    )


def one_a_person(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A `Study.table` with one row for each person and ``keys``, and the person in ``subject``.

    Over a person's recordings, numbers are averaged, and true or false goes by the majority.
    """
    rows, rest = table.assign(subject=table.person), [name for name in table if name not in ("subject", *keys)]
    rows.attrs = {}
    if not rows.duplicated(["subject", *keys]).any():
        return rows
    how = {name: "mean" if pd.api.types.is_numeric_dtype(rows[name]) else "first" for name in rest}
    rows = rows.groupby(["subject", *keys], sort=False, dropna=False).agg(how).reset_index()
    return rows.assign(**{name: rows[name] >= 1 / 2 for name in rest if pd.api.types.is_bool_dtype(table[name])})
