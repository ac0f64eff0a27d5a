"""Figures of where potentials are from, and of their averages over a region."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.view import Panel, View, coarse

EVENTS = ("saccade", "fixation", "trial")
HERTZ = (1, 2, 4, 8, 15, 30, 60)
_SOURCES = {
    "brain": "the brain",
    "eyes": "the eyes: it has their field",
    "uncertain": "uncertain: it may be the eyes",
    "unchecked": "could not be checked",
    "overlap": "no response: the other event's, by overlap",
    "eyeball": "no response: the eyeball's step",
    "blink": "no response: blinks",
}


def sources(table: pd.DataFrame, unit: str) -> Table | None:
    """Every potential that stands out, with its source."""
    rows = table[table.source.isin(list(_SOURCES)) & (table.event != "fixation")]
    columns = {
        "channel": "Channel",
        "event": "Event",
        "source": "Source",
        "peak": f"Plain ERP ({unit})",
        "corrected_peak": f"Corrected ({unit})",
        "q": "q",
    }
    caption = "Largest excursions. q tests the corrected response. tables/erp.tsv holds every channel."
    return (
        Table("Where the potentials are from", rows.assign(source=rows.source.map(_SOURCES)), columns, caption)
        if len(rows)
        else None
    )


def eye_waves(waves: xr.Dataset, sensors: Sensors, unit: str, q: float, channel: str) -> list[View]:
    """The eyeball's step and the blink's wave where the channels are."""
    waves = waves.reindex(channel=sensors.names)
    views, pale = [], f"Small or pale marks have q > {q:g}.{sensors.remark}"
    if waves.step_q.notnull().any():
        steps = xr.concat([waves.step_right, waves.step_up], pd.Index(["to the right", "upward"], name="gaze"))
        panels = channel_map(sensors, steps, f"Step ({unit} a degree)", waves.step_q <= q)
        caption = (
            "The eyeball is a dipole, so turning it makes a step that follows the saccade's direction and size, "
            f"most of all near the eyes. It is regressed out before any test. {pale}"
        )
        views.append(View("The eyeball's step", caption, panels, {"gaze": None, "channel": channel}))
    if "blink_wave" in waves:
        shown = waves.sel(time=slice(None, 0.7)).isel(time=slice(None, None, 2))
        curve = marks.ribbon(shown.time.values, shown.blink_wave, 2 * shown.blink_sem)
        panels = [
            *channel_map(sensors, waves.blink_peak, f"Wave ({unit})", waves.blink_q <= q)[:1],
            marks.panel(curve, "Time from blink onset (s)", f"Wave ± 2 SE ({unit})", shapes=[marks.rule(x=0)]),
        ]
        caption = (
            f"Blinks that follow the trial put this wave into its ERP. It is regressed out before any test. {pale}"
        )
        views.append(View("The blink's wave", caption, panels, {"channel": channel}))
    return views


def _of_region(title: str, result: xr.Dataset) -> xr.DataArray:
    return xr.DataArray([f"{title} ({n} channels)" for n in result.n_contacts.values], {"region": result.region})


def grand_erps(result: xr.Dataset, unit: str) -> View:
    """Katz's Figures 1A and 2B: a region's mean ERPs before and after cleaning."""
    shown, panels = result.sel(time=slice(-0.5, 1.1)), []
    for event in (name for name in EVENTS if name in result.event):
        one = shown.sel(event=event, drop=True)
        traces = [
            marks.line(one.time.values, one.uncleaned, "uncleaned", theme.BEFORE, width=1),
            *marks.ribbon(one.time.values, one.erp, one.erp_margin, "cleaned", theme.AFTER),
        ]
        x, title = f"Time from {event} onset (s)", _of_region(f"{event.capitalize()}s", result)
        panels.append(marks.panel(traces, x, f"Mean ({unit})", title, height=340, shapes=[marks.rule(x=0)]))
    caption = (
        "Plain ERPs, with a 95% interval across contacts, as published. Neighbours share their noise, so it is too "
        "narrow to test by; and responses of opposite polarity cancel."
    )
    return View(
        "Grand-average potentials",
        caption,
        panels,
        {"region": str(abs(shown.erp).max(["event", "time"]).idxmax().item())},
    )


def duration_images(binned: xr.DataArray, titles: Callable[[str], Any]) -> list[Panel]:
    """Z-scored ERPs by saccade duration, under each alignment; ``titles`` gives its panel's."""
    binned, panels = binned.isel(time=slice(None, None, 2)), []
    times, lengths = 1000 * binned.time.values, 1000 * binned.duration.values
    for alignment, other in (("saccade", lengths), ("fixation", -lengths)):
        traces = [
            marks.image(times, lengths, coarse(binned.sel(alignment=alignment, drop=True).clip(-3, 3))),
            marks.line(other, lengths, color=theme.INK, dash="dash", width=1.2) | {"hoverinfo": "skip"},
        ]
        scale = marks.colors("ERP (z)", -3, 3, signed=True) | {"showscale": alignment == "fixation"}
        x, y = f"Time from {alignment} onset (ms)", "Saccade duration (ms)"
        panels.append(marks.panel(traces, x, y, titles(alignment), coloraxis=scale, shapes=[marks.rule(x=0)]))
    return panels


