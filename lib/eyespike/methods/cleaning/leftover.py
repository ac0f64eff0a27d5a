"""What a cleaning leaves of the mean spike, over all saccades and on the worst channel."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from eyespike.methods.cleaning.spike_model import SpikeModel
from eyespike.methods.spike.issp import PeakToTrough
from eyespike.methods.spike.missed import Share

# Tuned on simulated subjects against the true error, whose size is taken at its worst moment and on its worst channel.
_SAMPLING, _SAMPLING_DOUBT = 1.8, 2.5  # standard errors of the mean spike: in the estimate, and in its doubt
_TIMING, _TIMING_DOUBT = 0.4, 0.3  # of the error at added spikes, which are placed no better than the real ones
_OF_THE_BRAINS = 0.15  # of the brain's own activity at the spike's moment may have been mistaken for it


@dataclass(frozen=True)
class Residue:
    """Each channel's mean spike at known saccades, ``before`` and ``after`` cleaning, and its standard ``error``.

    ``brain`` is the part of ``after`` that was left out as the brain's own response.
    """

    before: np.ndarray
    after: np.ndarray
    error: np.ndarray
    brain: np.ndarray


def residue(
    band: np.ndarray,
    sfreq: float,
    peaks: tuple[float, float],
    parts: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]],
    model: SpikeModel,
    share: float,
) -> Residue:
    """Measure the spike between its two ``peaks`` (s).

    Parameters
    ----------
    parts
        Spikes' times, with the patterns and band-passed sources of a cleaning that was not fitted to them.
    model
        It knows where the brain's own saccade-locked activity lies.
    share
        Of the recording's saccades, how many these are. The cleaning's own sampling error is that of them all.
    """
    before, removed = [], []
    for times, patterns, sources in parts:
        amplitude = PeakToTrough(times, peaks, sfreq)
        before.append([amplitude(row) for row in band])
        removed.append(patterns @ np.reshape([amplitude(row) for row in sources], (-1, len(times))))
    spikes = np.hstack(before)
    left = spikes - np.hstack(removed)
    # One pop would outweigh a hundred spikes.
    deviation = left - np.median(left, axis=1, keepdims=True)
    limit = 6 * np.median(np.abs(deviation), axis=1, keepdims=True)
    beyond = deviation - np.clip(deviation, -limit, limit)
    means = np.column_stack([(spikes - beyond).mean(axis=1), (left - beyond).mean(axis=1)])
    brain = model.colouring @ model.brain @ (model.brain.T @ model.whitener @ means)
    error = (left - beyond).std(axis=1) / np.sqrt(left.shape[1] / share)
    return Residue(means[:, 0] - brain[:, 0], means[:, 1] - brain[:, 1], error, brain[:, 1])


def spike_left(found: Residue, mistimed: float, missed: Share, pairs: np.ndarray | None, scale: np.ndarray) -> Share:
    """The mean spike on the worst channel, of the strongest before.

    Parameters
    ----------
    mistimed
        The share that is left because a faint spike's time and size are uncertain, which its own residue hides.
    missed
        The share that the cleaning never touches.
    scale
        Each channel's size relative to the others of its unit.
    """
    strongest = np.abs(found.before / scale).max()
    before, after, brain, error = found.before, found.after, found.brain, found.error
    if pairs is not None:
        before, after, brain = (x[pairs[:, 0]] - x[pairs[:, 1]] for x in (before, after, brain))
        error, scale = np.hypot(*error[pairs.T]), scale[pairs[:, 0]]

    # What is missed has the spike's waveform, and so adds to what is left of it. The sampling error has any.
    known = np.hypot(after, _TIMING * mistimed * before)
    estimate = np.hypot((1 - missed.estimate) * known + missed.estimate * np.abs(before), _SAMPLING * error)
    doubts = [(missed.high - missed.estimate) * before, _TIMING_DOUBT * mistimed * before, _SAMPLING_DOUBT * error]
    high = estimate + np.linalg.norm([*doubts, _OF_THE_BRAINS * brain], axis=0)
    return Share(float(np.max(estimate / scale) / strongest), float(np.max(high / scale) / strongest))
