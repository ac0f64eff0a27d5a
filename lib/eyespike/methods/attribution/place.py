"""Field, outside the skull: do sources in the brain fit a change in covariance better than any number around it?

There every source reaches far, and the strongest pattern of many weak muscles is as smooth as the brain's. But muscles
are independent of each other, so they must also add all their own sharp patterns. The whole change is therefore fitted,
once by sources outside alone and once with the brain's too. Only what the first cannot make is evidence for the brain.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, stats

from eyespike.methods.attribution import mixture
from eyespike.methods.attribution.effect import CLEAR, Effect, Evidence, mean_and_error
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.mixture import Dipoles
from eyespike.methods.attribution.trials import Trials, Window
from eyespike.methods.head.surround import Fields
from eyespike.methods.stats.robust import whitening

#: Of the change along a source's field: the least that the brain must get when both compete, and the most that sources
#: outside may make alone. Tuned on simulated muscles, on simulated and on real resting EEG.
LEAST_OWN, MOST_RIVAL = 0.62, 0.93
#: What fitting a field to noise adds to its t, over the best of the fixed beamformers.
FITTED = 1.3
#: A channel carries a source if it gains this share of the most dB that any channel gains from it.
CARRIES = 0.5
_LOADING = 0.2  # of the median eigenvalue, so that the model's errors do not dominate the quietest directions
_MODELLED, _STRONGEST = 60, 20  # dimensions that are kept of a dense cap or a helmet
_MOST_SOURCES, _N_PROBES = 3, 100


@dataclass(frozen=True)
class Source:
    """A change in the brain that is ``shown``, or only suspected.

    Attributes
    ----------
    window, db, position
        When it is (s), its signed size where it is beamformed, and the dipole that fits it best (MNI, mm).
    t
        Student's t of that size.
    low, size
        For each channel, the least and the likely dB that it adds there; NaN where it is not clearly seen.
    carriers
        A mask of the channels that see it best.
    """

    shown: bool
    window: Window
    db: float
    position: np.ndarray
    t: float
    low: np.ndarray
    size: np.ndarray
    carriers: np.ndarray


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
        """That of a ``layout``'s ``head``. All samples of the ``trials`` count alike, so it favours no window."""
        rows, scale = head.rows, layout.scale[head.rows]
        total = np.zeros((len(layout.scale),) * 2)
        for signals, weights in zip(trials.signals["band"], trials.weights, strict=True):
            real = (signals.take(trials.samples, axis=1) * np.sqrt(weights)[:, None]).reshape(len(total), -1)
            total += (real @ real.conj().T).real / (trials.weights.sum() * trials.samples.shape[1])
        # Projectors and references are orthogonal in the recording's own units, which is where the fields are.
        filled = linalg.orth(whitening(total[np.ix_(rows, rows)])[1] / scale[:, None])
        blind = linalg.orth(head.blind).T @ filled
        overlaps, directions = np.linalg.eigh(blind.T @ blind)
        seen = filled @ directions[:, overlaps < 1e-6]
        weights = np.zeros((seen.shape[1], len(layout.scale)))
        weights[:, rows] = linalg.orth(seen / scale[:, None], 1e-12).T
        singles = np.vstack([np.eye(len(rows)) / scale, layout.eyes[rows].T])
        outside = [head.outside, head.inside[~head.trusted], singles[..., None] * [1, 0, 0]]
        if len(weights) > _MODELLED + _STRONGEST:
            # Where the sources lie, and what is strongest beside them, since a filter needs that to shut it out.
            axes = np.vstack([Dipoles(weights[:, rows] * scale @ one[::5]).axes for one in (head.inside, head.outside)])
            axes = axes.reshape(-1, len(weights))
            rest, modelled = np.split(np.linalg.eigh(axes.T @ axes)[1].T @ weights, [-_MODELLED])
            weights = np.vstack([modelled, np.linalg.eigh(rest @ total @ rest.T)[1][:, -_STRONGEST:].T @ rest])
        values, vectors = np.linalg.eigh(weights @ total @ weights.T)
        weights = (vectors / np.sqrt(values.clip(0) + _LOADING * np.median(values))).T @ weights
        patterns = np.linalg.solve(weights @ total @ weights.T, weights @ total)
        into = weights[:, rows] * scale
        return cls(weights, patterns, replace(head, inside=into @ head.inside, outside=into @ np.vstack(outside)))

    @cached_property
    def brain(self) -> Dipoles:
        """The sources that count as the brain."""
        return Dipoles(self.head.inside[self.head.trusted])

    def probes(self) -> np.ndarray:
        """Probes × dimensions: unit fields of brain sources that differ as much as can be, with which to search."""
        fields = self.brain.axes.reshape(-1, len(self.weights))
        fields = fields[fields.any(axis=1)]
        chosen, nearest = [], np.zeros(len(fields))
        for _ in range(_N_PROBES):
            chosen.append(fields[nearest.argmin()])
            nearest = np.maximum(nearest, np.abs(fields @ chosen[-1]))
        return np.array(chosen)


