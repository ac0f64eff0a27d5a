"""When the eyes moved, and whether the recording shows their spike."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io.tables import as_tsv, read_table, require_column, write_table
from eyespike.io.types import Header
from eyespike.methods.eyes import clock
from eyespike.methods.eyes.review import SAME, corrected
from eyespike.methods.eyes.saccades import COLUMNS
from eyespike.methods.signal import epochs
from eyespike.methods.spike import issp, missed, ocular, search, signal_detection
from eyespike.methods.spike.signal_detection import Detection
from eyespike.methods.spike.surrogates import Surrogate
from eyespike.stages import gaze, recording
from eyespike.store import places, provenance
from eyespike.subject import Subject, stage
from eyespike.support.arrays import DiskArray
from eyespike.support.files import write_text
from eyespike.support.outputs import NOT_FOR

#: A spike further than this from the tracker's onsets shows a lag that the settings do not state (s).
LARGE_LAG = 0.015
#: The spike peaks about this long before the eye moves (s).
SPIKE_LEAD = 0.003
_BESIDE_LOSS = 0.08  # s beside lost gaze in which a saccade is dropped as the lid's
_Subject = TypeVar("_Subject", bound=Subject)


def choose_source(subject: Subject) -> str:
    """ "gaze", "eog", "brain" or "none"."""
    params = subject.params
    source = params.saccades.source
    if source == "auto" or (source == "none" and params.saccades.file):
        return "gaze" if params.gaze else "eog" if params.radial_eog else "brain"
    if (source == "gaze" and not params.gaze) or (source == "eog" and not params.radial_eog):
        needed = "gaze" if source == "gaze" else "radial_eog"
        raise InputError(subject.params_file, f"`saccades.source: {source}` needs `{needed}`", "Add it, or use auto.")
    return source


def radial_eog_weights(subject: Subject, header: Header) -> np.ndarray:
    """Weights over all the file's channels that make the radial EOG."""
    settings, weights = subject.params.radial_eog, np.zeros(len(header.channels))
    if settings is None:
        raise Unavailable("No radial EOG is defined (set radial_eog).")
    around = recording.find_channels(subject, header, settings.channels, "radial_eog.channels")
    weights[around] = 1 / max(len(around), 1)
    if settings.reference:
        weights[recording.find_channels(subject, header, [settings.reference], "radial_eog.reference")] -= 1
    if not weights.any():
        raise InputError(subject.params_file, "the radial EOG is zero", "List channels other than its reference.")
    return weights


def radial_eog(subject: Subject) -> np.ndarray:
    """The radial EOG in the spike's band (µV)."""
    data = recording.load(subject)
    weights = radial_eog_weights(subject, data.header)
    eog = epochs.project(weights[weights != 0], data.everything.pick(np.flatnonzero(weights)))[0]
    return data.filter(recording.spike_band(subject))(eog)


def traces_of(subject: Subject, source: str) -> tuple[np.ndarray, np.ndarray]:
    """What saccades are sought in, with its times (s): "gaze" as (n, 2), NaN where lost, or the `radial_eog` ("eog").

    Raises `Unavailable` if the subject's saccades come from elsewhere.
    """
    if choose_source(subject) != source:
        raise Unavailable(f"{NOT_FOR}saccades from {'an eye tracker' if source == 'gaze' else 'the radial EOG'}.")
    if source == "eog":
        eog = radial_eog(subject)
        return np.arange(len(eog)) / recording.load(subject).sfreq, eog
    tracked = tracking(subject)
    if np.isfinite(tracked.position).all(axis=1).sum() < 10:
        raise Unavailable("The tracker's file holds no samples of gaze.")
    return tracked.time, tracked.position


@stage
def tracking(subject: Subject) -> gaze.Tracking:
    """The tracker's saccades and clock."""
    if not subject.params.gaze:
        raise Unavailable("There was no eye tracker.")
    return gaze.track(subject, recording.load(subject).header, partial(_without_tracker, subject))


def _without_tracker(subject: Subject) -> np.ndarray:
    return from_signals(subject, "eog" if subject.params.radial_eog else "brain").times


