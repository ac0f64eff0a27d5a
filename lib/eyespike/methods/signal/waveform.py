"""Finding and describing brief transients in one band-passed signal."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, signal

from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import analytic_signal
from eyespike.methods.stats.robust import robust_sd

#: Half the length of a template (s).
HALF_WIDTH = 0.04
#: The longest that a spike's envelope stays above half its peak (s).
LONGEST = 0.03
#: A detector whose RMS stays above this many noise SDs is in a burst.
BURST = 1.6
_FINE = 900.0  # Hz: ten samples in a cycle of the briefest spikes


def refine_peaks(values: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Positions of maxima between samples, by a parabola through three."""
    before, at, after = epochs.cut(values, peaks, np.arange(-1, 2)).T
    curve = np.minimum(before - 2 * at + after, -1e-12)
    return peaks + np.clip((before - after) / (2 * curve), -0.5, 0.5)


def finer(score: np.ndarray, sfreq: float) -> tuple[np.ndarray, float]:
    """A matched filter's output and its rate, raised so that no peak hides between samples.

    At 160 Hz, a spike's side lobe is often the highest sample.
    """
    factor = int(np.ceil(_FINE / sfreq))
    return (signal.resample_poly(score, factor, 1), factor * sfreq) if factor > 1 else (score, sfreq)


def main_peak(template: np.ndarray) -> float:
    """Position of a waveform's largest phase; of the earlier one, if two are about as large."""
    size = np.abs(template)
    large = signal.find_peaks(np.r_[0, size, 0], height=0.8 * size.max())[0] - 1
    return float(refine_peaks(size, large[:1])[0]) if len(large) else len(template) // 2


def envelope_times(envelope: np.ndarray, sfreq: float, onsets: np.ndarray, window: float = 0.2) -> np.ndarray:
    """Kovach's correction: each onset moves to the peak of the Hann-weighted envelope around it."""
    offsets = epochs.lags((-window / 2, window / 2), sfreq)
    centres = np.rint(onsets * sfreq).astype(int)
    best = np.argmax(epochs.cut(envelope, centres, offsets) * np.hanning(len(offsets)), axis=1)
    return refine_peaks(envelope, centres + offsets[best]) / sfreq


def polarity_test(analytic: np.ndarray, sfreq: float, times: np.ndarray) -> float:
    """The p that envelope peaks share no waveform (Rayleigh's test on their phases).

    An envelope is blind to sign, so choosing peaks by it cannot make a waveform out of any noise that is as
    often positive as negative, muscle bursts included.
    """
    phases = np.angle(epochs.values_at(analytic, times * sfreq))
    return float(np.exp(-(np.abs(np.exp(1j * phases).sum()) ** 2) / max(len(phases), 1)))


def tamed(events: np.ndarray) -> np.ndarray:
    """Events × anything, with the largest few scaled down so that a stray discharge does not count."""
    size = np.linalg.norm(events, axis=1) + 1e-20
    return events * np.minimum(1, np.quantile(size, 0.97) / size)[:, None]


def average(samples: np.ndarray, sfreq: float, times: np.ndarray, half_width: float = HALF_WIDTH) -> np.ndarray:
    """The `tamed` mean around events."""
    return tamed(epochs.Cutter(times * sfreq, epochs.lags((-half_width, half_width), sfreq))(samples)).mean(axis=0)


def brevity(template: np.ndarray, sfreq: float) -> tuple[float, float]:
    """How long a waveform's envelope stays above half its peak (s), and its mean frequency (Hz)."""
    tapered = template * signal.windows.tukey(len(template), 0.3)
    fine = signal.resample(np.pad(tapered, len(template)), 24 * len(template))
    envelope = np.abs(analytic_signal(fine))
    power = np.abs(fft.rfft(tapered, 1024)) ** 2 + 1e-30
    frequency = power @ fft.rfftfreq(1024, 1 / sfreq) / power.sum()
    return float(np.sum(envelope > envelope.max() / 2) / (8 * sfreq)), float(frequency)


def is_spike_shaped(template: np.ndarray, sfreq: float) -> bool:
    """Under about one cycle and 30 ms. A gamma burst has more cycles, and a sharp wave lasts longer."""
    duration, frequency = brevity(template, sfreq)
    return duration <= LONGEST and duration * frequency <= 1.3


