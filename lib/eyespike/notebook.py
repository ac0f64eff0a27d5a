"""What notebooks use to show results, alike in JupyterLab, under papermill and in the report."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, is_dataclass
from html import escape
from typing import Any, TypeVar, get_args

import pandas as pd
from IPython import get_ipython
from IPython.display import display

from eyespike import subject
from eyespike.errors import InputError, Unavailable
from eyespike.params import reference
from eyespike.params.load import differences, load_params
from eyespike.plots import results
from eyespike.plots.blocks import Block, Finding, Methods, Note, Table
from eyespike.plots.view import View
from eyespike.store import provenance
from eyespike.support.cells import Guard
from eyespike.support.outputs import BLOCK_MIME, NOT_RUN, NOT_RUN_AGAIN, PLOTLY_CONFIG, PLOTLY_MIME
from eyespike.support.progress import is_live
from eyespike.support.words import listed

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


@dataclass
class Sitting:
    """What a person has done since `start`, by dotted key.

    Attributes
    ----------
    first_cell
        The settings that the first cell gives, which hold over the params file's.
    saved
        What controls have since saved to that file.
    """

    first_cell: list[str] = field(default_factory=list)
    saved: dict[str, Any] = field(default_factory=dict)

    def overruled(self, keys: Iterable[str]) -> list[str]:
        """Those of these settings that the first cell gives."""
        return [key for key in keys if key in self.first_cell]


sitting = Sitting()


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

            ViewWidget(block).display()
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

    Outside a run, what it exports with other values goes aside. In JupyterLab all of it does, since any cell may
    have been edited. It also calls `skip_unavailable`.
    """
    given = {key: value for key, value in settings.items() if value is not None}
    try:
        changed = original.with_settings(given)
    except InputError as error:
        raise InputError("The notebook's first cell", error.cause, error.mend) from None
    changed._trying = is_live() or bool(changed._changed())
    sitting.first_cell, sitting.saved = [], {}
    meanings = {key: meaning for key, _, meaning in reference.settings()}
    rows = [(key, reference.value_of(changed.params, key), meanings[key]) for key in settings]
    if is_live():
        _say_whose(changed, given)
    show(Table("Settings", pd.DataFrame(rows, columns=["Setting", "Value", "Meaning"])) if rows else None)
    skip_unavailable()
    return changed


def _say_whose(of: subject.Subject, given: Mapping[str, Any]) -> None:
    """Name the subject, and each setting that is not the params file's."""
    display({"text/html": f"<h2>sub-{escape(of.label)}</h2>", "text/plain": f"sub-{of.label}"}, raw=True)
    with suppress(InputError):  # the file may be whole only with the overrides
        in_file = load_params(of.params_file)
        other = list(differences(of._params.model_dump(), in_file.model_dump()))
        sitting.first_cell = [*other, *given]
        if other:
            here, there = (
                listed(f"{key} = {reference.value_of(params, key)}" for key in other)
                for params in (of._params, in_file)
            )
            words = f"The first cell holds here: {here}. {of.params_file.name}, which a run uses, has {there}."
            show(Note(f"{words} To use the file's value, set the first cell's to None."))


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
