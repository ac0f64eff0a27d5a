"""From a formula over a table to a design matrix with one term first."""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.support.words import listed

#: A formula is evaluated as Python, and may come with someone else's params file. It can call these and nothing else.
FUNCTIONS = (
    *("C", "I", "Treatment", "Sum", "Helmert", "center", "scale", "standardize", "poly", "bs"),
    *("log", "log2", "log10", "exp", "np.log", "np.log2", "np.log10", "np.exp", "np.sqrt", "np.abs"),
)
_PLAIN = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.keyword, ast.List,
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip


def _is_plain(node: ast.AST) -> bool:
    """Is it arithmetic and `FUNCTIONS` alone?"""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in FUNCTIONS and all(map(_is_plain, [*node.args, *node.keywords]))
    return isinstance(node, _PLAIN) and all(map(_is_plain, ast.iter_child_nodes(node)))


def _parsed(formula: str, source: str) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        parsed: Any = Formula(formula.rpartition("~")[2])
        codes = [one.expr for term in parsed for one in term.factors if one.eval_method.value == "python"]
        odd = [code for code in codes if not _is_plain(ast.parse(re.sub(r"`[\w .()/%+-]*`", "x", code), mode="eval"))]
    except (FormulaicError, SyntaxError, AttributeError) as error:
        cause = f"the formula '{formula}' cannot be read ({str(error).splitlines()[0].rstrip('.')})"
        raise InputError(source, cause, "Write it as in R: load * side + rt. Put `an odd name` in backticks.") from None
    if odd:
        raise InputError(
            source, f"{odd[0]} is not allowed in a formula", f"Use arithmetic and {listed(FUNCTIONS, 30)}."
        )
    return parsed


def columns(formula: str, source: str) -> list[str]:
    """The columns that a formula names. An error names its ``source``."""
    return sorted(str(name) for name in _parsed(formula, source).required_variables if name not in FUNCTIONS)


def _key(term: str) -> list[str]:
    return sorted(re.sub(r"[\s`]", "", term).replace("*", ":").casefold().split(":"))


def term_first(table: pd.DataFrame, formula: str, term: str | None, source: str) -> pd.DataFrame:
    """The design matrix of the rows that have every value: the ``term``'s one column, the others, and a constant.

    ``term`` is a term of the formula or one of its columns, and may be None if there is only one. Factors are coded
    against their first level, as in R and statsmodels. ``attrs["variables"]`` are the table's columns in the term.
    Raises `InputError`, naming the ``source``, if the term is not one column or these rows cannot estimate it.
    """
    from formulaic.errors import FormulaicError

    if missing := [name for name in columns(formula, source) if name not in table]:
        cause = f"the formula '{formula}' names {listed(missing)}, and there is no such column"
        raise InputError(source, cause, f"The columns are {listed(list(table), 30) or 'none'}.")
    text = table.astype(dict.fromkeys(table.select_dtypes(["object", "string"]), object))
    try:
        with np.errstate(all="ignore"):
            matrix = _parsed(formula, source).get_model_matrix(text, context={})
    except (FormulaicError, ValueError) as error:
        cause = f"the formula '{formula}' fails on these rows ({str(error).splitlines()[0].rstrip('.')})"
        raise InputError(source, cause, "Check what its columns hold.") from None
    spec = matrix.model_spec
    own = {one: list(matrix.columns[at]) for one, at in spec.term_indices.items() if one != "1"}
    made_of = {one: [name for name in table if name in spec.term_variables[one]] for one in own}
    everything = [name for each in own.values() for name in each]
    # By a column's name, by the term as it is written, or by its variables: "load" for "C(load)".
    ways = [[name for name in everything if term is None or _key(name) == _key(term)]]
    for written in ({one: str(one) for one in own}, {one: ":".join(made_of[one]) for one in own}):
        ways.append([name for one in own if _key(written[one]) == _key(term or "") for name in own[one]])
    if len(chosen := next(filter(None, ways), [])) != 1:
        cause = f"`term` must stand for one column of '{formula}', and {term!r} stands for {len(chosen)}"
        mend = f"Choose from {listed(chosen or everything, 30)}." if everything else "Name a column that varies."
        raise InputError(source, cause, mend)
    design = pd.DataFrame(matrix[[*chosen, *(name for name in everything if name not in chosen)]], dtype=float)
    variables = next(made_of[one] for one in own if chosen[0] in own[one])
    _require_estimable(design, variables, source)
    design["Intercept"], design.attrs["variables"] = 1.0, variables
    return design


def _require_estimable(design: pd.DataFrame, variables: list[str], source: str) -> None:
    name, values = design.columns[0], design.to_numpy()
    if len(endless := design.columns[~np.isfinite(values).all(axis=0)]):
        raise InputError(source, f"{listed(endless)} is infinite in some rows", "Leave those rows out.")
    if not len(values) or np.ptp(values[:, 0]) == 0:
        cause = f"the {len(values)} rows that have every value cannot tell {name} from a constant"
        raise InputError(
            source,
            cause,
            f"Every level of {' must occur with every level of '.join(variables)}"
            f"{' must occur' * (len(variables) == 1)}.",
        )
    unit = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
    weights = np.linalg.lstsq(unit[:, 1:], unit[:, 0], rcond=1e-9)[0]
    if np.std(unit[:, 0] - unit[:, 1:] @ weights) < 1e-6:
        mend = "Leave out what repeats it, or add the combinations that are missing."
        raise InputError(
            source, f"these rows cannot tell {name} from {listed(design.columns[1:][abs(weights) > 1e-6])}", mend
        )
