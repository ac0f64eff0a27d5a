"""The user's own statistic and events, the three artifacts, fixations and gaze, against a simulated subject's truth."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from eyespike import Subject, Unavailable, simulate_subject
from eyespike.run import catalog
from eyespike.simulate import background, eyes, potentials

ALL, FAR = ["spike", "rotation", "blink"], 7


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Busy trials have more blinks, and on one contact a true potential. Two contacts always share a true rhythm."""
    folder, rng = tmp_path_factory.mktemp("controls"), np.random.default_rng(0)
    design = {"task": "fixation", "n_trials": 80, "trial_spacing": 1.8, "held_gaze": 8, "conditions": True}
    design |= {"n_contacts": 8, "sfreq": 500, "spike": 120, "lid": 1, "calm_blinks": 0.25, "discharge_rate": 0}
    truth = simulate_subject(folder, 1, responses=False, **design)
    grid, lags = potentials.grid(truth), np.arange(0, 0.8, 1 / 500)
    waves = {"rotation": potentials.eyeball(truth, 20, rng), "blink": potentials.blink_waves(truth, 400, rng)}
    potentials.add(truth, sum(waves.values()))
    evoked = background.at_events(truth.trials[truth.busy], lags, 80 * background.bump(lags, 0.38, 0.1), *grid)
    potentials.add(truth, evoked, FAR)
    potentials.add(truth, np.tile(15 * background.band_noise((60, 110), *grid, rng), (2, 1)), slice(FAR - 1, None))
    return truth, Subject(truth.params_file, folder), waves


@pytest.mark.slow
def test_each_row_holds_what_the_eyes_or_the_brain_make(planted):
    (truth, subject, waves), given = planted, []
    near = np.abs(waves["blink"]).max(axis=1).argmax()

    def claims(epochs):
        given.append(epochs.copy())
        busy, calm = (epochs.apply_baseline((-0.2, 0))[name].get_data(tmin=0.3, tmax=0.45) for name in ("busy", "calm"))
        difference = 1e6 * (busy.mean(axis=(0, 2)) - calm.mean(axis=(0, 2)))
        frequencies, shared = signal.coherence(*(epochs.get_data()[:, row].ravel() for row in (FAR - 1, FAR)), 500)
        return {"eyes": difference[near], "brain": difference[FAR], "shared": shared[abs(frequencies - 85) < 15].mean()}

    table = subject.control(claims, (-0.2, 1))
    assert list(table.index) == ["recorded", "cleaned", "artifact_only", "eye_matched"]
    made = table.eyes.recorded
    assert abs(made) > 100
    assert list(table.eyes / made) == pytest.approx([1, 0, 1, 0], abs=0.2)
    assert list(table.brain.drop(["recorded", "artifact_only"])) == pytest.approx([73, 73], abs=20)
    assert table.brain.artifact_only == pytest.approx(table.brain.recorded - table.brain.cleaned, abs=20)
    assert table.shared.artifact_only < 0.1 < 0.7 < table.shared.drop("artifact_only").min()
    np.testing.assert_allclose(
        given[1].get_data(), subject.epochs("trial", (-0.2, 1), remove=ALL).get_data(), atol=1e-9
    )
    assert [len(one) for one in given] == list(table.attrs["n_trials"].values())
    cued = pd.Series(np.diff(np.searchsorted(truth.blinks[:, 0], truth.trials[:, None] + [0, 1]))[:, 0])
    before, after = (cued[one.selection].groupby(truth.busy[one.selection]).mean().diff()[True] for one in given[::3])
    assert abs(after) < 0.1 < 0.3 < before


@pytest.mark.parametrize("name", ["rotation", "blink"])
@pytest.mark.slow
def test_each_slow_artifact_is_removed_alone(planted, name):
    _, subject, waves = planted
    taken = 1e6 * (subject.raw(cleaned=False).get_data() - subject.raw(remove=name).get_data())
    missed, whole = (mne.filter.filter_data(one, 500, 0.3, None).std() for one in (waves[name] - taken, waves[name]))
    assert missed < 0.2 * whole


def test_what_is_not_there_is_not_subtracted(subject):
    with pytest.warns(UserWarning, match="No (rotation|blink) was subtracted") as said:
        np.testing.assert_array_equal(subject.raw(remove=ALL, picks=[0]).get_data(), subject.raw(picks=[0]).get_data())
    assert len(said) == 2


