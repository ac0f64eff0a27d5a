"""Which source outside the brain it is. The name never decides a verdict."""

import numpy as np

from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.timing import Timing
from eyespike.methods.attribution.trials import Question, Trials, t_of

# Of `Layout.ocular_share`, with and without an event of the eyes that comes with trials. Simulated eyes gave 0.97 or
# more, and the temporalis up to 0.8 on strips and 0.95 on a grid.
_OCULAR, _SURELY_OCULAR = 0.85, 0.96
_EXPLAINED = 0.4  # share that an event's timing must explain to give its name
# Change above the band over change in it, each against the background. Muscle is flat where the background falls,
# and gives 2 or more; the spike has faded there, and gives under 1.
_FLAT = 1.3


def name(
    contact: int,
    pattern: np.ndarray,
    weights: np.ndarray,
    trials: Trials,
    layout: Layout,
    timing: Timing,
    question: Question,
    window: slice,
    pulsed: np.ndarray,
) -> str:
    """The source that a contact sees with a ``pattern``, and that a mixture of channels measures."""
    if layout.on_reference(pattern):
        return "reference"
    if pulsed[np.abs(layout.unscaled(pattern)).argmax()]:
        return "stimulation"
    used = np.flatnonzero(weights)
    power = np.abs(sum(np.float32(weights[channel]) * trials.signals[channel] for channel in used)) ** 2
    changes = trials.effects(power.mean(axis=-1).transpose(1, 0, 2), question)[..., window].mean(axis=(1, 2))
    background = np.median(np.abs(trials.signals[contact, :, :, trials.baseline]) ** 2, axis=(0, 2, 3))
    flat = changes[-1] / background[-1] / (changes[0] / background[0]) > _FLAT
    shares = {
        kind: size / changes[0]
        for kind, (size, error) in timing.explains(power[:, 0], window).items()
        if abs(size) > 3 * error
    }
    if shares and shares[first := max(shares, key=lambda kind: shares[kind])] > _EXPLAINED and first != "eog":
        return first
    if layout.witness(pattern) == "eog" or layout.ocular_share(pattern) > _OCULAR:
        if not flat:
            return "spike"
        for kind in ("blink", "eye_muscle"):
            events = timing.effects.get(kind)
            if events is not None and np.sign(changes[0]) * t_of(events[0, :, window].mean(axis=1)) > 4:
                return kind
        if layout.witness(pattern) == "eog" or layout.ocular_share(pattern) > _SURELY_OCULAR:
            return "eye_muscle"
    return "muscle" if flat or layout.witness(pattern) == "emg" else "unknown"
