"""Turning what is in memory into the files that a subject reads, so that it takes the same path as any other."""

import filecmp
import io
import json
import warnings
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

import mne
import pandas as pd
from ruamel.yaml import YAML

from eyespike.errors import InputError
from eyespike.io.fif import exact_annotations, fits_fif
from eyespike.io.names import in_ascii, make_unique
from eyespike.params.edit import corrections, merged, rewrite
from eyespike.params.load import load_params, override, validate
from eyespike.params.schema import Params
from eyespike.store.provenance import digest
from eyespike.store.results import read_json
from eyespike.support.files import move, staging, write_text
from eyespike.support.words import listed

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
    file = _write_params(params, folder)
    with staging(folder.parent) as aside, exact_annotations(raw):
        _savable(raw, plain).save(aside / _RECORDING, verbose="error")
        for file_name, table in tables.items():
            named_rows = any(level is not None for level in table.index.names)
            table.to_csv(aside / file_name, sep="\t", index=named_rows, na_rep="n/a")
        write_text(folder / "source.json", json.dumps({"marks": marks}))
        for new in sorted(aside.iterdir()):
            if not ((folder / new.name).exists() and filecmp.cmp(new, folder / new.name, shallow=False)):
                move(new, folder / new.name)
    return file


def _write_params(asked: Params, folder: Path) -> Path:
    """Write this call's settings, and keep what was saved or typed into the params file since the last call."""
    file, last_call, tree = folder / "params.yaml", folder / ".last-call.yaml", asked.model_dump(exclude_unset=True)
    text = io.StringIO()
    YAML().dump(_relative(tree, folder), text)
    if file.exists():
        present = load_params(file).model_dump(exclude_unset=True)
        # The release noted no call, so there only a review is known to be the user's.
        earlier = load_params(last_call) if last_call.exists() else load_params(file, dict.fromkeys(corrections(asked)))
        lost: list[str] = []
        tree = _combined(tree, present, earlier.model_dump(exclude_unset=True), "", corrections(asked), lost)
        if lost:
            warnings.warn(f"This call replaces what {file} had for {listed(lost)}.", stacklevel=4)
        if changes := dict(_changes(_relative(tree, folder), _relative(present, folder))):
            rewrite(file, changes, validate(Params, tree, file))
    else:
        write_text(file, text.getvalue())
    write_text(last_call, text.getvalue())
    return file


def _combined(asked: Any, present: Any, earlier: Any, key: str, lists: Container[str], lost: list[str]) -> Any:
    """A setting as it is asked for, or as the user has changed it since. ``lost`` gets those that are both."""
    if present == earlier:
        return asked
    if key in lists:
        return merged(asked or [], present or [], earlier or [])
    if isinstance(present, dict) and isinstance(asked or {}, dict) and isinstance(earlier or {}, dict):
        asked, earlier = asked or {}, earlier or {}
        parts = {
            name: _combined(
                asked.get(name), present.get(name), earlier.get(name), f"{key}.{name}".lstrip("."), lists, lost
            )
            for name in asked | present
        }
        return {name: part for name, part in parts.items() if part is not None}
    lost += [key] * (present is not None and asked not in (None, present))
    return present if asked is None else asked


def _changes(tree: dict[str, Any], present: dict[str, Any], *keys: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The least to rewrite, by nested keys. A section that loses a key is rewritten whole."""
    for name in tree | present:
        new, old = tree.get(name), present.get(name)
        if isinstance(new, dict) and isinstance(old, dict) and old.keys() <= new.keys():
            yield from _changes(new, old, *keys, name)
        elif new != old:
            yield (*keys, name), new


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
