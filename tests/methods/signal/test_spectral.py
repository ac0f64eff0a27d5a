"""Wavelets and coherence, against MNE and mne-connectivity, and on noise."""

import mne
import numpy as np
import pytest
from scipy import signal, stats

from eyespike.methods.signal import coherence, epochs, morlet
from helpers import pink, saccade_train


@pytest.mark.parametrize("sfreq", [512.0, 2034.5])
def test_morlet_power_is_mnes(sfreq):
    data, frequencies = pink((1, int(20 * sfreq))), np.geomspace(4, 150, 9)
    wavelets = morlet.Morlet(data.shape[1], sfreq, frequencies, 7)
    ours = 20 * np.log10(np.abs(wavelets.analytic(wavelets.transform.forward(data[0]))))
    theirs = mne.time_frequency.tfr_array_morlet(
        data[None].astype(float), sfreq, frequencies, 7, zero_mean=True, output="power", decim=wavelets.transform.step
    )[0, 0]
    error = np.abs(ours - 10 * np.log10(theirs))[:, 200:-200]
    assert np.median(error) < 0.002
    assert np.quantile(error, 0.99) < 0.02


def test_locked_power_finds_a_burst_and_nothing_in_noise():
    sfreq, times = 500, np.arange(2, 118, 1.3)
    after = pink((6, 60_000))
    before, lags = after.copy(), np.arange(-50, 51)
    before[0, np.rint((times + 0.2) * sfreq).astype(int)[:, None] + lags] += (
        4 * np.hanning(101) * np.cos(2 * np.pi * 60 * lags / sfreq)
    )
    lock = morlet.Lock(times, (-0.5, 0.5), (-0.5, -0.2))
    wavelets = morlet.Morlet(60_000, sfreq, np.array([15.0, 30, 60, 120]), 7)
    forward = wavelets.transform.forward
    locked, spectra = morlet.locked_power(
        wavelets, lambda f: lambda c: (f(forward(before[c])), f(forward(after[c]))), 6, {"trial": lock}
    )
    peak = locked["trial"].power[0, 0].argmax(...)
    assert (locked["trial"].frequency[peak["frequency"]], locked["trial"].time[peak["time"]]) == (
        60,
        pytest.approx(0.2, abs=0.02),
    )
    assert not (locked["trial"].q.sel(stage="after") < 0.01).any()
    hertz, density = signal.welch(after[1], sfreq, nperseg=sfreq)
    assert np.abs(spectra[1, 0].sel(frequency=hertz[10:140]) - 10 * np.log10(density[10:140])).mean() < 0.3


@pytest.mark.parametrize("thinned", [False, True])
def test_locked_power_is_a_t_test_of_each_events_change_from_its_baseline(thinned):
    sfreq, times, lags = 500, saccade_train(240, np.random.default_rng(0)), np.arange(-100, 101)
    before = (after := pink((1, 120_000))[0]).copy()
    burst = 3 * np.hanning(201) * np.cos(2 * np.pi * 9 * lags / sfreq)
    np.add.at(before, np.rint((times[::2] + 0.2) * sfreq).astype(int)[:, None] + lags, burst)
    wavelets = morlet.Morlet(120_000, sfreq, np.geomspace(4, 26, 16) * (1 if thinned else 7), 7)
    assert (wavelets.thinning.min() > 1) == (wavelets.thinning[3] > 2) == thinned
    spectra, lock = (
        [*map(wavelets.transform.forward, (before, after))],
        morlet.Lock(times[::2], (-0.5, 0.5), (-0.5, -0.2)),
    )
    ours = morlet.locked_power(wavelets, lambda f: lambda _: [*map(f, spectra)], 1, {"saccade": lock})[0][
        "saccade"
    ].isel(channel=0)

    index = np.rint(lock.times * wavelets.rate).astype(int)[:, None] + np.arange(-50, 51)
    x, y = (20 * np.log10(np.abs(wavelets.analytic(one)[:, index]).astype(float)) for one in spectra)
    changes = np.array([x, y, x - y])
    changes -= changes[..., :31].mean(axis=-1, keepdims=True)
    differences = np.abs(ours.power.values - changes.mean(axis=2))[:2] / stats.sem(changes, axis=2)[:2]
    q = np.array(
        [
            stats.false_discovery_control(p, axis=None).reshape(p.shape)
            for p in stats.ttest_1samp(changes, 0, axis=2).pvalue
        ]
    )
    if thinned:  # by a part of the mean's own standard error
        assert np.median(differences) < 0.3
        assert np.mean((ours.q.values < 0.01) == (q < 0.01)) > 0.93
        assert not (ours.q.sel(stage="after") < 0.01).any()
    else:
        assert differences.max() < 1e-3
        np.testing.assert_allclose(ours.q.values[:2], q[:2], atol=1e-3)


