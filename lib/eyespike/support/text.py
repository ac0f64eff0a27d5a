"""Text files, however they were saved."""

import codecs
import gzip
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TextIO, cast

from eyespike.errors import InputError
from eyespike.support import guard

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


# Deciding byte by byte needs no second pass over a large file, and serves logs that mix the two.
codecs.register_error("eyespike-windows", _as_windows)


def decode(data: bytes) -> str:
    """UTF-8, with bytes that are not valid in it read as Windows-1252."""
    return data.decode("utf-8", "eyespike-windows")


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """The file's bytes, unpacked if it is gzipped, whatever its name."""
    guard.require_file(path)
    with open(path, "rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file
        else:
            with gzip.open(file) as unpacked:
                yield cast(BinaryIO, unpacked)


def first_bytes(path: Path, n_bytes: int = 4096) -> bytes:
    """The start of a file, for telling its format."""
    with guard.reading(path, "a file"), open_bytes(path) as file:
        return file.read(n_bytes)


def check_length(path: Path, limit: int = guard.MAX_TEXT_BYTES) -> None:
    """Refuse a file that is, or unpacks to, more than ``limit`` bytes, without holding any of it."""
    with guard.reading(path, "a file"), open_bytes(path) as file:
        size = path.stat().st_size
        # Deflate packs at most 1,032 bytes into one, so a small file needs no trial.
        if size <= limit < size * 1032 and isinstance(file, gzip.GzipFile):
            size = file.seek(limit + 1)
    if size > limit:
        raise InputError(
            path,
            f"it holds over {limit / 1e6:,.0f} MB, the limit for a file of its kind",
            "Check that it is the right file, and give one run a file.",
        )


def _encoding(path: Path) -> str:
    start = first_bytes(path)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return "utf-8-sig"
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.01 * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    raise InputError(path, "it is not a text file: it holds NUL bytes", "Check the path, or export it as text.")


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """A stream of the file's text, with every kind of line end read as a newline."""
    encoding = _encoding(path)
    errors = "eyespike-windows" if encoding == "utf-8-sig" else "strict"
    with guard.reading(path, "text"), open_bytes(path) as file:
        yield io.TextIOWrapper(file, encoding=encoding, errors=errors)


def read_text(path: Path) -> str:
    """The text of a small file in UTF-8, UTF-16, UTF-32 or Windows-1252, gzipped or not."""
    if path.is_file() and not path.stat().st_size:
        return ""
    check_length(path, guard.MAX_SMALL_TEXT_BYTES)
    with open_text(path) as file:
        return file.read()


def read_json(path: Path) -> dict[str, Any]:
    """A JSON sidecar."""
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"it is not valid JSON ({error})", "Correct it.") from None
    if not isinstance(content, dict):
        raise InputError(path, "it holds no JSON object", 'Write it as {"key": value}.')
    return content
