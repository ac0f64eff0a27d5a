"""Whether a difference between conditions, or a slope, is the brain's."""

from dataclasses import replace

from eyespike.errors import Unavailable
from eyespike.findings import answers
from eyespike.findings import spectra as verdicts
from eyespike.methods.attribution.design import FEWEST_BLOCKS
from eyespike.methods.signal.short_time import FRAME
from eyespike.params.design import Slope
from eyespike.plots.blocks import Finding, Methods
from eyespike.stages import contrast_eyes, contrasts
from eyespike.subject import Subject
from eyespike.support.words import listed, number, span


def eyes(subject: Subject, name: str) -> Finding:
    """Whether the eyes differed."""
    table, compared = contrast_eyes.eyes(subject, name).table, contrast_eyes.sides(subject, name)
    between = f"between {' and '.join(compared.names)} trials"
    if (rows := table[table.p <= contrast_eyes.ALPHA]).empty:
        text = "Saccades too small to be seen, and other muscles, could still differ."
        return Finding(f"The eyes show no difference {between}.", text, rank=7)
    details = {
        str(
            row.measure
        ): f"{number(row.first)} against {number(row.second)}, at {span((row.start, row.stop), 'ms', 1000)}"
        for row in rows.itertuples()
    }
    text = "The verdicts allow for this; a plain comparison of power does not."
    return Finding(f"The eyes differed {between}, which can fake an effect.", text, "caution", 7, details=details)


def _blocked(effect: contrasts.Effect) -> Finding:
    lead = f"The trials of {effect.name} come in {effect.n_blocks} blocks, so the design cannot tell"
    if effect.n_blocks < FEWEST_BLOCKS:
        text = f"Tiredness or a drifting electrode would look the same. Nothing is called brain under {FEWEST_BLOCKS}."
        return Finding(f"{lead} their effect from a slow change.", text, "caution", 6)
    text = (
        "Its p values assume that there is none. An effect is called brain only if it also holds from block to block."
    )
    return Finding(f"{lead} every effect from a slow change.", text, "caution", 6)


def conclude(subject: Subject, name: str) -> list[Finding]:
    """The verdicts on one contrast in plain words, or why there are none."""
    try:
        effect = contrasts.effect(subject, name)
    except Unavailable as reason:
        return [Finding(f"There is no verdict on {name}.", str(reason), "caution", 2)]
    try:
        rates = contrast_eyes.eyes(subject, name).course.sel(measure="Saccades (/s)")
    except (Unavailable, KeyError):
        rates = None
    contrast = subject.params.contrasts[name]
    band = answers.band_name(effect.answer.band)
    what = f"the change in {band} with {contrast.slope}" if isinstance(contrast, Slope) else ""
    what = what or f"the {band} difference between {' and '.join(effect.sides.names)}"
    found = [answers.finding(subject, effect.answer, name, what, 5, rates, "negative")]
    if effect.n_blocks:
        found.append(_blocked(effect))
    if check := verdicts.checked(effect.answer):
        found.append(
            replace(
                check,
                headline=f"{check.headline[:-1]} ({name}).",
                metrics={},
                rank=6 if check.level == "caution" else 15,
            )
        )
    return found


def methods(subject: Subject) -> Methods:
    """How the contrasts were tested."""
    settings, found = subject.params.gamma, contrasts.effects(subject)
    if not found:
        raise Unavailable("No contrast has enough trials.")
    each = [f"{one.sides.title} ({' and '.join(str(mask.sum()) for mask in one.sides.masks)} trials)" for one in found]
    slopes = any(isinstance(contrast, Slope) for contrast in subject.params.contrasts.values())
    text = (
        f"Each trial's {span(found[0].answer.band)} log power relative to "
        f"{span(settings.baseline, 'ms', 1000)} was tested for {listed(each, 50)}, with robust standard errors and the "
        f"family-wise error over channels and times held at {settings.q:g} by sign flips of the residuals."
        + " A slope is given as the change from one SD below its column's mean to one above."
        * slopes
        + f" Time-frequency maps used {1000 * FRAME:g} ms Hann frames. "
        f"{verdicts.evidence_methods(subject, found[0].answer)} "
        "Saccades, blinks and gaze were compared by shuffling the trials' labels, and each effect was "
        "estimated again within trials matched on the number and size of saccades, on blinks and on gaze."
    )
    if any(one.n_blocks for one in found):
        text += " Where conditions were blocked, a cortical effect also had to hold across block means (p ≤ 0.01)."
    return Methods(text)
