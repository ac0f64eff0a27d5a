"""The control figure for a paper. It is drawn from one table, which the reader can download beside it."""

from dataclasses import dataclass, field
from string import ascii_lowercase

import numpy as np
import pandas as pd

from eyespike.plots import marks, theme
from eyespike.plots.overview import Styles
from eyespike.plots.verdict import STYLES
from eyespike.plots.view import View
from eyespike.support.words import count

_TIME = "Time from trial onset (s)"
_CURVES = [(theme.INK, "dot"), (theme.BLUE, "solid")]
Control = tuple[View, pd.DataFrame]


@dataclass
class _Part:
    """A panel. ``rows`` have ``series``, ``x``, ``y`` and perhaps ``channel``, ``low`` and ``high``.

    They are points if there are ``styles``, and else curves.
    """

    title: str
    x: str
    y: str
    legend: str
    rows: pd.DataFrame
    styles: Styles = field(default_factory=dict)

    def traces(self) -> list[marks.Spec]:
        traces, groups = [], list(self.rows.groupby("series", sort=False))
        for (name, rows), (color, dash) in zip(groups, _CURVES[-len(groups) :] * len(groups), strict=False):
            spread = "low" in rows and rows.low.notna().any()
            if self.styles:
                color, symbol = self.styles[str(name)]
                rows = rows.assign(y=rows.y.fillna((rows.low + rows.high) / 2)) if spread else rows
                traces.append(
                    marks.points(rows.x, rows.y, str(name), color, symbol=symbol, size=6 if "open" in symbol else 9)
                )
                if spread:  # an interval can reach down to no power at all
                    below = (rows.y - rows.low).clip(upper=rows.y.clip(lower=0) + 3)
                    bars = {"array": rows.high - rows.y, "arrayminus": below, "color": color}
                    traces[-1]["error_y"] = bars | {"thickness": 1, "width": 0}
                continue
            band = marks.ribbon(rows.x, rows.y, rows.high - rows.y, color=color)[:2] if spread else []
            traces += [*band, marks.line(rows.x, rows.y, str(name), color, dash=dash)]
        return traces


def _figure(title: str, parts: list[_Part]) -> Control:
    panels, legend, tables = [], [], []
    for letter, part in zip(ascii_lowercase, parts, strict=False):
        heading = f"{letter}   " * (len(parts) > 1) + part.title
        panels.append(marks.panel(part.traces(), part.x, part.y, heading, height=310, showlegend=True))
        panels[-1].layout["title"]["font"] = {"weight": 600}
        legend.append(f"({letter}) " * (len(parts) > 1) + part.legend)
        tables.append(part.rows.assign(panel=letter, x_axis=part.x, y_axis=part.y))
    columns = ["panel", "series", "channel", "x", "y", "low", "high", "x_axis", "y_axis"]
    return View("Control figure", " ".join([title, *legend]), panels), pd.concat(tables).reindex(columns=columns)


def _all_channels(table: pd.DataFrame) -> _Part:
    names = {"verdict": "series", "response_db": "x", "brain_db": "y", "brain_low": "low", "brain_high": "high"}
    points = table.rename(columns=names)[["channel", *names.values()]]
    points.loc[points.series == "none", ["low", "high"]] = np.nan
    legend = "Each channel's effect as recorded against the brain's part, with its 95% interval (midway if uncertain)."
    points = points.sort_values("series", key=lambda kinds: -kinds.map(list(STYLES).index), kind="stable")
    return _Part("All channels", "As recorded (dB)", "The brain's part (dB)", legend, points, STYLES)


def of_group(rows: pd.DataFrame, what: str) -> Control:
    """The channels of all subjects, from their stacked verdict tables."""
    part = _all_channels(rows.assign(channel=rows.subject + ": " + rows.channel))
    return _figure(
        f"Control for sources outside the brain: {what} ({count(rows.person.nunique(), 'subject')}).", [part]
    )
