"""Holding what was found against the truth."""

import numpy as np
import pandas as pd
from scipy import ndimage

from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import BandFilter


def match_by_overlap(truth: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Pair (n, 2) start–stop spans one to one, largest overlap first. Returns (pairs, 2) indices."""
    overlap = np.minimum(truth[:, None, 1], found[:, 1]) - np.maximum(truth[:, None, 0], found[:, 0])
    candidates = np.argwhere(overlap >= 0)
    pairs: dict[int, int] = {}
    taken = set()
    for one, other in candidates[np.argsort(-overlap[tuple(candidates.T)], kind="stable")]:
        if one not in pairs and other not in taken:
            pairs[one] = other
            taken.add(other)
    return np.array(sorted(pairs.items()), dtype=int).reshape(-1, 2)


def match_by_time(truth: np.ndarray, found: np.ndarray, tolerance: float = 0.025) -> np.ndarray:
    """Pair event times one to one, nearest first, within ``tolerance`` (s). Returns (pairs, 2) indices."""
    reach = np.array([-tolerance, tolerance]) / 2
    return match_by_overlap(np.asarray(truth)[:, None] + reach, np.asarray(found)[:, None] + reach)


def detection_scores(truth: pd.DataFrame, found: np.ndarray, larger_than: float = 2.0) -> dict[str, float]:
    """Precision over all that was found, and recall of the saccades above a size (°)."""
    pairs = match_by_time(truth.onset.to_numpy(), found)
    recall = np.isin(np.flatnonzero(truth.amplitude > larger_than), pairs[:, 0]).mean()
    return {"precision": len(pairs) / len(found) if len(found) else np.nan, "recall": float(recall)}


def cleaning_scores(
    cleaned: Cleaned, sfreq: float, patterns: np.ndarray, activity: np.ndarray, times: np.ndarray
) -> dict[str, float]:
    """Hold a cleaning against the true brain signal, in 20–200 Hz.

    Parameters
    ----------
    patterns, activity, times
        The spike that the recording holds (their product), and when.

    Returns
    -------
    dict
        ``spike_left``: peak-to-trough of the mean error on the worst channel, in % of the strongest mean spike.
        ``pole_error_db``: error within 20 ms of spikes on that strongest channel, relative to the spike there.
        ``elsewhere``: RMS error over 60 ms from any spike, in % of the brain signal, on the worst channel.
        ``dip_db``: power within 20 ms of spikes relative to the brain's, on the channel where it is lowest.
    """
    bandpass = BandFilter(cleaned.shape[1], sfreq, (20, min(200, 0.45 * sfreq)))
    spike, removed = bandpass(activity), bandpass(cleaned.sources.reshape(-1, cleaned.shape[1]))
    near = epochs.Cutter(times * sfreq, epochs.lags((-0.02, 0.02), sfreq))
    away = ~epochs.mark(times, (-0.06, 0.06), sfreq, cleaned.shape[1])
    true_means = patterns @ np.array([near(row).mean(axis=0) for row in spike])
    pole = int(np.ptp(true_means, axis=1).argmax())
    rows = np.eye(len(patterns))
    if cleaned.pairs is not None:
        rows = rows[cleaned.pairs[:, 0]] - rows[cleaned.pairs[:, 1]]
    left, energy, elsewhere, dip = np.zeros((4, len(rows)))
    for index, weights in enumerate(rows):
        error = (weights @ patterns).astype(np.float32) @ spike - (weights @ cleaned.patterns).astype(
            np.float32
        ) @ removed
        result = bandpass(cleaned[index])
        cuts, brain = near(error), result - error
        left[index], energy[index] = np.ptp(cuts.mean(axis=0)), np.mean(cuts**2)
        elsewhere[index] = np.sqrt(np.mean(error[away] ** 2) / np.mean(brain[away] ** 2))
        dip[index] = 10 * np.log10(np.mean(near(result) ** 2) / np.mean(near(brain) ** 2))
    at_pole = energy[rows[:, pole] != 0].max(initial=1e-20)
    return {
        "spike_left": float(100 * left.max() / np.ptp(true_means[pole])),
        "pole_error_db": float(10 * np.log10(at_pole / np.mean(near(patterns[pole] @ spike) ** 2))),
        "elsewhere": float(100 * elsewhere.max()) if cleaned.pairs is None else np.nan,
        "dip_db": float(dip.min()),
    }


def response_kept(cleaned: Cleaned, channel: int, response: np.ndarray, spike: np.ndarray) -> float:
    """The share (%) of a known response on one channel that is still there, given that channel's spike."""
    error = cleaned[channel] - cleaned.data[channel] + spike
    return float(100 * (1 + error.astype(float) @ response / (response.astype(float) @ response)))


def harm(cleaned: Cleaned, sfreq: float, patterns: np.ndarray, activity: np.ndarray) -> dict[str, float]:
    """By how much (µV) any channel's error ever exceeds its own spike: its ``largest``, and that ``nearby`` (40 ms)."""
    excess = []
    for own, subtracted in zip(patterns, cleaned.patterns, strict=True):
        spike = own @ activity
        error = np.abs(spike - subtracted @ cleaned.sources)
        near = ndimage.maximum_filter1d(np.abs(spike), 2 * round(0.04 * sfreq) + 1)
        excess.append((error.max() - near.max(), np.max(error - near)))
    return dict(zip(("largest", "nearby"), np.max(excess, axis=0).tolist(), strict=True))
