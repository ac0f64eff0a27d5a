"""An MNE Raw or Epochs object as the analyses take a recording: one float32 copy, with its faulty channels left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io import kinds
from eyespike.io.channels import UNITS, info_positions
from eyespike.io.epochs import joins, laid_out, with_pads
from eyespike.io.events import make_events
from eyespike.io.loaded import TYPES, Recording
from eyespike.io.samples import copy_samples, with_mains
from eyespike.io.types import Header, Source
from eyespike.methods.signal import epochs
from eyespike.support.arrays import DiskArray, split_key

_BRAIN = set().union(*TYPES.values())


class InMemory(DiskArray):
    """Channels × samples that need no file."""

    def __init__(self, values: np.ndarray, rows: np.ndarray | None = None) -> None:
        self.values, self._file_shape = values, values.shape
        self.rows = np.arange(len(values)) if rows is None else rows

    def pick(self, rows: Sequence[int] | np.ndarray) -> "InMemory":
        return InMemory(self.values, self.rows[np.asarray(rows, dtype=int)])

    def __getitem__(self, key: Any) -> np.ndarray:
        channels, span = split_key(key)
        return self.values[self.rows[channels], span]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        channels, span = split_key(key)
        self.values[self.rows[channels], span] = values


@dataclass(frozen=True)
class Read:
    """A ``recording``, and where its samples lie in the object that it came from.

    Epochs are joined end to end, each with ``pad`` samples on both sides, as those of a file are.

    Attributes
    ----------
    starts
        When each epoch or the Raw begins (s), on the clock of MNE's events: their sample over the rate.
    length
        The samples in each.
    """

    recording: Recording
    starts: np.ndarray
    length: int
    pad: int

    def cut(self, samples: np.ndarray) -> np.ndarray:
        """Anything × the recording's samples, as anything × epochs × times. A Raw is one epoch."""
        return samples.reshape(*samples.shape[:-1], len(self.starts), -1)[..., self.pad : self.pad + self.length]

    def place(self, table: pd.DataFrame) -> pd.DataFrame:
        """Events whose ``onset`` is on MNE's clock, on the recording's: once for each epoch that holds them."""
        table, sfreq = table.sort_values("onset"), self.recording.sfreq
        bounds = np.searchsorted(table.onset, [self.starts, self.starts + self.length / sfreq])
        rows = np.concatenate([np.arange(*pair) for pair in bounds.T])
        shifts = (np.arange(len(self.starts)) * (self.length + 2 * self.pad) + self.pad) / sfreq - self.starts
        table = table.iloc[rows].reset_index(drop=True)
        table["onset"] += np.repeat(shifts, bounds[1] - bounds[0])
        return table[epochs.fits(table.onset.to_numpy(), (0, 0), sfreq, self.recording.good)].reset_index(drop=True)

    def clock(self, times: np.ndarray) -> np.ndarray:
        """The recording's times (s) on MNE's clock."""
        number, sample = np.divmod(times * self.recording.sfreq, self.length + 2 * self.pad)
        return self.starts[number.astype(int)] + (sample - self.pad) / self.recording.sfreq


def unit_of(kind: str) -> str:
    """The unit in which a type of channel is read; "" for one that is not."""
    return UNITS[kind][0] if kind in (*_BRAIN, "eog") else ""


def require_mne(inst: Any) -> None:
    """Refuse what is neither continuous data nor epochs."""
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
        raise TypeError(f"It takes an mne.io.Raw or mne.Epochs, not {type(inst).__name__}.")


