"""The traces on which events are reviewed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eyespike.plots import detection, marks, theme
from eyespike.plots.view import Panel, View
from eyespike.stages.detection import Stretch
from eyespike.stages.gaze import Tracking
from eyespike.stages.recording import Recording

_GAP = 0.06  # of the height, between panels
_STEP = 0.001  # s


def stacked(view: View) -> View:
    """A view's panels as one, on one time axis, so that they zoom together. They must have the same shapes."""
    traces, layout, n = [], dict(view.panels[-1].layout), len(view.panels)
    for row, panel in enumerate(reversed(view.panels)):
        number = str(row + 1) if row else ""
        traces += [trace | {"yaxis": f"y{number}"} for trace in panel.traces]
        domain = [row / n + _GAP * bool(row), (row + 1) / n]
        layout[f"yaxis{number}"] = panel.layout["yaxis"] | {"domain": domain, "fixedrange": True}
    return replace(view, panels=[Panel(traces, layout | {"height": 60 + 170 * n}, wide=True)])


def traces(
    recording: Recording,
    stretch: Stretch,
    tracking: Tracking | None,
    channel: str,
    saccades: pd.DataFrame,
    blinks: pd.DataFrame,
    bad_spans: np.ndarray,
) -> View:
    """Gaze and one channel, with the events and the (n, 2) bad spans (s). A click anywhere picks its ``time``."""
    view = detection.traces(recording, stretch, saccades, tracking, channel)
    lids = np.column_stack([blinks.onset, blinks.onset + blinks.duration])
    view.panels[-1].layout["shapes"] = view.panels[-1].layout["shapes"] + [
        marks.shade(max(start, stretch.start), min(stop, stretch.stop), color) | {"opacity": 0.25}
        for spans, color in ((lids, theme.PURPLE), (bad_spans, theme.GREY))
        for start, stop in spans
        if stop > stretch.start and start < stretch.stop
    ]
    view.panels[-1].layout["hovermode"] = "x"
    if not stretch.bandpassed:
        view.panels[-1].layout["yaxis"] = marks.axis(f"As recorded ({recording.unit})")
    for panel in view.panels:
        panel.traces = [trace | {"hoverinfo": "skip"} for trace in panel.traces]
    caption = (
        "Orange lines are saccades (dashed if found by their spike alone), purple bands blinks and grey ones bad "
        "spans. Click one of the chosen kind to remove it. Click elsewhere to add one: a saccade at its onset, a blink "
        "or a span at its two ends. Drag to zoom, and double-click to undo that."
    )
    view = stacked(View("Review", caption, view.panels, {"channel": channel}))
    # A click goes to the nearest sample, and gaze has none in a blink. So an unseen line over all panels takes them.
    unseen = marks.line(None, np.zeros(round((stretch.stop - stretch.start) / _STEP), int), width=0)
    unseen |= {"x0": stretch.start, "dx": _STEP, "yaxis": "y9", "hovertemplate": "%{x:.3f} s<extra></extra>"}
    view.panels[0].traces.append(unseen | {"meta": {"picks": "time"}})
    view.panels[0].layout |= {"yaxis9": {"visible": False, "fixedrange": True}, "plot_bgcolor": "rgba(0,0,0,0)"}
    return view
