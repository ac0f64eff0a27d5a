"""Figures of the spike's waveform, place and dependence on the saccade."""

import numpy as np
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.methods.spike.issp import SizeCurves
from eyespike.plots import brain, marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.meg_maps import field_maps
from eyespike.plots.view import Panel, View
from eyespike.stages.issp import Spikes
from eyespike.support.outputs import NOT_FOR


def _unit(spikes: Spikes) -> str:
    return " or ".join(spikes.table.unit.unique())


def _is_meg(sensors: Sensors) -> bool:
    """Then each type of sensor needs a map and a scale of its own."""
    return sensors.space == "head" and len(sensors.placed) > 0 and bool(sensors.table.type.isin(["mag", "grad"]).any())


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
    x, units = "Time from the aligned onset (ms)", marks.by_channel(spikes.table.unit.to_numpy(), spikes.table.channel)
    y = among = marks.axis(f"Mean ({_unit(spikes)})")
    corrected = curves.waveform.sel(alignment="corrected", drop=True)
    if spikes.table.unit.nunique() > 1:
        y = marks.axis(marks.by_channel([f"Mean ({unit})" for unit in units.values], units.channel))
        largest = abs(corrected).max("time").to_series().groupby(units.values).transform("max").to_numpy()
        corrected, among = corrected / largest[:, None], marks.axis("Mean, over the largest of its type")
    gaps = np.full((len(corrected), 1), np.nan)
    others = marks.line(
        np.tile(np.r_[time, np.nan], len(corrected)), np.hstack([corrected, gaps]).ravel(), color="#c4cad3", width=0.8
    )
    panels = [
        marks.panel(traces, x, y, "The picked channel", shapes=[marks.rule(x=1000 * at) for at in spikes.peaks]),
        marks.panel([others | {"hoverinfo": "skip"}, marks.line(time, corrected)], x, among, "Among all channels"),
    ]
    caption = (
        "Band-passed means ± 2 SEM. The size of the spike is the difference between the two dotted times. Errors in "
        "the onsets blur the uncorrected mean. A source outside the brain has the same timing on every channel."
    )
    return View("The spike's waveform", caption, panels, _first(spikes))


def beside_eog(curves: xr.Dataset) -> View:
    """Kovach's Figure 2B: the spike inside the head, in the EOG, and against the eye's movement."""
    time, name, unit = 1000 * curves.time.values, curves.attrs["channel"], curves.attrs["unit"]
    traces = [
        marks.line(time, curves.spike.values, f"{name} ({unit})"),
        marks.line(time, curves.filtered, "EOG", theme.INK),
        marks.line(time, curves.rectified, "EOG, unfiltered and rectified", theme.RED),
    ]
    panel = marks.panel(traces, "Time from the aligned onset (ms)", "Mean (µV)", shapes=[marks.rule(x=0)])
    caption = (
        "The strongest channel and the EOG, both band-passed. One source gives both the same timing, with either "
        "polarity. Unfiltered, an EOG also steps as the eye turns, which is after its muscles fire."
    )
    return View("The spike beside the EOG", caption, [panel], {"electrode": None})


def along_shafts(curves: xr.Dataset) -> View:
    """Kovach's Figure 4: the mean spike on each contact of a shaft, and its difference from the next."""
    shaft, place = np.nonzero(curves.names.values != "")
    names = curves.names.values[shaft, place]
    curves = curves.sel(time=slice(-0.03, 0.04)).isel(shaft=marks.by_channel(shaft, names))
    time, n, panels = np.r_[1000 * curves.time.values, np.nan], curves.sizes["place"], []
    sizes = curves.common.max("time") - curves.common.min("time")
    gap, own = sizes.max("place").fillna(1).clip(1e-6), marks.by_channel(place, names)
    places, used = xr.DataArray(np.arange(n), dims="place"), (curves.names != "").sum("place")
    for name, title, color in (
        ("common", "Common reference", theme.INK),
        ("bipolar", "Minus the next contact", theme.BLUE),
    ):
        rows = (curves[name] / gap - places).pad(time=(0, 1)).transpose("channel", "place", "time")
        stacked = xr.DataArray(rows.values.reshape(len(rows), -1), {"channel": names}, ("channel", "point"))
        ends = xr.concat([0.1 - used, 0.9 + 0 * used], "end")
        y = marks.axis("", tickvals=-np.arange(n), ticktext=curves.names, range=ends, zeroline=False)
        titles = marks.by_channel([f"{title} (rows {size:.1f} µV apart)" for size in gap.values], names)
        line = marks.line(np.tile(time, n), stacked, color=color, width=1.4) | {"hoverinfo": "x"}
        row = marks.shade(0, 1) | {"xref": "paper", "yref": "y", "y0": -own - 0.5, "y1": 0.5 - own}
        panels.append(marks.panel([line], "Time from the aligned onset (ms)", y, titles, height=360, shapes=[row]))
    caption = (
        "Band-passed means on one scale, along the shaft of the picked contact (shaded). A bipolar montage leaves the "
        "spike wherever it differs between neighbours."
    )
    return View("The spike along a shaft", caption, panels, {"channel": sizes.isel(place=own).idxmax().item()})


