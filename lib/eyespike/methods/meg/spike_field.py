"""Saccade-locked MEG without narrow filters: means by direction, and the shape of the spike field."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from eyespike.methods.meg.eye_model import DIRECTIONS
from eyespike.methods.meg.fields import type_scale

_SHRINKAGE = 0.1  # there may be fewer saccades than sensors
_ROTATION_RANK = 3
#: How far from the main peak an opposite phase is looked for, and when the spike is over (s).
REACH, OVER = 0.02, (0.025, 0.035)


def by_direction(directions: np.ndarray, tolerance: float, at_least: int) -> dict[str, np.ndarray]:
    """Masks of all saccades, and of those near each of the four directions (°) that has enough."""
    groups = {"all": np.ones(len(directions), bool)}
    for name, (right, up) in DIRECTIONS.items():
        off = (directions - np.degrees(np.arctan2(up, right)) + 180) % 360 - 180
        if (near := (off >= -tolerance) & (off < tolerance)).sum() >= at_least:
            groups[name] = near
    return groups


def spike_filter(peaks: np.ndarray, steps: np.ndarray, noise: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Weights over sensors that pass the spike's map with gain 1 and are blind to the rotation's.

    The rotation begins while the spike lasts, so on one sensor it can fake or hide a second phase.

    Parameters
    ----------
    peaks, steps, noise
        Sensors × saccades, less the baseline: at the spike's peak, after landing, and before the saccade.
    """
    scale = type_scale(noise, types)[:, None]
    covariance = (noise / scale) @ (noise / scale).T / noise.shape[1]
    values, vectors = np.linalg.eigh((1 - _SHRINKAGE) * covariance + _SHRINKAGE * np.eye(len(scale)))
    whitener = (vectors / np.sqrt(values)).T / scale.T
    rank = min(_ROTATION_RANK, len(scale) - 1)
    rotation = np.linalg.svd(whitener @ steps, full_matrices=False)[0][:, :rank]
    pattern = whitener @ peaks.mean(axis=1)
    pattern -= rotation @ (rotation.T @ pattern)
    return whitener.T @ pattern / max(pattern @ pattern, 1e-30)


@dataclass(frozen=True)
class Shape:
    """The opposite phase over the main one, its bounds, and "monophasic", "biphasic" or "uncertain"."""

    ratio: float
    low: float
    high: float
    call: str


def shape(courses: np.ndarray, times: np.ndarray, threshold: float, alpha: float) -> Shape:
    """Does the opposite phase exceed a threshold? ``courses`` is saccades × times, peaking upward at 0 s.

    The bounds hold for all times within `REACH` at once. A phase ends, whereas what is left of the rotation
    lasts; so after the peak the bounds allow for measuring from the baseline or from the later level.
    """
    near, n = np.abs(times) <= REACH, len(courses)
    critical = stats.t.isf(alpha / (2 * near.sum()), n - 1)

    def bounds(values: np.ndarray) -> np.ndarray:
        return values.mean(axis=0) + np.multiply.outer([-1, 1], critical * values.std(axis=0, ddof=1) / np.sqrt(n))

    main = courses[:, np.abs(times).argmin()]
    least, most = bounds(main)
    if least <= 0:
        return Shape(np.nan, np.nan, np.nan, "uncertain")
    after = courses[:, (times >= OVER[0]) & (times <= OVER[1])].mean(axis=1, keepdims=True)
    depths = np.array([bounds(level - courses[:, near]) for level in (0, after * (times[near] > 0))])
    low, high = max(depths[:, 0].min(axis=0).max() / most, 0), max(depths[:, 1].max() / least, 0)
    call = "biphasic" if low >= threshold else "monophasic" if high < threshold else "uncertain"
    return Shape(max(float(-courses[:, near].mean(axis=0).min() / main.mean()), 0), float(low), float(high), call)


def extent(values: np.ndarray) -> int:
    """How many sensors reach half of a map's largest size."""
    return int(np.sum(np.abs(values) >= np.abs(values).max() / 2))
