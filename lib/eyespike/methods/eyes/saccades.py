"""Saccades from gaze, at the tracker's own rate. Every detector returns the same table."""

import numpy as np
import pandas as pd
from scipy import ndimage

from eyespike.methods.eyes import steps
from eyespike.methods.signal.epochs import mask_of, runs

COLUMNS = ["onset", "duration", "amplitude", "direction", "peak_velocity"]
_GAP = 3.0  # a step of over this many usual ones is a pause in the recording
_NOISY = 3.0  # °/s of spread in velocity, from which it hides microsaccades
_FASTEST = 1500.0  # °/s; no eye moves faster

# The rules of `adaptive`, all tuned on Lund2013's images, videos and moving dots at their own rates and at 125 Hz.
_SHARP = 0.0055  # s on either side over which velocity is taken
_PURSUIT_WINDOW, _NOISE_WINDOW = 0.3, 0.6  # s of the running medians
_LEAST_SPREAD = 0.8  # °/s
_LOCAL_SPREAD = 0.85  # of the running median speed
_PURSUIT_SPREAD = 0.3  # of the pursuit's speed, which is never steady
_EDGE_SCORE, _PEAK_SCORE = 0.7, 1.35  # of the threshold: where a movement ends, and what it must reach
_WOBBLE, _LATE_WOBBLE = 0.5, 0.15  # of a saccade's speed: an oscillation within `merge_gap`, and a little later
_LATE = 1.6  # of `merge_gap`
_LEAST_STEP = 1.25  # of the distance that noise at the threshold covers
_LONGEST, _LONGEST_PER_DEGREE, _KERNEL_BLUR = 0.015, 0.004, 2.4  # s of distance over peak speed; half-kernels
_SAME_MOVEMENT = 4.0  # a part that is this many times as fast as the one before it stands alone
_SLOW_END, _SLOW_START = 0.06, 0.2  # of the peak speed, and of the second step
_LID_TIME = 0.1  # s for which the lid may move beside lost data
# Tuned on the same, and on simulated blinks and bursts of noise.
_BLINK, _BLINK_EDGE = 0.04, 0.2  # s: a loss this long may be a blink, and the lid's false sweeps lie this near it
_UPRIGHT = 0.7  # the sine of their direction, at least
_FLANK, _OVER_NOISE = 0.06, 3.5  # s on either side of a saccade, and the least ratio of its size to the noise there
_LASTING = 0.3  # the least share of its size by which gaze stays elsewhere
_STEP_SCORE = 0.73  # of the threshold, for steps in standard errors


def _usual_step(time: np.ndarray) -> float:
    gaps = np.diff(time)
    return float(np.mean(gaps[gaps <= _GAP * np.quantile(gaps, 0.75)]))


