"""The true times of samples that a computer stamped as they arrived: late, in chunks, and with some missing.

pyxdf draws one line through any dropout under a second, and through stamps that wander, which moves every marker
around them.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import ndimage, stats

_SETTLE = 0.5  # s before a gap that show where the clock stood
_CATCH_UP = 10.0  # s within which samples that were only held up have all come
_BLOCK = 2.0  # s; the median stamp of each shows how the clock wanders
_CLEAR = 1.5  # SDs of the jitter; medians of a steady clock range over about one
_LEAST_SHIFT = 0.005  # s; a smaller step or drift of the clock is not told from jitter
_HELD_UP = 0.05  # s late, from which a stamp says nothing of its sample's time
FALSE_RATE = 0.05  # share by which a stated rate must be off to be called false


def even_stamps(stamps: np.ndarray, nominal: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Stamps without their jitter, the first sample of each stretch between dropouts, and the rate.

    ``nominal`` is the stated rate (Hz), which may be false or 0.

    Examples
    --------
    >>> index = np.arange(1000)
    >>> even, cuts, rate = even_stamps(index / 100 + 3 * (index >= 400), nominal=200)
    >>> cuts.tolist(), rate
    ([0, 400], 100.0)
    """
    lag = max(min(len(stamps) // 4, int(_BLOCK * (nominal or 500))), 1)
    if len(stamps) < 3 or (usual := np.median(stamps[lag:] - stamps[:-lag])) <= 0:
        return stamps, np.array([0]), np.nan
    rate = nominal if abs(nominal * usual / lag - 1) < FALSE_RATE else lag / usual
    for _ in range(3):  # dropouts are found by the rate, and the rate between them
        even, cuts = _at_rate(stamps, rate)
        before, rate = rate, 1 / np.delete(np.diff(even), cuts[1:] - 1).mean()
        if not 0 < rate < np.inf or abs(rate / before - 1) < 1e-4:
            break
    return even, cuts, float(f"{rate:.9g}")


def _at_rate(stamps: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    lateness, reach = stamps - np.arange(len(stamps)) / rate, max(int(_SETTLE * rate), 2)
    # Samples come late: the least lateness shows where the clock stands. A dropout raises it for good.
    behind = pd.Series(lateness).rolling(reach, min_periods=1).min().to_numpy()
    ahead = pd.Series(lateness[::-1]).rolling(max(int(_CATCH_UP * rate), 2), min_periods=1).min().to_numpy()[::-1]
    rise, steps, smallest = ahead[1:] - behind[:-1], np.diff(lateness), max(1.5 / rate, _LEAST_SHIFT)
    least = max(smallest, 8 * float(np.median(np.abs(rise))))
    jumps = np.flatnonzero((rise > least) & (steps > least))
    jumps = jumps[(jumps >= reach) & (jumps < len(steps) - reach) | (rise[jumps] > _SETTLE)]
    # A few stamps that are too early, as OpenBCI's program gives, are no level from which the clock rose.
    usual = np.array([np.median(lateness[max(at - reach, 0) : at + 1]) for at in jumps])
    jumps = jumps[ahead[jumps + 1] > usual + smallest / 2]
    # Beside a dropout, jitter looks like more of them. But jitter goes back as far as it goes forward.
    groups = np.split(jumps, np.flatnonzero(np.diff(jumps) > reach) + 1) if len(jumps) else []
    beyond_jitter = jumps[np.diff(ahead)[jumps] > least - steps.min()]
    cuts = np.unique([-1, *(group[steps[group].argmax()] for group in groups), *beyond_jitter]) + 1
    # Samples that were held up catch up faster than a pace ever changes.
    tilted = lateness + FALSE_RATE * np.arange(len(stamps)) / rate
    even, timely = stamps.copy(), tilted - np.minimum.accumulate(tilted[::-1])[::-1] <= max(least, _HELD_UP)
    for start, stop in pairwise([*cuts, len(stamps)]):
        if len(index := np.flatnonzero(timely[start:stop])) > 2:
            even[start:stop] = _smooth(index, stamps[start:stop], int(_BLOCK * rate) + 1, smallest)
    return even, cuts


def _smooth(index: np.ndarray, stamps: np.ndarray, block: int, smallest: float) -> np.ndarray:
    """A line through the stamps at ``index``, bent where they clearly leave it, as when a program sets the pace."""
    every, n_blocks = np.arange(len(stamps)), len(stamps) // block
    line = stamps[0] + np.polyval(np.polyfit(index, stamps[index] - stamps[0], 1), every)
    off = stamps - line
    blocks = pd.DataFrame({"at": index, "off": off[index]}).groupby(index * n_blocks // len(stamps)).median()
    bend = np.interp(every, blocks["at"], ndimage.median_filter(blocks["off"], 5, mode="nearest"))
    jitter = stats.median_abs_deviation((off - bend)[index], scale="normal")
    return line + bend if len(blocks) > 3 and np.ptp(bend) > max(smallest, _CLEAR * jitter) else line
