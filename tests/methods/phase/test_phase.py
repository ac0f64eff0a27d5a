"""Potentials and phase clustering, against MNE and on noise."""

import mne
import numpy as np
import pandas as pd
import pytest
from mne.time_frequency.tfr import cwt
from scipy import signal

from eyespike.methods.phase import clustering, erp, oscillators
from eyespike.methods.signal import epochs
from eyespike.methods.signal.filters import Transform
from helpers import pink, saccade_train


def test_itpc_is_that_of_mnes_short_time_fourier_transform():
    offsets = np.arange(-400, 400)
    cuts = pink((60, 800)) + 2 * np.cos(2 * np.pi * 6 * offsets / 250).astype(np.float32) * (offsets > 0)
    # MNE's STFT has a sine window and its wavelets a Gaussian one; its multitaper comes closest to a Hann.
    frequencies, times = np.array([4.0, 6, 20]), np.array([-0.8, 0.0, 0.8])
    ours = clustering.ShortTimeFourier(250, offsets, times, frequencies, 1.0)(cuts)[0]
    hann = signal.windows.hann(251) * np.exp(2j * np.pi * frequencies[:, None] * np.arange(-125, 126) / 250)
    values = cwt(cuts.astype(float), list(hann))[:, :, (400 + 250 * times).astype(int)]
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
    test = clustering.ClusteringTest(np.rint(times * 100).astype(int), erp.blocks(times), 500, rng)
    kernels = [clustering.band_kernel(transform, band) for band in ((1, 3), (4, 8))]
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
    events = {"saccade": np.rint(100 * saccade_train(200, rng)).astype(int), "trial": np.arange(300, 19_000, 500)}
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
    assert clustering.mechanism(q, slope, error, 60, 0.01) == expected


def test_tukeys_outliers_are_left_out_of_a_regions_test():
    values = [1.0, 1.1, 0.9, 1.2, 0.8, -30]
    table = pd.DataFrame(
        {"region": "r", "event": "saccade", "band": "theta", **dict.fromkeys(clustering.MEASURES, values)}
    )
    row = clustering.across_contacts(table).iloc[0]
    assert (row.n, row.outliers, row["mean"]) == (5, 1, pytest.approx(1))


def test_a_sharp_transient_clusters_frequencies_that_were_never_reset():
    model = oscillators.simulate(1 / np.arange(1, 101), np.random.default_rng(0), 400).itpc.sel(
        moment=0, method="nearest"
    )
    gamma = model.sel(frequency=slice(50, 80)).mean("frequency")
    assert gamma.sel(model="abrupt theta reset") > 2 * gamma.sel(model="gradual theta reset")
    assert gamma.sel(model="spike, no reset") > 2 * gamma.sel(model="gradual theta reset")
