"""Cleaning: fitting each method, and applying the chosen one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.spike_model import SpikeModel
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.cleaning import spike_model
from eyespike.methods.cleaning.cleaners import Cleaned, Cleaner
from eyespike.methods.signal.filters import Linear, Spectra
from eyespike.methods.spike import issp, ocular, search
from eyespike.stages import components, detection, recording
from eyespike.stages import issp as issp_stage
from eyespike.subject import Subject, stage
from eyespike.support.arrays import DiskArray


def adjacent(subject: Subject) -> np.ndarray:
    """(n, 2) indices of the intracranial contacts that are neighbours. There may be none."""
    return recording.load(subject).adjacent(subject.params.bipolar.max_distance)


def neighbours(subject: Subject) -> np.ndarray:
    """(n, 2) indices of the bipolar pairs. Raises `Unavailable` if there are none."""
    if recording.load(subject).bipolar:
        raise Unavailable("The channels are bipolar pairs already.")
    if not len(pairs := adjacent(subject)):
        raise Unavailable("There are no neighbouring intracranial contacts to pair.")
    return pairs


@stage
def _learnt(subject: Subject) -> SpikeModel:
    data, source, settings = recording.load(subject), detection.spike(subject).required(), subject.params.spike_model
    unfitted = SpikeModel(
        band=subject.params.spike.band, max_components=settings.max_components, find_missed=settings.find_missed
    )
    events = detection.saccades(subject), spikes_to_remove(subject)
    return unfitted.learn(data, recording.bandpassed(subject), source, *events, adjacent(subject), data.good)


@stage
def model(subject: Subject) -> SpikeModel:
    """The fitted `SpikeModel`, whichever method is in use. Raises `Unavailable` if no spike can be shown."""
    learnt, data, spikes = replace(_learnt(subject)), recording.load(subject), spikes_to_remove(subject)
    missed = detection.missed_share(subject, spikes.time.to_numpy(), spikes.weight.to_numpy())
    band, sources = recording.bandpassed(subject), _sources(subject, "spike_model")[:]
    return learnt.measure(data, band, spikes, missed, adjacent(subject), data.good, sources)


@stage
def fit(subject: Subject, method: str) -> Cleaner:
    """One method, fitted. Where no spike can be shown, all but the bipolar montage change nothing."""
    data = recording.load(subject)
    nothing = np.zeros((len(data.names), 0))
    if method == "none":
        return Cleaner(nothing, note="No cleaning was asked for.")
    if method == "ica_bipolar" and data.bipolar:
        return fit(subject, "ica")
    if method.endswith("bipolar"):
        pairs = neighbours(subject)
        return (fit(subject, "ica") if method == "ica_bipolar" else Cleaner(nothing)).with_pairs(pairs)
    by_hand = method in ("ica", "ica_gated") and subject.params.components.remove is not None
    spike = detection.spike(subject)
    if spike.source is None and not by_hand:
        return Cleaner(nothing, note=f"No spike could be shown, so nothing was subtracted. {spike.reason}")
    if method == "spike_model":
        fitted = _learnt(subject).fitted
        return Cleaner(fitted.patterns, model=fitted, find_missed=subject.params.spike_model.find_missed)
    if method == "ica_overweighted":
        unmixing, mixing, ratio = components.overweighted(subject)
        rows = np.flatnonzero(ratio > subject.params.components.variance_ratio)
    else:
        unmixing, mixing = components.ranked(subject).unmixing, components.ranked(subject).mixing
        rows = np.array(components.chosen(subject, "vaf" if method == "ica_gated" else "gamma_db"), dtype=int) - 1
    gate = subject.params.components.gate if method == "ica_gated" else None
    note = "" if len(rows) else "No component qualified, so nothing was subtracted."
    return Cleaner(mixing[:, rows], unmixing[rows], gate, note=note)


@stage
def method_used(subject: Subject) -> Cleaner:
    """The chosen method. If the data do not allow it, one that changes nothing and says why."""
    try:
        return fit(subject, subject.params.cleaning.method)
    except Unavailable as reason:
        return Cleaner(fit(subject, "none").patterns, note=f"Nothing was changed. {reason}")


@stage
def _sources(subject: Subject, method: str) -> DiskArray:
    data, cleaner, band = recording.load(subject), fit(subject, method), recording.bandpassed(subject)
    if cleaner.model:  # its spikes were located for the fit
        sources = cleaner.model.subtraction(band, data.sfreq, estimates(subject))
    else:
        sources = cleaner.sources(data.data, band, data.sfreq, detection.saccades(subject), data.good)
    stored = DiskArray.create(subject.cache.scratch("sources.npy"), sources.shape)
    stored[:] = sources
    return stored


@dataclass(frozen=True)
class Result:
    """The cleaned recording.

    Attributes
    ----------
    data, names
        Channels (or bipolar pairs) × samples, and their names.
    of_channel
        For each original channel, its row in ``data``: for a montage its first pair, or −1 if it has none.
    """

    cleaner: Cleaner
    data: Cleaned
    names: list[str]
    of_channel: np.ndarray

    @property
    def by_channel(self) -> Cleaned:
        """One row for each original channel. Where ``of_channel`` is −1 the row means nothing."""
        pairs = None if self.data.pairs is None else self.data.pairs[self.of_channel]
        return Cleaned(self.data.data, self.data.patterns, self.data.sources, pairs)


def applied(subject: Subject, cleaner: Cleaner, method: str | None = None) -> Result:
    """The recording after a ``cleaner``, which is the `fit` of that ``method`` if one is named."""
    data, sources = recording.load(subject), np.zeros((0, 0), np.float32)
    if cleaner.patterns.shape[1] and method:
        sources = _sources(subject, method)[:]
    elif cleaner.patterns.shape[1]:
        band, saccades = recording.bandpassed(subject), detection.saccades(subject)
        sources = cleaner.sources(data.data, band, data.sfreq, saccades, data.good)
    view = Cleaned(data.data, cleaner.patterns, sources, cleaner.pairs)
    if cleaner.pairs is None:
        return Result(cleaner, view, data.names, np.arange(len(data.names)))
    of_channel = np.full(len(data.names), -1)
    for side in (1, 0):
        of_channel[cleaner.pairs[::-1, side]] = np.arange(len(cleaner.pairs))[::-1]
    return Result(cleaner, view, pair_names(data.names, cleaner.pairs), of_channel)


def in_spike_band(subject: Subject, result: Result) -> Result:
    """The same cleaning of the band-passed recording."""
    view, bandpass = result.data, recording.load(subject).filter(recording.spike_band(subject))
    sources = bandpass(view.sources) if len(view.sources) else view.sources
    return replace(result, data=Cleaned(recording.bandpassed(subject), view.patterns, sources, view.pairs))


def cleaned(subject: Subject, bandpassed: bool = False) -> Result:
    """The recording after the chosen method, as recorded or in the spike's band."""
    result = applied(subject, method_used(subject), subject.params.cleaning.method)
    return in_spike_band(subject, result) if bandpassed else result


