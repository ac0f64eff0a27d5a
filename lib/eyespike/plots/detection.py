"""Figures of saccades and their timing."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.methods.spike.signal_detection import Detection
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.view import Panel, View
from eyespike.stages.detection import Stretch
from eyespike.stages.gaze import Tracking
from eyespike.stages.recording import Recording


def onset_lines(saccades: pd.DataFrame, start: float, stop: float, color: str = theme.ORANGE) -> list[marks.Spec]:
    """A line at each saccade onset within a stretch, for a layout's ``shapes``."""
    shown, mixed = saccades[saccades.onset.between(start, stop)], _has_recovered(saccades)
    dashes = np.where(shown.source == "brain", "dash", "solid") if mixed else ["solid"] * len(shown)
    return [
        marks.rule(x=onset) | {"line": {"color": color, "width": 1.2, "dash": str(dash)}, "layer": "below"}
        for onset, dash in zip(shown.onset, dashes, strict=True)
    ]


def _has_recovered(saccades: pd.DataFrame) -> bool:
    return "source" in saccades and 0 < (saccades.source == "brain").sum() < len(saccades)


def channel_traces(
    samples: np.ndarray, names: list[str], start: float, sfreq: float
) -> tuple[np.ndarray, xr.DataArray]:
    """Times and channel × time values, thinned for a report."""
    positions, values = marks.thin(samples, 1600)
    return start + positions / sfreq, xr.DataArray(values, {"channel": names}, ("channel", "time"))


def traces(
    recording: Recording, example: Stretch, saccades: pd.DataFrame, tracking: Tracking | None, channel: str
) -> View:
    """A few seconds of gaze and of one channel."""
    start, stop = example.start, example.stop
    x = marks.axis("Time (s)", range=(start, stop), showgrid=False)
    shared: marks.Spec = {"shapes": onset_lines(saccades, start, stop), "wide": True, "margin": {"l": 64, "t": 12}}
    panels = []
    if tracking and len(tracking.time):
        inside = slice(*np.searchsorted(tracking.time, [start, stop]))
        lines = [
            marks.line(tracking.time[inside], tracking.position[inside, axis], name, color)
            for axis, (name, color) in enumerate([("horizontal", theme.BLUE), ("vertical", theme.GREEN)])
        ]
        unit = "°" if tracking.in_degrees else "tracker units"
        panels.append(marks.panel(lines, x, f"Gaze ({unit})", height=210, **shared))
    times, values = channel_traces(example.samples, recording.names, start, recording.sfreq)
    line = marks.line(times, values, color=theme.INK, width=1)
    panels.append(marks.panel([line], x, f"Band-passed ({recording.unit})", height=220, **shared))
    caption = "Orange lines mark saccade onsets. Near the eyes, the spike is the brief deflection at each of them."
    caption += " Dashed ones were found by that spike alone." * bool(_has_recovered(saccades))
    return View(
        "A few seconds of the recording",
        caption if len(saccades) else "No saccade was found.",
        panels,
        {"channel": channel},
    )


def threshold(
    time: np.ndarray, values: np.ndarray, level: float, saccades: pd.DataFrame, example: Stretch, label: str
) -> View:
    """What a rule compares with its ``level``, during the ``example``, and the ``saccades`` that it finds."""
    inside = slice(*np.searchsorted(time, [example.start, example.stop]))
    x = marks.axis("Time (s)", range=(example.start, example.stop), showgrid=False)
    top = min(marks.limit(values[inside], floor=1.5 * level), 6 * level)  # the threshold must stay apart from the noise
    y = marks.axis(label, range=(max(np.nanmin(values[inside], initial=0), -top), 1.05 * top))
    shapes = [*onset_lines(saccades, example.start, example.stop), marks.rule(y=level)]
    line = marks.line(time[inside], values[inside], color=theme.INK, width=1)
    panel = marks.panel([line], x, y, wide=True, height=220, shapes=shapes, margin={"l": 64, "t": 12})
    caption = (
        f"The dotted line is the threshold of {level:g}, and orange lines mark the onsets that pass it: "
        f"{len(saccades):,} in the whole recording. Tall peaks are cut off."
    )
    return View("The threshold alone", caption, [panel])


