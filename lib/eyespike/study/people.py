"""A participants.tsv, and the design matrix of a formula over it."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from eyespike.errors import InputError
from eyespike.io.tables import read_table
from eyespike.methods.stats.formula import term_first
from eyespike.support import guard
from eyespike.support.words import listed

_IDS = ("participant_id", "person", "participant", "subject")


@dataclass(frozen=True)
class Design:
    """Who is analysed, and what is asked of them.

    Attributes
    ----------
    matrix
        People × terms, with the term to judge first; None for the mean over people.
    term
        That term in words: "patient minus control".
    groups
        Each person's value of it: a level's name, or a number as text.
    """

    people: list[str]
    matrix: pd.DataFrame | None = None
    term: str = ""
    groups: pd.Series | None = None


def read_people(people: str | Path | pd.DataFrame, known: list[str]) -> pd.DataFrame:
    """The table, indexed by the people's labels. Some must be among the ``known``."""
    source = "people" if isinstance(people, pd.DataFrame) else people
    if isinstance(people, pd.DataFrame):
        table = people.reset_index() if people.index.name in _IDS else people
    else:
        table = read_table(Path(people), expect=_IDS, text=_IDS, limit=guard.MAX_SMALL_TEXT_BYTES)
    if (column := next((name for name in _IDS if name in table), None)) is None:
        raise InputError(source, "it has no column `participant_id`", "Add one, with labels such as sub-01.")
    labels = table[column].dropna().astype(str).str.strip().str.replace("(?i)^sub-", "", regex=True)
    if labels.duplicated().any():
        raise InputError(source, f"it has {labels[labels.duplicated()].iloc[0]} twice", "Keep one row a person.")
    if known and not labels.isin(known).any():
        cause = f"none of its people ({listed(labels, 4)}) has results ({listed(known, 4)})"
        raise InputError(source, cause, "Spell them as the results' folders do.")
    return table[table[column].notna()].drop(columns=column).set_axis(labels.to_numpy())


def _require_consistent(table: pd.DataFrame, source: str) -> None:
    """Refuse text that would silently become a group of its own."""
    for name in (name for name in table if not pd.api.types.is_numeric_dtype(table[name])):
        values = pd.Series(table[name].dropna().astype(str).unique())
        if (twice := values.str.strip().str.casefold().duplicated(keep=False)).any():
            raise InputError(
                source, f"`{name}` has both {listed(map(repr, values[twice]))}", "Spell each value one way."
            )
        numeric = pd.to_numeric(values, errors="coerce").notna()
        if numeric.sum() > max(2, (~numeric).sum()) and not numeric.all():
            cause = f"`{name}` holds numbers, but also {values[~numeric].iloc[0]!r}"
            raise InputError(source, cause, "Give a number, or n/a.")


def design(people: str | Path | pd.DataFrame | None, formula: str | None, term: str | None, known: list[str]) -> Design:
    """The design for those of the ``known`` people who are among ``people`` and have every value in the ``formula``."""
    if (formula and people is None) or (term and not formula):
        raise InputError(formula or str(term), "`term` needs `formula`, and `formula` needs `people`", "Give them too.")
    if people is None or not known:
        return Design(known)
    table = read_people(people, known)
    if not formula:
        return Design([name for name in table.index if name in known])
    # A file's columns were read in lower case.
    words = {word: word if word in table else word.lower() for word in re.findall(r"\w+", formula)}
    table = table.assign(**{word: table[name] for word, name in words.items() if name in table})
    source = "people" if isinstance(people, pd.DataFrame) else str(people)
    _require_consistent(table[[word for word in words if word in table]], source)
    # Over all in the table, so that a study whose second group is still to be run has a model all the same.
    matrix = term_first(table, formula, term, source)
    return Design([name for name in matrix.index if name in known], matrix, *_in_words(matrix, table.loc[matrix.index]))


def _in_words(matrix: pd.DataFrame, table: pd.DataFrame) -> tuple[str, pd.Series]:
    """`Design.term` and `Design.groups`."""
    name, values = matrix.columns[0], matrix.iloc[:, 0]
    level = re.fullmatch(r"(?:C\()?(\w+)[^:\[]*\[T\.([^\]]*)\]", name)
    if level and level[1] in table:
        groups = table[level[1]].astype(str)
        # The reference level is the one that has no column of its own.
        first = [one for one in groups.unique() if name.replace(f"[T.{level[2]}]", f"[T.{one}]") not in matrix]
        return f"{level[2]} minus {first[0]}", groups
    return f"the slope on {name}", values.map("{:.3g}".format)
