"""The traces that preprocessing leaves in a recording: a cliff in its spectrum, and channels that repeat the others."""

import numpy as np
from scipy import ndimage, optimize, signal

_STEEPEST = 16.0  # dB an octave, of cortex
# A filter falls by more dB than these, in half an octave or in a whole one.
_CLIFFS = ((0.5, 15.0), (1.0, 21.0))
_LOWEST = 20.0  # Hz; the shoulder of a rhythm can be as steep below
_GAP = 100.0  # between the variance of the last dimension that holds signal, and rounding
_OWN = 0.05  # of the usual variance that a spline leaves; a channel with less has no signal of its own


def low_pass(pieces: np.ndarray, sfreq: float) -> float | None:
    """The frequency (Hz) at which a filter has taken 6 dB from channels × pieces × samples; None if none shows."""
    frequencies, power = signal.periodogram(pieces, sfreq, "hann", detrend="linear")
    level = np.median(10 * np.log10(np.median(power, axis=1) + 1e-30), axis=0)
    # Without the mains and its notches, and never rising again.
    width = 2 * int(12 / frequencies[1]) + 1
    level = np.maximum.accumulate(ndimage.grey_opening(level, width)[::-1])[::-1][1:]
    octaves = np.log2(frequencies[1:])
    steep = [level - np.interp(octaves + reach, octaves, level) > fall for reach, fall in _CLIFFS]
    if not len(starts := np.flatnonzero(np.any(steep, axis=0) & (octaves >= np.log2(_LOWEST)))):
        return None
    first = starts[0]
    slope = max(level[first] - np.interp(octaves[first] - 1, octaves, level), -_STEEPEST)
    lost = level[first] + slope * (octaves - octaves[first]) - level
    beyond = np.flatnonzero((lost > 6) & (octaves > octaves[first]))
    return float(frequencies[beyond[0]]) if len(beyond) else None


def emptied(covariance: np.ndarray) -> np.ndarray:
    """Channels × orthonormal mixtures of them that hold nothing but rounding."""
    values, vectors = np.linalg.eigh(covariance)
    values = values.clip(1e-11 * values[-1])
    # The strongest few may stand as far above the rest: the mains, or a noisy reference.
    gaps = np.flatnonzero(values[1:] > _GAP * values[:-1])
    gaps = gaps[len(values) - gaps > max(5, len(values) / 8)]
    return vectors[:, : gaps[-1] + 1 if len(gaps) else 0]


def _left_by_spline(covariance: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Each electrode's variance beyond the spherical spline through the others (Perrin et al., 1989)."""
    centre = np.linalg.lstsq(np.column_stack([2 * positions, positions[:, 0] ** 0]), np.sum(positions**2, axis=1))[0]
    unit = (positions - centre[:3]) / np.linalg.norm(positions - centre[:3], axis=1, keepdims=True)
    n = np.arange(1, 51)
    kernel = np.polynomial.legendre.legval(unit @ unit.T, np.r_[0, (2 * n + 1) / (n * (n + 1.0)) ** 4 / (4 * np.pi)])
    system = np.pad(kernel + 1e-5 * np.eye(len(unit)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    rest = np.linalg.pinv(system)[:-1, :-1]
    return np.einsum("ij,jk,ik->i", rest, covariance, rest) / np.diag(rest) ** 2


def _is_a_mean(covariance: np.ndarray, channel: int) -> bool:
    """Is a channel a weighted mean of others?"""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values.clip(0))).T
    weights, rest = optimize.nnls(np.delete(root, channel, axis=1), root[:, channel])
    return bool(rest**2 < 1e-4 * covariance[channel, channel] and abs(weights.sum() - 1) < 0.05)


def interpolated(covariance: np.ndarray, positions: np.ndarray) -> list[int]:
    """The channels that are a mean of others or, if they have ``positions`` on the scalp, a spline through them."""
    rows, found = np.arange(len(covariance)), list[int]()
    while (empty := emptied(own := covariance[np.ix_(rows, rows)])).size:
        # Of two that are alike, the later is the copy.
        share, placed = np.sum(empty**2, axis=1) + 1e-3 * rows / rows[-1], np.isfinite(positions[rows, 0])
        left = np.full(len(rows), np.inf)
        if placed.sum() >= 8:
            left[placed] = _left_by_spline(own[np.ix_(placed, placed)], positions[rows[placed]])
            left /= np.median(left[placed])
        suspects = [at for at in np.lexsort((-share, left > _OWN))[:8] if share[at] > 0.25]
        if (at := next((at for at in suspects if left[at] < _OWN or _is_a_mean(own, at)), None)) is None:
            break
        found.append(int(rows[at]))
        rows = np.delete(rows, at)
    return sorted(found)
