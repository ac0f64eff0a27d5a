"""A boundary-element head from the fsaverage surfaces that ship with MNE. Positions are in mm."""

from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import numpy as np
from scipy import optimize, spatial

from eyespike.errors import Unavailable

_CENTER = np.array([0.0, -20.0, 8.0])  # MNI; every surface is met once by each ray from here
_N_VERTICES = 400
_DEPTH = 7.0  # nearer to the skull than this, a mesh so coarse gives wrong fields
_WORST_FIT = 12.0
_SCALES = (0.75, 1.6)  # up to an infant's head


@dataclass(frozen=True)
class HeadModel:
    """What each source does at each electrode.

    Attributes
    ----------
    positions
        (sources, 3) in MNI space.
    leadfield
        (sources, electrodes, 3) in V per A·m.
    misfit
        RMS distance of the electrodes from the template's scalp, once laid on it.
    to_mni
        The 4 × 4 transform from the head frame that lays them there.
    """

    positions: np.ndarray
    leadfield: np.ndarray
    misfit: float
    to_mni: np.ndarray

    def nearest(self, place: tuple[float, float, float], n: int) -> np.ndarray:
        """Indices of the ``n`` sources nearest to an MNI position."""
        return np.argsort(np.linalg.norm(self.positions - place, axis=1), kind="stable")[:n]


def _template(name: str) -> str:
    return str(files("mne") / "data" / "fsaverage" / f"fsaverage-{name}.fif")


@cache
def _rays(name: str) -> tuple[spatial.KDTree, np.ndarray]:
    import mne

    offsets = 1000 * mne.read_bem_surfaces(_template(name), verbose="error")[0]["rr"] - _CENTER
    lengths = np.linalg.norm(offsets, axis=1)
    return spatial.KDTree(offsets / lengths[:, None]), lengths


def _radius(name: str, offsets: np.ndarray) -> np.ndarray:
    """How far a template surface lies from the centre, in the directions of (n, 3) offsets."""
    tree, lengths = _rays(name)
    angles, nearest = tree.query(offsets / np.linalg.norm(offsets, axis=1, keepdims=True).clip(1e-9), 6)
    weights = 1 / (angles + 0.01) ** 2
    return np.sum(weights * lengths[nearest], axis=1) / weights.sum(axis=1)


def depth(name: str, points: np.ndarray) -> np.ndarray:
    """How far (n, 3) MNI points lie under the template's "head" or "inner_skull-bem"."""
    return _radius(name, points - _CENTER) - np.linalg.norm(points - _CENTER, axis=1)


def _directions(n: int) -> np.ndarray:
    steps = np.arange(n) + 0.5
    height, turn = 1 - 2 * steps / n, np.pi * (1 + 5**0.5) * steps
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])


def surface(name: str, n: int, lift: float = 0.0) -> np.ndarray:
    """``n`` evenly spread points, ``lift`` mm above one of those surfaces."""
    return _CENTER + _directions(n) * (_radius(name, _directions(n)) + lift)[:, None]


def brain_grid(spacing: float) -> np.ndarray:
    """(n, 3) MNI points throughout the template's brain."""
    axis = spacing * np.arange(-int(120 / spacing), int(120 / spacing) + 1)
    grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1).reshape(-1, 3)
    return grid[depth("inner_skull-bem", grid) > _DEPTH]


@cache
def head_to_mni() -> np.ndarray:
    """The 4 × 4 transform from fsaverage's own head frame."""
    import mne

    transform = mne.read_trans(_template("trans"), verbose="error")["trans"].copy()
    transform[:3, 3] *= 1000
    return transform


