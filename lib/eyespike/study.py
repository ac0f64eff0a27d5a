"""The finished subjects of an output folder, read back from their tables."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io.tables import read_result_table
from eyespike.store.results import FORMAT_VERSION, read_json
from eyespike.support.files import natural


class Study:
    """What the group notebook works on: every ``sub-*`` folder in ``out_dir`` that has a summary."""

    def __init__(self, out_dir: str | Path) -> None:
        self.folder = Path(out_dir)
        self.summaries: dict[str, dict[str, Any]] = {}
        for file in sorted(self.folder.glob("sub-*/summary.json"), key=lambda file: natural(file.parent)):
            summary = read_json(file) or {"format_version": 1, "status": "failed", "error": "Its summary is damaged."}
            if summary["format_version"] > FORMAT_VERSION:
                raise InputError(file, "it was written by a later version of eyespike", "Upgrade eyespike.")
            self.summaries[file.parent.name.removeprefix("sub-")] = summary

    def subjects(self, modality: str | None = None) -> list[str]:
        """Labels of the subjects whose last run ended well, optionally of one modality (ieeg, eeg or meg)."""
        return [
            label
            for label, summary in self.summaries.items()
            if summary["status"] == "done" and modality in (None, summary["metrics"].get("modality"))
        ]

    def table(self, name: str, modality: str | None = None) -> pd.DataFrame:
        """``tables/NAME.tsv`` of every subject that has it, stacked, with a ``subject`` column.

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
