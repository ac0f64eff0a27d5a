"""Figures of what is taken out of scalp EEG: gross artifacts, components, and their share of gamma power."""

import numpy as np
import xarray as xr

from eyespike.methods.meg.fields import type_scale
from eyespike.methods.scalp.multitaper import decibels
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.view import View
from eyespike.stages.scalp_cleaning import REASONS, Components, Rejection
from eyespike.stages.scalp_gamma import Split

_STYLES = {
    "keep": (theme.GREY, "circle-open"),
    "uncertain": (theme.ORANGE, "diamond-open"),
    "muscle": (theme.RED, "square"),
    "spike": (theme.BLUE, "triangle-up"),
    "heartbeat": (theme.GREEN, "cross"),
}


def rejection(found: Rejection) -> View:
    """Each criterion over the recording."""
    segments, traces = found.segments, []
    names = ("amplitude", "blinks and large eye movements", "strong muscle")
    for reason, name, color in zip(REASONS, names, (theme.GREY, theme.BLUE, theme.RED), strict=True):
        at, values = marks.thin(segments[reason].to_numpy().clip(0, 3), 2000)
        traces.append(marks.line((at + 0.5) * segments.duration[0], values, name, color, width=1))
    panel = marks.panel(traces, "Time (s)", "Size over threshold", wide=True, height=250, shapes=[marks.rule(y=1)])
    caption = "A stretch is rejected where any curve passes the dotted line. Values are cut off at 3."
    return View("What is rejected", caption, [panel])


def evidence(found: Components) -> View:
    """All components by their marks."""
    table, needed = found.table, found.needed

    def cloud(x: str, y: str) -> list[marks.Spec]:
        return [
            marks.pickable(
                marks.points(own[x], own[y], label, color, symbol=symbol, size=9),
                own.component,
                control="scalp_component",
            )
            for label, (color, symbol) in _STYLES.items()
            if len(own := table[table.label == label])
        ]

    broadband = "High/low band (dB)"
    panels = [
        marks.panel(
            cloud("spread", "broadband_db"),
            marks.log_axis("Spread of the map (channels)"),
            broadband,
            "Muscle: local, broadband",
            shapes=[marks.rule(x=needed.channels), marks.rule(y=needed.broadband_db)],
        ),
        marks.panel(
            cloud("fluctuation_db", "broadband_db"),
            "Fluctuation of high-band power (dB)",
            broadband,
            "Muscle: unsteady",
            shapes=[marks.rule(x=needed.fluctuation_db), marks.rule(y=needed.broadband_db)],
        ),
    ]
    if table.spike_db.notna().any():
        rules = [marks.rule(x=needed.heart_regularity), marks.rule(y=needed.spike_db)]
        axes = ("Regularity of peaks (0 to 1)", "At saccades (dB)")
        panels.append(marks.panel(cloud("regularity", "spike_db"), *axes, "Spike and heartbeat", shapes=rules))
    caption = (
        "One mark a component; dotted lines are the thresholds. Filled ones are removed. Click one to see it below."
    )
    return View("The evidence for each label", caption, panels)


def _unit(sensors: Sensors) -> str:
    return " or ".join(sensors.table.unit.unique())


def _by_type(sensors: Sensors, values: np.ndarray) -> np.ndarray:
    """A column by which to divide, so that channels with different units can share a scale."""
    return type_scale(values, sensors.table.unit.to_numpy())[:, None]


