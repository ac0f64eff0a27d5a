"""Which gamma responses are brain and which are eye muscle."""

from typing import Literal

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.methods.attribution.reasons import SOURCES
from eyespike.methods.attribution.trials import WIDE
from eyespike.plots.blocks import VERDICTS, Finding, Methods
from eyespike.stages import attribution, detection, recording, spectra, verdict
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span

_WORDS = {"cortical": "brain", "mixed": "mixed", "artifact": "not brain", "uncertain": "uncertain"}


def tally(table: pd.DataFrame) -> str:
    """ "3 brain and 2 not brain"."""
    counts = table.verdict.value_counts()
    return listed(f"{counts[name]} {word}" for name, word in _WORDS.items() if name in counts)


def level_of(table: pd.DataFrame) -> Literal["caution", "result"]:
    """Amber if all that responds is uncertain."""
    return "caution" if set(table.verdict) - {"none"} == {"uncertain"} else "result"


def sentences(table: pd.DataFrame, falls: str = "a fall") -> str:
    """Which channels have which verdict and source. A negative effect of the brain's is marked with ``falls``."""
    labels = table.channel.where(
        ~(table.verdict.isin(["cortical", "mixed"]) & (table.brain_db < 0)), table.channel + f" ({falls})"
    )
    parts = []
    for (name, source), rows in labels.groupby([table.verdict, table.source.where(table.verdict != "uncertain", "")]):
        lead = {
            "cortical": "Brain",
            "mixed": f"Brain, with more added by {SOURCES.get(source)}",
            "artifact": f"Not brain but {SOURCES.get(source)}",
            "uncertain": "The evidence cannot tell",
        }
        parts.append((VERDICTS.index(str(name)), f"{lead[str(name)]}: {listed(rows)}."))
    return " ".join(text for _, text in sorted(parts))


def checked(answer: verdict.Answer, what: str = "responses") -> Finding | None:
    """How the engine did with sources that were added to this recording."""
    sizes, passed = answer.table.detectable_db, answer.check.passed
    if not answer.check.tried:
        return None
    muscles = f"{passed or 'none'} of {answer.check.tried} added muscle responses passed as brain"
    text = "Known responses were added to this recording at false trial times, and judged like the real ones."
    metrics = {"detectable_db": float(np.nanmedian(sizes)) if sizes.notna().any() else None, "muscles_passed": passed}
    if answer.check.failed:
        headline = f"The check failed: {muscles}."
        return Finding(headline, f"{text} No response is therefore called brain.", "caution", 11, metrics)
    if answer.placed and sizes.isna().all():
        headline = "Not even a strong response of visual cortex could be told from muscle here."
        return Finding(headline, f"{text} There are too few trials, or too few sensors.", "caution", 13, metrics)
    if answer.placed:
        headline = f"Here, {what} of visual cortex over {sizes.max():.1f} dB were found, and {muscles}."
        text += " That size is the strongest channel's. They come from the head model itself, which flatters it."
        return Finding(headline, text, rank=13, metrics=metrics)
    if sizes.isna().mean() >= 0.5:
        headline = "On most channels, no brain response could be shown to be local."
        return Finding(headline, f"{text} There are too few trials, or too few contacts.", "caution", 13, metrics)
    headline = f"Here, brain {what} over {sizes.fillna(np.inf).median():.1f} dB were found, and {muscles}."
    return Finding(headline, f"{text} That size is the median channel's.", rank=13, metrics=metrics)


def conclude(subject: Subject) -> list[Finding]:
    """The verdicts in plain words, or why there are none."""
    try:
        answer = verdict.response(subject)
    except Unavailable as reason:
        return [Finding("There is no verdict on responses to the trial.", str(reason), "caution", 45)]
    table, band = answer.table, span(spectra.gamma_power(subject).band)
    metrics = {f"n_{name}": int(np.sum(table.verdict == name)) for name in VERDICTS}
    responding = table[table.verdict != "none"]
    if responding.empty:
        text = f"That is over {answer.n_trials} trials, at {span(attribution.search_window(subject), 'ms', 1000)}."
        text += " A small response may have been missed."
        findings = [Finding(f"No channel shows a {band} response to the trial.", text, rank=10, metrics=metrics)]
    else:
        headline = f"{band} power responds to the trial on {len(responding)} of {count(len(table), 'channel')}: "
        findings = [Finding(f"{headline}{tally(responding)}.", sentences(responding), level_of(table), 10, metrics)]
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
