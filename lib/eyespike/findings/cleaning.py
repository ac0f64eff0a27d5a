"""What cleaning achieved, and how it was done."""

import numpy as np

from eyespike.plots.blocks import Finding, Methods
from eyespike.stages import cleaning, comparison, detection, recording
from eyespike.stages import components as ica
from eyespike.subject import Subject
from eyespike.support.words import count, span


def conclude(subject: Subject) -> Finding:
    """How much of the spike the chosen method left, and at what cost."""
    method, cleaner = subject.params.cleaning.method, cleaning.method_used(subject)
    if cleaner.changes_nothing:
        return Finding("The recording was not changed.", cleaner.note, "caution", 30, {"cleaning": "none"})
    if detection.spike(subject).source is None:
        doubt = "No spike could be shown, so there is no measure of how well this worked."
        return Finding(f"The method {method} was applied.", doubt, "caution", 30, {"cleaning": method})
    check = comparison.check(subject, method)
    text, costly = [], False
    if cleaner.pairs is not None:
        text.append(f"The channels were replaced by {count(len(cleaner.pairs), 'bipolar pair')}.")
    elif check.signal_changed < 0.005:
        text.append("Away from saccades the signal is as it was.")
    else:
        costly = check.signal_changed > 0.3
        text.append(
            f"Away from saccades it changes the signal by up to {check.signal_changed:.0%} (RMS, worst channel)."
        )
        if cleaner.model:
            text.append("That is from subtracting peaks that may be the spikes of missed saccades.")
    if check.n_added and np.isfinite(check.gamma_kept).any():
        text.append(
            f"Of known signals added to this recording, {check.added_spike_left:.0%} of the spike came through, and "
            f"{min(np.nanmedian(check.gamma_kept), 1):.0%} of gamma bursts ({max(np.nanmin(check.gamma_kept), 0):.0%} "
            "on the worst channel)."
        )
    left, high = check.spike_left, check.spike_left_high
    metrics: dict[str, object] = {"cleaning": method, "spike_left": left, "spike_left_high": high}
    if cleaner.model or cleaner.gate:
        text.insert(0, f"Saccades that it misses count too: they hold about {check.missed:.0%} of the spike.")
    text.insert(0, "The limit is a 95% bound.")
    if cleaner.model:
        metrics["n_left_alone"] = alone = int(cleaning.estimates(subject).left_alone.sum())
        if alone:
            text.append(
                f"It left {count(alone, 'spike')} alone, which a pop, a discharge or the like made unmeasurable."
            )
    headline = (
        f"Cleaning with {method} leaves about {left:.0%} of the mean spike on the worst channel (at most {high:.0%})."
    )
    return Finding(headline, " ".join(text), "caution" if costly or high > 0.25 else "result", 30, metrics)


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
