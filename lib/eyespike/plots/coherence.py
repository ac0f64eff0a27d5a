"""Figures of the change in coherence at saccade onset."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.methods.signal.coherence import MEASURES, Change
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.view import View, coarse
from eyespike.support.words import span

_MOST_LINKS = 120


def distributions(changes: dict[str, Change]) -> View:
    """Coherence over all pairs by frequency, before and at onset."""
    panels = []
    top = max(
        (one.distribution.quantiles.max(["quantile", "window", "frequency"]) for one in changes.values()),
        key=lambda x: float(x[0]),
    )
    limits = top * xr.DataArray([-0.06, 1.1], dims="end")
    for montage, change in changes.items():
        result, traces = change.distribution, []
        hertz = result.frequency.values
        for window, color in (("presaccadic", theme.GREY), ("onset", theme.RED)):
            low, median, high = (
                result.quantiles.sel(window=window, quantile=level, drop=True) for level in (0.25, 0.5, 0.75)
            )
            traces += [
                *marks.ribbon(hertz, (low + high) / 2, (high - low) / 2, color=color)[:2],
                marks.line(hertz, median, window, color),
            ]
        traces.append(
            marks.points(
                hertz, xr.where(result.p < 0.001, -0.03 * top, np.nan), "p < 0.001", theme.INK, symbol="square", size=5
            )
        )
        panels.append(
            marks.panel(
                traces,
                "Frequency (Hz)",
                marks.axis("Median and quartiles", range=limits),
                montage.capitalize(),
                height=340,
            )
        )
    caption = (
        "Over all pairs. Squares mark Kovach's one-tailed rank-sum test, which treats pairs as independent and so "
        "overstates the evidence. A source that reaches all channels at once adds to coherence but not to its "
        "imaginary part."
    )
    return View("Coherence by frequency", caption, panels, {"measure": None})


def histograms(changes: dict[str, Change], band: tuple[float, float]) -> View:
    """Kovach's Figure 15D and E: how the pairs' coherence is distributed, and how that changes by frequency."""
    result = xr.concat([one.distribution[["histogram", "band_histogram"]] for one in changes.values()], "montage")
    result = 100 * result.assign_coords(montage=list(changes))
    level, change = result.level.values, result.histogram.diff("window").squeeze("window", drop=True)
    steps = [
        marks.line(level, result.band_histogram.sel(window=window, drop=True), window, color, shape="hvh")
        for window, color in (("presaccadic", theme.GREY), ("onset", theme.RED))
    ]
    top, image = marks.limit(change, 0.995, 1), marks.image(level, result.frequency.values, change)
    scale = marks.colors("Change in pairs (%)", -top, top, signed=True)
    panels = [
        marks.panel(steps, "Coherence", "Pairs (%)", f"Mean over {span(band)}", height=340),
        marks.panel([image], "Coherence", "Frequency (Hz)", "Onset minus presaccadic", height=340, coloraxis=scale),
    ]
    caption = "A common source moves pairs to the right: blue gives way to red at the frequencies that it holds."
    return View("How coherence is distributed", caption, panels, {"montage": None, "measure": None})


def maps(changes: dict[str, Change], positions: dict[str, np.ndarray], space: str, band: tuple[float, float]) -> View:
    """Each channel's mean change with all others, in every montage."""
    means, panels = {name: one.matrix("change").mean("second") for name, one in changes.items()}, []
    top = max(marks.limit(values, floor=0.02) for values in means.values())
    for montage, change in changes.items():
        sensors = Sensors(pd.DataFrame(positions[montage], columns=["x", "y", "z"]).assign(name=change.names), space)
        values = means[montage].rename(first="channel")
        passed = (abs(change.matrix("sign")) > 0).any("second").rename(first="channel")
        panel = channel_map(sensors, values, "Mean change", passed, limits=(-top, top), follow=False)[0]
        panel.layout["title"] = {"text": montage.capitalize()}
        panels.append(panel)
    caption = (
        f"Onset minus presaccadic in {span(band)}, averaged over a channel's pairs, on one scale. Small or pale marks "
        "have no pair that meets Kovach's criterion."
    )
    return View("Maps of the change in coherence", caption, panels, {"measure": None})


