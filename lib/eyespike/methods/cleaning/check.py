"""How well a cleaning works on this very recording: on its own spikes, and on known signals added to it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eyespike.methods.cleaning.cleaners import Cleaned, Cleaner
from eyespike.methods.cleaning.leftover import Left
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.spike import ocular
from eyespike.methods.spike.issp import PeakToTrough, peak_times
from eyespike.support.arrays import spans

_BURST_FREQUENCY, _BURST_WIDTH = 75.0, 0.015


@dataclass(frozen=True)
class Check:
    """Shares from 0 to 1; NaN where one does not apply or could not be measured.

    Attributes
    ----------
    left
        What is left of the real spike.
    signal_changed
        RMS change away from saccades, over the signal there, on the worst channel.
    added_spike_left, added_power_left
        The share left of added spikes, and the power that they still add over what they added.
    gamma_kept
        (channels,) amplitude of added gamma bursts that came through. Half of them coincide with a spike.
    """

    left: Left
    signal_changed: float
    added_spike_left: float
    added_power_left: float
    gamma_kept: np.ndarray
    n_added: int


@dataclass
class Excerpt:
    """A stretch of a recording, small enough to hold, with its saccades on its own clock.

    ``scale`` is each channel's size relative to the others of its unit, so that mixed sensors compare.
    """

    raw: np.ndarray
    band: np.ndarray
    sfreq: float
    good: np.ndarray
    saccades: pd.DataFrame
    bandpass: BandFilter
    scale: np.ndarray


def quadrant(directions: pd.Series) -> np.ndarray:
    """0 to 3 for right, up, left and down; 0 where unknown."""
    return ((directions.fillna(0).to_numpy() + 45) // 90 % 4).astype(int)


def check(
    cleaner: Cleaner,
    excerpt: Excerpt,
    source: ocular.OcularSource,
    shape: np.ndarray,
    patterns: np.ndarray,
    tracked: bool,
    left: Left,
    rng: np.random.Generator,
) -> Check:
    """Measure one cleaning.

    Parameters
    ----------
    shape, patterns
        The spike to add: its unfiltered waveform, and channels × the four `quadrant`s of direction.
    tracked
        Is the cleaning told when added spikes occur, with a tracker's jitter? If not, it has to find them.
    """
    x, sfreq, spikes = excerpt, excerpt.sfreq, excerpt.saccades.spike_onset.to_numpy()
    peaks = peak_times(source.template, sfreq)
    score = source.score(x.band)
    real = np.r_[spikes, waveform.peaks(score, sfreq, x.good, 4.0).times]
    removed = cleaner.sources(x.raw, x.band, sfreq, x.saccades, x.good)
    touched, removed = np.count_nonzero(removed, axis=0) > 0, x.bandpass(removed)
    away = np.flatnonzero(x.good & ~epochs.mark(real, (-0.07, 0.07), sfreq, len(x.good)))[:: max(int(sfreq // 200), 1)]
    changed = cleaner.patterns @ removed[:, away] * touched[away]  # the filter's ringing is no change
    changed = np.linalg.norm(changed, axis=1) / np.linalg.norm(x.band[:, away], axis=1)
    signal_changed = float(changed.max()) if cleaner.pairs is None else np.nan

    slots = _spread(epochs.quiet_times(real, 0.1, sfreq, x.good, 10**6, spacing=0.02), 0.2)
    if len(slots) < 20:
        return Check(left, signal_changed, np.nan, np.nan, np.full(len(x.raw), np.nan), 0)
    times, offsets = slots[::2], np.arange(len(shape)) - len(shape) // 2
    heights = epochs.values_at(score, spikes * sfreq)
    # Each added spike is modelled on a real saccade, drawn at random.
    models = rng.integers(len(spikes), size=len(times))
    sizes, kinds = heights[models] / heights.mean(), quadrant(x.saccades.direction)[models]
    added = np.zeros((patterns.shape[1], x.raw.shape[1]), np.float32)
    for kind, course in enumerate(added):
        epochs.paste(np.outer(sizes[kinds == kind], shape), times[kinds == kind] * sfreq, offsets, course)
    added_band = x.bandpass(added)
    # A cleaner reads either the band or the recording, so only that is copied and added to.
    heard, spike = (np.array(x.band), added_band) if cleaner.model else (np.array(x.raw), added)
    for span in spans(added.shape[1], len(patterns), 2**18):
        heard[:, span] += patterns.astype(np.float32) @ spike[:, span]
    score = score + waveform.correlate((source.filter @ patterns).astype(np.float32) @ added_band, source.matched)
    told = x.saccades.iloc[models].assign(onset=times - source.lag + rng.normal(0, source.jitter, len(times)))
    if not tracked:
        told = told[epochs.values_at(score, times * sfreq) > np.quantile(heights, 0.02)]
    events = pd.concat([x.saccades, told.assign(spike_onset=source.locate(score, sfreq, told.onset.to_numpy()))])
    with_spikes = cleaner.sources(heard, heard, sfreq, events, x.good)
    removed_now = x.bandpass(with_spikes)
    put_in = patterns @ _mean_amplitudes(added_band, times, peaks, sfreq)
    through = put_in - cleaner.patterns @ _mean_amplitudes(removed_now - removed, times, peaks, sfreq)
    background, put = _at(x.band, times, sfreq), np.tensordot(patterns, _at(added_band, times, sfreq), 1)
    power_in = np.square(put).sum(axis=(1, 2)) / x.scale**2
    plain = _cleaned(cleaner, background, _at(removed, times, sfreq))
    spiked = _cleaned(cleaner, background + put, _at(removed_now, times, sfreq))
    excess = (spiked**2 - plain**2).sum(axis=(1, 2)) / _scale_after(cleaner, x.scale) ** 2

    return Check(
        left,
        signal_changed,
        _worst(through, cleaner, x.scale) / np.abs(put_in / x.scale).max(),
        float(max(excess.max() / power_in.max(), 0)),
        _gamma_kept(cleaner, x, heard, slots, events, with_spikes, rng),
        len(times),
    )


def _gamma_kept(
    cleaner: Cleaner,
    x: Excerpt,
    heard: np.ndarray,
    slots: np.ndarray,
    events: pd.DataFrame,
    without: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Add a burst to one channel of ``heard`` at each slot, and see how much of it each channel keeps."""
    n_channels, offsets = len(x.raw), epochs.lags((-0.06, 0.06), x.sfreq)
    channels = np.arange(len(slots)) // 2 % n_channels
    index = np.rint(slots * x.sfreq).astype(int)[:, None] + offsets
    cycles = min(_BURST_FREQUENCY, 0.3 * x.sfreq) * offsets / x.sfreq + rng.random((len(slots), 1))
    bursts = np.exp(-((offsets / x.sfreq / _BURST_WIDTH) ** 2) / 2) * np.cos(2 * np.pi * cycles)
    bursts *= 1.5 * x.band[:, np.flatnonzero(x.good)[::20]].std(axis=1)[channels, None]
    heard[channels[:, None], index] += bursts
    taken = (cleaner.sources(heard, heard, x.sfreq, events, x.good) - without)[:, index]
    weights = cleaner.patterns.copy()
    paired = np.full(n_channels, cleaner.pairs is None)
    for first, second in [] if cleaner.pairs is None else [*cleaner.pairs[:, ::-1], *cleaner.pairs]:
        weights[first], paired[first] = cleaner.patterns[first] - cleaner.patterns[second], True
    lost = np.bincount(channels, np.einsum("em,mel,el->e", weights[channels], taken, bursts), n_channels)
    energy = np.bincount(channels, np.sum(bursts**2, axis=1), n_channels)
    return 1 - np.divide(lost, energy, out=np.full(n_channels, np.nan), where=paired & (energy > 0))


