"""Is a channel's response the brain's? docs/verdict.md gives the reasoning.

A response is the brain's only if it is larger than all that could come from outside, and an artifact only if what is
left without the outside sources is too small to matter. All else is uncertain.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from eyespike.methods.attribution import naming
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.reach import Change, Residual
from eyespike.methods.attribution.search import Search, calibrate
from eyespike.methods.attribution.split import Limits, Splitter
from eyespike.methods.attribution.timing import Timing
from eyespike.methods.attribution.trials import Question, Trials, t_of

_HINT = 3.5  # a t that the largest of one channel's windows passes by chance about once in thirty
_SHOWN = 2.5  # the t of a part that is there
_PULSED = 0.05  # share of a response; with more of it made by pulses, unnoticed ones could make the rest


@dataclass(frozen=True)
class Rules:
    """The settings ``gamma.q`` and ``verdict``."""

    q: float = 0.01
    alpha: float = 0.001
    unseen_share: float = 0.25
    minor_share: float = 0.2
    negligible_db: float = 1.0


@dataclass(frozen=True)
class Parts:
    """What a change is made of. Sizes are signed shares of the power beneath it.

    Attributes
    ----------
    start, stop
        The window (s).
    total
        The change as recorded.
    outside
        What was measured of each source outside the brain.
    brain, low, high
        The brain's part and its 95% interval.
    t, shown
        Student's t of what is left without the outside sources, and whether a brain part is shown.
    obstacle
        If not, what stands in the way: a key of `reasons.OBSTACLES`, or "" for an artifact.
    lines
        For each line of evidence, what it explains and the most that it could; NaN where the data cannot support it.
    weights, level
        The mixture of channels that is this contact without the outside sources, and the power beneath the change.
    """

    start: float
    stop: float
    total: float
    outside: dict[str, float]
    brain: float
    low: float
    high: float
    t: float
    shown: bool
    obstacle: str
    lines: dict[str, tuple[float, float]]
    weights: np.ndarray
    level: float

    @property
    def source(self) -> str:
        """The main source outside the brain."""
        return max(self.outside, key=lambda name: abs(self.outside[name]), default="unknown")


@dataclass(frozen=True)
class Outcome:
    """A channel's ``verdict``, the ``parts`` that it rests on, and the window with the ``other`` source, if any."""

    verdict: str
    p: float
    parts: Parts
    other: Parts | None = None


def decibels(share: np.ndarray | float) -> np.ndarray:
    """A change in power, from a share to dB. Nothing falls by more than 20 dB."""
    return 10 * np.log10(np.maximum(1 + np.asarray(share, dtype=float), 0.01))


