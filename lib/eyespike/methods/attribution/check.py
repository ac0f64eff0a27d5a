"""The engine, tried on this subject's own background with sources whose truth is known."""

import copy
from dataclasses import dataclass

import numpy as np

from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.proof import Limits, Prover
from eyespike.methods.attribution.reach import Change
from eyespike.methods.attribution.trials import Question, Stretch, Trials

#: Sizes (dB) of the added brain responses.
SIZES = np.round(0.2 * 1.15 ** np.arange(31), 2)
N_OUTSIDE = 40
_OUTSIDE_DB = (1.0, 20.0)
_GAIN = 0.2  # SD of the log of a response's amplitude from trial to trial
_MOST_PASSED = 1


@dataclass(frozen=True)
class Check:
    """What was ``detectable`` (dB, by contact; NaN if nothing), and how many outside sources ``passed`` as brain."""

    detectable: np.ndarray
    passed: int
    tried: bool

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


def run(trials: Trials, question: Question, layout: Layout, limits: Limits, rng: np.random.Generator) -> Check:
    """Add local gamma to each contact in turn, and muscles near some, after the baseline of false trials."""
    window = slice(trials.n_baseline, None)
    during, baseline = (trials.stretch(part, question) for part in (window, trials.baseline))
    n_contacts, shape = len(layout.places), trials.signals[0, :, :, window].shape
    term = question.design[:, 0]
    gains = np.sqrt((term - min(term.min(), 0)) if question.design.shape[1] == 1 else term - term.min())

    def source(spectrum: np.ndarray) -> np.ndarray:
        noise = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        sizes = gains * rng.lognormal(-(_GAIN**2), _GAIN, len(gains))
        return during.flat(noise * np.sqrt(spectrum / 2)[:, None, None] * sizes[:, None, None, None])

    levels = np.array([baseline.level(baseline.power(row).sum(axis=2)) for row in baseline.samples[:n_contacts]])
    spectrum = np.median(levels / (levels[:, :1] + 1e-30), axis=0)

    def amplitude(contact: int, db: float) -> float:
        return float(np.sqrt(levels[contact, 0] * (10 ** (db / 10) - 1)))

    def found(contact: int, gamma: np.ndarray, db: float, quick: bool) -> bool:
        kept = during.samples[contact].copy()
        during.samples[contact] += np.float32(amplitude(contact, db)) * gamma
        prover = Prover(Change(during, baseline, layout), limits)
        whole = prover.whole(contact)
        result = whole.t[0] > limits.critical if quick else prover.direct(whole, whole).shown
        during.samples[contact] = kept
        return bool(result)

    detectable, gamma = np.full(n_contacts, np.nan), source(spectrum)
    for contact in range(n_contacts * layout.intracranial):
        step = 0
        for quick in (True, False):  # the test of power alone is cheap, and comes first
            low, high = step, len(SIZES)
            while low < high:
                middle = low if low == step and not quick else (low + high) // 2
                low, high = (low, middle) if found(contact, gamma, SIZES[middle], quick) else (middle + 1, high)
            step = low
        detectable[contact] = np.r_[SIZES, np.nan][step]

    passed = 0
    for db in np.geomspace(*_OUTSIDE_DB, N_OUTSIDE * layout.intracranial):
        pattern = layout.sources(int(rng.integers(n_contacts)), 2, rng)[rng.integers(2)]
        peak = int(np.argmax(pattern[:n_contacts] ** 2 / (levels[:, 0] + 1e-30)))
        added = _with(during, pattern * amplitude(peak, db) / pattern[peak], source(spectrum))
        passed += Prover(Change(added, baseline, layout), limits).proof(peak).shown
    return Check(detectable, int(passed), layout.intracranial)
