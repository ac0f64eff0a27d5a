"""Channels that the spike model cannot use: standing in for one that it needs, and cleaning one that it never saw."""

import numpy as np

from eyespike.methods.cleaning.spike_model import SpikeFit
from eyespike.methods.signal import epochs


def stand_in(fit: SpikeFit, band: np.ndarray, bad: np.ndarray) -> None:
    """Overwrite the ``bad`` rows of band-passed channels × samples with what the others predict of them at a spike."""
    lead = fit.prior.mean * fit.patterns[:, 0]
    total = fit.colouring @ fit.colouring.T + np.outer(lead, lead)
    weights = np.zeros((bad.sum(), len(bad)))
    weights[:, ~bad] = np.linalg.lstsq(total[~bad][:, ~bad], total[~bad][:, bad], 1e-8)[0].T
    band[bad] = epochs.project(weights, band)


def pattern_on(samples: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """How much of each of the band-passed ``sources`` (components × samples) one band-passed channel holds."""
    moments = (sources @ sources.T).astype(float)
    # Faint components would only fit the background.
    ridge = 0.01 * moments[0, 0] * (np.arange(len(moments)) > 0) + 1e-9
    return np.linalg.solve(moments + np.diag(ridge), sources @ samples)
