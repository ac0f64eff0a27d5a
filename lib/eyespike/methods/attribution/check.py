"""The attribution, tried on a recording's own background with added sources whose truth is known.

No line of evidence assumes their fields, and their spectra are those of real cortex and real muscle.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from eyespike.methods.attribution import place
from eyespike.methods.attribution.effect import Effect, added_power, mean_and_error
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.trials import Trials
from eyespike.methods.attribution.verdict import BRAIN, judge

#: Sizes (dB) of the added brain responses. Three rounds of halving find the least.
SIZES = np.array([0.7, 1, 1.5, 2, 3, 5, 8])
#: Sizes (dB) of the added muscles.
MUSCLES = np.geomspace(2, 20, 8)
_VISUAL = (10.0, -80.0, 20.0)  # MNI, mm
Spectrum = Callable[[float], float]


@dataclass(frozen=True)
class Check:
    """What was ``detectable`` (dB, by channel; NaN for none), and how many muscles ``passed`` of those ``tried``."""

    detectable: np.ndarray
    passed: int
    tried: int

    @property
    def failed(self) -> bool:
        """One may pass by chance."""
        return self.passed > 1


def _cortex(frequency: float) -> float:
    """Broadband gamma, with the knee that Miller et al. (2009) measured."""
    return (frequency > 30) / frequency**2 / (1 + (frequency / 75) ** 2)


def _muscle(frequency: float) -> float:
    """A hump that falls with a slope of about −0.5 from 70 to 190 Hz."""
    return frequency**2 / (frequency**2 + 30**2) / (1 + (frequency / 180) ** 2)


class _Background:
    """An effect's trials without the effect: all latencies get one power, and trials are shuffled and rotated."""

    def __init__(self, effect: Effect, rng: np.random.Generator) -> None:
        trials, self._rng, stop = effect.trials, rng, effect.window.stop
        n_trials, _, n_samples = trials.recorded.shape
        n_kept = min(trials.samples[stop - 1, -1] + trials.samples.shape[1], n_samples)
        index = (np.arange(n_kept) + rng.integers(n_samples, size=(n_trials, 1))) % n_samples
        signals, self.levels, order = {}, {}, rng.permutation(n_trials)
        term, during = effect.question.design[:, 0], np.arange(n_kept) >= trials.samples[effect.window.start, 0]
        for role, one in trials.signals.items():
            if not trials.n_baseline:  # then levels that drift must keep their order, and lose the effect instead
                slopes = effect.course(trials.gains(role).mean(axis=-1))
                one = one / 10 ** (np.outer(term - term.min(), slopes)[..., None] / 20).astype("f4")
                order.sort()
            sizes = np.log(np.abs(one) + 1e-20).mean(axis=0)
            level = np.exp(sizes[:, trials.samples[: trials.n_baseline or None]].mean(axis=(1, 2)))[:, None]
            moved = np.take_along_axis(one[order] / np.exp(sizes), index[:, None], axis=2)
            # Once more, so that no effect is left by chance.
            signals[role] = moved * (level / np.exp(np.log(np.abs(moved) + 1e-20).mean(axis=0)))
            self.levels[role] = level[:, 0] ** 2 * np.exp(np.euler_gamma)  # the mean power that this geometric mean has
        self.trials = Trials(
            signals, signals["band"], trials.bands, trials.spans[:stop], trials.samples[:stop], trials.n_baseline
        )
        self._effect, self._envelope = effect, np.sqrt(term - term.min() * (np.ptp(term) > 0))[:, None, None] * during

    def having(self, fields: np.ndarray, spectrum: Spectrum | None) -> Effect:
        """With independent sources in channels × sources of ``fields``. With no ``spectrum`` they are rhythms."""
        signals, bands = dict(self.trials.signals), self.trials.bands
        shape = len(self._envelope), fields.shape[1], self._envelope.shape[2]
        gains = self._envelope * self._rng.lognormal(-0.04, 0.2, (*shape[:2], 1)) / np.sqrt(2)
        for role, band in bands.items():
            own, judged = np.sqrt(np.prod(band)), np.sqrt(np.prod(bands["band"]))
            if size := np.sqrt(spectrum(own) / spectrum(judged)) if spectrum else band == bands["band"]:
                noise = self._rng.standard_normal((*shape, 2), np.float32) * (size * gains[..., None]).astype("f4")
                added = fields.astype(np.float32) @ noise.reshape(*shape[:2], -1)
                signals[role] = signals[role] + added.view(np.complex64)
        trials = replace(self.trials, signals=signals, recorded=signals["band"])
        return replace(self._effect, trials=trials, sign=1)

    def sized(self, fields: np.ndarray, db: float) -> np.ndarray:
        """Channels × sources of ``fields``, scaled so that together they add ``db`` where they show most."""
        return fields * np.sqrt(added_power(db) / np.max(np.sum(fields**2, axis=1) / self.levels["band"]))


