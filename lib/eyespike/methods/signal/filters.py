"""Zero-phase filtering in the frequency domain: one FFT of a channel serves every band that is needed."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from eyespike.errors import Unavailable
from eyespike.methods.signal import long_fft
from eyespike.support.progress import parallel

#: A filter, as its real gain at each frequency (Hz).
Gain = Callable[[np.ndarray], np.ndarray]
Band = tuple[float, float]
#: A filter for `Transform.analytic`: its first bin and its weights.
Kernel = tuple[int, np.ndarray]
#: What is made of a spectrum in a linear way, in single precision.
Linear = Callable[[np.ndarray], np.ndarray]
#: From that, what gives it before and after cleaning for a channel's index.
Spectra = Callable[[Linear], Callable[[int], tuple[np.ndarray, np.ndarray]]]
#: How many transforms SciPy takes at once in the processor's vector lanes, in the time of one alone.
LANES = 4
_RATES = (100, 245)  # Hz, of wavelet power and of potentials
_PAD = 2.0  # seconds between the end of a recording and its start, which an FFT joins


def usable_band(band: Band, sfreq: float, lowpass: float) -> Band:
    """The part of a band that the data hold. Raises `Unavailable` if that is under a third of it."""
    top = min(band[1], lowpass, 0.45 * sfreq)
    if np.log(max(top / band[0], 1)) < np.log(band[1] / band[0]) / 3:
        raise Unavailable(
            f"The {band[0]:g}–{band[1]:g} Hz band lies above what this recording holds (up to {top:.4g} Hz)."
        )
    return band[0], float(np.floor(top)) if top < band[1] else band[1]


def butterworth(frequencies: np.ndarray, low: float | None, high: float | None, order: int = 4) -> np.ndarray:
    """Gain of Butterworth high- and low-pass filters run forward and backward."""
    gain = np.ones_like(frequencies)
    if low:
        gain /= 1 + np.minimum(low / np.maximum(frequencies, 1e-9), 1e3) ** (2 * order)
    if high:
        gain /= 1 + np.minimum(frequencies / high, 1e3) ** (2 * order)
    return gain


def mains_notch(frequencies: np.ndarray, line: float | None) -> np.ndarray:
    """Gain of notches at the mains and its harmonics, narrow enough to take about 1% of a spike."""
    if not line:
        return np.ones_like(frequencies)
    harmonic = np.maximum(np.rint(frequencies / line), 1)
    return 1 - np.exp(-np.minimum(((frequencies - harmonic * line) / (0.3 * np.sqrt(harmonic))) ** 4, 50))


def flat_top(frequencies: np.ndarray, band: Band, edge: float) -> np.ndarray:
    """Gain of a band-pass that is half at its edges, with raised-cosine slopes ``edge`` Hz wide."""
    inside = np.minimum(frequencies - band[0], band[1] - frequencies) / edge
    return (1 + np.sin(np.pi * np.clip(inside, -0.5, 0.5))) / 2


class Transform:
    """The FFT of signals of one length, and the ways back from it.

    Parameters
    ----------
    step
        Results of `analytic` are given at every ``step``-th sample.
    bad
        (n, 2) sample spans that are bridged before the transform, so that their artifacts do not ring.
    first
        What is done to the samples before that.
    """

    def __init__(
        self, n_samples: int, sfreq: float, step: int = 1, bad: np.ndarray | None = None, first: Linear = np.asarray
    ) -> None:
        self.n_samples, self.sfreq, self.step, self._first = n_samples, sfreq, step, first
        self.bad = np.empty((0, 2), int) if bad is None else bad
        # One length for every step that `step_for` gives, so that one stored spectrum serves all analyses.
        unit = long_fft.PHASES * math.lcm(step, *(_smooth_step(sfreq, rate) for rate in _RATES))
        self.n_fft = unit * fft.next_fast_len(int(np.ceil((n_samples + _PAD * sfreq) / unit)), real=True)
        self.n_short = self.n_fft // step
        self.n_out = -(-n_samples // step)

    @property
    def frequencies(self) -> np.ndarray:
        return fft.rfftfreq(self.n_fft, 1 / self.sfreq)

    def forward(self, samples: np.ndarray, n_bins: int | None = None) -> np.ndarray:
        """The complex64 spectrum of one channel, or its first bins. It is linear in the samples."""
        n, samples = self.n_samples, self._first(samples)
        padded = np.empty(self.n_fft, np.float32)
        np.subtract(samples, samples[0], out=padded[:n], casting="unsafe")
        bounds = [*np.clip(self.bad, 1, n - 1).ravel(), n]
        held = 0.0
        for start, stop, following in zip(bounds[:-1:2], bounds[1::2], bounds[2::2], strict=True):
            held += float(samples[stop]) - float(samples[start - 1])
            padded[start:stop] = padded[start - 1]
            padded[stop:following] -= held
        padded[n:] = padded[n - 1] * _ramp(self.n_fft - n)
        return long_fft.rfft(padded, n_bins or self.n_fft // 2 + 1)

    def inverse(self, spectrum: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """The signal at every ``step``-th sample, filtered by a gain at the first of the `frequencies`.

        The gain must be 0 at 0 Hz and fade before the end of the spectrum and the new Nyquist frequency.
        """
        n_bins = min(len(spectrum), len(gain), self.n_short // 2)
        samples = long_fft.irfft(spectrum[:n_bins], gain[:n_bins], self.n_short)[: self.n_out]
        return samples if self.step == 1 else samples / np.float32(self.step)

    def kernel(self, gain: Gain, reach: Band) -> Kernel:
        """A filter for `analytic`, which is zero beyond the frequencies ``reach``."""
        spacing = self.sfreq / self.n_fft
        bins = np.arange(max(int(reach[0] / spacing), 1), min(int(reach[1] / spacing), self.n_fft // 2) + 1)
        return int(bins[0]), (gain(bins * spacing) * 2 / self.step).astype(np.complex64)

    def analytic(self, spectrum: np.ndarray, kernels: list[Kernel], thinning: int = 1) -> np.ndarray:
        """The complex signal in each band, at every ``step``-th sample (bands × times), or every 2nd to 16th of those.

        Only a band's own bins are touched. Folding them onto a short axis is exactly decimation, so the
        samples are those of the full-rate result, however wide the band. Several bands in one call share
        the processor's vector lanes.
        """
        length, n_out = self.n_short // thinning, -(-self.n_out // thinning)
        folded = np.zeros((len(kernels), length), np.complex64)
        for row, (first, weights) in zip(folded, kernels, strict=True):
            band = spectrum[first : first + len(weights)] * (weights if thinning == 1 else weights / thinning)
            for start in range(-(first % length), len(band), length):
                piece = band[max(start, 0) : start + length]
                row[max(-start, 0) :][: len(piece)] += piece
        return fft.ifft(folded, overwrite_x=True)[:, :n_out]


def _smooth_step(sfreq: float, rate: float) -> int:
    """The largest decimation that keeps at least ``rate`` Hz and leaves FFT lengths fast."""
    return int(fft.prev_fast_len(max(int(sfreq / rate), 1), real=True))


def step_for(sfreq: float, rate: float) -> int:
    """The largest `Transform` step that keeps at least ``rate`` Hz and shares its spectra with the others."""
    unit = math.lcm(*(_smooth_step(sfreq, one) for one in _RATES))
    return max(step for step in range(1, max(int(sfreq / rate), 1) + 1) if unit % step == 0)


@lru_cache(maxsize=4)
def _ramp(length: int) -> np.ndarray:
    return ((1 + np.cos(np.linspace(0, np.pi, length))) / 2).astype(np.float32)


class BandFilter:
    """The spike's band with the mains notched out, for rows of one length. ``high`` may be None."""

    def __init__(
        self,
        n_samples: int,
        sfreq: float,
        band: tuple[float, float | None],
        line: float | None = None,
        bad: np.ndarray | None = None,
        step: int = 1,
        first: Linear = np.asarray,
    ) -> None:
        self._transform = Transform(n_samples, sfreq, step, bad, first)
        frequencies = self._transform.frequencies.astype(np.float32)
        self._gain = butterworth(frequencies, *band) * mains_notch(frequencies, line)

    def from_spectrum(self, spectrum: np.ndarray) -> np.ndarray:
        """One channel, from its `Transform.forward`."""
        return self._transform.inverse(spectrum, self._gain)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if samples.ndim == 1:
            return self.from_spectrum(self._transform.forward(samples))
        out = np.empty(samples.shape, np.float32)
        parallel(lambda row: np.copyto(out[row], self(samples[row])), range(len(out)), "Filtering")
        return out


