"""What the attribution engine is given: the trials' signals, the layout, and the events that could explain them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.names import split_contact, split_pair
from eyespike.methods.attribution import layout, pulses, timing, trials
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.trials import BIN, Trials
from eyespike.methods.head import anatomy
from eyespike.methods.signal import epochs
from eyespike.methods.signal.band_power import BandPower
from eyespike.methods.stats.robust import at_least_typical
from eyespike.params.analysis import Gamma
from eyespike.stages import blinks, cleaning, detection, head, recording, spectra
from eyespike.subject import Subject, stage
from eyespike.support.progress import parallel

Window = tuple[float, float]
_LATEST = 1.0  # s to which the search is extended by default
_LEAD = 0.2  # s that are shown before it
_OVERLAPPING = 0.2  # share of the trials


def search_window(subject: Subject) -> Window:
    """Where responses are looked for: ``gamma.response`` if it is set, else as far as 1 s where the trials allow."""
    settings, table = subject.params.gamma, recording.trials(subject)
    if settings.response != Gamma().response or len(table) < 2:
        return settings.response
    free = min(_LATEST, table.duration.median(), np.quantile(_until_baseline(subject), _OVERLAPPING))
    return settings.response[0], max(settings.response[1], BIN * float(np.floor(free / BIN + 1e-6)))


def _until_baseline(subject: Subject) -> np.ndarray:
    """Seconds from each trial's onset to the next one's baseline."""
    table = recording.trials(subject)
    return table.stimulus.to_numpy()[1:] + subject.params.gamma.baseline[0] - table.onset.to_numpy()[:-1]


def baseline_overlaps(subject: Subject) -> bool:
    """Does the baseline often lie in the window of the previous trial's response?"""
    gaps = _until_baseline(subject)
    return bool(np.sum(gaps < subject.params.gamma.response[1] - 1e-6) > _OVERLAPPING * len(gaps))


def usable_trials(subject: Subject) -> pd.DataFrame:
    """The trials whose baseline and search window lie on good samples. Raises `Unavailable` if too few."""
    data, table, baseline = recording.load(subject), recording.trials(subject), subject.params.gamma.baseline
    onsets = recording.trial_onsets(subject, spectra.cover(baseline, search_window(subject)))
    return table[table.onset.isin(onsets) & epochs.fits(table.stimulus.to_numpy(), baseline, data.sfreq, data.good)]


@stage
def stimulation(subject: Subject) -> pulses.Pulses:
    """Stimulation pulses around the trials."""
    data, table, baseline = recording.load(subject), usable_trials(subject), subject.params.gamma.baseline
    start, stop = spectra.cover(baseline, search_window(subject))
    stop += float(np.quantile(table.onset - table.stimulus, 0.9))
    return pulses.find(data.data, data.sfreq, table.stimulus.to_numpy(), (start - BIN, stop + BIN), baseline)


@dataclass(frozen=True)
class Evidence:
    """All that the engine needs.

    Attributes
    ----------
    real, false
        The trials, and as many at false times.
    times
        Trials × bins × samples: when each real sample is (s).
    terms
        The events' courses, for `Timing`.
    overlapping
        Do neighbouring trials share samples?
    """

    real: Trials
    false: Trials
    layout: Layout
    times: np.ndarray
    terms: dict[str, list[np.ndarray]]
    overlapping: bool

    def of(self, rows: np.ndarray) -> "Evidence":
        """For the trials that a mask picks."""
        terms = {kind: [course[rows] for course in courses] for kind, courses in self.terms.items()}
        return replace(self, real=self.real.of(rows), false=self.false.of(rows), times=self.times[rows], terms=terms)


def _removed(subject: Subject) -> tuple[np.ndarray, np.ndarray, int]:
    """Patterns and sources of the spike and then the pulses, and how many are the spike's.

    The spike goes by `spike_model` whatever the chosen method, as the others copy signals between contacts.
    """
    data, cleaner, found = recording.load(subject), cleaning.fit(subject, "spike_model"), stimulation(subject)
    sources = np.zeros((0, data.header.n_samples), np.float32)
    if cleaner.patterns.shape[1] and subject.params.cleaning.method == "spike_model":
        sources = cleaning.cleaned(subject).data.sources
    elif cleaner.patterns.shape[1]:
        band = recording.bandpassed(subject)
        sources = cleaner.sources(data.data, band, data.sfreq, detection.saccades(subject), data.good)
    every = np.vstack([sources, found.sources(data.header.n_samples, data.sfreq)])
    return np.hstack([cleaner.patterns, found.patterns]).astype(np.float32), every, len(sources)