def remedies(montages: dict[str, xr.Dataset], spikes: Spikes, space: str, q: float) -> View:
    """Kovach's Figure 9: the spike's map as components are removed, in each montage."""
    top, panels = max(marks.limit(one.amplitude) for one in montages.values()), []
    with_ica = montages["common reference"].sizes["removed"] > 1
    if not with_ica and len(montages) < 2:
        raise Unavailable(f"{NOT_FOR}contacts that can be paired, or settings that ask for ICA.")
    for montage, one in montages.items():
        sensors = Sensors(one[["x", "y", "z"]].to_dataframe().reset_index(names="name"), space)
        label, passed = f"Spike ({_unit(spikes)})", one.q <= q
        panel = channel_map(sensors, abs(one.amplitude), label, passed, False, (0, top), follow=False)[0]
        name = "Pairs, as analysed" if one.pairs else montage.capitalize()
        titles = [
            f"{name}: {int(n)} of {one.sizes['channel']}, up to {size:.1f} {_unit(spikes)}"
            for n, size in zip(passed.sum("channel").values, abs(one.amplitude).max("channel").values, strict=True)
        ]
        panel.layout["title"] = {"text": xr.DataArray(titles, {"removed": one.removed})}
        panels.append(panel)
    caption = (
        "The spike's size once Kovach's first independent components are removed."
        if with_ica
        else "The spike's size in each montage. To see what ICA leaves, add ica to cleaning.compare."
    )
    caption += f" Titles count the channels with q ≤ {q:g}; the others are small or pale."
    caption += " A pair is drawn between its contacts." * ("bipolar" in montages)
    caption += " The events were chosen from these signals, so the counts are too high." * spikes.selected
    title = "What ICA and a bipolar montage leave" if with_ica else "What a bipolar montage leaves"
    return View(title, caption, panels, {"removed": "the first two"})


