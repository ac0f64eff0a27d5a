"""Event-locked Morlet log power (Kovach 2011), one channel at a time.

Each channel is transformed once. Each wavelet then needs only an inverse FFT of its own band, at the rate of
the result. The values are those of MNE's ``tfr_array_morlet`` at the same samples. Long wavelets are averaged at a
lower rate, with at least two samples in their σ_t, and their means are interpolated.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import interpolate

from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import LANES, Kernel, Spectra, Transform, step_for
from eyespike.methods.stats.significance import fdr, t_to_p
from eyespike.support.progress import parallel

STAGES = ["before", "after", "before − after"]
DECIBELS = 10 / np.log(10)
_REACH = 4.5  # standard deviations of a wavelet's spectrum
_EVENTS_AT_ONCE = 2500  # what fits in the processor's cache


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

    def log_power(self, spectrum: np.ndarray, rows: slice = slice(None), thinning: int = 1) -> np.ndarray:
        """Some or all frequencies × times, as natural logarithms, from ``transform.forward`` of a channel."""
        bands = self.transform.analytic(spectrum, self._kernels[rows], thinning)
        power = np.empty(bands.shape, np.float32)
        for row, band in zip(power, bands, strict=True):
            np.abs(band, out=row)
            row += 1e-10
            np.log(row, out=row)
            row *= 2
        return power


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

    def __call__(self, pairs: np.ndarray) -> np.ndarray:
        """Mean (dB) and p × the three stages × frequencies × times, from (before, before − after) at each frequency."""
        n = len(self._firsts)
        x, d, xx, xd, dd = self._sums(pairs) / n
        mean = np.array([x, x - d, d])
        sem = np.sqrt(np.maximum(np.array([xx, xx - 2 * xd + dd, dd]) - mean**2, 0) / (n - 1))
        t = np.divide(mean, sem, out=np.zeros_like(mean), where=sem > 0)
        # A straight line between two values of t varies no more than they do. A spline might overshoot.
        return np.array([DECIBELS * mean @ self._spline, t_to_p(t @ self._line, 1, n - 1)])

    def _sums(self, pairs: np.ndarray) -> np.ndarray:
        """Of each pair x and d, less each event's baseline: Σx, Σd, Σxx, Σxd and Σdd × frequencies × times."""
        around, before = (sliding_window_view(pairs, n, axis=2) for n in (self._length, len(self._averaging)))
        sums = np.zeros((5, len(pairs), self._length))
        for row, at in product(range(len(pairs)), range(0, len(self._firsts), _EVENTS_AT_ONCE)):
            firsts, origins = (one[at : at + _EVENTS_AT_ONCE] for one in (self._firsts, self._origins))
            cuts, levels = [one[firsts] for one in around[row]], [one[origins] @ self._averaging for one in before[row]]
            # Multiplied out, the baselines need no pass over the cuts of their own.
            weights = np.array([*levels, np.ones(len(firsts), np.float32)])
            mixed, own = [weights @ one for one in cuts], weights.astype(float) @ weights.T
            sums[:2, row] += [mixed[k][2] - own[k, 2] for k in (0, 1)]
            for total, (j, k) in zip(sums[2:, row], [(0, 0), (0, 1), (1, 1)], strict=True):
                total += np.einsum("et,et->t", cuts[j], cuts[k]) + (own[j, k] - mixed[j][k] - mixed[k][j])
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

    def one(channel: int) -> tuple[list[np.ndarray], np.ndarray]:
        both = spectra(channel)
        density = [np.add.reduceat(np.abs(x[: edges[-1]]) ** 2, edges[:-1]) / np.diff(edges) for x in both]
        parts = []
        for rows in groups:
            thinning = int(morlet.thinning[rows].min())
            pairs = np.stack([morlet.log_power(spectrum, rows, thinning) for spectrum in both], axis=1)
            np.subtract(pairs[:, 0], pairs[:, 1], out=pairs[:, 1])
            pairs[:, 0] -= pairs[:, 0, ::97].mean(axis=1, keepdims=True)  # single precision needs sums about zero
            parts.append([tester(pairs) for tester in testers[thinning]])
        tests = [np.concatenate(own, axis=2) for own in zip(*parts, strict=True)]
        return tests, 10 * np.log10(np.array(density) * 2 / (sfreq * n_good) + 1e-20)

    results = parallel(one, range(n_channels), "Wavelets")
    locked, dims = {}, ("channel", "stage", "frequency", "time")
    for index, (name, lock) in enumerate(locks.items()):
        mean, p = np.stack([tests[index] for tests, _ in results], axis=1)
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
    densities = np.array([density for _, density in results])
    return locked, xr.DataArray(densities, {"stage": STAGES[:2], "frequency": centres}, dims[:3])
