"""The direct part of a contrast: what is left of it at equal eye movements.

Log power is modelled as the trials' own course plus a response to every saccade and blink, which overlap and are
separated by regression (Dimigen and Ehinger, 2021). Those responses are learnt from when the events come within a
trial. They are not learnt from how many a trial has, which may go with anything.
"""

from dataclasses import dataclass

import numpy as np

from eyespike.methods.attribution.effect import Effect, mean_and_error

#: The edges (s from its onset) of the steps of an event's response.
SACCADE_LAGS, BLINK_LAGS = np.linspace(-0.1, 0.6, 15), np.linspace(-0.2, 0.7, 10)
#: If allowing for the eyes makes a standard error this many times as large, they go too closely with the contrast.
INFLATION = 3.0


def regressors(times: np.ndarray, saccades: np.ndarray, sizes: np.ndarray, blinks: np.ndarray) -> np.ndarray:
    """Trials × bins × regressors: at ``times`` (s), how many events lie at each lag, and the saccades' log size.

    ``saccades`` and ``blinks`` are onsets (s). ``sizes`` are in degrees, and an unknown one counts as typical.
    """

    def sums(onsets: np.ndarray, weights: np.ndarray, lags: np.ndarray) -> np.ndarray:
        order = np.argsort(onsets)
        running = np.r_[0, np.cumsum(weights[order])]
        return -np.diff(running[np.searchsorted(onsets[order], times[..., None] - lags)])

    known, size = sizes > 0, np.zeros(len(sizes))
    size[known] = np.log(sizes[known]) - np.log(sizes[known]).sum() / max(known.sum(), 1)
    parts = [sums(saccades, weights, SACCADE_LAGS) for weights in (np.ones(len(saccades)), size)]
    return np.concatenate([*parts, sums(blinks, np.ones(len(blinks)), BLINK_LAGS)], axis=-1)


@dataclass(frozen=True)
class Direct:
    """An effect (dB, a fall as a rise) at equal eye movements.

    Attributes
    ----------
    size, error
        The effect without the eyes' responses, and its standard error.
    told
        Are the eyes' events far enough from being the contrast itself?
    """

    size: float
    error: float
    told: bool


class EyeResponses:
    """The regression of an ``effect``'s trials on ``regressors``, for any channel and window."""

    def __init__(self, effect: Effect, regressors: np.ndarray) -> None:
        model = effect.question.model
        self._fitted, self._regressors = model @ np.linalg.pinv(model), regressors
        self._own = self._within(regressors)
        self._inverse = _inverse(self._own)

    def _within(self, values: np.ndarray) -> np.ndarray:
        """Trials × bins × ..., without each trial's level and without what the model of trials makes of each bin."""
        values = values - values.mean(axis=1, keepdims=True)
        return values - np.tensordot(self._fitted, values, 1)

    def __call__(self, effect: Effect, channel: int) -> Direct:
        """The direct part of an ``effect`` in these trials, on the ``channel`` with that index."""
        question, gains = effect.question, effect.trials.gains("band")[:, channel]
        power = self._within(gains)
        # Responses that overlap add less in dB than each does alone, which the square of their sum allows for.
        square = (self._regressors @ (self._inverse @ np.tensordot(power, self._own, 2)))[..., None] ** 2
        own, regressors = np.dstack([self._own, self._within(square)]), np.dstack([self._regressors, square])
        inverse = _inverse(own)
        responses = inverse @ np.tensordot(power, own, 2)
        residuals, changes = power - own @ responses, effect.trials.changes(regressors.swapaxes(1, 2))
        during = effect.sign * question.pool @ changes[..., effect.window].mean(axis=-1)
        lever = inverse @ during.mean(axis=0)
        # The responses are estimates too, and each block of trials has its share in their error.
        shares = len(during) * question.members @ np.sum(residuals * (own @ lever), axis=1)
        whole = effect.of(gains)
        size, error = mean_and_error(whole - during @ responses - (shares - shares.mean()))
        # Where the events are the contrast, no residual bears on their response, and only this shows how unsure it is.
        plain, unsure = mean_and_error(whole)[1], residuals.std() * np.sqrt(lever @ during.mean(axis=0))
        return Direct(size, max(error, float(unsure)), bool(max(error, unsure) < INFLATION * plain))


def _inverse(regressors: np.ndarray) -> np.ndarray:
    flat = regressors.reshape(-1, regressors.shape[-1])
    return np.linalg.inv(flat.T @ flat + 1e-6 * np.eye(flat.shape[1]))
