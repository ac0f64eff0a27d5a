"""How well each cleaning method works on this recording."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.cleaning import check as cleaning_check
from eyespike.methods.cleaning import leftover, spike_model, spike_shapes
from eyespike.methods.cleaning.cleaners import Cleaner
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.spike import issp, ocular
from eyespike.methods.spike.missed import Share
from eyespike.stages import cleaning, detection, recording
from eyespike.subject import Subject, stage

_EXCERPT_VALUES = 40_000_000


@stage
def _spike_to_add(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """The subject's own spike: its unfiltered waveform, and its pattern for each direction of saccade."""
    data = recording.load(subject)
    source = detection.spike(subject).required()
    events = detection.saccades(subject)
    times, band = events.spike_onset.to_numpy(), recording.bandpassed(subject)
    quiet = epochs.quiet_times(times, 0.07, data.sfreq, data.good, 3000, spacing=0.04)
    highpass, line = recording.spike_band(subject)[0], data.header.line_frequency
    shape = spike_shapes.unfiltered_shape(data.data, data.sfreq, highpass, line, source, times, quiet)
    kinds = cleaning_check.quadrant(events.direction)
    groups = [times[kinds == kind] if np.sum(kinds == kind) >= 100 else times for kind in range(4)]
    outputs = np.array([ocular.mean_output(band, data.sfreq, group, source.matched) for group in groups]).T
    # Each added spike gets its own size, so the directions must not differ in size as well.
    heights = np.maximum(source.filter @ outputs, 0.5)
    outputs *= np.average(heights, weights=np.bincount(kinds, minlength=4)) / heights
    return shape, outputs / (source.template @ source.matched)


