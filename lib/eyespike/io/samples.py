"""Copying a recording's samples to disk, and what only the samples show."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from tqdm import tqdm

from eyespike.errors import InputError
from eyespike.io.channels import ELECTRIC
from eyespike.io.timeline import merge_spans
from eyespike.io.types import Header, Source
from eyespike.methods.signal.epochs import runs
from eyespike.support.arrays import DiskArray, spans
from eyespike.support.progress import ahead
from eyespike.support.words import listed

# A channel that misses more than this share of the time, while others record, costs less dropped than
# its gaps would cost the rest.
_MOST_MISSING = 0.05


def copy_samples(source: Source, target: DiskArray) -> Header:
    """Stream every sample into ``target`` (channels × samples), leaving no NaN or infinity in it.

    Returns
    -------
    Header
        The source's, updated. A signal that is flat through a run, or often missing, is bad. Brief gaps
        are bridged by a straight line, so that filters do not ring, and become bad spans, as does a time
        in which every brain channel stands still.
    """
    header = source.header
    table, n_channels = header.channels.copy(), len(header.channels)
    signal = (table["brain"] | table["type"].isin(ELECTRIC)).to_numpy()
    watched = (table["brain"] & ~table["bad"]).to_numpy()
    missing, flat = np.zeros(n_channels, dtype=int), np.zeros(n_channels, dtype=bool)
    n_blank, still = 0, []
    edges = [*header.run_starts, header.n_samples]
    bar = tqdm(total=header.n_samples, desc="Reading", unit="sample", unit_scale=True, disable=None, leave=False)
    with bar:
        for first, last in pairwise(edges):
            low, high = np.full(n_channels, np.inf), np.full(n_channels, -np.inf)
            pieces = [(first + span.start, first + span.stop) for span in spans(last - first, n_channels, 2**21)]
            for (start, stop), block in zip(pieces, ahead(lambda piece: source.read(*piece), pieces), strict=True):
                least, most = block.min(axis=1), block.max(axis=1)
                if not np.isfinite([least, most]).all():
                    block = np.where(finite := np.isfinite(block), block, np.float32("nan"))
                    missing += (~finite).sum(axis=1)
                    n_blank += int((~finite[watched]).all(axis=0).sum())
                    least, most = np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)
                low, high = np.fmin(low, least), np.fmax(high, most)
                still.append(start + _still(block, np.flatnonzero(watched)))
                target[:, start:stop] = block
                bar.update(stop - start)
            flat |= low == high

    lost = missing - n_blank > _MOST_MISSING * (header.n_samples - n_blank)
    lost |= missing == header.n_samples
    notes = list(header.notes)
    for found, why in ((lost, "missing samples"), (flat, "flat")):
        new = found & signal & ~table["bad"].to_numpy()
        table.loc[new, ["bad", "why_bad"]] = True, why
        if new.any():
            notes.append(f"Left out ({why}): {listed(list(table['name'][new]), 24)}.")
    if not (table["brain"] & ~table["bad"]).any():
        raise InputError(source.files[0], "every brain channel is flat or missing", "Export it again.")

    gaps = [np.empty((0, 2))]
    for row in np.flatnonzero(missing).tolist():
        absent = _bridge(target, row, signal[row])
        if table["type"][row] not in ("ecg", "emg") and signal[row] and not table["bad"][row]:
            gaps.append(_stretches(absent, 1))
    # With few channels, coarse steps can hold still by chance, but not for a tenth of a second.
    stills = merge_spans(np.concatenate(still) + np.array([0, 1]))
    gaps.append(stills[np.diff(stills)[:, 0] >= 0.1 * header.sfreq])
    added = merge_spans(np.concatenate(gaps)) / header.sfreq
    if len(added):
        notes.append(f"{np.diff(added).sum():.3g} s of missing or frozen samples, in {len(added)} spans, are left out.")
    bad_spans = merge_spans(np.concatenate([header.bad_spans, added]))
    return replace(header, channels=table, bad_spans=bad_spans, notes=notes)


def _still(block: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(n, 2) starts and stops of the stretches in which none of these rows changes. Mostly the first rules all out."""
    for some in (rows[:1], rows):
        if not len(found := _stretches((block[some, 1:] == block[some, :-1]).all(axis=0), 8)):
            break
    return found


def _stretches(mask: np.ndarray, shortest: int) -> np.ndarray:
    """(n, 2) starts and stops of the stretches of True."""
    found = runs(mask)
    return found[found[:, 1] - found[:, 0] >= shortest]


def _bridge(target: DiskArray, row: int, smooth: bool) -> np.ndarray:
    """Fill one channel's gaps and say where they were."""
    samples = np.array(target[row])
    absent = np.isnan(samples)
    if smooth and not absent.all():
        shores = np.flatnonzero(~absent & (np.r_[absent[1:], False] | np.r_[False, absent[:-1]]))
        samples[absent] = np.interp(np.flatnonzero(absent), shores, samples[shores])
    else:
        samples[absent] = 0
    target[row] = samples
    return absent
