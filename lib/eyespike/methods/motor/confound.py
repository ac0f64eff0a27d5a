"""How much of a high-band change the saccadic spike could account for."""

import numpy as np


def exposure(window_starts: np.ndarray, duration: float, saccades: np.ndarray) -> np.ndarray:
    """The saccades in each Hann window (starts of any shape, s), weighted as the window weights power."""
    saccades, flat = np.sort(saccades), window_starts.ravel()
    first, last = np.searchsorted(saccades, flat), np.searchsorted(saccades, flat + duration)
    counts = [
        np.sum(np.sin(np.pi * (saccades[a:b] - start) / duration) ** 4)
        for start, a, b in zip(flat, first, last, strict=True)
    ]
    return np.reshape(counts, window_starts.shape)


def saccade_power(power: np.ndarray, exposed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The part of the mean power that comes with saccades, and its standard error, for each channel.

    A saccade's power is the slope of a window's power on its saccades, *within* epochs, so that movement
    itself cannot pass for it. Errors are clustered by epoch, since windows overlap.

    Parameters
    ----------
    power, exposed
        Epochs × channels × windows, and epochs × windows from `exposure`.
    """
    centred = exposed - exposed.mean(axis=1, keepdims=True)
    spread = np.sum(centred**2, axis=1)
    n_channels, informative = power.shape[1], int(np.sum(spread > 1e-3))
    if exposed.mean() < 1e-3:
        return np.zeros(n_channels), np.zeros(n_channels)
    if informative < 3:
        # Too few to learn from: all that the exposed windows hold might be theirs.
        most = np.mean(power * (exposed > 0.01)[:, None], axis=(0, 2))
        return np.zeros(n_channels), most / 2
    products = np.einsum("ecw,ew->ec", power, centred)
    slope = products.sum(axis=0) / spread.sum()
    scatter = np.sum((products - np.outer(spread, slope)) ** 2, axis=0) * informative / (informative - 1)
    return slope * exposed.mean(), np.sqrt(scatter) / spread.sum() * exposed.mean()


def explained_share(
    power: np.ndarray, exposed: np.ndarray, moving: np.ndarray, resting: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each channel's change that comes with saccades, and its standard error.

    Each state has its own slope, because saccades may be larger in one of them.
    """
    (during, error), (between, other) = (saccade_power(power[rows], exposed[rows]) for rows in (moving, resting))
    change = power[moving].mean(axis=(0, 2)) - power[resting].mean(axis=(0, 2))
    change = np.where(change == 0, np.nan, change)
    return (during - between) / change, np.hypot(error, other) / np.abs(change)


def through_average(change: np.ndarray, near: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The most of each channel's change, as a share, that the common average can bring from ``near`` ones.

    It takes the worst case: the whole change of the near channels is one source, of one sign.
    """
    share = np.zeros(len(change))
    for group in set(groups) - {""}:
        members = groups == group
        for sign in (1, -1):
            # The average takes from the near channels what it gives to the far ones.
            leaked = np.sqrt(np.maximum(sign * change[members & near], 0)).sum() / max((members & ~near).sum(), 1)
            same = members & (sign * change > 0)
            share[same] = leaked**2 / np.abs(change[same])
    return share
