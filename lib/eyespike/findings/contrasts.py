"""Whether a difference between conditions, a slope or a formula's term is the brain's."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from eyespike.analysis.answer import Answer
from eyespike.errors import Unavailable
from eyespike.findings import answers, scan
from eyespike.findings import spectra as verdicts
from eyespike.methods.attribution.design import FEWEST_BLOCKS
from eyespike.methods.signal.short_time import FRAME
from eyespike.plots.blocks import Finding, Methods
from eyespike.stages import attribution, contrast_eyes, contrasts, detection, questions, recording, spectra
from eyespike.stages.contrasts import Effect
from eyespike.subject import Subject
from eyespike.support.words import count, listed, number, span, tenths

_EXPLAINED = "made in the brain, but explained by eye movements"
_UNTOLD = "made in the brain, but the conditions' eye movements overlap too little to tell whether they explain it"
_ODD_UNIT = 5  # a term whose unit is this many times more or less than two of its SDs gives sizes that read badly


def eyes(subject: Subject, name: str, effect: Effect | None = None) -> Finding:
    """Whether the eyes differed in one contrast, or in an ``effect`` that is at hand, as far as they were measured."""
    compared, unseen = effect.sides if effect else questions.sides(subject, name), detection.saccades(subject).empty
    between = f"between {listed(compared.names)} {'segments' if recording.segment(subject) else 'trials'}"
    found = None
    with suppress(Unavailable):
        found = effect.eyes if effect else contrast_eyes.eyes(subject, name)
    rows = found.table[found.table.p <= contrast_eyes.ALPHA] if found else pd.DataFrame()
    details = {
        str(row.measure): f"{' against '.join(map(number, row.means))}, at {span((row.start, row.stop), 'ms', 1000)}"
        for row in rows.itertuples()
    }
    if unseen:
        blinks = "Blinks differed." if details else "Blinks showed no difference." if found else "Nor could blinks."
        text = f"None is known, so they may differ and make an effect. {blinks} An eye tracker, or the raw file with "
        headline = f"Saccades could not be compared {between}."
        return Finding(headline, f"{text}its EOG, would settle it.", "caution", 7, details=details, question=name)
    if not details:
        assert found
        text = "Saccades too small to be seen, and other muscles, could still differ."
        measured = {"Compared": listed([one.partition(" (")[0].lower() for one in found.table.measure])}
        return Finding(f"The eyes show no difference {between}.", text, rank=7, details=measured)
    text = "The verdicts and the direct effect allow for this; a plain comparison of power does not."
    headline = f"The eyes differed {between}, which can fake an effect."
    return Finding(headline, text, "caution", 7, details=details, question=name)


def _blocked(subject: Subject, effect: Effect) -> Finding | None:
    lead = f"The trials of {effect.name} come in {effect.n_blocks} blocks, so the design cannot tell"
    if effect.n_blocks < FEWEST_BLOCKS:
        text = (
            "Tiredness or a drifting electrode would look the same, and the p values assume that there is no such "
            f"drift. Each channel's reason says what its difference is made of, but under {FEWEST_BLOCKS} blocks "
            "nothing is called an effect of the brain's."
        )
        return Finding(f"{lead} their effect from a slow change.", text, "caution", 6, question=effect.name)
    if not spectra.baseline(subject):
        return None
    text = (
        "Its p values assume that there is none. An effect is called brain only if it also holds from block to block."
    )
    return Finding(f"{lead} every effect from a slow change.", text, "caution", 6, question=effect.name)


def _what(subject: Subject, effect: Effect, band: str) -> str:
    band = f"induced {band}" if subject.params.gamma.subtract_erp else band
    if (sides := effect.sides).kind == "difference":
        return f"the {band} difference between {' and '.join(sides.names)}"
    return f"the change in {band} with {sides.model.name.removeprefix('the slope on ')}"


def _as_set(subject: Subject, effect: Effect) -> Effect:
    """The params file's contrast, which is what further bands are asked, if a notebook has changed the ``effect``'s."""
    own = questions.sides(subject, effect.name)
    same = own.title == effect.sides.title and own.trials.index.equals(effect.sides.trials.index)
    return effect if same else contrasts.effect(subject, effect.name)


def _with_eyes(found: Finding, table: pd.DataFrame, what: str) -> Finding:
    """A finding that also says how much of the brain's effect is its response to the eyes' movements."""
    brain = table[table.verdict.isin(["cortical", "mixed"])]
    if brain.empty or not found.overview:
        return found
    if brain.eyes.isna().all():
        return replace(found, text="With no saccades known, it may be the brain's response to them.")
    headline, results, details, said = found.headline, found.overview.results, dict(found.details), []
    for state, words in (("explained", _EXPLAINED), ("untold", _UNTOLD)):
        if len(rows := brain[brain.eyes == state]):
            said.append(f"On {count(len(rows), 'channel')} it is {words}.")
            details[words.partition(", but ")[2].capitalize()] = listed(rows.channel)
    if len(own := brain[brain.eyes == "direct"]):
        best = own.loc[own.direct_db.abs().idxmax()]
        size = f"{tenths(best.direct_db)} dB (95% interval {tenths(best.direct_low)} to {tenths(best.direct_high)})"
        details["At equal eye movements"] = f"up to {size}, at {best.channel}"
        results += f" At equal eye movements the brain's part was largest at {best.channel}: {size}."
    if len(said) == 1 and own.empty:
        others = table[table.verdict.isin(["artifact", "uncertain"])]
        headline = f"{what[0].upper()}{what[1:]} is {_EXPLAINED if (brain.eyes == 'explained').all() else _UNTOLD}"
        headline += f" ({count(len(brain), 'channel')})." + (
            f" On {len(others)} more it is not shown to be the brain's." if len(others) else ""
        )
    else:
        headline = " ".join([headline, *said])
    overview = replace(found.overview, sentence=headline, results=" ".join([results, *said]))
    return replace(found, headline=headline, details=details, overview=overview)


def _finding(subject: Subject, effect: Effect, answer: Answer, band: str | None = None) -> Finding:
    """The verdicts on a contrast in ``gamma.band``, or in the one of ``bands`` that the ``answer`` is for."""
    rates, name = None, effect.name + (f", {band}" if band else "")
    with suppress(KeyError):
        rates = effect.eyes.course.sel(measure="Saccades (/s)") if effect.eyes else None
    what = _what(subject, effect, band or answers.band_name(answer.band))
    paper: dict[str, Any] = {"tested": _tested(subject, [replace(effect, answer=answer)], brief=True)}
    paper |= {"conditions": None if band else effect.course}
    paper |= {"spectrum": None if recording.segment(subject) else effect.maps.effect}
    found = answers.finding(subject, answer, name, what, 6 if band else 5, rates, "negative", **paper)
    return _with_eyes(found, answer.table, what)


def _lasting(subject: Subject, effect: Effect) -> Finding | None:
    """What the baseline of blocked trials takes away."""
    answer = contrasts.throughout(subject, effect)
    if not answer or not ((answer.table.verdict != "none") & (effect.table.verdict == "none")).any():
        return None
    what = _what(subject, _as_set(subject, effect), answers.band_name(answer.band))
    headline = f"With no baseline, t{answers.sentence(answer.table, what)[1:]}"
    text = (
        "The conditions come in blocks, and differ before the stimulus as well, so the baseline takes that difference "
        "away. To judge it, set `gamma: {baseline: none}`; null means the default."
    )
    details = answers.channels(answer.table, "negative")
    return Finding(headline, text, "caution", 6, details=details, question=effect.name)


def conclude(subject: Subject, name: str, effect: Effect | None = None) -> list[Finding]:
    """The verdicts on one contrast, or on an ``effect`` that is at hand, in plain words; or why there are none."""
    try:
        effect = effect or contrasts.effect(subject, name)
    except Unavailable as reason:
        return [Finding(f"There is no verdict on {name}.", str(reason), "caution", 2)]
    asked = attribution.as_asked(subject, effect.answer)
    first, lasting = _finding(asked, effect, effect.answer), _lasting(asked, effect)
    found = [*scan.pointing(asked, first, effect.maps, effect.table, lasting), lasting]
    found += [_blocked(asked, effect) if effect.n_blocks else None, verdicts.dropped(effect.answer, name)]
    if not 1 / _ODD_UNIT < (per := effect.sides.model.per) < _ODD_UNIT:
        text = f"Two of its SDs are {number(1 / per)} units. With scale(...) in the formula they are for one SD."
        headline = f"The sizes of {name} are for one unit of {effect.sides.model.name}."
        found.append(Finding(headline, text, "caution", 8, question=name))
    if check := verdicts.checked(effect.answer, name):
        rank = 6 if check.level == "caution" else 15
        found.append(replace(check, headline=f"{check.headline[:-1]} ({name}).", metrics={}, rank=rank))
    for band in subject.params.bands:
        with suppress(Unavailable):  # the response to the trial says why
            found.append(_finding(subject, _as_set(subject, effect), contrasts.in_band(subject, name, band), band))
    return list(filter(None, found))


def _tested(subject: Subject, found: Sequence[Effect], brief: bool = False) -> str:
    kinds, length = {one.sides.kind for one in found}, recording.segment(subject)
    unit, baseline = f"{length:g} s segment" if length else "trial", spectra.baseline(subject)
    each = [
        f"{one.sides.title} ({listed([mask.sum() for mask in one.sides.masks])} {unit.split()[-1]}s)" for one in found
    ]
    text = (
        f"Each {unit}'s {span(found[0].answer.band)} log power"
        + (f" relative to {span(baseline, 'ms', 1000)}" if baseline else ", with no baseline,")
        + f" was tested for {listed(each, 50)}, with robust standard errors and the family-wise error over channels"
        f"{' and times' * (not length)} held at {subject.params.gamma.q:g} by sign flips of the residuals."
        + " A slope is given as the change from one SD below its column's mean to one above." * ("slope" in kinds)
        + " Factors were coded against their first level." * ("formula" in kinds)
    )
    if any(one.n_blocks >= FEWEST_BLOCKS for one in found):
        text += (
            " Where conditions were blocked, a cortical effect also had to hold across block means (p ≤ 0.01)."
            if baseline
            else " Blocks were the unit of the test, with cosine regressors for slow drift."
        )
    text += f" {verdicts.evidence_methods(subject, found[0].answer, brief)}"
    if not detection.saccades(subject).empty:
        text += (
            " For the direct effect, responses to saccades (with their size) and blinks were removed by "
            "overlap-corrected regression (after Dimigen and Ehinger, 2021)."
        )
    return text


def methods(subject: Subject, found: Sequence[Effect] | None = None) -> Methods:
    """How the contrasts, or those that were ``found``, were tested."""
    if not (found := found or contrasts.effects(subject)):
        raise Unavailable("No contrast has enough trials." if subject.params.contrasts else "No contrasts are defined.")
    subject = attribution.as_asked(subject, found[0].answer)
    text = f"{_tested(subject, found)} Other frequencies were explored in {1000 * FRAME:g} ms Hann frames."
    if not detection.saccades(subject).empty:
        text += " The eyes' movements were compared by shuffling the trials' labels."
    if any(one.table.matched_db.notna().any() for one in found):
        text += " Effects were estimated again within trials that were matched on those movements."
    return Methods(text, () if detection.saccades(subject).empty else ("unfold",))
