"""A MEG subject doing Kovach's search task: turning eyes, their muscles' spike and visual gamma."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from eyespike.analysis.head import recorded_coils
from eyespike.methods.head import anatomy, head_model
from eyespike.methods.meg import fields
from eyespike.methods.meg.fields import Coils
from eyespike.methods.meg.helmet import default_helmet
from eyespike.simulate import background, cranial, eyes, files, responses, spike

TRIAL_CODE = 7
_EYES = anatomy.EYES + anatomy.MNI_TO_HEAD
_BRAIN_CENTRE, _VISUAL_CORTEX = np.array([0.0, 5.0, 55.0]), np.array([8.0, -58.0, 50.0])
_DISCHARGES = np.array([[-38.0, 15.0, -32.0], [-50.0, -8.0, -22.0]]) + anatomy.MNI_TO_HEAD
_HEART = np.array([-30.0, 30.0, -280.0])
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
    muscle: float = 0.0  #: RMS of each of twelve neck muscles that tense in trials, at its strongest magnetometer
    discharge_rate: float = 0.0  #: of interictal spikes of 2 pT at a temporal pole, which spread in 15 ms
    heartbeat: float = 0.0  #: at the strongest magnetometer
    head_error: float = 0.0  #: SD (mm) of where the head really is, against where the file says
    system: Path | None = None  #: a FIF file whose sensors, projectors and head shape replace the made-up ones
    room: Path | None = None  #: its empty-room covariance, which replaces the sensors' white noise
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
    for_task, for_spike, for_brain, for_noise, for_tracker, for_head = np.random.default_rng(seed).spawn(6)
    trials, n_samples, saccades = eyes.search_task(plan.n_trials, plan.sfreq, for_task)
    times = np.arange(n_samples) / plan.sfreq
    info = _made_up(plan) if plan.system is None else _real(plan.system, plan.sfreq)
    coils = _coils(info)
    coils = replace(coils, points=coils.points + for_head.normal(0, plan.head_error, 3))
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
    data = _background(plan, coils, n_samples, for_noise) + patterns @ courses
    if plan.muscle:
        data += plan.muscle * _neck(coils, eyes.since(trials, times), plan.sfreq, for_head)
    for pattern, course in _intrusions(plan, coils, n_samples, for_noise):
        data += np.outer(pattern / strongest(pattern), course).astype(np.float32)
    _write_fif(folder / "meg_raw.fif", data, info, trials)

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


def _made_up(plan: Design) -> Any:
    """An `mne.Info` of magnetometers on the default helmet, perhaps with two planar gradiometers at each."""
    import mne

    mags = default_helmet(plan.n_sensors)
    across = np.cross(mags.normals, [0.1, 0.2, 1])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    along = np.cross(mags.normals, across)
    sensors = [("", "mag", across, along), ("a", "grad", across, along), ("b", "grad", along, -across)]
    sensors = sensors[: 3 if plan.gradiometers else 1]
    names = [name + end for end, *_ in sensors for name in mags.table.name]
    info = mne.create_info(names, plan.sfreq, [kind for _, kind, *_ in sensors for _ in across])
    # The head sits below the device's origin, as in a real file.
    lift = np.array([0, 0, 0.045])
    info["dev_head_t"] = mne.Transform("meg", "head", np.block([[np.eye(3), lift[:, None]], [np.zeros(3), 1]]))
    frames = np.vstack([np.hstack([mags.points / 1000 - lift, x, y, mags.normals]) for *_, x, y in sensors])
    for channel, kind, frame in zip(info["chs"], info.get_channel_types(), frames, strict=True):
        channel["loc"][:] = frame
        channel["coil_type"] = _POINT_MAGNETOMETER if kind == "mag" else _PLANAR_GRADIOMETER
    return info


def _real(file: Path, sfreq: float) -> Any:
    import mne

    found = mne.io.read_info(file, verbose="error")
    found = mne.pick_info(found, mne.pick_types(found, meg=True, ref_meg=False, exclude=()))
    projectors = [one for one in found["projs"] if "EEG" not in one["desc"]]
    # MNE lets none of these be set but on a new description.
    return mne.Info({**found, "sfreq": sfreq, "lowpass": sfreq / 2, "projs": projectors, "meas_date": None})


def _coils(info: Any) -> Coils:
    table = pd.DataFrame({"name": info.ch_names, "type": info.get_channel_types()})
    places = head_model.moved(info["dev_head_t"]["trans"], np.array([channel["loc"][:3] for channel in info["chs"]]))
    table[["x", "y", "z"]] = 1000 * places
    return recorded_coils(info, table.assign(unit=table.type.map(fields.UNITS), row=table.index))


def _neck(coils: Coils, since: np.ndarray, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    places = cranial.muscle_places("neck", 12, rng) + anatomy.MNI_TO_HEAD
    patterns = np.einsum("mck,mk->cm", fields.lead_fields(coils, places), rng.normal(size=places.shape))
    patterns /= np.abs(patterns[coils.table.type == "mag"]).max(axis=0)
    tense = np.interp(since, [0.05, 0.1, 0.8, 0.9], [0, 1, 1, 0])
    courses = [background.band_noise((25, 150), sfreq, len(since), rng) * tense for _ in places]
    return patterns.astype(np.float32) @ np.array(courses, np.float32)


def _intrusions(
    plan: Design, coils: Coils, n_samples: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Patterns and time courses (fT) of what a spike detector must not take for saccades."""
    if plan.discharge_rate:
        course = 10 * background.discharges(plan.discharge_rate, plan.sfreq, n_samples, rng)
        for place, delay in zip(_DISCHARGES, (0, round(0.015 * plan.sfreq)), strict=True):
            yield fields.lead_field(coils, place[None]) @ rng.normal(size=3), np.roll(course, delay)
    if plan.heartbeat:
        pattern = fields.lead_field(coils, _HEART[None]) @ rng.normal(size=3)
        yield pattern, plan.heartbeat * background.heartbeat(plan.sfreq, n_samples, rng)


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
    white = rng.standard_normal(data.shape, np.float32)
    if plan.room is None:
        return data + np.float32(2.5 * np.sqrt(plan.sfreq / 2)) * white  # 2.5 fT/√Hz, or fT/cm/√Hz
    import mne

    room = mne.pick_channels_cov(mne.read_cov(plan.room, verbose="error"), list(coils.table.name), (), verbose="error")
    return (
        data
        + (np.linalg.cholesky(room.data) / coils.table.type.map(_SI).to_numpy(float)[:, None]).astype(np.float32)
        @ white
    )


def _write_fif(path: Path, data: np.ndarray, info: Any, trials: np.ndarray) -> None:
    import mne

    raw = mne.io.RawArray(data * np.array([[_SI[kind]] for kind in info.get_channel_types()]), info, verbose="error")
    raw.set_annotations(mne.Annotations(trials, 0, str(TRIAL_CODE)))
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, overwrite=True, verbose="error")
