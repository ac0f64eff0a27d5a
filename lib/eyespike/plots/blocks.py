"""The parts of a report that are words: findings, notes, tables and methods text. All text stays text."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd

from eyespike.io.tables import as_tsv
from eyespike.plots.view import View
from eyespike.support.outputs import STATES
from eyespike.support.words import column_format, count, p_value

VERDICTS = ("cortical", "mixed", "artifact", "uncertain", "none")
State = Literal["good", "amber", "impossible"]
_SHORT = 12  # rows that are shown without scrolling
_SPARK = (110, 24)  # px


@dataclass
class Check:
    """One answer to "can I trust it?": a ``value`` of two or three words, and a ``text`` that explains it.

    ``evidence`` is how the title of the figure or table that shows it begins, unless it brings its own ``view``.
    With a ``question``, the key of an `Overview`, it stands only under that one.
    """

    name: str
    state: State
    value: str
    text: str
    evidence: str = ""
    question: str = ""
    view: View | None = field(default=None, repr=False)


@dataclass
class Overview:
    """A report's answer to one question. The one of lowest ``rank`` opens the report, and the others are its tabs.

    Attributes
    ----------
    name, sentence
        The tab's label, and the answer.
    view, table
        The first screen's figure, and the table under it.
    results, control, data
        For a paper: a results sentence, the figure, and its numbers, if they are other than those that it draws.
        The figure's readout continues the results.
    methods
        How this claim was tested, in about 150 words.
    key
        The question's name in the report's address. The default is ``name``.
    """

    name: str
    sentence: str
    rank: int
    view: View
    table: "Table | None" = None
    results: str = ""
    control: View | None = None
    data: pd.DataFrame | None = None
    methods: str = ""
    key: str = ""

    def packed(self) -> dict[str, Any]:
        """As the report reads it."""
        return vars(self) | {
            "key": self.key or self.name,
            "view": self.view.packed(),
            "table": self.table and self.table.html(),
            "control": self.control and self.control.packed(),
            "data": None if self.data is None else as_tsv(self.data.round(4)),
        }


@dataclass
class Finding:
    """A conclusion computed from the data. The one of lowest ``rank`` heads its notebook's section of the report.

    The ``headline`` says what it means, with at most two numbers; the rest are ``details``, a table of names and
    values. ``metrics`` go to summary.json and the group page. The section opens on the ``channel`` that shows the
    finding best. ``checks``, an ``overview`` and any caution go to the top of the report. There, a caution
    with a ``question`` stands only under the overview with that key, and links to its ``evidence``: a check's
    name, or how a figure's title begins. The default is the figure of its check, or the last that its cell showed.
    """

    headline: str
    text: str
    level: Literal["result", "caution"] = "result"
    rank: int = 50
    metrics: dict[str, Any] = field(default_factory=dict)
    details: dict[str, str] = field(default_factory=dict)
    channel: str = ""
    checks: list[Check] = field(default_factory=list)
    overview: Overview | None = field(default=None, repr=False)
    question: str = ""
    evidence: str = ""

    def html(self) -> str:
        rows = "".join(
            f"<tr><th scope=row>{escape(name)}</th><td>{escape(value)}</td></tr>"
            for name, value in self.details.items()
        )
        return (
            f'<div class="finding {self.level}"><strong>{escape(self.headline)}</strong> '
            f"<span>{escape(self.text)}</span>{f'<table>{rows}</table>' * bool(rows)}</div>"
        )

    def packed(self) -> dict[str, Any]:
        """As the report reads it."""
        return vars(self) | {
            "checks": [vars(one) | {"view": one.view and one.view.packed()} for one in self.checks],
            "overview": self.overview and self.overview.packed(),
        }


@dataclass
class Note:
    """A remark beside the figures, such as why one is missing."""

    text: str

    def html(self) -> str:
        return f'<p class="note">{escape(self.text)}</p>'


@dataclass
class Methods:
    """Sentences for the methods paragraph, written from the settings used. ``cites`` are keys of REFERENCES."""

    text: str
    cites: tuple[str, ...] = ()

    def html(self) -> str:
        return f'<p class="methods"><em>Methods.</em> {escape(self.text)}</p>'


@dataclass
class Table:
    """A sortable table. ``columns`` maps the columns to show to their headings; ``links`` a column to URLs.

    With a ``rank`` it stands at the top of the report. A cell that holds an array (curves × times) is drawn as a
    small time course, with the last curve in colour; one that holds a list of `Check` as their marks. A click on a
    ``channel`` picks it, and sets the controls that are named like the row's other columns.
    """

    title: str
    table: pd.DataFrame
    columns: Mapping[str, str] | None = None
    caption: str = ""
    links: Mapping[str, str] = field(default_factory=dict)
    rank: int | None = None

    def html(self) -> str:
        columns = self.columns or {name: str(name) for name in self.table.columns}
        head = "".join(
            f'<th scope=col data-column="{escape(str(name))}"'
            f"{' class=number' * pd.api.types.is_numeric_dtype(self.table[name])}>{escape(heading)}</th>"
            for name, heading in columns.items()
        )
        records = self.table.to_dict("records")
        by_column = [self._cells(name, records) for name in columns]
        rows = "".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*by_column, strict=True))
        long = len(self.table) > _SHORT
        more = f' <span class="rows">{count(len(self.table), "row")}</span>' if long else ""
        return (
            f'<figure class="table"><h3>{escape(self.title)}{more}</h3><div class="scroll{" long" * long}"><table>'
            f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>"
            f"<figcaption>{escape(self.caption)}</figcaption></figure>"
        )

    def _cells(self, name: str, rows: list[dict[Any, Any]]) -> list[str]:
        numeric = pd.api.types.is_numeric_dtype(self.table[name])
        values = [np.nan if row[name] is None and numeric else row[name] for row in rows]
        if values and isinstance(values[0], np.ndarray):
            return _sparklines(np.nan_to_num(np.array(values)))
        is_p = re.search("(^|_)[pq]($|_)", str(name))
        show = p_value if is_p else column_format(value for value in values if isinstance(value, float | np.floating))
        return [self._cell(name, value, row, show) for value, row in zip(values, rows, strict=True)]

    def _cell(self, name: str, value: Any, row: Mapping[Any, Any], show: Callable[[Any], str]) -> str:
        if isinstance(value, bool | np.bool_):
            return f"<td class=number>{'yes' if value else 'no'}</td>"
        if isinstance(value, int | float | np.number):
            return f'<td class=number data-value="{float(value)}">{escape(show(value))}</td>'
        if isinstance(value, list):
            return f'<td data-value="{sum(one.state == "amber" for one in value)}">{"".join(map(_mark, value))}</td>'
        text = "n/a" if value is None else escape(str(value))
        if name in self.links and row[self.links[name]]:
            return f'<td><a href="{escape(row[self.links[name]])}">{text}</a></td>'
        if name == "channel":
            return f'<td><button class="pick" data-channel="{text}">{text}</button></td>'
        if name == "verdict" and value in VERDICTS:
            return f'<td data-value="{VERDICTS.index(value)}"><span class="verdict {value}">{text}</span></td>'
        return f"<td{' class=prose' * (len(text) > 50)}>{text}</td>"


def _mark(check: Check) -> str:
    sign, word = STATES[check.state]
    label = escape(f"{check.name}: {word}, {check.value}")
    return f'<span class="mark {check.state}" role="img" title="{label}" aria-label="{label}">{sign}</span>'


def _sparklines(curves: np.ndarray) -> list[str]:
    """A cell for each of rows × curves × times. The rows share a scale, so that noise looks flat."""
    (width, height), low, high = _SPARK, min(curves[:, -1].min(), 0), max(curves.max(), 0)
    y = np.rint(10 + 10 * (height - 2) * (high - curves.clip(low)) / (high - low or 1)).astype(int)
    x = np.rint(np.linspace(0, 10 * width, curves.shape[-1])).astype(int)
    frame = (
        f'class="spark" width="{width}" height="{height}" viewBox="0 0 {10 * width} {10 * height}" aria-hidden="true"'
    )
    lines = [[" ".join(map("{},{}".format, x.tolist(), curve)) for curve in row] for row in y.tolist()]
    drawn = ["".join(f'<polyline fill="none" points="{points}"/>' for points in row) for row in lines]
    return [
        f'<td data-value="{np.abs(row[-1]).max():.3g}"><svg {frame}>{one}</svg></td>'
        for row, one in zip(curves, drawn, strict=True)
    ]


#: Whatever a notebook can show.
Block = View | Finding | Note | Methods | Table
