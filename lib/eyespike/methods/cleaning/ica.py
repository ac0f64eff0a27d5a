"""The papers' ways of training ICA and of choosing the ocular components."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, ndimage, signal

from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band, flat_top
from eyespike.methods.stats.robust import evenly
from eyespike.methods.stats.significance import fdr, mean_test
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

_MOST_EVENTS = 1000  # ranking needs no more


def n_training_samples(n_channels: int, per_weight: float) -> int:
    """How many samples to fit on."""
    return int(np.clip(per_weight * n_channels**2, 40_000, 2_000_000))


@dataclass(frozen=True)
class Components:
    """Independent components, numbered from 1 in Kovach's order.

    Attributes
    ----------
    unmixing, mixing
        Components × channels and its inverse. Each map's largest weight is 1.
    table
        ``component``; ``gamma_db`` and ``q`` (Kovach's perisaccadic rise); ``vaf`` (Katz's variance accounted
        for around onset, 0 to 1).
    curves
        ``waveform`` (component × time), ``variance`` before saccades, ``spectrum`` (component × frequency, dB) and
        ``gain`` (the strongest channel's perisaccadic rise in dB, by ranking and number of components removed).
    """

    unmixing: np.ndarray
    mixing: np.ndarray
    table: pd.DataFrame
    curves: xr.Dataset

    def without(self, numbers: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The mean spike (before, after × channel × time) and each channel's relative RMS change, without these."""
        gone = self.table.component.isin(numbers).to_numpy()
        waves, parts = self.curves.waveform.values, self.mixing**2 * self.curves.variance.values
        return np.array([self.mixing @ waves, self.mixing[:, ~gone] @ waves[~gone]]), np.sqrt(
            parts @ gone / (parts.sum(axis=1) + 1e-30)
        )

    def first(self, ranking: str, n: int) -> list[int]:
        """The numbers of the first ``n`` components by "gamma_db" or "vaf"."""
        return [int(number) for number in self.table.nlargest(n, ranking).component]


def rank_components(
    unmixing: np.ndarray,
    mixing: np.ndarray,
    band: Signals,
    sfreq: float,
    onsets: np.ndarray,
    spikes: np.ndarray,
    gamma: Band,
    gate: float = 0.02,
) -> Components:
    """Describe components by what they do at saccades.

    Power is taken at the uncorrected ``onsets``, over ±50 ms against −150 to −50 ms (Kovach). Waveforms and
    variance are taken at the ``spikes``' own times, the variance over ±``gate`` s (Katz).
    """
    peak = mixing[np.abs(mixing).argmax(axis=0), np.arange(mixing.shape[1])]
    unmixing, mixing = unmixing * peak[:, None], mixing / peak
    chosen, step = evenly(len(onsets), _MOST_EVENTS), max(int(sfreq // 500), 1)
    offsets = epochs.lags((-0.2, 0.1), sfreq / step) * step
    data = epochs.gather(band, np.rint(onsets[chosen] * sfreq).astype(int)[:, None] + offsets)
    sources = np.tensordot(unmixing.astype(np.float32), data, 1)
    seconds = offsets / sfreq

    def rise(cuts: np.ndarray) -> np.ndarray:
        power = np.square(cuts)
        at, before = power[..., np.abs(seconds) <= 0.05], power[..., np.abs(seconds + 0.1) <= 0.05]
        return 10 * np.log10((at.mean(axis=-1) + 1e-20) / (before.mean(axis=-1) + 1e-20))

    n_fft = fft.next_fast_len(len(offsets), real=True)
    frequencies = fft.rfftfreq(n_fft, step / sfreq)
    taper, passing = np.float32(signal.windows.tukey(len(offsets), 0.25)), np.float32(flat_top(frequencies, gamma, 15))

    def spectral(source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spectra = fft.rfft(source * taper, n_fft)
        return np.mean(np.abs(spectra) ** 2, axis=0), rise(fft.irfft(spectra * passing, n_fft)[:, : len(offsets)])

    power, rises = map(np.array, zip(*map(spectral, sources), strict=True))
    spectrum = 10 * np.log10(power * 2 * step / sfreq / len(offsets) + 1e-20)
    gamma_db, _, p = mean_test(rises, axis=1)

    short = epochs.lags((-0.05, 0.05), sfreq)
    cutter = epochs.Cutter(spikes[chosen] * sfreq, short)
    around = np.array(parallel(lambda channel: cutter(band[channel]), range(band.shape[0]), "Components"))
    vaf = _variance_accounted(unmixing, mixing, around[..., np.abs(short) <= gate * sfreq])

    order = np.argsort(-gamma_db)
    strongest = int(np.argmax([rise(cuts).mean() for cuts in data]))
    gain = [
        [rise(data[strongest] - np.tensordot(mixing[strongest, ranked[:k]], sources[ranked[:k]], 1)).mean()
         for k in range(min(len(order), 8) + 1)]
        for ranked in (order, np.argsort(-vaf))
    ]  # fmt: skip
    numbers = np.arange(1, len(order) + 1)
    curves = xr.Dataset(
        {
            "waveform": (("component", "time"), (unmixing @ around.mean(axis=1))[order]),
            "spectrum": (("component", "frequency"), spectrum[order]),
            "variance": ("component", sources[:, :, seconds < -0.05].var(axis=(1, 2))[order]),
            "gain": (("ranking", "removed"), gain),
        },
        {"component": numbers, "time": short / sfreq, "frequency": frequencies, "ranking": ["Kovach", "Katz"]},
    )
    table = pd.DataFrame({"component": numbers, "gamma_db": gamma_db[order], "q": fdr(p)[order], "vaf": vaf[order]})
    return Components(unmixing[order], mixing[:, order], table, curves)


def _variance_accounted(unmixing: np.ndarray, mixing: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """1 − var(data − one component's part) / var(data), averaged over channels."""
    flat = (cuts - cuts.mean(axis=-1, keepdims=True)).reshape(len(cuts), -1)
    covariance = (flat @ flat.T).astype(float)
    with_source = covariance @ unmixing.T
    own = np.einsum("kc,ck->k", unmixing, with_source)
    return np.mean((2 * mixing * with_source - mixing**2 * own) / (np.diag(covariance)[:, None] + 1e-20), axis=0)


def gate_sources(sources: np.ndarray, sfreq: float, times: np.ndarray, gate: float = 0.02) -> np.ndarray:
    """The part of each component that Katz's interpolation takes away; zero outside ±``gate`` s.

    The paper gives no kernel. Here the component gives way to its moving average over the gate's length,
    through a Tukey window, so that there is no step at the edges.
    """
    offsets = epochs.lags((-gate, gate), sfreq)
    weight = np.zeros(sources.shape[1], np.float32)
    index = np.rint(times * sfreq).astype(int)[:, None] + offsets
    window = np.broadcast_to(signal.windows.tukey(len(offsets), 0.4), index.shape)
    inside = (index >= 0) & (index < len(weight))
    np.maximum.at(weight, index[inside], window[inside])
    return (sources - ndimage.uniform_filter1d(sources, len(offsets), axis=1)) * weight


def overweighted_training(
    highpassed: Signals, sfreq: float, onsets: np.ndarray, usable: np.ndarray, n_samples: int
) -> np.ndarray:
    """OPTICAT's training set (Dimigen 2020): as much again of −20 to +10 ms around onsets, each less its mean."""
    ordinary = usable[evenly(len(usable), n_samples // 2)]
    offsets = epochs.lags((-0.02, 0.01), sfreq)
    onsets = onsets[evenly(len(onsets), max(len(ordinary) // len(offsets), 1))]
    snippets = np.rint(onsets * sfreq).astype(int)[:, None] + offsets
    both = epochs.gather(highpassed, np.r_[ordinary, snippets.ravel()])
    cuts = both[:, len(ordinary) :].reshape(len(both), *snippets.shape)
    cuts = (cuts - cuts.mean(axis=2, keepdims=True)).reshape(len(both), -1)
    return np.hstack([both[:, : len(ordinary)], cuts[:, np.arange(len(ordinary)) % cuts.shape[1]]])


def variance_ratio(
    unmixing: np.ndarray, raw: Signals, sfreq: float, onsets: np.ndarray, durations: np.ndarray
) -> np.ndarray:
    """Plöchl's ratio of each component: mean variance within a saccade over that within a fixation."""
    starts, stops = (np.rint(t * sfreq).astype(int) for t in (onsets - 0.01, onsets + durations))
    ends = np.minimum(np.r_[starts[1:], 0], stops + round(sfreq))
    usable = np.flatnonzero((starts >= 0) & (ends - stops > 0.05 * sfreq))
    unmixing, step = unmixing.astype(np.float32), max(int(sfreq // 1000), 1)  # neighbours add nothing

    def one(event: int) -> list[np.ndarray]:
        samples = raw[:, starts[event] : ends[event] : step]
        sources = unmixing @ (samples - samples[:, :1])  # an offset would cost precision
        saccade = -(-(stops[event] - starts[event]) // step)
        return [part.var(axis=1, ddof=1) for part in np.split(sources, [saccade], axis=1)]

    each = parallel(one, usable[evenly(len(usable), 500)].tolist(), "Variances")
    during, after = np.reshape(each, (-1, 2, len(unmixing))).sum(axis=0, dtype=float) + 1e-20
    return during / after
