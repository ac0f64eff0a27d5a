"""Copying a recording's samples, and what only the samples show."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from tqdm import tqdm

from eyespike.errors import InputError
from eyespike.io import faults
from eyespike.io.channels import ELECTRIC, SET
from eyespike.io.loaded import Recording, modality
from eyespike.io.timeline import merge_spans
from eyespike.io.types import Header, Source
from eyespike.methods.signal.epochs import mask_of, runs
from eyespike.methods.signal.filters import guess_line_frequency, line_height
from eyespike.support.arrays import DiskArray, spans
from eyespike.support.progress import ahead
from eyespike.support.words import listed

_NO_PEAK, _PEAK = (0.5, 2.0), 3.0  # times the power beside it. Less than none is a notch


def copy_samples(source: Source, target: DiskArray) -> Header:
    """Stream every sample into ``target`` (channels × samples), leaving no NaN or infinity in it.

    Returns
    -------
    Header
        The source's, updated. A signal that is flat through a run, or has one of the `faults`, is bad. Brief gaps
        are bridged by a straight line, so that filters do not ring, and become bad spans, as does a time
        in which most brain channels are missing or stand still.
    """
    header, sfreq = source.header, source.header.sfreq
    table, notes = header.channels.copy(), list(header.notes)
    signal = (table["brain"] | table["type"].isin(ELECTRIC)).to_numpy()
    analysed = (table["brain"] | ((table["type"] == "eog") & (modality(header) == "eeg"))).to_numpy()

    def good(rows: np.ndarray) -> np.ndarray:
        return np.flatnonzero(rows & ~table["bad"].to_numpy())

    def leave_out(reasons: dict[int, str]) -> None:
        for why in dict.fromkeys(reasons.values()):
            rows = [row for row in reasons if reasons[row] == why]
            table.loc[rows, ["bad", "why_bad"]] = True, why
            notes.append(f"Left out ({why}): {listed(list(table['name'][rows]), 24)}.")

    flat, incomplete = _stream(source, target)
    missing = {row: _bridge(target, row, signal[row]) for row in np.flatnonzero(incomplete).tolist()}
    empty = {row for row, gaps in missing.items() if np.diff(gaps).sum() == header.n_samples}
    leave_out({row: faults.MISSING if row in empty else "flat" for row in good(signal) if flat[row] or row in empty})
    if not len(brain := good(table["brain"].to_numpy())):
        raise InputError(source.files[0], "every brain channel is flat or missing", "Export it again.")

    none = np.empty((0, 2), int)
    held = {row: faults.stuck(target[row], sfreq) if analysed[row] else none for row in good(signal)}
    gaps = {row: merge_spans(np.vstack([missing.get(row, none), held[row]])).astype(int) for row in held}
    absent = np.zeros(header.n_samples, np.int16)
    for row in brain:
        absent += mask_of(gaps[row], header.n_samples) if len(gaps[row]) else 0
    shared = absent > len(brain) / 2
    lost = shared | mask_of(np.rint(header.bad_spans * sfreq).astype(int), header.n_samples)
    # No analysis waits for the heart or a muscle, so their gaps cost the others nothing.
    aside = [row for row in gaps if table["type"][row] in ("ecg", "emg")]
    dropped = [row for row in aside if faults.costly({row: gaps[row]}, lost, sfreq)]
    dropped += faults.costly({row: gaps[row] for row in gaps if row not in aside}, lost, sfreq)
    mostly_held = {row for row in dropped if np.diff(held[row]).sum() > np.diff(missing.get(row, none)).sum()}
    leave_out({row: faults.STUCK if row in mostly_held else faults.MISSING for row in dropped})
    added = merge_spans(np.vstack([runs(shared), *(gaps[row] for row in good(signal) if row not in aside)]))
    if len(added):
        notes.append(
            f"{np.diff(added).sum() / sfreq:.3g} s of missing or frozen samples, in {len(added)} spans, are left out."
        )
    rows, lost = good(table["brain"].to_numpy()), lost | mask_of(added.astype(int), header.n_samples)
    odd = faults.of_wrong_size(target, rows, table["type"].to_numpy(str)[rows], lost, sfreq)
    leave_out({row: why for row, why in odd.items() if table["why_type"][row] != SET})
    return replace(
        header, channels=table, bad_spans=merge_spans(np.vstack([header.bad_spans, added / sfreq])), notes=notes
    )


def _stream(source: Source, target: DiskArray) -> tuple[np.ndarray, np.ndarray]:
    """Copy the samples. Returns which channels are flat through a run, and which hold NaN."""
    header = source.header
    flat, incomplete = np.zeros((2, len(header.channels)), bool)
    bar = tqdm(total=header.n_samples, desc="Reading", unit="sample", unit_scale=True, disable=None, leave=False)
    with bar:
        for first, last in pairwise([*header.run_starts, header.n_samples]):
            low, high = np.full(len(flat), np.inf), np.full(len(flat), -np.inf)
            pieces = [(first + span.start, first + span.stop) for span in spans(last - first, len(flat))]
            for (start, stop), block in zip(pieces, ahead(lambda piece: source.read(*piece), pieces), strict=True):
                least, most = block.min(axis=1), block.max(axis=1)
                if not (finite := np.isfinite(least) & np.isfinite(most)).all():
                    block = np.where(np.isfinite(block), block, np.float32("nan"))
                    least, most = np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)
                low, high, incomplete = np.fmin(low, least), np.fmax(high, most), incomplete | ~finite
                target[:, start:stop] = block
                bar.update(stop - start)
            flat |= low == high
    return flat, incomplete


def _bridge(target: DiskArray, row: int, smooth: bool) -> np.ndarray:
    """Fill one channel's gaps. Returns their (n, 2) starts and stops."""
    samples = np.array(target[row])
    absent = np.isnan(samples)
    if smooth and not absent.all():
        shores = np.flatnonzero(~absent & (np.r_[absent[1:], False] | np.r_[False, absent[:-1]]))
        samples[absent] = np.interp(np.flatnonzero(absent), shores, samples[shores])
    else:
        samples[absent] = 0
    target[row] = samples
    return runs(absent)


def with_mains(recording: Recording) -> Header:
    """The header with the mains frequency that the spectrum shows, where none was given or it is plainly another."""
    header, start = recording.header, int(recording.good.argmax())
    samples, stated = recording.data[:64, start : start + int(60 * header.sfreq)], header.line_frequency
    if not (seen := guess_line_frequency(samples, header.sfreq)) or (stated and abs(stated - seen) < 1):
        return header
    if stated is None:
        note = f"The mains frequency was not given; the spectrum shows {seen:g} Hz."
        return replace(header, line_frequency=seen, notes=[*header.notes, note])
    # A response to flicker can make a peak too, but then the stated mains shows beside it, or its notch.
    there, here = (np.median(line_height(samples, header.sfreq, line)) for line in (stated, seen))
    if here < _PEAK:
        return header
    plain = _NO_PEAK[0] < there < _NO_PEAK[1] or here > _PEAK**2 * there > _PEAK**2
    said = f"The mains is given as {stated:g} Hz, but the spectrum shows {seen:g} Hz"
    said += (
        f", which is used. Set `line_frequency` to {seen:g}." if plain else " on most channels. Check `line_frequency`."
    )
    return replace(header, line_frequency=seen if plain else stated, mains_doubt=said)
