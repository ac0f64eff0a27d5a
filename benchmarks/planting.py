"""Responses and faults that the simulator does not make, added to any recording.

Each takes the recording, the trials' onsets, a size from 0.5 to 10 and a generator. It returns channels × samples (µV)
by what they are: "brain", or the name of an outside source.
"""

import numpy as np

from eyespike.simulate import background, responses
from eyespike.stages.recording import Recording

Added = dict[str, np.ndarray]


def _level(data: Recording, row: int) -> float:
    """A channel's usual power at 70-100 Hz."""
    power = background.band_power(data.data[row], data.sfreq)
    return float(np.median(power[: len(power) // 250 * 250].reshape(-1, 250).mean(axis=1)))


def _on(data: Recording, courses: dict[int, np.ndarray]) -> np.ndarray:
    out = np.zeros(data.data.shape, np.float32)
    out[list(courses)] = list(courses.values())
    return out


def _during(data: Recording, trials: np.ndarray, window: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
    return background.plateaus(trials, window, data.sfreq, data.data.shape[1], rng.lognormal(-0.04, 0.2, len(trials)))


def gamma(
    data: Recording,
    trials: np.ndarray,
    rows: list[int],
    db: float,
    rng: np.random.Generator,
    window: tuple[float, float] = (0.1, 0.5),
) -> np.ndarray:
    """Independent broadband gamma on some channels, each with a slope within the range that real cortex has."""
    courses = {}
    for row in rows:
        envelope, power = _during(data, trials, window, rng), _level(data, row) * (10 ** (db / 10) - 1)
        courses[row] = responses.broadband(envelope, power, (45, 300), data.sfreq, rng, rng.uniform(-4, -2.1))
    return _on(data, courses)


def half(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    return {"brain": gamma(data, trials, list(range(0, len(data.names), 2)), 3.5 + size / 2, rng)}


def few(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    return {"brain": gamma(data, trials, list(rng.choice(len(data.names), 3, replace=False)), 3.5 + size / 2, rng)}


def rare(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    return {"brain": gamma(data, rng.choice(trials, round(0.08 * len(trials)), replace=False), [3, 9], 12, rng)}


def late(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    """A response that lies in the next trial's baseline."""
    gap = float(np.median(np.diff(trials)))
    return {"brain": gamma(data, trials, [3, 9], 3 + size / 2, rng, (gap - 0.55, gap - 0.05))}


def cable(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    """A cable that moves: the same noise on a run of contacts, white or falling."""
    first, n = rng.integers(len(data.names) - 8), rng.choice([4, 8])
    power, slope = _level(data, first) * size, rng.choice([0, -1])
    noise = responses.broadband(_during(data, trials, (0.2, 0.7), rng), power, (20, 450), data.sfreq, rng, slope)
    return {"cable": _on(data, {first + k: noise * rng.normal(1, 0.1) for k in range(n)})}


def blip(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    """The trigger's edge on every channel, beside true gamma."""
    edge = background.at_events(trials, np.arange(2) / data.sfreq, np.array([1, -0.4]), data.sfreq, data.data.shape[1])
    return few(data, trials, 1, rng) | {
        "stimulation": np.outer(20 * size * rng.lognormal(0, 0.3, len(data.names)), edge)
    }


def steady(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    """A steady-state response at 80 Hz."""
    lags = np.arange(0.05, 0.6, 1 / data.sfreq)
    wave = background.at_events(trials, lags, np.sin(2 * np.pi * 80 * lags), data.sfreq, data.data.shape[1])
    return {"brain": _on(data, {row: wave * np.sqrt(2 * _level(data, row) * (1 + size)) for row in (3, 4)})}


def sharp(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    """A sharp evoked potential, which a neighbour sees reversed."""
    lags = np.arange(0, 0.3, 1 / data.sfreq)
    shape = background.bump(lags, 0.09, 0.003) - 0.8 * background.bump(lags, 0.12, 0.003)
    wave = background.at_events(trials + rng.normal(0, 0.002, len(trials)), lags, shape, data.sfreq, data.data.shape[1])
    return {"brain": _on(data, {9: wave * (40 + 10 * size), 10: -wave * (10 + 3 * size)})}


def beta(data: Recording, trials: np.ndarray, size: float, rng: np.random.Generator) -> Added:
    """A rhythm at 15-25 Hz that is coherent over centimetres, and falls."""
    rhythm = background.band_noise((15, 25), data.sfreq, data.data.shape[1], rng)
    rhythm *= 1 - 0.7 * background.plateaus(trials, (0.1, 0.7), data.sfreq, data.data.shape[1])
    field = 1 / (1 + np.sum((data.positions - data.positions[9]) ** 2, axis=1) / 15**2)
    return {"brain": np.outer(field, rhythm) * (8 + 2 * size)}
