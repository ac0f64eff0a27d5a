"""Tables as people save them, and the tables that eyespike writes."""

import csv
import json
import re
import zipfile
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import cells
from eyespike.io.layout import (
    Layout,
    bare_name,
    column_key,
    find_header,
    find_layout,
    find_separator,
    first_lines,
    split_line,
)
from eyespike.support import guard
from eyespike.support.files import write_text
from eyespike.support.text import check_length, first_bytes, open_bytes, open_text, read_json
from eyespike.support.words import listed

TEXT_COLUMNS = ("name", "channel", "label", "subject", "participant_id", "trial_type", "region")
_FORMATS = {"b": "boolean", "i": "integer", "u": "integer", "f": "number"}
_ESCAPES = {"\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r"}
# A spreadsheet would run these as formulas, and a reader would take the last for a missing value.
_NEEDS_MARK = re.compile(r"'*(\s*[=+\-@]|n/a\Z)")


def is_workbook(path: Path) -> bool:
    """Whether a file is a spreadsheet, by content."""
    return first_bytes(path, 4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Path,
    *,
    expect: Collection[str] = (),
    text: Collection[str] = TEXT_COLUMNS,
    keep: Callable[[str], bool] | None = None,
    names: list[str] | None = None,
    limit: int = guard.MAX_TEXT_BYTES,
) -> pd.DataFrame:
    """Read a text table, or the first table in an xlsx file.

    Parameters
    ----------
    expect
        Names that help to tell the header from titles above it.
    text
        Columns that stay text even when they hold digits, so that ``01`` and ``010`` survive.
    keep
        Which columns to read, by lower-case name.
    names
        The columns' names, for a file that has no header.
    limit
        The most bytes that a table of this kind can have.

    Returns
    -------
    pandas.DataFrame
        Lower-case column names; the index is the row's number in the file, from 1. A column is numeric
        when all its cells are, and else trimmed text. Empty rows are dropped.
    """
    check_length(path, limit)
    texts = {bare_name(name) for name in text}
    if is_workbook(path):
        rows = sheet_rows(path)
        return from_rows(path, rows, find_header(path, rows[:400], expect), text, keep)
    layout = find_layout(path, expect, names)
    kept = _kept(path, layout.names, keep)
    table = _read_delimited(path, layout, kept, [i for i in kept if bare_name(layout.names[i]) in texts])
    table = typed(table, text, layout.decimal_commas, layout.separator == ";")
    # A row of n/a in a table without times is a lost sample, so there it must keep its place.
    return table if names else table.dropna(how="all")


def typed(
    table: pd.DataFrame, text: Collection[str] = TEXT_COLUMNS, comma: bool = False, semicolons: bool = False
) -> pd.DataFrame:
    """Turn columns of cells into numbers or trimmed text, in place. ``comma`` is set if the decimal mark is one."""
    texts = {bare_name(name) for name in text}
    unparsed = [name for name in table if table[name].dtype.kind not in "fiub"]
    numeric = [name for name in unparsed if bare_name(name) not in texts]
    comma = comma or any(cells.shows_decimal_comma(table[name], semicolons) for name in numeric)
    for name in unparsed:
        table[name] = cells.as_numbers(table[name], comma) if name in numeric else cells.as_text(table[name])
    table.attrs["decimal_comma"] = comma
    return table


def _kept(path: Path, names: list[str], keep: Callable[[str], bool] | None) -> list[int]:
    kept = [index for index, name in enumerate(names) if name and (keep is None or keep(name))]
    for index in kept:
        if names.count(names[index]) > 1:
            raise InputError(path, f"two columns are named `{names[index]}`", "Rename or remove one.")
    return kept


