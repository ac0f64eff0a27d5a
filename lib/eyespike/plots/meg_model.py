"""Figures of the rotating-dipole model."""

import numpy as np
import xarray as xr

from eyespike.methods.meg.fields import type_scale
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.meg_maps import field_maps
from eyespike.plots.view import View
from eyespike.stages.meg_model import Rotation
from eyespike.stages.meg_sensors import Helmet

COLORS = {"all": theme.INK, "right": theme.RED, "left": theme.BLUE, "up": theme.ORANGE, "down": theme.GREEN}
_TIME = "Time from saccade onset (ms)"


def maps(result: Rotation, helmet: Helmet) -> View:
    """The field's change over the head, by direction and time."""
    times = result.field.time.values
    frames = result.field.sel(time=np.linspace(0, times[-1], 11)[[1, 2, 3, 4, 6, 10]], method="nearest")
    moments = frames.time.values
    labels = [f"{1000 * time:.0f} ms ({float(result.angle.sel(time=time)):.1f}°)" for time in moments]
    frames = frames.assign_coords(time=labels).rename(time="moment")
    panels = field_maps(helmet.coils.table, frames, "Change of the field")
    now = xr.DataArray([1000 * time for time in moments], {"moment": labels})
    panels.append(
        marks.panel(
            [marks.line(1000 * times, result.angle)],
            _TIME,
            "Eye's angle (°)",
            "The saccade",
            shapes=[marks.rule(x=now)],
        )
    )
    caption = (
        "Seen from above, nose up, for a dipole of 1 nA·m in each eye, on one scale for all directions and "
        "moments. The change stays for as long as the eyes do. Click a sensor to see it below. "
        f"{helmet.remark}"
    )
    return View("The field of the turning eyes", caption, panels, {"direction": None, "moment": labels[-1]})


def courses(result: Rotation, helmet: Helmet, split: float) -> View:
    """One sensor's time course and spectrum in each direction."""
    table = helmet.coils.table
    field, spectra = result.field, result.spectra
    relative = spectra / spectra.max(("direction", "frequency")).clip(min=1e-30)
    level = relative.copy(data=20 * np.log10(relative.values + 1e-9))

    def lines(values: xr.DataArray, x: np.ndarray) -> list[marks.Spec]:
        return [
            marks.line(
                x,
                values.sel(direction=name, drop=True),
                name,
                COLORS[name],
                dash="dash" if name in ("left", "down") else "solid",
            )
            for name in values.direction.values
        ]

    unit = xr.DataArray([f"Field ({unit})" for unit in table.unit], {"channel": list(table.name)})
    panels = [
        marks.panel(lines(field, 1000 * field.time.values), _TIME, marks.axis(unit), "Time course"),
        marks.panel(
            lines(level, level.frequency.values),
            marks.log_axis("Frequency (Hz)"),
            "Relative amplitude (dB)",
            "Spectrum",
            shapes=[marks.rule(x=split)],
        ),
    ]
    size = abs(field).max(("direction", "time")).values
    caption = (
        "Most sensors follow the eye's angle. Where a direction's map crosses zero they do not: the field "
        f"may turn back, or be the same for opposite saccades. The dotted line is at {split:g} Hz."
    )
    return View(
        "One sensor in the model",
        caption,
        panels,
        {"channel": table.name.iloc[(size / type_scale(size, table.type.to_numpy())).argmax()]},
    )


def scaling(result: Rotation) -> View:
    """The field against saccade size."""
    sizes = result.scaling["size"].values

    def lines(name: str) -> list[marks.Spec]:
        return [
            marks.line(sizes, 100 * result.scaling[name].sel(direction=one).values, one, COLORS[one])
            for one in result.scaling.direction.values
        ]

    proportion = marks.line([0, sizes[-1]], [0, 100], "proportional", theme.GREY, dash="dot")
    panels = [
        marks.panel([*lines("strength"), proportion], "Saccade size (°)", "RMS (% of largest)", "Strength"),
        marks.panel(
            lines("map_error"),
            "Saccade size (°)",
            marks.axis("RMS (% of largest)", rangemode="tozero"),
            "Departure from one scaled map",
        ),
    ]
    caption = (
        "A turning dipole grows sideways as the sine of the angle and shortens as its cosine. Only the "
        "first is nearly linear."
    )
    return View("Field and saccade size", caption, panels)


def robustness(result: Rotation) -> Table:
    """The measures for each position of the eyes."""
    headings = {
        "share_below": "Energy above the split (%)",
        "share_below_whitened": "Against 1/f² (%)",
        "size_error": "Strength off proportion (%)",
        "map_error": "Map off proportion (%)",
    }
    table = result.measures.assign(**{name: 100 * result.measures[name] for name in headings})
    table[["share_below", "share_below_whitened"]] = 100 - table[["share_below", "share_below_whitened"]]
    caption = (
        "The first row is the position used above. Each value is for the worst direction. Positions that "
        "touch a sensor are left out."
    )
    return Table("With the eyes moved", table, {"forward": "Forward (mm)", "up": "Up (mm)"} | headings, caption)


def components(result: xr.Dataset, helmet: Helmet) -> list[View]:
    """The random saccades, what FastICA explains of them, and its components."""
    time, shares = result.time.values, 100 * result.explained.values
    gaze = [
        marks.line(time, result.gaze.values[:, axis], *style)
        for axis, style in enumerate([("right", theme.RED), ("up", theme.BLUE)])
    ]
    bars = marks.bars([str(n) for n in result.n_components.values], shares, text=[f"{share:.3f}%" for share in shares])
    panels = [
        marks.panel(gaze, "Time (s)", "Gaze (°)", "The first seconds"),
        marks.panel([bars], marks.axis("Components", type="category"), "Variance explained (%)", "FastICA"),
    ]
    caption = (
        "The simulation holds nothing but the two turning eyes. The bars end where no variance is left for "
        "another component."
    )
    renamed = result.rename(component="eye component")
    course = marks.panel([marks.line(time, renamed.sources)], "Time (s)", "Component (SD)", "Time course")
    maps = field_maps(helmet.coils.table, renamed.maps, "Map, per SD")
    return [
        View("Random saccades and ICA", caption, panels),
        View(
            "The model's components",
            "Compare each high-passed course with the gaze above. Signs are arbitrary.",
            [*maps, course],
            {"eye component": None},
        ),
    ]
