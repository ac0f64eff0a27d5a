"""The control figure for a paper. It is drawn from one table, which the reader can download beside it."""

from dataclasses import dataclass, field
from string import ascii_lowercase

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.answer import STAGES, Answer
from eyespike.plots import marks, theme
from eyespike.plots.overview import MOTOR_STYLES, Styles, motor_kinds
from eyespike.plots.verdict import STYLES
from eyespike.plots.view import View
from eyespike.stages.issp import Spikes
from eyespike.stages.motor import Mapping
from eyespike.support.words import count, span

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


def _curve(name: str, x: np.ndarray, y: np.ndarray, error: np.ndarray | float = np.nan) -> pd.DataFrame:
    return pd.DataFrame({"series": name, "x": x, "y": y, "low": y - 2 * error, "high": y + 2 * error})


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


def verdicts(answer: Answer, rates: xr.Dataset | None, what: str, band: str) -> Control:
    """The saccade rate, the largest artifact and brain effect with and without outside sources, and all channels.

    ``rates`` has the ``mean`` and ``sem`` of saccades a second, side × time.
    """
    table, parts = answer.table.set_index("channel"), []
    if rates is not None:
        sides = [rates.sel(side=side) for side in rates.side.values]
        rows = [_curve(one.side.item(), one.time.values, one["mean"].values, one["sem"].values) for one in sides]
        legend = "Saccade rate" + " (± 2 SEM)" * bool(rates["sem"].notnull().any()) + "."
        parts.append(_Part("Saccade rate", _TIME, "Saccades per second", legend, pd.concat(rows)))
    size = table.response_db.abs().fillna(0)
    groups = [size[table.verdict == name] for name in ("artifact", "cortical", "mixed", "uncertain")]
    for channel in [one.idxmax() for one in groups if len(one)][:2] or [size.idxmax()]:
        recorded, left = (answer.course.sel(channel=channel, stage=name) for name in (STAGES[0], STAGES[-1]))
        rows = [
            _curve("as recorded", left.time.values, recorded.db.values),
            _curve("without outside sources", left.time.values, left.db.values, left.error.values),
        ]
        name = table.verdict[channel]
        legend = (
            f"{band} power at {channel}, the largest effect with the verdict '{name}', as recorded and without the "
            "sources outside the brain (± 2 SEM)."
        )
        parts.append(_Part(f"{channel}: {name}", _TIME, "Power (dB)", legend, pd.concat(rows).assign(channel=channel)))
    parts.append(_all_channels(answer.table))
    return _figure(f"Control for sources outside the brain: {what} ({count(answer.n_trials, 'trial')}).", parts)


def spike(spikes: Spikes, q: float) -> Control:
    """The spike on its strongest channel, and its size on all."""
    table, best = spikes.table, spikes.table.iloc[spikes.strongest]
    one = spikes.curves.sel(alignment="corrected", channel=best.channel)
    curve = _curve(best.channel, 1000 * one.time.values, one.waveform.values, one["sem"].values)
    table = table[table.unit == best.unit]
    placed, size = table.orbit_distance.notna().all(), table.amplitude_uv.abs()
    styles = {f"q ≤ {q:g}": STYLES["artifact"], f"q > {q:g}": STYLES["none"]}
    points = pd.DataFrame({"series": np.where(table.q <= q, *styles), "channel": table.channel, "y": size})
    points = points.assign(x=table.orbit_distance if placed else size.rank(ascending=False))
    across = "Distance from the nearer orbit (mm)" if placed else "Channel, by size"
    legend = f"Band-passed mean (± 2 SEM) on the strongest channel, {best.channel}."
    parts = [
        _Part("Waveform", "Time from the saccade (ms)", f"Mean ({best.unit})", legend, curve),
        _Part("All channels", across, f"Spike ({best.unit})", "Its size from peak to trough.", points, styles),
    ]
    return _figure(f"The saccadic spike before cleaning ({count(spikes.curves.sizes['saccade'], 'saccade')}).", parts)


def motor(result: Mapping) -> Control | tuple[None, None]:
    """For each tested movement, every contact's change in the two bands."""
    if len(result.bands) < 2 or not result.tested:
        return None, None
    changes = result.table.pivot(index=["movement", "channel"], columns="band", values="change_db")
    points = changes.rename(columns={"low": "x", "high": "y"}).assign(series=motor_kinds(result.table))
    x, y = (f"Change at {span(band)} (dB)" for band in result.bands.values())
    parts = [
        _Part(
            name,
            x,
            y,
            f"{name}, {count(result.n_trials[name], 'trial')}.",
            points.loc[name].reset_index(),
            MOTOR_STYLES,
        )
        for name in result.tested
    ]
    return _figure(
        "Each contact's change with movement. Crosses mark those that the saccadic spike could explain.", parts
    )