def read(inst: Any, eog: Sequence[str] = (), space: str | None = None) -> Read:
    """Read the brain channels and the EOG of a Raw or Epochs, which need not be loaded and is not changed.

    Parameters
    ----------
    eog
        Channels that lie by the eyes, whatever their type.
    space
        "MNI" or "head", for the positions in ``inst.info``. MNE calls any of them "head", so by default only those of
        scalp EEG and MEG are believed.
    """
    require_mne(inst)
    if unknown := [name for name in eog if name not in inst.ch_names]:
        raise ValueError(f"The recording has no channel {', '.join(unknown)}. It has {', '.join(inst.ch_names[:150])}.")
    own = inst.get_channel_types()
    types = [
        "eog" if name in eog and kind not in _BRAIN else kind for name, kind in zip(inst.ch_names, own, strict=True)
    ]
    xyz, frame = info_positions(inst.info, types)
    if _are_contacts(inst.ch_names, types, xyz, by_the_eyes=bool(eog) or "eog" in types):
        types = ["seeg" if kind == "eeg" else kind for kind in types]
    table = pd.DataFrame({"name": inst.ch_names, "type": types, "why_bad": "", "why_type": ""})
    table = table.assign(
        brain=table.type.isin(_BRAIN), bad=table.name.isin(inst.info["bads"]), x=xyz[:, 0], y=xyz[:, 1], z=xyz[:, 2]
    )
    table = table[table.brain | (table.type == "eog")].reset_index(names="pick")
    if not (table.brain & ~table.bad).any():
        raise ValueError("The recording has no good iEEG, EEG or MEG channel. Set the channels' types.")
    table = table.join(pd.DataFrame([UNITS[kind] for kind in table.type], columns=["unit", "scale"]))
    frame = space or ("native" if table.type.isin(TYPES["ieeg"]).any() else frame)

    picks, scale, sfreq = table.pick.to_numpy(), table[["scale"]].to_numpy(), inst.info["sfreq"]
    if isinstance(inst, mne.io.BaseRaw):
        starts, cut, n_samples = np.array([inst.first_time]), None, inst.n_times
        marks = inst.annotations[[label.lower().startswith("bad") for label in inst.annotations.description]]
        bad_spans = np.column_stack([marks.onset, marks.onset + marks.duration]) - inst.first_time

        def samples(start: int, stop: int) -> np.ndarray:
            return (inst.get_data(picks, start, stop) * scale).astype(np.float32)
    else:
        inst = inst if inst.preload else inst.copy().load_data()
        if not len(inst):
            raise ValueError("There are no epochs.")
        starts = inst.events[:, 0] / event_rate(inst) + inst.tmin
        cut, joined = laid_out(len(inst), len(inst.times), None, sfreq), np.hstack(list(inst.get_data(picks) * scale))
        samples = with_pads(
            lambda start, stop: joined[:, start:stop].astype(np.float32), cut, np.zeros(len(table), bool)
        )
        n_samples, bad_spans = cut.n * cut.step, joins(cut)

    facts = sfreq, n_samples, inst.info["lowpass"], inst.info["line_freq"]
    header = Header(*facts, table, frame, make_events(), bad_spans.clip(0), [0], epochs=cut)
    data = InMemory(np.empty((len(table), n_samples), np.float32))
    try:
        recording = Recording(copy_samples(Source(header, samples, None, None, [Path("raw")]), data), data)
    except InputError as error:
        raise Unavailable(f"{error.cause.capitalize()}.") from None
    if not recording.channels.brain.any() or not recording.good.any():
        raise Unavailable("Every brain channel, or all of the time, is faulty or marked bad.")
    length, pad = (cut.length, cut.pad) if cut else (n_samples, 0)
    return Read(replace(recording, header=with_mains(recording)), starts, length, pad)


def _are_contacts(names: list[str], types: list[str], xyz: np.ndarray, by_the_eyes: bool) -> bool:
    """Are the "eeg" channels better taken as intracranial? MNE's readers give that type to anything.

    The scalp is cleaned more boldly, so it takes evidence: 10-05 names, positions, or electrodes ``by_the_eyes``.
    """
    rows = [row for row, kind in enumerate(types) if kind == "eeg"]
    if _BRAIN.intersection(types) != {"eeg"}:
        return False
    names = [names[row] for row in rows]
    if guess := kinds.guess_type(names, xyz[rows]):
        return guess[0] != "eeg"
    # A cap's numbered electrodes come in one row, or in banks of 32.
    shafts = [members for members in kinds.shafts(names).values() if len(members) < 32]
    return len(shafts) > 1 or not (by_the_eyes or np.isfinite(xyz[rows]).any())


def event_rate(inst: Any) -> float:
    """The rate at which events count samples. Epochs keep their Raw's when they are resampled."""
    return float(np.ravel(getattr(inst, "_raw_sfreq", None) or inst.info["sfreq"])[0])
