"""Figures of the spike's waveform, place and dependence on the saccade."""

import numpy as np
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.methods.spike.issp import SizeCurves
from eyespike.plots import brain, marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.view import View
from eyespike.stages.issp import Spikes


def _unit(spikes: Spikes) -> str:
    return " or ".join(spikes.table.unit.unique())


def _first(spikes: Spikes) -> dict[str, str]:
    return {"channel": spikes.table.channel.iloc[spikes.strongest]}


def waveforms(spikes: Spikes) -> View:
    """The mean spike on one channel under each alignment, and on all channels."""
    curves, time = spikes.curves, 1000 * spikes.curves.time.values
    styles = {
        "corrected": ("corrected onsets", theme.BLUE),
        "envelope": ("Kovach's envelope", theme.ORANGE),
        "uncorrected": ("uncorrected", theme.GREY),
    }
    traces = []
    for alignment in curves.alignment.values[::-1] if spikes.shown else ["uncorrected"]:
        one = curves.sel(alignment=alignment, drop=True)
        traces += marks.ribbon(time, one.waveform, 2 * one["sem"], *styles[alignment])
    x, y = "Time from the aligned onset (ms)", f"Mean ({_unit(spikes)})"
    corrected = curves.waveform.sel(alignment="corrected", drop=True)
    gaps = np.full((len(corrected), 1), np.nan)
    others = marks.line(
        np.tile(np.r_[time, np.nan], len(corrected)), np.hstack([corrected, gaps]).ravel(), color="#c4cad3", width=0.8
    )
    panels = [
        marks.panel(traces, x, y, "The picked channel", shapes=[marks.rule(x=1000 * at) for at in spikes.peaks]),
        marks.panel([others | {"hoverinfo": "skip"}, marks.line(time, corrected)], x, y, "Among all channels"),
    ]
    caption = (
        "Band-passed means ± 2 SEM. The size of the spike is the difference between the two dotted times. Errors in "
        "the onsets blur the uncorrected mean. A source outside the brain has the same timing on every channel."
    )
    return View("The spike's waveform", caption, panels, _first(spikes))


def strongest(spikes: Spikes, n: int = 10) -> Table:
    """Kovach's table of the strongest contacts."""
    table, unit = spikes.table.sort_values("amplitude_uv", key=abs, ascending=False).head(n), _unit(spikes)
    columns = {
        "channel": "Channel",
        "region": "Region",
        "x": "x (mm)",
        "y": "y (mm)",
        "z": "z (mm)",
        "amplitude_uv": f"Spike ({unit})",
        "sem_uv": f"SEM ({unit})",
        "q": "q",
        "uncorrected_uv": f"Uncorrected ({unit})",
    }
    known = {name: heading for name, heading in columns.items() if (table[name].notna() & (table[name] != "")).any()}
    return Table("The strongest channels", table, known, "Peak-to-trough sizes. tables/issp.tsv holds every channel.")


def amplitude_map(spikes: Spikes, sensors: Sensors, q: float) -> View:
    """The spike's size where the channels are."""
    table = spikes.table
    signed = bool((table.amplitude_uv[table.q <= q] < 0).any()) or not spikes.shown
    panels = channel_map(sensors, table.amplitude_uv, f"Spike ({_unit(spikes)})", table.q <= q, signed)
    caption = f"Small or pale marks are not significant (q > {q:g}). Click a channel to see it throughout the report."
    eyes = " Eyes are blue and their muscles red; depth contacts show through." * (sensors.space == "MNI")
    return View("Where the spike is", caption + eyes + sensors.remark, panels, _first(spikes))


def surface(spikes: Spikes, sensors: Sensors) -> View | None:
    """The spike's size interpolated over the template brain."""
    placed = sensors.placed
    if sensors.space != "MNI" or not len(placed):
        return None
    sizes = spikes.table.amplitude_uv.abs().to_numpy()[placed]
    panel = brain.scene(sensors.positions[placed], list(sensors.names[placed]), sizes, f"Spike ({_unit(spikes)})")
    caption = "Drag to turn. The surface shows nearby contacts' sizes (7 mm Gaussian); grey cortex has none near it."
    return View("The spike on the template brain", caption, [panel])