def _mark_pauses(time: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put a lost sample into each pause, so that nothing is computed across it."""
    step = _usual_step(time)
    after = np.flatnonzero(np.diff(time) > max(_GAP * step, 0.012)) + 1
    return np.insert(time, after, time[after - 1] + step), np.insert(position, after, np.nan, axis=-2)


def _slope(time: np.ndarray, position: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Velocity by an odd kernel. Dividing by the same kernel over time allows for uneven steps."""
    moved = ndimage.correlate1d(position, weights, axis=-2, mode="constant", cval=np.nan)
    return moved / ndimage.correlate1d(time, weights, mode="constant", cval=np.nan)[:, None]


def _spread(velocity: np.ndarray, most: float = np.inf) -> np.ndarray:
    """Engbert and Kliegl's median-based spread of each axis (about two thirds of a Gaussian's SD).

    Where rounding makes it zero, it is the SD, which saccades inflate, but at ``most`` this.
    """
    velocity = velocity[np.isfinite(velocity).all(axis=1)]
    if not len(velocity):
        return np.full(2, np.inf)
    spread = np.sqrt(np.maximum(np.median(velocity**2, axis=0) - np.median(velocity, axis=0) ** 2, 0))
    return np.maximum(np.where(spread > 1e-9, spread, np.minimum(velocity.std(axis=0), most)), 1e-9)


def _table(time: np.ndarray, position: np.ndarray, speed: np.ndarray, spans: np.ndarray) -> pd.DataFrame:
    """One row for each (first, last) pair of sample indices."""
    first, last = np.asarray(spans, dtype=int).reshape(-1, 2).T
    dx, dy = (position[last] - position[first]).T
    peaks = [np.fmax.reduce(speed[start : stop + 1]) for start, stop in zip(first, last, strict=True)]
    values = (time[first], time[last] - time[first], np.hypot(dx, dy), np.degrees(np.arctan2(dy, dx)) % 360, peaks)
    return pd.DataFrame(dict(zip(COLUMNS, values, strict=True)), dtype=float)


def cyclopean(position: np.ndarray) -> np.ndarray:
    """The mean of the eyes. While one is lost the other stands in, moved by their last disparity."""
    seen = [eye for eye in position if np.isfinite(eye).any()] or [position[0]]
    if len(seen) == 1:
        return seen[0]
    left, right = seen
    both = np.isfinite(left - right).all(axis=1)
    if not both.any():
        return max(seen, key=lambda eye: np.isfinite(eye).sum())
    half = pd.DataFrame((right - left) / 2).ffill().bfill().to_numpy()
    return np.where(np.isfinite(left), left + half, right - half)


def engbert_kliegl(
    time: np.ndarray, position: np.ndarray, threshold: float = 6.0, min_samples: int = 3
) -> pd.DataFrame:
    """Engbert and Kliegl (2003) as published: five-point velocity and an elliptical threshold.

    Parameters
    ----------
    time, position
        (n,) seconds and (eyes, n, 2) gaze, NaN where lost. With two eyes, only overlapping events count.
    """
    time, position = _mark_pauses(time, position)
    eyes = [eye for eye in position if np.isfinite(eye).any()] or [position[0]]
    velocities = [_slope(time, eye, np.array([-1.0, -1, 0, 1, 1])) for eye in eyes]
    moving = np.zeros((len(eyes), len(time)), bool)
    for found, velocity in zip(moving, velocities, strict=True):
        for start, stop in runs(np.sum((velocity / (threshold * _spread(velocity))) ** 2, axis=1) > 1):
            found[start:stop] = stop - start >= min_samples
    spans = [(a, b - 1) for a, b in runs(moving.sum(axis=0) > 0) if moving[:, a:b].all(axis=0).any()]
    speed = np.linalg.norm(np.mean(velocities, axis=0), axis=1)
    return _table(time, cyclopean(position), speed, np.array(spans))


def adaptive(
    time: np.ndarray,
    position: np.ndarray,
    threshold: float = 6.0,
    min_duration: float = 0.008,
    merge_gap: float = 0.05,
    blink_margin: float = 0.05,
    in_degrees: bool = True,
) -> pd.DataFrame:
    """Engbert and Kliegl's threshold, made to serve 60 Hz to 2 kHz, blinks and pursuit.

    Velocity is smoothed over a fixed time instead of a fixed number of samples, and taken relative to the
    pursuit around it. Its spread follows the noise as that changes. What follows a saccade within
    ``merge_gap`` is its oscillation. Events within ``blink_margin`` of lost data are the lid's. Where noise
    hides small saccades, they are sought as `steps`, which have no ``peak_velocity``.

    Parameters
    ----------
    time, position
        (n,) seconds and (eyes, n, 2) gaze, NaN where lost. Two eyes are averaged.
    """
    time, position = _mark_pauses(time, position)
    step = _usual_step(time)
    gaze, lost = _bridge_dropouts(time, cyclopean(position), step)
    half = max(round(_SHARP / step), 1)
    spans, speed, lid, noise = _detect(time, gaze, lost, half, threshold, min_duration, merge_gap, in_degrees)
    spans = spans[_stand_out(gaze, spans, step)]
    margin = max(round(blink_margin / step), half + 1)
    unseen = ndimage.maximum_filter1d(lid, 2 * margin + 1)
    table = _table(time, gaze, speed, spans[np.array([not unseen[a : b + 1].any() for a, b in spans], bool)])
    table = table[~(in_degrees & (table.peak_velocity > _FASTEST))]
    blinks = runs(lost)[np.diff(runs(lost))[:, 0] * step >= _BLINK]
    if in_degrees and noise > _NOISY:
        moving = mask_of(spans + np.array([-half, round(merge_gap / step) + 1]), len(time))
        moving |= mask_of(blinks + round(_LID_TIME / step) * np.array([-1, 1]), len(time))
        onset, dx, dy = steps.find_steps(time, gaze, ~moving & ~unseen, step, _STEP_SCORE * threshold).T
        values = onset, steps.DURATION, np.hypot(dx, dy), np.degrees(np.arctan2(dy, dx)) % 360, np.nan
        table = pd.concat([table, pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))]).sort_values("onset")
    return table[~_by_the_lid(table, time, gaze, time[blinks - [0, 1]])].reset_index(drop=True)


