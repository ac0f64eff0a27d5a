"""The engine, tried on this subject's own background with sources whose truth is known."""

import copy
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.parts import decibels
from eyespike.methods.attribution.place import Scene, Space
from eyespike.methods.attribution.placed import CARRIES
from eyespike.methods.attribution.proof import Limits, Prover
from eyespike.methods.attribution.reach import Change
from eyespike.methods.attribution.trials import Question, Stretch, Trials
from eyespike.methods.head.surround import Fields
from eyespike.support.progress import parallel, progress

#: Sizes (dB) of the added brain responses.
SIZES = np.round(0.2 * 1.15 ** np.arange(31), 2)
N_OUTSIDE = 40
_OUTSIDE_DB = (1.0, 20.0)
_GAIN = 0.2  # SD of the log of a response's amplitude from trial to trial
_MOST_PASSED = 1
_N_GROUPS = 9
_COPIES = 2  # of the false trials, for as many threads
_AT_ONCE = 16  # contacts
_FIELD_ERROR = 0.05
_VISUAL = (10.0, -80.0, 20.0)  # MNI, mm


@dataclass(frozen=True)
class Check:
    """What was ``detectable`` (dB, by contact; NaN for none), and how many muscles ``passed`` of those ``tried``."""

    detectable: np.ndarray
    passed: int
    tried: int

    @property
    def failed(self) -> bool:
        return self.passed > _MOST_PASSED


def _with(stretch: Stretch, pattern: np.ndarray, source: np.ndarray) -> Stretch:
    """A copy with a source added. Its covariance is updated rather than computed anew."""
    added, sums = copy.copy(stretch), stretch.products(source)[1]
    added.samples = stretch.samples + pattern.astype(np.float32)[:, None, None] * source
    cross = np.array([stretch.level(sums), stretch.pool.mean(axis=0) @ sums])
    power = np.sum(source**2, axis=1)
    own = np.array([stretch.level(power), stretch.pool.mean(axis=0) @ power])
    half = (cross + own[:, None] * pattern / 2)[:, :, None] * pattern
    added.covariance = stretch.covariance + half + half.transpose(0, 2, 1)
    return added


