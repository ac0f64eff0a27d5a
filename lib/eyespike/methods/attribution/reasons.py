"""A verdict in plain words. Every uncertain one says what would settle it."""

from eyespike.methods.attribution.parts import Parts, decibels
from eyespike.methods.attribution.proof import Rules
from eyespike.methods.attribution.verdict import Outcome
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
_TIED = "It is local, but comes with {}, trial by trial: the brain may respond at that very moment. {} would settle it."
OBSTACLES = {
    "weak": "That is too weak to tell the brain from what lies outside it. More trials would settle it.",
    "wide": "What is left is too noisy to rule out a brain response of {size:g} dB. More trials, or a recording of the "
    "source itself, would settle it.",
    "hint": "What is left hints at a brain response too weak to show. More trials would settle it.",
    "shared": "Distant contacts share enough of it that it could come from outside the brain. An EMG and an EOG "
    "channel, or a bipolar montage, would settle it.",
    "alone": "Too few contacts lie far from this one to show whether it is local. Contacts 15 mm or more away, and "
    "their positions, would settle it.",
    "scalp": "Outside the skull every source reaches far, so muscle cannot be ruled out here. The positions of 19 or "
    "more sensors on the head would settle it.",
    "place": "Muscles around the head could make the same field. More trials, or more sensors low on the head, would "
    "settle it.",
    "pulses": "Stimulation pulses show here, and their field is as local as the brain's. A window without pulses would "
    "settle it.",
    "tied spike": _TIED.format("the moment of saccades", "Trials without saccades"),
    "tied blink": _TIED.format("blinks", "Trials without blinks"),
    "tied eye_muscle": _TIED.format("the position of gaze", "Trials with central gaze"),
    "tied muscle": _TIED.format("the recorded EMG", "Trials with that muscle at rest"),
    "tied eog": _TIED.format("the EOG's own power", "Trials with the eyes at rest"),
    "overlap": "The baseline holds the previous trial's response, so a rise can look like a fall. A baseline clear "
    "of it would settle it.",
    "blocks": "It is local, but the conditions come in too few blocks to be told from a slow change, such as "
    "tiredness. Interleaved conditions, or more blocks, would settle it.",
    "drift": "It is local, but does not hold from block to block, so a slow change could make it. Interleaved "
    "conditions, or more blocks, would settle it.",
    "check": "Muscle that was added to this recording as a check passed as brain, so no response here is trusted. More "
    "contacts, or their positions, would settle it.",
}


def _db(share: float) -> str:
    return f"{float(decibels(share)):z.1f}".replace("-", "−")


def _when(parts: Parts) -> str:
    return span(parts.window, "ms", 1000)


def _outside(parts: Parts) -> str:
    others = " and other sources" * (parts.outside[parts.source] / parts.total < 0.8 * parts.explained)
    return f"{min(parts.explained, 1):.0%} of it comes from {SOURCES[parts.source]}{others}"


def reason(outcome: Outcome, rules: Rules, words: tuple[str, str] = ("rises", "falls")) -> str:
    """Why a channel has its verdict. ``words`` say what power does in a positive and in a negative effect."""
    parts, other = outcome.parts, outcome.other
    interval = f"{_db(parts.brain[1])} to {_db(parts.brain[2])} dB"
    if outcome.verdict == "none":
        return f"No effect was shown (the brain's would lie within {interval})."

    def does(size: float, at: Parts) -> str:
        return f"{words[size < 0]} by {_db(size).lstrip('−')} dB at {_when(at)}"

    if outcome.verdict in ("cortical", "mixed"):
        text = f"The brain's power {does(parts.brain[0], parts)} ({interval}), more than any outside source could make."
        return text + (f" As recorded it {does(other.total, other)}, and {_outside(other)}." if other else "")
    text = f"Power {does(parts.total, parts)}" + (f", and {_outside(parts)}." if parts.outside else ".")
    size = rules.matters(float(decibels(parts.total)))
    if outcome.verdict == "artifact":
        return f"{text} The brain's part of it is under {size:g} dB ({interval})."
    return f"{text} {OBSTACLES[parts.obstacle].format(size=size)}"
