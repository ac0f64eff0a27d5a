"""Files of epochs, and what their joins must not do."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import io, signal

from eyespike import Subject, load_params
from eyespike.errors import Unavailable
from eyespike.init import write_params
from eyespike.io.formats import open_run
from eyespike.methods.signal.padding import Padder
from eyespike.params.inputs import Channels
from eyespike.run import preflight
from eyespike.simulate import simulate_subject
from eyespike.simulate.files import write_brainvision
from eyespike.stages import cleaning, recording
from helpers import eyespike, params_like
from io_helpers import notes, opened, refused, signals, subject_of, write, write_edf, write_fif

NAMES, TIMES, CODES = ["Fp1", "Fp2", "Cz", "Pz"], np.arange(-50, 200) / 250, np.tile([7, 8, 8], 4)
DATA, RT = signals(48, 250).reshape(12, 4, 250), np.arange(12) / 10
STARTS = 100 + 400 * np.arange(12)


def as_mne(data=DATA, sfreq=250, tmin=-0.2):
    events, codes = np.column_stack([STARTS + 50, 0 * CODES, CODES]), {"face": 7, "house": 8}
    info = mne.create_info(NAMES, sfreq, "eeg")
    metadata = pd.DataFrame({"RT": RT, "seen": pd.array([None, *CODES[1:]], "Int64"), "at": pd.Timestamp(2020, 1, 1)})
    return mne.EpochsArray(data * 1e-6, info, events, tmin, codes, metadata=metadata)


def write_mne(folder):
    as_mne().save(folder / "r-epo.fif", fmt="double")
    return "r-epo.fif", ["face", "house"], "rt"


def write_eeglab(folder):
    """With a key press in every epoch, before its own event."""
    rows = [
        (kind, 250 * n + at + 1.0, n + 1.0, RT[n], n + 1.0) for n in range(12) for kind, at in ((1, 10), (CODES[n], 50))
    ]
    fields = ["type", "latency", "epoch", "rt", "urevent"]
    eeg = {"data": DATA.transpose(1, 2, 0), "nbchan": 4, "pnts": 250, "trials": 12, "srate": 250.0}
    eeg |= {"xmin": TIMES[0], "xmax": TIMES[-1], "chanlocs": np.array([(one,) for one in NAMES], [("labels", "O")])}
    eeg["event"] = np.array(rows, [(name, "O") for name in fields])
    eeg["urevent"] = np.array([(at + 51.0,) for at in STARTS], [("latency", "O")])
    eeg["epoch"] = np.array([(np.array([1, code], object),) for code in CODES], [("eventtype", "O")])
    io.savemat(folder / "r.set", {"EEG": eeg}, appendmat=False)
    return "r.set", ["7", "8"], "rt"


def write_fieldtrip(folder):
    """Under another name than `data`, and with one trial longer than the rest."""
    trials, times = np.empty((2, 12), object)
    trials[:], times[:] = [np.pad(DATA[0], ((0, 0), (0, 5))), *DATA[1:]], [np.arange(-50, 205) / 250, *[TIMES] * 11]
    data = {"trial": trials, "time": times, "label": np.array(NAMES, object), "fsample": 250.0}
    data |= {"trialinfo": np.column_stack([CODES, RT]), "sampleinfo": STARTS[:, None] + np.array([1.0, 250])}
    io.savemat(folder / "r.mat", {"clean": data})
    return "r.mat", ["7", "8"], "trialinfo_2"


@pytest.mark.parametrize("writer", [write_mne, write_eeglab, write_fieldtrip])
def test_epochs_go_from_init_to_a_cleaned_copy_with_their_conditions_and_metadata(tmp_path, writer):
    file, conditions, column = writer(tmp_path)
    (path,) = write_params(tmp_path / file, tmp_path / "params")
    subject = Subject(path, tmp_path / "out", {"saccades.source": "none"})
    assert (load_params(path).gamma.baseline, load_params(path).spectra.trial_window) == ((-0.2, 0), (-0.2, 0.796))
    assert "12 epochs" in preflight.check(subject).description
    table = recording.trials(subject)
    assert list(table.condition) == [conditions[code - 7] for code in CODES]
    np.testing.assert_allclose(table[[column, "recorded_onset"]], np.column_stack([RT, (STARTS + 50) / 250]))
    np.testing.assert_allclose(subject.epochs("trial", (-0.2, 0.796)).get_data() * 1e6, DATA, atol=1e-3)
    assert len(recording.trial_onsets(subject, (-0.2, 0.8))) == 12
    with pytest.raises(Unavailable, match="epochs span only"):
        recording.trial_onsets(subject, (-0.3, 0.5))
    cleaning.export_recording(subject)
    copy = mne.read_epochs(subject.folder / "cleaned-epo.fif")
    np.testing.assert_allclose(copy.get_data() * 1e6, DATA, atol=1e-3)
    np.testing.assert_allclose(copy.times, TIMES, atol=1e-9)
    assert (copy.events.tolist(), list(copy.metadata[column])) == (as_mne().events.tolist(), list(RT))


def test_what_epochs_cannot_give_is_refused(tmp_path):
    (
        write_mne(tmp_path),
        write_fif(tmp_path / "r_raw.fif", NAMES, sfreq=250),
        as_mne().average().save(tmp_path / "r-ave.fif"),
    )
    as_mne(tmin=0.2).save(tmp_path / "late-epo.fif")
    for file, settings, words in (
        ("r-epo.fif", {"trials": {"event": "face"}}, r"`gamma.baseline` is .* Set it to \[-0.2, -0.1\]"),
        ("r-epo.fif", {"gaze": {"file": write(tmp_path / "g.tsv", "time\tx\ty")}}, "lost the clock"),
        (["r-epo.fif", "r_raw.fif"], {}, "not cut into epochs as the first"),
        ("r-ave.fif", {}, "An average has no trials"),
        ("late-epo.fif", {}, "do not hold their event"),
    ):
        with refused(words):
            preflight.check(subject_of(tmp_path, file, **settings))


def test_bad_marks_count_but_another_trials_trigger_does_not(tmp_path):
    data = np.vstack([signals(4, 3000), np.arange(3000) % 150 == 100])
    types, marks = ["eeg"] * 4 + ["stim"], [(5.0, 0.1, "BAD_jump")]
    raw = mne.io.read_raw(write_fif(tmp_path / "r_raw.fif", [*NAMES, "STI"], data, types, 250, marks, 77))
    epochs = mne.Epochs(raw, mne.find_events(raw), None, -0.4, 0.7, reject_by_annotation=False)[:-2]
    epochs.save(tmp_path / "r-epo.fif")
    subject = subject_of(tmp_path, "r-epo.fif", trials={"event": 1})
    assert len(recording.trials(subject)) == len(epochs) == len(recording.trial_onsets(subject, (-0.4, 0.7))) + 2
    assert any("CHECK THIS: The baseline of an epoch often lies" in one for one in preflight.check(subject).remarks)


def test_a_bids_sidecar_says_that_a_file_is_epoched(tmp_path):
    path = write_edf(tmp_path / "sub-1_task-a_eeg.edf", NAMES, np.hstack(list(DATA)), n_records=12)
    write(tmp_path / "sub-1_task-a_events.tsv", "onset\ttrial_type", *((n + 0.2, "go") for n in range(12)))
    write(sidecar := tmp_path / "sub-1_task-a_eeg.json", json.dumps({"RecordingType": "epoched", "EpochLength": 1}))
    subject = subject_of(tmp_path, path, trials={"event": "go"})
    np.testing.assert_allclose(subject.epochs("trial", (-0.2, 0.796)).get_data() * 1e6, DATA, atol=1e-3)
    with pytest.raises(Unavailable, match=r"span only −0.2 to 0.8 s"):
        recording.trial_onsets(subject, (-0.4, 0.5))
    run, data = open_run(path, Channels()), recording.load(subject)  # as gaze channels are read
    np.testing.assert_allclose(run.read(0, run.n_samples, np.arange(4)) * 1e6, data.data[:], atol=1e-2)
    for facts, words in (({}, "Add EpochLength"), ({"EpochLength": 5}, "does not divide")):
        write(sidecar, json.dumps({"RecordingType": "epoched"} | facts))
        with refused(words):
            opened(path)
    write(sidecar, json.dumps({"RecordingType": "continuous"}))
    assert "epochs" not in notes(opened(path))


def test_what_mne_exports_to_eeglab_and_brainvisions_segments(tmp_path):
    as_mne().export(tmp_path / "r.set")
    write_brainvision(
        tmp_path / "r.vhdr", [np.hstack(list(DATA))], NAMES, 250, [(n + 0.2, CODES[n]) for n in range(12)]
    )
    with open(tmp_path / "r.vmrk", "a", encoding="utf-8") as file:
        file.writelines(f"Mk{20 + n}=New Segment,,{250 * n + 1},1,0\n" for n in range(1, 12))
    for name, event in (("r.set", "house"), ("r.vhdr", 8)):
        subject = subject_of(tmp_path, name, trials={"event": event})
        np.testing.assert_allclose(subject.epochs("trial", (-0.2, 0.796)).get_data() * 1e6, DATA[CODES == 8], atol=0.1)
        assert "12 epochs" in notes(recording.load(subject))


@pytest.mark.slow
def test_epochs_run_to_a_report_with_the_verdicts_of_the_continuous_recording(tmp_path):
    design = {"task": "fixation", "n_trials": 40, "sfreq": 512, "layout": "depths", "n_contacts": 16}
    truth = simulate_subject(tmp_path / "data", 3, responses=False, gamma={12: 8}, temporalis=25, **design)
    whole = Subject(truth.params_file, tmp_path / "whole")
    raw = mne.io.read_raw(whole.params.recording[0])
    events = np.column_stack([np.rint(truth.trials * 512), np.zeros(40), np.ones(40)]).astype(int)
    mne.Epochs(raw, events, {"go": 1}, -0.4, 0.8, preload=True).save(tmp_path / "r-epo.fif")
    text = "recording: r-epo.fif\ngaze: []\ntrials: {event: go}"
    eyespike("run", params_like(truth, tmp_path / "p.yaml", text), "--out", tmp_path, "--only", "spectra,phase_reset")
    folder, theirs = tmp_path / f"sub-{whole.label}", whole.table("verdict")
    ours, clear = pd.read_csv(folder / "tables/verdict.tsv", sep="\t"), theirs.response_db.abs() > 2
    assert list(ours.verdict[clear]) == list(theirs.verdict[clear])
    assert {"mixed", "artifact"} <= set(ours.verdict[clear])
    np.testing.assert_allclose(
        ours.gamma_db_before, theirs.gamma_db_before, atol=0.25
    )  # the baseline starts at the pad
    assert "epochs span only" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("sfreq", "poles"), [(250, [0.0]), (1024, [0.99, 0.9])])
def test_power_at_an_epochs_ends_is_that_of_the_continuous_signal(sfreq, poles):
    rng, length, pad = np.random.default_rng(0), sfreq, round(0.3 * sfreq)
    whole = signal.lfilter([1], np.poly(poles), rng.normal(size=(2000, 2 * length + 2 * pad)))[:, length:]
    whole += 30 * whole.std() * np.cos(2 * np.pi * (50.02 * np.arange(whole.shape[1]) / sfreq + rng.random((2000, 1))))
    own = whole[:, pad:-pad]
    padded, kernel = Padder(own[:40], sfreq, pad)(own), signal.windows.hann(sfreq // 5)
    np.testing.assert_array_equal(padded[:, pad:-pad], own)
    for hertz in (30, 85):
        wave = kernel * np.exp(2j * np.pi * hertz * np.arange(len(kernel)) / sfreq)
        for end in (pad, pad + length):
            cuts = [one[:, end - len(wave) // 2 :][:, : len(wave)] @ wave for one in (padded, whole)]
            assert abs(np.mean(20 * np.log10(np.abs(cuts[0] / cuts[1])))) < 0.75  # a mirror: 3 dB, or 30 with hum


def test_neither_steps_nor_the_mains_ring_at_the_joins(tmp_path):
    rng = np.random.default_rng(0)
    noise, phases = rng.normal(size=(12, 4, 250)), TIMES * 60 + rng.random((12, 1, 1))
    sizes = []
    for data in (noise, noise + 500 * rng.normal(size=(12, 4, 1)) + 100 * np.cos(2 * np.pi * phases)):
        as_mne(10 * data).save(tmp_path / "r-epo.fif", overwrite=True)
        subject = subject_of(tmp_path, "r-epo.fif", line_frequency=60)
        sizes.append(recording.bandpassed(subject)[:][:, recording.load(subject).good])
    assert np.std(sizes[1] - sizes[0]) < 0.2 * sizes[0].std()  # of a hum that is 100 times the noise
