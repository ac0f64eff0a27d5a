"""The fields of sources inside the skull, and of their rivals around it. Positions are MNI, in mm."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from eyespike.methods.head import head_model
from eyespike.methods.head.anatomy import orbit_distance

_N_RAYS = 450
_THIN, _THICK = (5.0, 10.0), (16.0,)  # mm under the skin: anywhere, and where there is thick muscle
_NECK_STEP, _NECK_TOP, _SKULL = 18.0, -15.0, 5.0
_TOP_OF_MUSCLE = ((-85.0, -40.0, 80.0), (-10.0, 25.0, 45.0))  # its z, at these y
_BODY = ((0.0, 0.0, -300.0), (-150.0, -30.0, -200.0), (150.0, -30.0, -200.0), (0.0, 600.0, 0.0))  # and the screen
_PATCH = 30.0  # mm
_BLUR = 6.0  # mm, for the size of an electrode and a muscle
# Current from the orbits and the neck enters through holes in the skull, which no model here has.
_BY_THE_ORBITS, _SKULL_BASE = 35.0, -35.0


@dataclass(frozen=True)
class Fields:
    """What dipoles do at the channels in ``rows``, in any unit that is common to them.

    Attributes
    ----------
    positions, inside
        The sources in the brain: (n, 3), and n × rows × 3.
    outside
        Sources × rows × 3.
    blind
        Rows × patterns that are no evidence either way, such as the reference's.
    """

    rows: np.ndarray
    positions: np.ndarray
    inside: np.ndarray
    outside: np.ndarray
    blind: np.ndarray

    @property
    def trusted(self) -> np.ndarray:
        """Which sources in the brain could not be mistaken for the eyes or the neck."""
        return (orbit_distance(self.positions) > _BY_THE_ORBITS) & (self.positions[:, 2] > _SKULL_BASE)


def under_scalp(depths: tuple[float, ...] = _THIN, thick: bool = False) -> np.ndarray:
    """Points some mm under the skin of all the head or, if ``thick``, of the neck, the temples and the face."""
    points = np.vstack([head_model.surface("head", _N_RAYS, -depth) for depth in depths])
    top = np.interp(points[:, 1], *_TOP_OF_MUSCLE) if thick else np.inf
    return points[(points[:, 2] > _NECK_TOP - 35) & (points[:, 2] < top)]


@cache
def below_skull() -> np.ndarray:
    """Points throughout the neck, the jaw, the face and the orbits, and a few far away."""
    axes = (np.arange(-72, 73, _NECK_STEP), np.arange(-108, 91, _NECK_STEP), np.arange(_NECK_TOP, -125, -_NECK_STEP))
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    flesh = (head_model.depth("head", grid) > 0) | (grid[:, 2] < _NECK_TOP - 25)
    return np.vstack([grid[flesh & (head_model.depth("inner_skull-bem", grid) < -_SKULL)], _BODY])


def muscles() -> np.ndarray:
    """Where muscles may be. To be safe, that includes all of the scalp."""
    return np.vstack([under_scalp(), under_scalp(_THICK, thick=True), below_skull()])


def around_electrodes(electrodes: np.ndarray) -> np.ndarray:
    """Sources × electrodes × 3 of the potentials of muscles, which no skull smears.

    How they spread is poorly known, so both extremes are given: in a volume, and in a thin sheet over the skull.
    """

    def potentials(places: np.ndarray, power: float) -> np.ndarray:
        offsets = electrodes - places[:, None]
        return offsets / (np.sum(offsets**2, axis=-1, keepdims=True) + _BLUR**2) ** (power / 2)

    apart = np.linalg.norm(electrodes - under_scalp(_THIN[:1], True)[:, None], axis=-1, keepdims=True)
    patches = [
        one * [1, 0, 0] for one in (1 / (apart + _BLUR), np.exp(-apart / _PATCH), np.exp(-((apart / _PATCH) ** 2) / 2))
    ]
    return np.vstack([potentials(muscles(), 3), potentials(under_scalp(_THIN[:1], True), 2), *patches])
