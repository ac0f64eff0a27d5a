"""An intracranial subject doing Kovach's search task, or fixating."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.methods.signal import epochs
from eyespike.simulate import background, eyes, files, orbit, outside, responses, spike
from eyespike.simulate.design import Design
from eyespike.simulate.layout import implant
from eyespike.simulate.outside import Source
from eyespike.support.arrays import spans
from eyespike.support.progress import progress

TRIAL_CODE, PROBE_CODE, BUSY_CODE = 7, 8, 9


@dataclass(frozen=True)
class Simulation:
    """A simulated subject's params file, and the truth about it.

    Attributes
    ----------
    contacts
        ``name``, ``x``, ``y``, ``z``, ``region``, ``spike_uv`` (mean peak-to-trough size within trials) and
        ``role``: "gamma" (a response to the trial), "saccade_gamma", "reset" (of theta, by saccades),
        "evoked" (theta added at saccades), "weak_evoked" (the same, small, on a strong rhythm),
        "trial_evoked" (delta added at trial onset) or "". ``gamma_power`` is the background's, at 70–100 Hz (µV²).
    saccades
        ``onset``, ``duration``, ``amplitude``, ``direction``, ``spike_time`` and ``in_trial``.
    spike_patterns, spike_activity
        Their product is the spike alone, channels × samples in µV.
    clock
        (offset, scale): a trigger that the tracker stamps t came at offset + scale × t in the recording.
    responses
        The signal (µV) that the brain adds to each contact that responds.
    outside
        Patterns and time courses of the other sources that come with trials, by the verdict's name for each.
    blinks
        (n, 2) starts and stops (s).
    busy
        Marks the trials of the condition "busy".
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
    outside: dict[str, Source]
    blinks: np.ndarray
    busy: np.ndarray


