"""One bad channel, or a wrong mains frequency, is named and spoils nothing else."""

import mne
import numpy as np
import pytest

from eyespike import Subject, simulate_subject
from eyespike.findings import inputs
from eyespike.stages import cleaning, recording

ROW = 2


def from_share(share, change):
    def fault(samples):
        samples[int(share * len(samples)) :] = change(samples[int(share * len(samples)) :])

    return fault


def one_nan_a_second(samples):
    samples[::500] = np.nan


FAULTS = {
    "zero for 45%": (from_share(0.55, lambda x: 0), "stuck"),
    "zero for 60%": (from_share(0.4, lambda x: 0), "stuck"),
    "at the rail": (from_share(0.25, lambda x: 3.2e-3), "stuck"),
    "ten times the gain": (from_share(0, lambda x: 10 * x), "gain"),
    "a gain that jumps": (from_share(0.7, lambda x: 10 * x), "size changes"),
    "dead but for noise": (from_share(0.5, lambda x: np.random.default_rng(0).normal(0, 5e-7, len(x))), "size changes"),
    "one NaN a second": (one_nan_a_second, "missing"),
}


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return simulate_subject(tmp_path_factory.mktemp("faults"), 1, n_contacts=12, n_trials=12, sfreq=500, spike=70)


def with_fault(truth, folder, fault, **settings):
    raw = mne.io.read_raw(truth.params_file.with_name("ieeg.vhdr"), preload=True, verbose="error")
    samples = raw.get_data(ROW)[0]
    fault(samples)
    raw[ROW, :] = samples
    raw.save(folder / "faulty_raw.fif", fmt="double", verbose="error")
    return Subject(truth.params_file, folder, {"recording": folder / "faulty_raw.fif"} | settings)


@pytest.fixture(scope="module")
def without_it(truth, tmp_path_factory):
    subject = Subject(truth.params_file, tmp_path_factory.mktemp("sound"), {"channels.bad": [truth.contacts.name[ROW]]})
    assert not inputs.faults(subject)
    return cleaning.cleaned(subject).data[:, :]


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_contact_is_named_and_the_others_are_cleaned_as_without_it(truth, without_it, tmp_path, name):
    subject = with_fault(truth, tmp_path, FAULTS[name][0])
    (finding,) = inputs.faults(subject)
    assert finding.text.startswith(truth.contacts.name[ROW])
    assert FAULTS[name][1] in finding.text
    assert recording.load(subject).good.all()
    np.testing.assert_allclose(cleaning.cleaned(subject).data[:, :], without_it, atol=0.05)


def test_a_brief_fault_costs_its_time_and_not_its_channel(truth, tmp_path):
    data = recording.load(with_fault(truth, tmp_path, lambda x: x[10_000:10_500].fill(3.2e-3)))
    assert len(data.names) == 12
    np.testing.assert_allclose(data.header.bad_spans, [[20, 21]])


def test_a_large_channel_can_be_vouched_for(truth, tmp_path):
    vouched = {"channels.types": {"ecog": [truth.contacts.name[ROW]]}}
    subject = with_fault(truth, tmp_path, FAULTS["ten times the gain"][0], **vouched)
    assert len(recording.load(subject).names) == 12
    assert cleaning.model(subject).left < 0.15


def test_the_spectrum_overrules_a_wrong_mains_frequency(truth, tmp_path):
    subject = Subject(truth.params_file, tmp_path, {"line_frequency": 50})
    assert recording.load(subject).header.line_frequency == 60
    (finding,) = inputs.faults(subject)
    assert "given as 50 Hz, but the spectrum shows 60 Hz" in finding.text