def matrices(changes: dict[str, Change], band: tuple[float, float]) -> View:
    """The significant changes of every pair."""
    top, panels = max(marks.limit(one.pairs.change, 0.999, 0.05) for one in changes.values()), []
    for montage, change in changes.items():
        values = change.matrix("change").where(change.matrix("sign") != 0, 0).clip(-top, top)
        trace = marks.image(
            change.names, change.names, coarse(values), hovertemplate="%{x}, %{y}: %{z:.2f}<extra></extra>"
        )
        labels = {"type": "category", "tickfont": {"size": 8}, "nticks": 16, "constrain": "domain", "ticklen": 2}
        scale = marks.colors("Change", -top, top, signed=True) | {"showscale": montage == list(changes)[-1]}
        x, y = marks.axis("", tickangle=90, **labels), marks.axis("", autorange="reversed", **labels)
        panels.append(marks.panel([trace], x, y, montage.capitalize(), height=340, coloraxis=scale))
    caption = (
        f"Onset minus presaccadic in {span(band)}, for the pairs that meet Kovach's criterion; the others are blank."
    )
    return View("Change in coherence, pair by pair", caption, panels, {"measure": None})


def links(changes: dict[str, Change], positions: dict[str, np.ndarray], space: str) -> View | None:
    """The largest significant rises as lines between the channels."""
    panels = []
    for montage, change in changes.items():
        sensors = Sensors(pd.DataFrame(positions[montage], columns=["x", "y", "z"]).assign(name=change.names), space)

        def draw(x: np.ndarray, y: np.ndarray, change: Change = change) -> list[marks.Spec]:
            ends = np.full((2, len(MEASURES), _MOST_LINKS, 3), np.nan)
            pairs = np.column_stack(np.triu_indices(len(x), 1))
            for index, (size, sign) in enumerate(
                zip(change.pairs.change.values, change.pairs.sign.values, strict=True)
            ):
                best = np.flatnonzero(sign > 0)[np.argsort(-size[sign > 0])][:_MOST_LINKS]
                ends[:, index, : len(best), :2] = x[pairs[best]], y[pairs[best]]
            across, up = (
                xr.DataArray(one.reshape(len(MEASURES), -1), {"measure": MEASURES}, ("measure", "point"))
                for one in ends
            )
            lines = marks.line(across, up, color=theme.RED, width=1) | {"opacity": 0.45, "hoverinfo": "skip"}
            return [lines, marks.pickable(marks.points(x, y, color=theme.INK, size=4), change.names, "")]

        for panel in sensors.panels(draw)[:1]:
            panel.layout["title"] = {"text": montage.capitalize()}
            panels.append(panel)
    caption = (
        f"Up to {_MOST_LINKS} of the largest rises that meet Kovach's criterion. The spike joins the channels near "
        "the eyes to all others."
    )
    return View("Where coherence rises", caption, panels, {"measure": None}) if panels else None


def seed_map(change: Change, sensors: Sensors, channel: str) -> View:
    """One channel's change with every other, before cleaning."""
    values, passed = (
        change.matrix(name)
        .sel(measure="coherence", drop=True)
        .rename(first="channel", second="contact")
        .assign_coords(channel=change.names, contact=change.names)
        .reindex(channel=sensors.names, contact=sensors.names)
        .drop_vars("contact")
        for name in ("change", "sign")
    )
    panels = channel_map(sensors, values, "Change in coherence", passed.fillna(0) != 0)
    caption = (
        f"Between the picked channel and each other, before cleaning. Small or pale marks do not meet Kovach's "
        f"criterion.{sensors.remark}"
    )
    return View("One channel with all others", caption, panels, {"channel": channel})


def summary(changes: dict[str, Change]) -> Table:
    """How many pairs change."""
    rows = [
        (
            montage,
            change.pairs.sizes["pair"],
            *(100 * (change.pairs.sign == sign).mean("pair").values[k] for k in (0, 1) for sign in (1, -1)),
        )
        for montage, change in changes.items()
    ]
    headings = [
        "Montage",
        "Pairs",
        "Coherence rises (%)",
        "Coherence falls (%)",
        "Imaginary part rises (%)",
        "Imaginary part falls (%)",
    ]
    return Table(
        "Pairs that change at saccade onset", pd.DataFrame(rows, columns=headings), caption="By Kovach's criterion."
    )
