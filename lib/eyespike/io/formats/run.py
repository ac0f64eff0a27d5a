"""What each format's reader gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from eyespike.errors import InputError
from eyespike.io.events import make_events
from eyespike.support.words import listed

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}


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
    line_frequency: float | None = None
    bad: dict[int, str] = field(default_factory=dict)
    info: Any = None
    annotations: Any = None
    first_sample: int = 0
    positions: np.ndarray | None = None
    regions: list[str] | None = None
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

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
    joined = np.r_[0, np.cumsum(sizes)] / sfreq
    onsets = events["onset"].to_numpy()
    segment = (np.searchsorted(starts, onsets + 0.5 / sfreq, side="right") - 1).clip(0)
    within = onsets - starts[segment]
    inside = (within >= -0.5 / sfreq) & (within < np.diff(joined)[segment])
    events = events.assign(onset=joined[segment] + within.clip(0))[inside]
    return with_pauses(events, joined[1:-1], notes)


def with_pauses(events: pd.DataFrame, pauses: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """Add marks of no length where the recorder paused, so that the samples there are not neighbours."""
    if len(pauses):
        notes.append(
            f"The recorder paused {len(pauses)} time(s). The pieces are joined end to end, and times count "
            "recorded samples only."
        )
    return pd.concat([events, make_events(pauses, 0.0, ["BAD boundary"] * len(pauses))], ignore_index=True)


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
