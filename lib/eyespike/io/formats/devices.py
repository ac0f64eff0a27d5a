"""What an amplifier means by its channels and markers, whichever file carries them."""

import re

import numpy as np
import pandas as pd

from eyespike.io.events import event_code, make_events
from eyespike.io.formats.run import Run, with_pauses
from eyespike.methods.signal.epochs import runs

BIOSEMI = "BioSemi"
# BioSemi's status word has the trigger lines in its low 16 bits, and the amplifier's state above them.
_TRIGGER_LINES, _NEW_EPOCH, _CMS_IN_RANGE = 0xFFFF, 1 << 16, 1 << 20
_EXTERNAL = r"(?i)EXG?[1-8]"
_FURTHEST_MARKER = 1.0  # s from its sample; the connector's blocks are far shorter


def interpret(run: Run) -> None:
    """Bring a run that a reader has opened to the meaning that its device gives it."""
    rows = {name.lower(): row for row, name in enumerate(run.names)}
    status = rows.get("status", rows.get("trig1"))
    external = [row for row, name in enumerate(run.names) if re.fullmatch(_EXTERNAL, name)]
    if status is not None and len(external) == 8:
        run.maker = BIOSEMI
    if run.maker == BIOSEMI:
        for row in external:
            run.types[row] = "misc" if run.types[row] == "eeg" and run.names[row][2].isdigit() else run.types[row]
        if status is not None:
            _biosemi_status(run, status)
    _counted_markers(run, rows.get("mkidx"))


def _biosemi_status(run: Run, row: int) -> None:
    unit, read = np.nan_to_num(run.stored_unit[row], nan=1.0), run.read
    stored = np.nan_to_num(run.read_channel(row)) / unit
    word = np.round(stored).astype(np.int64)
    if np.abs(stored - word).max() > 0.1:
        return  # scaled or resampled, so that its bits are gone
    state = np.where(word >> 16 == -1, 0, word)  # all ones: a negative code, no flags
    flagged, in_range = state & _NEW_EPOCH != 0, state & _CMS_IN_RANGE != 0
    run.events = with_pauses(run.events, (np.flatnonzero(flagged[1:] & ~flagged[:-1]) + 1) / run.sfreq)
    # Other programs leave this flag at 0. While it is down, the amplifier limits its current and records nothing.
    if in_range.mean() > 0.5 and len(spans := runs(~in_range) / run.sfreq):
        lost = make_events(spans[:, 0], spans[:, 1] - spans[:, 0], ["BAD_CMS_out_of_range"] * len(spans))
        run.events = pd.concat([run.events, lost], ignore_index=True)
        run.notes.append(f"BioSemi's CMS electrode was out of range for {lost['duration'].sum():.3g} s.")

    def trigger_lines(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        samples, own = read(start, stop, rows), np.asarray(rows) == row
        samples[own] = np.round(np.nan_to_num(samples[own]) / unit).astype(np.int64) & _TRIGGER_LINES
        return samples

    run.read, run.types[row], run.stored_unit[row] = trigger_lines, "stim", 1.0


def _counted_markers(run: Run, row: int | None) -> None:
    """BrainVision's RDA connector writes "mk12=S  7", and puts the 12 into the channel MkIdx at the marker's sample."""
    parts = run.events["label"].str.extract(r"^mk(\d{1,9})=(.*)")
    counted, onsets = parts[0].notna().to_numpy(), run.events["onset"].to_numpy(float, copy=True)
    if row is not None:
        run.types[row] = "misc"
    if not counted.any():
        return
    if row is not None:
        index = np.round(run.read_channel(row) / np.nan_to_num(run.stored_unit[row], nan=1.0))
        marked = pd.DataFrame({"onset": np.arange(len(index)) / run.sfreq, "index": index})[index > 0]
        stamped = pd.DataFrame({"onset": onsets, "index": parts[0].to_numpy(float)})[counted].sort_values("onset")
        # The count starts again, so the nearest is meant.
        found = pd.merge_asof(
            stamped,
            marked.assign(true=marked["onset"]),
            "onset",
            by="index",
            direction="nearest",
            tolerance=_FURTHEST_MARKER,
        )
        # Of two markers on one sample the channel holds the second, whose stamp was as late.
        onsets[stamped.index] += (found["true"] - found["onset"]).bfill().fillna(0).to_numpy()
    labels = run.events["label"].mask(counted, parts[1])
    run.events = run.events.assign(
        onset=onsets, label=labels, code=run.events["code"].mask(counted, labels.map(event_code))
    )
