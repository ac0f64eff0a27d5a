"""Find each channel's effects in time, ask every line of evidence, and decide. docs/verdict.md gives the model."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from eyespike.methods.attribution import events, field, place, shape
from eyespike.methods.attribution.decide import decide
from eyespike.methods.attribution.design import Question
from eyespike.methods.attribution.effect import Effect, Evidence, added_power, mean_and_error
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.search import Search, calibrate
from eyespike.methods.attribution.trials import Trials, Window

#: The verdicts that say that the brain makes an effect, or a part of it.
BRAIN = ("cortical", "mixed")
LINES = ("spike", "blinks", "pulses", "field", "shape")
#: A window's first bin, the one after its last, and the effect's sign in it.
Bins = tuple[int, int, int]


@dataclass(frozen=True)
class Judgement:
    """The verdict on one channel in one window. Sizes are in dB, and a fall (``sign`` −1) is given as a rise.

    Attributes
    ----------
    size, low, left, high
        The effect as recorded, and the brain's part of it: its least, its estimate and its most.
    lines
        The `Evidence` of each of `LINES`.
    obstacle
        For an uncertain verdict, a key of `reasons.OBSTACLES`.
    """

    verdict: str
    window: Window
    sign: int
    size: float
    low: float
    left: float
    high: float
    lines: dict[str, Evidence]
    obstacle: str = ""

    @property
    def outside(self) -> Evidence:
        """The line that takes the most away. Where the eyes' events take most of that, they name it."""
        shown = [one for one in self.lines.values() if one.source]
        enough = (self.size + min(one.left for one in shown)) / 2
        return next((one for one in shown if one.left <= enough), shown[0])

    @property
    def course(self) -> np.ndarray:
        """Bins of the signed effect without what was shown to come from outside."""
        return min((one for one in self.lines.values() if one.source), key=lambda one: one.left).course  # type: ignore[return-value]

    def unsure(self, obstacle: str) -> "Judgement":
        """The same, left uncertain because of an ``obstacle``."""
        return replace(self, verdict="uncertain", low=0.0, obstacle=obstacle)


def judge(effect: Effect, layout: Layout, sources: list[place.Source], channel: int, minor: float = 0.2) -> Judgement:
    """Ask every line about an ``effect`` on the ``layout``'s ``channel`` with that index, and `decide`.

    ``sources`` are those that were found in the head, and ``minor`` is as for `decide`.
    """
    lines = dict(zip(LINES, [*events.eyes(effect, channel), events.pulses(effect, channel)], strict=False))
    rhythm = shape.rhythm(effect, channel)
    if layout.contacts[channel]:
        lines |= {"field": field.at_contact(effect, layout, channel), "shape": rhythm}
        # Pulses are as local as the brain, and never repeat exactly: under them, being local shows nothing.
        if added_power(lines["pulses"].left) < added_power(effect.gain("band", channel).mean()) / 2:
            lines["field"] = replace(lines["field"], low=np.nan)
    else:
        placed = any(channel in head.rows for head in layout.heads)
        lines["field"] = place.in_head(effect, sources, channel) if placed else Evidence(obstacle="scalp")
        muscle = shape.broadband(effect, channel, channel in layout.magnetic)
        lines["shape"] = replace(muscle, low=rhythm.low, obstacle=rhythm.obstacle)
    low, left, high = np.array([(one.low, one.left, one.high) for one in lines.values()]).T
    low, left, high = np.nanmax(low, initial=0), np.nanmin(left), np.nanmin(high)
    size, despiked = float(effect.gain("recorded", channel).mean()), lines["spike"].left
    verdict, span = decide(size, despiked, low, left, high, minor), effect.trials.span(effect.window)
    left = np.clip(max(left, lines["field"].measured), low, high) if verdict in BRAIN else min(left, high)
    found = Judgement(verdict, span, effect.sign, size, float(low), float(left), float(high), lines)
    if low > max(high, 0):
        return found.unsure("tied " + min(lines, key=lambda name: np.nan_to_num(lines[name].high, nan=np.inf)))
    if lines["field"].obstacle in ("hint", "suspected") and verdict not in BRAIN:
        return found.unsure(lines["field"].obstacle)
    faint = mean_and_error(effect.gain("band", channel))
    weak = "weak" * (faint[0] < effect.critical * faint[1])
    return (
        found.unsure(weak or rhythm.obstacle or lines["field"].obstacle or "weak") if verdict == "uncertain" else found
    )


@dataclass(frozen=True)
class Outcome:
    """A channel's ``p`` over all channels and windows, its ``main`` judgement and, if mixed, the ``other``.

    ``stated`` is the judgement in the stated window, wherever the effect is clearest.
    """

    p: float
    main: Judgement
    stated: Judgement
    other: Judgement | None = None


def _unremarkable(effect: Effect, channel: int) -> Judgement:
    """For a channel with no significant effect: how large the brain's could still be."""
    left, error = mean_and_error(effect.gain("band", channel))
    low, high, size = left - effect.z * error, left + effect.z * error, effect.gain("recorded", channel).mean()
    whole = Evidence(
        left=left, high=high, source="spike", course=effect.course(effect.trials.gains("band")[:, channel])
    )
    lines = dict.fromkeys(LINES, Evidence()) | {"spike": whole}
    return Judgement("none", effect.trials.span(effect.window), 1, size, min(low, 0), left, max(high, 0), lines)


