"""Figures of a difference between conditions, or of a slope."""

import numpy as np
import xarray as xr

from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.spectra import STAGE_COLORS
from eyespike.plots.view import View, coarse
from eyespike.stages.contrast_eyes import ALPHA, Eyes
from eyespike.stages.contrasts import Effect

_SIDES = theme.PURPLE, theme.GREEN
_TIME = "Time from trial onset (s)"


def _by_side(course: xr.Dataset, gaps: bool = False) -> list[marks.Spec]:
    """A curve for each side. A band cannot have ``gaps``, so those get bars."""
    traces: list[marks.Spec] = []
    for side, color in zip(course.side.values, _SIDES, strict=True):
        one = course.sel(side=side, drop=True)
        *band, curve = marks.ribbon(course.time.values, one["mean"], 2 * one["sem"], str(side), color)
        bars = {"array": 2 * one["sem"], "thickness": 1, "width": 0}
        traces += (
            [curve | {"mode": "lines+markers", "marker": {"size": 4}, "error_y": bars}] if gaps else [*band, curve]
        )
    return traces


def eyes(found: Eyes, name: str) -> View:
    """Each measure of the eyes over time, on the two sides of a contrast."""
    panels, x = [], marks.axis(_TIME, range=found.course.time.values[[0, -1]] + [-0.05, 0.05])
    for row in found.table.itertuples():
        shapes = [marks.rule(x=0), *[marks.shade(row.start, row.stop, theme.ORANGE)] * (row.p <= ALPHA)]
        traces = _by_side(found.course.sel(measure=row.measure, drop=True), gaps=True)
        panels.append(marks.panel(traces, x, row.measure, height=250, shapes=shapes))
    caption = (
        f"Mean ± 2 SEM. Amber marks where a measure differs most clearly (p ≤ {ALPHA:g}, corrected over measures and "
        "times by shuffling the trials' labels). Direction is the mean share of a saccade's path along each axis."
    )
    return View(f"The eyes: {name}", caption, panels)


def course(effect: Effect, q: float, channel: str) -> View:
    """Gamma power on each side before and after cleaning, and the effect with its test."""
    data, times, panels, traces = effect.course, effect.course.time.values, [], []
    top = data["mean"] + 2 * data["sem"]
    limits = [(2 * data["mean"] - top).min(["side", "stage", "time"]) - 0.1, top.max(["side", "stage", "time"]) + 0.1]
    for height, (stage, color) in enumerate(STAGE_COLORS.items()):
        one, y = data.sel(stage=stage, drop=True), marks.axis("Power from baseline (dB)", range=limits)
        title = f"{stage.capitalize()} cleaning"
        panels.append(marks.panel(_by_side(one), _TIME, y, title, shapes=[marks.rule(x=0)]))
        dots = marks.points(times, xr.where(one.significant, -height, np.nan), color=color, symbol="square", size=7)
        traces += [*marks.ribbon(times, one.effect, 2 * one.error, stage, color), dots | {"yaxis": "y2"}]
    y, above = marks.axis("Effect (dB)", domain=(0, 0.9)), {"domain": (0.9, 1), "visible": False, "range": (-1.6, 0.6)}
    panels.append(marks.panel(traces, _TIME, y, "The effect", shapes=[marks.rule(x=0), marks.rule(y=0)], yaxis2=above))
    sizes = " and ".join(
        f"{mask.sum()} {side}" for mask, side in zip(effect.sides.masks, effect.sides.names, strict=True)
    )
    caption = (
        f"Mean log power ± 2 SEM over {sizes} trials. Squares mark windows with p ≤ {q:g}, corrected over channels and "
        "times. Cleaning takes out only the saccadic spike: an effect that survives it can still be muscle."
    )
    return View(f"Power over time: {effect.name}", caption, panels, {"channel": channel})


def time_frequency(effect: Effect, q: float, channel: str) -> View:
    """The effect by time and frequency, before and after cleaning."""
    maps, panels = effect.maps, []
    times, hertz, top = maps.time.values, maps.frequency.values, float(np.ceil(marks.limit(maps.effect, 0.9999)))
    for stage in STAGE_COLORS:
        one = maps.sel(stage=stage, drop=True)
        traces = [
            marks.image(times, hertz, coarse(one.effect.clip(-top, top))),
            marks.outline(times, hertz, one.p <= q),
        ]
        scale = marks.colors("Effect (dB)", -top, top, signed=True) | {"showscale": stage == "after"}
        x, y = marks.axis(_TIME, range=times[[0, -1]]), marks.axis("Frequency (Hz)", range=hertz[[0, -1]])
        title = f"{stage.capitalize()} cleaning"
        panels.append(marks.panel(traces, x, y, title, coloraxis=scale, shapes=[marks.rule(x=0)]))
    caption = (
        f"Log power in 200 ms frames, smoothed: {effect.sides.title}. Contours mark p ≤ {q:g}, corrected over "
        "channels, frequencies and times. Only the band that was set gets a verdict."
    )
    return View(f"Time and frequency: {effect.name}", caption, panels, {"channel": channel})


def matched(effect: Effect) -> Table | None:
    """The channels that show the effect, over all trials and over those matched on their eye movements."""
    rows = effect.table[effect.table.verdict != "none"]
    columns = {"channel": "Channel", "verdict": "Verdict", "all_db": "All trials (dB)", "matched_db": "Matched (dB)"}
    columns |= {"matched_low": "95% from", "matched_high": "to", "n_matched": "Trials matched"}
    caption = (
        "Before any cleaning. An effect of the eyes shrinks when trials with like saccades, blinks and gaze are "
        "compared. Matching cannot see what the tracker missed, or the jaw; n/a means that too few trials match."
    )
    return Table(f"In matched trials: {effect.name}", rows, columns, caption) if len(rows) else None
