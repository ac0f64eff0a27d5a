"""Event-locked Morlet log power (Kovach 2011), one channel at a time.

Each channel is transformed once. Each wavelet then needs only an inverse FFT of its own band, at the rate of
the result. The values are those of MNE's ``tfr_array_morlet`` at the same samples. Long wavelets are averaged at a
lower rate, with at least two samples in their σ_t, and their means are interpolated.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import interpolate

from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import LANES, Kernel, Spectra, Transform, step_for
from eyespike.methods.stats.significance import fdr, t_to_p
from eyespike.support.progress import parallel, progress

STAGES = ["before", "after", "before − after"]
_DECIBELS = 20 / np.log(10)  # of an amplitude's natural logarithm
_REACH = 4.5  # standard deviations of a wavelet's spectrum
_EVENTS_AT_ONCE = 400  # what fits in the processor's cache
_T_VALUES = np.sinh(np.linspace(0, 12, 4000))  # at which p is tabulated


class Morlet:
    """Wavelets with σ_t = cycles / 2πf, for signals of one length. Power comes at about 100 samples a second."""

    def __init__(
        self, n_samples: int, sfreq: float, frequencies: np.ndarray, cycles: float, bad: np.ndarray | None = None
    ) -> None:
        self.transform = Transform(n_samples, sfreq, step_for(sfreq, 100), bad)
        self.rate, self.frequencies = sfreq / self.transform.step, frequencies
        #: The highest frequency that the wavelets, and the power spectrum beside them, read (Hz).
        self.top = frequencies[-1] * max(1 + _REACH / cycles, 1.26) + 1
        #: By how much less often each wavelet's power need be sampled.
        self.thinning = 2 ** np.log2(cycles / (2 * np.pi * frequencies) * self.rate / 2).clip(0, 3).astype(int)
        self._kernels = [self._kernel(centre, centre / cycles) for centre in frequencies]

    def _kernel(self, centre: float, width: float) -> Kernel:
        height = np.pi**0.25 * np.sqrt(self.transform.sfreq / (2 * np.pi * width))  # MNE's scaling
        reach = (centre - _REACH * width, centre + _REACH * width)
        return self.transform.kernel(lambda f: height * np.exp(-(((f - centre) / width) ** 2) / 2), reach)

    def analytic(self, spectrum: np.ndarray, rows: slice = slice(None), thinning: int = 1) -> np.ndarray:
        """Some or all frequencies × times (complex), from ``transform.forward`` of a channel."""
        return self.transform.analytic(spectrum, self._kernels[rows], thinning)


def _log_amplitudes(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Frequencies × (before, before − after) × times. The first is about zero, as sums in single precision need."""
    pairs = np.empty((len(before), 2, before.shape[1]), np.float32)
    for pair, *bands in zip(pairs, before, after, strict=True):
        for row, band in zip(pair, bands, strict=True):
            np.abs(band, out=row)
            row += 1e-10
            np.log(row, out=row)
        np.subtract(pair[0], pair[1], out=pair[1])
        pair[0] -= pair[0, ::97].mean()
    return pairs


@dataclass(frozen=True)
class Lock:
    """Events (s) to average around, the window to keep, and the baseline around them or else their ``origins``."""

    times: np.ndarray
    window: tuple[float, float]
    baseline: tuple[float, float]
    origins: np.ndarray | None = None


