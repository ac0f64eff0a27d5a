"""Recordings that were filtered, interpolated or cleaned before they came here."""

import mne
import numpy as np
import pytest
from scipy import signal

from eyespike.findings import inputs
from eyespike.methods.signal import traces
from eyespike.stages import recording
from io_helpers import subject_of

CAP = mne.channels.make_standard_montage("biosemi32")


@pytest.fixture
def raw():
    """Smooth fields with some noise of each electrode's own, and a strong hum in common."""
    rng, places = np.random.default_rng(0), np.array(list(CAP.get_positions()["ch_pos"].values()))
    fields = np.exp(-np.sum((places[:, None] - places) ** 2, axis=-1) / 0.08**2) + 0.2 * np.eye(32)
    data = signal.lfilter([1], [1, -0.9], fields @ rng.normal(size=(32, 4000))) + 300 * np.sin(
        np.arange(4000) * 0.4 * np.pi
    )
    return mne.io.RawArray(3e-6 * data, mne.create_info(CAP.ch_names, 250, "eeg")).set_montage(CAP)


def read(raw, folder, **settings):
    """As from an export in steps of 0.01 µV, which states no filter."""
    info = mne.create_info(raw.ch_names, 250, raw.get_channel_types())
    mne.io.RawArray(np.round(raw.get_data(), 8), info).save(folder / "r_raw.fif", overwrite=True)
    subject = subject_of(folder, "r_raw.fif", **settings)
    return recording.load(subject), " ".join(one.headline + one.text for one in inputs.preprocessed(subject))


@pytest.mark.parametrize("reference", [[], "average", ["T7", "T8"]], ids=str)
def test_a_reference_or_a_notch_is_no_preprocessing(raw, tmp_path, reference):
    data, said = read(raw.set_eeg_reference(reference).notch_filter([50, 100]) if reference else raw, tmp_path)
    assert (len(data.names), data.header.lowpass, data.header.lost_rank, said) == (32, 125, 0, "")


def test_interpolated_channels_are_told_from_removed_components(raw, tmp_path):
    pattern, weights = (
        np.linalg.qr(np.random.default_rng(1).normal(size=(32, 3)))[0],
        np.linalg.inv(np.cov(raw.get_data())),
    )
    raw[:] = raw.get_data() - pattern @ np.linalg.solve(
        pattern.T @ weights @ pattern, pattern.T @ weights @ raw.get_data()
    )
    raw.info["bads"] = ["C3", "CP1", "O2"]
    data, said = read(raw.interpolate_bads().set_eeg_reference(), tmp_path)
    assert set(CAP.ch_names) - set(data.names) == {"C3", "CP1", "O2"}
    assert "3 channels interpolated" in said


def test_removed_components_are_counted_and_the_raw_file_asked_for(raw, tmp_path):
    raw.set_eeg_reference()
    strongest = np.linalg.svd(raw.get_data(), full_matrices=False)[0][:, :3]
    raw[:] = raw.get_data() - strongest @ strongest.T @ raw.get_data()
    data, said = read(raw, tmp_path)
    assert (len(data.names), data.header.lost_rank) == (32, 3)
    assert "3 dimensions removed" in said
    assert "The raw recording would settle it" in said


def test_a_contact_that_is_its_neighbours_mean_is_left_out_unless_it_is_vouched_for(raw, tmp_path):
    raw.rename_channels({name: f"LA{n}" for n, name in enumerate(raw.ch_names)})
    raw[5], raw[9] = raw.get_data([4, 6]).mean(axis=0), raw.get_data(8)
    assert set(raw.ch_names) - set(read(raw, tmp_path, channels={"type": "seeg"})[0].names) == {"LA5", "LA9"}
    assert "LA5" in read(raw, tmp_path, channels={"type": "seeg", "types": {"seeg": ["LA5"]}})[0].names


def test_a_low_pass_that_is_not_stated_limits_the_bands_unless_one_is_set(raw, tmp_path):
    data, said = read(raw.filter(None, 40), tmp_path)
    assert data.usable((20, 100))[1] == pytest.approx(45, abs=4)
    assert "a low-pass at 4" in said
    assert read(raw, tmp_path, channels={"lowpass": 125})[0].header.lowpass == 125


@pytest.mark.parametrize("exponent", [0, 2, 4, 5.3])
def test_a_filter_is_told_from_the_steepest_cortex(exponent):
    rng, hertz = np.random.default_rng(0), np.fft.rfftfreq(20_000, 1e-3)
    plain = np.fft.irfft(np.fft.rfft(rng.normal(size=(4, 20_000))) * np.maximum(hertz, 10) ** (-exponent / 2))
    assert traces.low_pass(plain.reshape(4, -1, 500), 1000) is None
    filtered = signal.sosfiltfilt(signal.butter(4, 70, fs=1000, output="sos"), plain)
    assert traces.low_pass(filtered.reshape(4, -1, 500), 1000) == pytest.approx(70, rel=0.2)
