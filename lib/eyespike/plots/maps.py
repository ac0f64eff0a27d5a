"""One value a channel, drawn where the channels are: on the brain, on the scalp, or failing that in a row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.plots import brain, marks, theme
from eyespike.plots.marks import Spec
from eyespike.plots.view import Panel, coarse


@dataclass(frozen=True)
class Sensors:
    """Channels (``name``, ``x``, ``y``, ``z`` in mm, and perhaps ``type``) and their coordinate system."""

    table: pd.DataFrame
    space: str

    @property
    def names(self) -> np.ndarray:
        return self.table.name.to_numpy(str)

    @property
    def positions(self) -> np.ndarray:
        return self.table[["x", "y", "z"]].to_numpy(float)

    @property
    def mixed(self) -> bool:
        """Do the channels differ in unit, so that their sizes cannot share a scale?"""
        return "unit" in self.table and self.table.unit.nunique() > 1

    @property
    def placed(self) -> np.ndarray:
        """Indices of the channels that a map can show; none if most have no position."""
        known = np.isfinite(self.positions).all(axis=1)
        enough = self.space != "none" and known.sum() >= max(len(known) / 2, 4 if self.space == "head" else 1)
        return np.flatnonzero(known & enough)

    @property
    def views(self) -> list[str]:
        """The views of the brain that show these contacts."""
        x, _, z = self.positions[self.placed].T
        sides = [side for side, there in (("left", x < 0), ("right", x >= 0)) if there.any()]
        return ["ventral" if np.quantile(z, 0.2) < 10 else "dorsal", *sides]

    def seen_from(self, view: str) -> np.ndarray:
        """Indices of the contacts that belong in a view of the brain."""
        x = self.positions[self.placed, 0]
        return self.placed[x < 0 if view == "left" else x >= 0 if view == "right" else slice(None)]

    def panels(self, draw: Callable[[np.ndarray, np.ndarray], list[Spec]], height: int = 340) -> list[Panel]:
        """The one view that shows every channel, with the traces that ``draw`` makes of their x and y in it.

        The list is empty when there are no positions.
        """
        if not len(self.placed):
            return []
        if self.space == "MNI":
            return [brain.flat(self.views[0], draw(*self.positions[:, :2].T), height=height)]
        if self.space == "head":
            flat = np.full((len(self.names), 2), np.nan)
            flat[self.placed] = flatten_head(self.positions[self.placed])
            return [_head_panel([_head_outline(), *draw(*flat.T)], "", height=height)]
        y = marks.axis("y (mm)", scaleanchor="x")
        return [marks.panel(draw(*self.positions[:, :2].T), "x (mm)", y, height=height)]

    @property
    def remark(self) -> str:
        """What a caption must add about the positions."""
        if not len(self.placed):
            return " Too few channels have positions for a map, so they stand in a row."
        absent = len(self.table) - len(self.placed)
        native = " Positions are in the subject's own space, so no anatomy is shown." * (self.space == "native")
        return native + (f" Channels without a position ({absent}) are left out." if absent else "")


def _by_contact(values: Any) -> xr.DataArray:
    """A map shows every channel at once, so its channel axis must not answer to the picker."""
    if not isinstance(values, xr.DataArray):
        return xr.DataArray(np.asarray(values), dims="contact")
    if "contact" not in values.dims:
        values = values.drop_vars("channel", errors="ignore").rename(channel="contact")
    return values.transpose(..., "contact")


def channel_map(
    sensors: Sensors,
    values: Any,
    label: str,
    significant: Any = None,
    signed: bool = True,
    limits: tuple[Any, Any] | None = None,
    follow: bool = True,
) -> list[Panel]:
    """Panels that show ``values`` on the channels. A click picks a channel.

    Parameters
    ----------
    values, significant
        One a channel: plain arrays, or DataArrays with a ``channel`` dimension and any control dimensions.
        Channels that are not significant are drawn small. If the map has the dimension ``contact``, then
        ``channel`` is the control.
    follow
        Ring the picked channel; the view must then have a ``channel`` control.
    """
    values = _by_contact(values).astype(float)
    passed = xr.ones_like(values, dtype=bool) if significant is None else _by_contact(significant)
    top = marks.limit(values.isel(contact=sensors.placed) if len(sensors.placed) else values)
    low, high = limits or (-top if signed else 0, top)
    coloraxis = marks.colors(label, low, high, signed)

    def dots(rows: np.ndarray, x: Any, y: Any, large: int = 12) -> list[Spec]:
        size = xr.where(passed, large, large // 2).isel(contact=rows)
        trace = marks.points(x, y, color=values.isel(contact=rows), coloraxis="coloraxis", size=size, opacity=1)
        trace["marker"]["line"] = {"color": theme.INK, "width": 0.7}
        traces = [marks.pickable(trace, sensors.names[rows], "%{marker.color:.3~g}")]
        if follow:
            everywhere = np.full((2, len(sensors.names)), np.nan)
            everywhere[:, rows] = x, y
            traces.append(marks.chosen(everywhere[0], everywhere[1], sensors.names))
        return traces

    placed, positions = sensors.placed, sensors.positions
    if not len(placed):
        return [channel_bars(sensors.names, values, label, passed)]
    if sensors.space == "head":
        return _topographies(sensors, values, dots, coloraxis)
    panels = []
    if sensors.space == "MNI":
        for view in sensors.views:
            rows, point = sensors.seen_from(view), brain.VIEWPOINTS[view]
            panels.append(brain.flat(view, dots(rows, positions[rows, point.across], positions[rows, point.up], 11)))
    else:
        for across, up in ((0, 1), (1, 2)):
            y = marks.axis(f"{'xyz'[up]} (mm)", scaleanchor="x")
            traces = dots(placed, positions[placed, across], positions[placed, up])
            panels.append(marks.panel(traces, f"{'xyz'[across]} (mm)", y))
    for panel in panels:
        panel.layout["coloraxis"] = coloraxis | {"showscale": panel is panels[0]}
    return panels


def channel_bars(names: np.ndarray, values: xr.DataArray, label: str, passed: xr.DataArray) -> Panel:
    """One bar a channel, pale where it is not significant."""
    trace = marks.bars(list(names), values)
    trace["marker"]["opacity"] = xr.where(passed, 1.0, 0.3)
    return marks.panel([marks.pickable(trace, names)], marks.axis("Channel", type="category"), label, wide=True)


def flatten_head(positions: np.ndarray) -> np.ndarray:
    """(n, 2) azimuthal projection of sensors around a head, nose up, within the unit circle."""
    solved = np.linalg.lstsq(np.column_stack([2 * positions, np.ones(len(positions))]), np.sum(positions**2, axis=1))
    centre = solved[0][:3] if solved[2] == 4 else np.array([0, 10, 40])
    x, y, z = (positions - centre).T
    tilt, turn = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return (tilt / max(1.04 * tilt.max(), np.pi / 2))[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])


def _head_outline() -> Spec:
    turn = np.linspace(0, 2 * np.pi, 90)
    x, y = np.r_[np.cos(turn), np.nan, -0.12, 0, 0.12], np.r_[np.sin(turn), np.nan, 0.99, 1.12, 0.99]
    return marks.line(x, y, color=theme.INK) | {"hoverinfo": "skip"}


def _head_panel(traces: list[Spec], title: str, **layout: Any) -> Panel:
    x = {"visible": False, "range": (-1.1, 1.1), "constrain": "domain"}
    y = {"visible": False, "range": (-1.08, 1.15), "scaleanchor": "x", "constrain": "domain"}
    return marks.panel(traces, x, y, title, margin={"l": 5, "r": 5, "b": 5}, **layout)


def _topographies(sensors: Sensors, values: xr.DataArray, dots: Any, coloraxis: Spec) -> list[Panel]:
    from scipy.interpolate import RBFInterpolator

    types = sensors.table.get("type", pd.Series("", sensors.table.index)).replace("eog", "eeg").to_numpy()
    grid = np.linspace(-1.03, 1.03, 44)
    points = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    turn = np.linspace(0, 2 * np.pi, 90)
    panels = []
    for kind in dict.fromkeys(types[sensors.placed]):
        rows = sensors.placed[types[sensors.placed] == kind]
        if len(rows) < 4:
            continue
        flat = flatten_head(sensors.positions[rows])
        weights = RBFInterpolator(flat, np.eye(len(rows)), kernel="linear", degree=0, smoothing=1e-3)(points)
        weights[np.linalg.norm(points, axis=1) > 1.08] = np.nan
        weights = xr.DataArray(weights.reshape(len(grid), len(grid), -1), dims=("row", "column", "contact"))
        field = coarse(xr.dot(values.isel(contact=rows).fillna(0), weights, dim="contact"))
        traces = [
            marks.image(grid, grid, field, zsmooth="best", hovertemplate=None, hoverinfo="skip"),
            # A white ring hides the image's ragged rim.
            marks.line(np.r_[np.cos(turn), 1.6 * np.cos(-turn)], np.r_[np.sin(turn), 1.6 * np.sin(-turn)], width=0)
            | {"fill": "toself", "fillcolor": "white", "hoverinfo": "skip"},
            _head_outline(),
            *dots(rows, *flat.T, 8 if len(rows) < 70 else 6),
        ]  # fmt: skip
        title = {"mag": "Magnetometers", "grad": "Gradiometers"}.get(kind, "")
        panels.append(_head_panel(traces, title, coloraxis=coloraxis))
    return panels or [channel_bars(sensors.names, values, coloraxis["colorbar"]["title"]["text"], values.notnull())]
