"""From ``mne.Epochs`` to what the attribution works on: the channels, their layout, and band-passed trials."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import distance

from eyespike.analysis.objects import event_rate
from eyespike.analysis.saccades import as_table
from eyespike.errors import InputError
from eyespike.io import kinds
from eyespike.io.channels import UNITS
from eyespike.io.loaded import TYPES
from eyespike.io.names import name_key, sites, split_contact, split_pair
from eyespike.methods.attribution import events
from eyespike.methods.attribution.layout import Layout, chains, distances
from eyespike.methods.attribution.trials import Filters, Trials, Window, bin_edges, sample_times, witness_bands
from eyespike.methods.head import anatomy
from eyespike.methods.head.surround import Fields
from eyespike.methods.signal.filters import Band
from eyespike.methods.stats.robust import at_least_typical
from eyespike.support.progress import parallel

_AT_ONCE = 2**21  # samples
_MINOR = 0.15  # of the eyes' largest field: smaller ones are left out


def channel_table(info: Any) -> pd.DataFrame:
    """The good channels that are judged or serve as witnesses: as `analysis.head` takes them, with each one's ``kind``.

    A scalp electrode among contacts is known by its 10-20 name, whatever its type. An EEG cap without positions gets
    the standard ones.
    """
    table = pd.DataFrame({"name": info["ch_names"], "type": info.get_channel_types()}).reset_index(names="row")
    places = 1000 * np.array([channel["loc"][:3] for channel in info["chs"]])
    table[list("xyz")] = np.where(places.any(axis=1, keepdims=True), places, np.nan)
    inside, plain = table.index[table.type.isin(kinds.INTRACRANIAL)], pd.Series(sites(list(table.name)))
    named = inside[kinds.scalp_among_contacts(list(plain[inside]))]
    table.loc[named[table.x[named].isna()], "type"] = "eeg"
    cap = table.type == "eeg"
    if table.x[cap].isna().all() and kinds.is_scalp_montage(list(plain[cap])):
        standard = [kinds.standard_positions().get(name_key(name), np.full(3, np.nan)) for name in plain[cap]]
        table.loc[cap, list("xyz")] = np.array(standard)
    table = table[table.type.isin([*kinds.BRAIN, "eog", "emg"]) & ~table.name.isin(info["bads"])]
    table[["unit", "scale"]] = [UNITS[name] for name in table.type] or None
    table["kind"] = table.type.where(~table.type.isin(kinds.BRAIN), "scalp")
    table.loc[table.type.isin(kinds.INTRACRANIAL), "kind"] = "contact"
    return table.astype({"scale": float}).reset_index(drop=True)


def top(info: Any) -> float:
    """The highest frequency (Hz) that can serve as evidence."""
    return min(info["lowpass"], 0.48 * info["sfreq"])


def onsets(epochs: Any) -> np.ndarray:
    """Each epoch's time (s) on the clock of its ``events``."""
    return epochs.events[:, 0] / event_rate(epochs)


def eye_events(epochs: Any, given: Any, name: str) -> pd.DataFrame:
    """Each "saccade" or "blink": its ``onset`` (s) on the clock of `onsets`, and its ``amplitude`` if that is known.

    `attribute` says what may be ``given``.
    """
    if given is None:
        marks = epochs.annotations
        times = [] if marks is None else marks.onset[[text == name for text in marks.description]]
        return pd.DataFrame({"onset": times, "amplitude": np.nan}, dtype=float)
    mend = "Give seconds, a table with the column `onset`, or an MNE events array."
    try:
        table = as_table(given, epochs)
    except ValueError:
        raise InputError(f"{name}s", "these are no times", mend) from None
    if len(given) and table.empty:
        raise InputError(f"{name}s", "these are no times", mend)
    if (
        epochs.metadata is None
        or "onset" not in epochs.metadata
        or not (isinstance(given, pd.DataFrame) or np.ndim(given) < 2)
    ):
        return table
    offsets = onsets(epochs) - pd.to_numeric(epochs.metadata.onset, "coerce").to_numpy(float)
    return table.assign(onset=table.onset + (np.median(offsets) if np.ptp(offsets) < 0.01 else 0.0))


def _filtered(channels: pd.DataFrame, filters: Filters, job: tuple[Any, list[str] | None]) -> dict[str, np.ndarray]:
    """Some epochs in the bands with some roles, or all. They are read a few at a time, and need not be in memory."""
    epochs, roles = job
    step, scale = max(_AT_ONCE // (len(channels) * len(epochs.times)), 1), channels.scale.to_numpy()[:, None]
    parts = [
        filters(epochs.get_data(channels.row.to_numpy(), slice(first, first + step)) * scale, roles)
        for first in range(0, len(epochs), step)
    ]
    return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}


