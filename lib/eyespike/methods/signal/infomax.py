"""Infomax ICA by the Picard algorithm (Ablin, Cardoso and Gramfort 2018), in single precision.

The python-picard package works in double precision on whole arrays, which takes several times as long at 128
channels. The tests hold this against it and against MNE's Infomax.
"""

from collections import deque

import numpy as np

from eyespike.methods.stats.robust import whitening
from eyespike.support.progress import parallel, progress

_ROUGH, _FEWEST = 4, 15_000  # the first steps are taken on one sample in so many, if that leaves this many
_OVERFITTED = 0.25  # of the gain from noise; further steps on the few samples did not lower the loss on all
_FACTORS = 64  # each at most 2, so that their product fits single precision
_MEMORY, _LEAST_CURVATURE, _TOLERANCE = 7, 0.01, 2e-3


def infomax(
    samples: np.ndarray, rng: np.random.Generator, max_iterations: int = 60, extended: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Unmixing (components × channels) and mixing matrices, with as many components as the data's rank.

    Peaked sources such as the spike settle in the first few dozen steps. Near-Gaussian ones never do, and
    their rotation does not matter here. ``extended`` also allows sources that are flatter than Gaussian.
    """
    samples = (samples - samples.mean(axis=1, keepdims=True)).astype(np.float32)
    whitener, colouring = whitening((samples @ samples.T).astype(float) / samples.shape[1])
    # The channels themselves, whitened in place, are already close to focal sources.
    left, _, right = np.linalg.svd(colouring / np.linalg.norm(colouring, axis=1, keepdims=True), full_matrices=False)
    start = left @ right if len(whitener) == len(samples) else np.linalg.qr(rng.normal(size=right.shape))[0]
    white = samples.T @ (start @ whitener).T.astype(np.float32)
    rotation, n_rough = np.eye(len(start)), 2 * max_iterations // 3 * (len(white) > _ROUGH * _FEWEST)
    if n_rough:
        rotation = _minimize(np.ascontiguousarray(white[::_ROUGH]), rotation, n_rough, extended)
    rotation = _minimize(white, rotation, max_iterations - n_rough, extended) @ start
    return rotation @ whitener, colouring @ np.linalg.inv(rotation)


def _sums(white: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Over these samples: score × source, then three rows of log cosh, score² and score² × source²."""
    sums, step = np.zeros((len(weights) + 3, len(weights))), _FACTORS * max(2**10 // len(weights), 4)
    for start in range(0, len(white), step):  # a piece at a time stays in the cache
        sources = white[start : start + step] @ weights
        score, ones = np.tanh(sources), np.ones(len(sources), np.float32)
        sums[:-3] += score.T @ sources
        # log cosh s = |s| − log(1 + |tanh s|). Logarithms are slow, so they are taken of products.
        factors = np.ones((-(-len(score) // _FACTORS) * _FACTORS, len(weights)), np.float32)
        factors[: len(score)] += np.abs(score)
        products = factors.reshape(_FACTORS, -1, len(weights)).prod(axis=0)
        sums[-3] += ones @ np.abs(sources) - np.log(products).sum(axis=0)
        sums[-2] += ones @ (score * score)
        score *= sources
        sums[-1] += ones @ (score * score)
    return sums


class _Point:
    """The averages over samples × components of white data that the likelihood and its derivatives need."""

    def __init__(self, white: np.ndarray, unmixing: np.ndarray) -> None:
        self.unmixing, self.covariance, weights = unmixing, unmixing @ unmixing.T, unmixing.T.astype(np.float32)
        # Always four parts, so that the result does not depend on the number of threads.
        means = sum(parallel(lambda part: _sums(part, weights), np.array_split(white, 4), "ICA")) / np.float64(
            len(white)
        )
        self.score_by_source, (self.log_cosh, squared_score, weighted) = np.split(means, [-3])
        self.slope, self.slope_by_square = 1 - squared_score, np.diag(self.covariance) - weighted

    def signs(self) -> np.ndarray:
        """+1 for each peaked source and −1 for each flat one."""
        return np.where(self.slope * np.diag(self.covariance) >= np.diag(self.score_by_source), 1.0, -1.0)

    def loss(self, signs: np.ndarray, extended: bool) -> float:
        return float(
            signs @ self.log_cosh + extended * np.trace(self.covariance) / 2 - np.linalg.slogdet(self.unmixing)[1]
        )

    def gradient(self, signs: np.ndarray, extended: bool) -> np.ndarray:
        return signs[:, None] * self.score_by_source + extended * self.covariance - np.eye(len(signs))

    def precondition(self, gradient: np.ndarray, signs: np.ndarray, extended: bool) -> np.ndarray:
        """Divide by the Hessian that independent sources would have: a 2 × 2 block for each pair."""
        variances = np.diag(self.covariance)
        own = np.outer(signs * self.slope + extended, variances)
        smaller = (own + own.T - np.sqrt((own - own.T) ** 2 + 4)) / 2
        own += np.maximum(_LEAST_CURVATURE - smaller, 0)
        step = (own.T * gradient - gradient.T) / (own * own.T - 1)
        np.fill_diagonal(step, np.diag(gradient) / (1 + signs * self.slope_by_square + extended * variances))
        return step


def _minimize(white: np.ndarray, start: np.ndarray, max_iterations: int, extended: bool) -> np.ndarray:
    """L-BFGS on relative updates of the unmixing matrix.

    It ends early once five steps gain less than a small share of what fitting mere noise would gain in all.
    """
    gains, least = list[float](), _OVERFITTED * start.size / (2 * len(white))
    point, signs = _Point(white, start), np.ones(white.shape[1])
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
    for _ in progress(range(max_iterations), "ICA"):
        if extended and (point.signs() != signs).any():
            signs = point.signs()
            history.clear()
        gradient = point.gradient(signs, extended)
        if np.abs(gradient).max() < _TOLERANCE or (len(gains) >= 5 and sum(gains[-5:]) < least):
            break
        rest, weights = gradient.copy(), []
        for moved, change in reversed(history):
            weights.append(np.vdot(moved, rest) / np.vdot(moved, change))
            rest -= weights[-1] * change
        step = point.precondition(rest, signs, extended)
        for (moved, change), weight in zip(history, reversed(weights), strict=True):
            step += (weight - np.vdot(change, step) / np.vdot(moved, change)) * moved
        # Near-Gaussian pairs have no curvature to speak of, and would ask for wild steps.
        step /= -max(1, np.linalg.norm(step, 2) / 0.7)
        for _ in range(8):
            trial = _Point(white, point.unmixing + step @ point.unmixing)
            if (gain := point.loss(signs, extended) - trial.loss(signs, extended)) > 0:
                gains.append(gain)
                break
            step /= 3
        else:
            if not history:
                break
            history.clear()
            continue
        point, change = trial, trial.gradient(signs, extended) - gradient
        if np.vdot(step, change) > 0:
            history.append((step, change))
    return point.unmixing
