"""The recording and its epochs, as MNE objects."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.interface import tables
from eyespike.io.channels import ELECTRIC
from eyespike.io.fif import streamed_raw
from eyespike.io.names import make_unique
from eyespike.io.types import Header, Source
from eyespike.methods.signal.epochs import fits
from eyespike.stages import cleaning, detection, eye_removal, recording
from eyespike.subject import Subject
from eyespike.support.arrays import spans
from eyespike.support.words import listed

#: Each kind of event's default window (s).
WINDOWS = {"saccade": (-0.2, 0.5), "fixation": (-0.2, 0.5), "trial": (-0.5, 1.5), "blink": (-0.5, 0.5)}
GAZE = ["gaze_x", "gaze_y"]
_Reader = Callable[[int, int], np.ndarray]


class TrialEpochs(mne.Epochs, mne.BaseEpochs):  # MNE's spectra know epochs only by a direct base class
    """Epochs in which a condition's name selects just its trials, even if MNE would split that name at a "/"."""

    conditions: dict[str, list[str]] = {}  #: each one's keys of ``event_id``

    def __getitem__(self, item: Any) -> Any:
        names = item if isinstance(item, list | tuple) else [item]
        if all(isinstance(name, str) and name in self.conditions for name in names):
            codes = [self.event_id[key] for name in names for key in self.conditions[name] if key in self.event_id]
            item = np.flatnonzero(np.isin(self.events[:, 2], codes)) if codes else item
        return super().__getitem__(item)

    def pick(self, picks: Any, *args: Any, **kwargs: Any) -> Any:
        """As in MNE, but a table's column of names will do too. An empty one raises `Unavailable`."""
        if isinstance(picks, pd.Series | pd.Index):
            if picks.empty:
                raise Unavailable("The table names no channel, so there is none to pick.")
            picks = list(picks.unique())
        return super().pick(picks, *args, **kwargs)


def artifacts(cleaned: bool, remove: str | Sequence[str] | None) -> list[str]:
    """What a call's ``cleaned`` and ``remove`` ask to have subtracted."""
    if remove is None:
        return ["spike"] * cleaned
    names = [remove] if isinstance(remove, str) else list(remove)
    if unknown := [name for name in names if name not in eye_removal.ARTIFACTS]:
        raise ValueError(f"`remove` takes {listed(map(repr, eye_removal.ARTIFACTS))}, not {unknown[0]!r}.")
    if names and not cleaned:
        raise ValueError("`cleaned=False` is the recording as it was. Leave it out to `remove` something.")
    return names


def _reader(subject: Subject, remove: list[str]) -> tuple[_Reader, list[str] | None]:
    """What reads a span of all the file's channels; and the names, if they are a montage's instead."""
    data, removed = recording.load(subject), eye_removal.removed(subject, remove)
    pairs = cleaning.method_used(subject).pairs if "spike" in remove else None

    def read(start: int, stop: int) -> np.ndarray:
        samples = data.everything[:, start:stop] - removed.patterns @ removed.courses(np.arange(start, stop))
        return samples if pairs is None else np.subtract(*samples[data.channels.row.to_numpy()[pairs.T]])

    return read, None if pairs is None else cleaning.cleaned(subject).names


def _with_gaze(subject: Subject, source: Source, header: Header, read: _Reader) -> tuple[Source, Header, _Reader]:
    """The same recording with two more channels. MNE holds angles in radians."""
    gaze = detection.tracking(subject)
    if not len(gaze.time):
        raise Unavailable("The tracker's file holds events, and no samples of gaze.")
    names = make_unique([*header.channels.name, *GAZE])[-2:]
    scale = np.degrees(1) if gaze.in_degrees else 1
    rows = pd.DataFrame({"name": names, "type": "eyegaze", "bad": False, "brain": False, "scale": scale})
    header = replace(header, channels=pd.concat([header.channels, rows], ignore_index=True))
    if source.info is not None:
        infos: tuple[Any, Any] = source.info, mne.create_info(["gaze, x", "gaze, y"], header.sfreq, "eyegaze")
        own, more = (mne.io.RawArray(np.zeros((info["nchan"], 1)), info) for info in infos)
        source = replace(source, info=own.add_channels([more], force_update_info=True).info)

    def read_both(start: int, stop: int) -> np.ndarray:
        times = np.arange(start, stop) / header.sfreq
        near = slice(max(np.searchsorted(gaze.time, times[0]) - 1, 0), np.searchsorted(gaze.time, times[-1]) + 1)
        position = [np.interp(times, gaze.time[near], axis) for axis in gaze.position[near].T]
        seen = np.searchsorted(gaze.seen.ravel(), times, side="right") % 2 == 1
        return np.vstack([read(start, stop), np.where(seen, position, np.nan)], dtype=np.float32)

    return source, header, read_both


