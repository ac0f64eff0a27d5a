"""Figures and tables of one subject's motor mapping."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.methods.motor import maps as motor_maps
from eyespike.methods.motor import weights as motor_power
from eyespike.methods.motor.cues import REST
from eyespike.params.motor import Motor
from eyespike.plots import brain, marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.marks import Spec
from eyespike.plots.motor_maps import hidden_from_the_side, map_panel, painted
from eyespike.plots.view import Panel, View
from eyespike.stages.motor import Mapping
from eyespike.support.words import span

_STATES = {REST: theme.BLUE, "movement": theme.RED}
_BANDS = {"low": theme.GREEN, "high": theme.ORANGE}


def _controls(result: Mapping) -> dict[str, str | None]:
    return {"movement": None, "channel": result.strongest}


def _grid(result: Mapping, band: str, column: pd.Series) -> xr.DataArray:
    """A column of the table as movement × channel."""
    axes = {name: result.spectra[name].values for name in ("movement", "channel")}
    return xr.DataArray(column[result.table.band == band].to_numpy().reshape(len(axes["movement"]), -1), axes)


def _decibels(power: xr.DataArray) -> xr.DataArray:
    return power.copy(data=10 * np.log10(power.values + 1e-20))


def _title(result: Mapping, band: str) -> str:
    return f"{band.capitalize()} band ({span(result.bands[band])})"


def _links(result: Mapping, pairs: pd.DataFrame, places: pd.DataFrame) -> Spec:
    """Lines between stimulated contacts. ``places`` holds two coordinates for each name."""
    movements = result.spectra.movement.values
    ends = np.full((len(movements), len(pairs), 3, 2), np.nan)
    for index, (movement, *pair) in enumerate(pairs.to_numpy()):
        ends[movements == movement, index, :2] = places.reindex(pair).to_numpy()
    x, y = (
        xr.DataArray(ends[..., axis].reshape(len(movements), -1), {"movement": movements}, ("movement", "point"))
        for axis in (0, 1)
    )
    return marks.line(x, y, color=theme.GREEN, width=4) | {"hoverinfo": "skip"}


def maps(result: Mapping, sensors: Sensors, settings: Motor, pairs: pd.DataFrame) -> View:
    """Each band's weights on the template brain or, failing MNI positions, wherever the contacts are."""
    table, panels = result.table, []
    untested = ~table.movement.isin(result.tested)
    shown = table.significant | untested
    title = "Where power changes with movement" + ", untested" * (not result.tested)
    caution = " A movement with too few trials shows every weight, untested." * bool(untested.any())
    if sensors.space != "MNI" or not len(sensors.placed):
        for band in result.bands:
            weights, passed = _grid(result, band, table.weight), _grid(result, band, table.significant)
            panels += channel_map(sensors, weights, f"{_title(result, band)}: signed r²", passed, limits=(-1, 1))
        caption = f"Blue is a fall with movement and red a rise; small or pale marks are not significant.{caution}"
        return View(title, caption + sensors.remark, panels, _controls(result))
    views = [view for view in sensors.views if view in ("left", "right")]
    views += ["dorsal"] * hidden_from_the_side(table[shown])
    for view in views:
        rows, point = sensors.seen_from(view), brain.VIEWPOINTS[view]
        # From above, a temporal contact would seem to lie on the frontal lobe.
        rows = rows[sensors.positions[rows, 2] > 10] if view == "dorsal" else rows
        places = pd.DataFrame(sensors.positions[rows][:, [point.across, point.up]], sensors.names[rows])
        for band in result.bands:
            passed, flagged = (
                _grid(result, band, column).isel(channel=rows).drop_vars("channel").rename(channel="contact")
                for column in (table.significant, table.spike == "possible")
            )
            dots = marks.points(
                places[0],
                places[1],
                color=xr.where(passed, theme.INK, "white"),
                line={"color": theme.INK, "width": 0.6},
            )
            dots["marker"] |= {
                "symbol": xr.where(flagged, "x", "circle"),
                "size": xr.where(flagged, 9, 4.5),
                "opacity": 1,
            }
            ring = places.reindex(sensors.names).to_numpy().T
            traces = [
                _links(result, pairs, places),
                marks.pickable(dots, places.index, ""),
                marks.chosen(ring[0], ring[1], sensors.names),
            ]
            each = {
                name: painted(
                    table[shown & (table.band == band) & (table.movement == name)], settings.kernel, settings.snap
                )
                for name in result.spectra.movement.values
            }
            panels.append(map_panel(view, each, _title(result, band), traces, "Summed signed r²"))
    caption = (
        f"Sums of {settings.kernel:g} mm Gaussians at the significant contacts (black), each as high as its "
        "weight: blue is a fall with movement and red a rise. A cross marks a change that the saccadic "
        f"spike could explain.{' Green lines join stimulated pairs.' * bool(len(pairs))}{caution} The brain "
        "is a template, so do not read gyri from it."
    )
    return View(title, caption + sensors.remark, panels, _controls(result))


