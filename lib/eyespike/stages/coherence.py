"""Coherence at saccade onset, in the common reference, bipolar and cleaned."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from eyespike.analysis.coherence import coherence_change
from eyespike.analysis.continuous import Continuous, RawView
from eyespike.errors import InputError, Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal import coherence
from eyespike.methods.spike.surrogates import Surrogate
from eyespike.stages import cleaning, detection, recording
from eyespike.subject import Subject, stage
from eyespike.support.arrays import Signals

MONTAGES = ("common reference", "bipolar", "cleaned")
_PAIRED = "as analysed (bipolar)"  # what figures call the first, where the recording is of pairs already


def _montage(subject: Subject, montage: str) -> Continuous:
    """A montage's channels in the spike's band. A bipolar pair lies between its contacts."""
    data, pairs = recording.load(subject), None
    rows: Signals = recording.bandpassed(subject)
    if montage == "bipolar":
        pairs = cleaning.neighbours(subject)
        rows = Cleaned(rows, np.zeros((len(data.names), 0)), np.zeros((0, 0)), pairs)
    elif montage == "cleaned":
        cleaned = cleaning.cleaned(subject, bandpassed=True)
        if cleaned.cleaner.changes_nothing:
            raise Unavailable("Cleaning changed nothing.")
        rows, pairs = cleaned.data, cleaned.data.pairs
    channels = data.channels
    if pairs is not None:
        channels = channels.iloc[pairs[:, 0]].assign(name=cleaning.pair_names(data.names, pairs))
    if len(channels) < 2:
        raise Unavailable("Coherence takes at least two channels.")
    channels = channels.reset_index(drop=True)
    channels[["x", "y", "z"]] = node_positions(subject, list(channels.name))
    return Continuous(rows, channels, data.sfreq, data.good)


def _offered(subject: Subject, make: Callable[[Subject, str], Any]) -> dict[str, Any]:
    """``make(subject, montage)`` for each montage that this recording has."""
    found = {MONTAGES[0]: make(subject, MONTAGES[0])}
    for montage in MONTAGES[1:]:
        with suppress(Unavailable):
            found[montage] = make(subject, montage)
    return found


def _raw(subject: Subject, montage: str) -> RawView:
    return RawView(_montage(subject, montage), recording.spike_band(subject))


def montages(subject: Subject) -> dict[str, RawView]:
    """The recording in the spike's band and without the mains, as an ``mne.io.Raw`` for each montage that it has."""
    names = {MONTAGES[0]: _PAIRED} if recording.load(subject).bipolar else {}
    return {names.get(name, name): raw for name, raw in _offered(subject, _raw).items()}


def saccades(subject: Subject) -> np.ndarray:
    """The onsets (s) of the saccades whose windows are usable."""
    settings = subject.params.coherence
    if settings.n_tapers > 2 * settings.time_bandwidth:
        cause = "`coherence.n_tapers` is over twice `coherence.time_bandwidth`"
        raise InputError(subject.params_file, cause, "Use fewer tapers or a larger product.")
    return detection.analysed(subject, (-1.5 * settings.window, settings.window / 2)).time.to_numpy()


def surrogate(subject: Subject, montage: str, n_saccades: int) -> Surrogate | None:
    """Where the saccades were found in the recording itself: a montage without spikes, and events chosen alike.

    Cleaning takes out the very component whose peaks were chosen, so it needs none.
    """
    if montage not in (_PAIRED, *MONTAGES[:2]) or not detection.selected(subject):
        return None
    rows, spikes = _montage(subject, montage), detection.from_signals(subject, detection.choose_source(subject))
    return Surrogate(rows, spikes.detector, spikes.times, rows.sfreq, n_saccades, rows.good, recording.rng(subject))


@stage
def change(subject: Subject, montage: str) -> coherence.Change:
    """`coherence_change` in one montage."""
    data, settings, times = recording.load(subject), subject.params.coherence, saccades(subject)
    tapers = settings.window, settings.time_bandwidth, settings.n_tapers
    bands = recording.spike_band(subject), data.usable(settings.test_band), data.usable(settings.map_band)
    raw, control = _raw(subject, montage), surrogate(subject, montage, len(times))
    return coherence_change(raw, times, *tapers, *bands, settings.n_bootstrap, control, subject.params.seed)


def changes(subject: Subject) -> dict[str, coherence.Change]:
    """`change` for each montage that this recording has."""
    return _offered(subject, change)


def node_positions(subject: Subject, names: list[str]) -> np.ndarray:
    """Positions (mm) of a montage's channels; a bipolar pair lies between its contacts."""
    data, pairs = recording.load(subject), cleaning.adjacent(subject)
    known = dict(zip(cleaning.pair_names(data.names, pairs), data.positions[pairs].mean(axis=1), strict=True))
    known |= zip(data.names, data.positions, strict=True)
    return np.array([known.get(name, np.full(3, np.nan)) for name in names])


def export(subject: Subject, results: dict[str, coherence.Change] | None = None) -> None:
    """Write ``tables/coherence.tsv`` and ``coherence_pairs.tsv``, from `changes` or from ``results`` at hand."""
    by_frequency, by_pair = [], []
    for name, result in (results or changes(subject)).items():
        montage = MONTAGES[0] if name == _PAIRED else name
        medians = result.distribution.quantiles.sel(quantile=0.5, drop=True).to_dataset("window")
        by_frequency.append(
            medians.assign(p=result.distribution.p).to_dataframe().reset_index().assign(montage=montage)
        )
        pairs = result.pairs.to_dataframe().reset_index().query("sign != 0")
        first, second = (np.array(result.names)[side[pairs.pair]] for side in np.triu_indices(len(result.names), 1))
        by_pair.append(pairs.assign(montage=montage, first=first, second=second))
    shared = {"montage": ", ".join(MONTAGES), "measure": ", ".join(coherence.MEASURES)}
    columns = shared | {
        "frequency": "Centre frequency [Hz]",
        "presaccadic": "Median over pairs in the window before onset",
        "onset": "Median over pairs in the window centred on onset",
        "p": "Kovach's one-tailed rank-sum test; pairs are not independent, so it is too small",
    }
    write_table(pd.concat(by_frequency)[list(columns)], subject.table_path("coherence"), columns)
    columns = shared | {
        "first": "One channel",
        "second": "The other",
        "change": "Onset minus presaccadic, averaged over coherence.map_band",
        "sign": "1 for a rise and -1 for a fall by Kovach's criterion",
    }
    write_table(pd.concat(by_pair)[list(columns)], subject.table_path("coherence_pairs"), columns)
