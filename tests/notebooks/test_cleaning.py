"""What notebook 03 concludes, with the params file's method and with a reader's own."""

import mne
import numpy as np
import pytest

from eyespike import InputError, SpikeModel, Subject
from eyespike.analysis.fitted import as_cleaner
from eyespike.io.tables import read_result_table
from eyespike.stages import comparison, recording
from helpers import params_like
from page import run

STEP = "fitted = cleaning.method_used(subject)"


def mean_spike(file, saccades):
    """Peak to trough on the worst channel, by MNE alone."""
    raw = mne.io.read_raw(file, preload=True, verbose="error").filter(20, 200, verbose="error")
    samples = np.rint((saccades[:, None] + np.arange(-0.02, 0.02, 0.002)) * raw.info["sfreq"]).astype(int)
    return np.ptp(raw.get_data().take(samples, axis=1, mode="clip").mean(axis=1), axis=1).max()


@pytest.mark.slow
def test_the_conclusion_and_the_copy_follow_the_cleaning_on_the_page(small, tmp_path):
    params = params_like(small, tmp_path / "params.yaml", "cleaning: {compare: []}")
    page, copy = run("03_ica_cleaning", params, tmp_path), tmp_path / "sub-01" / "cleaned_raw.fif"
    spikes = page.names["saccades"].spike_onset.dropna().to_numpy()
    whole = mean_spike(page.names["subject"].params.recording[0], spikes)
    assert page.metrics["cleaning"] == "spike_model"
    assert page.metrics["spike_left"] < 0.1
    assert mean_spike(copy, spikes) / whole < page.metrics["spike_left_high"] < 0.2
    assert "Away from saccades the signal is as it was" in page.said

    # Unfiltered, the three largest components are slow waves.
    own = "import mne\nfitted = mne.preprocessing.ICA(3, random_state=0).fit(raw.copy().load_data(), verbose=40)"
    own += "\nfitted.exclude = [2]"
    page = run("03_ica_cleaning", params, tmp_path, swap={STEP: own})
    assert page.metrics["cleaning"] == "own"
    assert page.metrics["spike_left"] == pytest.approx(mean_spike(copy, spikes) / whole, abs=0.1)
    assert page.metrics["spike_left"] > 0.5
    assert "It also changes the signal away from saccades" in page.said
    table = read_result_table(tmp_path / "sub-01" / "tables" / "cleaning.tsv")
    assert dict(zip(table.method, table.used, strict=True)) == {"own": True, "spike_model": False}


def test_mnes_ica_takes_away_what_it_does_in_mne(subject):
    raw, data = subject.raw(cleaned=False).crop(0, 20), recording.load(subject)
    ica = mne.preprocessing.ICA(4, random_state=0, verbose="error").fit(raw, picks=data.names[2:], verbose="error")
    ica.exclude = [0, 3]
    cleaner, theirs = as_cleaner(ica, data), ica.apply(raw.copy(), verbose="error").get_data(data.names, units="uV")
    samples = raw.get_data(data.names, units="uV")
    ours = samples - cleaner.patterns @ cleaner.unmixing @ samples
    assert cleaner.patterns.shape[1] == 2
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), atol=1e-3)


def test_a_spike_model_of_ones_own_is_measured_like_the_runs(tiny, tmp_path):
    subject = Subject(tiny.params_file, tmp_path)
    fitted = SpikeModel(max_components=1).fit(subject.raw(cleaned=False, preload=False), subject.table("saccades"))
    used = comparison.assess(subject, fitted)
    assert (used.method, used.check.left.estimate) == ("own", fitted.left)
    assert used.check.added_spike_left < 0.3
    for wrong in (SpikeModel(), mne.preprocessing.ICA(), "ica"):
        with pytest.raises(InputError):
            comparison.assess(subject, wrong)