@stage
def from_signals(subject: Subject, source: str) -> Detection:
    """Spikes found in the radial EOG ("eog") or in the brain signals alone ("brain")."""
    data, settings = recording.load(subject), subject.params.radial_eog
    try:
        recording.spike_band(subject)
        if data.good.sum() < 10 * data.sfreq:
            raise Unavailable("Under 10 s of recording are too little to find spikes in.")
    except Unavailable as reason:
        return Detection(np.array([]), "none", str(reason), pd.DataFrame(), np.array([]))
    if source == "eog" and settings:
        return signal_detection.from_radial_eog(radial_eog(subject), data.sfreq, data.good, settings.threshold)
    signals = data.data, recording.bandpassed(subject), data.sfreq, data.good
    return signal_detection.from_brain_signals(*signals, data.orbit_distances, recording.rng(subject), data.types)


def own(subject: Subject, header: Header) -> pd.DataFrame:
    """The saccades of ``saccades.file``. They take the place of those found in the tracker's gaze or the signals."""
    file, source = subject.params.saccades.file, choose_source(subject)
    assert file
    subject.depends_on([file])
    table = read_table(file, expect=[*COLUMNS, "source"])
    table = table.rename(columns={require_column(table, file, "onset"): "onset"})
    # Events that were chosen by their spike always average to one, and the tests must know.
    if source == "gaze" and "source" in table and len(table):
        if (chosen := table.source.isin(["eog", "brain"])).all():
            cause = "its saccades were found in the recording itself, and would pass for the tracker's"
            raise InputError(file, cause, f"Set `saccades.source` to {table.source.iloc[0]}.")
        table = table[~chosen]
    return _checked(table, file, header).assign(source=source)


def _checked(table: pd.DataFrame, origin: str | Path, header: Header) -> pd.DataFrame:
    """The detectors' columns of someone's saccades, in order of time."""
    try:
        table = table.reindex(columns=COLUMNS).astype(float)
    except (TypeError, ValueError):
        cause = f"one of the columns {', '.join(COLUMNS)} holds something other than numbers"
        raise InputError(origin, cause, "Give seconds and degrees, with n/a for what is unknown.") from None
    length = header.n_samples / header.sfreq
    if table.onset.isna().any() or (~table.onset.between(0, length)).sum() > len(table) / 2:
        cause = f"an onset is missing, or most lie outside the recording's {length:g} s"
        raise InputError(origin, cause, "Give seconds from the recording's first sample.")
    if table.duration.median() > 1:
        raise InputError(origin, "most of the saccades last over a second", "Give `duration` in seconds.")
    return table.drop_duplicates("onset").sort_values("onset", ignore_index=True)


def detected(subject: Subject) -> pd.DataFrame:
    """The detector's own table, before any review: ``onset`` (s) and, from gaze, each saccade's size and direction."""
    source = choose_source(subject)
    if subject.params.saccades.file:
        return own(subject, recording.load(subject).header)
    if source == "gaze":
        return tracking(subject).saccades.copy()
    times = np.array([]) if source == "none" else from_signals(subject, source).times
    return pd.DataFrame({"onset": times}).reindex(columns=COLUMNS).assign(source=source)


def with_saccades(subject: _Subject, saccades: pd.DataFrame) -> _Subject:
    """The same subject, with all that follows resting on these saccades. Its own `detected` ones change nothing.

    Parameters
    ----------
    saccades
        ``onset`` (s from the first sample) and perhaps ``duration`` (s), ``amplitude``, ``direction`` (°) and
        ``peak_velocity`` (°/s). They are kept in the subject's ``explored`` folder, as its ``saccades.file``.
    """
    if not isinstance(saccades, pd.DataFrame) or "onset" not in saccades:
        raise InputError("saccades", "this is no table with `onset`", 'Give pd.DataFrame({"onset": seconds}).')
    if saccades.equals(detected(subject)):
        return subject
    _checked(saccades, "saccades", recording.load(subject).header)
    text = as_tsv(saccades.filter([*COLUMNS, "source"]))
    if not (file := places.explored(subject.folder) / f"saccades-{provenance.digest(text)[:8]}.tsv").exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_text(file, text)
    changed = subject.with_settings({"saccades.file": file})
    changed._trying = True
    return changed


