"""Which gamma responses are brain and which are eye muscle."""

from eyespike.errors import Unavailable
from eyespike.plots.blocks import VERDICTS, Finding, Methods
from eyespike.stages import cleaning, detection, recording, spectra, verdict
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span

_SENTENCES = {
    "cortical": "Brain, on {}: the response survives cleaning and exceeds what the spike could have left.",
    "mixed": "Both, on {}: there is a brain response, but the spike makes it look larger.",
    "artifact": "Eye muscle, on {}: the response comes with saccades and goes with their spike.",
    "uncertain": "Uncertain, on {}: the evidence cannot tell.",
}
_WORDS = {"cortical": "brain", "mixed": "mixed", "artifact": "eye muscle", "uncertain": "uncertain"}


def conclude(subject: Subject) -> list[Finding]:
    """The verdicts in plain words, or why there are none."""
    try:
        table = verdict.table(subject)
    except Unavailable as reason:
        return [Finding("There is no verdict on responses to the trial.", str(reason), "caution", 45)]
    band, counts = span(spectra.gamma_power(subject).band), table.verdict.value_counts()
    metrics = {f"n_{name}": int(counts.get(name, 0)) for name in VERDICTS}
    found = [name for name in _SENTENCES if name in counts]
    if not found:
        text = (
            f"That is over {len(spectra.gamma_response(subject, 'trial').times)} trials; a small response may have "
            "been missed."
        )
        findings = [Finding(f"No channel shows a {band} response to the trial.", text, rank=10, metrics=metrics)]
    else:
        parts = listed(f"{counts[name]} {_WORDS[name]}" for name in found)
        headline = f"{band} power responds to the trial on {sum(counts[found])} of {count(len(table), 'channel')}: "
        headline += f"{parts}."
        text = " ".join(_SENTENCES[name].format(listed(table.channel[table.verdict == name])) for name in found)
        kind = recording.modality(recording.load(subject).header)
        if kind != "ieeg" and {"cortical", "mixed"} & set(found):
            text += " Here brain means only not the saccadic spike: outside the skull, other muscles make gamma too."
            text += " The section on scalp gamma tests for those." * (kind == "eeg")
        findings = [Finding(headline, text, "caution" if found == ["uncertain"] else "result", 10, metrics)]
    if doubt := verdict.doubt(subject):
        text = f"{doubt} Any response is therefore left uncertain."
        findings.append(Finding("There is no positive control.", text, "caution", 11))
    return findings


def at_saccades(subject: Subject) -> Finding:
    """What the spike does to gamma power at saccades."""
    response, q = spectra.gamma_response(subject, "saccade"), subject.params.gamma.q
    before, after = (response.of(name) for name in ("before cleaning", "after cleaning"))
    rises = [one[(one.q <= q) & (one.db > 0)] for one in (before, after)]
    text = f"Before cleaning the largest rise is {before.db.max():.1f} dB, at {before.channel[before.db.idxmax()]}."
    if len(rises[1]):
        text += (
            f" After it, power still rises on {listed(rises[1].channel)} (up to {rises[1].db.max():.1f} dB): spike "
            "that was left, or brain."
        )
    if len(dips := after[(after.q <= q) & (after.db < 0) & (before.db > 0)]):
        text += (
            f" It falls instead on {listed(dips.channel)} (by up to {-dips.db.min():.1f} dB), which cleaning may have "
            "caused."
        )
    headline = (
        f"At saccades, {span(response.band)} power rises on {count(len(rises[0]), 'channel')} before cleaning and "
        f"{len(rises[1])} after."
    )
    return Finding(headline, text, rank=32)


def wavelet_methods(subject: Subject) -> Methods:
    """How wavelet power was taken."""
    settings = subject.params.spectra
    text = (
        f"Log power from {settings.cycles:g}-cycle Morlet wavelets at {settings.n_frequencies} frequencies "
        f"({span(recording.load(subject).usable(settings.frequencies))}) was taken relative to "
        f"{span(settings.saccade_baseline, 'ms', 1000)} from saccades or {span(settings.trial_baseline, 'ms', 1000)} "
        f"from trials, and tested by paired t-tests at a false discovery rate of {settings.q:g} (Kovach et al., 2011)."
    )
    if detection.selected(subject):
        text += " As the saccades were chosen from the signal, the wavelets that overlap them were not tested."
    return Methods(text, ("kovach", "fdr"))


def verdict_methods(subject: Subject) -> Methods:
    """How the verdict was reached."""
    settings, n_trials = subject.params.gamma, len(spectra.gamma_response(subject, "trial").times)
    cleaned = "before and after cleaning" if not cleaning.method_used(subject).changes_nothing else "without cleaning"
    return Methods(
        f"The gamma response was {span(spectra.gamma_power(subject).band)} log power (in a "
        f"{1000 * settings.smoothing:g} ms window) at {span(settings.response, 'ms', 1000)} against "
        f"{span(settings.baseline, 'ms', 1000)}, over {n_trials} trials, {cleaned} (false discovery rate "
        f"{settings.q:g}). The part tied to saccades was estimated by regression across trials at equal latency. A "
        "response was called cortical only if it exceeded that part after cleaning, plus at least "
        f"{subject.params.verdict.unseen_share:.0%} of it before, at p < {subject.params.verdict.alpha:g} "
        "with Bonferroni's correction.",
        ("kovach", "fdr"),
    )
