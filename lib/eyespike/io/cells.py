"""Numbers in the cells of a table, however they are spelled."""

from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError

MISSING = ["", ".", "-", "n/a", "N/A", "N/a", "NA", "na", "NaN", "nan", "NAN", "-nan", "null", "NULL", "None"]
MISSING += ["#N/A", "#NV", "<NA>", "–", "—"]
_COMMA_GROUPS = r"[+-]?[1-9]\d{0,2}(?:,\d{3})+"
_POINT_GROUPS = r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+"
_COMMA_DECIMAL = r"[+-]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+),\d+(?:[eE][+-]?\d+)?"


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, NaN where a cell is empty or ``n/a``."""
    text = column.dropna().astype(str).str.strip()
    return text[~text.str.lower().isin(["", "n/a", "nan"])].reindex(column.index)


def _filled(column: pd.Series) -> pd.Series:
    text = column.dropna().astype(str).str.strip()
    return text[~text.isin(MISSING)].str.replace("−", "-", regex=False)


def shows_decimal_comma(column: pd.Series, semicolons: bool) -> bool:
    """Whether some number has a comma that is not one between thousands, as none is between semicolons."""
    text = _filled(column.dropna().iloc[:5000])
    return bool((text.str.fullmatch(_COMMA_DECIMAL) & (semicolons | ~text.str.fullmatch(_COMMA_GROUPS))).any())


def _parse(text: pd.Series, decimal_comma: bool) -> pd.Series:
    """Numbers, NaN where a cell is none or could be read in two ways."""
    text = text.str.replace("(?<=\\d)[ \u00a0\u202f'’](?=\\d{3}(?:\\D|$))", "", regex=True)
    commas, points = text.str.contains(",", regex=False), text.str.contains(".", regex=False)
    if commas.any() and (commas & points).any() and text[commas & points].str.fullmatch(_COMMA_GROUPS + r"\.\d*").all():
        text = text.str.replace(",", "", regex=False)
    elif decimal_comma:
        grouped = text.str.fullmatch(_POINT_GROUPS)
        if (commas & points).any() or text[grouped].str.count(r"\.").gt(1).any():
            text = text.mask(
                grouped | (commas & text.str.fullmatch(_COMMA_DECIMAL)), text.str.replace(".", "", regex=False)
            )
        elif commas.any() or grouped[points].all():
            text = text.mask(grouped)
        text = text.str.replace(",", ".", regex=False)
    return pd.to_numeric(text, errors="coerce")


def as_numbers(column: pd.Series, decimal_comma: bool) -> pd.Series:
    """A column as numbers if every cell is one, or else as text."""
    if _parse(_filled(column.dropna().iloc[:100]), decimal_comma).notna().all():
        values = _parse(_filled(column), decimal_comma)
        if values.notna().all():
            return values.reindex(column.index)
    return as_text(column)


def clock_seconds(column: pd.Series) -> np.ndarray | None:
    """ISO 8601 stamps, or times of day such as 10:02:03.25, as seconds from the first; None for other cells."""
    if column.dtype.kind in "fiub":
        return None
    text = _filled(column).str.replace(r"(?<=:\d\d),", ".", regex=True)
    if text.empty or not text.str.contains(r"\d:\d\d:\d\d").all():
        return None
    if text.str.match(r"\d{4}-").all():
        stamps = pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)
    else:
        stamps = pd.to_timedelta(text, errors="coerce")
        stamps += pd.to_timedelta((stamps.diff() < -pd.Timedelta(hours=12)).cumsum(), unit="D")  # midnight
    if stamps.isna().any():
        return None
    return ((stamps - stamps.iloc[0]) / pd.Timedelta(seconds=1)).reindex(column.index).to_numpy(float)


def numbers(table: pd.DataFrame, name: str, path: Path) -> np.ndarray:
    """A column of ``read_table``'s result as floats, or a refusal that names the cell at fault."""
    column = table[name]
    if column.dtype.kind in "fiub":
        return column.to_numpy(float)
    text = _filled(column)
    values = _parse(text, table.attrs.get("decimal_comma", False))
    if values.isna().any():
        row = values.index[values.isna()][0]
        cell = str(text[row])
        grouped = text[[row]].str.fullmatch(f"{_COMMA_GROUPS}|{_POINT_GROUPS}").all()
        why = "may hold a decimal mark or one between thousands" if grouped else "is not a number"
        raise InputError(
            path,
            f"in row {row}, `{name}` is '{cell[:40]}', which {why}",
            "Write plain numbers such as 1234.5, and n/a for a missing one.",
        )
    return values.reindex(column.index).to_numpy(float)
