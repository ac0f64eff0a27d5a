"""Events from trigger channels: digital codes, analogue pulses, and lines that carry one bit each."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io.channels import find_channels
from eyespike.io.events import code_onsets, make_events
from eyespike.io.formats.run import Run
from eyespike.methods.signal import pulses
from eyespike.params.inputs import Events
from eyespike.support import guard
from eyespike.support.words import count, listed

# Channels that already sum the single lines, most telling first.
_SUMMED = ("STI101", "STI 014", "STI014", "Status", "TRIGGER", "UPPT001")
_SKEW = 0.005  # s within which the lines of one code rise
_UNEQUAL = 1.15  # ratio of the heights of pulses that are not one kind
_LOW_BYTE = 0xFF
_TOP_LINE = 1 << 15
_SIGNS = {"rising": 1, "falling": -1}


class Unreadable(Exception):
    """A line gives no events. The message completes "channel X ..."."""


@dataclass
class Line:
    """A channel's events, and remarks that complete "channel X ..."."""

    events: pd.DataFrame
    remarks: list[str] = field(default_factory=list)
    height: float = 0.0


def read_line(values: np.ndarray, sfreq: float, settings: Events) -> Line:
    """The events of one channel, given in the numbers that its file stores. Raises `Unreadable`."""
    values = np.nan_to_num(values)
    if not np.ptp(values):
        return Line(make_events())
    if settings.threshold is not None:
        edge = settings.edge or "rising"
        beyond = _SIGNS[edge] * (values - settings.threshold) > 0
        samples = np.flatnonzero(beyond[1:] != beyond[:-1]) + 1
        edges = pulses.Edges(samples, np.where(beyond[samples], 1, -1), 0.0, 1.0, 0)
        found = pulses.onsets(edges, 1, sfreq) if len(samples) else samples
        return _pulses(found, sfreq, f"its {edge} crossings of {settings.threshold:g}")
    if settings.mask is not None:
        values = (np.round(values).astype(np.int64) & settings.mask).astype(float)
    if (coded := _as_codes(values)) is not None:
        return _digital(*coded, sfreq, settings.edge)
    found_edges = pulses.find_edges(values, sfreq)
    if found_edges is None:
        low, high = np.quantile(values, [0.001, 0.999])
        raise Unreadable(f"holds neither codes nor clean pulses of one height (it spans {low:.4g} to {high:.4g})")
    sign = _SIGNS[settings.edge] if settings.edge else pulses.leading_sign(found_edges, len(values), sfreq)
    if not sign:
        raise Unreadable("steps between two levels, and does not show which is its rest")
    line = _pulses(pulses.onsets(found_edges, sign, sfreq), sfreq, f"its {'rising' if sign > 0 else 'falling'} edges")
    line.height = found_edges.height
    if not settings.edge:
        line.remarks[0] += "; `channels.events.edge` chooses the others"
    if found_edges.spread > _UNEQUAL:
        line.remarks.append("has pulses that are not of one height, yet all get code 1")
    if found_edges.n_artefacts:
        line.remarks.append(f"has {count(found_edges.n_artefacts, 'step')} far larger than a pulse, taken as artefacts")
    return line


def _pulses(samples: np.ndarray, sfreq: float, where: str) -> Line:
    events = make_events(samples / sfreq, 0.0, ["1"] * len(samples))
    return Line(events, [f"gives {count(len(samples), 'pulse')} (code 1) at {where}"])


def _as_codes(values: np.ndarray) -> tuple[np.ndarray, list[str]] | None:
    """Whole numbers that are held, as a port's are; None for an analogue signal."""
    levels, remarks = np.unique(values), []
    whole = np.abs(levels - np.round(levels)).max() < 0.1 and (np.round(levels).any() or not levels.any())
    if len(levels) <= 256 and not (whole and len(np.unique(np.round(levels))) == len(levels)):
        # Codes that were saved under the other channels' gain. One height alone may as well be a voltage.
        for factor in (1e1, 1e2, 1e3, 1e6) if len(levels) > 2 else (1e6,):
            scaled = levels * factor
            if np.abs(scaled - np.round(scaled)).max() < 1e-3 and 1 <= np.abs(np.round(scaled)).max() <= _LOW_BYTE:
                values, whole = values * factor, True
                remarks.append(f"holds its codes scaled by {1 / factor:g}")
                break
    if not whole:
        return None
    codes = np.round(values).astype(np.int64)
    changes = np.flatnonzero(np.diff(codes)) + 1
    # An analogue signal in whole numbers creeps from each to the next.
    moved, brief = np.abs(codes[changes] - codes[changes - 1]), np.diff(changes, append=len(codes)) <= 2
    creeping = brief & (codes[changes] != 0) & (moved < np.ptp(codes) / 4) & (np.r_[brief[1:], False])[: len(brief)]
    if len(changes) >= max(len(codes) / 5, 20) or creeping.sum() > max(len(changes) / 3, 10):
        return None
    return codes, remarks


