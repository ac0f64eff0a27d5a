"""Reach: is a contact's change in power shared, at zero lag, with distant contacts?

A source outside the brain adds a a' to the covariance of the channels, and its pattern a is broad. What distant
channels clearly measure of such sources is regressed out. That alone proves nothing, since weaker sources go
unnoticed. So what is still shared is bounded from above, and with it what is still outside.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.trials import Stretch, t_of
from eyespike.methods.stats.robust import whitening

_CLEAR = 1.3  # times the largest eigenvalue of noise; a weaker component's size is too poorly known to subtract it
_Z = 2.0  # standard errors, for the upper bounds
_RAREST = 0.02  # share of the model's sources that may reach less far than is counted on
# Beyond this reach (over distant, and over all channels) only a third of the model's is counted on, since heads differ
# from it. Simulated muscles and eyes gave 0.4 or more over the distant ones of 22 contacts.
_TRUSTED_REACH = (0.3, 0.5)
_LEAST_REACH = 0.01  # below it, distant contacts are no check at all


@dataclass(frozen=True)
class Components:
    """Sources that change with trials, as channels far from one contact measure them.

    Attributes
    ----------
    filters, patterns
        Channels × components. A filter gives a source at unit size, and its pattern is what each channel sees of it.
    sizes, inflation
        Each one's true change in power, and what choosing it from noise has added to the measured change.
    """

    filters: np.ndarray
    patterns: np.ndarray
    sizes: np.ndarray
    inflation: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Components":
        return Components(self.filters[:, chosen], self.patterns[:, chosen], self.sizes[chosen], self.inflation[chosen])

    def seen_by(self, contact: int) -> np.ndarray:
        """The pattern of what a contact sees of them. Unlike the components, it does not depend on their rotation."""
        return self.patterns @ (self.patterns[contact] * self.sizes)


def nothing(n_channels: int) -> Components:
    """No components."""
    return Components(np.zeros((n_channels, 0)), np.zeros((n_channels, 0)), np.zeros(0), np.zeros(0))


class Change:
    """A window against the baseline."""

    def __init__(self, during: Stretch, baseline: Stretch, layout: Layout) -> None:
        self.during, self.baseline, self.layout = during, baseline, layout

    def products(self, signals: list[np.ndarray], others: list[np.ndarray | None]) -> np.ndarray:
        """(narrow, wide) × blocks × channels: the change in a signal's product with each channel, or with others."""
        during, baseline = (
            one.pool @ one.products(signal, other)
            for one, signal, other in zip((self.during, self.baseline), signals, others, strict=True)
        )
        return during - baseline

    def through(self, weights: np.ndarray) -> list[np.ndarray]:
        """A mixture of channels in the window and in the baseline."""
        return [self.during.through(weights), self.baseline.through(weights)]

    @cached_property
    def noise(self) -> float:
        """The standard error of the change in covariance between two whitened channels."""
        whitener = whitening((self.during.covariance[0] + self.baseline.covariance[0]) / 2)[0]
        mixtures = np.linalg.qr(np.random.default_rng(0).normal(size=(len(whitener), 5)))[0].T @ whitener
        first, *rest = zip(*(one.through_all(mixtures) for one in (self.during, self.baseline)), strict=True)
        if not rest:
            return np.inf
        values = self.products(list(first), [np.array(side) for side in zip(*rest, strict=True)])[1]
        return float(np.sqrt(values.var(axis=0, ddof=1).mean() / len(values)))

    def components(self, contact: int) -> Components:
        """What clearly changes on the channels far from a contact."""
        far, n_channels = self.layout.far(contact), len(self.layout.scale)
        if not len(far):
            return nothing(n_channels)
        overall = (self.during.covariance[0] + self.baseline.covariance[0]) / 2
        change = self.during.covariance[1] - self.baseline.covariance[1]
        whitener = whitening(overall[np.ix_(far, far)])[0]
        whitened = whitener @ change[np.ix_(far, far)] @ whitener.T
        vectors, values, sizes = self._clear(whitened, np.eye(len(whitener)))
        # In the few patterns that are known to come from outside, a weaker change is clear.
        known = whitener @ self.layout.known[far]
        known = linalg.orth(known - vectors @ (vectors.T @ known), 1e-3)
        vectors, values, sizes = map(
            np.hstack, zip((vectors, values, sizes), self._clear(whitened, known), strict=True)
        )
        filters = np.zeros((n_channels, len(sizes)))
        filters[far] = whitener.T @ vectors
        return Components(filters, change @ filters / sizes, sizes, values - sizes)

    def _clear(self, whitened: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The clear eigenvectors within a basis, with their measured and their true values."""
        values, vectors = np.linalg.eigh(basis.T @ whitened @ basis)
        edge = 2 * self.noise * np.sqrt(len(values) + 2)
        clear = np.abs(values) > _CLEAR * edge
        values = values[clear]
        # A rank-one signal in a random symmetric matrix, after Benaych-Georges and Nadakuditi (2011). Noise is all of
        # the whitened power under a weak component, and none under the strongest, whose value is 2.
        noise = np.clip(1 - np.abs(values) / 2, 0, 1)
        return basis @ vectors[:, clear], values, np.sign(values) * np.sqrt(values**2 - noise * edge**2)


class Residual:
    """A contact without some components, and the change in its power."""

    def __init__(self, change: Change, contact: int, removed: Components) -> None:
        self._change, self.contact, self.removed = change, contact, removed
        self.weights = -removed.filters @ removed.patterns[contact]
        self.weights[contact] += 1
        self._signals = change.through(self.weights)
        stretches = change.during, change.baseline
        during, baseline = (one.power(signal) for one, signal in zip(stretches, self._signals, strict=True))
        sums = [np.array([power[:, 0].sum(axis=1), power.sum(axis=(1, 2))]) for power in (during, baseline)]
        levels = change.baseline.level(sums[1].T)
        bias = removed.patterns[contact] ** 2 @ removed.inflation * levels / (levels[1] + 1e-30)
        #: (narrow, wide) × blocks of pseudo-values.
        self.values = sums[0] @ change.during.pool.T - sums[1] @ change.baseline.pool.T - bias[:, None]
        self.size = float(self.values[0].mean())
        self.error = float(self.values[0].std(ddof=1) / np.sqrt(self.values.shape[1]))
        #: The change in the condition on top of which the effect lies.
        self.beneath = float(change.during.reference @ sums[0][0] - change.baseline.reference @ sums[1][0])
        #: Student's t of log power, narrow and wide. It copes better than power with sizes that vary.
        self.t = [
            t_of(change.during.log_pool(a) - change.baseline.log_pool(b) - np.log1p(max(share, -0.5)))
            for a, b, share in zip(
                (during[:, 0], during.sum(axis=1)),
                (baseline[:, 0], baseline.sum(axis=1)),
                bias / (levels + 1e-30),
                strict=True,
            )
        ]

    @cached_property
    def shared(self) -> np.ndarray:
        """(narrow, wide) × blocks × channels: the change in covariance with what is left of each channel."""
        products = self._change.products(self._signals, [None, None])
        return products - products @ self.removed.filters @ self.removed.patterns.T

    @cached_property
    def outside_share(self) -> float:
        """The largest share of the change that sources outside the brain could make; infinite if nothing checks it.

        Such a source, with pattern a, has a reach Σ (a_j / a_i)² that cannot be small. The sum is taken over distant
        channels, which allows for gamma that spreads, and over all, which is sharper for gamma that does not.
        """
        layout, contact, shares = self._change.layout, self.contact, [np.inf]
        if not layout.intracranial:
            return np.inf
        fields = layout.fields(contact)
        left = (fields - fields @ self.removed.filters @ self.removed.patterns.T) ** 2
        unit = (np.median(layout.scale) / layout.scale[contact]) ** 2
        zones = layout.far(contact), np.flatnonzero(layout.distances[contact] > 0)
        for zone, trusted in zip(zones, _TRUSTED_REACH, strict=True):
            reach = np.quantile(left[:, zone].sum(axis=1) / (left[:, contact] + 1e-30), _RAREST)
            if (reach := min(reach, max(trusted * unit, reach / 3))) < _LEAST_REACH:
                continue
            (low, high), (_, wide_high) = (_squared_norm(part[:, zone]) for part in self.shared)
            narrow, wide = self.values.mean(axis=1) * np.sign(self.size) * np.sqrt(reach) + 1e-30
            shares.append(np.sqrt(high) / narrow)
            if wide > 0:  # the wide band knows the share better, unless the narrow one shows that it is larger there
                shares.append(max(np.sqrt(wide_high) / wide, np.sqrt(low) / narrow))
        return float(min(shares))

    def coherence(self, other: "Residual") -> float:
        """A lower bound on the correlation between what is added here and what is added to another contact."""
        product = self._change.products(self._signals, [signal[None] for signal in other._signals])[1, :, 0]
        own, theirs = self.values[1], other.values[1]
        if own.mean() * theirs.mean() <= 0:
            return 0.0
        value = abs(product.mean()) / np.sqrt(own.mean() * theirs.mean())
        slopes = product / product.mean() - own / own.mean() / 2 - theirs / theirs.mean() / 2
        return float(min(value * (1 - _Z * slopes.std(ddof=1) / np.sqrt(len(slopes))), 1))


def _squared_norm(values: np.ndarray) -> tuple[float, float]:
    """Bounds on |mean|² of blocks × channels, from products of different blocks so that noise adds no bias."""
    n, mean = len(values), values.mean(axis=0)
    centred = values - mean
    gram = centred @ centred.T / n
    estimate = max(mean @ mean - np.trace(gram) / (n - 1), 0)
    floor = 2 * (np.sum(gram**2) - np.sum(np.diag(gram) ** 2)) / (n * (n - 1))
    slope = 4 * np.var(centred @ mean, ddof=1) / n / (mean @ mean + 1e-30)
    # The variance is floor + slope × truth; the upper bound is the truth that would lie _Z errors above.
    half = _Z**2 * slope / 2
    high = estimate + half + np.sqrt(half**2 + _Z**2 * (floor + slope * estimate))
    return max(estimate - float(np.sqrt(floor + slope * estimate)), 0), float(high)
