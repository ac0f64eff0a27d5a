"""The size of the saccadic spike on each channel, and what it depends on (Kovach 2011)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial import legendre
from scipy import signal, stats

from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import analytic_signal
from eyespike.methods.stats.robust import evenly
from eyespike.methods.stats.significance import fdr, mean_test_beyond, t_to_p
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

#: Where peak and trough are read when no spike was shown, so that the data do not choose them (s).
USUAL_PEAKS = (-0.003, 0.004)
#: The span of the mean waveforms (s).
SHOWN = (-0.06, 0.06)


def envelope_onsets(band: Signals, sfreq: float, onsets: np.ndarray, window: float) -> tuple[np.ndarray, int]:
    """Kovach's corrected onsets, from the channel whose log envelope rises most at saccades, and that channel."""
    offsets = epochs.lags((-0.15, 0.05), sfreq)
    centres = np.rint(onsets[evenly(len(onsets), 500)] * sfreq).astype(int)

    def rise(channel: int) -> float:
        level = np.log(np.abs(analytic_signal(epochs.cut(band[channel], centres, offsets))) + 1e-9).mean(axis=0)
        return level[np.abs(offsets) <= 0.015 * sfreq].mean() - level[offsets < -0.05 * sfreq].mean()

    best = int(np.argmax(parallel(rise, range(band.shape[0]), "Envelopes")))
    return waveform.envelope_times(np.abs(analytic_signal(band[best])), sfreq, onsets, window), best


