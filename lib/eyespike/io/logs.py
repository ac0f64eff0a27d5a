"""Behavioural logs, and choosing a table's rows by their values."""

import operator
import re
import unicodedata
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import cells
from eyespike.io.layout import column_key
from eyespike.io.stimulus_logs import read_any
from eyespike.io.tables import find_column
from eyespike.support.words import listed

# What PsychoPy and E-Prime repeat in every row about the person and the day.
_PERSONAL = re.compile(
    r"(.*[\W_])?(participant|subject|patient|(first|last|sur)?name|initials|dob|birth\w*|experimenter|researcher)(.?id)?"
    r"|.*date.*|expstart|session(start)?time.*|clock\.information|datafile\..*"
)
_REMARKS = re.compile(r"remark|comment|(?<![a-z])notes?(?![a-z])")
_DATE = r"\d{4}[-/._]\w{1,3}[-/._]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d{2,4}"
_CLOCK = 1e9  # a number above it is a time since 1970
_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_log(path: Path) -> pd.DataFrame:
    """A log as `read_table` gives it, without the columns that only identify the person or the day."""
    table = read_any(path)
    if table.empty:
        raise InputError(path, "it has no rows", "Give a table with one row a trial.")
    for name in table:
        if table[name].dtype.kind not in "fiub" and table[name].str.startswith("[").any():
            # PsychoPy writes a list where several keys could have been pressed.
            single = table[name].str.replace(r"^\[\s*'?([^,']*)'?\s*\]$", r"\1", regex=True)
            table[name] = cells.as_numbers(single, table.attrs.get("decimal_comma", False))
    return without_personal(table)


def without_personal(table: pd.DataFrame) -> pd.DataFrame:
    """A table without the columns that name one person or one day throughout."""
    return table.drop(columns=[name for name in table if _PERSONAL.fullmatch(name) and table[name].nunique() <= 1])


def may_identify(name: str, column: pd.Series) -> bool:
    """Has a column a heading like `participant`, or does it hold dates?"""
    numeric = pd.api.types.is_numeric_dtype(column)
    dated = column.dropna() > _CLOCK if numeric else as_words(column).dropna().astype(str).str.contains(_DATE)
    return bool(_PERSONAL.fullmatch(name) or dated.any())


def is_variable(name: str, column: pd.Series) -> bool:
    """Is a column a measurement or a factor that varies over trials, and not a remark or a person's number?"""
    counts = as_words(column).value_counts()
    if len(counts) < 2 or may_identify(name, column) or _REMARKS.search(name):
        return False
    is_number = np.isfinite(pd.to_numeric(counts.index.to_series(), errors="coerce").to_numpy(float))
    words, few = counts[~is_number], 2 * len(counts) <= counts.sum()
    if few and counts.index.str.contains(r"(?<![\d.])\d{6}").any():  # the same long number again and again
        return False
    # A level is a word, or two that recur and are no name. Among numbers, it stands for a missing one.
    fits = [" " not in word or (word.count(" ") == 1 and n > 2 and not word.istitle()) for word, n in words.items()]
    return all(fits) and (few or (counts[is_number].sum() > words.sum() and len(words) <= 2))


def named_column(table: pd.DataFrame, name: str, setting: str, path: Path) -> str:
    """The column that a setting names, or a refusal that offers the nearest."""
    found = find_column(table, name)
    if found is None:
        nearest = get_close_matches(column_key(name), list(table), n=1)
        known = f"The columns are {listed(list(table), 30)}." if len(table.columns) else "Set `trials.log`."
        mend = f"Did you mean `{nearest[0]}`? {known}" if nearest else known
        raise InputError(path, f"`{setting}` names the column `{name}`, which the trials do not have", mend)
    return found


def as_words(column: pd.Series) -> pd.Series:
    """Cells as text, whole numbers without decimals; NaN where empty."""
    return (
        column.dropna().map(lambda cell: f"{cell:.12g}" if isinstance(cell, float) else str(cell)).reindex(column.index)
    )


def _plain(text: str) -> str:
    return re.sub(r"(?<=\w)\.$", "", column_key(unicodedata.normalize("NFKC", text)))


def _as_number(text: str) -> float:
    try:
        return _TRUTHS[text] if text in _TRUTHS else float(text.replace(",", "."))
    except ValueError:
        return np.nan


def has_value(column: pd.Series, wanted: str) -> np.ndarray:
    """Which cells hold a value, in any letter case. 1 is also 1.0 and true; ``<0.2`` compares; ``n/a`` is empty."""
    wanted = _plain(wanted)
    if wanted == "n/a":
        return column.isna().to_numpy()
    words = [_plain(cell) for cell in as_words(column).astype(object).fillna("")]
    values, found = np.array([_as_number(word) for word in words]), np.array([word == wanted for word in words], bool)
    sign = next((sign for sign in _COMPARISONS if wanted.startswith(sign)), "")
    return found | _COMPARISONS.get(sign, operator.eq)(values, _as_number(wanted.removeprefix(sign).strip()))


def rows_with(table: pd.DataFrame, wanted: dict[str, list[str]], setting: str, path: Path) -> np.ndarray:
    """(columns named, rows): which rows hold one of each column's values. A misspelt value is refused."""
    masks = np.zeros((len(wanted), len(table)), bool)
    for mask, (name, values) in zip(masks, wanted.items(), strict=True):
        column = table[named_column(table, name, setting, path)]
        for value in values:
            mask |= (found := has_value(column, value))
            if not found.any() and np.isnan(_as_number(column_key(value).lstrip("<>= "))) and value != "n/a":
                known = [column_key(word) for word in as_words(column).value_counts().index]
                if nearest := get_close_matches(column_key(value), known[:1000], n=1, cutoff=0.75):
                    cause = f"`{setting}` asks for '{value}' in `{name}`, which no trial has"
                    raise InputError(path, cause, f"Did you mean '{nearest[0]}'?")
    return masks
