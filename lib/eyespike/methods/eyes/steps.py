"""Saccades too small for a noisy tracker's velocity to show, found as steps between two fixations."""

import numpy as np
from scipy import signal, special

from eyespike.methods.signal.epochs import mask_of, runs

#: What such a saccade is taken to last (s). A tracker that hides it cannot measure that.
DURATION = 0.015
# Tuned on simulated fixation, and on Lund2013 with 0.1° to 0.3° of noise added.
_FIXATION, _SHORTEST = 0.13, 0.04  # s of gaze that are averaged on either side, at most and at least
_STEADY = 1.15  # scatter up to this many times the usual is the same noise
_SMALLEST = 0.2  # degrees; drift covers less than this between two windows
_SEARCH = 0.03  # s on either side within which a step is timed


def find_steps(time: np.ndarray, gaze: np.ndarray, usable: np.ndarray, step: float, threshold: float) -> np.ndarray:
    """(n, 3) onsets (s) and displacements (°) of the steps in (samples, 2) gaze.

    The mean after each moment is held against the mean before it, in units of the scatter about the two. A step
    must also fit better than a straight line, which drift and pursuit do not.

    Parameters
    ----------
    usable
        A mask of the samples in fixations: no window reaches across any other.
    step, threshold
        The usual time between samples (s), and the least step in standard errors.
    """
    found, reach = np.array([], int), max(round(_FIXATION / step), 4)
    gaze, gap = np.where(usable[:, None], gaze, 0), round(_SHORTEST / step) + 1
    # Each step that is found stops hiding its neighbours, and stops counting as noise.
    for _ in range(3):
        score = _scores(gaze, usable & ~mask_of(found[:, None] + [-1, 1], len(time)), reach, max(gap - 1, 2))
        new = signal.find_peaks(score, height=threshold, distance=reach)[0]
        if not len(new):
            break
        found = np.sort(np.r_[found, new])
    fixations = runs(usable)
    own = fixations[np.searchsorted(fixations[:, 1], found, side="right")]
    starts = np.max([own[:, 0], found - reach, np.r_[0, found][:-1] + 1], axis=0)
    stops = np.min([own[:, 1], found + reach, np.r_[found, len(time)][1:] - 1], axis=0)
    steps = [_fit(time[a:b], gaze[a:b], time[at] - step / 2) for a, at, b in zip(starts, found, stops, strict=True)]
    return np.array([one for one in steps if np.hypot(*one[1:]) >= _SMALLEST]).reshape(-1, 3)


def _scores(gaze: np.ndarray, usable: np.ndarray, reach: int, least: int) -> np.ndarray:
    """The step just before each sample, in standard errors; 0 where a line fits as well."""
    fixations, at, score = runs(usable), np.flatnonzero(usable), np.zeros(len(gaze))
    first, last = np.repeat(fixations, np.diff(fixations)[:, 0], axis=0).T
    start, stop = np.maximum(first, at - reach), np.minimum(last, at + reach)
    enough = np.minimum(at - start, stop - at) >= least
    if enough.sum() < 10 * reach:
        return score
    start, at, stop = start[enough], at[enough], stop[enough]
    # About each fixation's first sample, so that the running sums keep their precision.
    centred, place = np.zeros_like(gaze), np.zeros((len(gaze), 1))
    centred[usable], place[usable, 0] = gaze[usable] - gaze[first], np.flatnonzero(usable) - first
    sums, squares, moments = (np.cumsum(np.vstack([[0, 0], x]), axis=0) for x in (centred, centred**2, centred * place))
    before, after, total = sums[at] - sums[start], sums[stop] - sums[at], sums[stop] - sums[start]
    n_before, n_after, n = ((b - a)[:, None].astype(float) for a, b in ((start, at), (at, stop), (start, stop)))
    by_step = (after / n_after - before / n_before) ** 2 * n_before * n_after / n
    by_line = (moments[stop] - moments[start] - (place[start] + (n - 1) / 2) * total) ** 2 * 12 / (n**3 - n)
    scatter = (squares[stop] - squares[start] - total**2 / n - by_step) / (n - 2)
    usual = np.maximum(np.median(scatter, axis=0), 1e-12)
    noise = usual * np.maximum(np.mean(scatter / usual, axis=1, keepdims=True) / _STEADY**2, 1)
    # Noise that a tracker has smoothed, and drift, average out less than white noise does.
    noise *= np.maximum(np.quantile(by_step / noise, 0.4, axis=0) / special.chdtri(1, 0.6), 1)
    by_step, by_line = np.sum(by_step / noise, axis=1), np.sum(by_line / noise, axis=1)
    score[at] = np.sqrt(by_step) * (by_step > by_line)
    return score


def _fit(time: np.ndarray, gaze: np.ndarray, guess: float) -> tuple[float, float, float]:
    """One step's onset, as its posterior mean between samples, and its displacement."""
    onsets = guess - DURATION / 2 + np.arange(-_SEARCH, _SEARCH, 0.001)
    done = (1 - np.cos(np.pi * np.clip((time - onsets[:, None]) / DURATION, 0, 1))) / 2
    done, gaze = done - done.mean(axis=1, keepdims=True), gaze - gaze.mean(axis=0)
    moves = done @ gaze / (np.sum(done**2, axis=1, keepdims=True) + 1e-9)
    errors = np.sum(gaze**2) - np.sum(moves * (done @ gaze), axis=1)
    weights = special.softmax(-errors / (errors.min() / (len(time) - 2) + 1e-12))
    dx, dy = weights @ moves
    return float(weights @ onsets), dx, dy