def _digital(codes: np.ndarray, remarks: list[str], sfreq: float, edge: str | None) -> Line:
    levels, counts = np.unique(codes, return_counts=True)
    if _has_sign_line(levels):
        line = _digital(codes & _TOP_LINE - 1, remarks, sfreq, edge)
        top = code_onsets(codes < 0)
        own = make_events(top[top > 0] / sfreq, 0.0, [_TOP_LINE] * int((top > 0).sum()))
        remarks.append(
            f"has its 16th line high at times. That is kept out of the other codes, and is code {_TOP_LINE}; "
            "`channels.events.mask` chooses the lines"
        )
        return Line(pd.concat([line.events, own]).sort_values("onset", ignore_index=True), remarks, line.height)
    usual, height = int(levels[counts.argmax()]), float(np.ptp(levels))
    mostly = usual != 0 and counts.max() > len(codes) / 2
    if len(levels) == 2 and 0 in levels:
        code = int(levels.sum())
        if _SIGNS[edge] * code < 0 if edge else mostly and codes[0] == codes[-1] == usual:
            codes = code - codes
            remarks.append(
                f"rests at {code}, so its steps to 0 are the triggers; `channels.events.edge` overrules this"
            )
    elif mostly and counts[levels == 0].sum() < len(codes) / 100 and (usual == -1 or not _returns_to_zero(codes)):
        # Unused lines of a port may rest high. Brain Products' streams hold -1 wherever the port did not change.
        high = not usual & _LOW_BYTE
        codes = np.where(codes == usual, 0, codes)
        mask = "; `channels.events.mask: 255` leaves only the low byte of each code" * high
        remarks.append(f"rests at {usual}{mask}")
    starts = code_onsets(codes, settle=1)
    found, n_overlaid = _without_held(codes, starts)
    if n_overlaid:
        remarks.append(f"had other lines still high at {count(n_overlaid, 'trigger')}; their bits are not in the code")
    if len(starts) and starts[0] == 0:
        found[0] = 0
        remarks.append("is already high at the first sample, which is not taken as a trigger")
    return Line(make_events(starts[found != 0] / sfreq, 0.0, found[found != 0]), remarks, height)


def _has_sign_line(levels: np.ndarray) -> bool:
    """Whether negative levels are codes under the top line of a 16-bit port, which Neuromag stores as the sign."""
    low = levels[0]
    if len(levels) < 3 or not -_TOP_LINE <= low < -_LOW_BYTE or levels[-1] >= _TOP_LINE:
        return False
    return bool(low < -_TOP_LINE / 2 or low & _LOW_BYTE in levels)


def _returns_to_zero(codes: np.ndarray) -> bool:
    return bool(np.sum((codes[1:] == 0) & (codes[:-1] != 0)) > 2)


def _without_held(codes: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, int]:
    """Each onset's code less the bits of a button or the like that was already held; 0 where one is only let go."""
    found = codes[starts].copy()
    before = np.where((starts > 0) & (codes[starts - 1] != 0), np.r_[0, found[:-1]], 0)
    # What follows a code says whether it was two things at once: then one of them outlasts the other.
    after = np.r_[np.where(before[1:] != 0, found[1:], 0), 0]
    held, n_overlaid = 0, 0
    for index, (old, new) in enumerate(zip(before.tolist(), found.tolist(), strict=True)):
        added, held = new & ~old, held if old else 0
        if old > 0 and new > 0 and (held or new & old == old):
            other_byte = bool(old & _LOW_BYTE) != bool(added & _LOW_BYTE)
            if held or other_byte or after[index] in (old, added):
                found[index], held = added, new & old
                n_overlaid += bool(added and held)
    return found, n_overlaid


def from_channels(
    run: Run, types: list[str], settings: Events, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, np.ndarray]]:
    """A run's trigger channels' events; the codes that listed lines sum to; and each channel's onsets."""
    if settings.channel:
        rows = find_channels(run, settings.channel, "channels.events.channel")
    else:
        rows = [row for row, kind in enumerate(types) if kind == "stim"]
        rows = next(([row] for name in _SUMMED for row in rows if run.names[row] == name), rows)
    lines, unread = {}, []
    for row in rows:
        values = run.read_channel(row) / np.nan_to_num(run.stored_unit[row], nan=1.0)
        try:
            lines[run.names[row]] = line = read_line(values, run.sfreq, settings)
            if len(line.events) > guard.MAX_EVENTS:
                raise Unreadable(f"gives over {guard.MAX_EVENTS:,} events")
        except Unreadable as reason:
            lines[run.names[row]] = Line(make_events())
            unread.append((f"{run.names[row]} {reason}", np.nanmax(values) - np.nanmin(values)))
    tallest = max((line.height for line in lines.values()), default=0.0)
    for fault, size in unread:
        # Among the lines of a port, one that no code uses holds only noise.
        if settings.channel and not size < tallest / 4:
            mend = "Set `channels.events.threshold` or `channels.events.edge`, name another channel, or give a table."
            raise InputError(run.path, f"channel {fault}", mend)
        notes.append(f"Channel {fault}, so it gives no events.")
    notes += [f"Channel {name} {remark}." for name, line in lines.items() for remark in line.remarks]
    found = {name: line.events for name, line in lines.items() if len(line.events)}
    summed = make_events()
    if len(settings.channel) > 1 and found and all(events["code"].nunique() == 1 for events in found.values()):
        summed = _summed([line.events["onset"].to_numpy() for line in lines.values()], run.sfreq)
        notes.append(f"Channels {listed(lines, 16)} are summed into a code, the first as its lowest bit.")
    if len(found) > 1:
        # Code 1 on one line is not code 1 on another.
        notes.append(f"Triggers lie on several channels ({listed(found)}), so each is labelled channel/code.")
        for name, events in found.items():
            events["label"] = events["code"] = f"{name}/" + events["code"]
    onsets = {name: events["onset"].to_numpy() for name, events in found.items()}
    return pd.concat([make_events(), *found.values()], ignore_index=True), summed, onsets


def _summed(onsets: list[np.ndarray], sfreq: float) -> pd.DataFrame:
    times = np.concatenate(onsets)
    order = np.argsort(times, kind="stable")
    bits = np.repeat(2 ** np.arange(len(onsets)), list(map(len, onsets)))[order]
    starts = np.flatnonzero(np.r_[True, np.diff(times[order]) > max(_SKEW, 1.5 / sfreq)])
    return make_events(times[order][starts], 0.0, np.bitwise_or.reduceat(bits, starts))
