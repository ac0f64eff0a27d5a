"""Figures of potentials, phase clustering and its mechanism."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.potentials import Locking
from eyespike.methods.phase.clustering import MEASURES
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.potentials import EVENTS, HERTZ, duration_images
from eyespike.plots.view import View, coarse
from eyespike.support.words import p_value

_MECHANISMS = {
    "phase_reset": (theme.BLUE, "circle"),
    "evoked": (theme.RED, "diamond"),
    "undetermined": (theme.GREY, "square-open"),
}


def potentials(result: xr.Dataset, unit: str, channel: str) -> list[View]:
    """Plain ERPs with Katz's limits, and the corrected responses that are tested."""
    shown, plain, corrected = result.sel(time=slice(-0.5, 1.1)), [], []
    times = shown.time.values
    for event in (name for name in EVENTS if name in result.event):
        one = shown.sel(event=event, drop=True)
        x, y, zero = f"Time from {event} onset (s)", f"Mean ({unit})", marks.rule(x=0)
        traces = [
            marks.line(times, one.uncleaned, "uncleaned", theme.BEFORE, width=1),
            *marks.ribbon(times, one.erp, one.erp_margin, "cleaned", theme.AFTER),
        ]
        limits = [marks.rule(y=one.bounds.isel(side=side)) for side in range(2)]
        title = f"{event.capitalize()}s (n = {int(one.n)})"
        plain.append(marks.panel(traces, x, y, title, height=340, shapes=[zero, *limits]))
        one = one.sel(time=shown.corrected.dropna("time", how="all").time)
        traces = marks.ribbon(one.time.values, one.corrected, one.corrected_margin, color=theme.GREEN)
        titles = [
            f"{event.capitalize()}s: q = {p_value(q)}" + f", {source}" * (source in ("brain", "eyes", "uncertain"))
            for q, source in zip(one.q.values, one.source.values, strict=True)
        ]
        corrected.append(marks.panel(traces, x, y, marks.by_channel(titles, one.channel), height=300, shapes=[zero]))
    captions = (
        "Bands are 95% intervals at each moment, from blocks of epochs. Dotted limits are Katz's extreme-value test, "
        "which takes overlapping epochs for independent ones.",
        "Without neighbouring saccades, the trial, the eyeball's step and blinks, where those are known. "
        "Conclusions rest on these. "
        "Bands are 95% intervals at each moment; q allows for all moments, channels and events.",
    )
    return [
        View("Event-related potentials", captions[0], plain, {"channel": channel}),
        View("Each event's own response", captions[1], corrected, {"channel": channel}),
    ]


def by_duration(locking: Locking, channel: str) -> View:
    """ERPs by saccade duration, under both alignments."""
    answers = locking.table.locked_to.replace("none", "no response")
    panels = duration_images(
        locking.binned,
        lambda alignment: marks.by_channel(
            f"Aligned to the {alignment} (answer: " + answers + ")", locking.table.channel
        ),
    )
    caption = (
        "A response stands upright under the alignment that it follows, and leans with the dashed line (the other "
        "event) under the other."
    )
    return View("Locked to the saccade or to the fixation?", caption, panels, {"channel": channel})


def time_frequency(result: xr.Dataset, q: float, channel: str) -> View:
    """Katz's Figures 4 and 5 for one channel: phase clustering, single-trial power and the ERP's power."""
    times, hertz = result.time.values, result.frequency.values
    power = 10 * np.log10(result.power / result.power.sel(time=slice(None, -0.5)).mean("time"))
    share = 10 * np.log10(result.erp_power / result.erp_power.sel(time=slice(None, -0.5)).mean("time"))
    images = [
        (result.z, "Phase clustering", "ITPCz", 0, np.ceil(result.z.max(["frequency", "time"]).fillna(0).clip(10))),
        (
            power.clip(-6, 6),
            "Single-trial power",
            "dB",
            None,
            abs(power).max(["frequency", "time"]).fillna(1).clip(1, 6).round(1),
        ),
        (share.clip(-25, 25), "Power of the ERP", "dB", None, 25),
    ]
    panels = []
    for values, title, label, low, top in images:
        traces = [marks.image(times, hertz, coarse(values))]
        if low == 0:
            traces.append(marks.outline(times, hertz, result.q <= q, "white"))
        scale = marks.colors(label, -top if low is None else low, top, signed=low is None)
        y = marks.log_axis("Frequency (Hz)", HERTZ, range=np.log10(hertz[[0, -1]]))
        panels.append(
            marks.panel(traces, "Time from the event (s)", y, title, coloraxis=scale, shapes=[marks.rule(x=0)])
        )
    caption = (
        f"ITPCz is Rayleigh's Z, n × ITPC², which is about 1 by chance however many the events. White contours are "
        f"Rayleigh's test at q ≤ {q:g}, which assumes independent epochs. Power is relative to the time before −0.5 s. "
        "The taper spreads a response by half its length either way."
    )
    return View("Phase clustering and power", caption, panels, {"event": None, "channel": channel})


