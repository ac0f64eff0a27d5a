"""A result as named arrays, which NumPy's npz holds without pickle, and back."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints

import numpy as np


def flatten(value: Any, name: str) -> dict[str, Any]:
    """Nested dataclasses, by dotted names. None is left out."""
    if not is_dataclass(value):
        return {} if value is None else {name: value}
    return {
        key: item
        for one in fields(value)
        for key, item in flatten(getattr(value, one.name), f"{name}.{one.name}").items()
    }


def rebuild(kind: Any, saved: Mapping[str, np.ndarray], name: str) -> Any:
    """The dataclass of this ``kind`` that `flatten` gave these arrays for."""
    if is_dataclass(kind):
        return kind(**{key: rebuild(hint, saved, f"{name}.{key}") for key, hint in get_type_hints(kind).items()})  # type: ignore[operator]
    if type(None) in get_args(kind) and name not in saved:
        return None
    value = saved[name]
    return value if kind is np.ndarray else tuple(value.tolist()) if value.ndim else value.item()
