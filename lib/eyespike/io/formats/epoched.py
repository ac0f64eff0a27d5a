"""Files of epochs, each read as one run in which they follow one another: MNE's, EEGLAB's and FieldTrip's."""

import glob
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.epochs import EpochedRun, as_epochs
from eyespike.io.events import OF_TABLE, make_events
from eyespike.io.formats.run import Run, volts
from eyespike.io.formats.through_mne import from_raw
from eyespike.io.logs import as_words, without_personal
from eyespike.io.tables import column_key
from eyespike.io.types import RECORDED_ONSET

_FIELDTRIP_TYPES = {"megmag": "mag", "meggrad": "mag", "megaxial": "mag", "megplanar": "grad", "trigger": "stim"}
_FIELDTRIP_TYPES |= {kind: kind for kind in ("eeg", "ecog", "seeg", "eog", "ecg", "emg")} | {"unknown": "eeg"}


def _as_in_a_table(column: pd.Series) -> pd.Series:
    """Numbers or text, whatever else a DataFrame can hold."""
    column = column.astype(object).where(column.notna(), np.nan).infer_objects()
    return column if pd.api.types.is_numeric_dtype(column) else column.map(str, na_action="ignore")


def _with_events(run: Run, times: np.ndarray, labels: Any, columns: pd.DataFrame) -> EpochedRun:
    """Each epoch's own event, with its row of ``columns``. Others within it are not trials."""
    if not 0 <= (zero := round(-times[0] * run.sfreq)) < len(times):
        cause = f"its epochs, from {times[0]:g} to {times[-1]:g} s, do not hold their event"
        raise InputError(run.path, cause, "Cut them so that they include time 0.")
    columns = columns.reset_index(drop=True).rename(columns=lambda name: column_key(str(name)))
    columns = without_personal(columns.loc[:, ~columns.columns.duplicated()].apply(_as_in_a_table))
    events = make_events((zero + len(times) * np.arange(len(columns))) / run.sfreq, times[-1], labels)
    run.events, run.annotations = events.join(columns.add_prefix(OF_TABLE)), None
    return as_epochs(run, len(times), zero)


