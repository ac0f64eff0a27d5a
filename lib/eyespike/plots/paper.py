"""Figures for a paper, of the chosen channel or a group of channels. The report saves them at print size."""

from collections.abc import Mapping as ByName
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.answer import STAGES, Answer
from eyespike.plots import marks, theme
from eyespike.plots.maps import Sensors
from eyespike.plots.overview import MOTOR_STYLES, Styles, in_order, motor_change, motor_grid, on_map
from eyespike.plots.verdict import STYLES, clearest
from eyespike.plots.view import Panel, View
from eyespike.stages.issp import Spikes
from eyespike.stages.motor import Mapping
from eyespike.support.words import count, span

#: The control that follows the report's channel, and also offers groups.
EITHER = "channel_or_group"
_HEIGHT = 290  # px
_LEAD = 0.2  # s that are shown before the first that was judged
_CONDITIONS = [theme.PURPLE, theme.GREEN, theme.ORANGE, theme.SKY, theme.RED, theme.INK]
_DASHES = ["solid", "dash", "dot", "dashdot"]
_MOST_TIMES = 48  # of a time-frequency map
#: A panel, and what the figure's legend says of it.
Part = tuple[Panel, str]


@dataclass(frozen=True)
class Shown:
    """What a figure can show beside an `Answer`. Each part may be missing.

    Attributes
    ----------
    rates
        The ``mean`` and ``sem`` of saccades a second: side × time. There may be any number of sides, or conditions.
    conditions
        The ``mean`` and ``sem`` of the band's log power (dB): side × channel × stage ("before", "after") × time.
    spectrum
        The effect (dB): channel × stage × frequency × time.
    unit
        What the time counts from, and the errors are over.
    """

    rates: xr.Dataset | None = None
    conditions: xr.Dataset | None = None
    spectrum: xr.DataArray | None = None
    unit: str = "trial"


def _figure(lead: str, parts: list[Part], controls: dict[str, str | None], said: xr.DataArray) -> View:
    for letter, (panel, _) in zip(ascii_lowercase, parts, strict=False):
        title = xr.DataArray(panel.layout["title"]["text"])
        text = title.copy(data=np.char.add(f"{letter}  ", title.values.astype(str)))
        panel.layout |= {"title": {"text": text, "font": {"weight": 600}}, "height": _HEIGHT}
    legends = [f"({letter}) {legend}" for letter, (_, legend) in zip(ascii_lowercase, parts, strict=False)]
    return View("Figure", " ".join([lead, *legends]), [panel for panel, _ in parts], controls, said)


def _each(values: object, members: ByName[str, list[str]]) -> xr.DataArray:
    return xr.DataArray(np.asarray(values), {EITHER: list(members)})


def _pooled(mean: xr.DataArray, error: xr.DataArray, members: ByName[str, list[str]]) -> list[xr.DataArray]:
    """The mean and its error for each choice: a channel's own, or else over the group's channels."""
    own = [one.sel(channel=[names[0] for names in members.values()]).transpose("channel", ...) for one in (mean, error)]
    means, errors = (one.copy().rename(channel=EITHER).assign_coords({EITHER: list(members)}) for one in own)
    for index, names in enumerate(members.values()):
        if len(names) > 1:
            rows = pd.DataFrame(mean.sel(channel=names).transpose("channel", ...).values.reshape(len(names), -1))
            means[index], errors[index] = (one.to_numpy().reshape(means.shape[1:]) for one in (rows.mean(), rows.sem()))
    return [means, errors]


def _by_side(mean: xr.DataArray, error: xr.DataArray) -> list[marks.Spec]:
    """Each condition in a colour and a dash of its own, so that they can be told apart in grey too."""
    traces = []
    for index, side in enumerate(mean.side.values):
        color = _CONDITIONS[index % len(_CONDITIONS)] if mean.sizes["side"] > 1 else theme.INK
        one, spread = (values.sel(side=side, drop=True) for values in (mean, 2 * error))
        traces += marks.ribbon(mean.time.values, one, spread, str(side), color)
        traces[-1]["line"]["dash"] = _DASHES[index % len(_DASHES)]
    return traces


def _map(
    sensors: Sensors, kinds: xr.DataArray, styles: Styles, values: xr.DataArray, label: str, ringed: xr.DataArray
) -> Panel:
    """``values`` as colours and ``kinds`` as symbols, both by contact. ``ringed`` indexes contacts, or else is −1."""
    top = marks.limit(values, floor=0.1)

    def draw(x: np.ndarray, y: np.ndarray) -> list[marks.Spec]:
        traces = []
        for rank, (kind, (_, symbol)) in reversed(list(enumerate(styles.items()))):
            if (there := kinds == kind).any():
                trace = marks.points(
                    xr.DataArray(x, dims="contact").where(there), y, kind, values, coloraxis="coloraxis", opacity=1,
                    symbol=symbol.removesuffix("-open"), size=5 if "open" in symbol else 10,
                    line={"color": theme.GREY if "open" in symbol else theme.INK, "width": 0.7},
                )  # fmt: skip
                traces.append(marks.pickable(trace, sensors.names, "") | {"legendrank": rank})
        across, up = (ringed.copy(data=np.r_[one, np.nan][ringed.values]) for one in (x, y))
        ring = marks.points(across, up, color=theme.INK, size=16, symbol="circle-open", line={"width": 1.5})
        return [*traces, ring | {"hoverinfo": "skip"}]

    panel = on_map(sensors, draw, labelled=False)
    panel.layout["title"]["text"] = panel.layout["title"]["text"] or "All channels"
    panel.layout["coloraxis"] = marks.colors(label, -top, top, signed=True)
    return panel


