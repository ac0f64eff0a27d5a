"""Figures of independent components and of what cleaning did."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.methods.cleaning.ica import Components
from eyespike.methods.cleaning.leftover import Left
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.detection import channel_traces, onset_lines
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.view import View
from eyespike.stages.cleaning import Result
from eyespike.stages.detection import Stretch
from eyespike.stages.recording import Recording


def component_table(components: Components, by_power: list[int], by_variance: list[int]) -> Table:
    """Each component's rankings, and whether it goes."""
    table = components.table
    table = table.assign(
        vaf=100 * table.vaf, ica=table.component.isin(by_power), gated=table.component.isin(by_variance)
    )
    columns = {
        "component": "Component",
        "gamma_db": "Rise at saccades (dB)",
        "q": "q",
        "vaf": "Variance accounted for (%)",
        "ica": "Removed by ica",
        "gated": "Gated by ica_gated",
    }
    caption = "To overrule the choice, list numbers under components.remove in the params file."
    return Table("Independent components", table, columns, caption)


def component(components: Components, sensors: Sensors, band: tuple[float, float], unit: str) -> View:
    """Each component's map, mean waveform and spectrum."""
    curves = components.curves.sel(frequency=slice(*band))
    weights = xr.DataArray(components.mixing, {"component": curves.component}, ("channel", "component"))
    panels = [
        *channel_map(sensors, weights, "Weight", follow=False)[:1],
        marks.panel(
            [marks.line(1000 * curves.time.values, curves.waveform)],
            "Time from the spike (ms)",
            f"Mean ({unit})",
            height=340,
        ),
        marks.panel(
            [marks.line(curves.frequency.values, curves.spectrum)],
            "Frequency (Hz)",
            f"Power (dB re 1 {unit}²/Hz)",
            height=340,
        ),
    ]
    caption = (
        "Sizes are those on the component's strongest channel. An ocular component is widespread, largest toward the "
        "eyes, and has a brief waveform. One that sits on a single contact is that contact's brain signal."
    )
    return View("One component", caption + sensors.remark, panels, {"component": None})


def gain(components: Components) -> View:
    """What each further component's removal gains."""
    curves = components.curves.gain
    traces = [
        marks.line(curves.removed.values, curves.sel(ranking=name).values, f"{name}'s ranking", color)
        | {"mode": "lines+markers"}
        for name, color in (("Kovach", theme.BLUE), ("Katz", theme.ORANGE))
    ]
    panel = marks.panel(traces, marks.axis("Components removed", dtick=1), "Rise in power at saccades (dB)", height=280)
    caption = "On the channel where power rises most. Once the curve is flat, removing more only costs brain signal."
    return View("How many components to remove", caption, [panel])


def comparison(table: pd.DataFrame) -> list[View | Table]:
    """The methods side by side."""
    ran = table[table.spike_left.notna()]
    colors = np.where(ran.used, theme.BLUE, theme.GREY)

    def bars(values: pd.Series, title: str, label: str, high: pd.Series | None = None) -> marks.Panel:
        text = ["n/a" if np.isnan(value) else f"{value:.0f}%" for value in values]
        if high is not None:
            text = [f"{one} (≤ {bound:.0f})" for one, bound in zip(text, high, strict=True)]
        trace = marks.bars(
            values.fillna(0),
            ran.method,
            color=colors,
            orientation="h",
            text=text,
            textposition="outside",
            cliponaxis=False,
        )
        x = marks.axis(label, range=(0, (1.5 if high is None else 2.6) * marks.limit(values, floor=20)), nticks=3)
        return marks.panel([trace], x, marks.axis("", autorange="reversed", showgrid=False), title, height=260)

    panels = [
        bars(ran.spike_left, "Spike left", "% of the largest", ran.spike_left_high),
        bars(ran.signal_changed, "Changed away from saccades", "% of its RMS"),
        bars((100 - ran.gamma_kept_worst).clip(lower=0), "Added gamma lost", "% of its amplitude"),
    ]
    caption = (
        "Each on its worst channel; shorter is better, and blue is the method in use. The spike left counts missed "
        "saccades too, and has its 95% upper bound in brackets. "
        "A bipolar montage changes every channel by design, so that has no figure."
    )
    columns = {
        "method": "Method",
        "added_spike_left": "Spike left (%)",
        "added_power_left": "Spike's power left (%)",
        "gamma_kept": "Gamma kept, median channel (%)",
        "gamma_kept_worst": "Gamma kept, worst channel (%)",
    } | ({"note": "Note"} if table.note.fillna("").any() else {})
    check = (
        "This subject's own spike, and 75 Hz bursts on one channel at a time, were added at saccade-free times and "
        "cleaned. Half of the bursts coincide with an added spike, which is the hardest case."
    )
    return [
        View("The methods side by side", caption, panels),
        Table("Known signals added to this recording", table, columns, check),
    ]


