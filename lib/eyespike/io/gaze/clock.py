"""Time stamps: their unit, repeats and order."""

import re
from pathlib import Path

import numpy as np

from eyespike.errors import InputError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Three decades wide, so that exactly one unit fits.
_SLOWEST, _FASTEST = 8.0, 8000.0
_SPELLINGS = {"sec": "s", "seconds": "s", "msec": "ms", "milliseconds": "ms", "µs": "us", "μs": "us"}
_SPELLINGS |= {"usec": "us", "microseconds": "us", "nanoseconds": "ns"}


def named_unit(text: str) -> str | None:
    """The unit of time in a name such as ``time (ms)`` or ``t_us``."""
    last = (re.findall(r"[^\W_]+", text.lower()) or [""])[-1]
    return last if last in SECONDS else _SPELLINGS.get(last)


def usual_step(stamps: np.ndarray) -> float:
    """The mean step between samples, gaps aside: a median would inherit the rounding of the stamps."""
    steps = np.diff(stamps[np.isfinite(stamps)])
    rising = steps[steps > 0]
    if not len(rising):
        return np.nan
    # Some trackers stamp samples in bursts, so the cut must lie above the long steps between those.
    limit = max(1.6 * np.median(rising), 1.2 * np.percentile(rising, 80, method="lower"))
    return float(steps[(steps >= 0) & (steps <= limit)].mean())


def seconds_per_unit(stamps: np.ndarray, unit: str | None, path: Path, notes: list[str]) -> float:
    """The stamps' unit in seconds: the stated one, or the only one that gives a tracker's rate."""
    step = usual_step(stamps)
    if np.isnan(step):
        raise InputError(path, "it holds no rising time stamps", "Check the time column (`gaze.columns.time`).")
    fitting = [name for name, size in SECONDS.items() if _SLOWEST <= 1 / (step * size) < _FASTEST]
    if not fitting or (unit and unit not in fitting):
        raise InputError(
            path,
            f"its time stamps rise by {step:.4g} {unit or 'units'} a sample, which is no eye tracker's rate",
            "Set `gaze.time_unit` to s, ms, us or ns, and give one row a sample.",
        )
    if not unit and fitting[0] != "s":
        rate = 1 / (step * SECONDS[fitting[0]])
        notes.append(f"Gaze time stamps state no unit and are taken as {fitting[0]}, which gives {rate:.5g} Hz.")
    return SECONDS[fitting[0]]


def make_rising(
    time: np.ndarray, rows: np.ndarray | None, path: Path, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Strictly rising times, and which samples they belong to."""
    kept = np.flatnonzero(np.isfinite(time))
    if len(kept) < len(time):
        notes.append(f"{len(time) - len(kept)} gaze samples without a time stamp were dropped.")
    time = time[kept]
    steps = np.diff(time)

    def place(step: int) -> str:
        return f"sample {kept[step + 1] + 1}" if rows is None else f"row {rows[kept[step + 1]]}"

    if (steps < 0).any():
        first = int(np.argmax(steps < 0))
        raise InputError(
            path,
            f"its clock jumps back by {-steps[first]:.6g} s at {place(first)}",
            "If the tracker was restarted there, split the file and the recording into runs; else sort the rows.",
        )
    if not (steps > 0).any():
        raise InputError(path, "it holds fewer than two gaze samples", "Export the samples, not a summary.")
    repeated = steps == 0
    if not repeated.any():
        return time, kept
    starts = np.flatnonzero(np.r_[True, ~repeated])
    tick = float(np.median(steps[~repeated]))
    if repeated.mean() > 0.05 and abs(tick - 1e-3) < 1e-5:
        # Faster than the millisecond clock: the samples of one stamp share its millisecond evenly.
        counts = np.diff(np.r_[starts, len(time)])
        rank = np.arange(len(time)) - np.repeat(starts, counts)
        return time + 1e-3 * rank / np.repeat(counts, counts), kept
    if repeated.mean() > 0.05:
        raise InputError(
            path,
            f"{repeated.mean():.0%} of its time stamps repeat the one before, first at {place(int(repeated.argmax()))}",
            "Give one row a sample, with the eyes side by side, and save the stamps with all their digits.",
        )
    notes.append(f"{repeated.sum()} gaze samples that repeat a time stamp were dropped.")
    return time[starts], kept[starts]
