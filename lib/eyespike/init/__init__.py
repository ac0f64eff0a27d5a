"""``eyespike init``: commented params files from what the data show."""

import re
from dataclasses import replace
from itertools import count
from pathlib import Path

from tqdm.auto import tqdm

from eyespike.errors import InputError
from eyespike.init import guess
from eyespike.init.find import Group, find_groups, session_and_task
from eyespike.init.render import Draft, render
from eyespike.io import bids
from eyespike.params.load import load_params
from eyespike.support.files import write_text

__all__ = ["write_params"]

#: The cleanings that a new params file compares: the default, and Kovach's ICA. Each further one costs a fit.
COMPARED = ("spike_model", "ica")


def write_params(target: Path, out_dir: Path | None, force: bool = False, everything: bool = False) -> list[Path]:
    """Write a params file for a recording, for each in a folder, or for each subject of a BIDS data set.

    Parameters
    ----------
    out_dir
        Where to write; by default ``params`` in the current folder.
    force
        Replace params files that exist. Without it, nothing is written if any does.
    everything
        Write every setting, and not only the common ones and those that the data spoke of.

    Returns
    -------
    list of Path
        The files written. Where a recording could not be opened, the top of its file says why.
    """
    target = target.resolve() if target.name in ("", "..") else target.absolute()
    groups = find_groups(target)
    folder = _out_folder(target, out_dir)
    drafts: dict[Path, Draft] = {}
    faults = []
    for group in tqdm(groups, desc="Reading headers", delay=2, disable=None, leave=False):
        for part, draft, fault in _drafts(group, folder):
            if part.label and not part.apart and _is_anothers(folder / f"sub-{part.label}.yaml", part):
                part = replace(part, apart=session_and_task(part.runs[0]))
            label = _free_label(part, folder, set(drafts))
            for key, value in session_and_task(part.runs[0]).items():
                (draft.settings if key in part.apart else draft.suggestions)[key.replace("ses", "session")] = value
            draft.settings["subject"] = label
            if part.label is None:
                draft.hints["subject"] = "Not taken from the file's name, which may be the patient's."
            drafts[folder / f"sub-{label}{part.ending}.yaml"] = draft
            faults.append(fault)
    # A fault that a setting mends is best met with a file in which to set it.
    if all(fault is not None and not re.search(r"`(channels|electrodes)\.", fault.mend) for fault in faults):
        raise next(fault for fault in faults if fault is not None)
    for path in drafts:
        if (path.exists() or path.is_symlink()) and not force:
            raise InputError(
                path, "this params file exists already", "Use --force to replace it, or choose another folder."
            )
    try:
        for path, draft in drafts.items():
            write_text(path, render(draft, everything))
    except OSError as error:
        raise InputError(folder, f"it cannot be written to ({error.strerror})", "Choose another folder.") from None
    return list(drafts)


def _out_folder(target: Path, out_dir: Path | None) -> Path:
    if out_dir is not None:
        return out_dir
    inputs, folder = (target if target.is_dir() else target.parent).resolve(), Path("params")
    if folder.resolve().is_relative_to(inputs) and not Path.cwd().resolve().is_relative_to(inputs):
        raise InputError(folder, "this folder holds the recordings", "Name a folder for the params files.")
    return folder


def _drafts(group: Group, folder: Path) -> list[tuple[Group, Draft, InputError | None]]:
    """A draft for the group, or one for each run if they cannot be joined."""
    name = guess.relative_to(folder)
    paths = [name(run) for run in group.runs]
    draft = Draft({"recording": paths if len(paths) > 1 else paths[0], "export": {"columns": []}})
    draft.settings["cleaning"] = {"compare": list(COMPARED)}
    try:
        guess.fill(draft, group.runs, name)
    except InputError as error:
        if len(group.runs) > 1 and "first run" in error.cause:
            labels = [f"{group.label}_run-{bids.entities(run).get('run', n)}" for n, run in enumerate(group.runs, 1)]
            return [
                found
                for label, run in zip(labels, group.runs, strict=True)
                for found in _drafts(Group(label, [run], group.apart), folder)
            ]
        if "`electrodes." in error.mend and "electrodes.file" in draft.suggestions:
            draft.settings["electrodes"] = {"file": draft.suggestions["electrodes.file"]}
        draft.remarks = [f"MEND THIS FIRST. {Path(error.file).name}: {error.cause}. {error.mend}"]
        return [(group, draft, error)]
    return [(group, draft, None)]


def _is_anothers(path: Path, group: Group) -> bool:
    """Whether a params file is there, and is not that of this recording."""
    try:
        return path.exists() and load_params(path).recording[0].resolve() != group.runs[0].resolve()
    except InputError:
        return True


def _free_label(group: Group, folder: Path, taken: set[Path]) -> str:
    """The group's label or, without one, the lowest number that no other recording's params file has."""

    def serves(label: str) -> bool:
        path = folder / f"sub-{label}{group.ending}.yaml"
        return path not in taken and bool(group.label or not _is_anothers(path, group))

    labels = ((f"{group.label}_{n}" if n > 1 else group.label) if group.label else f"{n:02d}" for n in count(1))
    return next(filter(serves, labels))
