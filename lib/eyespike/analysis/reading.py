"""Epochs one at a time, so that they need not be in memory."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError


def settled(epochs: Any) -> Any:
    """Epochs whose number is known: these, or a copy that has rejected what it would."""
    if not hasattr(epochs, "drop_bad"):
        raise InputError("epochs", f"a {type(epochs).__name__} holds no trials", "Cut it with `mne.Epochs` first.")
    return epochs if epochs.preload or epochs._bad_dropped else epochs.copy().drop_bad(verbose="error")


def reader(epochs: Any, channels: pd.DataFrame) -> Callable[[int], np.ndarray]:
    """What gives one of the `settled` epochs: the ``channels`` of `cutting.channel_table` × times, in their units."""
    rows, scale = channels.row.to_numpy(), channels.scale.to_numpy()[:, None]
    return lambda at: epochs.get_data(rows, slice(at, at + 1), verbose="error")[0] * scale
