"""Carrying epochs on beyond their ends, so that a filter finds there what a continuous recording would have held.

Zeros or a held value lower the power near an end, and a mirror lowers its logarithm: a baseline there would make every
channel respond. Here the pad is the epoch's own signal from a little further in, reversed, and so has its spectrum and
its field but is independent of the samples beside it. What that lacks to join on smoothly is extrapolated by linear
prediction, and the mains runs on in phase. One linear operator serves all channels, so it keeps any reference and rank.
"""

import numpy as np
from scipy import fft, linalg, signal

_INWARD = 0.1  # s; beyond this, noise in a band of 10 Hz has forgotten itself
_MOST_LAGS = 128
_TOP = 450.0  # Hz, of the mains' harmonics


def hum_fit(times: np.ndarray, fitted: slice, mains: list[float], sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices: ``samples[fitted] @ first @ second`` is the mains, which may drift, at all ``times`` (s)."""
    lines = np.unique(np.concatenate([np.arange(one, min(_TOP, 0.49 * sfreq), one) for one in mains]))
    phases, centred = 2 * np.pi * np.outer(times, lines), times - times[fitted].mean()
    waves = np.hstack([np.cos(phases), np.sin(phases)])
    waves = np.hstack([waves, waves * centred[:, None]])
    # The taper and the trend keep slow waves out of the fit.
    taper = signal.windows.hann(len(times[fitted]) + 2)[1:-1, None] ** 0.5
    weights = np.linalg.pinv(np.hstack([waves, np.vander(centred, 4)])[fitted] * taper, rcond=1e-4) * taper.T
    return weights[: waves.shape[1]].T, waves.T


class Padder:
    """Pads epochs like the ``examples`` (any × samples) by ``pad`` samples on each side, or as many as they allow."""

    def __init__(self, examples: np.ndarray, sfreq: float, pad: int) -> None:
        length = examples.shape[-1]
        self._inward, self._pad = inward(length, sfreq), pad
        times = np.arange(-pad, length + pad) / sfreq
        self._to_hum, self._hum = hum_fit(times, slice(pad, -pad), [50.0, 60.0], sfreq)
        rows = examples[np.isfinite(examples).all(axis=1) & (np.ptp(examples, axis=1) > 0)]
        rows = rows - rows @ self._to_hum @ self._hum[:, pad:-pad]
        rows = (rows - rows.mean(axis=1, keepdims=True)) * signal.windows.hann(length)
        power = np.abs(fft.rfft(rows / np.linalg.norm(rows, axis=1, keepdims=True), 2 * length)) ** 2
        order = min(self._inward, _MOST_LAGS)
        # The median, since some channels may be no signals at all.
        lagged = fft.irfft(np.median(power, axis=0) + 1e-12 if len(rows) else np.ones(length + 1))[: order + 1]
        weights, steps = linalg.solve_toeplitz(lagged[:-1], lagged[1:])[::-1], np.eye(order + pad, order)
        for at in range(order, order + pad):
            steps[at] = weights @ steps[at - order : at]
        self._onward = steps[order:].T

    def _after(self, epochs: np.ndarray) -> np.ndarray:
        backward, order = epochs[..., ::-1][..., self._inward - len(self._onward) :], len(self._onward)
        return backward[..., order : order + self._pad] + (epochs[..., -order:] - backward[..., :order]) @ self._onward

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        """... × samples with their pads. Their own samples stay exactly as they are."""
        hum, pad = epochs @ self._to_hum @ self._hum, self._pad
        rest = epochs - hum[..., pad:-pad]
        before, after = self._after(rest[..., ::-1])[..., ::-1], self._after(rest)
        return np.concatenate([before + hum[..., :pad], epochs, after + hum[..., -pad:]], axis=-1)


def inward(length: int, sfreq: float) -> int:
    """How many samples in from an epoch's end its pad is taken. The pad can be as long as the rest."""
    return max(min(round(_INWARD * sfreq), length // 4), 1)
