"""Ongoing brain activity, and the things that are neither it nor the spike."""

from collections.abc import Callable

import numpy as np
from scipy import fft, signal

_KNEE = 3.0  # Hz; power falls as 1/f² above it


def falling(sfreq: float) -> tuple[np.ndarray, float]:
    """The denominator of the filter that makes white noise fall as 1/f², and its RMS gain from 20 to 200 Hz."""
    denominator = np.array([1, -np.exp(-2 * np.pi * _KNEE / sfreq)])
    frequencies, gain = signal.freqz(1, denominator, 8192, fs=sfreq)
    return denominator.astype(np.float32), np.sqrt(
        np.mean(np.abs(gain) ** 2 * ((frequencies >= 20) & (frequencies <= 200)))
    )


class Background:
    """Spatially correlated 1/f noise from twice as many sources as contacts, made one span after another.

    ``level`` is the typical size (µV RMS) between 20 and 200 Hz. Each source waxes and wanes over seconds.
    """

    def __init__(
        self, positions: np.ndarray, sfreq: float, length: float, level: float, rng: np.random.Generator
    ) -> None:
        n = len(positions)
        places = np.vstack([positions + rng.normal(0, 3, (n, 3)), positions + rng.normal(0, 10, (n, 3))])
        mixing = 1 / (1 + np.sum((positions[:, None] - places) ** 2, axis=-1) / 7**2)
        mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
        # The last source is the reference, which every contact shares.
        mixing = np.column_stack([mixing, np.full(n, 0.25)]) * rng.lognormal(0, 0.12, (n, 1))
        self._filter, gain = falling(sfreq)
        self._mixing = (mixing * level / gain).astype(np.float32)
        self._waxing = rng.lognormal(-0.06, 0.25, (2 * n + 1, int(length) + 3)).astype(np.float32)
        self._amplifier = np.float32(0.035 * np.sqrt(sfreq / 2))  # 35 nV/√Hz
        self._state, self._rng = np.zeros((n, 1), np.float32), rng

    def gamma_power(self, sfreq: float) -> np.ndarray:
        """Each contact's mean power (µV²) between 70 and 100 Hz."""
        gain = signal.freqz(1, self._filter, np.linspace(70, 100, 31), fs=sfreq)[1]
        waxing = np.mean(2 * self._waxing[:, 1:] ** 2 + self._waxing[:, 1:] * self._waxing[:, :-1], axis=1) / 3
        return (self._mixing**2 @ waxing * np.mean(np.abs(gain) ** 2) + self._amplifier**2) * 30 / (sfreq / 2)

    def next_span(self, times: np.ndarray) -> np.ndarray:
        """Channels × samples in µV."""
        sources = self._rng.standard_normal((len(self._waxing), len(times)), np.float32)
        second, part = times.astype(int), (times % 1).astype(np.float32)
        sources *= self._waxing[:, second] * (1 - part) + self._waxing[:, second + 1] * part
        data, self._state = signal.lfilter(self._filter[:1], self._filter, self._mixing @ sources, zi=self._state)
        return data + self._amplifier * self._rng.standard_normal(data.shape, np.float32)