def _end_to_end(path: Path, epochs: Any) -> Run:
    length, sizes = len(epochs.times), np.array([[one["cal"] * one["range"]] for one in epochs.info["chs"]])

    # As a Raw, they share all that is done for one, such as a change of CTF's compensation.
    class Joined(mne.io.BaseRaw):
        def _read_segment_file(self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any) -> None:
            some = epochs.get_data(item=slice(start // length, -(-stop // length)), verbose="error")
            samples = np.hstack(list(some))[idx, start % length :][:, : stop - start]
            data[:] = samples if mult is None else mult @ (samples / sizes[idx])

    if not len(epochs):
        raise InputError(path, "all its epochs were dropped", "Give a file that has some.")
    return from_raw(path, Joined(epochs.info, last_samps=[len(epochs) * length - 1], verbose="error"))


def open_mne_epochs(path: Path) -> EpochedRun:
    """MNE's ``-epo.fif``, with its metadata."""
    try:
        epochs = mne.read_epochs(path, proj=False, preload=False, verbose="error")
    except ValueError as error:
        if "Could not find" not in str(error):
            raise
        cause = "it holds neither a continuous recording nor epochs"
        raise InputError(path, cause, "Give one of those. An average has no trials to test.") from None
    names, rate = {code: name for name, code in epochs.event_id.items()}, float(np.ravel(epochs._raw_sfreq)[0])
    columns = pd.DataFrame(index=range(len(epochs))) if epochs.metadata is None else epochs.metadata
    if np.median(np.diff(epochs.events[:, 0], prepend=-1)) > 1:  # an EpochsArray only counts its epochs
        columns = columns.assign(**{RECORDED_ONSET: epochs.events[:, 0] / rate})
    codes = epochs.events[:, 2]
    run = _with_events(_end_to_end(path, epochs), epochs.times, [names.get(code, code) for code in codes], columns)
    run.events["code"] = codes.astype(str)
    bad = [
        (onset + max(start, epochs.tmin), min(start + length, epochs.tmax) - max(start, epochs.tmin), "BAD")
        for onset, marks in zip(run.events["onset"], epochs.get_annotations_per_epoch(), strict=True)
        for start, length, label, *_ in marks
        if label.lower().startswith("bad") and length > 0
    ]
    if bad:
        run.events = pd.concat([run.events, make_events(*zip(*bad, strict=True))], ignore_index=True)
    run.files += sorted(path.parent.glob(f"{glob.escape(path.stem)}-[0-9]*.fif"))
    return run


def _fields(struct: Any) -> pd.DataFrame:
    """A MATLAB array of structs, with NaN for what is no single number or text."""
    fields = struct if isinstance(struct, dict) else {}
    cells = {name: values if isinstance(values, list) else [values] for name, values in fields.items()}
    table = {name: [one if np.isscalar(one) else np.nan for one in values] for name, values in cells.items()}
    return pd.DataFrame(table)


def open_eeglab_epochs(path: Path) -> EpochedRun:
    """EEGLAB's. MNE would name an epoch after all the events within it, and leave out their fields."""
    from pymatreader import read_mat

    epochs = mne.read_epochs_eeglab(path, verbose="error")
    run, held = _end_to_end(path, epochs), read_mat(path, ignore_fields=["data", "icaact", "epoch"])
    events, originals = (_fields(held.get("EEG", held).get(key)) for key in ("event", "urevent"))
    own = pd.DataFrame({"type": "epoch"}, range(len(epochs)))
    if {"type", "latency"} <= set(events):
        number = events["epoch"] - 1 if "epoch" in events else (events["latency"] - 1) // len(epochs.times)
        off = (events["latency"] - 1 - number * len(epochs.times) + epochs.tmin * run.sfreq).abs()
        own = events.loc[off.groupby(number).idxmin()].set_axis(np.unique(number).astype(int)).reindex(own.index)
        if {"urevent"} <= set(own) and "latency" in originals:
            own[RECORDED_ONSET] = (originals["latency"].reindex(own["urevent"] - 1).to_numpy() - 1) / run.sfreq
    run.stored_unit[:] = 1e-6
    run.files.append(path.with_suffix(".fdt"))
    columns = own.drop(columns=["type", "latency", "duration", "epoch", "urevent"], errors="ignore")
    return _with_events(run, epochs.times, as_words(own["type"]).fillna("epoch"), columns)


def open_fieldtrip(path: Path) -> Run:
    """FieldTrip's raw structure, of one trial or many.

    MNE's reader needs the variable's name and trials of one length, and takes any positions for its own head frame.
    """
    from pymatreader import read_mat

    held = read_mat(path, ignore_fields=["previous"])
    found = [one for one in (held, *held.values()) if isinstance(one, dict) and {"trial", "time", "label"} <= set(one)]
    if len(found) != 1:
        cause = f"it holds {len(found)} FieldTrip structures with the fields trial, time and label"
        raise InputError(path, cause, "Save one, as ft_preprocessing returns it.")
    data, names = found[0], [str(name) for name in np.atleast_1d(found[0]["label"])]
    trials = data["trial"] if isinstance(data["trial"], list) or np.ndim(data["trial"]) == 3 else [data["trial"]]
    times = data["time"] if isinstance(data["time"], list) else [data["time"]] * len(trials)
    sfreq = float(np.ravel(data.get("fsample", (len(times[0]) - 1) / np.ptp(times[0])))[0])
    firsts = np.array([round(one[0] * sfreq) for one in times])
    first, last = firsts.max(), min(at + len(one) for at, one in zip(firsts, times, strict=True))
    samples = np.hstack(
        [np.reshape(one, (len(names), -1))[:, first - at : last - at] for one, at in zip(trials, firsts, strict=True)]
    )
    header = data.get("hdr") or {}
    kinds, units = (
        [dict(zip(header.get("label", []), header.get(key, []), strict=False)).get(name, "unknown") for name in names]
        for key in ("chantype", "chanunit")
    )
    types = [_FIELDTRIP_TYPES.get(kind, "misc") for kind in kinds]
    unit = np.array([{"fT": 1e-15, "T/cm": 100, "fT/cm": 1e-13}.get(one, volts(one)) for one in units])
    factors = np.nan_to_num(unit, nan=1.0)[:, None]
    run = Run(path, sfreq, samples.shape[1], names, types, lambda a, b, rows: samples[rows, a:b] * factors[rows], unit)
    run.info = mne.create_info(names, sfreq, types)
    if len(trials) == 1:
        return run
    if any(len(one) != last - first for one in times):
        run.notes.append(f"The trials differ in length, and are cut to {first / sfreq:g} to {(last - 1) / sfreq:g} s.")
    numbers = np.reshape(data.get("trialinfo", []), (len(trials), -1))
    if numbers.dtype.kind not in "iuf":
        raise InputError(path, "its trialinfo is no matrix of numbers", "Convert it, as with table2array.")
    columns = pd.DataFrame(numbers).rename(columns=lambda at: f"trialinfo_{at + 1}")
    if "sampleinfo" in data:
        columns[RECORDED_ONSET] = (data["sampleinfo"][:, 0] - 1 - firsts) / sfreq
    labels = as_words(columns["trialinfo_1"]).fillna("epoch") if numbers.size else ["epoch"] * len(trials)
    return _with_events(run, np.arange(first, max(last, first + 1)) / sfreq, labels, columns)
