"""What each format's reader gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from eyespike.errors import InputError
from eyespike.io.events import make_events
from eyespike.support.words import count, listed

LOWEST_LOWPASS = 15.0  # Hz; a header's low-pass below it is a mistake
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}


@dataclass
class GazeStream:
    """Gaze that a recording holds at a rate of its own.

    Attributes
    ----------
    time, values
        (n,) run times, NaN where the signals were not recorded, and (n, columns) values.
    roles
        What the file says that each column is, such as "left_x" or "confidence"; else "".
    origin
        Its words on where (0, 0) lies.
    """

    time: np.ndarray
    values: np.ndarray
    names: list[str]
    units: list[str]
    roles: list[str]
    origin: str = ""


@dataclass
class Run:
    """One file as its format describes it, before sidecars and settings.

    Attributes
    ----------
    types
        MNE's channel types; "eeg" where the format has none.
    read
        ``read(start, stop, rows)`` gives those channels × samples in SI units.
    stored_unit
        For each channel, the SI value of one stored unit (1e-6 for µV); NaN where the file states no
        unit, and then ``read`` gives the stored numbers.
    events
        Annotations and markers, BAD ones included, in seconds from the first sample.
    bad
        Why a channel cannot be used, by its index.
    info, annotations, first_sample
        MNE's, where MNE read the file; its annotations count from the first sample.
    positions
        (channels, 3) in the file's own unit and frame, for formats whose ``info`` holds none.
    gaze
        Reads the file's eye tracking, where it has any beside its channels.
    compensate
        MNE's ``apply_gradient_compensation``, which changes what ``read`` gives.
    sites
        What a montage calls the channels.
    maker
        The amplifier's, where the file shows it and it bears on the reading: "BioSemi".
    marker_slack
        How far (s) a marker that a program stamped may lie from the same code on a trigger channel.
    """

    path: Path
    sfreq: float
    n_samples: int
    names: list[str]
    types: list[str]
    read: Callable[[int, int, np.ndarray], np.ndarray]
    stored_unit: np.ndarray
    events: pd.DataFrame = field(default_factory=make_events)
    lowpass: float | None = None
    highpass: float | None = None
    line_frequency: float | None = None
    bad: dict[int, str] = field(default_factory=dict)
    info: Any = None
    annotations: Any = None
    first_sample: int = 0
    positions: np.ndarray | None = None
    regions: list[str] | None = None
    gaze: Callable[[], GazeStream] | None = None
    compensate: Callable[[int], Any] | None = None
    sites: dict[str, str] = field(default_factory=dict)
    maker: str = ""
    marker_slack: float = 0.0
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_filters(self, cutoffs: np.ndarray) -> None:
        """Take in the brain channels' stated high-pass and low-pass: (n, 2) Hz, NaN where there is none."""
        highs, lows = (column[np.isfinite(column)] for column in cutoffs.T)
        if len(highs):
            self.highpass = max(float(np.median(highs)), self.highpass or 0)
        if len(lows) and lows.max() < LOWEST_LOWPASS:
            self.notes.append(f"The stated low-pass of {lows.max():g} Hz is taken as a mistake.")
        elif len(lows) > len(cutoffs) / 2:
            self.lowpass = min(float(np.median(lows[lows >= LOWEST_LOWPASS])), self.lowpass or np.inf)
        if len(lows) and LOWEST_LOWPASS <= lows.min() < min(self.lowpass or np.inf, self.sfreq / 2):
            self.notes.append(f"Some channels state a lower low-pass than the rest, down to {lows.min():g} Hz.")

    def looks(self, rows: np.ndarray) -> list[np.ndarray]:
        """Three pieces of about a second, from across the run."""
        length = min(max(int(self.sfreq), 2), self.n_samples, 32_000)
        starts = np.linspace(0, self.n_samples - length, 5).astype(int)[1:-1]
        return [self.read(at, at + length, rows) for at in starts.tolist()]

    def read_channel(self, row: int) -> np.ndarray:
        """One whole channel, read in spans since most formats decode every channel to give one."""
        step = max(2**23 // len(self.names), 1024)
        starts = tqdm(range(0, self.n_samples, step), desc="Scanning", delay=2, disable=None, leave=False)
        rows = np.array([row])
        return np.concatenate([self.read(at, min(at + step, self.n_samples), rows)[0] for at in starts])


def volts(unit: str, other: float = 1.0) -> float:
    """Volts in a unit of voltage, however spelled; NaN for a blank one, and ``other`` for any other unit."""
    key = unit.strip(" \0").lower().replace("volts", "v").replace("volt", "v")
    if key in ("", "n/a", "?", "-", "none", "unknown", "dimensionless"):
        return np.nan
    for prefix, letter in (("micro", "u"), ("milli", "m"), ("nano", "n")):
        key = key.replace(prefix, letter)
    # The micro sign comes in many encodings, and mangled by each.
    if len(key) <= 4 and key.endswith("v") and (not key.isascii() or key == "?v"):
        key = "uv"
    return _VOLTS.get(key, other)


def by_units(units: list[str]) -> tuple[np.ndarray, list[str]]:
    """``stored_unit`` and ``types`` of channels that only their units describe.

    A few channels in % or mmHg are no brain signals. When most are in "counts", no unit is known.
    """
    stored = np.array([volts(unit, other=0.0) for unit in units])
    foreign = stored == 0
    if foreign.mean() > 0.5:
        return np.where(foreign, np.nan, stored), ["eeg"] * len(units)
    return np.where(foreign, 1.0, stored), ["misc" if is_foreign else "eeg" for is_foreign in foreign]


def on_sample_clock(
    events: pd.DataFrame, starts: np.ndarray, sizes: np.ndarray, sfreq: float, notes: list[str]
) -> pd.DataFrame:
    """Move events from the recorder's clock to the samples of segments joined end to end.

    Parameters
    ----------
    starts, sizes
        Each segment's start on the recorder's clock (s), and its number of samples.
    """
    onsets = sample_times(events["onset"].to_numpy(), starts, sizes, sfreq)
    if n_outside := int(np.isnan(onsets).sum()):
        notes.append(f"Left out, as within a pause or outside the recording: {count(n_outside, 'event')}.")
    return with_pauses(events.assign(onset=onsets)[np.isfinite(onsets)], np.cumsum(sizes)[:-1] / sfreq)


def sample_times(times: np.ndarray, starts: np.ndarray, sizes: np.ndarray, sfreq: float) -> np.ndarray:
    """As `on_sample_clock`, for any times; NaN where nothing was recorded."""
    joined = np.r_[0, np.cumsum(sizes)] / sfreq
    segment = (np.searchsorted(starts, times + 0.5 / sfreq, side="right") - 1).clip(0)
    within = times - starts[segment]
    inside = (within >= -0.5 / sfreq) & (within < np.diff(joined)[segment])
    return np.where(inside, joined[segment] + within.clip(0), np.nan)


def with_pauses(events: pd.DataFrame, pauses: np.ndarray) -> pd.DataFrame:
    """Add marks of no length where the recorder paused, so that the samples there are not neighbours."""
    return pd.concat([events, make_events(pauses, 0.0, ["BAD boundary"] * len(pauses))], ignore_index=True)


def joined(parts: list[Run]) -> Run:
    """The files that continue one recording, with a pause between each and the next."""
    first, edges = parts[0], np.cumsum([0, *(part.n_samples for part in parts)]).tolist()
    if any(part.names != first.names or abs(part.sfreq / first.sfreq - 1) > 1e-3 for part in parts):
        cause = "its sets of files differ in their channels or rate"
        raise InputError(first.path, cause, "Put each set into a folder of its own, with a params file for each.")
    pieces = list(zip(parts, edges, strict=False))

    def read(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
        spans = ((part, max(start - edge, 0), min(stop - edge, part.n_samples)) for part, edge in pieces)
        return np.hstack([part.read(low, high, rows) for part, low, high in spans if low < high])

    events = [
        part.events.assign(onset=(part.events["onset"] * part.sfreq + edge) / first.sfreq) for part, edge in pieces
    ]
    marked = with_pauses(pd.concat(events), np.array(edges[1:-1]) / first.sfreq)
    notes = [note for part in parts for note in part.notes]
    return replace(first, n_samples=edges[-1], read=read, events=marked, notes=notes)


def choose_stream(path: Path, options: dict[str, str], wanted: str | None, obvious: str | None = None) -> str:
    """The signal to read, of several that ``options`` describes by name."""
    for name in options:
        if name.lower() == (wanted or obvious or "").lower() or (len(options) == 1 and not wanted):
            return name
    if not options:
        raise InputError(path, "it holds no continuous signals", "Give the file with the recording.")
    described = listed([f"{name} ({what})" for name, what in options.items()], 30)
    cause = f"it has no signal '{wanted}', but {described}" if wanted else f"it holds several signals: {described}"
    raise InputError(path, cause, "Name one in `channels.stream`.")
