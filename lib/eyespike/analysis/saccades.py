"""Saccades for an MNE object: from what a script gives, or from the signals."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from eyespike.analysis.objects import event_rate
from eyespike.errors import Unavailable
from eyespike.io.loaded import Recording
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band
from eyespike.methods.spike import signal_detection
from eyespike.support.arrays import Signals


def as_table(saccades: Any, inst: Any) -> pd.DataFrame:
    """``onset`` on MNE's clock (s), ``amplitude`` and ``direction`` (°, or NaN), and ``source``.

    Parameters
    ----------
    saccades
        Seconds, a table with ``onset``, or an MNE events array. Seconds count from a Raw's first sample; with Epochs,
        they are on the clock of ``inst.events``.
    """
    first = inst.first_time if isinstance(inst, mne.io.BaseRaw) else 0.0
    if not isinstance(saccades, pd.DataFrame):
        values = np.asarray(saccades)
        if (
            values.ndim == 2
            and values.shape[1] == 3
            and (values[:, 1:] % 1 == 0).all()
            and (values[:, 0] % 1 == 0).all()
        ):
            values, first = values[:, 0] / event_rate(inst), 0.0
        elif values.dtype.kind in "bUS" or values.size != max(values.shape, default=1) * bool(values.size):
            raise ValueError("Saccades are seconds, a table with `onset`, or an MNE events array of three columns.")
        saccades = pd.DataFrame({"onset": values.ravel()})
    if "onset" not in saccades:
        raise ValueError(f"The table of saccades needs `onset` (s). It has {', '.join(map(str, saccades))}.")
    onsets = saccades.onset.dt.total_seconds() if saccades.onset.dtype.kind == "m" else saccades.onset
    # Trackers write "." where they have no value.
    table = saccades.reindex(columns=["amplitude", "direction"]).assign(onset=onsets)
    table = pd.DataFrame({name: pd.to_numeric(column, errors="coerce") for name, column in table.items()}).astype(float)
    table["onset"] += first
    if isinstance(inst, mne.io.BaseRaw):
        inside = table.onset.between(inst.first_time, inst.first_time + inst.times[-1])
        if len(table) and inside.mean() < 0.5:
            raise ValueError("Most onsets lie outside the recording. Give them in seconds from its first sample.")
    # Those of saccades.tsv may have been chosen by their spike.
    chosen = "source" in saccades and saccades.source.isin(["eog", "brain"]).all()
    return table.dropna(subset="onset").drop_duplicates("onset").assign(source="brain" if chosen else "gaze")


def from_eog(
    data: Recording, passband: Band, good: np.ndarray, around: list[str], reference: str | None
) -> pd.DataFrame:
    """Spikes in the mean of the channels ``around`` the eyes, less a ``reference`` or else the other scalp electrodes.

    Raises `Unavailable` if that shows none.
    """
    table = data.header.channels
    plus = table.name.isin(around) & ~table.bad
    minus = (table.name == reference if reference else (table.type == "eeg") & ~plus) & ~table.bad
    if reference and not minus.any():
        raise ValueError(f"The EOG's reference, {reference}, is no good channel of this recording.")
    if not plus.any():
        raise Unavailable("No channel of the EOG is good.")
    weights = (plus / plus.sum() - minus / max(minus.sum(), 1)).to_numpy()
    eog = data.filter(passband)(epochs.project(weights, data.everything)[0])
    return _found(signal_detection.from_radial_eog(eog, data.sfreq, good), "eog")


def from_signals(data: Recording, band: Signals, good: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Spikes in all the analysed channels. Raises `Unavailable` if they show none."""
    signals = data.data, band, data.sfreq, good
    return _found(signal_detection.from_brain_signals(*signals, data.orbit_distances, rng, data.types), "brain")


def _found(detection: signal_detection.Detection, source: str) -> pd.DataFrame:
    if not len(detection.times):
        raise Unavailable(detection.reason)
    return pd.DataFrame({"onset": detection.times, "amplitude": np.nan, "direction": np.nan, "source": source})
