"""What the readers return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

#: The column of an epoch's event with its time (s) in the recording that it was cut from.
RECORDED_ONSET = "recorded_onset"


@dataclass(frozen=True)
class Epochs:
    """``n`` epochs of ``length`` samples, end to end, each with ``pad`` samples on both sides that were not recorded.

    ``zero`` is the sample of each one's event; None where events may lie anywhere.
    """

    n: int
    length: int
    pad: int
    zero: int | None
    sfreq: float

    @property
    def step(self) -> int:
        """Samples from one epoch to the next."""
        return self.length + 2 * self.pad

    def with_pads(self, times: np.ndarray) -> np.ndarray:
        """Times (s) among epochs that follow one another directly, among the padded ones."""
        number = np.clip((times * self.sfreq + 0.5) // self.length, 0, self.n - 1)
        return times + (2 * number + 1) * self.pad / self.sfreq

    def span(self, onsets: np.ndarray | None = None) -> tuple[float, float]:
        """An epoch's first and last time (s) from its event, or typically from these ``onsets`` (s)."""
        zero = self.zero or 0 if onsets is None else np.median(np.rint(onsets * self.sfreq) % self.step) - self.pad
        return float((0 - zero) / self.sfreq), float((self.length - 1 - zero) / self.sfreq)

    def clip(self, window: tuple[float, float], onsets: np.ndarray | None = None) -> tuple[float, float] | None:
        """The part of a window (s) within that `span`, to the ms; None if it is under 50 ms."""
        first, last = self.span(onsets)
        start, stop = (
            max(window[0], np.ceil(1000 * first - 1e-6) / 1000),
            min(window[1], int(1000 * last + 1e-6) / 1000),
        )
        return (float(start) + 0.0, float(stop)) if stop - start > 0.049 else None


@dataclass(frozen=True)
class Header:
    """All that is known of a recording but its samples. Several runs are joined end to end.

    Attributes
    ----------
    sfreq, n_samples
        Exact sampling rate (Hz) and total length.
    lowpass
        Highest frequency that the data hold (Hz): the low-pass that is stated or that shows, or else Nyquist.
    line_frequency
        From the settings or the file, or None.
    channels
        One row a channel, in file order. ``name`` (unique); ``type`` (MNE's: ecog, seeg, dbs, eeg, mag,
        grad, eog, ecg, stim, misc ...); ``unit`` (µV, fT, fT/cm or a.u.); ``scale`` (SI value × scale is the
        value in that unit); ``brain`` (of a brain type); ``bad`` (left out) and ``why_bad``;
        ``why_type`` (what gave the type); ``rate`` (Hz; under ``sfreq`` if the file holds each value for a while);
        ``x``, ``y``, ``z`` (mm in ``space``, NaN where unknown); ``region`` ("" where unknown).
    space
        "MNI" (Talairach is converted), "head" (MNE's head frame: x right, y to the nose, z up; scalp EEG
        and MEG), "native" (a frame of unknown origin and axes) or "none".
    events
        ``onset`` and ``duration`` (s from the first sample), ``label`` (text, never shown in a report),
        ``code`` (the label's number as text, or else the label) and ``run`` (from 0).
    bad_spans
        (n, 2) starts and stops (s) of what is marked BAD. A join between runs is one of no length.
    run_starts
        First sample of each run.
    notes
        What a reader of the report should know. They hold no path, date or annotation text.
    cautions
        Notes on a premise that, if false, makes the results wrong.
    triggers
        As ``events``, but as they were recorded, before any table corrected them.
    pauses
        Times (s) within a run at which the recorder paused, or a piece was cut out.
    lines
        The onsets (s) that each trigger channel gave.
    applied
        Sentences for the methods, on compensation, projectors and the reference.
    blind
        (channels, k) patterns that projectors have removed from the samples, in the channels' units.
    sites
        What a montage calls the channels: "Pz" for BioSemi's "A31".
    maker
        The amplifier's, where the file shows it and it bears on the reading: "BioSemi".
    highpass
        The stated high-pass (Hz), or 0.
    mains_doubt
        A sentence, if the spectrum contradicts the mains frequency that was given.
    pairs
        The two electrodes of each bipolar channel, by its name.
    epochs
        Their layout, if the file holds epochs.
    lost_rank
        The dimensions that an earlier cleaning has taken from the electrodes, beyond a reference and projectors.
    """

    sfreq: float
    n_samples: int
    lowpass: float
    line_frequency: float | None
    channels: pd.DataFrame
    space: str
    events: pd.DataFrame
    bad_spans: np.ndarray
    run_starts: list[int]
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    triggers: pd.DataFrame = field(default_factory=pd.DataFrame)
    pauses: np.ndarray = field(default_factory=lambda: np.empty(0))
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    applied: list[str] = field(default_factory=list)
    blind: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    sites: dict[str, str] = field(default_factory=dict)
    highpass: float = 0.0
    mains_doubt: str = ""
    pairs: dict[str, tuple[str, ...]] = field(default_factory=dict)
    maker: str = ""
    epochs: Epochs | None = None
    lost_rank: int = 0


@dataclass(frozen=True)
class Source:
    """An opened recording, whose samples are read on demand.

    Attributes
    ----------
    read
        ``read(start, stop)`` gives all channels × samples as float32, each in its ``unit``.
    info, annotations
        MNE's description and annotations, for writing a cleaned copy. They may identify the patient.
    files
        Every file that the reading depends on, sidecars that were looked for and absent included.
    first_sample
        The number that a FIF file gives its first sample, which a cleaned copy keeps.
    referencing
        The `Referencing` that is yet to be applied to what ``read`` gives. ``info`` is as it will be by then.
    contacts
        With `reference: bipolar`, the recording before it, and each channel's two rows in that.
    """

    header: Header
    read: Callable[[int, int], np.ndarray]
    info: object
    annotations: object
    files: list[Path]
    first_sample: int = 0
    referencing: Any = None
    contacts: "tuple[Source, np.ndarray] | None" = None


@dataclass(frozen=True)
class Gaze:
    """One run of eye tracking, on the tracker's own clock.

    Attributes
    ----------
    time
        (n,) seconds from the first sample, strictly rising. Steps may be uneven and may hold gaps.
    position
        (eyes, n, 2) with x to the right and y up; NaN where the eye was lost or far off the screen.
    in_degrees
        False when the geometry is unknown, so that sizes cannot be given.
    triggers
        ``time`` and ``code`` (text; a whole number is written without zeros in front or decimals).
    vendor_saccades
        ``onset``, ``duration``, ``amplitude`` (°, or NaN) and ``direction`` (°; 0 right, 90 up) of the
        tracker's own saccades, one row for both eyes, or None. ``blink`` marks those during which the eye was
        lost, which are the lid's movements and not saccades. A file of events alone has no samples.
    recording_clock
        True when ``time`` is already the run's own time (gaze channels inside the recording).
    messages
        How often each kind of message occurs, numbers aside. They are free text, never shown in a report.
    """

    time: np.ndarray
    position: np.ndarray
    sampling_rate: float
    in_degrees: bool
    triggers: pd.DataFrame
    vendor_saccades: pd.DataFrame | None = None
    recording_clock: bool = False
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    messages: dict[str, int] = field(default_factory=dict)
