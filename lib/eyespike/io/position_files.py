"""Files of electrode positions as imaging tools save them, and what they state of their axes, unit and space."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.cells import as_numbers, numbers
from eyespike.io.layout import bare_name
from eyespike.io.tables import find_column, from_rows, read_rows, read_table, require_column
from eyespike.support import guard
from eyespike.support.text import read_json

#: From each order of axes to right, anterior and superior: which axis, and its sign.
TO_RAS = {"ras": ([0, 1, 2], [1, 1, 1]), "lps": ([0, 1, 2], [-1, -1, 1])}
TO_RAS |= {"las": ([0, 1, 2], [-1, 1, 1]), "als": ([1, 0, 2], [-1, 1, 1])}
VOXELS = "voxels"
TO_MILLIMETRES = "Convert them to mm by the image's affine (nibabel.affines.apply_affine)"
_NAMES = ("name", "channel", "label", "electrode", "contact", "ch_name", "channel_name")
_REGIONS = ("region", "anatomy", "roi", "area", "location", "anat", "anatomical_label")
_ATLAS = r"(?<![a-z])(aseg|aparc|desikan|destrieux|dkt?|aal|brodmann|freesurfer)(?![a-z])|atlas"
_SIDES = ("hemisphere", "hemi", "side", "laterality")
_EXPECTED = (*_NAMES, "x", "y", "z", "mni", "scs", "world")
_OF_VOXELS = r"vox(el)?s?|ijk|crs|index|indices"
# AFNI and ITK name the side that an axis comes from, and most others the side that it goes to.
_EITHER_WAY = "lpi|rai|rpi|lai|lia|rsp|asl|pil|pir"
_FARTHEST = 110.0  # mm from the brain's middle that a contact with no negative coordinate can lie


@dataclass
class Points:
    """A file's contacts: ``xyz`` as it has them, and what it states (None or "" where it does not).

    ``sides`` are its words for each one's hemisphere, ``axes`` a key of `TO_RAS`, and ``unit`` may be `VOXELS`.
    """

    names: pd.Series
    xyz: np.ndarray
    regions: list[str]
    sides: list[str]
    space: str | None
    axes: str
    unit: str
    notes: list[str]


def space_named(word: str) -> str | None:
    """The space that a word of BIDS or of a column's name stands for."""
    for pattern, space in (
        ("fsaverage|mni305", "MNI305"),
        ("mni|icbm|ixi549", "MNI"),
        ("tal(airach)?$", "Talairach"),
        ("captrak|elektaneuromag|neuromagelektamegin", "head"),
        ("ctf|4dbti|eeglab|kityokogawa|scs$", "ALS"),
        ("acpc|scanras|scanner|world|tkr|individual|fsnative|native|pixels|t1", "native"),
    ):
        if re.match(pattern, word.lower()):
            return space
    return None


def stated_axes(text: str, path: Path) -> str:
    """The order of axes that a text names, if just one; "" otherwise."""
    codes = set(re.findall(rf"(?<![a-z])({'|'.join(TO_RAS)}|{_EITHER_WAY})(?![a-z])", text.lower()))
    if len(codes) == 1 and codes - set(TO_RAS):
        cause = f"its axes are given as {codes.pop().upper()}, which programs read in opposite ways"
        raise InputError(path, cause, "Save the positions as RAS or LPS.")
    return codes.pop() if len(codes) == 1 else ""


def look_like_voxels(xyz: np.ndarray) -> bool:
    """Whether points count from an image's corner: none is negative, and as mm they would lie outside any head."""
    known = xyz[np.isfinite(xyz).all(axis=1)]
    return bool(len(known) and known.min() >= 0 and np.percentile(np.linalg.norm(known, axis=1), 90) > _FARTHEST)


