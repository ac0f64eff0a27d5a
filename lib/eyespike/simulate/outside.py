"""What a contact records that is neither the brain's response nor the spike."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eyespike.methods.head.anatomy import EYES, dipole_field, orbit_distance
from eyespike.simulate import background, eyes, spike
from eyespike.simulate.design import Design

#: Channels × sources, and sources × samples.
Source = tuple[np.ndarray, np.ndarray]
_UNDER_THE_MUSCLE = 16.0  # mm from the outermost contact, through the skull


def intrusions(plan: Design, positions: np.ndarray, n_samples: int, rng: np.random.Generator) -> Iterator[Source]:
    """Pattern and time course of everything that a spike detector must not take for saccades."""
    grid, side = (plan.sfreq, n_samples), np.sign(positions[0, 0])

    def source(pattern: np.ndarray, course: np.ndarray, size: float) -> Source:
        return (size * pattern / np.abs(pattern).max())[:, None], course[None].astype(np.float32)

    seconds = np.arange(n_samples) / plan.sfreq
    mains = 2 * np.pi * plan.line_frequency * seconds + 1.5 * np.sin(2 * np.pi * seconds / 90)
    harmonics = [np.sin(k * mains) / k**2 for k in (1, 2, 3) if k * plan.line_frequency < plan.sfreq / 2]
    yield source(rng.lognormal(0, 0.4, len(positions)), sum(harmonics, np.zeros(n_samples)), 8)
    if plan.discharge_rate:
        focus = np.array([side * 26, rng.uniform(-20, 5), -26])
        pattern = 1 / (1 + np.sum((positions - focus) ** 2, axis=1) / 12**2)
        yield source(pattern, background.discharges(plan.discharge_rate, *grid, rng), 1)
    if plan.heartbeat:
        pattern = (positions - [0, -20, 90]) @ np.array([0.3, 0.5, -1])
        yield source(pattern, background.heartbeat(*grid, rng), plan.heartbeat)
    if plan.muscle:
        pattern = dipole_field(positions, np.array([side * 65, 25, -35]), np.array([side, 1, 0]))
        yield source(pattern, background.muscle_bursts(*grid, rng), plan.muscle)


def pops(plan: Design, positions: np.ndarray, n_samples: int, rng: np.random.Generator) -> Source:
    """Steps that decay, each on one of the second to fourth contacts from the eye."""
    contacts, lags = np.argsort(orbit_distance(positions))[1:4], np.arange(0, 0.6, 1 / plan.sfreq)
    length, courses = n_samples / plan.sfreq, []
    for _ in contacts:
        onsets = rng.uniform(0, length, rng.poisson(plan.pops * length))
        signs = rng.choice([-1500.0, 1500.0], len(onsets))
        courses.append(background.at_events(onsets, lags, np.exp(-lags / 0.06), plan.sfreq, n_samples, signs))
    return np.eye(len(positions))[:, contacts], np.array(courses)


def trial_locked(
    plan: Design,
    positions: np.ndarray,
    trials: np.ndarray,
    tension: np.ndarray,
    saccades: pd.DataFrame,
    blinks: np.ndarray,
    n_samples: int,
    rng: np.random.Generator,
) -> dict[str, Source]:
    """The outside sources that come with trials, by the verdict's name for each. ``tension`` is each trial's."""
    grid, found = (plan.sfreq, n_samples), {}

    def muscle(fields: np.ndarray, size: float, envelope: np.ndarray) -> Source:
        noise = [envelope * background.emg(*grid, rng) for _ in fields.T]
        return size * fields / np.linalg.norm(fields, axis=1).max(), np.array(noise)

    def tensing() -> np.ndarray:
        return background.plateaus(trials, plan.muscle_window, *grid, tension * rng.lognormal(-0.06, 0.25, len(trials)))

    if plan.temporalis:
        outermost = positions[np.abs(positions[:, 0]).argmax()]
        out = np.array([np.sign(outermost[0]), 0, 0])
        places = outermost + _UNDER_THE_MUSCLE * out + rng.normal(0, [1, 7, 7], (plan.muscle_units, 3))
        units = [dipole_field(positions, place, out + rng.normal(0, 0.5, 3)) for place in places]
        found["muscle"] = muscle(np.array(units).T, plan.temporalis, tensing())
    if plan.reference_muscle:
        found["reference"] = muscle(np.ones((len(positions), 1)), plan.reference_muscle, tensing())
    if plan.eye_muscle:
        gaze = eyes.eye_position(saccades, np.arange(n_samples) / plan.sfreq)
        pulling = spike.muscle_patterns(positions)[:, [0, 4]]  # to the right, in each eye
        found["eye_muscle"] = muscle(pulling, plan.eye_muscle, np.sqrt(np.abs(gaze[:, 0]) / 12))
    if plan.lid:
        lids = [dipole_field(positions, eye + np.array([0, 8, 10]), np.array([0, 1, 0.6])) for eye in EYES]
        lags = np.arange(-0.1, 0.45, 1 / plan.sfreq)
        closing = background.at_events(blinks[:, 0], lags, background.bump(lags, 0.02, 0.04), *grid)
        fields, noise = muscle(np.array(lids).T, plan.lid, closing)
        wave = background.at_events(blinks[:, 0], lags, 4 * background.bump(lags, 0.07, 0.05), *grid)
        found["blink"] = np.column_stack([fields, fields.sum(axis=1)]), np.vstack([noise, wave])
    if plan.stimulation:
        beside = positions[rng.integers(len(positions))]
        field = dipole_field(positions, beside + rng.normal(0, 3, 3), rng.normal(size=3), blur=3)
        starts = trials + 0.1 + rng.uniform(0, plan.stimulation_jitter, len(trials))
        lags = np.arange(0, 0.012, 1 / plan.sfreq)
        shape = np.exp(-lags / 0.0006) - 0.25 * np.exp(-lags / 0.002)
        pulses = background.at_events((starts[:, None] + 0.04 * np.arange(10)).ravel(), lags, shape / shape[0], *grid)
        found["stimulation"] = plan.stimulation * field[:, None] / np.abs(field).max(), pulses[None]
    return found


def recorded(
    kind: str, sources: dict[str, Source], spikes: np.ndarray, plan: Design, rng: np.random.Generator
) -> np.ndarray:
    """An "emg" or "eog" channel (µV), which lies on its muscles and so sees them many times as large."""
    samples = 3 * background.band_noise((1, 200), plan.sfreq, len(spikes), rng) + (kind == "eog") * 2 * spikes
    for name in ("muscle",) if kind == "emg" else ("eye_muscle", "blink"):
        if name in sources:
            fields, courses = sources[name]
            samples += 6 * fields[np.linalg.norm(fields, axis=1).argmax()] @ courses
    return samples
