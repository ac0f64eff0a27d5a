"""A subject with a grid over motor cortex, who moves hand and tongue on cue as in Miller's task."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from eyespike.methods.signal.epochs import mask_of
from eyespike.simulate import background, eyes, files, spike
from eyespike.simulate.responses import SLOPE
from eyespike.support.arrays import spans

#: Where each movement lies in the right hemisphere (MNI, mm).
CENTRES = {"hand": (46.0, -18.0, 58.0), "tongue": (63.0, -4.0, 28.0)}
LABELS = {"hand": "hand_cue", "tongue": "tong_cue"}
_ORIGIN, _SEMI_AXES = np.array([0.0, -18.0, 5.0]), np.array([68.0, 90.0, 72.0])  # an ellipsoid on the cortex
_REACTION = 0.3  # s by which movement trails its cue


@dataclass(frozen=True)
class Design:
    """What can be chosen about a simulated subject. Sizes are in µV, times in s and rates in Hz."""

    n_trials: int = 20  #: of each movement
    cue_duration: float = 2.0
    sfreq: float = 500.0
    side: str | None = None  #: "left" or "right"; left out, even seeds are left
    background: float = 7.0  #: RMS between 20 and 200 Hz
    line_frequency: float = 60.0
    high_rise: float = 1.0  #: size of the added broadband activity, in backgrounds; 0 for none
    low_rhythm: float = 1.6  #: size of the rhythms that movement breaks up, in backgrounds; 0 for none
    n_high: int = 3  #: contacts with a high-band rise, for each movement
    n_low: int = 8
    spike: float = 150.0  #: peak-to-trough size at the strongest contact; 0 for none
    saccade_rates: tuple[float, float] = (1.0, 4.0)  #: at other times, and during the tongue's cue
    tracker: bool = True


@dataclass(frozen=True)
class Simulation:
    """A simulated subject's params file, and the truth about it.

    Attributes
    ----------
    contacts
        ``name``, ``x``, ``y``, ``z`` (MNI, mm) and ``spike_uv``.
    sites
        ``channel``, ``movement`` and ``band`` of each planted change.
    cues, saccades
        As in an events table, and as in ``saccades.tsv``.
    spike_patterns, spike_activity
        Their product is the spike alone, channels × samples in µV.
    """

    params_file: Path
    design: Design
    contacts: pd.DataFrame
    sites: pd.DataFrame
    cues: pd.DataFrame
    saccades: pd.DataFrame
    spike_patterns: np.ndarray
    spike_activity: np.ndarray


def simulate_motor(
    folder: str | Path,
    seed: int = 0,
    subject: str = "01",
    contacts: pd.DataFrame | None = None,
    cues: pd.DataFrame | None = None,
    **design: Any,
) -> Simulation:
    """Write a recording, events, gaze, electrodes and ``params.yaml`` into ``folder``, and return the truth.

    Keywords are the fields of `Design`. ``contacts`` (name, and x, y, z in MNI) and ``cues`` (onset, duration
    and trial_type, hand_cue or tong_cue) replace the simulated implant and task.
    """
    plan, folder = Design(**design), Path(folder)
    for_task, for_implant, for_eyes, for_brain, for_noise = np.random.default_rng(seed).spawn(5)
    left = plan.side == "left" if plan.side else seed % 2 == 0
    contacts = _implant(-1 if left else 1, for_implant) if contacts is None else contacts[["name", "x", "y", "z"]]
    cues = _cues(plan, for_task) if cues is None else cues
    length = float((cues.onset + 2 * cues.duration).max()) + 1
    n_samples, positions = int(length * plan.sfreq), contacts[["x", "y", "z"]].to_numpy(float)
    periods = {name: cues[cues.trial_type == label] for name, label in LABELS.items()}
    saccades = _saccades(plan, periods["tongue"], length, for_eyes)
    patterns, activity, sizes = spike.spikes(positions, saccades, plan.sfreq, n_samples, for_eyes, plan.spike)
    sites = _sites(plan, contacts, for_implant)
    added = dict(_responses(plan, sites, periods, n_samples, for_brain))
    rows = pd.Index(contacts.name).get_indexer(list(added))
    hum = 8 * for_noise.lognormal(0, 0.4, len(contacts))

    def mix() -> Iterator[np.ndarray]:
        noise = background.Background(positions, plan.sfreq, length, plan.background, for_noise)
        for span in spans(n_samples, len(positions)):
            times = np.arange(span.start, span.stop) / plan.sfreq
            mains = sum(np.sin(2 * np.pi * k * plan.line_frequency * times) / k**2 for k in (1, 2))
            data = noise.next_span(times) + patterns @ activity[:, span] + np.outer(hum, mains)
            for row, course in zip(rows, added.values(), strict=True):
                data[row] += course[span]
            yield data

    files.write_brainvision(folder / "ieeg.vhdr", mix(), list(contacts.name), plan.sfreq, [])
    files.write_tsv(folder / "electrodes.tsv", contacts)
    files.write_tsv(folder / "events.tsv", cues)
    high = sites[sites.band == "high"].groupby("movement").channel
    settings = {
        "subject": subject,
        "recording": "ieeg.vhdr",
        "channels": {"type": "ecog", "events": {"file": "events.tsv"}},
        "electrodes": {"file": "electrodes.tsv", "space": "MNI"},
        "line_frequency": plan.line_frequency,
        "motor": {
            "movements": dict(LABELS),
            "stimulation": {name: [list(names[:2])] for name, names in high if len(names) > 1},
        },
    }
    if plan.tracker:
        times = np.arange(0, length, 1 / 250)
        gaze = eyes.track(saccades, times, np.empty((0, 2)), 0.03, for_eyes)
        settings["gaze"] = files.write_gaze(folder, times, gaze) | {"offset": 0.0}
    files.write_params(folder / "params.yaml", settings)
    saccades = saccades.drop(columns=["dx", "dy"])
    return Simulation(
        folder / "params.yaml", plan, contacts.assign(spike_uv=sizes), sites, cues, saccades, patterns, activity
    )


def _implant(side: int, rng: np.random.Generator) -> pd.DataFrame:
    """A 7 × 5 grid, 1 cm apart, over the central sulcus, and a strip toward the temporal pole."""
    up, ahead = np.meshgrid(
        np.radians(rng.normal(5, 2) + 8.2 * np.arange(7)), rng.normal(8, 3) + 10.0 * np.arange(-2, 3)
    )
    ring = np.sqrt(1 - (ahead / _SEMI_AXES[1]) ** 2)
    unit = np.stack([ring * np.cos(up), ahead / _SEMI_AXES[1], ring * np.sin(up)], axis=-1).reshape(-1, 3)
    strip = np.linspace([42, 20, -32], [62, -12, -20], 5) + rng.normal(0, 1, (5, 3))
    x, y, z = np.vstack([_ORIGIN + unit * _SEMI_AXES, strip]).round(1).T
    names = [f"G{n}" for n in range(1, len(unit) + 1)] + [f"T{n}" for n in range(1, len(strip) + 1)]
    return pd.DataFrame({"name": names, "x": side * x, "y": y, "z": z})


def _cues(plan: Design, rng: np.random.Generator) -> pd.DataFrame:
    labels = rng.permutation(np.repeat(list(LABELS.values()), plan.n_trials))
    onsets = 2 + (2 * plan.cue_duration + 0.04) * np.arange(len(labels))
    return pd.DataFrame({"onset": onsets.round(3), "duration": plan.cue_duration, "trial_type": labels})


def _saccades(plan: Design, restless: pd.DataFrame, length: float, rng: np.random.Generator) -> pd.DataFrame:
    """Glances around the screen, more frequent in some periods: the confound that the flag is for."""
    fastest = max(plan.saccade_rates)
    onsets = np.cumsum(rng.gamma(8, 1 / (8 * fastest), int(1.3 * length * fastest)) + 0.02)
    busy = (
        (onsets[:, None] > restless.onset.to_numpy())
        & (onsets[:, None] < (restless.onset + restless.duration).to_numpy())
    ).any(axis=1)
    rate = np.where(busy, plan.saccade_rates[1], plan.saccade_rates[0])
    onsets = onsets[(rng.random(len(onsets)) < rate / fastest) & (onsets < length - 0.5)]
    return eyes.saccade_table(onsets, *np.diff(rng.uniform(-8, 8, (len(onsets), 2)), axis=0, prepend=0).T)


def _sites(plan: Design, contacts: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    folded = contacts[["x", "y", "z"]].assign(x=contacts.x.abs()).to_numpy(float)
    counts = {"low": plan.n_low * bool(plan.low_rhythm), "high": plan.n_high * bool(plan.high_rise)}
    rows = []
    for movement, centre in CENTRES.items():
        nearest = contacts.name.to_numpy()[np.linalg.norm(folded - rng.normal(centre, 2), axis=1).argsort()]
        rows += [(name, movement, band) for band, n in counts.items() for name in nearest[:n]]
    return pd.DataFrame(rows, columns=["channel", "movement", "band"])


def _responses(
    plan: Design, sites: pd.DataFrame, periods: dict[str, pd.DataFrame], n_samples: int, rng: np.random.Generator
) -> Iterator[tuple[str, np.ndarray]]:
    """For each planted contact: rhythms that movement breaks up, and broadband activity that it brings."""
    moving = {}
    for name, cues in periods.items():
        edges = np.column_stack([cues.onset, cues.onset + cues.duration]) + _REACTION
        mask = mask_of(np.rint(edges * plan.sfreq).astype(int), n_samples).astype(np.float32)
        moving[name] = ndimage.uniform_filter1d(mask, round(0.2 * plan.sfreq))

    def noise(low: float, high: float) -> np.ndarray:
        return plan.background * background.band_noise((low, high), plan.sfreq, n_samples, rng)

    for channel, planted in sites.groupby("channel", sort=False):
        course = np.zeros(n_samples)
        for band, part in planted.groupby("band"):
            engaged = np.max([moving[name] for name in part.movement], axis=0)
            if band == "low":
                course += plan.low_rhythm * (noise(8, 13) + noise(16, 28)) * (1 - 0.85 * engaged)
            else:
                falling = background.shaped(noise(45, 250), plan.sfreq, lambda f: f**SLOPE)
                course += plan.high_rise * plan.background * falling * engaged
        yield str(channel), course.astype(np.float32)