@dataclass
class Engine:
    """Finds and attributes the answers to one question.

    Attributes
    ----------
    window, usual
        Where to search, and the window to report when nothing is found (s).
    pulsed
        The contacts that show stimulation pulses.
    """

    trials: Trials
    question: Question
    layout: Layout
    timing: Timing
    rules: Rules
    window: tuple[float, float]
    usual: tuple[float, float]
    pulsed: np.ndarray
    rng: np.random.Generator
    search: Search = field(init=False)

    def __post_init__(self) -> None:
        trials, n_contacts = self.trials, len(self.layout.places)
        stages = [(trials.recorded[row], np.abs(trials.signals[row, :, 0]) ** 2) for row in range(n_contacts)]
        #: Contacts × (recorded, cleaned) × blocks × bins, of log power.
        self.effects = np.array([[self._log_effects(power) for power in both] for both in stages])
        series = self.effects.reshape(-1, *self.effects.shape[2:])
        self.search = calibrate(series, trials.within(self.window), self.question.dof, self.rng)
        self.limits = Limits(self.search.critical(self.rules.alpha / 2), self.rules.unseen_share, self.question.dof)
        self._baseline = trials.stretch(trials.baseline, self.question)
        self._splitter = lru_cache(3)(self._new_splitter)

    def _log_effects(self, power: np.ndarray) -> np.ndarray:
        return self.trials.effects(np.log(power.mean(axis=-1) + 1e-30), self.question)

    def _new_splitter(self, first: int, last: int) -> Splitter:
        during = self.trials.stretch(slice(first, last), self.question)
        return Splitter(Change(during, self._baseline, self.layout), self.limits)

    def level(self, contact: int) -> float:
        """A contact's power in the baseline."""
        return float(self._baseline.level(self._baseline.power(self._baseline.samples[contact])[:, 0].sum(axis=1)))

    def _change(self, power: np.ndarray, window: slice) -> np.ndarray:
        return self.trials.effects(power.mean(axis=-1), self.question)[:, window].mean(axis=1)

    def parts(self, contact: int, window: slice) -> Parts:
        """Split a contact's change in one window."""
        trials, splitter, z = self.trials, self._splitter(window.start, window.stop), self.limits.z
        proof, kept = splitter.proof(contact), splitter.without_outside(contact)
        whole, best = splitter.residuals(contact)[0], proof.residual
        level = max(self.level(contact) + kept.beneath, 0.2 * self.level(contact)) + 1e-30
        kept_power = trials.power(kept.weights)
        powers = (
            trials.recorded[contact],
            trials.despiked[contact],
            np.abs(trials.signals[contact, :, 0]) ** 2,
            kept_power,
        )
        recorded, despiked, cleaned, left = (self._change(power, window) for power in powers)
        sign, total = np.sign(best.size if proof.shown else recorded.mean()), float(recorded.mean())
        outside = {"spike": float(np.mean(recorded - despiked)), "stimulation": float(np.mean(despiked - cleaned))}
        pattern = sum(outside.values())
        if kept is not whole:
            name = naming.name(kept, trials, self.layout, self.timing, self.question, window, self.pulsed)
            outside[name] = outside.get(name, 0) + whole.size - kept.size
        measured = abs(t_of(recorded - left)) > _SHOWN and total * sum(outside.values()) > 0
        outside = {name: size / level for name, size in outside.items() if measured and size * total > 0}

        tied = self.timing.explains(kept_power if best is kept else trials.power(best.weights), window)
        ties = {kind: sign * size + error for kind, (size, error) in tied.items() if sign * size > _SHOWN * error}
        doubt = proof.outside + (1 + self.rules.unseen_share) * sum(ties.values())
        pulsed = self.pulsed[contact] or abs(np.mean(despiked - cleaned)) > _PULSED * abs(total)
        doubt = min(np.inf if pulsed else doubt, max(sign * best.size, 0))
        shown = proof.shown and sign * best.size - doubt > best.error * bool(ties)
        low = sign * best.size - doubt - z(0.025) * best.error
        high = max(sign * kept.size + z(0.025) * kept.error, sign * best.size + z(0.025) * best.error if shown else low)
        brain = np.clip(sign * (kept if shown or best is whole else best).size, low, high)

        negligible = 10 ** (self.rules.negligible_db / 10) - 1
        if proof.shown or (pulsed and sign * kept.t[0] > _SHOWN):
            obstacle = "pulses" if pulsed else "tied " + max(ties, key=lambda kind: ties[kind], default="")
        elif sign * kept.t[0] < z(0.01) and abs(sum(outside.values())) * level > abs(total) / 2:
            obstacle = "" if sign * kept.size + z(0.02) * kept.error < negligible * level else "wide"
        elif not self.layout.intracranial:
            obstacle = "scalp"
        elif np.isinf(whole.outside_share) or (self.layout.small and splitter.clear(whole)):
            obstacle = "alone"
        else:
            obstacle = "shared" if splitter.clear(kept) else "weak"

        by_timing = np.array([*self.timing.explains(trials.recorded[contact], window).values()]).reshape(-1, 2)
        timed, toward = by_timing[:, 0].sum() if len(by_timing) else np.nan, np.sign(total)
        shared = whole.size - kept.size
        lines = {
            "timing": (timed, timed + toward * z(0.025) * np.linalg.norm(by_timing[:, 1])),
            "pattern": (pattern, pattern + toward * z(0.025) * np.std(recorded - cleaned) / np.sqrt(len(recorded) - 1)),
            "reach": (shared, whole.size - sign * proof.least) if np.isfinite(proof.outside) else (np.nan, np.nan),
        }
        return Parts(
            *trials.span(window), total / level, outside, float(sign * brain / level),
            *sorted([float(sign * low / level), float(sign * high / level)]), kept.t[0], bool(shown), obstacle,
            {name: (float(size / level), float(most / level)) for name, (size, most) in lines.items()}, kept.weights, level,
        )  # fmt: skip

    def _nothing(self, contact: int) -> Parts:
        window = self.trials.within(self.usual)
        whole: Residual = self._splitter(window.start, window.stop).whole(contact)
        level = self.level(contact) + whole.beneath + 1e-30
        total = self._change(self.trials.recorded[contact], window).mean()
        low, high = (whole.size + self.limits.z(0.025) * whole.error * np.array([-1, 1])) / level
        low, high = min(low, 0), max(high, 0)  # nothing shows that any of it is the brain's
        return Parts(
            np.nan, np.nan, total / level, {}, whole.size / level, low, high, 0, False, "", {}, whole.weights, level
        )

    def judge(self, contact: int) -> Outcome:
        """The verdict on one contact."""
        t, least = self.search.t(self.effects[contact]), self.search.critical(self.rules.q)
        p = float(self.search.p(np.abs(t).max()))
        windows = [*self.search.best(t[0], least), *self.search.best(t[1], least)]
        if not windows:
            return Outcome("none", p, self._nothing(contact))
        # An artifact may hide a smaller response of the brain's, or blur its window.
        main = self.parts(contact, windows[0])
        left = self._log_effects(self.trials.power(main.weights))
        hints = self.search.best(self.search.t(left), _HINT)
        others = dict.fromkeys((one.start, one.stop) for one in [*hints, *windows[1:]] if one != windows[0])
        found = [main, *(self.parts(contact, slice(*one)) for one in others)]

        def energy(size: float, parts: Parts) -> float:
            return abs(size) * (parts.stop - parts.start)

        if brains := [parts for parts in found if parts.shown]:
            first = self.trials.span(hints[0]) if hints else None
            brain = max(brains, key=lambda parts: ((parts.start, parts.stop) == first, energy(parts.brain, parts)))
            other = max(found, key=lambda parts: energy(sum(parts.outside.values()), parts))
            outside = energy(sum(other.outside.values()), other)
            minor = outside < self.rules.minor_share * (outside + energy(brain.brain, brain))
            return Outcome("cortical", p, brain) if minor else Outcome("mixed", p, brain, other)
        if not main.obstacle:
            usual = self.trials.within(self.usual)
            left_t = self._splitter(usual.start, usual.stop).without_outside(contact).t[0]
            if np.sign(main.total) * left_t > self.limits.z(0.01) or any(abs(parts.t) > _HINT for parts in found):
                main = replace(main, obstacle="hint")
        return Outcome("uncertain" if main.obstacle else "artifact", p, main)
