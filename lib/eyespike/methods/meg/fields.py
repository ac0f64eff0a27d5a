"""The magnetic field of current dipoles at MEG sensors. Positions are in mm, in MNE's head frame."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

UNITS = {"mag": "fT", "grad": "fT/cm"}
_FEMTOTESLA = 1e-7 * 1e-9 * 1e6 * 1e15  # μ0/4π, for 1 nA·m at 1 mm


@dataclass(frozen=True)
class Coils:
    """Sensors, each a weighted sum of the field along a normal at a few points.

    Attributes
    ----------
    table
        One row a sensor: ``name``, ``type`` (mag or grad), ``unit``, ``x``, ``y`` and ``z``.
    points, normals, weights, owner
        (n, 3), (n, 3), (n,) and each point's row of ``table``. The weights turn fT into ``unit``.
    """

    table: pd.DataFrame
    points: np.ndarray
    normals: np.ndarray
    weights: np.ndarray
    owner: np.ndarray

    def measure(self, field: np.ndarray) -> np.ndarray:
        """What each sensor reads of a field (fT) given as ``points`` × 3."""
        return np.bincount(self.owner, self.weights * np.sum(field * self.normals, axis=1), len(self.table))


def magnetometers(names: list[str], positions: np.ndarray, normals: np.ndarray) -> Coils:
    """Point magnetometers, as in Gawne's model."""
    table = pd.DataFrame(positions, columns=list("xyz")).assign(name=names, type="mag", unit=UNITS["mag"])
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return Coils(table, positions, normals, np.ones(len(names)), np.arange(len(names)))


def biot_savart(points: np.ndarray, place: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """The field (fT; n × 3) of a current dipole (nA·m) at (n, 3) points, without its return currents.

    Examples
    --------
    >>> biot_savart(np.array([[0, 0, 100.0]]), np.zeros(3), np.array([1.0, 0, 0])).round(6)
    array([[  0., -10.,   0.]])
    """
    offset = points - place
    return _FEMTOTESLA * np.cross(moment, offset) / np.linalg.norm(offset, axis=1, keepdims=True) ** 3


def lead_field(coils: Coils, places: np.ndarray) -> np.ndarray:
    """Sensors × 3: the reading when a 1 nA·m dipole at each of (n, 3) places points along x, y or z."""
    return lead_fields(coils, places).sum(axis=0)


def lead_fields(coils: Coils, places: np.ndarray) -> np.ndarray:
    """Places × sensors × 3: the same for each place alone."""
    summed = sparse.csr_array((coils.weights, (coils.owner, np.arange(len(coils.owner)))))
    # n · (m × r) = m · (r × n)
    return np.array([summed @ biot_savart(coils.points, place, -coils.normals) for place in places])


def line_of_sight(gaze: np.ndarray) -> np.ndarray:
    """Unit vectors (..., 3) for gaze (..., 2) in degrees to the right and up."""
    right, up = np.moveaxis(np.radians(gaze), -1, 0)
    return np.stack([np.sin(right) * np.cos(up), np.cos(right) * np.cos(up), np.sin(up)], axis=-1)


def type_scale(values: np.ndarray, types: np.ndarray) -> np.ndarray:
    """For each sensor (axis 0), the RMS of all of its type. Dividing by it makes units comparable."""
    scale = np.ones(len(types))
    for kind in set(types):
        scale[types == kind] = max(float(np.sqrt(np.mean(np.square(values[types == kind], dtype=float)))), 1e-30)
    return scale


def similarity(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine between two maps: 1 for the same shape, −1 for the opposite."""
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-30))


def asymmetry(positions: np.ndarray, axis: int) -> float:
    """Median distance (mm) from the sensors' mirror images to the nearest sensor."""
    centred = positions - positions.mean(axis=0)
    mirrored = centred * np.where(np.arange(3) == axis, -1, 1)
    return float(np.median(np.linalg.norm(centred[:, None] - mirrored, axis=-1).min(axis=1)))
