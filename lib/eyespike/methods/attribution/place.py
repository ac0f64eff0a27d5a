"""Place: do sources inside the skull fit a change in covariance better than any number of sources outside it?

Outside the skull every source reaches far, and the strongest pattern of many weak muscles is as smooth as the brain's.
But muscles are independent of each other, so they must also add all their own sharp patterns. The whole change is
therefore fitted, once by sources outside alone and once with the brain's too. Only what the first cannot make is
evidence for the brain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from eyespike.methods.attribution import mixture
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.mixture import Dipoles
from eyespike.methods.attribution.trials import Question, Stretch, Trials, t_of
from eyespike.methods.head.surround import Fields
from eyespike.methods.stats.robust import whitening

_MODELLED, _STRONGEST = 60, 20  # dimensions that are kept of a dense cap or a helmet
_LOADING = 0.2  # of the median eigenvalue, so that the model's errors do not dominate the quietest directions
_CLEAR = 3.2  # times the median size of a change's eigenvalues; those of noise end at 2.5
_MOST_SOURCES = 3
_N_PROBES = 100
# Of the change along a source's field: the least that the brain must get when both compete, and the most that sources
# outside may make alone. Tuned on simulated muscles, on simulated and on real resting EEG.
_LEAST_OWN, _MOST_RIVAL = 0.62, 0.93
_FITTED = 0.7  # what fitting a field to noise adds to its t, over the best of the fixed beamformers
_WORST_FIT = 0.6  # of a true source's power, what the model's nearest dipole is sure to take up
_SUSPECT = 4.0  # the t at which a source that is not shown is still suspected


@dataclass(frozen=True)
class Source:
    """A change that may be the brain's. Sizes are those of the mixture of channels in ``weights``.

    Attributes
    ----------
    pattern
        What each channel is expected to see of it, at unit size.
    size, error, level
        The signed change in power, its standard error, and the power in the baseline.
    own, rival
        The share of it that the fit gives to the brain, and the share that sources outside could make alone.
    t
        Student's t of what they could not make.
    position
        Of the dipole that fits it best (MNI, mm).
    """

    weights: np.ndarray
    pattern: np.ndarray
    size: float
    error: float
    level: float
    own: float
    rival: float
    t: float
    position: np.ndarray

    def shown(self, critical: float) -> bool:
        """Is it the brain's, if that takes a t beyond ``critical``?"""
        return self.t > critical + _FITTED and self.own > _LEAST_OWN and self.rival < _MOST_RIVAL


