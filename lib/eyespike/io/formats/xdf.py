"""XDF, the Lab Streaming Layer's format, through pyxdf: one stream of signals, with markers and gaze on its clock."""

import logging
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.events import code_onsets, make_events
from eyespike.io.formats.run import GazeStream, Run, by_units, choose_stream, with_pauses
from eyespike.support import guard
from eyespike.support.words import count, listed

_MAX_BYTES = 8_000_000_000  # pyxdf holds a file in memory
_SETTLE = 0.5  # s over which the stamps on either side of a gap are compared
_SIGNAL_TYPES = "eeg|ieeg|ecog|seeg|exg|meg"


def _fact(node: Any, *keys: str) -> Any:
    """Follow pyxdf's lists of one; "" where a key is absent."""
    for key in keys:
        node = (node.get(key) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def _channels(stream: dict[str, Any], key: str) -> list[str]:
    described, n_channels = _fact(stream["info"], "desc", "channels"), int(_fact(stream["info"], "channel_count"))
    entries = described.get("channel", []) if isinstance(described, dict) else []
    return [str(_fact(entry, key)) for entry in entries] if len(entries) == n_channels else [""] * n_channels


def _even_stamps(stamps: np.ndarray, nominal: float) -> tuple[np.ndarray, np.ndarray]:
    """Stamps without their jitter, and the first sample of each stretch between dropouts.

    pyxdf draws one line through any dropout under a second, which moves every marker around it.
    """
    lateness, reach = stamps - np.arange(len(stamps)) / nominal, max(int(_SETTLE * nominal), 2)
    # Samples come late and in chunks, never early: the least lateness shows where the clock stands.
    behind = pd.Series(lateness).rolling(reach, min_periods=1).min().to_numpy()
    ahead = pd.Series(lateness[::-1]).rolling(reach, min_periods=1).min().to_numpy()[::-1]
    rise = ahead[1:] - behind[:-1]
    least = max(1.5 / nominal, 0.005, 8 * float(np.median(np.abs(rise))))
    jumps = np.flatnonzero((np.abs(rise) > least) & (np.abs(np.diff(lateness)) > least)) + 1
    jumps = jumps[(jumps >= reach) & (jumps <= len(stamps) - reach) | (np.abs(rise[jumps - 1]) > _SETTLE)]
    groups = np.split(jumps, np.flatnonzero(np.diff(jumps) > reach) + 1) if len(jumps) else []
    cuts = np.array([0, *(group[np.abs(lateness[group] - lateness[group - 1]).argmax()] for group in groups)])
    even = stamps.copy()
    for start, stop in pairwise([*cuts, len(stamps)]):
        if stop - start > 2:
            index = np.arange(stop - start)
            even[start:stop] = stamps[start] + np.polyval(
                np.polyfit(index, stamps[start:stop] - stamps[start], 1), index
            )
    return even, cuts


def open_xdf(path: Path, wanted: str | None) -> Run:
    """The stream of brain signals, or the one that ``wanted`` names."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(path, f"it holds over {_MAX_BYTES / 1e9:g} GB", "Export the task's span as EDF or FIF.")
    logging.getLogger("pyxdf").setLevel(logging.ERROR)  # it warns of the segments that are found here instead
    loaded = guard.optional("pyxdf", path).load_xdf(str(path), dejitter_timestamps=False)[0]
    streams: dict[str, Any] = {}
    for stream in (stream for stream in loaded if len(stream["time_stamps"])):
        name = str(_fact(stream["info"], "name"))
        streams[f"{name}-{len(streams)}" if name in streams else name] = stream
    kinds = {name: str(_fact(stream["info"], "type")).lower() for name, stream in streams.items()}
    rates = {name: float(_fact(stream["info"], "nominal_srate") or 0) for name, stream in streams.items()}
    numeric = [name for name, stream in streams.items() if isinstance(stream["time_series"], np.ndarray)]
    eyes = [name for name in numeric if re.search("gaze|eye", kinds[name] or name.lower())]
    markers = [name for name in streams if name not in eyes and (not rates[name] or "marker" in kinds[name])]
    options = {
        name: f"{len(_channels(streams[name], 'label'))} channels at {rates[name]:g} Hz"
        for name in numeric
        if name not in markers and rates[name]
    }
    brain = [name for name in options if re.fullmatch(_SIGNAL_TYPES, kinds[name])]
    chosen = choose_stream(path, options, wanted, brain[0] if len(brain) == 1 else None)
    data, notes = streams[chosen]["time_series"], list[str]()
    stamps, cuts = _even_stamps(streams[chosen]["time_stamps"], rates[chosen])
    steps = np.delete(np.diff(stamps), cuts[1:] - 1)
    if len(stamps) < 2 or not (np.diff(stamps) > 0).all() or abs(steps.mean() * rates[chosen] - 1) > 0.05:
        cause = f"the time stamps of its signals do not rise at the stated {rates[chosen]:g} Hz"
        raise InputError(path, cause, "Record again, or resample it with pyxdf and save it as FIF.")
    sfreq = float(f"{1 / steps.mean():.9g}")

    def run_times(times: np.ndarray) -> np.ndarray:
        place = np.interp(times, stamps, np.arange(len(stamps)), np.nan, np.nan)
        return np.where(np.isin(np.ceil(place), cuts[1:]) & (place % 1 > 0), np.nan, place / sfreq)

    events = pd.concat([make_events(), *(_markers(streams[name], bool(rates[name])) for name in markers)])
    events["onset"] = run_times(events["onset"].to_numpy())
    if n_outside := int(events["onset"].isna().sum()):
        notes.append(f"Left out, as within a pause or outside the recording: {count(n_outside, 'event')}.")
    if unread := [kinds[name] or "untyped" for name in streams if name not in (chosen, *markers, *eyes[:1])]:
        notes.append(f"Other streams of the file are not read: {listed(unread)}.")

    def gaze() -> GazeStream:
        stream = streams[eyes[0]]
        units = [unit for unit in _channels(stream, "unit") if unit]
        unit = max(units, key=units.count, default="")
        return GazeStream(run_times(stream["time_stamps"]), stream["time_series"], _channels(stream, "label"), unit)

    stored_unit, types = by_units(_channels(streams[chosen], "unit"))
    stated = [kind.lower() for kind in _channels(streams[chosen], "type")]
    gain = np.nan_to_num(stored_unit, nan=1.0)
    return Run(
        path=path,
        sfreq=sfreq,
        n_samples=len(stamps),
        names=[name or str(number) for number, name in enumerate(_channels(streams[chosen], "label"), 1)],
        types=[
            new if new in ("ecog", "seeg", "eog", "ecg", "emg", "misc") else old
            for old, new in zip(types, stated, strict=True)
        ],
        read=lambda start, stop, rows: data[start:stop].T[rows] * gain[rows, None],
        stored_unit=stored_unit,
        events=with_pauses(events.dropna(subset="onset"), cuts[1:] / sfreq),
        gaze=gaze if eyes else None,
        notes=notes,
    )


def _markers(stream: dict[str, Any], sampled: bool) -> pd.DataFrame:
    values = [row[0] for row in stream["time_series"]]
    if sampled and isinstance(stream["time_series"], np.ndarray):
        onsets = code_onsets(np.array(values))
        return make_events(stream["time_stamps"][onsets], 0.0, np.array(values)[onsets])
    return make_events(stream["time_stamps"], 0.0, values)
