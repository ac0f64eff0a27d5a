import json

import numpy as np
import pandas as pd
import pytest

from eyespike import Subject
from eyespike.errors import InputError
from eyespike.init import write_params
from eyespike.io.log_join import join_log
from eyespike.run import owner, preflight
from eyespike.stages import questions, recording
from eyespike.study import Study
from io_helpers import refused, signals, write, write_fif

N = 40


def experiment(seed=0, n=N, even=False):
    rng = np.random.default_rng(seed)
    code = rng.choice([7, 8], n)
    return pd.DataFrame(
        {
            "trial": np.arange(n),
            "onset": 1 + np.cumsum(np.full(n, 2.0) if even else rng.uniform(1.8, 2.4, n).round(2)),
            "trigger": code,
            "category": np.where(code == 7, "face", "house"),
            "correct": (rng.random(n) < 0.8).astype(int),
            "rt": rng.uniform(0.4, 0.9, n).round(3),
        }
    )


def joined(log, truth, **columns):
    """The trial of each paired row, and of its trigger."""
    triggers = pd.DataFrame({"onset": truth.onset, "code": truth.trigger.astype(str), "run": 0})
    join = join_log(log.set_axis(np.arange(len(log)) + 2), triggers, "log.csv", **columns)
    return list(log.trial.iloc[join.rows]), list(truth.trial.iloc[join.triggers])


def subject_with(folder, truth, log=None, marks=(), **settings):
    marks = [(row.onset, 0, f"Stimulus/S  {row.trigger}") for row in truth.itertuples()] + list(marks)
    write_fif(folder / "r_raw.fif", ["A1", "A2"], signals(2, 9500), "seeg", 100.0, marks)
    trials = {"event": [7, 8]} | settings.pop("trials", {})
    if log is not None:
        log.to_csv(folder / "log.csv", index=False)
        trials["log"] = "log.csv"
    text = json.dumps({"subject": "01", "recording": "r_raw.fif", "trials": trials} | settings)
    return Subject(write(folder / "p.yaml", text), folder / "out")


@pytest.mark.parametrize("columns", [["onset", "trigger"], ["onset"], ["trigger"], ["category"]], ids="+".join)
def test_a_log_is_joined_rightly_or_refused_despite_lost_triggers_and_practice(columns):
    n_right = 0
    for seed in range(12):
        rng, everything = np.random.default_rng(seed), experiment(seed, 66)
        log = everything.assign(onset=1000 * (everything.onset * 1.0002 + 77 + rng.uniform(0, 0.017, 66)))
        truth = everything[rng.integers(7) :].drop(rng.choice(np.arange(10, 66), rng.integers(3), replace=False))
        try:
            rows, triggers = joined(log[["trial", "correct", "rt", *columns]], truth)
        except InputError:
            continue
        assert rows == triggers
        n_right += len(rows) >= len(truth) - 4
    assert n_right >= 10


def test_another_sessions_log_is_refused():
    for seed in range(1, 8):
        for columns in (["onset", "trigger"], ["trigger"], ["category"]):
            with refused("row|no column"):
                joined(experiment(seed)[["trial", *columns]], experiment())


@pytest.mark.parametrize("columns", [["onset", "trigger"], ["trigger"]], ids="+".join)
@pytest.mark.parametrize("at", [0, 17, N - 1])
def test_a_disagreement_names_its_row(columns, at):
    log = experiment()
    log.loc[at, "trigger"] = 15 - log.trigger[at]
    with refused(f"row {at + 2} has code {log.trigger[at]}, but its trigger"):
        joined(log[["trial", *columns]], experiment())