def test_coherence_is_mne_connectivitys():
    from mne_connectivity import spectral_connectivity_epochs

    data, centres = pink((4, 30_000)), np.arange(1, 29, 0.25)
    data[1] += np.roll(data[0], 3)
    frequencies = np.arange(50.0, 101, 10)
    spectra = coherence.tapered_spectra(data, 1000, centres[None], 0.1, frequencies)
    cuts = epochs.gather(data, np.rint(centres * 1000).astype(int)[:, None] + np.arange(-50, 50)).transpose(1, 0, 2)
    theirs = spectral_connectivity_epochs(
        cuts.astype(float),
        method="cohy",
        mode="multitaper",
        sfreq=1000,
        fmin=50,
        fmax=100,
        mt_bandwidth=30,
        verbose="error",
    ).get_data("dense")
    ours = np.array([coherence.coherency(one) for one in spectra[0]]).transpose(1, 2, 0)
    lower = np.tril_indices(4, -1)
    np.testing.assert_allclose(ours[lower], theirs[lower], atol=1e-4)


def test_the_bootstrap_is_resampling():
    rng = np.random.default_rng(0)
    spectra = (rng.normal(size=(2, 40, 5)) + 1j * rng.normal(size=(2, 40, 5))).astype(np.complex64)
    counts = coherence.resampling_counts(40, 6, rng)
    resampled = [
        coherence.coherency(spectra[:, np.repeat(np.arange(40), one.astype(int))])[np.triu_indices(5, 1)]
        for one in counts
    ]
    np.testing.assert_allclose(coherence.bootstrap(spectra, counts, *np.triu_indices(5, 1)), resampled, atol=1e-5)


def test_a_shared_spike_changes_coherence_but_not_its_imaginary_part_and_noise_changes_neither():
    rng = np.random.default_rng(0)
    data, times = pink((30, 100_000)), saccade_train(200, rng)
    lags = np.arange(-10, 11)
    data[:3, np.rint(times * 500).astype(int)[:, None] + lags] += 10 * lags * np.exp(-(lags**2) / 3)
    spectra = coherence.tapered_spectra(data, 500, np.array([times - 0.1, times]), 0.1, np.arange(40.0, 101, 10))
    counts = coherence.resampling_counts(len(times), 250, rng)
    sign = coherence.significant_change(spectra, counts)
    # Dropping the pairs that have already failed changes nothing.
    before, at = (
        [np.abs(coherence.bootstrap(x, counts, *np.triu_indices(30, 1))) for x in window] for window in spectra
    )
    change = np.subtract(at, before)
    rises, falls = np.mean([change.min(axis=1) > 0, change.max(axis=1) < 0], axis=1) > 0.5
    np.testing.assert_array_equal(sign[0], rises.astype(int) - falls)
    shared = np.triu_indices(30, 1)[1] < 3
    assert (sign[0, shared] == 1).all()
    assert not sign[1, shared].any()
    assert np.mean(sign[:, ~shared] != 0) < 0.008


def test_a_baseline_can_lie_before_another_event_than_the_one_locked_to():
    stimuli, samples = np.arange(2, 118, 3.0), pink(60_000)
    samples[np.rint(stimuli * 500).astype(int)[:, None] + np.arange(50, 800)] *= 2
    wavelets, responses = morlet.Morlet(60_000, 500, np.array([60.0, 120]), 7), stimuli + 1
    locks = {
        at: morlet.Lock(responses, (-0.5, 0.2), (-0.5, -0.2), origins) for at, origins in enumerate([None, stimuli])
    }
    locked, _ = morlet.locked_power(
        wavelets, lambda f: lambda _: (f(wavelets.transform.forward(samples)),) * 2, 1, locks
    )
    assert [float(one.power[0, 0].mean()) for one in locked.values()] == pytest.approx([0, 6], abs=0.8)
