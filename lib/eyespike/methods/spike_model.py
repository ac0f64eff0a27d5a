"""Estimating each saccade's own spike, so that only it is subtracted. docs/spike-model.md explains it.

Around each spike the band-passed data are whitened in time and across channels. In time, three dimensions
hold the spike (its waveform, a shift and a change of width); the rest show what else is locked to saccades.
Across channels, the ocular directions are those with excess power in the first three and little in the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, signal

from eyespike.arrays import Signals
from eyespike.methods import epochs, ocular, waveform
from eyespike.methods.filters import Band, BandFilter, butterworth
from eyespike.methods.stats import evenly, whitening

_BRAIN_SHARE = (
    0.35  # a direction with this share of its excess power outside the spike's shapes is not ocular
)
_N_SHAPES = 3


@dataclass(frozen=True)
class SpikeModel:
    """What was learnt of one subject's spike.

    Attributes
    ----------
    filters, patterns
        Components × channels, and channels × components.
    readers, shapes
        Offsets × 3 weights that measure each shape in band-passed data, and 3 × offsets unfiltered shapes.
    axes, axes_inverse, mean, variances
        Coordinates over components × shapes in which the background is white. The first is along the mean
        spike, which is ``mean`` there; ``variances`` are the spike's own along each.
    """

    source: ocular.OcularSource
    filters: np.ndarray
    patterns: np.ndarray
    readers: np.ndarray
    shapes: np.ndarray
    axes: np.ndarray
    axes_inverse: np.ndarray
    mean: float
    variances: np.ndarray
    find_missed: bool
    n_protected: int

    def times(
        self, band: Signals, sfreq: float, onsets: np.ndarray, good: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spikes of these saccades, and those in the signal that belong to none of them."""
        return spike_times(self.source, band, sfreq, onsets, good, self.find_missed)

    def sources(self, band: Signals, sfreq: float, times: np.ndarray) -> np.ndarray:
        """Components × samples, zero outside the spikes; ``patterns`` times this is what to subtract."""
        offsets = np.arange(len(self.readers)) - len(self.readers) // 2
        courses = epochs.project(self.filters, band)
        cutter = epochs.Cutter(times * sfreq, offsets)
        measured = np.stack([cutter(course) @ self.readers for course in courses], axis=1)
        white = measured.reshape(len(times), -1) @ self.axes.T
        estimate = (_shrink(white, self.mean, self.variances) @ self.axes_inverse.T).reshape(measured.shape)
        courses[:] = 0
        for component, course in enumerate(courses):
            epochs.paste(estimate[:, component] @ self.shapes, times * sfreq, offsets, course)
        return courses


def _relative_size(white: np.ndarray, mean: float, variance: float) -> np.ndarray:
    """Each spike's expected squared size over the average's: a large spike also varies more in form."""
    trust = variance / (1 + variance)
    return ((mean + trust * (white[:, 0] - mean)) ** 2 + trust) / (mean**2 + variance)


def _shrink(white: np.ndarray, mean: float, variances: np.ndarray) -> np.ndarray:
    """The part of events × axes that is spike.

    Wiener's estimate has the least error, but it takes some background with it and so leaves a dip in power.
    This one leaves a remainder with exactly the background's variance.
    """
    spread = np.outer(_relative_size(white, mean, variances[0]), variances)
    spread[:, 0] = variances[0]
    centre = np.eye(len(variances))[0] * mean
    return white - (white - centre) / np.sqrt(1 + spread)


