"""Figures of the eyes' artifacts in a MEG recording."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.methods.meg.spike_field import OVER, REACH
from eyespike.params.meg import Meg
from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.meg_maps import field_maps
from eyespike.plots.meg_model import COLORS
from eyespike.plots.view import View
from eyespike.stages.meg import Isolation, SpikeShape, as_averaged
from eyespike.support.words import span

_TIME = "Time from the spike (ms)"


def waveforms(means: xr.Dataset, settings: Meg, spike_shown: bool) -> View:
    """The picked sensor's unfiltered mean in each direction."""
    settings = as_averaged(settings, means)
    shown = means.sel(time=slice(*settings.window))
    time, traces = 1000 * shown.time.values, []
    for name, n in zip(means.direction.values, means.n.values, strict=True):
        one = shown.sel(direction=name, drop=True)
        traces += marks.ribbon(time, one.waveform, 2 * one["sem"], f"{name} (n = {n})", COLORS[name])
    unit = marks.by_channel([f"Mean ({unit})" for unit in means.unit.values], means.channel)
    shapes = [marks.shade(1000 * start, 1000 * stop) for start, stop in (settings.baseline, settings.landed)]
    panel = marks.panel(
        traces,
        _TIME if spike_shown else "Time from saccade onset (ms)",
        marks.axis(unit),
        shapes=shapes,
        wide=True,
        height=360,
    )
    clearest = np.abs(means.field / means.field_sem.clip(min=1e-30)).sel(band="above", direction="all")
    caption = (
        "Means ± 2 SEM with no band-pass and no notch. The spike is the brief pulse at zero; the step that "
        "follows, and reverses with direction, is the turning eye. The baseline and the time of landing "
        "are shaded."
    )
    return View("Saccade-locked means", caption, [panel], {"channel": str(clearest.idxmax().item())})


def maps(means: xr.Dataset, sensors: pd.DataFrame, settings: Meg) -> View:
    """The maps below and above the split, by direction."""
    settings, panels = as_averaged(settings, means), []
    for band in means.band.values:
        one = means.sel(band=band, drop=True)
        panels += field_maps(sensors, one.field, f"{band.capitalize()} {settings.split:g} Hz", one.q <= settings.q)
    caption = (
        f"The low band shows the change from baseline to {span(settings.landed, 'ms', 1000)}, and the high band the "
        f"field at time zero. Small marks have q > {settings.q:g}. Change the direction: expect the turning eyes' "
        "map to follow it, and the spike's much less."
    )
    return View(f"Maps below and above {settings.split:g} Hz", caption, panels, {"direction": "right"})


def shape(result: SpikeShape, settings: Meg) -> list[View | Table]:
    """The spike's course with the rotation nulled, its spectrum, and the call for each direction."""
    curves = result.curves.sel(time=slice(-OVER[1], OVER[1]))
    time, courses, spectra = curves.time.values, [], []
    for name in curves.direction.values[::-1]:
        one = curves.sel(direction=name)
        mean = one.waveform.values
        courses += marks.ribbon(1000 * time, mean, 2 * one["sem"].values, name, COLORS[name])
        energy = result.spectrum[result.spectrum.direction == name]
        frequencies, share, sem = energy[["frequency", "share", "sem"]].to_numpy().T
        spectra += marks.ribbon(frequencies, 100 * share, 200 * sem, name, COLORS[name])
    shapes = [marks.shade(-1000 * REACH, 1000 * REACH), marks.rule(y=-settings.biphasic_ratio)]
    panels = [
        marks.panel(courses, _TIME, "Relative to the peak", "Time course", shapes=shapes),
        marks.panel(
            spectra,
            "Frequency (Hz)",
            marks.axis("Share of the energy (% in 5 Hz)", rangemode="tozero"),
            "Spectrum",
            shapes=[marks.rule(x=result.split)],
        ),
    ]
    caption = (
        "All sensors, weighted to pass the spike's map and null the rotation's; no filter in time. Means ± "
        "2 SEM. A biphasic spike dips below the dotted line within the shaded time and comes back. Energy right "
        "of the dotted line can pass for gamma."
    )
    columns = {
        "direction": "Direction",
        "n_saccades": "Saccades",
        "ratio": "Opposite phase over main",
        "low": "At least",
        "high": "At most",
        "shape": "Shape",
    }
    bounds = (
        f"The bounds allow for noise (error rate {settings.q:g}) and for what is left of the rotation. {result.doubt}"
    )
    return [
        View("The spike field's shape", caption, panels),
        Table("Monophasic or biphasic?", result.table.round(2), columns, bounds),
    ]


def isolation(result: Isolation, sensors: pd.DataFrame, settings: Meg) -> View:
    """How much of each artifact, and of everything, goes with its best components."""
    table = result.table.set_index(["artifact", "n_removed"]).to_xarray().sel(artifact=result.maps.artifact)
    traces = [
        marks.line(table.n_removed.values, 100 * table[name], label, color) | {"mode": "lines+markers"}
        for name, label, color in (
            ("artifact_removed", "of the artifact", theme.RED),
            ("variance_removed", "of the whole recording", theme.BLUE),
        )
    ]
    x, y = marks.axis("Components removed", dtick=1), marks.axis("Energy removed (%)", range=(0, 104))
    curve = marks.panel(traces, x, y, "Best components first", shapes=[marks.rule(y=100 * settings.ica.isolated_share)])
    caption = (
        f"Of {result.n_components} FastICA components. An artifact is isolated if the red curve passes the "
        f"dotted line within {settings.ica.few}. The spike is brief, so its blue curve must also stay under "
        f"{settings.ica.max_cost:.0%}; the rotation lasts, and is itself much of the recording."
    )
    return View(
        "Does ICA isolate the artifacts?",
        caption,
        [curve, *field_maps(sensors, result.maps, "The best component, per SD")],
        {"artifact": None},
    )