def _excerpt(subject: Subject) -> cleaning_check.Excerpt:
    """The stretch with most saccades among those that fit in memory."""
    data, events = recording.load(subject), detection.saccades(subject)
    length = min(_EXCERPT_VALUES // len(data.names), data.header.n_samples)
    starts = np.linspace(0, data.header.n_samples - length, 50).astype(int)
    counts = np.diff(np.searchsorted(events.onset * data.sfreq, [starts, starts + length]), axis=0)[0]
    span = slice(start := int(starts[counts.argmax()]), start + length)
    events = events.assign(**{name: events[name] - start / data.sfreq for name in ("onset", "spike_onset")})
    events = events[epochs.fits(events.spike_onset.to_numpy(), (-0.1, 0.1), data.sfreq, data.good[span])]
    bad = epochs.runs(~data.good[span])
    bandpass = BandFilter(length, data.sfreq, recording.spike_band(subject), data.header.line_frequency, bad)
    band = recording.bandpassed(subject)[:, span]
    scale = (
        pd.Series(band[:, :: length // 10_000 + 1].std(axis=1))
        .groupby(data.channels.unit)
        .transform("median")
        .to_numpy()
    )
    return cleaning_check.Excerpt(data.data[:, span], band, data.sfreq, data.good[span], events, bandpass, scale)


_Part = tuple[np.ndarray, np.ndarray, np.ndarray]


def _held_out(subject: Subject, x: cleaning_check.Excerpt, source: ocular.OcularSource) -> Iterator[_Part]:
    """Every other spike, with the patterns and sources of a spike_model that was fitted to the rest."""
    settings = subject.params.spike_model
    spikes = spike_model.locate_spikes(source, x.band, x.sfreq, x.saccades, x.good, settings.find_missed)
    spikes = spikes[spikes.weight == 1].sort_values("time")
    filtering = recording.spike_band(subject), recording.load(subject).header.line_frequency
    how = settings.max_components, cleaning.adjacent(subject)
    for fitted, tested in permutations([spikes[::2], spikes[1::2]]):
        good = x.good & ~epochs.mark(tested.time.to_numpy(), (0, 0), x.sfreq, len(x.good))
        model = spike_model.fit(x.raw, x.band, x.sfreq, *filtering, source, fitted, good, *how)
        # The residue is measured where the spikes were placed, so it holds no blur; added spikes measure that.
        sources = model.courses(model.estimate(x.band, x.sfreq, tested), x.sfreq, len(x.good), sharpen=False)
        yield tested.time.to_numpy(), model.patterns, x.bandpass(sources)


def _untouched(subject: Subject, cleaner: Cleaner) -> Share:
    """The share of the spike that a method passes over. One that acts at all times passes over none."""
    if cleaner.gate:
        return detection.missed_share(subject, detection.saccades(subject).spike_onset.to_numpy())
    if not cleaner.model:
        return Share(0.0, 0.0)
    spikes = cleaning.spikes_to_remove(subject)
    missed = detection.missed_share(subject, spikes.time.to_numpy(), spikes.weight.to_numpy())
    alone = float(np.average(cleaning.estimates(subject).left_alone, weights=spikes.weight))
    return Share(missed.estimate + alone * (1 - missed.estimate), missed.high + alone * (1 - missed.high))


@stage
def check(subject: Subject, method: str) -> cleaning_check.Check:
    """What a method leaves of real and added spikes, and keeps of other signal and added gamma."""
    source, tracked = detection.spike(subject).required(), detection.choose_source(subject) == "gaze"
    cleaner, to_add, x = cleaning.fit(subject, method), _spike_to_add(subject), _excerpt(subject)
    if cleaner.model:
        parts = list(_held_out(subject, x, source))
    else:  # these learn nothing from the mean spike
        removed = x.bandpass(cleaner.sources(x.raw, x.band, x.sfreq, x.saccades, x.good))
        parts = [(x.saccades.spike_onset.to_numpy(), cleaner.patterns, removed)]
    peaks, share = issp.peak_times(source.template, x.sfreq), len(x.saccades) / len(detection.saccades(subject))
    residue = leftover.residue(x.band, x.sfreq, peaks, parts, cleaning.model(subject), share)
    missed = _untouched(subject, cleaner)
    result = cleaning_check.check(cleaner, x, source, *to_add, tracked, residue, missed, recording.rng(subject))
    return replace(result, spike_left=1.0, spike_left_high=1.0) if cleaner.changes_nothing else result


COLUMNS = {
    "method": "Cleaning method",
    "used": "The one that the results and cleaned_raw.fif use",
    "components": "Spatial components subtracted",
    "spike_left": "Mean spike over all saccades, missed ones too, on the worst channel, of the strongest before [%]",
    "spike_left_high": "Its 95% upper bound [%]",
    "signal_changed": "RMS change away from saccades on the worst channel [%]",
    "added_spike_left": "As spike_left, for spikes added at saccade-free times [%]",
    "added_power_left": "Power that the added spikes still add, worst channel [%]",
    "gamma_kept": "Amplitude of added gamma bursts kept, median channel [%]",
    "gamma_kept_worst": "The same on the worst channel [%]",
    "note": "Why a method did nothing or could not run",
}


def compare(subject: Subject) -> pd.DataFrame:
    """One row a method, with the columns of ``cleaning.tsv``."""
    detection.spike(subject).required()
    settings, rows = subject.params.cleaning, []
    for method in dict.fromkeys([settings.method, *settings.compare]):
        row: dict[str, object] = {"method": method, "used": method == settings.method}
        try:
            result, cleaner = check(subject, method), cleaning.fit(subject, method)
        except Unavailable as reason:
            rows.append(row | {"note": str(reason)})
            continue
        kept = pd.Series(result.gamma_kept)
        shares = {name: getattr(result, name) for name in list(COLUMNS)[3:8]}
        shares |= {"gamma_kept": kept.median(), "gamma_kept_worst": kept.min()}
        row |= {name: 100 * share for name, share in shares.items()}
        rows.append(row | {"components": cleaner.patterns.shape[1], "note": cleaner.note})
    return pd.DataFrame(rows).reindex(columns=list(COLUMNS))


def export(subject: Subject) -> None:
    """Write ``tables/cleaning.tsv``."""
    write_table(compare(subject).round(2), subject.table_path("cleaning"), COLUMNS)