def grand_by_duration(result: xr.Dataset) -> View:
    """Katz's Figures 1C and D: a region's mean ERPs by saccade duration."""
    panels = duration_images(result.binned, lambda alignment: _of_region(f"Aligned to the {alignment}", result))
    caption = (
        "The mean of the contacts' z-scored ERPs. A response stands upright under the alignment that it follows. The "
        "slanted line is the saccade's other end."
    )
    first = str(result.binned.mean("duration").std("time").max("alignment").idxmax().item())
    return View("Grand averages by saccade duration", caption, panels, {"region": first})


def grand_spectrograms(result: xr.Dataset) -> View:
    """Katz's Figures 4 and 5: a region's mean phase clustering, single-trial power and power of the ERP."""
    times, hertz, panels = result.time.values, result.frequency.values, []
    for name, title, label, least in (
        ("z", "Phase clustering", "ITPCz", 5),
        ("power", "Single-trial power", "dB", 1),
        ("erp_power", "Power of the ERP", "dB", 10),
    ):
        top = np.ceil(abs(result[name]).max(["frequency", "time"]).fillna(0).clip(least))
        scale = marks.colors(label, 0 if name == "z" else -top, top, signed=name != "z")
        y = marks.log_axis("Frequency (Hz)", HERTZ, range=np.log10(hertz[[0, -1]]))
        image = marks.image(times, hertz, result[name] if name == "z" else coarse(result[name]))
        panels.append(
            marks.panel(
                [image],
                "Time from the event (s)",
                y,
                _of_region(title, result),
                coloraxis=scale,
                shapes=[marks.rule(x=0)],
            )
        )
    caption = (
        "Means over contacts, after cleaning. ITPCz is about 1 by chance, and power is relative to the time before "
        "−0.5 s. A reset raises the left and the right panel; an added response raises the middle one too."
    )
    first = str(result.z.max(["event", "frequency", "time"]).idxmax().item())
    return View("Grand-average phase clustering and power", caption, panels, {"event": None, "region": first})


def durations(saccades: pd.DataFrame) -> View:
    """Katz's Figure 1B: how long saccades and fixations last."""
    lasting = 1000 * saccades.duration.dropna().to_numpy()
    pauses = 1000 * (saccades.onset.shift(-1) - saccades.onset - saccades.duration)
    # Durations come in whole samples of the tracker, which other bins would turn into a comb.
    lengths, counts = np.unique(lasting.round(), return_counts=True)
    steps = np.diff(lengths[counts >= counts.max() / 4])
    sample = np.mean(steps[abs(steps / np.quantile(steps, 0.5, method="lower") - 1) < 0.5]) if len(steps) else 1.0
    width = sample * np.ceil(4 / sample)
    edges = np.arange(lasting.min() - sample / 2, np.quantile(lasting, 0.99) + width, width)
    panels = [
        marks.panel([marks.histogram(values, bins, color=color)], f"{name} duration (ms)", f"{name}s", height=240)
        for name, values, bins, color in (
            ("Saccade", lasting, edges, theme.GREEN),
            ("Fixation", pauses, np.arange(0, 1501, 50), theme.RED),
        )
    ]
    caption = "Only the spread of the saccades' durations can tell a response to their start from one to their end."
    return View("Durations of saccades and fixations", caption, panels)
