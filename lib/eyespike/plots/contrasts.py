"""Figures of a difference between conditions, or of a slope."""

from itertools import cycle

import numpy as np
import xarray as xr

from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.spectra import STAGE_COLORS
from eyespike.plots.view import View, coarse
from eyespike.stages.contrast_eyes import ALPHA, Eyes
from eyespike.stages.contrasts import Effect
from eyespike.support.words import listed, span, tenths

_SIDES = theme.PURPLE, theme.GREEN, theme.ORANGE, theme.BLUE, theme.RED, theme.GREY
_TIME = "Time from trial onset (s)"


def _by_side(course: xr.Dataset, gaps: bool = False) -> list[marks.Spec]:
    """A curve for each side. A band cannot have ``gaps``, so those get bars."""
    traces: list[marks.Spec] = []
    for side, color in zip(course.side.values, cycle(_SIDES)):
        one = course.sel(side=side, drop=True)
        *band, curve = marks.ribbon(course.time.values, one["mean"], 2 * one["sem"], str(side), color)
        bars = {"array": 2 * one["sem"], "thickness": 1, "width": 0}
        traces += (
            [curve | {"mode": "lines+markers", "marker": {"size": 4}, "error_y": bars}] if gaps else [*band, curve]
        )
    return traces


def eyes(found: Eyes, name: str) -> View:
    """Each measure of the eyes over time, on each side of a contrast."""
    panels, ends = [], found.course.time.values[[0, -1]] + [-0.05, 0.05]
    x = marks.axis(f"Time from {found.unit} onset (s)", range=ends)
    for row in found.table.itertuples():
        shapes = [marks.rule(x=0), *[marks.shade(row.start, row.stop, theme.ORANGE)] * (row.p <= ALPHA)]
        traces = _by_side(found.course.sel(measure=row.measure, drop=True), gaps=True)
        panels.append(marks.panel(traces, x, row.measure, height=250, shapes=shapes))
    caption = (
        f"Mean ± 2 SEM. Amber marks where a measure differs most clearly (p ≤ {ALPHA:g}, corrected over measures and "
        "times by shuffling the labels). Direction is the mean share of a saccade's path along each axis."
    )
    return View(f"The eyes: {name}", caption, panels)


def _states(effect: Effect, channel: str) -> View:
    power, minutes, panels = effect.answer.power.mean("time"), effect.sides.trials.onset.to_numpy() / 60, []
    power = (power - power[0].mean("trial")).transpose("stage", "channel", "trial")
    y = marks.axis(
        f"Power at {span(effect.answer.band)} (dB)",
        range=[power.min(["stage", "trial"]) - 0.5, power.max(["stage", "trial"]) + 0.5],
    )
    for one, stage in zip(power, STAGE_COLORS, strict=True):
        traces = [
            marks.points(minutes[mask], one.drop_vars(["stage", "trial"])[:, mask], name, color, size=5)
            for mask, name, color in zip(effect.sides.masks, effect.sides.names, cycle(_SIDES))
        ]
        panels.append(marks.panel(traces, "Time in the recording (min)", y, f"{stage.capitalize()} cleaning"))
    caption = (
        "Each segment's log power, from the channel's mean. An effect of the state steps with every block, and drift "
        "does not. Cleaning takes out only the saccadic spike: an effect that survives it can still be muscle."
    )
    return View(f"Power over time: {effect.name}", caption, panels, {"channel": channel})


def _spectrum(effect: Effect, q: float, channel: str) -> View:
    maps, traces = effect.maps.isel(time=0, drop=True), []
    for stage, color in STAGE_COLORS.items():
        one = maps.sel(stage=stage, drop=True)
        traces += marks.ribbon(maps.frequency.values, one.effect, 2 * one.effect / one.t, stage, color)
        traces.append(marks.points(maps.frequency.values, one.effect.where(one.p <= q), color=color, size=8))
    panel = marks.panel(
        traces, "Frequency (Hz)", "Effect (dB)", shapes=[marks.rule(y=0), marks.shade(*effect.answer.band)]
    )
    caption = (
        f"Log power, smoothed, ± 2 SE: {effect.sides.title}. Dots mark p ≤ {q:g}, corrected over channels and "
        "frequencies. Outside the shaded band this is exploratory, and has no verdict."
    )
    return View(f"The effect by frequency: {effect.name}", caption, [panel], {"channel": channel})