def _read_delimited(path: Path, layout: Layout, kept: list[int], as_text: list[int]) -> pd.DataFrame:
    separator = "\t" if layout.separator == " " else layout.separator
    if layout.quoted and (row := _lone_quote(path, layout)):
        if layout.separator != "\t":
            cause = f"row {row} opens a quotation that swallows the rows after it"
            raise InputError(path, cause, 'Close it, or write a quotation mark within a cell as "" inside quotes.')
        layout = replace(layout, quoted=False)
    with open_text(path) as file, guard.reading(path, "a table"):
        for _ in range(layout.n_skipped):
            file.readline()
        table = pd.read_csv(
            _Headed(separator.join(f"c{index}" for index in range(len(layout.names))) + "\n", file),
            sep=r"\s+" if layout.separator == " " else separator,
            decimal="," if layout.decimal_commas and separator != "," else ".",
            usecols=[f"c{index}" for index in kept],
            index_col=False,
            dtype={f"c{index}": str for index in as_text},
            keep_default_na=False,
            na_values={f"c{index}": [""] if index in as_text else cells.MISSING for index in kept},
            skip_blank_lines=False,
            skipinitialspace=True,
            quoting=csv.QUOTE_MINIMAL if layout.quoted else csv.QUOTE_NONE,
        )
    table.columns = [layout.names[index] for index in kept]
    table.index = pd.RangeIndex(layout.n_skipped + 1, layout.n_skipped + 1 + len(table))
    # pandas types a long column piece by piece. Where pieces disagree, only the text as written can decide.
    mixed = [
        index
        for index, name in zip(kept, table, strict=True)
        if index not in as_text and pd.api.types.infer_dtype(table[name]).startswith("mixed")
    ]
    return _read_delimited(path, layout, kept, as_text + mixed) if mixed else table


def _lone_quote(path: Path, layout: Layout) -> int | None:
    """The first row that is whole as it stands, yet leaves a quotation open before another whole row."""
    mark, opened = re.escape(layout.separator), None
    unclosed = re.compile(rf'(?:^|{mark}) *"(?:[^"]|"")*$')
    with open_text(path) as file:
        for row, line in enumerate(file, 1):
            if opened is None and '"' not in line:
                continue
            whole = line.count(layout.separator) >= max(len(layout.names) - 1, 1)
            if opened and whole:
                return opened
            lone = whole and line.count('"') % 2 and row > layout.n_skipped and unclosed.search(line)
            opened = row if lone else None
    return opened


class _Headed:
    """A stream with a header of our own in front: pandas would take the width from a short first row."""

    def __init__(self, header: str, file: Any) -> None:
        self.header, self.file = header, file

    def read(self, size: int = -1) -> str:
        header, self.header = self.header, ""
        return header or self.file.read(size)

    def __iter__(self) -> Any:
        return iter(self.file)


def sheet_rows(path: Path, n_rows: int | None = None) -> list[list[str]]:
    """The cells, as text, of a workbook's first sheet that holds a table and not just a note."""
    if first_bytes(path, 2) != b"PK":
        raise InputError(path, "it is an old or a locked Excel file", "Save it as xlsx or as text.")
    openpyxl, filled = guard.optional("openpyxl", path), list[list[str]]()
    with guard.reading(path, "an xlsx workbook"), open_bytes(path) as file:
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > guard.MAX_TEXT_BYTES // 4:
            raise InputError(path, "the workbook unpacks to over 1 GB", "Export the sheet as text.")
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some exporters state them wrongly
            rows = [["" if cell is None else str(cell).strip() for cell in row] for row in islice(sheet.values, n_rows)]
            if sum(sum(map(bool, row)) > 1 for row in rows) > 1:
                return rows
            filled = filled or rows * any(map(any, rows))
    return filled


def read_rows(path: Path, limit: int, n_rows: int | None = None) -> list[list[str]]:
    """The cells of each line of a text or a sheet, for files that are more than one plain table."""
    check_length(path, limit)
    if is_workbook(path):
        return sheet_rows(path, n_rows)
    separator = find_separator(first_lines(path))
    with open_text(path) as file:
        return [split_line(line.rstrip("\n"), separator) for line in islice(file, n_rows)]


def from_rows(
    path: Path,
    rows: list[list[str]],
    header: int,
    text: Collection[str] = TEXT_COLUMNS,
    keep: Callable[[str], bool] | None = None,
) -> pd.DataFrame:
    """As `read_table`, from the cells of rows and the index of the one that names the columns."""
    start, names = header + 1, [column_key(name) for name in rows[header]]
    columns = {
        names[index]: [row[index] if index < len(row) else "" for row in rows[start:]]
        for index in _kept(path, names, keep)
    }
    table = pd.DataFrame(columns, index=pd.RangeIndex(start + 1, len(rows) + 1), dtype=object)
    return typed(table, text).dropna(how="all")


