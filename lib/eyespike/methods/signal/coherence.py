"""Multitaper coherence of all pairs, and its change at saccade onset (Kovach 2011)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal, stats

from eyespike.methods.signal import epochs
from eyespike.methods.signal.tapers import coefficients, tapered_waves
from eyespike.support.arrays import Signals
from eyespike.support.progress import parallel

MEASURES = ["coherence", "imaginary coherence"]
_FIRST_FEW = 10


def tapered_spectra(
    data: Signals,
    sfreq: float,
    centres: np.ndarray,
    length: float,
    frequencies: np.ndarray,
    time_bandwidth: float = 1.5,
    n_tapers: int = 2,
) -> np.ndarray:
    """Windows × frequencies × tapers × events × channels (complex64), weighted by the tapers' eigenvalues.

    ``centres`` is windows × events, in seconds.
    """
    n_channels = data.shape[0]
    offsets = np.arange(round(length * sfreq)) - round(length * sfreq) // 2
    tapers, weights = signal.windows.dpss(len(offsets), time_bandwidth, n_tapers, sym=False, norm=2, return_ratios=True)
    waves = tapered_waves(tapers * np.sqrt(weights)[:, None], frequencies, sfreq, demean=True).astype(np.complex64)
    samples = np.rint(centres * sfreq).astype(int)
    spectra = np.empty((len(centres), len(frequencies), n_tapers, centres.shape[1], n_channels), np.complex64)

    def one(channel: int) -> np.ndarray:
        cuts = epochs.cut(data[channel], samples.ravel(), offsets).astype(np.float32, copy=False)
        return coefficients(cuts, waves).reshape(*centres.shape, len(frequencies), n_tapers)

    def eight(first: int) -> None:  # as many as share a line of the cache
        values = np.stack([one(k) for k in range(first, min(first + 8, n_channels))], axis=-1)
        spectra[..., first : first + 8] = values.transpose(0, 2, 3, 1, 4)

    parallel(eight, range(0, n_channels, 8), "Tapers")
    return spectra


def coherency(spectra: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """Channels × channels (complex), from tapers × events × channels; ``counts`` says how often each event is drawn."""
    if counts is not None:
        spectra = spectra[:, counts > 0] * np.sqrt(counts[counts > 0])[:, None]
    flat = np.ascontiguousarray(spectra).view(np.float32).reshape(-1, 2 * spectra.shape[-1])
    parts = flat.T @ flat  # real and symmetric, which halves the work
    cross = parts[::2, ::2] + parts[1::2, 1::2] + 1j * (parts[1::2, ::2] - parts[::2, 1::2])
    size = np.sqrt(np.diag(cross).real) + 1e-15
    return cross / np.outer(size, size)


def resampling_counts(n_events: int, n_resamples: int, rng: np.random.Generator) -> np.ndarray:
    """How often each event is drawn in each resample."""
    return rng.multinomial(n_events, np.full(n_events, 1 / n_events), n_resamples).astype(np.float32)


def bootstrap(spectra: np.ndarray, counts: np.ndarray, firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Resamples × pairs (complex coherency), from tapers × events × channels. ``firsts`` must be sorted.

    A resample's cross-spectrum is a weighted sum of the events' own, so all resamples are one matrix product.
    It is taken for one channel's pairs at a time, which keeps the events' cross-spectra in the cache.
    """
    scale = 1 / np.sqrt(counts @ np.sum(np.abs(spectra) ** 2, axis=0) + 1e-30)
    conjugate, out = spectra.conj(), np.empty((len(counts), len(firsts)), np.complex64)
    for first in np.unique(firsts):
        pairs = slice(*np.searchsorted(firsts, [first, first + 1]))
        cross = conjugate.take(seconds[pairs], axis=2)
        cross *= spectra[:, :, first, None]
        summed = (counts @ cross.sum(axis=0).view(np.float32)).view(np.complex64)
        out[:, pairs] = summed * scale[:, first, None] * scale[:, seconds[pairs]]
    return out


def _sizes(values: np.ndarray) -> np.ndarray:
    """Both measures, along a new first axis."""
    return np.array([np.abs(values), np.abs(values.imag)])


def point_estimates(spectra: np.ndarray) -> np.ndarray:
    """Measures × windows × frequencies × pairs."""
    upper = np.triu_indices(spectra.shape[-1], 1)
    values = parallel(lambda one: coherency(one)[upper], [one for window in spectra for one in window], "Coherence")
    return _sizes(np.reshape(values, (*spectra.shape[:2], -1)))


def point_change(spectra: np.ndarray) -> np.ndarray:
    """Measures × frequencies × pairs: the second window minus the first."""
    return np.diff(point_estimates(spectra), axis=1)[:, 0]


