"""What a stage returned, as a notebook shows it: its fields and their shapes, in place of every number."""

import dataclasses
from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.support.words import count, listed

_DEEPEST = 2  # results within results


def facts(title: str, rows: Mapping[str, str]) -> str:
    """A titled table of two columns of text."""
    return f"<strong>{escape(title)}</strong>{_table({name: escape(text) for name, text in rows.items()})}"


def html(result: Any, depth: int = 1) -> str:
    """A dataclass, under its name and the first line of its docstring."""
    kind = type(result)
    about = (kind.__doc__ or "").partition("\n")[0].replace("`", "")
    rows = {f".{one.name}": _field(one.name, getattr(result, one.name), depth) for one in dataclasses.fields(result)}
    heading = f"<strong>{kind.__name__}</strong> {'' if about.startswith(f'{kind.__name__}(') else escape(about)}"
    return heading + _table(rows)


def _table(rows: Mapping[str, str]) -> str:
    style = 'style="text-align: left; vertical-align: top"'
    cells = "".join(f"<tr><th {style}>{escape(name)}</th><td {style}>{cell}</td></tr>" for name, cell in rows.items())
    return f"<table>{cells}</table>"


def _field(name: str, value: Any, depth: int) -> str:
    # Other tables and texts may hold a recording's annotations, which must not reach a report.
    if isinstance(value, pd.DataFrame) and name in ("table", "channels"):
        inner = value.to_html(max_rows=12, float_format="{:.4g}".format)
    elif dataclasses.is_dataclass(value) and depth < _DEEPEST:
        inner = html(value, depth + 1)
    else:
        return escape(_brief(value))
    return f"<details><summary>{escape(_brief(value))}</summary>{inner}</details>"


def _brief(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if value is None or isinstance(value, str | int | np.generic):
        return str(value)
    if isinstance(value, pd.DataFrame):
        return f"DataFrame, {count(len(value), 'row')}: {listed(map(str, value.columns), 12)}"
    if isinstance(value, xr.DataArray | xr.Dataset):
        sizes = " × ".join(f"{size} {dimension}" for dimension, size in value.sizes.items())
        held = f": {listed(map(str, value), 12)}" if isinstance(value, xr.Dataset) else ""
        return f"{type(value).__name__}, {sizes}{held}"
    if hasattr(value, "shape"):
        return f"array, {' × '.join(f'{size:,}' for size in value.shape)}"
    if isinstance(value, tuple) and len(value) <= 4:
        return f"({', '.join(map(_brief, value))})"
    return type(value).__name__ + (f" of {len(value)}" if isinstance(value, list | tuple | dict) else "")
