"""Keeps error handling out of a notebook's cells."""

import ast
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self

from eyespike.errors import Unavailable

_FRAME = """
with _guard.cell({makes!r}): _guard.require({needs!r})
globals().pop("_result", None)
"""


def _names(node: ast.AST, kind: type[ast.expr_context]) -> set[str]:
    return {one.id for one in ast.walk(node) if isinstance(one, ast.Name) and isinstance(one.ctx, kind)}


class Guard(ast.NodeTransformer):
    """For IPython's ``ast_transformers``: a cell that the data cannot support stops, and ``say`` gives the reason.

    The names that it did not get to set are removed, so that a later cell that needs one stops too, and never shows
    the result of earlier settings. All other errors are raised as ever.
    """

    def __init__(self, namespace: dict[str, Any], say: Callable[[str], None]) -> None:
        self._namespace, self._say = namespace, say
        self._missing: dict[str, str] = {}
        self._makes: dict[str, int] = {}

    def visit_Module(self, module: ast.Module) -> ast.Module:
        self._namespace["_guard"] = self
        makes = {
            name: statement.end_lineno
            for statement in module.body
            for name in _names(statement, ast.Store) - _names(statement, ast.Load)
        }
        needs = sorted(_names(module, ast.Load) - _names(module, ast.Store))
        framed, body = ast.parse(_FRAME.format(makes=makes, needs=needs)), module.body
        if body and isinstance(last := body[-1], ast.Expr):  # a cell still shows its last value
            body[-1] = ast.copy_location(ast.Assign([ast.Name("_result", ast.Store())], last.value), last)
        for node in ast.walk(framed):
            vars(node).update(lineno=1, end_lineno=1, col_offset=0, end_col_offset=0)
        next(node for node in framed.body if isinstance(node, ast.With)).body += body
        return ast.fix_missing_locations(framed)

    def cell(self, makes: dict[str, int]) -> Self:
        """Begin a cell that sets these names by these lines."""
        self._makes = makes
        return self

    def require(self, names: list[str]) -> None:
        """Stop if an earlier cell could not make one of these."""
        for name in names:
            if name in self._missing and name not in self._namespace:
                raise Unavailable(self._missing[name])

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, trace: TracebackType | None) -> bool:
        if not isinstance(error, Unavailable) or trace is None:
            return False
        for name in [name for name, line in self._makes.items() if line >= trace.tb_lineno]:
            self._namespace.pop(name, None)
            self._missing[name] = str(error)
        self._say(str(error))
        return True
