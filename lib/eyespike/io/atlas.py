"""Labels for contacts, looked up in a labelled volume."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from eyespike.errors import InputError
from eyespike.io.labels import parse_label
from eyespike.support import guard
from eyespike.support.text import read_text
from eyespike.support.words import count

_REACH = 3.0  # mm from a contact within which grey matter gives it its label


def atlas_files(path: Path) -> list[Path]:
    """The volume, and the files beside it that could name its labels."""
    stem = re.sub(r"\.(nii(\.gz)?|mg[hz]|img|hdr)$", "", path.name, flags=re.IGNORECASE)
    return [path, *(path.with_name(stem + ending) for ending in (".tsv", ".csv", ".txt", ".nii.txt"))]


def _read_names(file: Path) -> dict[int, str]:
    """From lines that begin with a label's number and its name, or that have the columns index and name."""
    lines = [line.strip() for line in read_text(file).splitlines()]
    rows = [re.split(r"\t+" if "\t" in line else "," if "," in line else r"\s+", line) for line in lines if line]
    header = [cell.strip().lower() for cell in rows[0]] if rows else []
    number, name = (header.index("index"), header.index("name")) if {"index", "name"} <= set(header) else (0, 1)
    rows = [row for row in rows if len(row) > max(number, name) and row[number].strip().isdecimal()]
    return {int(row[number]): row[name].strip().strip('"') for row in rows}


def _names(path: Path, numbers: set[int]) -> dict[int, str]:
    _, *beside = atlas_files(path)
    if file := next((one for one in beside if one.is_file()), None):
        names = _read_names(file)
    else:
        import mne

        names = {number: name for name, number in mne.read_freesurfer_lut()[0].items()}
        # Other atlases use the same small numbers for other places.
        cortex = any(1000 < number <= 1035 or 11100 < number <= 11175 for number in numbers)
        names = names if cortex or re.search("aseg|aparc|wmparc", path.name.lower()) else {}
    if unnamed := numbers - set(names):
        mend = f"List every label in {(file or beside[0]).name}, with the columns index and name."
        raise InputError(path, f"{count(len(unnamed), 'label')} of it, such as {min(unnamed)}, cannot be named", mend)
    return names


def label_contacts(path: Path, xyz: np.ndarray) -> list[str]:
    """Each contact's label: that of the nearest grey matter within 3 mm, else of its own voxel, else "".

    ``xyz`` is (n, 3) in mm, in the coordinates that the volume's affine leads to, and NaN where unknown.
    """
    import nibabel

    guard.require_file(path)
    with guard.reading(path, "a labelled volume"):
        image: Any = nibabel.funcs.squeeze_image(nibabel.load(path))
        if len(image.shape) != 3 or np.prod(image.shape, dtype=float) > 2**29:
            raise InputError(path, f"its shape is {image.shape}", "Give one volume, with a label in each voxel.")
        volume = np.asarray(image.dataobj)
    voxels = np.argwhere(np.nan_to_num(volume))
    values = volume[tuple(voxels.T)]
    if not len(values) or (values % 1).any():
        raise InputError(path, "its voxels do not hold labels", "Give a segmentation, such as aparc+aseg.mgz.")
    names, places = _names(path, set(map(int, np.unique(values)))), nibabel.affines.apply_affine(image.affine, voxels)
    # Distances are to a voxel's centre, so they allow for its size.
    half = float(np.linalg.norm(nibabel.affines.voxel_sizes(image.affine))) / 2
    known, labels = np.flatnonzero(np.isfinite(xyz).all(axis=1)), [""] * len(xyz)
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    distances, nearest = tree.query(xyz[known])
    if distances.min() > _REACH + half:
        cause = "no contact lies in or beside what it labels"
        raise InputError(path, cause, "Give a volume in the coordinates of the electrodes table.")
    for row, distance, own in zip(known, distances, nearest, strict=True):
        near = tree.query_ball_point(xyz[row], max(_REACH, half))
        grey = [voxel for voxel in near if parse_label(names[int(values[voxel])])[0]]
        if grey or distance <= half:
            chosen = min(grey or [own], key=lambda voxel: np.linalg.norm(places[voxel] - xyz[row]))
            labels[row] = names[int(values[chosen])]
    return labels


def with_labels(given: list[str], xyz: np.ndarray, path: Path, notes: list[str], files: list[Path]) -> list[str]:
    """The ``given`` labels, with the atlas's where there is none. It adds to the ``notes`` and the ``files`` read."""
    labels = [own or found for own, found in zip(given, label_contacts(path, xyz), strict=True)]
    files += atlas_files(path)
    notes.append(
        f"The atlas labelled {count(sum(map(bool, labels)) - sum(map(bool, given)), 'contact')}, taking their "
        "positions as its scanner coordinates. FreeSurfer's surface coordinates (tkrRAS) differ from those."
    )
    return labels
