"""Recordings larger than memory, seen as channels × samples arrays."""

from __future__ import annotations

import os
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np


class Signals(Protocol):
    """What a method needs of a recording: ``data[channel]`` and ``data[:, start:stop]``.

    A NumPy array is one. Methods read a channel or a span at a time, never the whole.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any) -> Any: ...


def split_key(key: Any) -> tuple[Any, slice]:
    """Split an index into its channel part and its span of samples."""
    return key if isinstance(key, tuple) else (key, slice(None))


def spans(n_samples: int, n_channels: int, n_values: int = 2**21) -> Iterator[slice]:
    """Cut a recording into spans of about ``n_values`` numbers each."""
    step = max(n_values // max(n_channels, 1), 1024)
    return (slice(start, min(start + step, n_samples)) for start in range(0, n_samples, step))


class _Held:
    """A file that is open for as long as anything refers to this."""

    def __init__(self, path: Path) -> None:
        self.file: BinaryIO = open(path, "rb", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)


class DiskArray:
    """A float32 ``.npy`` file, mapped anew for each read so that it never stays resident.

    It holds the file open, and so stays usable when the cache lets go of that.
    What is read may be a read-only view of the file: copy it before changing it.
    """

    def __init__(self, path: Path, rows: Sequence[int] | np.ndarray | None = None) -> None:
        self.path = Path(path)
        self._held = _Held(self.path)
        mapped = np.load(self.path, mmap_mode="r")
        self._offset, self._file_shape = mapped.offset, mapped.shape
        self.rows = np.arange(mapped.shape[0]) if rows is None else np.asarray(rows, dtype=int)

    @classmethod
    def create(cls, path: Path, shape: tuple[int, int]) -> DiskArray:
        """Make a file of zeros."""
        np.lib.format.open_memmap(path, mode="w+", dtype=np.float32, shape=(int(shape[0]), int(shape[1])))
        return cls(path)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self._file_shape[1]

    def pick(self, rows: Sequence[int] | np.ndarray) -> DiskArray:
        """A view of some channels."""
        view = object.__new__(DiskArray)
        vars(view).update(vars(self), rows=self.rows[np.asarray(rows, dtype=int)])
        return view

    def __deepcopy__(self, _: object) -> DiskArray:
        return self.pick(np.arange(len(self.rows)))

    def __reduce__(self) -> tuple[Any, ...]:
        return DiskArray, (self.path, self.rows)

    def __getitem__(self, key: Any) -> np.ndarray:
        channels, span = split_key(key)
        mapped = np.asarray(np.memmap(self._held.file, np.float32, "r", self._offset, self._file_shape))
        rows = self.rows[channels]
        if np.ndim(rows) and len(rows) and (np.diff(rows) == 1).all():
            rows = slice(rows[0], rows[-1] + 1)
        return mapped[rows, span]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        # Plain writes: on a full disk they raise, where a write to a mapping kills the process.
        channels, span = split_key(key)
        start = span.indices(self.shape[1])[0]
        with open(self.path, "r+b") as file:
            for row, samples in zip(np.atleast_1d(self.rows[channels]), np.atleast_2d(values), strict=True):
                file.seek(self._offset + 4 * (int(row) * self.shape[1] + start), os.SEEK_SET)
                file.write(np.ascontiguousarray(samples, dtype=np.float32).data)