@stage
def found(subject: Subject) -> pd.DataFrame:
    """The saccades as detected and reviewed, before anything is known of their spike."""
    table, data, review = detected(subject), recording.load(subject), subject.params.review
    recording.require_within(subject, data.header, [*review.rejected_saccades, *review.added_saccades], "review")
    table = corrected(table, review.rejected_saccades, review.added_saccades)
    return table[epochs.fits(table.onset.to_numpy(), (0, 0), data.sfreq, data.good)].reset_index(drop=True)


def why_none(subject: Subject) -> str:
    """Why there are no saccades, if there are none."""
    if subject.params.saccades.file:
        return "Your own table holds no saccade within the recording."
    match source := choose_source(subject):
        case "none":
            return "Saccades were not looked for (saccades.source is none)."
        case "gaze":
            return "The tracker's gaze holds no saccade within the recording."
        case "eog":
            return f"No saccades were found. {from_signals(subject, source).reason}"
    return f"No saccades were found: there is no tracker and no radial EOG. {from_signals(subject, source).reason}"


@dataclass(frozen=True)
class Spike:
    """The ocular source, or the reason why none could be shown."""

    source: ocular.OcularSource | None
    reason: str = ""

    def required(self) -> ocular.OcularSource:
        """The source. Raises `Unavailable` if there is none."""
        if self.source is None:
            raise Unavailable(f"No spike could be shown. {self.reason}")
        return self.source


@stage
def spike(subject: Subject) -> Spike:
    """Look for the spike at the saccades."""
    data, onsets = recording.load(subject), found(subject).onset.to_numpy()
    if not len(onsets):
        return Spike(None, "There are no saccades to look for it at.")
    try:
        band, window = recording.bandpassed(subject), subject.params.spike.search_window
        how = data.orbit_distances, window, ocular.on_scalp(data.types)
        return Spike(ocular.from_saccades(band, data.sfreq, onsets, data.good, *how))
    except Unavailable as reason:
        return Spike(None, str(reason))


@stage
def _score(subject: Subject) -> DiskArray:
    values = spike(subject).required().score(recording.bandpassed(subject))
    stored = DiskArray.create(subject.cache.scratch("score.npy", working=True), (1, len(values)))
    stored[0] = values
    return stored


def score(subject: Subject) -> np.ndarray:
    """Evidence for a spike at every sample, in noise SDs. Raises `Unavailable` if no spike can be shown."""
    return _score(subject)[0]


@stage
def saccades(subject: Subject) -> pd.DataFrame:
    """Every saccade on good samples, with the columns of ``saccades.tsv``. It may be empty."""
    table, source, settings = found(subject), spike(subject).source, subject.params.spike
    onsets = table.onset.to_numpy()
    table = table.assign(spike_onset=np.nan, envelope_onset=np.nan, in_trial=recording.in_trials(subject, onsets))
    if source:
        band, sfreq = recording.bandpassed(subject), recording.load(subject).sfreq
        table["envelope_onset"] = issp.envelope_onsets(band, sfreq, onsets + source.lag, settings.search_window)[0]
        table["spike_onset"] = (
            source.locate(score(subject), sfreq, onsets, settings.search_window)
            if settings.align == "template"
            else table.envelope_onset
        )
    return table[list(gaze.SACCADE_COLUMNS)]


def seen(subject: Subject) -> np.ndarray | None:
    """(n, 2) spans (s) in which the tracker could have found a saccade; None if the saccades are not a tracker's."""
    if selected(subject):
        return None
    if choose_source(subject) != "gaze":  # given by a script
        return np.array([[0, np.inf]])
    spans = tracking(subject).seen + np.array([_BESIDE_LOSS, -_BESIDE_LOSS]) + constant_lag(subject)
    return spans[spans[:, 1] > spans[:, 0]]


@stage
def candidates(subject: Subject) -> search.Candidates:
    """Peaks in the signal that may be spikes, other than those of a tracker's saccades."""
    source, data, band = spike(subject).required(), recording.load(subject), recording.bandpassed(subject)
    tracked = _tracked_spikes(subject)
    return search.candidates(source, band, score(subject), data.sfreq, data.good, tracked, seen(subject))


def recovered(subject: Subject) -> np.ndarray:
    """Times (s) of clear spikes that belong to none of the `saccades`: those that the tracker or the EOG missed."""
    if spike(subject).source is None or choose_source(subject) == "brain":
        return np.array([])
    times = candidates(subject).times[candidates(subject).confident()]
    rejected = np.sort(subject.params.review.rejected_saccades) + spike(subject).required().lag
    times = times[epochs.distance_to(times, rejected) > SAME]
    return times[epochs.distance_to(times, np.sort(saccades(subject).spike_onset)) > search.REFRACTORY]