def test_what_nothing_tells_apart_is_refused():
    same = experiment(even=True).assign(trigger=7)
    assert joined(same[["trial", "rt"]], same)[0] == list(range(N))
    for log in (same[["trial", "rt"]], same[["trial", "trigger"]], same[["trial", "onset", "trigger"]]):
        with refused("ambiguous"):
            joined(log, same[1:])
    taking_turns = same.assign(trigger=[7, 8] * (N // 2))
    with refused("ambiguous"):
        joined(taking_turns[["trial", "trigger"]], taking_turns[2:])


def test_a_time_that_follows_the_trigger_before_does_not_shift_the_rows():
    truth = experiment().assign(trigger=7)
    log = pd.DataFrame({"trial": truth.trial, "cross.started": np.r_[0.3, truth.onset[:-1] + 1]})
    with refused("ambiguous"):
        joined(log, truth)
    assert joined(log.assign(**{"face.started": truth.onset + 9}), truth) == (list(range(N)),) * 2


def test_conditions_exclusions_and_contrasts(tmp_path):
    truth = experiment()
    log = truth.assign(onset=truth.onset + 50, participant="Doe", date="2020-01-02")
    conditions = {"face": 7, "house": {"Category": "HOUSE"}, "hits": {"category": "face", "correct": True}}
    trials = {"conditions": conditions, "exclude": {"rt": ">0.85"}}
    contrasts = {"kind": ["face", "house"], "speed": {"slope": "RT"}}
    subject = subject_with(tmp_path, truth, log, trials=trials, contrasts=contrasts)
    table, kept = recording.trials(subject), truth[truth.rt <= 0.85]
    assert list(table) == ["onset", "duration", "stimulus", "condition", "trial", "log_onset", *list(truth)[2:]]
    np.testing.assert_allclose(table[["onset", "stimulus", "rt"]], kept[["onset", "onset", "rt"]], atol=1e-5)
    assert list(recording.in_condition(subject, "hits")) == list((kept.trigger == 7) & (kept.correct == 1))
    assert set(table.condition) == {"face", "face+hits", "house"}
    assert list(questions.values_of(subject, "kind", recording.trial_set(subject))) == list(kept.trigger == 7)
    assert list(questions.values_of(subject, "speed", recording.trial_set(subject))) == list(kept.rt)
    assert f"Left out by `rt`: {N - len(kept)} trials." in preflight.check(subject).remarks
    log.assign(rt=0.5).to_csv(tmp_path / "log.csv", index=False)
    assert len(recording.trials(subject)) == N


def test_faults_of_a_contrast_are_named_by_check(tmp_path):
    subject = subject_with(tmp_path, experiment(), experiment(), trials={"conditions": {"face": 7, "house": 8}})
    for settings, words in [
        ({"contrasts.a": ["face", "huose"]}, "'huose'.*Did you mean 'house'"),
        ({"contrasts.a.slope": "rts"}, "`rts`.*Did you mean `rt`"),
        ({"contrasts.a.slope": "category"}, "needs numbers"),
        ({"contrasts.a": ["face", "cars"], "trials.conditions.cars": 9}, "'cars' of `contrasts.a` is empty"),
        ({"trials.conditions.a.categry": "face"}, "`categry`"),
        ({"trials.conditions.a.category": "faces"}, "Did you mean 'face'"),
        ({"contrasts.a": ["face"]}, "two different conditions"),
    ]:
        with refused(words):
            preflight.check(subject.with_settings(settings))
    few = subject.with_settings({"contrasts.a": ["face", "few"], "trials.conditions.few": {"trigger": 8, "correct": 0}})
    assert any("'few' has" in line and "too few" in line for line in preflight.check(few).remarks)


@pytest.mark.parametrize("response", [{"column": "rt"}, {"event": "R 1"}], ids=str)
def test_locking_to_the_response(tmp_path, response):
    truth = experiment()
    answered = truth.drop([3, 9])
    marks = [(row.onset + row.rt, 0, "R 1") for row in answered.itertuples()]
    log = truth.assign(rt=(1000 * answered.rt).reindex(truth.index, fill_value=0))
    subject = subject_with(tmp_path, truth, log, marks, trials={"response": response})
    table = recording.trials(subject)
    np.testing.assert_allclose(
        table[["stimulus", "onset"]].T, [answered.onset, answered.onset + answered.rt], atol=1e-4
    )
    assert recording.in_trials(subject, table.stimulus.to_numpy() + 0.1).all()


def test_logs_as_psychopy_eprime_and_excel_save_them(tmp_path):
    truth = experiment()
    subject = subject_with(tmp_path, truth.drop(20))
    rows = [f"{t.category},{t.onset + 31.2},[{t.rt}],Doe," for t in truth.itertuples()]
    psychopy = write(
        tmp_path / "a.csv", "category,image.started,key.rt,participant,", ",,,Doe,", *rows, encoding="utf-8-sig"
    )
    frame = "\tLevel: 2\n\t*** LogFrame Start ***\n"
    frame += "\tcategory: {}\n\tPic.OnsetTime: {:.0f}\n\tkey.RT: {}\n\t*** LogFrame End ***"
    frames = [frame.format(t.category, 1000 * t.onset + 9000, t.rt) for t in truth.itertuples()]
    session = "Level: 1\n*** LogFrame Start ***\nSessionDate: 01-02-2020\n*** LogFrame End ***"
    eprime = write(
        tmp_path / "b.txt", "*** Header Start ***", "*** Header End ***", *frames, session, encoding="utf-16"
    )
    truth.drop(columns="onset").rename(columns={"rt": "key.rt"}).to_excel(tmp_path / "c.xlsx", index=False, startrow=2)
    for log in (psychopy, eprime, tmp_path / "c.xlsx"):
        table = recording.trials(subject.with_settings({"trials.log": log}))
        assert list(table["key.rt"]) == list(truth.rt.drop(20)), log
        assert not {"participant", "sessiondate"} & set(table)


def test_conditions_from_a_bids_events_table_and_what_init_lists(tmp_path):
    truth = experiment()
    path = write_fif(tmp_path / "sub-01_ses-02_task-see_ieeg.fif", ["A1", "A2"], signals(2, 9500), "seeg", 100.0)
    events = truth.rename(columns={"category": "trial_type"}).drop(columns="trigger")
    events.to_csv(tmp_path / "sub-01_ses-02_task-see_events.tsv", sep="\t", index=False)
    (file,) = write_params(path, tmp_path / "params")
    text = file.read_text(encoding="utf-8")
    assert f"face ({(truth.trigger == 7).sum()}×)" in text
    assert "face: {trial_type: face}" in text
    subject = Subject(file, tmp_path / "out", {"trials": {"event": ["face", "house"], "exclude": {"correct": 0}}})
    assert list(recording.in_condition(subject, "face")) == list(truth.trigger[truth.correct == 1] == 7)
    other = write_fif(tmp_path / "sub-01_ses-03_task-see_ieeg.fif", ["A1", "A2"])
    (second,) = write_params(other, tmp_path / "params")
    assert Subject(second, tmp_path / "out").folder.name == "sub-01_ses-03_task-see" == second.stem


def finished(subject, /, **more):
    summary = {"format_version": 1, "status": "done", "metrics": {}, "settings": {"recording": ["r_raw.fif"]}}
    write(subject.folder / "summary.json", json.dumps(summary | more))
    owner.claim(subject)


def test_another_recordings_results_are_not_overwritten(tmp_path):
    first = subject_with(tmp_path / "a", experiment())
    finished(first)
    write_fif(tmp_path / "b" / "r_raw.fif", ["A1", "A2"])
    other = write(tmp_path / "b" / "p.yaml", first.params_file.read_text())
    with refused("another recording.*`session`"):
        owner.require_own(Subject(other, first.folder.parent))
    owner.require_own(Subject(other, first.folder.parent, {"session": "ses-2"}))
    moved = (tmp_path / "a").rename(tmp_path / "c")
    owner.require_own(Subject(moved / "p.yaml", moved / "out"))


def test_a_study_knows_whose_recordings_it_holds(tmp_path):
    file = subject_with(tmp_path, experiment()).params_file
    for given in ({"session": "a_b", "task": "x"}, {"task": "y"}, {"subject": "01_ses-old"}, {"subject": "pat_2"}):
        finished(Subject(file, tmp_path / "out", given), **given)
    assert Study(tmp_path / "out").recordings().drop(columns="subject").to_numpy().tolist() == [
        ["01", "a_b", "x"],
        ["01", "old", ""],
        ["01", "", "y"],
        ["pat_2", "", ""],
    ]
