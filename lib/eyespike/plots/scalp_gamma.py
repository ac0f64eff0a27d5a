"""Figures of the gamma response at each stage of cleaning, on the scalp and in the head."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.scalp import STAGES, Responses
from eyespike.errors import Unavailable
from eyespike.methods.head.anatomy import EYE_RADIUS, EYES
from eyespike.methods.scalp.verdict import final_stage
from eyespike.params.scalp import ScalpGamma
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.view import Panel, View
from eyespike.stages.scalp_gamma import LEVELS
from eyespike.stages.scalp_sources import SpikePower
from eyespike.support.words import span

#: The control that picks the stage of cleaning.
STAGE = "scalp_cleaning"
COLORS = dict(zip(STAGES, (theme.GREY, theme.RED, theme.BLUE, theme.GREEN), strict=True))
_DASHES = dict(zip(STAGES, ("dot", "dash", "solid", "dashdot"), strict=True))
_TIME = "Time from trial onset (s)"


def _by_stage(array: xr.DataArray) -> xr.DataArray:
    return array.assign_coords(stage=[STAGES[name] for name in array.stage.values]).rename(stage=STAGE)


def named(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its stages and levels in words."""
    return table.assign(stage=table.stage.map(STAGES), level=table.level.map(LEVELS))


def _octaves() -> marks.Spec:
    ticks = np.array([4, 8, 16, 32, 64, 128, 256])
    return marks.axis("Frequency (Hz)", tickvals=np.log2(ticks).tolist(), ticktext=ticks.tolist(), showgrid=False)


def response_panels(curves: xr.Dataset, alpha: float, n_tests: float) -> list[Panel]:
    """One time-frequency picture a level, from ``db`` and ``p``, at Hipp and Siegel's two thresholds."""
    # Scaled for gamma: the slow rhythms change far more, and are not the question.
    top = marks.limit(curves.db.where(curves.frequency >= min(30, curves.frequency.max())), 0.99, 0.5)
    time, octaves, panels = curves.time.values, np.log2(curves.frequency.values), []
    for level in curves.level.values:
        db, p = (_by_stage(curves[name].sel(level=level, drop=True)) for name in ("db", "p"))
        traces = [
            marks.image(time, octaves, db, opacity=0.3, hovertemplate="%{x:.2f} s: %{z:.2f} dB<extra></extra>"),
            marks.image(time, octaves, db.where(p < alpha), hovertemplate=None, hoverinfo="skip"),
            marks.outline(time, octaves, p < alpha / n_tests, width=1.5),
        ]
        colors = marks.colors("Power (dB)", -top, top, signed=True)
        panels.append(
            marks.panel(traces, marks.axis(_TIME, showgrid=False), _octaves(), LEVELS[level], coloraxis=colors)
        )
    return panels


def thresholds_caption(across: str, alpha: float, n_tests: float) -> str:
    """How to read `response_panels`."""
    return (
        f"Power against the first window. Full colours: the liberal threshold, p < {alpha:g} across "
        f"{across}, uncorrected. Outlines: Hipp and Siegel's conservative one, Bonferroni for {n_tests:.1f} "
        "effective tests. It lets through more than its nominal rate, so the conclusion does not rest on "
        "it. Blank: too few to average."
    )


def time_frequency(found: Responses, alpha: float) -> View:
    """The response in time and frequency at each level."""
    panels = response_panels(found.curves, alpha, found.n_tests)
    caption = thresholds_caption("trials", alpha, found.n_tests)
    return View("The response in time and frequency", caption, panels, {STAGE: STAGES[final_stage(found.table)]})


