"""Figures of one analysis by region: where the regions lie, each person in one of them, and all of them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from plotly.colors import hex_to_rgb
from scipy.spatial import KDTree

from eyespike.plots import brain, marks, theme
from eyespike.plots.maps import Sensors
from eyespike.plots.overview import HEIGHT
from eyespike.plots.study import link
from eyespike.plots.verdict import STYLES
from eyespike.plots.view import Panel

_PAINTED = 11.0  # mm around a contact
_ROW = 15  # px for each person
_PLAIN = {"none": (theme.GREY, "circle-open"), "not tested": (theme.GREY, "square-open")}
_STYLES = STYLES | _PLAIN
_RECORDED: marks.Spec = {"symbol": "circle-open", "line": {"width": 1.5}}


def _bar(middle: Any, low: Any, high: Any, color: Any, thickness: float = 1.5) -> marks.Spec:
    ends = {"array": high - middle, "arrayminus": middle - low}
    return {"error_x": ends | {"color": color, "thickness": thickness, "width": 0}}


def _marked(table: pd.DataFrame) -> pd.DataFrame:
    """A region that was not tested must not look like one with an effect of uncertain origin."""
    return table.assign(verdict=table.verdict.where(table.p.notna(), "not tested"))


def _painted(view: str, contacts: pd.DataFrame) -> str | None:
    """The brain, with the cortex near each contact in the colour of its region's verdict."""
    if not (coloured := ~contacts.verdict.isin(_PLAIN).to_numpy()).any():
        return None
    distance, nearest = KDTree(contacts[["x", "y", "z"]]).query(brain.surface()[0])
    colors = np.array([hex_to_rgb(_STYLES[verdict][0]) for verdict in contacts.verdict])[nearest] / 255
    strength = 0.55 * np.clip(3 * (1 - distance / _PAINTED), 0, 1) * coloured[nearest]
    return brain.picture(view, 1 - strength[:, None] * (1 - colors))


def where(rows: pd.DataFrame, table: pd.DataFrame) -> Panel | None:
    """All people's contacts on one brain, or their sensors on one head, by the verdict on their region."""
    contacts = rows.dropna(subset=["x", "y", "z"]).drop_duplicates(["person", "channel", "region"])
    contacts = contacts[["channel", "region", "x", "y", "z"]].merge(_marked(table)[["region", "verdict"]])
    inside = rows.kind.iloc[0] == "iEEG"
    if not inside:  # caps are alike, so one mark stands for all people's
        contacts = contacts.drop_duplicates(["channel", "region"]).reset_index(drop=True)
    if len(contacts) < 4:
        return None
    names = xr.DataArray(table.region.to_numpy(str), {"region": table.region.to_numpy(str)})
    picked = names == xr.DataArray(contacts.region.to_numpy(str), dims="contact")

    def draw(x: np.ndarray, y: np.ndarray) -> list[marks.Spec]:
        traces = []
        for rank, (verdict, (color, symbol)) in reversed(list(enumerate(_STYLES.items()))):
            if (own := (contacts.verdict == verdict).to_numpy()).any():
                size, edge = (5, color) if verdict in _PLAIN else (9 if len(x) < 300 else 6, "white")
                size, opacity = (3, 0.35) if verdict in _PLAIN and len(x) > 1000 else (size, 1)
                trace = marks.points(x[own], y[own], verdict, color, symbol=symbol, size=size, opacity=opacity)
                trace["marker"]["line"] = {"color": edge, "width": 1}
                traces.append(marks.pickable(trace, contacts.region[own], "", "region") | {"legendrank": rank})
        across = xr.DataArray(x, dims="contact").where(picked)
        halo = marks.points(across, y, color=theme.INK, size=14 if len(x) < 300 else 10, opacity=1)
        return [halo | {"hoverinfo": "skip"}, *traces]

    sensors = Sensors(contacts.assign(name=contacts.channel), "MNI" if inside else "head")
    if inside:
        view = sensors.views[0]
        panel = brain.flat(view, draw(*sensors.positions[:, :2].T), _painted(view, contacts))
    else:
        (panel,) = sensors.panels(draw)
    for axis in ("xaxis", "yaxis"):
        panel.layout[axis] |= {"visible": False, "fixedrange": True}
    legend = {"orientation": "v", "yref": "paper", "x": 0, "y": 0.02, "bgcolor": "rgba(0,0,0,0)"}
    panel.layout |= {
        "height": HEIGHT,
        "showlegend": True,
        "legend": legend,
        "margin": {"l": 4, "r": 4, "t": 26, "b": 4},
    }
    return panel


def _links(rows: pd.DataFrame) -> pd.Series:
    """For each region and person, the address of their report at the contact with the clearest effect there."""
    clearest = rows.loc[(rows.recorded.abs() / rows.se).fillna(0).groupby([rows.region, rows.person]).idxmax()]
    addresses = list(map(link, clearest.subject, clearest.question, clearest.channel))
    return pd.Series(addresses, pd.MultiIndex.from_frame(clearest[["region", "person"]]))


