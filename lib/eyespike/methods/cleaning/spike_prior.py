"""How much of what is measured at a saccade is spike: a prior from the saccade's size and direction."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

_ENOUGH = 60  # saccades of known size, for the regression on it
_POOLED = 10  # spikes' worth of belief that those of unknown size are like the rest


def _design(saccades: pd.DataFrame) -> np.ndarray:
    """Saturating functions of size, and of direction; a row of NaN where they are unknown."""
    size, turn = saccades.amplitude.to_numpy(float), np.radians(saccades.direction.to_numpy(float))
    quick, slow = np.tanh(size / 3), np.tanh(size / 8)
    return np.column_stack(
        [size * 0 + 1, quick, slow, slow * np.cos(turn), slow * np.sin(turn), slow * np.cos(2 * turn)]
    )


def _regress(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    return linalg.solve(design.T @ design + 0.1 * np.eye(design.shape[1]), design.T @ values, assume_a="pos")


def expected_heights(heights: np.ndarray, saccades: pd.DataFrame) -> np.ndarray | None:
    """Each spike's height as its saccade predicts it, or None if too few saccades have a size."""
    design = _design(saccades)
    known = np.isfinite(design).all(axis=1)
    if known.sum() < _ENOUGH:
        return None
    heights = np.clip(heights, *np.quantile(heights, [0.02, 0.9]) * 1.5)  # an artifact's is any
    return np.maximum(np.where(known, design @ _regress(design[known], heights[known]), heights.mean()), 0.2)


@dataclass(frozen=True)
class SpikePrior:
    """A Gaussian for the spike, in coordinates in which the background is white.

    Attributes
    ----------
    axes
        From components × shapes to those coordinates. The first is along the mean spike, which is ``mean``.
    slopes
        From a saccade's size and direction to its expected spike; NaN if they were unknown.
    variances
        2 × axes: of the spike about that expectation, and about the mean.
    """

    axes: np.ndarray
    mean: float
    slopes: np.ndarray
    variances: np.ndarray

    def estimate(self, measured: np.ndarray, saccades: pd.DataFrame, noise: np.ndarray | float = 1.0) -> np.ndarray:
        """The part of events × components × shapes that is spike, given each event's ``noise`` in backgrounds.

        Spikes of unknown size are expected to be like the others of their kind here: those that were ``missed`` are
        smaller than the rest.

        Wiener's estimate has the least error, but it takes some background with it and so leaves a dip in
        power. This one leaves a remainder with exactly the background's variance.
        """
        white = measured.reshape(len(measured), len(self.axes)) @ self.axes.T
        centre = _design(saccades) @ self.slopes
        unknown = np.isnan(centre[:, 0])
        for kind in (unknown & saccades.missed.to_numpy(bool), unknown & ~saccades.missed.to_numpy(bool)):
            trusted = kind * (saccades.weight.to_numpy() == 1) / noise
            centre[kind] = (trusted @ white + _POOLED * self.mean * np.eye(len(self.axes))[0]) / (
                trusted.sum() + _POOLED
            )
        spread, mean_square = self.variances[unknown.astype(int)], self.mean**2 + self.variances[1, 0]
        # A large spike also varies more, in size and in form.
        first = spread[:, 0] * np.where(unknown, 1, (centre[:, 0] ** 2 + 1) / (mean_square - spread[:, 0] + 1))
        trust = first / (noise + first)
        spread *= (((centre[:, 0] + trust * (white[:, 0] - centre[:, 0])) ** 2 + trust) / mean_square)[:, None]
        spread[:, 0] = first
        spike = white - (white - centre) / np.sqrt(1 + spread / np.reshape(noise, (-1, 1)))
        return linalg.solve(self.axes, spike.T).T.reshape(measured.shape)


def learn_prior(measured: np.ndarray, noise: np.ndarray, saccades: pd.DataFrame) -> SpikePrior:
    """From events × components × shapes at the spikes, and the same at quiet times."""
    measured, noise = (x.reshape(len(x), -1).astype(float) for x in (measured, noise))
    values, vectors = linalg.eigh(noise.T @ noise / len(noise))
    whitener = (vectors / np.sqrt(np.maximum(values, 1e-9))).T
    white = measured @ whitener.T
    mean = white.mean(axis=0)
    across = linalg.null_space(mean[None])
    rotation = linalg.eigh(across.T @ white.T @ white @ across)[1]
    axes = np.vstack([mean / np.linalg.norm(mean), (across @ rotation).T]) @ whitener

    white, design = measured @ axes.T, _design(saccades)
    known, total = np.isfinite(design).all(axis=1), white.var(axis=0)
    slopes, unexplained = np.full((design.shape[1], len(axes)), np.nan), total
    if known.sum() >= _ENOUGH:
        slopes = _regress(design[known], white[known])
        unexplained = np.minimum(np.mean((white[known] - design[known] @ slopes) ** 2, axis=0), total)
    variances = np.maximum(np.array([unexplained, total]) - 1, 0)
    return SpikePrior(axes, float(np.linalg.norm(mean)), slopes, variances)