def _covariance(signals: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Of channels × trials × bands × bins × samples, over trials × bins that are usable."""
    total = np.zeros((len(signals), len(signals)))
    for trial, kept in enumerate(usable):
        flat = np.ascontiguousarray(signals[:, trial][:, :, kept]).view(np.float32).reshape(len(signals), -1)
        total += flat @ flat.T
    return total / (usable.sum() * signals.shape[4])


def _whitener(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(values.clip(0) + _LOADING * np.median(values))).T


@dataclass(frozen=True)
class Space:
    """Mixtures of the channels in which the background is about white, and the sources' fields there.

    Attributes
    ----------
    weights, patterns
        Dimensions × channels: how each is mixed, and what each channel is expected to see of it.
    """

    weights: np.ndarray
    patterns: np.ndarray
    head: Fields

    @classmethod
    def of(cls, trials: Trials, layout: Layout, head: Fields) -> "Space":
        """From all samples alike, so that fitting it to them favours no window and no condition."""
        rows, scale = head.rows, layout.scale[head.rows]
        narrow = _covariance(trials.signals[:, :, :1], trials.usable)
        # Projectors and references are orthogonal in the recording's own units, which is where the fields are.
        filled = linalg.orth(whitening(narrow[np.ix_(rows, rows)])[1] / scale[:, None])
        blind = linalg.orth(head.blind).T @ filled
        overlaps, directions = np.linalg.eigh(blind.T @ blind)
        seen = filled @ directions[:, overlaps < 1e-6]
        weights = np.zeros((seen.shape[1], len(layout.scale)))
        weights[:, rows] = linalg.orth(seen / scale[:, None], 1e-12).T
        singles = np.eye(len(rows)) / scale
        if layout.ocular is not None:
            singles = np.vstack([singles, layout.ocular[rows].T])
        outside = [head.outside, head.inside[~head.trusted], singles[..., None] * [1, 0, 0]]
        if len(weights) > _MODELLED + _STRONGEST:
            # Where the sources lie, and what is strongest beside them, since a filter needs that to shut it out.
            axes = np.vstack([Dipoles(weights[:, rows] * scale @ one[::5]).axes for one in (head.inside, head.outside)])
            axes = axes.reshape(-1, len(weights))
            rest, modelled = np.split(np.linalg.eigh(axes.T @ axes)[1].T @ weights, [-_MODELLED])
            weights = np.vstack([modelled, np.linalg.eigh(rest @ narrow @ rest.T)[1][:, -_STRONGEST:].T @ rest])
        weights = _whitener(weights @ narrow @ weights.T) @ weights
        patterns = np.linalg.solve(weights @ narrow @ weights.T, weights @ narrow)
        into = weights[:, rows] * scale
        return cls(weights, patterns, replace(head, inside=into @ head.inside, outside=into @ np.vstack(outside)))

    def turned(self, matrix: np.ndarray) -> "Space":
        """The same space on other axes."""
        head = replace(self.head, inside=matrix @ self.head.inside, outside=matrix @ self.head.outside)
        return Space(matrix @ self.weights, np.linalg.pinv(matrix.T) @ self.patterns, head)

    @cached_property
    def brain(self) -> Dipoles:
        return Dipoles(self.head.inside[self.head.trusted])

    @cached_property
    def rivals(self) -> Dipoles:
        return Dipoles(self.head.outside)

    def view(self, trials: Trials) -> Trials:
        """The band that is asked about, with dimensions in place of channels."""
        return replace(trials, signals=np.tensordot(self.weights.astype(np.float32), trials.signals[:, :, :1], 1))

    def probes(self) -> np.ndarray:
        """Unit fields of brain sources that differ as much as can be: the beamformers with which to search."""
        fields = self.brain.axes.reshape(-1, len(self.weights))
        fields = fields[fields.any(axis=1)]
        chosen, nearest = [], np.zeros(len(fields))
        for _ in range(_N_PROBES):
            chosen.append(fields[nearest.argmin()])
            nearest = np.maximum(nearest, np.abs(fields @ chosen[-1]))
        return np.array(chosen)


class Scene:
    """One window against the baseline, both from `Space.view`. ``axes`` lead from those to ``space``."""

    def __init__(self, space: Space, during: Stretch, baseline: Stretch, axes: np.ndarray | None = None) -> None:
        self.space, self._sides = space, (during, baseline)
        self._axes = np.eye(len(space.weights)) if axes is None else axes
        self._during, self._baseline = (self._axes @ one.covariance @ self._axes.T for one in self._sides)
        self._change = self._during[1] - self._baseline[1]

    @classmethod
    def of(cls, space: Space, view: Trials, question: Question, window: slice) -> "Scene":
        """Some bins of all trials."""
        return cls(space, view.stretch(window, question), view.stretch(view.baseline, question))

    @classmethod
    def whitened(cls, space: Space, during: Stretch, baseline: Stretch) -> "Scene":
        """For a window that holds more than the space was made from."""
        sizes = [one.usable.sum() for one in (during, baseline)]
        values, vectors = np.linalg.eigh(np.average([during.covariance[0], baseline.covariance[0]], 0, sizes))
        axes = (vectors / np.sqrt(values.clip(1))).T
        return cls(space.turned(axes), during, baseline, axes)

    def _turned(self, sign: int, restore: bool) -> "Scene":
        """The scene blind to clear changes of the other sign: with those, muscles could make any pattern.

        Whitening suppresses a strong response. That keeps a muscle out of the brain's fields, but it leaves little of
        a strong brain source other than its difference from the model. ``restore`` undoes it.
        """
        values, vectors = np.linalg.eigh(sign * self._change)
        levels = np.array([np.diag(vectors.T @ one[0] @ vectors) for one in (self._during, self._baseline)])
        clear = _CLEAR * np.median(np.abs(values))
        levels = np.where(restore & (values > clear), levels.min(axis=0).clip(1e-4, 1), 1)
        axes = (vectors / np.sqrt(levels)).T[values > -clear]
        return Scene(self.space.turned(axes), *self._sides, axes @ self._axes)

    def _values(self, fields: np.ndarray) -> np.ndarray:
        """Blocks × fields: pseudo-values of the change in power along each."""
        weights = (fields @ self._axes).astype(np.float32)
        during, baseline = (
            one.pool @ np.square(np.tensordot(weights, one.samples, 1)).sum(axis=2).T for one in self._sides
        )
        return during - baseline

    def sources(self, sign: int, critical: float) -> list[Source]:
        """The brain's rises (``sign`` 1) or falls (−1), whether they are shown or only suspected."""
        found: list[Source] = []
        if max(map(t_of, sign * self._values(self.space.brain.best(sign * self._change, 40)[0]).T)) < 0.8 * critical:
            return found
        for restore in (True, False):
            tried = [one for one in self._turned(sign, restore)._sources(sign) if one.t > _SUSPECT]
            if any(one.shown(critical) for one in tried):
                return tried
            found += tried
        return found

    def _sources(self, sign: int) -> list[Source]:
        space, change, background = self.space, sign * self._change, self._baseline[0]
        alone = mixture.fit(change, background, [space.rivals])
        both = mixture.fit(change, background, [space.rivals, space.brain], alone)
        powers, fields = np.linalg.eigh(both.part(1))
        sizes, axes = np.linalg.eigh(background)
        theirs = sign * np.column_stack([self._values(alone.fields), self._values(axes.T) @ sizes])
        used = np.r_[alone.powers, alone.gain] > 0
        products, found = mixture.products(alone.fields, background)[np.ix_(used, used)], []
        for power, field in zip(powers[::-1][:_MOST_SOURCES], fields.T[::-1], strict=False):
            values = sign * self._values(field[None])[:, 0]
            if power <= 0.05 * powers[-1] or values.mean() <= 0:
                continue
            overlap = np.r_[(alone.fields @ field) ** 2, field @ background @ field][used]
            rival = theirs[:, used] @ np.linalg.solve(products + 1e-6 * np.eye(used.sum()), overlap)
            position = space.head.positions[space.head.trusted][np.sum((space.brain.axes @ field) ** 2, 1).argmax()]
            size, error = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
            found.append(
                Source(
                    field @ space.weights, field @ space.patterns, sign * size, error, field @ background @ field,
                    power / size, max(rival.mean(), 0) / size, min(t_of(values), t_of(values - rival)), position,
                )
            )  # fmt: skip
        return found

    def most(self, sign: int, z: float) -> tuple[np.ndarray, np.ndarray]:
        """For each channel, the largest change that any one source in the brain could make, and that source's weights.

        A source changes the power along its own field by at least its own. ``z`` standard errors are added.
        """
        scene = self._turned(sign, True)
        space = scene.space
        fields, sizes = Dipoles(space.head.inside[::2]).best(sign * scene._change)
        strongest = np.argsort(-sizes)[:: max(len(sizes) // 10, 1)]
        values = scene._values(fields[strongest])
        error = np.median(values.std(axis=0, ddof=1)) / np.sqrt(len(values))
        patterns = fields @ space.patterns
        parts = patterns**2 * (sizes.clip(0) + z * error)[:, None] / _WORST_FIT
        worst = parts.argmax(axis=0)
        return parts.max(axis=0), patterns[worst, np.arange(len(worst)), None] * (fields[worst] @ space.weights)