def read_points(path: Path, wanted: str | None) -> Points:
    """Read a table or 3D Slicer's markups. Of several sets of coordinates, take the one in the ``wanted`` space."""
    table, titles = _read(path)
    name = require_column(table, path, *_NAMES)
    table, notes = table[table[name].notna()], list[str]()
    triples = _split_triples(table)
    table = table.drop(columns=list(triples)).assign(
        **{key: cells for one in triples.values() for key, cells in one.items()}
    )
    words, axes = _coordinates(table, wanted, path)
    xyz = np.column_stack([numbers(table, axis, path) for axis in axes])
    if "defined" in table:  # Slicer's points that are yet to be placed
        xyz[table["defined"].astype(str).str.lower().isin(["0", "0.0", "false"])] = np.nan
    region = find_column(table, *_REGIONS)
    texts = [key for key in table if key != name and table[key].dtype.kind not in "fiub" and "prob" not in key]
    if not region and (atlases := [key for key in texts if re.search(_ATLAS, key)] or texts * ("scs" in triples)):
        region = atlases[0]
        notes += [f"Regions are from the column `{region}`; to choose another, call it `region`."] * (len(atlases) > 1)
    regions, sides = (
        table[key].fillna("").astype(str).tolist() if key else [""] * len(table)
        for key in (region, find_column(table, *_SIDES))
    )
    said = _said_of_coordinates(titles)
    unit = _unit_among(words) or _unit_among(said) or "mm" * ("markups" in titles or "scs" in triples)
    order = stated_axes(" ".join(words), path) or stated_axes(" ".join(said), path)
    # "MNI coordinates (mm)" states a space, but "coordinates before MNI normalisation" does not.
    titled = [word for word in said if not re.fullmatch(r"coord\w*|system|space|units?|in|mm|cm|m|ras|lps", word)]
    space = next(filter(None, map(space_named, [*words, *titled * (len(titled) == 1)])), None)
    return Points(table[name], xyz, regions, sides, space, order, unit, notes)


def _said_of_coordinates(titles: str) -> list[str]:
    """The words of those lines above a table that speak of its coordinates: another title may hold any word."""
    codes = ("ras", "lps", "ijk")  # Slicer's, before it spelt them
    titles = re.sub(r"(coordinatesystem\W+)([012])\b", lambda found: found[1] + codes[int(found[2])], titles)
    return re.findall(
        r"\w+", " ".join(re.findall(r".*\b(?:coord\w*|orientation|axes|space|units?|lps|ras)\b.*", titles))
    )


def _unit_among(words: Sequence[str]) -> str:
    """The one unit that words name. "Voxels of 1 mm" and "mm, from voxels" leave it to the numbers."""
    units = {VOXELS if re.fullmatch(_OF_VOXELS, word) else word for word in words} & {VOXELS, "mm", "cm", "m"}
    return units.pop() if len(units) == 1 else ""


def _read(path: Path) -> tuple[pd.DataFrame, str]:
    """The table, and in lower case what is written above it."""
    if path.suffix.lower() == ".json":
        return _read_markups(path)
    rows, text = read_rows(path, guard.MAX_SMALL_TEXT_BYTES), (*_NAMES, *_REGIONS)
    lines = [" ".join(row).lower() for row in rows[:400]]
    if (at := next((at for at, line in enumerate(lines) if re.match(r"#\s*columns\s*=", line)), None)) is not None:
        rows[at][0] = rows[at][0].partition("=")[2]
        # Slicer 5 writes two more cells than it names. The first is 2 for a point that has been placed.
        width = len(rows[at]) - next(count for count, cell in enumerate(reversed(rows[at])) if cell)
        rows[at][width:] = ["status"]
        table = from_rows(path, rows, at, text)
        placed = table["status"].isna() | ~table["status"].isin([0, 3])
        return table.assign(defined=placed).drop(columns="status"), "markups\n" + "\n".join(lines[:at])
    filled = [row for row in rows[:400] if any(row) and not row[0].startswith("#")]
    values = pd.DataFrame([dict(enumerate(row)) for row in filled])
    values = values.apply(lambda column: pd.to_numeric(column.str.replace(",", "."), errors="coerce"))
    if len(filled) and (values.notna().sum(axis=1) >= 3).all():
        cause = f"its header is missing: the first row, of {filled[0][0][:40]}, holds numbers"
        mend = "Add a first row that names the columns: name, x, y and z."
        if look_like_voxels(values.dropna(axis=1).iloc[:, :3].to_numpy(float)):
            cause, mend = f"{cause}, and they look like voxel indices", f"{TO_MILLIMETRES}. {mend}"
        raise InputError(path, cause, mend)
    table = read_table(path, expect=_EXPECTED, text=text, limit=guard.MAX_SMALL_TEXT_BYTES)
    above = lines[: min(table.index, default=1) - 1]
    return table, "\n".join([line for line in above if line.strip()][:-1])


