"""Trials as the attribution sees them, and the question that is asked of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from eyespike.methods.signal.filters import Band
from eyespike.methods.stats.significance import mean_test

#: Windows start and stop on a grid of this step (s).
BIN = 0.05
#: Patterns are learnt from all of this band (Hz). Muscle and broadband gamma both fill it.
WIDE = (50.0, 200.0)
_WIDEST_FLANK = 60.0  # Hz, so that a flank fits the rate at which band power is kept
_MOST_BLOCKS, _FEWEST_BLOCKS, _OVERLAPPING = 100, 20, 4
# A bin is an outlier at this multiple of what nine trials in ten stay under at its latency. Noise never gets there.
_OUTLIER = 5.0


def bands(band: Band, top: float) -> list[Band]:
    """The band that is asked about, then pieces of what `WIDE` holds beside it below ``top`` Hz."""
    found = [band]
    for low, high in ((WIDE[0], min(band[0], WIDE[1], top)), (max(band[1], WIDE[0]), min(WIDE[1], top))):
        if high - low >= 15:
            edges = np.linspace(low, high, int(np.ceil((high - low) / _WIDEST_FLANK)) + 1)
            found += list(pairwise(edges))
    return found


def bins(window: tuple[float, float]) -> np.ndarray:
    """The starts (s) of the bins that fill a window."""
    return window[0] + BIN * np.arange(max(round((window[1] - window[0]) / BIN), 1))


@dataclass(frozen=True)
class Question:
    """A response, a difference or a slope, as weights on trials.

    Attributes
    ----------
    pool
        Blocks × trials. It turns one value a trial into independent pseudo-values, whose mean is the effect and
        whose scatter gives its robust standard error.
    reference
        Weights on trials for the response on top of which the effect lies; zero for the response itself.
    design
        Trials × terms of the model.
    dof
        Satterthwaite's degrees of freedom of that error. A small group, or a few extreme trials, make them few.
    """

    pool: np.ndarray
    reference: np.ndarray
    design: np.ndarray
    dof: float


def ask(n_trials: int, overlapping: bool = False, terms: np.ndarray | None = None) -> Question:
    """The mean over trials or, with trials × ``terms``, the coefficient of the first term.

    Neighbouring trials that are ``overlapping`` share samples, and so are pooled in blocks.
    """
    design = np.ones((n_trials, 1)) if terms is None else np.column_stack([terms, np.ones(n_trials)])
    solver = np.linalg.pinv(design)
    n_blocks = min(n_trials, _MOST_BLOCKS, max(n_trials // _OVERLAPPING, _FEWEST_BLOCKS) if overlapping else n_trials)
    members = (np.arange(n_trials) * n_blocks // n_trials == np.arange(n_blocks)[:, None]) * solver[0]
    # The fit shrinks the residuals of the trials that weigh most. That is undone, after Bell and McCaffrey (2002).
    scatter = members - members @ design @ solver
    scatter *= (np.linalg.norm(members, axis=1) / (np.linalg.norm(scatter, axis=1) + 1e-30))[:, None]
    scatter -= scatter.mean(axis=0)
    scatter *= np.sqrt(n_blocks * (n_blocks - 1)) * np.linalg.norm(solver[0]) / np.linalg.norm(scatter)
    dof = float(np.sum(scatter**2) ** 2 / np.sum((scatter @ scatter.T) ** 2))
    return Question(solver[0] + scatter, np.zeros(n_trials) if terms is None else solver[-1], design, dof)


def ordinary(power: np.ndarray) -> np.ndarray:
    """Which trials × bins hold no discharge, pop or other rare event, from channels × trials × bins of power.

    What comes at one latency in a tenth of the trials is not rare, and stays.
    """
    usual = ndimage.maximum_filter1d(np.quantile(power, 0.9, axis=1, keepdims=True), 3, axis=2)
    excess = ndimage.maximum_filter1d((power / (usual + 1e-30)).max(axis=0), 3, axis=1)
    return excess <= max(_OUTLIER, np.quantile(excess, 0.7))


class Stretch:
    """One window of every trial. Outlying bins count as missing.

    Parameters
    ----------
    signals
        Channels × trials × bands × bins × samples, complex.
    usable
        Trials × bins.
    """

    def __init__(self, signals: np.ndarray, usable: np.ndarray, question: Question) -> None:
        self.usable, self._question, self._shape = usable, question, signals.shape[2:4]
        #: Channels × trials × values; those of the band that is asked about come first.
        self.samples = self.flat(signals)
        self._narrow = slice(self.samples.shape[2] // signals.shape[2])
        share, size = usable.mean(axis=1), usable.shape[1] * signals.shape[4]
        self._level = np.full(len(share), 1 / (share.sum() * size + 1e-30))

        def filled(weights: np.ndarray) -> np.ndarray:
            return (
                weights * len(share) + np.sum(weights * (share.mean() - share), -1, keepdims=True) / share.mean()
            ) * self._level

        #: Like the question's, but for each trial's sum over its usable samples.
        self.pool, self.reference = filled(question.pool), filled(question.reference)

    def flat(self, signals: np.ndarray) -> np.ndarray:
        """Any complex ... × trials × bands × bins × samples, laid out like `samples`."""
        masked = np.array(signals, np.complex64, order="C")
        trials, bins = np.nonzero(~self.usable)
        masked[..., trials, :, bins, :] = 0
        return masked.view(np.float32).reshape(*signals.shape[:-3], -1)

    def through(self, weights: np.ndarray) -> np.ndarray:
        """Trials × values of a mixture of channels."""
        used = np.flatnonzero(weights)
        if len(used) == 1:
            return np.float32(weights[used[0]]) * self.samples[used[0]]
        return self.through_all(weights)

    def through_all(self, weights: np.ndarray) -> np.ndarray:
        """The same for any number of mixtures, in one pass over the samples."""
        return np.tensordot(weights.astype(np.float32), self.samples, 1)

    def products(self, signal: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """(narrow, wide) × trials × channels: each trial's sum of a signal times every channel, or times others."""
        rows, rest = (self.samples if others is None else others).transpose(1, 0, 2), slice(self._narrow.stop, None)
        narrow, flanks = ((rows[..., part] @ signal[:, part, None])[..., 0] for part in (self._narrow, rest))
        return np.array([narrow, narrow + flanks], dtype=float)

    def all_products(self, channels: np.ndarray) -> np.ndarray:
        """The `products` of each of these channels' own signals, in one pass over the samples."""
        rows, rest = self.samples.transpose(1, 0, 2), slice(self._narrow.stop, None)
        narrow, flanks = (rows[:, channels, part] @ rows[..., part].swapaxes(1, 2) for part in (self._narrow, rest))
        return np.array([narrow, narrow + flanks], dtype=float).transpose(2, 0, 1, 3)

    def power(self, signal: np.ndarray) -> np.ndarray:
        """Trials × bands × bins."""
        return np.square(signal).reshape(len(signal), *self._shape, -1).sum(axis=-1)

    def level(self, sums: np.ndarray) -> np.ndarray:
        """The mean over all usable samples, from each trial's sum."""
        return self._level @ sums

    def log_pool(self, power: np.ndarray) -> np.ndarray:
        """Pseudo-values of mean log power, from trials × bins."""
        return (
            self.pool @ np.sum(np.log(power + 1e-30), axis=1, where=self.usable) / (self._level[0] * self.usable.sum())
        )

    @cached_property
    def covariance(self) -> np.ndarray:
        """(overall, effect) × channels × channels, over all bands."""
        flat, weights = self.samples.reshape(len(self.samples), -1), self.pool.mean(axis=0)
        overall = (flat @ flat.T) * self._level[0]
        if self._question.design.shape[1] == 1:
            return np.array([overall, overall], dtype=float)
        weighted = self.samples * weights.astype(np.float32)[:, None]
        return np.array([overall, weighted.reshape(flat.shape) @ flat.T], dtype=float)