def spike_components(found: Responses) -> View:
    """The power of the spike's components over the trial, under the saccade rate (Hipp and Siegel's Fig. 6D)."""
    if "spike_db" not in (curves := found.curves):
        raise Unavailable("No component was removed as the saccadic spike, so its power over the trial is not shown.")
    time, top = curves.time.values, marks.limit(curves.spike_db, floor=0.5)
    hover = "%{x:.2f} s: %{z:.2f} dB<extra></extra>"
    traces = [marks.image(time, np.log2(curves.frequency.values), curves.spike_db.values, hovertemplate=hover)]
    # The paper's white line would vanish on a scale that is white at zero.
    for color, width in (("white", 5), (theme.INK, 2)):
        traces.append(marks.line(time, curves.rate.values, color=color, width=width) | {"yaxis": "y2"})
    rate = marks.axis("Saccades a second", overlaying="y", side="right", rangemode="tozero", showgrid=False)
    colors = marks.colors("Power (dB)", -top, top, signed=True)
    colors["colorbar"] |= {"x": 1.1}
    x = marks.axis(_TIME, showgrid=False, range=time[[0, -1]])
    panel = marks.panel(traces, x, _octaves(), wide=True, coloraxis=colors, yaxis2=rate | {"tickmode": "auto"})
    caption = (
        "Power of the components that are removed as the spike, against the first window and not thresholded. The line "
        "is the saccade rate. Broadband power that dips and rebounds with it is the spike, and a few large saccades "
        "can make much of it. A lasting rise in one band suggests that these components hold brain gamma too."
    )
    return View("The spike's components over the trial", caption, [panel])


def courses(found: Responses, settings: ScalpGamma) -> View:
    """Gamma power over the trial at each stage and level, beside the saccade rate."""
    curves, time, panels, settings = found.curves, found.curves.time.values, [], found.within(settings)
    low = (curves.course - curves.course_sem).min().item()
    high = (curves.course + curves.course_sem).max().item()
    y = marks.axis(f"{span(settings.band)} power (dB)", range=(low - 0.1, high + 0.1))
    for level in curves.level.values:
        traces = []
        for name in curves.stage.values:
            if (one := curves.sel(level=level, stage=name)).course.isnull().all():
                continue
            traces += marks.ribbon(time, one.course.values, one.course_sem.values, STAGES[name], COLORS[name])
            traces[-1]["line"]["dash"] = _DASHES[name]
        panels.append(
            marks.panel(traces, _TIME, y, LEVELS[level], height=380, shapes=[marks.shade(*settings.response)])
        )
    if curves.rate.notnull().any():
        traces = marks.ribbon(time, curves.rate.values, curves.rate_sem.values, color=theme.INK)
        rate = marks.axis("Saccades a second", rangemode="tozero")
        panels.append(
            marks.panel(traces, _TIME, rate, "Saccade rate", height=380, shapes=[marks.shade(*settings.correlation)])
        )
    caption = (
        "Mean ± SEM against the first window. Power that rises and falls with the saccade rate is suspect. "
        "Shaded: the window of the response and, on the rate, that of the correlation. All points share "
        "the baseline's error."
    )
    return View("Gamma and the saccade rate over the trial", caption, panels)


def table(found: Responses) -> Table:
    """The tests at each stage and level."""
    shown = named(found.table.sort_values("level", key=lambda level: level.map(list(LEVELS).index), kind="stable"))
    shown[["per_spike", "per_spike_sem"]] *= 100
    columns = {
        "level": "Level",
        "stage": "Cleaning",
        "n_trials": "Trials",
        "db": "Response (dB)",
        "sem": "SEM (dB)",
        "p": "p",
        "r": "r with rate",
        "per_spike": "Added by a spike (%)",
        "per_spike_sem": "SEM (%)",
        "per_spike_p": "p of that",
    }
    caption = (
        "r is Hipp and Siegel's correlation of the two time courses. It rests on a few overlapping "
        "windows, so it can be tested only across subjects. The power that a spike adds compares trials at "
        "the same moment, and can be tested in one. A response is n/a where too few trials are left."
    )
    return Table("Sensor against source level", shown, columns, caption)


