"""Every cleaning method in one form: subtract patterns × sources, then perhaps take neighbours' differences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eyespike.methods.cleaning import ica
from eyespike.methods.cleaning.spike_model import SpikeFit, locate_spikes
from eyespike.methods.signal import epochs
from eyespike.support.arrays import Signals, split_key


@dataclass(frozen=True)
class Cleaner:
    """A fitted method, which can be applied to any recording of the same channels.

    Attributes
    ----------
    patterns
        Channels × components to subtract; it may have no columns.
    unmixing
        Components × channels, for the ICA methods.
    gate
        Half-width (s) of Katz's gate, or None to subtract throughout.
    model, find_missed
        For spike_model, and whether it also takes spikes that belong to no saccade.
    pairs
        (n, 2) channel indices for the bipolar methods, or None.
    note
        What a reader should know, such as why nothing is changed.
    """

    patterns: np.ndarray
    unmixing: np.ndarray | None = None
    gate: float | None = None
    model: SpikeFit | None = None
    find_missed: bool = True
    pairs: np.ndarray | None = None
    note: str = ""

    @property
    def changes_nothing(self) -> bool:
        return not self.patterns.shape[1] and self.pairs is None

    def with_pairs(self, pairs: np.ndarray) -> "Cleaner":
        """The same, followed by a bipolar montage."""
        return replace(self, pairs=pairs)

    def sources(
        self, raw: Signals, band: Signals, sfreq: float, saccades: pd.DataFrame, good: np.ndarray
    ) -> np.ndarray:
        """Components × samples to subtract, given saccades with the columns of ``saccades.tsv``."""
        if self.model:
            spikes = locate_spikes(self.model.source, band, sfreq, saccades, good, self.find_missed, self.model.scalp)
            return self.model.sources(band, sfreq, spikes)
        if self.unmixing is None or not len(self.unmixing):
            return np.zeros((0, raw.shape[1]), np.float32)
        sources = epochs.project(self.unmixing, raw)
        if self.gate:
            return ica.gate_sources(sources, sfreq, saccades.spike_onset.fillna(saccades.onset).to_numpy(), self.gate)
        # The channels keep their own offsets.
        return sources - np.median(sources[:, :: max(raw.shape[1] // 10_000, 1)], axis=1, keepdims=True)


class Cleaned:
    """Cleaned data, computed as they are read, so that no second copy of the recording is held."""

    def __init__(self, data: Signals, patterns: np.ndarray, sources: np.ndarray, pairs: np.ndarray | None) -> None:
        self.data, self.patterns, self.sources, self.pairs = data, patterns.astype(np.float32), sources, pairs

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[0] if self.pairs is None else len(self.pairs), self.data.shape[1]

    def __getitem__(self, key: Any) -> np.ndarray:
        channels, span = split_key(key)
        if self.pairs is None:
            return self._subtracted(channels, span)
        return self._subtracted(self.pairs[channels, 0], span) - self._subtracted(self.pairs[channels, 1], span)

    def _subtracted(self, channels: Any, span: slice) -> np.ndarray:
        samples = self.data[channels, span]
        return samples - self.patterns[channels] @ self.sources[:, span] if len(self.sources) else samples


def bipolar_pairs(
    contacts: Sequence[tuple[str, int] | None], positions: np.ndarray, max_distance: float = 10.0
) -> np.ndarray:
    """(n, 2) indices of true neighbours.

    Contacts are paired with the next number on their shaft. Where both have positions they must also lie
    within ``max_distance`` (mm; a quarter more is allowed, since warping to a template stretches), which
    keeps a grid's rows apart. A contact that this leaves alone goes with the nearest in reach.

    Parameters
    ----------
    contacts
        Each channel's shaft and number, or None.
    positions
        (channels, 3) in mm, NaN where unknown.
    """
    apart = np.linalg.norm(positions[:, None] - positions, axis=-1)
    reach = 1.25 * max_distance
    index = {contact: channel for channel, contact in enumerate(contacts) if contact}
    pairs = [
        (channel, index[shaft, number + 1])
        for (shaft, number), channel in sorted(index.items())
        if (shaft, number + 1) in index and not apart[channel, index[shaft, number + 1]] > reach
    ]
    np.fill_diagonal(apart, np.inf)
    for channel, distances in enumerate(np.nan_to_num(apart, nan=np.inf)):
        if distances.min() <= reach and not any(channel in pair for pair in pairs):
            pairs.append((channel, int(distances.argmin())))
    return np.array(pairs, dtype=int).reshape(-1, 2)
