"""How well each cleaning method works on this recording."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eyespike.analysis.fitted import as_cleaner
from eyespike.analysis.spike_model import SpikeModel
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.cleaning import check as cleaning_check
from eyespike.methods.cleaning import leftover, spike_shapes
from eyespike.methods.cleaning.cleaners import Cleaner
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.spike import ocular
from eyespike.methods.spike.missed import Share
from eyespike.stages import cleaning, detection, recording
from eyespike.subject import Subject, stage

#: The name of a cleaning that was fitted on a notebook's page.
OWN = "own"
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
    raw, passed = (epochs.gather(one, np.arange(span.start, span.stop)) for one in (data.data, band))
    return cleaning_check.Excerpt(raw, passed, data.sfreq, data.good[span], events, bandpass, data.scale(band))


def _left_by(subject: Subject, result: cleaning.Result) -> leftover.Left:
    source, data, saccades = detection.spike(subject).required(), recording.load(subject), detection.saccades(subject)
    band, gate = cleaning.in_spike_band(subject, result).data, result.cleaner.gate
    # Only a gate passes over saccades. The other methods act at all times, and learn nothing from the mean spike.
    missed = detection.missed_share(subject, saccades.spike_onset.to_numpy()) if gate else Share(0.0, 0.0)
    found = leftover.measure([band], data.sfreq, saccades.onset.to_numpy() + source.lag, data.scale(band.data), missed)
    return replace(found, estimate=1.0, high=1.0) if result.cleaner.changes_nothing else found


@stage
def left(subject: Subject, method: str) -> leftover.Left:
    """What a method leaves of the real spike, on the whole recording. Raises `Unavailable` if none can be shown."""
    detection.spike(subject).required()
    if (cleaner := cleaning.fit(subject, method)).model:
        return cleaning.model(subject).measured
    return _left_by(subject, cleaning.applied(subject, cleaner))


def _check(subject: Subject, cleaner: Cleaner, found: leftover.Left) -> cleaning_check.Check:
    source, tracked = detection.spike(subject).required(), detection.choose_source(subject) == "gaze"
    to_add, excerpt = _spike_to_add(subject), _excerpt(subject)
    return cleaning_check.check(cleaner, excerpt, source, *to_add, tracked, found, recording.rng(subject))


@stage
def check(subject: Subject, method: str) -> cleaning_check.Check:
    """What a method leaves of real and added spikes, and keeps of other signal and added gamma."""
    found = left(subject, method)
    return _check(subject, cleaning.fit(subject, method), found)


@dataclass(frozen=True)
class Assessment:
    """A ``method``'s name, the ``cleaned`` recording, and its ``check`` if there is a spike and it can be applied."""

    method: str
    cleaned: cleaning.Result
    check: cleaning_check.Check | None


def assess(subject: Subject, fitted: Any = None) -> Assessment:
    """Apply a cleaning and measure it: the chosen method, or a ``fitted`` `SpikeModel` or MNE ``ICA`` of your own."""
    method, found = subject.params.cleaning.method, None
    if fitted is None or fitted is cleaning.method_used(subject):
        with suppress(Unavailable):
            found = check(subject, method)
        return Assessment(method, cleaning.cleaned(subject), found)
    result = cleaning.applied(subject, cleaner := as_cleaner(fitted, recording.load(subject)))
    with suppress(Unavailable):
        found = _check(
            subject, cleaner, fitted.measured if isinstance(fitted, SpikeModel) else _left_by(subject, result)
        )
    return Assessment(OWN, result, found)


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


def _row(cleaner: Cleaner, result: cleaning_check.Check) -> dict[str, object]:
    kept = pd.Series(result.gamma_kept)
    shares = {name: getattr(result, name) for name in ("signal_changed", "added_spike_left", "added_power_left")}
    shares |= {"spike_left": result.left.estimate, "spike_left_high": result.left.high}
    shares |= {"brain_like": result.left.brain_like if cleaner.model else np.nan}
    shares |= {"gamma_kept": kept.median(), "gamma_kept_worst": kept.min()}
    about = {"components": cleaner.patterns.shape[1], "note": cleaner.note}
    return {name: 100 * share for name, share in shares.items()} | about


def compare(subject: Subject, used: Assessment | None = None) -> pd.DataFrame:
    """One row a method, with the columns of ``cleaning.tsv``. The one that is ``used`` comes first."""
    detection.spike(subject).required()
    settings, rows = subject.params.cleaning, {}
    if used and used.check:
        rows[used.method] = _row(used.cleaned.cleaner, used.check)
    for method in (one for one in (settings.method, *settings.compare) if one not in rows):
        try:
            rows[method] = _row(cleaning.fit(subject, method), check(subject, method))
        except Unavailable as reason:
            rows[method] = {"note": str(reason)}
    table = pd.DataFrame(list(rows.values())).assign(method=list(rows), used=np.arange(len(rows)) == 0)
    return table.reindex(columns=list(COLUMNS))


def export(subject: Subject, scores: pd.DataFrame | None = None) -> None:
    """Write ``tables/cleaning.tsv``, from `compare` or from ``scores`` that are at hand."""
    write_table((compare(subject) if scores is None else scores).round(2), subject.table_path("cleaning"), COLUMNS)