def _is_brain(effect: Effect, layout: Layout, channels: np.ndarray, spaces: list[place.Space]) -> np.ndarray:
    found = [one for space in spaces for one in place.sources(effect, space, layout)]
    clear = [found or np.divide(*mean_and_error(effect.gain("band", one))) > effect.critical for one in channels]
    return np.array(
        [
            bool(seen) and judge(effect, layout, found, one).verdict in BRAIN
            for one, seen in zip(channels, clear, strict=True)
        ]
    )


def _least_on_each(null: _Background, layout: Layout, channels: np.ndarray, spectrum: Spectrum | None) -> np.ndarray:
    """Each channel gets a source of its own, which its neighbours within millimetres see too."""
    fields = np.exp(-((layout.distances[:, channels] / 4) ** 2)) * layout.scale[:, None] / layout.scale[channels]
    fields /= np.linalg.norm(fields[channels], axis=1)
    low, high = np.zeros(len(channels), int), np.full(len(channels), len(SIZES))
    while (low < high).any():
        middle = (low + high) // 2
        powers = (10 ** (SIZES[middle] / 10) - 1) * null.levels["band"][channels]
        found = _is_brain(null.having(fields * np.sqrt(powers), spectrum), layout, channels, [])
        low, high = np.where(found, low, middle + 1), np.where(found, middle, high)
    return np.r_[SIZES, np.nan][low]


def _least_in_head(null: _Background, layout: Layout, space: place.Space, rng: np.random.Generator) -> np.ndarray:
    """A patch of visual cortex, seen through sensors whose gains are each a tenth off."""
    head = next(one for one in layout.heads if one.rows is space.head.rows)
    patch = head.inside[np.argsort(np.linalg.norm(head.positions - _VISUAL, axis=1))[:12]].sum(axis=0)
    field = np.zeros((len(layout.scale), 1))
    field[head.rows, 0] = patch @ np.linalg.svd(patch)[2][0] * rng.normal(1, 0.1, len(patch)) * layout.scale[head.rows]

    def shown(db: float) -> bool:
        return any(one.shown for one in place.sources(null.having(null.sized(field, db), _cortex), space, layout))

    if (step := bisect_left(SIZES, True, key=shown)) == len(SIZES):
        return np.full(len(field), np.nan)
    sizes = 10 * np.log10(1 + null.sized(field, SIZES[step])[:, 0] ** 2 / null.levels["band"])
    return np.where(sizes >= place.CARRIES * sizes.max(), sizes.round(1), np.nan)


def _muscles(layout: Layout, channel: int, rng: np.random.Generator) -> np.ndarray:
    """Channels × three units of a muscle near a channel, whose fields fade exponentially and unevenly."""
    apart = layout.distances[:, np.argsort(layout.distances[channel], kind="stable")[:3]]
    fields = np.exp(-apart / rng.uniform(10, 40)) * rng.lognormal(0, 0.3, apart.shape)
    return fields * ((layout.kinds == layout.kinds[channel]) * np.where(layout.contacts, layout.scale, 1))[:, None]


def run(effect: Effect, layout: Layout, spaces: list[place.Space], rng: np.random.Generator) -> Check:
    """Add brain responses and muscles in the window of an ``effect``, and judge them as it is judged.

    ``spaces`` are those of the ``layout``'s heads, and ``rng`` makes the sources.
    """
    null, bands = _Background(effect, rng), effect.trials.bands
    judged, is_rhythm = (layout.judged, bands["band"][1] <= bands["loud"][0])
    detectable = np.full(len(layout.kinds), np.nan)
    if len(channels := judged if is_rhythm else np.flatnonzero(layout.contacts)):
        detectable[channels] = _least_on_each(null, layout, channels, None if is_rhythm else _cortex)
    for space in [] if is_rhythm else spaces:
        detectable = np.fmin(detectable, _least_in_head(null, layout, space, rng))
    passed = 0
    for db, channel in zip(MUSCLES, rng.choice(judged, len(MUSCLES)), strict=True):
        fields = null.sized(_muscles(layout, channel, rng), db)
        strongest = judged[np.argsort(-(np.sum(fields**2, axis=1) / null.levels["band"])[judged])[:3]]
        near = [space for space in spaces if channel in space.head.rows]
        passed += bool(_is_brain(null.having(fields, _muscle), layout, strongest, near).any())
    return Check(detectable, passed, len(MUSCLES))
