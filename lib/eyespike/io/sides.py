"""Left and right, by the electrodes' names and labels, against their positions."""

import re
from pathlib import Path

import numpy as np

from eyespike.errors import InputError
from eyespike.io import kinds
from eyespike.io.names import name_key, sites, split_contact
from eyespike.support.words import listed

_MIDLINE = 8.0  # mm either side of it, within which a contact may lie across
_NEARLY_ALL = 0.9


def _by_label(label: str) -> int:
    """-1 for "Left-Amygdala", "ctx-lh-insula" or "Amygdala L", 1 for the right, and else 0."""
    words = set(re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()))
    return bool(words & {"right", "rh", "r"}) - bool(words & {"left", "lh", "l"})


def _by_names(names: list[str]) -> np.ndarray:
    plain = sites(names)
    if kinds.is_scalp_montage(plain) and any(name_key(name).endswith("z") for name in plain):
        found = [name_key(name) in kinds.standard_positions() and re.search(r"\d+", name) for name in plain]
        return np.array([1 - 2 * (int(number[0]) % 2) if number else 0 for number in found])
    shafts = [(split_contact(name) or ("", 0))[0] for name in plain]
    # In the French way a prime marks the left, the letters say nothing, and a shaft's twin without one is right.
    if primed := {shaft.replace("'", "") for shaft in shafts if "'" in shaft}:
        return np.array([-1 if "'" in shaft else int(shaft in primed) for shaft in shafts])
    spelt = [_by_label(shaft) if re.search("LEFT|RIGHT", shaft) else 0 for shaft in shafts]
    # A lone L or R is as likely a letter of the alphabet.
    return np.array(
        [
            one or bool(re.match("R.", shaft)) - bool(re.match("L.", shaft))
            for one, shaft in zip(spelt, shafts, strict=True)
        ]
    )


def check_sides(names: list[str], labels: list[str], xyz: np.ndarray, space: str, path: Path) -> list[str]:
    """Refuse positions that are plainly mirrored, and return a caution on those that may be.

    Labels are trusted, and names only if they speak of both sides: LT may be "lateral temporal". In a native space
    the midline is unknown, so there only the order of the two sides can be checked.
    """
    stated = np.array([_by_label(label) for label in labels], int)
    sides, x = np.where(stated, stated, _by_names(names)) * np.isfinite(xyz[:, 0]), xyz[:, 0]
    if space == "native":
        if not {-1, 1} <= set(sides):
            return []
        x = x - (np.median(x[sides < 0]) + np.median(x[sides > 0])) / 2
    judged = (sides != 0) & (np.abs(x) > _MIDLINE)
    wrong = judged & (sides * x < 0)
    mirrored = wrong.sum() >= _NEARLY_ALL * judged.sum()
    if not wrong.any() or (space == "native" and not mirrored):
        return []
    which = listed([name for name, one in zip(names, wrong, strict=True) if one])
    cause = f"by their {'labels' if stated[wrong].any() else 'names'}, {which} lie in the wrong hemisphere"
    mend = "x must grow to the right. 3D Slicer, ITK and DICOM use LPS, whose x and y must change sign."
    if mirrored and space != "native" and wrong.sum() > 1 and (stated[wrong].any() or len(set(sides[wrong])) == 2):
        raise InputError(path, f"left and right are swapped: {cause}", f"Correct the positions: {mend}")
    return [f"Left and right may be swapped: {cause}. Check the positions: {mend}"]
