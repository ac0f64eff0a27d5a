"""Strips, depths and a grid at plausible MNI positions, like those of Kovach's patients."""

import numpy as np
import pandas as pd

# Name, region, first contact and the direction of the rest, for a left implant. "C" is the other side.
_SHAFTS = [
    ("TP", "temporal pole", (-25, 15, -39), (-9, -4, 1)),
    ("AD", "amygdala", (-20, -4, -22), (-10, 0, 0)),
    ("PT", "posterior temporal", (-26, -62, -15), (-10, 1, -1.5)),
    ("HD", "hippocampus", (-25, -22, -14), (-10, 0, 0)),
    ("MT", "middle temporal", (-24, -26, -27), (-10, 0, -0.5)),
    ("CTP", "temporal pole", (27, 13, -40), (9, -4, 1.5)),
    ("AT", "anterior temporal", (-24, -6, -36), (-10, -2, -1)),
    ("CAD", "amygdala", (21, -5, -21), (10, 0, 0)),
]
_SPACING = 9.9


def implant(n_contacts: int, rng: np.random.Generator, kind: str = "strips") -> pd.DataFrame:
    """``name``, ``x``, ``y``, ``z`` (mm) and ``region``.

    "strips" has four-contact shafts first, then a lateral grid. "depths" has shafts of ten contacts 3.5 mm apart,
    "grid" only the grid, and "small" a square array with a pitch of 3 mm.
    The side is chosen at random and begins each name: LTP1 is the most mesial contact at the left pole.
    """
    side = rng.choice(["L", "R"])
    other = "R" if side == "L" else "L"
    rows = []
    for shaft, region, first, direction in _SHAFTS * (kind in ("strips", "depths")):
        step = np.array(direction) + rng.normal(0, 0.5, 3)
        start = np.array(first) + rng.normal(0, 1.5, 3)
        name = other + shaft[1:] if shaft.startswith("C") else side + shaft
        along = 3.5 * np.arange(10) if kind == "depths" else _SPACING * np.arange(4)
        rows += [(f"{name}{k + 1}", *(start + mm * step / np.linalg.norm(step)), region) for k, mm in enumerate(along)]
    n_grid = max(n_contacts - len(rows), 0)
    pitch, width = (3.0, int(np.sqrt(n_grid))) if kind == "small" else (9.0 if n_grid <= 48 else 6.0, 8)
    for k in range(n_grid):
        y, z = -4 - pitch * (k % width), -18 + pitch * (k // width) + 0.25 * pitch * (k % width)
        x = -68 * np.sqrt(max(1 - ((y + 25) / 85) ** 2 - ((z - 5) / 85) ** 2, 0.05))
        rows.append((f"{side}G{k + 1}", x, y, z, "lateral grid"))
    contacts = pd.DataFrame(rows[:n_contacts], columns=["name", "x", "y", "z", "region"])
    if side == "R":
        contacts["x"] *= -1
    return contacts.round(1)
