"""Logs as the stimulus programs save them, joined to their triggers."""

import numpy as np
import pandas as pd
import pytest

from eyespike.io.log_join import join_nested
from eyespike.io.logs import named_column, read_log
from io_helpers import refused, write

RNG = np.random.default_rng(0)
TRUTH = pd.DataFrame({"onset": 1 + np.cumsum(RNG.uniform(2, 3, 20)).round(3), "code": RNG.choice([1, 2], 20)})
TRUTH = TRUTH.assign(category=np.where(TRUTH.code == 1, "face", "house"), rt=RNG.uniform(0.4, 0.9, 20).round(3))
TRIALS = list(TRUTH.itertuples())


def joined(path):
    """The log's row for each trigger. All must have one, and not by their order alone."""
    log, join = join_nested(read_log(path), TRUTH[["onset"]].assign(code=TRUTH.code.astype(str), run=0), path)
    assert (sorted(join.triggers), join.premise) == (list(TRUTH.index), False)
    return log.iloc[join.rows].set_axis(join.triggers).sort_index()


def resaved(folder, rows):
    """As written; and in upper case, with another separator and encoding, and with empty rows."""
    upper = [line for row in rows for line in ([str(cell).upper() for cell in row], [""] * len(row))]
    return write(folder / "a.log", *rows), write(folder / "b.csv", *upper, sep=";", encoding="utf-16")


def presentation(code=lambda trial: trial.code, summary=True):
    """Each picture has a cross before and a mask after. The buttons have the triggers' codes. Trial 3 is missed."""
    names = "Subject,Trial,Event Type,Code,kind(str),Time,TTime,Uncertainty,Duration,Uncertainty,ReqTime,ReqDur"
    rows = [["Scenario - a"], ["Logfile written - 01/02/2020 10:00:00"], [], [*names.split(","), "Stim Type"], []]
    second = [[], ["Event Type", "Code", "Type", "Response", "RT", "RT Uncertainty", "Time", "Uncertainty"], []]
    for t in TRIALS:
        at, rt, outcome = round(1e4 * t.onset) + 70_000, round(1e4 * t.rt), "miss" if t.Index == 3 else "hit"
        for label, time, kind in (("cross", at - rt, "other"), (code(t), at, outcome), ("mask", at + 1000, "other")):
            shown = t.category * (time == at)
            rows += [["Doe", t.Index, "Picture", label, shown, time, 0, 1, 1000, 2, 0, "next", kind]]
        rows += [["Doe", t.Index, "Response", t.code, "", at + rt, rt, 1]] * (outcome == "hit")
        second += [["Picture", code(t), outcome, *([t.code, rt, 2] if outcome == "hit" else [""] * 3), at, 1]]
    return [*rows, ["Doe", 20, "Quit", "", "", at + 20_000, 0], *second * summary]


@pytest.mark.parametrize("summary", [True, False])
def test_presentation_gives_stimuli_with_their_responses_in_seconds(tmp_path, summary):
    for path in resaved(tmp_path, presentation(summary=summary)):
        log = joined(path)
        np.testing.assert_allclose(log.time, TRUTH.onset + 7)
        np.testing.assert_allclose(log[["rt", "response"]], TRUTH[["rt", "code"]].drop(3).reindex(TRUTH.index))
        assert list(log[named_column(log, "kind", "", path)].str.lower()) == list(TRUTH.category)
        assert "subject" not in log


def test_presentations_buttons_and_masks_are_not_taken_for_its_stimuli(tmp_path):
    path = write(tmp_path / "a.log", *presentation(lambda trial: trial.category))
    assert list(joined(path).code) == list(TRUTH.category)
    with refused("ambiguous.*log_rows"):  # with one code, nothing tells a picture from its mask
        join_nested(read_log(path), TRUTH[["onset"]].assign(code="7", run=0), path)


