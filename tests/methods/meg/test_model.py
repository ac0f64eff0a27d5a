"""The field formula, the sensors and Gawne's two simulations."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, spatial

from eyespike import Subject
from eyespike.analysis.head import recorded_coils
from eyespike.errors import InputError, Unavailable
from eyespike.findings import meg as findings
from eyespike.io.sensors import read_sensors
from eyespike.methods.meg import eye_model, fields, isolation
from eyespike.methods.meg.helmet import default_helmet
from eyespike.simulate.files import write_brainvision, write_params
from eyespike.stages import meg
from eyespike.stages import meg_model as stages

MAGNES = "recordings/bti/magnes148_sensors.tsv"


@pytest.fixture
def without_meg(tmp_path):
    noise = np.random.default_rng(0).normal(0, 30, (4, 1000))
    write_brainvision(tmp_path / "a.vhdr", [noise], ["G1", "G2", "G3", "G4"], 500.0, [])
    settings = {"subject": "1", "recording": "a.vhdr", "channels": {"type": "ecog"}, "meg": {"sensors": "default"}}
    write_params(tmp_path / "params.yaml", settings)
    return Subject(tmp_path / "params.yaml", tmp_path)


def sensor_table(scale=0.001):
    coils = default_helmet(40)
    values = np.hstack([coils.points * scale, 2 * coils.normals])
    return pd.DataFrame(values, columns=["x", "y", "z", "nx", "ny", "nz"]).assign(name=coils.table.name)


@given(st.floats(20, 200), st.floats(0, np.pi), st.floats(0, 2 * np.pi))
def test_a_dipoles_field_circles_it_and_falls_with_the_square_of_distance(distance, tilt, turn):
    point = distance * np.array([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)])
    tesla = 4e-7 * np.pi / (4 * np.pi) * 1e-9 * np.sin(tilt) / (distance / 1000) ** 2
    field = fields.biot_savart(point[None] + 5, np.full(3, 5.0), np.array([0, 0, 1.0]))[0]
    assert field == pytest.approx(1e15 * tesla * np.array([-np.sin(turn), np.cos(turn), 0]), abs=1e-9)


def test_dipoles_around_a_ring_give_the_field_of_a_current_loop():
    radius, height, turns = 20.0, 35.0, np.linspace(0, 2 * np.pi, 60, endpoint=False)
    places = radius * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    moments = np.cross([0, 0, 1], places) / 1000 * 2 * np.pi / len(turns)  # 1 nA
    field = sum(fields.biot_savart(np.array([[0, 0, height]]), *one) for one in zip(places, moments, strict=True))
    expected = 4e-7 * np.pi * 1e-9 * radius**2 / (2 * (radius**2 + height**2) ** 1.5) * 1000
    assert field[0] == pytest.approx([0, 0, 1e15 * expected], abs=1e-9)


def test_vendors_coils_read_what_mnes_forward_model_does():
    info = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    turn = np.eye(4)
    turn[:3] = np.column_stack([spatial.transform.Rotation.from_rotvec([0.1, -0.05, 0.2]).as_matrix(), [0, 0.01, 0.04]])
    info["dev_head_t"] = mne.Transform("meg", "head", turn)
    channels = pd.DataFrame(
        {"name": info.ch_names, "type": info.get_channel_types(), "unit": "", "x": 0, "y": 0, "z": 0}
    )
    coils = recorded_coils(info, channels.reset_index(names="row"))
    place, moment = np.array([20.0, 30.0, 70.0]), np.array([1.0, 0.5, -0.3])
    # In a sphere the volume currents add a field of their own; Sarvas's formula gives the total.
    centre = np.array([0.0, 0.0, 40.0])
    r, r0 = (coils.points - centre) / 1000, (place - centre) / 1000
    a, length = np.linalg.norm(r - r0, axis=1, keepdims=True), np.linalg.norm(r, axis=1, keepdims=True)
    along = np.sum((r - r0) * r, axis=1, keepdims=True) / a
    f = a * (length * a + length**2 - r @ r0[:, None])
    slope = (a**2 / length + along + 2 * a + 2 * length) * r - (a + 2 * length + along) * r0
    cross = np.cross(moment * 1e-9, r0)
    sarvas = 1e15 * 1e-7 * (f * cross - (r @ cross)[:, None] * slope) / f**2
    size = np.linalg.norm(moment)
    dipole = mne.Dipole([0], [place / 1000], [1], [moment / size], [100])
    sphere = mne.make_sphere_model(centre / 1000, None, verbose="error")
    theirs = mne.make_forward_dipole(dipole, sphere, info, verbose="error")[0]["sol"]["data"][:, 0] * size * 1e-9
    assert coils.measure(sarvas) == pytest.approx(theirs * np.where(channels.type == "mag", 1e15, 1e13), abs=2e-3)
    # Volume currents have no radial field, so there the two formulas agree.
    plain = fields.biot_savart(coils.points, place, moment)
    assert np.sum(plain * r, axis=1) == pytest.approx(np.sum(sarvas * r, axis=1), abs=1e-9)


def test_the_saccade_is_a_critically_damped_step():
    times, omega = np.arange(0, 0.2, 0.001), 4.743865 / 0.0474
    _, expected = signal.step(([omega**2], [1, 2 * omega, omega**2]), T=times)
    assert eye_model.step_response(times, 0.0474, 0.95) == pytest.approx(expected, abs=1e-5)


def test_a_small_saccades_spectrum_has_the_closed_form():
    amplitude = eye_model.spectra(np.array([[1.0, 0, 0]]), 0.1, 0.0474, 0.95, 5000).sel(direction="right")
    frequencies, corner = amplitude.frequency.values, 4.743865 / 0.0474 / (2 * np.pi)
    expected = np.radians(0.1) / (2 * np.pi * frequencies) / (1 + (frequencies / corner) ** 2)
    assert amplitude.values[0, :400] == pytest.approx(expected[:400], rel=0.01)

    def integral(x):
        return np.arctan(x / corner) + x / corner / (1 + (x / corner) ** 2)

    share = (integral(30) - integral(1)) / (np.pi / 2 - integral(1))
    assert eye_model.share_below(amplitude, 30, 1, whiten=True) == pytest.approx(share, abs=0.002)


def test_linearity_sees_the_sine_and_the_cosine():
    sizes = np.arange(1.0, 13)
    sideways = eye_model.linearity(np.array([[1.0, 0, 1]]), sizes)
    assert sideways.strength[0].values == pytest.approx(np.sin(np.radians(sizes)) / np.sin(np.radians(12)))
    assert eye_model.linearity(np.array([[0, 1.0, 0]]), sizes).map_error.max() > 0.15


def test_random_saccades_keep_to_their_intervals_and_range():
    times = np.arange(0, 60, 0.001)
    gaze = eye_model.random_gaze(times, (0.25, 0.4), 25, (0.021, 0.0022), 0.95, np.random.default_rng(0))
    speed = np.linalg.norm(np.diff(gaze, axis=0), axis=1) * 1000
    assert 23 < np.abs(gaze).max() <= 25
    assert speed.max() < 1000
    assert len(signal.find_peaks(speed, height=20)[0]) == pytest.approx(60 / 0.325, rel=0.04)


def test_fastica_finds_known_sources_and_no_more_than_there_are():
    rng = np.random.default_rng(0)
    sources, mixing = rng.laplace(size=(4, 5000)), rng.normal(size=(12, 4))
    ica = isolation.fastica(mixing @ sources, 8, 200, 0)
    assert len(ica.unmixing) == 4
    assert np.abs(np.corrcoef(ica.unmixing @ mixing @ sources, sources)[:4, 4:]).max(axis=0).min() > 0.99
    one = np.outer(mixing[:, 2], mixing[:, 2])
    assert ica.explained(isolation.best_first(ica, one, 1), one) > 0.99


def test_noise_does_not_add_to_a_means_energy():
    rng = np.random.default_rng(0)
    energies = [np.trace(isolation.mean_products([0.5 + rng.normal(0, 2, (10, 20))])) for _ in range(400)]
    assert np.mean(energies) == pytest.approx(2.5, abs=0.2)  # the plain mean's would be 4.5


def test_on_the_real_magnes_the_rotation_is_slow_linear_and_three_components(real_data, without_meg):
    subject = without_meg.with_settings({"meg.sensors": str(real_data / MAGNES)})
    measures, explained = stages.rotation(subject).measures, stages.random_saccades(subject).explained.values
    assert len(measures) == 9
    assert measures.share_below.min() > 0.999
    assert measures.share_below_whitened.min() > 0.94
    assert measures[["size_error", "map_error"]].iloc[0].max() < 0.025
    assert explained[1] < 0.999 < explained[2]


def test_the_default_helmet_lies_where_the_real_one_does(real_data):
    real, ours = read_sensors(real_data / MAGNES, "ALS"), default_helmet()
    distance, nearest = spatial.KDTree(real.points).query(ours.points)
    assert len(ours.table) == 148
    assert np.median(distance) < 15  # half the sensors' spacing
    assert np.median(np.sum(ours.normals * real.normals[nearest], axis=1)) > 0.98
    with pytest.raises(InputError, match="sensor_axes: ALS"):
        read_sensors(real_data / MAGNES, "RAS")


def test_a_subject_without_meg_gets_the_model_and_is_told_that_it_is_approximate(without_meg):
    subject = without_meg.with_settings({"meg.random_saccades.duration": 20})
    assert "sensors are approximate" in findings.model(subject).text
    field = stages.rotation(subject).field.isel(time=-1)
    # By the right-hand rule, a current that turns to the right sends field into the forehead above it.
    assert field.sel(direction="right", channel=["L1", "R1"]).max() < 0
    with pytest.raises(Unavailable, match="no MEG"):
        meg.averages(subject)


def test_eyes_inside_a_sensor_are_refused(without_meg):
    x, y, z = default_helmet().points[default_helmet().table.name == "R1"][0]
    with pytest.raises(Unavailable, match="touch a sensor"):
        stages.rotation(without_meg.with_settings({"meg.model": {"sideways": x, "forward": y, "up": z}}))


@pytest.mark.parametrize("scale", [0.001, 0.1, 1], ids=["m", "cm", "mm"])
def test_a_sensor_table_reads_alike_in_any_unit(tmp_path, scale):
    sensor_table(scale).to_csv(tmp_path / "sensors.csv", index=False)
    coils = read_sensors(tmp_path / "sensors.csv", "RAS")
    assert coils.points == pytest.approx(default_helmet(40).points)
    assert coils.normals == pytest.approx(default_helmet(40).normals)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(columns="nz"), "no column `nz`"),
        (lambda table: table.assign(x=table.x.mask(table.index == 3)), "lacks a number"),
        (lambda table: table.assign(name="A1"), "name of its own"),
        (lambda table: table.head(2), "lists 2 sensors"),
        (lambda table: table.assign(z=table.z * 1e5), "do not surround a head"),
        (lambda table: table.rename(columns={"x": "y", "y": "x"}), "sensor_axes: ALS"),
    ],
)
def test_a_faulty_sensor_table_is_refused(tmp_path, spoil, message):
    spoil(sensor_table()).to_csv(tmp_path / "sensors.csv", index=False)
    with pytest.raises(InputError, match=message):
        read_sensors(tmp_path / "sensors.csv", "RAS")