def people(each: pd.DataFrame, rows: pd.DataFrame, table: pd.DataFrame, groups: dict[str, str], pooled: str) -> Panel:
    """The picked region's forest plot. ``each`` has its people's means, and the last row is called ``pooled``."""
    each = each.assign(link=_links(rows)).reset_index()
    each["group"] = each.person.map(groups)
    each = each.sort_values("group", key=lambda one: pd.to_numeric(one, "coerce").fillna(one.rank()), kind="stable")
    names = each.person + (", " + each.group).where(each.group != "", "")
    each = each.assign(
        name=names + " (" + each.n_contacts.astype(str) + ")",
        low=each.least - 2 * each.se / np.sqrt(each.n_contacts),
        high=each.most + 2 * each.se / np.sqrt(each.n_contacts),
        row=each.groupby("region").cumcount(),
    )
    table = _marked(table).set_index("region").assign(row=each.groupby("region").size() + 0.4, name=pooled)
    grid = each.assign(y=each.row).set_index(["region", "row"]).to_xarray().sel(region=table.index.to_numpy())
    grid["region"] = table.index.to_numpy(str)

    def of(column: Any) -> xr.DataArray:
        """One point, which follows the region."""
        return xr.DataArray(np.array(column.tolist())[:, None], {"region": grid.region}, ("region", "row"))

    names, color = grid.name.fillna("").astype(str), of(table.verdict.map(lambda one: _STYLES[one][0])).isel(row=0)
    hover = {"hovertext": names, "hovertemplate": "%{hovertext}: %{x:.2f} dB<extra></extra>"}
    opens = hover | {"customdata": grid.link.fillna("").astype(str), "meta": {"links": True}}
    whole = {"hovertemplate": f"{pooled}: %{{x:.2f}} dB<extra></extra>"}
    estimate, recorded, row = of(table.brain_db), of(table.recorded_db), of(table.row)
    traces = [
        marks.points(grid.recorded, grid.y - 0.12, "as recorded", theme.GREY, size=9, **_RECORDED) | opens,
        marks.points(grid.brain, grid.y + 0.12, "without outside sources", theme.INK, size=8, symbol="square")
        | _bar(grid.brain, grid.low, grid.high, theme.GREY, 1)
        | opens,
        marks.points(recorded, row - 0.12, color=theme.GREY, size=13, **_RECORDED | {"symbol": "diamond-open"}) | whole,
        marks.points(estimate, row + 0.12, color=color, size=15, symbol="diamond")
        | _bar(estimate, of(table.brain_low), of(table.brain_high), color, 3)
        | whole,
    ]
    ticks = {
        key: xr.DataArray(np.hstack([of(table[column]), own]), {"region": grid.region}, ("region", "tick"))
        for key, column, own in (("tickvals", "row", grid.y.fillna(-9)), ("ticktext", "name", names))
    }
    span = xr.DataArray(np.c_[table.row + 0.7, np.full(len(table), -0.7)], {"region": grid.region}, ("region", "end"))
    y = marks.axis("", **ticks, range=span, showgrid=False, zeroline=False, ticks="", showline=False, fixedrange=True)
    titles = of(table.index.to_series() + ": " + table.verdict).isel(row=0)
    height = max(HEIGHT, 110 + _ROW * grid.sizes["row"])
    return marks.panel(traces, "Effect (dB)", y, titles, height=height, showlegend=True, shapes=[marks.rule(x=0)])


def regions(each: pd.DataFrame | None, table: pd.DataFrame, x: str, height: int = 0) -> Panel:
    """Every region's effect as recorded and the brain's part, with their intervals, over any people in ``each``."""
    table = _marked(table).assign(row=np.arange(len(table)))
    traces = [
        marks.points(table.recorded_db, table.row - 0.26, "as recorded", theme.GREY, size=8, **_RECORDED)
        | _bar(table.recorded_db, table.recorded_low, table.recorded_high, theme.GREY, 1)
    ]
    if each is not None:
        dots = each.reset_index().merge(table[["region", "row"]])
        traces.insert(0, marks.points(dots.brain, dots.row + 0.24, "one person", "#9aa3af", size=5))
    for verdict, own in table.groupby("verdict", sort=False):
        color, symbol = _STYLES[str(verdict)]
        color, symbol = (theme.INK, symbol.removesuffix("-open")) if verdict in _PLAIN else (color, symbol)
        trace = marks.points(own.brain_db, own.row, str(verdict), color, size=10, symbol=symbol)
        trace |= _bar(own.brain_db, own.brain_low, own.brain_high, color, 2)
        traces.append(marks.pickable(trace, own.region, "%{x:.2f} dB", "region"))
    ticks = {"tickvals": table.row, "ticktext": list(table.region + " (" + table.n_people.astype(str) + ")")}
    y = marks.axis(
        "", **ticks, range=(len(table) - 0.4, -0.6), showgrid=False, zeroline=False, ticks="", showline=False
    )
    return marks.panel(
        traces, x, y, height=max(height, 130 + 44 * len(table)), showlegend=True, shapes=[marks.rule(x=0)]
    )