def significant_change(spectra: np.ndarray, counts: np.ndarray, chance: np.ndarray | None = None) -> np.ndarray:
    """Kovach's criterion: +1 or −1 where all resamples agree on a rise or a fall at over half of the frequencies.

    Parameters
    ----------
    spectra
        (presaccadic, onset) × frequencies × tapers × events × channels.
    chance
        Measures × frequencies × pairs: the change that the choice of events gives by itself, which must be
        exceeded too.

    Returns
    -------
    numpy.ndarray
        Measures × pairs.
    """
    firsts, seconds = np.triu_indices(spectra.shape[-1], 1)
    null = np.zeros((len(MEASURES), spectra.shape[1], len(firsts))) if chance is None else chance

    def judged(resampled: Callable[[np.ndarray], np.ndarray], pairs: np.ndarray) -> np.ndarray:
        def one(frequency: int) -> np.ndarray:
            change = _sizes(resampled(spectra[1, frequency])) - _sizes(resampled(spectra[0, frequency]))
            limit = null[:, frequency, pairs]
            return np.array([change.min(axis=1) > np.maximum(limit, 0), change.max(axis=1) < np.minimum(limit, 0)])

        rises, falls = np.mean(parallel(one, range(spectra.shape[1]), "Bootstrap"), axis=0) > 0.5
        return rises.astype(np.int8) - falls

    # A pair on which the first few resamples disagree has failed already, whatever the rest say.
    every = np.arange(len(firsts))
    sign = judged(lambda x: np.array([coherency(x, one)[firsts, seconds] for one in counts[:_FIRST_FEW]]), every)
    undecided = np.flatnonzero(sign.any(axis=0))
    sign[:, undecided] = judged(lambda x: bootstrap(x, counts, firsts[undecided], seconds[undecided]), undecided)
    return sign


@dataclass(frozen=True)
class Change:
    """One montage's coherence at saccade onset against just before it.

    Attributes
    ----------
    pairs
        ``change`` (in the map's band) and ``sign`` (by Kovach's criterion), as measure × pair.
    distribution
        ``quantiles`` over pairs (measure × window × frequency × quantile), and the ``p`` of the one-tailed
        rank-sum test (measure × frequency). ``histogram`` is the share of pairs at each ``level``, by frequency, and
        ``band_histogram`` the same for their means over the tested band.
    settings
        The numbers that it was made with.
    """

    names: list[str]
    pairs: xr.Dataset
    distribution: xr.Dataset
    settings: dict[str, Any] = field(default_factory=dict)

    def matrix(self, variable: str) -> xr.DataArray:
        """Measure × first × second, symmetric, with NaN on the diagonal."""
        full = np.full((len(MEASURES), len(self.names), len(self.names)), np.nan)
        first, second = np.triu_indices(len(self.names), 1)
        full[:, first, second] = full[:, second, first] = self.pairs[variable].values
        return xr.DataArray(full, {"measure": MEASURES}, ("measure", "first", "second"))


def change_at_onset(
    names: list[str],
    spectra: np.ndarray,
    frequencies: np.ndarray,
    tested: slice,
    mapped: slice,
    counts: np.ndarray,
    chance: np.ndarray | None = None,
) -> Change:
    """The whole analysis, from `tapered_spectra` of both windows, and a surrogate's `point_change` where tested."""
    values = point_estimates(spectra)
    sign = significant_change(spectra[:, tested], counts, chance)
    pairs = {"change": (values[:, 1] - values[:, 0])[:, mapped].mean(axis=1), "sign": sign}
    p = stats.ranksums(values[:, 1], values[:, 0], alternative="greater", axis=-1).pvalue
    levels, edges = [0.25, 0.5, 0.75], np.linspace(0, 1, 26)

    def histogram(sizes: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(lambda row: np.histogram(row.clip(0, 1), edges)[0] / len(row), -1, sizes)

    distribution = xr.Dataset(
        {
            "quantiles": (("quantile", "measure", "window", "frequency"), np.quantile(values, levels, axis=-1)),
            "p": (("measure", "frequency"), p),
            "histogram": (("measure", "window", "frequency", "level"), histogram(values)),
            "band_histogram": (("measure", "window", "level"), histogram(values[:, :, tested].mean(axis=2))),
        },
        {"quantile": levels, "measure": MEASURES, "window": ["presaccadic", "onset"], "frequency": frequencies},
    ).assign_coords(level=(edges[1:] + edges[:-1]) / 2)
    by_pair = xr.Dataset({name: (("measure", "pair"), value) for name, value in pairs.items()}, {"measure": MEASURES})
    return Change(names, by_pair, distribution)
