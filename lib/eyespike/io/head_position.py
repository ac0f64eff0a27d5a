"""What MEG runs say of the head's position: whether all share it, and whether its coils were on."""

from itertools import combinations

import numpy as np

from eyespike.io.formats.run import Run
from eyespike.methods.signal.filters import line_height
from eyespike.support.words import listed

_MOST_SHIFT = 5.0  # mm; about the error of a coregistration
_BRAIN = np.array([0, 0.01, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])  # m; six points at its surface
_PEAK = 3.0  # times the power beside it
_LOOK = 8.0  # s


def check_head(runs: list[Run]) -> list[str]:
    """Cautions on runs whose heads lie apart, and on the lines of head-position coils."""
    with_meg = {number: run for number, run in enumerate(runs, 1) if run.info and {"mag", "grad"} & set(run.types)}
    cautions, placed = [], {}
    for number, run in with_meg.items():
        # Without a measurement, MNE leaves the identity.
        if (to_head := run.info["dev_head_t"]) is not None and not np.allclose(to_head["trans"], np.eye(4)):
            placed[number] = np.linalg.solve(to_head["trans"], np.c_[_BRAIN, np.ones(len(_BRAIN))].T)
    shifts = [(1000 * np.linalg.norm(placed[a] - placed[b], axis=0).mean(), a, b) for a, b in combinations(placed, 2)]
    shift, one, other = max(shifts, default=(0, 0, 0))
    if shift > _MOST_SHIFT:
        cautions.append(
            f"The head's position differs by {shift:.0f} mm between runs {one} and {other}, but one pattern of the "
            "spike and the first run's position serve all. Bring the runs to one position (MaxFilter's -trans, or "
            "`destination` of mne.preprocessing.maxwell_filter), or give each its own params file."
        )
    if lines := sorted({line for run in with_meg.values() for line in _coil_lines(run)}):
        cautions.append(
            f"The head-position coils (cHPI) were on: their lines at {listed([f'{line:g}' for line in lines], 10)} Hz "
            "are in the signals, where they can hide spikes and gamma. Remove them first, with MaxFilter's movement "
            "compensation or mne.chpi.filter_chpi."
        )
    return cautions


def _coil_lines(run: Run) -> list[float]:
    """Every file from MEGIN lists the coils' frequencies, so only the spectrum tells whether they stayed on."""
    coils = [coil for measured in run.info["hpi_meas"] for coil in measured["hpi_coils"]]
    lines = sorted({float(coil["coil_freq"]) for coil in coils if "coil_freq" in coil})
    if not lines:
        return []
    rows, length = np.flatnonzero(np.isin(run.types, ["mag", "grad"])), min(int(_LOOK * run.sfreq), run.n_samples)
    starts = np.linspace(0, run.n_samples - length, 4)[1:].astype(int)
    # In fT, so that the powers are well above what `line_height` adds to them.
    pieces = [1e15 * np.nan_to_num(run.read(start, start + length, rows)) for start in starts.tolist()]
    # A coil is seen by the sensors near it, and may have been switched on late.
    heights = [np.mean([line_height(piece, run.sfreq, line) for piece in pieces], axis=0) for line in lines]
    return [line for line, height in zip(lines, heights, strict=True) if np.quantile(height, 0.8) > _PEAK]
