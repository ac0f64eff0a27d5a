"""Which gamma responses are brain and which are eye muscle."""

from typing import Literal

import numpy as np
import xarray as xr

from eyespike.analysis.answer import Answer
from eyespike.errors import Unavailable
from eyespike.findings import answers, checks, scan
from eyespike.io.kinds import INTRACRANIAL
from eyespike.methods.attribution.trials import ABOVE, LOUD
from eyespike.plots.blocks import VERDICTS, Check, Finding, Methods, Note
from eyespike.plots.verdict import clearest
from eyespike.stages import attribution, cleaning, detection, discharges, recording, spectra, verdict
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span


def checked(answer: Answer, question: str = "") -> Finding | None:
    """How the engine did with sources that were added to this recording, for the report's ``question``."""
    if not answer.check.tried:
        return None
    check, sizes = checks.added_responses(answer), answer.table.detectable_db
    metrics = {"detectable_db": sizes.median() if sizes.notna().any() else None, "muscles_passed": answer.check.passed}
    if answer.check.failed:
        headline = "The check failed: added muscle passed as brain."
        return Finding(headline, check.text, "caution", 11, metrics, question=question, evidence=check.name)
    if check.state == "amber":
        headline = f"A brain effect of {checks.LARGEST_MISSED:g} dB could be missed here."
        return Finding(headline, check.text, "caution", 13, metrics, question=question, evidence=check.name)
    return Finding("The verdict tells added brain responses from added muscle.", check.text, rank=13, metrics=metrics)


def dropped(answer: Answer, question: str) -> Finding | None:
    """On which contacts trials were left out for a discharge, and how many."""
    if (rows := answer.table[answer.table.n_dropped > 0].sort_values("n_dropped", ascending=False)).empty:
        return None
    headline = f"Trials with a discharge were left out on {count(len(rows), 'contact')}, for those contacts alone."
    text = "They are kept where they come in over a quarter of a condition, or with `gamma.drop_discharges: false`."
    each = listed([f"{row.channel} ({row.n_dropped})" for row in rows.itertuples()], 30)
    return Finding(headline, text, rank=16, details={f"Of {answer.n_trials} trials": each}, question=question)


def _saccade_rate(subject: Subject) -> xr.Dataset | None:
    window = spectra.cover(spectra.baseline(subject), attribution.search_window(subject))
    try:
        rate = detection.trial_rate(subject, window)
    except Unavailable:
        return None
    mean = xr.DataArray([rate.to_numpy()], {"side": ["all trials"], "time": rate.index.to_numpy()})
    return xr.Dataset({"mean": mean, "sem": mean * np.nan})


def _finding(subject: Subject, answer: Answer, name: str, what: str, rank: int, question: str) -> Finding:
    try:
        spectrum = spectra.wavelet_power(subject, "trial").power
    except Unavailable:
        spectrum = None
    rates, tested = _saccade_rate(subject), verdict_methods(subject, answer, brief=True).text
    return answers.finding(
        subject, answer, name, what, rank, rates, "a fall", question=question, tested=tested, spectrum=spectrum
    )


def _no_verdict(subject: Subject, reason: Unavailable) -> Finding:
    check = Check("Added responses", "impossible", "no verdict", f"There is no verdict to check. {reason}")
    level: Literal["caution", "result"] = "caution" if subject.params.trials else "result"
    if subject.params.contrasts and not spectra.baseline(subject):  # as it was meant to be
        return Finding("There is no response to the trial to judge.", str(reason), rank=45)
    return Finding("There is no verdict on responses to the trial.", str(reason), level, 45, checks=[check])


def obstacles(subject: Subject) -> Finding | None:
    """Why there can be no verdict on responses to the trial, if so."""
    try:
        attribution.usable_trials(subject)
        spectra.required_baseline(subject)
        recording.load(subject).usable(subject.params.gamma.band)
    except Unavailable as reason:
        return _no_verdict(subject, reason)
    return None


def cleaned_by(subject: Subject) -> Note:
    """Which method "after cleaning" stands for."""
    method, cleaner = subject.params.cleaning.method, cleaning.method_used(subject)
    if cleaner.changes_nothing:
        return Note(f"The cleaning method is {method}, and before and after are the same. {cleaner.note}".strip())
    also = "as the verdict does" if method == "spike_model" else "while the verdict always uses spike_model"
    return Note(f'From here on, "after cleaning" uses the method {method}, {also}.')


def in_bands(subject: Subject) -> list[Finding]:
    """The verdicts in each of ``bands``."""
    found = []
    for name in subject.params.bands if spectra.baseline(subject) else ():
        try:
            answer, what = verdict.in_band(subject, name), f"the {name} response to the trial"
        except Unavailable as reason:
            found.append(Finding(f"There is no verdict in the band {name}.", str(reason), "caution", 12))
            continue
        found.append(_finding(subject, answer, f"Trial response, {name}", what, 11, f"band:{name}"))
    return found


def _what(subject: Subject, answer: Answer) -> str:
    return f"the {'induced ' * subject.params.gamma.subtract_erp}{answers.band_name(answer.band)} response to the trial"


def headline(subject: Subject, answer: Answer) -> str:
    """The verdicts in one sentence, which needs nothing more computed."""
    return answers.sentence(answer.table, _what(subject, answer), span(answer.band))


