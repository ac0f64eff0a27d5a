"""Where an exported file goes. A subject's results are those of its run, so all that would change them goes aside."""

import re
import shutil
import sys
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from eyespike.params.schema import Params
from eyespike.store.provenance import digest
from eyespike.store.record import Record
from eyespike.store.results import fingerprint, read_json
from eyespike.support.files import write_text


@dataclass
class Turn:
    """A run's leave for one notebook to write into a subject's ``folder``, but for the files that are ``taken``.

    Attributes
    ----------
    asked
        The files whose paths the notebook has asked for, each with the settings of the `Subject` that asked last.
    """

    folder: str = ""
    notebook: str = ""
    taken: list[str] = field(default_factory=list)
    asked: dict[str, str] = field(default_factory=dict)

    def is_for(self, folder: Path) -> bool:
        """Is this process running a notebook for that folder's run?"""
        return bool(self.folder) and folder.resolve() == Path(self.folder).resolve()


#: This process's. The runner gives one to a notebook's kernel, and asks for it at the end.
turn = Turn()
_announced: set[Path] = set()


def begin(**leave: Any) -> None:
    """Start a `Turn`."""
    vars(turn).update(vars(Turn(**leave)))


def explored(folder: Path) -> Path:
    """The folder for all of a subject's files that are not its results."""
    return folder.parent / "explored" / folder.name


def aside(folder: Path, params: Params, changed: dict[str, Any]) -> Path:
    """The folder in `explored` for these settings, beside the results as they are now. ``changed`` names it."""
    words = re.sub(r"[^\w.]+", "-", " ".join(f"{key} {value}" for key, value in changed.items()), flags=re.ASCII)
    mark = digest(params.model_dump_json() + fingerprint(folder / "summary.json"))[:8]
    return explored(folder) / f"{words[:48].strip('-') or 'as-set'}_{mark}"


def path_for(folder: Path, name: str, params: Params, changed: dict[str, Any], trying: bool) -> Path:
    """Where a subject writes the file ``name``, or reads it back.

    Outside a run, that is the subject's folder only if it was never run, or if the file adds to a run of these very
    settings.

    Parameters
    ----------
    changed
        The settings that were changed after they were read.
    trying
        Whether a notebook's first cell changed them.
    """
    place, borrow = folder, True
    if turn.is_for(folder):
        turn.asked[name] = params.model_dump_json()
        place = explored(folder) / turn.notebook if name in turn.taken else folder
    elif trying or ((folder / "summary.json").exists() and not _adds_to_run(folder, name, params)):
        place = aside(folder, params, changed)
        if place not in _announced or not place.exists():
            _announced.add(place)
            write_text(place / "settings.json", params.model_dump_json(indent=1) + "\n")
            said = f"Files go to {place.relative_to(folder.parent)}. Only `eyespike run` changes the results."
            print(said, file=sys.stdout if "ipykernel" in sys.modules else sys.stderr)  # there, stderr is an alarm
        borrow = not changed and read_json(folder / "summary.json").get("status") != "unfinished"
    path = place / name
    path.parent.mkdir(parents=True, exist_ok=True)
    # A table's path is also asked for in order to read it.
    if borrow and name.startswith("tables/") and (folder / name).is_file() and not path.exists():
        shutil.copyfile(folder / name, path)
    return path


def _adds_to_run(folder: Path, name: str, params: Params) -> bool:
    record = Record(folder)
    return name not in record.files() and record.is_of(params)


def move_aside(folder: Path, names: list[str]) -> Path:
    """Take files out of a subject's results without losing them. Returns where they are now."""
    place = next(one for n in count(1) if not (one := explored(folder) / f"earlier-{n}").exists())
    for name in names:
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(folder / name, place / name)
    return place
