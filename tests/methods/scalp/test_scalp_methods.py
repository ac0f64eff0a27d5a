"""The scalp methods against closed forms, known truth and MNE."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats

from eyespike.errors import Unavailable
from eyespike.io import kinds
from eyespike.io.names import name_key
from eyespike.methods.attribution.place import Source
from eyespike.methods.head import beamform, head_model
from eyespike.methods.scalp import group, multitaper, muscle
from eyespike.methods.scalp.trials import Trials
from eyespike.methods.scalp.verdict import judge
from eyespike.methods.stats import estimates
from eyespike.params.scalp import ScalpGamma
from eyespike.simulate import background
from eyespike.simulate.scalp import CAP

SFREQ = 500.0
TIMES = -0.14 + 0.1 * np.arange(19)
seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def scheme():
    settings = ScalpGamma().spectra
    return multitaper.multitaper(multitaper.log_frequencies(settings.frequencies, settings.octave_step), SFREQ)


@pytest.fixture(scope="module")
def cap():
    return np.array([kinds.standard_positions()[name_key(name)] for name in CAP])


@pytest.fixture(scope="module")
def forward():
    rng = np.random.default_rng(0)
    rays = rng.normal(size=(24, 3))
    sphere = mne.make_sphere_model((0, 0, 0), 0.09, verbose="error")
    return head_model.mne_forward(
        90 * rays / np.linalg.norm(rays, axis=1)[:, None], rng.uniform(-35, 35, (9, 3)), sphere
    )


def test_the_default_scheme_is_the_papers(scheme):
    assert len(scheme.frequencies) == 21
    assert scheme.frequencies[[0, 6, 14, 20]] == pytest.approx([5.66, 16, 64, 181], abs=0.03)
    assert 2 * scheme.half_widths[[0, 6, 20]] == pytest.approx([0.672, 0.25, 0.25], abs=0.005)
    assert [scheme.kernels[row].shape[1] // 2 for row in (0, 6, 14, 20)] == [1, 1, 3, 11]
    assert estimates.effective_tests(19, 21, 2.5, 3) == pytest.approx(53.2)


def trials_of(data, scheme, onsets, *args, **kwargs):
    return Trials(lambda at, offsets: data[:, round(onsets[at] * SFREQ) + offsets], scheme, onsets, *args, **kwargs)


def test_white_noise_has_its_density_at_every_frequency(scheme):
    noise = 3 * np.random.default_rng(0).standard_normal((4, int(130 * SFREQ)), np.float32)
    power = trials_of(noise, scheme, 1 + 3.0 * np.arange(42), TIMES, subtract_erp=False).power([np.eye(4)])
    assert power[0].mean(axis=(0, 2)) == pytest.approx(2 * 9 / SFREQ, rel=0.1)


def test_power_is_that_of_mnes_multitaper():
    samples = np.random.default_rng(0).normal(size=(3, 125))
    # MNE counts one taper more than Hipp and Siegel's rule and weights them, so it is given the same ones.
    bandwidth = 64 * (2**0.375 - 2**-0.375)
    tapered, frequencies, _ = mne.time_frequency.psd_array_multitaper(
        samples, SFREQ, bandwidth=bandwidth, output="complex", remove_dc=False, verbose="error"
    )
    theirs = np.mean(np.abs(tapered[:, :3, frequencies == 64]) ** 2, axis=(1, 2)) * 2 / SFREQ
    ours = np.sum(multitaper.around(samples, multitaper.multitaper(np.array([64.0]), SFREQ), 62 / SFREQ) ** 2, 1)
    assert ours == pytest.approx(theirs, rel=0.06)  # its tapers are periodic, ours symmetric


def test_the_short_window_ignores_a_constant():
    assert np.abs(multitaper.around(np.full((1, 100), 1000.0), multitaper.hann(60, 250), 0.2)).max() < 1e-4


def test_the_erp_is_taken_out_and_induced_power_stays(scheme):
    rng, onsets, lags = np.random.default_rng(0), 1 + 3.0 * np.arange(20), np.arange(0, 1, 1 / SFREQ)
    data = np.zeros((2, int(63 * SFREQ)), np.float32)
    for trial, start in enumerate((onsets * SFREQ).astype(int)):
        data[:, start : start + len(lags)] = np.sin(2 * np.pi * (64 * lags + [[0], [rng.integers(9) + trial / 20]]))
    plain, less = (
        trials_of(data, scheme, onsets, TIMES, subtract).power(list(np.eye(2)[:, None]))[:, :, 14, 6].mean(axis=1)
        for subtract in (False, True)
    )
    assert less / plain == pytest.approx([0, 1], abs=1e-4)


def test_the_three_ways_to_power_agree(scheme):
    rng = np.random.default_rng(0)
    cut = trials_of(rng.standard_normal((5, 9000), np.float32), scheme, np.array([1.0, 5, 9, 13]), TIMES)
    filters, chosen = rng.normal(size=(1, 5)), rng.random((1, 4, 21, 19)) < 0.5
    total = np.sum(cut.power([filters]) * chosen)
    csd = cut.cross_spectra(chosen, np.arange(4) % 2).sum(axis=(0, 1, 2))
    assert multitaper.power_through(filters, csd) == pytest.approx(total, rel=1e-4)
    assert cut.pooled_power(filters, chosen)[0, :, 0] @ chosen[0].sum(axis=(1, 2)) == pytest.approx(total, rel=1e-4)


@given(spike=st.floats(0.3, 3.2), margin=st.floats(0, 0.3))
def test_a_window_is_dropped_exactly_when_it_touches_invalid_data(scheme, spike, margin):
    clear = trials_of(np.zeros((1, 2000)), scheme, np.array([1.0]), TIMES).clear_of(np.array([spike]), margin)[0]
    starts, stops = (1 + TIMES + sign * scheme.half_widths[:, None] for sign in (-1, 1))
    gap = np.maximum(starts - (spike + margin), (spike - margin) - stops)
    assert clear[gap > 1e-9].all()
    assert not clear[gap < -1e-9].any()


@pytest.mark.parametrize(("dof", "n_windows"), [(1, 1), (12, 8)], ids=["one point", "the gamma response"])
@pytest.mark.parametrize(("n_trials", "dropped"), [(20, 0), (60, 0), (60, 0.5)])
def test_the_response_test_holds_its_rate_under_wandering_muscle(n_trials, dropped, dof, n_windows):
    rng = np.random.default_rng(0)
    power = rng.gamma(dof, size=(n_trials, 3000, 1 + n_windows)) * rng.lognormal(0, 0.7, (n_trials, 3000, 1))
    power[rng.random(power.shape) < dropped] = np.nan
    assert 0.02 < np.mean(estimates.change(power[..., 1:], power[..., :1]).p < 0.05) < 0.07


def test_the_response_is_the_ratio_of_means_and_needs_enough_trials():
    baseline = np.random.default_rng(0).exponential(size=(20, 1))
    assert estimates.change(2 * baseline, baseline).value == pytest.approx(3.0103, abs=1e-4)
    assert np.isnan(estimates.change(np.where(np.arange(20)[:, None] < 19, baseline, np.nan), baseline).p)


def test_coupling_finds_what_a_spike_adds_but_not_a_shared_time_course():
    rng, rate = np.random.default_rng(0), 0.35 + 0.3 * np.sin(np.arange(19))

    def estimate(added):
        counts = rng.poisson(rate, (60, 19))
        power = rng.gamma(10, size=counts.shape) * (1 + rate) * rng.lognormal(0, 0.3, (60, 1)) + added * counts
        return estimates.coupling(power, counts), added / power.mean()

    assert 0.03 < np.mean([estimate(0)[0].p < 0.05 for _ in range(1000)]) < 0.07
    assert np.mean([found.value / truth for found, truth in (estimate(5) for _ in range(50))]) == pytest.approx(
        1, abs=0.05
    )


def test_group_tests_are_t_tests_of_db_and_of_fishers_z():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "stage": "raw",
            "level": "sensor",
            "db": rng.normal(1, 1, 9),
            "r": rng.uniform(-0.5, 1, 9),
            "per_spike": np.nan,
        }
    )
    table.loc[0, "db"] = np.nan
    row = group.summary(table).iloc[0]
    assert row.n == 8
    assert row.p == pytest.approx(stats.ttest_1samp(table.db[1:], 0).pvalue)
    assert row.r_p == pytest.approx(stats.ttest_1samp(np.arctanh(table.r), 0).pvalue)
    assert group.summary(table[1:3])[["p", "r_p"]].isna().all(axis=None)


def test_filters_are_mnes(forward):
    leadfield, names = head_model.leadfield_of(forward), forward["info"]["ch_names"]
    csd = np.cov(np.random.default_rng(0).normal(size=(24, 60)))
    raw = mne.io.RawArray(np.zeros((24, 2)), mne.create_info(names, 1000.0, "eeg"), verbose="error")
    raw.set_eeg_reference(projection=True, verbose="error")
    packed = mne.time_frequency.CrossSpectralDensity(csd[np.triu_indices(24)], names, 60.0, 1)
    filters = mne.beamformer.make_dics(
        raw.info, forward, packed, 0.05, pick_ori="max-power", depth=None, verbose="error"
    )
    theirs = mne.beamformer.apply_dics_csd(packed, filters, verbose="error")[0].data[:, 0]
    ours = beamform.dics(leadfield, csd, beamform.subspace(np.ones((24, 1))), 0.05)
    assert multitaper.power_through(ours, csd) == pytest.approx(theirs, rel=1e-4)


@given(seed=seeds, n_removed=st.integers(0, 8))
def test_filters_have_unit_gain_and_are_blind_to_the_reference_and_to_removed_maps(forward, seed, n_removed):
    rng, leadfield = np.random.default_rng(seed), head_model.leadfield_of(forward)
    removed = rng.normal(size=(24, n_removed))
    filters = beamform.dics(
        leadfield, np.cov(rng.normal(size=(24, 60))), beamform.subspace(np.c_[np.ones(24), removed])
    )
    assert np.linalg.norm(np.einsum("se,sek->sk", filters, leadfield), axis=1) == pytest.approx(1)
    assert np.abs(filters @ np.column_stack([np.ones(24), removed])).max() < 1e-9 * np.abs(filters).max()


def test_held_out_filters_pass_their_own_fold_like_fresh_noise(forward):
    rng, leadfield = np.random.default_rng(0), head_model.leadfield_of(forward)
    basis, ratios = beamform.subspace(np.ones((24, 1))), []
    for _ in range(40):
        csds = np.array([np.cov(rng.normal(size=(24, 20))) for _ in range(4)])
        for filters in (beamform.held_out(leadfield, csds, basis, 0.05), beamform.dics(leadfield, csds.sum(0), basis)):
            ratios.append(np.mean(multitaper.power_through(filters, csds) / np.sum(filters**2, axis=-1)))
    assert np.mean(ratios[::2]) == pytest.approx(1, abs=0.03)
    assert np.mean(ratios[1::2]) < 0.75


def test_a_larger_shifted_cap_lands_on_the_same_places(cap):
    places = [head_model.moved(head_model.fit_to_template(one)[0], one) for one in (cap, 1.1 * cap + (3, -10, -30))]
    assert np.linalg.norm(places[0] - places[1], axis=1).max() < 4
    with pytest.raises(Unavailable, match="do not fit a head"):
        head_model.fit_to_template(cap * (1, 2.5, 0))


def test_the_template_head_puts_a_radial_dipoles_peak_over_it(cap):
    model = head_model.template_head(cap)
    assert 1500 < len(model.positions) < 2100
    on_scalp = head_model.moved(head_model.fit_to_template(cap)[0], cap)
    for name in ("Oz", "C3", "C4", "Fz"):
        source = model.nearest(on_scalp[CAP.index(name)], 1)[0]
        field = model.leadfield[source] @ (on_scalp[CAP.index(name)] - model.positions[source])
        assert CAP[field.argmax()] == name


def test_fastica_recovers_maps_and_the_rank():
    rng = np.random.default_rng(0)
    maps = rng.normal(size=(8, 5))
    unmixing, mixing = muscle.fastica((maps @ rng.laplace(size=(5, 20_000))).astype(np.float32), rng)
    assert unmixing @ mixing == pytest.approx(np.eye(5), abs=1e-6)
    assert np.abs(np.corrcoef(maps.T, mixing.T)[:5, 5:]).max(axis=1).min() > 0.99


@given(k=st.integers(1, 15), reference=st.floats(-5, 5))
def test_spread_counts_channels_whatever_the_reference(k, reference):
    assert muscle.spread((np.arange(32) < k)[:, None] + reference) == pytest.approx(k)


def test_only_a_heartbeat_is_regular():
    rng, n = np.random.default_rng(0), int(100 * SFREQ)
    good, noise, lags = np.ones(n, bool), rng.normal(0, 0.1, n), np.arange(-0.02, 0.02, 1 / SFREQ)
    saccades = background.at_events(
        np.cumsum(0.2 + rng.gamma(2, 0.3, 120)), lags, background.bump(lags, 0, 0.004), SFREQ, n
    )
    heart, *others = (
        muscle.regularity(source + noise, SFREQ, good, (0.4, 1.5))
        for source in (background.heartbeat(SFREQ, n, rng), saccades, 0, background.band_noise((8, 12), SFREQ, n, rng))
    )
    assert heart > 0.9
    assert max(others) < 0.3


@pytest.mark.parametrize(
    ("evidence", "label"),
    [
        ({}, "keep"),
        ({"spread": 2, "broadband_db": 0, "fluctuation_db": 2}, "muscle"),
        ({"spread": 2, "broadband_db": 6}, "muscle"),
        ({"spread": 2, "broadband_db": 0}, "uncertain"),
        ({"broadband_db": 6, "fluctuation_db": 2}, "uncertain"),
        ({"spread": 2}, "keep"),
        ({"spike_db": 6, "by_the_eyes": True}, "spike"),
        ({"spike_db": 6, "by_the_eyes": True, "spike_p": 0.01}, "keep"),
        ({"spike_db": 6}, "uncertain"),
        ({"spike_db": 9}, "spike"),
        ({"spike_db": 9, "regularity": 0.9}, "heartbeat"),
        ({"spike_db": np.nan, "spike_p": np.nan, "by_the_eyes": True}, "keep"),
    ],
    ids=str,
)
def test_labels(evidence, label):
    brain = {
        "spread": 12,
        "broadband_db": -15,
        "fluctuation_db": 0.4,
        "spike_db": 0,
        "spike_p": 0,
        "regularity": 0,
        "by_the_eyes": False,
    }
    needed = muscle.Thresholds(6, -6, 1, 3, 5, 7, 0.6)
    assert muscle.label(pd.DataFrame([brain | evidence]), needed).automatic[0] == label


def responses(sensor, source, margin=0.3):
    """A table from the dB at raw, muscle, ica and windows; a short list leaves out the last stages."""
    rows = [
        {"level": level, "stage": stage, "db": db, "low": db - margin, "high": db + margin}
        for level, values in (("sensor", sensor), ("visual", source))
        for stage, db in zip(("raw", "muscle", "ica", "windows"), values, strict=False)
    ]
    return pd.DataFrame(rows)


RISES, FLAT = [0, 1, 2, 2], [0, 0, 0, 0]


SHOWN = Source(True, (0.1, 0.8), 2.0, np.zeros(3), 9.0, *np.ones((3, 3)))


@pytest.mark.parametrize(
    ("table", "channels", "source", "near", "verdict"),
    [
        pytest.param(responses(FLAT, FLAT), ["none"], SHOWN, True, "cortical", id="placed in visual cortex"),
        pytest.param(responses(RISES, RISES), ["cortical"], SHOWN, False, "uncertain", id="placed elsewhere"),
        pytest.param(responses(FLAT, FLAT), ["none"], replace(SHOWN, shown=False), True, "uncertain", id="suspected"),
        pytest.param(responses(FLAT, FLAT), ["none"], replace(SHOWN, db=-2), False, "none", id="a fall"),
        pytest.param(responses(RISES, RISES), ["none"], None, True, "uncertain", id="cleaning is no proof"),
        pytest.param(responses(RISES, RISES), ["artifact", "none"], None, True, "artifact", id="placed outside"),
        pytest.param(responses(RISES, RISES), ["artifact", "uncertain"], None, True, "uncertain", id="only partly"),
        pytest.param(responses([0, 0], [0, 0]), ["none"], None, True, "uncertain", id="nothing seen, not cleaned"),
        pytest.param(responses(FLAT, FLAT), ["none"], None, True, "none", id="no response"),
    ],
)
def test_verdict(table, channels, source, near, verdict):
    channels = pd.DataFrame({"verdict": channels, "channel": "Oz", "reason": "Why.", "response_db": 1.0})
    sources = [source] if source else []
    assert judge(table, channels, source if near else None, sources).verdict == verdict


def test_a_component_cannot_have_two_labels():
    with pytest.raises(ValidationError, match="component 3 two labels"):
        ScalpGamma(labels={"muscle": [3, 4], "keep": 3})
