"""The format of stored results, and how a reader tells whether a subject's are whole."""

import hashlib
import json
from pathlib import Path
from typing import Any

from eyespike.support.files import write_text

#: Of ``summary.json`` and the tables. Added columns and keys leave it as it is; anything else needs a migration.
FORMAT_VERSION = 1
_PIECE, _N_PIECES = 2**16, 256


def read_json(path: Path) -> dict[str, Any]:
    """A file of ours, or nothing if it is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def fingerprint(path: Path) -> str:
    """A digest that survives copying, or "" for no file. Of a recording it takes the size and 16 MB of pieces."""
    try:
        if path.suffix != ".fif":
            content = path.read_bytes().replace(b"\r\n", b"\n")  # as Git may leave them on Windows
        else:
            with open(path, "rb") as file:
                size = path.stat().st_size
                pieces = [str(size).encode()]
                for start in range(0, size, max(size // _N_PIECES, _PIECE)):
                    file.seek(start)
                    pieces.append(file.read(_PIECE))
            content = b"".join(pieces)
    except OSError:
        return ""
    return hashlib.sha256(content).hexdigest()[:20]


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write a subject's ``summary.json``."""
    write_text(folder / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")


def set_status(folder: Path, status: str, reason: str) -> None:
    """Mark a subject's results as "unfinished" or "failed". The rest of its summary stays."""
    summary = {"format_version": FORMAT_VERSION, "subject": folder.name.removeprefix("sub-")}
    write_summary(folder, summary | read_json(folder / "summary.json") | {"status": status, "error": reason})


def read_summary(folder: Path, within: str = "tables/") -> dict[str, Any]:
    """A subject's summary, or nothing if it was never run.

    Its ``status`` is "done" only if the last run ended well, and the files ``within`` are still those that it wrote.
    Else ``error`` says why not. The releases listed no files, so their word is taken.
    """
    if not (folder / "summary.json").exists():
        return {}
    summary = read_json(folder / "summary.json")
    if not {"format_version", "status"} <= summary.keys():
        return {"format_version": FORMAT_VERSION, "status": "failed", "error": "Its summary is damaged."}
    for name, then in summary.get("files", {}).items() if summary["status"] == "done" else ():
        if name.startswith(within) and (now := fingerprint(folder / name)) != then:
            return summary | {
                "status": "unfinished",
                "error": f"Since its run, {name} has {'changed' if now else 'gone'}.",
            }
    return summary
