"""Where the spike's power lies on the scalp and in the head."""

from dataclasses import dataclass

import numpy as np

from eyespike.analysis.scalp import Beamformer
from eyespike.errors import Unavailable
from eyespike.methods.head import beamform
from eyespike.methods.head.anatomy import orbit_distance
from eyespike.methods.scalp import multitaper
from eyespike.methods.signal import epochs
from eyespike.stages import scalp_cleaning
from eyespike.stages.head import head
from eyespike.subject import Subject, stage

#: Hipp and Siegel's orbitofrontal region (MNI, mm), for subjects whose own spike cannot be mapped.
_ORBITOFRONTAL = (-24.0, 26.0, -9.0)
_MOST_QUIET = 2000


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
    if (basis := found.basis(np.empty((len(power.elsewhere), 0)))) is None:
        raise Unavailable("Too few of the sensors are independent for beamforming.")
    settings = subject.params.scalp_gamma.sources
    # No source in the brain has the spike's exact map, so filters that saw much of it would cancel it.
    common = settings.spike_weight * at_spikes + elsewhere
    filters = beamform.dics(found.leadfield, common, basis, settings.regularization)
    return multitaper.decibels(*(multitaper.power_through(filters, csd) for csd in (at_spikes, elsewhere)))


def beamformer(subject: Subject) -> Beamformer | None:
    """The head, its `regions` and the settings of DICS. None if the data allow no sources."""
    settings = subject.params.scalp_gamma.sources
    try:
        return Beamformer(head(subject), regions(subject), settings.regularization, settings.folds)
    except Unavailable:
        return None


def regions(subject: Subject) -> dict[str, np.ndarray]:
    """The sources of the "visual" and the "orbitofrontal" region."""
    model, settings = head(subject).model, subject.params.scalp_gamma.sources
    try:
        too_far = orbit_distance(model.positions) > settings.orbitofrontal_reach
        frontal = np.lexsort((-spike_map(subject), too_far))[: settings.n_orbitofrontal]
    except Unavailable:
        frontal = model.nearest(_ORBITOFRONTAL, settings.n_orbitofrontal)
    return {"visual": model.nearest(settings.visual_center, settings.n_visual), "orbitofrontal": frontal}
