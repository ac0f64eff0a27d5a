"""Gross artifacts: the stretches that Hipp and Siegel would have rejected by eye."""

from collections.abc import Callable

import numpy as np

from eyespike.methods.stats.robust import robust_sd
from eyespike.support.arrays import Signals

Filter = Callable[[np.ndarray], np.ndarray]


def measure(
    data: Signals,
    length: int,
    good: np.ndarray,
    eyes: np.ndarray,
    slow: Filter,
    gamma: Filter,
    gains: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Three sizes for each segment of ``length`` samples, and the channel of its largest amplitude.

    Returns
    -------
    sizes
        3 × segments: the largest peak-to-peak amplitude, times ``gains``; the largest ``slow`` deflection on the
        channels ``eyes``, in robust SD; and the median channel's ``gamma`` power over its own median, in dB.
    """
    starts = np.arange(0, data.shape[1], length)
    lengths, usable = np.diff(starts, append=data.shape[1]), np.logical_or.reduceat(good, starts)
    amplitude, muscle = np.empty((2, data.shape[0], len(starts)), np.float32)
    blink = np.zeros(len(starts))
    for channel in range(data.shape[0]):
        samples = data[channel]
        amplitude[channel] = np.maximum.reduceat(samples, starts) - np.minimum.reduceat(samples, starts)
        level = 10 * np.log10(np.add.reduceat(np.square(gamma(samples)), starts) / lengths + 1e-20)
        muscle[channel] = level - np.median(level[usable])
        if channel in eyes:
            waves = slow(samples)
            blink = np.maximum(blink, np.maximum.reduceat(np.abs(waves), starts) / robust_sd(waves[good]))
    amplitude *= np.reshape(gains, (-1, 1))
    return np.array([amplitude.max(axis=0), blink, np.median(muscle, axis=0)]), amplitude.argmax(axis=0)
