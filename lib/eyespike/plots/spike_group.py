"""Kovach et al.'s figures across patients: 2C, 3B, 6, 8, 9 and 10."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from eyespike.errors import Unavailable
from eyespike.plots import brain, marks, theme
from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.overview import kind_map
from eyespike.plots.spectra import RISES, rises
from eyespike.plots.view import Panel, View
from eyespike.study import Study, mni_only, one_a_person
from eyespike.support.words import listed, people_count, span

_Q = 0.01
_WIDTH = 7.0  # mm, the SD of the Gaussian that spreads contacts' values over the cortex
_SMALL = f"Small marks have q > {_Q:g} in that patient (over sessions, on average)."


def _patients(study: Study, name: str, keys: list[str], by: Callable[[dict], Any] = lambda _: None) -> pd.DataFrame:
    """A table with one row for each patient and ``keys``; if it has positions, only those in MNI space."""
    table = study.alike(name, "ieeg", by)
    attrs = table.attrs
    table = one_a_person(mni_only(table).dropna(subset=["x", "y", "z"]) if "x" in table else table, keys)
    if table.subject.nunique() < 2:
        raise Unavailable(f"It takes two intracranial patients{' with MNI positions' * ('x' in table)}.")
    table.attrs = attrs | {"caption": f"{people_count(table.subject.nunique())}. {attrs['left_out']}"}
    return table


def _map(rows: pd.DataFrame, value: str, label: str, title: str, control: str = "", **style: Any) -> Panel:
    """All patients' contacts from one side, for each value of a ``control`` column."""
    rows = rows.assign(channel=rows.subject + ": " + rows.channel)
    names = rows[value].abs().groupby(rows.channel).max().sort_values().index  # the largest are drawn on top
    contacts = rows.drop_duplicates("channel").set_index("channel").loc[names].reset_index(names="name")
    order = ({control: list(rows[control].unique())} if control else {}) | {"channel": list(names)}
    grid = rows.set_index(list(order))[[value, "q"]].to_xarray().sel(order)
    panel = channel_map(Sensors(contacts, "MNI"), grid[value], label, grid.q <= _Q, follow=False, **style)[0]
    if control:  # a patient may lack one of its values
        dots = panel.traces[-1]
        dots["x"] = (
            xr.DataArray(dots["x"], dims="contact").where(dots["marker"]["color"].notnull()).transpose(..., "contact")
        )
    panel.layout["title"] = {"text": title}
    return panel


def _curves(rows: pd.DataFrame, x: str, y: str, **more: Any) -> list[marks.Spec]:
    """A line for each patient, named in the legend while they are few."""
    each, few = rows.groupby("subject", sort=False), rows.subject.nunique() <= len(theme.PALETTE)
    return [
        marks.line(own[x], own[y], str(name) if few else None, theme.PALETTE[k] if few else theme.GREY, width=1.4)
        | more
        for k, (name, own) in enumerate(each)
    ]


def _waves(study: Study, column: str) -> pd.DataFrame:
    """Each patient's mean ``wave`` by ``ms``, with its larger phase upward."""
    table = study.alike("spike_waveform", "ieeg")
    attrs, table.attrs, ms, rows = table.attrs, {}, np.arange(-40, 40.1, 0.5), []
    for (_, person), own in table.dropna(subset=column).groupby(["subject", "person"], sort=False):
        wave = CubicSpline(1000 * own.time, own[column])(ms)  # recordings differ in their rates
        rows.append(pd.DataFrame({"person": person, "ms": ms, "wave": wave * np.sign(wave[np.abs(wave).argmax()])}))
    if not rows:
        raise Unavailable("No patient's cleaning.method or cleaning.compare has ICA.")
    waves = one_a_person(pd.concat(rows), ["ms"])
    if waves.subject.nunique() < 2:
        raise Unavailable("It takes two intracranial patients who show the spike.")
    waves.attrs = attrs
    return waves


