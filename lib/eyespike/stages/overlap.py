"""What `OverlapModel` is given for a subject: its recording at about 250 Hz, its events and its head."""

from typing import Any

import pandas as pd
import xarray as xr

from eyespike.analysis.overlap import OverlapModel
from eyespike.errors import Unavailable
from eyespike.stages import blinks, cleaning, detection, issp, phase_inputs, recording, spectra
from eyespike.subject import Subject, stage


def events(subject: Subject) -> tuple[pd.DataFrame, pd.DataFrame | None, pd.DataFrame]:
    """The saccades, the trials if there are any, and the blinks. Raises `Unavailable` if too few can be averaged."""
    half, reasons = subject.params.phase_reset.half_epoch, []
    for event in ("saccade", "trial"):
        try:
            spectra.event_times(subject, event, (-half, half))
        except Unavailable as reason:
            reasons.append(str(reason))
    if len(reasons) == 2:
        raise Unavailable(" ".join(reasons))
    found = detection.saccades(subject)
    saccades = found[["onset", "duration", "amplitude", "direction"]].assign(
        onset=found.onset + detection.constant_lag(subject),
        analysed=found.in_trial.to_numpy(bool) | (not subject.params.spike.within_trials),
    )
    trials = recording.trials(subject)[["onset", "duration"]] if subject.params.trials else None
    return saccades, trials, blinks.found(subject)[["onset"]]


def context(subject: Subject) -> dict[str, Any]:
    """The keywords of `OverlapModel` that follow from the subject: its filter, head, montage and spike."""
    data, settings = recording.load(subject), subject.params.phase_reset
    found = {"passband": settings.passband, "space": data.header.space, "states": bool(recording.segment(subject))}
    if (pairs := cleaning.cleaned(subject).by_channel.pairs) is not None:
        names = data.names
        found["pairs"] = {name: (names[pair[0]], names[pair[1]]) for name, pair in zip(names, pairs, strict=True)}
    if source := detection.spike(subject).source:
        shown = issp.measure(subject).table.q.to_numpy() <= settings.q
        found["spike"] = pd.DataFrame({"field": source.pattern, "shown": shown}, data.names)
    return found | {"found_in": recording.spike_band(subject) if detection.selected(subject) else None}


def _unfitted(subject: Subject, raw: Any = None) -> OverlapModel:
    settings, (saccades, trials, closed) = subject.params.phase_reset, events(subject)
    given: dict[str, Any] = context(subject) | {"half_epoch": settings.half_epoch, "q": settings.q}
    return OverlapModel(phase_inputs.raws(subject)[0] if raw is None else raw, saccades, trials, closed, **given)


@stage
def responses(subject: Subject) -> xr.Dataset:
    """`OverlapModel.responses`."""
    return _unfitted(subject).responses


def model(subject: Subject, raw: Any = None) -> OverlapModel:
    """The subject's model, with its fit from the cache. ``raw`` is the first of `phase_inputs.raws`, if at hand."""
    made = _unfitted(subject, raw)
    made.responses = responses(subject)
    return made