def simulate_subject(folder: str | Path, seed: int = 0, subject: str = "01", **design: Any) -> Simulation:
    """Write an iEEG recording, gaze, electrodes and ``params.yaml`` into ``folder``, and return the truth.

    Parameters
    ----------
    folder
        Where to write.
    seed
        The same seed and design give the same files.
    subject
        The label in the params file.
    **design
        Fields of `Design`, in eyespike.simulate. It can add each source that the verdict names (``temporalis``,
        ``eye_muscle`` with ``held_gaze``, ``lid``, ``reference_muscle``, ``stimulation``, and microsaccades with
        ``task="fixation"``), true ``gamma``, ``pops``, ``drift``, and two ``conditions`` that differ in any of them.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     truth = simulate_subject(folder, n_contacts=8, n_trials=3, sfreq=500)
    >>> round(float(truth.contacts.spike_uv.max()))
    45
    """
    plan, folder = Design(**design), Path(folder)
    if plan.states:
        plan = replace(plan, gamma_window=(0, plan.trial_spacing), muscle_window=(0, plan.trial_spacing))
    # A stream for each part, so that changing one leaves the others as they were.
    *streams, for_order = np.random.default_rng(seed).spawn(8)
    for_task, for_implant, for_spike, for_brain, for_noise, for_tracker, for_more = streams
    order = np.arange(plan.n_trials)
    busy = ((order // plan.block if plan.block else for_order.permutation(order)) % 2 == 1) & plan.conditions
    pace, blinking, tension = (
        np.where(busy, 1, calm) for calm in (plan.calm_saccades, plan.calm_blinks, plan.calm_muscle)
    )
    trials, n_samples, saccades = (
        eyes.search_task(plan.n_trials, plan.sfreq, for_task, pace)
        if plan.task == "search"
        else eyes.fixation_task(plan.n_trials, plan.trial_spacing, plan.held_gaze, plan.sfreq, for_task, pace)
    )
    contacts = implant(plan.n_contacts, for_implant, plan.layout)
    positions = contacts[["x", "y", "z"]].to_numpy()
    files.write_tsv(folder / "electrodes.tsv", contacts)
    shape = (plan.spike, plan.spike_width, plan.spike_rebound, saccades.in_trial.to_numpy(), plan.lifelike)
    patterns, activity, sizes = spike.spikes(positions, saccades, plan.sfreq, n_samples, for_spike, *shape)
    contacts = contacts.assign(spike_uv=sizes, role=_roles(contacts.name) if plan.responses else "")

    sources = [(patterns, activity), *outside.intrusions(plan, positions, n_samples, for_noise)]
    added = {
        name: _response(role, plan, trials, saccades.onset.to_numpy(), n_samples, for_brain).astype(np.float32)
        for name, role in zip(contacts.name, contacts.role, strict=True)
        if role
    }
    noise = background.Background(positions, plan.sfreq, n_samples / plan.sfreq, plan.background, for_noise)
    contacts["gamma_power"] = noise.gamma_power(plan.sfreq)
    for name, course in _planted(plan, contacts, trials, busy, saccades, n_samples, for_more):
        added[name] = added.get(name, 0) + course.astype(np.float32)
    sources += [((contacts.name == name).to_numpy()[:, None], course[None]) for name, course in added.items()]

    clock = (float(for_tracker.uniform(-4, 1)), 1 / (1 + plan.tracker_drift))
    blinks = eyes.blink_times(saccades, plan.blink_rate, n_samples / plan.sfreq, for_tracker)
    if plan.lid:
        cued = trials[for_more.random(len(trials)) < plan.blink_share * blinking]
        cued = cued + for_more.normal(0.3, 0.04, len(cued))
        blinks = blinks[epochs.distance_to(blinks[:, 0], cued) > 0.5]
        blinks = np.sort(np.vstack([blinks, np.column_stack([cued, cued + 0.12])]), axis=0)
    others = outside.trial_locked(plan, positions, trials, tension, saccades, blinks, n_samples, for_more)
    sources += [*others.values(), *([outside.pops(plan, positions, n_samples, for_more)] if plan.pops else [])]
    if plan.lifelike:
        grid = plan.sfreq, n_samples, plan.spike, for_spike
        sources.append(orbit.around_the_spike(positions, spike.REFERENCE, saccades, blinks[:, 0], *grid))
    extra = {kind: outside.recorded(kind, others, patterns[0] @ activity, plan, for_more) for kind in plan.recorded}

    markers = [(time, BUSY_CODE if one else TRIAL_CODE) for time, one in zip(trials, busy, strict=True)]
    if plan.states:
        markers = [(time, PROBE_CODE if k % plan.block else code) for k, (time, code) in enumerate(markers)]
    if plan.task == "search":
        probes = np.rint((trials + for_task.normal(4.5, 0.05, len(trials))) * plan.sfreq) / plan.sfreq
        markers += [(time, PROBE_CODE) for time in probes]
    data = _mix(plan, noise, sources, list(extra.values()), for_more)
    files.write_brainvision(folder / "ieeg.vhdr", data, [*contacts.name, *map(str.upper, extra)], plan.sfreq, markers)
    duration = eyes.SEARCH_DURATION if plan.task == "search" else round(min(0.9 * plan.trial_spacing, 1.5), 3)
    settings: dict[str, Any] = {
        "subject": subject,
        "recording": "ieeg.vhdr",
        "channels": {"type": "ecog"},
        **({"electrodes": {"file": "electrodes.tsv", "space": "MNI"}} if plan.positions else {}),
        "line_frequency": plan.line_frequency,
        "trials": {"event": TRIAL_CODE, "duration": duration},
    }
    if plan.conditions:
        codes = {"calm": TRIAL_CODE, "busy": BUSY_CODE}
        settings["trials"] = {"event": list(codes.values()), "duration": duration, "conditions": codes}
        settings["contrasts"] = {"busy_calm": ["busy", "calm"]}
        if plan.states:
            settings["trials"] |= {"duration": round(plan.block * plan.trial_spacing, 3), "segment": 2}
    if plan.tracker:
        stamps, gaze, trigger = _tracked(plan, saccades, blinks, markers, clock, n_samples / plan.sfreq, for_tracker)
        settings["gaze"] = files.write_gaze(folder, stamps, gaze, trigger=trigger) | {"lag": plan.tracker_lag}
    files.write_params(folder / "params.yaml", settings)
    truth = contacts, saccades.drop(columns=["dx", "dy"]), trials, patterns, activity, clock, added, others, blinks
    return Simulation(folder / "params.yaml", plan, *truth, busy)


def _planted(
    plan: Design,
    contacts: pd.DataFrame,
    trials: np.ndarray,
    busy: np.ndarray,
    saccades: pd.DataFrame,
    n_samples: int,
    rng: np.random.Generator,
) -> Iterator[tuple[str, np.ndarray]]:
    """What `Design.gamma`, `Design.busy_gamma` and `Design.burst` add to each contact."""
    positions, grid = contacts[["x", "y", "z"]].to_numpy(), (plan.sfreq, n_samples)
    for row in dict.fromkeys([*plan.gamma, *plan.busy_gamma]):
        added = 10 ** ((plan.gamma.get(row, 0) + busy * plan.busy_gamma.get(row, 0)) / 10) - 1
        gains = np.sqrt(added / added.max()) * rng.lognormal(-0.04, 0.2, len(trials))
        envelope = background.plateaus(trials, plan.gamma_window, *grid, gains)
        power = contacts.gamma_power.iloc[row] * added.max()
        course = responses.broadband(envelope, power, plan.gamma_band, plan.sfreq, rng, plan.gamma_slope)
        shares = 1 / (1 + np.sum((positions - positions[row]) ** 2, axis=1) / (plan.gamma_spread**2 + 1e-9))
        yield from ((name, share * course) for name, share in zip(contacts.name, shares, strict=True) if share > 1e-3)
    for row, size in plan.burst.items():
        lags = np.arange(-4 * plan.burst_width, 4 * plan.burst_width, 1 / plan.sfreq)
        times, gains = saccades.onset + plan.saccade_gamma_latency, (saccades.amplitude / 5) ** plan.burst_growth
        shape = background.bump(lags, 0, plan.burst_width)
        envelope = background.at_events(times.to_numpy(), lags, shape, *grid, gains.to_numpy())
        noise = background.band_noise(plan.gamma_band, *grid, rng)
        yield (
            contacts.name.iloc[row],
            size * envelope * background.shaped(noise, plan.sfreq, lambda f: f**plan.gamma_slope),
        )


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


def _mix(
    plan: Design, noise: background.Background, sources: list[Source], extra: list[np.ndarray], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    patterns, n_samples = np.hstack([pattern for pattern, _ in sources]).astype(np.float32), sources[0][1].shape[1]
    periods, phases = rng.uniform([100, 0], [500, 2 * np.pi], (len(patterns), 2)).T[:, :, None]
    for span in progress(list(spans(n_samples, len(patterns))), "Simulating"):
        times = np.arange(span.start, span.stop) / plan.sfreq
        ongoing = noise.next_span(times)
        if plan.drift:
            ongoing *= 10 ** (plan.drift / 20 * np.sin(2 * np.pi * times / periods + phases))
        courses = np.vstack([course[:, span] for _, course in sources], dtype=np.float32)
        yield np.vstack([ongoing + patterns @ courses, *(one[span] for one in extra)])


def _tracked(
    plan: Design,
    saccades: pd.DataFrame,
    blinks: np.ndarray,
    markers: list[tuple[float, int]],
    clock: tuple[float, float],
    length: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    stamps = np.arange(0, (length - clock[0]) / clock[1], 1 / plan.tracker_rate)
    times = clock[0] + clock[1] * stamps
    gaze = eyes.track(saccades, times - plan.tracker_lag, blinks, plan.tracker_noise, rng)
    for start in rng.uniform(0, length, round(plan.tracker_loss * length)):
        gaze[slice(*np.searchsorted(times, [start, start + 1]))] = np.nan
    trigger = np.zeros(len(stamps), int)
    for time, code in markers:
        # A trigger line is seen at the next sample, and now and then not at all.
        if rng.random() > 0.02:
            trigger[np.searchsorted(times, time)] = code
    return stamps, gaze, trigger
