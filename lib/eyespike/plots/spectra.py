"""Figures of wavelet power, gamma band power and the verdict."""

from itertools import accumulate

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.methods.signal.band_power import CONTRASTS
from eyespike.plots import marks, theme
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.overview import in_order, kind_map
from eyespike.plots.verdict import STYLES, verdict_map, verdict_table
from eyespike.plots.view import View, coarse
from eyespike.stages.spectra import GammaResponse
from eyespike.support.words import count, span

__all__ = ["verdict_map", "verdict_table"]  # the released notebooks take them from here
STAGE_COLORS = {"before": theme.BEFORE, "after": theme.AFTER}
#: When a rise is significant, in the colours of Kovach's Figure 10C.
RISES = {
    "before and after": (theme.GREEN, "circle"),
    "only before": (theme.RED, "x"),
    "only after": (theme.BLUE, "diamond"),
    "not kept by cleaning": (theme.GREY, "square"),
    "neither": STYLES["none"],
}
_STRICT = 0.001  # the false discovery rate of Kovach's thick contours
_NEIGHBOURS = 5  # trials in his moving average


def _time_axis(event: str) -> str:
    return f"Time from {event} onset (s)"


def wavelets(result: xr.Dataset, rate: pd.Series, event: str, q: float, channel: str) -> View:
    """Kovach's Figures 12 and 13: power before and after cleaning and their difference, under the saccade rate."""
    result = result.isel(time=slice(None, None, result.sizes["time"] // 130 + 1))
    # Each channel has its own scale, and is stored relative to it so that faint ones keep their detail.
    top = abs(result.power).fillna(0).quantile(0.998, ["stage", "frequency", "time"]).drop_vars("quantile").clip(0.5)
    top = np.ceil(2 * top) / 2
    times, frequencies, panels = result.time.values, result.frequency.values, []
    strict = _STRICT if q > _STRICT else q / 10
    for stage in result.stage.values:
        one = result.sel(stage=stage, drop=True)
        traces = [
            marks.image(times, frequencies, coarse((one.power / top).clip(-1, 1)), hovertemplate=None, hoverinfo="x+y"),
            marks.outline(times, frequencies, one.q <= q, width=0.7),
            marks.outline(times, frequencies, one.q <= strict, width=1.8),
            marks.bars(rate.index, rate, color=theme.GREY, yaxis="y2", hoverinfo="x+y"),
        ]
        scale = marks.colors("Power (dB)", -1, 1, signed=True) | {"showscale": stage == result.stage.values[-1]}
        ticks = top * xr.DataArray([-1, -0.5, 0, 0.5, 1], dims="tick")
        scale["colorbar"] |= {
            "tickvals": [-1, -0.5, 0, 0.5, 1],
            "ticktext": ticks.round(2).astype(str).str.replace("-", "−"),
            "y": 0.39,
            "len": 0.85,
        }
        x = marks.axis(_time_axis(event), range=times[[0, -1]], showgrid=False)
        y = marks.log_axis("Frequency (Hz)", domain=(0, 0.78), range=np.log10(frequencies[[0, -1]]))
        above = marks.axis("Sacc./s", domain=(0.82, 1), nticks=3, rangemode="tozero", visible=bool(len(rate)))
        title = str(stage).capitalize() + " cleaning" * (stage in STAGE_COLORS)
        panels.append(
            marks.panel(traces, x, y, title, height=350, coloraxis=scale, yaxis2=above, shapes=[marks.rule(x=0)])
        )
    caption = (
        f"Mean log power over {result.attrs['n']} {event}s, from each one's own baseline. Thick contours mark "
        f"q ≤ {strict:g} and thin ones q ≤ {q:g}{' (0.05 in Kovach et al.)' * (q != 0.05)}. The spike is broadband "
        "above 20 Hz and follows the saccade rate (grey bars). The third panel is what cleaning took."
    )
    if (result.q.isnull() & result.power.notnull()).isel(stage=0).all("channel").any():
        caption += " The saccades were found in these signals, so the flash itself is not tested."
    return View(f"Wavelet power around {event} onset", caption, panels, {"channel": channel})


def power_spectra(spectra: xr.DataArray, unit: str, channel: str) -> View:
    """The whole recording's spectrum before and after cleaning."""
    hertz = spectra.frequency.values
    (before, after) = (spectra.sel(stage=name, drop=True) for name in STAGE_COLORS)
    lines = [
        marks.line(hertz, values, *style) for values, style in zip((before, after), STAGE_COLORS.items(), strict=True)
    ]
    panels = [
        marks.panel(lines, marks.log_axis("Frequency (Hz)"), f"Power (dB re 1 {unit}²/Hz)", height=290),
        marks.panel(
            [marks.line(hertz, before - after, color=theme.INK)],
            marks.log_axis("Frequency (Hz)"),
            "Before − after (dB)",
            height=290,
        ),
    ]
    caption = "Over the whole recording. A cleaning that takes only the spike leaves the low frequencies alone."
    return View("Power spectra", caption, panels, {"channel": channel})


def gamma_course(response: GammaResponse, event: str, channel: str, search: tuple[float, float] | None = None) -> View:
    """Band power over time, before and after cleaning, with the window (s) of the verdict's ``search`` if given."""
    course, traces = response.course, []
    for stage, color in STAGE_COLORS.items():
        one = course.sel(stage=stage, drop=True)
        traces += marks.ribbon(course.time.values, one["mean"], 2 * one["sem"], stage, color)
    shapes = [marks.rule(x=0), marks.shade(*response.window)]
    windows = f"Kovach's contrasts test the shaded window, {span(response.window, 'ms', 1000)}"
    if search:
        shapes.append(marks.shade(*search) | {"opacity": 0.08})
        within = "within it" if tuple(search) == tuple(response.window) else f"{span(search, 'ms', 1000)} (lighter)"
        windows += f", and the verdict searches {within}"
    bar = marks.line(
        course.time.values, xr.where(course.changed, 0.5, np.nan), "cleaning changes it", theme.INK, width=5
    )
    traces.append(bar | {"yaxis": "y2", "hoverinfo": "skip"})
    y, above = marks.axis("Power from baseline (dB)", domain=(0, 0.93)), {"domain": (0.95, 1), "visible": False}
    panel = marks.panel(traces, _time_axis(event), y, height=300, shapes=shapes, yaxis2=above)
    caption = (
        f"Mean ± 2 SEM over {len(response.times)} {event}s. {windows}. The bar marks the times at which cleaning "
        "changes the response (paired t-tests, with FDR over channels and times)."
    )
    return View(f"{span(response.band)} power around {event} onset", caption, [panel], {"channel": channel})


def contrast_maps(response: GammaResponse, sensors: Sensors, event: str, q: float, channel: str) -> View:
    """Kovach's four contrasts where the channels are."""
    values, passed = (
        xr.DataArray(
            [response.of(name)[column] for name in CONTRASTS], {"contrast": CONTRASTS}, ("contrast", "channel")
        )
        for column in ("db", "q")
    )
    rises, changes = marks.limit(values[:2]), marks.limit(values[2:])
    top = xr.DataArray([rises, rises, changes, changes], {"contrast": CONTRASTS})
    panels = channel_map(sensors, values, "Power (dB)", passed <= q, limits=(-top, top))
    caption = (
        "The rise over baseline before and after cleaning; by how much cleaning lessened that rise; and by how much it "
        f"lessened the power in the tested window. Small or pale marks have q > {q:g}.{sensors.remark}"
    )
    return View(f"Kovach's four contrasts at {event} onset", caption, panels, {"contrast": None, "channel": channel})


def rises(before: pd.DataFrame, after: pd.DataFrame, q: float) -> np.ndarray:
    """Each row's key in `RISES`, from its ``db`` and ``q`` before and after cleaning."""
    was, remains = (((one.q <= q) & (one.db > 0)).to_numpy() for one in (before, after))
    lost = after.db.isna().to_numpy()
    return np.select([was & remains, was & ~lost, remains, lost], list(RISES)[:-1], "neither")


def significance(response: GammaResponse, sensors: Sensors, q: float, channel: str) -> View:
    """Kovach's Figure 10C: where the rise over baseline is significant before cleaning, after it, or both."""
    brain = sensors.table.name[sensors.table.brain]
    before, after = (response.of(name).set_index("channel").loc[brain] for name in CONTRASTS[:2])
    kinds, sensors = rises(before, after, q), in_order(sensors, brain)
    both, first, second = (int(np.sum(kinds == kind)) for kind in list(RISES)[:3])
    caption = (
        f"Power at {span(response.band)} rises at {span(response.window, 'ms', 1000)} (q ≤ {q:g}) on {both} of "
        f"{count(len(kinds), 'channel')} both before and after cleaning, on {first} only before, and on {second} only "
        "after. A rise that remains can still be muscle, and one that goes can have been a weak one of the brain's: "
        "see the verdict."
    )
    where, ends = kind_map(sensors, xr.DataArray(kinds, dims="contact"), RISES), [before.db.min(), before.db.max()]
    traces = [marks.line(ends, ends, color=theme.GREY, width=1, dash="dot") | {"hoverinfo": "skip"}]
    for kind, (color, symbol) in reversed(RISES.items()):
        rows = kinds == kind
        dots = marks.points(before.db[rows], after.db[rows], color=color, symbol=symbol, size=9)
        traces += [marks.pickable(dots, brain[rows], kind)] * bool(rows.any())
    traces.append(marks.chosen(before.db, after.db, brain))
    sizes = marks.panel(traces, "Before cleaning (dB)", "After cleaning (dB)", height=where.layout["height"])
    return View("Significant before cleaning, after it, or both", caption, [where, sizes], {"channel": channel})


def _moving_average(middles: np.ndarray) -> np.ndarray:
    """Rows × rows of weights that average over `_NEIGHBOURS` trials. A row is the trials around its middle rank."""
    edges = np.array(list(accumulate(middles, lambda edge, middle: 2 * middle - edge, initial=0.5)))
    shared = np.diff(np.clip(edges - middles[:, None], -_NEIGHBOURS / 2, _NEIGHBOURS / 2))
    return shared / shared.sum(axis=1, keepdims=True)


def single_trials(trials: xr.Dataset, channel: str) -> View:
    """Kovach's Figure 14B: band power in each trial, sorted by the first saccade."""
    rows = trials.row.values
    power = trials.power.copy(data=_moving_average(rows).astype(np.float32) @ trials.power.values)
    top, panels = float(np.ceil(marks.limit(power, 0.995))), []
    for stage in STAGE_COLORS:
        traces = [
            marks.image(trials.time.values, rows, coarse(power.sel(stage=stage, drop=True).clip(-top, top))),
            marks.line(trials.latency.values, rows, color=theme.INK, width=1.5) | {"hoverinfo": "skip"},
        ]
        scale = marks.colors("Power (dB)", -top, top, signed=True) | {"showscale": stage == "after"}
        x = marks.axis(_time_axis("trial"), range=trials.time.values[[0, -1]])
        y = marks.axis("Trials, by first saccade", range=rows[[0, -1]])
        panels.append(
            marks.panel(traces, x, y, f"{stage.capitalize()} cleaning", coloraxis=scale, shapes=[marks.rule(x=0)])
        )
    caption = "The line is each trial's first saccade. The spike follows it; a visual response keeps to the stimulus."
    most = round(2 * rows[0] - 1)
    caption += f" After sorting, power is a moving average over {max(most, _NEIGHBOURS)} trials"
    caption += f", shown at {len(rows)} of them." if most > 1 else "."
    return View("Single trials", caption, panels, {"channel": channel})
