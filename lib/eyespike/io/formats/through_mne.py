"""Formats that MNE reads, with checks where it would read them wrongly."""

import re
import struct
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

import mne
import numpy as np

from eyespike.errors import InputError
from eyespike.io import bids, brainvision, kinds
from eyespike.io.events import make_events, require_few
from eyespike.io.formats.run import Run
from eyespike.io.names import name_key
from eyespike.support import guard
from eyespike.support.text import first_bytes, read_text


def from_raw(path: Path, raw: Any) -> Run:
    """Describe an MNE Raw."""
    guard.check_size(path, len(raw.ch_names), raw.n_times, raw.info["sfreq"])
    require_few(path, len(given := raw.annotations))
    annotations = mne.Annotations(
        given.onset - raw.first_time, given.duration, given.description, ch_names=given.ch_names
    )
    return Run(
        path=path,
        sfreq=float(raw.info["sfreq"]),
        n_samples=int(raw.n_times),
        names=list(raw.ch_names),
        types=raw.get_channel_types(),
        read=lambda start, stop, rows: raw.get_data(rows, start, stop, verbose="error"),
        stored_unit=np.ones(len(raw.ch_names)),
        events=make_events(annotations.onset, annotations.duration, annotations.description),
        lowpass=raw.info["lowpass"],
        highpass=raw.info["highpass"],
        line_frequency=raw.info["line_freq"],
        bad={raw.ch_names.index(name): "marked bad in the recording" for name in raw.info["bads"]},
        info=raw.info,
        annotations=annotations,
        first_sample=int(raw.first_samp),
        compensate=lambda grade: raw.apply_gradient_compensation(grade, verbose="error"),
        files=[Path(name) for name in raw.filenames if name is not None],
    )


def open_any(path: Path) -> Run:
    """Whatever ``mne.io.read_raw`` knows by its name."""
    if path.name.endswith("_meg.bin"):
        return open_fil(path)
    try:
        return from_raw(path, mne.io.read_raw(path, verbose="error"))
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
    raise InputError(path, "it is in no format of recording that eyespike knows", "docs/formats.md lists them.")


