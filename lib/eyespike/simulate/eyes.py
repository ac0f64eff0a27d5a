"""Eye movements in Kovach's search task, and what a video tracker makes of them."""

import numpy as np
import pandas as pd

from eyespike.methods.signal.epochs import distance_to
from eyespike.simulate.spike import PEAK_LATENCY

SEARCH_DURATION = 4.0


def trial_onsets(n_trials: int, rng: np.random.Generator) -> np.ndarray:
    """Onsets (s) of the search array: a cross for 1–2 s, 4 s of search, then a probe and a response."""
    gaps = rng.uniform(1, 2, n_trials) + SEARCH_DURATION + rng.uniform(2.5, 3.1, n_trials)
    return np.round(3 + np.cumsum(gaps) - gaps[0], 3)


def saccade_duration(amplitude: np.ndarray | float) -> np.ndarray:
    """The main sequence: seconds from degrees."""
    return np.minimum(0.021 + 0.0022 * np.asarray(amplitude), 0.012 + 0.011 * np.asarray(amplitude))


def search_saccades(
    trials: np.ndarray, length: float, rng: np.random.Generator, pace: np.ndarray | float = 1.0
) -> pd.DataFrame:
    """Saccades within and between six faces during search, and small ones around the cross in between.

    ``pace`` is the share of its saccades that each trial keeps.
    """
    rows, gaze = [], np.zeros(2)

    def move(onset: float, target: np.ndarray) -> float:
        nonlocal gaze
        step, gaze = target - gaze, target
        rows.append((onset, *step))
        return onset + float(saccade_duration(np.hypot(*step)))

    def small(reach: float) -> np.ndarray:
        angle = rng.uniform(0, 2 * np.pi)
        return reach * rng.lognormal(0, 0.35) * np.array([np.cos(angle), np.sin(angle)])

    time = 0.5
    for start, kept in zip([*trials, length - 0.5], [*np.broadcast_to(pace, len(trials)), 1], strict=True):
        while (time := time + 0.15 + rng.gamma(2, 0.5)) < start:
            move(time, small(0.4))
        if start == length - 0.5:
            break
        faces = rng.uniform([-13, -10], [13, 10], (6, 2))
        time = start + 0.17 + rng.gamma(4, 0.02)
        while time < start + SEARCH_DURATION:
            far = faces[np.linalg.norm(faces - gaze, axis=1) > 4]
            within = rng.random() < 0.3 and time > start + 0.45
            target = gaze + small(1.7) if within or not len(far) else rng.choice(far) + small(0.4)
            time = (move(time, target) if kept == 1 or rng.random() < kept else time) + 0.09 + rng.gamma(4, 0.045)
        time = move(time + 0.1, small(0.4))
    return saccade_table(*np.array(rows).T)


def saccade_table(onset: np.ndarray, dx: np.ndarray, dy: np.ndarray) -> pd.DataFrame:
    """``onset``, ``duration``, ``spike_time`` (s), ``amplitude``, ``direction``, ``dx`` and ``dy`` (°)."""
    amplitude = np.hypot(dx, dy)
    direction = np.degrees(np.arctan2(dy, dx)) % 360
    columns = {"duration": saccade_duration(amplitude), "amplitude": amplitude, "direction": direction}
    return pd.DataFrame({"onset": onset, **columns, "dx": dx, "dy": dy, "spike_time": onset + PEAK_LATENCY})


def search_task(
    n_trials: int, sfreq: float, rng: np.random.Generator, pace: np.ndarray | float = 1.0
) -> tuple[np.ndarray, int, pd.DataFrame]:
    """The trials' onsets, the recording's length in samples, and the saccades, with ``in_trial``."""
    trials = np.rint(trial_onsets(n_trials, rng) * sfreq) / sfreq
    n_samples = int((trials[-1] + 8) * sfreq)
    saccades = search_saccades(trials, n_samples / sfreq, rng, pace)
    return trials, n_samples, saccades.assign(in_trial=since(trials, saccades.onset.to_numpy()) < SEARCH_DURATION)