def spectra(result: Mapping, unit: str) -> View:
    """The picked contact's spectra, and its band values epoch by epoch."""
    level, frequencies = _decibels(result.spectra), result.spectra.frequency.values
    lines = [
        marks.line(frequencies, level.sel(state=state, drop=True), state, color) for state, color in _STATES.items()
    ]
    shapes = [marks.shade(*band, _BANDS[name]) for name, band in result.bands.items()]
    panels = [marks.panel(lines, "Frequency (Hz)", f"Power (dB re 1 ({unit})²/Hz)", "Mean spectra", shapes=shapes)]
    states = [*result.spectra.movement.values, REST]
    place = pd.Index(states).get_indexer(result.values.state.values)
    values = result.values.isel(epoch=place >= 0).drop_vars("state")
    x = place[place >= 0] + np.linspace(-0.28, 0.28, values.sizes["epoch"])
    color = np.where(place[place >= 0] == len(states) - 1, _STATES[REST], _STATES["movement"])
    for band in result.bands:
        cloud = marks.points(x, values.sel(band=band, drop=True), color=color, opacity=0.7)
        across = marks.axis("Epochs, in time order", tickvals=list(range(len(states))), ticktext=states, zeroline=False)
        panels.append(
            marks.panel(
                [cloud], across, marks.axis("Summed normalised power", rangemode="tozero"), _title(result, band)
            )
        )
    caption = (
        "Over motor cortex a peak in the low band (green) is lost and power rises broadly above about 50 "
        "Hz, of which the high band (orange) is a sample. Each dot is an epoch: look for a shift of the "
        "whole cloud, not a few outliers."
    )
    return View("One contact's spectra", caption, panels, _controls(result))


