"""The stage cache: a result is reused while the files, settings and code that it read are unchanged."""

import json
import os
import platform
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from eyespike.params.schema import Params
from eyespike.store import codec, provenance
from eyespike.support.files import move
from eyespike.support.progress import one_blas_thread

_KEEP, _KEEP_LARGE = 8, 2
_WORKING = "working-"
_ABANDONED_AFTER = 24 * 3600
_HOST = provenance.digest(platform.node())[:8]


class Cache:
    """Results under ``folder/STAGE/DIGEST``. An entry appears whole, by renaming, or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._loaded: dict[Path, Any] = {}
        self._building: list[Path] = []
        #: Results by stage that come from the caller's memory. Use a folder of its own with them.
        self.given: dict[str, Any] = {}

    def get(self, name: str, params: Params, compute: Callable[[], Any]) -> Any:
        """The stored result of stage ``name`` that holds for ``params``, computed if there is none."""
        if name in self.given:
            return self.given[name]
        while True:
            # Asked first, so that what is finished meanwhile is found below.
            elsewhere = _being_built(self.folder / name, params)
            for entry, dependencies in self._entries(name):
                if not provenance.changed(dependencies, params):
                    try:
                        result = self._load(entry)
                    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                        discard(entry)
                        continue
                    provenance.record(dependencies)
                    return result
            if not elsewhere:
                break
            while _being_built(self.folder / name, params):
                time.sleep(0.03)
        entry = self._build(name, params, compute)
        self._prune(name, params, entry)
        return self._load(entry)

    def scratch(self, name: str, working: bool = False) -> Path:
        """A path for a large array that belongs to the result being computed.

        A ``working`` one, such as a filtered copy of the recording, is too quickly made to be kept after a run.
        """
        return self._building[-1] / (_WORKING * working + name)

    def drop(self, only_working: bool = False) -> int:
        """Delete the stored results, or those with working arrays. Returns the bytes that this frees."""
        found = self.folder.glob(f"*/[!.]*/{_WORKING}*" if only_working else "*/*/*")
        entries, freed = {file.parent for file in found}, 0
        for entry in entries:
            freed += sum(file.stat().st_size for file in entry.glob("*"))
            self._loaded.pop(entry, None)
            discard(entry)
        return freed

    def _load(self, entry: Path) -> Any:
        if entry not in self._loaded:
            self._loaded[entry] = codec.load(entry)
        return self._loaded[entry]

    def _entries(self, name: str) -> list[tuple[Path, provenance.Dependencies]]:
        entries = []
        for manifest in (self.folder / name).glob("[!.]*/depends.json"):
            try:
                entries.append((manifest.stat().st_mtime, manifest.parent, json.loads(manifest.read_bytes())))
            except (OSError, ValueError):
                shutil.rmtree(manifest.parent, ignore_errors=True)
        return [(entry, found) for _, entry, found in sorted(entries, key=lambda row: -row[0])]

    def _build(self, name: str, params: Params, compute: Callable[[], Any]) -> Path:
        (self.folder / name).mkdir(parents=True, exist_ok=True)
        _sweep(self.folder / name)
        prefix = f".partial-{os.getpid()}-{_HOST}-{_tag(params)}"
        partial = Path(tempfile.mkdtemp(prefix=prefix, dir=self.folder / name))
        partial.chmod(partial.parent.stat().st_mode)
        self._building.append(partial)
        try:
            # Stages share out channels among threads themselves. With BLAS on one thread, sums are taken in
            # one order, so a result is the same on a laptop and on a cluster.
            with provenance.recording() as dependencies, one_blas_thread():
                provenance.record({"code:science": provenance.state("code:science", params)})
                result = compute()
            codec.save(result, partial)
            manifest = json.dumps(dependencies, sort_keys=True)
            (partial / "depends.json").write_text(manifest, encoding="utf-8")
            entry = partial.with_name(provenance.digest(manifest))
            del result  # it may map the entry's files, which Windows then could not move
            if entry.is_dir() and not (entry / "depends.json").exists():  # what `discard` had to leave
                entry = entry.with_name(f"{entry.name}-{partial.name[-8:]}")
            try:
                if not entry.is_dir():
                    move(partial, entry)
            except OSError:
                if not entry.is_dir():  # else another process has just stored the same result
                    raise
            return entry
        finally:
            self._building.pop()
            shutil.rmtree(partial, ignore_errors=True)

    def _prune(self, name: str, params: Params, newest: Path) -> None:
        """Drop results of inputs or code that are gone, and all but the latest of other settings."""
        large = any(newest.glob("*.npy"))
        for age, (entry, dependencies) in enumerate(self._entries(name)):
            dead = any(not key.startswith("setting:") for key in provenance.changed(dependencies, params))
            if entry != newest and (dead or age >= (_KEEP_LARGE if large else _KEEP)):
                self._loaded.pop(entry, None)
                discard(entry)


def discard(entry: Path) -> None:
    """Remove an entry. Windows keeps a file that is still mapped, so its manifest goes first and `_sweep` ends it."""
    with suppress(OSError):
        (entry / "depends.json").unlink()
    shutil.rmtree(entry, ignore_errors=True)


def _tag(params: Params) -> str:
    return provenance.digest(params.model_dump_json())[:4]


def _is_at_work(process: str, partial: Path) -> bool:
    """Does the process that began this still run? A later one may have got its number."""
    try:
        found = psutil.Process(int(process))
        return found.status() != psutil.STATUS_ZOMBIE and found.create_time() <= partial.stat().st_mtime + 2
    except (psutil.Error, FileNotFoundError):
        return False


def _being_built(folder: Path, params: Params) -> bool:
    """Is another process of this machine computing this stage with these very settings?

    Two never wait for each other, since with the same settings no stage needs itself.
    """
    for partial in folder.glob(f".partial-*-{_HOST}-*"):
        _, process, _, tag = partial.name.split("-", 3)
        if int(process) != os.getpid() and tag.startswith(_tag(params)) and _is_at_work(process, partial):
            return True
    return False


def _sweep(folder: Path) -> None:
    """Remove what killed processes left half-built, and what could not be removed before."""
    for entry in folder.glob("[!.]*/"):
        if not (entry / "depends.json").exists():
            shutil.rmtree(entry, ignore_errors=True)
    for partial in folder.glob(".partial-*-*-*"):
        _, process, host, _ = partial.name.split("-", 3)
        with suppress(FileNotFoundError):  # finished meanwhile
            dead = host == _HOST and not psutil.pid_exists(int(process))
            if dead or time.time() - partial.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(partial, ignore_errors=True)