def on_disk(subject: Subject, remove: list[str], picks: Any = None, gaze: bool = False) -> mne.io.BaseRaw:
    """The recording, read from the cache as it is asked for."""
    data, source, (read, names) = recording.load(subject), recording.open_source(subject), _reader(subject, remove)
    header, own = data.header, {*data.header.channels.name, *data.header.channels.type}
    asked = {picks} if isinstance(picks, str) else set(picks) if isinstance(picks, list | tuple) else set()
    if gaze := gaze or bool(asked & {*GAZE, "eyegaze", "eyetrack"} - own):
        source, header, read = _with_gaze(subject, source, header, read)
    added = list(header.channels.name[len(data.header.channels) :])
    made = streamed_raw(source, header, read, names and names + added)
    if gaze:
        unit = "rad" if detection.tracking(subject).in_degrees else "px"
        kinds = {name: ("eyegaze", unit, "right", axis) for name, axis in zip(added, "xy", strict=True)}
        mne.preprocessing.eyetracking.set_channel_types_eyetrack(made, kinds)
    placed = header.channels[header.channels.type.isin(ELECTRIC)].dropna(subset=["x", "y", "z"])
    if names is None and len(placed) and (subject.params.electrodes or not made.info["dig"]):
        points = dict(zip(placed.name, placed[["x", "y", "z"]].to_numpy(float) / 1000, strict=True))
        made.set_montage(mne.channels.make_dig_montage(points, coord_frame="head"), on_missing="ignore")
    marks = made.annotations
    marks.rename({name: f"recorded {name}" for name in {"saccade", "blink"} & set(marks.description)})
    for name in ("saccade", "blink"):
        if len(table := tables.compute(subject, f"{name}s")):
            marks.append(table.onset.to_numpy(float) + made.first_time, table.duration.fillna(0).to_numpy(float), name)
    return made if picks is None else made.pick(picks)


def warn_of_what_stays(subject: Subject, remove: list[str]) -> None:
    """Warn of each artifact that was asked for and is not subtracted."""
    for note in eye_removal.removed(subject, remove).notes:
        warnings.warn(note, stacklevel=3)


def raw(subject: Subject, remove: list[str], picks: Any, preload: bool, gaze: bool) -> mne.io.BaseRaw:
    """A copy, which the caller may change."""
    with mne.use_log_level("error"):
        source = on_disk(subject, remove, picks, gaze)
        if not preload:
            return source
        samples = np.empty((len(source.ch_names), source.n_times))
        for span in spans(source.n_times, len(recording.load(subject).header.channels)):
            samples[:, span] = source.get_data(start=span.start, stop=span.stop)
        made = mne.io.RawArray(samples, source.info, source.first_samp)
        marks = source.annotations.copy()
        # Without a date, MNE gives onsets from the start of acquisition but takes them from the first sample.
        marks.onset -= source.first_time * (marks.orig_time is None)
        return made.set_annotations(marks)


def _codes(subject: Subject, kind: str, n_events: int) -> tuple[np.ndarray, dict[str, int], dict[str, list[str]]]:
    """Each event's code, MNE's ``event_id``, and each condition's keys of that. A trial may be in several."""
    masks = recording.trial_set(subject).conditions if kind == "trial" else {}
    own = [tuple(name for name, mask in masks.items() if mask[at]) for at in range(n_events)]
    kinds = sorted(set(own), key=lambda names: ("/".join(names) or kind, len(names)))
    keys = dict(zip(kinds, make_unique(["/".join(names) or kind for names in kinds]), strict=True))
    event_id = {key: number + 1 for number, key in enumerate(keys.values())}
    conditions = {name: [key for names, key in keys.items() if name in names] for name in masks}
    return np.array([event_id[keys[names]] for names in own]), event_id, conditions


def epochs(
    subject: Subject, event: str, window: tuple[float, float] | None, remove: list[str], picks: Any, gaze: bool
) -> mne.Epochs:
    """Epochs that are not yet loaded. Those of trials are named by their conditions: ``epochs["busy"]``."""
    if (kind := event.removesuffix("s")) not in WINDOWS:
        raise ValueError(f"Epochs are cut around {', '.join(map(repr, WINDOWS))}, not {event!r}.")
    start, stop = WINDOWS[kind] if window is None else window
    if not start < stop:
        raise ValueError(f"A window goes from an earlier time to a later one, in seconds, unlike {window}.")
    table, data = tables.compute(subject, f"{kind}s"), recording.load(subject)
    if table.empty:
        raise Unavailable(detection.why_none(subject) if kind == "saccade" else f"No {kind}s were found.")
    start, stop = recording.within_epochs(subject, (start, stop)) if kind == "trial" else (start, stop)
    usable = fits(table.onset.to_numpy(), (start, stop), data.sfreq, data.good)
    if not usable.any():
        raise Unavailable(f"No {kind} has good samples from {start:g} to {stop:g} s. The window is in seconds.")
    (codes, event_id, conditions), table.attrs = _codes(subject, kind, len(table)), {}
    with mne.use_log_level("error"):
        source = on_disk(subject, remove, picks, gaze)
        samples = np.rint(table.onset.to_numpy() * data.sfreq).astype(int) + source.first_samp
        made = TrialEpochs(
            source, np.column_stack([samples, 0 * samples, codes]), event_id, start, stop, baseline=None, proj=False,
            metadata=table, reject_by_annotation=False, event_repeated="drop",
        )  # fmt: skip
        made.conditions = conditions
        return made.drop(~usable[made.selection], "BAD")


def loaded(made: mne.Epochs) -> mne.Epochs:
    """The same epochs, in memory."""
    with mne.use_log_level("error"):
        return made.load_data()
