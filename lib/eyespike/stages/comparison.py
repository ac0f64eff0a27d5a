"""How well each cleaning method works on this recording."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.cleaning import check as cleaning_check
from eyespike.methods.cleaning import leftover, spike_shapes
from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.spike import ocular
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
    usual = ocular.undisturbed(band, data.sfreq, times, source.whitener)
    times, kinds = times[usual], cleaning_check.quadrant(events.direction)[usual]
    groups = [times[kinds == kind] if np.sum(kinds == kind) >= 100 else times for kind in range(4)]
    outputs = np.array([ocular.mean_output(band, data.sfreq, group, source.matched) for group in groups]).T
    # Each added spike gets its own size, so the directions must not differ in size as well.
    heights = np.maximum(source.filter @ outputs, 0.5)
    counts = np.bincount(kinds, minlength=4)
    outputs *= np.average(heights, weights=counts) / heights
    # The means hold the brain's response too, so only how they differ is taken from them.
    outputs += (source.pattern * np.average(heights, weights=counts) - np.average(outputs, 1, counts))[:, None]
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
    band = recording.bandpassed(subject)
    signals = data.data[:, span], band[:, span], data.sfreq, data.good[span]
    return cleaning_check.Excerpt(*signals, events, bandpass, data.scale(band))


@stage
def left(subject: Subject, method: str) -> leftover.Left:
    """What a method leaves of the real spike, on the whole recording. Raises `Unavailable` if none can be shown."""
    source, cleaner = detection.spike(subject).required(), cleaning.fit(subject, method)
    if cleaner.model:
        return cleaning.model(subject).measured
    data, band, saccades = recording.load(subject), recording.bandpassed(subject), detection.saccades(subject)
    sources = cleaner.sources(data.data, band, data.sfreq, saccades, data.good)
    cleaned = Cleaned(band, cleaner.patterns, data.filter(recording.spike_band(subject))(sources), cleaner.pairs)
    # Only a gate passes over saccades. The other methods act at all times, and learn nothing from the mean spike.
    missed = detection.missed_share(subject, saccades.spike_onset.to_numpy()) if cleaner.gate else Share(0.0, 0.0)
    found = leftover.measure(cleaned, data.sfreq, saccades.onset.to_numpy() + source.lag, data.scale(band), missed)
    return replace(found, estimate=1.0, high=1.0) if cleaner.changes_nothing else found


@stage
def check(subject: Subject, method: str) -> cleaning_check.Check:
    """What a method leaves of real and added spikes, and keeps of other signal and added gamma."""
    source, tracked = detection.spike(subject).required(), detection.choose_source(subject) == "gaze"
    cleaner, to_add, x = cleaning.fit(subject, method), _spike_to_add(subject), _excerpt(subject)
    return cleaning_check.check(cleaner, x, source, *to_add, tracked, left(subject, method), recording.rng(subject))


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
    "brain_like": "What is left where the brain responds to saccades. Only spike_left_high counts it as spike [%]",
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
        shares = {name: getattr(result, name) for name in ("signal_changed", "added_spike_left", "added_power_left")}
        shares |= {"spike_left": result.left.estimate, "spike_left_high": result.left.high}
        shares |= {"brain_like": result.left.brain_like if cleaner.model else np.nan}
        shares |= {"gamma_kept": kept.median(), "gamma_kept_worst": kept.min()}
        row |= {name: 100 * share for name, share in shares.items()}
        rows.append(row | {"components": cleaner.patterns.shape[1], "note": cleaner.note})
    return pd.DataFrame(rows).reindex(columns=list(COLUMNS))


def export(subject: Subject) -> None:
    """Write ``tables/cleaning.tsv``."""
    write_table(compare(subject).round(2), subject.table_path("cleaning"), COLUMNS)
