"""A view in JupyterLab, with ipywidgets for its controls."""

from html import escape
from typing import Any

import ipywidgets

from eyespike.plots.view import View
from eyespike.support.outputs import PLOTLY_MIME


class ViewWidget(ipywidgets.VBox):
    """Shows a view. `show` replaces it with another and keeps the reader's choices."""

    def __init__(self, view: View | None = None) -> None:
        self._heading, self._caption = ipywidgets.HTML(), ipywidgets.HTML()
        self._bar, self._panels = ipywidgets.HBox(), ipywidgets.Box(layout={"flex_flow": "row wrap"})
        self._pickers: dict[str, ipywidgets.Dropdown] = {}
        super().__init__([self._heading, self._bar, self._panels, self._caption])
        if view:
            self.show(view)

    def show(self, view: View) -> None:
        self._view, defaults = view, view.defaults()
        self._heading.value = f"<strong>{escape(view.title)}</strong>"
        self._caption.value = f"<div style='line-height:1.4; opacity:0.75'>{escape(view.caption)}</div>"
        for name, options in view.options().items():
            if name not in self._pickers or list(self._pickers[name].options) != options:
                label = name.replace("_", " ").capitalize()
                self._pickers[name] = ipywidgets.Dropdown(
                    options=options, value=defaults[name], description=label, style={"description_width": "initial"}
                )
                self._pickers[name].observe(self._draw, "value")
        self._bar.children = [self._pickers[name] for name in defaults]
        self._draw()

    def _draw(self, _: Any = None) -> None:
        figures = self._view.figures(**{name: self._pickers[name].value for name in self._view.options()})
        # Not "responsive": that takes the height from the output area, which has none while plotly is loading.
        config = {"config": {"displaylogo": False, "responsive": False}}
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