def band_noise(band: tuple[float, float], sfreq: float, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Noise of unit RMS within a band."""
    sos = signal.butter(3, (band[0], min(band[1], 0.45 * sfreq)), "bandpass", fs=sfreq, output="sos")
    noise = signal.sosfilt(sos, rng.standard_normal(n_samples))
    return noise / noise.std()


def shaped(noise: np.ndarray, sfreq: float, spectrum: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Noise of unit RMS, whose power at each frequency (Hz) was multiplied by a ``spectrum``."""
    n_fft = fft.next_fast_len(len(noise), real=True)
    gain = np.sqrt(spectrum(fft.rfftfreq(n_fft, 1 / sfreq).clip(1)))
    result = fft.irfft(fft.rfft(noise, n_fft) * gain, n_fft)[: len(noise)]
    return result / result.std()


def emg(sfreq: float, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Muscle of unit RMS. As in real recordings, it is a hump with a log-log slope of −0.4 at 70–190 Hz."""
    return shaped(rng.standard_normal(n_samples), sfreq, lambda f: f**2 / (f**2 + 30**2) / (1 + (f / 200) ** 2))


def at_events(
    onsets: np.ndarray,
    lags: np.ndarray,
    shape: np.ndarray,
    sfreq: float,
    n_samples: int,
    sizes: np.ndarray | None = None,
) -> np.ndarray:
    """A signal with ``shape`` (sampled at ``lags``, s) added at each onset."""
    samples = np.rint((onsets[:, None] + lags[0]) * sfreq).astype(int) + np.arange(len(lags))
    values = shape * (np.ones(len(onsets)) if sizes is None else sizes)[:, None]
    inside = (samples >= 0) & (samples < n_samples)
    return np.bincount(samples[inside], values[inside], n_samples)


def plateaus(
    onsets: np.ndarray, window: tuple[float, float], sfreq: float, n_samples: int, sizes: np.ndarray | None = None
) -> np.ndarray:
    """An envelope that is 1 (or ``sizes``) within a window after each onset, with slopes of 40 ms."""
    lags = np.arange(window[0] - 0.02, window[1] + 0.02, 1 / sfreq)
    return at_events(
        onsets, lags, np.clip(np.minimum(lags - lags[0], lags[-1] - lags) / 0.04, 0, 1), sfreq, n_samples, sizes
    )


def band_power(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """The square of what lies between 70 and 100 Hz."""
    return signal.sosfiltfilt(signal.butter(6, (69, 101), "bandpass", fs=sfreq, output="sos"), samples) ** 2


def bump(times: np.ndarray, centre: float, width: float) -> np.ndarray:
    """A Gaussian of height 1."""
    return np.exp(-(((times - centre) / width) ** 2) / 2)


def discharges(rate: float, sfreq: float, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Interictal spikes with their slow waves, about 200 µV high, at least a quarter of a second apart."""
    onsets = np.cumsum(0.25 + rng.exponential(max(1 / rate - 0.25, 0.05), int(2 * rate * n_samples / sfreq) + 1))
    lags, sharpness = np.arange(-0.06, 0.5, 1 / sfreq), rng.uniform(0.005, 0.010)
    shape = -bump(lags, 0, sharpness) + 0.35 * bump(lags, 3.2 * sharpness, 0.014) - 0.35 * bump(lags, 0.17, 0.07)
    return 200 * at_events(onsets, lags, shape, sfreq, n_samples, rng.lognormal(0, 0.3, len(onsets)))


def heartbeat(sfreq: float, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """A brief QRS complex of height 1 and its T wave, about 70 times a minute."""
    beats = np.arange(int(1.5 * n_samples / sfreq))
    onsets = np.cumsum(0.85 + 0.04 * np.sin(beats * 1.3) + rng.normal(0, 0.015, len(beats)))
    lags = np.arange(-0.05, 0.4, 1 / sfreq)
    shape = bump(lags, 0, 0.005) - 0.45 * bump(lags, 0.015, 0.006) + 0.15 * bump(lags, 0.25, 0.04)
    return at_events(onsets, lags, shape, sfreq, n_samples)


def muscle_bursts(sfreq: float, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Chewing and clenching: bursts of broadband noise, of about unit RMS, every few seconds."""
    onsets = rng.uniform(0, n_samples / sfreq, int(n_samples / sfreq / 4))
    lags = np.arange(-0.3, 0.3, 1 / sfreq)
    envelope = at_events(onsets, lags, bump(lags, 0, 0.08), sfreq, n_samples, rng.lognormal(0, 0.4, len(onsets)))
    return envelope * emg(sfreq, n_samples, rng)
