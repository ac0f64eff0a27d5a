"""Coherence at saccade onset, in the common reference, bipolar and cleaned."""

import numpy as np
import pandas as pd

from eyespike.errors import InputError, Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.signal import coherence
from eyespike.stages import cleaning, detection, recording
from eyespike.subject import Subject, stage
from eyespike.support.arrays import Signals

MONTAGES = ("common reference", "bipolar", "cleaned")


def _within(frequencies: np.ndarray, band: tuple[float, float]) -> slice:
    first, last = np.searchsorted(frequencies, [band[0] - 1e-6, band[1] + 1e-6])
    if first == last:
        raise Unavailable(f"No frequency of the estimate lies within {band[0]:g}–{band[1]:g} Hz.")
    return slice(int(first), int(last))


@stage
def change(subject: Subject, montage: str) -> coherence.Change:
    """Coherence of all pairs of one montage at saccade onset, against the window before it."""
    data, settings = recording.load(subject), subject.params.coherence
    if settings.n_tapers > 2 * settings.time_bandwidth:
        cause = "`coherence.n_tapers` is over twice `coherence.time_bandwidth`"
        raise InputError(subject.params_file, cause, "Use fewer tapers or a larger product.")
    times = detection.analysed(subject, (-1.5 * settings.window, settings.window / 2)).time.to_numpy()
    grid = np.arange(1, 1000) / settings.window
    frequencies = grid[_within(grid, recording.spike_band(subject))]
    tested, mapped = (_within(frequencies, data.usable(band)) for band in (settings.test_band, settings.map_band))
    names, pairs, removed = data.names, None, None
    if montage == "bipolar":
        pairs = cleaning.neighbours(subject)
        names = cleaning.pair_names(names, pairs)
    elif montage == "cleaned":
        cleaned = cleaning.cleaned(subject, bandpassed=True)
        if cleaned.cleaner.changes_nothing:
            raise Unavailable("Cleaning changed nothing.")
        removed, names, pairs = cleaned.data, cleaned.names, cleaned.data.pairs
    if len(names) < 2:
        raise Unavailable("Coherence takes at least two channels.")

    def spectra(source: Signals, onsets: np.ndarray, hertz: np.ndarray, pairs: np.ndarray | None = pairs) -> np.ndarray:
        centres, tapers = np.array([onsets - settings.window, onsets]), (settings.time_bandwidth, settings.n_tapers)
        return coherence.tapered_spectra(source, data.sfreq, centres, settings.window, hertz, *tapers, pairs)

    # Cleaning takes out the very component whose peaks were chosen, so it needs no surrogate.
    control = None if montage == "cleaned" else detection.surrogate(subject, len(times))
    counts = coherence.resampling_counts(len(times), settings.n_bootstrap, recording.rng(subject))
    # A long recording's spectra take gigabytes, so the surrogate's are gone before the real ones are made.
    chance = coherence.point_change(spectra(control, control.times, frequencies[tested])) if control else None
    values = spectra(recording.bandpassed(subject), times, frequencies)
    if removed and len(removed.sources):  # cleaning is linear, so only its few sources need spectra of their own
        patterns = removed.patterns if pairs is None else np.subtract(*removed.patterns[pairs.T])
        sources = spectra(removed.sources, times, frequencies, None)
        for index in np.ndindex(values.shape[:3]):
            values[index] -= sources[index] @ patterns.T
    return coherence.change_at_onset(names, values, frequencies, tested, mapped, counts, chance)


def changes(subject: Subject) -> dict[str, coherence.Change]:
    """`change` for each montage that this recording has."""
    results = {MONTAGES[0]: change(subject, MONTAGES[0])}
    for montage in MONTAGES[1:]:
        try:
            results[montage] = change(subject, montage)
        except Unavailable:
            continue
    return results


def node_positions(subject: Subject, names: list[str]) -> np.ndarray:
    """Positions (mm) of a montage's channels; a bipolar pair lies between its contacts."""
    data = recording.load(subject)
    return data.positions if names == data.names else data.positions[cleaning.neighbours(subject)].mean(axis=1)


def export(subject: Subject) -> None:
    """Write ``tables/coherence.tsv`` (by frequency) and ``tables/coherence_pairs.tsv`` (significant pairs)."""
    by_frequency, by_pair = [], []
    for montage, result in changes(subject).items():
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
