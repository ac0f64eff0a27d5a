"""``eyespike export``: a folder of results as a BIDS derivative. It replaces only files that it wrote, unchanged."""

import hashlib
import json
import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import mne_bids

from eyespike import __version__
from eyespike.errors import InputError
from eyespike.io import derivative
from eyespike.io.names import in_ascii
from eyespike.store.results import read_json, read_summary
from eyespike.study import Study
from eyespike.support.files import move, staging, sweep, write_text

#: For each subject's label ("" for the data set's own files), the files that were written and their digests.
_MANIFEST = ".eyespike-export.json"
_Listing = dict[str, dict[str, str]]
_README = """Recordings from which eyespike removed the saccadic spike, written with MNE-BIDS.

The events hold saccades, blinks, trials, bad spans and the recording's numbered triggers. The files that end in
_table.tsv are eyespike's results, with times in seconds from the first sample, and runs joined end to end.
JSON files describe the columns.
Cleaning removes the spike alone. Where no spike could be shown, nothing was subtracted.
"""


def export(results: Path, root: Path, layout: derivative.Layout | None = None, prune: bool = False) -> int:
    """Export every finished subject, and return the exit status. Nothing is written if anything would be lost.

    With ``prune``, what was exported earlier and is not exported now is removed.
    """
    study, manifest = Study(results), read_json(root / _MANIFEST)
    if not study.summaries:
        raise InputError(results, "it holds no subject's results", "Give the folder that `eyespike run` wrote to.")
    if any(root.resolve().is_relative_to(folder.resolve()) for folder in results.glob("sub-*")) or (
        root.resolve() == results.resolve()
    ):
        raise InputError(root, "the results themselves are here", "Give --bids a folder of its own.")
    if not manifest and (root / "dataset_description.json").exists():
        mend = f"Give --bids a folder of its own, such as {root / 'derivatives' / 'eyespike'}."
        raise InputError(root, "it holds a data set that eyespike did not write", mend)
    entities, is_new = _entities(study), not root.exists()
    sweep(root)
    try:
        with staging(root) as aside:
            staged = {}
            for number, label in enumerate(study.summaries):
                stage = aside / str(number)
                if reason := _stage(study, label, entities.get(label), stage, layout or derivative.Layout()):
                    _say(f"sub-{label} is left out. {reason}")
                    continue
                files = [file for file in sorted(stage.glob("sub-*/**/*")) if file.is_file()]
                staged[label] = {file.relative_to(stage).as_posix(): file for file in files}
            if not staged:
                mend = "Let `eyespike run` finish, without --only."
                raise InputError(results, "no subject has whole results with a cleaned recording", mend)
            others = {label: files for label, files in manifest.items() if label and label not in staged}
            kept, n_exported = {} if prune else others, len(staged)
            people = {path.partition("/")[0] for files in (kept | staged).values() for path in files}
            staged[""] = _describe(aside, sorted(people))
            _install(staged, kept, manifest, root, aside)
    finally:
        if is_new:
            with suppress(OSError):
                root.rmdir()
    for label in others:
        stays = "was not exported now, and stays as an earlier export wrote it. --prune removes it"
        _say(f"sub-{label} {'is removed' if prune else stays}.")
    print(root)
    return int(n_exported < len(study.summaries))


def _say(words: str) -> None:
    print(f"eyespike: {words}", file=sys.stderr)


def _stage(study: Study, label: str, entities: dict[str, str] | None, stage: Path, layout: derivative.Layout) -> str:
    """Write one subject aside, or return why it cannot be exported."""
    folder = study.folder / f"sub-{label}"
    summary = read_summary(folder, within="")
    if summary["status"] != "done":
        return f"Its status is {summary['status']}. {summary.get('error', '')}"
    if not entities:
        return "Its last run did not clean it."
    try:
        remarks = derivative.write_recording(folder, summary, stage, entities, layout)
    except InputError as error:
        return str(error)
    except (ValueError, RuntimeError) as error:  # MNE's and MNE-BIDS's refusals
        return f"It cannot be written as BIDS: {error}"
    if read_summary(folder, within="") != summary:
        return "A run changed its results meanwhile."
    print(f"sub-{label}", *remarks, sep="  ", file=sys.stderr)
    return ""


