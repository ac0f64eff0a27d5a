"""Short ways to write the traces and axes that most figures need."""

from typing import Any

import numpy as np
import xarray as xr

from eyespike.plots import theme
from eyespike.plots.view import Panel

Spec = dict[str, Any]


def panel(
    traces: list[Spec], x: Any, y: Any, title: Any = "", *, wide: bool = False, height: int = 320, **layout: Any
) -> Panel:
    """A panel whose axes are given by their titles, or by whole plotly axes from `axis`."""
    axes = {"xaxis": x if isinstance(x, dict) else axis(x), "yaxis": y if isinstance(y, dict) else axis(y)}
    return Panel(traces, {**axes, "title": {"text": title}, "height": height, **layout}, wide)


def axis(title: Any, **more: Any) -> Spec:
    """An axis with a title, which should end with the unit."""
    return {"title": {"text": title}, **more}


def log_axis(title: str, ticks: tuple[float, ...] = (1, 2, 4, 8, 15, 30, 60, 120, 200), **more: Any) -> Spec:
    """A logarithmic axis with plain ticks."""
    return axis(title, type="log", tickvals=list(ticks), **more)


def line(x: Any, y: Any, name: str | None = None, color: str = theme.BLUE, **style: Any) -> Spec:
    """A curve; it is in the legend if it has a name."""
    style = {"color": color, "width": 1.8} | style
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": style, **_legend(name)}


def points(x: Any, y: Any, name: str | None = None, color: Any = theme.BLUE, **marker: Any) -> Spec:
    """Markers."""
    marker = {"color": color, "size": 6} | marker
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, "marker": marker, **_legend(name)}


def bars(x: Any, y: Any, name: str | None = None, color: Any = theme.BLUE, **more: Any) -> Spec:
    """Bars."""
    return {"type": "bar", "x": x, "y": y, "marker": {"color": color}, **_legend(name), **more}


def histogram(values: Any, bins: Any, name: str | None = None, color: str = theme.BLUE) -> Spec:
    """Counts of the finite values."""
    values = np.asarray(values, dtype=float)
    counts, edges = np.histogram(values[np.isfinite(values)], bins)
    return bars((edges[1:] + edges[:-1]) / 2, counts, name, color, width=np.diff(edges) * 0.92)


def ribbon(x: Any, mean: Any, spread: Any, name: str | None = None, color: str = theme.BLUE) -> list[Spec]:
    """A curve with a band of ± ``spread``."""
    red, green, blue = (int(color[start : start + 2], 16) for start in (1, 3, 5))
    edge = {"hoverinfo": "skip"}
    fill = {"fill": "tonexty", "fillcolor": f"rgba({red},{green},{blue},0.2)"}
    return [
        line(x, mean - spread, width=0) | edge,
        line(x, mean + spread, width=0) | edge | fill,
        line(x, mean, name, color),
    ]


def colors(label: Any, low: Any, high: Any, signed: bool = False) -> Spec:
    """The ``coloraxis`` of a layout, for traces that name it."""
    bar = {"title": {"text": label, "side": "right"}, "thickness": 10, "outlinewidth": 0, "len": 0.9}
    scale = theme.DIVERGING if signed else theme.SEQUENTIAL
    return {"colorscale": scale, "cmin": low, "cmax": high, "colorbar": bar}


def image(x: Any, y: Any, z: Any, **more: Any) -> Spec:
    """A heat map of ``z`` (y × x) on the layout's ``coloraxis``."""
    hover = "%{x:.3~f}, %{y:.3~f}: %{z:.2f}<extra></extra>"
    return {"type": "heatmap", "x": x, "y": y, "z": z, "coloraxis": "coloraxis", "hovertemplate": hover, **more}


def outline(x: Any, y: Any, mask: Any, color: str = theme.INK, width: float = 1) -> Spec:
    """A contour around the true part of ``mask`` (y × x)."""
    contours = {"coloring": "none", "start": 0.5, "end": 0.5, "size": 1}
    style = {"line": {"color": color, "width": width}, "hoverinfo": "skip", "showscale": False}
    return {"type": "contour", "x": x, "y": y, "z": mask, "contours": contours, "showlegend": False, **style}


def rule(x: Any = None, y: Any = None) -> Spec:
    """A dotted line across a panel, for the layout's ``shapes``."""
    along, across, at = ("x", "y", x) if y is None else ("y", "x", y)
    ends = {f"{along}0": at, f"{along}1": at, f"{across}0": 0, f"{across}1": 1, f"{across}ref": "paper"}
    return {"type": "line", "line": {"color": theme.GREY, "width": 1, "dash": "dot"}, **ends}


def shade(start: float, stop: float, color: str = theme.GREY) -> Spec:
    """A shaded span of x, for the layout's ``shapes``."""
    span = {"x0": start, "x1": stop, "y0": 0, "y1": 1, "yref": "paper"}
    return {"type": "rect", "fillcolor": color, "opacity": 0.13, "line": {"width": 0}, "layer": "below", **span}


def pickable(trace: Spec, names: Any, value: str = "%{y:.3~g}", control: str = "channel") -> Spec:
    """Name each point on hover, and let a click on it set a control."""
    names = names if isinstance(names, xr.DataArray) and names.ndim > 1 else [str(n) for n in np.asarray(names)]
    hover = f"%{{hovertext}}: {value}<extra></extra>" if value else "%{hovertext}<extra></extra>"
    return trace | {"hovertext": names, "customdata": names, "hovertemplate": hover, "meta": {"picks": control}}


def by_channel(values: Any, names: Any) -> xr.DataArray:
    """One value a channel, which follows the channel picker."""
    return xr.DataArray(np.asarray(values), coords={"channel": [str(name) for name in np.asarray(names)]})


def chosen(x: Any, y: Any, names: Any) -> Spec:
    """A ring around the picked channel's point."""
    x, y = (by_channel(values, names).expand_dims("point", axis=1) for values in (x, y))
    ring = points(x, y, color=theme.INK, size=19, symbol="circle-open", line={"width": 2})
    return ring | {"hoverinfo": "skip"}


def limit(values: Any, quantile: float = 1.0, floor: float = 1e-6) -> float:
    """The end of a colour scale or axis that holds this share of the absolute values."""
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[np.isfinite(sizes)]
    return max(float(np.quantile(sizes, quantile)), floor) if sizes.size else floor


def thin(values: np.ndarray, n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Shorten the last axis to about ``n_points``, keeping each bin's extremes so that spikes survive.

    Returns the positions (in samples) and the values.
    """
    length = values.shape[-1]
    size = int(np.ceil(2 * length / n_points))
    if size <= 2:
        return np.arange(length, dtype=float), values
    bins = values[..., : length // size * size].reshape(*values.shape[:-1], -1, size)
    order = np.sort(np.stack([bins.argmin(-1), bins.argmax(-1)], axis=-1), axis=-1)
    kept = np.take_along_axis(bins, order, axis=-1).reshape(*values.shape[:-1], -1)
    return (np.arange(kept.shape[-1]) + 0.5) * size / 2 - 0.5, kept


def _legend(name: str | None) -> Spec:
    return {"name": name or "", "showlegend": name is not None}
