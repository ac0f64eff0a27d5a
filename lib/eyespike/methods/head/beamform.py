"""DICS with unit gain, in the direction of most variance (Gross et al., 2001; Hipp and Siegel).

The filters are those of MNE's ``make_dics(pick_ori="max-power", real_filter=True, depth=None)``, and a test
holds them to it. An analysis needs hundreds of small sets, on which MNE spends most of its time in set-up.
"""

import numpy as np
from scipy import linalg


def subspace(maps: np.ndarray) -> np.ndarray:
    """Orthonormal rows that are blind to sensors × ``maps``, such as the reference and what was removed.

    Data and lead field both go through them, so the beamformer knows what cleaning has taken.
    """
    if not maps.size:
        return np.eye(len(maps))
    return linalg.null_space((maps / np.linalg.norm(maps, axis=0).clip(1e-30)).T, rcond=1e-7).T


def dics(leadfield: np.ndarray, csd: np.ndarray, basis: np.ndarray, regularization: float = 0.05) -> np.ndarray:
    """One filter a source, as sources × electrodes.

    Parameters
    ----------
    leadfield
        (sources, electrodes, 3).
    csd
        The real cross-spectral density, electrodes × electrodes.
    basis
        From `subspace`.
    """
    values, vectors = np.linalg.eigh(basis @ csd @ basis.T)
    # Data that were cleaned or interpolated before they came here have empty directions.
    filled = values > 1e-7 * values[-1]
    axes = vectors[:, filled].T @ basis
    inverse = axes.T / (values[filled] + regularization * values.sum() / len(csd)) @ axes
    weighted = inverse @ leadfield
    gains, directions = np.linalg.eigh(leadfield.transpose(0, 2, 1) @ weighted)
    # The variance along a direction is the inverse of its eigenvalue, so the first has the most.
    return (weighted @ directions[:, :, :1])[..., 0] / gains[:, :1].clip(1e-12 * gains.max() + 1e-300)


def held_out(leadfield: np.ndarray, csds: np.ndarray, basis: np.ndarray, regularization: float) -> np.ndarray:
    """For each of folds × electrodes × electrodes, the filters that all other folds give.

    A filter passes less of the noise that it was fitted to, which would pass for a change in power.
    """
    return np.array([dics(leadfield, csds.sum(axis=0) - own, basis, regularization) for own in csds])
