"""Katz's oscillator model: how a sharp transient fakes phase clustering at every frequency."""

import numpy as np
import xarray as xr

from eyespike.methods.phase.clustering import ShortTimeFourier
from eyespike.methods.signal import epochs

_SFREQ, _THETA, _RESET_TO = 500.0, (4, 8), 4 * np.pi / 5


def simulate(amplitudes: np.ndarray, rng: np.random.Generator, n_trials: int = 1000) -> xr.Dataset:
    """``erp`` and ``itpc`` of three models, from the amplitudes of oscillators at 1, 2, 3 ... Hz.

    In the first, the theta oscillators jump to one phase at time zero, as in the paper. In the second they
    reach it over 100 ms. In the third nothing is reset and a biphasic spike is added.
    """
    offsets = epochs.lags((-1.1, 1.1), _SFREQ)
    times, hertz = offsets / _SFREQ, np.arange(1, len(amplitudes) + 1)
    theta = (hertz >= _THETA[0]) & (hertz <= _THETA[1])
    phases = rng.uniform(0, 2 * np.pi, (n_trials, len(hertz)))
    others = ((amplitudes * ~theta * np.exp(1j * phases)) @ np.exp(2j * np.pi * np.outer(hertz, times))).real
    since = (times - rng.normal(0, 0.001, (n_trials, 1))).astype(np.float32)
    ramps = [since > 0, (1 - np.cos(np.pi * np.clip(since / 0.1, 0, 1))) / 2, np.zeros_like(since)]
    trials = np.array([others] * 3, np.float32)
    for frequency, amplitude, phase in zip(hertz[theta], amplitudes[theta], phases.T[theta], strict=True):
        # Each trial's frequency differs a little, so that the alignment fades.
        running = (2 * np.pi * rng.normal(frequency, 0.7, (n_trials, 1)) * since + phase[:, None]).astype(np.float32)
        jump = np.angle(np.exp(1j * (_RESET_TO - phase))).astype(np.float32)[:, None]
        for model, ramp in zip(trials, ramps, strict=True):
            model += np.float32(amplitude) * np.cos(running + jump * ramp)
    trials[2] -= 1.5 * np.linalg.norm(amplitudes) * since / 0.003 * np.exp(-((since / 0.003) ** 2) / 2)

    moments, frequencies = np.arange(-0.6, 0.61, 0.05), np.arange(1.0, min(len(amplitudes), 80) + 1)
    transform = ShortTimeFourier(_SFREQ, offsets, moments, frequencies, 1.0)
    return xr.Dataset(
        {
            "erp": (("model", "time"), trials.mean(axis=1)),
            "itpc": (("model", "frequency", "moment"), [transform(model)[0] for model in trials]),
        },
        {
            "model": ["abrupt theta reset", "gradual theta reset", "spike, no reset"],
            "time": times,
            "frequency": frequencies,
            "moment": moments,
        },
    )
