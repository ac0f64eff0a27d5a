"""From a formula over a table to a design matrix with one term first."""

import ast

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.support.words import listed

_FUNCTIONS = ("C", "I", "Q", "Treatment", "Sum", "center", "scale", "log", "log10", "exp", "poly")
_PLAIN = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.keyword, ast.List,
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip


def _is_plain(code: str) -> bool:
    """Is it arithmetic and `_FUNCTIONS` alone? formulaic would run any Python, and a params file must not."""
    return all(
        getattr(node.func, "id", "") in _FUNCTIONS if isinstance(node, ast.Call) else isinstance(node, _PLAIN)
        for node in ast.walk(ast.parse(code.replace("`", '"'), mode="eval"))
    )


def term_first(table: pd.DataFrame, formula: str, term: str | None, source: str) -> pd.DataFrame:
    """The design matrix of the rows that have every value: the ``term``'s one column, the others, and a constant.

    ``term`` is a term of the formula or one of its columns, and may be None if there is only one. ``source`` is what
    a message calls the table.
    """
    from formulaic import Formula, model_matrix
    from formulaic.errors import FormulaicError

    try:
        parsed = Formula(formula.rpartition("~")[2])
        code = [factor.expr for one in parsed for factor in one.factors if factor.eval_method.value == "python"]
        if odd := [one for one in code if not _is_plain(one)]:
            raise InputError(formula, f"{odd[0]} is not allowed", f"Use arithmetic and {listed(_FUNCTIONS, 20)}.")
        text = table.astype(dict.fromkeys(table.select_dtypes(["object", "string"]), object))
        matrix = model_matrix(parsed, text, context={})
    except (FormulaicError, SyntaxError, AttributeError) as error:
        mend = f"The columns of {source} are {listed(list(table), 30) or 'none'}."
        raise InputError(formula, str(error).splitlines()[0].rstrip("."), mend) from None
    columns = {str(one): list(matrix.columns[at]) for one, at in matrix.model_spec.term_indices.items() if one != "1"}
    wanted = sorted((term or "").replace(" ", "").split(":"))
    alike = [name for name in columns if term is None or sorted(name.replace(" ", "").split(":")) == wanted]
    others = [name for each in columns.values() for name in each]
    chosen = [str(term)] if term in others else [name for one in alike for name in columns[one]]
    if len(chosen) != 1:
        cause = f"`term` must stand for one of its columns, and {term!r} stands for {len(chosen)}"
        mend = f"Choose from {listed(chosen or others, 30)}." if others else "Name a column whose values differ."
        raise InputError(formula, cause, mend)
    design = pd.DataFrame(matrix[[*chosen, *(name for name in others if name not in chosen)]], dtype=float)
    design["Intercept"] = 1.0
    values = design.to_numpy()
    if not (len(values) and np.isfinite(values).all()) or np.linalg.matrix_rank(values) == np.linalg.matrix_rank(
        values[:, 1:]
    ):
        cause = f"the rows of {source} cannot tell {chosen[0]} from the other terms or from a constant"
        raise InputError(formula, cause, "Leave out the terms that repeat it.")
    return design
