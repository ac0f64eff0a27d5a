"""Small files for the readers' tests, and short ways to read them."""

import json

import mne
import numpy as np
import pytest

from eyespike import Subject
from eyespike.errors import InputError
from eyespike.io.gaze import read_gaze
from eyespike.io.recording import copy_samples, open_recording
from eyespike.params.inputs import Channels, Electrodes, GazeFile
from eyespike.support.arrays import DiskArray

SCREEN = {"pixels": [1000, 800], "size_cm": [40, 32], "distance_cm": 60}


def refused(words):
    return pytest.raises(InputError, match=words)


def opened(files, electrodes=None, **channels):
    files = files if isinstance(files, list) else [files]
    return open_recording(files, Channels(**channels), electrodes and Electrodes(**electrodes), None)


def subject_of(folder, file, **settings):
    given = {"subject": "01", "recording": file, "saccades": {"source": "none"}} | settings
    return Subject(write(folder / "p.yaml", json.dumps(given, default=str)), folder / "out")


def samples(source):
    return source.read(0, source.header.n_samples)


def copied(source, folder):
    header = source.header
    target = DiskArray.create(folder / "samples.npy", (len(header.channels), header.n_samples))
    return copy_samples(source, target), target


def events(source):
    return [(round(row.onset, 4), row.code) for row in source.header.events.itertuples()]


def column(header, name):
    return dict(zip(header.channels["name"], header.channels[name], strict=True))


def notes(result):
    return " ".join(getattr(result, "header", result).notes)


def gaze(path, **settings):
    return read_gaze(GazeFile(file=path, **settings))


def triggers(result):
    return [(round(row.time, 4), row.code) for row in result.triggers.itertuples()]


def write(path, *rows, sep="\t", encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [row if isinstance(row, str) else sep.join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path


def signals(n_channels, n_samples=2000, seed=0):
    """Smooth whole numbers of µV, which every format stores exactly."""
    noise = np.random.default_rng(seed).normal(size=(n_channels, n_samples + 9))
    return np.round([10 * np.convolve(row, np.ones(10), "valid") for row in noise])


def write_fif(path, names, data=None, types="eeg", sfreq=1000.0, marks=(), first=0):
    data = signals(len(names)) if data is None else data
    info = mne.create_info(names, sfreq, types)
    scale = np.where(np.isin(info.get_channel_types(), ["stim", "misc"]), 1, 1e-6)[:, None]
    raw = mne.io.RawArray(data * scale, info, first_samp=first, verbose="error")
    if marks:
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, verbose="error", overwrite=True)
    return path


def write_edf(path, names, data, unit="uV", duration=1, n_records=2, starts=None, marks=(), width=2, patient="X"):
    """Rows of ``data`` may differ in length. With ``starts`` the file is discontinuous."""
    rows = [np.asarray(row).astype("<i4").view("u1").reshape(n_records, -1, 4)[..., :width] for row in data]
    rows = [row.reshape(n_records, -1) for row in rows]
    lists = [f"+{start}\x14\x14\0" for start in starts or np.arange(n_records) * duration]
    lists[0] += "".join(f"+{onset}\x15{length}\x14{text}\x14\0" for onset, length, text in marks)
    rows.append(np.array([list(text.encode().ljust(240, b"\0")) for text in lists], dtype="u1"))
    n, top, kind = len(rows), 2 ** (8 * width - 1), "EDF" if width == 2 else "BDF"
    units = [*(unit if isinstance(unit, list) else [unit] * len(names)), ""]
    fields = [
        (["0" if width == 2 else "\xffBIOSEMI"], 8),
        ([patient, "X"], 80),
        (["01.01.20", "10.00.00", 256 * (n + 1)], 8),
        ([kind + ("+D" if starts else "+C")], 44),
        ([n_records, duration], 8),
        ([n], 4),
        ([*names, f"{kind} Annotations"], 16),
        ([""] * n, 80),
        (units + ([-top] * n + [top - 1] * n) * 2, 8),
        ([""] * n, 80),
        ([row.shape[1] // width for row in rows], 8),
        ([""] * n, 32),
    ]
    header = "".join(str(value).ljust(size) for values, size in fields for value in values)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header.encode("latin-1") + np.hstack(rows).tobytes())
    return path
