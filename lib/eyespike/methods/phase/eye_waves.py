"""The slow waves of the eyes themselves: the step of the turning eyeball, which is a dipole, and the lid's wave."""

import numpy as np
import pandas as pd
from scipy import signal

from eyespike.methods.head import anatomy

#: The amplifier's own high-pass is unknown, so a step is a sum of steps that decay with these time constants (s).
DECAYS = (np.inf, 0.5, 0.15)
_FEWEST = 6  # distant contacts that a field must be fitted to
# The rest were tuned on simulated strips, depths and grids, with displaced eyes and distorted fields.
_DISTORTION = 0.2  # by how much of its size a real field may differ from the model's
_MOST, _LITTLE = 0.5, 0.35  # shares of a response that the field explains, or must be shown not to
_FITS, _MISFITS = 0.15, 0.6  # shares of a pattern's variance that the field leaves
_EXPOSED = 1 / 3  # share of the channels that count as beside the eyes
_CLEAR = 3.0  # times the variance of its noise: a pattern that can be judged


def sizes(saccades: pd.DataFrame) -> np.ndarray:
    """Degrees. Where the screen is unknown, the main sequence gives them roughly from the durations."""
    return saccades.amplitude.fillna(((saccades.duration - 0.021) / 0.0022).clip(0.5, 30)).to_numpy(float)


def gaze_steps(saccades: pd.DataFrame, sfreq: float, n_samples: int) -> np.ndarray:
    """(right, up) × `DECAYS` × samples: gaze in degrees, as the saccades with a direction move it."""
    known = saccades.dropna(subset=["direction", "duration"])
    angles, steps = np.radians(known.direction.to_numpy(float)), []
    edges = np.column_stack([known.onset, known.onset + known.duration.clip(1 / sfreq)]).ravel()
    if not len(edges):
        return np.zeros((2, len(DECAYS), n_samples))
    for moves in sizes(known) * np.array([np.cos(angles), np.sin(angles)]):
        places = np.r_[0, np.repeat(np.cumsum(moves), 2)][:-1]
        gaze = np.interp(np.arange(n_samples) / sfreq, np.maximum.accumulate(edges), places)
        steps.append([signal.lfilter([1, -1], [1, -np.exp(-1 / (sfreq * decay))], gaze) for decay in DECAYS])
    return np.array(steps)


def eye_fields(positions: np.ndarray) -> np.ndarray:
    """Channels × 3: the potentials of like dipoles in both eyes, along each axis. Positions are MNI, in mm."""
    return anatomy.dipole_fields(positions, anatomy.EYES).sum(axis=0)


class Reach:
    """Is a channel's response what distant channels say that a source in the eyes would make there?

    Parameters
    ----------
    fields
        Channels × patterns that the eyes can make, on one scale, NaN where unknown. The reference may add a constant.
    positions
        In mm, NaN where unknown. A channel without one counts as distant from all others.
    """

    def __init__(self, fields: np.ndarray, positions: np.ndarray) -> None:
        self._known = np.isfinite(fields).all(axis=1) & bool(fields.shape[1])
        fields = fields / np.abs(fields[self._known]).max(initial=1e-30)
        self._fields, self._positions = np.column_stack([fields, np.ones(len(fields))]), positions
        strength = np.where(self._known, np.linalg.norm(fields, axis=1), np.nan)
        self._exposed = pd.Series(strength).rank(pct=True).to_numpy() > 1 - _EXPOSED

    def __call__(self, channel: int, curves: np.ndarray, errors: np.ndarray) -> str:
        """ "eyes", "shared", "local", "unclear", or "untested" if too few distant channels are there to ask.

        A shared response is predicted by them and largest beside the eyes, but is not shown to have their field.
        ``curves`` is channels × times, and ``errors`` is channels × independent parts × times.
        """
        known = self._known & np.isfinite(curves[:, 0])
        far = known & ~(np.linalg.norm(self._positions - self._positions[channel], axis=1) < anatomy.FAR)
        far[channel] = False
        if not known[channel] or far.sum() < _FEWEST:
            return "untested"
        # Every channel's size where this one's response is clearest, with this one's as 1.
        own = curves[channel]
        t = np.abs(own) / (np.linalg.norm(errors[channel], axis=0) + 1e-20)
        wave = own * (t >= t.max() / 2)
        wave = wave / (wave @ own + 1e-30)
        pattern, noise = curves @ wave, errors @ wave
        height = np.abs(pattern - np.median(pattern[far]))
        typical = np.median(height[far])
        # Large values weigh less, so that a few contacts with a like response of their own do not carry the fit.
        distortion = _DISTORTION * (height + typical)
        weights = 1 / (np.sum(noise**2, axis=1) + distortion**2 + 1e-20)
        predictor = self._fields[channel] @ self._solver(far, weights)
        share, error = predictor @ pattern[far], np.linalg.norm(predictor @ noise[far])
        if abs(share) + 2 * np.hypot(error, np.linalg.norm(predictor * distortion[far])) + typical < _LITTLE:
            return "local"
        # The eyes' field is largest beside them. One that peaks elsewhere may hide it, so only a misfit clears.
        peak, misfit = np.nanargmax(np.where(known, height, np.nan)), self._misfit(known, pattern, noise, weights)
        if misfit < _FITS and share > max(_MOST, 3 * error) and self._exposed[peak]:
            return "eyes"
        if misfit > _MISFITS and height[channel] > _MOST * height[peak] and not self._exposed[channel]:
            return "local"
        return "shared" if share > max(_LITTLE, 2 * error) and self._exposed[peak] else "unclear"

    def _solver(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        root = np.sqrt(weights[rows])
        return np.linalg.pinv(self._fields[rows] * root[:, None], 1e-6) * root

    def _misfit(self, rows: np.ndarray, pattern: np.ndarray, noise: np.ndarray, weights: np.ndarray) -> float:
        """The share of a pattern's variance, beyond its noise, that the fields leave. NaN if it is mostly noise."""
        values, each = np.column_stack([pattern, noise])[rows], weights[rows]
        left = each @ (values - self._fields[rows] @ (self._solver(rows, weights) @ values)) ** 2
        whole = each @ (values - each @ values / each.sum()) ** 2
        return (
            (left[0] - left[1:].sum()) / (whole[0] - whole[1:].sum()) if whole[0] > _CLEAR * whole[1:].sum() else np.nan
        )
