"""A figure with controls that need no Python.

A panel is a plotly specification in which any value may be an `xarray.DataArray`. Dimensions that the view
names as controls are selected by the reader; the rest go to plotly. The saved report does that selection in
the browser (``report/assets/figures.js``), JupyterLab does it here.
"""

import base64
import html
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.plots.theme import TEMPLATE

# Everywhere else, text is escaped: plotly would read a channel named <b> as markup.
_VERBATIM = ("hovertemplate", "customdata", "source", "readout")


@dataclass
class Panel:
    """One plotly figure. Panels sit side by side where there is room; a ``wide`` one has a row to itself.

    A trace with ``meta={"picks": "channel"}`` sets that control to the ``customdata`` of a clicked point.
    One with ``meta={"links": True}`` opens the subject's report whose relative address that is.
    """

    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    wide: bool = False


@dataclass
class View:
    """Panels with one title, one caption that says how to read them, and shared controls.

    ``controls`` maps a dimension to its first choice (None for its first label). Controls of the same name
    move together throughout a report. A ``readout`` is a sentence under the panels, which may follow the controls.
    """

    title: str
    caption: str
    panels: list[Panel]
    controls: dict[str, Any] = field(default_factory=dict)
    readout: xr.DataArray | str = ""

    def options(self) -> dict[str, list[str]]:
        """The labels of each control. A control that no array has is dropped."""
        found: dict[str, list[str]] = {}

        def look(array: xr.DataArray, _: str) -> None:
            for name in set(self.controls) & set(array.dims):
                labels = [str(label) for label in array[name].values]
                if found.setdefault(name, labels) != labels:
                    raise ValueError(f"Arrays in '{self.title}' disagree on the labels of '{name}'.")

        for panel in self.panels:
            _walk([panel.traces, panel.layout], look)
        return {name: found[name] for name in self.controls if name in found}

    def defaults(self) -> dict[str, str]:
        """What each control shows at first."""
        return {
            name: str(self.controls[name]) if str(self.controls[name]) in labels else labels[0]
            for name, labels in self.options().items()
        }

    def figures(self, **chosen: str) -> list[dict[str, Any]]:
        """One plain plotly specification a panel, for `plotly.graph_objects.Figure`."""
        options = self.options()
        index = {name: options[name].index(label) for name, label in (self.defaults() | chosen).items()}

        def select(array: xr.DataArray, key: str) -> Any:
            return _listed(array.isel(index, missing_dims="ignore").values, key)

        return [
            {"data": _walk(panel.traces, select), "layout": _walk(panel.layout, select) | {"template": TEMPLATE}}
            for panel in self.panels
        ]

    def packed(self) -> dict[str, Any]:
        """The view with all its data, as the report's script reads it."""
        options, defaults = self.options(), self.defaults()

        def pack(array: xr.DataArray, key: str) -> Any:
            by = [name for name in options if name in array.dims]
            values = array.transpose(*by, ...).values
            if values.dtype.kind not in "fiub" or values.size < 32:
                return {"$by": by, "list": _listed(values, key)} if by else _listed(values, key)
            return {"$by": by, "shape": values.shape} | _binary(values, array.attrs.get("bits", 16 if by else 32))

        return {
            "title": self.title,
            "caption": self.caption,
            "readout": _walk(self.readout, pack, "readout"),
            "controls": [{"name": name, "options": options[name], "value": defaults[name]} for name in options],
            "panels": [
                {"data": _walk(panel.traces, pack), "layout": _walk(panel.layout, pack), "wide": panel.wide}
                for panel in self.panels
            ],
        }


def coarse(array: xr.DataArray) -> xr.DataArray:
    """Mark a large image to be embedded with 8 bits a value. Clip it first, so that the levels are used."""
    return array.assign_attrs(bits=8)


def _walk(node: Any, on_array: Callable[[xr.DataArray, str], Any], key: str = "") -> Any:
    if isinstance(node, Mapping):
        return {name: _walk(item, on_array, name) for name, item in node.items()}
    if isinstance(node, list | tuple):
        return [_walk(item, on_array, key) for item in node]
    if isinstance(node, np.ndarray | pd.Series | pd.Index | range):
        node = xr.DataArray(np.asarray(node))
    return on_array(node, key) if isinstance(node, xr.DataArray) else _plain(node, key)


def _plain(value: Any, key: str) -> Any:
    if isinstance(value, list):
        return [_plain(item, key) for item in value]
    if isinstance(value, str):
        return str(value) if key in _VERBATIM else html.escape(value, quote=False)
    if isinstance(value, float | np.floating):
        return float(f"{value:.7g}") if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _listed(values: np.ndarray, key: str) -> Any:
    if values.dtype.kind == "f" and values.size > 100:  # as `_plain`, but all at once
        finite = np.isfinite(values)
        values = np.where(finite, values, 0).astype(float)
        scale = 10 ** np.clip(6 - np.floor(np.log10(np.abs(values) + 1e-300)), 0, 22)
        return np.where(finite, np.rint(values * scale) / scale, np.array(None)).tolist()
    return _plain((values.astype(int) if values.dtype == bool and values.ndim else values).tolist(), key)


def _binary(values: np.ndarray, bits: int) -> dict[str, Any]:
    """Deflated float32, or levels between the extremes with the top level for missing values."""
    finite = np.isfinite(values)
    low, high = (float(values[finite].min()), float(values[finite].max())) if finite.any() else (0.0, 0.0)
    step = 1.0
    if values.dtype.kind != "f":  # whole numbers stay exact
        bits = 8 if high - low < 255 else 16 if high - low < 65535 else 32
    elif high > low and bits < 32:
        step = (high - low) / (2**bits - 2)
    if bits == 32:
        stored = values.astype("<f4")
    else:
        stored = np.where(finite, np.rint((values - low) / step), 2**bits - 1).astype(f"<u{bits // 8}")
    data = base64.b64encode(zlib.compress(stored.tobytes(), 4)).decode()
    return {"bits": bits, "low": low, "step": step, "data": data}
