"""The finished subjects of an output folder, read back from their tables."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io.tables import read_result_table
from eyespike.store.results import FORMAT_VERSION, read_summary
from eyespike.support.files import natural

_RECORDING = re.compile(r"_(?:(?:ses|task|run|acq|proc|rec)-|(?:i?eeg|meg)$)")


class Study:
    """What the group notebook works on: every ``sub-*`` folder in ``out_dir`` that has a summary.

    A label is a folder's name after "sub-". One person may have several, for sessions and tasks.
    """

    def __init__(self, out_dir: str | Path) -> None:
        self.folder = Path(out_dir)
        self.summaries: dict[str, dict[str, Any]] = {}
        for file in sorted(self.folder.glob("sub-*/summary.json"), key=lambda file: natural(file.parent)):
            summary = read_summary(file.parent)
            if summary["format_version"] > FORMAT_VERSION:
                raise InputError(file, "it was written by a later version of eyespike", "Upgrade eyespike.")
            self.summaries[file.parent.name.removeprefix("sub-")] = summary

    def subjects(self, modality: str | None = None) -> list[str]:
        """Labels of the subjects whose results are whole, optionally of one modality (ieeg, eeg or meg)."""
        return [
            label
            for label, summary in self.summaries.items()
            if summary["status"] == "done" and modality in (None, summary["metrics"].get("modality"))
        ]

    def recordings(self, modality: str | None = None) -> pd.DataFrame:
        """For each of `subjects`: ``subject`` (the label), ``person``, ``session`` and ``task`` ("" if not set)."""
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


def mni_only(table: pd.DataFrame) -> pd.DataFrame:
    """A `Study.table` without the positions of subjects whose space is not MNI, since those cannot share a map."""
    elsewhere = table.subject.map(lambda label: table.attrs["sidecars"][label]["space"] != "MNI").to_numpy(bool)
    return table.assign(
        **{name: table[name].mask(elsewhere) for name in ("x", "y", "z", "orbit_distance") if name in table}
    )
