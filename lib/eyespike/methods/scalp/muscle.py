"""FastICA of scalp EEG, and the marks by which a component is cranial muscle, saccadic spike or heartbeat."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, signal

from eyespike.methods.scalp import multitaper
from eyespike.methods.scalp.multitaper import Scheme, decibels
from eyespike.methods.signal.fastica import rotate
from eyespike.methods.signal.filters import Band
from eyespike.methods.stats import estimates
from eyespike.methods.stats.robust import robust_sd, whitening
from eyespike.support.arrays import Signals

_ALWAYS_LOCAL = 3  # channels; on a sparse cap one muscle reaches that many
_STRONGER, _MOST_SPIKES = 1.5, 6  # times the usual power; in simulation, what is not spike stays under 1.2
_SPIKE_P = 0.001  # strict, since every component is tested


def fastica(
    samples: np.ndarray,
    rng: np.random.Generator,
    max_iterations: int = 100,
    at_spikes: np.ndarray | None = None,
    most: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Unmixing (components × channels) and mixing matrices, with as many components as the data's rank, or ``most``.

    The largest component comes first, and each map's largest weight is 1. Muscle settles within a few dozen steps.
    Near-Gaussian sources never do, and a weak part of the spike is caught among them or not as rounding decides. So the
    directions that are clearly stronger in the samples ``at_spikes`` are set aside first, and need no search.
    """
    samples = samples - samples.mean(axis=1, keepdims=True)
    whitener, colouring = whitening(np.cov(samples).reshape(len(samples), -1), tolerance=1e-8)
    spike = np.zeros((0, len(whitener))) if at_spikes is None else _stronger(whitener @ at_spikes)
    rest = linalg.null_space(spike) if len(spike) else np.eye(len(whitener))
    if most and len(whitener) > most:
        scaled = colouring / np.linalg.norm(colouring, axis=1, keepdims=True) @ rest
        rest = rest @ np.linalg.svd(scaled, full_matrices=False)[2][: most - len(spike)].T
    start = rng.normal(size=(rest.shape[1], rest.shape[1]))
    # In double precision: in single, the near-Gaussian components make the rotation singular.
    rotation = np.vstack([spike, rotate(rest.T @ whitener @ samples, max_iterations, w_init=start)[0] @ rest.T])
    unmixing, mixing = rotation @ whitener, colouring @ np.linalg.pinv(rotation)
    order = np.argsort(-mixing.var(axis=0))
    peak = mixing[np.abs(mixing).argmax(axis=0), np.arange(len(order))]
    return (unmixing * peak[:, None])[order], (mixing / peak)[:, order]


