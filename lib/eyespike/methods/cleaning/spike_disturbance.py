"""Measuring a spike while something else is going on: a pop, a discharge, a pulse or a burst of muscle.

Such a thing has power outside the spike's three shapes, which shows where it lies across channels. The channels
beyond the spike's own directions then say how much of it is within those shapes, and that is taken off.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eyespike.methods.cleaning.spike_shapes import N_SHAPES

# Tuned on simulated subjects with pops and discharges, and on the real scalp EEG.
_EDGE = 1.15  # of the largest singular value that the background gives
_MISFIT = 0.35  # of its size: what a large spike may itself have outside its shapes
_IN_SHAPES = 0.25  # of a disturbance's power outside the shapes: its variance in each of them
_FOREIGN = 3.0  # times the power that background and spike put outside the known directions


@dataclass(frozen=True)
class Reading:
    """One event, with its disturbances allowed for.

    Attributes
    ----------
    measured, noise
        Components × shapes, and the variance of their error in backgrounds: infinite if they mean nothing.
    gross
        Whitened channels × directions of the disturbances that are large enough to have misplaced the event.
    """

    measured: np.ndarray
    noise: float
    gross: np.ndarray


def read(event: np.ndarray, directions: np.ndarray, brain: np.ndarray) -> Reading:
    """From whitened channels × axes in time, given the orthonormal directions of the spike and of the brain."""
    own, other = event[:, :N_SHAPES], event[:, N_SHAPES:]
    places, sizes, _ = np.linalg.svd(other, full_matrices=False)
    edge = _EDGE * np.sum(np.sqrt(other.shape))
    power = (
        sizes**2
        - edge**2
        - _MISFIT**2 * np.sum((directions.T @ places @ np.diag(np.linalg.norm(places.T @ own, axis=1))) ** 2, axis=0)
    )
    places, power = places[:, power > 0], power[power > 0]

    def beyond(values: np.ndarray) -> np.ndarray:
        return values - directions @ (directions.T @ values)

    covariance = linalg.inv(places.T @ beyond(places) + np.diag(1 / (_IN_SHAPES * power))) if len(power) else np.eye(0)
    own = own - places @ covariance @ places.T @ beyond(own)
    leak, measured, rest = directions.T @ places, directions.T @ own, beyond(own)
    noise = 1 + float(np.trace(leak @ covariance @ leak.T))
    # What has the spike's very waveform and lies elsewhere shows only here, too late to be taken off.
    foreign = np.sum((rest - brain @ (brain.T @ rest)) ** 2) > _FOREIGN * (rest.size + 20 + 0.1 * np.sum(measured**2))
    return Reading(measured, np.inf if foreign else noise, places[:, power > 4 * edge**2])
