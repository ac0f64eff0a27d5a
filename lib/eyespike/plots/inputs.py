"""What was understood of the files, in figures: triggers, trials, pauses and channels."""

import numpy as np

from eyespike.plots import marks, theme
from eyespike.plots.blocks import Table
from eyespike.plots.view import Panel, View
from eyespike.stages import inputs, recording
from eyespike.subject import Subject

_MOST_LINES = 4
_AROUND_EDGE = 0.1  # s
_MOST_EDGES = 20


def _line_panels(data: recording.Recording, name: str, onsets: np.ndarray, pauses: list[marks.Spec]) -> list[Panel]:
    values = data.everything[list(data.header.channels.name).index(name)]
    samples = np.rint(onsets * data.sfreq).astype(int).clip(0, len(values) - 1)
    positions, thinned = marks.thin(values, 2000)
    whole = [
        marks.line(positions / data.sfreq, thinned, color=theme.GREY, width=1),
        marks.points(onsets, values[samples], "edges taken", theme.ORANGE, size=5),
    ]
    reach = max(round(_AROUND_EDGE * data.sfreq), 2)
    offsets = np.arange(-reach, reach + 1, reach // 100 + 1)
    close = [
        marks.line(1000 * offsets / data.sfreq, values[(at + offsets).clip(0, len(values) - 1)], width=0.8)
        for at in samples[:: len(samples) // _MOST_EDGES + 1]
    ]
    return [
        marks.panel(whole, "Time (s)", "Level (a.u.)", name, height=240, shapes=pauses),
        marks.panel(close, "From the edge (ms)", "Level (a.u.)", name, height=240, shapes=[marks.rule(x=0)]),
    ]


def timeline(subject: Subject) -> list[View]:
    """The trials and their spacing, pauses, and each trigger channel with the edges taken, if there are any."""
    data = recording.load(subject)
    header, panels = data.header, []
    joins = np.r_[header.pauses, np.array(header.run_starts[1:]) / data.sfreq]
    pauses = [marks.rule(x=at) | {"line": {"color": theme.RED, "width": 1.2}} for at in joins[:200]]
    if subject.params.trials or len(joins):
        onsets = recording.trials(subject).stimulus.to_numpy() if subject.params.trials else np.empty(0)
        x = marks.axis("Time (s)", range=(0, header.n_samples / data.sfreq))
        y = marks.axis("Since the last trial (s)", rangemode="tozero")
        spacing = marks.points(onsets[1:], np.diff(onsets), size=5)
        panels.append(marks.panel([spacing], x, y, "Trials", wide=True, height=220, shapes=pauses))
    for name, onsets in list(header.lines.items())[:_MOST_LINES]:
        panels += _line_panels(data, name, onsets, pauses)
    caption = "A trial at twice the usual spacing follows a lost trigger, and one near zero is a doubled one."
    caption += " Red lines mark pauses and joins between runs." * bool(len(joins))
    caption += " Each edge taken should be the start of a pulse, not its end." * bool(header.lines)
    return [View("Trials and triggers, as they were read", caption, panels)] * bool(panels)


def channels(subject: Subject) -> Table:
    """Each type of channel, and what gave it."""
    columns = {"type": "Type", "n": "Number", "why": "Why", "names": "Channels"}
    table = inputs.channel_types(recording.load(subject).header)
    return Table("Channels, as they were read", table, columns, "The setting channels.types overrules a type.")