def course(effect: Effect, q: float, channel: str) -> View:
    """Gamma power on each side before and after cleaning, and the effect with its test."""
    if effect.maps.sizes["time"] == 1:
        return _states(effect, channel)
    data, times, panels, traces = effect.course, effect.course.time.values, [], []
    top = data["mean"] + 2 * data["sem"]
    limits = [(2 * data["mean"] - top).min(["side", "stage", "time"]) - 0.1, top.max(["side", "stage", "time"]) + 0.1]
    for height, (stage, color) in enumerate(STAGE_COLORS.items()):
        one, y = (
            data.sel(stage=stage, drop=True),
            marks.axis(f"Power from {'baseline' if effect.answer.power.n_baseline else 'the mean'} (dB)", range=limits),
        )
        title = f"{stage.capitalize()} cleaning"
        panels.append(marks.panel(_by_side(one), _TIME, y, title, shapes=[marks.rule(x=0)]))
        dots = marks.points(times, xr.where(one.significant, -height, np.nan), color=color, symbol="square", size=7)
        traces += [*marks.ribbon(times, one.effect, 2 * one.error, stage, color), dots | {"yaxis": "y2"}]
    y, above = marks.axis("Effect (dB)", domain=(0, 0.9)), {"domain": (0.9, 1), "visible": False, "range": (-1.6, 0.6)}
    panels.append(marks.panel(traces, _TIME, y, "The effect", shapes=[marks.rule(x=0), marks.rule(y=0)], yaxis2=above))
    sizes = listed(f"{mask.sum()} {side}" for mask, side in zip(effect.sides.masks, effect.sides.names, strict=True))
    caption = (
        f"Mean log power ± 2 SEM over {sizes} trials. Squares mark windows with p ≤ {q:g}, corrected over channels and "
        "times. Cleaning takes out only the saccadic spike: an effect that survives it can still be muscle."
    )
    return View(f"Power over time: {effect.name}", caption, panels, {"channel": channel})


def time_frequency(effect: Effect, q: float, channel: str) -> View:
    """The effect by time and frequency, before and after cleaning."""
    if effect.maps.sizes["time"] == 1:
        return _spectrum(effect, q, channel)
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
        "channels, frequencies and times. Outside the bands that were set this is exploratory, and has no verdict."
    )
    return View(f"Time and frequency: {effect.name}", caption, panels, {"channel": channel})


def matched(effect: Effect) -> Table | None:
    """The channels that show the effect: its size over all trials, and at equal eye movements in two ways."""
    rows = effect.table[effect.table.verdict != "none"]
    columns = {"channel": "Channel", "verdict": "Verdict", "all_db": "As recorded (dB)", "brain_db": "Brain (dB)"}
    columns |= {"direct_db": "Direct (dB)", "direct": "95% interval", "eyes": "The brain's effect is"}
    columns |= {"matched_db": "Matched (dB)", "matched": "95% interval ", "n_matched": "Trials matched"}
    intervals = {
        name: [
            f"{tenths(low)} to {tenths(high)}" if np.isfinite(low + high) else ""
            for low, high in zip(rows[f"{name}_low"], rows[f"{name}_high"], strict=True)
        ]
        for name in ("direct", "matched")
    }
    words = {"direct": "direct", "explained": "through the eyes", "untold": "not told from the eyes'"}
    rows = rows.assign(**intervals, eyes=[words.get(one, "") for one in rows.eyes])
    caption = (
        "Direct is the brain's part without its responses to saccades and blinks. Matched is the effect as recorded, "
        "between trials with like saccades, blinks and gaze. Neither sees what the tracker missed, and matching does "
        "not see the jaw."
    )
    return Table(f"At equal eye movements: {effect.name}", rows, columns, caption) if len(rows) else None
