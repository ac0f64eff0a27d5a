"""``eyespike export``: a folder of results as a BIDS derivative. It replaces only files that it wrote, unchanged."""

import hashlib
import json
import os
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mne_bids

from eyespike import __version__
from eyespike.errors import InputError
from eyespike.io import derivative
from eyespike.io.names import in_ascii
from eyespike.store.results import read_json
from eyespike.study import Study
from eyespike.support.files import write_text

#: For each subject's label ("" for the data set's own files), the files that were written and their digests.
_MANIFEST = ".eyespike-export.json"
_README = """Recordings from which eyespike removed the saccadic spike, written with MNE-BIDS.

The events hold saccades, blinks, trials, bad spans and the recording's numbered triggers. The files that end in
_table.tsv are eyespike's results, with times in seconds from the first sample. JSON files describe the columns.
Cleaning removes the spike alone. Where no spike could be shown, nothing was subtracted.
"""


def export(results: Path, root: Path) -> int:
    """Export every finished subject, and return the exit status. Nothing is written if anything would be lost."""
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
    entities = _entities(study)
    for label in [label for label in study.summaries if label not in entities]:
        print(f"eyespike: sub-{label} is left out: its last run failed, or did not clean it.", file=sys.stderr)
    if not entities:
        raise InputError(results, "no subject has a cleaned recording", "Run `eyespike run` without --only first.")

    root.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".partial-", dir=root) as name:
        staged = {}
        for number, (label, named) in enumerate(entities.items()):
            stage = Path(name) / str(number)
            remarks = derivative.write_recording(results / f"sub-{label}", study.summaries[label], stage, named)
            print(f"sub-{label}", *remarks, sep="  ", file=sys.stderr)
            files = [file for file in sorted(stage.glob("sub-*/**/*")) if file.is_file()]
            staged[label] = {file.relative_to(stage).as_posix(): file for file in files}
        people = {path.partition("/")[0] for label, files in (manifest | staged).items() if label for path in files}
        staged[""] = _describe(Path(name), sorted(people))
        _install(staged, root, manifest)
    print(root)
    return int(len(entities) < len(study.summaries))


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


def _install(staged: dict[str, dict[str, Path]], root: Path, manifest: dict[str, dict[str, str]]) -> None:
    """Move the staged files into place, once it is clear that none replaces another's work."""
    written = {path: digest for files in manifest.values() for path, digest in files.items()}
    digests = {label: {path: _digest(file) for path, file in files.items()} for label, files in staged.items()}
    wanted: dict[str, str] = {}
    for listed in (manifest | digests).values():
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
    # A file that is already as it should be passes above, so an export that is cut short can be run again.
    for path in [path for path in moves if "/" in path]:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        os.replace(moves.pop(path), root / path)
    for path in written.keys() - wanted.keys():
        if (root / path).resolve().is_relative_to(root.resolve()) and _digest(root / path) == written[path]:
            (root / path).unlink()
    write_text(root / _MANIFEST, json.dumps(manifest | digests, indent=1) + "\n")
    for path, file in moves.items():
        os.replace(file, root / path)
