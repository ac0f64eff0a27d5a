"""Gawne's two simulations, on this subject's sensors."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.meg import eye_model, fields, isolation
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.stats.robust import evenly
from eyespike.stages import recording
from eyespike.stages.meg_sensors import helmet
from eyespike.subject import Subject, stage
from eyespike.support.arrays import spans

_CLEARANCE = 12.0  # mm; any nearer and a sensor would be inside the eyeball
_MEASURES = {
    "forward": "The eyes' distance in front of the ears [mm]",
    "up": "Their height above the plane of ears and nasion [mm]",
    "share_below": "Share of the energy above meg.highpass that lies below meg.split",
    "share_below_whitened": "The same against a background whose power falls as 1/f²",
    "size_error": "Largest relative departure of the field's RMS from proportion to size",
    "map_error": "Largest departure from one scaled map, over the largest saccade's field",
}


@dataclass(frozen=True)
class Rotation:
    """One saccade in each direction.

    Attributes
    ----------
    angle, field, spectra
        The eye's angle (°) by time; the field's change by direction × channel × time; its amplitude spectrum.
    scaling
        From `methods.meg_model.linearity`.
    measures
        One row for each position of the eyes, the chosen one first, as ``meg_model.tsv``.
    """

    angle: xr.DataArray
    field: xr.DataArray
    spectra: xr.DataArray
    scaling: xr.Dataset
    measures: pd.DataFrame


def _lead(subject: Subject, forward: float = 0.0, up: float = 0.0) -> np.ndarray:
    """The lead field of both eyes, moved by so many mm from where the settings put them."""
    model, coils = subject.params.meg.model, helmet(subject).coils
    eyes = np.array([[side * model.sideways, model.forward + forward, model.up + up] for side in (-1, 1)])
    if np.linalg.norm(coils.points[:, None] - eyes, axis=-1).min() < _CLEARANCE:
        raise Unavailable("The model's eyes touch a sensor (check meg.model and the head's position).")
    return fields.lead_field(coils, eyes)


def _unitless(subject: Subject, lead: np.ndarray) -> np.ndarray:
    return lead / fields.type_scale(lead, helmet(subject).coils.table.type.to_numpy())[:, None]


@stage
def rotation(subject: Subject) -> Rotation:
    """The field of single saccades, and whether its properties survive moving the eyes."""
    settings, model = subject.params.meg, subject.params.meg.model
    duration = model.main_sequence[0] + model.main_sequence[1] * model.size
    saccade = (model.size, duration, model.settled, model.sampling_rate)
    sizes = model.size * np.arange(1, 13) / 12
    rows = []
    for forward, up in dict.fromkeys(product(*(shift * np.array([0, -1, 1]) for shift in model.shifts))):
        try:
            lead = _unitless(subject, _lead(subject, forward, up))
        except Unavailable:
            continue
        # Sums over sensors are the same on any three axes that span the lead field, and far cheaper.
        amplitude = eye_model.spectra(np.linalg.qr(lead).R, *saccade)
        scaling = eye_model.linearity(lead, sizes)
        shares = [
            eye_model.share_below(amplitude, settings.split, settings.highpass, whiten) for whiten in (False, True)
        ]
        errors = [float(np.abs(scaling[name]).max()) for name in ("size_error", "map_error")]
        rows.append((model.forward + forward, model.up + up, *shares, *errors))
    lead, names = _lead(subject), list(helmet(subject).coils.table.name)
    times = (
        np.arange(round(-0.2 * duration * model.sampling_rate), round(2.2 * duration * model.sampling_rate))
        / model.sampling_rate
    )
    angle = xr.DataArray(model.size * eye_model.step_response(times, duration, model.settled), {"time": times})
    field = xr.DataArray(
        lead @ eye_model.turned(angle.values),
        {"direction": list(eye_model.DIRECTIONS), "channel": names, "time": times},
    )
    spectra = eye_model.spectra(lead, *saccade).rename(sensor="channel").assign_coords(channel=names)
    shown = np.geomspace(settings.highpass, min(200, 0.45 * model.sampling_rate), 50)
    scaling = eye_model.linearity(_unitless(subject, lead), sizes)
    return Rotation(angle, field, spectra.interp(frequency=shown), scaling, pd.DataFrame(rows, columns=list(_MEASURES)))


@stage
def random_saccades(subject: Subject) -> xr.Dataset:
    """FastICA of random saccades.

    ``explained`` is the variance accounted for, by number of components. The last fit gives ``maps``, and the
    ``sources`` for the first seconds of ``gaze``.
    """
    settings, lead = subject.params.meg, _lead(subject)
    model, task, sfreq = settings.model, settings.random_saccades, settings.model.sampling_rate
    times = np.arange(round(task.duration * sfreq)) / sfreq
    gaze = eye_model.random_gaze(
        times, task.interval, task.reach, model.main_sequence, model.settled, recording.rng(subject)
    )
    # Filtering is linear, so filtering the dipole is filtering every sensor.
    moments = BandFilter(len(times), sfreq, (settings.highpass, None))(fields.line_of_sight(gaze).T)
    unitless = _unitless(subject, lead)
    products = sum((part := unitless @ moments[:, span]) @ part.T for span in spans(len(times), len(lead), 2**20))
    samples = unitless @ moments[:, evenly(len(times), settings.ica.n_samples)]
    explained: list[float] = []
    for n in range(1, len(lead) + 1):
        attempt = isolation.fastica(samples, n, settings.ica.max_iterations, subject.params.seed)
        if len(attempt.unmixing) < n:  # nothing is left to explain
            break
        ica = attempt
        explained.append(ica.explained(list(range(n)), np.asarray(products)))
    order = np.argsort(-np.linalg.norm(ica.mixing, axis=0))
    start = slice(0, round(4 * sfreq), max(int(sfreq // 250), 1))
    scale = fields.type_scale(lead, helmet(subject).coils.table.type.to_numpy())
    return xr.Dataset(
        {
            "explained": ("n_components", explained),
            "maps": (("component", "channel"), ica.mixing.T[order] * scale),
            "sources": (("component", "time"), ica.unmixing[order] @ unitless @ moments[:, start]),
            "gaze": (("time", "axis"), gaze[start]),
        },
        {
            "n_components": np.arange(1, len(explained) + 1),
            "component": np.arange(1, len(order) + 1),
            "channel": list(helmet(subject).coils.table.name),
            "time": times[start],
        },
    )


def export(subject: Subject) -> None:
    """Write ``tables/meg_model.tsv`` and ``tables/meg_model_ica.tsv``."""
    extra = {"sensors": helmet(subject).origin}
    write_table(rotation(subject).measures, subject.table_path("meg_model"), _MEASURES, extra)
    columns = {
        "n_components": "Components that FastICA was asked for, up to the data's rank",
        "explained": "Share of the simulated variance that they account for",
    }
    write_table(
        random_saccades(subject).explained.to_dataframe().reset_index(),
        subject.table_path("meg_model_ica"),
        columns,
        extra,
    )
