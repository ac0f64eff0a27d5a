"""Writing files so that a half-written one never passes for a result."""

import gc
import hashlib
import os
import platform
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_WAITS = (0.0, 0.05, 0.2, 1.0)  # s
_HOST = hashlib.sha256(platform.node().encode()).hexdigest()[:8]
_PARTIAL = re.compile(r"\.partial-(\d+)-([0-9a-f]{8})-.+")
_ABANDONED_AFTER = 24 * 3600  # s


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


def _partial_name(ending: str) -> str:
    return f".partial-{os.getpid()}-{_HOST}-{ending}"


def _started(process: int) -> float | None:
    """When a process began, if it still runs."""
    with suppress(psutil.NoSuchProcess):
        if (found := psutil.Process(process)).status() != psutil.STATUS_ZOMBIE:
            return found.create_time()
    return None


def worker_on(partial: Path) -> int | None:
    """The process of this machine that is writing a partial file or folder. A later one may have got its number."""
    if (name := _PARTIAL.fullmatch(partial.name)) and name[2] == _HOST:
        with suppress(psutil.Error, FileNotFoundError):
            if (started := _started(int(name[1]))) and started <= partial.stat().st_mtime + 2:
                return int(name[1])
    return None


def sweep(folder: Path) -> None:
    """Remove what killed processes left half-written in a folder."""
    for partial in folder.glob(".partial-*"):
        if name := _PARTIAL.fullmatch(partial.name):
            with suppress(OSError, psutil.Error):  # finished meanwhile
                dead = name[2] == _HOST and _started(int(name[1])) is None
                if dead or time.time() - partial.stat().st_mtime > _ABANDONED_AFTER:
                    shutil.rmtree(partial) if partial.is_dir() else partial.unlink()


@contextmanager
def staging(parent: Path, tag: str = "") -> Iterator[Path]:
    """Yield a new hidden folder in ``parent``, for what is to be moved into place. It is removed at the end.

    Not `tempfile`'s: on Windows, what is made there keeps its owner-only ACL wherever it is moved.
    """
    folder = parent / _partial_name(tag + secrets.token_hex(4))
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden neighbour of ``path``, which takes its place only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(_partial_name(path.name))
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
