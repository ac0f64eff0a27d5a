"""The linear model of trials that a formula stands for."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eyespike.methods.attribution import design
from eyespike.methods.stats.formula import term_first

_MOST_LEVELS = 4  # a number with more values than this is shown as high and low


@dataclass(frozen=True)
class Model:
    """A linear model of trials, and the term that is asked about.

    Attributes
    ----------
    rows
        The places in the table of the trials that have every value.
    terms
        Those trials × the model's columns, without its constant. The first is the term, scaled by `design.term`.
    name, per
        The term in words, and how many of those scaled steps make one of its own units.
    cells
        For each of those trials, its levels of what the term is made of, in words.
    """

    rows: np.ndarray
    terms: np.ndarray
    name: str
    per: float
    cells: np.ndarray


def _in_words(column: str) -> str:
    """A column of the design matrix: "C(load)[T.2]:rt" is "load = 2 × rt"."""
    parts = re.findall(r"(?:\[.*?\](?=:|$)|\(.*?\)|[^:])+", column)
    return " × ".join(re.sub(r"^(?:C\(([^,]*).*\)|(.*?))\[(?:T\.)?(.*)\]$", r"\1\2 = \3", part) for part in parts)


def _cells(table: pd.DataFrame) -> np.ndarray:
    words = []
    for name, column in table.items():
        if not pd.api.types.is_numeric_dtype(column):
            words.append(column.astype(str).to_numpy())
        elif column.nunique() > _MOST_LEVELS:
            words.append(np.where(column > column.mean(), f"high {name}", f"low {name}"))
        else:
            words.append(np.array([f"{name} {value:g}" for value in column]))
    return np.array([" & ".join(row) for row in zip(*words, strict=True)])


def model(table: pd.DataFrame, formula: str, term: str | None, source: str) -> Model:
    """The model of a table's trials. The arguments, and what is refused, are those of `term_first`."""
    table = table.reset_index(drop=True)
    matrix = term_first(table, formula, term, source)
    own, rest = matrix.to_numpy()[:, 0], matrix.to_numpy()[:, 1:-1]
    scaled, rows = design.term(own), matrix.index.to_numpy()
    terms = np.column_stack([scaled, (rest - rest.mean(axis=0)) / (rest.std(axis=0) + 1e-300)])
    cells = _cells(table.loc[rows, matrix.attrs["variables"]])
    return Model(rows, terms, _in_words(matrix.columns[0]), float(scaled.std() / own.std()), cells)


def question(
    model: Model | None, times: np.ndarray, drifting: bool, overlapping: bool
) -> tuple[design.Question, np.ndarray | None]:
    """The question that a ``model`` puts to trials at these ``times`` (s), and each one's block if there are blocks."""
    blocks = design.blocks(model.terms[:, 0]) if model else None
    if model and drifting and blocks is not None and blocks[-1] + 1 >= design.FEWEST_BLOCKS:
        # An interaction's term is alike in several cells, and each of them is a block.
        changed = np.r_[0, np.cumsum((model.cells[1:] != model.cells[:-1]) | (blocks[1:] != blocks[:-1]))]
        return design.ask_of_blocks(model.terms, changed, times), blocks
    # With no baseline to take it away, neighbours share their slow changes.
    return design.ask(len(times), overlapping or drifting, model.terms if model else None), blocks
