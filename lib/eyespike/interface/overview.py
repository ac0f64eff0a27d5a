"""A subject at a glance, from its headers alone."""

from contextlib import suppress

from eyespike.errors import InputError, Unavailable
from eyespike.plots.results import facts
from eyespike.stages import detection, recording
from eyespike.subject import Subject
from eyespike.support.words import listed, span

_SOURCES = {"gaze": "the eye tracker", "eog": "the radial EOG", "brain": "the brain signals", "none": "nowhere"}


def html(subject: Subject) -> str:
    """It names no file, since what a notebook shows reaches the report."""
    params, rows = subject.params, {}
    try:
        header = recording.read_header(subject)
        types = header.channels.type[~header.channels.bad].value_counts()
        rows["Recording"] = f"{header.n_samples / header.sfreq:,.0f} s at {header.sfreq:.6g} Hz"
        rows["Good channels"] = listed(f"{n} {kind}" for kind, n in types.items())
        rows["Bad channels"] = listed(header.channels.name[header.channels.bad]) or "none"
        rows["Positions"] = header.space
        rows["Saccades from"] = _SOURCES[detection.choose_source(subject)]
        rows["Trials"] = "none"
        with suppress(Unavailable):
            found = recording.read_trial_set(subject, header)
            sizes = listed(f"{name} ({mask.sum()})" for name, mask in found.conditions.items())
            rows["Trials"] = f"{len(found.table)}" + f": {sizes}" * (len(found.conditions) > 1)
    except InputError:
        rows["Input"] = "It is refused; `eyespike check` says why."
    rows |= {"Cleaning": params.cleaning.method, "Gamma": span(params.gamma.band)}
    rows |= {"Contrasts": listed(params.contrasts)} if params.contrasts else {}
    rows["Carry on with"] = '.raw(), .epochs("saccade"), .table("verdict"), .report()'
    return facts(f"Subject sub-{subject.label}", rows)