def _outcome(p: float, found: list[Judgement], stated: Judgement, minor: float) -> Outcome:
    """From the judgements in a channel's significant windows, the clearest first, and in the stated window."""

    def energy(db: float, one: Judgement) -> float:
        return (10 ** (db / 10) - 1) * (one.window[1] - one.window[0])

    if brains := [one for one in found if one.verdict in BRAIN] or [stated] * (stated.verdict in BRAIN):
        main = max(brains, key=lambda one: one.left * (one.window[1] - one.window[0]) ** 0.5)  # about as its t goes
        others = [one for one in (*found, main) if one.verdict in ("artifact", "mixed")]
        other = max(others, key=lambda one: energy(one.size, one) - energy(one.left, one), default=None)
        outside = energy(other.size, other) - energy(other.left, other) if other else 0
        if other and outside >= minor * (outside + max(energy(one.left, one) for one in brains)):
            return Outcome(p, replace(main, verdict="mixed"), stated, other)
        return Outcome(p, replace(main, verdict="cortical"), stated)
    # An artifact may hide a smaller effect of the brain's, which a longer or another window shows better.
    first, (start, stop) = found[0], found[0].window
    apart = [one for one in found if one.window[0] >= stop or one.window[1] <= start]
    apart = [one for one in apart if energy(one.left, one) > minor * energy(first.size, first)]
    hints = [*found, stated] if first.outside is first.lines["spike"] else apart
    hints = [one for one in hints if one.verdict == "uncertain" and one.left > one.high - one.left]
    if first.verdict == "artifact" and any(one.left > one.lines["spike"].left / 2 for one in hints):
        return Outcome(p, first.unsure("hint"), stated)
    return Outcome(p, first, stated)


def attribute(
    trials: Trials,
    question: Question,
    layout: Layout,
    spaces: list[place.Space],
    windows: tuple[Window | None, Window],
    q: float,
    minor: float,
    rng: np.random.Generator,
) -> tuple[dict[int, Outcome], Search, list[place.Source]]:
    """Judge every channel that is no mere witness.

    Parameters
    ----------
    trials, question, layout
        The signals, the term that is asked about, and the channels.
    spaces
        Those of the layout's heads.
    windows
        Where to search, if anywhere, and the stated window, which is always judged too (s).
    q
        The chance of any false effect, over all channels and windows.
    minor, rng
        As for `decide`, and the source of the test's sign flips.

    Returns
    -------
    outcomes, search, sources
        Each channel's by its index, the test over channels and windows, and what was found in the head.
    """
    channels, stated = layout.judged.tolist(), trials.within(windows[1])
    gains = [trials.gains(role)[:, channels] for role in ("band", "recorded")]
    gains += [trials.mixed(space.probes() @ space.weights).gains("band") for space in spaces]
    effects = [question.pool @ one.swapaxes(0, 1) for one in gains]
    search = calibrate(np.vstack(effects), trials.within(windows[0] or windows[1]), question.dof, rng, not windows[0])
    critical, (despiked, recorded, *probed) = search.critical(q), map(search.t, effects)

    def effect(first: int, last: int, sign: int) -> Effect:
        return Effect(trials, question, slice(first, last), sign, critical)

    sources = [
        source
        for space, t in zip(spaces, probed, strict=True)
        for sign in (1, -1)
        for first, last, _ in search.best((sign * t).max(axis=0).clip(0), critical - place.FITTED, stated)
        for source in place.sources(effect(first, last, sign), space, layout)
    ]
    p, wanted, last = {}, {}, {}
    for row, channel in enumerate(channels):
        found = [*search.best(recorded[row], critical, stated), *search.best(despiked[row], critical, stated)]
        clearest = np.abs([recorded[row], despiked[row]]).max()
        for one in sources:  # a source can be clear where no one channel is
            bins, sign = trials.within(one.window), int(np.sign(one.db))
            if one.shown and place.in_head(effect(bins.start, bins.stop, sign), [one], channel).low > 0:
                found, clearest = [*found, (bins.start, bins.stop, sign)], max(clearest, one.t)
        p[channel], wanted[channel] = float(search.p(clearest)), list(dict.fromkeys(found))
        last[channel] = stated.start, stated.stop, 1 if effects[0][row][:, stated].mean() > 0 else -1
    judged: dict[tuple[int, Bins], Judgement] = {}

    def judge_all(pairs: list[tuple[int, Bins]]) -> None:
        for bins, some in groupby(sorted(set(pairs) - set(judged), key=lambda pair: pair[1]), lambda pair: pair[1]):
            one = effect(*bins)  # its covariances are large, and serve all of these channels
            judged.update({pair: judge(one, layout, sources, pair[0], minor) for pair in some})

    judge_all([(channel, bins) for channel, each in wanted.items() if each for bins in (*each, last[channel])])
    # Beside an outside source, the brain's effect may have a window of its own.
    for channel, each in wanted.items():
        if each and (first := judged[channel, each[0]]).lines["field"].source and first.left > first.high / 2:
            each.append((*search.clearest(first.sign * first.course, trials.n_baseline), first.sign))
    judge_all([(channel, bins) for channel, each in wanted.items() for bins in each])
    outcomes, usual = {}, effect(stated.start, stated.stop, 1)
    for channel, each in wanted.items():
        own = [judged[channel, bins] for bins in each]
        outcomes[channel] = (
            _outcome(p[channel], own, judged[channel, last[channel]], minor)
            if own
            else Outcome(p[channel], *[_unremarkable(usual, channel)] * 2)
        )
    return outcomes, search, sorted(sources, key=lambda one: (not one.shown, -one.t))
