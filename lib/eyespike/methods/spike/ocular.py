"""The ocular source: the one mixture of channels that shows the spike best, and the marks that it is one."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from eyespike.errors import Unavailable
from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import analytic_signal
from eyespike.methods.stats.robust import evenly, robust_sd, whitening
from eyespike.methods.stats.significance import mean_test
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

MIN_SACCADES = 20
_SEARCH = 0.2  # s on either side of the tracker's onsets, since its lag may be unknown
_BIN = 0.008
_ALPHA = 1e-4  # a handful of candidates is tried
# Tuned on simulated subjects with discharges and saccade-locked gamma.
_FOCAL_SECOND, _FOCAL_THIRD = 0.15, 0.05  # of the largest contact; a source in the orbit gives more
_SAME_SOURCE = 0.8  # cosine between two filters
_NOT_FOCAL, _IN_FLANKS = 4.0, 0.125  # of a response's median channel; of a gamma burst's energy
_DISTURBED = 1.5  # of the usual amplitude beside a spike
_FAR_PLACE, _NO_GRADIENT = 0.5, 0.1  # of `gradient`: together they rule out the eyes


@dataclass(frozen=True)
class OcularSource:
    """A spatial filter for the spike, and what the spike looks like through it.

    Attributes
    ----------
    filter, pattern
        (channels,): weights for the band-passed data, and the spike on each channel per unit of their output.
    template, matched
        The mean spike in that output over ±40 ms, and the filter that detects it, in noise SDs.
    lag, jitter
        Mean and spread (s) of the spike's time from the onsets that it was found with.
    size
        The median spike, in noise SDs.
    whitener
        Directions × channels, in which the band-passed background is white.
    """

    filter: np.ndarray
    pattern: np.ndarray
    template: np.ndarray
    matched: np.ndarray
    lag: float
    jitter: float
    size: float
    whitener: np.ndarray

    def score(self, band: Signals) -> np.ndarray:
        """Evidence for a spike at every sample, in noise SDs."""
        return waveform.correlate(epochs.project(self.filter, band)[0], self.matched)

    def locate(self, score: np.ndarray, sfreq: float, onsets: np.ndarray, window: float = 0.2) -> np.ndarray:
        """The time of each saccade's spike."""
        return waveform.align(score, sfreq, onsets + self.lag, self.jitter, max(window / 4, 2 / sfreq))


