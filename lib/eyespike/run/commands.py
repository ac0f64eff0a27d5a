"""What each command does. Each takes the parsed options and returns the exit status."""

import sys
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from eyespike.errors import InputError
from eyespike.params.load import override, parse_assignments, subjects_among, validate


def demo(options: Namespace) -> int:
    """Simulate, then run as a user would."""
    from eyespike.run import batch, demos
    from eyespike.support.progress import n_cores

    files = demos.write(options.out / "data", options.all)
    return batch.run(files, options.out, jobs=min(n_cores(), len(files), 4))


def init(options: Namespace) -> int:
    """Write params files."""
    from eyespike.init import write_params

    written = write_params(options.target, options.out, options.force, options.all)
    print("Read the comments, then pass these to `eyespike check` and `eyespike run`:", file=sys.stderr)
    print(*written, sep="\n")
    return 0


def check(options: Namespace) -> int:
    """Say what is wrong with each subject, or what will run."""
    from eyespike.run import preflight
    from eyespike.subject import Subject

    status, overrides = 0, parse_assignments(options.set)
    for file in subjects_among(options.params, overrides):
        try:
            with TemporaryDirectory() as folder:
                plan = preflight.check(subject := Subject(file, folder, overrides))
        except InputError as error:
            print(f"eyespike: {error}", file=sys.stderr)
            status = 2
            continue
        print(f"{file}: sub-{subject.label}. {plan.description}", *(f"  {line}" for line in plan.remarks), sep="\n")
        for name, reason in plan.reasons.items():
            print(f"  {name:<18}{f'will not run. {reason}' if reason else 'will run'}")
    return status


def run(options: Namespace) -> int:
    """Run a batch."""
    from eyespike.run import batch

    overrides = parse_assignments(options.set)
    if options.notebooks:
        overrides["run.notebooks"] = options.notebooks.absolute()
    only = [word for word in options.only.split(",") if word.strip()]
    return batch.run(
        options.params, options.out, overrides, only, options.force, options.jobs, options.scheduler, options.wait
    )


def lab(options: Namespace) -> int:
    """Open JupyterLab."""
    from eyespike.run.lab import launch

    return launch(options.params, options.out, options.notebooks, options.extra)


def drop_cache(options: Namespace) -> int:
    """Delete the stages' stored results. The record of the run stays, so the results are still up to date."""
    from eyespike.run.pipeline import locked
    from eyespike.store.cache import Cache

    folders = [
        one for one in (options.results, *options.results.glob("sub-*")) if one.absolute().name.startswith("sub-")
    ]
    if not (folders := [folder for folder in folders if (folder / ".cache").is_dir()]):
        raise InputError(options.results, "it holds no subject's cache", "Give the folder that `--out` named.")
    for folder in sorted(folders):
        with locked(folder):
            print(f"{folder}: {Cache(folder / '.cache').drop() / 1e6:,.0f} MB freed")
    return 0


def export(options: Namespace) -> int:
    """Write a BIDS derivative."""
    from eyespike.io.derivative import Layout
    from eyespike.run.export import export

    return export(options.results, options.bids, Layout(options.as_raw, options.events), options.prune)


def saccades(options: Namespace) -> int:
    """Write the saccades of a gaze file, on its own clock."""
    from eyespike.io.gaze import read_gaze
    from eyespike.io.tables import write_table
    from eyespike.params.schema import GazeAlone
    from eyespike.stages.gaze import SACCADE_COLUMNS, detect

    given = {"file": options.gaze} | ({"units": options.units} if options.units else {})
    settings = validate(GazeAlone, override({"gaze": given}, parse_assignments(options.set)), "--set")
    gaze, out = read_gaze(settings.gaze), Path(options.out)
    if out.suffix.lower() == ".json" or out.is_dir():
        raise InputError(out, "this cannot be the table", "Give --out a name such as saccades.tsv.")
    inputs = [file for file in (options.gaze, *gaze.files) if file.exists()]
    for target in (out, out.with_suffix(".json")):
        if target.exists() and any(target.samefile(file) for file in inputs):
            raise InputError(target, "this is an input, and would be overwritten", "Give --out another name.")
    table = detect(gaze, settings.saccades, settings.gaze).assign(spike_onset=float("nan"))
    table = table[[name for name in SACCADE_COLUMNS if name in table]].round(6)
    about = {
        "sampling_rate": gaze.sampling_rate,
        "n_samples": len(gaze.time),
        "n_triggers": len(gaze.triggers),
        "notes": gaze.notes,
        "settings": settings.saccades.model_dump(),
    }
    write_table(table, out, SACCADE_COLUMNS, about)
    print(*gaze.notes, f"{len(table)} saccades", sep="\n", file=sys.stderr)
    print(out)
    return 0
