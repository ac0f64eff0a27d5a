"""Telling a gaze file's format by its content."""

import re
from pathlib import Path

from eyespike.errors import InputError
from eyespike.io import bids, formats
from eyespike.io.gaze import exports, eyelink, physio, plain, smi, tobii
from eyespike.io.gaze.track import Track
from eyespike.io.layout import first_lines
from eyespike.io.tables import is_workbook, sheet_rows
from eyespike.params.inputs import GazeFile
from eyespike.support.text import first_bytes

_SIGNS = {
    "eyelink_asc": r"(?m)^(\*\* (converted from|type: edf|version: eyelink)|start\s+\d+\s+(left|right))",
    "smi_events": r"(?m)^table header for (saccades|fixations)",
    "smi_samples": r"(?m)^\W*time\W+type\W.*\bpor x",
    "tobii": r"recording ?timestamp|\bgazepointxleft\b",
    "pupil_cloud": r"timestamp \[ns\].*gaze x \[px\]",
    "pupil_core": r"gaze_timestamp.*norm_pos_x",
    "gazepoint": r"\b[blr]pogx\b",
}


def identify(path: Path) -> str | None:
    """The format of a gaze file; None if nothing marks it as one."""
    if path.is_file() and first_bytes(path, 11) == formats.EYELINK_MARK:
        return "eyelink_edf"
    if formats.identify(path):
        return "recording"
    if bids.suffix(path) == "physio" and physio.sidecars(path):
        return "bids"
    lines = ["\t".join(row) for row in sheet_rows(path, 100)] if is_workbook(path) else first_lines(path)
    start = "\n".join(line[:20_000] for line in lines).lower()
    for kind, sign in _SIGNS.items():
        if re.search(sign, start):
            return kind
    return (
        "table"
        if any(plain.has_gaze_columns(re.split(r'"?\s*[\t,;]\s*"?', line[:5000].strip('" '))) for line in lines[:30])
        else None
    )


def read_track(settings: GazeFile, stream: str | None) -> Track:
    """Read a gaze file with the reader that its content calls for; a column map overrules a vendor's."""
    path, columns = settings.file, settings.columns
    kind = identify(path)
    if kind == "recording":
        return plain.read_channels(settings, stream)
    if kind in (None, "table") or (columns and (columns.x or columns.y) and "eyelink" not in str(kind)):
        return plain.read_plain(settings)
    if kind == "gazepoint" and not (columns and columns.time):
        return exports.read_gazepoint(path, columns.trigger if columns else None)
    if columns is not None:
        cause = "`gaze.columns` does not apply: this format names its own columns"
        raise InputError(path, cause, "Remove that setting, or for a table name time, x and y in it.")
    if kind == "tobii":
        return tobii.read_export(path, settings.time_unit)
    if kind == "bids":
        return physio.read_physio(settings)
    readers = {
        "eyelink_edf": eyelink.read_binary,
        "eyelink_asc": eyelink.read_asc,
        "smi_events": smi.read_events,
        "smi_samples": smi.read_samples,
        "pupil_cloud": exports.read_pupil_cloud,
        "pupil_core": exports.read_pupil_core,
    }
    return readers[str(kind)](path)
