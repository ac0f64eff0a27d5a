"""Blinks, from a tracker's losses or from the wave that the lid makes."""

import numpy as np
from scipy import signal

from eyespike.methods.signal import epochs
from eyespike.methods.stats.robust import robust_sd

#: The wave lies in this band (Hz).
BAND = (0.3, 12.0)
_LOSS = (0.05, 0.6)  # s; a shorter loss is a dropped frame, a longer one a closed or lost eye
_WIDTH = (0.06, 0.45)  # s at half height
_HEIGHT = 5.0  # robust SDs: Gaussian noise in the band passes it a few times an hour
_FLANK = 0.3  # s from the peak, where the lid has not yet moved or is back
_FEWEST = 5


def from_losses(seen: np.ndarray) -> np.ndarray:
    """(n, 2) starts and stops (s) of the brief gaps between the (n, 2) spans in which a tracker saw the eye."""
    gaps = seen.ravel()[1:-1].reshape(-1, 2)
    length = gaps[:, 1] - gaps[:, 0]
    return gaps[(length >= _LOSS[0]) & (length <= _LOSS[1])]


def from_wave(trace: np.ndarray, sfreq: float) -> np.ndarray:
    """(n, 2) starts and stops (s) of blinks in a trace filtered to `BAND`. It may have either polarity.

    A blink goes and comes back, where a saccade makes a step. All blinks have one sign, so a trace whose waves go
    both ways has none.
    """
    flank = round(_FLANK * sfreq)
    padded = np.pad(trace, flank, mode="edge")
    before, after = padded[: -2 * flank], padded[2 * flank :]
    least, found = _HEIGHT * robust_sd(trace - (before + after) / 2), []
    for sign in (1, -1):
        width = (_WIDTH[0] * sfreq, _WIDTH[1] * sfreq)
        peaks, shape = signal.find_peaks(sign * trace, prominence=least, width=width, wlen=2 * flank + 1)
        returns = np.abs(after - before)[peaks] < 0.6 * shape["prominences"]
        found.append(np.column_stack([shape["left_ips"], shape["right_ips"]])[returns] / sfreq)
    fewer, more = sorted(found, key=len)
    return more if len(more) >= max(_FEWEST, 3 * len(fewer)) else more[:0]


def heights(trace: np.ndarray, blinks: np.ndarray, sfreq: float) -> float:
    """The median height of a trace in the middle of these blinks, over its level on either side."""
    cuts = epochs.cut(trace, np.rint(blinks.mean(axis=1) * sfreq).astype(int), round(_FLANK * sfreq) * np.arange(-1, 2))
    return float(np.median(cuts @ [-0.5, 1, -0.5]))
