"""Independent components, and the choice among them."""

from dataclasses import replace

import numpy as np

from eyespike.errors import InputError
from eyespike.io.tables import write_table
from eyespike.methods.cleaning import ica
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Band, step_for
from eyespike.methods.signal.infomax import infomax
from eyespike.methods.stats.robust import evenly
from eyespike.stages import detection, recording
from eyespike.stages.regions import by_channel
from eyespike.subject import Subject, stage

_WINDOW = (-0.21, 0.11)
_FEWEST = 3  # contacts


def _training_samples(subject: Subject) -> tuple[np.ndarray, int]:
    """The good samples within trials, and how many of them to fit on."""
    data = recording.load(subject)
    usable = np.flatnonzero(data.good)[:: max(int(data.sfreq // 450), 1)]  # neighbours add nothing
    within = usable[recording.in_trials(subject, usable / data.sfreq)]
    wanted = ica.n_training_samples(len(data.names), subject.params.ica.samples_per_weight)
    return within if len(within) >= min(wanted, len(usable)) / 4 else usable, wanted


def fitted_rows(subject: Subject) -> np.ndarray:
    """Which of the analysed channels ICA is fitted to: those that ``ica.contacts`` names, or all."""
    data, wanted = recording.load(subject), subject.params.ica.contacts
    if not wanted:
        return np.arange(len(data.names))
    regions = by_channel(subject)
    singles = [name for name in wanted if name not in set(regions.region)]
    named = data.channels.row.isin(recording.find_channels(subject, data.header, singles, "ica.contacts"))
    rows = np.flatnonzero(named | data.channels.name.isin(regions.channel[regions.region.isin(wanted)]))
    if len(rows) < _FEWEST:
        cause = f"`ica.contacts` leaves {len(rows)} good contacts, too few to separate the spike from the brain"
        raise InputError(subject.params_file, cause, f"Name at least {_FEWEST}.")
    return rows


def fitted_band(subject: Subject) -> Band:
    """The band that ICA is fitted on, as far as the recording holds it."""
    return recording.load(subject).usable(subject.params.ica.band or subject.params.spike.band)


@stage
def unranked(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """Infomax's unmixing and mixing matrices for the `fitted_rows`."""
    usable, wanted = _training_samples(subject)
    signals = recording.bandpassed(subject, fitted_band(subject)).pick(fitted_rows(subject))
    training = epochs.gather(signals, usable[evenly(len(usable), wanted)])
    return infomax(training, recording.rng(subject), subject.params.ica.max_iterations)


@stage
def ranked(subject: Subject) -> ica.Components:
    """Infomax components of the band-passed trials, with what each does at saccades."""
    data, events = recording.load(subject), detection.analysed(subject, _WINDOW)
    gamma = data.usable(subject.params.ica.ranking_band)
    times = (events.time.to_numpy(), events.spike_time.to_numpy())
    band = recording.bandpassed(subject).pick(rows := fitted_rows(subject))
    found = ica.rank_components(*unranked(subject), band, data.sfreq, *times, gamma)
    spread = np.eye(len(data.names))[rows]  # the other channels neither give nor take
    return replace(found, unmixing=found.unmixing @ spread, mixing=spread.T @ found.mixing)


def chosen(subject: Subject, ranking: str) -> list[int]:
    """Numbers of the components to remove: the user's, or else the first by "gamma_db" or "vaf"."""
    components, settings = ranked(subject), subject.params.components
    if settings.remove is not None:
        if beyond := [number for number in settings.remove if number > len(components.table)]:
            cause = f"`components.remove` names {beyond[0]}, but there are {len(components.table)} components"
            raise InputError(subject.params_file, cause, "Take the numbers from the report's table of components.")
        return sorted(set(settings.remove))
    table = components.table.set_index("component")
    rises = (table.gamma_db > 0) & (table.q <= 0.01)
    first = components.first(ranking, settings.n_remove)
    return [number for number in first if rises[number] or not settings.only_significant]


class _HighPassed:
    """The recording as OPTICAT trains on it, with no low-pass."""

    def __init__(self, subject: Subject) -> None:
        data = recording.load(subject)
        # A Butterworth corner of 1.2 Hz passes 2 Hz whole, which is the edge that OPTICAT asks for.
        self.step, self._spectrum = step_for(data.sfreq, 1000), recording.spectra(subject, 400)
        self._filter = data.filter((1.2, None), self.step)
        self.shape = len(data.names), data.transform(self.step).n_out

    def __getitem__(self, channel: int) -> np.ndarray:
        return self._filter.from_spectrum(self._spectrum(channel))


@stage
def overweighted(subject: Subject) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """OPTICAT's unmixing and mixing matrices, and each component's variance ratio."""
    data, events = recording.load(subject), detection.analysed(subject, _WINDOW)
    onsets = events.time.to_numpy()
    signals, (usable, wanted) = _HighPassed(subject), _training_samples(subject)
    training = ica.overweighted_training(signals, data.sfreq / signals.step, onsets, usable // signals.step, wanted)
    unmixing, mixing = infomax(training, recording.rng(subject), subject.params.ica.max_iterations, True)
    durations = events.duration.fillna(0.03).to_numpy()
    return unmixing, mixing, ica.variance_ratio(unmixing, data.data, data.sfreq, onsets, durations)


def export(subject: Subject) -> None:
    """Write ``tables/components.tsv``."""
    table = ranked(subject).table
    table = table.assign(
        ica=table.component.isin(chosen(subject, "gamma_db")), ica_gated=table.component.isin(chosen(subject, "vaf"))
    )
    columns = {
        "component": "Number, for components.remove",
        "gamma_db": "Rise in power at saccade onset (Kovach) [dB]",
        "q": "Its false discovery rate across components",
        "vaf": "Share of the variance around the spike that it accounts for (Katz)",
        "ica": "Removed by the methods ica and ica_bipolar",
        "ica_gated": "Interpolated by the method ica_gated",
    }
    write_table(table, subject.table_path("components"), columns)
