"""A view in JupyterLab: ipywidgets for its controls, and plain outputs for the rest.

A widget is gone with its kernel. Plain outputs are saved with the notebook, and plotly adds a picture of each for
the viewers that cannot draw it.
"""

from collections.abc import Callable, Sequence
from html import escape
from itertools import groupby
from math import ceil
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets
import xarray as xr
from IPython.display import display

from eyespike.plots.view import View
from eyespike.support.outputs import PLOTLY_CONFIG, PLOTLY_MIME
from eyespike.support.progress import live_request

_RUN_AGAIN = "Run this cell to get its controls."
_MOST_PANELS, _PER_ROW = 4, 3
# Not "responsive": that takes the height from the output area, which has none while plotly is loading.
_CONFIG = PLOTLY_CONFIG | {"responsive": False, "doubleClickDelay": 400}
_HEADING = ".jp-OutputArea-child:has(> * > .{name})"
# The last rule words JupyterLab's "model not found", in a notebook that was saved.
_STYLE = f""".eyespike-view {{ margin-top: 0.8em !important; }}
.eyespike-controls .widget-readout {{ flex: none; min-width: 7.5em; max-width: none; margin-right: 1em; }}
.eyespike-controls .widget-dropdown {{ margin-right: 1em; }}
{_HEADING.format(name="eyespike-controlled")} + * > .jp-OutputArea-output:not(:has(*)) {{
  font-size: 0;
  &::after {{ content: "{_RUN_AGAIN}"; font-size: var(--jp-ui-font-size1); opacity: 0.6; }}
}}"""

#: By cell: the run of it that is on the screen, and that run's views.
_shown: dict[str, tuple[str, list["ViewWidget"]]] = {}
#: What the reader has chosen, by control.
_chosen: dict[str, str] = {}
#: By cell and title: the first choices that the cell's last run gave a view.
_before: dict[tuple[str, str], dict[str, str]] = {}


def choose(control: str, label: str) -> None:
    """Set a control in every view of the notebook that has it, and in those still to be shown."""
    _chosen[control] = label
    for _, views in _shown.values():
        for view in views:
            if view.attached and (picker := view.pickers.get(control)) is not None and label in picker.options:
                picker.value = label


class _Clicks(anywidget.AnyWidget):
    _esm = Path(__file__).with_name("clicks.js").read_text(encoding="utf-8")