def spike_times(
    source: ocular.OcularSource,
    band: Signals,
    sfreq: float,
    onsets: np.ndarray,
    good: np.ndarray,
    find_missed: bool,
) -> tuple[np.ndarray, np.ndarray]:
    score = source.score(band)
    times = np.sort(source.locate(score, sfreq, onsets))
    times = times[np.diff(times, prepend=-np.inf) > 0.02]  # two onsets may find the same spike
    times = times[epochs.fits(times, (-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq, good)]
    if not find_missed:
        return times, np.array([])
    return times, ocular.find_spikes(source, band, score, sfreq, good, times, false_share=0.1).times


def fit(
    raw: Signals,
    band: Signals,
    sfreq: float,
    passband: Band,
    line: float | None,
    source: ocular.OcularSource,
    onsets: np.ndarray,
    good: np.ndarray,
    max_components: int = 6,
    find_missed: bool = True,
) -> SpikeModel:
    """Learn the spike's shapes, directions and variability from a recording and its saccades' onsets."""
    times, missed = spike_times(source, band, sfreq, onsets, good, find_missed)
    quiet = epochs.quiet_times(np.r_[times, missed], 0.07, sfreq, good, 3000, spacing=0.04)
    times = times[evenly(len(times), 3000)]
    offsets = epochs.lags((-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq)
    quiet_samples = np.rint(quiet * sfreq).astype(int)

    shape = unfiltered_shape(raw, sfreq, passband[0], line, source, times, quiet)
    spectrum, slope = fft.rfft(shape), 2j * np.pi * fft.rfftfreq(len(shape))
    shapes = np.array([fft.irfft(spectrum * slope**order, len(shape)) for order in range(_N_SHAPES)])
    shapes *= signal.windows.tukey(len(offsets), 0.4)
    background = epochs.cut(epochs.project(source.filter, band)[0], quiet_samples, offsets)
    in_time, shapes = _time_axes(shapes, _passband_matrix(offsets, sfreq, passband), background)

    cutter = epochs.Cutter(times * sfreq, offsets)
    at_spikes = np.empty((band.shape[0], len(times), in_time.shape[1]), np.float32)
    at_rest = np.empty((band.shape[0], len(quiet), in_time.shape[1]), np.float32)
    for channel in range(band.shape[0]):
        samples = band[channel]
        at_spikes[channel] = cutter(samples) @ in_time
        at_rest[channel] = epochs.cut(samples, quiet_samples, offsets) @ in_time
    whitener, colouring = whitening(_second_moment(_tamed(at_rest)))
    at_spikes, at_rest = (
        _tamed(np.tensordot(whitener.astype(np.float32), x, 1)) for x in (at_spikes, at_rest)
    )

    brain = _brain_directions(at_spikes, at_rest, whitener @ source.pattern)
    directions = _ocular_directions(at_spikes, at_rest, brain, max_components)
    measured, noise = (
        np.einsum("cm,cek->emk", directions, x[..., :_N_SHAPES]).reshape(x.shape[1], -1)
        for x in (at_spikes, at_rest)
    )
    axes, mean, variances = _statistics(measured, noise)
    inverse = np.linalg.inv(axes)
    estimate = (_shrink(measured @ axes.T, mean, variances) @ inverse.T).reshape(len(times), -1, _N_SHAPES)
    loadings = directions + brain @ _loadings(
        np.einsum("cb,cek->ebk", brain, at_spikes[..., :_N_SHAPES]), estimate
    )
    return SpikeModel(
        source, directions.T @ whitener, colouring @ loadings, in_time[:, :_N_SHAPES], shapes,
        axes, inverse, mean, variances, find_missed, brain.shape[1],
    )  # fmt: skip


def _passband_matrix(offsets: np.ndarray, sfreq: float, band: tuple[float, float | None]) -> np.ndarray:
    """What the band-pass makes of a waveform that lies within the offsets."""
    n_fft = 16 * len(offsets)
    return linalg.toeplitz(
        fft.irfft(butterworth(fft.rfftfreq(n_fft, 1 / sfreq), *band), n_fft)[: len(offsets)]
    )


def unfiltered_shape(
    raw: Signals,
    sfreq: float,
    highpass: float,
    line: float | None,
    source: ocular.OcularSource,
    times: np.ndarray,
    quiet: np.ndarray,
) -> np.ndarray:
    """The mean spike over ±40 ms as it is before any filter, so that it can be removed at every frequency.

    Below the high-pass the data say nothing, so the waveform is the brief, smooth one that best explains the
    mean of the high-passed spikes (the posterior mean of a Gaussian process).
    """
    lead = BandFilter(raw.shape[1], sfreq, (highpass, None), line)(epochs.project(source.filter, raw)[0])
    offsets = epochs.lags((-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq)
    mean, seconds = waveform.average(lead, sfreq, times), offsets / sfreq
    duration, _ = waveform.brevity(mean, sfreq)
    extent = np.exp(-(((seconds - 0.002) / np.clip(1.1 * duration, 0.008, 0.02)) ** 2) / 2)
    extent = (extent**1.5) * signal.windows.tukey(len(offsets), 0.5) * np.abs(mean).max()
    prior = np.outer(extent, extent) * np.exp(-((np.subtract.outer(seconds, seconds) / 0.0012) ** 2) / 2)
    seen = _passband_matrix(offsets, sfreq, (highpass, None))
    # The floor allows for what is locked to saccades and is not spike, which averaging does not lessen.
    noise = waveform.noise_covariance(epochs.cut(lead, np.rint(quiet * sfreq).astype(int), offsets))
    noise *= 1 / len(times) + 0.01
    noise += 1e-5 * np.abs(mean).max() ** 2 * np.eye(len(offsets))
    return prior @ seen.T @ linalg.solve(seen @ prior @ seen.T + noise, mean, assume_a="sym")


def _time_axes(
    shapes: np.ndarray, passband: np.ndarray, background: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weights (offsets × axes) that whiten the background and whose first three measure the new shapes."""
    values, vectors = linalg.eigh(waveform.noise_covariance(background))
    kept = values > 0.002 * values[-1]
    kept[-2 * _N_SHAPES :] = True
    whitener = vectors[:, kept] / np.sqrt(np.maximum(values[kept], 1e-6 * values[-1]))
    rotation, triangle = linalg.qr(whitener.T @ passband @ shapes.T)
    return (whitener @ rotation).astype(np.float32), linalg.solve(triangle[:_N_SHAPES].T, shapes)


def _tamed(values: np.ndarray) -> np.ndarray:
    """Channels × events × axes, with events that hold a discharge or an artifact scaled down."""
    size = np.sqrt(np.mean(values[..., _N_SHAPES:] ** 2, axis=(0, 2))) + 1e-20
    return values * np.minimum(1, 1.5 * np.median(size) / size).astype(np.float32)[:, None] ** 2


def _second_moment(values: np.ndarray) -> np.ndarray:
    flat = values.reshape(len(values), -1)
    return (flat @ flat.T).astype(float) / flat.shape[1]


def _excess_directions(at_spikes: np.ndarray, at_rest: np.ndarray) -> np.ndarray:
    """Directions (as columns) in which the mean or the variance of these axes exceeds chance."""
    n_channels, n_events, n_axes = at_spikes.shape
    mean = at_spikes.mean(axis=1, dtype=float)
    left, singular, _ = np.linalg.svd(mean * np.sqrt(n_events), full_matrices=False)
    steady = left[:, singular > 1.15 * (np.sqrt(n_channels) + np.sqrt(n_axes)) + 2]
    noise = (_second_moment(at_rest) + np.eye(n_channels)) / 2
    values, vectors = linalg.eigh(_second_moment(at_spikes - mean[:, None].astype(np.float32)), noise)
    # The Marchenko–Pastur edge: the largest eigenvalue that sampling alone gives.
    edge = 1.1 * (1 + np.sqrt(n_channels / (n_events * n_axes)) + np.sqrt(2 / (n_events * n_axes))) ** 2
    return np.hstack([steady, (noise @ vectors)[:, values > edge][:, ::-1]])


def _excess(at_spikes: np.ndarray, at_rest: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Excess power, summed over the axes, within a subspace. Negative directions are set to zero."""
    difference = (
        within.T @ (_second_moment(at_spikes) - _second_moment(at_rest)) @ within * at_spikes.shape[2]
    )
    values, vectors = linalg.eigh(difference)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _brain_directions(at_spikes: np.ndarray, at_rest: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Orthonormal directions of saccade-locked activity that does not have the spike's shapes."""
    other = at_spikes[..., _N_SHAPES:], at_rest[..., _N_SHAPES:]
    own = at_spikes[..., :_N_SHAPES], at_rest[..., :_N_SHAPES]
    candidates = _excess_directions(*other)
    if not candidates.shape[1]:
        return candidates
    within = linalg.orth(np.hstack([candidates, _excess_directions(*own)]), rcond=0.1)
    outside = _excess(*other, within)
    total = outside + _excess(*own, within) + 0.3 * np.eye(within.shape[1])
    shares, filters = linalg.eigh(outside, total)
    chosen = np.empty((len(lead), 0))
    for pattern in (within @ outside @ filters[:, shares > _BRAIN_SHARE]).T[::-1]:
        trial = linalg.orth(np.column_stack([chosen, pattern / np.linalg.norm(pattern)]))
        # What lies at the spike's own place cannot be told from it by place; only its timing protects it.
        if np.linalg.norm(trial.T @ lead) < 0.75 * np.linalg.norm(lead):
            chosen = trial
    return chosen


def _ocular_directions(
    at_spikes: np.ndarray, at_rest: np.ndarray, brain: np.ndarray, at_most: int
) -> np.ndarray:
    """Orthonormal directions of the spike, all at right angles to the brain's, the strongest first."""
    free = linalg.null_space(brain.T) if brain.shape[1] else np.eye(len(at_spikes))
    own = [np.tensordot(free.T.astype(np.float32), x[..., :_N_SHAPES], 1) for x in (at_spikes, at_rest)]
    # The waveform's own axis holds most of the variation, which pooling with the other two would dilute.
    found = [own[0][..., 0].mean(axis=1)[:, None], _excess_directions(*own)]
    found.append(_excess_directions(own[0][..., :1], own[1][..., :1]))
    candidates = np.hstack(found)
    within = linalg.orth(candidates / np.linalg.norm(candidates, axis=0), rcond=0.02)
    _, vectors = linalg.eigh(within.T @ _second_moment(own[0]) @ within)
    return free @ within @ vectors[:, ::-1][:, :at_most]


def _statistics(measured: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Axes that whiten the noise, the first along the mean spike; the mean; and the variance along each."""
    values, vectors = linalg.eigh(noise.T.astype(float) @ noise / len(noise))
    whitener = (vectors / np.sqrt(np.maximum(values, 1e-9))).T
    white = measured @ whitener.T
    mean = white.mean(axis=0)
    along, across = mean / np.linalg.norm(mean), linalg.null_space(mean[None])
    spreads, rotation = linalg.eigh(across.T @ (white.T @ white / len(white)) @ across)
    variances = np.maximum(np.r_[np.var(white @ along), spreads] - 1, 0)
    return np.vstack([along, (across @ rotation).T]) @ whitener, float(np.linalg.norm(mean)), variances


def _loadings(brain: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """How much of each ocular component reaches the brain's directions (brain × components).

    Only the variation from saccade to saccade is used: the mean there holds the brain's response too.
    """
    x, y = (
        (v - v.mean(axis=0)).transpose(0, 2, 1).reshape(len(v) * _N_SHAPES, v.shape[1])
        for v in (estimate, brain)
    )
    return linalg.solve(x.T @ x + 0.5 * len(estimate) * np.eye(x.shape[1]), x.T @ y, assume_a="pos").T
