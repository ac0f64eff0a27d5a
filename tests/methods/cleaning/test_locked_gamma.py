"""A faint spike beside phase-locked cortical gamma at the very same moment."""

import numpy as np
import pandas as pd
import pytest

from eyespike.methods.cleaning import spike_model
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import BandFilter
from eyespike.methods.spike import ocular
from eyespike.methods.stats.robust import whitening
from eyespike.simulate import responses, spike

SFREQ, N_SAMPLES, GAMMA = 500.0, 300_000, 15
SPIKE = 4.5 * np.exp(-np.arange(16) / 1.5) + np.linspace(1.4, 0.3, 16)  # along one strip, from the pole
FOCAL, WIDE = np.eye(16)[GAMMA], 0.5 * np.cos(np.arange(16) / 2.5 + 2)


def recording(seed, response):
    rng = np.random.default_rng(seed)
    onsets = np.arange(1, N_SAMPLES / SFREQ - 1, 0.4) + rng.uniform(0, 0.1, 1495)
    course, offsets = np.zeros(N_SAMPLES, np.float32), epochs.lags((-0.04, 0.04), SFREQ)
    waves = np.outer(rng.lognormal(0, 0.4, len(onsets)), spike.waveform(offsets / SFREQ))
    epochs.paste(waves, (onsets - 0.003) * SFREQ, offsets, course)
    raw = rng.normal(size=(16, N_SAMPLES)) + 1.5 * rng.normal(size=N_SAMPLES) + 0.45 * np.outer(SPIKE, course)
    raw = (raw + np.outer(response, responses.gamma_burst(onsets, 1.5, 0, SFREQ, N_SAMPLES))).astype(np.float32)
    band, good = BandFilter(N_SAMPLES, SFREQ, (20, 200))(raw), np.ones(N_SAMPLES, bool)
    tracked, quiet = onsets + rng.normal(0, 0.003, len(onsets)), epochs.quiet_times(onsets, 0.07, SFREQ, good, 4000)
    whitener, _ = whitening(ocular.background_covariance(band, SFREQ, quiet))
    # The first guess is late and blurred, as that from an envelope is.
    return raw, band, good, tracked, ocular.refine(band, SFREQ, tracked + 0.003, tracked, quiet, whitener)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("response", "at_most"), [(FOCAL, 0.008), (WIDE, 0.02)], ids=["focal", "wide"])
def test_the_spikes_filter_lets_little_of_the_gamma_through(seed, response, at_most):
    source = recording(seed, response)[-1]
    assert abs(1.5 * source.filter @ response) < at_most * abs(0.45 * source.filter @ SPIKE)


@pytest.mark.parametrize("seed", range(3))
def test_the_gamma_stays_and_its_contacts_share_of_the_spike_comes_from_the_neighbour(seed):
    raw, band, good, tracked, source = recording(seed, FOCAL)
    saccades = pd.DataFrame({"onset": tracked, "amplitude": np.nan, "direction": np.nan})
    spikes = spike_model.locate_spikes(source, band, SFREQ, saccades, good, find_missed=False)
    errors = []
    for neighbours in (None, np.column_stack([np.arange(15), np.arange(1, 16)])):
        model = spike_model.fit(raw, band, SFREQ, (20, 200), None, source, spikes, good, 6, neighbours)
        pattern = model.patterns[:, 0]
        errors.append(abs(pattern[GAMMA] / pattern[0] - SPIKE[GAMMA] / SPIKE[0]))
    assert errors[1] < 0.05
    assert errors[0] > 0.1
    # On this flat background most of the burst has the spike's shapes. No component may take it for a muscle.
    assert np.abs(model.patterns @ model.filters @ FOCAL).max() < 0.05
