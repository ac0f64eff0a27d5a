"""MEF3, through pymef. MNE's reader does not see pauses, and so misplaces the events after one."""

from collections import Counter
from pathlib import Path

import numpy as np

from eyespike.errors import InputError
from eyespike.io.events import make_events
from eyespike.io.formats.run import Run, by_units, on_sample_clock
from eyespike.support import guard
from eyespike.support.text import decode
from eyespike.support.words import listed


def open_mef(path: Path) -> Run:
    """The channels of an unencrypted session that share the commonest rate and span."""
    pymef = guard.optional("pymef.mef_session", path)
    if not any(path.glob("*.timd/*.segd/*.tmet")):
        raise InputError(path, "it holds no MEF3 channels", "Give the session's .mefd folder.")
    try:
        session = pymef.MefSession(str(path), "")
    except RuntimeError as error:
        if "password" not in str(error).lower():
            raise
        raise InputError(path, "the session is encrypted", "Export it without a password.") from None
    every = session.read_ts_channel_basic_info()
    spans = [tuple(np.ravel(channel[key])[0].item() for key in ("fsamp", "nsamp", "start_time")) for channel in every]
    usual = Counter(spans).most_common(1)[0][0]
    channels = [channel for channel, span in zip(every, spans, strict=True) if span == usual]
    names, notes = [channel["name"] for channel in channels], []
    if others := [channel["name"] for channel in every if channel["name"] not in names]:
        notes.append(f"Not read, since their rate or span differs from the rest: {listed(others)}.")
    units = [np.ravel(channel["unit"])[0] for channel in channels]
    stored_unit, types = by_units([decode(unit) if isinstance(unit, bytes) else str(unit) for unit in units])
    factors = np.array([np.ravel(channel["ufact"])[0] for channel in channels], dtype=float)
    gain = np.where(factors == 0, 1.0, factors) * np.nan_to_num(stored_unit, nan=1.0)

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        block = session.read_ts_channels_sample([names[row] for row in rows], [int(start), int(stop)])
        return np.array(block, dtype=float) * gain[rows, None]

    sfreq, n_samples, origin = usual
    _, counts, _, stamps = session.get_channel_toc(names[0])
    times = (stamps - origin) / 1e6
    cuts = np.flatnonzero(np.r_[True, np.abs(np.diff(times) - counts[:-1] / sfreq) > max(1 / sfreq, 1e-3)])
    records = session.read_records() if session.session_md.get("records_info") else []
    events = make_events(
        [(record["time"] - origin) / 1e6 for record in records],
        [record.get("duration", 0) / 1e6 for record in records],
        [record.get("text") or record["type"] for record in records],
    )
    events = on_sample_clock(events, times[cuts], np.add.reduceat(counts, cuts), sfreq, notes)
    files = sorted([*path.glob("*.rdat"), *path.glob("*.timd/*.segd/*.tdat")])
    return Run(path, sfreq, n_samples, names, types, read, stored_unit, events, files=files, notes=notes)
