"""The recording: read once into the cache, then seen as the channels that the analyses use."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eyespike.errors import InputError, Unavailable
from eyespike.io.loaded import TYPES, Recording, modality
from eyespike.io.names import as_recorded, match_channels
from eyespike.io.trials import Trials, read_trials
from eyespike.io.types import Header, Source
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band
from eyespike.subject import Subject, stage
from eyespike.support.arrays import DiskArray
from eyespike.support.progress import parallel
from eyespike.support.words import span

_FEWEST_ELECTRODES = 4
_STORED_TOP = 330.0  # Hz: as far as the usual wavelets and the spike's band reach


def open_source(subject: Subject) -> Source:
    """Open the subject's files without reading their samples."""
    from eyespike.io.recording import open_recording

    params = subject.params
    reach = [params.bipolar.max_distance] if params.reference == "bipolar" else []  # else no reason to read anew
    source = open_recording(
        params.recording, params.channels, params.electrodes, params.line_frequency, params.reference, *reach
    )
    subject.depends_on(source.files)
    if source.header.epochs and any(gaze.file not in params.recording for gaze in params.gaze):
        cause = "its epochs have lost the clock that they shared with the eye tracker"
        raise InputError(params.recording[0], cause, "Give the continuous recording, or leave out `gaze`.")
    return _with_bad_spans(subject, source) if params.bad_spans else source


def _with_bad_spans(subject: Subject, source: Source) -> Source:
    from eyespike.io.timeline import merge_spans

    header, spans = source.header, np.array(subject.params.bad_spans)
    require_within(subject, header, spans[:, 0], "bad_spans")
    spans = spans.clip(max=header.n_samples / header.sfreq)
    annotations: Any = source.annotations
    annotations = annotations.copy().append(spans[:, 0], np.diff(spans)[:, 0], "BAD_review")
    header = replace(header, bad_spans=merge_spans(np.vstack([header.bad_spans, spans])))
    return replace(source, header=header, annotations=annotations)


def require_within(subject: Subject, header: Header, times: ArrayLike, setting: str) -> None:
    """Refuse a setting's times (s) that lie beyond the recording."""
    if (last := np.max(times, initial=0)) >= (length := header.n_samples / header.sfreq):
        cause = f"`{setting}` has the time {last:g}, but the recording lasts {length:g} s"
        raise InputError(subject.params_file, cause, "Give seconds from its first sample.")


@stage
def stored(subject: Subject) -> tuple[Header, DiskArray]:
    """The header and the samples of all channels."""
    return store(subject, open_source(subject), subject.cache.scratch("samples.npy"))


def store(subject: Subject, source: Source, file: Path) -> tuple[Header, DiskArray]:
    """Copy an opened recording's samples to a file, and complete its header from them."""
    from eyespike.io import pairs
    from eyespike.io.preprocessed import with_traces
    from eyespike.io.samples import copy_samples, with_mains

    if source.contacts:  # a fault shows in its own contact, and is hidden in a difference
        contacts = source.contacts[0]
        contacts = replace(contacts, header=replace(contacts.header, bad_spans=source.header.bad_spans))
        return pairs.apply(source, *store(subject, contacts, file))
    shape = (len(source.header.channels), source.header.n_samples)
    _require_disk(subject, file.parent, source.header)
    data = DiskArray.create(file, shape)
    header = copy_samples(source, data)
    recording = Recording(header, data)
    if not len(recording.channels) or not recording.good.any():
        cause = "every brain channel, or all of the time, is flat, missing or marked bad"
        raise InputError(subject.params.recording[0], cause, "Check the file, its BAD marks and `channels`.")
    header = with_traces(Recording(with_mains(recording), data), source.info, bool(subject.params.channels.lowpass))
    # Only now, since the mains shows best before what the channels share is taken out.
    return source.referencing.apply(source, header, data) if source.referencing else header, data


def _require_disk(subject: Subject, folder: Path, header: Header) -> None:
    # The samples, the spike's band and cleaned_raw.fif; the spectra; and gamma power, before and after cleaning.
    copies = 3 + min(1, 2 * _STORED_TOP / header.sfreq) + min(2, 300 / header.sfreq)
    copies += modality(header) != "ieeg"  # scalp gamma has a high-passed copy of its own
    needed, free = 4 * len(header.channels) * header.n_samples * copies / 1e9, shutil.disk_usage(folder).free / 1e9
    if needed > free:
        cause = f"this recording needs about {needed:.2g} GB here while it is analysed, and {free:.2g} GB are free"
        mend = "Choose another disk with --out, or make room: `eyespike drop-cache RESULTS` keeps all results."
        raise InputError(subject.folder, cause, mend)


def load(subject: Subject) -> Recording:
    """The subject's recording."""
    header, samples = stored(subject._whole())
    return Recording(_narrowed(subject, header), samples)


