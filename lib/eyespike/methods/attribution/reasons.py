"""A verdict in plain words. Every uncertain one says what is missing."""

from math import log10

from eyespike.methods.attribution.effect import added_power
from eyespike.methods.attribution.verdict import BRAIN, Judgement, Outcome
from eyespike.support.words import span

#: What each ``source`` is called in a sentence.
SOURCES = {
    "brain": "the brain",
    "spike": "the saccadic spike",
    "eye_muscle": "tonic eye muscle",
    "blink": "blinks",
    "muscle": "muscle",
    "reference": "the reference",
    "stimulation": "stimulation pulses",
    "unknown": "an unknown source far from the contacts",
}
_TIED = "It looks like the brain's, but comes with {0}: the brain may respond at that very moment. Trials without {0}"
#: Why a verdict is uncertain, and what would settle it.
OBSTACLES = {
    "weak": "Beyond any known outside source, it is too faint to show where it comes from. More trials",
    "hint": "What is left hints at an effect of the brain's that is too faint to show. More trials",
    "shared": "Distant contacts share enough of it that it could come from outside the brain, but no known source has "
    "its field and spectrum. An EMG and an EOG channel, or a bipolar montage,",
    "alone": "Too few contacts are known to lie far from this one to show that it is local. The positions of contacts "
    "15 mm or more away",
    "flat": "It is local, but not shown to fall with frequency as cortex does, so a muscle or a stimulator beside this "
    "contact could make it. An EMG channel there, or a look at its traces,",
    "broad": "It does not keep to its band, as a rhythm would, nor does it fill the bands above, as muscle would. A "
    "band that fits the peak in its spectrum, or trials with the muscles at rest,",
    "scalp": "At this frequency only its field can tell the brain from muscle. The positions of 19 or more sensors on "
    "the head",
    "place": "It is not as broad in frequency as muscle, but muscles around the head could make its field. More "
    "trials, or more sensors low on the head,",
    "suspected": "A source in the brain fits its field, but not clearly better than muscles do. More trials, or more "
    "sensors low on the head,",
    "tied spike": _TIED.format("saccades"),
    "tied blinks": _TIED.format("blinks"),
    "tied pulses": "It looks like the brain's, but comes with sharp pulses. A window without them",
    "tied field": "It keeps to its band like a rhythm, but has the field of a source outside the brain. An EMG and an "
    "EOG channel",
    "tied shape": "Its field is like the brain's, but it is as broad as muscle. Trials with the muscles at rest",
    "overlap": "The baseline may hold the previous trial's response, so that a rise looks like a fall. A baseline "
    "clear of it",
    "blocks": "It is the brain's, but the conditions come in too few blocks to be told from a slow change, such as "
    "tiredness. Interleaved conditions, or more blocks,",
    "drift": "It is the brain's, but does not hold from block to block, so a slow change could make it. Interleaved "
    "conditions, or more blocks,",
    "check": "Muscle that was added to this recording as a check passed as brain, so no effect here is trusted. More "
    "channels, or their positions,",
}
#: What is added to the reason for a contrast of the brain's, by what the eyes' own responses make of it.
EYES = {
    "explained": " It is made in the brain, but explained by eye movements: it is mostly the response to them.",
    "untold": " The conditions' eye movements overlap too little to tell whether it is the response to them.",
}
_PROOFS = {"field": "no source outside the brain has its field", "shape": "it keeps to its band, as no muscle does"}


def outside_share(found: Judgement) -> float:
    """The share of the power that is added in a judgement ``found`` that is shown to come from outside the brain."""
    return min(1 - added_power(found.left) / added_power(found.size), 1) if found.size > max(found.high, 0) else 0.0


def reason(outcome: Outcome, words: tuple[str, str] = ("rises", "falls"), per: float = 1.0) -> str:
    """Why a channel has its ``outcome``.

    ``words`` say what power does in a positive and in a negative effect, and sizes are multiplied by ``per``.
    """

    def db(size: float) -> str:
        return f"{size * per:z.{max(1 - round(log10(per)), 1)}f}".replace("-", "−")

    main, other = outcome.main, outcome.other
    interval = " to ".join(map(db, sorted([main.sign * main.low, main.sign * main.high]))) + " dB"
    if main.verdict == "none":
        return f"No effect was shown (the brain's would lie within {interval})."

    def does(size: float, at: Judgement) -> str:
        return f"{words[at.sign * size < 0]} by {db(abs(size))} dB at {span(at.window, 'ms', 1000)}"

    def recorded(at: Judgement) -> str:
        share = outside_share(at)
        return does(at.size, at) + f", and {share:.0%} of that comes from {SOURCES[at.outside.source]}" * (share > 0)

    if main.verdict in BRAIN:
        proof = _PROOFS["shape" if main.lines["shape"].low > 0 else "field"]
        text = f"The brain's power {does(main.left, main)} ({interval}): {proof}."
        if other and other.window != main.window:
            text += f" As recorded, that is {db(abs(main.size))} dB at {span(main.window, 'ms', 1000)}."
            return f"{text} In another window, the recorded power {recorded(other)}."
        return text + (f" As recorded it {recorded(other)}." if other else "")
    if main.verdict == "artifact":
        return f"Power {recorded(main)}. Nothing shows a brain part, but up to {db(main.high)} dB could hide beneath."
    return f"Power {recorded(main)}. {OBSTACLES[main.obstacle]} would settle it."