@dataclass(frozen=True)
class Trials:
    """The band-passed signals of all trials, without the spike and any pulses.

    Attributes
    ----------
    signals
        Channels × trials × bands × bins × samples, complex. The first band is the one that is asked about.
    usable
        Trials × bins, from `ordinary`.
    starts, n_baseline
        Of the bins (s). The first ``n_baseline`` are the baseline.
    recorded, despiked
        Channels × trials × bins × samples of the first band's power before any cleaning, and with only the spike out.
    """

    signals: np.ndarray
    usable: np.ndarray
    starts: np.ndarray
    n_baseline: int
    recorded: np.ndarray
    despiked: np.ndarray

    @property
    def baseline(self) -> slice:
        return slice(0, self.n_baseline)

    def within(self, window: tuple[float, float]) -> slice:
        """The bins whose middle lies in a window (s)."""
        first, last = self.n_baseline + np.searchsorted(self.starts[self.n_baseline :] + BIN / 2, window)
        first = min(first, len(self.starts) - 1)
        return slice(int(first), int(max(last, first + 1)))

    def span(self, window: slice) -> tuple[float, float]:
        """The start and stop (s) of some bins."""
        return round(float(self.starts[window][0]), 6), round(float(self.starts[window][-1] + BIN), 6)

    def stretch(self, window: slice, question: Question) -> Stretch:
        """Some bins of all trials."""
        return Stretch(self.signals[:, :, :, window], self.usable[:, window], question)

    def power(self, weights: np.ndarray) -> np.ndarray:
        """Trials × bins × samples of the first band's power in a mixture of channels."""
        used = np.flatnonzero(weights)
        return np.abs(sum(np.float32(weights[channel]) * self.signals[channel, :, 0] for channel in used)) ** 2

    def of(self, rows: np.ndarray) -> "Trials":
        """The trials that a mask picks."""
        if rows.all():
            return self
        picked = {name: getattr(self, name)[:, rows] for name in ("signals", "recorded", "despiked")}
        return replace(self, usable=self.usable[rows], **picked)

    def changes(self, values: np.ndarray) -> np.ndarray:
        """... × trials × bins as changes from each trial's baseline. Outlying bins are filled in without bias."""
        means = np.sum(values, axis=-2, where=self.usable, keepdims=True) / self.usable.sum(axis=0).clip(1)
        filled = means + (values - means) * self.usable / self.usable.mean(axis=0).clip(1e-3)
        return filled - filled[..., self.baseline].mean(axis=-1, keepdims=True)

    def effects(self, values: np.ndarray, question: Question) -> np.ndarray:
        """... × blocks × bins: pseudo-values of the change from baseline, from ... × trials × bins."""
        return question.pool @ self.changes(values)


def t_of(values: np.ndarray) -> float:
    """Student's t of pseudo-values."""
    mean, error, _ = mean_test(values)
    return float(mean / (error + 1e-30))
