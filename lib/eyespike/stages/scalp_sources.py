"""The head model for a scalp recording, and where the spike's power lies on the scalp and in the head."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eyespike.errors import InputError, Unavailable
from eyespike.io.names import match_channels
from eyespike.methods.head import beamform, head_model
from eyespike.methods.head.anatomy import orbit_distance
from eyespike.methods.head.head_model import HeadModel
from eyespike.methods.scalp import multitaper
from eyespike.methods.signal import epochs
from eyespike.stages import recording, scalp_cleaning
from eyespike.subject import Subject, stage
from eyespike.support import guard

#: Hipp and Siegel's orbitofrontal region (MNI, mm), for subjects whose own spike cannot be mapped.
_ORBITOFRONTAL = (-24.0, 26.0, -9.0)
_MOST_QUIET = 2000
_LEAST_DIMENSIONS = 8


@dataclass(frozen=True)
class Head:
    """A head model, and the ``rows`` of the analysed channels that are its electrodes."""

    model: HeadModel
    rows: np.ndarray
    template: bool

    def basis(self, removed: np.ndarray) -> np.ndarray | None:
        """`beamform.subspace` without the maps ``removed`` (channels × maps); None if little is left."""
        basis = beamform.subspace(len(self.rows), removed[self.rows])
        return basis if len(basis) >= _LEAST_DIMENSIONS else None

    def own(self, csd: np.ndarray) -> np.ndarray:
        """The electrodes' part of … × channels × channels."""
        return csd[..., self.rows[:, None], self.rows]


def head(subject: Subject) -> Head:
    """The user's forward solution, or else the template head under the electrodes that have positions."""
    settings = subject.params.scalp_gamma.sources
    if settings.forward:
        return _own_head(subject, settings.forward, settings.min_electrodes)
    return _template_head(subject, settings.spacing, settings.conductivity, settings.min_electrodes)


def _enough(rows: np.ndarray, needed: int) -> np.ndarray:
    if len(rows) < needed:
        raise Unavailable(f"{len(rows)} electrodes have positions on the head, and beamforming takes {needed}.")
    return rows


@stage
def _template_head(subject: Subject, spacing: float, conductivity: tuple[float, float, float], needed: int) -> Head:
    data = recording.load(subject)
    placed = np.isfinite(data.positions).all(axis=1) & (data.header.space in ("head", "MNI"))
    rows = _enough(np.flatnonzero(placed), needed)
    positions = data.positions[rows]
    if data.header.space == "MNI":
        positions = head_model.moved(np.linalg.inv(head_model.head_to_mni()), positions)
    return Head(head_model.template_head(positions, spacing, conductivity), rows, True)


@stage
def _own_head(subject: Subject, file: Path, needed: int) -> Head:
    import mne

    subject.depends_on([file])
    if not file.is_file():
        raise InputError(file, "there is no such forward solution", "Correct `scalp_gamma.sources.forward`.")
    with guard.reading(file, "an MNE forward solution"):
        forward = mne.read_forward_solution(file, verbose="error")
    if forward["sol"]["data"].shape[1] != 3 * forward["nsource"]:
        raise InputError(file, "its sources have fixed orientations", "Compute it with free orientations.")
    eeg = mne.pick_types(forward["info"], eeg=True, exclude=())
    found = match_channels(recording.load(subject).names, [forward["info"]["ch_names"][row] for row in eeg])
    rows = np.flatnonzero([place is not None for place in found])
    if len(rows) < needed:
        cause = f"it has {len(rows)} of the recording's EEG channels, and beamforming takes {needed}"
        raise InputError(file, cause, "Compute it for this recording, with eeg=True.")
    picks = eeg[[place for place in found if place is not None]]
    electrodes = 1000 * np.array([forward["info"]["chs"][pick]["loc"][:3] for pick in picks])
    # The file does not say where MNI space is, so the sources go where the electrodes do.
    to_mni, misfit = head_model.fit_to_template(electrodes)
    positions = head_model.moved(to_mni, 1000 * forward["source_rr"])
    return Head(HeadModel(positions, head_model.leadfield_of(forward)[:, picks], misfit), rows, False)


@dataclass(frozen=True)
class SpikePower:
    """Real cross-spectra (channels × channels) at the spikes and away from them, before cleaning."""

    at_spikes: np.ndarray
    elsewhere: np.ndarray
    n_spikes: int

    @property
    def db(self) -> np.ndarray:
        """The rise on each channel."""
        return multitaper.decibels(np.diag(self.at_spikes), np.diag(self.elsewhere))


@stage
def spike_power(subject: Subject) -> SpikePower:
    """Gamma power in short windows with and without a spike."""
    (scheme, spikes), samples = scalp_cleaning.spike_windows(subject), scalp_cleaning.highpassed(subject)
    settings, kept = subject.params.scalp_gamma, scalp_cleaning.rejection(subject).kept
    margin = max(settings.spike_margin, settings.spike_window)
    quiet = epochs.quiet_times(scalp_cleaning.spike_times(subject), margin, scheme.sfreq, kept, _MOST_QUIET)
    if len(quiet) < 100:
        raise Unavailable("Too little of the recording is free of saccades to compare the spike with.")
    at_spikes, elsewhere = (multitaper.cross_spectrum(samples, scheme, times) for times in (spikes, quiet))
    return SpikePower(at_spikes, elsewhere, len(spikes))


@stage
def spike_map(subject: Subject) -> np.ndarray:
    """The rise of gamma power at spikes for each source (dB), through filters common to both conditions."""
    power, found = spike_power(subject), head(subject)
    at_spikes, elsewhere = found.own(power.at_spikes), found.own(power.elsewhere)
    basis = beamform.subspace(len(found.rows), np.empty((len(found.rows), 0)))
    settings = subject.params.scalp_gamma.sources
    # No source in the brain has the spike's exact map, so filters that saw much of it would cancel it.
    common = settings.spike_weight * at_spikes + elsewhere
    filters = beamform.dics(found.model.leadfield, common, basis, settings.regularization)
    return multitaper.decibels(*(multitaper.power_through(filters, csd) for csd in (at_spikes, elsewhere)))


def regions(subject: Subject) -> dict[str, np.ndarray]:
    """The sources of the "visual" and the "orbitofrontal" region."""
    model, settings = head(subject).model, subject.params.scalp_gamma.sources
    try:
        too_far = orbit_distance(model.positions) > settings.orbitofrontal_reach
        frontal = np.lexsort((-spike_map(subject), too_far))[: settings.n_orbitofrontal]
    except Unavailable:
        frontal = model.nearest(_ORBITOFRONTAL, settings.n_orbitofrontal)
    return {"visual": model.nearest(settings.visual_center, settings.n_visual), "orbitofrontal": frontal}
