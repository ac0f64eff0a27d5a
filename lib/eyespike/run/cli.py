"""The command line. Heavy imports wait inside the commands, so that ``--help`` answers at once."""

import argparse
import atexit
import gc
import glob
import sys
from collections.abc import Sequence
from pathlib import Path

from eyespike import __version__
from eyespike.errors import InputError


def _positive(text: str) -> int:
    if not text.isdigit() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above zero")
    return int(text)


def _expanded(pattern: Path) -> list[Path]:
    """Windows's shells leave ``params/*.yaml`` to the program."""
    return [pattern] if pattern.exists() else [Path(name) for name in sorted(glob.glob(str(pattern)))] or [pattern]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="eyespike",
        description="Is my result brain or eye muscle? Saccadic spike reports for iEEG, EEG and MEG.",
        epilog="Exit status: 0 done, 1 an analysis failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"eyespike {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, settings: bool = False, out: str = "") -> argparse.ArgumentParser:
        one = commands.add_parser(name, help=purpose, description=purpose)
        if settings:
            one.add_argument(
                "--set",
                action="extend",
                nargs="+",
                default=[],
                metavar="KEY=VALUE",
                help="change a setting, such as cleaning.method=ica",
            )
        if out:
            one.add_argument(
                "--out", type=Path, default=Path(out), metavar="DIR", help=f"where to write (default: {out})"
            )
        return one

    demo = command("demo", "simulate a subject and report on it", out="eyespike-demo")
    demo.add_argument("--all", action="store_true", help="one subject of each kind, and a group")

    init = command("init", "write commented params files from what the data shows", out="params")
    init.add_argument("target", type=Path, metavar="RECORDING_OR_BIDS_ROOT")
    init.add_argument("--all", action="store_true", help="write every setting, and not only the common ones")
    init.add_argument("--force", action="store_true", help="replace params files that are already there")

    check = command("check", "validate params files, and say which notebooks will run", settings=True)
    check.add_argument("params", type=Path, nargs="+", metavar="PARAMS")

    run = command("run", "run the notebooks and write the reports", settings=True, out="eyespike-results")
    run.add_argument("params", type=Path, nargs="+", metavar="PARAMS")
    run.add_argument("--only", default="", metavar="NAMES", help="notebooks to run, such as detection,issp_maps")
    run.add_argument("--notebooks", type=Path, metavar="DIR", help="folder of your own edited or added notebooks")
    run.add_argument("--jobs", type=_positive, default=1, metavar="N", help="subjects at a time")
    run.add_argument("--scheduler", metavar="ADDRESS", help="send the subjects to this Dask scheduler")
    run.add_argument(
        "--wait", type=_positive, metavar="SECONDS", help="how long a cluster may be without workers (default: 60)"
    )
    run.add_argument("--force", action="store_true", help="recompute what is already up to date")

    lab = command(
        "lab", "open your own copies of the notebooks in JupyterLab; other options go to it", out="eyespike-results"
    )
    lab.add_argument("params", type=Path, metavar="PARAMS")
    lab.add_argument("--notebooks", type=Path, metavar="DIR", help="where your copies are kept")

    drop = command("drop-cache", "free the disk that the cache takes, and keep all results")
    drop.add_argument("results", type=Path, metavar="RESULTS", help="the output folder, or one subject's folder in it")
    export = command("export", "write the cleaned recordings, their events and the tables as a BIDS derivative")
    export.add_argument("results", type=Path, metavar="RESULTS", help="the folder that `eyespike run` wrote to")
    export.add_argument("--bids", type=Path, required=True, metavar="DIR", help="the derivative's root")
    export.add_argument("--as-raw", action="store_true", help="name and split the files as mne-bids-pipeline needs")
    export.add_argument(
        "--events", action="extend", nargs="+", default=[], metavar="LABEL", help="annotations to keep beside codes"
    )
    export.add_argument("--prune", action="store_true", help="remove earlier exports of subjects not exported now")

    saccades = command("saccades", "detect saccades in a gaze file alone", settings=True)
    saccades.add_argument("gaze", type=Path, metavar="GAZE_FILE")
    saccades.add_argument(
        "--out", type=Path, required=True, metavar="X.tsv", help="the table; X.json is written beside it"
    )
    saccades.add_argument("--units", choices=["deg", "px"], help="units of x and y, where the file does not say")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    parser = _parser()
    options, extra = parser.parse_known_args(arguments)
    if extra and options.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    options.extra = extra
    if options.command in ("run", "check"):
        options.params = [file for pattern in options.params for file in _expanded(pattern)]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # µ and ° on a terminal that lacks them
    if arguments is None:  # as a program: what it imports and reads stays, so looking for garbage only takes time
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        from eyespike.run import commands

        return getattr(commands, options.command.replace("-", "_"))(options)
    except InputError as error:
        print(f"eyespike: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(
            f"eyespike: {error.filename or 'a file'}: {error.strerror or error}. Check its folder and the disk.",
            file=sys.stderr,
        )
        return 2 if isinstance(error, PermissionError | NotADirectoryError | FileExistsError | IsADirectoryError) else 1
    except KeyboardInterrupt:
        print("eyespike: interrupted. Run it again to carry on from here.", file=sys.stderr)
        return 130
