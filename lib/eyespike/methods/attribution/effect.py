"""The effect in one window, in power and in covariance, and what a line of evidence can say of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import stats

from eyespike.methods.attribution.design import Question
from eyespike.methods.attribution.trials import Trials, filled

#: A change is taken to be there at this t: about one in a thousand by chance.
CLEAR = 3.0
#: A source shows in the loud band if it adds this share of what it adds in the judged one, for each Hz.
THERE = 0.2
#: A spectrum falls as cortex does where the t of its `Effect.flatness` is at most this.
FALLS = -1


@dataclass(frozen=True)
class Evidence:
    """What one line shows of the brain's part of an effect, in dB. What it cannot say is NaN.

    Attributes
    ----------
    low
        At least this is the brain's, so the rest is the most that can come from outside.
    left, high
        What is left without what the line shows to come from outside, and the upper end of its 95% interval.
    source, course
        What that outside part is, and bins of the signed effect without it.
    obstacle
        Why the line shows less than it might: a key of `reasons.OBSTACLES`.
    measured
        The brain's part, where the line measures it better than the channel alone does.
    """

    low: float = np.nan
    left: float = np.nan
    high: float = np.nan
    source: str = ""
    course: np.ndarray | None = None
    obstacle: str = ""
    measured: float = 0.0


class Covariances(NamedTuple):
    """Between channels, at zero lag.

    Attributes
    ----------
    added, mean
        Blocks × channels × channels of pseudo-values of the effect on them, and the mean of those.
    levels
        2 × channels × channels: their mean in the window, and in the baseline if there is one.
    """

    added: np.ndarray
    mean: np.ndarray
    levels: np.ndarray


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """The mean of independent pseudo-values (one for each block of trials), and its standard error."""
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)) + 1e-30)


def added_power(db: float) -> float:
    """A gain of ``db`` as a share of the power beneath it."""
    return 10 ** (db / 10) - 1


def part_of(db: float, share: float) -> float:
    """The gain (dB) that a ``share`` of the power that is added in a gain of ``db`` would make alone."""
    return float(10 * np.log10(max(1 + share * added_power(db), 0.01)))


@dataclass
class Effect:
    """One term of the model of trials, in one window.

    Attributes
    ----------
    window, sign
        The bins, and −1 for a fall, which is then treated as a rise.
    critical
        The t beyond which an effect is significant over all channels and windows.
    """

    trials: Trials
    question: Question
    window: slice
    sign: int
    critical: float
    _known: dict[tuple[str, bool], Covariances] = field(default_factory=dict, init=False)
    _weighted: dict[bool, list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        #: Standard errors in half of a 95% interval.
        self.z = float(stats.t.isf(0.025, self.question.dof))

    def of(self, changes: np.ndarray) -> np.ndarray:
        """Pseudo-values of the effect, from trials × bins of changes from the baseline."""
        return self.sign * self.question.pool @ changes[:, self.window].mean(axis=1)

    def gain(self, role: str, channel: int) -> np.ndarray:
        """Pseudo-values of the effect on a channel's log power (dB), in the band with that role or as "recorded"."""
        return self.of(self.trials.gains(role)[:, channel])

    def course(self, changes: np.ndarray) -> np.ndarray:
        """The signed effect in every bin, from trials × bins of changes from the baseline."""
        return self.question.pool.mean(axis=0) @ changes

    def _sides(self, at_rest: bool) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For the window and any baseline: its samples, their weights in each trial, and what pools the trials."""
        if at_rest not in self._weighted:
            trials, self._weighted[at_rest] = self.trials, []
            weights = trials.weights[..., None] * trials.clear_of(list(trials.marks) if at_rest else [])
            for bins, sign in ((self.window, self.sign), (trials.baseline, -self.sign))[: 1 + bool(trials.n_baseline)]:
                own = weights[:, bins].reshape(len(weights), -1).astype(np.float32)
                pool = sign * self.question.pool @ filled(np.eye(len(own)), own.sum(axis=1, keepdims=True))
                self._weighted[at_rest].append((trials.samples[bins].ravel(), own, pool.astype(np.float32)))
        return self._weighted[at_rest]

    def power(self, weights: np.ndarray, role: str) -> np.ndarray:
        """Pseudo-values of the effect on the power of a mixture of the channels, in the band with that ``role``."""
        some, parts = np.flatnonzero(weights), self.trials.signals[role].view(np.float32)
        used = slice(some.min(initial=len(weights)), some.max(initial=0) + 1)
        squares = np.abs((weights[used].astype(np.float32) @ parts[:, used]).view(np.complex64)) ** 2
        return np.sum([pool @ np.sum(squares[:, at] * own, axis=1) for at, own, pool in self._sides(False)], axis=0)

    def flatness(self, loud: np.ndarray, above: np.ndarray) -> float:
        """The t of an added spectrum's being flat, from the effect on `power` in the bands with these roles."""
        return float(np.divide(*mean_and_error(above - self.trials.flat_ratio * loud)))

    def covariances(self, role: str, at_rest: bool = False) -> Covariances:
        """Of all channels in the band with that ``role``; if ``at_rest``, from the samples at no saccade or blink.

        The role "lagged" is the judged band's, between signals a quarter of a cycle apart.
        """
        if (role, at_rest) not in self._known:
            added, levels = np.zeros((), np.float32), []
            for samples, own, pool in self._sides(at_rest):
                cut = self.trials.signals[role.replace("lagged", "band")].take(samples, axis=-1)
                cut *= np.sqrt(own[:, None])
                sums = cut.view(np.float32) @ (1j * cut if role == "lagged" else cut).view(np.float32).swapaxes(1, 2)
                added = added + np.tensordot(pool, sums, 1)
                levels.append(sums.sum(axis=0) / (own.sum() + 1e-30))
            self._known[role, at_rest] = Covariances(
                added, added.mean(axis=0), np.array([levels[0], levels[-1]], float)
            )
        return self._known[role, at_rest]
