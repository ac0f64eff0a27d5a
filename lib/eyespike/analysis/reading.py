"""MNE objects a part at a time, so that they need not be in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eyespike.analysis import cutting
from eyespike.errors import InputError
from eyespike.methods.signal.epochs import mask_of
from eyespike.support.arrays import split_key


def settled(epochs: Any) -> Any:
    """Epochs whose number is known: these, or a copy that has rejected what it would."""
    if not hasattr(epochs, "drop_bad"):
        raise InputError("epochs", f"a {type(epochs).__name__} holds no trials", "Cut it with `mne.Epochs` first.")
    return epochs if epochs.preload or epochs._bad_dropped else epochs.copy().drop_bad(verbose="error")


def onsets(epochs: Any) -> np.ndarray:
    """Each epoch's time (s): the column ``onset`` of the metadata, or else that of its event."""
    if epochs.metadata is not None and "onset" in epochs.metadata:
        return epochs.metadata.onset.to_numpy(float)
    return cutting.onsets(epochs)


def reader(epochs: Any, channels: pd.DataFrame) -> Callable[[int], np.ndarray]:
    """What gives one of the `settled` epochs: the ``channels`` of `cutting.channel_table` × times, in their units."""
    rows, scale = channels.row.to_numpy(), channels.scale.to_numpy()[:, None]
    return lambda at: epochs.get_data(rows, slice(at, at + 1), verbose="error")[0] * scale


@dataclass(frozen=True)
class Samples:
    """The ``channels`` of `cutting.channel_table` in a Raw as `Signals`: float32, in their units."""

    raw: Any
    channels: pd.DataFrame

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.channels), self.raw.n_times

    def __getitem__(self, key: Any) -> np.ndarray:
        picked, span = split_key(key)
        rows, scale = (self.channels[name].to_numpy()[picked] for name in ("row", "scale"))
        values = self.raw.get_data(np.atleast_1d(rows), *span.indices(self.raw.n_times)[:2])
        return (values.reshape(*np.shape(rows), -1) * np.asarray(scale)[..., None]).astype(np.float32)


def marked_bad(raw: Any, margin: float = 0.0) -> np.ndarray:
    """A mask of the samples within ``margin`` (s) of an annotation that MNE would reject."""
    marks = raw.annotations[[label.lower().startswith("bad") for label in raw.annotations.description]]
    spans = np.column_stack([marks.onset - margin, marks.onset + marks.duration + margin]) - raw.first_time
    return mask_of(np.rint(spans * raw.info["sfreq"]).astype(int), raw.n_times)
