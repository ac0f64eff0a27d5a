"""Controls that recompute, for JupyterLab. In a batch run they show nothing, so they can never stall it."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.notebook import is_live, optional, sitting
from eyespike.params.cleaning import METHODS
from eyespike.plots import cleaning as cleaning_plots
from eyespike.plots import detection as detection_plots
from eyespike.plots import review as review_plots
from eyespike.plots import spectra as spectra_plots
from eyespike.plots import verdict as verdict_plots
from eyespike.plots.maps import Sensors
from eyespike.plots.view import View
from eyespike.review import KINDS, Session
from eyespike.stages import cleaning, contrasts, detection, recording, spectra, verdict
from eyespike.stages import components as components_stage
from eyespike.subject import Subject
from eyespike.support.words import listed

_WIDE = {"style": {"description_width": "initial"}, "layout": {"width": "420px"}}
_SLIDER = _WIDE | {"continuous_update": False}
_BY_COMPONENTS = ("ica", "ica_gated", "ica_bipolar")
#: By subject: how its traces on the screen follow a method and the components that are ticked.
_follow: dict[str, Callable[[str, list[int]], None]] = {}


def _live_only(build: Callable[[Subject, Any], None]) -> Callable[[Subject], None]:
    @wraps(build)
    def run(subject: Subject) -> None:
        if is_live():
            import ipywidgets

            with optional():
                build(subject.with_settings(sitting.saved), ipywidgets)

    return run


def _panel(*arguments: Any) -> Any:
    from eyespike.explore.panel import Panel  # a batch never needs ipywidgets

    return Panel(*arguments)


def _scroller(subject: Subject, widgets: Any) -> Any:
    header = recording.load(subject).header
    start, last = detection.example(subject).start, max(header.n_samples / header.sfreq - 4, 0)
    return widgets.FloatSlider(start, min=0, max=last, step=0.5, description="Start (s)", **_SLIDER)


@_live_only
def threshold(subject: Subject, widgets: Any) -> None:
    """Move the detection threshold, and scroll through what it finds."""
    source, params = detection.choose_source(subject), subject.params
    if params.saccades.file:
        raise Unavailable("Your own saccades (saccades.file) have no threshold to move.")
    if source == "eog" and params.radial_eog:
        key, value = "radial_eog.threshold", params.radial_eog.threshold
    elif source == "gaze" and params.saccades.method in ("adaptive", "engbert_kliegl"):
        key, value = "saccades.threshold", params.saccades.threshold
    else:
        raise Unavailable("This detection has no threshold to move.")
    slider = widgets.FloatSlider(
        value,
        min=min(value, 2),
        max=max(value, 20 if source == "gaze" else 8),
        step=0.1,
        description="Threshold",
        **_SLIDER,
    )
    start = _scroller(subject, widgets)
    data = recording.load(subject)
    channel = detection.strongest_channel(subject)

    def draw(changed: Subject) -> tuple[View, str]:
        found, tracking = detection.found(changed), detection.tracking(changed) if source == "gaze" else None
        view = detection_plots.traces(data, detection.stretch(subject, start.value), found, tracking, channel)
        return replace(
            review_plots.stacked(view), title=f"Saccades at a threshold of {slider.value:g}"
        ), f"{len(found):,} saccades"

    _panel(subject, [slider, start], lambda: {key: round(slider.value, 2)}, draw)


@_live_only
def review(subject: Subject, widgets: Any) -> None:
    """Scroll through the recording; reject or add saccades and blinks, and mark bad spans and channels."""
    session, data, start = Session(subject), recording.load(subject), _scroller(subject, widgets)
    tracking = detection.tracking(subject) if detection.choose_source(subject) == "gaze" else None
    channel = detection.strongest_channel(subject)
    back, on = (widgets.Button(description=word, layout={"width": "70px"}) for word in ("Back", "Next"))
    kind = widgets.Dropdown(options=KINDS, description="A click marks a", style=_WIDE["style"])
    filtered = widgets.Checkbox(True, description="Band-passed", indent=False, layout={"width": "130px"})
    bad = widgets.Button(description="Bad channel", tooltip="Mark the channel that is shown as bad, or as good again")

    def draw(_: Subject) -> tuple[View, str]:
        stretch = detection.stretch(subject, start.value, bandpassed=filtered.value)
        marked = session.events("saccade"), session.events("blink"), session.bad_spans()
        begun = session.begun and f"click the other end of the {session.begun[0]} at {session.begun[1]:.2f} s"
        return review_plots.traces(data, stretch, tracking, channel, *marked), begun or session.tally()

    panel = _panel(subject, [start, back, on, kind, filtered, bad], session.settings, draw)

    def clicked(time: float) -> None:
        session.click(kind.value, time)
        panel.update()

    def marked_bad(_: Any) -> None:
        session.toggle_channel(panel.view.pickers["channel"].value)
        panel.update()

    panel.view.on_pick["time"] = clicked
    bad.on_click(marked_bad)
    back.on_click(lambda _: setattr(start, "value", start.value - 3.5))
    on.on_click(lambda _: setattr(start, "value", start.value + 3.5))


def _cleaned_traces(subject: Subject) -> Callable[[Subject, float, bool], tuple[View, str]]:
    """A function that draws the traces from a start (s) under some settings, band-passed or not, and names these."""
    data, channel = recording.load(subject), detection.strongest_channel(subject)
    last: dict[str, cleaning.Result] = {}

    def draw(changed: Subject, start: float, bandpassed: bool) -> tuple[View, str]:
        method, removed = changed.params.cleaning.method, changed.params.components.remove
        if (key := repr((method, removed, bandpassed))) not in last:
            last.clear()
            last[key] = cleaning.cleaned(changed, bandpassed)
        stretch = detection.stretch(subject, start, bandpassed=bandpassed)
        view = cleaning_plots.before_after(data, stretch, last[key], detection.listed(subject), None, channel)
        without = f", without IC {listed(map(str, removed))}" if removed and method in _BY_COMPONENTS else ""
        return replace(view, title=f"{view.title}: {method}{without}"), last[key].cleaner.note or method + without

    return draw


@_live_only
def traces(subject: Subject, widgets: Any) -> None:
    """Scroll raw against cleaned traces, under any method. They follow the components that are ticked."""
    method = widgets.Dropdown(options=METHODS, value=subject.params.cleaning.method, description="Method", **_WIDE)
    start, draw = _scroller(subject, widgets), _cleaned_traces(subject)
    filtered = widgets.Checkbox(True, description="Band-passed", indent=False)
    ticked: dict[str, list[int]] = {}
    panel = _panel(
        subject,
        [start, method, filtered],
        lambda: {"cleaning.method": method.value} | (ticked if method.value in _BY_COMPONENTS else {}),
        lambda changed: draw(changed, start.value, filtered.value),
    )

    def follow(name: str, numbers: list[int]) -> None:
        ticked["components.remove"] = numbers
        if method.value == name:
            panel.update()
        method.value = name

    _follow[subject.label] = follow


@_live_only
def components(subject: Subject, widgets: Any) -> None:
    """Tick independent components in or out, and see what that does to the traces, the spike and all else."""
    ranked = components_stage.ranked(subject)
    data = recording.load(subject)
    channel = detection.strongest_channel(subject)
    current = subject.params.cleaning.method
    method = widgets.Dropdown(
        options=_BY_COMPONENTS, value=current if current in _BY_COMPONENTS else "ica", description="Method", **_WIDE
    )
    ticked = components_stage.chosen(subject, "vaf" if method.value == "ica_gated" else "gamma_db")
    shown = sorted({*ranked.table.component[:12], *ticked})
    boxes = {
        n: widgets.Checkbox(n in ticked, description=f"IC {n}", indent=False, layout={"width": "70px"}) for n in shown
    }

    start, draw_traces = _scroller(subject, widgets), _cleaned_traces(subject)

    def chosen() -> list[int]:
        return [int(number) for number, box in boxes.items() if box.value]

    def draw(changed: Subject) -> tuple[View, str]:
        means, lost = ranked.without(chosen())
        left = np.ptp(means[1], axis=1).max() / np.ptp(means[0], axis=1).max()
        view = cleaning_plots.component_effect(means, lost, ranked.curves.time.values, data, channel)
        return (
            replace(view, panels=[*draw_traces(changed, start.value, True)[0].panels, *view.panels]),
            f"removing these whole leaves {left:.0%} of the spike and changes up to {lost.max():.0%} of a channel's "
            "signal",
        )

    _panel(
        subject,
        [*boxes.values(), method, start],
        lambda: {"components.remove": chosen(), "cleaning.method": method.value},
        draw,
    )
    for control in (*boxes.values(), method):
        control.observe(lambda _: _follow.get(subject.label, lambda *_: None)(method.value, chosen()), "value")


@_live_only
def gamma(subject: Subject, widgets: Any) -> None:
    """Change the band and the windows, and see the response and the verdicts."""
    settings = subject.params.gamma
    data = recording.load(subject)
    channel = detection.strongest_channel(subject)
    spectra.required_baseline(subject)
    spectra.gamma_response(subject, "trial")
    ranges = {
        "band": ("Band (Hz)", 20, min(250, int(0.45 * data.sfreq)), 1),
        "response": ("Response (s)", -0.2, 2.0, 0.01),
        "baseline": ("Baseline (s)", -1.5, 0.0, 0.01),
    }
    sliders = {}
    for name, (label, low, high, step) in ranges.items():
        value = getattr(settings, name)
        sliders[f"gamma.{name}"] = widgets.FloatRangeSlider(
            value=value, min=min(low, value[0]), max=max(high, value[1]), step=step, description=label, **_SLIDER
        )

    def draw(changed: Subject) -> tuple[View, str]:
        answer, response = verdict.response(changed), spectra.gamma_response(changed, "trial")
        counts: pd.Series = answer.table.verdict.value_counts()
        view = spectra_plots.gamma_course(response, "trial", channel, answer.asked.search)
        return view, listed(f"{n} {name}" for name, n in counts.items())

    _panel(
        subject,
        list(sliders.values()),
        lambda: {key: [round(x, 3) for x in one.value] for key, one in sliders.items()},
        draw,
    )


@_live_only
def contrast(subject: Subject, widgets: Any) -> None:
    """Choose two conditions, or a column for a slope, and see the verdicts."""
    found, data = recording.trial_set(subject), recording.load(subject)
    numbers = found.columns.apply(pd.to_numeric, errors="coerce")
    conditions = [(name, name) for name in found.conditions] * (len(found.conditions) > 1)
    slopes = [(f"slope on {name}", {"slope": name}) for name in numbers if numbers[name].nunique() > 2]
    if not conditions + slopes:
        raise Unavailable("There is nothing to compare: set trials.conditions or trials.log.")
    first = widgets.Dropdown(options=conditions + slopes, description="Compare", **_WIDE)
    second = widgets.Dropdown(options=conditions, index=1 if conditions else None, description="Against", **_WIDE)
    saved: dict[str, Any] = {
        name: list(one) if isinstance(one, tuple) else one.model_dump()
        for name, one in subject.params.contrasts.items()
    }
    for one in saved.values():  # it begins with the last that it can show
        if isinstance(one, list) and set(one) <= dict(conditions).keys():
            first.value, second.value = one
        elif one in dict(slopes).values():
            first.value = one

    def chosen() -> tuple[str, Any]:
        second.disabled = isinstance(first.value, dict)
        words = ["slope", first.value["slope"]] if second.disabled else [first.value, second.value]
        value, new = first.value if second.disabled else words, re.sub(r"\W+", "_", "_".join(words)).lower()
        return next((name for name in saved if saved[name] == value), new), value

    def draw(changed: Subject) -> tuple[View, str]:
        table = contrasts.effect(changed, chosen()[0]).table
        view = verdict_plots.verdict_map(
            table, Sensors(data.channels, data.header.space), verdict_plots.clearest(table)
        )
        counts = listed(f"{n} {name}" for name, n in table.verdict.value_counts().items())
        title = f"{view.title}: {first.label}" + f" against {second.label}" * (not second.disabled)
        return replace(view, title=title), counts

    _panel(subject, [first, second], lambda: {f"contrasts.{chosen()[0]}": chosen()[1]}, draw)
