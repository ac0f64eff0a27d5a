"""Turning what is in memory into the files that a subject reads, so that it takes the same path as any other."""

import filecmp
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import pandas as pd
from ruamel.yaml import YAML

from eyespike.errors import InputError
from eyespike.io.fif import fits_fif
from eyespike.io.names import in_ascii, make_unique
from eyespike.params.load import override, validate
from eyespike.params.schema import Params
from eyespike.store.provenance import digest
from eyespike.store.results import read_json
from eyespike.support.files import write_text

_ORIGIN, _RECORDING = "Subject.from_raw", "recording_raw.fif"


def store(raw: mne.io.BaseRaw, out_dir: Path, gaze: Any, settings: Mapping[str, Any]) -> Path:
    """Write ``out_dir/sub-LABEL/inputs``, and return its params file. Files that are as they were stay untouched."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"It takes a continuous recording (mne.io.Raw), not {type(raw).__name__}.")
    if "recording" in settings:
        raise InputError(_ORIGIN, "the recording is `raw`", "Leave out `recording`.")
    names = {"subject": "01"} | {key: settings[key] for key in ("subject", "session", "task") if key in settings}
    folder = out_dir.absolute() / f"sub-{validate(Params, names | {'recording': '.'}, _ORIGIN).label}" / "inputs"
    given = {"gaze": gaze, "electrodes": None} | dict(settings)
    for key, defaults in (("gaze", {"file": folder / _RECORDING}), ("electrodes", {})):
        if isinstance(value := given[key], mne.io.BaseRaw | list):
            raise TypeError(f"`{key}` is one file, a DataFrame, or a dict of settings.")
        if value is not None:
            given[key] = defaults | (value if isinstance(value, dict) else {"file": value})
    tree = override(names | {"recording": folder / _RECORDING}, given)
    tables: dict[str, pd.DataFrame] = {}
    plain = dict(zip(raw.ch_names, make_unique([in_ascii(name) for name in raw.ch_names]), strict=True))
    plain = {name: new for name, new in plain.items() if name != new}
    params = validate(Params, _without_tables(_renamed(tree, plain), folder, "", tables), _ORIGIN)

    marks = _marks(raw)
    _require_own(folder, marks, raw)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".partial-", dir=folder.parent) as name:
        _savable(raw, plain).save(Path(name) / _RECORDING, verbose="error")
        for file_name, table in tables.items():
            named_rows = any(level is not None for level in table.index.names)
            table.to_csv(Path(name) / file_name, sep="\t", index=named_rows, na_rep="n/a")
        write_text(folder / "source.json", json.dumps({"marks": marks}))
        for file in sorted(Path(name).iterdir()):
            if not ((folder / file.name).exists() and filecmp.cmp(file, folder / file.name, shallow=False)):
                os.replace(file, folder / file.name)
    text = io.StringIO()
    YAML().dump(_relative(params.model_dump(exclude_unset=True), folder), text)
    write_text(folder / "params.yaml", text.getvalue())
    return folder / "params.yaml"


def _renamed(node: Any, names: dict[str, str]) -> Any:
    """Settings and their tables, with channels called as in the saved recording."""
    if isinstance(node, pd.DataFrame) and names:
        return node.replace(names).rename(index=names)
    if isinstance(node, dict):
        return {key: _renamed(item, names) for key, item in node.items()}
    if isinstance(node, list | tuple):
        return [_renamed(item, names) for item in node]
    return names.get(node, node) if isinstance(node, str) else node


def _without_tables(node: Any, folder: Path, key: str, tables: dict[str, pd.DataFrame]) -> Any:
    """Settings with a path in place of each DataFrame, which goes into ``tables``."""
    if isinstance(node, pd.DataFrame):
        name = "_".join(word for word in key.split() if word.isalnum() and word != "file") + ".tsv"
        tables[name] = node
        return folder / name
    if isinstance(node, dict):
        return {name: _without_tables(item, folder, f"{key} {name}", tables) for name, item in node.items()}
    return node.tolist() if hasattr(node, "tolist") else node


def _relative(node: Any, folder: Path) -> Any:
    """Settings as YAML holds them. Files in ``folder`` go by name, so that it can be moved."""
    if isinstance(node, dict):
        return {key: _relative(item, folder) for key, item in node.items()}
    if isinstance(node, list | tuple):
        return [_relative(item, folder) for item in node]
    return (node.name if node.parent == folder else str(node)) if isinstance(node, Path) else node


def _savable(raw: mne.io.BaseRaw, plain: dict[str, str]) -> mne.io.BaseRaw:
    """FIF holds only ASCII names, and not the dates that anonymisers shift to."""
    if not plain and fits_fif(raw.info["meas_date"]):
        return raw
    return raw.copy().rename_channels(plain).set_meas_date(None)


def _marks(raw: mne.io.BaseRaw) -> list[str]:
    """What tells this recording from another: some of its samples, and the span of the files that it was read from."""
    middle = raw.n_times // 2
    marks = [digest(raw.get_data(start=middle, stop=min(middle + 500, raw.n_times)).tobytes())]
    if files := [str(Path(file).resolve()) for file in raw.filenames if file]:
        marks.append(digest(repr((files, round(raw.first_time), round(raw.times[-1])))))
    return marks


def _require_own(folder: Path, marks: list[str], raw: mne.io.BaseRaw) -> None:
    if any(Path(file).resolve().parent == folder.resolve() for file in raw.filenames if file):
        cause = "`raw` was read from here, and would be overwritten"
        raise InputError(folder, cause, "Open its params.yaml with Subject(...), or choose another folder.")
    earlier = read_json(folder / "source.json").get("marks", [])
    if (earlier or (folder.parent / "summary.json").exists()) and not set(earlier) & set(marks):
        raise InputError(
            folder.parent,
            "it holds the results of another recording, which would be overwritten",
            "Tell the two apart with subject=, session= or task=. To replace those results, delete that folder.",
        )
