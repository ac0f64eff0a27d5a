"""A stage's result on disk: one JSON file for its structure and one npz for its numbers. Never pickle."""

import dataclasses
import json
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.support.arrays import DiskArray


def save(result: Any, folder: Path) -> None:
    """Store dataclasses, tables, labelled and plain arrays, and plain values, nested in any way."""
    arrays: dict[str, Any] = {}
    (folder / "result.json").write_text(json.dumps(_encode(result, arrays)), encoding="utf-8")
    np.savez(folder / "arrays.npz", **arrays)


def load(folder: Path) -> Any:
    """Read back what `save` stored."""
    with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
        return _decode(json.loads((folder / "result.json").read_text(encoding="utf-8")), arrays, folder)


def _encode(value: Any, arrays: dict[str, Any]) -> list[Any]:
    def inner(item: Any) -> list[Any]:
        return _encode(item, arrays)

    match value:
        case np.generic():
            return ["plain", value.item()]
        case None | str() | int() | float():
            return ["plain", value]
        case np.ndarray() if value.dtype == object:
            return ["objects", value.shape, [inner(item) for item in value.ravel()]]
        case np.ndarray():
            arrays[name := f"a{len(arrays)}"] = value
            return ["array", name]
        case DiskArray():
            return ["disk", value.path.name, inner(value.rows)]
        case pd.DataFrame():
            columns = {name: column.to_numpy() for name, column in value.items()}
            return ["table", inner(columns), inner(value.index.to_numpy()), inner(value.attrs)]
        case xr.Dataset() | xr.DataArray():
            return [type(value).__name__, inner(value.to_dict(data="array"))]
        case dict():
            return ["dict", [[inner(key), inner(item)] for key, item in value.items()]]
        case list() | tuple():
            return ["list" if isinstance(value, list) else "tuple", [inner(item) for item in value]]
        case _ if dataclasses.is_dataclass(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return ["class", type(value).__module__, type(value).__name__, inner(fields)]
    raise TypeError(f"A stage cannot return a {type(value).__name__}.")


def _decode(node: list[Any], arrays: Any, folder: Path) -> Any:
    def inner(item: list[Any]) -> Any:
        return _decode(item, arrays, folder)

    match node:
        case ["plain", value]:
            return value
        case ["objects", shape, items]:
            return np.fromiter(map(inner, items), dtype=object, count=len(items)).reshape(shape)
        case ["array", name]:
            return arrays[name]
        case ["disk", name, *rows]:
            return DiskArray(folder / name, *map(inner, rows))
        case ["table", columns, index, attrs]:
            table = pd.DataFrame(inner(columns), index=inner(index))
            table.attrs = inner(attrs)
            return table
        case ["Dataset" | "DataArray" as kind, content]:
            return getattr(xr, kind).from_dict(inner(content))
        case ["dict", items]:
            return {inner(key): inner(item) for key, item in items}
        case ["list", items]:
            return [inner(item) for item in items]
        case ["tuple", items]:
            return tuple(inner(item) for item in items)
        case ["class", module, name, fields] if module.startswith("eyespike."):
            kind = getattr(import_module(module), name)
            if isinstance(kind, type) and dataclasses.is_dataclass(kind):
                return kind(**inner(fields))
    raise ValueError(f"{folder} holds no result of this version.")
