"""Wavelets, coherence and phase, against MNE and mne-connectivity, and on noise."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from eyespike.methods import coherence, epochs, erp, morlet, oscillators, phase
from eyespike.methods.filters import Transform


def pink(shape, seed=0):
    return signal.lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(size=shape)).astype(np.float32)


def saccade_train(length, rng):
    times = np.cumsum(0.12 + rng.gamma(4, 0.045, int(4 * length)))
    return times[(times > 2) & (times < length - 2)]


@pytest.mark.parametrize("sfreq", [512.0, 2034.5])
def test_morlet_power_is_mnes(sfreq):
    data, frequencies = pink((1, int(20 * sfreq))), np.geomspace(4, 150, 9)
    wavelets = morlet.Morlet(data.shape[1], sfreq, frequencies, 7)
    ours = morlet.DECIBELS * wavelets.log_power(wavelets.transform.forward(data[0]))
    theirs = mne.time_frequency.tfr_array_morlet(
        data[None].astype(float),
        sfreq,
        frequencies,
        7,
        zero_mean=True,
        output="power",
        decim=wavelets.transform.step,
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
        wavelets, lambda c: (forward(before[c]), forward(after[c])), 6, {"trial": lock}
    )
    peak = locked["trial"].power[0, 0].argmax(...)
    assert (locked["trial"].frequency[peak["frequency"]], locked["trial"].time[peak["time"]]) == (
        60,
        pytest.approx(0.2, abs=0.02),
    )
    assert not (locked["trial"].q.sel(stage="after") < 0.01).any()
    hertz, density = signal.welch(after[1], sfreq, nperseg=sfreq)
    assert np.abs(spectra[1, 0].sel(frequency=hertz[10:140]) - 10 * np.log10(density[10:140])).mean() < 0.3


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


def test_a_pairs_spectra_are_the_difference_of_its_channels():
    data, pairs = pink((12, 5000)), np.c_[np.arange(10), np.arange(10) + 2]
    design = 1000, np.arange(1, 4, 0.25)[None], 0.1, np.arange(50.0, 101, 10)
    single = coherence.tapered_spectra(data, *design)
    expected = single[..., pairs[:, 0]] - single[..., pairs[:, 1]]
    np.testing.assert_allclose(coherence.tapered_spectra(data, *design, pairs=pairs), expected, atol=1e-4)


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


def test_itpc_is_that_of_mnes_short_time_fourier_transform():
    offsets = np.arange(-400, 400)
    cuts = pink((60, 800)) + 2 * np.cos(2 * np.pi * 6 * offsets / 250).astype(np.float32) * (offsets > 0)
    # MNE's STFT has a sine window and its wavelets a Gaussian one; its multitaper comes closest to a Hann.
    frequencies, times = np.array([4.0, 6, 20]), np.array([-0.8, 0.0, 0.8])
    ours = phase.ShortTimeFourier(250, offsets, times, frequencies, 1.0)(cuts)[0]
    hann = signal.windows.hann(251) * np.exp(2j * np.pi * frequencies[:, None] * np.arange(-125, 126) / 250)
    values = mne.time_frequency.tfr.cwt(cuts.astype(float), list(hann))[:, :, (400 + 250 * times).astype(int)]
    np.testing.assert_allclose(ours, np.abs(np.mean(values / np.abs(values), axis=0)), atol=1e-3)
    itc = mne.time_frequency.tfr_array_morlet(
        cuts[:, None].astype(float), 250, frequencies, 1.25 * frequencies, output="itc"
    )
    np.testing.assert_allclose(ours, itc[0][:, (400 + 250 * times).astype(int)], atol=0.06)


def test_flip_tests_hold_their_rate_when_epochs_overlap():
    rng, offsets = np.random.default_rng(0), np.arange(-50, 51)
    # Nearly regular saccades and a rhythm at their own rate: the case that single flips get wrong.
    times = np.cumsum(rng.normal(0.3, 0.02, 800))
    sos = signal.butter(2, (3, 3.7), "bandpass", fs=50, output="sos")
    tests = [erp.FlipTest(len(times), 400, rng, labels) for labels in (None, erp.blocks(times))]
    alarms = []
    for _ in range(200):
        cuts = epochs.cut(
            signal.sosfilt(sos, rng.normal(size=12_500)), np.rint(times * 50).astype(int), offsets
        ).astype(np.float32)
        alarms.append([np.mean(test(cuts)[2] >= np.abs(cuts.mean(axis=0)).max()) < 0.05 for test in tests])
    singly, in_blocks = np.mean(alarms, axis=0)
    assert singly > 0.3
    assert in_blocks < 0.11


def test_grouped_flips_give_the_limits_of_single_ones():
    rng, cuts = np.random.default_rng(0), pink((1500, 300))
    flipped = erp.random_signs((3000, 1500), rng) @ cuts / 1500
    assert erp.FlipTest(1500, 3000, rng)(cuts)[1] == pytest.approx(np.quantile(flipped.max(axis=1), 0.975), rel=0.06)


def test_the_clustering_test_holds_its_rate():
    rng, transform = np.random.default_rng(0), Transform(20_000, 100)
    times = saccade_train(200, rng)
    test = phase.ClusteringTest(np.rint(times * 100).astype(int), erp.blocks(times), 500, rng)
    kernels = [phase.band_kernel(transform, band) for band in ((1, 3), (4, 8))]
    p = np.array(
        [
            test(transform.analytic(transform.forward(row), [k])[0], np.arange(0, 40, 4))[1]
            for row in pink((300, 20_000))
            for k in kernels
        ]
    )
    assert 0.02 < np.mean(p < 0.05) < 0.08
    assert np.mean(p < 0.005) < 0.015


def test_deconvolution_separates_overlapping_responses():
    rng, offsets = np.random.default_rng(0), np.arange(-10, 80)
    events = {
        "saccade": np.rint(100 * saccade_train(200, rng)).astype(int),
        "trial": np.arange(300, 19_000, 500),
    }
    truth = {"saccade": np.sin(offsets / 5) * (offsets > 0), "trial": np.exp(-((offsets - 30) ** 2) / 200)}
    data = np.zeros(20_000, np.float32)
    for kind, samples in events.items():
        np.add.at(data, samples[:, None] + offsets, np.tile(truth[kind], (len(samples), 1)))
    good = np.ones(20_000, bool)
    data[9000:9100], good[9000:9100] = 1e3, False
    for kind, response in erp.Deconvolution(events, offsets, good)(data).items():
        np.testing.assert_allclose(response, truth[kind], atol=0.02)


@pytest.mark.parametrize(("follows", "sign"), [(0, 1), (1, -1)])
def test_locking_tells_the_saccades_start_from_its_end(follows, sign):
    rng, time = np.random.default_rng(0), np.arange(-0.1, 0.4, 0.004)
    late = rng.uniform(-0.025, 0.025, (600, 1))
    cuts = [
        np.exp(-((time - 0.1 - late * shift) ** 2) / 0.0004) + 0.3 * rng.normal(size=(600, len(time)))
        for shift in (follows, follows - 1)
    ]
    advantage, p = erp.locking(*cuts, erp.summing(np.arange(600) // 12))
    assert np.sign(advantage) == sign
    assert p < 1e-6


@pytest.mark.parametrize(
    ("q", "slope", "error", "expected"),
    [
        (0.2, 0, 0.1, "none"),
        (0.001, 0.05, 0.1, "phase_reset"),
        (0.001, 0.95, 0.1, "evoked"),
        (0.001, 0.0, 0.6, "undetermined"),
        (0.001, -3, 0.3, "undetermined"),
        (np.nan, 0, 0.1, "undetermined"),
    ],
)
def test_a_reset_must_exclude_an_added_response(q, slope, error, expected):
    assert phase.mechanism(q, slope, error, 60, 0.01) == expected


def test_tukeys_outliers_are_left_out_of_a_regions_test():
    values = [1.0, 1.1, 0.9, 1.2, 0.8, -30]
    table = pd.DataFrame({"region": "r", "event": "saccade", "band": "theta", **dict.fromkeys(phase.MEASURES, values)})
    row = phase.across_contacts(table).iloc[0]
    assert (row.n, row.outliers, row["mean"]) == (5, 1, pytest.approx(1))


def test_a_sharp_transient_clusters_frequencies_that_were_never_reset():
    model = oscillators.simulate(1 / np.arange(1, 101), np.random.default_rng(0), 400).itpc.sel(
        moment=0, method="nearest"
    )
    gamma = model.sel(frequency=slice(50, 80)).mean("frequency")
    assert gamma.sel(model="abrupt theta reset") > 2 * gamma.sel(model="gradual theta reset")
    assert gamma.sel(model="spike, no reset") > 2 * gamma.sel(model="gradual theta reset")