def test_edataaids_export_with_its_rows_of_types_and_three_levels(tmp_path):
    rows = [["STRING", *["INTEGER"] * 3, "STRING", "STRING", "INTEGER", "INTEGER"]]
    rows += [["EXPNAME", *["LOG_LEVEL"] * 3, *["VARIABLE"] * 4], [1, 2, 3, 4, 2, 3, 3, 4]]
    rows += [["ExperimentName", "Block", "Trial", "SubTrial", "Kind[Block]", "Kind[Trial]", "Pic.OnsetTime", "Ask.RT"]]
    for t in TRIALS:
        start = ["a", t.Index // 10 + 1, t.Index % 10 + 1]
        rest = ["mixed", t.category, round(1000 * t.onset) + 900]
        rows += [[*start, sub, *rest, round(1000 * t.rt) if sub == 3 else "NULL"] for sub in (1, 2, 3)]
    for path in resaved(tmp_path, rows):
        log = joined(path)
        assert list(log[named_column(log, "Kind", "", path)].str.lower()) == list(TRUTH.category)
        np.testing.assert_allclose(log["ask.rt"], 1000 * TRUTH.rt)


def frame(level, **values):
    lines = [f"Level: {level}", "*** LogFrame Start ***", *(f"{key}: {value}" for key, value in values.items())]
    return ["\t" * (level - 1) + line for line in (*lines, "*** LogFrame End ***")]


def test_eprimes_own_log_with_inner_lists_and_a_procedure_for_each_condition(tmp_path):
    levels = [f"LevelName: {name}" for name in ("Session", "Block", "Trial", "SubTrial")]
    lines = ["*** Header Start ***", *levels, "*** Header End ***", *frame(2, Procedure="Welcome")]
    for t in TRIALS:
        lines += [line for word in "abc" for line in frame(4, Procedure="Word", word=word)]
        lines += frame(3, Procedure=t.category, rt=t.rt, **{f"{t.category}.OnsetTime": round(1000 * t.onset)})
        lines += frame(2, Procedure="Run", half=t.Index // 10) * (t.Index % 10 == 9)
    for text in (lines, [f"{line.upper()}\n" for line in lines]):
        log = joined(write(tmp_path / "a.txt", *text, *frame(1, Subject=4), encoding="utf-16"))
        assert list(log["procedure[trial]"].str.lower()) == list(TRUTH.category)
        assert (list(log.rt), list(log.half)) == (list(TRUTH.rt), [0] * 10 + [1] * 10)


def test_psychopys_table_with_an_inner_loop_two_routines_and_a_second_header(tmp_path):
    header = "category,trials.thisN,words.thisN,pic.started,pic_2.started,key.rt,"
    rows = [header]
    for t in TRIALS:
        times = f"{t.onset + 5:.3f}," if t.Index < 10 else f",{t.onset + 5:.3f}"
        rows += [header] * (t.Index == 10) + [f"{t.category},{t.Index},0,{times},,", f"{t.category},{t.Index},1,,,,"]
        rows += [f"{t.category},{t.Index},,,,[{t.rt}],"]
    log = joined(write(tmp_path / "a.csv", *rows, encoding="utf-8-sig"))
    assert (list(log.category), list(log["key.rt"])) == (list(TRUTH.category), list(TRUTH.rt))


@pytest.mark.parametrize("form", ["{{'kind': '{}', 'n': np.int64({})}}", "OrderedDict([(u'kind', u'{}'), ('n', {})])"])
def test_psychopys_log(tmp_path, form):
    lines = ["0.5 \tWARNING \tA frame was dropped", "0.6 \tEXP \tNew trial (rep=0, index=0): {'task': 'see, say'}"]
    for t in TRIALS:
        lines += [f"{t.onset - t.rt:.4f} \tEXP \tNew trial (rep=0, index=1): {form.format(t.category, t.Index)}"]
        lines += [f"{t.onset:.4f} \tEXP \tpic: autoDraw = True", f"{t.onset + t.rt:.4f} \tDATA \tKeypress: left"]
    log = joined(write(tmp_path / "a.log", *lines))
    assert (list(log.kind), list(log.n), set(log.task)) == (list(TRUTH.category), list(TRUTH.index), {"see, say"})


def test_what_holds_no_trials_is_refused_with_the_file_to_give(tmp_path):
    with refused("summary of a loop.*own .csv"):
        read_log(write(tmp_path / "a.csv", "kind,n,rt_raw,order", "face,1,0.4,1", "house,1,0.5,0", "", "extraInfo"))
    with refused("binary format.*txt"):
        read_log(write(tmp_path / "a.edat3", "x"))
