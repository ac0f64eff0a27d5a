"""What the simulated brain really does. Each function gives one contact's added signal, in µV."""

import numpy as np

from eyespike.simulate.background import at_events, band_noise, band_power, bump, shaped
from eyespike.simulate.eyes import SEARCH_DURATION

#: The log-log slope of the power that cortex adds. Real recordings give −2.1 to −5.3.
SLOPE = -2.5


def visual_gamma(trials: np.ndarray, size: float, sfreq: float, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Broadband gamma that peaks 250 ms after the array appears, just as the first saccades do, and lasts."""
    lags = np.arange(0, SEARCH_DURATION + 0.3, 1 / sfreq)
    sustained = np.interp(lags, [0.08, 0.2, SEARCH_DURATION, SEARCH_DURATION + 0.3], [0, 0.6, 0.45, 0])
    shape = sustained + 0.5 * bump(lags, 0.25, 0.07)
    envelope = at_events(trials, lags, shape, sfreq, n_samples, rng.lognormal(0, 0.2, len(trials)))
    return size * envelope * shaped(band_noise((45, 250), sfreq, n_samples, rng), sfreq, lambda f: f**SLOPE)


def gamma_burst(saccades: np.ndarray, size: float, latency: float, sfreq: float, n_samples: int) -> np.ndarray:
    """A phase-locked 75 Hz burst, about 35 ms long, at each saccade."""
    lags = np.arange(-0.06, 0.06, 1 / sfreq)
    shape = size * bump(lags, 0, 0.015) * np.cos(2 * np.pi * 75 * lags)
    return at_events(saccades + latency, lags, shape, sfreq, n_samples)


def added_wave(onsets: np.ndarray, size: float, frequency: float, sfreq: float, n_samples: int) -> np.ndarray:
    """An evoked response: a couple of cycles added after each event, whatever was going on."""
    lags = np.arange(0, 2.2 / frequency, 1 / sfreq)
    shape = size * np.sin(np.pi * lags / lags[-1]) ** 2 * np.sin(2 * np.pi * frequency * lags)
    return at_events(onsets, lags, shape, sfreq, n_samples)


def theta_rhythm(resets: np.ndarray, size: float, sfreq: float, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """A 6 Hz rhythm whose phase wanders. After each of ``resets`` it is drawn to one phase within 60 ms.

    Its amplitude never depends on the events: this is a pure phase reset.
    """
    phase = np.cumsum(2 * np.pi * 6 / sfreq + rng.normal(0, np.sqrt(3 / sfreq), n_samples))
    n_ramp = round(0.06 * sfreq)
    pull, moved = np.zeros(n_samples), 0.0
    for start in np.rint(resets * sfreq).astype(int):
        if start + n_ramp < n_samples:
            jump = np.angle(np.exp(1j * (rng.normal(4 * np.pi / 5, 0.4) - phase[start] - moved)))
            pull[start : start + n_ramp] += jump / n_ramp
            moved += jump
    seconds = np.arange(n_samples / sfreq + 2)
    amplitude = np.interp(np.arange(n_samples) / sfreq, seconds, rng.lognormal(0, 0.2, len(seconds)))
    return size * amplitude * np.cos(phase + np.cumsum(pull))


def broadband(
    envelope: np.ndarray,
    power: float,
    band: tuple[float, float],
    sfreq: float,
    rng: np.random.Generator,
    slope: float = SLOPE,
) -> np.ndarray:
    """Noise within a band that has ``power`` (µV²) between 70 and 100 Hz where the envelope is 1."""
    noise = shaped(band_noise(band, sfreq, len(envelope), rng), sfreq, lambda f: f**slope)
    return envelope * noise * np.sqrt(power / band_power(noise, sfreq).mean())