def conclude(subject: Subject, answer: Answer | None = None) -> list[Finding]:
    """The verdicts of an ``answer``, or else the subject's own, in plain words; or why there are none."""
    try:
        answer = answer or verdict.response(subject)
    except Unavailable as reason:
        return [_no_verdict(subject, reason)]
    subject = attribution.as_asked(subject, answer)
    first = _finding(subject, answer, "Trial response", _what(subject, answer), 10, "trial")
    first.metrics = {f"n_{name}": int(np.sum(answer.table.verdict == name)) for name in VERDICTS}
    first.details["Sought at"] = span(answer.asked.search, "ms", 1000)
    first.channel, maps = clearest(answer.table), verdict.maps(subject, answer)
    findings = scan.pointing(subject, first, maps, answer.table)
    if attribution.baseline_overlaps(subject):
        text = (
            "Responses look smaller than they are, and a rise can look like a fall, so falls are left uncertain. "
            "Move `gamma.baseline`, or compare conditions instead."
        )
        overlap = "The baseline overlaps the previous trial's response."
        findings.append(Finding(overlap, text, "caution", 11, evidence="Wavelet power around trial"))
    if doubt := verdict.doubt(subject):
        text = f"{doubt} The verdicts rest on the response's field and spectrum alone."
        findings.append(Finding("There is no positive control.", text, "caution", 14, evidence="The spike's waveform"))
    if retired := subject.params.verdict.retired:
        findings.append(Finding(f"{listed(retired)}: no longer used.", "The verdict does not read it.", "caution", 15))
    return [*findings, *filter(None, [dropped(answer, "trial"), checked(answer, "trial")])]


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
    settings, seen = subject.params.spectra, not detection.saccades(subject).empty
    baselines = {"saccades": settings.saccade_baseline} if seen else {}
    baselines |= {"trials": settings.trial_baseline} if subject.params.trials and not recording.segment(subject) else {}
    text = (
        f"Log power was taken from {settings.cycles:g}-cycle Morlet wavelets at {settings.n_frequencies} frequencies "
        f"({span(recording.load(subject).usable(settings.frequencies))}), before and after cleaning by "
        f"{subject.params.cleaning.method}."
    )
    if baselines:
        each = " or ".join(f"{span(window, 'ms', 1000)} from {name}" for name, window in baselines.items())
        text += f" It was tested against {each} by paired t-tests, at a false discovery rate of {settings.q:g}"
        text += " (Kovach et al., 2011)."
    if seen and detection.selected(subject):
        text += " As the saccades were chosen from the signal, the wavelets that overlap them were not tested."
    return Methods(text, ("kovach", "fdr"))


def evidence_methods(subject: Subject, answer: Answer, brief: bool = False) -> str:
    """The lines of evidence that this recording and band allow, and the rule. If ``brief``, only what shows brain."""
    data, band = recording.load(subject), answer.band
    types = data.channels.type
    inside, outside = types.isin(INTRACRANIAL).any(), types.isin(["eeg", "mag", "grad"]).any()
    brain = {
        "other contacts shared less of it at zero lag than they would of a dipole 15 mm away, and the added spectrum "
        "was not flat": inside,
        "dipoles in the brain fitted the change in covariance better than any mixture outside the skull": answer.placed,
        "it exceeded 1.5 times the effect in bands that muscle and blinks must also raise": band[1] <= LOUD[0],
    }
    artifact = {
        "with the saccadic spike and the samples at saccades and blinks": len(attribution.spikes(subject)) > 0,
        "with flat pulses whose waveform repeated": min(data.header.lowpass, 0.48 * data.sfreq)
        > np.sqrt(np.prod(ABOVE)),
        "with a broad source that other contacts shared and that was flat in spectrum or had the field of the eyes or "
        "the reference": inside,
        "with a like change in the neighbouring bands": outside,
    }
    proofs, removals = ([text for text, used in one.items() if used] for one in (brain, artifact))
    first = f"An effect was called the brain's if {', or if '.join(proofs)}. "
    first = first if proofs else "Nothing in this recording could show an effect to be the brain's. "
    before = "Each condition's evoked response was subtracted first. " * subject.params.gamma.subtract_erp
    if answer.table.n_dropped.any():
        before += (
            f"On each contact, trials whose peak at {span(discharges.BAND)} was over {discharges.HEIGHT:g} times its "
            f"median trial's were left out (at most {answer.table.n_dropped.max()}). "
        )
    how = "came from sources outside the brain" if brief else f"went {', or '.join(removals)}"
    return f"{before}{first}It was called artifact if no brain part was shown and most of the added power {how}."


def verdict_methods(subject: Subject, answer: Answer | None = None, brief: bool = False) -> Methods:
    """How the verdicts of an ``answer``, or else the subject's own, were reached."""
    answer = answer or verdict.response(subject)
    asked, modelled = answer.asked, not brief and detection.spike(subject).source is not None
    assert asked.baseline
    return Methods(
        f"Responses in {span(answer.band)} log power were sought at {span(asked.search, 'ms', 1000)} against "
        f"{span(asked.baseline, 'ms', 1000)}, over {answer.n_trials} trials, "
        + "as recorded and with the modelled spike subtracted (spike_model), "
        * modelled
        + f"with the family-wise error over channels and windows held at {asked.q:g} by "
        f"sign flips. {evidence_methods(subject, answer, brief)}",
        ("kovach",),
    )