def mechanisms(table: pd.DataFrame) -> View | None:
    """The test between reset and added response, for every channel whose phase clusters."""
    tested = table[(table.mechanism != "none") & table.power_ratio.notna()]
    if tested.empty:
        return None
    bands, panels = list(table.band.unique()), []
    counts = tested.band.value_counts()
    for event, rows in table.groupby("event", sort=False):
        traces = []
        for name, (color, symbol) in _MECHANISMS.items():
            grid = rows.set_index(["band", "channel"]).reindex(
                pd.MultiIndex.from_product([bands, rows.channel.unique()])
            )
            grid = grid[["itpc", "power_ratio", "power_ratio_se"]].where(grid.mechanism == name)
            x, y, error = (
                xr.DataArray(grid[column].to_numpy().reshape(len(bands), -1), {"band": bands}, ("band", "contact"))
                for column in grid
            )
            trace = marks.points(x, y, name.replace("_", " "), color, symbol=symbol, size=9)
            trace["error_y"] = {"array": 2 * error.clip(max=20), "thickness": 1, "width": 0, "color": color}
            traces.append(marks.pickable(trace, rows.channel.unique()))
        y_axis = marks.axis("Power, measured / if added", range=(-1.5, 3.5))
        shapes = [marks.rule(y=0), marks.rule(y=1)]
        panels.append(
            marks.panel(
                traces,
                marks.axis("Phase clustering (ITPC)", range=(0, 1)),
                y_axis,
                f"After {event}s",
                height=350,
                shapes=shapes,
            )
        )
    caption = (
        "Channels whose phase clusters: the change in power over that which an added response would make, ± 2 SE. "
        "An added response lies at 1 and a reset just above 0. A bar that reaches both leaves the mechanism "
        "undetermined, however flat the power looks. "
        "So does a source that may be the eyes, or power that changes meanwhile."
    )
    return View(
        "Reset or added response?", caption, panels, {"band": "theta" if "theta" in counts else counts.index[0]}
    )


def mechanism_table(table: pd.DataFrame) -> Table | None:
    """Every row whose phase clusters."""
    rows = table[table.q.notna() & (table.mechanism != "none")].fillna({"power_course": ""})
    columns = {
        "channel": "Channel", "event": "Event", "band": "Band", "mechanism": "Mechanism", "source": "Source",
        "itpc": "ITPC", "q": "q", "power_ratio": "Power, measured / if added", "power_ratio_se": "SE",
        "power_course": "Power around it",
    }  # fmt: skip
    caption = "A reset in one band makes transients that appear as evoked in the bands beside it."
    return Table("Where phase clusters", rows, columns, caption) if len(rows) else None


def regions(table: pd.DataFrame, q: float) -> View:
    """Katz's tests across a region's contacts."""
    cube = (
        table.set_index(["region", "event", "measure", "band"])[["mean", "sem", "q"]]
        .to_xarray()
        .sel(band=table.band.unique())
    )
    panels = []
    for measure in cube.measure.values[np.argsort([list(MEASURES).index(name) for name in cube.measure.values])]:
        traces = []
        for event, color in zip(cube.event.values, (theme.GREEN, theme.BLUE), strict=False):
            one = cube.sel(measure=measure, event=event, drop=True)
            more = {
                "error_y": {"array": one["sem"], "thickness": 1, "width": 2},
                "text": xr.where(one.q <= q, "*", ""),
                "textposition": "outside",
            }
            traces.append(marks.bars(list(cube.band.values), one["mean"], str(event), color, cliponaxis=False, **more))
        panels.append(marks.panel(traces, "", "Post − pre", f"Change in {MEASURES[measure]}"))
    caption = (
        f"Mean ± SEM over a region's contacts without Tukey's outliers, as published. * is q ≤ {q:g} by a test "
        "that allows for trimming and for the contacts' coherence. These are plain averages: they hold neighbouring "
        "events' responses and the eyes' waves."
    )
    return View("Across a region's contacts", caption, panels, {"region": None})


def oscillator_model(model: xr.Dataset, unit: str) -> View:
    """The simulated ERP and its phase clustering."""
    shown = model.sel(time=slice(-0.6, 0.6))
    image = marks.image(
        model.moment.values,
        model.frequency.values,
        np.log10(model.itpc.clip(0.03)),
        hovertemplate=None,
        hoverinfo="x+y",
    )
    scale = marks.colors("ITPC", np.log10(0.03), 0)
    scale["colorbar"] |= {"tickvals": np.log10([0.03, 0.1, 0.3, 1]), "ticktext": ["0.03", "0.1", "0.3", "1"]}
    panels = [
        marks.panel(
            [marks.line(shown.time.values, shown.erp)], "Time (s)", f"Mean ({unit})", "Simulated ERP", height=290
        ),
        marks.panel([image], "Time (s)", "Frequency (Hz)", "Simulated phase clustering", height=290, coloraxis=scale),
    ]
    caption = (
        "A model, not this subject: 1,000 trials of oscillators with this recording's spectrum. Only theta is ever "
        "reset, yet an abrupt reset clusters every frequency, and so does a spike with no reset at all."
    )
    return View("How a sharp transient fakes clustering", caption, panels, {"model": None})
