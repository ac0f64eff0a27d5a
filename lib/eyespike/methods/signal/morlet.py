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
_EVENTS_AT_ONCE = 24  # what fits in the processor's cache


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
        for start in range(0, len(power), 8):
            bands = self.transform.analytic(spectrum, self._kernels[start : start + 8])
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


def _moments(before: np.ndarray, after: np.ndarray, lock: Lock, rate: float) -> np.ndarray:
    """Mean and SEM × the three stages × frequencies × times, in dB from each event's own baseline."""

    def cuts(power: np.ndarray, times: np.ndarray, window: tuple[float, float]) -> np.ndarray:
        offsets = epochs.lags(window, rate)
        starts = np.clip(np.rint(times * rate).astype(int) + offsets[0], 0, power.shape[1] - len(offsets))
        return sliding_window_view(power, len(offsets), axis=1).transpose(1, 0, 2)[starts]

    n, origins = len(lock.times), lock.times if lock.origins is None else lock.origins
    sums = np.zeros((5, len(before), len(epochs.lags(lock.window, rate))))
    for at in range(0, n, _EVENTS_AT_ONCE):
        some = slice(at, at + _EVENTS_AT_ONCE)
        x, y = (cuts(power, lock.times[some], lock.window) for power in (before, after))
        for values, power in ((x, before), (y, after)):
            values -= cuts(power, origins[some], lock.baseline).mean(axis=2, keepdims=True)
        sums[0] += x.sum(axis=0)
        sums[1] += y.sum(axis=0)
        sums[2] += np.einsum("eft,eft->ft", x, x)
        sums[3] += np.einsum("eft,eft->ft", y, y)
        x -= y
        sums[4] += np.einsum("eft,eft->ft", x, x)
    mean = np.array([sums[0], sums[1], sums[0] - sums[1]]) / n
    variance = np.maximum(sums[2:] / n - mean**2, 0)
    return DECIBELS * np.array([mean, np.sqrt(variance / (n - 1))], np.float32)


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
        moments = [_moments(powers[0], powers[1], lock, morlet.rate) for lock in locks.values()]
        return moments, 10 * np.log10(np.array(density) * 2 / (sfreq * n_good) + 1e-20)

    results = parallel(one, range(n_channels), "Wavelets")
    locked, dims = {}, ("channel", "stage", "frequency", "time")
    for index, (name, lock) in enumerate(locks.items()):
        mean, sem = np.stack([moments[index] for moments, _ in results], axis=1)
        p = t_to_p(mean, sem, len(lock.times) - 1)
        q = np.stack([fdr(p[:, stage]) for stage in range(3)], axis=1).astype(np.float32)
        coords = {
            "stage": STAGES,
            "frequency": frequencies,
            "time": epochs.lags(lock.window, morlet.rate) / morlet.rate,
        }
        locked[name] = xr.Dataset({"power": (dims, mean), "q": (dims, q)}, coords, {"n": len(lock.times)})
    densities = np.array([density for _, density in results])
    return locked, xr.DataArray(densities, {"stage": STAGES[:2], "frequency": centres}, dims[:3])
