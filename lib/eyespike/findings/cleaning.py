"""What cleaning achieved, and how it was done."""

import numpy as np

from eyespike.findings import checks
from eyespike.plots.blocks import Check, Finding, Methods
from eyespike.stages import cleaning, comparison, detection, recording
from eyespike.stages import components as ica
from eyespike.subject import Subject
from eyespike.support.words import count, span


def conclude(subject: Subject) -> Finding:
    """How much of the spike the chosen method left, and at what cost."""
    method, cleaner = subject.params.cleaning.method, cleaning.method_used(subject)
    if cleaner.changes_nothing:
        made = [Check("Spike left", "impossible", "not cleaned", f"The recording was not changed. {cleaner.note}")]
        return Finding("The recording was not changed.", cleaner.note, "caution", 30, {"cleaning": "none"}, checks=made)
    if detection.spike(subject).source is None:
        doubt = "No spike could be shown, so there is no measure of how well this worked."
        made = [Check("Spike left", "impossible", "no spike", doubt)]
        return Finding(f"The method {method} was applied.", doubt, "caution", 30, {"cleaning": method}, checks=made)
    check = comparison.check(subject, method)
    left, high, costly = check.spike_left, check.spike_left_high, cleaner.pairs is None and check.signal_changed > 0.3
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
    made, metrics = [checks.spike_left(check)], {"cleaning": method, "spike_left": left, "spike_left_high": high}
    if cleaner.model or cleaner.gate:
        details["Part of the spike in missed saccades"] = f"{check.missed:.0%}"
    if cleaner.model:
        sure = cleaning.spikes_to_remove(subject).weight.to_numpy() == 1
        metrics["n_left_alone"] = alone = int(cleaning.estimates(subject).left_alone[sure].sum())
        details |= {"Left alone, under a pop or a discharge": count(alone, "spike")} if alone else {}
    verb = "leaves" if made[0].state == "good" else "may leave"
    headline = f"Cleaning {verb} {made[0].value} of the spike on the worst channel."
    if not np.isfinite(high):
        headline = "How much of the spike cleaning leaves could not be bounded."
    doubtful = costly or made[0].state != "good"
    return Finding(headline, text, "caution" if doubtful else "result", 30, metrics, details, checks=made)


def methods(subject: Subject) -> Methods:
    """The chosen method, as it was applied."""
    params, cleaner = subject.params, cleaning.method_used(subject)
    method, components = params.cleaning.method, count(cleaner.patterns.shape[1], "component")
    text, cites = [], []
    if cleaner.model:
        n_missed = len(cleaning.missed_spikes(subject)) if cleaner.find_missed else 0
        missed = f", with {n_missed} more found in the signal," if n_missed else ""
        text.append(
            f"Each saccade's spike{missed} was estimated from {components} and three temporal shapes learnt from the "
            "recording, and subtracted within ±40 ms; all other samples were left unchanged."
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
