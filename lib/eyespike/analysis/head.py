"""The fields of sources inside and around the head, at the sensors of an ``mne.Info``.

A table of ``channels`` has each one's ``row`` in the info, ``name``, ``type``, ``unit``, ``scale`` and position.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.names import pairs_among
from eyespike.methods.head import head_model, surround
from eyespike.methods.head.head_model import HeadModel
from eyespike.methods.meg import fields
from eyespike.methods.meg.fields import Coils
from eyespike.methods.meg.helmet import coil_shapes
from eyespike.methods.stats.robust import evenly
from eyespike.params.scalp import ScalpSources

_MOST_SOURCES = 2000
_THINNER = 2.5  # from the default's fiftieth of the brain's conductivity to a twentieth, the range that is reported
_FEWEST_POINTS = 30  # digitised on the scalp, to tell the head's size


def recorded_coils(info: Any, channels: pd.DataFrame) -> Coils:
    """The coils of some rows of a recording's channels. Raises `Unavailable` if their geometry is unknown."""
    device = np.eye(4) if info["dev_head_t"] is None else info["dev_head_t"]["trans"]
    parts = []
    for owner, (row, kind) in enumerate(zip(channels.row, channels.type, strict=True)):
        channel = info["chs"][row]
        # The upper bits of a CTF coil's type hold its grade of compensation.
        shape = coil_shapes().get(int(channel["coil_type"]) & 0xFFFF)
        frame = channel["loc"][:12].reshape(4, 3)
        if shape is None or not np.isfinite(frame).all() or not frame[3].any():
            raise Unavailable("The recording does not give every sensor's position, orientation and coil.")
        to_head = np.eye(4) if channel["coord_frame"] == 4 else device
        points = (frame[0] + shape[:, 1:4] @ frame[1:]) @ to_head[:3, :3].T + to_head[:3, 3]
        normals = shape[:, 4:] @ frame[1:] @ to_head[:3, :3].T
        parts.append((1000 * points, normals, shape[:, 0] / (100 if kind == "grad" else 1), np.full(len(shape), owner)))
    table = channels[["name", "type", "unit", "x", "y", "z"]].reset_index(drop=True)
    return Coils(table, *(np.concatenate(one) for one in zip(*parts, strict=True)))


def head_is_placed(info: Any, channels: pd.DataFrame) -> bool:
    """Does a recording say where the head was among these sensors?"""
    in_head = all(info["chs"][row]["coord_frame"] == 4 for row in channels.row)
    return in_head or not (info["dev_head_t"] is None or np.allclose(info["dev_head_t"]["trans"], np.eye(4)))


def head_to_mni(info: Any) -> tuple[np.ndarray, float]:
    """The transform and its misfit (mm), from the digitised scalp, or else those of the template's head."""
    points = 1000 * np.reshape([point["r"] for point in info["dig"] or [] if point["coord_frame"] == 4], (-1, 3))
    points = points[points[:, 2] > 0]  # the face and the neck vary too much
    return head_model.fit_to_template(points) if len(points) >= _FEWEST_POINTS else (head_model.head_to_mni(), np.nan)


def _in_sphere(info: Any, channels: pd.DataFrame, sources: np.ndarray, to_mni: np.ndarray) -> np.ndarray:
    return head_model.in_sphere(info, channels.row.to_numpy(), sources, to_mni) * channels.scale.to_numpy()[:, None]


def in_helmet(info: Any, channels: pd.DataFrame, spacing: float) -> HeadModel:
    """A spherical head among MEG ``channels``, with sources ``spacing`` mm apart. It may be `Unavailable`."""
    recorded_coils(info, channels)
    if not head_is_placed(info, channels):
        raise Unavailable("The recording does not say where the head was in the helmet.")
    (to_mni, misfit), grid = head_to_mni(info), head_model.brain_grid(spacing)
    return HeadModel(grid, _in_sphere(info, channels, grid, to_mni), misfit, to_mni)


def thinner_skull(conductivity: tuple[float, float, float]) -> tuple[float, float, float]:
    """Skulls differ, and one that conducts better leaves sharper fields."""
    return conductivity[0], _THINNER * conductivity[1], conductivity[2]


def around_cap(rows: np.ndarray, electrodes: np.ndarray, models: list[HeadModel], blind: np.ndarray) -> surround.Fields:
    """The fields at (n, 3) ``electrodes`` (MNI, mm), with the brain's by each of some ``models``."""
    kept = evenly(len(models[0].positions), _MOST_SOURCES)
    positions, inside = (np.vstack([getattr(one, name)[kept] for one in models]) for name in ("positions", "leadfield"))
    return surround.Fields(rows, positions, inside, surround.around_electrodes(electrodes), blind)


def around_helmet(info: Any, channels: pd.DataFrame, model: HeadModel, blind: np.ndarray) -> surround.Fields:
    """The fields at MEG ``channels``. No head is a sphere, so sources come with return currents and without."""
    kept, coils = evenly(len(model.positions), _MOST_SOURCES), recorded_coils(info, channels)

    def bare(places: np.ndarray) -> np.ndarray:
        return fields.lead_fields(coils, head_model.moved(np.linalg.inv(model.to_mni), places))

    positions, under = model.positions[kept], _in_sphere(info, channels, surround.under_scalp(thick=True), model.to_mni)
    inside, outside = np.vstack([model.leadfield[kept], bare(positions)]), np.vstack([bare(surround.muscles()), under])
    return surround.Fields(channels.row.to_numpy(), np.vstack([positions, positions]), inside, outside, blind)


def on_template(info: Any, channels: pd.DataFrame) -> list[surround.Fields]:
    """For the MEG and for the EEG among ``channels``, as far as enough of them have a place on a head."""
    settings, found = ScalpSources(), []
    meg, eeg = channels[channels.type.isin(fields.UNITS)], channels[channels.type == "eeg"].dropna(subset="x")
    eeg = eeg[~eeg.name.isin(list(pairs_among(list(eeg.name))))]  # a pair's field is not that at its place
    with suppress(Unavailable):
        if len(meg) >= settings.min_electrodes:
            found.append(around_helmet(info, meg, in_helmet(info, meg, settings.spacing), np.zeros((len(meg), 0))))
    with suppress(Unavailable):
        if len(eeg) >= settings.min_electrodes:
            places, skulls = eeg[list("xyz")].to_numpy(), (settings.conductivity, thinner_skull(settings.conductivity))
            models = [head_model.template_head(places, settings.spacing, one) for one in skulls]
            sensors = head_model.moved(models[0].to_mni, places)
            found.append(around_cap(eeg.row.to_numpy(), sensors, models, np.ones((len(eeg), 1))))
    return found