def _mean_amplitudes(rows: np.ndarray, times: np.ndarray, peaks: tuple[float, float], sfreq: float) -> np.ndarray:
    amplitude = PeakToTrough(times, peaks, sfreq)
    return np.array([amplitude(row).mean() for row in rows])


def _scale_after(cleaner: Cleaner, scale: np.ndarray) -> np.ndarray:
    return scale if cleaner.pairs is None else scale[cleaner.pairs[:, 0]]


def _worst(amplitudes: np.ndarray, cleaner: Cleaner, scale: np.ndarray) -> float:
    if cleaner.pairs is not None:
        amplitudes = amplitudes[cleaner.pairs[:, 0]] - amplitudes[cleaner.pairs[:, 1]]
    return float(np.abs(amplitudes / _scale_after(cleaner, scale)).max())


def _at(rows: np.ndarray, times: np.ndarray, sfreq: float) -> np.ndarray:
    index = np.rint(times * sfreq).astype(int)[:, None] + epochs.lags((-0.02, 0.02), sfreq)
    return rows[:, index.clip(0, rows.shape[1] - 1)]


def _cleaned(cleaner: Cleaner, cuts: np.ndarray, sources: np.ndarray) -> np.ndarray:
    flat = [one.reshape(len(one), cuts[0].size) for one in (cuts, sources)]
    return Cleaned(flat[0], cleaner.patterns, flat[1], cleaner.pairs)[:].reshape(-1, *cuts.shape[1:])


def _spread(times: np.ndarray, spacing: float) -> np.ndarray:
    kept = [-np.inf]
    for time in times:
        if time - kept[-1] >= spacing:
            kept.append(time)
    return np.array(kept[1:])
