"""Text files, however they were saved."""

from pathlib import Path


def read_text(path: Path) -> str:
    """The file's text."""
    return path.read_text(encoding="utf-8-sig")