def verdicts(
    answer: Answer, sensors: Sensors, members: ByName[str, list[str]], shown: Shown, lead: str, said: list[str]
) -> View:
    """Each condition's power, the effect with and without outside sources, the saccades, and the effect's maps.

    ``members`` has the channels of each choice, and ``said`` a results sentence on each. ``lead`` begins the legend.
    """
    table, parts, band = answer.table.set_index("channel"), list[Part](), span(answer.band)

    times = answer.course.time.values
    ends = times[0] - _LEAD * (shown.unit == "trial"), times[-1]
    x = marks.axis(f"Time from {shown.unit} onset (s)", range=ends)

    def titled(words: str) -> xr.DataArray:
        return _each([f"{name}: {words}" for name in members], members)

    if shown.conditions is not None:
        mean, error = _pooled(shown.conditions["mean"], shown.conditions["sem"], members)
        spread, others = (2 * error).fillna(0), ["side", "stage", "time"]
        limits = [(mean - spread).min(others) - 0.1, (mean + spread).max(others) + 0.1]
        for stage, words in (("before", "as recorded"), ("after", "after cleaning")):
            traces = _by_side(*(one.sel(stage=stage, drop=True) for one in (mean, error)))
            y = marks.axis(f"Power at {band} (dB)", range=limits)
            panel = marks.panel(traces, x, y, titled(words), shapes=[marks.rule(x=0)])
            parts.append((panel, f"Log power in each condition, {words}."))

    mean, error = _pooled(answer.course.db, answer.course.error, members)
    recorded, left = (mean.sel(stage=STAGES[k], drop=True) for k in (0, -1))
    traces = [
        marks.line(times, recorded, "as recorded", theme.INK, dash="dot"),
        *marks.ribbon(times, left, 2 * error.sel(stage=STAGES[-1], drop=True), "without outside sources"),
    ]
    start, stop = (
        _each([np.nan_to_num(table[edge][names[0]]) * (len(names) == 1) for names in members.values()], members)
        for edge in ("start", "stop")
    )
    shapes = [marks.rule(x=0), marks.shade(0, 0) | {"x0": start, "x1": stop}]
    panel = marks.panel(traces, x, f"Effect at {band} (dB)", titled("the effect"), shapes=shapes)
    legend = "The effect as recorded, and without what was shown to come from outside the brain"
    parts.append((panel, f"{legend}; a channel's significant window is shaded."))

    if shown.rates is not None:
        traces = _by_side(shown.rates["mean"], shown.rates["sem"])
        y = marks.axis("Saccades per second", rangemode="tozero")
        panel = marks.panel(traces, x, y, "Saccades", shapes=[marks.rule(x=0)], showlegend=len(shown.rates.side) > 1)
        parts.append((panel, "Saccade rate."))

    within = slice(ends[0] - _LEAD / 4, ends[1] + _LEAD / 4)
    power = None if shown.spectrum is None else shown.spectrum.sel(stage="after", time=within, drop=True)
    if power is not None and min(power.sizes["time"], power.sizes["frequency"]) > 1:
        power = power.coarsen(time=-(-power.sizes["time"] // _MOST_TIMES), boundary="trim").mean()  # type: ignore[attr-defined]
        power = _pooled(power, power, members)[0].transpose(..., "frequency", "time")
        hertz, top = power.frequency.values, abs(power).fillna(0).max(["frequency", "time"]).clip(0.1)
        even = np.ptp(np.diff(hertz)) <= np.diff(hertz).min()
        y = marks.axis("Frequency (Hz)") if even else marks.log_axis("Frequency (Hz)")
        image = marks.image(power.time.values, hertz, power, name="effect")
        scale, shapes = marks.colors("Effect (dB)", -top, top, signed=True), [marks.rule(y=one) for one in answer.band]
        panel = marks.panel([image], x, y, titled("by frequency"), coloraxis=scale, shapes=shapes)
        parts.append((panel, "The effect by time and frequency, after cleaning; the judged band is between the lines."))

    ringed = np.full((len(members), max(map(len, members.values()))), -1)
    for row, names in zip(ringed, members.values(), strict=True):
        row[: len(names)] = table.index.get_indexer(pd.Index(names))
    kinds, sizes = (xr.DataArray(table[name].to_numpy(), dims="contact") for name in ("verdict", "response_db"))
    rings = xr.DataArray(ringed, {EITHER: list(members)}, (EITHER, "point"))
    panel = _map(in_order(sensors, answer.table.channel), kinds, STYLES, sizes, "As recorded (dB)", rings)
    legend = "Each channel's effect as recorded (colour) and its verdict (symbol); those shown above are ringed."
    parts.append((panel, f"{legend} Bands are ± 2 SEM over {shown.unit}s or, for a group, over its channels."))
    brain = table.brain_db[table.verdict.isin(["cortical", "mixed"])].abs()
    return _figure(
        lead, parts, {EITHER: str(brain.idxmax()) if len(brain) else clearest(answer.table)}, _each(said, members)
    )


def spike(spikes: Spikes, q: float, said: list[str]) -> View:
    """The spike on the chosen channel, and its size on all. ``said`` has a results sentence on each."""
    table, curves = spikes.table, spikes.curves.sel(alignment="corrected", drop=True)
    names, time = table.channel, 1000 * curves.time.values
    traces = marks.ribbon(time, curves.waveform, 2 * curves["sem"], "mean", theme.RED)
    y = marks.axis(marks.by_channel("Band-passed mean (" + table.unit + ")", names))
    wave = marks.panel(traces, "Time from the saccade (ms)", y, marks.by_channel(names, names), showlegend=False)

    size, label = table.amplitude_uv.abs(), f"Spike ({table.unit.iloc[0]})"
    if table.unit.nunique() > 1:
        size, label = size / size.groupby(table.unit).transform("max"), "Spike, over the largest of its type"
    x, across = table.orbit_distance, "Distance from the nearer orbit (mm)"
    if x.isna().any():
        x, across = size.rank(ascending=False), "Channel, by size"
    kinds = [(f"q ≤ {q:g}", table.q <= q, theme.RED, "circle"), (f"q > {q:g}", table.q > q, theme.GREY, "circle-open")]
    traces = [
        marks.pickable(marks.points(x[rows], size[rows], name, color, symbol=symbol), names[rows])
        for name, rows, color, symbol in kinds
        if rows.any()
    ]
    every = marks.panel([*traces, marks.chosen(x, size, names)], across, label, "All channels", showlegend=True)
    parts = [(wave, "The mean on one channel (± 2 SEM)."), (every, "Its size from peak to trough; that one is ringed.")]
    lead = f"The saccadic spike before cleaning ({count(curves.sizes['saccade'], 'saccade')})."
    return _figure(lead, parts, {"channel": names.iloc[spikes.strongest]}, marks.by_channel(said, names))


def motor(result: Mapping, sensors: Sensors, said: xr.DataArray) -> View:
    """The chosen contact's spectra with the chosen movement and at rest, and each band's map.

    ``said`` has a results sentence on each movement and channel.
    """
    spectra, change, kinds = result.spectra, motor_change(result), motor_grid(result)
    names, hertz = pd.Series(spectra.channel.values), spectra.frequency.values
    level = spectra.copy(data=10 * np.log10(spectra.values + 1e-20))
    shapes = [marks.shade(*band) for band in result.bands.values()]
    traces = [
        marks.line(hertz, level.sel(state=state, drop=True), str(state), color, dash=dash)
        for state, color, dash in zip(spectra.state.values, (theme.BLUE, theme.INK), ("solid", "dot"), strict=True)
    ]
    both = [[f"{name}, {movement}" for name in names] for movement in spectra.movement.values]
    titles, difference = said.copy(data=both), marks.line(hertz, change, "change")
    parts = [
        (
            marks.panel(traces, "Frequency (Hz)", "Power density (dB)", titles, shapes=shapes),
            "One contact's mean spectra. The two bands are shaded.",
        ),
        (
            marks.panel(
                [difference], "Frequency (Hz)", "Change in power (dB)", titles,
                shapes=[*shapes, marks.rule(y=0)], showlegend=False,
            ),
            "Their difference.",
        ),
    ]  # fmt: skip
    ringed = marks.by_channel(names.index, names).expand_dims("point", axis=1)
    for band, limits in result.bands.items():
        rows = result.table[result.table.band == band].pivot(index="movement", columns="channel", values="change_db")
        sizes = kinds.copy(data=rows.loc[kinds.movement.values, names].to_numpy(float))
        panel = _map(in_order(sensors, names), kinds, MOTOR_STYLES, sizes, "Change (dB)", ringed)
        headings = [f"{span(limits)}, {movement}" for movement in kinds.movement.values]
        panel.layout["title"] = {"text": xr.DataArray(headings, {"movement": kinds.movement.values})}
        parts.append((panel, f"Each contact's change at {span(limits)} (colour), and its result (symbol)."))
    return _figure("Movement against rest.", parts, {"movement": None, "channel": result.strongest}, said)
