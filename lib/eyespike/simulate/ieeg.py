"""An intracranial subject doing Kovach's search task."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.methods.head.anatomy import dipole_field
from eyespike.simulate import background, eyes, files, responses, spike
from eyespike.simulate.layout import implant
from eyespike.support.arrays import spans
from eyespike.support.progress import progress

TRIAL_CODE, PROBE_CODE = 7, 8


@dataclass(frozen=True)
class Design:
    """What can be chosen about a simulated subject. Sizes are in µV, times in s and rates in Hz."""

    n_contacts: int = 48
    sfreq: float = 1000.0
    n_trials: int = 48
    background: float = 7.0  #: RMS between 20 and 200 Hz
    line_frequency: float = 60.0
    spike: float = 45.0  #: mean peak-to-trough size at the strongest contact, within trials; 0 for none
    spike_width: float = 0.0024
    spike_rebound: float = 0.65  #: second phase over first; 0 is monophasic
    responses: bool = True  #: False: the eyes move but the brain does not respond
    saccade_gamma_latency: float = 0.09
    discharge_rate: float = 0.1
    heartbeat: float = 0.0
    muscle: float = 0.0
    tracker: bool = True
    tracker_rate: float = 119.65
    tracker_noise: float = 0.06  #: degrees
    tracker_lag: float = 0.025
    tracker_drift: float = 8e-5  #: by how much its clock runs fast
    tracker_loss: float = 0.0  #: share of the time in which it loses the eye, blinks aside
    blink_rate: float = 0.15

    def __post_init__(self) -> None:
        if self.n_contacts < 1 or self.n_trials < 1 or (self.responses and self.sfreq < 120):
            raise ValueError("A subject needs a contact, a trial and, for its gamma responses, at least 120 Hz.")


@dataclass(frozen=True)
class Simulation:
    """A simulated subject's params file, and the truth about it.

    Attributes
    ----------
    contacts
        ``name``, ``x``, ``y``, ``z``, ``region``, ``spike_uv`` (mean peak-to-trough size within trials) and
        ``role``: "gamma" (a response to the trial), "saccade_gamma", "reset" (of theta, by saccades),
        "evoked" (theta added at saccades), "weak_evoked" (the same, small, on a strong rhythm),
        "trial_evoked" (delta added at trial onset) or "".
    saccades
        ``onset``, ``duration``, ``amplitude``, ``direction``, ``spike_time`` and ``in_trial``.
    spike_patterns, spike_activity
        Their product is the spike alone, channels × samples in µV.
    clock
        (offset, scale): a trigger that the tracker stamps t came at offset + scale × t in the recording.
    responses
        The signal (µV) that was added to each contact with a role.
    """

    params_file: Path
    design: Design
    contacts: pd.DataFrame
    saccades: pd.DataFrame
    trials: np.ndarray
    spike_patterns: np.ndarray
    spike_activity: np.ndarray
    clock: tuple[float, float]
    responses: dict[str, np.ndarray]


def simulate_subject(folder: str | Path, seed: int = 0, subject: str = "01", **design: Any) -> Simulation:
    """Write a recording, gaze, electrodes and ``params.yaml`` into ``folder``, and return the truth.

    Keywords are the fields of `Design`. The same seed and design give the same files.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     truth = simulate_subject(folder, n_contacts=8, n_trials=3, sfreq=500)
    >>> round(float(truth.contacts.spike_uv.max()))
    45
    """
    plan, folder = Design(**design), Path(folder)
    # A stream for each part, so that changing one leaves the others as they were.
    for_task, for_implant, for_spike, for_brain, for_noise, for_tracker = np.random.default_rng(seed).spawn(6)
    trials, n_samples, saccades = eyes.search_task(plan.n_trials, plan.sfreq, for_task)
    contacts = implant(plan.n_contacts, for_implant)
    positions = contacts[["x", "y", "z"]].to_numpy()
    files.write_tsv(folder / "electrodes.tsv", contacts)
    shape = (plan.spike, plan.spike_width, plan.spike_rebound, saccades.in_trial.to_numpy())
    patterns, activity, sizes = spike.spikes(positions, saccades, plan.sfreq, n_samples, for_spike, *shape)
    contacts = contacts.assign(spike_uv=sizes, role=_roles(contacts.name) if plan.responses else "")

    sources = [(patterns, activity), *_intrusions(plan, positions, n_samples, for_noise)]
    added = {
        name: _response(role, plan, trials, saccades.onset.to_numpy(), n_samples, for_brain).astype(np.float32)
        for name, role in zip(contacts.name, contacts.role, strict=True)
        if role
    }
    sources += [((contacts.name == name).to_numpy()[:, None], course[None]) for name, course in added.items()]
    probes = np.rint((trials + for_task.normal(4.5, 0.05, len(trials))) * plan.sfreq) / plan.sfreq
    markers = [(time, TRIAL_CODE) for time in trials] + [(time, PROBE_CODE) for time in probes]
    data = _mix(plan, positions, sources, n_samples, for_noise)
    files.write_brainvision(folder / "ieeg.vhdr", data, list(contacts.name), plan.sfreq, markers)

    settings = {
        "subject": subject,
        "recording": "ieeg.vhdr",
        "channels": {"type": "ecog"},
        "electrodes": {"file": "electrodes.tsv", "space": "MNI"},
        "line_frequency": plan.line_frequency,
        "trials": {"event": TRIAL_CODE, "duration": eyes.SEARCH_DURATION},
    }
    clock = (float(for_tracker.uniform(-4, 1)), 1 / (1 + plan.tracker_drift))
    if plan.tracker:
        stamps, gaze, trigger = _tracked(plan, saccades, markers, clock, n_samples / plan.sfreq, for_tracker)
        settings["gaze"] = files.write_gaze(folder, stamps, gaze, trigger=trigger) | {"lag": plan.tracker_lag}
    files.write_params(folder / "params.yaml", settings)
    saccades = saccades.drop(columns=["dx", "dy"])
    return Simulation(folder / "params.yaml", plan, contacts, saccades, trials, patterns, activity, clock, added)


def _roles(names: pd.Series) -> list[str]:
    roles = {
        "PT1": "gamma", "PT2": "gamma", "MT3": "gamma", "G7": "gamma", "TP2": "gamma", "AD4": "gamma",
        "PT4": "saccade_gamma", "HD1": "reset", "HD2": "reset", "HD3": "trial_evoked", "HD4": "weak_evoked",
        "PT3": "evoked", "MT4": "evoked", "G3": "weak_evoked", "G12": "weak_evoked",
    }  # fmt: skip
    return [roles.get(name[1:], "") if name[0] == names.iloc[0][0] else "" for name in names]


def _response(
    role: str, plan: Design, trials: np.ndarray, saccades: np.ndarray, n_samples: int, rng: np.random.Generator
) -> np.ndarray:
    level, grid = plan.background, (plan.sfreq, n_samples)
    match role:
        case "gamma":
            return responses.visual_gamma(trials, 0.95 * level, *grid, rng)
        case "saccade_gamma":
            return responses.gamma_burst(saccades, 1.5 * level, plan.saccade_gamma_latency, *grid)
        case "reset":
            return responses.theta_rhythm(saccades, 4 * level, *grid, rng)
        case "evoked":
            return responses.added_wave(saccades, 4 * level, 6, *grid)
        case "weak_evoked":
            rhythm = responses.theta_rhythm(np.array([]), 4 * level, *grid, rng)
            return rhythm + responses.added_wave(saccades, 1.2 * level, 6, *grid)
    return responses.added_wave(trials, 9 * level, 2.5, *grid)


def _intrusions(
    plan: Design, positions: np.ndarray, n_samples: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pattern and time course of everything that a spike detector must not take for saccades."""
    grid, side = (plan.sfreq, n_samples), np.sign(positions[0, 0])

    def source(pattern: np.ndarray, course: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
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


def _mix(
    plan: Design,
    positions: np.ndarray,
    sources: list[tuple[np.ndarray, np.ndarray]],
    n_samples: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    noise = background.Background(positions, plan.sfreq, n_samples / plan.sfreq, plan.background, rng)
    patterns = np.hstack([pattern for pattern, _ in sources]).astype(np.float32)
    for span in progress(list(spans(n_samples, len(positions), 2**21)), "Simulating"):
        courses = np.vstack([course[:, span] for _, course in sources])
        yield noise.next_span(np.arange(span.start, span.stop) / plan.sfreq) + patterns @ courses


def _tracked(
    plan: Design,
    saccades: pd.DataFrame,
    markers: list[tuple[float, int]],
    clock: tuple[float, float],
    length: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    stamps = np.arange(0, (length - clock[0]) / clock[1], 1 / plan.tracker_rate)
    times = clock[0] + clock[1] * stamps
    blinks = eyes.blink_times(saccades, plan.blink_rate, length, rng)
    gaze = eyes.track(saccades, times - plan.tracker_lag, blinks, plan.tracker_noise, rng)
    for start in rng.uniform(0, length, round(plan.tracker_loss * length)):
        gaze[slice(*np.searchsorted(times, [start, start + 1]))] = np.nan
    trigger = np.zeros(len(stamps), int)
    for time, code in markers:
        # A trigger line is seen at the next sample, and now and then not at all.
        if rng.random() > 0.02:
            trigger[np.searchsorted(times, time)] = code
    return stamps, gaze, trigger
