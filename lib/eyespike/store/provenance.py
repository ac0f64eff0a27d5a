"""What a result depends on, recorded while it is computed, so that nothing has to be declared."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from eyespike.params.schema import Params

#: Keys ``setting:SECTION``, ``file:PATH`` and ``code:PART``, each with a digest of its state.
Dependencies = dict[str, str]

#: The packages that read or compute, and those that draw. An upgrade of one redoes what it could change.
COMPUTING = (
    *("formulaic", "mne", "mne-bids", "nibabel", "nilearn", "numpy", "pandas", "scikit-learn", "scipy", "xarray"),
    *("antio", "curryreader", "defusedxml", "eyelinkio", "h5py", "mffpy", "neo", "openpyxl", "pymatreader"),
    *("mne-connectivity", "pymef", "pyxdf"),
)
DRAWING = ("jinja2", "matplotlib", "nbconvert", "pillow", "plotly")

#: All that this process has depended on. The runner asks a notebook's kernel for it.
process: Dependencies = {}
_open: list[Dependencies] = [process]


def digest(text: str | bytes) -> str:
    """A short hash."""
    return hashlib.sha256(text.encode() if isinstance(text, str) else text).hexdigest()[:20]


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "absent"


@cache
def _code_state(part: str) -> str:
    """ "all" is the whole package; "science" leaves out what only draws, so that restyling recomputes nothing."""
    root = Path(__file__).parents[1]
    files = sorted(file for file in root.rglob("*") if file.suffix in (".py", ".js", ".css", ".j2"))
    if part == "science":
        files = [
            file for file in files if file.relative_to(root).parts[0] not in ("plots", "findings", "report", "run")
        ]
    libraries = " ".join(map(_version, COMPUTING if part == "science" else COMPUTING + DRAWING))
    return digest(b"".join(file.read_bytes() for file in files) + libraries.encode())


def _file_state(path: Path) -> str:
    try:
        # macOS writes .DS_Store into any folder that is looked at.
        members = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
        # The change time also catches a file that was replaced with its dates kept.
        stats = [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in map(Path.stat, members)]
    except OSError:
        return "absent"
    return digest(repr(stats))


def state(key: str, params: Params) -> str:
    """The present state of one dependency."""
    kind, _, name = key.partition(":")
    if kind == "setting":
        return digest(json.dumps(params.model_dump(mode="json", include={name})))
    return _file_state(Path(name)) if kind == "file" else _code_state(name)


def changed(dependencies: Dependencies, params: Params) -> list[str]:
    """The dependencies that are no longer as they were."""
    return [key for key, then in dependencies.items() if state(key, params) != then]


def record(dependencies: Dependencies) -> None:
    """Add dependencies to every computation in progress."""
    for found in _open:
        for key, value in dependencies.items():
            # The first state stands: a notebook's later what-if copies do not redefine its subject.
            found.setdefault(key, value)


@contextmanager
def recording() -> Iterator[Dependencies]:
    """Collect what the block depends on."""
    _open.append({})
    try:
        yield _open[-1]
    finally:
        _open.pop()
