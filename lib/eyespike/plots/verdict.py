"""Figures of the verdicts and of their evidence."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.answer import STAGES, Answer
from eyespike.plots import marks, theme
from eyespike.plots.blocks import VERDICTS, Table
from eyespike.plots.maps import Sensors
from eyespike.plots.view import Panel, View
from eyespike.support.words import listed, span, tenths

STYLES = {
    "cortical": (theme.BLUE, "circle"),
    "mixed": (theme.PURPLE, "diamond"),
    "artifact": (theme.RED, "x"),
    "uncertain": (theme.ORANGE, "square"),
    "none": ("#aab1bc", "circle-open"),
}
SOURCE_NAMES = {
    "brain": "brain",
    "spike": "saccadic spike",
    "eye_muscle": "tonic eye muscle",
    "blink": "blinks",
    "muscle": "muscle",
    "reference": "reference",
    "stimulation": "stimulation",
    "unknown": "unknown source",
}
_LINES = {
    "spike": "Events: the spike",
    "blinks": "Events: blinks",
    "pulses": "Events: pulses",
    "field": "Field",
    "shape": "Shape",
}


def clearest(table: pd.DataFrame) -> str:
    """The channel whose evidence is most worth a look."""
    interest = table.verdict.map({"mixed": 4, "artifact": 3, "cortical": 2, "uncertain": 1, "none": 0})
    return str(table.channel[(interest + np.tanh(table.response_db.abs().fillna(0) / 20)).idxmax()])


def _by_verdict(table: pd.DataFrame, x: np.ndarray, y: np.ndarray, legend: bool) -> list[marks.Spec]:
    traces = []
    for verdict in reversed(VERDICTS):
        rows, (color, symbol) = (table.verdict == verdict).to_numpy(), STYLES[verdict]
        if rows.any():
            color = theme.GREY if verdict == "none" else color  # the paler one is lost on the brain
            trace = marks.points(
                x[rows], y[rows], verdict if legend else None, color, symbol=symbol, size=6 if verdict == "none" else 11
            )
            traces.append(marks.pickable(trace, table.channel[rows], verdict))
    return [*traces, marks.chosen(x, y, table.channel)]


def verdict_map(
    table: pd.DataFrame, sensors: Sensors, channel: str, title: str = "The verdict on each channel"
) -> View:
    """Each channel's effect as recorded against the brain's part of it, and its verdict where it lies."""
    # An uncertain channel has no estimate, so it is drawn in the middle of its interval.
    recorded, brain = (
        table.response_db.to_numpy(),
        table.brain_db.fillna((table.brain_low + table.brain_high) / 2).to_numpy(),
    )
    ends = [np.nanmin([*recorded, 0]), np.nanmax([*recorded, 0])]
    diagonal = marks.line(ends, ends, color=theme.GREY, width=1, dash="dot") | {"hoverinfo": "skip"}
    shown, gaps = table[table.verdict != "none"], np.full(np.sum(table.verdict != "none"), np.nan)
    low = np.maximum(shown.brain_low, np.fmin(shown.brain_db, 0) - 3)  # an interval can reach to no power at all
    across, up = np.c_[shown.response_db, shown.response_db, gaps].ravel(), np.c_[low, shown.brain_high, gaps].ravel()
    intervals = marks.line(across, up, color=theme.GREY, width=1) | {"hoverinfo": "skip"}
    traces = [diagonal, intervals, *_by_verdict(table, recorded, brain, legend=True)]
    panels: list[Panel] = [marks.panel(traces, "As recorded (dB)", "The brain's part (dB)", height=380)]
    sensors = Sensors(sensors.table[sensors.table.name.isin(table.channel)], sensors.space)
    panels += sensors.panels(lambda x, y: _by_verdict(table, x, y, legend=False), height=380)[:1]
    caption = (
        "The brain's own effects lie on the diagonal, and artifacts near zero. Bars are 95% intervals, and an "
        "uncertain channel is drawn midway."
    )
    return View(title, caption, panels, {"channel": channel})


def split(answer: Answer, **layout: Any) -> Panel:
    """The picked channel's effect over time, split into its sources."""
    table = answer.table.set_index("channel")
    course = answer.course.sel(channel=list(table.index))
    times, (recorded, despiked, left) = course.time.values, (course.sel(stage=name, drop=True) for name in STAGES)

    def layer(below: xr.DataArray, above: xr.DataArray, name: str, fill: str) -> list[marks.Spec]:
        edge = {"hoverinfo": "skip"}
        top = marks.line(times, above, name, width=0) | edge | {"fill": "tonexty", "fillcolor": fill}
        return [marks.line(times, below, width=0) | edge, top]

    hatched = layer(left.db, despiked.db, "other outside sources", "rgba(230,159,0,0.3)")
    hatched[-1]["fillpattern"] = {"shape": "/", "size": 5, "fgcolor": theme.ORANGE, "bgcolor": "rgba(230,159,0,0.15)"}
    traces = [
        *layer(despiked.db, recorded.db, "saccadic spike", "rgba(213,94,0,0.45)"),
        *hatched,
        marks.line(times, recorded.db, "as recorded", theme.INK, width=1.2) | {"legendrank": 1},
        *marks.ribbon(times, left.db, 2 * left.error, "left without them", theme.BLUE),
    ]
    traces[-1]["line"]["width"] = 2.6

    def each(values: pd.Series) -> xr.DataArray:
        return marks.by_channel(values.to_numpy(), table.index)

    window = marks.shade(0, 0) | {"x0": each(table.start.fillna(0)), "x1": each(table.stop.fillna(0))}
    outside = (", " + table.source.map(SOURCE_NAMES).fillna("")).where(table.verdict.isin(["mixed", "artifact"]), "")
    heading = each(table.index + ": " + table.verdict.replace("none", "no effect shown") + outside)
    # A mixed channel's outside part may have a window of its own. Then each says what was recorded in it.
    start, stop = course.window.values.T
    two = (table.verdict == "mixed") & ~(np.isclose(start, table.start) & np.isclose(stop, table.stop))
    other = marks.shade(0, 0, theme.RED) | {"x0": each(two * start), "x1": each(two * stop)}
    each_window = (window, table.response_db, table[["start", "stop"]].to_numpy(), "bottom left")
    for shape, sizes, spans, place in (each_window, (other, course.total.values, course.window.values, "top left")):
        labels = pd.Series(
            [f"{tenths(db)} dB at {span(ends, 'ms', 1000)}" for db, ends in zip(sizes, spans, strict=True)]
        )
        label = {"text": each(labels.where(two.to_numpy(), "")), "textposition": place, "font": {"size": 11}}
        shape |= {"opacity": 1, "layer": "between", "label": label}
    window["fillcolor"], other["fillcolor"] = "rgba(123,132,145,0.13)", "rgba(213,94,0,0.1)"
    shapes = [marks.rule(x=0), window, other]
    # The band is left out of the range: in decibels it plunges wherever power is near nothing.
    low, high = course.db.fillna(0).min(["time", "stage"]), course.db.fillna(0).max(["time", "stage"])
    room = 0.15 * (high - low) + (2 * left.error).median("time").fillna(0) + 0.1
    y = marks.axis(f"Change at {span(answer.band)} (dB)", range=[low - room, high + room])
    unit = "segment" if len(answer.search.windows) == 1 and not answer.power.n_baseline else "trial"
    return marks.panel(traces, f"Time from {unit} onset (s)", y, heading, shapes=shapes, **layout)


