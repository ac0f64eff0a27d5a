"""Epochs as one recording: end to end, with pads between them that filters see and no analysis does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eyespike.errors import InputError
from eyespike.io import bids
from eyespike.io.events import OF_TABLE
from eyespike.io.formats.run import Run, with_pauses
from eyespike.io.timeline import merge_spans
from eyespike.io.types import RECORDED_ONSET, Epochs, Header, Source
from eyespike.methods.signal import padding
from eyespike.support.files import move, staging
from eyespike.support.words import count

_PAD = 0.3  # s: the verdict's filters reach 0.25 s, and the join is bridged over 0.05 s
_SHORTEST, _LONGEST = 0.2, 30.0  # s
_FEWEST_SEGMENTS = 5
_EXAMPLES = 8  # epochs
_Read = Callable[..., np.ndarray]


@dataclass
class EpochedRun(Run):
    """Epochs of ``length`` samples, end to end. ``zero`` is the sample of each one's event, where the file has one."""

    length: int = 0
    zero: int | None = None


def as_epochs(run: Run, length: int, zero: int | None = None) -> EpochedRun:
    """A run that is known to consist of epochs."""
    if length < max(_SHORTEST * run.sfreq, 16):
        raise InputError(run.path, f"its epochs last only {length / run.sfreq:.3g} s", "Cut longer ones.")
    return EpochedRun(**vars(run), length=length, zero=zero)


def if_segmented(run: Run) -> Run:
    """Epochs in a format for continuous data, known by the BIDS sidecar or by BrainVision's evenly spaced segments."""
    if isinstance(run, EpochedRun):
        return run
    sidecars = bids.sidecars(run.path, f"{bids.suffix(run.path)}.json")
    facts, cut = bids.metadata(sidecars), run.events["label"].str.match(r"(?i)new segment|(edge |bad )?boundary$")
    stated = str(facts.get("RecordingType")).lower() == "epoched"
    edges = np.unique(np.r_[0, np.rint(run.events["onset"][cut] * run.sfreq), run.n_samples])
    segments = run.events["label"].str.match("New Segment").sum() >= _FEWEST_SEGMENTS
    if len(edges) > 2 and not np.diff(edges, 2).any() and (stated or segments):
        length = int(edges[1])
    elif stated and (seconds := bids.positive(facts.get("EpochLength"))):
        # Some count from the first sample to the last.
        fitting = [n for n in (round(seconds * run.sfreq), round(seconds * run.sfreq) + 1) if run.n_samples % n == 0]
        if not fitting:
            cause = f"its EpochLength of {seconds:g} s does not divide the recording's {run.n_samples / run.sfreq:g} s"
            raise InputError(sidecars[-1], cause, "Correct it.")
        length = fitting[0]
    elif stated and len(edges) == 2:
        cause = "it calls the recording epoched, but neither it nor the recording says where the epochs join"
        raise InputError(sidecars[-1], cause, "Add EpochLength, in seconds.")
    else:
        return run
    if length > _LONGEST * run.sfreq:  # blocks, with pauses between them
        return replace(run, events=with_pauses(run.events, np.arange(length, run.n_samples, length) / run.sfreq))
    run.events = run.events[~cut]
    if run.annotations is not None:
        run.annotations = run.annotations[
            ~pd.Series(run.annotations.description).str.match("New Segment").to_numpy(bool)
        ]
    return as_epochs(run, length)