def cut(
    runs: Sequence[tuple[Window, Any, Any]],
    channels: pd.DataFrame,
    band: Band,
    top: float,
    marks: dict[str, np.ndarray],
) -> Trials:
    """The trials in ``band`` and its witness bands under ``top`` Hz.

    Parameters
    ----------
    runs
        The baseline, if there is one, and the window that is searched: each with its epochs as recorded and without
        the spike, which may be the same object.
    marks
        The onsets of each kind of event, from `eye_events`.
    """
    import mne

    bands, edges = (
        witness_bands(band, top, (channels.kind == "scalp").any()),
        [bin_edges(window) for window, _, _ in runs],
    )
    times, parts = [sample_times(one) for one in edges], []
    together = runs[0][1] is runs[-1][1]
    for moments, (_, recorded, cleaned) in zip([np.concatenate(times)] if together else times, runs, strict=False):
        line = recorded.info["line_freq"]
        filters = Filters(recorded.times, moments, bands, [line] if line else [50.0, 60.0])
        jobs = [(cleaned, None), (recorded, ["band"])][: 1 + (cleaned is not recorded)]
        with mne.use_log_level("error"):
            found = parallel(partial(_filtered, channels, filters), jobs, "Cutting trials")
        part = found[0] | {"recorded": found[-1]["band"]}
        parts.append(
            part | {kind: events.marked(onsets(recorded)[:, None] + moments, marks[kind], kind) for kind in marks}
        )
    signals = {role: np.concatenate([part[role] for part in parts], axis=-1) for role in parts[0]}
    masks, recorded = {kind: signals.pop(kind) for kind in marks}, signals.pop("recorded")
    n_baseline = (len(edges[0]) - 1) * (len(runs) > 1)
    return Trials(signals, recorded, bands, *Trials.layout(*edges), n_baseline, masks)


def arranged(trials: Trials, channels: pd.DataFrame, in_mni: bool, heads: Sequence[Fields]) -> Layout:
    """The layout of the ``channels``, whose signals in ``trials`` are scaled in place. Flat ones become no kind at all.

    The ``heads``' rows are the info's.
    """
    signals, kind = trials.signals["band"], channels.kind.to_numpy(object).copy()
    quiet = signals[..., trials.samples[: trials.n_baseline or None].ravel()].swapaxes(0, 1).reshape(len(kind), -1)
    levels = np.median(np.abs(quiet), axis=1)
    typical = at_least_typical(levels, channels.type.to_numpy())
    kind[levels <= 1e-4 * typical] = "flat"
    scale, contacts = 1 / (typical + 1e-20), np.flatnonzero(kind == "contact")
    taken = (trials.recorded - signals).view(np.float32) * scale.astype(np.float32)[:, None]
    for one in (*trials.signals.values(), trials.recorded):
        one *= scale.astype(np.float32)[:, None]

    names, positions = list(channels.name[contacts]), channels[list("xyz")].to_numpy(float)[contacts]
    pairs = [split_pair(name) for name in names]
    numbered = [split_contact(pair[0] if pair else name) for name, pair in zip(sites(names), pairs, strict=True)]
    unit = quiet[contacts] / (np.abs(quiet[contacts]) + 1e-20)  # phases alone, which no pop upsets
    apart, wide = np.nan_to_num(distance.squareform(distance.pdist(channels[list("xyz")])), nan=np.inf), False
    if len(contacts):
        apart[np.ix_(contacts, contacts)], wide = distances(positions, numbered, (unit @ unit.conj().T).real)

    powers, patterns = np.linalg.eigh(np.sum(taken @ taken.swapaxes(1, 2), axis=0, dtype=float))
    fields, bipolar = [patterns * np.sqrt(powers.clip(0)) / scale[:, None]], 2 * pairs.count(None) < len(pairs)
    # From afar the orbits' field is smooth, and would fit any broad source.
    if in_mni and not bipolar and np.min(anatomy.orbit_distance(positions), initial=np.inf) < 3 * anatomy.FAR:
        fields.append(np.zeros((len(kind), 6)))
        fields[1][contacts] = np.hstack(list(anatomy.dipole_fields(positions, anatomy.ORBITS)))
    patterns, sizes, _ = np.linalg.svd(np.hstack([one / (np.linalg.norm(one) + 1e-30) for one in fields]))
    eyes = (patterns * sizes)[:, sizes > _MINOR * sizes[0]][:, : len(kind) // 3]
    own = [replace(head, rows=np.searchsorted(channels.row, head.rows)) for head in heads]
    chained = chains({int(at): pair for at, pair in zip(contacts, pairs, strict=True) if pair})
    magnetic = np.flatnonzero(channels.type.isin(TYPES["meg"])).tolist()
    return Layout(kind, scale, apart, wide, eyes, bipolar, own, chained, magnetic)
