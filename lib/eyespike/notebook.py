"""What notebooks use to show results, alike in JupyterLab, under papermill and in the report."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from IPython import get_ipython
from IPython.display import display

from eyespike import subject
from eyespike.errors import Unavailable
from eyespike.plots.blocks import Block, Finding, Methods, Note, Table
from eyespike.plots.view import View
from eyespike.store import provenance
from eyespike.support.outputs import BLOCK_MIME, NOT_RUN, PLOTLY_MIME

_already_said: set[str] = set()
# A table's markup is made for the report. JupyterLab has neither its style nor its channel picker.
_LIVE_TABLE = """<style>
figure.table { margin: 1em 0 !important; }
figure.table h3 { font-size: 1em !important; font-weight: bold !important; }
figure.table :is(td, th):not(.number) { text-align: left !important; }
figure.table .scroll.long { max-height: 26rem; overflow: auto; }
figure.table button.pick { all: unset; }
</style>"""


def start_afresh() -> None:
    """Forget the last notebook: its names, what it read and wrote, and what it said."""
    for record in (provenance.process, subject.exported, _already_said):
        record.clear()
    if shell := get_ipython():
        shell.reset()


def is_live() -> bool:
    """Is a person at the other end? Batch runners, unlike JupyterLab, cannot answer ``input()``."""
    kernel = getattr(get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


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
        repeated = str(reason) in _already_said and not is_live()
        _already_said.add(str(reason))
        show(Note("Not run, for the reason given above." if repeated else f"{NOT_RUN}{reason}"))


def _show_view(view: View) -> None:
    heading = f"<p><strong>{escape(view.title)}.</strong> {escape(view.caption)}</p>"
    display({"text/html": heading, BLOCK_MIME: {"kind": "View", **view.packed()}}, raw=True)
    # For whoever opens the executed notebook. The report draws from the packed view instead.
    for figure in view.figures():
        display({PLOTLY_MIME: figure, BLOCK_MIME: {"kind": "Preview"}}, raw=True)


def _show_words(block: Finding | Note | Methods | Table) -> None:
    fields: dict[str, Any] = {"rank": block.rank, "title": block.title} if isinstance(block, Table) else vars(block)
    if isinstance(block, Finding):
        fields = block.packed()
    # Through JSON and back: NumPy's numbers become plain ones, and NaN becomes null.
    fields = json.loads(json.dumps(fields, default=lambda value: value.item()), parse_constant=lambda _: None)
    html = (_LIVE_TABLE if isinstance(block, Table) and is_live() else "") + block.html()
    display({"text/html": html, BLOCK_MIME: {"kind": type(block).__name__, **fields}}, raw=True)
