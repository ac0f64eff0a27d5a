"""The first screen of a report and the table under it, for each question that can lead."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from eyespike.analysis.answer import STAGES, Answer
from eyespike.plots import brain, marks, theme
from eyespike.plots.blocks import VERDICTS, Table
from eyespike.plots.maps import Sensors
from eyespike.plots.verdict import SOURCE_NAMES, STYLES, clearest, reasons, split
from eyespike.plots.view import Panel, View
from eyespike.stages.detection import Stretch
from eyespike.stages.issp import Spikes
from eyespike.stages.motor import Mapping
from eyespike.support.words import equals, number, span, tenths

HEIGHT = 372
#: Kinds of channel with their colours and symbols. The last is the kind with nothing to show.
Styles = dict[str, tuple[str, str]]
MOTOR_STYLES = {
    "high-band rise": (theme.BLUE, "circle"),
    "low-band fall only": (theme.GREEN, "triangle-down"),
    "could be the spike": STYLES["artifact"],
    "no site": STYLES["none"],
}
_SPIKE_STYLES = {"shows the spike": (theme.RED, "circle"), "not shown": STYLES["none"]}
_MOST_LABELS = 48


def _side_view(sensors: Sensors) -> str | None:
    """The view from the side, if it holds all contacts and sets them further apart than the view along z."""
    if sensors.space != "MNI" or len(sensors.placed) < 2 or len(sensors.views) != 2:
        return None
    places = [sensors.positions[sensors.placed][:, axes] for axes in ([0, 1], [1, 2])]
    flat, side = (np.median(KDTree(one).query(one, 2)[0][:, 1]) for one in places)
    return sensors.views[1] if side > flat else None


def on_map(
    sensors: Sensors, draw: Callable[[np.ndarray, np.ndarray], list[marks.Spec]], labelled: bool = True
) -> Panel:
    """What ``draw`` makes of the channels' x and y in the view that shows them best, or else in a grid."""
    if side := _side_view(sensors):
        panel = brain.flat(side, draw(*sensors.positions[:, 1:].T))
    elif len(sensors.placed):
        (panel,) = sensors.panels(draw)
    else:
        n = len(sensors.names)
        row, column = np.divmod(np.arange(n), int(np.ceil(np.sqrt(n))))
        names = {"mode": "text", "text": sensors.names, "textfont": {"size": 10}, "hoverinfo": "skip"}
        traces = [marks.points(column, -row - 0.38) | names] * (labelled and n <= _MOST_LABELS)
        across, up = {"range": (-0.7, column.max() + 0.7)}, {"range": (-row.max() - 0.8, 0.6)}
        panel = marks.panel(traces + draw(1.0 * column, -1.0 * row), across, up, "No positions: channels in order")
    for axis in ("xaxis", "yaxis"):
        panel.layout[axis] |= {"visible": sensors.space == "native" and bool(len(sensors.placed)), "fixedrange": True}
    panel.layout |= {"height": HEIGHT, "showlegend": True, "margin": {"l": 4, "r": 4, "t": 26, "b": 26}}
    return panel