class ViewWidget:
    """Shows a view, with other ``controls`` above its own. `show` replaces it and keeps the reader's choices.

    As in the report, controls of one name move together, by picker or by click.

    Attributes
    ----------
    on_pick
        For what a click can pick that is no control, the function that takes it.
    figures
        What is on the screen, as plotly specifications.
    attached
        Whether its outputs can still be changed. JupyterLab loses track of them when a notebook is reopened.
        Only the ``lasting`` controls then stay.
    """

    def __init__(self, view: View | None = None, controls: Sequence[Any] = (), lasting: Sequence[Any] = ()) -> None:
        self.pickers: dict[str, ipywidgets.Dropdown] = {}
        self.on_pick: dict[str, Callable[[Any], None]] = {}
        self.figures: list[dict[str, Any]] = []
        self.attached, self._rendered, self._lasting = True, False, lasting
        self.controls, self._view = list(controls), View("", "", [])
        self._outputs: list[Any] = []
        self._zoom: list[float] | None = None
        self._bar, clicks = ipywidgets.HBox(), _Clicks()
        clicks.on_msg(lambda _, message, __: self._heard(message))
        self._box = ipywidgets.VBox([*controls, self._bar, clicks])
        self._box.add_class("eyespike-controls")
        request = live_request()
        cell, run = request.get("metadata", {}).get("cellId", ""), request.get("msg_id", "")
        if cell not in _shown or (cell and _shown[cell][0] != run):  # its earlier views are gone
            _before.update({(cell, one._view.title): one._view.defaults() for one in _shown.get(cell, ("", []))[1]})
            _shown[cell] = run, []
        _shown[cell][1].append(self)
        self._cell = cell
        if view:
            self.show(view)

    def show(self, view: View) -> None:
        """Take another view."""
        self._view, defaults = view, view.defaults()
        before = _before.get((self._cell, view.title), defaults)
        for name, options in view.options().items():
            if name not in self.pickers or list(self.pickers[name].options) != options:
                # A choice that was typed into the cell since it last ran is the later one.
                kept = _chosen.get(name) in options and before.get(name) == defaults[name]
                self.pickers[name] = ipywidgets.Dropdown(
                    options=options,
                    value=_chosen[name] if kept else defaults[name],
                    description=name.replace("_", " ").capitalize(),
                    style={"description_width": "initial"},
                )
                self.pickers[name].observe(lambda change, name=name: self._moved(name, change.new), "value")
        self._bar.children = [self.pickers[name] for name in defaults]
        self._draw()

    def display(self) -> None:
        """Put it into the cell that is running."""
        self._outputs = [display(self._heading(), raw=True, display_id=True)]
        if self._controlled():
            display(self._box._repr_mimebundle_() | {"text/plain": _RUN_AGAIN}, raw=True)
        # Outputs cannot be added later, so a view that could not be drawn yet keeps room.
        figures = [_output(one) for one in self.figures] or [{"text/plain": ""}] * _MOST_PANELS
        self._outputs += [display(one, raw=True, display_id=True) for one in (*figures, self._caption())]

    def _controlled(self) -> bool:
        picks = ("picks" in trace.get("meta", {}) for panel in self._view.panels for trace in panel.traces)
        return bool(self.controls or self.pickers) or any(picks)

    def _choices(self) -> dict[str, str]:
        return {name: self.pickers[name].value for name in self._view.options()}

    def _heading(self) -> dict[str, str]:
        words = [f"<strong>{escape(self._view.title)}</strong>", *map(escape, self._choices().values())]
        name, style = _rows([panel.wide for panel in self._view.panels], self._controlled())
        classes = f"eyespike-view {name}" + " eyespike-controlled" * self._controlled()
        return {"text/html": f'<p class="{classes}">{" · ".join(words)}</p><style>{style}{_STYLE}</style>'}

    def _caption(self) -> dict[str, str]:
        readout, options = self._view.readout, self._view.options()
        if isinstance(readout, xr.DataArray):
            index = {name: options[name].index(label) for name, label in self._choices().items()}
            readout = str(readout.isel(index, missing_dims="ignore").values)
        return {"text/html": f'<p>{escape(readout)} <span style="opacity:0.75">{escape(self._view.caption)}</span></p>'}

    def _heard(self, message: dict[str, Any]) -> None:
        if "rendered" in message:
            if self._rendered:
                self.attached = False
                self._box.children = [ipywidgets.Label(_RUN_AGAIN), *self._lasting]
            self._rendered = True
        elif message["control"] not in self.on_pick:
            choose(message["control"], str(message["value"]))
        elif self.attached:
            self._zoom = message.get("range")
            self.on_pick[message["control"]](message["value"])
            self._zoom = None

    def _moved(self, control: str, label: str) -> None:
        self._draw()
        choose(control, label)

    def _draw(self) -> None:
        before, self.figures = self.figures, self._view.figures(**self._choices())
        for figure in self.figures if self._zoom else []:
            figure["layout"]["xaxis"]["range"] = self._zoom
        if not self._outputs:
            return
        heading, *places, caption = self._outputs
        heading.update(self._heading(), raw=True)
        caption.update(self._caption(), raw=True)
        for n, place in enumerate(places):
            if (now := self.figures[n : n + 1]) != before[n : n + 1]:
                # Plotly 6 never redraws an output, so a gap of the same height stands in for a moment.
                height = now[0]["layout"].get("height", 360) if now else 0
                place.update({"text/html": f'<div style="height:{height}px"></div>'}, raw=True)
                if now:
                    place.update(_output(now[0]), raw=True)


def _output(figure: dict[str, Any]) -> dict[str, Any]:
    return {PLOTLY_MIME: figure | {"config": _CONFIG}}


def _rows(wide: list[bool], controlled: bool) -> tuple[str, str]:
    """A class for a view's heading, and the style that sets the narrow ones of the outputs after it side by side."""
    name = f"eyespike-{'c' * controlled}{''.join('nw'[one] for one in wide)}"
    selector, rules = _HEADING.format(name=name) + " + *" * controlled, []
    for is_wide, run in groupby(wide):
        length = len(list(run))
        across = 1 if is_wide else ceil(length / ceil(length / _PER_ROW))
        for n in range(length):
            selector += " + *"
            margin = "0px" if n % across else "var(--jp-cell-prompt-width)"
            rules += [
                f"{selector} {{ display: inline-flex; vertical-align: top; margin-left: {margin}; "
                f"width: calc((99.5% - var(--jp-cell-prompt-width)) / {across}); "
                "> .jp-OutputPrompt { display: none; } }"
            ] * (across > 1)
    return name, "\n".join(rules)
