"""States, trials with no baseline, and the scan over frequencies, from settings to words."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.formula.api import ols

from eyespike import InputError, Subject, Unavailable
from eyespike.findings import contrasts as findings
from eyespike.plots import contrasts as plots
from eyespike.stages import contrast_eyes, contrasts, recording, trials, verdict

SFREQ, NAMES = 250, ["Fz", "Cz", "Pz", "Oz", "F7", "T7", "F8", "T8"]
LATERAL = NAMES[4:]
TIMES = np.arange(240 * SFREQ) / SFREQ
TASK = TIMES // 20 % 2 == 1
CUES = np.arange(0.8, 239, 2) + np.random.default_rng(0).uniform(0, 0.1, 120)


def made(folder, kind="eeg", names=NAMES, **settings):
    """Blocks of 20 s. The task has 8 dB more broadband noise at the sides, and 34 Hz at Fz after each of its cues."""
    rng = np.random.default_rng(0)
    data = rng.normal(size=(8, len(TIMES)))
    data[4:] *= np.where(TASK, 10 ** (8 / 20), 1)
    rhythm = signal.sosfiltfilt(
        signal.butter(2, (32, 36), "bandpass", fs=SFREQ, output="sos"), rng.normal(size=len(TIMES))
    )
    data[0] += 4 * rhythm * TASK * ((TIMES - 0.8) % 2 < 0.6)
    data[1, np.isin(TIMES // 2, [3, 14, 35]) & (abs(TIMES % 2 - 1) < 0.02)] -= 40
    raw = mne.io.RawArray(1e-5 * data, mne.create_info(names, SFREQ, kind), verbose="error")
    marks = mne.Annotations(20.0 * np.arange(12), 20, ["rest", "task"] * 6)
    marks.append(CUES, 0, np.where(CUES // 20 % 2, "go", "wait"))
    usual = {"line_frequency": 50, "saccades": {"source": "none"}}
    return Subject.from_raw(raw.set_annotations(marks), folder, **usual, **settings)


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    design = {"trials": {"event": ["rest", "task"], "segment": 2}, "contrasts": {"c": ["task", "rest"]}}
    return made(tmp_path_factory.mktemp("states"), **design)


@pytest.fixture(scope="module")
def cued(states):
    return states.with_settings({"trials": None, "contrasts": None}).with_settings(
        {"trials.event": ["wait", "go"], "contrasts.c": ["go", "wait"], "gamma.baseline": None}
    )


def test_the_eyes_of_states_are_shown_by_segment(states):
    blinks = [(time, time + 0.1) for time in TIMES[TASK][100::400]]
    found = contrast_eyes.eyes(states.with_settings({"review.added_blinks": blinks}), "c")
    assert found.table.means[0] == pytest.approx([SFREQ / 400, 0], abs=0.02)
    assert plots.eyes(found, "c").panels[0].layout["xaxis"]["title"]["text"] == "Time from segment onset (s)"


def test_muscle_in_one_state_is_a_difference_and_an_artifact(states):
    effect = contrasts.effect(states, "c")
    table = effect.table.set_index("channel")
    assert table.verdict.to_dict() == dict.fromkeys(NAMES, "none") | dict.fromkeys(LATERAL, "artifact")
    np.testing.assert_allclose(table.response_db[LATERAL], 8, atol=0.5)
    assert (effect.n_blocks, effect.answer.n_trials, len(effect.answer.question.pool)) == (12, 119, 12)
    with pytest.raises(Unavailable, match="no baseline"):
        verdict.table(states)


def test_saccades_that_are_not_known_are_not_alike(states):
    found = findings.eyes(states, "c")
    assert (found.headline.startswith("Saccades could not be compared"), found.level) == (True, "caution")
    assert contrasts.table(states)[["direct_db", "direct_low", "matched_db"]].isna().all(axis=None)


def test_one_block_a_state_says_what_differs_and_that_drift_could_make_it(states):
    log = states.params_file.with_name("blocks.csv")
    pd.DataFrame({"number": range(12)}).to_csv(log, index=False)
    two = states.with_settings({"trials.log": log, "trials.exclude": {"number": [">1"]}})
    assert set(contrasts.table(two).set_index("channel").verdict[LATERAL]) == {"artifact"}
    assert any("2 blocks, so the design cannot tell" in one.headline for one in findings.conclude(two, "c"))


def test_runs_are_states_and_short_events_are_refused(states):
    whole = recording.trials(states.with_settings({"trials.event": "run-1", "trials.segment": 7}))
    np.testing.assert_allclose(whole.onset, 7 * np.arange(34))
    with pytest.raises(InputError, match="the longest lasts 20 s"):
        recording.trials(states.with_settings({"trials.segment": 25}))


def test_a_baseline_that_hides_a_difference_is_named_and_so_is_a_rhythm_outside_the_band(cued):
    first, elsewhere, lasting, *_ = findings.conclude(cued, "c")
    assert first.headline.startswith("No gamma difference between go and wait could be shown at 70–100 Hz")
    assert "With no baseline, the gamma difference between go and wait comes from muscle on 4" in first.headline
    assert "baseline: none" in lasting.text
    assert "exploratory" in elsewhere.text
    assert "`bands: {28-38 Hz: [28, 38]}`" in elsewhere.text
    judged = contrasts.in_band(cued.with_settings({"bands": {"28-38 Hz": [28, 38]}}), "c", "28-38 Hz").table
    assert list(judged.channel[judged.verdict == "cortical"]) == ["Fz"]


def test_a_formula_with_discharges_and_no_baseline_is_statsmodels_on_the_tables(tmp_path):
    rng = np.random.default_rng(1)
    log = pd.DataFrame(
        {"Load": rng.choice(["a+b", "c"], 120), "Side": rng.integers(2, size=120), "RT": rng.random(120)}
    )
    design = {
        "trials": {"event": ["wait", "go"], "log": log.assign(onset=CUES), "log_onset": "onset"},
        "gamma": {"baseline": "none"},
    }
    design["contrasts"] = {"c": {"formula": "Load * Side + RT", "term": "load:side"}}
    subject = made(tmp_path, "seeg", [f"A{k}" for k in range(1, 9)], **design)
    table, rows = contrasts.table(subject), trials.power(subject).merge(trials.table(subject), on="trial")
    assert set(rows.trial) - set(rows.trial[rows.channel == "A2"]) == {3, 14, 35}
    assert table.n_dropped[1] == 3
    fits = [ols("gamma_db_before ~ load * side + rt", part).fit() for _, part in rows.groupby("channel")]
    np.testing.assert_allclose(table.gamma_db_before, [one.params["load[T.c]:side"] for one in fits], atol=0.001)
    assert "the change in gamma with Load = c × Side" in findings.conclude(subject, "c")[0].overview.results.replace(
        "The", "the"
    )