def kind_map(
    sensors: Sensors, kinds: xr.DataArray, styles: Styles, follow: bool = True, sizes: np.ndarray | None = None
) -> Panel:
    """Where the channels of each kind lie, or failing positions a grid of them.

    ``kinds`` has the dimension ``contact``, in the order of ``sensors``, and perhaps a control's. ``sizes``
    (0 to 1) scale the marks of all kinds but the last.
    """

    def draw(x: np.ndarray, y: np.ndarray) -> list[marks.Spec]:
        traces = []
        for place, (kind, (color, symbol)) in reversed(list(enumerate(styles.items()))):
            if not (there := kinds == kind).any():
                continue
            size: Any = (13 if len(x) <= 150 else 9) * (1 if sizes is None else 0.45 + 1.2 * np.sqrt(sizes))
            size = 6 if place == len(styles) - 1 > 0 else size
            outline = {"color": theme.GREY if "open" in symbol else "white", "width": 1}
            color = theme.GREY if "open" in symbol else color
            at = xr.DataArray(x, dims="contact").where(there)
            trace = marks.points(at, y, "", color, symbol=symbol, size=size, line=outline, opacity=1)
            counts = there.sum("contact")
            label = counts.copy(data=np.reshape([f"{kind} ({n})" for n in counts.values.flat], counts.shape))
            traces.append(marks.pickable(trace, sensors.names, "") | {"name": label, "legendrank": place})
        return traces + [marks.chosen(x, y, sensors.names)] * follow

    panel = on_map(sensors, draw)
    if sensors.space == "MNI" and len(sensors.placed) and not _side_view(sensors):  # a tall picture has room beside it
        panel.layout["legend"] = {"orientation": "v", "yref": "paper", "x": 0, "y": 0.02, "bgcolor": "rgba(0,0,0,0)"}
        panel.layout["margin"]["b"], panel.layout["xaxis"]["constraintoward"] = 4, "right"
    return panel


def in_order(sensors: Sensors, names: pd.Series) -> Sensors:
    """The channels with these names."""
    return Sensors(sensors.table.set_index("name").loc[list(names)].reset_index(), sensors.space)


def _regions(sensors: Sensors) -> dict[str, str]:
    return {"region": "Region"} if sensors.table.region.fillna("").any() else {}


def verdicts(answer: Answer, sensors: Sensors) -> tuple[View, Table]:
    """The verdicts where the channels lie, the picked one's effect split into its sources, and all as a table."""
    table = answer.table
    sensors = in_order(sensors, table.channel)
    where = kind_map(sensors, xr.DataArray(table.verdict.to_numpy(str), dims="contact"), STYLES)
    caption = "Click a channel. Cortical: the brain's. Artifact: from outside it. Mixed: both. Grey: the time judged."
    caption += " Red: that of a mixed channel's outside part." * bool((table.verdict == "mixed").any())
    panels = [where, split(answer, height=HEIGHT)]
    view = View("", caption, panels, {"channel": clearest(table)}, reasons(table))

    rows = table.assign(
        region=sensors.table.region.fillna(""),
        source=table.source.map(SOURCE_NAMES).fillna(""),
        response_db=table.response_db.round(1),
        brain_db=table.brain_db.round(1),
        interval=[
            "" if np.isnan(low + high) else f"{tenths(low)} to {tenths(high)}"
            for low, high in zip(table.brain_low, table.brain_high, strict=True)
        ],
        when=[span(pair, "ms", 1000) if np.isfinite(pair).all() else "" for pair in table[["start", "stop"]].values],
        course=list(answer.course.db.sel(channel=list(table.channel), stage=[STAGES[0], STAGES[-1]]).values),
    )
    order = np.lexsort([-table.response_db.abs().fillna(0), table.verdict.map(VERDICTS.index)])
    columns = {"channel": "Channel", "verdict": "Verdict", "source": "Source", "brain_db": "Brain (dB)"}
    columns |= {"interval": "95% interval", "response_db": "As recorded (dB)", "when": "When", "course": "Time course"}
    caption = (
        "Grey is the recording, and blue what is left without outside sources. Brain (dB) is shown to be the brain's "
        "only where the verdict is cortical or mixed. None is no proof of absence."
    )
    if "eyes" in table and table.eyes.notna().any():
        sizes = table.direct_db.map(tenths) + (table.eyes == "explained").map({True: ", explained by them", False: ""})
        rows["direct"] = sizes.where(table.eyes != "untold", "cannot be told").where(table.eyes.notna(), "")
        first, rest = list(columns.items())[:5], list(columns.items())[5:]
        columns = dict([*first, ("direct", "At equal eye movements (dB)"), *rest])
    return view, Table("Every channel", rows.iloc[order], columns | _regions(sensors), caption)


