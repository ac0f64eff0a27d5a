"""Timing: at one and the same latency, is power higher in the trials that have an event there?

The stimulus is the same in all of them, so a response to it drops out. What is left is tied to the event.
"""

from collections.abc import Mapping

import numpy as np

from eyespike.methods.attribution.trials import Question, Trials

#: Brain responses follow saccades by this much (s). They have terms of their own, lest they be taken for the spike.
_AFTER_SACCADES = (0.05, 0.08, 0.11, 0.15)
_VARIES = 0.05  # share of an event's variance that must differ between trials for it to be told from the stimulus


def bumps(times: np.ndarray, events: np.ndarray, width: float, sizes: np.ndarray | None = None) -> np.ndarray:
    """A Gaussian of ``width`` (s) at each event, sampled at any ``times``."""
    order = np.argsort(events)
    places = np.r_[-np.inf, events[order], np.inf]
    heights = np.r_[0, np.ones(len(events)) if sizes is None else sizes[order], 0]
    nearby = np.clip(np.searchsorted(places, times)[..., None] + np.arange(-2, 2), 0, len(places) - 1)
    return np.sum(heights[nearby] * np.exp(-(((times[..., None] - places[nearby]) / width) ** 2) / 2), axis=-1)


def saccade_terms(
    times: np.ndarray, spikes: np.ndarray, sizes: np.ndarray, width: float
) -> dict[str, list[np.ndarray]]:
    """Terms for the spikes, which filtering spreads by ``width`` (s), and for the brain's responses to them.

    ``sizes`` are the saccades' (°; NaN where unknown).
    """
    weights = [None, np.nan_to_num(np.tanh(sizes / 6), nan=0.3)][: 1 + (np.isfinite(sizes).sum() > 20)]
    return {
        "spike": [bumps(times, spikes, stretch * width, one) for stretch in (0.8, 1.3) for one in weights],
        "": [bumps(times, spikes + lag, 0.02) for lag in _AFTER_SACCADES],
    }


class Timing:
    """A regression of power on events, within each latency.

    Parameters
    ----------
    terms
        For each kind of event, its courses: trials × bins × samples. Those under "" are fitted but not counted.
    """

    def __init__(self, terms: Mapping[str, list[np.ndarray]], trials: Trials, question: Question) -> None:
        self._trials, self._question = trials, question
        self._model = np.linalg.qr(question.design)[0]
        kinds, courses = [], []
        #: Each kind's own effect: terms × blocks × bins.
        self.effects = {
            kind: trials.effects(np.mean(each, axis=-1), question) for kind, each in terms.items() if len(each)
        }
        for kind, each in terms.items():
            if sum(np.sum(self._within(one) ** 2) for one in each) > _VARIES * sum(
                np.var(one) * one.size for one in each
            ):
                kinds += [kind] * len(each)
                courses += [self._within(one).ravel() for one in each]
        self._kinds, self._design = np.array(kinds, dtype=str), np.array(courses, dtype=float)
        #: The kinds that can be told from the stimulus.
        self.kinds = [kind for kind in dict.fromkeys(kinds) if kind]
        if kinds:
            norms = np.linalg.norm(self._design, axis=1, keepdims=True) + 1e-30
            unit = self._design / norms
            self._solver = np.linalg.pinv(unit @ unit.T, rcond=1e-6, hermitian=True) @ unit / norms

    def _within(self, values: np.ndarray) -> np.ndarray:
        """Without each latency's mean in each condition, and each trial's mean."""
        usable = np.repeat(self._trials.usable, values.shape[-1], axis=1)
        values = values.reshape(usable.shape)
        values = (values - np.sum(values, axis=0, where=usable) / usable.sum(axis=0).clip(1)) * usable
        values = (values - self._model @ (self._model.T @ values)) * usable
        return (values - values.sum(axis=1, keepdims=True) / usable.sum(axis=1, keepdims=True).clip(1)) * usable

    def explains(self, power: np.ndarray, window: slice) -> dict[str, tuple[float, float]]:
        """For each of `kinds`, its part of the effect in a window and the standard error of that.

        ``power`` is trials × bins × samples.
        """
        if not self.kinds:
            return {}
        values = self._within(power).ravel()
        slopes = self._solver @ values
        errors, found = values - slopes @ self._design, {}
        for kind in self.kinds:
            own, change = self._kinds == kind, self.effects[kind][..., window].mean(axis=(1, 2))
            by_trial = (change @ self._solver[own] * errors).reshape(len(power), -1).sum(axis=1)
            found[kind] = float(change @ slopes[own]), float(np.linalg.norm(by_trial) * len(power) / (len(power) - 2))
        return found
