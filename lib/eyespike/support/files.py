"""Writing files so that a half-written one never passes for a result."""

import gc
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_WAITS = (0.0, 0.05, 0.2, 1.0)  # s


def move(source: Path, target: Path) -> None:
    """Rename over ``target``. Windows refuses while either is mapped, or open in a virus scanner."""
    for wait in _WAITS:
        try:
            return os.replace(source, target)
        except PermissionError:
            gc.collect()  # a mapping that nothing uses any longer is closed only now
            time.sleep(wait)
    try:
        return os.replace(source, target)
    except PermissionError as error:
        raise PermissionError(error.errno, "it is read-only, or open in another program", str(target)) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden neighbour of ``path``, which takes its place only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        move(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, all of it or none."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def natural(path: Path) -> list[tuple[int, str]]:
    """A sort key by which sub-2 comes before sub-10."""
    return [(int(part), "") if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", str(path))]