def before_after(
    recording: Recording,
    example: Stretch,
    cleaned: Result,
    saccades: pd.DataFrame,
    residue: xr.Dataset | None,
    channel: str,
) -> View:
    """One channel before and after the chosen method: a stretch of it, and its mean spike."""
    start, stop = example.start, example.stop
    first = int(start * recording.sfreq)
    after = cleaned.data[:, first : first + example.samples.shape[1]][cleaned.of_channel]
    after = np.where(cleaned.of_channel[:, None] >= 0, after, np.nan)
    stages = {"before": theme.BEFORE, "after": theme.AFTER}
    traces = [
        marks.line(*channel_traces(samples, recording.names, start, recording.sfreq), name, color, width=1)
        for samples, (name, color) in zip([example.samples, after], stages.items(), strict=True)
    ]
    x = marks.axis("Time (s)", range=(start, stop), showgrid=False)
    panels = [
        marks.panel(
            traces,
            x,
            f"{'Band-passed' if example.bandpassed else 'As recorded'} ({recording.unit})",
            wide=True,
            height=260,
            shapes=onset_lines(saccades, start, stop, "#c4cad3"),
        )
    ]
    if residue is not None:
        means = []
        for name, color in stages.items():
            one = residue.sel(stage=name, drop=True)
            means += marks.ribbon(1000 * residue.time.values, one.waveform, 2 * one["sem"], name, color)
        x, y = residue.amplitude.transpose("stage", "channel").values
        cloud = [marks.pickable(marks.points(x, y, size=7), recording.names), marks.chosen(x, y, recording.names)]
        top = 1.1 * marks.limit(x)
        panels += [
            marks.panel(means, "Time from the spike (ms)", f"Mean ± 2 SEM ({recording.unit})", "Mean spike"),
            marks.panel(
                cloud,
                f"Spike before ({recording.unit})",
                marks.axis(f"Spike after ({recording.unit})", range=(-top / 2, top / 2)),
                "All channels",
            ),
        ]
    caption = "Where the two traces are the same, only blue shows. Grey lines mark saccade onsets."
    pairs = " After cleaning, a contact is shown by its first bipolar pair." * (cleaned.cleaner.pairs is not None)
    return View("Before and after cleaning", caption + pairs, panels, {"channel": channel})


def left(measured: Left, recording: Recording, cleaned: Result | None = None) -> View:
    """The means that the share of the spike left is read from, for spike_model or whatever made ``cleaned``."""
    names, times, worst = recording.names, 1000 * measured.times, measured.worst
    if cleaned and cleaned.cleaner.pairs is not None:
        worst, rows = cleaned.cleaner.pairs[worst, 0], cleaned.of_channel
        measured = replace(measured, after=np.where(rows[:, None] >= 0, measured.after[rows], np.nan))
    lines = [
        marks.line(times, xr.DataArray(means, {"channel": names}, ("channel", "time")), name, color)
        for means, name, color in ((measured.before, "before", theme.BEFORE), (measured.after, "after", theme.AFTER))
    ]
    x, y = np.ptp(measured.before, axis=1), np.ptp(measured.after, axis=1)
    cloud = [marks.pickable(marks.points(x, y, size=7), names), marks.chosen(x, y, names)]
    after = marks.axis(f"After ({recording.unit})", range=(0, 1.1 * marks.limit(np.r_[x, y])))
    panels = [
        marks.panel(lines, "Time from when the spike is due (ms)", f"Mean ({recording.unit})", "Mean at saccades"),
        marks.panel(cloud, f"Peak to trough, before ({recording.unit})", after, "All channels"),
    ]
    caption = (
        f"Plain means at {measured.n_saccades:,} saccades, with nothing fitted or left out. Low points are clean. "
        "A high point far from the eyes is more likely the brain's own response."
    )
    return View("What cleaning leaves", caption, panels, {"channel": names[worst]})


def component_effect(
    means: np.ndarray, lost: np.ndarray, times: np.ndarray, recording: Recording, channel: str
) -> View:
    """What removing some components does, from `Components.without`."""
    lines = [
        marks.line(1000 * times, xr.DataArray(mean, {"channel": recording.names}, ("channel", "time")), name, color)
        for mean, name, color in zip(means, ("before", "after"), (theme.BEFORE, theme.AFTER), strict=True)
    ]
    changed = marks.pickable(marks.bars(recording.names, 100 * lost), recording.names)
    panels = [
        marks.panel(lines, "Time from the spike (ms)", f"Mean ({recording.unit})", "Mean spike"),
        marks.panel(
            [changed], marks.axis("Channel", type="category"), marks.axis("RMS (%)", range=(0, 105)), "Signal changed"
        ),
    ]
    return View(
        "Without the ticked components", "A tall bar on one channel is brain signal lost.", panels, {"channel": channel}
    )
