"""An account of what was understood of the files, for `eyespike check` and the report alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eyespike.analysis.attribute import OVERLAPPING
from eyespike.io.trials import Trials
from eyespike.io.types import RECORDED_ONSET, Epochs, Header
from eyespike.params.plausible import doubts
from eyespike.stages import detection, recording
from eyespike.stages.gaze import Tracking
from eyespike.stages.spectra import cover
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span

_ODD_SPACING = 0.25  # of the usual time from one trial to the next


@dataclass(frozen=True)
class Account:
    """Sentences on the trials, and on premises that make the results wrong if they are false."""

    trials: list[str]
    cautions: list[str]


def channel_types(header: Header) -> pd.DataFrame:
    """A row for each ``type`` and reason (``why``), with the channels' number ``n`` and ``names``."""
    table = header.channels
    why = np.where(table.bad, "left out: " + table.why_bad, table.why_type)
    groups = table.assign(why=why).groupby(["type", "why"], sort=False).name
    return groups.agg(n="size", names=lambda names: listed(names, 12)).reset_index()


def describe(subject: Subject, header: Header, found: Trials | None, tracking: Tracking | None) -> Account:
    """The account of a header and its trials. It holds no label, since those may be free text."""
    cautions = header.cautions + [f"{doubt}." for doubt in doubts(subject.params)]
    if tracking and any(fitted.rivals for fitted in tracking.clocks):
        cautions.append("Unless spikes confirm it, the gaze may be a whole trial off: its triggers are evenly spaced.")
    if found is None:
        return Account([], cautions)
    onsets = found.table.stimulus.to_numpy()
    lines = [f"There {'is' if len(onsets) == 1 else 'are'} {count(len(onsets), 'trial')}."]
    if header.epochs:
        lines.append(f"Their epochs span {span(header.epochs.span(onsets), 's')}.")
        cautions += _overlap(subject, header.epochs, found, lines)
    elif len(steps := np.diff(onsets)):
        usual = np.median(steps)
        lines.append(
            f"They start from {onsets[0]:.2f} to {onsets[-1]:.2f} s, typically {usual:.3g} s apart "
            f"({steps.min():.3g} to {steps.max():.3g} s)."
        )
        if (close := onsets[1:][steps < _ODD_SPACING * usual]).size:
            times = listed([f"{onset:.2f}" for onset in close], 5)
            cautions.append(f"Trials at {times} s follow another so closely that a trigger may have come twice.")
        if found.table.duration.median() > 10 * usual:
            cautions.append(f"Trials last {found.table.duration.median():g} s, yet come every {usual:.3g} s.")
    return Account(lines + found.notes, cautions + found.cautions)


def _overlap(subject: Subject, epochs: Epochs, found: Trials, lines: list[str]) -> list[str]:
    """The verdict allows for trials that overlap, but cannot see that in epochs."""
    if RECORDED_ONSET not in found.table or not len(steps := np.abs(np.diff(found.table[RECORDED_ONSET].dropna()))):
        lines.append("The file does not say whether they overlapped; the tests take them as independent.")
        return []
    if np.mean(steps < (epochs.length - 1) / epochs.sfreq) > OVERLAPPING:
        lines.append(f"They were typically {np.median(steps):.3g} s apart, so a saccade in two epochs counts twice.")
    start, stop = cover(*judged_windows(subject).values())
    said = (
        "The baseline of an epoch often lies within the response window of the one before, so a fall may be that "
        "response, and p values are too small. The continuous recording would allow for this."
    )
    return [said] * bool(np.mean(steps < stop - start) > OVERLAPPING)


def judged_windows(subject: Subject) -> dict[str, tuple[float, float]]:
    """The windows (s) that a verdict cannot do without, by their settings."""
    gamma = subject.params.gamma
    windows = {"gamma.baseline": gamma.baseline, "gamma.response": gamma.response}
    return {setting: window for setting, window in windows.items() if isinstance(window, tuple)}


def account(subject: Subject) -> Account:
    """The account of the stored recording."""
    found = recording.trial_set(subject) if subject.params.trials else None
    unconfirmed = detection.choose_source(subject) == "gaze" and detection.spike_lag(subject) is None
    tracking = detection.tracking(subject) if unconfirmed else None
    return describe(subject, recording.load(subject).header, found, tracking)
