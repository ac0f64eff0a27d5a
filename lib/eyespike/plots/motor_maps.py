"""Miller's activation maps on the template brain."""

import numpy as np
import pandas as pd
import xarray as xr
from PIL import ImageColor

from eyespike.methods.motor import maps as motor_maps
from eyespike.plots import brain, marks
from eyespike.plots.marks import Spec
from eyespike.plots.view import Panel

_LEAST_SCALE = 0.8  # so that a map of faint weights looks faint
_SCALE = [[0, "#2166ac"], [0.3, "#4393c3"], [0.5, "#ffffff"], [0.7, "#d6604d"], [1, "#b2182b"]]


def painted(rows: pd.DataFrame, kernel: float, snap: float) -> np.ndarray:
    """The map at each vertex of the template, from rows with ``weight``, ``type``, ``x``, ``y`` and ``z``."""
    vertices, rows = brain.surface()[0], rows.dropna(subset=["weight", "x", "y", "z"])
    # The template is nobody's cortex: a grid that lies a centimetre off it would leave no mark.
    reach = np.where(rows.type == "ecog", snap, 0)
    centres = motor_maps.onto_surface(rows[["x", "y", "z"]].to_numpy(float), vertices, reach)
    return motor_maps.kernel_sum(centres, rows.weight.to_numpy(float), vertices, kernel)


def hidden_from_the_side(rows: pd.DataFrame) -> bool:
    """Does any of these contacts lie near the vertex or the midline, so that it takes a view from above?"""
    return bool(((rows.x.abs() < 30) & (rows.z > 45)).any())


def _tint(values: np.ndarray, top: float) -> np.ndarray:
    stops = [stop for stop, _ in _SCALE]
    colours = np.array([ImageColor.getrgb(str(code)) for _, code in _SCALE]) / 255
    return np.column_stack([np.interp((values / top + 1) / 2, np.array(stops), part) for part in colours.T])


def map_panel(view: str, maps: dict[str, np.ndarray], title: str, traces: list[Spec], label: str) -> Panel:
    """One view of the brain with each movement's map, on one scale, under the ``movement`` control."""
    top = marks.limit(list(maps.values()), floor=_LEAST_SCALE)
    pictures = xr.DataArray(
        [brain.picture(view, _tint(values, top)) for values in maps.values()], {"movement": list(maps)}
    )
    # The picture is no trace, so an empty one carries its colour bar.
    legend = marks.points([None], [None], color=[0], coloraxis="coloraxis") | {"hoverinfo": "skip"}
    scale = marks.colors(label, -top, top) | {"colorscale": _SCALE}
    panel = brain.flat(view, [legend, *traces], pictures, coloraxis=scale)
    panel.layout["title"] = {"text": f"{title}, {brain.VIEWPOINTS[view].title.lower()}"}
    return panel
