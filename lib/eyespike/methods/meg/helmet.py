"""Sensor geometry from the data files in MNE's wheel: a Magnes 2500 helmet, and the vendors' coils."""

from functools import cache
from importlib.resources import files

import numpy as np
from scipy import spatial

from eyespike.methods.meg.fields import Coils, magnetometers

#: MNE gives the helmet in the device's frame. A head sits about this far below its origin (mm).
_DEVICE_TO_HEAD = np.array([0.0, 0.0, 45.0])


@cache
def default_helmet(n_sensors: int = 148) -> Coils:
    """Magnetometers spread evenly, and alike on both sides, over the helmet of the Magnes 2500.

    They are not the maker's positions. ``n_sensors`` is rounded down to an even number.
    """
    import mne

    surface = mne.read_bem_surfaces(str(files("mne") / "data" / "helmets" / "Magnes_2500wh.fif.gz"), verbose="error")[0]
    corners = 1000 * surface["rr"][surface["tris"]] + _DEVICE_TO_HEAD
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    rng = np.random.default_rng(0)
    faces = rng.choice(len(areas), 12_000, p=areas / areas.sum())
    mixes = rng.dirichlet(np.ones(3), len(faces))
    points, normals = (np.einsum("nc,ncx->nx", mixes, one[faces]) for one in (corners, surface["nn"][surface["tris"]]))
    points, normals = points[points[:, 0] > 0], normals[points[:, 0] > 0]
    chosen = _spread(points, n_sensors // 2)
    chosen = chosen[np.argsort(-points[chosen, 1])]
    names = [f"{side}{number}" for side in "LR" for number in range(1, len(chosen) + 1)]
    both = [np.vstack([one[chosen] * [-1, 1, 1], one[chosen]]) for one in (points, normals)]
    return magnetometers(names, *both)


def _spread(points: np.ndarray, n: int) -> np.ndarray:
    """Indices of ``n`` evenly spaced points: each the farthest from the rest, then relaxed (Lloyd)."""
    centres, distance = np.empty((n, 3)), np.full(len(points), np.inf)
    for centre in centres:
        centre[:] = points[distance.argmax()]
        distance = np.minimum(distance, np.linalg.norm(points - centre, axis=1))
    for _ in range(20):
        nearest = spatial.KDTree(centres).query(points)[1]
        centres = np.array([points[nearest == index].mean(axis=0) for index in range(n)])
    return np.asarray(spatial.KDTree(points).query(centres)[1])


@cache
def coil_shapes() -> dict[int, np.ndarray]:
    """For each FIF coil type, its integration points as rows of weight, position (m) and normal."""
    text = (files("mne") / "data" / "coil_def.dat").read_text(encoding="utf-8")
    rows = (line.split() for line in text.splitlines() if line.strip() and not line.startswith("#"))
    shapes = {}
    for _, kind, accuracy, n_points, *_ in rows:
        points = np.array([next(rows) for _ in range(int(n_points))], float)
        if accuracy == "2":
            shapes[int(kind)] = points
    return shapes
