"""What cleaning achieved, and how it was done."""

import numpy as np
import pandas as pd

from eyespike.findings import checks
from eyespike.findings.detection import mistimed
from eyespike.plots.blocks import Check, Finding, Methods
from eyespike.stages import cleaning, comparison, detection, recording
from eyespike.stages import components as ica
from eyespike.subject import Subject
from eyespike.support.words import count, span

_TIMERS = {"gaze": "the tracker", "eog": "the radial EOG", "brain": "their own spike, for want of a tracker or an EOG"}
_CLEARLY = 0.1  # of the spike


def conclude(subject: Subject, used: comparison.Assessment | None = None) -> Finding:
    """How much of the spike the chosen method left, or the cleaning that was ``used``, and at what cost."""
    used = used or comparison.assess(subject)
    method, cleaner, check = used.method, used.cleaned.cleaner, used.check
    if cleaner.changes_nothing:
        unseen = detection.choose_source(subject) == "gaze" and detection.spike(subject).source is None
        causes = [f"{one.headline} {one.text}" for one in mistimed(subject)] if unseen else []
        why = " ".join([cleaner.note, *causes])
        made = [Check("Spike left", "impossible", "not cleaned", f"The recording was not changed. {why}")]
        return Finding("The recording was not changed.", why, "caution", 30, {"cleaning": "none"}, checks=made)
    if check is None:
        doubt = "No spike could be shown, so there is no measure of how well this worked."
        made = [Check("Spike left", "impossible", "no spike", doubt)]
        return Finding(f"The method {method} was applied.", doubt, "caution", 30, {"cleaning": method}, checks=made)
    left, high, costly = check.left.estimate, check.left.high, cleaner.pairs is None and check.signal_changed > 0.3
    details = {"Method": method, "Spike left, worst channel": f"{left:.1%} (95% upper bound {high:.1%})"}
    if cleaner.pairs is not None:
        text = f"The channels were replaced by {count(len(cleaner.pairs), 'bipolar pair')}."
    elif check.signal_changed < 0.005:
        text = "Away from saccades the signal is as it was."
    else:
        text = f"It also changes the signal away from saccades{', and by much' * bool(costly)}."
        details["Change away from saccades"] = f"{check.signal_changed:.0%} (RMS, worst channel)"
        if cleaner.model:
            text += " That is from subtracting peaks that may be the spikes of missed saccades."
    if check.n_added and np.isfinite(check.gamma_kept).any():
        median, worst = np.clip([np.nanmedian(check.gamma_kept), np.nanmin(check.gamma_kept)], 0, 1)
        details["Added spikes that came through"] = f"{check.added_spike_left:.0%}"
        details["Added gamma that was kept"] = f"{median:.0%} ({worst:.0%} on the worst channel)"
    timer = _TIMERS.get(detection.choose_source(subject), "the user")
    made, metrics = (
        [checks.spike_left(check.left, timer)],
        {"cleaning": method, "spike_left": left, "spike_left_high": high},
    )
    if cleaner.model or cleaner.gate:
        details["Part of the spike in missed saccades"] = f"{check.left.missed:.0%}"
    if cleaner.model:
        metrics["brain_like"] = brain_like = check.left.brain_like
        details["Left where the brain responds"] = f"{brain_like:.0%}, which only the bound counts as spike"
        if brain_like > max(left, _CLEARLY):
            text += (
                f" Apart from the eyes' own channels, {brain_like:.0%} of the spike's size stays at its very moment. "
                f"By its place and waveform that is the brain's response; if so, {left:.0%} of the spike is left."
            )
    if cleaner.model and method != comparison.OWN:
        sure = cleaning.spikes_to_remove(subject).weight.to_numpy() == 1
        metrics["n_left_alone"] = alone = int(cleaning.estimates(subject).left_alone[sure].sum())
        details |= {"Left alone, under a pop or a discharge": count(alone, "spike")} if alone else {}
    verb = "leaves" if made[0].state == "good" else "may leave"
    headline = f"Cleaning {verb} {made[0].value} of the spike on the worst channel."
    if not np.isfinite(high):
        headline = "How much of the spike cleaning leaves could not be bounded."
    doubtful = costly or made[0].state != "good"
    return Finding(headline, text, "caution" if doubtful else "result", 30, metrics, details, checks=made)


