"""Figures of what `Subject.control` returns."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.plots import marks, theme
from eyespike.plots.view import Panel, View

_COLORS = {"recorded": theme.BEFORE, "cleaned": theme.AFTER, "artifact_only": theme.GREY, "eye_matched": theme.GREEN}
_READING = (
    "An effect of the brain's stays in cleaned and eye_matched. One that the eyes make shows in artifact_only and goes "
    "with cleaning. One that is the brain's answer to eye movements goes in eye_matched alone."
)


def _panel(title: str, table: pd.DataFrame, label: str, chance: float) -> Panel:
    if table.columns.nlevels > 1:
        parts = {name: table.xs(name, axis=1, level=1) for name in ("value", "low", "high")}
        coords = {"data": table.index, "channel": parts["value"].columns.astype(str)}
        value, low, high = (xr.DataArray(part.to_numpy(), coords) for part in parts.values())
    else:
        value, low, high = (xr.DataArray(table[name].to_numpy(), dims="data") for name in ("value", "low", "high"))
    bars = {"array": high - value, "arrayminus": value - low, "color": theme.INK, "thickness": 1.2, "width": 0}
    names = [f"{row} ({table.attrs['n_trials'][row] or 'too few'})" for row in table.index]
    dots = marks.points(value, names, color=[_COLORS[row] for row in table.index], size=11) | {"error_x": bars}
    y = marks.axis("", type="category", categoryarray=names, range=[len(names) - 0.5, -0.5])
    return marks.panel([dots], marks.axis(label, zeroline=False), y, title, height=240, shapes=[marks.rule(x=chance)])


def intervals(title: str, tables: dict[str, pd.DataFrame], label: str, chance: float = 0.0, channel: str = "") -> View:
    """A panel for each table, whose columns are ``value``, ``low`` and ``high``, or those for each channel."""
    panels = [_panel(name, table, label, chance) for name, table in tables.items()]
    caption = f"Lines are 95% intervals, and the numbers in brackets are trials. {_READING}"
    return View(title, caption, panels, {"channel": channel})


def courses(title: str, table: pd.DataFrame, label: str, marked: tuple[float, float]) -> View:
    """A curve for each row of a table whose columns are times (s)."""
    times = table.columns.to_numpy(float)
    traces = [marks.line(times, row.to_numpy(), str(name), _COLORS[str(name)]) for name, row in table.iterrows()]
    traces[0]["line"]["width"] = 3.5  # or the cleaned curve hides the recorded one
    traces = [trace for trace in traces if np.isfinite(trace["y"]).any()]
    shapes = [marks.rule(x=0), marks.shade(*marked)]
    panel = marks.panel(traces, "Time from trial onset (s)", label, wide=True, shapes=shapes)
    return View(title, "The difference between the conditions over time. The shaded span is the one tested.", [panel])
