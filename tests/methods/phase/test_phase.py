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
from eyespike.methods.stats.significance import peak_p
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


def test_block_errors_hold_their_rate_when_epochs_overlap_and_katzs_limits_do_not():
    rng, offsets = np.random.default_rng(0), np.arange(-50, 51)
    # Nearly regular saccades and a rhythm at their own rate: the case that single flips get wrong.
    times = np.cumsum(rng.normal(0.3, 0.02, 800))
    sos = signal.butter(2, (3, 3.7), "bandpass", fs=50, output="sos")
    flips, blocked, alarms = erp.FlipTest(len(times), 400, rng), erp.BlockMean(erp.blocks(times)), []
    for noise in signal.sosfilt(sos, rng.normal(size=(200, 12_500))).astype(np.float32):
        cuts = epochs.cut(noise, np.rint(times * 50).astype(int), offsets)
        mean, errors = blocked(cuts)
        alarms.append([mean.max() > flips(cuts)[1], peak_p(mean, errors, blocked.dof) < 0.05])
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
    test = clustering.ClusteringTest(np.rint(times * 100).astype(int), erp.blocks(times))
    kernels = [clustering.band_kernel(transform, band) for band in ((1, 3), (4, 8))]
    p = np.array(
        [
            test(transform.analytic(transform.forward(row), [k])[0], np.arange(40))[1]
            for row in pink((300, 20_000))
            for k in kernels
        ]
    )
    assert 0.02 < np.mean(p < 0.05) < 0.08
    assert np.mean(p < 0.005) < 0.015


def test_clustering_in_few_trials_can_pass_the_fdr_of_many_channels():
    rng, centres = np.random.default_rng(0), 500 * np.arange(1, 21)
    analytic = np.exp(2j * np.pi * 6 * np.arange(11_000) / 100 + 1j * np.repeat(rng.normal(0, 0.3, 22), 500))
    itpc, p = clustering.ClusteringTest(centres, np.arange(20))(analytic.astype(np.complex64), np.arange(40))
    assert itpc == pytest.approx(np.exp(-(0.3**2) / 2), abs=0.02)
    assert p < 0.01 / (256 * 10)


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


def test_tukeys_outliers_are_left_out_of_a_regions_test():
    values = [1.0, 1.1, 0.9, 1.2, 0.8, -30]
    table = pd.DataFrame(
        {"region": "r", "event": "saccade", "band": "theta", **dict.fromkeys(clustering.MEASURES, values)}
    )
    row = clustering.across_contacts(table).iloc[0]
    assert (row.n, row.outliers, row["mean"]) == (5, 1, pytest.approx(1))


def test_a_regions_test_holds_its_rate_where_the_published_one_does_not():
    values = np.random.default_rng(0).normal(size=(700 * 10, 3))
    table = pd.DataFrame(values, columns=list(clustering.MEASURES))
    tests = clustering.across_contacts(table.assign(region=table.index // 10, event="saccade", band="theta"))
    assert (tests.p < 0.01).mean() < 0.014 < 0.02 < (tests.published_p < 0.01).mean()


def test_shared_power_is_the_correlation_of_the_contacts_powers():
    rows = pink((5, 60_000))
    rows = rows[1:] + rows[0]
    assert clustering.shared_power(rows, 100, [(4, 8)])[0] == pytest.approx(0.25, abs=0.03)


def test_a_sharp_transient_clusters_frequencies_that_were_never_reset():
    model = oscillators.simulate(1 / np.arange(1, 101), np.random.default_rng(0), 400).itpc.sel(
        moment=0, method="nearest"
    )
    gamma = model.sel(frequency=slice(50, 80)).mean("frequency")
    assert gamma.sel(model="abrupt theta reset") > 2 * gamma.sel(model="gradual theta reset")
    assert gamma.sel(model="spike, no reset") > 2 * gamma.sel(model="gradual theta reset")


def test_clustering_in_a_slow_band_is_the_same_at_half_the_rate():
    rng, transform = np.random.default_rng(0), Transform(50_000, 250)
    centres, samples = np.rint(saccade_train(200, rng) * 250).astype(int), pink(50_000)
    samples[centres[:, None] + np.arange(40)] += 0.5 * np.hanning(40) * np.sin(2 * np.pi * 25 * np.arange(40) / 250)
    test, spectrum = clustering.ClusteringTest(centres, erp.blocks(centres / 250)), transform.forward(samples)
    kernels = [clustering.band_kernel(transform, (15, 30))]
    whole = test(transform.analytic(spectrum, kernels)[0], np.arange(40))
    half = test(transform.analytic(spectrum, kernels, 2)[0], np.arange(20), halved=True)
    assert half[0] == pytest.approx(whole[0], rel=0.02)
    # Five samples a cycle may miss the cosine's peak by a fifth, and so a third of its square.
    assert 0.65 < np.log(half[1]) / np.log(whole[1]) < 1.05
    assert whole[1] < 1e-6
