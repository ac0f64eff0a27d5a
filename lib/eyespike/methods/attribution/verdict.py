"""Is a channel's response the brain's? docs/verdict.md gives the reasoning.

A response is the brain's only if it is larger than all that could come from outside, and an artifact only if what is
left without the outside sources is too small to matter. All else is uncertain.
"""

from dataclasses import dataclass, replace

import numpy as np

from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.parts import HINT, Parts, Splitter
from eyespike.methods.attribution.place import Space
from eyespike.methods.attribution.placed import Located, Placer
from eyespike.methods.attribution.proof import Limits, Rules
from eyespike.methods.attribution.search import calibrate
from eyespike.methods.attribution.timing import Timing
from eyespike.methods.attribution.trials import Question, Trials

Window = tuple[float, float]


@dataclass(frozen=True)
class Outcome:
    """A channel's ``verdict``, the ``parts`` that it rests on and, if mixed, the window of the ``other`` source."""

    verdict: str
    p: float
    parts: Parts
    other: Parts | None = None


class Engine:
    """Finds and attributes the answers to one question.

    Parameters
    ----------
    windows
        Where to search, and the window to report on when nothing is found (s).
    pulsed
        Marks the contacts that show stimulation pulses.
    """

    def __init__(
        self,
        trials: Trials,
        question: Question,
        layout: Layout,
        timing: Timing,
        rules: Rules,
        windows: tuple[Window, Window],
        pulsed: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.trials, self.question, self.rules, self._usual = trials, question, rules, trials.within(windows[1])
        #: Contacts × (recorded, cleaned) × blocks × bins, of log power.
        self.effects = np.array([
            [self._log_effects(power), self._log_effects(np.abs(signals[:, 0]) ** 2)]
            for power, signals in zip(trials.recorded, trials.signals, strict=False)
        ])  # fmt: skip
        series = self.effects.reshape(-1, *self.effects.shape[2:])
        if layout.head:
            space = Space.of(trials, layout, layout.head)
            view = space.view(trials)
            probed = np.array([self._log_effects(view.power(probe)) for probe in space.probes()])
            series = np.vstack([series, probed])
        self.search = calibrate(series, trials.within(windows[0]), question.dof, rng)
        # Either the band itself or the wide one may carry the test, so each gets half of alpha.
        limits = Limits(rules, self.search.critical(rules.alpha / 2), question.dof)
        self.split = (Placer if layout.head else Splitter)(trials, question, layout, timing, limits, pulsed)
        #: For scalp EEG and MEG, the sources in the brain.
        self.sources: list[Located] = []
        if isinstance(self.split, Placer):
            self.sources = self.split.locate(space, view, self.search, probed)

    def _log_effects(self, power: np.ndarray) -> np.ndarray:
        return self.trials.effects(np.log(power.mean(axis=-1) + 1e-30), self.question)

    def judge(self, contact: int) -> Outcome:
        """The verdict on one contact."""
        t, least = self.search.t(self.effects[contact]), self.search.critical(self.rules.q)
        p = float(self.search.p(np.abs(t).max()))
        p = min([p, *(float(self.search.p(one.t)) for one in self.sources if contact in one.channels)])
        windows = [*self.search.best(t[0], least), *self.search.best(t[1], least), *self.split.windows(contact)]
        if not windows:
            return Outcome("none", p, self.split.unremarkable(contact, self._usual))
        # An artifact may hide a smaller response of the brain's, or blur its window.
        main = self.split(contact, windows[0])
        hints = self.search.best(self.search.t(self._log_effects(self.trials.power(main.weights))), HINT)
        others = dict.fromkeys((one.start, one.stop) for one in [*hints, *windows[1:]] if one != windows[0])
        found = [main, *(self.split(contact, slice(*one)) for one in others)]

        def energy(size: float, parts: Parts) -> float:
            return abs(size) * (parts.window[1] - parts.window[0])

        if brains := [parts for parts in found if parts.is_brain]:
            clearest = self.trials.span(hints[0]) if hints else None
            brain = max(brains, key=lambda parts: (parts.window == clearest, energy(parts.brain[0], parts)))
            other = max(found, key=lambda parts: energy(parts.explained * parts.total, parts))
            outside = energy(other.explained * other.total, other)
            minor = outside < self.rules.minor_share * (outside + max(energy(one.brain[0], one) for one in brains))
            return Outcome("cortical", p, brain) if minor else Outcome("mixed", p, brain, other)
        if not main.obstacle and self.split.hinted(contact, self._usual, found):
            main = replace(main, obstacle="hint")
        return Outcome("uncertain" if main.obstacle else "artifact", p, main)
