"""Is a channel's gamma response to the trial brain or eye muscle? docs/verdict.md gives the reasoning.

Two kinds of evidence are joined. Cleaning shows what is left without the spike. A regression, which needs no
cleaning, shows how much of a response comes with saccades: at one and the same latency, are trials with a
saccade higher than those without? Applied to the cleaned data it measures what cleaning left behind.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from eyespike.methods.signal import epochs


class SaccadeRegression:
    """How much of the trial response is tied to the moments of saccades.

    Parameters
    ----------
    rate, n_times
        Of the power series.
    usable
        Trials × offsets mask, with ``offsets`` in samples from trial onset.
    spikes, sizes
        Times (s) of the spikes, and the saccades' sizes (°; NaN where unknown).
    width
        Standard deviation (s) over which filter and smoothing spread a spike.
    """

    def __init__(
        self,
        rate: float,
        n_times: int,
        trials: np.ndarray,
        offsets: np.ndarray,
        usable: np.ndarray,
        windows: tuple[tuple[float, float], tuple[float, float]],
        spikes: np.ndarray,
        sizes: np.ndarray,
        width: float,
    ) -> None:
        self._centres, self._offsets, self._usable = np.rint(trials * rate).astype(int), offsets, usable
        reach = epochs.lags((-5 * width, 5 * width), rate)
        index = np.clip(np.rint(spikes * rate).astype(int)[:, None] + reach, 0, n_times - 1)
        away = (index / rate - spikes[:, None]) / width
        # A large spike is wider in log power than a small one, so there are two widths.
        kernels = [np.exp(-((away / stretch) ** 2) / 2) for stretch in (1.0, 1.5)]
        weights = [np.ones(len(spikes))]
        if np.isfinite(sizes).sum() > 20:
            weights.append(np.nan_to_num(np.tanh(sizes / 6), nan=0.7))
        series = [np.bincount(index.ravel(), (k * w[:, None]).ravel(), n_times) for k in kernels for w in weights]
        cuts = np.array([epochs.cut(one, self._centres, offsets) for one in series])
        response, baseline = (np.isin(offsets, epochs.lags(window, rate)) for window in windows)
        change = cuts[:, :, response].mean(axis=(1, 2)) - cuts[:, :, baseline].mean(axis=(1, 2))
        self._design = np.array([self._within(one).ravel() for one in cuts])
        gram = self._design @ self._design.T
        self._solver = np.linalg.pinv(gram, rcond=1e-6, hermitian=True) @ self._design
        self._weights = change @ self._solver
        #: False when saccades come at the same moment in every trial, so that nothing tells them from it.
        self.informative = bool(np.trace(gram) > 0.05 * np.sum((cuts * usable) ** 2))

    def _within(self, values: np.ndarray) -> np.ndarray:
        """Without each latency's mean, which holds any true response, and each trial's."""
        values = values * self._usable
        for axis in (0, 1, 0):
            counts = np.maximum(self._usable.sum(axis, keepdims=True), 1)
            values = (values - values.sum(axis, keepdims=True) / counts) * self._usable
        return values

    def __call__(self, power: np.ndarray) -> tuple[float, float]:
        """The part of the response (dB) that comes with saccades, and its standard error over trials."""
        y = self._within(epochs.cut(power, self._centres, self._offsets)).ravel()
        residuals = y - (self._solver @ y) @ self._design
        by_trial = (self._weights * residuals).reshape(self._usable.shape).sum(axis=1)
        return float(self._weights @ y), float(np.linalg.norm(by_trial) * len(by_trial) / (len(by_trial) - 2))


@dataclass(frozen=True)
class Evidence:
    """One channel's numbers, in dB, each with its standard error.

    ``tied_before`` and ``tied_after`` are the parts that come with saccades. ``gamma_kept`` is the share of
    added gamma that cleaning keeps here (NaN if unknown).
    """

    before: float
    before_sem: float
    before_q: float
    after: float
    after_sem: float
    after_q: float
    tied_before: float = np.nan
    tied_before_sem: float = np.nan
    tied_after: float = np.nan
    tied_after_sem: float = np.nan
    gamma_kept: float = np.nan


@dataclass(frozen=True)
class Context:
    """What holds for all channels. ``doubt`` is a reason why no response can be attributed at all, or ""."""

    n_trials: int
    n_channels: int
    q: float
    alpha: float
    unseen_share: float
    minor_share: float
    cleaned: bool
    mixes_channels: bool = False
    doubt: str = ""


def judge(x: Evidence, context: Context) -> tuple[str, str]:
    """The verdict, and its reason in plain words."""
    if not (x.before_q <= context.q or x.after_q <= context.q):
        return "none", f"No response was shown ({x.before:+.2f} ± {x.before_sem:.2f} dB)."
    if context.doubt:
        return "uncertain", context.doubt
    if np.isnan(x.after):
        return "uncertain", "The contact has no bipolar neighbour, so it has no cleaned signal."

    def critical(alpha: float) -> float:
        return float(stats.t.isf(alpha, context.n_trials - 1))

    # A fall is judged like a rise: fewer saccades after the stimulus than before it make one too.
    sign = np.sign(x.before if x.before_q <= context.q else x.after)
    before, after, spike, left = sign * np.array([x.before, x.after, x.tied_before, x.tied_after])
    unseen = context.unseen_share * max(spike, 0)
    residue = max(left, 0) + unseen
    free_t = (before - spike) / (np.hypot(x.before_sem, x.tied_before_sem) + 1e-12)
    strict = critical(context.alpha / 2 / context.n_channels)
    # A claim of brain activity is corrected for every channel, and must hold without cleaning as well,
    # the more firmly if that copies one contact's signal into others.
    brain = after - residue > strict * np.hypot(x.after_sem, x.tied_after_sem)
    brain = brain and free_t - unseen / (x.before_sem + 1e-12) > (strict if context.mixes_channels else critical(0.05))
    tied = spike > critical(0.01) * x.tied_before_sem
    removed = left < 0.5 * spike
    numbers = f"It is {x.before:+.2f} dB before cleaning and {x.after:+.2f} dB after"

    if brain and not (tied and spike >= context.minor_share * before):
        return (
            "cortical",
            f"{numbers}; the spike explains {max(spike, 0):.2f} dB, and may have left {residue:.2f} dB.",
        )
    if brain and (removed or not context.cleaned):
        return (
            "mixed",
            f"{numbers}; the spike explains {spike:.2f} dB, but more remains than it could have left ({residue:.2f} "
            "dB).",
        )
    if tied and not removed:
        return "uncertain", (
            f"{numbers}, of which {left:.2f} dB still comes with saccades: cleaning left too much, or the brain "
            "responds at the very moment of the spike."
        )  # fmt: skip
    if x.gamma_kept < 0.5:
        return ("uncertain", f"{numbers}, but cleaning also removes {1 - max(x.gamma_kept, 0):.0%} of true gamma here.")
    gone = after < critical(0.005) * x.after_sem and free_t < critical(0.005)
    if tied and gone and x.before_q <= context.q and spike >= 0.5 * before:
        bound = max(after, 0) + critical(0.025) * x.after_sem
        return (
            "artifact",
            f"{numbers}; the spike explains {spike:.2f} dB. A brain response of over {bound:.2f} dB is unlikely.",
        )
    if x.before_q > context.q:
        return (
            "uncertain",
            f"{numbers}: it appears only with cleaning, and too weakly to rule out that cleaning made it.",
        )
    return (
        "uncertain",
        f"{numbers}: too little to tell from noise and from what the spike may have left ({residue:.2f} dB).",
    )
