"""A view in JupyterLab, with ipywidgets for its controls."""

from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets

from eyespike.plots.view import View
from eyespike.support.outputs import PLOTLY_CONFIG, PLOTLY_MIME
from eyespike.support.progress import live_request

#: By cell: the run of it that is on the screen, and that run's views.
_shown: dict[str, tuple[str, list["ViewWidget"]]] = {}


def choose(control: str, label: str) -> None:
    """Set a control in every view of the notebook that has it."""
    for _, views in _shown.values():
        for view in views:
            if (picker := view.pickers.get(control)) is not None and label in picker.options:
                picker.value = label


class _Clicks(anywidget.AnyWidget):
    _esm = Path(__file__).with_name("clicks.js").read_text(encoding="utf-8")


class ViewWidget(ipywidgets.VBox):
    """Shows a view. `show` replaces it with another and keeps the reader's choices.

    As in the report, controls of one name move together, by picker or by click.

    Attributes
    ----------
    on_pick
        For what a click can pick that is no control, the function that takes it.
    """

    def __init__(self, view: View | None = None) -> None:
        self._heading, self._caption = ipywidgets.HTML(), ipywidgets.HTML()
        self._bar, self._panels = ipywidgets.HBox(), ipywidgets.Box(layout={"flex_flow": "row wrap"})
        self.pickers: dict[str, ipywidgets.Dropdown] = {}
        self.on_pick: dict[str, Callable[[Any], None]] = {}
        clicks = _Clicks()
        clicks.on_msg(lambda _, message, __: self._picked(message["control"], message["value"]))
        super().__init__([self._heading, self._bar, self._panels, self._caption, clicks])
        request = live_request()
        cell, run = request.get("metadata", {}).get("cellId", ""), request.get("msg_id", "")
        if cell not in _shown or (cell and _shown[cell][0] != run):  # its earlier views are gone
            _shown[cell] = run, []
        _shown[cell][1].append(self)
        if view:
            self.show(view)

    def show(self, view: View) -> None:
        self._view, defaults = view, view.defaults()
        self._heading.value = f"<strong>{escape(view.title)}</strong>"
        self._caption.value = f"<div style='line-height:1.4; opacity:0.75'>{escape(view.caption)}</div>"
        for name, options in view.options().items():
            if name not in self.pickers or list(self.pickers[name].options) != options:
                label = name.replace("_", " ").capitalize()
                self.pickers[name] = ipywidgets.Dropdown(
                    options=options, value=defaults[name], description=label, style={"description_width": "initial"}
                )
                self.pickers[name].observe(lambda change, name=name: self._chosen(name, change.new), "value")
        self._bar.children = [self.pickers[name] for name in defaults]
        self._draw()

    def _picked(self, control: str, value: Any) -> None:
        if control in self.on_pick:
            self.on_pick[control](value)
        else:
            choose(control, str(value))

    def _chosen(self, control: str, label: str) -> None:
        self._draw()
        choose(control, label)

    def _draw(self) -> None:
        figures = self._view.figures(**{name: self.pickers[name].value for name in self._view.options()})
        # Not "responsive": that takes the height from the output area, which has none while plotly is loading.
        config = {"config": PLOTLY_CONFIG | {"responsive": False}}
        shown = [
            ({"output_type": "display_data", "data": {PLOTLY_MIME: one | config}, "metadata": {}},) for one in figures
        ]
        if len(self._panels.children) == len(shown):
            for output, outputs in zip(self._panels.children, shown, strict=True):
                output.outputs = outputs
            return
        # Born with their figures: an update that follows at once can reach the browser before its widget exists.
        self._panels.children = [
            ipywidgets.Output(
                outputs=outputs, layout={"flex": f"1 1 {'100%' if panel.wide else '300px'}", "min_width": "0"}
            )
            for panel, outputs in zip(self._view.panels, shown, strict=True)
        ]
