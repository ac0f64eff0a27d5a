"""Figures of potentials, phase clustering and its mechanism."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.methods.phase.clustering import MEASURES
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.view import View, coarse
from eyespike.stages.potentials import Locking

_MECHANISMS = {
    "phase_reset": (theme.BLUE, "circle"),
    "evoked": (theme.RED, "diamond"),
    "undetermined": (theme.GREY, "square-open"),
}
_HERTZ = (1, 2, 4, 8, 15, 30, 60)


def potentials(result: xr.Dataset, unit: str, channel: str) -> View:
    """Plain and overlap-corrected ERPs, with the flip tests' limits."""
    shown, panels = result.sel(time=slice(-0.5, 1.1)), []
    times = shown.time.values
    for event in sorted(result.event.values, key=["saccade", "fixation", "trial"].index):
        one = shown.sel(event=event, drop=True)
        traces = [
            marks.line(times, one.uncleaned, "uncleaned", theme.BEFORE, width=1),
            marks.line(times, one.erp, "cleaned", theme.AFTER),
        ]
        if event != "fixation":
            traces.append(marks.line(times, one.corrected, "without overlap", theme.GREEN, width=1.3))
        limits = [
            marks.rule(y=one.bounds.sel(test=test, drop=True).isel(side=side))
            | {"line": {"color": theme.GREY, "width": 1, "dash": dash}}
            for test, dash in (("published", "dot"), ("blocks", "dash"))
            for side in range(2)
        ]
        title = f"{str(event).capitalize()}s (n = {int(one.n)})"
        panels.append(
            marks.panel(
                traces,
                f"Time from {event} onset (s)",
                f"Mean ({unit})",
                title,
                height=360,
                shapes=[marks.rule(x=0), *limits],
            )
        )
    caption = (
        "Dotted limits are Katz's extreme-value test. Dashed ones flip blocks of epochs together, which allows for "
        "their overlap; conclusions rest on those. Green is the response with neighbouring saccades and trial onsets "
        "regressed out."
    )
    return View("Event-related potentials", caption, panels, {"channel": channel})


def by_duration(locking: Locking, channel: str) -> View:
    """ERPs by saccade duration, under both alignments."""
    binned, panels = locking.binned.isel(time=slice(None, None, 2)), []
    times, durations = 1000 * binned.time.values, 1000 * binned.duration.values
    answers = locking.table.locked_to.replace("none", "no response")
    for alignment, other in (("saccade", durations), ("fixation", -durations)):
        traces = [
            marks.image(times, durations, coarse(binned.sel(alignment=alignment, drop=True).clip(-3, 3))),
            marks.line(other, durations, color=theme.INK, dash="dash", width=1.2) | {"hoverinfo": "skip"},
        ]
        scale = marks.colors("ERP (z)", -3, 3, signed=True) | {"showscale": alignment == "fixation"}
        title = marks.by_channel(f"Aligned to the {alignment} (answer: " + answers + ")", locking.table.channel)
        panels.append(
            marks.panel(
                traces,
                f"Time from {alignment} onset (ms)",
                "Saccade duration (ms)",
                title,
                coloraxis=scale,
                shapes=[marks.rule(x=0)],
            )
        )
    caption = (
        "A response stands upright under the alignment that it follows, and leans with the dashed line (the other "
        "event) under the other."
    )
    return View("Locked to the saccade or to the fixation?", caption, panels, {"channel": channel})


def time_frequency(result: xr.Dataset, q: float, channel: str) -> View:
    """Phase clustering, single-trial power and the ERP's power."""
    times, hertz = result.time.values, result.frequency.values
    power = 10 * np.log10(result.power / result.power.sel(time=slice(None, -0.5)).mean("time"))
    share = 10 * np.log10(result.erp_power / result.erp_power.sel(time=slice(None, -0.5)).mean("time"))
    images = [
        (
            result.itpc,
            "Phase clustering",
            "ITPC",
            0,
            result.itpc.max(["frequency", "time"]).fillna(1).clip(0.1).round(2),
        ),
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
        y = marks.log_axis("Frequency (Hz)", _HERTZ, range=np.log10(hertz[[0, -1]]))
        panels.append(
            marks.panel(traces, "Time from the event (s)", y, title, coloraxis=scale, shapes=[marks.rule(x=0)])
        )
    caption = (
        f"White contours are Rayleigh's test at q ≤ {q:g}, which assumes independent epochs. Power is relative to the "
        "time before −0.5 s. The 1 s taper spreads a response half a second either way."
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
        "An added response lies at 1 and a reset at 0. A bar that reaches both leaves the mechanism undetermined, "
        "however flat the power looks."
    )
    return View(
        "Reset or added response?", caption, panels, {"band": "theta" if "theta" in counts else counts.index[0]}
    )


def mechanism_table(table: pd.DataFrame) -> Table | None:
    """Every row whose phase clusters."""
    rows = table[table.q.notna() & (table.mechanism != "none")]
    columns = {
        "channel": "Channel", "event": "Event", "band": "Band", "mechanism": "Mechanism", "itpc": "ITPC", "q": "q",
        "power_ratio": "Power, measured / if added", "power_ratio_se": "SE", "power_db": "Post over pre (dB)",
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
        f"Mean ± SEM over a region's contacts without Tukey's outliers; * is q ≤ {q:g}. These are the published tests. "
        "Neighbouring contacts are not independent, and the pre-event windows hold earlier saccades."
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
