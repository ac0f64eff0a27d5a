"""The spike model's side in time: the spike's waveform, and the axes that measure it."""

import numpy as np
from scipy import fft, linalg, signal

from eyespike.methods.signal import epochs, waveform
from eyespike.methods.signal.filters import BandFilter, butterworth, mains_notch
from eyespike.methods.spike import ocular
from eyespike.support.arrays import Signals

N_SHAPES = 3


def passband_matrix(
    offsets: np.ndarray, sfreq: float, band: tuple[float, float | None], line: float | None
) -> np.ndarray:
    """What the filter makes of a waveform that lies within the offsets."""
    frequencies = fft.rfftfreq(200 * len(offsets), 1 / sfreq)
    response = fft.irfft(butterworth(frequencies, *band) * mains_notch(frequencies, line))
    return linalg.toeplitz(response[: len(offsets)])


def unfiltered_shape(
    raw: Signals,
    sfreq: float,
    highpass: float,
    line: float | None,
    source: ocular.OcularSource,
    times: np.ndarray,
    quiet: np.ndarray,
) -> np.ndarray:
    """The mean spike over ±40 ms as it is before any filter, so that it can be removed at every frequency.

    Below the high-pass the data say nothing, so the waveform is the brief, smooth one that best explains the
    mean of the high-passed spikes (the posterior mean of a Gaussian process).
    """
    lead = BandFilter(raw.shape[1], sfreq, (highpass, None), line)(epochs.project(source.filter, raw)[0])
    offsets = epochs.lags((-waveform.HALF_WIDTH, waveform.HALF_WIDTH), sfreq)
    mean, seconds = waveform.average(lead, sfreq, times), offsets / sfreq
    duration, _ = waveform.brevity(mean, sfreq)
    # A real spike starts abruptly, and its rebound lasts twice as long. What comes later may be the brain's response.
    since = seconds - seconds @ mean**4 / np.sum(mean**4)
    fade = np.clip((np.maximum(since / 2, -since) / max(duration, 0.01) - 0.7) / 1.1, 0, 1)
    extent = np.cos(np.pi / 2 * fade) ** 2 * signal.windows.tukey(len(offsets), 0.3) * np.abs(mean).max()
    prior = np.outer(extent, extent) * np.exp(-((np.subtract.outer(seconds, seconds) / 0.0012) ** 2) / 2)
    seen = passband_matrix(offsets, sfreq, (highpass, None), line)
    # The floor allows for what is locked to saccades and is not spike, which averaging does not lessen.
    noise = waveform.noise_covariance(epochs.cut(lead, np.rint(quiet * sfreq).astype(int), offsets))
    noise *= 1 / len(times) + 0.005
    noise += 1e-5 * np.abs(mean).max() ** 2 * np.eye(len(offsets))
    return prior @ seen.T @ linalg.solve(seen @ prior @ seen.T + noise, mean, assume_a="sym")


def time_axes(shape: np.ndarray, passband: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (offsets × axes) that whiten the background, and the three shapes that the first three measure.

    The shapes span the spike and its first two derivatives: a shift, and a change of width.
    """
    spectrum, slope = fft.rfft(shape), 2j * np.pi * fft.rfftfreq(len(shape))
    shapes = np.array([fft.irfft(spectrum * slope**order, len(shape)) for order in range(N_SHAPES)])
    shapes *= signal.windows.tukey(len(shape), 0.4)
    values, vectors = linalg.eigh(waveform.noise_covariance(background))
    kept = values > 0.002 * values[-1]
    kept[-2 * N_SHAPES :] = True
    whitener = vectors[:, kept] / np.sqrt(np.maximum(values[kept], 1e-6 * values[-1]))
    rotation, triangle = linalg.qr(whitener.T @ passband @ shapes.T)
    return (whitener @ rotation).astype(np.float32), linalg.solve(triangle[:N_SHAPES].T, shapes)


def sharpening(shapes: np.ndarray) -> np.ndarray:
    """The first shape's negative second derivative, as a mixture of the three that holds the first once."""
    curvature = fft.irfft(fft.rfft(shapes[0]) * fft.rfftfreq(shapes.shape[1]) ** 2, shapes.shape[1])
    mixture = linalg.lstsq(shapes.T, curvature)[0]
    return mixture / mixture[0]