def _stronger(white: np.ndarray) -> np.ndarray:
    """Orthonormal rows along which whitened samples, in the order of time, have clearly more power than usual.

    How many there are is judged in each half along the other's directions, since a burst of muscle is in one only.
    """
    halves = [half @ half.T / half.shape[1] for half in np.array_split(white, 2, axis=1)]
    directions = [np.linalg.eigh(one)[1][:, ::-1] for one in (*halves, halves[0] + halves[1])]
    gains = np.min(
        [np.diag(axes.T @ other @ axes) for axes, other in zip(directions, halves[::-1], strict=False)], axis=0
    )
    return directions[2][:, : np.cumprod(gains[: min(_MOST_SPIKES, len(gains) // 3)] > _STRONGER).sum()].T


def spread(mixing: np.ndarray) -> np.ndarray:
    """Over how many channels each map is spread: k if it is equal on k of them, whatever the reference."""
    squares = (mixing - np.median(mixing, axis=0)) ** 2
    return squares.sum(axis=0) ** 2 / np.sum(squares**2, axis=0).clip(1e-30)


def block_spectra(source: np.ndarray, sfreq: float, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the power density in each block of ``length`` samples."""
    blocks = source[starts[:, None] + np.arange(length)]
    return signal.welch(blocks, sfreq, nperseg=min(round(sfreq / 2), length), noverlap=0, detrend=False)


def broadband(frequencies: np.ndarray, spectrum: np.ndarray, high: Band, low: Band) -> float:
    """Median density in one band over that in another (dB). Medians ignore the mains and a narrow rhythm."""
    levels = [np.median(np.interp(np.linspace(*band, 50), frequencies, spectrum)) for band in (high, low)]
    return float(decibels(*levels))


def regularity(source: np.ndarray, sfreq: float, good: np.ndarray, interval: Band) -> float:
    """The share of the good time that is filled by evenly spaced peaks, at a heart's pace."""
    size = np.abs(source) * good
    height = max(3 * robust_sd(source[good]), 0.6 * np.quantile(size[good][::2], 0.996))
    gaps = np.diff(signal.find_peaks(size, height, distance=0.75 * interval[0] * sfreq)[0]) / sfreq
    even = (np.abs(np.diff(gaps)) < 0.15 * gaps[1:]) & (gaps[1:] >= interval[0]) & (gaps[1:] <= interval[1])
    return min(float(gaps[1:][even].sum() * sfreq / good.sum()), 1.0)


def spike_rise(unmixing: np.ndarray, data: Signals, scheme: Scheme, spikes: np.ndarray) -> estimates.Estimate:
    """Each component's power at the spikes over that just before them (dB).

    A burst of muscle that set off the detector is as strong in the one window as in the other.
    """
    power = np.array(
        [
            [np.sum((unmixing @ multitaper.around(data, scheme, time - lead)) ** 2, axis=1) for time in spikes]
            for lead in (0, 3 * scheme.half_widths[0])
        ]
    )
    return estimates.change(power[0, ..., None], power[1, ..., None], at_least=2)


@dataclass(frozen=True)
class Thresholds:
    """What each mark takes: ``spread`` in channels, ``heart_regularity`` as a share, the rest in dB."""

    spread: float
    broadband_db: float
    fluctuation_db: float
    steady_db: float
    spike_db: float
    clear_spike_db: float
    heart_regularity: float

    @property
    def channels(self) -> float:
        """The widest map that is local."""
        return max(self.spread, _ALWAYS_LOCAL)


def label(evidence: pd.DataFrame, needed: Thresholds) -> pd.DataFrame:
    """``automatic`` (muscle, spike, heartbeat, uncertain or keep) and ``reason`` for each row of evidence.

    Muscle takes all three of Hipp and Siegel's marks, or a local map with a spectrum that rises: in a few
    minutes of rest a tense muscle can be steady. Any other two marks leave it uncertain.
    """
    rows = []
    for one in evidence.to_dict("records"):
        marks = {
            "local map": one["spread"] <= needed.channels,
            "broadband power": one["broadband_db"] >= needed.broadband_db,
            "unsteady power": one["fluctuation_db"] >= needed.fluctuation_db,
        }
        lacking = [name for name, passed in marks.items() if not passed]
        locked = one["spike_db"] >= needed.spike_db and one["spike_p"] < _SPIKE_P
        # Events chosen from the radial EOG raise all that is in it, brain and heart too: so the map counts.
        if locked and one["by_the_eyes"]:
            rows.append(("spike", f"gamma rises by {one['spike_db']:.1f} dB at saccades, map by the eyes"))
        elif one["regularity"] >= needed.heart_regularity:
            rows.append(("heartbeat", f"evenly spaced peaks in {one['regularity']:.0%} of the time"))
        elif locked and one["spike_db"] >= needed.clear_spike_db:
            rows.append(("spike", f"gamma rises by {one['spike_db']:.1f} dB at saccades"))
        elif not lacking:
            rows.append(("muscle", ", ".join(marks)))
        elif marks["local map"] and marks["broadband power"] and one["broadband_db"] >= needed.steady_db:
            rows.append(("muscle", "local map and a rising spectrum, though steady"))
        elif locked:
            rows.append(("uncertain", "gamma rises at saccades, but the map is not known to peak by the eyes"))
        else:
            rows.append(("uncertain" if len(lacking) == 1 else "keep", f"lacks {', '.join(lacking)}"))
    return pd.DataFrame(rows, columns=["automatic", "reason"], index=evidence.index)
