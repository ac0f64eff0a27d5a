"""Whose results a subject's folder holds, so that a second recording with the same label does not replace them."""

import json
from pathlib import Path

from eyespike.errors import InputError
from eyespike.store.provenance import digest
from eyespike.store.results import read_json
from eyespike.subject import Subject
from eyespike.support.files import write_text

_SAMPLE_BYTES = 65_536


def _content(recording: Path) -> str:
    """What stays the same when a recording is moved: its largest file's size, and a piece from the middle."""
    near = recording.rglob("*") if recording.is_dir() else recording.parent.iterdir()
    files = [file for file in near if file.is_file() and (recording.is_dir() or file.stem == recording.stem)]
    largest = max(files or [recording], key=lambda file: file.stat().st_size)
    with open(largest, "rb") as file:
        middle = file.seek(largest.stat().st_size // 2)
        return digest(str(middle).encode() + file.read(_SAMPLE_BYTES))


def _marks(subject: Subject) -> list[str]:
    recordings = subject.params.recording
    paths = [digest(str(path.resolve())) for path in (subject.params_file, *recordings)]
    return paths + [_content(path) for path in recordings if path.exists()]


def require_own(subject: Subject) -> None:
    """Refuse a folder whose results came from another params file and another recording."""
    earlier = read_json(subject.folder / "summary.json").get("settings", {}).get("recording")
    if not earlier:
        return
    if marks := read_json(subject.folder / ".cache" / "owner.json").get("marks"):
        own = bool(set(marks) & set(_marks(subject)))
    else:
        then, now = [subject.params_file.parent / name for name in earlier], subject.params.recording
        # With the cache gone, the summary's paths are all there is. They count from a params file's folder.
        key = Path.resolve if then[0].exists() else lambda path: path.name
        own = bool(set(map(key, then)) & set(map(key, now)))
    if not own:
        raise InputError(
            subject.params_file,
            f"{subject.folder} holds the results of another recording ({earlier[0]}), which would be overwritten",
            "Tell the two apart with `session`, `task` or `subject`, or choose another --out. "
            "To replace those results, delete that folder.",
        )


def is_away(subject: Subject) -> bool:
    """Are these a recording's results, and is that recording out of reach?"""
    earlier = read_json(subject.folder / "summary.json").get("settings", {}).get("recording", [])
    now = subject.params.recording
    return [Path(name).name for name in earlier] == [path.name for path in now] and not all(map(Path.exists, now))


def claim(subject: Subject) -> None:
    """Note that the folder's results are now this subject's."""
    file, content = subject.folder / ".cache" / "owner.json", {"marks": _marks(subject)}
    if read_json(file) != content:
        write_text(file, json.dumps(content))