def analytic_signal(samples: np.ndarray) -> np.ndarray:
    """The Hilbert transform's complex signal along the last axis, at a length where the FFT is fast."""
    n_fft = fft.next_fast_len(samples.shape[-1], real=True)
    spectrum = fft.rfft(samples, n_fft)
    spectrum[..., 1 : (n_fft + 1) // 2] *= 2
    return fft.ifft(spectrum, n_fft)[..., : samples.shape[-1]]


def line_height(samples: np.ndarray, sfreq: float, line: float) -> np.ndarray:
    """For each of channels × samples, the power at a frequency over that beside it; 1 if the data cannot say."""
    frequencies = fft.rfftfreq(samples.shape[1], 1 / sfreq)
    off = np.abs(frequencies - line)
    if line + 4 >= sfreq / 2 or not (off < 0.3).any():
        return np.ones(len(samples))
    power = np.abs(fft.rfft(samples * np.hanning(samples.shape[1]).astype(np.float32))) ** 2
    return power[:, off < 0.3].mean(axis=1) / (power[:, (off > 1) & (off < 4)].mean(axis=1) + 1e-20)


def guess_line_frequency(samples: np.ndarray, sfreq: float) -> float | None:
    """50 or 60 Hz, if channels × samples show a clear peak at one of them."""
    height, line = max((np.quantile(line_height(samples, sfreq, line), 0.8), line) for line in (50.0, 60.0))
    return line if height > 3 else None
