"""The artifacts in simulated MEG, against their truth."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from eyespike import Subject
from eyespike.errors import Unavailable
from eyespike.findings import meg as findings
from eyespike.io.tables import read_result_table
from eyespike.methods.meg import spectrum, spike_field
from eyespike.methods.meg.fields import similarity
from eyespike.params.load import load_params
from eyespike.params.meg import Meg
from eyespike.plots import issp as issp_plots
from eyespike.plots import meg as plots
from eyespike.plots import meg_group
from eyespike.plots import meg_model as model_plots
from eyespike.plots.maps import Sensors
from eyespike.simulate import scoring
from eyespike.simulate.meg import simulate_meg
from eyespike.simulate.spike import waveform
from eyespike.stages import detection, issp, meg, meg_model, meg_sensors, recording
from eyespike.study import Study

TIMES = np.arange(-50, 51) / 1000


def simulated(folder, **design):
    truth = simulate_meg(folder, **({"n_sensors": 24, "n_trials": 14} | design))
    return truth, Subject(truth.params_file, folder, {"meg.random_saccades.duration": 20, "meg.ica.n_samples": 10_000})


@pytest.fixture(scope="module")
def both_types(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("meg"), gradiometers=True)


def test_the_maps_are_the_true_ones_in_each_types_own_unit(both_types):
    truth, subject = both_types
    field = meg.averages(subject).field
    saccades = truth.saccades[truth.saccades.in_trial]
    right = saccades[(saccades.direction + 45) % 360 < 90]
    step = truth.rotation_patterns[:, 0] * np.radians(right.amplitude * np.cos(np.radians(right.direction))).mean()
    for kind in ("mag", "grad"):
        rows = (truth.contacts.type == kind).to_numpy()
        slow = field.sel(band="below", direction="right").values[rows]
        error = meg.averages(subject).field_sem.sel(band="below", direction="right").values[rows]
        assert np.sqrt(np.mean(((slow - step[rows]) / error) ** 2)) < 1.3
        assert slow @ step[rows] / np.sum(step[rows] ** 2) == pytest.approx(1, abs=0.15)
        assert similarity(field.sel(band="above", direction="all").values[rows], truth.contacts.spike_uv[rows]) > 0.98


def test_the_slow_map_reverses_with_direction_and_the_fast_one_does_not(both_types):
    field = meg.averages(both_types[1]).field
    slow, fast = (similarity(*field.sel(band=band, direction=["right", "left"]).values) for band in ("below", "above"))
    assert slow < -0.9
    assert fast > 0.8


def test_the_recordings_coils_are_the_simulated_ones(both_types):
    truth, subject = both_types
    at_true_eyes = subject.with_settings({"meg.model": {"forward": 87, "sideways": 33, "up": 7, "size": 1}})
    assert meg_sensors.helmet(subject).origin == "recording"
    predicted = meg_model.rotation(at_true_eyes).field.sel(direction="right").values[:, -1]
    ratios = [
        predicted[rows] @ truth.rotation_patterns[rows, 0] / np.sum(truth.rotation_patterns[rows, 0] ** 2)
        for rows in (truth.contacts.type == kind for kind in ("mag", "grad"))
    ]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.08)  # the simulated gradiometers are two points


def test_a_monophasic_spike_is_called_so_and_ica_holds_both_artifacts(both_types):
    subject = both_types[1]
    assert findings.shape(subject).headline == "The spike field is monophasic."
    assert findings.isolation(subject).headline.startswith("FastICA isolates the spike and the rotation")
    poor = findings.isolation(subject.with_settings({"meg.ica.n_components": 3}))
    assert "does not isolate the spike" in poor.headline
    assert poor.level == "caution"


def test_figures_and_tables_keep_the_units_apart(both_types):
    subject = both_types[1]
    settings = subject.params.meg
    sensors = meg_sensors.meg_channels(subject)
    helmet = meg_sensors.helmet(subject)
    maps = plots.maps(meg.averages(subject), sensors, settings)
    labels = [figure["layout"]["coloraxis"]["colorbar"]["title"]["text"] for figure in maps.figures(direction="up")]
    assert labels == ["Field (fT)", "Size of the gradient (fT/cm)"] * 2
    courses = model_plots.courses(meg_model.rotation(subject), helmet, 30)
    assert courses.figures(channel="L1a")[0]["layout"]["yaxis"]["title"]["text"] == "Field (fT/cm)"
    meg.export_maps(subject)
    table = read_result_table(subject.table_path("meg_maps"))
    assert set(table.unit[table.channel == "L1"]) == {"fT"}
    assert set(table.unit[table.channel == "L1a"]) == {"fT/cm"}
    assert findings.maps(subject).details["Tested"].startswith(f"{len(sensors)} sensors")


def test_a_biphasic_spike_is_called_so(tmp_path):
    row = meg.spike_shape(simulated(tmp_path, spike_rebound=0.65)[1]).table.iloc[0]
    true = waveform(TIMES, 0.003, 0.65)
    assert row["shape"] == "biphasic"
    assert row.ratio == pytest.approx(-true.min() / true.max(), abs=0.1)


def test_the_rotation_alone_does_not_pass_for_a_spike(tmp_path):
    subject = simulated(tmp_path, spike=0, rotation=300)[1]
    with pytest.raises(Unavailable, match="No spike"):
        meg.spike_shape(subject)
    assert list(meg.isolation(subject).maps.artifact.values) == ["rotation"]
    assert "No spike was shown" in findings.maps(subject).text


def test_without_any_artifact_no_sensor_is_reported(tmp_path):
    subject = simulated(tmp_path, spike=0, rotation=0, gamma=0)[1]
    assert findings.maps(subject).metrics == {"n_meg_sensors_below": 0, "n_meg_sensors_above": 0}
    with pytest.raises(Unavailable, match="Neither artifact"):
        meg.isolation(subject)


@pytest.mark.parametrize("noise", [0.3, 1, 3])
def test_a_spike_just_on_either_side_of_the_threshold_is_hardly_ever_called_wrongly(noise):
    rng = np.random.default_rng(0)
    for rebound, wrong in ((0.29, "biphasic"), (0.31, "monophasic")):
        wave = np.exp(-((TIMES / 0.002) ** 2)) - rebound * np.exp(-(((TIMES - 0.01) / 0.003) ** 2))
        calls = [
            spike_field.shape(wave + rng.normal(0, noise, (100, len(TIMES))), TIMES, 0.3, 0.01).call for _ in range(200)
        ]
        assert calls.count(wrong) <= 4


def test_a_lasting_step_is_no_second_phase():
    wave = np.exp(-((TIMES / 0.003) ** 2)) - 0.8 * np.clip(TIMES / 0.02, 0, 1)
    courses = wave + np.random.default_rng(0).normal(0, 0.05, (100, len(TIMES)))
    assert spike_field.shape(courses, TIMES, 0.3, 0.01).call == "uncertain"


def test_saccades_count_for_one_direction_and_unknown_ones_for_none():
    groups = spike_field.by_direction(np.array([359, 44, 45, 90, 181, np.nan, 315]), 45, 2)
    assert {name: list(np.flatnonzero(mask)) for name, mask in groups.items()} == {
        "all": list(range(7)),
        "right": [0, 1, 6],
        "up": [2, 3],
    }


def test_the_example_params_file_shows_the_defaults():
    assert load_params(Path(__file__).parents[2] / "params" / "meg.yaml", None).meg == Meg()


def test_without_a_tracker_the_shape_and_the_slow_field_are_uncertain(tmp_path):
    subject = simulated(tmp_path, tracker=False, n_trials=10)[1]
    assert findings.shape(subject).metrics == {"meg_spike_shape": "uncertain"}
    assert "the slow one is uncertain" in findings.maps(subject).headline


def test_the_spikes_maps_and_table_keep_the_units_apart(both_types):
    spikes, data = issp.measure(both_types[1]), recording.load(both_types[1])
    assert spikes.table.relative.abs().groupby(spikes.table.unit).max().to_dict() == {"fT": 1, "fT/cm": 1}
    figures = issp_plots.amplitude_map(spikes, Sensors(data.channels, "head"), 0.01).figures()
    labels = [figure["layout"]["coloraxis"]["colorbar"]["title"]["text"] for figure in figures]
    assert labels == ["Field (fT)", "Size of the gradient (fT/cm)"]
    assert issp_plots.waveforms(spikes).figures(channel="L1a")[0]["layout"]["yaxis"]["title"]["text"] == "Mean (fT/cm)"


def test_the_model_is_no_finding_and_is_compared_on_magnetometers(both_types):
    assert "not this subject's signals" in findings.model(both_types[1]).headline
    cosines = findings.maps(both_types[1]).details["The slow maps' cosine with the model's, on magnetometers"]
    assert float(cosines.split()[0]) > 0.9


@pytest.mark.parametrize("noise", [0, 0.7])
def test_a_gaussian_pulses_spectrum_is_its_closed_form_whatever_the_noise(noise):
    times, width = TIMES[np.abs(TIMES) <= 0.035], 0.003
    courses = np.exp(-((times / width) ** 2) / 2) + np.random.default_rng(0).normal(0, noise, (2000, len(times)))
    for edge in (30, 60):
        share = spectrum.share_above(spectrum.energy(courses, times), edge)
        assert share == pytest.approx(special.erfc(2 * np.pi * width * edge), abs=0.02)


def test_the_group_page_pools_the_spectrum_by_person(both_types, tmp_path):
    meg.export_shape(both_types[1])
    for label in ("a_ses-1", "a_ses-2", "b"):
        shutil.copytree(both_types[1].folder / "tables", tmp_path / f"sub-{label}" / "tables")
        (tmp_path / f"sub-{label}" / "summary.json").write_text(
            '{"format_version": 1, "status": "done", "metrics": {}}'
        )
    finding, view, _ = meg_group.pooled(Study(tmp_path))
    assert int(finding.headline.split("%")[0]) == pytest.approx(100 * special.erfc(2 * np.pi * 0.003 * 30), abs=10)
    assert all(words in finding.text for words in ("2 subjects", "3 recordings", "monophasic in 3"))
    assert view.figures()


def test_on_the_neuromag_layout_weak_spikes_are_found_beside_its_noisy_sensor(real_data, tmp_path):
    data = real_data / "recordings" / "meg"
    site = {"system": data / "test-ave.fif.gz", "room": data / "test_erm-cov.fif", "head_error": 5}
    truth, subject = simulated(tmp_path, seed=10, tracker=False, n_trials=12, **site)
    found = scoring.detection_scores(truth.saccades, detection.found(subject).onset.to_numpy())
    assert min(found.values()) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_discharges_at_the_temporal_pole_are_not_taken_for_saccades(tmp_path, seed):
    design = {"tracker": False, "spike": 0, "rotation": 0, "discharge_rate": 2.0, "heartbeat": 1000, "n_trials": 8}
    assert detection.found(simulated(tmp_path, seed=seed, **design)[1]).empty


@pytest.mark.parametrize("seed", [0, 2])
def test_broadband_gamma_that_few_sensors_cannot_place_is_not_called_muscle(tmp_path, seed):
    truth, subject = simulated(tmp_path, seed=seed, n_trials=24)
    verdicts = subject.table("verdict").set_index("channel").verdict
    visual = verdicts[truth.contacts.name[truth.contacts.gamma.abs() > 40]]
    assert (visual != "none").any()
    assert "artifact" not in set(visual)