def evidence(answer: Answer, channel: str, title: str = "The evidence for one channel") -> View:
    """A channel's effect over time, split into its sources, beside what each line of evidence shows of it."""
    course = answer.course.sel(channel=list(answer.table.channel))
    sign, labels = np.sign(course.total), [_LINES[line] for line in course.line.values]
    outside = (course.least * sign).fillna(0).clip(0)
    brain = ((course.total - course.most) * sign).fillna(0).clip(0)
    parts = {
        "outside": (outside, theme.RED),
        "not told": ((abs(course.total) - outside - brain).clip(0), "#d5d9e0"),
        "brain": (brain, theme.BLUE),
    }
    bars = [
        marks.bars((size * sign).transpose("channel", "line"), labels, color=color, orientation="h")
        | {"name": name, "showlegend": True, "hovertemplate": "%{x:.2f} dB<extra></extra>"}
        for name, (size, color) in parts.items()
    ]
    y = marks.axis("", autorange="reversed")
    side = marks.panel(bars, "Part of the effect (dB)", y, "What each line of evidence shows", barmode="stack")
    caption = (
        "Left: what is left (± 2 SEM) is the brain's only if the evidence shows it to be. The shaded window is the one "
        "that was judged. Right: the least that each line shows to come from outside the brain, and from the brain. "
        "Events asks what goes with the spike and with the samples at saccades and blinks, Field what other channels "
        "share, and Shape whether the effect keeps to its band. For a mixed channel the bars are of the window that "
        "its outside part has, which is red where it differs."
    )
    return View(title, caption, [split(answer), side], {"channel": channel}, reasons(answer.table))


def figure(answer: Answer, channel: str | None) -> Any:
    """`split` for one channel, or the `clearest`, as a plotly figure."""
    from plotly.graph_objects import Figure

    if (channel := channel or clearest(answer.table)) not in set(answer.table.channel):
        raise ValueError(f"{channel!r} was not judged. The channels are {listed(answer.table.channel, 40)}.")
    return Figure(View("", "", [split(answer)], {"channel": channel}).figures()[0])


def reasons(table: pd.DataFrame) -> xr.DataArray:
    """Why the picked channel has its verdict."""
    return marks.by_channel(table.channel + ": " + table.reason, table.channel)


def verdict_table(table: pd.DataFrame, title: str = "Channels with a gamma response to the trial") -> Table | None:
    """The channels that respond, and why each has its verdict."""
    responding = table[table.verdict != "none"]
    if responding.empty:
        return None
    order = responding.verdict.map({name: place for place, name in enumerate(VERDICTS)})
    columns = {
        "channel": "Channel",
        "verdict": "Verdict",
        "source": "Source",
        "brain_db": "Brain (dB)",
        "reason": "Why",
    }
    caption = f"The other {len(table) - len(responding)} channels show no effect. The table in tables/ holds all."
    return Table(title, responding.iloc[np.argsort(order, kind="stable")], columns, caption)