def behaviour(saccades: pd.DataFrame) -> View:
    """Main sequence, sizes, directions and intervals, as far as they are known."""
    if saccades.empty:
        raise Unavailable("There are no saccades to describe.")
    panels, caption = [], []
    sized = saccades[saccades.amplitude > 0]
    if len(sized):
        speed = sized.peak_velocity.notna().any()
        shown = sized.iloc[:: len(sized) // 3000 + 1]
        cloud = marks.points(
            shown.amplitude, shown.peak_velocity if speed else 1000 * shown.duration, size=4, opacity=0.4
        )
        y = marks.log_axis("Peak speed (°/s)" if speed else "Duration (ms)", (10, 20, 50, 100, 200, 500, 1000))
        panels.append(
            marks.panel([cloud], marks.log_axis("Size (°)", (0.1, 0.3, 1, 3, 10, 30)), y, "Main sequence", height=280)
        )
        sizes = marks.histogram(sized.amplitude, np.linspace(0, sized.amplitude.quantile(0.995), 31))
        panels.append(marks.panel([sizes], "Size (°)", "Saccades", "Sizes", height=280))
        caption.append(
            "Real saccades fall on one rising curve in the main sequence; points far from it are noise or blinks."
        )
    if saccades.direction.notna().any():
        counts = np.bincount(((saccades.direction.dropna() + 7.5) // 15 % 24).astype(int), minlength=24)
        rose = {"type": "barpolar", "theta": np.arange(24) * 15, "r": counts, "marker": {"color": theme.BLUE}}
        labels = {"tickvals": [0, 90, 180, 270], "ticktext": ["right", "up", "left", "down"], "gridcolor": theme.FAINT}
        polar = {
            "angularaxis": labels,
            "radialaxis": {"nticks": 3, "gridcolor": theme.FAINT, "angle": 45, "tickangle": 45},
        }
        panels.append(Panel([rose], {"polar": polar, "title": {"text": "Directions (saccades)"}, "height": 280}))
    intervals = marks.histogram(1000 * np.diff(saccades.onset), np.arange(0, 1501, 30))
    panels.append(marks.panel([intervals], "Time since the last saccade (ms)", "Saccades", "Intervals", height=280))
    caption.append("Saccades seldom follow each other within 100 ms, so the intervals should begin with a gap.")
    return View("The saccades", " ".join(caption), panels)


def trial_rate(rate: pd.Series) -> View:
    """Saccade rate around trial onset."""
    panel = marks.panel([marks.bars(rate.index, rate)], "Time from trial onset (s)", "Saccades per second", height=260)
    panel.layout["shapes"] = [marks.rule(x=0)]
    caption = (
        "Whatever shape this has, the spike will give to trial-locked gamma. If it is flat, the spike only adds noise."
    )
    return View("Saccade rate around trial onset", caption, [panel])


def alignment(tracking: Tracking) -> View:
    """What is left of each pair's difference after the clock is fitted."""
    fitted = [clock for clock in tracking.clocks if len(clock.pairs)]
    if not fitted:
        raise Unavailable(f"The tracker was aligned by {tracking.clocks[0].by}, so there are no residuals to show.")
    clouds = [
        marks.points(
            clock.pairs.recording,
            1000 * clock.pairs.residual,
            f"file {k + 1}" if len(fitted) > 1 else None,
            theme.PALETTE[k % 8],
        )
        for k, clock in enumerate(fitted)
    ]
    half = 500 / tracking.sampling_rate
    panel = marks.panel(
        clouds, "Time in the run (s)", "Residual (ms)", height=260, shapes=[marks.rule(y=half), marks.rule(y=-half)]
    )
    caption = (
        f"Each point is one pair of {fitted[0].by}, after offset and drift are fitted. The dotted lines are half a "
        "tracker sample. A slope, a curve or a step would mean that the clocks are not joined."
    )
    return View("Clock alignment", caption, [panel])


def evidence(detection: Detection) -> Table | None:
    """The marks by which spikes in the signal were accepted or refused as saccades."""
    if detection.marks.empty:
        return None
    columns = {"mark": "Mark of the saccadic spike", "measured": "Measured", "needed": "Needed", "result": "Result"}
    return Table("Evidence that the events are saccades", detection.marks, columns, "One failure is enough to refuse.")


def shifts(saccades: pd.DataFrame) -> View:
    """How far the corrections move the onsets."""
    if saccades.spike_onset.isna().all():
        raise Unavailable("No spike was shown, so there is nothing to correct the onsets by.")
    centre = round(1000 * float((saccades.spike_onset - saccades.onset).median()))
    bins = np.arange(-60, 61, 2.0) + centre
    bars = [
        marks.histogram(1000 * (saccades[column] - saccades.onset), bins, name, color) | {"opacity": 0.7}
        for column, name, color in [
            ("envelope_onset", "envelope peak (Kovach)", theme.ORANGE),
            ("spike_onset", "as used", theme.BLUE),
        ]
    ]
    panel = marks.panel(bars, "Spike's time from saccade onset (ms)", "Saccades", height=280, barmode="overlay")
    caption = (
        "A narrow peak means that the spike is tied to the saccade. Its place is any lag that the settings do not "
        "account for; its width is the error of the onsets. The envelope peaks a few milliseconds after the "
        "spike's first phase."
    )
    return View("Onset correction", caption, [panel])