def moved(transform: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(n, 3) positions through a 4 × 4 transform."""
    return positions @ transform[:3, :3].T + transform[:3, 3]


def fit_to_template(electrodes: np.ndarray) -> tuple[np.ndarray, float]:
    """The transform that lays head-frame electrodes on the template's scalp, and their RMS distance from it.

    It shifts and scales but does not turn: a head is too round for the fit to know its rotation.
    """
    start = moved(head_to_mni(), electrodes) - _CENTER

    def gaps(change: np.ndarray) -> np.ndarray:
        offsets = start * (1 + change[3] / 100) + change[:3]
        return np.linalg.norm(offsets, axis=1) - _radius("head", offsets)

    # The small penalty holds what a partial cap leaves undetermined.
    change = optimize.least_squares(
        lambda change: np.r_[gaps(change), 0.1 * change], np.full(4, 0.5), loss="soft_l1", f_scale=3, diff_step=0.05
    ).x
    scale, transform = 1 + change[3] / 100, head_to_mni().copy()
    transform[:3] *= scale
    transform[:3, 3] += (1 - scale) * _CENTER + change[:3]
    misfit = float(np.sqrt(np.mean(gaps(change) ** 2)))
    # Shrunk far enough, anything fits a patch of scalp: a flat layout, for one.
    if not _SCALES[0] <= scale <= _SCALES[1]:
        raise Unavailable(f"The electrodes' positions do not fit a head: they would need scaling by {scale:.2f}.")
    if misfit > _WORST_FIT:
        raise Unavailable(f"The electrodes' positions do not fit a head: they lie {misfit:.0f} mm off its scalp.")
    return transform, misfit


@lru_cache(maxsize=1)
def _conductor(conductivity: tuple[float, float, float]) -> Any:
    import mne
    from mne.io.constants import FIFF

    rays = _directions(_N_VERTICES)
    triangles = spatial.ConvexHull(rays).simplices
    inward = np.linalg.det(rays[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    brain = _radius("inner_skull-bem", rays)
    scalp = np.maximum(_radius("head", rays), brain + 9)
    # MNE ships no outer skull, so it is put halfway, and no farther out than a skull is thick.
    skull = brain + np.minimum((scalp - brain) / 2, 7)
    layers = (FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN)
    surfaces = [
        {
            "id": layer, "sigma": sigma, "coord_frame": FIFF.FIFFV_COORD_MRI, "np": len(rays),
            "rr": (_CENTER + rays * radius[:, None]) / 1000, "tris": triangles, "ntri": len(triangles),
        }
        for layer, sigma, radius in zip(layers, conductivity[::-1], (scalp, skull, brain), strict=True)
    ]  # fmt: skip
    return mne.make_bem_solution(
        [mne.surface.complete_surface_info(one, verbose="error") for one in surfaces], verbose="error"
    )


def mne_forward(electrodes: np.ndarray, sources: np.ndarray, conductor: Any) -> Any:
    """MNE's forward solution for (n, 3) electrodes and sources that are in the conductor's own frame."""
    import mne

    names = [f"E{index}" for index in range(len(electrodes))]
    info = mne.create_info(names, 1000.0, "eeg")
    places = dict(zip(names, electrodes / 1000, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    points = {"rr": sources / 1000, "nn": np.tile([0.0, 0.0, 1.0], (len(sources), 1))}
    space = mne.setup_volume_source_space(pos=points, verbose="error")
    return mne.make_forward_solution(info, None, space, conductor, meg=False, verbose="error")


def leadfield_of(forward: Any) -> np.ndarray:
    """(sources, electrodes, 3) from an MNE forward solution with free orientations."""
    gain = np.asarray(forward["sol"]["data"], dtype=float)
    return gain.reshape(len(gain), -1, 3).transpose(1, 0, 2)


def in_sphere(info: Any, picks: np.ndarray, sources: np.ndarray, to_mni: np.ndarray) -> np.ndarray:
    """(sources, picks, 3) in T or T/m per A·m: the field of (n, 3) MNI sources in a sphere, at a recording's MEG."""
    import mne

    center, *places = moved(np.linalg.inv(to_mni), np.vstack([_CENTER, sources])) / 1000
    space = mne.setup_volume_source_space(
        pos={"rr": np.array(places), "nn": np.tile([0.0, 0.0, 1.0], (len(places), 1))}, verbose="error"
    )
    sphere = mne.make_sphere_model(center, None, verbose="error")
    # Reference sensors count only where CTF's compensation has mixed them in. MNE refuses KIT's.
    ignore_ref = not info.compensation_grade
    forward = mne.make_forward_solution(info, None, space, sphere, eeg=False, ignore_ref=ignore_ref, verbose="error")
    return leadfield_of(forward)[:, [forward["info"]["ch_names"].index(info["ch_names"][pick]) for pick in picks]]


def template_head(
    electrodes: np.ndarray, spacing: float = 10.0, conductivity: tuple[float, float, float] = (0.3, 0.006, 0.3)
) -> HeadModel:
    """Three layers and a grid throughout the brain, for (n, 3) electrodes in the head frame."""
    transform, misfit = fit_to_template(electrodes)
    forward = mne_forward(moved(transform, electrodes), brain_grid(spacing), _conductor(conductivity))
    return HeadModel(np.round(1000 * forward["source_rr"], 3), leadfield_of(forward), misfit, transform)
