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


def harmonics(mains: float, sfreq: float) -> np.ndarray:
    """The frequencies (Hz) of a hum, as far as they matter."""
    return np.arange(mains, min(_TOP, 0.49 * sfreq), mains)


def hum_fit(times: np.ndarray, fitted: slice, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices: ``samples[fitted] @ first @ second`` is a hum, which may drift, at all ``times`` (s)."""
    phases, centred = 2 * np.pi * np.outer(times, lines), times - times[fitted].mean()
    waves = np.hstack([np.cos(phases), np.sin(phases)])
    waves = np.hstack([waves, waves * centred[:, None]])
    # The taper and the trend keep slow waves out of the fit.
    taper = signal.windows.hann(len(times[fitted]) + 2)[1:-1, None] ** 0.5
    weights = np.linalg.pinv(np.hstack([waves, np.vander(centred, 4)])[fitted] * taper, rcond=1e-4) * taper.T
    return weights[: waves.shape[1]].T, waves.T


def _power(rows: np.ndarray) -> np.ndarray:
    tapered = (rows - rows.mean(axis=1, keepdims=True)) * signal.windows.hann(rows.shape[1] + 2)[1:-1]
    return np.abs(fft.rfft(tapered / np.linalg.norm(tapered, axis=1, keepdims=True), 2 * rows.shape[1])) ** 2


class Padder:
    """Pads epochs like the ``examples`` (any × samples) by ``pad`` samples on each side."""

    def __init__(self, examples: np.ndarray, sfreq: float, pad: int) -> None:
        length = examples.shape[-1]
        self._inward, self._pad = inward(length, sfreq), pad
        rows = examples[np.isfinite(examples).all(axis=1) & (np.ptp(examples, axis=1) > 0)]
        rows = rows if len(rows) else np.eye(length)
        # Only the lines that are there, since a fit to noise would add power to the pad.
        lines, power = np.union1d(harmonics(50, sfreq), harmonics(60, sfreq)), _power(rows).mean(axis=0)
        off = np.abs(fft.rfftfreq(2 * length, 1 / sfreq) - lines[:, None])
        there = [power[one.argmin()] > 2 * np.median(power[one < 10 * sfreq / length]) for one in off]
        self._to_hum, self._hum = hum_fit(np.arange(-pad, length + pad) / sfreq, slice(pad, -pad), lines[there])
        # The median, since some channels may be no signals at all.
        power = np.median(_power(rows - rows @ self._to_hum @ self._hum[:, pad:-pad]), axis=0)
        order = min(self._inward, _MOST_LAGS)
        lagged = fft.irfft(power + 1e-12)[: order + 1]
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
