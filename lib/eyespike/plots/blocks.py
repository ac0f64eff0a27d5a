"""The parts of a report that are words: findings, notes, tables and methods text. All text stays text."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd

from eyespike.plots.view import View
from eyespike.support.words import column_format, count, p_value

VERDICTS = ("cortical", "mixed", "artifact", "uncertain", "none")
_SHORT = 16  # rows that are shown without scrolling


@dataclass
class Finding:
    """A conclusion computed from the data. It is repeated at the top of the report, in order of ``rank``.

    ``metrics`` go to summary.json and the group page.
    """

    headline: str
    text: str
    level: Literal["result", "caution"] = "result"
    rank: int = 50
    metrics: dict[str, Any] = field(default_factory=dict)

    def html(self) -> str:
        return (
            f'<div class="finding {self.level}"><strong>{escape(self.headline)}</strong> '
            f"<span>{escape(self.text)}</span></div>"
        )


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

    With a ``rank`` it is also shown among the findings at the top.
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
            f"<th{' class=number' * pd.api.types.is_numeric_dtype(self.table[name])}>{escape(heading)}</th>"
            for name, heading in columns.items()
        )
        records = self.table.to_dict("records")
        by_column = [self._cells(name, records) for name in columns]
        rows = "".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*by_column, strict=True))
        long = len(self.table) > _SHORT
        more = f' <span class="rows">({count(len(self.table), "row")}; scroll for more)</span>' if long else ""
        return (
            f'<figure class="table"><h3>{escape(self.title)}{more}</h3><div class="scroll{" long" * long}"><table>'
            f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>"
            f"<figcaption>{escape(self.caption)}</figcaption></figure>"
        )

    def _cells(self, name: str, rows: list[dict[Any, Any]]) -> list[str]:
        numeric = pd.api.types.is_numeric_dtype(self.table[name])
        values = [np.nan if row[name] is None and numeric else row[name] for row in rows]
        is_p = re.search("(^|_)[pq]($|_)", str(name))
        show = p_value if is_p else column_format(value for value in values if isinstance(value, float | np.floating))
        return [self._cell(name, value, row, show) for value, row in zip(values, rows, strict=True)]

    def _cell(self, name: str, value: Any, row: Mapping[Any, Any], show: Callable[[Any], str]) -> str:
        if isinstance(value, bool | np.bool_):
            return f"<td class=number>{'yes' if value else 'no'}</td>"
        if isinstance(value, int | float | np.number):
            return f'<td class=number data-value="{float(value)}">{escape(show(value))}</td>'
        text = "n/a" if value is None else escape(str(value))
        if name in self.links and row[self.links[name]]:
            return f'<td><a href="{escape(row[self.links[name]])}">{text}</a></td>'
        if name == "channel":
            return f'<td><button class="pick" data-channel="{text}">{text}</button></td>'
        if name == "verdict" and value in VERDICTS:
            return f'<td><span class="verdict {value}">{text}</span></td>'
        return f"<td{' class=prose' * (len(text) > 50)}>{text}</td>"


#: Whatever a notebook can show.
Block = View | Finding | Note | Methods | Table