def peak_times(mean: np.ndarray, sfreq: float) -> tuple[float, float]:
    """Times (s from the middle) of a mean waveform's maximum and minimum, between samples."""
    fine = signal.resample(mean * signal.windows.tukey(len(mean), 0.3), 16 * len(mean))
    times = (np.arange(len(fine)) / 16 - len(mean) // 2) / sfreq
    near = np.abs(times) <= 0.025
    return float(times[near][fine[near].argmax()]), float(times[near][fine[near].argmin()])


class PeakToTrough:
    """Reads each event's difference between two fixed times from a signal."""

    def __init__(self, times: np.ndarray, peaks: tuple[float, float], sfreq: float) -> None:
        self._cutters = [epochs.Cutter((times + at) * sfreq, np.array([0])) for at in peaks]

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return (self._cutters[0](samples) - self._cutters[1](samples))[:, 0]


def measure(band: Signals, sfreq: float, alignments: dict[str, np.ndarray], peaks: tuple[float, float]) -> xr.Dataset:
    """Mean waveforms under each alignment, and single amplitudes under the first.

    Returns
    -------
    xarray.Dataset
        ``waveform`` and ``sem`` (alignment × channel × time), and ``amplitude`` (channel × saccade).
    """
    offsets = epochs.lags(SHOWN, sfreq)
    cutters = [epochs.Cutter(times * sfreq, offsets) for times in alignments.values()]
    # The mean takes every event. Their spread, which only draws a ribbon, is known well enough from some.
    some = [epochs.Cutter(times[evenly(len(times), 300)] * sfreq, offsets) for times in alignments.values()]
    n_events = len(next(iter(alignments.values())))
    amplitude = PeakToTrough(next(iter(alignments.values())), peaks, sfreq)

    def one(channel: int) -> tuple[np.ndarray, np.ndarray]:
        samples = band[channel]
        means, spreads = [one.mean(samples) for one in cutters], [one(samples).std(axis=0) for one in some]
        return np.stack([means, np.divide(spreads, n_events**0.5)], axis=1), amplitude(samples)

    curves, amplitudes = map(np.array, zip(*parallel(one, range(band.shape[0]), "Spikes"), strict=True))
    dims = ("channel", "alignment", "time")
    variables = {"waveform": (dims, curves[:, :, 0]), "sem": (dims, curves[:, :, 1])}
    return xr.Dataset(
        variables | {"amplitude": (("channel", "saccade"), amplitudes)},
        {"alignment": list(alignments), "time": offsets / sfreq},
    )


def amplitudes_at(band: Signals, sfreq: float, times: np.ndarray, peaks: tuple[float, float]) -> np.ndarray:
    """Channels × events."""
    amplitude = PeakToTrough(times, peaks, sfreq)
    return np.array(parallel(lambda channel: amplitude(band[channel]), range(band.shape[0]), "Amplitudes"))


def amplitude_table(amplitudes: np.ndarray, surrogates: np.ndarray | None = None) -> pd.DataFrame:
    """Each channel's ``amplitude_uv``, ``sem_uv`` and FDR ``q``: against zero, and beyond any surrogates."""
    mean, sem, p = mean_test_beyond(amplitudes, surrogates)
    return pd.DataFrame({"amplitude_uv": mean, "sem_uv": sem, "q": fdr(p)})


def by_size(amplitudes: np.ndarray, sizes: np.ndarray, width: float) -> xr.Dataset:
    """``amplitude`` and ``q`` (size × channel), and ``n``, in five bins of saccade size and one beyond."""
    bins = np.minimum(sizes // width, 5)
    labels = [f"{k * width:g}–{(k + 1) * width:g}°" for k in range(5)] + [f"over {5 * width:g}°"]
    kept = [k for k in range(6) if np.sum(bins == k) >= 5]
    tests = [amplitude_table(amplitudes[:, bins == k]) for k in kept]
    dims, shape = ("saccade_size", "channel"), (len(kept), len(amplitudes))
    return xr.Dataset(
        {
            "amplitude": (dims, np.reshape([test.amplitude_uv for test in tests], shape)),
            "q": (dims, np.reshape([test.q for test in tests], shape)),
            "n": ("saccade_size", [int(np.sum(bins == k)) for k in kept]),
        },
        {"saccade_size": [labels[k] for k in kept]},
    )


@dataclass(frozen=True)
class SizeCurves:
    """The spike against saccade size, relative to its mean for large saccades.

    Attributes
    ----------
    curves
        ``fit`` and ``sem`` (direction × size); directions are "all" and the two sides.
    events
        Each saccade's ``size``, ``relative`` amplitude and ``side``.
    difference, p
        First side minus second, allowing for size.
    terms
        For each ``order``, the tests of adding it to the lower ones: Kovach's ``likelihood_ratio`` and its
        ``published_p``, and a ``p`` that allows larger spikes to vary more.
    """

    curves: xr.Dataset
    events: pd.DataFrame
    order: int
    difference: float
    p: float
    terms: pd.DataFrame


def size_curves(relative: np.ndarray, sizes: np.ndarray, side: np.ndarray, max_order: int) -> SizeCurves:
    """Polynomials in saccade size whose order minimises AICc: for all saccades, and for each ``side`` label."""
    events = pd.DataFrame({"size": sizes, "relative": relative, "side": side})
    top = np.quantile(sizes, 0.95)  # a polynomial flails where there are few data
    relative, side, x = relative[sizes <= top], side[sizes <= top], 2 * sizes[sizes <= top] / top - 1
    grid = np.linspace(x.min(), 1, 60)

    def fit(chosen: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        design, at = legendre.legvander(x[chosen], order), legendre.legvander(grid, order)
        solver = np.linalg.pinv(design)
        weights = solver @ relative[chosen]
        residuals = relative[chosen] - design @ weights
        # A sandwich error, since larger spikes also vary more.
        return at @ weights, np.linalg.norm(at @ solver * residuals, axis=1), residuals

    def aicc(order: int) -> float:
        n, k = len(x), order + 2
        return n * np.log(np.mean(fit(everything, order)[2] ** 2) + 1e-30) + 2 * k * n / (n - k - 1)

    everything, orders = np.ones(len(x), bool), range(1, max(min(max_order, len(x) // 10), 1) + 1)
    order = min(orders, key=aicc)
    labels = sorted(set(side) - {"unknown"}, reverse=True)
    groups = {"all": everything} | {str(label): side == label for label in labels}
    fits = {name: fit(chosen, order) for name, chosen in groups.items() if chosen.sum() > 2 * (order + 1)}
    difference = p = np.nan
    if len(fits) == 3:
        first, second = (fits["all"][2][chosen] for chosen in list(groups.values())[1:])
        difference, p = first.mean() - second.mean(), stats.ttest_ind(first, second, equal_var=False).pvalue
    dims = ("direction", "size")
    curves = xr.Dataset(
        {"fit": (dims, [one[0] for one in fits.values()]), "sem": (dims, [one[1] for one in fits.values()])},
        {"direction": list(fits), "size": (grid + 1) * top / 2},
    )
    return SizeCurves(curves, events, order, float(difference), float(p), sequential_tests(x, relative, orders))


def sequential_tests(x: np.ndarray, y: np.ndarray, orders: range) -> pd.DataFrame:
    """`SizeCurves.terms`, for polynomials in ``x`` (−1 to 1)."""
    basis, rows = np.linalg.qr(legendre.legvander(x, orders[-1]))[0], []
    weights = y @ basis
    for order in orders:
        lower, dof = basis[:, : order + 1], len(x) - order - 1
        residuals = y - lower @ weights[: order + 1]
        ratio = len(x) * np.log1p(weights[order] ** 2 / (residuals @ residuals + 1e-30))
        error = np.linalg.norm(basis[:, order] * residuals / np.maximum(1 - np.sum(lower**2, axis=1), 1e-9))  # HC3
        rows.append((order, ratio, stats.chi2.sf(ratio, 1), float(t_to_p(weights[order], error, dof))))
    return pd.DataFrame(rows, columns=["order", "likelihood_ratio", "published_p", "p"])


def beside_eog(band: np.ndarray, eog: np.ndarray, eog_band: np.ndarray, sfreq: float, times: np.ndarray) -> xr.Dataset:
    """Means (electrode × time) of the ``filtered`` EOG, the ``rectified`` unfiltered one, and a channel's ``spike``."""
    offsets = epochs.lags((-0.06, 0.1), sfreq)
    cutter, rectified = epochs.Cutter(times * sfreq, offsets), []
    for row in eog:
        cuts = cutter(row)
        rectified.append(np.abs(cuts - cuts[:, offsets < -0.03 * sfreq].mean(axis=1, keepdims=True)).mean(axis=0))
    means = {"filtered": [cutter.mean(row) for row in eog_band], "rectified": rectified}
    curves = {name: (("electrode", "time"), np.array(values)) for name, values in means.items()}
    return xr.Dataset(curves | {"spike": ("time", cutter.mean(band))}, {"time": offsets / sfreq})


def threshold_rejection(
    raw: Signals, sfreq: float, onsets: np.ndarray, good: np.ndarray, thresholds: list[float]
) -> xr.Dataset:
    """Would rejecting large deflections have caught the spike?

    Returns the share of windows ``at_onset`` (±50 ms) and ``before`` (−150 to −50 ms) that cross each
    threshold, and the FDR ``q`` of McNemar's exact test between them, as threshold × channel.
    """
    centres, offsets = np.rint(onsets * sfreq).astype(int), epochs.lags((-0.05, 0.05), sfreq)[:-1]
    usable = np.flatnonzero(good)[:: max(int(good.sum()) // 100_000, 1)]

    def one(channel: int) -> np.ndarray:
        samples = raw[channel]
        centre, spread = (some := samples[usable]).mean(), some.std() + 1e-20
        windows = (epochs.cut(samples, centres - shift, offsets) for shift in (0, len(offsets)))
        return np.array([np.abs(cuts - centre).max(axis=1) / spread for cuts in windows])

    largest = np.array(parallel(one, range(raw.shape[0]), "Thresholds"))
    at, before = (largest[:, k] > np.array(thresholds)[:, None, None] for k in range(2))
    only_at, only_before = np.sum(at & ~before, axis=2), np.sum(before & ~at, axis=2)
    p = stats.binom.sf(only_at - 1, only_at + only_before, 0.5)
    dims = ("threshold", "channel")
    return xr.Dataset(
        {"at_onset": (dims, at.mean(axis=2)), "before": (dims, before.mean(axis=2)), "q": (dims, [*map(fdr, p)])},
        {"threshold": [f"{threshold:g} SD" for threshold in thresholds]},
    )