def test_fixations_and_gaze_are_where_the_eye_was(small, subject):
    table, moves = subject.table("fixations"), small.saccades
    steps = moves.amplitude * np.exp(1j * np.radians(moves.direction))
    moves = moves.assign(dx=steps.to_numpy().real, dy=steps.to_numpy().imag)
    errors = table[["x", "y"]] - eyes.eye_position(moves, (table.onset + table.duration / 2).to_numpy())
    assert np.quantile(np.abs(errors), 0.95) < 0.1
    large = table[table.amplitude > 3]
    assert len(large) > 0.95 * (moves.amplitude > 3).sum()
    assert (
        np.abs(large.onset.to_numpy()[:, None] - (moves.onset + moves.duration).to_numpy()).min(axis=1).mean() < 0.015
    )
    since = eyes.since(small.trials, table.onset.to_numpy())
    assert list(table.trial.fillna(-1)) == list(np.where(since < 4, np.searchsorted(small.trials, table.onset) - 1, -1))

    raw = subject.raw(gaze=True, preload=False)
    assert (raw.preload, raw.get_channel_types()[-3:]) == (False, ["ecog", "eyegaze", "eyegaze"])
    gaze = np.degrees(raw.get_data("eyegaze")).T
    assert np.nanquantile(np.abs(gaze - eyes.eye_position(moves, raw.times)), 0.9) < 0.2
    assert np.isnan(gaze[raw.time_as_index(small.blinks.mean(axis=1))]).all()
    epochs = subject.with_settings({"cleaning.method": "bipolar"}).epochs("fixation", (0.02, 0.04), picks="gaze_x")
    assert np.nanmedian(np.abs(np.degrees(epochs.get_data().mean(axis=(1, 2))) - epochs.metadata.x)) < 0.2


@pytest.mark.slow
def test_events_that_are_spikes_gather_at_saccades_and_go_with_cleaning(planted):
    truth, subject, _ = planted
    chance = np.random.default_rng(0).uniform(1, 140, 200)

    def detect(raw):
        band = np.abs(raw.filter(40, 150).get_data()[0])
        peaks = signal.find_peaks(band, 30e-6, distance=50)[0] / 500
        return pd.DataFrame({"onset": np.r_[peaks, chance], "channel": ["spikes"] * len(peaks) + ["chance"] * 200})

    table = subject.control_events(detect, picks=[truth.contacts.spike_uv.argmax()])
    spikes, others = table.loc["spikes"], table.loc["chance"]
    assert spikes.at_saccades > 0.9 * spikes.n > 100
    assert spikes.q < 1e-20
    assert spikes.survive_at_saccades < 0.1 * spikes.at_saccades
    assert (others.p > 0.05, others.survive) == (True, 200)
    events = np.column_stack([np.rint(chance * 500).astype(int), np.ones((200, 2), int)])
    assert list(subject.control_events(events).iloc[0, :4]) == list(others.iloc[:4])
    with pytest.raises(ValueError, match="Give seconds"):
        subject.control_events(chance * 500)


@pytest.mark.filterwarnings("ignore:Nothing was subtracted", "ignore:eye_matched is missing")
def test_a_condition_may_have_any_name_and_mistakes_are_named(tmp_path):
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-5, (4, 10_000)), mne.create_info(4, 500, "seeg"))
    raw.set_annotations(mne.Annotations([2, 5, 8, 11, 14], 0, list("12345")))
    conditions = {"CS+": 1, "CS": 2, "go/no": [3, 5], "go": [4, 5], "a > b": [1, 2]}
    subject = Subject.from_raw(raw, tmp_path, trials={"event": [1, 2, 3, 4, 5], "conditions": conditions})
    epochs = pickle.loads(pickle.dumps(subject.epochs("trial")))
    assert [list(epochs[name].selection) for name in conditions] == [[0], [1], [2, 4], [3, 4], [0, 1]]
    assert (list(epochs[["CS+", "go"]].selection), list(epochs["onset > 10"].selection)) == ([0, 3, 4], [3, 4])
    assert epochs.compute_tfr("morlet", [20], n_cycles=3, average=True).nave == 5
    assert "from Epochs" in repr(epochs.compute_psd())
    with pytest.warns(UserWarning, match="Nothing was subtracted|No eye movements are known"):
        table = subject.control(len)
    assert list(table.value.fillna(0)) == [5, 5, 5, 0]
    for call, error, words in [
        (lambda: subject.raw(remove=["blinks"]), ValueError, "'blink'"),
        (lambda: subject.raw(cleaned=False, remove="blink"), ValueError, "Leave it out"),
        (lambda: subject.raw(gaze=True), Unavailable, "no eye tracker"),
        (lambda: subject.table("fixations"), Unavailable, "tracker"),
        (lambda: subject.control(len, match="load"), ValueError, "'load'"),
        (lambda: subject.control(lambda epochs: epochs.times), TypeError, "Series"),
    ]:
        with pytest.raises(error, match=words):
            call()


def test_the_notebook_runs_only_when_asked_for():
    notebooks = catalog.notebooks(None)
    assert set(catalog.select(notebooks, [])) == {one.name for one in notebooks} - catalog.select(
        notebooks, ["controls"]
    )