class _OneContact(Stretch):
    """A stretch as far as one contact's own change needs it: its signal, and that signal's products with all."""

    def __init__(self, stretch: Stretch, signal: np.ndarray, products: np.ndarray) -> None:
        vars(self).update(vars(stretch))
        self._signal, self._products = signal, products

    def through(self, weights: np.ndarray) -> np.ndarray:
        return self._signal

    def products(self, signal: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        return self._products


def _sides(
    trials: Trials, question: Question
) -> tuple[Stretch, Stretch, Callable[[np.ndarray, np.random.Generator], np.ndarray]]:
    """The window, the baseline, and a maker of responses with some power in each band."""
    window, term = slice(trials.n_baseline, None), question.design[:, 0]
    during, baseline = (trials.stretch(part, question) for part in (window, trials.baseline))
    gains = np.sqrt((term - min(term.min(), 0)) if question.design.shape[1] == 1 else term - term.min())

    def source(spectrum: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((*trials.signals[0, :, :, window].shape, 2), np.float32).view(np.complex64)[..., 0]
        sizes = gains * rng.lognormal(-(_GAIN**2), _GAIN, len(gains))
        return during.flat(noise * np.sqrt(spectrum / 2)[:, None, None] * sizes[:, None, None, None])

    return during, baseline, source


def _in_head(
    trials: Trials, question: Question, layout: Layout, head: Fields, limits: Limits, rng: np.random.Generator
) -> Check:
    """Add a source in visual cortex, and groups of muscles. Each field is somewhat off the model's."""
    space, n_contacts = Space.of(trials, layout, head), len(layout.places)
    during, baseline, source = _sides(space.view(trials), question)
    into = space.weights[:, head.rows] * layout.scale[head.rows]
    levels = np.mean(np.abs(trials.signals[:n_contacts, :, 0, trials.baseline]) ** 2, axis=(1, 2, 3)) + 1e-30

    def field(dipole: np.ndarray, moment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the space, with as much power as the background where it shows most; and that share on each channel."""
        made = into @ (dipole @ moment * rng.normal(1, _FIELD_ERROR, len(dipole)))
        shares = (made @ space.patterns)[:n_contacts] ** 2 / levels + 1e-30
        return made / np.sqrt(shares.max()), shares / shares.max()

    def shown(fields: list[np.ndarray], db: float) -> bool:
        added = during
        for one in fields:
            added = _with(added, one * np.sqrt(10 ** (db / 10) - 1), source(np.ones(1), rng))
        return any(
            one.shown(limits.critical) for one in Scene.whitened(space, added, baseline).sources(1, limits.critical)
        )

    visual = head.inside[np.linalg.norm(head.positions - _VISUAL, axis=1).argmin()]
    gamma, shares = field(visual, np.linalg.svd(visual, full_matrices=False)[2][0])
    sizes = SIZES[::3]
    least = np.r_[sizes, np.nan][bisect_left(sizes, True, key=lambda db: shown([gamma], db))]
    detectable = np.where(shares >= CARRIES, np.round(decibels(shares * (10 ** (least / 10) - 1)), 2), np.nan)

    passed, unit = 0, head.outside[..., 0] / (np.linalg.norm(head.outside[..., 0], axis=1, keepdims=True) + 1e-30)
    for db, n_muscles in zip(np.geomspace(0.3, 6, _N_GROUPS), cycle((12, 1, 4))):
        neighbours = np.argsort(-np.abs(unit @ rng.choice(unit)))[: 5 * n_muscles]
        passed += shown(
            [field(head.outside[one], rng.normal(size=3))[0] for one in rng.choice(neighbours, n_muscles)], db
        )
    return Check(detectable, passed, _N_GROUPS)


def run(trials: Trials, question: Question, layout: Layout, limits: Limits, rng: np.random.Generator) -> Check:
    """Add local gamma to each contact in turn, and muscles near some, after the baseline of false trials."""
    if layout.head:
        return _in_head(trials, question, layout, layout.head, limits, rng)
    n_contacts = len(layout.places)
    if not layout.intracranial:
        return Check(np.full(n_contacts, np.nan), 0, 0)
    during, baseline, source = _sides(trials, question)
    levels = np.array([baseline.level(baseline.power(row).sum(axis=2)) for row in baseline.samples[:n_contacts]])
    spectrum = np.median(levels / (levels[:, :1] + 1e-30), axis=0)
    gamma = source(spectrum, rng)

    def amplitude(contact: int, db: float) -> float:
        return float(np.sqrt(levels[contact, 0] * (10 ** (db / 10) - 1)))

    with_gamma = during.products(gamma)

    def found(contact: int, products: tuple[np.ndarray, ...], db: float, quick: bool) -> bool:
        size = np.float32(amplitude(contact, db))
        # Products are linear in what is added. Only that with the contact itself is not, and no bound reads it.
        added = _OneContact(during, during.samples[contact] + size * gamma, products[0] + size * with_gamma)
        prover = Prover(Change(added, _OneContact(baseline, baseline.samples[contact], products[1]), layout), limits)
        whole = prover.whole(contact)
        return bool(whole.t[0] > limits.critical if quick else prover.direct(whole, whole).shown)

    def least(contacts: np.ndarray) -> list[float]:
        sizes = []
        for contact, *products in zip(
            contacts.tolist(), *(one.all_products(contacts) for one in (during, baseline)), strict=True
        ):
            step = 0
            for quick in (True, False):  # the test of power alone is cheap, and comes first
                low, high = step, len(SIZES)
                while low < high:
                    middle = low if low == step and not quick else (low + high) // 2
                    passed = found(contact, tuple(products), SIZES[middle], quick)
                    low, high = (low, middle) if passed else (middle + 1, high)
                step = low
            sizes.append(np.r_[SIZES, np.nan][step])
        return sizes

    def passes(muscle: tuple[float, np.random.Generator]) -> bool:
        db, own = muscle
        pattern = layout.sources(int(own.integers(n_contacts)), 2, own)[own.integers(2)]
        peak = int(np.argmax(pattern[:n_contacts] ** 2 / (levels[:, 0] + 1e-30)))
        added = _with(during, pattern * amplitude(peak, db) / pattern[peak], source(spectrum, own))
        return Prover(Change(added, baseline, layout), limits).proof(peak).shown

    groups = np.array_split(np.arange(n_contacts), -(-n_contacts // _AT_ONCE))
    detectable = np.concatenate([least(group) for group in progress(groups, "Adding gamma")])
    muscles = list(zip(np.geomspace(*_OUTSIDE_DB, N_OUTSIDE), rng.spawn(N_OUTSIDE), strict=True))
    return Check(detectable, sum(parallel(passes, muscles, "Adding muscles", _COPIES)), N_OUTSIDE)
