"""Which files are a notebook's. Each has one owner: the first notebook, in the report's order, that writes it."""

import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from eyespike.params.load import differences
from eyespike.params.schema import Params
from eyespike.run.catalog import Notebook
from eyespike.store import places
from eyespike.store.record import Record
from eyespike.store.results import fingerprint
from eyespike.support.words import listed

_COPIES = ("cleaned_raw.fif", "cleaned-epo.fif")


def _stamps(folder: Path) -> dict[str, tuple[int, int, int]]:
    """For each file that could be a result, what changes when it is written."""
    stamps = {}
    for top in folder.glob("[!.]*"):
        for file in top.rglob("[!.]*") if top.is_dir() and top.name != "notebooks" else [top]:
            with suppress(OSError):  # the other kernel is at work too
                if file.is_file() and (stat := file.stat()):
                    stamps[file.relative_to(folder).as_posix()] = stat.st_ino, stat.st_size, stat.st_mtime_ns
    return stamps


def _first_part(file: str) -> str:
    return re.sub(r"-\d+\.fif$", ".fif", file)


def strays(folder: Path, record: Record) -> list[str]:
    """The files that a reader would take for results, although no step wrote them, or read them as an input."""
    files = {file for file in _stamps(folder) if file.startswith("tables/") or _first_part(file) in _COPIES}
    keys = {key for step in record.steps.values() for key in step["depends"] if key.startswith("file:")}
    inputs = {Path(key.removeprefix("file:")).resolve() for key in keys}
    return sorted(file for file in files - record.files().keys() if (folder / file).resolve() not in inputs)


class Claim:
    """Made just before a notebook runs, with the files that are ``taken`` by those before it."""

    def __init__(self, folder: Path, notebook: Notebook, taken: list[str]) -> None:
        self._folder, self._notebook, self._before = folder, notebook, _stamps(folder)
        self._aside = places.explored(folder) / notebook.name
        self.turn = places.Turn(str(folder), notebook.name, taken)
        for file in taken:
            (self._aside / file).unlink(missing_ok=True)

    def settle(
        self, asked: dict[str, str], params: Params, say: Callable[[str], None]
    ) -> tuple[list[str], list[str], dict[str, dict[str, Any]]]:
        """What the notebook wrote; which other files it asked for; and, by file, settings that it changed.

        Asking for a path is not yet writing. And a user's notebook, which runs alone, need not ask for a table's.
        """
        name, own = self._notebook.name, bool(self._notebook.file)
        wrote = [
            file
            for file, stamp in _stamps(self._folder).items()
            if stamp != self._before.get(file) and (_first_part(file) in asked or (own and file.startswith("tables/")))
        ]
        used = [file for file in asked if file not in wrote]
        if rivals := [file for file in used if file in self.turn.taken and not self._drop_copy(file)]:
            say(
                f"{name} also writes {listed(rivals)}. An earlier notebook's stays, and this one's is in {self._aside}."
            )
        changes = {
            settings: differences(Params(**json.loads(settings)).model_dump(), params.model_dump())
            for settings in set(asked.values())
        }
        changed = {file: changes[asked[file]] for file in sorted(wrote) if file in asked and changes[asked[file]]}
        if own and changed:
            keys = sorted({key for one in changed.values() for key in one})
            say(f"{name} sets {listed(keys)} for itself, so its files differ in that from the other results.")
        return wrote, used, changed

    def _drop_copy(self, file: str) -> bool:
        """Remove what was put aside, unless it differs from its owner's file."""
        if fingerprint(self._aside / file) not in ("", fingerprint(self._folder / file)):
            return False
        (self._aside / file).unlink(missing_ok=True)
        with suppress(OSError):
            os.removedirs((self._aside / file).parent)
        return True