def _entities(study: Study) -> dict[str, dict[str, str]]:
    """BIDS entities by label, for the subjects that can be exported. BIDS allows only letters and digits in them."""
    found: dict[str, dict[str, str]] = {}
    for row in study.recordings().to_dict("records"):
        label = row["subject"]
        if not (study.folder / f"sub-{label}" / "cleaned_raw.fif").exists():
            continue
        named = {"subject": row["person"], "session": row["session"], "task": row["task"] or "unnamed"}
        for key, pattern in (("acquisition", "_acq-([^_]+)"), ("run", r"_run-(\d+)")):
            named[key] = "".join(re.findall(pattern, label)[:1])
        named = {key: re.sub("[^A-Za-z0-9]", "", in_ascii(value)) for key, value in named.items() if value}
        for other, theirs in found.items():
            alike = str(theirs).casefold() == str(named).casefold()
            person = study.recordings().set_index("subject").person[other]
            if alike or (theirs["subject"].casefold() == named["subject"].casefold() and person != row["person"]):
                cause = f"sub-{other} and sub-{label} would have one name in BIDS, which keeps only letters and digits"
                raise InputError(study.folder, cause, "Give one another `subject`, `session` or `task`, and run it.")
        found[label] = named
    return found


def _describe(folder: Path, people: list[str]) -> dict[str, Path]:
    """The files of the data set as a whole."""
    description = {
        "Name": "Recordings cleaned of saccadic spikes",
        "BIDSVersion": mne_bids.config.BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [
            {"Name": "eyespike", "Version": __version__},
            {"Name": "MNE-BIDS", "Version": mne_bids.__version__},
        ],
    }
    texts = {
        "dataset_description.json": json.dumps(description, indent=2) + "\n",
        "participants.tsv": "\n".join(["participant_id", *people]) + "\n",
        "README": _README,
        ".bidsignore": f"*_{derivative.TABLE_SUFFIX}.tsv\n*_{derivative.TABLE_SUFFIX}.json\n",
    }
    for name, text in texts.items():
        write_text(folder / name, text)
    return {name: folder / name for name in texts}


def _digest(file: Path) -> str:
    if not file.is_file():
        return "other" if os.path.lexists(file) else ""
    with open(file, "rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _install(staged: dict[str, dict[str, Path]], kept: _Listing, manifest: _Listing, root: Path, aside: Path) -> None:
    """Move the staged files into place beside those that are ``kept``, if none replaces another's work."""
    written = {path: digest for files in manifest.values() for path, digest in files.items()}
    digests = {label: {path: _digest(file) for path, file in files.items()} for label, files in staged.items()}
    wanted: dict[str, str] = {}
    for listed in (kept | digests).values():
        for path, digest in listed.items():
            if wanted.setdefault(path, digest) != digest:
                cause = "two recordings would share this file, and they differ in it"
                raise InputError(root / path, cause, "Give each its own `session` or `task`, or its own --bids folder.")
    moves = {}
    for label, files in staged.items():
        for path, file in files.items():
            if (present := _digest(root / path)) in ("", written.get(path)):
                moves[path] = file
            elif present != wanted[path] and label:
                cause = "it was changed since the last export" if path in written else "eyespike did not write it"
                raise InputError(root / path, f"{cause}, so nothing was exported", "Move it, or choose another folder.")
            elif present != wanted[path]:  # authors and participants' details are there to be added
                print(f"{root / path} is kept as you wrote it.", file=sys.stderr)
    going = [path for path in moves if (root / path).exists()]
    for path in sorted(written.keys() - wanted.keys()):
        if (root / path).resolve().is_relative_to(root.resolve()) and (present := _digest(root / path)):
            going.append(path) if present == written[path] else _say(f"{root / path} stays, since you changed it.")
    write_text(aside / _MANIFEST, json.dumps(kept | digests, indent=1) + "\n")
    (aside / "old").mkdir()
    if manifest:
        shutil.copyfile(root / _MANIFEST, aside / "old" / _MANIFEST)
    # The old files go before the list changes, and the new ones come after. So even a kill leaves no subject of old
    # and new files, and nothing that the next export would not know as its own.
    steps = [(root / path, aside / "old" / str(number)) for number, path in enumerate(going)]
    steps += [(aside / _MANIFEST, root / _MANIFEST), *((file, root / path) for path, file in moves.items())]
    try:
        for source, target in steps:
            target.parent.mkdir(parents=True, exist_ok=True)
            move(source, target)
    except BaseException:
        for source, target in reversed(steps):
            if target == root / _MANIFEST and manifest:
                move(aside / "old" / _MANIFEST, target)
            elif target.exists() and not source.exists():
                move(target, source)
        raise
    finally:
        for folder in sorted({folder for path in [*going, *moves] for folder in Path(path).parents[:-1]}, reverse=True):
            with suppress(OSError):
                (root / folder).rmdir()
