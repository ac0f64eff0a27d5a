"""Readers of recordings, one file at a time. A reader is imported only when its format is met."""

import re
from pathlib import Path

import numpy as np

from eyespike.errors import InputError
from eyespike.io.events import require_few
from eyespike.io.formats import devices
from eyespike.io.formats.run import Run
from eyespike.io.names import make_unique
from eyespike.params.inputs import Channels
from eyespike.support import guard
from eyespike.support.text import first_bytes

EYELINK_MARK = b"SR_RESEARCH"
_BY_SUFFIX = {
    "edf": (".edf", ".bdf", ".rec"),
    "brainvision": (".vhdr",),
    "fif": (".fif",),
    "eeglab": (".set",),
    "cnt": (".cnt",),
    "persyst": (".lay",),
    "micromed": (".trc",),
    "blackrock": (".ns1", ".ns2", ".ns3", ".ns4", ".ns5", ".ns6"),
    "nwb": (".nwb",),
    "xdf": (".xdf", ".xdfz"),
    "nicolet": (".data",),
    "mef": (".mefd",),
    "tdt": (".tsq",),
    "curry": (".cdt",),
    "nedf": (".nedf",),
    "mne": (".ds", ".mff", ".gdf", ".sqd", ".con", ".nxe", ".ahdr"),
}
# Files of samples or markers, and the headers that may lie beside them.
_COMPANIONS = {".eeg": (".vhdr",), ".vmrk": (".vhdr",), ".dat": (".vhdr", ".lay"), ".fdt": (".set",)}
_COMPANIONS |= {".tev": (".tsq",), ".tbk": (".tsq",), ".head": (".data",)}
_COMPANIONS |= dict.fromkeys((".dap", ".rs3"), (".dat",)) | dict.fromkeys((".dpa", ".dpo", ".cef", ".ceo"), ("",))
_OF_SAMPLES = r"\.(edf|bdf|rec|gdf|eeg|fdt|dat|data|cdt|cnt|raw|trc|ns\d|ncs|tev|nedf|fif|sqd|con)"
_LONGEST_TEXT_HEADER = 16_384  # bytes; Neuralynx's has real line ends


def _config_of_4d(path: Path) -> Path | None:
    if not re.match(r"[ce],|.*(?<![a-z.])pdf(?![a-z])", path.name):
        return None
    configs = [path.with_name("config"), path.with_name(path.name.replace("pdf", "config"))]
    return next((config for config in configs if config != path and config.is_file()), None)


def identify(path: Path) -> tuple[str, Path] | None:
    """A recording's format and the file or folder to open; None if it is not known as a recording."""
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    start = first_bytes(path, 32) if path.is_file() else b""
    if start.startswith(EYELINK_MARK):
        return None
    if start.startswith((b"HeaderLen=", b"BCI2000V=")):
        return "bci2000", path
    if start.startswith(b"XDF:") or path.name.lower().endswith(".xdf.gz"):
        return "xdf", path
    if suffix == ".cnt" and start.startswith((b"RIFF", b"RF64")):
        return "ant", path
    if suffix == ".raw" and re.match(rb"\0\0\0[\2-\7]", start):
        return "egi", path
    if path.name.endswith("_meg.bin"):
        return "fil", path
    if suffix == ".dat" and path.with_suffix(".dap").exists():
        return "curry", path
    for kind, suffixes in _BY_SUFFIX.items():
        if suffix in suffixes:
            return kind, path
    if path.is_dir():
        inside = sorted(file for file in path.iterdir() if file.is_file())
        if any(file.suffix.lower() == ".ncs" for file in inside):
            return "neuralynx", path
        mains = [file for file in inside if file.suffix.lower() == ".tsq" or _config_of_4d(file)]
        return identify(mains[0]) if len(mains) == 1 else None
    for header in (path.with_suffix(ending) for ending in _COMPANIONS.get(suffix, ())):
        if header.exists():
            return identify(header)
    if suffix == ".eeg" and re.match(rb"(EEG|QI|DAE)-", start):
        return "nihon_kohden", path
    if suffix in (".ncs", ".nev"):
        return ("blackrock", path) if start.startswith((b"NEURALEV", b"BREVENTS")) else ("neuralynx", path.parent)
    return ("4d", path) if _config_of_4d(path) else None