def _false_onsets(subject: Subject, onsets: np.ndarray) -> np.ndarray:
    """A time for each trial: between it and the next if there is room, and else at every phase of a trial in turn."""
    data, settings, gap = recording.load(subject), subject.params.gamma, np.median(np.diff(onsets))
    window = spectra.cover(settings.baseline, settings.response)
    first, last = search_window(subject)[1] - window[0], gap - window[1]
    shifts = np.linspace(first, last, len(onsets)) if first <= last else np.linspace(0, gap, len(onsets))
    times = np.arange(0, data.header.n_samples / data.sfreq, 0.01)
    times = np.union1d(times[epochs.fits(times, window, data.sfreq, data.good)], onsets)
    return times[np.searchsorted(times, onsets + shifts).clip(max=len(times) - 1)]


def _layout(subject: Subject, scale: np.ndarray, witnesses: list[str], spike: np.ndarray) -> Layout:
    data = recording.load(subject)
    pairs = [split_pair(name) for name in data.names]
    contacts = [split_contact(pair[0] if pair else name) for name, pair in zip(data.names, pairs, strict=True)]
    inside = recording.modality(data.header) == "ieeg"
    places, shafts = layout.place(data.positions, contacts)
    if inside and data.header.space == "MNI" and shafts is None:
        fields = [anatomy.dipole_field(places, orbit, moment) for orbit in anatomy.ORBITS for moment in np.eye(3)]
        patterns, sizes, _ = np.linalg.svd(np.array(fields).T, full_matrices=False)
        spike = np.hstack([spike[:, :2], patterns[:, sizes > 0.15 * sizes[0]]])
    found = Layout(places, shafts, scale, tuple(witnesses), 2 * pairs.count(None) < len(pairs), inside, spike)
    with suppress(Unavailable):
        found = found if inside else replace(found, head=head.sources(subject), units=tuple(data.channels.unit))
    return found


def _terms(subject: Subject, times: np.ndarray, real: Trials, witnesses: list[str]) -> dict[str, list[np.ndarray]]:
    saccades, missed, closed = detection.saccades(subject), cleaning.missed_spikes(subject), blinks.found(subject)
    low, high = recording.load(subject).usable(subject.params.gamma.band)
    # One lag for all: a spike's own fitted time favours moments of high power.
    spikes = np.r_[saccades.onset + (detection.spike_lag(subject) or 0), missed] + 0.002
    sizes = np.r_[saccades.amplitude, np.full(len(missed), np.nan)]
    terms = timing.saccade_terms(times, spikes, sizes, float(np.hypot(0.4 / (high - low), 0.004)))
    if len(closed):
        terms["blink"] = [timing.bumps(times, closed.onset.to_numpy() + lag, 0.04) for lag in (0.03, -0.03, 0.1)]
    if detection.choose_source(subject) == "gaze":
        gaze = detection.tracking(subject)
        if (seen := np.isfinite(gaze.position).all(axis=1)).any():
            off = np.linalg.norm(gaze.position[seen] - np.median(gaze.position[seen], axis=0), axis=1)
            terms["eye_muscle"] = [np.interp(times, gaze.time[seen], off)]
    for kind, signal in zip(witnesses, real.signals[len(real.signals) - len(witnesses) :], strict=True):
        terms.setdefault("muscle" if kind == "emg" else kind, []).append(np.sum(np.abs(signal) ** 2, axis=1))
    return terms


