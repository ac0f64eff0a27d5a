"""Infomax ICA by the Picard algorithm (Ablin, Cardoso and Gramfort 2018), in single precision.

The python-picard package works in double precision on whole arrays, which takes several times as long at 128
channels. The tests hold this against it and against MNE's Infomax.
"""

from collections import deque

import numpy as np

from eyespike.methods.stats import whitening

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
    rotation = _minimize(white, max_iterations, extended) @ start
    return rotation @ whitener, colouring @ np.linalg.inv(rotation)


class _Point:
    """The averages over samples × components of white data that the likelihood and its derivatives need."""

    def __init__(self, white: np.ndarray, unmixing: np.ndarray) -> None:
        self.unmixing, self.covariance, size = unmixing, unmixing @ unmixing.T, len(unmixing)
        weights, moments = unmixing.T.astype(np.float32), np.zeros((3, size))
        self.score_by_source, step = np.zeros((size, size)), max(2**16 // size, 256)
        for start in range(0, len(white), step):  # a piece at a time stays in the cache
            sources = white[start : start + step] @ weights
            score, ones = np.tanh(sources), np.ones(len(sources), np.float32)
            self.score_by_source += score.T @ sources
            np.abs(sources, out=sources)
            np.abs(score, out=score)
            moments[0] += ones @ (sources - np.log(1 + score))  # log cosh, without overflow
            score *= score
            moments[1] += ones @ score
            moments[2] += np.einsum("ij,ij,ij->j", score, sources, sources)
        self.score_by_source /= len(white)
        self.log_cosh, squared_score, weighted = moments / len(white)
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


def _minimize(white: np.ndarray, max_iterations: int, extended: bool) -> np.ndarray:
    """L-BFGS on relative updates of the unmixing matrix."""
    point, signs = _Point(white, np.eye(white.shape[1])), np.ones(white.shape[1])
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
    for _ in range(max_iterations):
        if extended and (point.signs() != signs).any():
            signs = point.signs()
            history.clear()
        gradient = point.gradient(signs, extended)
        if np.abs(gradient).max() < _TOLERANCE:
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
            if trial.loss(signs, extended) < point.loss(signs, extended):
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
