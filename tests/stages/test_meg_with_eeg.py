"""A recording of both MEG and EEG, with a source that only the EEG sees."""

import mne
import numpy as np
import pytest

from eyespike import Subject
from eyespike.errors import InputError
from eyespike.run import preflight
from eyespike.simulate.meg import simulate_meg
from eyespike.stages import head, recording, verdict


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("both"), np.random.default_rng(0)
    truth = simulate_meg(folder, seed=1, n_sensors=12, gamma=0)
    raw = mne.io.read_raw(folder / "meg_raw.fif", preload=True, verbose="error")
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, raw.info["sfreq"], "eeg").set_montage(montage)
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.095, verbose="error")
    radial = mne.Dipole([0], [[0, -0.055, 0.06]], [1], [[0, -0.94, 0.34]], [1])
    field = mne.make_forward_dipole(radial, sphere, info, verbose="error")[0]["sol"]["data"]
    since = raw.times - np.r_[-9, truth.trials][np.searchsorted(truth.trials, raw.times)]
    gamma = mne.filter.filter_data(rng.normal(size=raw.n_times), raw.info["sfreq"], 60, 110, verbose="error")
    eeg = rng.normal(size=(32, raw.n_times)) + 3 * field / np.abs(field).max() * gamma * (since > 0.1) * (since < 0.8)
    added = mne.io.RawArray(1e-6 * eeg, mne.create_info(montage.ch_names, raw.info["sfreq"], "eeg"), verbose="error")
    frontal = np.exp([channel["loc"][1] / 0.03 for channel in info["chs"]])[None]
    blink = {"nrow": 1, "ncol": 32, "row_names": None, "col_names": info.ch_names}
    blink = mne.Projection(data=blink | {"data": frontal / np.linalg.norm(frontal)}, desc="blink")
    raw.add_channels([added], force_update_info=True).add_proj(blink, verbose="error")
    raw.save(folder / "both_raw.fif", verbose="error")
    settings = {"recording": folder / "both_raw.fif", "electrodes.montage": "biosemi32"}
    return Subject(truth.params_file, folder / "out", settings)


@pytest.mark.slow
def test_the_eeg_is_judged_as_if_alone_and_keeps_its_rows(both):
    assert preflight.check(both).description.startswith("MEG and scalp EEG, 44 channels")
    table, alone = verdict.table(both), verdict.table(recording.scalp(both))
    assert (list(table.channel), len(alone)) == (recording.load(both).names, 32)
    assert list(table.verdict[12:]) == list(alone.verdict)
    assert table.set_index("channel").verdict["Oz"] == "cortical"
    assert head.head(recording.scalp(both)).blind.shape == (32, 2)  # the reference, and the projector
    assert "cortical" not in set(table.verdict[:12])
    assert len(list(both.cache.folder.glob("recording.stored*/*"))) == 1


def test_one_kind_can_be_chosen(both):
    meg = both.with_settings({"modality": "meg"})
    assert (len(recording.load(meg).names), recording.scalp(meg)) == (12, meg)
    with pytest.raises(InputError, match="no good channel of that kind"):
        preflight.check(both.with_settings({"modality": "ieeg"}))