def waveforms(study: Study) -> View:
    """Figure 2C: the spike on each patient's strongest contact."""
    waves = _waves(study, "strongest")
    panel = marks.panel(_curves(waves, "ms", "wave"), "Time from the spike (ms)", "Band-passed mean (µV)")
    caption = f"Each patient's strongest contact, with the larger phase upward. {waves.attrs['left_out']}"
    return View("The spike's shape in every patient", caption, [panel])


def interpolated(study: Study) -> View:
    """Figure 3B: the spike's size spread over the cortex, from all patients' contacts."""
    table = _patients(study, "spike_remedies", ["montage", "removed", "channel"])
    table = table[(table.removed == "none") & (table.montage == "common reference")]
    sensors, sizes = Sensors(table.assign(name=table.channel), "MNI"), table.amplitude.abs().to_numpy()
    near = KDTree(brain.surface()[0]).sparse_distance_matrix(
        KDTree(sensors.positions), 2 * _WIDTH, output_type="coo_matrix"
    )
    near.data = np.exp(-(near.data**2) / (2 * _WIDTH**2))
    weights = near @ np.ones(len(sizes))
    values = near @ sizes / (weights + 1e-30)
    top, panels = marks.limit(values), list[Panel]()
    tint = np.where(weights[:, None] > 0, colormaps["viridis"](values / top)[:, :3], 1)
    for view in sensors.views:
        point = brain.VIEWPOINTS[view]
        x, y = sensors.positions[sensors.seen_from(view)][:, [point.across, point.up]].T
        # The picture is no trace, so an empty one carries its colour bar.
        scale = marks.points([None], [None], color=[0], coloraxis="coloraxis")
        dots = marks.points(x, y, color="white", size=3, line={"color": theme.INK, "width": 0.5})
        colors = marks.colors("Spike (µV)", 0, top) | {"showscale": not panels}
        traces = [one | {"hoverinfo": "skip"} for one in (scale, dots)]
        panels.append(brain.flat(view, traces, brain.picture(view, tint), coloraxis=colors))
    caption = (
        f"The mean of the nearby contacts ({_WIDTH:g} mm Gaussian); grey cortex has none. {table.attrs['caption']}"
    )
    return View("The spike over the cortex", caption, panels)


def by_size(study: Study) -> View:
    """Figure 6: all patients' contacts, for each bin of saccade size."""
    table = _patients(study, "spike_by_size", ["saccade_size", "channel"], lambda sidecar: sidecar["bin"])
    caption, table.attrs = f"One scale for all sizes. {_SMALL} {table.attrs['caption']}", {}
    table = table.assign(
        amplitude=table.amplitude.abs(), low=table.saccade_size.str.extract(r"([\d.]+)")[0].astype(float)
    )
    table = table.sort_values("low", kind="stable")
    shares = (table.q <= _Q).groupby([table.subject, table.saccade_size], sort=False).mean().mul(100).reset_index()
    x = marks.axis("Saccade size", categoryorder="array", categoryarray=list(table.saccade_size.unique()))
    y = marks.axis("Contacts that show it (%)", range=(0, 105))
    panels = [
        _map(table, "amplitude", "Spike (µV)", "All patients' contacts", "saccade_size", signed=False),
        marks.panel(_curves(shares, "saccade_size", "q", mode="lines+markers"), x, y, "Each patient", height=340),
    ]
    return View("The spike's reach by saccade size", caption, panels, {"saccade_size": None})


