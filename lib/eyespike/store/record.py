"""What each step of a subject's runs read and wrote. A file belongs to one step."""

import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from eyespike.params.schema import Params
from eyespike.store import provenance
from eyespike.store.results import fingerprint, read_json
from eyespike.support.files import write_text


class Record:
    """``.cache/run.json``.

    Attributes
    ----------
    steps
        By name: its ``source``, what it ``depends`` on, the files that it ``wrote``, and the others that it
        ``used``. Files go by their path within the folder and their content, so that the folder can be moved.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._file = folder, folder / ".cache" / "run.json"
        self.steps = read_json(self._file)
        for step in self.steps.values():
            if "used" not in step:  # a release's
                step.update(wrote=dict.fromkeys(step["wrote"], ""), used={})

    def holds(self, name: str, source: str, params: Params) -> bool:
        """Would this step do the same again, and are its files as it left them?"""
        step = self.steps.get(name)
        if not step or step["source"] != source or provenance.changed(step["depends"], params):
            return False
        return all(fingerprint(self._folder / file) == then for file, then in (step["wrote"] | step["used"]).items())

    def is_of(self, params: Params) -> bool:
        """Did the last run end well, with these settings, today's inputs and this code?"""
        changed = {key for step in self.steps.values() for key in provenance.changed(step["depends"], params)}
        summary = self.steps.get("report", {}).get("wrote", {}).get("summary.json")
        return changed <= {"setting:run"} and summary == fingerprint(self._folder / "summary.json")

    def files(self, names: Iterable[str] | None = None) -> dict[str, str]:
        """What these steps wrote, or all of them."""
        steps = [self.steps[name] for name in (self.steps if names is None else names) if name in self.steps]
        return {file: content for step in steps for file, content in step["wrote"].items()}

    def remember(
        self,
        name: str,
        source: str,
        depends: provenance.Dependencies,
        wrote: Collection[str] = (),
        used: Iterable[str] = (),
        before: Collection[str] = (),
        **more: Any,
    ) -> None:
        """Note a step as done. It takes over what it wrote, and what it no longer writes is deleted.

        Steps that do not come ``before`` it are redone if it changes a file that was theirs.
        """
        self._delete(self.files([name]).keys() - set(wrote))
        files = {
            key: {file: fingerprint(self._folder / file) for file in sorted(names)}
            for key, names in (("wrote", wrote), ("used", used))
        }
        for other, step in self.steps.items():
            taken = {file: step["wrote"].pop(file) for file in step["wrote"].keys() & files["wrote"].keys()}
            step["used"] |= {} if other in before else taken
        self.steps[name] = {"source": source, "depends": depends, **files, **more}
        write_text(self._file, json.dumps(self.steps))

    def forget(self, names: list[str]) -> None:
        """Delete these steps with their files."""
        self._delete(self.files(names))
        self.steps = {name: step for name, step in self.steps.items() if name not in names}
        write_text(self._file, json.dumps(self.steps))

    def _delete(self, files: Iterable[str]) -> None:
        for file in files:
            (self._folder / file).unlink(missing_ok=True)
