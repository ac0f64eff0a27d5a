"""The traces on which events are reviewed."""

import numpy as np
import pandas as pd

from eyespike.plots import detection, marks, theme
from eyespike.plots.view import View
from eyespike.stages.detection import Stretch
from eyespike.stages.gaze import Tracking
from eyespike.stages.recording import Recording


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
    panels = detection.traces(recording, stretch, saccades, tracking, channel).panels
    lids = np.column_stack([blinks.onset, blinks.onset + blinks.duration])
    shades = [
        marks.shade(start, stop, color) | {"opacity": 0.25}
        for spans, color in ((lids, theme.PURPLE), (bad_spans, theme.GREY))
        for start, stop in spans
        if stop > stretch.start and start < stretch.stop
    ]
    for panel in panels:
        panel.layout |= {"shapes": panel.layout["shapes"] + shades, "hovermode": "x"}
        for trace in panel.traces:
            trace["meta"] = {"picks": "time"}
    if not stretch.bandpassed:
        panels[-1].layout["yaxis"] = marks.axis(f"As recorded ({recording.unit})")
    caption = (
        "Orange lines are saccades, purple bands blinks and grey ones bad spans. Click one of the chosen kind to "
        "remove it. Click elsewhere to add one: a saccade at its onset, a blink or a span at its two ends."
    )
    return View("Review", caption, panels, {"channel": channel})