def gather(subject: Subject) -> Evidence:
    """Cut the trials from the recording. This is too large to keep, so call it from a stage."""
    data, settings, table = recording.load(subject), subject.params.gamma, usable_trials(subject)
    if not data.channels.brain.any():
        raise Unavailable("There is no good brain channel.")
    bands = trials.bands(data.usable(settings.band), min(data.header.lowpass, 0.45 * data.sfreq))
    meter = BandPower(data.header.n_samples, data.sfreq, bands[0], 0.05, data.header.line_frequency, data.bad_spans)
    kernels, (start, stop) = [meter.kernel(band) for band in bands], search_window(subject)
    baseline, usual = trials.bins(settings.baseline), trials.bins(settings.response)
    starts = np.r_[baseline, trials.bins((start - _LEAD, stop))], np.r_[baseline, usual]
    onsets, false = table.onset.to_numpy(), _false_onsets(subject, table.onset.to_numpy())
    locks = np.where(np.arange(len(starts[0])) < len(baseline), table.stimulus.to_numpy()[:, None], onsets[:, None])
    within = np.arange(max(int(BIN * meter.rate + 1e-6), 1))
    moments = locks + starts[0], false[:, None] + starts[1]
    index = [np.ceil(one * meter.rate).astype(int)[..., None] + within for one in moments]
    edges = np.cumsum([one.shape[1] for one in index])[:-1]
    both = np.concatenate(index, axis=1)

    def cut(spectrum: np.ndarray) -> np.ndarray:
        return meter.transform.analytic(spectrum, kernels).take(both, axis=1, mode="clip").swapaxes(0, 1)

    everything = data.header.channels.reset_index(drop=True)
    others = everything[
        everything.type.isin(["emg", "eog"]) & ~everything.bad & ~everything.index.isin(data.channels.row)
    ]
    (patterns, sources, n_spike), n_contacts = _removed(subject), len(data.names)
    removed = np.array([cut(meter.transform.forward(source)) for source in sources])
    spectrum = recording.spectra(subject, max(high for _, high in bands) + 15)
    signals = np.empty((n_contacts + len(others), len(table), len(bands), *both.shape[1:]), np.complex64)
    recorded = np.empty((n_contacts, *both.shape), np.float32)
    despiked = recorded if len(sources) == 0 else np.empty_like(recorded)

    def one(row: int) -> None:
        if row >= n_contacts:
            signals[row] = cut(meter.transform.forward(data.everything[others.index[row - n_contacts]]))
            return
        signals[row] = cut(spectrum(row))
        recorded[row] = np.abs(signals[row, :, 0]) ** 2
        for number, source in enumerate(removed):
            if number == n_spike:
                despiked[row] = np.abs(signals[row, :, 0]) ** 2
            signals[row] -= patterns[row, number] * source
        if n_spike == len(removed):
            despiked[row] = np.abs(signals[row, :, 0]) ** 2

    parallel(one, range(len(signals)), "Cutting trials")
    # Each band counts by its width. Noisy channels count less, but quiet ones no more: they may be barely connected.
    levels = np.array([np.median(np.abs(row[:, :, : len(baseline)]) ** 2, axis=(0, 2, 3)) for row in signals]) + 1e-30
    widths = np.diff(bands)[:, 0]
    gains = np.sqrt(widths / widths[0] / np.median(levels[:n_contacts] / levels[:n_contacts, :1], axis=0))
    kinds = [*data.channels.unit, *(f"witness {row}" for row in others.index)]
    scale = 1 / at_least_typical(np.sqrt(levels @ gains**2), kinds)
    signals *= (scale[:, None] * gains).astype(np.float32)[:, None, :, None, None]
    for power in {id(recorded): recorded, id(despiked): despiked}.values():
        power *= (scale[:n_contacts] ** 2).astype(np.float32)[:, None, None, None]

    sets = []
    for part, times in zip((slice(edges[0]), slice(edges[0], None)), starts, strict=True):
        power = np.array([np.mean(np.abs(row[:, :, part]) ** 2, axis=(1, 3)) for row in signals[:n_contacts]])
        parts = signals[:, :, :, part], trials.ordinary(power), times, len(baseline)
        sets.append(Trials(*parts, recorded[:, :, part], despiked[:, :, part]))
    times, witnesses = index[0] / meter.rate, list(others.type)
    overlapping = bool(np.mean(_until_baseline(subject) < stop) > _OVERLAPPING)
    placed = _layout(subject, scale, witnesses, patterns[:, :n_spike])
    return Evidence(sets[0], sets[1], placed, times, _terms(subject, times, sets[0], witnesses), overlapping)