def _open(kind: str, path: Path, settings: Channels) -> Run:
    match kind:
        case "edf":
            from eyespike.io.formats.edf import open_edf

            return open_edf(path)
        case "bci2000" | "persyst":
            from eyespike.io.formats import frames

            return frames.open_bci2000(path) if kind == "bci2000" else frames.open_persyst(path)
        case "nwb":
            from eyespike.io.formats.nwb import open_nwb

            return open_nwb(path, settings.stream, settings.events.column if settings.events else None)
        case "xdf":
            from eyespike.io.formats.xdf import open_xdf

            return open_xdf(path, settings.stream)
        case "ant":
            from eyespike.io.formats.ant import open_ant

            return open_ant(path)
        case "mef":
            from eyespike.io.formats.mef import open_mef

            return open_mef(path)
        case "micromed" | "blackrock" | "neuralynx" | "tdt":
            from eyespike.io.formats import through_neo as neo

            streamed = {"blackrock": neo.open_blackrock, "neuralynx": neo.open_neuralynx, "tdt": neo.open_tdt}
            return streamed[kind](path, settings.stream) if kind in streamed else neo.open_micromed(path)
    from eyespike.io.formats import epoched
    from eyespike.io.formats import through_mne as mne

    if path.suffix.lower() == ".mat":
        return epoched.open_fieldtrip(path)
    if kind in ("fif", "eeglab"):
        try:
            return mne.open_fif(path) if kind == "fif" else mne.open_eeglab(path)
        except (ValueError, InputError) as error:
            if not re.search("No raw data in|it holds epochs", str(error)):
                raise
        return epoched.open_mne_epochs(path) if kind == "fif" else epoched.open_eeglab_epochs(path)
    if kind == "cnt":
        return mne.open_cnt(path, settings.sample_bits)
    if kind == "4d":
        return mne.open_4d(path, _config_of_4d(path) or path)
    openers = {"brainvision": mne.open_brainvision}
    openers |= {"nihon_kohden": mne.open_nihon_kohden, "egi": mne.open_egi, "nicolet": mne.open_nicolet}
    return (openers | {"curry": mne.open_curry, "nedf": mne.open_nedf}).get(kind, mne.open_any)(path)


def _require_untranslated(files: list[Path]) -> None:
    for file in files:
        if re.fullmatch(_OF_SAMPLES, file.suffix.lower()) and file.is_file():
            guard.require_untranslated(file, max(file.stat().st_size // 2, _LONGEST_TEXT_HEADER))


def open_run(path: Path, settings: Channels, padded: bool = True) -> Run:
    """Open one recording. Any fault in it, now or when its samples are read, is an ``InputError``.

    Epochs follow one another directly, or else are ``padded`` as they are in a subject's recording.
    """
    from eyespike.io.epochs import if_segmented, padded_run

    guard.require_file(path, or_folder=True)
    with guard.reading(path, "a recording"):
        found = identify(path)
        if (
            found is None
            and path.is_file()
            and (path.suffix.lower() == ".asc" or first_bytes(path, 11) == EYELINK_MARK)
        ):
            cause = "this is an EyeLink file of gaze, not a recording of the brain"
            raise InputError(path, cause, "Give it as `gaze.file`, or to `eyespike saccades`.")
        kind, main = found or ("mne", path)
        _require_untranslated([main])
        run = _open(kind, main, settings)
        _require_untranslated([file for file in run.files if file != main][:4])
        guard.check_size(path, len(run.names), run.n_samples, run.sfreq)
        require_few(path, len(run.events))
        if kind != "fif":  # its reader has looked
            run.read(run.n_samples - 1, run.n_samples, np.array([0]))  # a header may promise more than is there
    # Sidecars are named after what the user named, which for some formats is a folder.
    run.files, run.path = [main, *run.files], path if path.is_dir() else run.path
    # What follows a NUL in a field of fixed width is whatever the memory held.
    run.names, read = (
        make_unique([name.partition("\0")[0].strip() if "\0" in name else name for name in run.names]),
        run.read,
    )

    def guarded(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        with guard.reading(path, "a recording"):
            return read(start, stop, rows)

    run.read = guarded
    devices.interpret(run)
    return padded_run(if_segmented(run)) if padded else if_segmented(run)