def scalp_map(found: xr.Dataset, responses: Responses, sensors: Sensors, alpha: float) -> View:
    """The gamma response on each electrode."""
    panels = channel_map(sensors, _by_stage(found.db), "Response (dB)", _by_stage(found.p < alpha), follow=False)
    caption = f"One scale for all stages. Small marks have p ≥ {alpha:g}, uncorrected.{sensors.remark}"
    return View("The gamma response on the scalp", caption, panels, {STAGE: STAGES[final_stage(responses.table)]})


def _projections(
    positions: np.ndarray, values: xr.DataArray, label: str, region: np.ndarray, cell: float
) -> list[Panel]:
    """The largest value along each line of sight, from the side and above, with the eyes and a region."""
    top, panels = marks.limit(values.clip(0), floor=0.5), []
    index = np.rint(positions / cell).astype(int)
    first, turn = index.min(axis=0), np.linspace(0, 2 * np.pi, 30)
    index -= first
    axes = [cell * (start + np.arange(size + 1)) for start, size in zip(first, index.max(axis=0), strict=True)]
    for title, across, up in (("From the right", 1, 2), ("From above", 0, 1)):
        image = np.full((len(axes[up]), len(axes[across]), *values.shape[:-1]), np.nan)
        np.fmax.at(image, (index[:, up], index[:, across]), values.values.T)
        picture = xr.DataArray(image, values.isel(source=0).coords, ("row", "column", *values.dims[:-1]))
        traces = [
            marks.image(axes[across], axes[up], picture.transpose(..., "row", "column")),
            marks.points(
                positions[region, across],
                positions[region, up],
                color="white",
                size=5,
                line={"color": theme.INK, "width": 1},
            )
            | {"hoverinfo": "skip"},
        ]
        for eye in EYES:
            ring = (eye[across] + EYE_RADIUS * np.cos(turn), eye[up] + EYE_RADIUS * np.sin(turn))
            traces.append(marks.line(*ring, color=theme.RED) | {"hoverinfo": "skip"})
        bare = {"showgrid": False, "zeroline": False, "constrain": "domain"}
        x = marks.axis(f"MNI {'xyz'[across]} (mm)", **bare)
        y = marks.axis(f"MNI {'xyz'[up]} (mm)", scaleanchor="x", **bare)
        panels.append(marks.panel(traces, x, y, title, coloraxis=marks.colors(label, 0, top)))
    return panels


_PROJECTED = "Each square shows the largest rise along the line of sight. Red circles are the eyes, and white dots the"


def source_map(
    maps: xr.DataArray, responses: Responses, positions: np.ndarray, visual: np.ndarray, cell: float
) -> View:
    """The gamma response throughout the brain, in squares of ``cell`` mm."""
    panels = _projections(positions, _by_stage(maps), "Response (dB)", visual, cell)
    caption = f"{_PROJECTED} visual region. The map is not thresholded: it has a peak even where there is no response."
    return View("The gamma response in the head", caption, panels, {STAGE: STAGES[final_stage(responses.table)]})


def spike_on_scalp(found: SpikePower, sensors: Sensors) -> View:
    """Gamma power at spikes over that without them, on each electrode."""
    panels = channel_map(sensors, found.db, "At spikes (dB)", signed=False, follow=False)
    caption = (
        f"Gamma power at {found.n_spikes} spikes over that in windows without one, before cleaning. The far "
        "side of the head shows it too, the more so the nearer the reference is to the eyes."
    )
    return View("The spike's power on the scalp", caption + sensors.remark, panels)


def spike_in_head(values: np.ndarray, positions: np.ndarray, frontal: np.ndarray, cell: float) -> View:
    """The same, beamformed."""
    panels = _projections(positions, xr.DataArray(values, dims="source"), "At spikes (dB)", frontal, cell)
    caption = (
        f"{_PROJECTED} orbitofrontal region. The grid holds only the brain, so eye muscle appears in the "
        "nearest cortex."
    )
    return View("The spike's power in the head", caption, panels)