def fixation_task(
    n_trials: int, spacing: float, held: float, sfreq: float, rng: np.random.Generator, pace: np.ndarray | float = 1.0
) -> tuple[np.ndarray, int, pd.DataFrame]:
    """As `search_task`, with microsaccades that each cue inhibits and that rebound at 270 ms.

    With ``held``, gaze goes so many degrees to the right 0.2 s after each cue, and comes back at 1 s.
    """
    trials = np.rint((3 + np.cumsum(spacing * rng.uniform(0.95, 1.05, n_trials))) * sfreq) / sfreq
    times = np.arange(0.5, trials[-1] + 3, 0.001)
    rate = np.interp(since(trials, times), [0, 0.08, 0.18, 0.27, 0.4, 0.6], [1.3, 0.2, 0.3, 6, 2, 1.3])
    paces = np.r_[1, np.broadcast_to(pace, n_trials)][np.searchsorted(trials, times)]
    rate *= np.where(since(trials, times) < 1, paces, 1)
    looks = np.sort(np.r_[trials + 0.2, trials + 1] + rng.normal(0, 0.025, 2 * n_trials))[: None if held else 0]
    rows, off = [(time, held * (-1) ** number, 0.0) for number, time in enumerate(looks)], np.zeros(2)
    last = 0.0
    for time in times[(rng.random(len(times)) < rate / 1000) & (distance_to(times, looks) > 0.15)]:
        if time > last + 0.15:
            turn = np.arctan2(-off[1], -off[0]) + rng.normal(0, 0.8)  # back toward the cross, roughly
            step = 0.45 * rng.lognormal(-0.03, 0.25) * np.array([np.cos(turn), np.sin(turn)])
            rows.append((time + rng.uniform(0, 0.001), *step))
            last, off = time, off + step
    return trials, int((trials[-1] + 4) * sfreq), saccade_table(*np.array(sorted(rows)).T).assign(in_trial=True)


def since(events: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How long before each time the last event came."""
    return times - np.r_[-np.inf, events][np.searchsorted(events, times, side="right")]


def eye_position(saccades: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    """Gaze (n, 2) in degrees, with the wobble of the pupil that follows each saccade."""
    steps = saccades[["dx", "dy"]].to_numpy()
    last = np.maximum(np.searchsorted(saccades.onset, times) - 1, 0)
    since, duration = times - saccades.onset.to_numpy()[last], saccades.duration.to_numpy()[last]
    # Speed rises faster than it falls, as it does in real saccades.
    done = (1 - np.cos(np.pi * np.clip(since / duration, 0, 1) ** 0.8)) / 2
    after = np.maximum(since - duration, 0)
    wobble = 0.04 * np.exp(-after / 0.014) * np.sin(2 * np.pi * after / 0.03)
    return np.cumsum(steps, axis=0)[last] + steps[last] * (done - 1 + wobble)[:, None]


def blink_times(saccades: pd.DataFrame, rate: float, length: float, rng: np.random.Generator) -> np.ndarray:
    """(n, 2) starts and stops of blinks. People blink in pauses, so these avoid the saccades."""
    start, stop = (saccades.onset + saccades.duration).to_numpy()[:-1], saccades.onset.to_numpy()[1:]
    pauses = np.flatnonzero(stop - start > 0.45)
    chosen = np.sort(rng.choice(pauses, min(rng.poisson(rate * length), len(pauses)), replace=False))
    middle, half = (start + stop)[chosen] / 2, rng.uniform(0.04, 0.09, len(chosen))
    return np.column_stack([middle - half, middle + half])


def track(
    saccades: pd.DataFrame, times: np.ndarray, blinks: np.ndarray, noise: float, rng: np.random.Generator
) -> np.ndarray:
    """What the tracker reports at ``times``: noise added, and the lid's false sweep around each lost stretch."""
    gaze = eye_position(saccades, times) + rng.normal(0, noise, (len(times), 2))
    for start, stop in blinks:
        near = slice(*np.searchsorted(times, [start - 0.04, stop + 0.06]))
        gaze[near, 1] -= np.interp(times[near], [start - 0.04, start, stop, stop + 0.06], [0, 6, 6, 0])
        gaze[slice(*np.searchsorted(times, [start, stop]))] = np.nan
    return gaze