def against_distance(spikes: Spikes, q: float) -> View | None:
    """The spike's size against distance from the orbit."""
    table = spikes.table
    if table.orbit_distance.count() < 3:
        return None
    cloud = marks.points(table.orbit_distance, table.amplitude_uv, size=8, symbol=np.where(table.q <= q, 0, 100))
    cloud["error_y"] = {"array": 2 * table.sem_uv, "thickness": 1, "width": 0, "color": theme.GREY}
    traces = [
        marks.pickable(cloud, table.channel),
        marks.chosen(table.orbit_distance, table.amplitude_uv, table.channel),
    ]
    panel = marks.panel(traces, "Distance from the nearer orbit (mm)", f"Spike ({_unit(spikes)})")
    caption = "Mean ± 2 SEM; open marks are not significant. An ocular source falls off smoothly with distance."
    return View("Spike and distance from the eyes", caption, [panel], _first(spikes))


def size_dependence(curves: SizeCurves, binned: xr.Dataset, q: float) -> View:
    """The spike against saccade size and direction, and how many channels show it at each size."""
    traces = []
    for direction, color in zip(curves.curves.direction.values, [theme.INK, theme.RED, theme.BLUE], strict=False):
        one = curves.curves.sel(direction=direction)
        traces += marks.ribbon(one["size"].values, one.fit.values, 2 * one["sem"].values, str(direction), color)
    labels = [str(label).replace("over ", ">") for label in binned.saccade_size.values]
    counts = (binned.q <= q).sum("channel").values
    panels = [
        marks.panel(traces, "Saccade size (°)", marks.axis("Relative spike", rangemode="tozero"), "Strongest channel"),
        marks.panel(
            [marks.bars(labels, counts, text=[f"n={n}" for n in binned.n.values])],
            "Saccade size",
            f"Channels with q ≤ {q:g}",
            "All channels",
        ),
    ]
    caption = (
        f"Polynomial fits (order {curves.order}, by AICc) with bands of 2 SE, relative to large saccades. If small "
        "saccades have a spike too, leaving out large ones does not get rid of it. The count of channels also "
        "depends on how many saccades (n) a bin has."
    )
    return View("Spike, saccade size and direction", caption, panels)


def size_maps(binned: xr.Dataset, spikes: Spikes, sensors: Sensors, q: float) -> View:
    """The map for each bin of saccade size."""
    if not binned.sizes["saccade_size"]:
        raise Unavailable("No bin of saccade size has five saccades.")
    panels = channel_map(sensors, binned.amplitude, f"Spike ({_unit(spikes)})", binned.q <= q, follow=False)
    caption = f"One scale for all sizes; small or pale marks have q > {q:g}.{sensors.remark}"
    return View("The map by saccade size", caption, panels, {"saccade_size": None})


def rejection(result: xr.Dataset) -> View:
    """How often windows at and before saccades cross a rejection threshold."""
    panels = []
    for threshold in result.threshold.values:
        one = result.sel(threshold=threshold)
        before, at = 100 * one.before.values, 100 * one.at_onset.values
        top = 1.1 * marks.limit([before, at], floor=1)
        cloud = marks.points(before, at, color=np.where(one.q <= 0.05, theme.RED, theme.BLUE), size=7, opacity=0.7)
        traces = [
            marks.line([0, top], [0, top], color=theme.GREY, width=1, dash="dot"),
            marks.pickable(cloud, one.channel),
        ]
        panels.append(
            marks.panel(traces, "Rejected before saccades (%)", "Rejected at saccades (%)", str(threshold), height=280)
        )
    caption = (
        "One point a channel. Rejection catches the spike only far above the diagonal; red is significant (q ≤ 0.05)."
    )
    return View("Would threshold rejection have caught it?", caption, panels)