def component(found: Components, sensors: Sensors) -> View:
    """One component's map, spectrum, power over the recording and mean around spikes."""
    curves, table = found.curves, found.table
    coords = {"scalp_component": table.component.to_numpy()}
    unit, weights = _unit(sensors), found.mixing / _by_type(sensors, found.mixing)
    centred = weights - np.median(weights, axis=0)
    maps = xr.DataArray((centred / np.abs(centred).max(axis=0)).T, coords, ("scalp_component", "channel"))
    titles = xr.DataArray([f"Component {one.component}: {one.label}" for one in table.itertuples()], coords)
    panels = channel_map(sensors, maps, "Weight", limits=(-1, 1), follow=False)
    panels[0].layout["title"] = {"text": titles}
    spectra = [marks.line(curves.frequency.values, curves.spectrum, "this component")]
    if len(kept := found.labelled("keep")):
        typical = curves.spectrum[kept].median("scalp_component").values
        spectra.insert(
            0, marks.line(curves.frequency.values, typical, "median of the kept ones", theme.GREY, dash="dot")
        )
    course = curves.course - curves.course.median("block")
    panels += [
        marks.panel(spectra, marks.log_axis("Frequency (Hz)"), f"Power (dB re 1 {unit}/√Hz)", "Spectrum"),
        marks.panel(
            [marks.points(curves.block.values, course, size=4)],
            "Time (s)",
            marks.axis("High band (dB re median)", range=np.array([-1.1, 1.1]) * marks.limit(course)),
            "Over the recording",
        ),
    ]
    if curves.waveform.notnull().any():
        wave = marks.line(1000 * curves.time.values, curves.waveform)
        panels.append(marks.panel([wave], "Time from the spike (ms)", f"Mean ({unit})", "At saccades"))
    caption = (
        "Muscle has a map on few sensors, power that does not fall above 30 Hz, and a level that "
        "wanders. The spike has a map by the eyes and a brief wave at saccades; events chosen from the EOG "
        "leave a small one in other components too. Sizes are those on the component's largest channel."
    )
    first = table.component[table.label != "keep"]
    return View(
        "One component", caption + sensors.remark, panels, {"scalp_component": first.iloc[0] if len(first) else None}
    )


def labels(found: Components) -> Table:
    """The components with their evidence."""
    columns = {
        "component": "No.",
        "label": "Label",
        "automatic": "Automatic",
        "channel": "Peak",
        "spread": "Spread (channels)",
        "broadband_db": "High/low (dB)",
        "fluctuation_db": "Fluctuation (dB)",
        "spike_db": "At saccades (dB)",
        "regularity": "Regularity",
        "reason": "Why",
    }
    if found.table.label.equals(found.table.automatic):
        del columns["automatic"]
    caption = (
        "Uncertain components are kept. To overrule a label, set for instance scalp_gamma: {labels: "
        "{muscle: [7], keep: [3]}}. The numbers change with the data, the saccades, the seed, eyespike's version "
        "and the settings of the high-pass, rejection and ICA."
    )
    return Table(
        "Components",
        found.table.sort_values("label", key=lambda label: label == "keep", kind="stable"),
        columns,
        caption,
    )


def split(found: Split, sensors: Sensors) -> View:
    """Gamma power before and after cleaning, and the share of each kind of artifact."""
    table, panels = found.table, []
    levels, label = table[["power", "rest"]].to_numpy(), f"Power (dB re 1 {_unit(sensors)}/√Hz)"
    if sensors.mixed:
        levels, label = levels / _by_type(sensors, levels[:, 0]), "Power (dB re its type's)"
    levels = decibels(levels.T)
    drawn = sensors.placed if len(sensors.placed) else slice(None)
    limits = tuple(np.quantile(levels[:, drawn], (0.02, 1)))
    parts = [
        ("Before cleaning", levels[0], label, limits),
        ("After ICA", levels[1], label, limits),
        ("Cranial muscle", 100 * table.muscle / table.power, "Share of the power (%)", (0, 100)),
    ]
    if table.spike.notna().any():
        share = 100 * table.spike / table.power
        parts.append(
            ("Saccadic spike", share, "Share of the power (%)", (0, marks.limit(share.to_numpy()[drawn], floor=10)))
        )
    for title, values, label, ends in parts:
        for panel in channel_map(sensors, values, label, signed=False, limits=ends, follow=False):
            kind = panel.layout["title"]["text"].lower() if sensors.mixed else ""
            panel.layout["title"] = {"text": f"{title}, {kind}" if kind else title}
            panels.append(panel)
    caption = (
        f"Measured {'in the baseline' if found.at_baseline else 'throughout the recording'}, against the "
        "recording's own reference. The shares are what removing each kind of component takes away; the "
        "rest is brain, amplifier noise and whatever artifact ICA did not separate."
    )
    return View("What gamma power is made of", caption + sensors.remark, panels)
