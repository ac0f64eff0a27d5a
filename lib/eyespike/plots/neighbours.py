"""Neighbouring contacts' responses, laid over one another."""

import numpy as np

from eyespike.errors import Unavailable
from eyespike.io.loaded import Recording
from eyespike.plots import marks, theme
from eyespike.plots.view import View
from eyespike.stages.spectra import GammaResponse
from eyespike.support.outputs import NOT_FOR
from eyespike.support.words import span


def gamma_courses(response: GammaResponse, recording: Recording, channel: str) -> View:
    """Kovach's Figure 14A: a contact's gamma response with its two nearest neighbours', and with that of ``channel``.

    That is the channel with the largest spike. The view opens on the one with the largest response after cleaning.
    """
    if not len(pairs := recording.adjacent()):
        raise Unavailable(f"{NOT_FOR}intracranial contacts that have neighbours.")
    names, positions = np.array(recording.names), recording.positions
    course = response.course.sel(stage="before", drop=True).sel(channel=names)
    time, means = course.time.values, course["mean"].transpose("channel", "time")
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    pairs = pairs[np.argsort(np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1), kind="stable")]
    nearest = np.array([[*pairs[pairs[:, 0] == row, 1], -1, -1][:2] for row in range(len(names))])

    traces = [
        marks.line(time, means.sel(channel=channel).values, f"{channel} (largest spike)", theme.GREEN, dash="dot")
    ]
    for rows, color in zip(nearest.T, (theme.INK, theme.GREY), strict=True):
        beside = means.copy(data=np.where(rows[:, None] < 0, np.nan, means.values[rows]))
        legend = {"name": marks.by_channel(names[rows], names), "showlegend": marks.by_channel(rows >= 0, names)}
        traces.append(marks.line(time, beside, color=color, width=1.4) | legend)
    traces += marks.ribbon(time, means, 2 * course["sem"], "")
    traces[-1]["name"] = marks.by_channel(names, names)
    shapes = [marks.rule(x=0), marks.shade(*response.window)]
    panel = marks.panel(traces, "Time from trial onset (s)", "Power from baseline (dB)", height=300, shapes=shapes)
    caption = (
        f"Mean {span(response.band)} power before cleaning, ± 2 SEM for the picked contact. Eye muscle gives all "
        "contacts one time course, whose size changes gradually from one to the next. Neighbours that peak at "
        "different times cannot both be explained by it."
    )
    left = response.of("after cleaning").set_index("channel").db.reindex(names[nearest[:, 0] >= 0])
    first = left.idxmax() if left.notna().any() else channel
    return View("A contact and its neighbours", caption, [panel], {"channel": first})