def added_responses(answer: Answer, least: float) -> View:
    """The smallest added response that was found on each channel, and the one that its check gives (dB)."""
    table = answer.table.sort_values("detectable_db", kind="stable")
    sizes, rank = table.detectable_db, np.arange(1, len(table) + 1)
    found, never = sizes.notna().to_numpy(), 1.15 * marks.limit(sizes, floor=1)
    traces = [
        marks.pickable(marks.points(rank[found], sizes[found], "found"), table.channel[found], "%{y:.1f} dB"),
        marks.pickable(
            marks.points(rank[~found], np.full(np.sum(~found), never), "none was found", theme.GREY, symbol="x"),
            table.channel[~found],
            "",
        ),
        marks.chosen(rank, sizes.fillna(never), table.channel),
    ]
    y, shapes = marks.axis("Smallest found (dB)", rangemode="tozero"), [marks.rule(y=least)]
    panel = marks.panel(traces, "Channels, in order", y, shapes=shapes * int(np.isfinite(least)), height=260)
    panel.layout["showlegend"] = not found.all()
    said = [
        f"{name}: {f'added responses of {size:.1f} dB were' if np.isfinite(size) else 'no added response was'} found."
        for name, size in zip(table.channel, sizes, strict=True)
    ]
    caption = "A response of the brain's that is smaller than this may be missed. The line is the check's value."
    readout = marks.by_channel(said, table.channel)
    return View("Added responses, by channel", caption, [panel], {"channel": clearest(answer.table)}, readout)


