"""Scalp EEG and MEG: the brain's sources are found in the head, and each channel is given what it sees of them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from eyespike.methods.attribution.parts import THERE, TRACE, Parts, Splitter, as_shares, decibels
from eyespike.methods.attribution.place import Scene, Source, Space
from eyespike.methods.attribution.search import Search
from eyespike.methods.attribution.trials import Trials, t_of

_SEEN_T = 3.5  # of a channel's covariance with a source
CARRIES = 0.25  # of a source's power on its strongest channel; a channel with less must respond by itself
_MODEL_ERROR = 1.5  # a channel that shares more with a source than this times the model's shares something else
_SAME = 0.6  # windows that have this much in common are taken as one


@dataclass(frozen=True)
class Located:
    """A change in the brain that is ``shown``, or only suspected.

    Attributes
    ----------
    db
        Its size where it is beamformed.
    t
        Student's t of what no sources outside could make.
    position
        MNI (mm).
    channels
        Those that see it best.
    """

    shown: bool
    window: tuple[float, float]
    db: float
    t: float
    position: np.ndarray
    channels: np.ndarray


@dataclass(frozen=True)
class _Found:
    """A source, with what each channel is measured to see of it (0 if nothing) and the standard error of that."""

    source: Source
    window: slice
    shown: bool
    seen: np.ndarray
    error: np.ndarray
    carriers: np.ndarray

    def on(self, contact: int) -> float:
        """Its signed size on a channel."""
        return float(self.seen[contact] ** 2 * self.source.size)


def _common(first: slice, second: slice) -> float:
    both = min(first.stop, second.stop) - max(first.start, second.start)
    return both / (max(first.stop, second.stop) - min(first.start, second.start))


class Placer(Splitter):
    """A `Splitter` whose evidence is place. `locate` comes first."""

    def locate(self, space: Space, view: Trials, search: Search, probed: np.ndarray) -> list[Located]:
        """Find the brain's sources, in the windows where the beamformers' ``probed`` effects are clearest."""
        self._scene = cache(lambda first, last: Scene.of(space, view, self.question, slice(first, last)))
        self._most = cache(lambda first, last, sign: self._scene(first, last).most(sign, self.limits.z(0.02)))
        self._windows: list[slice] = []
        self._found: list[_Found] = []
        t, critical = search.t(probed), self.limits.critical
        for sign in (1, -1):
            clearest = (sign * t).max(axis=0).clip(0)
            for window in search.best(clearest, 0.75 * critical):
                self._windows.append(window)
                sources = self._scene(window.start, window.stop).sources(sign, critical)
                self._found += [self._measured(source, window, source.shown(critical)) for source in sources]
        return self._located()

    def _measured(self, source: Source, window: slice, shown: bool) -> _Found:
        change, n_contacts = self.prover(window).change, len(self.layout.places)
        values = change.products(change.through(source.weights), [None, None])[0] / source.size
        seen, error = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
        agreed = seen * np.sign(source.pattern) > _SEEN_T * error
        seen = (np.sign(seen) * np.minimum(abs(seen), _MODEL_ERROR * abs(source.pattern)) * agreed)[:n_contacts]
        power = self.layout.unscaled(source.pattern) ** 2
        power /= self.layout.largest(power)
        return _Found(source, window, shown, seen, error, (power >= CARRIES) & (agreed[:n_contacts] | (not shown)))

    def _located(self) -> list[Located]:
        """The sources, the clearest first."""
        found = []
        for one in sorted(self._found, key=lambda one: (not one.shown, -one.source.t)):
            source, span = one.source, self.trials.span(one.window)
            shown = one.shown and not self._doubt(one)[1]
            db = float(decibels(source.size / source.level))
            found.append(Located(shown, span, db, source.t, source.position, np.flatnonzero(one.carriers)))
        return found

    def windows(self, contact: int) -> list[slice]:
        clear = [one for one in self._found if one.source.t > self.limits.critical and one.seen[contact]]
        return [one.window for one in clear if one.carriers[contact] or (one.shown and self._responds(contact, one))]

    def _responds(self, contact: int, one: _Found) -> bool:
        """Is a source most of a clear change on a channel?"""
        whole = self.prover(one.window).whole(contact)
        return abs(whole.t[0]) > self.limits.critical and one.on(contact) / whole.size > 0.5

    def hinted(self, contact: int, window: slice, found: list[Parts]) -> bool:
        return any(one.carriers[contact] and (one.shown or one.source.own > 0.5) for one in self._found)

    def _doubt(self, one: _Found) -> tuple[float, str]:
        """The share of a source that could still be outside, and the obstacle if events leave nothing of it."""
        source = one.source
        tied = self.timing.explains(self.trials.power(source.weights), one.window)
        sign, size = np.sign(source.size), abs(source.size)
        ties = {kind: sign * part + error for kind, (part, error) in tied.items() if sign * part > THERE * error}
        share = (1 + self.limits.rules.unseen_share) * sum(ties.values()) / size
        if self._pulsed[one.carriers].any():
            return 1.0, "pulses"
        if ties and share + source.error / size > source.own:
            return 1.0, "tied " + max(ties, key=lambda kind: ties[kind])
        return min(max(share, source.rival), 1.0), ""

    def _on(self, contact: int, window: slice, total: float) -> tuple[list[_Found], str]:
        """The sources that are shown and matter on a channel, all of one sign; and the obstacle that any other met."""
        here = [one for one in self._found if one.shown and one.window == window and one.seen[contact]]
        minor = abs(sum(one.on(contact) for one in here)) < self.limits.rules.minor_share * abs(total)
        if minor and not any(one.carriers[contact] for one in here):
            return [], ""
        obstacles = [self._doubt(one)[1] for one in here]
        here = [one for one, obstacle in zip(here, obstacles, strict=True) if not obstacle]
        size = sum(one.on(contact) for one in here)
        return [one for one in here if one.on(contact) * size > 0], max(obstacles, default="")

    def _bound(self, contact: int, window: slice, sign: int) -> tuple[float, np.ndarray]:
        """`Scene.most` for a channel. Channels with much the same window share one."""
        near = next((one for one in self._windows if _common(one, window) > _SAME), window)
        self._windows += [near] * (near not in self._windows)
        bounds, filters = self._most(near.start, near.stop, sign)
        return float(bounds[contact]), filters[contact]

    def __call__(self, contact: int, window: slice) -> Parts:
        trials, whole = self.trials, self.prover(window).whole(contact)
        powers = trials.recorded[contact], trials.despiked[contact], trials.power(whole.weights)
        recorded, despiked, cleaned = (self._change(power, window) for power in powers)
        level, total = self._level(whole), float(recorded.mean())
        here, obstacle = self._on(contact, window, total)

        # From here on a fall is treated like a rise.
        sign = 1 if (here[0].source.size if here else total) > 0 else -1
        size, (bound, weights) = sign * whole.size, self._bound(contact, window, sign)
        own_bound = max(size + self.limits.z(0.02) * whole.error, 0)
        if here:
            brain = np.sum([self._brain(one, contact) for one in here], axis=0)
            weights = np.sum([one.seen[contact] * one.source.weights for one in here], axis=0)
        elif own_bound < bound:
            brain, weights = np.array([max(size, 0) * (abs(whole.t[0]) < THERE), 0, own_bound]), whole.weights
        else:
            brain = np.array([0, 0, bound])
        rest = size - brain[0 if here else 2]

        outside = {}
        if np.sign(total) * t_of(recorded - cleaned) > THERE:
            outside = {"spike": np.mean(recorded - despiked), "stimulation": np.mean(despiked - cleaned)}
        if abs(size - brain[2]) > THERE * whole.error and not brain[0] <= size <= brain[2]:
            name = self._name(contact, whole.shared[1].mean(axis=0), whole.weights, window)
            # Beside a source that is shown, the rest may be another one in the brain.
            name = "unknown" if size < bound else "muscle" if name == "unknown" else name
            outside[name] = outside.get(name, 0) + sign * rest
        shares = {name: float(part / level) for name, part in outside.items() if part / total > TRACE}

        if here or obstacle:
            obstacle = "" if here else obstacle
        elif sum(shares.values()) * level / total > 0.5:
            matters = self.limits.rules.matters(float(decibels(total / level)))
            obstacle = "" if abs(decibels(sign * brain[2] / level)) < matters else "wide"
        else:
            obstacle = "place" if abs(whole.t[0]) > self.limits.critical else "weak"
        lines = self._lines(contact, window, recorded, cleaned)
        lines["reach"] = sign * max(rest, 0), sign * max(size - brain[1] + self.limits.z(0.025) * whole.error, 0)
        interval, lines = as_shares(level, sign, brain, lines)
        return Parts(
            trials.span(window),
            level,
            total / level,
            shares,
            interval,
            bool(here),
            obstacle,
            lines,
            weights,
            max((one.source.t for one in here), default=0.0),
        )

    def _brain(self, one: _Found, contact: int) -> np.ndarray:
        """The size of a source on a channel, and the two ends of its interval."""
        source, z, seen = one.source, self.limits.z(0.025), abs(one.seen[contact])
        size = abs(source.size)
        margin = z * np.hypot(source.error / size, 2 * one.error[contact] / seen)
        return seen**2 * size * np.array([1, (1 - self._doubt(one)[0]) / (1 + margin), 1 + margin])