def _narrowed(subject: Subject, header: Header) -> Header:
    if (wanted := subject.params.modality) is None:
        return header
    table = header.channels.assign(brain=header.channels.brain & header.channels.type.isin(TYPES[wanted]))
    if not (table.brain & ~table.bad).any():
        cause = f"`modality` is {wanted}, but the recording has no good channel of that kind"
        raise InputError(subject.params_file, cause, "Leave it out, or check `channels`.")
    return replace(header, channels=table)


def read_header(subject: Subject) -> Header:
    """As much of `load`'s header as is known without reading the samples."""
    return _narrowed(subject, open_source(subject).header)


def eeg_beside_meg(subject: Subject) -> Subject | None:
    """The scalp EEG of a MEG recording as a subject of its own, since the two see sources differently."""
    data = load(subject)
    if modality(data.header) != "meg" or (data.channels.type == "eeg").sum() < _FEWEST_ELECTRODES:
        return None
    # Components that were chosen by their numbers are those of the whole recording.
    return subject.with_settings({"modality": "eeg", "cleaning.method": "spike_model"})


def scalp(subject: Subject) -> Subject:
    """What the analysis of scalp gamma is about: of MEG with a cap of EEG, the EEG."""
    part = eeg_beside_meg(subject)
    enough = part and load(part).channels.brain.sum() >= subject.params.scalp_gamma.sources.min_electrodes
    return part if part and enough else subject


def spike_band(subject: Subject) -> Band:
    """The spike's band, as far as the recording holds it."""
    return load(subject).usable(subject.params.spike.band)


def bandpassed(subject: Subject, band: Band | None = None) -> DiskArray:
    """The analysed channels in the spike's band, or another, without the mains."""
    return _filtered(subject, band or spike_band(subject))


@stage
def _filtered(subject: Subject, band: Band) -> DiskArray:
    recording = load(subject)
    bandpass = recording.filter(band)
    out = DiskArray.create(subject.cache.scratch("band.npy", working=True), recording.data.shape)

    spectrum = spectra(subject, 1.65 * band[1])  # beyond that lies under a 10,000th of the power that passes

    def one(channel: int) -> None:
        out[channel] = bandpass.from_spectrum(spectrum(channel))

    parallel(one, range(out.shape[0]), "Filtering")
    return out


