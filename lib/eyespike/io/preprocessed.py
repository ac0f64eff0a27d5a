"""What was done to a recording before it came here, as far as its samples show."""

from dataclasses import replace
from typing import Any

import numpy as np

from eyespike.io.channels import SET
from eyespike.io.loaded import TYPES, Recording
from eyespike.io.types import Header
from eyespike.methods.signal import epochs, traces
from eyespike.methods.stats.robust import evenly
from eyespike.support.words import listed

INTERPOLATED = "interpolated from other channels"
#: The highest frequency that any analysis asks for by default (Hz).
TOP = 200.0
_PIECE, _N_PIECES, _N_STEPS = 0.5, 60, 10_000  # s, and how many of them; pairs of samples
_LAG = 0.02  # s. Over this, the brain changes far more than rounding does, and drift hardly at all


def with_traces(recording: Recording, info: Any, lowpass_is_set: bool = False) -> Header:
    """The header with a low-pass that it did not state, without interpolated channels, and with the rank that is lost.

    MEG's rank is measured where it is needed, since nearly every recording of it has lost some.
    """
    header, channels = recording.header if lowpass_is_set else _with_lowpass(recording), recording.channels
    table, lost, lag = header.channels.copy(), 0, max(round(_LAG * header.sfreq), 1)
    good = np.flatnonzero(recording.good[:-lag] & recording.good[lag:])
    for types in (TYPES["eeg"], TYPES["ieeg"]):
        # Chains of pairs that meet repeat one another by design.
        own = channels[channels.type.isin(types) & ~channels.name.isin(list(header.pairs))]
        if len(own) < 8 or len(good) < 20 * lag * len(own):
            continue
        samples = good[evenly(len(good), _N_STEPS)][:, None] + np.array([0, lag])
        covariance = np.cov(np.diff(epochs.gather(recording.everything.pick(own.row), samples).astype(float))[..., 0])
        positions = own[list("xyz")].to_numpy(float) * (1 if types == TYPES["eeg"] else np.nan)
        copies = traces.interpolated(covariance, positions)
        rows = own.row.iloc[copies]
        table.loc[rows[own.why_type != SET], ["bad", "why_bad"]] = True, INTERPOLATED
        empty = traces.emptied(np.delete(np.delete(covariance, copies, 0), copies, 1))
        lost += max(empty.shape[1] - _known_losses(empty, set(own.name), info), 0)
    named = list(table.name[table.why_bad == INTERPOLATED])
    said = [f"An earlier cleaning had lowered the rank by {lost}."] * bool(lost)
    said += [f"Channels that had been interpolated were left out ({listed(named, 24)})."] * bool(named)
    return replace(header, channels=table, lost_rank=lost, applied=header.applied + said)


def _known_losses(empty: np.ndarray, names: set[str], info: Any) -> int:
    """How many of the ``empty`` mixtures are a reference, or projectors of the file's."""
    shared = empty @ empty.sum(axis=0)  # the mean of some channels is zero if it was their reference
    referenced = shared.max(initial=0) > 0.9 and shared.min() > -0.1
    spanning = [one for one in (info["projs"] if info else []) if names & set(one["data"]["col_names"])]
    return referenced + sum(one["data"]["nrow"] for one in spanning if one["kind"] != 10)


def _with_lowpass(recording: Recording) -> Header:
    header, length = recording.header, int(_PIECE * recording.sfreq)
    starts = epochs.quiet_times(np.array([]), _PIECE / 2, header.sfreq, recording.good, _N_PIECES) - _PIECE / 2
    if len(starts) < _N_PIECES / 3 or length < 32:
        return header
    rows = recording.channels.row[recording.channels.brain].to_numpy()
    samples = (starts * header.sfreq).astype(int)[:, None] + np.arange(length)
    found = traces.low_pass(
        epochs.gather(recording.everything.pick(rows[evenly(len(rows), 16)]), samples), header.sfreq
    )
    # Just under a stated limit, it is that limit's own slope.
    if found is None or found > min(0.8 * header.lowpass, TOP):
        return header
    note = (
        f"The spectrum shows a low-pass at about {found:.0f} Hz that the file does not state. See `channels.lowpass`."
    )
    return replace(header, lowpass=float(round(found)), notes=[*header.notes, note])
