"""An MNE Raw as the analyses that go channel by channel read it, and a Raw that is a view of such rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
import pandas as pd

from eyespike.analysis.saccades import as_table
from eyespike.io import kinds
from eyespike.io.channels import UNITS, info_positions
from eyespike.methods.signal import epochs
from eyespike.support.arrays import Signals, spans, split_key


@dataclass(frozen=True)
class Continuous:
    """Channels × samples in µV, fT or fT/cm.

    Attributes
    ----------
    channels
        ``name``, ``type``, ``x``, ``y``, ``z`` (mm) and ``bad``. The index is each one's row in ``data``.
    good
        A mask of the samples that are not marked bad.
    """

    data: Signals
    channels: pd.DataFrame
    sfreq: float
    good: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.channels), len(self.good)

    def __getitem__(self, key: Any) -> np.ndarray:
        channels, span = split_key(key)
        return self.data[self.channels.index.to_numpy()[channels], span]

    @property
    def names(self) -> list[str]:
        return list(self.channels.name)

    @cached_property
    def exists(self) -> np.ndarray:
        """A mask of the channels that are not bad."""
        return ~self.channels.bad.to_numpy()

    @property
    def positions(self) -> np.ndarray:
        return self.channels[["x", "y", "z"]].to_numpy(float)

    def pick(self, names: list[str]) -> "Continuous":
        """Some channels, in this order."""
        rows = pd.Index(self.names).get_indexer(pd.Index(names))
        if (rows < 0).any():
            raise ValueError(f"The recording has no channel {names[int(rows.argmin())]}.")
        return replace(self, channels=self.channels.iloc[rows])


class RawView(mne.io.BaseRaw):
    """A Raw that holds no samples, and reads only the channels that it is asked for."""

    def __init__(self, rows: Continuous, band: tuple[float, float]) -> None:
        table = rows.channels
        info = mne.create_info(rows.names, rows.sfreq, list(table.type))
        for channel, position in zip(info["chs"], rows.positions, strict=True):
            channel["loc"][:3] = position / 1000
        info["bads"] = list(table.name[table.bad])
        dict.update(info, highpass=float(band[0]), lowpass=float(band[1]))  # MNE has no public way to state filters
        # Within a function, which `copy` leaves alone.
        extras = {"rows": lambda: rows, "scales": _scales(table)}
        super().__init__(info, last_samps=[rows.shape[1] - 1], raw_extras=[extras], verbose="error")
        starts, stops = epochs.runs(~rows.good).T / rows.sfreq
        self.set_annotations(mne.Annotations(starts, stops - starts, "BAD"), emit_warning=False)

    def _read_segment_file(self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any) -> None:
        extras = self._raw_extras[fi]
        values = extras["rows"]()[idx, start:stop] / extras["scales"][idx]
        data[:] = values if mult is None else mult @ values


def _scales(channels: pd.DataFrame) -> np.ndarray:
    return np.array([[UNITS[kind][1]] for kind in channels.type])


def _viewed(raw: Any) -> Continuous | None:
    """The rows behind a `RawView`, if at most its channels were picked. All that changes samples loads it first."""
    if not isinstance(raw, RawView) or raw.preload or raw.proj or len(raw._raw_extras) > 1:
        return None
    rows = raw._raw_extras[0]["rows"]()
    own = rows.channels.iloc[raw._read_picks[0]]
    same = raw.n_times == rows.shape[1] and list(own.type) == raw.get_channel_types()
    return replace(rows, channels=own.assign(name=raw.ch_names)) if same else None


def read(raw: Any) -> Continuous:
    """The brain channels of a Raw, and with scalp EEG its EOG. Any but a `RawView` is copied once, as float32."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"It takes an mne.io.Raw, not {type(raw).__name__}.")
    sfreq, marks = raw.info["sfreq"], raw.annotations
    bad = np.array([label.lower().startswith("bad") for label in marks.description], bool)
    edges = np.column_stack([marks.onset, marks.onset + marks.duration])[bad] - raw.first_time
    good = ~epochs.mask_of(np.rint(edges * sfreq).astype(int), raw.n_times)
    if rows := _viewed(raw):
        return replace(rows, channels=rows.channels.assign(bad=rows.channels.name.isin(raw.info["bads"])), good=good)
    types = raw.get_channel_types()
    table = pd.DataFrame(info_positions(raw.info, types)[0], columns=["x", "y", "z"])
    table = table.assign(name=raw.ch_names, type=types, bad=np.isin(raw.ch_names, raw.info["bads"]))
    brain = table.type.isin(kinds.BRAIN)
    if not (brain & ~table.bad).any():
        raise ValueError("The recording has no good iEEG, EEG or MEG channel. Set the channels' types.")
    table = table[brain | ((table.type == "eog") & (table.type[brain] == "eeg").all())]
    data = np.empty((len(table), raw.n_times), np.float32)
    for span in spans(raw.n_times, len(types)):
        values = raw.get_data(table.index.to_numpy(), span.start, span.stop, verbose="error") * _scales(table)
        data[:, span] = np.where(good[span] & ~table[["bad"]].to_numpy(), values, 0)
        if not np.isfinite(data[:, span]).all():
            raise ValueError("The recording has missing samples. Annotate them as BAD, or mark their channel bad.")
    return Continuous(data, table.reset_index(drop=True), sfreq, good)


def events(given: Any, raw: Any) -> pd.DataFrame:
    """Seconds, a table with ``onset`` or an MNE events array, as a sorted table in seconds from the first sample.

    It has the columns of `as_table`, ``duration`` (s, or NaN) and ``analysed``.
    """
    own = given.reset_index(drop=True) if isinstance(given, pd.DataFrame) else pd.DataFrame()
    table = as_table(own if isinstance(given, pd.DataFrame) else [] if given is None else given, raw)
    table["onset"] -= raw.first_time
    table["duration"] = pd.to_numeric(own.get("duration", np.nan), errors="coerce")
    table["analysed"] = own.analysed.astype(bool) if "analysed" in own else True
    return table.sort_values("onset", kind="stable").reset_index(drop=True)
