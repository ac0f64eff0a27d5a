"""Finding the table in a text file: its separator, and the header under any titles."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from eyespike.errors import InputError
from eyespike.support.text import open_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# Trackers write a lone quotation mark into a TSV as it is, so there only a whole quoted cell shows quoting.
_QUOTED = re.compile(r'(?m)(^|\t) *"[^"]{0,500}(""[^"]{0,500}){0,20}" *(\t|$)')
# A comma that cannot be one between thousands.
_PROVES_COMMA = re.compile(r"[+-]?(?![1-9]\d{0,2},\d{3}$)\d*,\d+([eE][+-]?\d+)?")
_N_LINES = 400


@dataclass(frozen=True)
class Layout:
    """Where a table starts and how it is cut. ``separator`` is a space for runs of blanks."""

    separator: str
    n_skipped: int
    names: list[str]
    quoted: bool
    decimal_commas: bool


def column_key(name: object) -> str:
    """A column's name in lower case, with single spaces."""
    return " ".join(str(name).replace("\ufeff", "").lower().split())


def bare_name(name: str) -> str:
    """A column's key without a unit in brackets, and with underscores between words."""
    return re.sub(r"[\s_.-]+", "_", re.sub(r"[(\[].*?[)\]]", "", column_key(name)).strip())


def first_lines(path: Path) -> list[str]:
    """Enough lines to tell a file's format and layout."""
    with open_text(path) as file:
        lines = [file.readline(1_000_000) for _ in range(_N_LINES)]
    return [line.rstrip("\n") for line in lines if line]


def split_line(line: str, separator: str) -> list[str]:
    """One line's cells."""
    line = line.strip().replace("\t", " ") if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])]


def find_separator(lines: list[str]) -> str:
    """What cuts these lines into cells; a space for runs of blanks."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")] or lines
    # The comma comes late because it may be a decimal mark in a table cut by something else.
    for separator in "\t;,| ":
        if sum(len(split_line(line, separator)) > 1 for line in filled[-50:]) > len(filled[-50:]) / 2:
            return separator
    return next((mark for mark in "\t;," if filled and mark in filled[-1]), "\t")


def _width(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def find_header(path: Path, rows: list[list[str]], expect: Collection[str]) -> int:
    """The index of the row that names the columns."""
    counts = [sum(map(bool, row)) for row in rows]
    if not any(counts):
        raise InputError(path, "it holds no table", "Export it again.")
    expected = {bare_name(name) for name in expect}
    hits = [len(expected & {bare_name(cell) for cell in row}) for row in rows] if expected else [0]
    if max(hits) >= 2:
        return hits.index(max(hits))
    usual = max(Counter(count for count in counts if count).items(), key=lambda item: item[::-1])[0]
    for index, row in enumerate(rows):
        if counts[index] >= usual:
            if all(_NUMBER.fullmatch(cell) for cell in row if cell):
                cause = f"row {index + 1} holds numbers where the names of the columns should be"
                raise InputError(path, cause, "Add a first row that names the columns.")
            return index
    return 0


def find_layout(path: Path, expect: Collection[str] = (), names: list[str] | None = None) -> Layout:
    """Work out a text table's layout from its first lines. With ``names`` it has no header."""
    lines = first_lines(path)
    separator = find_separator(lines)
    rows = [split_line(line.lstrip("#% ") if line[:1] in "#%" else line, separator) for line in lines]
    start = 0 if names else find_header(path, rows, expect) + 1
    header = names or rows[start - 1][: _width(rows[start - 1])]
    for index in range(start, len(rows)):
        if _width(rows[index]) > len(header) and not lines[index].startswith("#"):
            raise InputError(
                path,
                f"row {index + 1} has {_width(rows[index])} cells, but {len(header)} columns are named",
                "Name every column. With decimal commas, separate the cells by tabs or semicolons.",
            )
    return Layout(
        separator=separator,
        n_skipped=start,
        names=[column_key(name) for name in header],
        quoted=separator != "\t" or _QUOTED.search("\n".join(lines)) is not None,
        decimal_commas=any(_PROVES_COMMA.fullmatch(cell) for row in rows[start:] for cell in row),
    )
