"""Potentials that mislead, on one subject with orbitofrontal contacts; and the figures that follow the papers."""

import numpy as np
import pandas as pd
import pytest

from eyespike import InputError, Subject, Unavailable, simulate_subject
from eyespike.findings import potentials as findings
from eyespike.simulate import potentials as slow
from eyespike.simulate import responses
from eyespike.stages import (
    cleaning,
    coherence,
    components,
    eye_waves,
    grand_averages,
    issp,
    phase_reset,
    potentials,
    recording,
    remedies,
)

CLEAR, HIDDEN, LONG = 7, 8, 16  # contacts


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("potentials"), np.random.default_rng(0)
    design = {"n_contacts": 24, "sfreq": 500, "n_trials": 40, "spike": 70, "lid": 0.01, "recorded": ("eog",)}
    truth = slow.with_orbitofrontal(simulate_subject(folder, 2, responses=False, **design))
    grid, saccades = slow.grid(truth), truth.saccades.onset.to_numpy()
    slow.add(truth, slow.eyeball(truth, 4, rng) + slow.blink_waves(truth, 150, rng))
    slow.add(truth, responses.added_wave(saccades, 37, 6, *grid), CLEAR)
    slow.add(
        truth, slow.hidden_wave(saccades, 26, 0.35, responses.theta_rhythm(np.array([]), 28, *grid, rng), 500), HIDDEN
    )
    slow.add(truth, responses.added_wave(truth.trials, 200, 1.1, *grid), LONG)
    return truth.contacts.name, Subject(truth.params_file, folder, {"phase_reset.n_flips": 20})


def test_one_clear_potential_passes_the_fdr_however_few_the_flips(case):
    names, subject = case
    potentials.export(subject)
    table = pd.read_csv(subject.table_path("erp"), sep="\t").set_index(["channel", "event"])
    row = table.loc[names[CLEAR], "saccade"]
    assert (row.q < 1e-10, row.source, row.locked_to) == (True, "brain", "saccade")
    assert row.corrected_peak == pytest.approx(37, rel=0.2)


def test_only_the_planted_responses_are_the_brains(case):
    names, subject = case
    table = potentials.table(subject).query("source == 'brain'")
    planted = {(names[row], event) for row in (CLEAR, HIDDEN) for event in ("saccade", "fixation")}
    assert set(zip(table.channel, table.event, strict=True)) == planted | {(names[LONG], "trial")}


def test_an_added_response_in_a_falling_rhythm_is_no_reset(case):
    names, subject = case
    table = phase_reset.mechanisms(subject).set_index(["channel", "event", "band"])
    assert list(table.loc[(names[HIDDEN], "saccade", "theta"), ["mechanism", "power_course"]]) == [
        "undetermined",
        "changed",
    ]
    assert table.mechanism[names[CLEAR], "saccade", "theta"] == "evoked"


def test_the_eyes_waves_are_measured_and_named(case):
    names, subject = case
    nearest = eye_waves.table(subject).iloc[-1]
    assert np.hypot(nearest.step_right, nearest.step_up) == pytest.approx(4, rel=0.15)
    assert nearest.blink_peak == pytest.approx(130, rel=0.2)  # the high-pass takes a little of the 150 µV
    at_trials = potentials.averages(subject).source.sel(event="trial")
    assert set(at_trials.values[[0, 1, 2, 3, -1]]) - {"none"} == {"blink"}
    assert findings.eyes(subject).html().count(names.iloc[-1]) == 2


@pytest.mark.parametrize("settings", [{}, {"saccades.source": "brain"}], ids=["tracker", "no tracker"])
def test_the_eyes_waves_are_not_called_evoked(case, settings):
    names, subject = case
    subject, planted = subject.with_settings(settings), set(names[[CLEAR, HIDDEN, LONG]])
    table, erps = phase_reset.mechanisms(subject), potentials.table(subject)
    assert names[CLEAR] in set(table.channel[table.mechanism.isin(["evoked", "phase_reset"])]) <= planted
    assert set(erps.channel[erps.source == "brain"]) <= planted


def test_grand_averages_are_means_over_a_regions_contacts(case):
    subject = case[1]
    own = potentials.averages(subject).erp.sel(event="saccade")[4:8].values
    region = grand_averages.erps(subject).sel(region="amygdala", event="saccade")
    np.testing.assert_allclose(region.erp, own.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(region.erp_margin, 3.1824 * own.std(axis=0, ddof=1) / 2, rtol=1e-3)
    theta = grand_averages.spectrograms(subject).z.sel(event="saccade", frequency=6).max("time")
    assert theta.idxmax() == "amygdala"


def test_the_spike_beside_the_eog(case, subject):
    curves = issp.beside_eog(case[1])
    np.testing.assert_allclose(curves.filtered[0], 2 * curves.spike, atol=0.1 * float(curves.filtered.max()))
    with pytest.raises(Unavailable, match="no EOG"):
        issp.beside_eog(subject)


def test_the_remedies_lessen_the_spike_and_its_coherence(subject):
    maps, table = remedies.amplitudes(subject), issp.measure(subject).table
    np.testing.assert_allclose(maps["common reference"].amplitude[0], table.amplitude_uv, rtol=1e-5)
    common, bipolar = (abs(one.amplitude).max("channel").values for one in maps.values())
    assert max(common[2], bipolar[0]) < common[0] / 2
    shaft = issp.along_shafts(subject).sel(shaft=table.channel[0][:-1])
    np.testing.assert_allclose(shaft.bipolar[:3], -shaft.common.diff("place"), atol=1e-4)
    shares = coherence.change(subject, "common reference").distribution.band_histogram[0]
    np.testing.assert_allclose(shares.sum("level"), 1)
    assert np.diff(shares.values @ shares.level.values)[0] > 0.05


def test_katzs_ica_cleans_the_mesial_contacts_alone(small, subject):
    mesial = small.contacts.region.isin(["amygdala", "hippocampus"]).to_numpy(copy=True)
    mesial[0] = True
    chosen = [small.contacts.name[0], "amygdala", "hippocampus"]
    katz = subject.with_settings({"cleaning.method": "ica_gated", "ica": {"contacts": chosen, "band": [0.5, 200]}})
    before, after = recording.load(katz).data[:], cleaning.cleaned(katz).data[:]
    np.testing.assert_array_equal((before != after).any(axis=1), mesial)
    sizes = abs(cleaning.residue(katz).amplitude[:, mesial]).max("channel")
    assert sizes.sel(stage="after") < sizes.sel(stage="before") / 3
    in_spike_band = components.ranked(katz.with_settings({"ica.band": None}))
    assert not np.allclose(components.ranked(katz).unmixing, in_spike_band.unmixing, atol=0.01)
    for contacts, cause in ((["nowhere"], "names nowhere"), (chosen[:1], "leaves 1 good")):
        with pytest.raises(InputError, match=cause):
            components.ranked(subject.with_settings({"ica.contacts": contacts}))
