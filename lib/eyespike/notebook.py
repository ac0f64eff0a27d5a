"""What notebooks use to show results, alike in JupyterLab, under papermill and in the report."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from html import escape
from typing import Any, TypeVar, get_args

import pandas as pd
from IPython import get_ipython
from IPython.display import display

from eyespike import subject
from eyespike.errors import Unavailable
from eyespike.params import reference
from eyespike.plots import results
from eyespike.plots.blocks import Block, Finding, Methods, Note, Table
from eyespike.plots.view import View
from eyespike.store import provenance
from eyespike.support.cells import Guard
from eyespike.support.outputs import BLOCK_MIME, NOT_RUN, NOT_RUN_AGAIN, PLOTLY_CONFIG, PLOTLY_MIME
from eyespike.support.progress import is_live

_Subject = TypeVar("_Subject", bound=subject.Subject)
_already_said: set[str] = set()
# A table's markup is made for the report. JupyterLab does not have its style.
_LIVE_TABLE = """<style>
figure.table { margin: 1em 0 !important; }
figure.table h3 { font-size: 1em !important; font-weight: bold !important; }
figure.table :is(td, th):not(.number) { text-align: left !important; }
figure.table .scroll.long { max-height: 26rem; overflow: auto; }
figure.table button.pick { all: unset; cursor: pointer; color: var(--jp-content-link-color); }
</style>"""


def start_afresh() -> None:
    """Forget the last notebook: its names, what it read, and what it said."""
    for record in (provenance.process, _already_said):
        record.clear()
    if shell := _unguarded_shell():
        shell.reset()


def register_displays() -> None:
    """Let a cell that ends in a figure or a finding `show` it, and one that ends in a stage's result sum it up."""
    if not (shell := get_ipython()):
        return
    for kind in get_args(Block):
        shell.display_formatter.ipython_display_formatter.for_type(kind, show)
    formatters = shell.display_formatter.formatters
    for name, module in list(sys.modules.items()):
        if name.startswith(("eyespike.stages.", "eyespike.methods.", "eyespike.io.")):
            for kind in vars(module).values():
                if isinstance(kind, type) and is_dataclass(kind) and kind.__module__ == name:
                    formatters["text/html"].for_type(kind, results.html)
                    formatters["text/plain"].for_type(kind, lambda one, out, _: out.text(f"<{type(one).__name__}>"))


def show(*blocks: Block | Iterable[Block] | None) -> None:
    """Display figures, tables, findings, notes and methods text, or lists of them."""
    for block in blocks:
        if isinstance(block, View) and is_live():
            from eyespike.plots.widgets import ViewWidget

            display(ViewWidget(block))
        elif isinstance(block, View):
            _show_view(block)
        elif isinstance(block, Finding | Note | Methods | Table):
            _show_words(block)
        elif isinstance(block, list | tuple):
            show(*block)
        elif block is not None:
            display(block)


@contextmanager
def optional() -> Iterator[None]:
    """Run an analysis that the data may not support; if they do not, say why and carry on."""
    try:
        yield
    except Unavailable as reason:
        _say_why(str(reason))


def _say_why(reason: str) -> None:
    repeated = reason in _already_said and not is_live()
    _already_said.add(reason)
    show(Note(NOT_RUN_AGAIN if repeated else f"{NOT_RUN}{reason}"))


def start(original: _Subject, settings: Mapping[str, Any]) -> _Subject:
    """Begin a notebook: the subject with those dotted ``settings`` that are not None, and a table of them all.

    Outside a run, what it exports with other values goes aside. It also calls `skip_unavailable`.
    """
    changed = original.with_settings({key: value for key, value in settings.items() if value is not None})
    changed._trying = bool(changed._changed())
    meanings = {key: meaning for key, _, meaning in reference.settings()}
    rows = [(key, reference.value_of(changed.params, key), meanings[key]) for key in settings]
    show(Table("Settings", pd.DataFrame(rows, columns=["Setting", "Value", "Meaning"])) if rows else None)
    skip_unavailable()
    return changed


def skip_unavailable() -> None:
    """From the next cell on, one that the data cannot support says why and stops, and so do those that need it."""
    if shell := _unguarded_shell():
        shell.ast_transformers.append(Guard(shell.user_ns, _say_why))


def save(of: subject.Subject, *exports: Callable[[subject.Subject], object]) -> None:
    """Write results (see `Subject.output`), leaving out those that the data cannot support."""
    for export in exports:
        with suppress(Unavailable):
            export(of)


def _unguarded_shell() -> Any:
    if shell := get_ipython():
        shell.ast_transformers[:] = [one for one in shell.ast_transformers if not isinstance(one, Guard)]
    return shell


def _show_view(view: View) -> None:
    heading = f"<p><strong>{escape(view.title)}.</strong> {escape(view.caption)}</p>"
    display({"text/html": heading, BLOCK_MIME: {"kind": "View", **view.packed()}}, raw=True)
    # For whoever opens the executed notebook. The report draws from the packed view instead.
    for figure in view.figures():
        display({PLOTLY_MIME: figure | {"config": PLOTLY_CONFIG}, BLOCK_MIME: {"kind": "Preview"}}, raw=True)


def _show_words(block: Finding | Note | Methods | Table) -> None:
    fields: dict[str, Any] = {"rank": block.rank, "title": block.title} if isinstance(block, Table) else vars(block)
    if isinstance(block, Finding):
        fields = block.packed()
    # Through JSON and back: NumPy's numbers become plain ones, and NaN becomes null.
    fields = json.loads(json.dumps(fields, default=lambda value: value.item()), parse_constant=lambda _: None)
    html = (_LIVE_TABLE if isinstance(block, Table) and is_live() else "") + block.html()
    display({"text/html": html, BLOCK_MIME: {"kind": type(block).__name__, **fields}}, raw=True)
