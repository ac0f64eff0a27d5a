"""Limits on input, and the one place where a reader's failure becomes a message."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from eyespike.errors import InputError

MAX_CHANNELS = 4096
MAX_HOURS = 48
MAX_RATE = 200_000
MAX_VALUES = 50_000_000_000
MAX_EVENTS = 1_000_000
MAX_TEXT_BYTES = 4_000_000_000
MAX_LOG_BYTES = 200_000_000
MAX_SMALL_TEXT_BYTES = 64_000_000


def require_file(path: Path, *, or_folder: bool = False) -> None:
    """Refuse what is absent, empty, or a stand-in for a file that was never fetched."""
    with reading(path, "a file"):
        if path.is_symlink() and not path.exists():
            raise InputError(path, "it is a link to nothing", "In a DataLad data set, run `datalad get`.")
        if not path.exists():
            raise InputError(
                path,
                "there is no such file",
                "Check its name and that it was copied. In a params file, paths start from that file's folder.",
            )
        if path.is_dir() and or_folder:
            return
        if not path.is_file():
            raise InputError(path, "this is a folder or a device, not a file", "Name the file itself.")
        with open(path, "rb") as file:
            start = file.read(32)
    if not start:
        raise InputError(path, "the file is empty", "Copy or export it again.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(path, "it is a Git LFS pointer, not the data", "Run `git lfs pull`.")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report whatever a reader raises as a fault of the file, since damaged files fail in any way."""
    try:
        with warnings.catch_warnings():
            # Readers warn in words that can quote the patient's details; what matters becomes a note.
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(path, "you may not read it", "Change its permissions, or use a copy.") from None
    except ImportError as error:
        package = error.name or f"the package that its reader names ({error})"
        raise InputError(path, f"reading it needs {package}", "Install that with `pip install`.") from error
    except Exception as error:
        detail = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(
            path,
            f"it cannot be read as {kind} ({detail})",
            "Check that it is whole and its companion files lie beside it, or export it again.",
        ) from error


def optional(module: str, path: Path) -> ModuleType:
    """Import a reader only when its format is met, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            path, f"reading this format needs {package}, which is not installed", f"Run `pip install {package}`."
        ) from None


def require_untranslated(path: Path, start: int, least: int = 8) -> None:
    """Refuse samples (from byte ``start``) into which a text-mode transfer put a CR before each LF."""
    with open(path, "rb") as file:
        file.seek(start)
        piece = file.read(4_000_000)
    if b"\0" in piece and least <= piece.count(b"\n", 1) == piece.count(b"\r\n"):
        cause = "it was copied as text, which put a CR before each LF among its samples"
        raise InputError(path, cause, "Copy it again in binary mode.")


def check_size(path: Path, n_channels: int, n_samples: int, sfreq: float) -> None:
    """Refuse from its header alone a recording that is empty or beyond the limits."""
    if not 0 < sfreq <= MAX_RATE:
        cause = f"its sampling rate of {sfreq:g} Hz is outside 0 to {MAX_RATE:,} Hz"
        raise InputError(path, cause, "Check the header, or export it at a lower rate.")
    if n_channels < 1 or n_samples < 2:
        raise InputError(path, "it holds no samples", "Copy or export it again.")
    for size, limit, what in (
        (n_channels, MAX_CHANNELS, "channels"),
        (n_samples / sfreq / 3600, MAX_HOURS, "hours"),
        (int(n_channels) * int(n_samples), MAX_VALUES, "values"),
    ):
        if size > limit:
            cause = f"it holds {size:,.0f} {what}, and the limit is {limit:,}"
            raise InputError(path, cause, "Export only the channels and the span of the task.")
