"""One contact's change in one window, split into the brain's part and the rest."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eyespike.methods.attribution import naming
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.proof import Limits, Prover
from eyespike.methods.attribution.reach import Change, Residual
from eyespike.methods.attribution.timing import Timing
from eyespike.methods.attribution.trials import Question, Trials, t_of

THERE = 2.5  # the t of a part that is there
TRACE = 0.05  # share of a change. Less is not worth naming; if pulses make more, unnoticed ones could make the rest
HINT = 3.5  # a t that the largest of one channel's windows passes by chance about once in thirty


def decibels(share: np.ndarray | float) -> np.ndarray:
    """A change in power, from a share to dB. Nothing falls by more than 20 dB."""
    return 10 * np.log10(np.maximum(1 + np.asarray(share, dtype=float), 0.01))


@dataclass(frozen=True)
class Parts:
    """What a change is made of. Sizes are signed shares of ``level``, the power beneath it.

    Attributes
    ----------
    window, total
        Its start and stop (s), and its size as recorded.
    outside
        What was measured of each source outside the brain.
    brain
        The brain's part, and the two ends of its 95% interval.
    obstacle
        Why neither the brain nor an artifact is shown: a key of `reasons.OBSTACLES`, or "".
    lines
        For each line of evidence, what it explains and the most that it could; absent if the data cannot support it.
    weights, t
        The mixture of channels that is this contact without the outside sources, and Student's t of its change.
    """

    window: tuple[float, float]
    level: float
    total: float
    outside: dict[str, float]
    brain: tuple[float, float, float]
    is_brain: bool
    obstacle: str
    lines: dict[str, tuple[float, float]]
    weights: np.ndarray
    t: float

    @property
    def source(self) -> str:
        """The main source outside the brain."""
        return max(self.outside, key=lambda name: abs(self.outside[name]), default="unknown")

    @property
    def explained(self) -> float:
        """The share of the change that the outside sources make."""
        return sum(self.outside.values()) / self.total if self.outside else 0.0


def as_shares(
    level: float, sign: float, brain: Iterable[float], lines: dict[str, tuple[float, float]]
) -> tuple[tuple[float, float, float], dict[str, tuple[float, float]]]:
    """`Parts.brain` and `Parts.lines`, from sizes in power. In ``brain`` a fall is given as a rise."""
    middle, low, high = (float(sign * one / level) for one in brain)
    shares = {name: (float(part / level), float(most / level)) for name, (part, most) in lines.items()}
    return (middle, min(low, high), max(low, high)), shares


class Splitter:
    """Splits any contact's change in any window. ``pulsed`` marks the contacts that show stimulation pulses."""

    def __init__(
        self, trials: Trials, question: Question, layout: Layout, timing: Timing, limits: Limits, pulsed: np.ndarray
    ) -> None:
        self.trials, self.question, self.layout, self.timing = trials, question, layout, timing
        self.limits, self._pulsed, self._baseline = limits, pulsed, trials.stretch(trials.baseline, question)
        self._provers = lru_cache(3)(self._new_prover)

    def _new_prover(self, first: int, last: int) -> Prover:
        during = self.trials.stretch(slice(first, last), self.question)
        return Prover(Change(during, self._baseline, self.layout), self.limits)

    def prover(self, window: slice) -> Prover:
        """The proofs in one window."""
        return self._provers(window.start, window.stop)

    def _level(self, kept: Residual) -> float:
        own = self._baseline.level(self._baseline.power(self._baseline.samples[kept.contact])[:, 0].sum(axis=1))
        return float(max(own + kept.beneath, 0.2 * own)) + 1e-30

    def _change(self, power: np.ndarray, window: slice) -> np.ndarray:
        return self.trials.effects(power.mean(axis=-1), self.question)[:, window].mean(axis=1)

    def unremarkable(self, contact: int, window: slice) -> Parts:
        """For a contact that shows no effect: how large the brain's could still be."""
        whole = self.prover(window).whole(contact)
        level, total = self._level(whole), float(self._change(self.trials.recorded[contact], window).mean())
        margin = self.limits.z(0.025) * whole.error
        brain = whole.size / level, min(whole.size - margin, 0) / level, max(whole.size + margin, 0) / level
        return Parts((np.nan, np.nan), level, total / level, {}, brain, False, "", {}, whole.weights, whole.t[0])

    def __call__(self, contact: int, window: slice) -> Parts:
        trials, prover, z = self.trials, self.prover(window), self.limits.z(0.025)
        proof, whole, kept = prover.proof(contact), prover.residuals(contact)[0], prover.without_outside(contact)
        best, level = proof.residual, self._level(kept)
        powers = trials.recorded[contact], trials.despiked[contact], *map(trials.power, (whole.weights, kept.weights))
        recorded, despiked, cleaned, left = (self._change(power, window) for power in powers)
        total, spike, pulses = (float(one.mean()) for one in (recorded, recorded - despiked, despiked - cleaned))
        outside = {"spike": spike, "stimulation": pulses}
        if kept is not whole:
            name = self._name(contact, kept.removed.seen_by(contact), whole.weights - kept.weights, window)
            outside[name] = outside.get(name, 0) + whole.size - kept.size
        measured = np.sign(total) * t_of(recorded - left) > THERE
        outside = {name: size / level for name, size in outside.items() if measured and size / total > TRACE}

        # From here on a fall is treated like a rise.
        sign = np.sign(best.size if proof.shown else total)
        size, pulsed = sign * best.size, self._pulsed[contact] or abs(pulses) > TRACE * abs(total)
        tied = self.timing.explains(trials.power(best.weights), window)
        ties = {kind: sign * part + error for kind, (part, error) in tied.items() if sign * part > THERE * error}
        doubt = np.inf if pulsed else proof.outside + (1 + self.limits.rules.unseen_share) * sum(ties.values())
        is_brain = proof.shown and size - doubt > best.error * bool(ties)
        low = size - min(doubt, max(size, 0)) - z * best.error
        high = max(sign * kept.size + z * kept.error, size + z * best.error if is_brain else low)
        brain = np.clip(sign * kept.size if is_brain else size, low, high), low, high

        if is_brain:
            obstacle = ""
        elif proof.shown or (pulsed and sign * kept.t[0] > THERE):
            obstacle = "pulses" if pulsed else "tied " + max(ties, key=lambda kind: ties[kind], default="")
        elif sign * kept.t[0] < self.limits.z(0.01) and sum(outside.values()) * level / total > 0.5:
            most = (sign * kept.size + self.limits.z(0.02) * kept.error) / level
            matters = self.limits.rules.matters(float(decibels(total / level)))
            obstacle = "" if abs(decibels(sign * max(most, 0))) < matters else "wide"
        else:
            obstacle = self._obstacle(prover, whole, kept)

        lines = self._lines(contact, window, recorded, cleaned)
        if np.isfinite(proof.outside):
            lines["reach"] = whole.size - kept.size, whole.size - sign * proof.least
        interval, lines = as_shares(level, sign, brain, lines)
        return Parts(
            trials.span(window),
            level,
            total / level,
            outside,
            interval,
            bool(is_brain),
            obstacle,
            lines,
            kept.weights,
            kept.t[0],
        )

    def windows(self, contact: int) -> list[slice]:
        """Windows in which a contact responds although its own power may not show it."""
        return []

    def hinted(self, contact: int, window: slice, found: list[Parts]) -> bool:
        """Does anything suggest a weak response of the brain's, in ``window`` or under what was ``found``?"""
        narrow, wide = np.sign(found[0].total) * np.array(self.prover(window).without_outside(contact).t)
        # The wide band shows faint gamma sooner. The spike fades there, but what a muscle leaves does not.
        usual = max(narrow, wide) if found[0].source == "spike" else narrow
        return bool(usual > self.limits.z(0.01) or any(abs(parts.t) > HINT for parts in found))

    def _name(self, contact: int, pattern: np.ndarray, weights: np.ndarray, window: slice) -> str:
        setting = self.trials, self.layout, self.timing, self.question
        return naming.name(contact, pattern, weights, *setting, window, self._pulsed)

    def _lines(
        self, contact: int, window: slice, recorded: np.ndarray, cleaned: np.ndarray
    ) -> dict[str, tuple[float, float]]:
        """What timing and pattern explain, and the most that they could."""
        lines, z = {}, np.sign(recorded.mean()) * self.limits.z(0.025)
        if timed := self.timing.explains(self.trials.recorded[contact], window):
            sizes, errors = np.array(list(timed.values())).T
            lines["timing"] = sizes.sum(), sizes.sum() + z * np.linalg.norm(errors)
        if removed := float(np.mean(recorded - cleaned)):
            lines["pattern"] = removed, removed + z * np.std(recorded - cleaned) / np.sqrt(len(recorded) - 1)
        return lines

    def _obstacle(self, prover: Prover, whole: Residual, kept: Residual) -> str:
        """Why a change that nothing outside is seen to explain is not shown to be the brain's."""
        if not self.layout.intracranial:
            return "scalp"
        if np.isinf(whole.outside_share) or (self.layout.small and prover.clear(whole)):
            return "alone"
        return "shared" if prover.clear(kept) else "weak"