def noise_covariance(quiet: np.ndarray) -> np.ndarray:
    """The stationary covariance over time (offsets × offsets) of windows × offsets of background."""
    size = np.linalg.norm(quiet, axis=1) + 1e-20
    quiet = (quiet * np.minimum(1, 3 * np.median(size) / size)[:, None]).astype(float)
    covariance = quiet.T @ quiet / len(quiet)
    values, vectors = linalg.eigh(linalg.toeplitz([np.diagonal(covariance, k).mean() for k in range(len(covariance))]))
    return (vectors * np.maximum(values, 0)) @ vectors.T


def matched_filter(template: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Weights that best tell the template from the background, whose power falls with frequency."""
    ridge = 0.003 * linalg.eigvalsh(covariance)[-1] * np.eye(len(template))
    taper = signal.windows.tukey(len(template), 0.6)
    # The taper is part of the problem. Put on the answer, it would spoil the balance that cancels slow background.
    return taper * linalg.solve(covariance * np.outer(taper, taper) + ridge, template * taper, assume_a="sym")


def correlate(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The filter's output at every sample, with its middle as time zero."""
    return signal.oaconvolve(samples, weights[::-1].astype(np.float32), mode="same")


def around(score: np.ndarray, sfreq: float, expected: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """A matched filter's output within ``reach`` (s) of events, finely sampled, and its times: events × offsets."""
    score, sfreq = finer(score, sfreq)
    centres, offsets = np.rint(expected * sfreq).astype(int), epochs.lags((-reach, reach), sfreq)
    return epochs.cut(score, centres, offsets), (centres[:, None] + offsets) / sfreq


def likeliest(belief: np.ndarray, times: np.ndarray) -> np.ndarray:
    """When each row of events × offsets peaks, between samples."""
    best = np.arange(len(belief)) * belief.shape[1] + belief[:, 1:-1].argmax(axis=1) + 1
    return times.ravel()[best] + (refine_peaks(belief.ravel(), best) - best) * (times[:, 1] - times[:, 0])


def align(score: np.ndarray, sfreq: float, expected: np.ndarray, jitter: float, reach: float) -> np.ndarray:
    """Each event's likeliest time, from a matched filter's output in noise SDs and a prior around ``expected``.

    A clear spike is placed by its waveform. A faint one stays near where it was expected.
    """
    seen, times = around(score, sfreq, expected, reach)
    # Student's prior: a tracker's onsets are mostly close and now and then far off.
    return likeliest(
        np.maximum(seen, 0) ** 2 / 2 - 2.5 * np.log1p(((times - expected[:, None]) / jitter) ** 2 / 4), times
    )


@dataclass(frozen=True)
class Peaks:
    """Times (s) and heights (noise SDs) of peaks."""

    times: np.ndarray
    heights: np.ndarray


def peaks(
    score: np.ndarray,
    sfreq: float,
    good: np.ndarray,
    threshold: float,
    spacing: float = 0.05,
    either_sign: bool = False,
) -> Peaks:
    """Maxima above a threshold on good samples, keeping the highest within ``spacing`` (s).

    With ``either_sign`` minima compete too, and have negative heights.
    """
    score, rate = finer(score, sfreq)
    size = np.abs(score) if either_sign else score
    found = signal.find_peaks(size, height=threshold, distance=max(round(spacing * rate), 1))[0]
    found = found[epochs.fits(found / rate, (-HALF_WIDTH, HALF_WIDTH), sfreq, good)]
    return Peaks(refine_peaks(size, found) / rate, score[found])


def standardize(samples: np.ndarray, good: np.ndarray) -> np.ndarray:
    """In robust standard deviations of the good samples."""
    return samples / np.float32(robust_sd(samples[good]))


def stands_alone(score: np.ndarray, sfreq: float, found: Peaks) -> np.ndarray:
    """Which peaks rise from a quiet surround. Those inside a muscle burst or a seizure do not."""
    offsets = epochs.lags((-0.09, 0.09), sfreq)
    around = epochs.cut(score, np.rint(found.times * sfreq).astype(int), offsets[np.abs(offsets) > 0.025 * sfreq])
    return np.sqrt(np.mean(around**2, axis=1)) < np.maximum(BURST, 0.22 * found.heights)