def first_component(study: Study) -> View:
    """Figure 8: the first independent component's map and waveform, and what removing further ones gains."""
    waves = _waves(study, "component")
    people = study.recordings().set_index("subject").person
    gains = pd.DataFrame(
        {"person": people[label], "removed": k, "db": db}
        for label, sidecar in waves.attrs["sidecars"].items()
        for k, db in enumerate(-np.diff(sidecar["rise_by_removed"]), 1)
    )
    gains = one_a_person(gains, ["removed"])
    gains["db"] /= gains.groupby("subject").db.transform("first").where(lambda first: first > 0)
    waves = waves.assign(wave=waves.wave / waves.groupby("subject").wave.transform(np.ptp))
    x = marks.axis("Component removed", dtick=1)
    panels = [
        marks.panel(
            _curves(waves, "ms", "wave"), "Time from the spike (ms)", "Of peak to trough", "Waveform", height=340
        ),
        marks.panel(
            _curves(gains, "removed", "db", mode="lines+markers"),
            x,
            "Of the first's",
            "Fall in power at saccades",
            height=340,
        ),
    ]
    with suppress(Unavailable):
        table = _patients(study, "spike_remedies", ["montage", "removed", "channel"])
        table = table.dropna(subset="weight").drop_duplicates(["subject", "channel"])
        panels.insert(0, _map(table.assign(q=0.0), "weight", "Weight, of the largest", "Map"))
    caption = "Each patient's component with the largest rise in power at saccades, scaled within the patient."
    return View("The first independent component", f"{caption} {waves.attrs['left_out']}", panels)


def remedies(study: Study) -> View:
    """Figure 9: what removing components and a bipolar montage leave."""
    table = _patients(study, "spike_remedies", ["montage", "removed", "channel"])
    sidecars = table.attrs["sidecars"]
    caption, table.attrs = f"A pair is drawn between its contacts. {_SMALL} {table.attrs['caption']}", {}
    table = table.assign(amplitude=table.amplitude.abs())
    style = {"signed": False, "limits": (0, marks.limit(table.amplitude))}
    # The patients are alike in their reference.
    paired = study.summaries[next(iter(sidecars))].get("settings", {}).get("reference") == "bipolar"
    titles = {"common reference": "Bipolar, as analysed"} if paired else {}
    panels = [
        _map(rows, "amplitude", "Spike (µV)", titles.get(str(montage), str(montage).capitalize()), "removed", **style)
        for montage, rows in table.groupby("montage", sort=False)
    ]
    return View("What ICA and a bipolar montage leave, in all patients", caption, panels, {"removed": None})


def gamma(study: Study) -> View:
    """Figure 10A to D: the gamma response to the trial before and after cleaning."""
    rows = _patients(study, "gamma", ["event", "contrast", "channel"], lambda sidecar: sidecar["band"])
    band, left_out, rows.attrs = span(next(iter(rows.attrs["sidecars"].values()))["band"]), rows.attrs["left_out"], {}
    places = _patients(study, "issp", ["channel"])[["subject", "channel", "x", "y", "z"]]
    rows = rows[rows.event == "trial"].merge(places)
    if rows.subject.nunique() < 2:
        raise Unavailable("It takes two intracranial patients with trials and MNI positions.")
    before, after, removed = (
        rows[rows.contrast == name].reset_index(drop=True)
        for name in ("before cleaning", "after cleaning", "change in power")
    )
    top = marks.limit(before.db)
    kinds = xr.DataArray(rises(before, after, _Q), dims="contact")
    each = pd.crosstab(before.subject, kinds.values).reindex(columns=list(RISES)[:3], fill_value=0)
    counts = "; ".join(f"{kind}, {listed(each[kind], 12)}" for kind in each)
    tests = kind_map(Sensors(before.assign(name=before.subject + ": " + before.channel), "MNI"), kinds, RISES, False)
    tests.layout |= {"title": {"text": "A significant rise"}, "height": 340}
    panels = [
        _map(before, "db", "Over baseline (dB)", "Before cleaning", limits=(-top, top)),
        _map(after.dropna(subset="db"), "db", "Over baseline (dB)", "After cleaning", limits=(-top, top)),
        tests,
        _map(removed.dropna(subset="db"), "db", "Before minus after (dB)", "Power that cleaning removed"),
    ]
    caption = (
        f"Power at {band}, with each patient's own window and cleaning method. {_SMALL} A response that remains can "
        f"still be muscle: the regions' verdicts say. Contacts with a rise in each of "
        f"{people_count(len(each))}: {counts}. {left_out}"
    )
    return View("The gamma response in all patients", caption, panels)