def listed(subject: Subject) -> pd.DataFrame:
    """``saccades.tsv``: the `saccades`, and the `recovered` ones with ``source`` "brain".

    Analyses lock to the first kind only, since events chosen by their spike always average to one.
    """
    table, times = saccades(subject), recovered(subject)
    if not len(times):
        return table
    onsets = times - spike(subject).required().lag
    more = {"onset": onsets, "spike_onset": times, "source": "brain", "in_trial": recording.in_trials(subject, onsets)}
    return pd.concat([table, pd.DataFrame(more)]).sort_values("onset", ignore_index=True)


def _tracked_spikes(subject: Subject) -> np.ndarray:
    if selected(subject):
        return np.array([])
    sfreq, onsets = recording.load(subject).sfreq, found(subject).onset.to_numpy()
    return spike(subject).required().locate(score(subject), sfreq, onsets)


def missed_share(subject: Subject, times: np.ndarray, weights: np.ndarray | None = None) -> missed.Share:
    """The share of the spike that is in saccades other than a tracker's and those at ``times`` (s).

    ``weights`` count some of those in part. Raises `Unavailable` if no spike can be shown.
    """
    source, data, peaks = spike(subject).required(), recording.load(subject), candidates(subject)
    table = found(subject)[: 0 if selected(subject) else None]
    tracked = _tracked_spikes(subject), table.amplitude.to_numpy(float), seen(subject)
    taken = times, np.ones(len(times)) if weights is None else weights
    signal = score(subject), data.sfreq, data.good
    return missed.missed_share(source, *signal, peaks, *tracked, *taken, recording.rng(subject))


def eog_lag(subject: Subject) -> float | None:
    """Time (s) from the tracker's onsets to the radial EOG's spikes, if there are both and they match."""
    if choose_source(subject) != "gaze" or not subject.params.radial_eog:
        return None
    return clock.lag_between(found(subject).onset.to_numpy(), from_signals(subject, "eog").times)


def spike_lag(subject: Subject) -> float | None:
    """Time (s) from onsets to spikes, in the brain channels or else the EOG. None if neither confirms the onsets."""
    source = spike(subject).source
    at_spikes = selected(subject) and not subject.params.saccades.file
    return source.lag if source else 0.0 if at_spikes and len(found(subject)) else eog_lag(subject)


def unexplained_spikes(subject: Subject) -> np.ndarray:
    """Where no spike shows at a tracker's saccades, the times of any that are found without it."""
    return (
        _without_tracker(subject) if choose_source(subject) == "gaze" and spike_lag(subject) is None else np.array([])
    )


@stage
def shifts(subject: Subject) -> pd.DataFrame:
    """The runs in which the `unexplained_spikes` meet the tracker's saccades at another time.

    ``shift`` is what that ``run``'s onsets lack at its start, ``drift`` what they lose by its end (s), and
    ``paired`` the number of saccades that then meet a spike.
    """
    rows, data = [], recording.load(subject)
    if len(spikes := unexplained_spikes(subject)):
        onsets = detected(subject).onset.to_numpy()
        bounds = np.r_[data.header.run_starts, data.header.n_samples] / data.sfreq
        for run, (start, stop) in enumerate(pairwise(bounds)):
            with suppress(clock.AlignmentError):
                fitted = clock.from_events(*(x[(x >= start) & (x < stop)] - start for x in (onsets, spikes)))
                shift, scale = fitted.pieces[0, 2:]
                rows.append((run, shift + SPIKE_LEAD, (scale - 1) * (stop - start), len(fitted.pairs)))
    large = [row for row in rows if max(abs(row[1]), abs(row[2])) > LARGE_LAG]
    return pd.DataFrame(large, columns=["run", "shift", "drift", "paired"])


def constant_lag(subject: Subject) -> float:
    """What must be added to the onsets for a lag that the settings do not state (s); usually 0."""
    lag = spike_lag(subject) or 0.0
    return lag if abs(lag) > LARGE_LAG else 0.0


