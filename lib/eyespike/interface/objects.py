"""The recording and its epochs, as MNE objects."""

import mne
import numpy as np

from eyespike.errors import Unavailable
from eyespike.interface import tables
from eyespike.io.channels import ELECTRIC
from eyespike.io.fif import streamed_raw
from eyespike.methods.signal.epochs import fits
from eyespike.stages import cleaning, detection, recording
from eyespike.subject import Subject

#: Each kind of event's default window (s).
WINDOWS = {"saccade": (-0.2, 0.5), "trial": (-0.5, 1.5), "blink": (-0.5, 0.5)}


def _on_disk(subject: Subject, cleaned: bool) -> mne.io.BaseRaw:
    """The recording, read from the cache as it is asked for."""
    data = recording.load(subject)
    read, names = cleaning.reader(subject) if cleaned else (lambda start, stop: data.everything[:, start:stop], None)
    made = streamed_raw(recording.open_source(subject), data.header, read, names)
    placed = data.header.channels[data.header.channels.type.isin(ELECTRIC)].dropna(subset=["x", "y", "z"])
    if names is None and len(placed) and (subject.params.electrodes or not made.info["dig"]):
        points = dict(zip(placed.name, placed[["x", "y", "z"]].to_numpy(float) / 1000, strict=True))
        made.set_montage(
            mne.channels.make_dig_montage(points, coord_frame="head"), on_missing="ignore", verbose="error"
        )
    marks = made.annotations
    marks.rename({name: f"recorded {name}" for name in {"saccade", "blink"} & set(marks.description)})
    for name in ("saccade", "blink"):
        if len(table := tables.compute(subject, f"{name}s")):
            marks.append(table.onset.to_numpy(float) + made.first_time, table.duration.fillna(0).to_numpy(float), name)
    return made


def raw(subject: Subject, cleaned: bool) -> mne.io.BaseRaw:
    """A copy in memory, which the caller may change."""
    source = _on_disk(subject, cleaned)
    with mne.use_log_level("error"):
        made = mne.io.RawArray(source.get_data(), source.info, source.first_samp)
        marks = source.annotations.copy()
        # Without a date, MNE gives onsets from the start of acquisition but takes them from the first sample.
        marks.onset -= source.first_time * (marks.orig_time is None)
        return made.set_annotations(marks)


def epochs(subject: Subject, event: str, window: tuple[float, float] | None, cleaned: bool) -> mne.Epochs:
    """Epochs in memory. Those of trials are named by their conditions, so ``epochs["busy"]`` selects one."""
    if (kind := event.removesuffix("s")) not in WINDOWS:
        raise ValueError(f"Epochs are cut around {', '.join(map(repr, WINDOWS))}, not {event!r}.")
    start, stop = WINDOWS[kind] if window is None else window
    if not start < stop:
        raise ValueError(f"A window goes from an earlier time to a later one, in seconds, unlike {window}.")
    table, data = tables.compute(subject, f"{kind}s"), recording.load(subject)
    if table.empty:
        raise Unavailable(detection.why_none(subject) if kind == "saccade" else f"No {kind}s were found.")
    usable = fits(table.onset.to_numpy(), (start, stop), data.sfreq, data.good)
    if not usable.any():
        raise Unavailable(f"No {kind} has good samples from {start:g} to {stop:g} s. The window is in seconds.")
    labels = table.condition.fillna(kind).str.replace("+", "/") if kind == "trial" else np.full(len(table), kind)
    names, codes = np.unique(np.array(labels, str), return_inverse=True)
    source, table.attrs = _on_disk(subject, cleaned), {}
    samples = np.rint(table.onset.to_numpy() * data.sfreq).astype(int) + source.first_samp
    with mne.use_log_level("error"):
        made = mne.Epochs(
            source, np.column_stack([samples, 0 * samples, codes + 1]), {str(n): k + 1 for k, n in enumerate(names)},
            start, stop, baseline=None, proj=False, metadata=table, reject_by_annotation=False, event_repeated="drop",
        )  # fmt: skip
        return made.drop(~usable[made.selection], "BAD").load_data()
