"""Tables of MEG sensors."""

from pathlib import Path

import numpy as np

from eyespike.errors import InputError
from eyespike.io.cells import numbers
from eyespike.io.electrodes import guess_unit
from eyespike.io.tables import read_table, require_column
from eyespike.methods.meg import fields
from eyespike.methods.meg.fields import Coils

_COLUMNS = ("x", "y", "z", "nx", "ny", "nz")


def read_sensors(path: Path, axes: str) -> Coils:
    """Magnetometers from a table of positions (m, cm or mm) and normals. ``axes`` is "ALS" or "RAS"."""
    table = read_table(path, expect=("name", *_COLUMNS), text=("name", "label"))
    mend = "Give name, x, y, z and the normal's nx, ny and nz for each magnetometer."
    names = table[require_column(table, path, "name", "label", mend=mend)]
    values = np.column_stack([numbers(table, require_column(table, path, name, mend=mend), path) for name in _COLUMNS])
    faulty = (
        ~np.isfinite(values).all(axis=1) | ~values[:, 3:].any(axis=1) | (names.isna() | names.duplicated()).to_numpy()
    )
    if faulty.any():
        raise InputError(path, f"row {table.index[faulty][0]} lacks a number, a normal or a name of its own", mend)
    if not 4 <= len(table) <= 2000:
        raise InputError(path, f"it lists {len(table)} sensors", "Give between 4 and 2,000.")
    positions = values[:, :3] * {"m": 1000, "cm": 10, "mm": 1}[guess_unit(values[:, :3]) or "cm"]
    normals = values[:, 3:]
    if not 60 < np.median(np.linalg.norm(positions, axis=1)) < 250:
        raise InputError(
            path, "its positions do not surround a head", "Give them in m, cm or mm from between the ears."
        )
    if axes == "ALS":
        positions, normals = (one[:, [1, 0, 2]] * [-1, 1, 1] for one in (positions, normals))
    # A helmet is the same on its left and right, but not in front and behind.
    if fields.asymmetry(positions, 0) > 3 * fields.asymmetry(positions, 1) + 1:
        other = "RAS" if axes == "ALS" else "ALS"
        raise InputError(path, f"with {axes} axes the helmet would face sideways", f"Set `meg.sensor_axes: {other}`.")
    return fields.magnetometers(list(names), positions, normals)
