"""Event-locked Morlet log power (Kovach 2011), one channel at a time.

Each channel is transformed once. Each wavelet then needs only an inverse FFT of its own band, at the rate of
the result. The values are those of MNE's ``tfr_array_morlet`` at the same samples.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Kernel, Spectra, Transform, step_for
from eyespike.methods.stats.significance import fdr, t_to_p
from eyespike.support.progress import parallel

STAGES = ["before", "after", "before − after"]
DECIBELS = 10 / np.log(10)
_REACH = 4.5  # standard deviations of a wavelet's spectrum
_EVENTS_AT_ONCE = 2000  # what fits in the processor's cache


class Morlet:
    """Wavelets with σ_t = cycles / 2πf, for signals of one length. Power comes at about 100 samples a second."""

    def __init__(
        self, n_samples: int, sfreq: float, frequencies: np.ndarray, cycles: float, bad: np.ndarray | None = None
    ) -> None:
        self.transform = Transform(n_samples, sfreq, step_for(sfreq, 100), bad)
        self.rate, self.frequencies = sfreq / self.transform.step, frequencies
        #: The highest frequency that the wavelets, and the power spectrum beside them, read (Hz).
        self.top = frequencies[-1] * max(1 + _REACH / cycles, 1.26) + 1
        self._kernels = [self._kernel(centre, centre / cycles) for centre in frequencies]

    def _kernel(self, centre: float, width: float) -> Kernel:
        height = np.pi**0.25 * np.sqrt(self.transform.sfreq / (2 * np.pi * width))  # MNE's scaling
        reach = (centre - _REACH * width, centre + _REACH * width)
        return self.transform.kernel(lambda f: height * np.exp(-(((f - centre) / width) ** 2) / 2), reach)

    def log_power(self, spectrum: np.ndarray) -> np.ndarray:
        """Frequencies × times, as natural logarithms, from ``transform.forward`` of a channel."""
        power = np.empty((len(self._kernels), self.transform.n_out), np.float32)
        for start in range(0, len(power), 4):
            bands = self.transform.analytic(spectrum, self._kernels[start : start + 4])
            for row, band in zip(power[start:], bands, strict=False):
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


def _tested(before: np.ndarray, after: np.ndarray, lock: Lock, rate: float) -> np.ndarray:
    """Mean and p × the three stages × frequencies × times, in dB from each event's own baseline."""

    def starts(times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return np.clip(np.rint(times * rate).astype(int) + offsets[0], 0, before.shape[1] - len(offsets))

    n, (offsets, lags) = len(lock.times), (epochs.lags(window, rate) for window in (lock.window, lock.baseline))
    firsts, origins = starts(lock.times, offsets), starts(lock.times if lock.origins is None else lock.origins, lags)
    views = [[sliding_window_view(power, len(one), axis=1) for one in (offsets, lags)] for power in (before, after)]
    sums, ones = np.zeros((5, len(before), len(offsets))), np.ones(_EVENTS_AT_ONCE, np.float32)
    averaging = np.full(len(lags), 1 / len(lags), np.float32)
    for row in range(len(before)):
        for at in range(0, n, _EVENTS_AT_ONCE):
            some = slice(at, at + _EVENTS_AT_ONCE)
            x, y = (around[row, firsts[some]] for around, _ in views)
            for values, (_, baseline) in zip((x, y), views, strict=True):
                values -= (baseline[row, origins[some]] @ averaging)[:, None]
            sums[:2, row] += [ones[: len(x)] @ values for values in (x, y)]
            sums[2:, row] += [np.einsum("et,et->t", values, values) for values in (x, y, x - y)]
    mean = np.array([sums[0], sums[1], sums[0] - sums[1]]) / n
    sem = np.sqrt(np.maximum(sums[2:] / n - mean**2, 0) / (n - 1))
    return np.array([DECIBELS * mean, t_to_p(mean, sem, n - 1)])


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

    def one(channel: int) -> tuple[list[np.ndarray], np.ndarray]:
        both = spectra(channel)
        density = [np.add.reduceat(np.abs(x[: edges[-1]]) ** 2, edges[:-1]) / np.diff(edges) for x in both]
        powers = [morlet.log_power(spectrum) for spectrum in both] if locks else []
        tests = [_tested(powers[0], powers[1], lock, morlet.rate) for lock in locks.values()]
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
