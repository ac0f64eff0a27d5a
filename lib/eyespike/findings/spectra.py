"""Which gamma responses are brain and which are eye muscle."""

from typing import Literal

import numpy as np
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.findings import answers, checks
from eyespike.methods.attribution.trials import WIDE
from eyespike.plots.blocks import VERDICTS, Check, Finding, Methods
from eyespike.plots.verdict import clearest
from eyespike.stages import attribution, detection, recording, spectra, verdict
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span


def checked(answer: verdict.Answer) -> Finding | None:
    """How the engine did with sources that were added to this recording."""
    if not answer.check.tried:
        return None
    check, sizes = checks.added_responses(answer), answer.table.detectable_db
    metrics = {"detectable_db": sizes.median() if sizes.notna().any() else None, "muscles_passed": answer.check.passed}
    if answer.check.failed:
        return Finding("The check failed: added muscle passed as brain.", check.text, "caution", 11, metrics)
    if check.state == "amber":
        headline = "On most channels, no brain response could be shown to be local."
        if answer.placed:
            headline = "Not even a strong response of visual cortex could be told from muscle here."
        return Finding(headline, check.text, "caution", 13, metrics)
    return Finding("The verdict tells added brain responses from added muscle.", check.text, rank=13, metrics=metrics)


def _saccade_rate(subject: Subject) -> xr.Dataset | None:
    window = spectra.cover(subject.params.gamma.baseline, attribution.search_window(subject))
    try:
        rate = detection.trial_rate(subject, window)
    except Unavailable:
        return None
    mean = xr.DataArray([rate.to_numpy()], {"side": ["all trials"], "time": rate.index.to_numpy()})
    return xr.Dataset({"mean": mean, "sem": mean * np.nan})


def conclude(subject: Subject) -> list[Finding]:
    """The verdicts in plain words, or why there are none."""
    try:
        answer = verdict.response(subject)
    except Unavailable as reason:
        check = Check("Added responses", "impossible", "no verdict", f"There is no verdict to check. {reason}")
        level: Literal["caution", "result"] = "caution" if subject.params.trials else "result"
        return [Finding("There is no verdict on responses to the trial.", str(reason), level, 45, checks=[check])]
    what, rate = "the gamma response to the trial", _saccade_rate(subject)
    first = answers.finding(subject, answer, "Trial response", what, 10, rate, "a fall")
    first.metrics = {f"n_{name}": int(np.sum(answer.table.verdict == name)) for name in VERDICTS}
    first.details["Sought at"] = span(attribution.search_window(subject), "ms", 1000)
    first.channel, findings = clearest(answer.table), [first]
    if attribution.baseline_overlaps(subject):
        text = (
            "Responses look smaller than they are, and a rise can look like a fall, so falls are left uncertain. "
            "Move `gamma.baseline`, or compare conditions instead."
        )
        findings.append(Finding("The baseline overlaps the previous trial's response.", text, "caution", 11))
    if doubt := verdict.doubt(subject):
        text = f"{doubt} The verdicts rest on the response's field alone."
        findings.append(Finding("There is no positive control.", text, "caution", 14))
    return [*findings, *filter(None, [checked(answer)])]


def at_saccades(subject: Subject) -> Finding:
    """What the spike does to gamma power at saccades."""
    response, q = spectra.gamma_response(subject, "saccade"), subject.params.gamma.q
    before, after = (response.of(name) for name in ("before cleaning", "after cleaning"))
    rises = [one[(one.q <= q) & (one.db > 0)] for one in (before, after)]
    details = {"Largest rise before cleaning": f"{before.db.max():.1f} dB, at {before.channel[before.db.idxmax()]}"}
    text = "What still rises is spike that was left, or brain. " * bool(len(rises[1]))
    if len(rises[1]):
        details["Still rises"] = f"{listed(rises[1].channel)}, by up to {rises[1].db.max():.1f} dB"
    if len(dips := after[(after.q <= q) & (after.db < 0) & (before.db > 0)]):
        text += "Where it falls instead, cleaning may be the cause."
        details["Falls instead"] = f"{listed(dips.channel)}, by up to {-dips.db.min():.1f} dB"
    headline = (
        f"At saccades, gamma rises on {count(len(rises[0]), 'channel')} before cleaning and {len(rises[1])} after."
    )
    return Finding(headline, text.strip(), rank=32, details=details | {"Band": span(response.band)})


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
    settings, rules, answer = subject.params.gamma, subject.params.verdict, verdict.response(subject)
    line = (
        f", and sources that distant channels shared at zero lag ({span(WIDE)}) were regressed out. A response was "
        f"called cortical only if what remained (p < {rules.alpha:g}, corrected) exceeded an upper bound on what "
        "sources outside the brain could contribute, from its covariance with other channels and from its timing"
    )
    if answer.placed:
        line = (
            ". The change in the channels' covariance was fitted by non-negative least squares with dipoles in the "
            "scalp, neck, face and orbits, and again with dipoles in the brain added. A response was called cortical "
            f"only if it exceeded what the first fit could make (p < {rules.alpha:g}, corrected) and the second gave "
            "most of it to the brain"
        )
    return Methods(
        f"Responses in {span(spectra.gamma_power(subject).band)} log power were sought at "
        f"{span(attribution.search_window(subject), 'ms', 1000)} against {span(settings.baseline, 'ms', 1000)}, over "
        f"{answer.n_trials} trials, with the family-wise error over channels and windows held at {settings.q:g} by "
        f"sign flips. The saccadic spike and any stimulation pulses were subtracted{line}; it was called artifact "
        "only if a brain part of "
        f"{rules.negligible_db:g} dB was excluded.",
        ("kovach",),
    )