def _detect(
    time: np.ndarray,
    gaze: np.ndarray,
    lost: np.ndarray,
    half: int,
    threshold: float,
    min_duration: float,
    merge_gap: float,
    in_degrees: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Fast movements, with velocity taken over ± ``half`` samples.

    Returns their (n, 2) first and last samples, the speed, where the eye is lost or the lid moves, and the
    velocity's spread.
    """
    step = _usual_step(time)
    velocity = _slope(time, gaze, np.arange(-half, half + 1.0))
    if not np.isfinite(velocity).any():
        return np.empty((0, 2), int), np.zeros(len(time)), lost, 0.0
    drift = _running_median(velocity, step, _PURSUIT_WINDOW)
    velocity -= drift
    # The floor keeps a tracker that rounds or smooths its output from showing saccades in every last digit.
    least, most = (_LEAST_SPREAD, _NOISY / 2) if in_degrees else (1e-3 * np.nanmax(np.abs(velocity)), np.inf)
    floor = np.maximum(_spread(velocity, most), least)
    spread = np.maximum(_LOCAL_SPREAD * _running_median(np.abs(velocity), step, _NOISE_WINDOW), floor)
    spread = np.hypot(spread, _PURSUIT_SPREAD * np.linalg.norm(drift, axis=1, keepdims=True))
    score = np.nan_to_num(np.linalg.norm(velocity / spread, axis=1) / threshold)
    speed = np.linalg.norm(velocity, axis=1)

    spans: list[tuple[int, int]] = []
    last_peak = 0.0
    for start, stop in runs(score > _EDGE_SCORE):
        peak = start + int(np.argmax(speed[start:stop]))
        if score[start:stop].max() < _PEAK_SCORE or np.sum(score[start:stop] > 1) * step < min_duration * 0.999:
            continue
        span = _edges(gaze, velocity, start, stop, peak, half, spread[peak])
        gap = time[span[0]] - time[spans[-1][1]] if spans else np.inf
        # An oscillation is slower than its saccade and dies away; a second saccade need not be.
        if gap < merge_gap / 2 and speed[peak] < last_peak:
            continue
        if gap < _LATE * merge_gap and speed[peak] < last_peak * (_WOBBLE if gap < merge_gap else _LATE_WOBBLE):
            continue
        # Noise goes out and comes back, and drift is slow; a saccade puts the eye elsewhere at once.
        moved = _displacement(gaze, span, step)
        if moved < _LEAST_STEP * threshold * np.linalg.norm(spread[peak]) * half * step:
            continue
        longest = np.hypot(_LONGEST + _LONGEST_PER_DEGREE * moved, _KERNEL_BLUR * half * step)
        if in_degrees and moved / speed[peak] > longest:
            continue
        if gap < merge_gap / 2:  # the faster part of one movement
            earlier = spans.pop()
            span = (earlier[0], span[1]) if speed[peak] < _SAME_MOVEMENT * last_peak else span
        spans.append(span)
        last_peak = speed[peak]

    lid = _lid_moving(lost, drift / (floor * threshold), step)
    return np.array(spans, dtype=int).reshape(-1, 2), speed, lid, float(floor.mean())


def _stand_out(gaze: np.ndarray, spans: np.ndarray, step: float) -> np.ndarray:
    """Which movements are large beside the noise just around them. A burst can be too brief for a running median."""
    reach = max(round(_FLANK / step), 6)
    padded = np.pad(gaze, ((reach, reach), (0, 0)), constant_values=np.nan)
    flanks = padded[(spans + np.array([0, reach]))[..., None] + np.arange(reach + 1)]  # movement × side × time × axis
    lost = ~np.isfinite(flanks).all(axis=3)
    flanks[lost] = np.nan
    judged = np.sum(~lost, axis=2).min(axis=1) >= 3
    flanks = np.take_along_axis(flanks, np.argsort(lost, axis=2, kind="stable")[..., None], axis=2)[judged]
    # White noise's second difference has six times its variance, and the median χ² of two axes is 1.39.
    noise = np.sqrt(np.nanmedian(np.sum(np.diff(flanks, 2, axis=2) ** 2, axis=3), axis=2).max(axis=1) / (6 * 1.39))
    moved, size = (
        np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) for ends in (np.nanmedian(flanks, axis=2), gaze[spans[judged]])
    )
    kept = ~judged
    kept[judged] = moved >= np.fmax(_OVER_NOISE * noise, _LASTING * size)
    return kept


def _by_the_lid(table: pd.DataFrame, time: np.ndarray, gaze: np.ndarray, blinks: np.ndarray) -> np.ndarray:
    """Which events are the lid's sweep: upright, beside one of the (n, 2) ``blinks`` (s), and undone across it."""

    def level(start: float, stop: float) -> float:
        part = gaze[slice(*np.searchsorted(time, sorted([start, stop]))), 1]
        return float(np.nanmedian(part)) if np.isfinite(part).any() else np.nan

    lid, upright = np.zeros(len(table), bool), np.abs(np.sin(np.radians(table.direction.to_numpy()))) > _UPRIGHT
    middles = (table.onset + table.duration / 2).to_numpy()
    for side, (near, far) in ((1, blinks.T), (-1, blinks.T[::-1])):  # a blink after the event, then one before it
        first, last = np.searchsorted(middles, np.sort([near - side * _BLINK_EDGE, near], axis=0))
        for blink in np.flatnonzero(last > first):
            across = level(far[blink] + side * 0.75 * _BLINK_EDGE, far[blink] + side * 1.25 * _BLINK_EDGE)
            for event in first[blink] + np.flatnonzero(upright[first[blink] : last[blink]]):
                edges = middles[event] + side * table.duration.iloc[event] * np.array([-0.5, 0.5])
                outer, inner = level(edges[0] - side * _FLANK, edges[0]), level(edges[1], edges[1] + side * _FLANK)
                lid[event] |= not abs(across - inner) < abs(across - outer)
    return lid


def _lid_moving(lost: np.ndarray, drift: np.ndarray, step: float) -> np.ndarray:
    """Where a fast, lasting drift adjoins lost data: the lid is still closing or opening."""
    drifting = np.linalg.norm(drift, axis=1) > _EDGE_SCORE
    return ndimage.binary_dilation(lost, iterations=max(round(_LID_TIME / step), 1), mask=drifting)


def _bridge_dropouts(time: np.ndarray, gaze: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate losses too brief to be blinks. Returns the gaze and where it is still lost."""
    missing = ~np.isfinite(gaze).all(axis=1)
    if missing.all():
        return gaze, missing
    lost = missing.copy()
    for start, stop in runs(missing):
        if start > 0 and stop < len(time) and time[stop] - time[start - 1] <= max(0.010, 2.1 * step):
            lost[start:stop] = False
    filled = np.column_stack([np.interp(time, time[~missing], axis[~missing]) for axis in gaze.T])
    return np.where(lost[:, None], np.nan, filled), lost


def _running_median(values: np.ndarray, step: float, window: float) -> np.ndarray:
    size = max(round(window / step), 5) | 1
    rolling = pd.DataFrame(values).rolling(size, center=True, min_periods=size // 4 + 1)
    return np.nan_to_num(rolling.median().to_numpy())


def _edges(
    gaze: np.ndarray, velocity: np.ndarray, start: int, stop: int, peak: int, half: int, spread: np.ndarray
) -> tuple[int, int]:
    """First and last sample of the movement around ``peak``, without the oscillation at its end."""
    heading = velocity[peak] / np.linalg.norm(velocity[peak])
    forward = velocity[start:stop] @ heading
    slow = np.flatnonzero(forward < max(_SLOW_END * forward.max(), 2 * np.linalg.norm(spread * heading))) + start
    first = int(slow[slow < peak].max(initial=start - 1)) + 1
    last = int(slow[slow > peak].min(initial=stop)) - 1
    # The kernel sees a movement before it begins. Go on to the sample nearest to where the eye left.
    if half == 1 and first < peak:
        moved = (gaze[first + 1] - gaze[first]) @ heading
        first += bool(moved < _SLOW_START * (gaze[first + 2] - gaze[first + 1]) @ heading)
    elif half > 1:
        first = min(first + (half + 1) // 3, peak)
    return first, min(max(last, first + 1), len(gaze) - 1)


def _displacement(gaze: np.ndarray, span: tuple[int, int], step: float) -> float:
    reach = max(round(0.02 / step), 2)
    before, after = gaze[max(span[0] - reach, 0) : span[0] + 1], gaze[span[1] : span[1] + reach + 1]
    return float(np.nan_to_num(np.linalg.norm(after.mean(axis=0) - before.mean(axis=0)), nan=np.inf))


def dispersion(
    time: np.ndarray, position: np.ndarray, max_dispersion: float = 2.0, min_fixation: float = 0.08
) -> pd.DataFrame:
    """Saccades as the moves between dispersion-based fixations (Salvucci and Goldberg 2000; Katz 2020).

    A fixation lasts at least ``min_fixation`` (s) with the ranges of x and y summing to at most
    ``max_dispersion``. A move across lost data is no saccade.
    """
    time, position = _mark_pauses(time, position)
    gaze = cyclopean(position)
    shortest = max(round(min_fixation / _usual_step(time)), 2)
    window = pd.DataFrame(gaze).rolling(shortest)
    can_start = np.flatnonzero((window.max() - window.min()).sum(axis=1, skipna=False) <= max_dispersion)
    can_start -= shortest - 1
    fixations, at = [], 0
    while (index := np.searchsorted(can_start, at)) < len(can_start):
        start, reach = can_start[index], 8 * shortest
        while True:
            part = gaze[start : start + reach]
            within = np.sum(np.maximum.accumulate(part) - np.minimum.accumulate(part), axis=1) <= max_dispersion
            if not within.all() or start + reach >= len(gaze):
                break
            reach *= 4
        at = start + int(within.sum())
        fixations.append((start, at - 1))
    moves = np.ravel(fixations)[1:-1].reshape(-1, 2)
    spans = [(first, last) for first, last in moves if np.isfinite(gaze[first : last + 1]).all()]
    speed = np.linalg.norm(_slope(time, gaze, np.array([-1.0, 0, 1])), axis=1)
    return _table(time, gaze, speed, np.array(spans))
