"""The stage cache: a result is reused while the files, settings and code that it read are unchanged."""

import json
import os
import re
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from eyespike.params.schema import Params
from eyespike.store import codec, provenance
from eyespike.support.files import move, staging, sweep, worker_on
from eyespike.support.progress import one_blas_thread

_KEEP, _KEEP_LARGE = 8, 2
_WORKING = "working-"
# What the cache writes. It deletes nothing else.
_ENTRY = re.compile(r"[0-9a-f]{20}(-\w{8})?")
_MEMBER = re.compile(r"(depends|result)\.json|arrays\.npz|.+\.npy")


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
        """The path for a large array, ``NAME.npy``, that belongs to the result being computed.

        A ``working`` one, such as a filtered copy of the recording, is too quickly made to be kept after a run.
        """
        return self._building[-1] / (_WORKING * working + name)

    def drop(self, only_working: bool = False) -> int:
        """Delete the stored results, or those with working arrays. Returns the bytes that this frees."""
        freed = 0
        for stage in self.folder.glob("*/"):
            sweep(stage)
            for entry in _stored(stage):
                if not only_working or any(entry.glob(f"{_WORKING}*")):
                    self._loaded.pop(entry, None)
                    freed += discard(entry)
        return freed

    def _load(self, entry: Path) -> Any:
        if entry not in self._loaded:
            self._loaded[entry] = codec.load(entry)
        return self._loaded[entry]

    def _entries(self, name: str) -> list[tuple[Path, provenance.Dependencies]]:
        entries = []
        for manifest in (entry / "depends.json" for entry in _stored(self.folder / name)):
            try:
                entries.append((manifest.stat().st_mtime, manifest.parent, json.loads(manifest.read_bytes())))
            except (OSError, ValueError):  # damaged, or what `discard` had to leave
                discard(manifest.parent)
        return [(entry, found) for _, entry, found in sorted(entries, key=lambda row: -row[0])]

    def _build(self, name: str, params: Params, compute: Callable[[], Any]) -> Path:
        sweep(self.folder / name)
        with staging(self.folder / name, _tag(params)) as partial:
            self._building.append(partial)
            try:
                # Stages share out channels among threads themselves. With BLAS on one thread, sums are taken in
                # one order, so a result is the same on a laptop and on a cluster.
                with provenance.recording() as dependencies, one_blas_thread():
                    provenance.record({"code:science": provenance.state("code:science", params)})
                    result = compute()
            finally:
                self._building.pop()
            codec.save(result, partial)
            manifest = json.dumps(dependencies, sort_keys=True)
            (partial / "depends.json").write_text(manifest, encoding="utf-8")
            entry = partial.with_name(provenance.digest(manifest))
            del result  # it may hold the entry's files open, which Windows then could not move
            if entry.is_dir() and not (entry / "depends.json").exists():  # what `discard` had to leave
                entry = entry.with_name(f"{entry.name}-{partial.name[-8:]}")
            try:
                if not entry.is_dir():
                    move(partial, entry)
            except OSError:
                if not entry.is_dir():  # else another process has just stored the same result
                    raise
            return entry

    def _prune(self, name: str, params: Params, newest: Path) -> None:
        """Drop results of inputs or code that are gone, and all but the latest of other settings."""
        large = any(newest.glob("*.npy"))
        for age, (entry, dependencies) in enumerate(self._entries(name)):
            dead = any(not key.startswith("setting:") for key in provenance.changed(dependencies, params))
            if entry != newest and (dead or age >= (_KEEP_LARGE if large else _KEEP)):
                self._loaded.pop(entry, None)
                discard(entry)


def _stored(stage: Path) -> Iterator[Path]:
    return (entry for entry in stage.glob("*/") if _ENTRY.fullmatch(entry.name) and not entry.is_symlink())


def discard(entry: Path) -> int:
    """Remove an entry, and return the bytes freed. Windows keeps a file that is in use, so the manifest goes first."""
    freed = 0
    for file in [entry / "depends.json", *entry.glob("*")]:
        with suppress(OSError):
            if _MEMBER.fullmatch(file.name):
                size = file.stat().st_size
                file.unlink()
                freed += size
    with suppress(OSError):
        entry.rmdir()
    return freed


def _tag(params: Params) -> str:
    return provenance.digest(params.model_dump_json())[:4]


def _being_built(folder: Path, params: Params) -> bool:
    """Is another process of this machine computing this stage with these very settings?

    Two never wait for each other, since with the same settings no stage needs itself.
    """
    partials = [one for one in folder.glob(".partial-*-*-*") if one.name.split("-")[3].startswith(_tag(params))]
    return any(worker_on(partial) not in (None, os.getpid()) for partial in partials)