def analysed(subject: Subject, window: tuple[float, float], at_least: int = ocular.MIN_SACCADES) -> pd.DataFrame:
    """The saccades that an analysis with this window (s) can use. Raises `Unavailable` if they are too few.

    ``time`` is what to lock power to: the onset, moved by any large constant lag but never event by event,
    which would inflate power. ``spike_time`` is what to lock waveforms to.
    """
    table, data = saccades(subject), recording.load(subject)
    if table.empty:
        raise Unavailable(why_none(subject))
    table = table.assign(time=table.onset + constant_lag(subject))
    table = table.assign(spike_time=table.spike_onset.fillna(table.time))
    table = table[epochs.fits(table.time.to_numpy(), window, data.sfreq, data.good)]
    if subject.params.spike.within_trials:
        table = table[table.in_trial]
    if len(table) < at_least:
        within = " within trials" * bool(subject.params.trials and subject.params.spike.within_trials)
        cause = f"{len(table)} usable saccades{within} are too few for this analysis; it takes {at_least}."
        cut = f" Each needs {np.ptp(window):.2g} s within one epoch. The continuous recording would have more."
        raise Unavailable(cause + cut * bool(data.header.epochs))
    return table.reset_index(drop=True)


def selected(subject: Subject) -> bool:
    """Were the saccades chosen from the recording itself? Such events always average to something."""
    return choose_source(subject) in ("eog", "brain")


def surrogate(subject: Subject, n_events: int) -> Surrogate | None:
    """For `selected` events, a spike-free band-passed recording with as many events chosen the same way."""
    if not selected(subject):
        return None
    if subject.params.saccades.file:  # its detector is unknown, so take the one that would inflate the spike most
        detector, times = score(subject), saccades(subject).spike_onset.to_numpy()
    else:
        spikes = from_signals(subject, choose_source(subject))
        detector, times = spikes.detector, spikes.times
    data, band, rng = recording.load(subject), recording.bandpassed(subject), recording.rng(subject)
    return Surrogate(band, detector, times, data.sfreq, n_events, data.good, rng)


def trial_rate(subject: Subject, window: tuple[float, float], width: float = 0.05) -> pd.Series:
    """Saccades a second, indexed by time from trial onset."""
    window = recording.within_epochs(subject, window)
    trials, onsets = recording.trial_onsets(subject, window, at_least=1), saccades(subject).onset.to_numpy()
    if not len(onsets):
        raise Unavailable(why_none(subject))
    edges = np.arange(window[0], window[1] + width / 2, width)
    counts = np.diff(np.searchsorted(onsets, trials[:, None] + edges), axis=1)
    return pd.Series(counts.mean(axis=0) / width, index=edges[:-1] + width / 2)


@dataclass(frozen=True)
class Stretch:
    """A few seconds of every channel, to look at."""

    start: float
    stop: float
    samples: np.ndarray
    bandpassed: bool


def stretch(subject: Subject, start: float, length: float = 4.0, bandpassed: bool = True) -> Stretch:
    """The recording from ``start`` (s), in the spike's band or as recorded."""
    data = recording.load(subject)
    first = int(start * data.sfreq)
    samples = (recording.bandpassed(subject) if bandpassed else data.data)[:, first : first + int(length * data.sfreq)]
    return Stretch(start, start + samples.shape[1] / data.sfreq, samples, bandpassed)


def example(subject: Subject, length: float = 4.0) -> Stretch:
    """A stretch with many saccades, on good samples."""
    data, onsets = recording.load(subject), found(subject).onset.to_numpy()
    starts = np.arange(0, max(data.header.n_samples / data.sfreq - length, 1e-6), 0.5)
    counts = np.searchsorted(onsets, starts + length) - np.searchsorted(onsets, starts) + 1
    counts = counts * epochs.fits(starts, (0, length), data.sfreq, data.good)
    return stretch(subject, float(starts[np.argsort(counts, kind="stable")[int(0.85 * len(starts))]]), length)


def strongest_channel(subject: Subject) -> str:
    """The channel to show first."""
    source, names = spike(subject).source, recording.load(subject).names
    return names[int(np.abs(source.pattern).argmax())] if source else names[0]


def export(subject: Subject) -> None:
    """Write ``tables/saccades.tsv``."""
    write_table(listed(subject).round(6), subject.table_path("saccades"), gaze.SACCADE_COLUMNS)
