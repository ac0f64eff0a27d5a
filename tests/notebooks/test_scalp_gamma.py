"""The scalp notebook's conclusions against the simulated sources, and with its main step swapped."""

import mne
import numpy as np
import pytest
from scipy import stats

from eyespike import scalp_response
from eyespike.io.tables import read_result_table
from eyespike.simulate.scalp import simulate_scalp
from page import run

CAP = (
    "Fp1", "Fp2", "AF7", "AF8", "F7", "Fz", "F8", "T7", "C3", "Cz", "C4", "T8",
    "P7", "P3", "Pz", "P4", "P8", "PO7", "POz", "PO8", "O1", "Oz", "O2", "Iz",
)  # fmt: skip
QUICK = {"scalp_gamma.spectra.octave_step": 0.5, "scalp_gamma.ica.max_iterations": 30}


@pytest.mark.slow
def test_it_concludes_with_the_simulated_sources_and_follows_a_swapped_step(tmp_path):
    truth = simulate_scalp(tmp_path, n_trials=36, cap=CAP, n_muscles=6, gamma=2.5)
    page = run("07_scalp_gamma", truth.params_file, tmp_path, overrides=QUICK, carry_on=True)
    names, curves = page.names, page.names["responses"].curves
    assert page.metrics["scalp_verdict"] == "cortical"
    assert page.metrics["scalp_sensor_db"] > 3
    assert "follows the saccades, but not detectably after ICA" in page.said
    peak = names["grid"][names["maps"].sel(stage="ica").values.argmax()]
    assert np.linalg.norm(peak - truth.design.gamma_position) < 25
    by_scipy = 10 * np.log10(names["after"] / names["before"])
    at = {"stage": "raw", "level": "sensor", "frequency": names["hz"], "time": names["time"]}
    assert curves.db.sel(at).item() == pytest.approx(by_scipy, abs=1e-3)
    # Hipp and Siegel's Fig. 6D: the spike's components follow the rate, as far as unequal saccades allow.
    in_gamma = curves.spike_db.sel(frequency=slice(50, 100)).mean("frequency")
    assert stats.pearsonr(in_gamma, curves.rate, alternative="greater").pvalue < 0.01

    # With the spike left in, and at the forehead.
    swap = {"cleanings=cleanings": "cleanings=cleanings | {'ica': cleanings['muscle']}"}
    swap |= {"scalp_gamma.visual_sensors(analysed)": "['Fp1', 'Fp2']", "scalp_sources.beamformer(analysed)": "None"}
    page = run("07_scalp_gamma", truth.params_file, tmp_path, swap, overrides=QUICK)
    assert "still follows the saccades after ICA" in page.said
    assert page.metrics["scalp_sensor_db"] < 1
    assert "scalp_source_db" not in page.metrics
    table = read_result_table(tmp_path / "sub-01" / "tables" / "scalp_response.tsv").set_index("stage")
    assert table.db["ica"] == table.db["muscle"] == pytest.approx(page.metrics["scalp_sensor_db"], abs=1e-4)


def test_the_spikes_power_is_that_of_what_the_second_cleaning_adds():
    sources = np.random.default_rng(0).normal(0, 1e-5, (60, 3, 1250))  # brain, muscle and spike
    sources[:, :2, 245:] *= 3
    sources[:, 2, 245:] /= 2
    mixing = np.array([[1, 0.5, 0.3], [0.2, 1, 0.6], [0.4, 0.1, 1]])
    epochs = mne.EpochsArray(mixing @ sources, mne.create_info(["Oz", "T7", "Fz"], 500, "eeg"), tmin=-0.5)
    cleanings = {
        name: mixing[:, kept] @ np.linalg.inv(mixing)[kept] for name, kept in (("muscle", [0, 2]), ("ica", [0]))
    }
    found = scalp_response(epochs, ["Oz"], cleanings)
    change = found.curves.spike_db.sel(frequency=slice(50, None), time=slice(0.2, None)).mean()
    assert change.item() == pytest.approx(20 * np.log10(1 / 2), abs=0.4)
    assert found.table.set_index("stage").db["ica"] == pytest.approx(20 * np.log10(3), abs=0.4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sensors": ["O9"]}, "no channel O9"),
        ({"cleanings": {"muscle": np.eye(3)}}, "have 2 channels"),
        ({"cleanings": {"mine": np.eye(2)}}, "not 'mine'"),
        ({"times": (-0.4, 1.0)}, "The windows take"),
        ({"response": (1.3, 1.6)}, "`response` holds none"),
    ],
)
def test_what_does_not_fit_the_epochs_is_refused(given, message):
    epochs = mne.EpochsArray(np.ones((20, 2, 750)), mne.create_info(["Oz", "Fz"], 500, "eeg"), tmin=-0.5)
    with pytest.raises(ValueError, match=message):
        scalp_response(epochs, **{"sensors": ["Oz"]} | given)
