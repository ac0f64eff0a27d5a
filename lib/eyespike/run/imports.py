"""In a kernel: the modules beside a user's notebook, which it can import and the next notebook cannot."""

import importlib
import sys
from pathlib import Path

from eyespike.store import provenance

_PATH, _NO_BYTECODE = sys.path.copy(), sys.dont_write_bytecode


def begin(folder: str) -> None:
    """Forget the last notebook's modules, and look for the next one's in ``folder``, if it has one."""
    for name in _own():
        del sys.modules[name]
    sys.path[:] = _PATH
    sys.dont_write_bytecode = bool(folder) or _NO_BYTECODE  # the folder is an input
    if folder:  # where IPython puts a notebook's folder: after the standard library
        installed = (n for n, entry in enumerate(_PATH) if entry.endswith(("site-packages", "dist-packages")))
        sys.path.insert(next(installed, 0), folder)
        importlib.invalidate_caches()


def dependencies() -> provenance.Dependencies:
    """The files of the notebook's own modules, and the setting that says where those are."""
    files = {f"file:{file}": provenance._file_state(file) for file in _own().values()}
    return files and files | {"setting:run": ""}


def _own() -> dict[str, Path]:
    """The modules that were found through what has been added to the path."""
    added, found = [Path(entry).absolute() for entry in sys.path if entry not in _PATH], {}
    for name, module in list(sys.modules.items()) if added else []:
        top, file = name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__")
        places = [place / one for place in added for one in (top, f"{top}.py")]
        if file and top != "eyespike" and any(map(Path(file).is_relative_to, places)):
            found[name] = Path(file)
    return found
