"""A scalp EEG subject in Hipp and Siegel's task: sustained visual gamma, hidden by cranial muscle.

The brain's fields come from concentric spheres under a cap that sits askew, and the muscles' from a uniform
medium. The beamformer assumes neither: it uses a boundary-element head and the standard positions.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from eyespike.io import kinds
from eyespike.io.names import name_key
from eyespike.methods.head import head_model
from eyespike.methods.head.anatomy import EYES, dipole_field
from eyespike.simulate import background, eyes, files, orbit, spike

TRIAL_CODE, STIMULUS_DURATION = 7, 1.52
CAP = [
    "Fp1", "Fp2", "AF9", "AF7", "AFz", "AF8", "AF10",
    "F9", "F7", "F3", "Fz", "F4", "F8", "F10",
    "FC5", "FC1", "FC2", "FC6", "T7", "C3", "Cz", "C4", "T8",
    "TP9", "CP5", "CP1", "CP2", "CP6", "TP10",
    "P7", "P5", "P3", "P1", "Pz", "P2", "P4", "P6", "P8",
    "PO9", "PO7", "PO3", "POz", "PO4", "PO8", "PO10", "O1", "Oz", "O2", "Iz",
]  # fmt: skip
#: Under each eye, and the reference on the tip of the nose (MNI, mm).
EOG, _NOSE = {"IO1": (-33.0, 68.0, -60.0), "IO2": (33.0, 68.0, -60.0)}, (0.0, 92.0, -62.0)
#: The electrode that each patch of neck, jaw or forehead muscle lies under.
_MUSCLES = ("O1", "O2", "Oz", "PO7", "PO8", "Iz", "T7", "T8", "AF7", "AF8")
_N_NECK, _N_BACKGROUND = 6, 120
_HIGHEST_MUSCLE = 40.0  # MNI z, mm
# Saccades a second over the trial: suppression and rebound at onset and offset, and a long lull between.
_RATE_TIMES = (0.0, 0.1, 0.2, 0.33, 0.45, 0.65, 1.0, 1.15, 1.3, 1.55, 1.65, 1.8, 2.0)
_RATES = (1.3, 0.2, 0.2, 2.6, 1.8, 0.3, 0.2, 2.0, 1.5, 1.2, 0.3, 2.4, 1.3)

_Source = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class ScalpDesign:
    """What can be chosen about a simulated scalp subject. Sizes are in µV, on the strongest channel."""

    n_trials: int = 80
    sfreq: float = 500.0
    line_frequency: float = 50.0
    gamma: float = 1.5  #: RMS of the visual response; 0 for none
    gamma_position: tuple[float, float, float] = (8.0, -78.0, 20.0)  #: MNI, mm
    muscle: float = 12.0  #: typical RMS of each cranial muscle
    muscle_response: float = 0.0  #: share by which the neck muscles' amplitude rises with the stimulus
    spike: float = 24.0  #: mean peak-to-trough size, in the radial EOG
    heartbeat: float = 10.0
    blink_rate: float = 0.03  #: a second
    n_muscles: int = 10  #: those beyond ten lie anywhere around the lower head
    cap: tuple[str, ...] = tuple(CAP)  #: 10-05 names
    reference: str | None = None  #: a 10-05 site in place of the nose
    cap_error: float = 2.0  #: SD of each electrode's place (mm), and of the cap's rotation (°)
    lifelike: bool = False  #: True: the spike varies as real ones do, amid the eyeballs, the lids and tonic muscle


@dataclass(frozen=True)
class ScalpSimulation:
    """A simulated scalp subject's params file, and the truth about it.

    Attributes
    ----------
    trials, spikes, blinks
        Times (s).
    patterns
        Channels × sources of "gamma", "muscle", "spike" and "heartbeat", with channels as in ``names``.
    spike_activity
        Sources × samples of the spike.
    """

    params_file: Path
    design: ScalpDesign
    names: list[str]
    trials: np.ndarray
    spikes: np.ndarray
    blinks: np.ndarray
    patterns: dict[str, np.ndarray]
    spike_activity: np.ndarray


# Matrix products round differently on several threads, and a seed must always give the same files.
@threadpool_limits.wrap(limits=1)
def simulate_scalp(folder: str | Path, seed: int = 0, subject: str = "01", **design: Any) -> ScalpSimulation:
    """Write a recording and ``params.yaml`` into ``folder``, and return the truth.

    Keywords are the fields of `ScalpDesign`. The same seed and design give the same files.
    """
    plan, folder = ScalpDesign(**design), Path(folder)
    # A stream for each part, so that changing one leaves the others as they were.
    for_task, for_cap, for_brain, for_muscle, for_eyes, for_rest = np.random.default_rng(seed).spawn(6)
    trials = np.rint(np.cumsum(for_task.uniform(2.5, 2.9, plan.n_trials)) * plan.sfreq) / plan.sfreq
    times = np.arange(int((trials[-1] + 4) * plan.sfreq)) / plan.sfreq
    since = eyes.since(trials, times)
    stimulus = np.interp(since, [0.04, 0.1, STIMULUS_DURATION + 0.04, STIMULUS_DURATION + 0.1], [0, 1, 1, 0])
    places, names = _electrodes(plan, for_cap), [*plan.cap, *EOG]
    spikes = _spike_times(times, since, for_eyes)
    blinks = np.sort(for_eyes.uniform(1, times[-1] - 1, round(plan.blink_rate * times[-1])))

    sources = {
        **_brain(plan, places, stimulus, trials, for_brain),
        "muscle": _muscles(plan, places, times, stimulus, for_muscle),
        **_eyes(plan, places, spikes, blinks, len(times), for_eyes),
        **_others(plan, places, times, blinks, for_rest),
    }
    patterns = np.hstack([pattern for pattern, _ in sources.values()]).astype(np.float32)
    courses = np.vstack([course for _, course in sources.values()], dtype=np.float32)

    def mixed() -> Iterator[np.ndarray]:
        amplifier = np.float32(0.02 * np.sqrt(plan.sfreq / 2))  # 20 nV/√Hz
        for part in np.array_split(courses, max(len(times) // 20_000, 1), axis=1):
            yield patterns @ part + amplifier * for_rest.standard_normal((len(names), part.shape[1]), np.float32)

    files.write_brainvision(folder / "eeg.vhdr", mixed(), names, plan.sfreq, [(t, TRIAL_CODE) for t in trials])
    settings = {
        "subject": subject,
        "recording": "eeg.vhdr",
        "channels": {"type": "eeg", "types": {"eog": list(EOG)}},
        "line_frequency": plan.line_frequency,
        "radial_eog": {"channels": list(EOG), "reference": "Pz"},
        "trials": {"event": TRIAL_CODE, "duration": STIMULUS_DURATION},
    }
    files.write_params(folder / "params.yaml", settings)
    truth = {name: sources[name][0] for name in ("gamma", "muscle", "spike", "heartbeat")}
    return ScalpSimulation(folder / "params.yaml", plan, names, trials, spikes, blinks, truth, sources["spike"][1])


def sites(names: Iterable[str]) -> np.ndarray:
    """MNI positions of 10-05 names."""
    standard = kinds.standard_positions()
    return head_model.moved(head_model.head_to_mni(), np.array([standard[name_key(name)] for name in names]))


def _electrodes(plan: ScalpDesign, rng: np.random.Generator) -> np.ndarray:
    """Where the cap's electrodes, the EOG's and last the reference really are (MNI)."""
    cap, error = sites(plan.cap), plan.cap_error
    askew, center = Rotation.from_rotvec(rng.normal(0, error, 3), degrees=True), cap.mean(axis=0)
    cap = askew.apply(cap - center) + center + rng.normal(0, error, cap.shape)
    return np.vstack([cap, *EOG.values(), sites([plan.reference]) if plan.reference else _NOSE])


def _referenced(fields: np.ndarray, size: float) -> np.ndarray:
    """Fields at all electrodes against the last one, each scaled to ``size`` on its strongest channel."""
    fields = (fields[:-1] - fields[-1]).reshape(len(fields) - 1, -1)
    return size * fields / np.abs(fields).max(axis=0)


def _brain(
    plan: ScalpDesign, places: np.ndarray, stimulus: np.ndarray, trials: np.ndarray, rng: np.random.Generator
) -> dict[str, _Source]:
    import mne

    cap, grid = places[: len(plan.cap)], (plan.sfreq, len(stimulus))
    center = np.linalg.lstsq(np.column_stack([2 * cap, np.ones(len(cap))]), np.sum(cap**2, axis=1))[0][:3]
    radius = float(np.linalg.norm(cap - center, axis=1).mean())
    spheres = mne.make_sphere_model(
        center / 1000, radius / 1000, relative_radii=(0.88, 0.93, 1), sigmas=(0.33, 0.012, 0.33), verbose="error"
    )
    rays = rng.normal(size=(_N_BACKGROUND, 3))
    rays[:, 2] = np.abs(rays[:, 2]) - 0.4
    cortex = center + rays * (rng.uniform(0.5, 0.8, len(rays)) * radius / np.linalg.norm(rays, axis=1))[:, None]
    # The head is longer than the sphere. As the electrodes are moved onto it, so are the sources under them.
    visual = np.array([plan.gamma_position, (-18, -70, 35), (20, -68, 38)]) - center
    reach = np.linalg.norm(cap - center, axis=1)
    above = np.argsort(-visual @ ((cap - center) / reach[:, None]).T, axis=1)[:, :3]
    dipoles = np.vstack([center + visual * radius / reach[above].mean(axis=1, keepdims=True), cortex])
    if np.linalg.norm(dipoles[0] - center) >= 0.87 * radius:
        raise ValueError("gamma_position lies outside the simulated brain.")
    moments = rng.normal(size=dipoles.shape)
    moments[:3] = 0.2 * moments[:3] + (0, -1, 0.4)
    leadfield = head_model.leadfield_of(head_model.mne_forward(places, dipoles, spheres))
    fields = np.einsum("sek,sk->es", leadfield, moments / np.linalg.norm(moments, axis=1, keepdims=True))

    # Each waxes and wanes a little, as real sources do; ICA cannot tell apart sources that are Gaussian.
    pole, _ = background.falling(plan.sfreq)
    ongoing = signal.lfilter(pole[:1], pole, rng.standard_normal((len(cortex), grid[1]), np.float32))
    ongoing *= np.repeat(rng.lognormal(0, 0.15, (len(cortex), grid[1] // 500 + 1)).astype(np.float32), 500, 1)[
        :, : grid[1]
    ]
    spread = fields[:-1, 3:] - fields[-1, 3:]
    spread *= 7.5 / ongoing[0].std() / np.median(np.linalg.norm(spread, axis=1))
    alpha = [background.band_noise((8, 13), *grid, rng) * (1 - 0.5 * stimulus) for _ in range(2)]
    lags = np.arange(0, 0.4, 1 / plan.sfreq)
    wave = background.bump(lags, 0.1, 0.015) - 1.3 * background.bump(lags, 0.17, 0.025)
    gamma = background.band_noise((55, 90), *grid, rng) * stimulus
    return {
        "gamma": (_referenced(fields[:, 0], 1), plan.gamma * gamma[None]),
        "evoked": (_referenced(fields[:, 0], 5), background.at_events(trials, lags, wave, *grid)[None]),
        "alpha": (_referenced(fields[:, 1:3], 7), np.array(alpha)),
        "ongoing": (spread, ongoing),
    }


def _muscles(
    plan: ScalpDesign, places: np.ndarray, times: np.ndarray, stimulus: np.ndarray, rng: np.random.Generator
) -> _Source:
    fields, courses = [], []
    rim = places[: len(plan.cap)][places[: len(plan.cap), 2] < _HIGHEST_MUSCLE]
    for index in range(plan.n_muscles):
        if index < len(_MUSCLES) and _MUSCLES[index] in plan.cap:
            above = places[plan.cap.index(_MUSCLES[index])]
        else:
            above = rng.choice(rim) + rng.normal(0, 6, 3)
        outward = (above - places.mean(axis=0)) / np.linalg.norm(above - places.mean(axis=0))
        place = above - 9 * outward + rng.normal(0, 2, 3)
        fields.append(dipole_field(places, place, outward + rng.normal(0, 0.4, 3), blur=12))
        knots = np.arange(0, times[-1] + 20)
        tone = np.interp(times, knots[::10], rng.normal(0, 0.4, len(knots[::10])))
        tone += np.interp(times, knots, rng.normal(0, 0.3, len(knots)))
        task = 1 + plan.muscle_response * stimulus * (index < _N_NECK)
        courses.append(background.band_noise((20, 200), plan.sfreq, len(times), rng) * np.exp(tone - 0.15) * task)
    return _referenced(np.array(fields).T, 1), plan.muscle * np.array(courses)


def _spike_times(times: np.ndarray, since: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chance = 1.25 * np.interp(since, _RATE_TIMES, _RATES) * times[1]
    spikes = [0.3]
    for time in times[:-200][(rng.random(len(times)) < chance)[:-200]]:
        if time > spikes[-1] + 0.15:
            spikes.append(time + rng.uniform(0, times[1]))
    return np.array(spikes[1:])


def _eyes(
    plan: ScalpDesign,
    places: np.ndarray,
    peaks: np.ndarray,
    blinks: np.ndarray,
    n_samples: int,
    rng: np.random.Generator,
) -> dict[str, _Source]:
    # Microsaccades: under a degree, and mostly horizontal.
    direction = 180 * rng.integers(0, 2, len(peaks)) + rng.normal(0, 25, len(peaks))
    saccades = pd.DataFrame({"amplitude": rng.lognormal(-0.5, 0.25, len(peaks)), "direction": direction})
    drive, width, rebound = spike.muscle_drive(saccades, rng), 0.003, 0.65
    fields = spike.muscle_patterns(places)
    patterns = fields[:-1] - fields[-1]
    radial = (patterns[len(plan.cap) :].mean(axis=0) - patterns[plan.cap.index("Pz")]) @ drive.mean(axis=0)
    height = np.ptp(spike.waveform(np.linspace(-0.03, 0.04, 701), width, rebound))
    activity = spike.muscle_activity(peaks, drive, plan.sfreq, n_samples, width, rebound, rng, plan.lifelike)
    found = {"spike": (-patterns / radial, activity * (plan.spike / height))}
    if plan.lifelike:
        steps = saccades.amplitude.to_numpy() * np.exp(1j * np.radians(direction))
        moves = eyes.saccade_table(peaks - spike.PEAK_LATENCY, steps.real, steps.imag)
        grid = plan.sfreq, n_samples, plan.spike, rng
        patterns, courses = orbit.around_the_spike(places[:-1], places[-1], moves, blinks - 0.08, *grid)
        found["orbit"] = -np.sign(radial) * patterns, courses
    return found


def _others(
    plan: ScalpDesign, places: np.ndarray, times: np.ndarray, blinks: np.ndarray, rng: np.random.Generator
) -> dict[str, _Source]:
    grid, lags = (plan.sfreq, len(times)), np.arange(-0.3, 0.3, 1 / plan.sfreq)
    lids = np.sum([dipole_field(places, eye, np.array([0, 0.3, 1]), blur=25) for eye in EYES], axis=0)
    blinking = background.at_events(blinks, lags, background.bump(lags, 0, 0.045), *grid)
    heart = background.heartbeat(*grid, rng)[None]
    hum = np.sin(2 * np.pi * plan.line_frequency * times)[None]
    return {
        "heartbeat": (_referenced(places @ np.array([1, 0.1, -0.15]), 1), plan.heartbeat * heart),
        "blinks": (_referenced(lids, 250), blinking[None]),
        "mains": (rng.lognormal(0, 0.4, (len(places) - 1, 1)), hum),
    }