def spike(spikes: Spikes, sensors: Sensors, q: float) -> tuple[View, Table]:
    """Which channels show the spike, the picked one's mean spike, and all as a table."""
    table, curves = spikes.table, spikes.curves.sel(alignment="corrected", drop=True)
    kinds = xr.DataArray(np.where(spikes.shown & (table.q <= q), *_SPIKE_STYLES), dims="contact")
    unit, sensors = " or ".join(table.unit.unique()), in_order(sensors, table.channel)
    traces = marks.ribbon(1000 * curves.time.values, curves.waveform, 2 * curves["sem"], color=theme.RED)
    titles = marks.by_channel(table.channel + ": the mean around saccades, before cleaning", table.channel)
    wave = marks.panel(traces, "Time from the saccade (ms)", f"Band-passed mean ({unit})", titles, height=HEIGHT)
    sizes = table.amplitude_uv.abs().groupby(table.unit).transform(lambda size: size / size.max())
    said = [
        f"{row.channel}: {number(abs(row.amplitude_uv))} {row.unit} from peak to trough (q {equals(row.q)})."
        for row in table.itertuples()
    ]
    view = View(
        "",
        "Click a channel. The spike is the eye muscles' discharge as a saccade starts. Larger marks show more of it.",
        [kind_map(sensors, kinds, _SPIKE_STYLES, sizes=sizes.fillna(0).to_numpy()), wave],
        {"channel": table.channel.iloc[spikes.strongest]},
        marks.by_channel(said, table.channel),
    )
    near = curves.waveform.sel(time=slice(-0.04, 0.04)).values
    near = near / (1 if table.unit.nunique() == 1 else table.sem_uv.to_numpy()[:, None])
    rows = table.assign(shown=kinds.values, size=table.amplitude_uv.abs(), region=table.region.fillna(""))
    rows = rows.assign(course=list(near[:, None, :: near.shape[1] // 60 + 1]))
    columns = {"channel": "Channel", "shown": "Result", "size": f"Spike ({unit})", "sem_uv": "SEM", "q": "q"}
    columns |= {"course": "Waveform"} | _regions(sensors)
    caption = f"Before cleaning. A channel shows the spike at q ≤ {q:g}. Waveforms span ± 40 ms."
    return view, Table("Every channel", rows.sort_values(["shown", "size"], ascending=False), columns, caption)


def traces(stretch: Stretch, sensors: Sensors, unit: str) -> View:
    """For a recording that answers no question: where its channels lie, and a few seconds of the picked one."""
    positions, values = marks.thin(np.asarray(stretch.samples), 800)
    times = stretch.start + positions * (stretch.stop - stretch.start) / stretch.samples.shape[1]
    line = marks.line(times, xr.DataArray(values, {"channel": sensors.names}, ("channel", "time")), width=1)
    titles = marks.by_channel([f"{name}: as recorded" for name in sensors.names], sensors.names)
    kinds = xr.DataArray(np.full(len(sensors.names), "channels"), dims="contact")
    where = kind_map(sensors, kinds, {"channels": (theme.GREY, "circle")})
    panels = [where, marks.panel([line], "Time (s)", f"Signal ({unit})", titles, height=HEIGHT)]
    return View(
        "", "Click a channel. With an eye tracker, an EOG or trials, more can be said.", panels, {"channel": None}
    )


def motor_kinds(table: pd.DataFrame) -> pd.Series:
    """For each ``movement`` and ``channel`` of a motor table, its key in `MOTOR_STYLES`."""
    rise, fall, flagged, nothing = MOTOR_STYLES
    cases = [table.site & (table.band == "high"), table.spike == "possible", table.site]
    # A flagged rise must not hide behind a fall at the same contact.
    urgency = pd.Series(np.select(cases, [0, 1, 2], 3), table.index).groupby([table.movement, table.channel]).min()
    return urgency.map(dict(enumerate([rise, flagged, fall, nothing])))


def motor_grid(result: Mapping) -> xr.DataArray:
    """`motor_kinds` as movement × contact, in the order of the spectra."""
    movements, names = result.spectra.movement.values, result.spectra.channel.values
    kinds = motor_kinds(result.table).unstack().loc[movements, names]
    return xr.DataArray(kinds.to_numpy(str), {"movement": movements}, ("movement", "contact"))


def motor_change(result: Mapping) -> xr.DataArray:
    """Power with movement over that at rest (dB): movement × channel × frequency."""
    moving, resting = (result.spectra.sel(state=state, drop=True) + 1e-20 for state in result.spectra.state.values)
    return moving.copy(data=10 * np.log10((moving / resting).values))


def motor(result: Mapping, sensors: Sensors, said: xr.DataArray) -> tuple[View, Table]:
    """Each movement's sites, the picked contact's change in power by frequency, and all as a table.

    ``said`` has a sentence on each movement and channel.
    """
    movements, names = result.spectra.movement.values, pd.Series(result.spectra.channel.values)
    kinds, change = motor_kinds(result.table), motor_change(result)
    shapes = [marks.rule(y=0), *(marks.shade(*band) for band in result.bands.values())]
    titles = said.copy(
        data=[[f"{name}, {one} against rest: {kinds[one, name]}" for name in names] for one in movements]
    )
    line = marks.line(change.frequency.values, change)
    spectrum = marks.panel([line], "Frequency (Hz)", "Change in power (dB)", titles, height=HEIGHT, shapes=shapes)
    caption = "Click a contact. Over motor cortex, movement lowers the low band and raises the high one (both shaded)."
    where = kind_map(in_order(sensors, names), motor_grid(result), MOTOR_STYLES)
    headings = [f"Sites of {one} movement. {where.layout['title']['text']}".rstrip(". ") for one in movements]
    where.layout["title"] = {"text": xr.DataArray(headings, {"movement": movements})}
    view = View("", caption, [where, spectrum], {"movement": None, "channel": result.strongest}, said)

    rows = result.table.pivot(index=["movement", "channel"], columns="band", values="change_db").round(1)
    rows = rows.assign(kind=kinds).reset_index()
    by_row = change.sel(movement=xr.DataArray(rows.movement), channel=xr.DataArray(rows.channel)).values
    rows["course"] = list(by_row[:, None, :: by_row.shape[1] // 50 + 1])
    order = np.lexsort([-rows[list(result.bands)[-1]].abs(), rows.kind.map(list(MOTOR_STYLES).index)])
    columns = {"channel": "Contact", "movement": "Movement", "kind": "Result"}
    columns |= {name: f"{span(band)} (dB)" for name, band in result.bands.items()} | {"course": "By frequency"}
    caption = "A contact without a change is not thereby shown to be outside motor cortex."
    return view, Table("Every contact and movement", rows.iloc[order], columns, caption)
