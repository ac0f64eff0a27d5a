"""What MEG systems do against the room's noise: CTF's gradient compensation, and MEGIN's active shielding."""

from pathlib import Path
from typing import Any

import numpy as np

from eyespike.errors import InputError
from eyespike.io.formats import open_run
from eyespike.io.formats.run import Run
from eyespike.params.inputs import Channels
from eyespike.support import guard
from eyespike.support.arrays import spans

#: The ``method`` of a covariance that `empty_room` has computed.
MEASURED = "eyespike"
_GRADES = {int.from_bytes(f"G{grade}BR".encode()): grade for grade in (1, 2, 3)}  # by CTF's name for the weights


def compensate(runs: list[Run], wanted: int | None) -> list[str]:
    """Bring every run to one grade, by default the highest that all allow. Returns a sentence for the methods."""
    offered, recorded = {0, 1, 2, 3}, []
    for run in runs:
        weights = [] if run.info is None else run.info["comps"]
        # Without the reference sensors, the grade cannot change.
        whole = [one for one in weights if set(one["data"]["col_names"]) <= set(run.names)]
        recorded.append(0 if run.info is None else run.info.compensation_grade or 0)
        own = {_GRADES.get(one["ctfkind"], one["ctfkind"]) for one in whole} | {0}
        offered &= own if recorded[-1] in own else {recorded[-1]}
    grade = max(offered, default=-1) if wanted is None else wanted
    if grade not in offered:
        cause = f"it cannot be brought to compensation grade {recorded[0] if grade < 0 else grade}"
        mend = f"The file allows `channels.compensation: {max(offered)}`." if offered else "Save the runs at one grade."
        raise InputError(runs[-1].path, f"{cause}, for lack of CTF's weights or reference sensors", mend)
    for run, was in zip(runs, recorded, strict=True):
        if was != grade and run.compensate:
            with guard.reading(run.path, "a CTF recording"):
                run.compensate(grade)
            run.notes.append(f"Compensation is changed from grade {was} to {grade} (`channels.compensation`).")
    return [f"The MEG had CTF's synthetic gradient compensation of order {grade}."] * bool(grade)


def empty_room(path: Path, grade: int) -> Any:
    """An ``mne.Covariance``: a saved one, or that of a recording of the room, brought to a grade of compensation."""
    import mne

    with guard.reading(path, "an MNE noise covariance"):
        if path.is_file() and ".fif" in path.suffixes and mne.what(path) != "raw":
            return mne.read_cov(path, verbose="error")
    run = open_run(path, Channels())
    compensate([run], grade)
    rows = np.flatnonzero(np.isin(run.types, ["mag", "grad"]))
    # Of differences between neighbouring samples, as without a room, so that drift counts for little.
    steps = (np.diff(run.read(span.start, span.stop, rows)) for span in spans(run.n_samples, len(run.names), 2**23))
    matrix = sum(piece @ piece.T for piece in steps) / (2 * run.n_samples)
    return mne.Covariance(matrix, [run.names[row] for row in rows], [], [], run.n_samples, method=MEASURED)


def check_shielding(runs: list[Run], settings: Channels) -> list[str]:
    """Refuse what still holds the fields of the shielding coils. If that is allowed, returns a caution."""
    shielded = [run for run in runs if run.info is not None and run.info.get("maxshield")]
    if shielded and not settings.allow_maxshield:
        cause = "it was recorded with active shielding (MaxShield), which distorts its fields until MaxFilter has run"
        mend = (
            "Give the output of MaxFilter or mne.preprocessing.maxwell_filter, or set `channels.allow_maxshield: true`."
        )
        raise InputError(shielded[0].path, cause, mend)
    caution = "Active shielding (MaxShield) was on and MaxFilter has not run, so fields and sources may be distorted."
    return [caution] * bool(shielded)