def rivals(scores: pd.DataFrame) -> list[Finding]:
    """That another method leaves clearly less than the one in use, from `comparison.compare`.

    A bipolar montage shrinks signal and spike alike, so it is no rival of a method that keeps the reference.
    """
    own = scores[scores.used].iloc[0]
    others = scores[~scores.used & (own.method.endswith("bipolar") | ~scores.method.str.endswith("bipolar"))]
    left = 100.0 if np.isnan(own.spike_left) else own.spike_left
    others = others[(others.spike_left_high < left) & (others.spike_left < left - 100 * _CLEARLY)]
    if others.empty:
        return []
    best = others.loc[others.spike_left.idxmin()]
    text = f"It leaves {best.spike_left:.0f}% (at most {best.spike_left_high:.0f}%), and {own.method} {left:.0f}%."
    if best.signal_changed >= 1:
        text += f" But it changes the worst channel by {best.signal_changed:.0f}% away from saccades."
    text += f" To use it, set cleaning.method to {best.method}."
    rank = 2 if left > 100 * checks.MOST_LEFT else 31
    return [Finding(f"The method {best.method} leaves clearly less of the spike.", text, "caution", rank)]


def methods(subject: Subject, used: comparison.Assessment | None = None) -> Methods:
    """The chosen method, as it was applied."""
    if used and used.method == comparison.OWN:
        return Methods("The cleaned copy of the recording was made by a method that the notebook's code gives.")
    params, cleaner = subject.params, cleaning.method_used(subject)
    method, components = params.cleaning.method, count(cleaner.patterns.shape[1], "component")
    text, cites = [], []
    if cleaner.model:
        n_missed = len(cleaning.missed_spikes(subject)) if cleaner.find_missed else 0
        missed = f", with {n_missed} more found in the signal," if n_missed else ""
        text.append(
            f"Each saccade's spike{missed} was estimated from {components} and three basis waveforms learnt from the "
            "recording, and subtracted within ±40 ms; all other samples were left unchanged."
        )
        if tonic := int(cleaner.model.tonic.sum()):
            text.append(
                f"Within that time, {count(tonic, 'component')} that peaked by the eyes lost all fast activity."
            )
    elif method == "ica_overweighted" and cleaner.patterns.shape[1]:
        text.append(
            "Extended Infomax ICA (Ablin et al., 2018) was trained on high-passed data with saccade onsets "
            f"overweighted (Dimigen, 2020), and {components} with a saccade-to-fixation variance ratio above "
            f"{params.components.variance_ratio:g} (Plöchl et al., 2012) were removed."
        )
        cites += ["picard", "dimigen", "ploechl"]
    elif cleaner.patterns.shape[1]:
        if cleaner.gate:
            choice, source = "the variance accounted for around the spike (Katz et al., 2020)", "katz"
            fate = f"interpolated within ±{1000 * cleaner.gate:g} ms of each spike"
        else:
            band = span(recording.load(subject).usable(params.ica.ranking_band))
            choice, source = f"the perisaccadic rise in {band} power (Kovach et al., 2011)", "kovach"
            fate = "removed from the unfiltered data"
        chosen = "the user" if params.components.remove is not None else choice
        fitted = f"{span(ica.fitted_band(subject))} data"
        if params.ica.contacts:
            fitted += f" of {len(ica.fitted_rows(subject))} chosen contacts, the others being left uncleaned"
        text.append(
            f"Infomax ICA (Ablin et al., 2018) was fitted to the {fitted}, and "
            f"{components}, chosen by {chosen}, {'was' if cleaner.patterns.shape[1] == 1 else 'were'} {fate}."
        )
        cites += ["picard"] + [source] * (params.components.remove is None)
    if cleaner.pairs is not None:
        text.append(f"Contacts were re-referenced to their neighbours, giving {count(len(cleaner.pairs), 'pair')}.")
    return Methods(" ".join(text) or "No cleaning was applied.", tuple(cites))