def layout(runs: list[Run]) -> Epochs | None:
    """How the runs' epochs are laid out; None if they are continuous."""
    shapes = [(run.length, run.zero) if isinstance(run, EpochedRun) else None for run in runs]
    for run, shape in zip(runs, shapes, strict=True):
        if shape != shapes[0]:
            cause = (
                "it is not cut into epochs as the first run is"
                if shapes[0]
                else "it holds epochs, unlike the first run"
            )
            raise InputError(run.path, cause, "List only files that are cut alike in one params file.")
    if shapes[0] is None:
        return None
    return laid_out(sum(run.n_samples for run in runs) // shapes[0][0], *shapes[0], runs[0].sfreq)


def laid_out(n: int, length: int, zero: int | None, sfreq: float) -> Epochs:
    """Epochs with as much padding as they need, or can give."""
    return Epochs(n, length, min(round(_PAD * sfreq), length - padding.inward(length, sfreq)), zero, sfreq)


def joins(epochs: Epochs) -> np.ndarray:
    """Bad spans (s) of no length, where one epoch's pad meets the next one's."""
    return (np.arange(1, epochs.n) * epochs.step / epochs.sfreq).repeat(2).reshape(-1, 2)


def with_pads(read: _Read, epochs: Epochs, coded: np.ndarray) -> _Read:
    """``read(start, stop)`` of all channels, with pads. The ``coded`` ones hold their value there."""

    def some(first: int, last: int) -> np.ndarray:
        samples = read(first * epochs.length, last * epochs.length)
        return samples.reshape(len(samples), -1, epochs.length)

    @cache
    def padder() -> padding.Padder:
        chosen = np.unique(np.linspace(0, epochs.n - 1, _EXAMPLES).astype(int)).tolist()
        examples = np.vstack([some(at, at + 1)[~coded, 0] for at in chosen]).astype(float)
        return padding.Padder(examples, epochs.sfreq, epochs.pad)

    def padded_read(start: int, stop: int) -> np.ndarray:
        own = some(start // epochs.step, min(-(-stop // epochs.step), epochs.n))
        made = padder()(own).astype(own.dtype)
        held = coded | ~np.isfinite(own).all(axis=(1, 2))  # a gap must not spread
        made[held] = np.pad(own[held], ((0, 0), (0, 0), (epochs.pad,) * 2), "edge")
        return made.reshape(len(made), -1)[:, start % epochs.step :][:, : stop - start]

    return padded_read


def _moved(events: pd.DataFrame, epochs: Epochs) -> pd.DataFrame:
    return events.assign(onset=epochs.with_pads(events["onset"].to_numpy(float)))


def padded_run(run: Run) -> Run:
    """A run on the clock that `padded` gives its recording, for what else is read from it, such as gaze."""
    if (epochs := layout([run])) is None:
        return run
    every = np.arange(len(run.names))
    read = with_pads(lambda start, stop: run.read(start, stop, every), epochs, np.array(run.types) == "stim")
    return replace(
        run,
        n_samples=epochs.n * epochs.step,
        events=_moved(run.events, epochs),
        read=lambda start, stop, rows: read(start, stop)[rows],
    )


def padded(source: Source, epochs: Epochs) -> Source:
    """A recording whose epochs follow one another directly, with pads between them."""
    header, sfreq = source.header, epochs.sfreq
    ends = np.arange(epochs.n + 1) * epochs.step / sfreq
    starts, stops = header.bad_spans[np.diff(header.bad_spans)[:, 0] > 0].T
    spans = np.column_stack([epochs.with_pads(starts), epochs.with_pads(stops - 1 / sfreq) + 1 / sfreq])
    annotations: Any = source.annotations
    annotations = annotations[np.array([not text.endswith("boundary") for text in annotations.description], bool)]
    annotations.onset[:] = epochs.with_pads(annotations.onset)
    edges = (ends[:, None] + np.array([-1, 1]) * epochs.pad / sfreq).clip(0, ends[-1])
    annotations.append(edges[:, 0], np.diff(edges)[:, 0] - 0.5 / sfreq, "BAD_padding")
    note = (
        f"The file holds {count(epochs.n, 'epoch')} of {epochs.length / sfreq:.3g} s. Times count along them, laid "
        f"end to end with {2 * epochs.pad / sfreq:.2g} s of padding between. Nothing is known of the time between "
        "epochs, and an analysis whose window does not fit within one is left out."
    )
    said = (
        "The recording had been cut into epochs. Each was padded for filtering with its own reversed signal, joined on "
        "by linear prediction, and the mains was fitted and subtracted in each."
    )
    made = replace(
        header,
        n_samples=epochs.n * epochs.step,
        events=_moved(header.events, epochs),
        triggers=_moved(header.triggers, epochs),
        lines={name: epochs.with_pads(times) for name, times in header.lines.items()},
        bad_spans=merge_spans(np.vstack([spans, joins(epochs)])),
        run_starts=[start // epochs.length * epochs.step for start in header.run_starts],
        pauses=epochs.with_pads(header.pauses),
        notes=[note, *header.notes],
        applied=[said, *header.applied],
        epochs=epochs,
    )
    read = with_pads(source.read, epochs, (header.channels["type"] == "stim").to_numpy())
    return replace(source, header=made, read=read, annotations=annotations, first_sample=0)


def write_epochs(raw: Any, header: Header, path: Path) -> None:
    """Write a `padded` recording, given as an MNE Raw, as the epochs that it came from, with their metadata."""
    import mne

    if (epochs := header.epochs) is None or epochs.zero is None:
        return
    samples = epochs.pad + epochs.zero + epochs.step * np.arange(epochs.n)
    events = header.events.set_axis(np.rint(header.events["onset"] * epochs.sfreq).astype(int))
    events = events[~events.index.duplicated()].reindex(samples).fillna({"label": "epoch", "code": ""})
    codes = pd.to_numeric(events["code"], errors="coerce")
    if codes.isna().any() or codes.nunique() != events["label"].nunique():
        codes = 1 + pd.factorize(events["label"])[0]
    metadata = events.filter(regex=f"^{OF_TABLE}").rename(columns=lambda name: name.removeprefix(OF_TABLE))
    with mne.use_log_level("error"), staging(path.parent) as folder:
        made = mne.Epochs(
            raw.set_annotations(None), np.column_stack([samples, 0 * samples, codes]).astype(int),
            dict(zip(events["label"], map(int, codes), strict=True)), *epochs.span(), baseline=None, proj=False,
            metadata=metadata.reset_index(drop=True) if len(metadata.columns) else None, preload=True,
        )  # fmt: skip
        onsets = metadata.get(RECORDED_ONSET)
        if onsets is not None and (np.diff(onsets) * epochs.sfreq >= 1).all():
            made.events[:, 0] = np.rint(onsets * epochs.sfreq)
        for part in reversed(made.save(folder / path.name)):
            move(Path(part), path.with_name(Path(part).name))
