"""Where the eyes are, and the field that their muscles make inside the head. Positions are MNI, in mm."""

import numpy as np

#: Centres of the left and right eyeball, and the bellies of their rectus muscles, on the MNI152 head.
EYES = np.array([[-33.0, 60.0, -36.0], [33.0, 60.0, -36.0]])
ORBITS = np.array([[-28.0, 42.0, -34.0], [28.0, 42.0, -34.0]])
EYE_RADIUS = 12.0
#: A contact's own response reaches others within this distance (mm), and skull and scalp keep a muscle this far off.
FAR = 15.0
#: Roughly where the MNI origin lies in a head frame built on the ears and the nasion.
MNI_TO_HEAD = np.array([0.0, 27.0, 43.0])


def orbit_distance(positions: np.ndarray) -> np.ndarray:
    """Distance (mm) from each of (n, 3) positions to the muscles of the nearer orbit."""
    return np.linalg.norm(positions[:, None] - ORBITS, axis=-1).min(axis=1)


def dipole_field(positions: np.ndarray, place: np.ndarray, moment: np.ndarray, blur: float = 8.0) -> np.ndarray:
    """Potential (arbitrary units) of a current dipole in a uniform medium, smoothed over ``blur`` mm."""
    offset = positions - place
    return offset @ moment / (np.sum(offset**2, axis=-1) + blur**2) ** 1.5


def dipole_fields(positions: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Places × positions × 3: the `dipole_field` along each axis, for `EYES`, `ORBITS` or other (n, 3) places."""
    return np.array([[dipole_field(positions, place, axis) for axis in np.eye(3)] for place in places]).swapaxes(1, 2)