def _along(added: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Blocks × fields: pseudo-values of the change in power along each."""
    return np.sum((added @ fields.T.astype(np.float32)) * fields.T, axis=1)


def sources(effect: Effect, space: Space, layout: Layout) -> list[Source]:
    """The sources in the brain that make an ``effect``, from the samples away from saccades and blinks.

    ``effect`` is of the channels, and ``space`` is that of one of the ``layout``'s heads.
    """
    view = replace(effect, trials=effect.trials.mixed(space.weights))
    added, mean, levels = view.covariances("band", at_rest=True)
    values, vectors = np.linalg.eigh(mean)
    clear, found = CLEAR * np.median(np.abs(values)), list[Source]()
    # Whitening suppresses a strong response. That keeps a muscle out of the brain's fields, but it leaves little of a
    # strong brain source other than its difference from the model. So both are tried, with that undone and without.
    beneath = np.min([np.diag(vectors.T @ one @ vectors) for one in levels], axis=0).clip(1e-4, 1)
    for level in (np.where(values > clear, beneath, 1), np.ones(len(values))):
        # With clear changes of the other sign, muscles could make any pattern.
        axes = (vectors / np.sqrt(level)).T[values > -clear]
        tried = _fit(
            effect, space, layout, axes, axes.astype(np.float32) @ added @ axes.T.astype(np.float32), levels[1]
        )
        if any(one.shown for one in tried):
            return tried
        found += tried
    return found


def _fit(
    effect: Effect, space: Space, layout: Layout, axes: np.ndarray, added: np.ndarray, baseline: np.ndarray
) -> list[Source]:
    change, background = added.mean(axis=0, dtype=float), axes @ baseline @ axes.T
    brain, rivals = Dipoles(axes @ space.head.inside[space.head.trusted]), Dipoles(axes @ space.head.outside)
    alone = mixture.fit(change, background, [rivals])
    powers, fields = np.linalg.eigh(mixture.fit(change, background, [rivals, brain], alone).part(1))
    theirs = np.column_stack([_along(added, alone.fields), np.sum(added * background, axis=(1, 2))])
    used = np.r_[alone.powers, alone.gain] > 0
    products, found = mixture.products(alone.fields, background)[np.ix_(used, used)], []
    for power, field in zip(powers[::-1][:_MOST_SOURCES], fields.T[::-1], strict=False):
        size, error = mean_and_error(values := _along(added, field[None])[:, 0])
        if power <= 0.05 * powers[-1] or size <= 0:
            continue
        overlap = np.r_[(alone.fields @ field) ** 2, field @ background @ field][used]
        rival = theirs[:, used] @ np.linalg.solve(products + 1e-6 * np.eye(used.sum()), overlap)
        t, beyond, share = size / error, np.divide(*mean_and_error(values - rival)), max(rival.mean(), 0) / size
        if t > effect.critical and beyond > CLEAR and power / size > 1 / 2:
            # That there is a source is tested over all places and windows, and what it is only over places.
            shown = t > effect.critical + FITTED and beyond > stats.t.isf(0.01 / _N_PROBES, effect.question.dof)
            shown &= power / size > LEAST_OWN and share < MOST_RIVAL
            position = space.head.positions[space.head.trusted][np.sum((brain.axes @ field) ** 2, axis=1).argmax()]
            db = effect.sign * 10 * np.log10(1 + size / (field @ background @ field))
            mixing = field @ axes @ space.weights, field @ np.linalg.pinv(axes.T) @ space.patterns
            seen = _on_channels(effect, layout, space.head.rows, *mixing, (size, error), share)
            found.append(Source(bool(shown), effect.trials.span(effect.window), float(db), position, float(t), *seen))
    return found


def _on_channels(
    effect: Effect,
    layout: Layout,
    rows: np.ndarray,
    weights: np.ndarray,
    pattern: np.ndarray,
    change: tuple[float, float],
    rival: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Source.low`, ``size`` and ``carriers``: each channel is given what it is measured to share with the source."""
    (added, _, levels), (size, error) = effect.covariances("band", at_rest=True), change
    values = added @ weights.astype(np.float32) / size * np.sign(pattern)
    seen, seen_error = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
    clear = (seen > CLEAR * seen_error) & np.isin(np.arange(len(seen)), rows)
    seen = np.where(clear, np.minimum(seen, np.abs(pattern)), np.nan)
    margin = effect.z * np.hypot(error / size, 2 * seen_error / seen)
    share = seen**2 * size / np.minimum(*map(np.diag, levels))
    low, likely = (10 * np.log10(1 + one) for one in (share * max(1 - rival, 0) / (1 + margin), share))
    return low, likely, likely >= CARRIES * np.nanmax(likely, initial=0)


def in_head(effect: Effect, found: list[Source], channel: int) -> Evidence:
    """What the sources that were ``found`` show of an effect on the scalp or MEG ``channel`` with that index."""
    span, (db, error) = effect.trials.span(effect.window), mean_and_error(effect.gain("band", channel))
    here = [one for one in found if one.window == span and one.db * effect.sign > 0 and one.size[channel] > 0]
    here = [one for one in here if one.carriers[channel] or 2 * one.size[channel] > db > effect.z * error]
    if (shown := [one for one in here if one.shown]) and db > 0:
        low, size = max(one.low[channel] for one in shown), sum(one.size[channel] for one in shown)
        return Evidence(min(low, (db + effect.z * error) / 2), measured=size)
    return Evidence(obstacle="suspected" if here else "place")