def _read_markups(path: Path) -> tuple[pd.DataFrame, str]:
    """3D Slicer's .mrk.json, which is LPS and mm unless it says otherwise."""
    if not (lists := read_json(path).get("markups")):
        raise InputError(path, "it holds none of 3D Slicer's markups", "Give a table with name, x, y and z in mm.")
    with guard.reading(path, "3D Slicer's markups"):
        rows = []
        for markup in lists:
            order, signs = TO_RAS[markup.get("coordinateSystem", "LPS").lower()]
            unit = markup.get("coordinateUnits", "mm")
            factor = {"mm": 1, "um": 1e-3}[unit if isinstance(unit, str) else unit[0]]
            for point in markup.get("controlPoints", []):
                placed = point.get("positionStatus", "defined") == "defined" and len(point.get("position", "")) == 3
                xyz = np.array(point["position"], float)[order] * signs * factor if placed else [np.nan] * 3
                rows.append([str(point["label"]).strip(), *xyz])
    return pd.DataFrame(rows, np.arange(len(rows)) + 1, ["name", "x", "y", "z"]), "markups"


def _split_triples(table: pd.DataFrame) -> dict[str, dict[str, pd.Series]]:
    """For each column of cells such as "[-22.0,-4.0,-20.0]", its three columns."""
    found, number = {}, r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan)"
    for name in (name for name in table if table[name].dtype.kind not in "fiub"):
        cells = table[name].dropna().astype(str).str.lower()
        parts = cells.str.extract(rf"^[\[(]?\s*{number}[,;\s]+{number}[,;\s]+{number}\s*[\])]?$")
        if len(cells) and parts[0].notna().mean() > 0.5:
            parts = parts.reindex(table.index)
            found[name] = {f"{name}_{axis}": as_numbers(parts[at], False) for at, axis in enumerate("xyz")}
    return found


def _coordinates(table: pd.DataFrame, wanted: str | None, path: Path) -> tuple[tuple[str, ...], list[str]]:
    """The best three columns, and the other words in their names: ("mni", "mm") for ``MNI_x (mm)``."""
    by_words: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for name in table:
        words = re.findall(r"[^\W_]+", re.sub(r"^(mni|tal|vox)(?=[xyz]$)", r"\1 ", name))
        for letter in (word for word in words if len(word) == 1):
            by_words[tuple(word for word in words if word != letter)].setdefault(letter, name)
    # Slicer's tables name their columns by their directions.
    sets = {
        (*words, *[letters] * (letters != "xyz")): [named[letter] for letter in letters]
        for letters in ("ijk", *TO_RAS, "xyz")
        for words, named in by_words.items()
        if set(letters) <= set(named)
    }
    if not sets:  # such as "x (right)" and "y (front)"
        columns = [require_column(table, path, axis, mend="Give the columns x, y and z.") for axis in "xyz"]
        return tuple(re.findall(r"[^\W_]+", columns[0])), columns
    # A table may give each contact in several spaces, and then its plain x, y and z are the native ones.
    order: list[str | None] = ["MNI", "MNI305", "Talairach", "plain", "native", "head", "ALS", None]
    first: dict[str, list] = {
        "Talairach": ["Talairach", "plain"],
        "native": order[3:-1],
        "head": ["head", "ALS", "plain"],
    }

    def rank(words: tuple[str, ...]) -> tuple[bool, int]:
        plain = bare_name(sets[words][0]) == "x" or set(words) <= {"mm", "cm", "m", *TO_RAS}
        space = next(filter(None, map(space_named, words)), "plain" if plain else None)
        return any(re.fullmatch(_OF_VOXELS, word) for word in words), (first.get(wanted or "", []) + order).index(space)

    best = min(sets, key=rank)
    return best, sets[best]