@stage
def _stored_spectra(subject: Subject) -> DiskArray:
    """Each channel's spectrum up to `_STORED_TOP`, as pairs of real and imaginary parts."""
    recording = load(subject)
    transform = recording.transform()
    n_bins = min(int(_STORED_TOP / recording.sfreq * transform.n_fft) + 2, transform.n_fft // 2 + 1)
    out = DiskArray.create(subject.cache.scratch("spectra.npy", working=True), (len(recording.names), 2 * n_bins))

    def one(channel: int) -> None:
        out[channel] = transform.forward(recording.data[channel], n_bins).view(np.float32)

    parallel(one, range(out.shape[0]), "Transforming")
    return out


def spectra(subject: Subject, top: float) -> Callable[[int], np.ndarray]:
    """A function from a channel's index to its `Transform.forward`, at least up to ``top`` Hz.

    The long FFT is taken once and stored, since every analysis starts from it.
    """
    recording = load(subject)
    if min(top, recording.sfreq / 2) > _STORED_TOP:
        transform = recording.transform()
        return lambda channel: transform.forward(recording.data[channel])
    kept = _stored_spectra(subject)
    return lambda channel: kept[channel].view(np.complex64)


def read_trial_set(subject: Subject, header: Header) -> Trials:
    """The trials among a header's events. Raises `Unavailable` if the settings name none."""
    settings = subject.params.trials
    if settings is None:
        raise Unavailable("No trials are defined (set trials.event).")
    subject.depends_on(settings.log)
    found = read_trials(header, settings, subject.params_file, subject.params.recording[0].name)
    if header.epochs:
        found.table["duration"] = found.table.duration.clip(upper=header.epochs.span(found.table.onset.to_numpy())[1])
    return found


@stage
def trial_set(subject: Subject) -> Trials:
    """The trials, their conditions and how they came about. Raises `Unavailable` if the settings name none."""
    return read_trial_set(subject, load(subject).header)


def find_trials(subject: Subject, header: Header) -> pd.DataFrame:
    """As `trials`, from a header alone."""
    return read_trial_set(subject, header).table


def trials(subject: Subject) -> pd.DataFrame:
    """``onset``, ``duration``, ``stimulus`` (s), ``condition`` and the log's columns: see `Trials`."""
    return trial_set(subject).table.copy()


def in_condition(subject: Subject, name: str) -> np.ndarray:
    """Which of `trials` are in a condition. Conditions may overlap."""
    return trial_set(subject).mask(name, "contrasts", subject.params_file).copy()


def segment(subject: Subject) -> float | None:
    """If the trials are segments of states, their length (s)."""
    return subject.params.trials.segment if subject.params.trials else None


def beyond_epochs(header: Header, onsets: np.ndarray, window: tuple[float, float]) -> str:
    """Words that end a sentence, if a window (s) around these onsets (s) does not fit into the file's epochs."""
    if header.epochs is None:
        return ""
    (first, last), slack = header.epochs.span(onsets), 1.5 / header.sfreq
    fits = first - slack <= window[0] and window[1] <= last + slack
    return "" if fits else f"but the file's epochs span only {span((round(first, 3), round(last, 3)), 's')}"


def within_epochs(subject: Subject, window: tuple[float, float]) -> tuple[float, float]:
    """As much of a window (s) around trials as the file's epochs hold; all of it, if the recording is continuous."""
    cut = load(subject).header.epochs
    return (cut and cut.clip(window, trials(subject).onset.to_numpy())) or window


def trial_onsets(subject: Subject, window: tuple[float, float], at_least: int = 10) -> np.ndarray:
    """Onsets of the trials whose window lies on good samples. Raises `Unavailable` if they are too few."""
    if segment(subject):
        raise Unavailable("The trials are segments of states, so they have no onset to which anything responds.")
    recording, onsets = load(subject), trials(subject).onset.to_numpy()
    if beyond := beyond_epochs(recording.header, onsets, window):
        raise Unavailable(
            f"This takes {span(window, 's')} around each trial, {beyond}. The continuous recording has it."
        )
    onsets = onsets[epochs.fits(onsets, window, recording.sfreq, recording.good)]
    if len(onsets) < at_least:
        raise Unavailable(f"{len(onsets)} usable trials are too few to test; it takes {at_least}.")
    return onsets


def in_trials(subject: Subject, times: np.ndarray) -> np.ndarray:
    """Which times fall within a trial. Without trials, all do."""
    if subject.params.trials is None:
        return np.ones(len(times), bool)
    table = trials(subject)
    ends = np.r_[-np.inf, np.maximum.accumulate(table.onset + table.duration)]
    return times < ends[np.searchsorted(table.stimulus, times, side="right")]


def find_channels(subject: Subject, header: Header, wanted: list[str], setting: str) -> list[int]:
    """Rows of the header's channels that a setting names.

    In a set of channels, a contact stands for each pair that it is part of. Elsewhere it stands for one: that with
    another of the wanted contacts, if there is such a pair.
    """
    names = list(header.channels.name)
    rows = [[] if row is None else [row] for row in match_channels(as_recorded(wanted, names, header.sites), names)]
    contacts = list(dict.fromkeys(contact for pair in header.pairs.values() for contact in pair))
    named = [None if at is None else contacts[at] for at in match_channels(wanted, contacts)]
    is_set = setting.startswith(("regions", "ica.contacts", "scalp_gamma"))
    for own, contact in zip(rows, named, strict=True):
        if not own and not setting.startswith("radial_eog"):
            within = [name for name, pair in header.pairs.items() if contact in pair]
            within.sort(key=lambda name: not set(header.pairs[name]) <= set(named))
            own += map(names.index, within[: None if is_set else 1])
    if missing := [name for name, own in zip(wanted, rows, strict=True) if not own]:
        cause = f"`{setting}` names {', '.join(missing)}, which {subject.params.recording[0].name} lacks"
        raise InputError(subject.params_file, cause, f"Its channels are {', '.join(names[:150])}.")
    if setting.startswith("radial_eog") and (eog := subject.params.radial_eog):
        _require_alike(subject, header, [*eog.channels, *filter(None, [eog.reference])])
    found = [row for own in rows for row in own]
    return list(dict.fromkeys(found)) if is_set else found


def _require_alike(subject: Subject, header: Header, wanted: list[str]) -> None:
    """The radial EOG's channels must have the recording's rate, and one unit: auxiliary channels stay in volts."""
    names = list(header.channels.name)
    rows = match_channels(as_recorded(wanted, names, header.sites), names)
    table = header.channels.iloc[[row for row in rows if row is not None]]
    for name, rate in table.loc[table.rate < 0.99 * header.sfreq, ["name", "rate"]].to_numpy():
        cause = f"`radial_eog` names {name}, which is sampled at {rate:.4g} Hz and not at {header.sfreq:g} Hz"
        mend = (
            "Its steps would pass for spikes. Name other channels, or remove `radial_eog` to search the brain channels."
        )
        raise InputError(subject.params_file, cause, mend)
    if table.unit.nunique() > 1:
        odd = ", ".join(table.name[table.unit != "µV"])
        cause = f"`radial_eog` mixes channels in µV with {odd}, which are not typed as EEG or EOG"
        raise InputError(subject.params_file, cause, f"Set `channels.types` to {{eog: [{odd}]}}.")


def rng(subject: Subject) -> np.random.Generator:
    """A fresh generator from the subject's seed, so that a stage's result never depends on what ran before."""
    return np.random.default_rng(subject.params.seed)
