"""Finding recordings under a path, and the files that go with them."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from eyespike.errors import InputError
from eyespike.io import bids, formats
from eyespike.io.gaze import detect, physio
from eyespike.support import guard
from eyespike.support.files import natural

_DATA_TYPES = ("ieeg", "eeg", "meg")
_TABLES = (".tsv", ".csv", ".txt", ".xlsx")
# Later parts of a split FIF, and eyespike's own output.
_NOT_A_START = re.compile(r"split-0*([2-9]|[1-9]\d)|(raw|meg|eeg|sss)-\d+\.fif|^cleaned(_raw|-epo)|epo-\d+\.fif|^\.")


@dataclass(frozen=True)
class Group:
    """Runs for one params file. ``label`` is None where no name gives one that is safe to show."""

    label: str | None
    runs: list[Path]
    #: The session and task, where they tell this group from another of the same person.
    apart: dict[str, str] = field(default_factory=dict)

    @property
    def ending(self) -> str:
        """What they add to the label."""
        return "".join(f"_{key}-{value}" for key, value in self.apart.items())


def session_and_task(run: Path) -> dict[str, str]:
    """``ses`` and ``task`` of a BIDS name."""
    pairs = bids.entities(run)
    words = {key: re.sub(r"[\W_]", "", pairs.get(key, ""))[:40] for key in ("ses", "task")}
    return {key: word for key, word in words.items() if word and "sub" in pairs}


def recordings_in(folder: Path) -> list[Path]:
    """The recordings directly in a folder, each once."""
    found: dict[Path, None] = {}
    for path in sorted(folder.iterdir(), key=natural):
        try:
            known = None if _NOT_A_START.search(path.name) else formats.identify(path)
        except (InputError, OSError):  # empty or unreadable: no reason to give up on its neighbours
            continue
        if known:
            found[path if path.is_dir() else known[1]] = None
    return list(found)


def _label(path: Path) -> str | None:
    """A file's name may be the patient's, so only what is plainly a code becomes the label."""
    for part in (path, path.parent):
        if match := re.match(r"sub-([A-Za-z0-9]{1,40})(?![^\W_])", part.name):
            return match[1]
    match = re.match(r"(?i)(s|p|sub|subj|subject)[_-]?\d{1,4}(?!\d)", path.name)
    return match[0] if match else None


def find_groups(target: Path) -> list[Group]:
    """One recording, those in a folder, or each subject's in a BIDS data set."""
    guard.require_file(target, or_folder=True)
    with guard.reading(target, "a recording or a folder of them"):
        if target.is_file() or formats.identify(target):
            return [Group(_label(target), [target])]
        patterns = [f"{above}{kind}" for above in ("", "ses-*/", "sub-*/", "sub-*/ses-*/") for kind in _DATA_TYPES]
        folders = [folder for pattern in patterns for folder in sorted(target.glob(pattern)) if folder.is_dir()]
        runs = [run for folder in folders for run in recordings_in(folder) if bids.suffix(run) in _DATA_TYPES]
        runs = [run for run in runs if bids.entities(run).get("sub", "emptyroom") != "emptyroom"]
        runs = [run for run in runs if bids.entities(run).get("acq") not in ("calibration", "crosstalk")]
        groups = _bids_groups(runs) or [Group(_label(run), [run]) for run in recordings_in(target)]
    if not groups:
        cause = "it holds no recording in a known format, and no BIDS folders ieeg, eeg or meg with one"
        raise InputError(target, cause, "Name the recording itself; docs/formats.md lists the formats.")
    return groups


def _bids_groups(runs: list[Path]) -> list[Group]:
    """Runs that differ only in their number go together. Other sessions and tasks get their own group."""
    subjects: dict[str, dict[tuple[str, ...], list[Path]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        pairs = bids.entities(run)
        words = tuple(f"{key}-{value}" for key, value in pairs.items() if key not in ("sub", "run", "split"))
        subjects[pairs["sub"]][(*words, bids.suffix(run))].append(run)
    groups = []
    for subject, kinds in subjects.items():
        shared = set.intersection(*map(set, kinds))
        for words, files in kinds.items():
            own = [word for word in words if word not in shared]
            apart = {k: v for k, v in session_and_task(files[0]).items() if any(w.startswith(f"{k}-") for w in own)}
            label = "_".join([subject, *(word for word in own if word.partition("-")[0] not in apart)])
            groups.append(Group(re.sub(r"[^\w+-]", "", label)[:60], files, apart))
    return groups


def _neighbours(recording: Path, endings: tuple[str, ...]) -> list[Path]:
    files = sorted(recording.parent.glob("[!.]*"), key=natural)  # macOS leaves a ._twin of each on shared disks
    return [file for file in files if file.name.lower().removesuffix(".gz").endswith(endings) and file.is_file()]


def belongs(file: Path, recording: Path) -> bool:
    """Whether a neighbour is surely this recording's: it bears its name, or there is no other."""
    stem = re.sub(r"_(raw|i?eeg|meg)$", "", bids.stem(recording))
    named = re.match(rf"{re.escape(stem)}(?![^\W_])", file.name)
    return bool(named) or len(recordings_in(recording.parent)) == 1


def tables_beside(recording: Path, words: str, own_formats: tuple[str, ...] = ()) -> list[Path]:
    """Tables beside a recording whose names hold one of these words, and after them any files in ``own_formats``."""
    tables = [file for file in _neighbours(recording, _TABLES) if re.search(words, file.name.lower())]
    return tables + _neighbours(recording, own_formats)


def montages_beside(recording: Path) -> list[Path]:
    """Montage files beside a recording."""
    return _neighbours(recording, (".bvef", ".bvct", ".sfp", ".elc", ".loc", ".locs", ".xyz"))


def gaze_beside(recording: Path) -> list[Path]:
    """Files of eye tracking beside a recording, one for each tracker's run."""
    found = []
    for file in _neighbours(recording, (*_TABLES, ".asc", ".edf")):
        if "sub" in bids.entities(recording) and not belongs(file, recording):
            continue
        try:
            kind = detect.identify(file)
        except InputError:
            continue
        if kind == "bids" and (
            "x_coordinate" not in str(bids.metadata(physio.sidecars(file))) or physio.first_eye(file) != file
        ):
            continue
        if kind not in (None, "recording"):
            found.append(file)
    # An ASC file repeats its EDF.
    return [file for file in found if file.suffix == ".asc" or file.with_suffix(".asc") not in found]