def open_fil(path: Path) -> Run:
    """The FIL's OPM format: big-endian floats, whose precision no file states."""
    for ending in ("meg.json", "channels.tsv"):
        guard.require_file(bids.beside(path, ending))
    piece = np.fromfile(path, "u1", 800_000, offset=path.stat().st_size // 32 * 8)
    piece = piece[: len(piece) // 8 * 8]
    # Read as singles, every second half of a double is random bits, or zero. Other bytes give absurd sizes either way.
    values = {size: np.abs(piece.view(f">f{size}")) for size in (4, 8)}
    sane = {size: np.mean((one > 1e12) | ((one > 0) & (one < 1e-30))) < 0.01 for size, one in values.items()}
    size = 4 if sane[4] and piece.view(">u4")[1::2].any() else 8
    if not sane[size]:
        raise InputError(path, "it holds big-endian numbers of neither single nor double precision", "Export it again.")
    raw = mne.io.read_raw_fil(path, "single" if size == 4 else "double", verbose="error")
    if path.stat().st_size % (size * len(raw.ch_names)):
        cause = f"its size does not fit the {len(raw.ch_names)} channels of its table, at {8 * size} bits a sample"
        raise InputError(path, cause, "Copy it again, with its own _channels.tsv.")
    run = from_raw(path, raw)
    run.files += [bids.beside(path, ending) for ending in ("positions.tsv", "coordsystem.json")]
    # MNE multiplies mV and µV by what it should divide them by.
    factors, read = np.array([max(channel["cal"], 1) ** -2.0 for channel in raw.info["chs"]]), run.read
    run.read = lambda start, stop, rows: read(start, stop, rows) * factors[rows, None]
    return run


def open_egi(path: Path) -> Run:
    """EGI's simple binary format, whose event channels become annotations."""
    run = from_raw(path, mne.io.read_raw_egi(path, events_as_annotations=True, verbose="error"))
    named = set(run.events["label"])
    run.types = ["misc" if name in named else kind for name, kind in zip(run.names, run.types, strict=True)]
    return run


def open_nicolet(path: Path) -> Run:
    """Nicolet's export: samples in ``.data``, described by ``.head``."""
    guard.require_file(header := path.with_suffix(".head"))
    run = from_raw(path, mne.io.read_raw_nicolet(path, "eeg", verbose="error"))
    if (size := path.stat().st_size) != (stated := 2 * len(run.names) * run.n_samples):
        raise InputError(path, f"it holds {size:,} bytes, but its header gives {stated:,}", "Copy both again.")
    run.stored_unit[:] = 1e-6
    run.files.append(header)
    return run


def open_curry(path: Path) -> Run:
    """Curry, with the files of parameters and events that bear its name."""
    run = from_raw(path, mne.io.read_raw_curry(path, verbose="error"))
    # Curry's x points left and its y back. MNE calls that the head frame, and moves only the digitised points of MEG.
    points = [channel["loc"] for channel, kind in zip(run.info["chs"], run.types, strict=True) if kind == "eeg"]
    if run.info["dev_head_t"] is None:
        points += [
            point["r"] for point in run.info["dig"] or [] if point["kind"] == mne.io.constants.FIFF.FIFFV_POINT_EEG
        ]
    for point in points:
        point[:2] *= -1
    run.files += [file for file in sorted(path.parent.iterdir()) if file.name.startswith(f"{path.stem}.")]
    return run


def open_nedf(path: Path) -> Run:
    """Neuroelectrics. MNE fails on a span that does not start on one of its blocks of five samples."""
    run = from_raw(path, mne.io.read_raw_nedf(path, verbose="error"))
    read, length = run.read, run.n_samples

    def by_blocks(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        first = max(start // 5 - 1, 0) * 5
        return read(first, min(stop + -stop % 5, length), rows)[:, start - first : stop - first]

    run.read = by_blocks
    return run


def open_fif(path: Path) -> Run:
    """FIF. Of a file cut short, MNE gives the first part with no more than a warning."""
    run = from_raw(path, mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error"))
    last = run.files[-1]
    if last.suffix.lower() == ".fif":
        with open(last, "rb") as file:
            file.seek(-16, 2)
            kind, _, _, following = struct.unpack(">4i", file.read())
            file.seek(36)  # the second tag points to a directory, which is written last
            pointer = struct.unpack(">5i", file.read(20))[4]
        if (kind, following) != (108, -1) and pointer <= 0:
            try:
                run.read(run.n_samples - 1, run.n_samples, np.array([0]))
            except ValueError:
                raise InputError(last, "it is cut short", "Copy it again.") from None
            run.notes.append("The recording lacks its closing mark, so it may be cut short.")
    return run


def open_eeglab(path: Path) -> Run:
    """EEGLAB, whose numbers are µV by custom."""
    try:
        raw = mne.io.read_raw_eeglab(path, verbose="error")
    except TypeError as error:
        if "trials" not in str(error):
            raise
        raise InputError(path, "it holds epochs", "Give the continuous recording.") from None
    # Where events are numbers, as ERPLAB has them, -99 stands for the boundary.
    cuts = [label for label in set(raw.annotations.description) if re.fullmatch(r"-99(\.0*)?", label.strip())]
    raw.annotations.rename(dict.fromkeys(cuts, "boundary"))
    run = from_raw(path, raw)
    run.stored_unit[:] = 1e-6
    samples = run.files[0]
    if samples.suffix.lower() == ".fdt" and samples.stat().st_size != 4 * len(run.names) * run.n_samples:
        raise InputError(samples, "its size is not the one that the .set file gives", "Copy both again.")
    return run


def open_brainvision(path: Path) -> Run:
    """BrainVision, from its header file."""
    facts = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+)=(.*)$", read_text(path))}
    guard.check_size(path, int(facts["numberofchannels"]), 2, 1)
    # $b stands for the header's own name.
    data, markers = (
        path.parent / PureWindowsPath(facts[key].replace("$b", path.stem)).as_posix() if facts.get(key) else None
        for key in ("datafile", "markerfile")
    )
    for file, kind, line in ((data, "data", "DataFile"), (markers, "marker", "MarkerFile")):
        if file is not None and not (file.exists() or file.is_symlink()):
            cause = f"there is no such file, though {path.name} names it as its {kind} file"
            raise InputError(file, cause, f"Put it there, or correct the line {line}= if the files were renamed.")
    if data is None:
        raise InputError(path, "it names no data file", "Add the line DataFile=.")
    guard.require_file(data)
    brainvision.require_readable(path, facts, markers)
    named = {"data_fname": data.absolute(), "marker_fname": markers.absolute() if markers else False}
    raw = mne.io.read_raw_brainvision(path, overrides=named, verbose="error")
    run = from_raw(path, raw)
    brainvision.obey_byte_order(run, facts, data)
    run.files += [markers] if markers else []
    run.stored_unit = np.array([channel["range"] for channel in raw.info["chs"]], dtype=float)
    # MNE calls a channel misc for lacking a position, as mastoids and EOG often do.
    for row, name in enumerate(run.names):
        known = kinds.auxiliary_type(name) in ("eog", "ecg", "emg") or name_key(name) in kinds.standard_positions()
        if run.types[row] == "misc" and run.stored_unit[row] < 1 and known:
            run.types[row] = "eeg"
    stated = int(facts.get("datapoints", 0))
    width = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}.get(facts.get("binaryformat", "").upper(), 0)
    frame = width * int(facts["numberofchannels"]) * (facts.get("dataformat", "BINARY").upper() == "BINARY")
    held, rest = divmod(data.stat().st_size, frame) if frame else (run.n_samples, 0)
    if facts.get("dataorientation", "").upper() == "VECTORIZED" and (rest or stated not in (0, held)):
        cause = "its size is wrong, and since it stores channel after channel, whole channels are missing or shifted"
        raise InputError(data, cause, "Copy it again.")
    if rest:
        guard.require_untranslated(data, 0, least=1)
        run.notes.append("The recording ends in the middle of a sample, as if cut short.")
    if 0 < stated < held:
        run.notes.append(f"The recording holds {held:,} samples, though its header says {stated:,}.")
    places = re.findall(r"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", read_text(markers)) if markers else []
    if max([stated, *(int(place) - 1 for place in places)]) > run.n_samples:
        run.notes.append("The recording is shorter than its header or markers say, as if cut short.")
    return run


def open_cnt(path: Path, sample_bits: int | None) -> Run:
    """Neuroscan CNT, whose header does not say whether a sample has 16 or 32 bits."""
    header, size = first_bytes(path, 900), path.stat().st_size
    (n_channels,), (n_stated,) = struct.unpack_from("<H", header, 370), struct.unpack_from("<i", header, 864)
    guard.check_size(path, n_channels, 2, 1)
    table, _, block = struct.unpack_from("<Ifi", header, 886)
    start = 900 + 75 * n_channels
    if size < 2e9 and not start < table < size:
        raise InputError(path, "it is cut short: its table of events is missing", "Copy it again.")
    by_length = [bits for bits in (16, 32) if n_stated * n_channels * bits // 8 == table - start]
    by_signal = _width_by_signal(path, start, n_channels, table - start) if block <= 4 else None
    shown = by_signal or next(iter(by_length), None)
    if sample_bits and by_signal and sample_bits != by_signal:
        cause = f"its samples are plainly {by_signal} bits wide, not {sample_bits}"
        raise InputError(path, cause, "Correct or remove `channels.sample_bits`.")
    if not (bits := sample_bits or shown):
        cause = "neither its header nor its signals show whether a sample has 16 or 32 bits"
        raise InputError(path, cause, "Set `channels.sample_bits`: recent amplifiers write 32.")
    raw = mne.io.read_raw_cnt(path, data_format=f"int{bits}", recompute_n_samples=size < 2e9, verbose="error")
    raw.set_montage(None)  # its places are those of a flat display
    run = from_raw(path, raw)
    run.stored_unit[:] = 1e-6
    if 0 < n_stated != run.n_samples:
        ends = n_stated < run.n_samples and not _goes_on(run, n_stated)
        run.notes.append(
            f"The header gives {n_stated:,} samples, and there is room for {run.n_samples:,} before the table of "
            f"events. {'The rest is no signal, and is not read' if ends else 'Those are read'}."
        )
        run.n_samples = n_stated if ends else run.n_samples
    return run


def _goes_on(run: Run, at: int) -> bool:
    """Whether all that follows a sample is as smooth as what precedes it."""
    rows, length = np.arange(len(run.names)), min(run.n_samples - at, 500)
    spans = ((max(at - 500, 0), at), (at - 1, at + length), (run.n_samples - length - 1, run.n_samples))
    before, *after = (np.abs(np.diff(run.read(start, stop, rows))).mean() for start, stop in spans)
    return all(before / 4 < roughness < 4 * before for roughness in after)


def _width_by_signal(path: Path, start: int, n_channels: int, n_bytes: int) -> int | None:
    """Read as 16 bits, 32-bit data alternate between two channels, so every second sample is the nearer."""
    n_frames = min(max(n_bytes, 0) // (2 * n_channels), 4000)
    if n_frames < 100:
        return None
    words = np.fromfile(path, "<i2", n_frames * n_channels, offset=start).reshape(-1, n_channels).astype(float)
    next_one, next_but_one = (np.abs(words[lag:] - words[:-lag]).mean() for lag in (1, 2))
    return 16 if next_one < 0.9 * next_but_one else 32 if next_one > 1.5 * next_but_one else None


def open_nihon_kohden(path: Path) -> Run:
    """Nihon Kohden."""
    run = from_raw(path, mne.io.read_raw_nihon(path, encoding="latin-1", verbose="error"))
    if path.stat().st_size > 4 * (len(run.names) + 1) * run.n_samples + 1_000_000:
        cause = "most of it lies in the extended blocks of recent Nihon Kohden systems, which cannot be read"
        raise InputError(path, cause, "Export it as EDF+.")
    # MNE types by letters within a name, so that CZ is misc and a shaft called X is no brain channel.
    run.types = ["misc" if name.startswith(("DC", "$")) else "eeg" for name in run.names]
    run.stored_unit[:] = 1e-6
    run.files += [path.with_suffix(ending) for ending in (".21E", ".LOG", ".PNT")]
    if not path.with_suffix(".21E").exists():
        run.notes.append("The .21E file is missing, so the channels have the amplifier's default names.")
    # It also misplaces samples in a read that starts within one block and ends in another.
    joins = np.ceil(run.events["onset"][run.events["label"] == "BAD boundary"] * run.sfreq).astype(int)
    read = run.read

    def by_block(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        edges = [start, *(join for join in joins if start < join < stop), stop]
        return np.hstack([read(low, high, rows) for low, high in pairwise(edges)])

    run.read = by_block
    return run


def open_4d(path: Path, config: Path) -> Run:
    """4D Neuroimaging (BTi), with its own channel names unless a BIDS sidecar uses MNE's."""
    shapes = [path.with_name("hs_file"), config.with_name(config.name.replace("config", "hs"))]
    shape = next((file for file in shapes if file.exists()), None)
    renamed = any("MEG 001" in read_text(table) for table in bids.sidecars(path.parent, "channels.tsv"))
    raw = mne.io.read_raw_bti(path, config, shape, rename_channels=renamed, ecg_ch=None, eog_ch=(), verbose="error")
    run = from_raw(path, raw)
    run.files += [config, *shapes]
    return run