def spectra_in_place(result: Mapping, sensors: Sensors) -> View:
    """Miller's Figure 4: small spectra of movement and rest at each contact."""
    limits = (min(band[0] for band in result.bands.values()), max(band[1] for band in result.bands.values()))
    level = _decibels(result.spectra.sel(frequency=slice(*limits)))
    level = level.isel(frequency=slice(None, None, max(level.sizes["frequency"] // 45, 1)))
    level = level - level.mean(("movement", "state", "frequency"))
    level = level / (2 * marks.limit(level, 0.999))

    def curves(rows: np.ndarray, x: np.ndarray, y: np.ndarray, size: float) -> list[Spec]:
        across = x[:, None] + size * np.r_[np.linspace(-0.5, 0.5, level.sizes["frequency"]), np.nan]
        traces = []
        for state, color in _STATES.items():
            up = np.pad(
                abs(size) * level.sel(state=state).values[:, rows], ((0, 0), (0, 0), (0, 1)), constant_values=np.nan
            )
            heights = xr.DataArray(
                (up + y[:, None]).reshape(len(up), -1), {"movement": level.movement.values}, ("movement", "point")
            )
            traces.append(marks.line(across.ravel(), heights, state, color, width=1.2) | {"hoverinfo": "skip"})
        return [*traces, marks.pickable(marks.points(x, y, size=24, opacity=0), sensors.names[rows], "")]

    panels: list[Panel] = []
    # Depth contacts would lie on top of each other.
    if sensors.space == "MNI" and len(sensors.placed) == len(sensors.names) and (sensors.table.type == "ecog").all():
        for view in sensors.views[1:]:
            rows = sensors.seen_from(view)
            _, y, z = sensors.positions[rows].T
            step = -1 if view == "left" else 1
            panels.append(brain.flat(view, curves(rows, y, z, 7.5 * step), height=680, wide=True))
            panels[-1].layout["xaxis"]["range"] = (y.min() - 25, y.max() + 25)[::step]
            panels[-1].layout["yaxis"]["range"] = (z.min() - 7, z.max() + 7)
            panels[-1].layout["images"][0]["opacity"] = 0.35
    else:
        rows = np.arange(len(sensors.names))
        down, across = np.divmod(rows, max(int(np.ceil(np.sqrt(2 * len(rows)))), 1))
        names = {"type": "scatter", "mode": "text", "x": across, "y": 0.42 - down, "text": list(sensors.names)}
        traces = [
            *curves(rows, across, -down, 0.8),
            names | {"showlegend": False, "hoverinfo": "skip", "textfont": {"size": 10}},
        ]
        panels.append(
            marks.panel(traces, {"visible": False}, {"visible": False}, wide=True, height=90 + 75 * int(down.max() + 1))
        )
    caption = f"Log power over {span(limits)}, on one scale for all contacts. Click one to see it in full."
    return View("Spectra on every contact", caption, panels, {"movement": None})


def summary(table: pd.DataFrame, space: str, title: str = "Counts and mean positions") -> Table:
    """Miller's Table 2, from rows of ``motor.tsv``."""
    columns = {
        "movement": "Movement", "band": "Band", "n_contacts": "Contacts", "n_sites": "Sites",
        "n_opposite": "Opposite change", "n_flagged": "Possibly the spike",
    }  # fmt: skip
    caption = "A site has a significant low-band fall or high-band rise that is not flagged as possibly the spike."
    if space == "MNI":
        columns |= {"x": "|x| (mm)", "y": "y (mm)", "y_sd": "SD", "z": "z (mm)", "z_sd": "SD"}
        caption += " Positions are the sites' means in MNI space; Miller's are in Talairach space."
    return Table(title, motor_maps.summary(table), columns, caption)


def changes(result: Mapping) -> Table | None:
    """Every significant change or, for movements that could not be tested, every change."""
    table = result.table[result.table.significant | ~result.table.movement.isin(result.tested)]
    if table.empty:
        return None
    columns = {
        "channel": "Channel", "movement": "Movement", "band": "Band", "change_db": "Change (dB)",
        "weight": "Signed r²", "p_corrected": "Corrected p", "spike": "The spike?",
        "spike_share": "Share with saccades",
    }  # fmt: skip
    columns = {name: heading for name, heading in columns.items() if table[name].notna().any()}
    table = table.sort_values(["movement", "band", "weight"], key=lambda c: -c.abs() if c.name == "weight" else c)
    return Table(
        "Changes by contact" if result.tested else "Changes by contact, untested",
        table.fillna({"spike": ""}).round({"spike_share": 2}),
        columns,
        "tables/motor.tsv holds every contact.",
    )


def separation(pairs: pd.DataFrame) -> Table:
    """How the sites of each two movements differ."""
    columns = {
        "first": "First", "second": "Second", "band": "Band", "n_either": "Sites of either",
        "n_shared": "Of both", "n_first": "Prefer the first", "n_second": "Prefer the second",
        "distance": "Distance (mm)", "p_position": "Miller's p",
    }  # fmt: skip
    caption = (
        "A site prefers a movement if its change is significantly larger than for the other. Distance and "
        "Miller's t-test compare the sites' y and z; that test takes neighbouring contacts as independent, "
        "which they are not."
    )
    return Table("Separation of movements", pairs, columns, caption)


def stimulation(pairs: pd.DataFrame) -> Table:
    """Whether each stimulated pair holds a site."""
    columns = {
        "movement": "Movement",
        "first": "Contact",
        "second": "Contact",
        "low": "Low-band site",
        "high": "High-band site",
    }
    caption = "Stimulation acts on a pair, so one site of the two is agreement."
    return Table(
        "Agreement with stimulation", pairs, {name: text for name, text in columns.items() if name in pairs}, caption
    )


def schematic(settings: Motor, line: float | None) -> View:
    """Miller's Figure 2: a lost peak, a broadband rise, and the two together."""
    model, frequencies = settings.schematic, np.arange(2, settings.frequencies[1], 0.25)
    (resting, moving), left = model.exponents, 1 - model.decoherence

    def spectrum(kept: float, exponent: float, mains: float | None = None) -> np.ndarray:
        return motor_power.schematic(frequencies, model.peaks, kept, exponent, mains)

    parts = {
        "A peak is lost": (spectrum(1, resting), spectrum(left, resting)),
        "The power law flattens": (frequencies**-resting, frequencies**-moving),
        "Both, with the mains": (spectrum(1, resting, line), spectrum(left, moving, line)),
    }
    shapes = [marks.shade(*settings.low_band, _BANDS["low"]), marks.shade(*settings.high_band, _BANDS["high"])]
    panels = []
    for title, both in parts.items():
        lines = [
            marks.line(frequencies, 10 * np.log10(power), *style)
            for power, style in zip(both, _STATES.items(), strict=True)
        ]
        panels.append(marks.panel(lines, "Frequency (Hz)", "Power (dB, arbitrary)", title, shapes=shapes, height=280))
    caption = (
        f"A drawing, not data. Movement takes {model.decoherence:.0%} of a {model.peaks[1]:g} Hz peak and "
        f"turns 1/f^{resting:g} into 1/f^{moving:g}. The two effects cancel in between, which is why the "
        "bands lie apart."
    )
    return View("Miller's model of the change", caption, panels)
