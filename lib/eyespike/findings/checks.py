"""Can the result be trusted? The checks at the top of a report."""

import numpy as np

from eyespike.analysis.answer import Answer
from eyespike.methods.cleaning.leftover import Left
from eyespike.plots import overview
from eyespike.plots.blocks import Check, State
from eyespike.stages import detection, inputs, recording
from eyespike.subject import Subject
from eyespike.support.words import count

# Conventions, not tuned: a quarter of the spike's length, and shares beyond which a reader should look.
CLOCK_ERROR, LEAST_SEEN, MOST_LEFT = 0.005, 0.7, 0.25
LARGEST_MISSED = 3.0  # dB


def of_detection(subject: Subject) -> list[Check]:
    """Whether the times of trials and saccades can be relied on."""
    tracked = detection.choose_source(subject) == "gaze"
    if tracked:
        return [_clock(subject), _triggers(subject), _coverage(subject), _positive_control(subject)]
    instead = "Saccades are sought in the recording itself, which misses the small ones and gives no size or direction."
    return [
        Check("Clock", "impossible", "no tracker", "Without an eye tracker there is no second clock to join."),
        _triggers(subject),
        Check("Tracker", "impossible", "none", f"No eye tracker was used. {instead}", "Evidence that the events"),
        _positive_control(subject),
    ]


def _clock(subject: Subject) -> Check:
    clocks, lead = detection.tracking(subject).clocks, "The tracker's clock must be joined to the recording's."
    if len(shifts := detection.shifts(subject)):
        text = f"{lead} Spikes in the recording meet its saccades only {shifts['shift'].abs().max():.3f} s away."
        return Check("Clock", "amber", "misaligned", text, "Clock alignment")
    if lag := detection.constant_lag(subject):
        text = f"{lead} The spike shows a constant lag between them. The analyses allow for it; the onsets do not."
        return Check("Clock", "amber", f"lag of {abs(1000 * lag):.0f} ms", text, "Onset correction")
    if not len(residuals := np.concatenate([clock.pairs.residual for clock in clocks])):
        text = f"{lead} That was done by {clocks[0].by}, which leaves no error to measure. See the positive control."
        return Check("Clock", "impossible", "taken as given", text)
    error = float(np.sqrt(np.mean(residuals**2)))
    text = f"{lead} After a fit to {len(residuals)} {clocks[0].by}, they differ by {1000 * error:.1f} ms (RMS)."
    if unsure := any(clock.rivals for clock in clocks) and detection.spike_lag(subject) is None:
        text += " But the triggers are evenly spaced and no spike confirms the fit, so it may be a whole trial off."
    state: State = "amber" if unsure or error > CLOCK_ERROR else "good"
    return Check(
        "Clock", state, "unconfirmed" if unsure else f"± {max(1000 * error, 0.1):.1f} ms", text, "Clock alignment"
    )


def _triggers(subject: Subject) -> Check:
    account = inputs.account(subject)
    text, evidence = " ".join(account.cautions + account.trials), "Trials and triggers"
    if account.cautions:
        return Check("Triggers", "amber", count(len(account.cautions), "doubt"), text, evidence)
    if not subject.params.trials:
        return Check("Triggers", "impossible", "no trials", "No trials are defined (set trials).")
    text += " Nothing in them looks doubled or misread; only you know whether that is the number you ran."
    return Check("Triggers", "good", count(len(recording.trials(subject)), "trial"), text, evidence)


def coverage(subject: Subject) -> float:
    """The share of the recording in which the tracker saw the eye."""
    data = recording.load(subject)
    return float(np.sum(np.diff(detection.tracking(subject).seen)) * data.sfreq / data.header.n_samples)


def _coverage(subject: Subject) -> Check:
    seen = coverage(subject)
    text = f"The tracker saw the eye for {seen:.0%} of the recording. It misses any saccade in the rest."
    return Check("Tracker", "good" if seen >= LEAST_SEEN else "amber", f"{seen:.0%} seen", text, "A few seconds")


def _positive_control(subject: Subject) -> Check:
    name, evidence = "Positive control", "The spike's waveform"
    lead = "If the saccades' times are right, the eye muscles' spike shows at them."
    if detection.saccades(subject).empty:
        return Check(name, "impossible", "no saccades", f"{lead} {detection.why_none(subject)}")
    if detection.spike_lag(subject) is None:
        text = f"{lead} It does not: either the channels are far from the eyes, or the times are wrong."
        return Check(name, "amber", "no spike", text, evidence)
    if subject.params.saccades.file and detection.selected(subject):
        text = "The spike shows at your saccades. But without a tracker they may have been found by that very spike."
        return Check(name, "impossible", "not independent", text, evidence)
    if (source := detection.choose_source(subject)) != "gaze" and detection.selected(subject):
        confidence = detection.from_signals(subject, source).confidence
        text = (
            "The saccades were found by their spike, so the spike cannot confirm them. From their waveform, field and "
            f"timing, confidence that they are saccades is {confidence}."
        )
        return Check(name, "impossible", "not independent", text, "Evidence that the events")
    where = "the recording's channels" if detection.spike(subject).source else "the EOG"
    return Check(name, "good", "spike seen", f"{lead} It does, in {where}.", evidence)


def spike_left(left: Left, timed_by: str) -> Check:
    """How much of the spike cleaning leaves, at saccades that were ``timed_by`` something."""
    if not np.isfinite(high := left.high):
        return Check("Spike left", "impossible", "not measured", "Too few spikes are known to measure it.")
    text = (
        f"On the worst channel, cleaning leaves {left.estimate:.0%} of the mean spike, and at most {high:.0%} "
        f"(95% bound). That is read off the cleaned signals at saccades timed by {timed_by}, and counts missed ones."
    )
    if left.brain_like > left.estimate:
        text += f" The bound also counts {left.brain_like:.0%} that may be the brain's own response at that moment."
    state: State = "good" if high <= MOST_LEFT else "amber"
    return Check(
        "Spike left",
        state,
        f"{'at most' if state == 'good' else 'up to'} {np.ceil(100 * high):.0f}%",
        text,
        "What cleaning leaves",
    )


def added_responses(answer: Answer, question: str = "") -> Check:
    """How the verdict on a ``question`` did with responses that were added to this recording."""
    sizes = answer.table.detectable_db
    text = (
        "Known responses were added to these trials, with their own responses evened out, and judged like the real "
        f"ones. Of {answer.check.tried} from muscle, {answer.check.passed or 'none'} passed as brain."
    )
    # One source in the head is seen by only some channels.
    in_head = answer.placed and sizes.isna().mean() >= 0.5
    least = sizes.max() if in_head else sizes.fillna(np.inf).median()

    def made(state: State, value: str, more: str) -> Check:
        view = overview.added_responses(answer, least)
        return Check("Added responses", state, value, f"{text} {more}", question=question, view=view)

    if answer.check.failed:
        return made("amber", "muscle passed", "So no response here is called brain.")
    if not np.isfinite(least):
        more = "But no response of the brain's could be shown: that takes more trials, channels or positions."
        return made("amber", "brain missed", more)
    where, channel = ("visual cortex", "strongest") if in_head else ("the brain", "median")
    more = f"From {where}, those of {least:.1f} dB were found on the {channel} channel. A smaller one may be missed."
    return made("good" if least <= LARGEST_MISSED else "amber", f"finds {least:.1f} dB", more)