def spectra(subject: Subject, top: float) -> Spectra:
    """Anything linear in each original channel's spectrum up to ``top`` Hz, before and after cleaning.

    Cleaning is linear too, so only its few sources need transforms of their own, there and back.
    """
    before, view = recording.spectra(subject, top), cleaned(subject).by_channel
    transform, n_bins = recording.load(subject).transform(), len(before(0))
    sources = [transform.forward(source, n_bins) for source in view.sources]
    pairs, patterns = view.pairs, view.patterns if view.pairs is None else np.subtract(*view.patterns[view.pairs.T])

    def through(linear: Linear) -> Callable[[int], tuple[np.ndarray, np.ndarray]]:
        removed = np.array([linear(source) for source in sources]).view(np.float32)

        def both(channel: int) -> tuple[np.ndarray, np.ndarray]:
            own = linear(before(channel))
            start = own if pairs is None else linear(before(pairs[channel, 0]) - before(pairs[channel, 1]))
            if not sources:
                return own, start
            taken = np.tensordot(patterns[channel].astype(np.float32), removed, 1).view(own.dtype)
            return own, np.subtract(start, taken, out=taken)

        return both

    return through


def pair_names(names: list[str], pairs: np.ndarray) -> list[str]:
    """ "LA1-LA2"."""
    return [f"{names[first]}-{names[second]}" for first, second in pairs]