def find_column(table: pd.DataFrame, *aliases: str) -> str | None:
    """The column with the first of these names that occurs, units in brackets and spacing aside."""
    for alias in aliases:
        if column_key(alias) in table:
            return column_key(alias)
        for name in table:
            if bare_name(name) == bare_name(alias):
                return name
    return None


def require_column(table: pd.DataFrame, path: Path, *aliases: str, mend: str = "Add or rename it.") -> str:
    """As ``find_column``, refusing a table that has none of them."""
    name = find_column(table, *aliases)
    if name is None:
        cause = f"it has no column `{aliases[0]}` (it has {listed(list(table), 20) or 'none of use'})"
        raise InputError(path, cause, mend)
    return name


def as_cell(value: Any) -> str:
    """A value as a table holds it: text stays on its line, and no spreadsheet runs it."""
    if not isinstance(value, str):
        if np.ndim(value) == 0 and pd.isna(value):
            return "n/a"
        if isinstance(value, bool | np.bool_):
            return str(value).lower()
        if isinstance(value, int | float | np.number):
            return str(value)
    text = "".join(_ESCAPES.get(letter, letter) for letter in str(value))
    text = "'" + text if _NEEDS_MARK.match(text) else text
    return '"' + text.replace('"', '""') + '"' if '"' in text or not text.strip() else text


def _read_cell(text: str) -> str | None:
    if text == "n/a":
        return None
    text = text[1:-1].replace('""', '"') if text.startswith('"') else text
    text = text[1:] if text.startswith("'") and _NEEDS_MARK.match(text) else text
    letters = {escape: letter for letter, escape in _ESCAPES.items()}
    return re.sub(r"\\[\\tnr]", lambda match: letters[match[0]], text)


def _plain(value: Any) -> Any:
    """What JSON can hold: it has no NaN and no NumPy types."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _described(text: str, values: pd.Series) -> dict[str, str]:
    description, _, unit = text[:-1].rpartition(" [") if text.endswith("]") else (text, "", "")
    entry = {"Description": description, "Units": unit, "Format": _FORMATS.get(values.dtype.kind, "string")}
    return {key: value for key, value in entry.items() if value}


def write_table(table: pd.DataFrame, path: Path, columns: dict[str, str], extra: dict | None = None) -> None:
    """Write a BIDS-style TSV and its JSON sidecar, each whole or not at all.

    Text that a spreadsheet would run as a formula gets an apostrophe in front; tabs, line ends and
    backslashes are written as backslash escapes. ``read_result_table`` undoes both.

    Parameters
    ----------
    columns
        Each column's description, ending with any unit in square brackets: "Saccade onset [s]".
    extra
        More entries for the top level of the sidecar.
    """
    sidecar = {str(name): _described(columns.get(name, ""), table[name]) for name in table}
    content = json.dumps(_plain(sidecar | (extra or {})), indent=2, ensure_ascii=False)
    write_text(path.with_suffix(".json"), content + "\n")
    write_text(path, as_tsv(table))


def as_tsv(table: pd.DataFrame) -> str:
    """The text that `write_table` writes."""
    written = [map(as_cell, table[name].array) for name in table]
    rows = [map(as_cell, map(str, table.columns)), *zip(*written, strict=True)]
    return "".join("\t".join(row) + "\n" for row in rows)


def read_result_table(path: Path) -> pd.DataFrame:
    """Read back what ``write_table`` wrote, with the same values and kinds of column."""
    sidecar = read_json(path.with_suffix(".json"))
    with open_text(path) as file, guard.reading(path, "a table of results"):
        header, *rows = ([_read_cell(cell) for cell in line.rstrip("\n").split("\t")] for line in file)
        table = {}
        for index, name in enumerate(header if header != [""] else []):
            entry, values = sidecar.get(str(name)), [row[index] for row in rows]
            form = entry.get("Format") if isinstance(entry, dict) else None
            if form == "number":
                table[name] = pd.Series([float(value or "nan") for value in values], dtype=float)
            elif form == "integer":
                whole = [None if value is None else int(value) for value in values]
                table[name] = pd.Series(whole, dtype="Int64" if None in values else "int64")
            elif form == "boolean":
                truths = [None if value is None else value.lower() == "true" for value in values]
                table[name] = pd.Series(truths, dtype="boolean" if None in values else bool)
            else:
                table[name] = pd.Series(values, dtype=str)
    return pd.DataFrame(table)