class _Tester:
    """Means and t-tests over the events of one lock, in power at ``rate`` Hz or, thinned, at a lower one."""

    def __init__(self, lock: Lock, rate: float, n_times: int, thinning: int) -> None:
        wanted, rate, n_times = epochs.lags(lock.window, rate) / thinning, rate / thinning, -(-n_times // thinning)

        def starts(times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
            return np.clip(np.rint(times * rate).astype(int) + offsets[0], 0, n_times - len(offsets))

        offsets, lags = (
            np.arange(np.floor(wanted[0]), np.ceil(wanted[-1]) + 1, dtype=int),
            epochs.lags(lock.baseline, rate),
        )
        self._firsts, self._length = starts(lock.times, offsets), len(offsets)
        self._origins = starts(lock.times if lock.origins is None else lock.origins, lags)
        self._averaging = np.full(len(lags), 1 / len(lags), np.float32)
        self._line, self._spline = (
            interpolate.make_interp_spline(offsets, np.eye(len(offsets)), min(degree, len(offsets) - 1))(wanted).T
            for degree in (1, 3)
        )
        self._log_p = np.log(t_to_p(_T_VALUES, 1, len(lock.times) - 1) + 1e-300)

    def needs(self) -> np.ndarray:
        """(n, 2) starts and stops of the samples that it reads."""
        parts = (self._firsts, self._length), (self._origins, len(self._averaging))
        return np.vstack([np.column_stack([starts, starts + length]) for starts, length in parts])

    def __call__(self, pairs: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Mean (dB) and p × the three stages × frequencies × times, from `_log_amplitudes` at the ``kept`` samples."""
        n = len(self._firsts)
        x, d, xx, xd, dd = self._sums(pairs, kept) / n
        mean = np.array([x, x - d, d])
        sem = np.sqrt(np.maximum(np.array([xx, xx - 2 * xd + dd, dd]) - mean**2, 0) / (n - 1))
        t = np.divide(mean, sem, out=np.zeros_like(mean), where=sem > 0)
        # A straight line between two values of t varies no more than they do. A spline might overshoot.
        p = np.exp(np.interp(np.abs(t @ self._line), _T_VALUES, self._log_p))
        return np.array([_DECIBELS * mean @ self._spline, p])

    def _sums(self, pairs: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Of each pair x and d, less each event's baseline: Σx, Σd, Σxx, Σxd and Σdd × frequencies × times."""
        around, before = (
            sliding_window_view(pairs, n, axis=2).transpose(2, 0, 1, 3) for n in (self._length, len(self._averaging))
        )
        sums, starts = np.zeros((5, len(pairs), self._length)), np.searchsorted(kept, [self._firsts, self._origins])
        for at in range(0, starts.shape[1], _EVENTS_AT_ONCE):
            firsts, origins = starts[:, at : at + _EVENTS_AT_ONCE]
            cuts, levels = around[firsts], before[origins].reshape(-1, len(self._averaging)) @ self._averaging
            cuts -= levels.reshape(len(cuts), -1, 2, 1)
            flat = cuts.reshape(len(cuts), -1)
            sums[:2] += (np.ones(len(cuts), np.float32) @ flat).reshape(cuts.shape[1:]).swapaxes(0, 1)
            sums[2::2] += np.einsum("et,et->t", flat, flat).reshape(cuts.shape[1:]).swapaxes(0, 1)
            sums[3] += np.einsum("eft,eft->ft", cuts[:, :, 0], cuts[:, :, 1])
        return sums


def locked_power(
    morlet: Morlet, spectra: Spectra, n_channels: int, locks: dict[str, Lock]
) -> tuple[dict[str, xr.Dataset], xr.DataArray]:
    """Mean log power around each kind of event, before and after cleaning, and the power spectra.

    Returns
    -------
    locked
        For each kind, ``power`` (dB) and the FDR ``q`` of its t-test over all channels, frequencies and
        times, as channel × stage × frequency × time.
    spectra
        Channel × stage × frequency in 1 Hz bins, in dB re one squared unit per hertz.
    """
    frequencies, sfreq = morlet.frequencies, morlet.transform.sfreq
    centres = np.arange(1, min(1.25 * frequencies[-1], sfreq / 2 - 1))
    edges = np.rint(np.r_[centres - 0.5, centres[-1] + 0.5] * morlet.transform.n_fft / sfreq).astype(int)
    n_good = morlet.transform.n_samples - np.diff(morlet.transform.bad).sum()
    groups = [slice(start, start + LANES) for start in range(0, len(frequencies) * bool(locks), LANES)]
    testers = {
        thinning: [_Tester(lock, morlet.rate, morlet.transform.n_out, thinning) for lock in locks.values()]
        for thinning in set(morlet.thinning.tolist())
    }

    def tested(rows: slice) -> list[np.ndarray]:
        """For each lock, its tester's results with the channels as the second axis."""
        thinning = int(morlet.thinning[rows].min())
        needed = np.vstack([tester.needs() for tester in testers[thinning]])
        kept = np.flatnonzero(epochs.mask_of(needed, needed.max()))
        both = spectra(lambda spectrum: np.array([row.take(kept) for row in morlet.analytic(spectrum, rows, thinning)]))

        def one(channel: int) -> list[np.ndarray]:
            pairs = _log_amplitudes(*both(channel))
            return [tester(pairs, kept) for tester in testers[thinning]]

        return [np.stack(own, axis=1) for own in zip(*parallel(one, range(n_channels), "Wavelets"), strict=True)]

    def density(spectrum: np.ndarray) -> np.ndarray:
        mean = np.add.reduceat(np.abs(spectrum) ** 2, edges[:-1]) / np.diff(edges)
        return 10 * np.log10(mean * 2 / (sfreq * n_good) + 1e-20)

    results = [tested(rows) for rows in progress(groups, "Wavelets")]
    locked, dims = {}, ("channel", "stage", "frequency", "time")
    for index, (name, lock) in enumerate(locks.items()):
        mean, p = np.concatenate([tests[index] for tests in results], axis=3)
        mean, q = (
            mean.astype(np.float32),
            np.stack(parallel(fdr, list(p.swapaxes(0, 1)), "Testing"), 1, dtype=np.float32),
        )
        coords = {
            "stage": STAGES,
            "frequency": frequencies,
            "time": epochs.lags(lock.window, morlet.rate) / morlet.rate,
        }
        locked[name] = xr.Dataset({"power": (dims, mean), "q": (dims, q)}, coords, {"n": len(lock.times)})
    whole = spectra(lambda spectrum: spectrum[: edges[-1]])
    densities = np.array(parallel(lambda channel: [*map(density, whole(channel))], range(n_channels), "Spectra"))
    return locked, xr.DataArray(densities, {"stage": STAGES[:2], "frequency": centres}, dims[:3])
