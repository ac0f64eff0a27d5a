"""Scalp EEG or MEG from the high-pass to labelled components, and the stages of cleaning that they define."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import InputError, Unavailable
from eyespike.methods.attribution.mixture import Dipoles
from eyespike.methods.cleaning import ica
from eyespike.methods.head import beamform
from eyespike.methods.scalp import multitaper, muscle
from eyespike.methods.scalp import rejection as scalp_rejection
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band
from eyespike.methods.spike.ocular import MIN_SACCADES
from eyespike.methods.stats.robust import evenly, robust_sd
from eyespike.params.scalp import ScalpIca, ScalpRejection
from eyespike.stages import detection, head, recording
from eyespike.subject import Subject, stage
from eyespike.support.arrays import DiskArray
from eyespike.support.progress import parallel

REASONS = ("amplitude", "blink", "muscle")
_MOST_EVENTS = 1000
_BY_THE_EYES = 75.0  # mm from an orbit: the forehead's row of electrodes
_FRONT = 0.15  # of a helmet's sensors
_MEG_COMPONENTS = 60
_LIKE_BRAIN = ["uncertain", "has the marks of muscle, but its map may come from the brain"]
_USUAL_EEG = 10.0  # µV RMS above the high-pass
_SPIKE = (-0.005, 0.015)  # s around its onset
_SAMPLES_PER_WEIGHT = 5  # below this ICA splits and invents sources

# The slow stages take their settings as arguments: had they read the section, relabelling one component
# would redo them.


def highpassed(subject: Subject) -> DiskArray:
    """The analysed channels after the high-pass, without the mains."""
    return _highpassed(subject, subject.params.scalp_gamma.highpass)


@stage
def _highpassed(subject: Subject, corner: float) -> DiskArray:
    data = recording.load(subject)
    if recording.modality(data.header) == "ieeg":
        raise Unavailable("This analysis is for scalp EEG and MEG.")
    highpass = data.filter((corner, None))
    out = DiskArray.create(subject.cache.scratch("highpassed.npy", working=True), data.data.shape)

    def one(channel: int) -> None:
        out[channel] = highpass(data.data[channel])

    parallel(one, range(out.shape[0]), "Filtering")
    return out


def eye_channels(subject: Subject) -> np.ndarray:
    """Rows of the analysed channels that lie by the eyes."""
    data, eog = recording.load(subject), subject.params.radial_eog
    named = recording.find_channels(subject, data.header, eog.channels, "radial_eog.channels") if eog else []
    reach = pd.Series(data.orbit_distances).quantile(_FRONT) if head.is_meg(subject) else _BY_THE_EYES
    near = (data.channels.type == "eog") | data.channels.row.isin(named) | (data.orbit_distances < reach)
    return np.flatnonzero(near)


def _as_eeg(subject: Subject, samples: DiskArray) -> np.ndarray:
    """What each channel is multiplied by for its type to be as large as EEG in µV. Only MEG needs it."""
    data = recording.load(subject)
    if not head.is_meg(subject):
        return np.ones(len(data.names))
    good = np.flatnonzero(data.good)
    sizes = pd.Series(map(robust_sd, epochs.gather(samples, good[evenly(len(good), 2000)])))
    return _USUAL_EEG / sizes.groupby(data.channels.unit).transform("median").to_numpy()


@dataclass(frozen=True)
class Rejection:
    """What is left out as a gross artifact.

    Attributes
    ----------
    segments
        ``onset`` and ``duration`` (s); each of `REASONS` as a share of its threshold; ``rejected``; and the
        ``channel`` with the largest amplitude.
    kept
        A mask of the samples that are neither rejected nor marked bad.
    """

    segments: pd.DataFrame
    kept: np.ndarray


def _rejection_settings(subject: Subject) -> tuple[float, Band, ScalpRejection]:
    settings = subject.params.scalp_gamma
    return settings.highpass, recording.load(subject).usable(settings.band), settings.rejection


def rejection(subject: Subject) -> Rejection:
    """Stretches with very large amplitudes, blinks or strong muscle."""
    return _rejection(subject, *_rejection_settings(subject))


@stage
def _rejection(subject: Subject, corner: float, band: Band, settings: ScalpRejection) -> Rejection:
    data, samples = recording.load(subject), _highpassed(subject, corner)
    length = round(settings.segment * data.sfreq)
    sizes, channel = scalp_rejection.measure(
        samples,
        length,
        data.good,
        eye_channels(subject),
        data.filter(settings.blink_band),
        data.filter(band),
        _as_eeg(subject, samples),
    )
    shares = sizes.T / (settings.amplitude, settings.blink_sd, settings.muscle_db)
    rejected = (shares > 1).any(axis=1)
    segments = pd.DataFrame(
        {
            "onset": np.arange(len(shares)) * length / data.sfreq,
            "duration": length / data.sfreq,
            **dict(zip(REASONS, shares.T, strict=True)),
            "rejected": rejected,
            "channel": np.array(data.names)[channel],
        }
    )
    return Rejection(segments, data.good & ~np.repeat(rejected, length)[: len(data.good)])


def spike_times(subject: Subject) -> np.ndarray:
    """When the spikes came (s). Raises `Unavailable` if too few were found."""
    table = detection.saccades(subject)
    if len(table) < MIN_SACCADES:
        raise Unavailable(f"{len(table)} saccades are too few." if len(table) else detection.why_none(subject))
    # One shift for all: aligning each event to its own peak would inflate power.
    shift = (table.spike_onset - table.onset).dropna()
    return np.sort(table.onset.to_numpy(float)) + (shift.median() if len(shift) else 0.0)


def spike_windows(subject: Subject) -> tuple[multitaper.Scheme, np.ndarray]:
    """The short window in which the spike is measured, and the spikes on kept samples to lay it on."""
    data, settings, times = recording.load(subject), subject.params.scalp_gamma, spike_times(subject)
    data.usable((settings.spike_frequency / 1.2, settings.spike_frequency * 1.2))
    reach = (-2.5 * settings.spike_window, 2.5 * settings.spike_window)
    times = times[epochs.fits(times, reach, data.sfreq, rejection(subject).kept)]
    if len(times) < MIN_SACCADES:
        raise Unavailable(f"Only {len(times)} saccades lie outside gross artifacts; it takes {MIN_SACCADES}.")
    scheme = multitaper.hann(settings.spike_frequency, data.sfreq, settings.spike_window)
    return scheme, times[evenly(len(times), _MOST_EVENTS)]


@stage
def _fit(
    subject: Subject, rejecting: tuple[float, Band, ScalpRejection], settings: ScalpIca
) -> tuple[np.ndarray, np.ndarray]:
    data, kept = recording.load(subject), _rejection(subject, *rejecting).kept
    n, usable = len(data.names[: _MEG_COMPONENTS if head.is_meg(subject) else None]), np.flatnonzero(kept)
    if n < 8:
        raise Unavailable(f"{n} channels are too few for ICA to separate muscle from brain; it takes 8.")
    needed = max(_SAMPLES_PER_WEIGHT * n**2 / data.sfreq, 20)
    if len(usable) < needed * data.sfreq:
        raise Unavailable(
            f"{len(usable) / data.sfreq:.0f} s are free of gross artifacts, and ICA of {n} components takes "
            f"{needed:.0f} s (see scalp_gamma.rejection and channels.bad)."
        )
    chosen = usable[evenly(len(usable), ica.n_training_samples(n, settings.samples_per_weight))]
    samples, at_spikes = _highpassed(subject, rejecting[0]), None
    with suppress(Unavailable):
        marked = np.flatnonzero(kept & epochs.mark(spike_times(subject), _SPIKE, data.sfreq, len(kept)))
        marked = marked[evenly(len(marked), round(settings.spike_share * len(chosen)))]
        at_spikes = epochs.gather(samples, marked) if len(marked) > 2 * n else None
    scale = _as_eeg(subject, samples)[:, None]
    training, at_spikes = epochs.gather(samples, chosen) * scale, None if at_spikes is None else at_spikes * scale
    unmixing, mixing = muscle.fastica(training, recording.rng(subject), settings.max_iterations, at_spikes, n)
    peak = scale[np.abs(mixing).argmax(axis=0)]
    return unmixing * scale.T / peak, mixing / scale * peak.T


@dataclass(frozen=True)
class Components:
    """Independent components, numbered from 1 by size.

    Attributes
    ----------
    table
        As ``scalp_components.tsv``.
    curves
        For each ``scalp_component``: ``spectrum`` (dB re 1 µV²/Hz), ``course`` (high-band power by block, dB)
        and ``waveform`` (µV, the mean around spikes).
    """

    unmixing: np.ndarray
    mixing: np.ndarray
    table: pd.DataFrame
    curves: xr.Dataset
    needed: muscle.Thresholds

    def labelled(self, *labels: str) -> np.ndarray:
        """Rows of the components with these labels."""
        return np.flatnonzero(self.table.label.isin(labels))


@stage
def components(subject: Subject) -> Components:
    """FastICA's components, each with its evidence and its label."""
    data, settings, samples = recording.load(subject), subject.params.scalp_gamma, highpassed(subject)
    unmixing, mixing = _fit(subject, _rejection_settings(subject), settings.ica)
    marks, kept, numbers = settings.marks, rejection(subject).kept, np.arange(1, len(unmixing) + 1)
    high, length = data.usable(marks.high_band), round(marks.block * data.sfreq)
    starts = np.arange(0, len(kept) - length + 1, length)
    if cut := data.header.epochs:
        if cut.length < length:
            cause = f"Muscle is known by its level in stretches of {marks.block:g} s, and the file's epochs are shorter"
            raise Unavailable(f"{cause} (see scalp_gamma.marks.block). The continuous recording has them.")
        within = cut.pad + np.arange(0, cut.length - length + 1, length)
        starts = (cut.step * np.arange(cut.n)[:, None] + within).ravel()
    whole = epochs.fits(starts / data.sfreq, (0, (length - 2) / data.sfreq), data.sfreq, kept)
    if whole.sum() < 5:
        raise Unavailable(f"Under five stretches of {marks.block:g} s are free of gross artifacts.")
    try:
        scheme, spikes = spike_windows(subject)
        rise = muscle.spike_rise(unmixing, samples, scheme, spikes)
        at_spikes = {"spike_db": rise.value, "spike_p": rise.p}
    except Unavailable:
        spikes = np.array([])
        at_spikes = dict.fromkeys(("spike_db", "spike_p"), np.full(len(numbers), np.nan))

    offsets, rows = epochs.lags((-0.1, 0.1), data.sfreq), []
    spectra = []
    courses = np.full((len(numbers), len(starts)), np.nan)
    waveforms = np.full((len(numbers), len(offsets)), np.nan)
    # A few components at a time: all of them would be as large as the recording.
    for batch in np.array_split(numbers - 1, -(-len(numbers) // 8)):
        for row, source in zip(batch, epochs.project(unmixing[batch], samples), strict=True):
            frequencies, blocks = muscle.block_spectra(source, data.sfreq, starts[whole], length)
            inside = (frequencies >= high[0]) & (frequencies <= high[1])
            courses[row, whole] = multitaper.decibels(blocks[:, inside].mean(axis=1))
            spectra.append(blocks.mean(axis=0))
            if len(spikes):
                waveforms[row] = epochs.Cutter(spikes * data.sfreq, offsets)(source).mean(axis=0)
            rows.append(
                {
                    "broadband_db": muscle.broadband(frequencies, spectra[-1], high, marks.low_band),
                    "fluctuation_db": courses[row, whole].std(),
                    "regularity": muscle.regularity(source, data.sfreq, kept, marks.heart_interval),
                }
            )
    maps = mixing * _as_eeg(subject, samples)[:, None]
    peak = np.abs(maps - np.median(maps, axis=0)).argmax(axis=0)
    table = pd.DataFrame(rows).assign(
        component=numbers,
        channel=np.array(data.names)[peak],
        by_the_eyes=np.isin(peak, eye_channels(subject)),
        spread=muscle.spread(maps),
        **at_spikes,
    )
    needed = muscle.Thresholds(
        marks.spread * len(data.names),
        marks.broadband_db,
        marks.fluctuation_db,
        marks.steady_db,
        marks.spike_db,
        marks.clear_spike_db,
        marks.heart_regularity,
    )
    table = table.join(muscle.label(table, needed))
    if head.is_meg(subject):  # no skull smears its maps, so broadband gamma of the brain's has all of muscle's marks
        table.loc[(table.automatic == "muscle") & _in_brain(subject, mixing), ["automatic", "reason"]] = _LIKE_BRAIN
    shown = (frequencies >= settings.highpass) & (frequencies <= min(data.header.lowpass, 0.45 * data.sfreq, 250))
    curves = xr.Dataset(
        {
            "spectrum": (("scalp_component", "frequency"), multitaper.decibels(np.array(spectra)[:, shown])),
            "course": (("scalp_component", "block"), courses),
            "waveform": (("scalp_component", "time"), waveforms),
        },
        {
            "scalp_component": numbers,
            "frequency": frequencies[shown],
            "block": (starts + length / 2) / data.sfreq,
            "time": offsets / data.sfreq,
        },
    )
    return Components(unmixing, mixing, table.assign(label=_overruled(subject, table.automatic)), curves, needed)


def _in_brain(subject: Subject, mixing: np.ndarray) -> np.ndarray:
    """Which maps a dipole in the brain fits better than any outside it. Without a head, all may."""
    try:
        found = head.sources(subject)
    except Unavailable:
        return np.ones(mixing.shape[1], bool)
    scale = _as_eeg(subject, highpassed(subject))[found.rows]
    seen = beamform.subspace(found.blind * scale[:, None]) * scale
    inside, outside = (
        np.sum((Dipoles(seen @ one).axes @ (seen @ mixing[found.rows])) ** 2, axis=1).max(axis=0)
        for one in (found.inside[found.trusted], found.outside)
    )
    return inside > outside


def _overruled(subject: Subject, automatic: pd.Series) -> pd.Series:
    labels = automatic.copy()
    for name, numbers in subject.params.scalp_gamma.labels.items():
        if beyond := [number for number in numbers if number > len(labels)]:
            cause = f"`scalp_gamma.labels` names {beyond[0]}, but there are {len(labels)} components"
            raise InputError(subject.params_file, cause, "Take the numbers from the report's table of components.")
        labels.iloc[[number - 1 for number in numbers]] = name
    return labels


def cleanings(subject: Subject) -> dict[str, np.ndarray]:
    """The matrices (channels × channels) that remove "muscle" with the heartbeat, and for "ica" the spike too.

    It holds those that the data allow.
    """
    try:
        found = components(subject)
    except Unavailable:
        return {}
    stages = {"muscle": found.labelled("muscle", "heartbeat")}
    if len(found.labelled("spike")):
        stages["ica"] = found.labelled("muscle", "heartbeat", "spike")
    identity = np.eye(len(found.mixing))
    return {name: identity - found.mixing[:, rows] @ found.unmixing[rows] for name, rows in stages.items()}