def background_covariance(band: Signals, sfreq: float, quiet: np.ndarray) -> np.ndarray:
    """Covariance between channels within 20 ms of quiet times. Gross artifacts count, but only so much."""
    offsets = epochs.lags((-0.02, 0.02), sfreq)[:: max(int(sfreq // 400), 1)]
    cuts = epochs.gather(band, np.rint(quiet * sfreq).astype(int)[:, None] + offsets)
    typical = np.median(np.mean(cuts**2, axis=2), axis=1) + 1e-20
    size = np.sqrt(np.mean(cuts**2 / typical[:, None, None], axis=(0, 2))) + 1e-20
    flat = (cuts * np.minimum(1, 3 * np.median(size) / size)[:, None]).reshape(len(cuts), -1).astype(float)
    return flat @ flat.T / flat.shape[1]


def gradient(pattern: np.ndarray, distances: np.ndarray) -> tuple[float, float]:
    """How a pattern relates to distance from the orbits, whatever the reference. NaN without positions.

    Returns the rank correlation of size with nearness, and the share of contacts that lie nearer than the
    largest does.
    """
    known = np.isfinite(distances)
    if known.sum() < 6 or not known[np.abs(pattern).argmax()]:
        return np.nan, np.nan
    pattern, distances = pattern[known], distances[known]
    size = np.abs(pattern - np.median(pattern[distances >= np.quantile(distances, 0.75)]))
    # Far contacts hold next to nothing, so their order is noise.
    size = np.maximum(size, 0.05 * size.max())
    if np.ptp(size) == 0 or np.ptp(distances) == 0:
        return np.nan, np.nan
    return float(stats.spearmanr(size, -distances).statistic), float(np.mean(distances < distances[size.argmax()]))


def on_scalp(types: np.ndarray) -> bool:
    """Are channels of these types, as MNE names them, all on the skin?"""
    return bool(np.isin(types, ["eeg", "eog"]).all())


def is_focal(pattern: np.ndarray) -> bool:
    """On one contact alone, which a source outside the skull cannot be."""
    size = np.sort(np.abs(pattern))
    return len(size) >= 4 and bool(size[-2] < _FOCAL_SECOND * size[-1] or size[-3] < _FOCAL_THIRD * size[-1])


def refine(
    band: Signals,
    sfreq: float,
    times: np.ndarray,
    onsets: np.ndarray,
    quiet: np.ndarray,
    whitener: np.ndarray,
    chosen_by: np.ndarray | None = None,
    scalp: bool = False,
) -> OcularSource:
    """From a first guess of the spikes' times, find their filter and times by turns.

    ``chosen_by`` is the filter whose peaks the times are, if they are. The result then stays with its source: a motor
    unit that leaked through it is in their average too, and is briefer than the spike. On the ``scalp`` the average is
    taken for the eyes' alone: its parts differ in waveform, and the briefest is not the clearest.
    """
    offsets = epochs.lags((-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq)
    quiet_samples = np.rint(quiet * sfreq).astype(int)
    lag, jitter = float(np.median(times - onsets)), 0.006
    usual = undisturbed(band, sfreq, times, whitener)
    for turn in range(4):
        if turn < 3:
            weights, others = _briefest(band, sfreq, times[usual], offsets, whitener, chosen_by, 1 if scalp else 4)
            component = epochs.project(weights, band)[0]
        covariance = waveform.noise_covariance(epochs.cut(component, quiet_samples, offsets))
        template = waveform.average(component, sfreq, times[usual])
        peak = waveform.main_peak(template)
        shift = (peak + offsets[0]) / sfreq
        times, lag = times + shift, lag + shift
        template = waveform.average(component, sfreq, times[usual])
        matched = waveform.matched_filter(template, covariance)
        matched /= robust_sd(epochs.cut(component, quiet_samples, offsets) @ matched)
        score = waveform.correlate(component, matched)
        times = waveform.align(score, sfreq, onsets + lag, jitter, 0.05)
        heights = epochs.values_at(score, times * sfreq)
        clear = (times - onsets)[heights >= np.median(heights)]
        lag, jitter = float(np.median(clear)), float(np.clip(robust_sd(clear), 0.002, 0.015))
    pattern = _pattern(_outputs(band, sfreq, times[usual], matched), weights, others, whitener)
    return OcularSource(weights, pattern, template, matched, lag, jitter, float(np.median(heights)), whitener)


def undisturbed(band: Signals, sfreq: float, times: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Which events have ordinary power just before and after them: no discharge, and no burst of muscle."""
    offsets = np.rint(np.array([-0.03, -0.025, -0.02, -0.015, 0.02, 0.025, 0.03, 0.035]) * sfreq).astype(int)
    cuts = epochs.gather(band, np.rint(times * sfreq).astype(int)[:, None] + offsets)
    size = np.linalg.norm(np.tensordot(whitener, cuts, 1), axis=(0, 2))
    return size <= _DISTURBED * np.median(size)


def _briefest(
    band: Signals,
    sfreq: float,
    times: np.ndarray,
    offsets: np.ndarray,
    whitener: np.ndarray,
    chosen_by: np.ndarray | None,
    at_most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The filter for the briefest waveform in the average, and the whitened directions of any others.

    A brain response at the very moment of the spike shares the average with it, but lasts longer.
    """
    cutter = epochs.Cutter(times[evenly(len(times), 2000)] * sfreq, offsets)

    def halves(channel: int) -> list[np.ndarray]:
        cuts = waveform.tamed(cutter(band[channel]))
        return [cuts[::2].mean(axis=0), cuts[1::2].mean(axis=0)]

    even, odd = whitener @ np.array(parallel(halves, range(band.shape[0]), "Averaging")).transpose(1, 0, 2)
    left, sizes, right = np.linalg.svd((even + odd) / 2, full_matrices=False)
    rank = int(np.clip(np.sum(sizes > max(np.linalg.norm(even - odd, 2), 0.15 * sizes[0])), 1, at_most))
    courses = sizes[:rank, None] * right[:rank]
    # Slopes are compared, since the slow ringing of the high-pass is the spike's own.
    slopes = np.gradient(courses, axis=1)
    beyond = np.clip((np.abs(offsets / sfreq - 0.003) - 0.012) / 0.008, 0, 1)
    # A little noise is counted in, so that a faint sharp difference does not beat the spike itself.
    outside = (slopes * beyond) @ slopes.T + 0.002 * np.sum(slopes[0] ** 2) * np.eye(rank)
    mixture = linalg.eigh(slopes @ slopes.T, outside)[1][:, -1]
    colours, noise = np.linalg.pinv(whitener), np.linalg.norm(even - odd, 2) ** 2 / 4 / len(even)
    mixture = _past_focal(mixture / np.linalg.norm(mixture), colours, left[:, :rank], sizes[:rank], noise)
    if chosen_by is not None:
        before = chosen_by @ colours @ left[:, :rank]
        if abs(before @ mixture) < _SAME_SOURCE * np.linalg.norm(before) * np.linalg.norm(mixture):
            mixture = before
    mixture = mixture / np.linalg.norm(mixture)
    return left[:, :rank] @ mixture @ whitener, left[:, :rank] @ linalg.null_space(mixture[None])


def _past_focal(
    mixture: np.ndarray, colours: np.ndarray, directions: np.ndarray, sizes: np.ndarray, noise: float
) -> np.ndarray:
    """A unit ``mixture`` of the average's whitened ``directions``, corrected so that no focal response leaks through.

    Brevity judges a leak by the response's faint flanks alone. But a leak also makes the response seem to reach
    wherever the spike does, which shows well if it lies on few channels. If it lies on many, little changes.
    """
    others = (np.eye(len(sizes)) - np.outer(mixture, mixture)) * sizes
    spike, seen = colours @ directions @ mixture, colours @ directions @ others
    background, leak = colours @ colours.T, np.zeros(len(sizes))
    scale = np.diag(background) + 1e-20
    for _ in range(8):
        own = np.sum((seen - np.outer(spike, leak)) ** 2, axis=1)
        own = np.maximum(own, _NOT_FOCAL * np.median(own / scale) * scale)
        weights = linalg.lstsq(noise * background + np.diag(own), spike)[0]
        leak = weights @ seen / (weights @ spike + _IN_FLANKS / noise)
    return mixture + linalg.lstsq(others.T, leak, cond=1e-6)[0]


def _outputs(band: Signals, sfreq: float, times: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """The matched filter's output as channels × spikes, with the largest few scaled down."""
    cutter = epochs.Cutter(times[evenly(len(times), 2000)] * sfreq, np.arange(len(matched)) - len(matched) // 2)
    outputs = parallel(lambda channel: cutter.dot(band[channel], matched), range(band.shape[0]), "Matching")
    return waveform.tamed(np.array(outputs, float).T).T


def mean_output(band: Signals, sfreq: float, times: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """Each channel's mean output of the matched filter at the spikes."""
    return _outputs(band, sfreq, times, matched).mean(axis=1)


def _pattern(outputs: np.ndarray, weights: np.ndarray, others: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """The spike on each channel. Where the mean holds other responses, only its variation is believed."""
    heights = weights @ outputs
    from_mean = outputs.mean(axis=1) / heights.mean()
    from_variation = outputs @ (heights - heights.mean()) / (len(heights) * heights.var())
    return from_mean + np.linalg.pinv(whitener) @ others @ others.T @ whitener @ (from_variation - from_mean)


def from_saccades(
    band: Signals,
    sfreq: float,
    onsets: np.ndarray,
    good: np.ndarray,
    distances: np.ndarray,
    window: float = 0.2,
    scalp: bool = False,
) -> OcularSource:
    """Find the spike around known saccades, or raise `Unavailable` with the reason.

    Candidates are mixtures of channels whose power rises briefly at some lag. They are fitted to half of the
    saccades and must show on the other half. A candidate is the spike only if it has a waveform of steady
    polarity and about one cycle, and does not lie on one contact or far from the eyes: saccade-locked brain
    activity fails at least one of these.

    Parameters
    ----------
    band
        Channels × samples, band-passed.
    distances
        Each channel's distance from the orbits, NaN where unknown.
    window
        Length (s) of Kovach's search for each envelope peak.
    scalp
        Are the channels `on_scalp`?
    """
    onsets = onsets[epochs.fits(onsets, (-_SEARCH - 0.07, _SEARCH + 0.07), sfreq, good)]
    quiet = epochs.quiet_times(onsets, 0.07, sfreq, good, 4000, spacing=0.04)
    if len(onsets) < MIN_SACCADES or len(quiet) < 50:
        raise Unavailable(f"{len(onsets)} usable saccades are too few to show a spike; it takes {MIN_SACCADES}.")
    whitener, colouring = whitening(background_covariance(band, sfreq, quiet))
    noise = np.linalg.norm(colouring, axis=1)
    noise = np.maximum(noise, np.median(noise))  # a channel of too high a gain must not pass for the whole field
    filters, lags = _candidates(band, sfreq, onsets[::2], whitener)
    reason = "No mixture of channels shows a brief rise in power or a steady waveform at saccades."
    for weights, lag in zip(filters, lags, strict=True):
        component = epochs.project(weights, band)[0]
        times = _first_times(component, sfreq, onsets + lag, window)
        if times is None:
            continue
        source = refine(band, sfreq, times, onsets, quiet, whitener, scalp=scalp)
        correlation, place = gradient(source.pattern / noise, distances)
        if not waveform.is_spike_shaped(source.template, sfreq):
            reason = "What is locked to saccades lasts too long, or has too many cycles, to be the spike."
        elif is_focal(source.pattern / noise) or (place > _FAR_PLACE and correlation < _NO_GRADIENT):
            reason = "What is locked to saccades lies on one contact or far from the eyes, unlike the spike."
        else:
            return source
    raise Unavailable(reason)


def _candidates(
    band: Signals, sfreq: float, onsets: np.ndarray, whitener: np.ndarray
) -> tuple[list[np.ndarray], list[float]]:
    """Spatial filters with their lags, the most promising first."""
    step = max(int(sfreq // 450), 1)
    per_bin = max(round(_BIN * sfreq / step), 1)
    n_bins = 2 * round((_SEARCH + 0.06) * sfreq / step / per_bin) + 1
    offsets = step * (np.arange(n_bins * per_bin) - n_bins * per_bin // 2)
    cuts = epochs.gather(band, np.rint(onsets[evenly(len(onsets), 700)] * sfreq).astype(int)[:, None] + offsets)
    cuts = np.tensordot(whitener.astype(np.float32), cuts, 1).reshape(len(whitener), -1, n_bins, per_bin)
    size = np.sqrt(np.einsum("cebs,cebs->eb", cuts, cuts)) + 1e-20
    cuts *= np.minimum(1, np.quantile(size, 0.9, axis=0) / size)[:, :, None]
    by_bin = cuts.transpose(2, 0, 1, 3).reshape(n_bins, len(whitener), -1)
    covariances = by_bin @ by_bin.transpose(0, 2, 1) / by_bin.shape[2]
    bin_lags = offsets.reshape(n_bins, per_bin).mean(axis=1) / sfreq

    found = []
    for lag in bin_lags[np.abs(bin_lags) <= _SEARCH]:
        away = np.abs(bin_lags - lag)
        flanks = covariances[(away > 0.024) & (away < 0.06)].mean(axis=0) + 0.1 * np.eye(len(whitener))
        largest = max(len(flanks) - 2, 0), len(flanks) - 1
        values, vectors = linalg.eigh(covariances[away < 0.012].mean(axis=0), flanks, subset_by_index=largest)
        found += [(value, lag, vector) for value, vector in zip(values, vectors.T, strict=True)]
    filters: list[np.ndarray] = []
    lags: list[float] = []
    for _, lag, vector in sorted(found, key=lambda item: -item[0]):
        vector = vector / np.linalg.norm(vector)
        repeats = [abs(vector @ other) > 0.5 and abs(lag - at) < 0.06 for other, at in zip(filters, lags, strict=True)]
        if len(filters) < 5 and not any(repeats):
            filters.append(vector)
            lags.append(float(lag))
    # A spike too faint to raise the power can still show in the average.
    near = np.abs(offsets / sfreq) < 0.06
    left, _, right = np.linalg.svd(cuts.mean(axis=1).reshape(len(whitener), -1)[:, near], full_matrices=False)
    filters.append(left[:, 0])
    lags.append(float(offsets[near][np.abs(right[0]).argmax()] / sfreq))
    return [vector @ whitener for vector in filters], lags


def _first_times(component: np.ndarray, sfreq: float, expected: np.ndarray, window: float) -> np.ndarray | None:
    """First estimates of the spikes' times, if the odd saccades, which shaped no filter, show a waveform."""
    analytic = analytic_signal(component)
    times = waveform.envelope_times(np.abs(analytic), sfreq, expected, window)
    offsets = epochs.lags((-0.06, 0.06), sfreq)
    cuts = epochs.Cutter(expected * sfreq, offsets)(component)
    inner, outer = np.abs(offsets) <= 0.012 * sfreq, np.abs(offsets) >= 0.03 * sfreq
    power = np.square(cuts[1::2])
    rise = np.log((power[:, inner].mean(axis=1) + 1e-20) / (power[:, outer].mean(axis=1) + 1e-20))
    mean, _, p = mean_test(rise)
    if mean > 0 and p < _ALPHA and waveform.polarity_test(analytic, sfreq, times[1::2]) < 1e-3:
        return times
    mean, _, p = mean_test(cuts[1::2][:, ~outer] @ cuts[::2][:, ~outer].mean(axis=0))
    return expected if mean > 0 and p < _ALPHA else None