def strongest(spikes: Spikes, n: int = 10) -> Table:
    """Kovach's table of the strongest contacts."""
    n_units, table = spikes.table.unit.nunique(), spikes.table.sort_values("relative", key=abs, ascending=False)
    table = table.groupby("unit").head(n // n_units).sort_values("unit", kind="stable")
    unit = _unit(spikes) if n_units == 1 else "see unit"
    columns = {
        "channel": "Channel",
        "region": "Region",
        "x": "x (mm)",
        "y": "y (mm)",
        "z": "z (mm)",
        "amplitude_uv": f"Spike ({unit})",
        "sem_uv": f"SEM ({unit})",
        **({"unit": "Unit"} if n_units > 1 else {}),
        "q": "q",
        "uncorrected_uv": f"Uncorrected ({unit})",
    }
    known = {name: heading for name, heading in columns.items() if (table[name].notna() & (table[name] != "")).any()}
    return Table("The strongest channels", table, known, "Peak-to-trough sizes. tables/issp.tsv holds every channel.")


def amplitude_map(spikes: Spikes, sensors: Sensors, q: float) -> View:
    """The spike's size where the channels are."""
    table = spikes.table
    signed = bool((table.amplitude_uv[table.q <= q] < 0).any()) or not spikes.shown
    if _is_meg(sensors):
        sizes, passed = (xr.DataArray(one.to_numpy(), dims="channel") for one in (table.amplitude_uv, table.q <= q))
        panels = field_maps(sensors.table, sizes, "Spike", passed)
    else:
        panels = channel_map(sensors, table.amplitude_uv, f"Spike ({_unit(spikes)})", table.q <= q, signed)
    caption = f"Small or pale marks are not significant (q > {q:g}). Click a channel to see it in every figure."
    caption += " Negative is the opposite polarity to the spike's leading channel." * signed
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
    label = f"Spike ({_unit(spikes)})"
    if table.unit.nunique() > 1:
        largest, label = (
            table.amplitude_uv.abs().groupby(table.unit).transform("max"),
            "Spike, over the largest of its type",
        )
        table = table.assign(amplitude_uv=table.relative, sem_uv=table.sem_uv / largest)
    cloud = marks.points(table.orbit_distance, table.amplitude_uv, size=8, symbol=np.where(table.q <= q, 0, 100))
    cloud["error_y"] = {"array": 2 * table.sem_uv, "thickness": 1, "width": 0, "color": theme.GREY}
    traces = [
        marks.pickable(cloud, table.channel),
        marks.chosen(table.orbit_distance, table.amplitude_uv, table.channel),
    ]
    panel = marks.panel(traces, "Distance from the nearer orbit (mm)", label)
    caption = (
        "Mean ± 2 SEM; open marks are not significant. An ocular source changes steeply near the eyes, and levels off "
        "far from them: at zero, unless the reference has the spike too, as one on the nose does."
    )
    return View("Spike and distance from the eyes", caption, [panel], _first(spikes))


def size_dependence(curves: SizeCurves, binned: xr.Dataset, q: float) -> View:
    """The spike against saccade size and direction, and how many channels show it at each size."""
    traces = []
    for direction, color in zip(curves.curves.direction.values, [theme.INK, theme.RED, theme.BLUE], strict=False):
        one = curves.curves.sel(direction=direction)
        traces += marks.ribbon(one["size"].values, one.fit.values, 2 * one["sem"].values, str(direction), color)
    counts, edges = np.histogram(curves.events["size"], np.linspace(0, float(curves.curves["size"].max()), 21))
    traces.append(marks.bars((edges[1:] + edges[:-1]) / 2, counts, color=theme.GREY, yaxis="y2"))
    relative = marks.axis("Relative spike", rangemode="tozero", domain=(0.25, 1))
    below = marks.axis("n", domain=(0, 0.18), nticks=2)
    panels = [
        marks.panel(traces, marks.axis("Saccade size (°)", anchor="y2"), relative, "Strongest channel", yaxis2=below)
    ]
    caption = (
        f"Polynomial fits (order {curves.order}, by AICc) with bands of 2 SE, relative to large saccades. If small "
        "saccades have a spike too, leaving out large ones does not get rid of it."
    )
    if binned.sizes["saccade_size"]:
        panels.append(_channels_by_size(binned, q))
        caption += (
            f" Beside them, each channel's mean is a point, filled and red if q ≤ {q:g}. The number on top counts "
            "those, and also depends on how many saccades (n) a bin has. The line is the picked channel."
        )
    return View("Spike, saccade size and direction", caption, panels, {"channel": binned.strongest})


def _channels_by_size(binned: xr.Dataset, q: float) -> Panel:
    """Kovach's Figure 7: in each bin of saccade size, all channels in their order."""
    sizes, passed, (n_bins, n_channels) = binned.amplitude, (binned.q <= q).values, binned.q.shape
    label = f"Spike ({binned.units[0]})"
    if len(set(binned.units)) > 1:
        largest = abs(sizes).max("saccade_size").to_series().groupby(np.array(binned.units)).transform("max")
        sizes, label = sizes / largest.to_numpy(), "Spike, over the largest of its type"
    x = sizes.copy(data=np.arange(n_bins)[:, None] + 0.7 * ((np.arange(n_channels) + 0.5) / n_channels - 0.5))
    style: marks.Spec = {
        "color": np.where(passed.ravel(), theme.RED, theme.GREY),
        "symbol": np.where(passed.ravel(), 0, 100),
    }
    cloud = marks.points(x.values.ravel(), sizes.values.ravel(), size=6 if n_channels < 64 else 4, **style)
    traces = [
        marks.line(x, sizes, color=theme.INK, width=1) | {"hoverinfo": "skip"},
        marks.pickable(cloud, np.tile(binned.channel, n_bins)),
    ]
    above = {"y": 1, "yref": "paper", "yanchor": "top", "showarrow": False}
    counts = [
        above | {"x": k, "text": str(n), "font": {"color": theme.RED, "size": 13}} for k, n in enumerate(passed.sum(1))
    ]
    counts += [
        above | {"x": k, "text": f"n={n}", "yshift": -16, "font": {"color": theme.GREY, "size": 10}}
        for k, n in enumerate(binned.n.values)
    ]
    ticks = [str(label).replace("over ", ">") for label in binned.saccade_size.values]
    low, high = min(float(sizes.min()), 0), max(float(sizes.max()), 0)
    across = marks.axis("Saccade size", tickvals=range(n_bins), ticktext=ticks, showgrid=False, zeroline=False)
    across["range"] = (-0.5, n_bins - 0.5)
    up = marks.axis(label, range=(low - 0.05 * (high - low), high + 0.22 * (high - low)))
    return marks.panel(traces, across, up, f"All {n_channels} channels", annotations=counts)


def size_terms(curves: SizeCurves) -> Table:
    """Kovach's sequential likelihood-ratio test of the polynomial's terms."""
    columns = {"order": "Order", "likelihood_ratio": "χ² (1)", "published_p": "p, as published", "p": "p, robust"}
    caption = (
        "Each term is tested against the polynomial below it. The published test takes all spikes to vary alike; the "
        "robust one does not, and the conclusion rests on it."
    )
    return Table("Is the growth with saccade size a straight line?", curves.terms, columns, caption)


def size_maps(binned: xr.Dataset, spikes: Spikes, sensors: Sensors, q: float) -> View:
    """The map for each bin of saccade size."""
    if not binned.sizes["saccade_size"]:
        raise Unavailable("No bin of saccade size has five saccades.")
    if _is_meg(sensors):
        panels = field_maps(sensors.table, binned.amplitude, "Spike", binned.q <= q)
    else:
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
