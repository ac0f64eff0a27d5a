"""Checking a subject's inputs against each other before any analysis, reading no samples."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eyespike.errors import InputError, Unavailable
from eyespike.io.sensors import read_sensors
from eyespike.io.trials import Trials
from eyespike.io.types import Header
from eyespike.methods.signal.filters import usable_band
from eyespike.run import catalog
from eyespike.stages import detection, gaze, inputs, motor, questions, recording, regions
from eyespike.subject import Subject
from eyespike.support.words import count, listed, span

_FEWEST_TRIALS = 10

_SOURCES = {
    "gaze": "the eye tracker",
    "eog": "the radial EOG",
    "brain": "the brain signals alone, if they show them clearly",
    "none": "nowhere (saccades.source is none)",
}


@dataclass(frozen=True)
class Plan:
    """A one-line description, remarks, why each notebook will not run ("" if it will), and the recording's extent."""

    description: str
    remarks: list[str]
    reasons: dict[str, str]
    n_bytes: int
    run_starts: list[int]


def _conditions(subject: Subject, found: Trials) -> list[str]:
    sizes = [f"{name} ({mask.sum() or 'empty'})" for name, mask in found.conditions.items()]
    remarks = [f"Conditions: {listed(sizes, 20)}."] * bool(len(sizes) > 1 or subject.params.contrasts)
    for name in subject.params.contrasts:
        if not (compared := questions.before_reading(subject, name, found)):
            continue
        few = questions.too_few(compared)
        parts = [
            f"'{side}' has {count(int(mask.sum()), 'trial')}{', too few to test' * (side in few)}"
            for side, mask in zip(compared.names, compared.masks, strict=True)
        ]
        remarks.append(f"Contrast {name}: {'; '.join(parts)}.")
    return remarks


def _require_within_epochs(subject: Subject, header: Header, onsets: np.ndarray) -> None:
    for setting, window in inputs.judged_windows(subject).items():
        if header.epochs and (beyond := recording.beyond_epochs(header, onsets, window)):
            fitting = header.epochs.clip(window, onsets)
            mend = f"Set it to {list(fitting)}" if fitting else "Set another" + ", or none" * ("baseline" in setting)
            cause = f"`{setting}` is {span(window, 's')}, {beyond}"
            raise InputError(subject.params_file, cause, f"{mend}, or give longer epochs.")


def check(subject: Subject) -> Plan:
    """Raise `InputError` for whatever is wrong with the inputs; else say what will run."""
    params, header = subject.params, recording.read_header(subject)
    remarks, modality = list(header.notes), recording.modality(header)
    remarks += [f"{row.n} {row.type} ({row.why}): {row.names}." for row in inputs.channel_types(header).itertuples()]
    source = detection.choose_source(subject)
    remarks.append(f"Saccades come from {_SOURCES[source]}.")
    if params.saccades.file:
        remarks[-1] = f"Saccades come from your own table, which has {len(detection.own(subject, header)):,}."
    if tracking := gaze.track(subject, header, None) if source == "gaze" else None:
        remarks += tracking.notes
        for clock in tracking.clocks:
            paired = f" ({len(clock.pairs)} paired)" * bool(len(clock.pairs))
            remarks.append(f"The tracker is aligned by {clock.by}{paired}.")
    if params.radial_eog:
        detection.radial_eog_weights(subject, header)
    found_in = regions.named(subject, header)
    remarks += [f"No contact has the label of the region {name}." for name, some in found_in.items() if not some]
    if isinstance(params.meg.sensors, Path):
        subject.depends_on([params.meg.sensors])
        read_sensors(params.meg.sensors, params.meg.sensor_axes)
    if params.motor:
        motor.find_cues(subject, header)
    found = None
    try:
        found = recording.read_trial_set(subject, header)
    except Unavailable as reason:
        remarks.append(f"{reason} Without them there is no verdict; the saccade-locked analyses still run.")
    if found and header.epochs:
        _require_within_epochs(subject, header, found.table.onset.to_numpy())
    account = inputs.describe(subject, header, found, tracking)
    remarks += account.trials + (_conditions(subject, found) if found else [])
    for band in (params.spike.band, params.gamma.band):
        try:
            if (usable := usable_band(band, header.sfreq, header.lowpass)) != band:
                remarks.append(f"The {band[0]:g}–{band[1]:g} Hz band is narrowed to {usable[0]:g}–{usable[1]:g} Hz.")
        except Unavailable as reason:
            remarks.append(f"{reason} Analyses that need it are skipped.")
    remarks += [f"CHECK THIS: {caution}" for caution in account.cautions]
    kind = {"ieeg": "Intracranial EEG", "eeg": "Scalp EEG", "meg": "MEG"}[modality]
    if modality == "meg" and (header.channels.brain & ~header.channels.bad & (header.channels.type == "eeg")).any():
        kind = "MEG and scalp EEG"
    n_channels = (header.channels.brain & ~header.channels.bad).sum()
    seconds = header.n_samples / header.sfreq
    length = f"{seconds / 60:.1f} min" if seconds >= 120 else f"{seconds:.0f} s"
    length = count(header.epochs.n, "epoch") if header.epochs else length
    reasons = {one.name: one.unsuitable(params, modality) for one in catalog.notebooks(params.run.notebooks)}
    description = f"{kind}, {n_channels} channels at {header.sfreq:.6g} Hz, {length}"
    return Plan(description, remarks, reasons, 4 * len(header.channels) * int(header.n_samples), header.run_starts)
