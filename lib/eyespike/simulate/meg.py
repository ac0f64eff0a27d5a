"""A MEG subject doing Kovach's search task: turning eyes, their muscles' spike and visual gamma."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from eyespike.methods.head import anatomy
from eyespike.methods.meg import fields
from eyespike.methods.meg.fields import Coils
from eyespike.methods.meg.helmet import default_helmet
from eyespike.simulate import background, eyes, files, responses, spike

TRIAL_CODE = 7
_EYES = anatomy.EYES + anatomy.MNI_TO_HEAD
_BRAIN_CENTRE, _VISUAL_CORTEX = np.array([0.0, 5.0, 55.0]), np.array([8.0, -58.0, 50.0])
_BASELINE = 16.8  # mm between the loops of a planar gradiometer
_SI = {"mag": 1e-15, "grad": 1e-13}
_POINT_MAGNETOMETER, _PLANAR_GRADIOMETER = 2000, 3012  # FIF's coil types


@dataclass(frozen=True)
class Design:
    """What can be chosen about a simulated subject. Sizes are in fT, times in s and rates in Hz."""

    n_sensors: int = 48  #: magnetometers
    gradiometers: bool = False  #: add two planar gradiometers at each magnetometer
    sfreq: float = 500.0
    n_trials: int = 24
    background: float = 45.0  #: RMS between 20 and 200 Hz
    line_frequency: float = 60.0
    rotation: float = 60.0  #: for each degree of horizontal gaze, at the strongest magnetometer
    spike: float = 400.0  #: mean peak-to-trough size at the strongest magnetometer, within trials; 0 for none
    spike_width: float = 0.003
    spike_rebound: float = 0.0  #: second phase over first; 0 is monophasic
    gamma: float = 60.0  #: RMS of the visual response at the strongest magnetometer; 0 for none
    tracker: bool = True
    tracker_rate: float = 500.0


@dataclass(frozen=True)
class Simulation:
    """A simulated subject's params file, and the truth about it.

    Attributes
    ----------
    contacts
        The sensors: ``name``, ``type``, ``unit``, ``x``, ``y``, ``z`` (head frame, mm), ``spike_uv`` (mean
        peak-to-trough size within trials, in ``unit``) and ``gamma`` (the visual response's map).
    saccades
        ``onset``, ``duration``, ``amplitude``, ``direction``, ``spike_time`` and ``in_trial``.
    spike_patterns, spike_activity
        Their product is the spike alone, sensors × samples in ``unit``.
    rotation_patterns, rotation_activity
        The same for the turning eyes.
    """

    params_file: Path
    design: Design
    contacts: pd.DataFrame
    saccades: pd.DataFrame
    trials: np.ndarray
    spike_patterns: np.ndarray
    spike_activity: np.ndarray
    rotation_patterns: np.ndarray
    rotation_activity: np.ndarray


def simulate_meg(folder: str | Path, seed: int = 0, subject: str = "01", **design: Any) -> Simulation:
    """Write ``meg_raw.fif``, gaze and ``params.yaml`` into ``folder``, and return the truth.

    Keywords are the fields of `Design`. The eyes are where they are on the MNI head, not where Gawne's model
    has them, and move with another profile than the model's.
    """
    plan, folder = Design(**design), Path(folder)
    for_task, for_spike, for_brain, for_noise, for_tracker = np.random.default_rng(seed).spawn(5)
    trials, n_samples, saccades = eyes.search_task(plan.n_trials, plan.sfreq, for_task)
    times = np.arange(n_samples) / plan.sfreq
    coils, frames = _sensors(plan)
    is_mag = (coils.table.type == "mag").to_numpy()

    def strongest(pattern: np.ndarray) -> float:
        return float(np.abs(pattern[is_mag]).max())

    turning = fields.lead_field(coils, _EYES)
    turning *= plan.rotation / strongest(turning[:, 0] * np.radians(1))
    sight = (fields.line_of_sight(eyes.eye_position(saccades, times)) - [0, 1, 0]).T
    muscles, drive = _muscle_patterns(coils), spike.muscle_drive(saccades, for_spike)
    shape = (plan.spike_width, plan.spike_rebound)
    activity = spike.muscle_activity(saccades.spike_time.to_numpy(), drive, plan.sfreq, n_samples, *shape, for_spike)
    sizes = muscles @ drive[saccades.in_trial].mean(axis=0) * spike.height(*shape)
    muscles, sizes = (one * plan.spike / strongest(sizes) for one in (muscles, sizes))
    visual = fields.lead_field(coils, _VISUAL_CORTEX[None])[:, 0]
    visual *= plan.gamma / strongest(visual)
    gamma = responses.visual_gamma(trials, 1, plan.sfreq, n_samples, for_brain)
    hum = for_noise.normal(0, 1, len(is_mag)) * np.where(is_mag, 20, 2)
    patterns = np.column_stack([turning, muscles, visual, hum]).astype(np.float32)
    courses = np.vstack([sight, activity, gamma, np.sin(2 * np.pi * plan.line_frequency * times)]).astype(np.float32)
    _write_fif(
        folder / "meg_raw.fif",
        _background(plan, coils, n_samples, for_noise) + patterns @ courses,
        coils,
        frames,
        plan,
        trials,
    )

    settings = {
        "subject": subject,
        "recording": "meg_raw.fif",
        "line_frequency": plan.line_frequency,
        "trials": {"event": TRIAL_CODE, "duration": eyes.SEARCH_DURATION},
    }
    if plan.tracker:
        stamps = np.arange(for_tracker.uniform(0, 1), times[-1], 1 / plan.tracker_rate)
        gaze = eyes.track(saccades, stamps, np.empty((0, 2)), 0.02, for_tracker)
        trigger = TRIAL_CODE * np.isin(np.arange(len(stamps)), np.searchsorted(stamps, trials))
        settings["gaze"] = files.write_gaze(folder, stamps - stamps[0], gaze, trigger=trigger)
    files.write_params(folder / "params.yaml", settings)
    contacts, saccades = coils.table.assign(spike_uv=sizes, gamma=visual), saccades.drop(columns=["dx", "dy"])
    return Simulation(
        folder / "params.yaml", plan, contacts, saccades, trials, muscles.astype(np.float32), activity, turning, sight
    )


def _sensors(plan: Design) -> tuple[Coils, np.ndarray]:
    """The coils, and each sensor's own axes as sensors × 3 × 3."""
    mags = default_helmet(plan.n_sensors)
    across = np.cross(mags.normals, [0.1, 0.2, 1])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    along = np.cross(mags.normals, across)
    frames = [np.stack([across, along, mags.normals], axis=1)]
    if not plan.gradiometers:
        return mags, frames[0]
    frames += [frames[0], np.stack([along, -across, mags.normals], axis=1)]
    tables = [mags.table.assign(name=mags.table.name + end, type="grad", unit="fT/cm") for end in "ab"]
    loops = [(mags.points, mags.weights, mags.owner)] + [
        (mags.points + side * axis * _BASELINE / 2, mags.weights * side * 10 / _BASELINE, mags.owner + n * len(axis))
        for n, axis in ((1, across), (2, along))
        for side in (1, -1)
    ]
    points, weights, owner = (np.concatenate(part) for part in zip(*loops, strict=True))
    table = pd.concat([mags.table, *tables], ignore_index=True)
    return Coils(table, points, np.tile(mags.normals, (len(loops), 1)), weights, owner), np.concatenate(frames)


def _muscle_patterns(coils: Coils) -> np.ndarray:
    """Sensors × the eight rectus muscles, in the order of `spike.muscle_drive`."""
    dipoles = [(place + anatomy.MNI_TO_HEAD, moment) for place, moment in spike.muscle_dipoles()]
    return np.column_stack([coils.measure(fields.biot_savart(coils.points, *dipole)) for dipole in dipoles])


def _background(plan: Design, coils: Coils, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Tangential dipoles under the skull whose power falls as 1/f², and the sensors' own white noise."""
    outward = rng.normal(size=(120, 3))
    outward[:, 2] = np.abs(outward[:, 2]) - 0.3
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    places = _BRAIN_CENTRE + outward * [55, 68, 55]
    moments = np.cross(outward, rng.normal(size=outward.shape))
    mixing = np.column_stack(
        [coils.measure(fields.biot_savart(coils.points, *one)) for one in zip(places, moments, strict=True)]
    )
    pole, gain = background.falling(plan.sfreq)
    mixing *= plan.background / gain / np.median(np.linalg.norm(mixing[coils.table.type == "mag"], axis=1))
    # The sources are Gaussian, so one for each sensor, with the same covariance, is the same thing.
    root = np.linalg.qr(mixing.T).R.T.astype(np.float32)
    data = signal.lfilter(pole[:1], pole, root @ rng.standard_normal((root.shape[1], n_samples), np.float32))
    floor = np.float32(2.5 * np.sqrt(plan.sfreq / 2))  # 2.5 fT/√Hz, or fT/cm/√Hz
    return data + floor * rng.standard_normal(data.shape, np.float32)


def _write_fif(
    path: Path, data: np.ndarray, coils: Coils, frames: np.ndarray, plan: Design, trials: np.ndarray
) -> None:
    import mne

    table = coils.table
    info = mne.create_info(list(table.name), plan.sfreq, list(table.type))
    # The head sits below the device's origin, as in a real file.
    lift = np.array([0, 0, 0.045])
    info["dev_head_t"] = mne.Transform("meg", "head", np.block([[np.eye(3), lift[:, None]], [np.zeros(3), 1]]))
    for channel, kind, position, frame in zip(
        info["chs"], table.type, table[["x", "y", "z"]].to_numpy(), frames, strict=True
    ):
        channel["loc"][:] = np.r_[position / 1000 - lift, frame.ravel()]
        channel["coil_type"] = _POINT_MAGNETOMETER if kind == "mag" else _PLANAR_GRADIOMETER
    raw = mne.io.RawArray(data * table.type.map(_SI).to_numpy(float)[:, None], info, verbose="error")
    raw.set_annotations(mne.Annotations(trials, 0, str(TRIAL_CODE)))
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, overwrite=True, verbose="error")