@stage
def _located(subject: Subject) -> pd.DataFrame:
    source, data = detection.spike(subject).required(), recording.load(subject)
    score, saccades = detection.score(subject), detection.saccades(subject)
    spikes = spike_model.known_spikes(source, score, data.sfreq, saccades, data.cleanable)
    clear = search.clear_peaks(source, score, data.sfreq, data.good) if ocular.on_scalp(data.types) else None
    return spike_model.with_missed(spikes, detection.candidates(subject), clear)


@stage
def estimates(subject: Subject) -> spike_model.Estimates:
    """What spike_model takes for each of the `spikes_to_remove`, and which it leaves alone."""
    sfreq = recording.load(subject).sfreq
    return _learnt(subject).fitted.estimate(recording.bandpassed(subject), sfreq, spikes_to_remove(subject))


def spikes_to_remove(subject: Subject) -> pd.DataFrame:
    """The spikes that spike_model takes on, as `spike_model.locate_spikes` gives them."""
    spikes = _located(subject)
    return spikes if subject.params.spike_model.find_missed else spikes[~spikes.missed]


def missed_spikes(subject: Subject) -> np.ndarray:
    """Times of spikes in the signal that belong to no detected saccade."""
    if detection.spike(subject).source is None:
        return np.array([])
    spikes = _located(subject)
    return spikes.time[spikes.missed & (spikes.weight == 1)].to_numpy()


@stage
def residue(subject: Subject) -> xr.Dataset:
    """Each channel's mean spike before and after the chosen method: ``waveform`` and ``amplitude``."""
    before, after = issp_stage.measure(subject), cleaned(subject, bandpassed=True)
    times = {"corrected": detection.analysed(subject, issp_stage.WINDOW).spike_time.to_numpy()}
    curves = issp.measure(after.data, recording.load(subject).sfreq, times, before.peaks)
    curves = curves.isel(channel=after.of_channel).assign_coords(channel=before.curves.channel)
    curves = curves.where(xr.DataArray(after.of_channel >= 0, dims="channel"))
    both = xr.concat([one.sel(alignment="corrected", drop=True) for one in (before.curves, curves)], "stage")
    return both.assign(amplitude=both.amplitude.mean("saccade")).assign_coords(stage=["before", "after"])


def reader(subject: Subject, own: Result | None = None) -> tuple[Callable[[int, int], np.ndarray], list[str] | None]:
    """What reads a span of all the file's channels after cleaning; and the names, if they are a montage's instead."""
    data, result = recording.load(subject), own or cleaned(subject)
    patterns = np.zeros((data.everything.shape[0], result.data.patterns.shape[1]), np.float32)
    patterns[data.channels.row] = result.data.patterns

    def read(start: int, stop: int) -> np.ndarray:
        if result.cleaner.pairs is not None:
            return result.data[:, start:stop]
        samples = np.array(data.everything[:, start:stop])
        if len(result.data.sources):
            samples -= patterns @ result.data.sources[:, start:stop]
        return samples

    return read, None if result.cleaner.pairs is None else result.names


def export_channels(subject: Subject) -> None:
    """Write ``tables/channels.tsv``."""
    header = recording.load(subject).header
    columns = {
        "channel": "Channel name",
        "type": "As MNE names it",
        "bad": "Left out of every analysis",
        **dict.fromkeys("xyz", "Position, in the sidecar's `space` [mm]"),
        "region": "From the electrodes table",
        "why_bad": "Why it is left out",
    }
    table = header.channels.rename(columns={"name": "channel"})[list(columns)].replace(
        {"region": {"": None}, "why_bad": {"": None}}
    )
    write_table(table.round(3), subject.table_path("channels"), columns, {"space": header.space})


def export_recording(subject: Subject, result: Result | None = None) -> None:
    """Write ``cleaned_raw.fif`` with its table of channels, and for a file of epochs ``cleaned-epo.fif``.

    It is the chosen method's, or a ``result`` that is at hand. Channels that were not analysed are copied as they are.
    """
    from eyespike.io.epochs import write_epochs
    from eyespike.io.fif import streamed_raw, write_fif

    source, header = recording.open_source(subject), recording.load(subject).header
    write_fif(source, header, subject.output("cleaned_raw.fif"), *reader(subject, result))
    if header.epochs and header.epochs.zero is not None:
        raw = streamed_raw(source, header, *reader(subject, result), ascii_names=True)
        write_epochs(raw, header, subject.output("cleaned-epo.fif"))
    export_channels(subject)
