"""One true experiment, written with ordinary troubles: its trials and saccades come out right, or it is refused."""

import json
import os

import numpy as np
import pandas as pd

from eyespike import Subject
from eyespike.errors import InputError
from eyespike.stages import gaze, recording
from io_helpers import signals, write, write_fif

RATE, LENGTH, N_TRIALS = 500, 100, 40
CLOSE = 0.005  # s; two samples and a little
TRUTH = np.random.default_rng(1)
ONSETS = np.round(2 + np.cumsum(TRUTH.uniform(1.9, 2.6, N_TRIALS)) // 0.002 * 0.002, 3)
CODES = TRUTH.choice([7, 8], N_TRIALS)
SACCADES = np.round(np.arange(1, LENGTH - 1, 0.6) + TRUTH.integers(0, 100, 164) / RATE, 3)
TIME = np.arange(LENGTH * RATE) / RATE
BRAIN = signals(2, len(TIME))


def true_gaze():
    targets = TRUTH.uniform(2, 6, len(SACCADES)) * (-1) ** np.arange(len(SACCADES))
    knots = np.column_stack([SACCADES, SACCADES + 0.036]).ravel()
    x = np.interp(TIME, knots, np.column_stack([np.r_[0, targets[:-1]], targets]).ravel())
    return np.column_stack([x, 0 * x]) + TRUTH.normal(0, 0.01, (len(TIME), 2))


GAZE = true_gaze()


def pulses(times, codes, length):
    line = np.zeros(len(TIME))
    for time, code in zip(times, codes, strict=True):
        line[round(time * RATE) :][: round(length * RATE)] = code
    return line


def received(rng):
    """The triggers that one side got: some lost, and one perhaps doubled."""
    kept = np.delete(np.arange(N_TRIALS), rng.choice(N_TRIALS, rng.integers(4), replace=False))
    twice = rng.choice(kept, rng.integers(2))
    return np.r_[ONSETS[kept], ONSETS[twice] + 0.016], np.r_[CODES[kept], CODES[twice]]


def write_recording(folder, rng, recorded, settings):
    (times, codes), marks = received(rng), []
    kind = rng.choice(["annotations", "digital", "analogue"])
    line = pulses(times, codes, 0.008) * (kind == "digital")
    if kind == "annotations":
        marks = [(recorded(at), 0, f"S {code}") for at, code in zip(times, codes, strict=True)]
    elif kind == "digital" and rng.random() < 0.5:
        line += pulses(ONSETS[::5] - 0.2, [256] * 8, 0.4)  # a button that is still held
    elif kind == "analogue":
        line = rng.choice([-1, 1]) * pulses(times, np.ones(len(times)), rng.choice([0.01, 0.1, 0.6, 1.5]))
        troubles = [np.sin(TIME / 9) / 2, np.sin(100 * np.pi * TIME) / 10, rng.normal(0, 0.06, len(TIME))]
        line = rng.choice([3.3, 2500]) * (line + rng.integers(2, size=3) @ troubles + rng.normal(0, 0.003, len(TIME)))
        settings["trials"]["event"] = [1]
    cut = np.flatnonzero(np.isnan(recorded(TIME)))
    if len(cut) and rng.random() < 0.6:
        marks.append((cut[0] / RATE, 0, "New Segment/"))
    data, marks = np.delete(np.vstack([BRAIN, line]), cut, axis=1), [mark for mark in marks if np.isfinite(mark[0])]
    write_fif(folder / "r_raw.fif", ["A1", "A2", "TRIG"], data, ["seeg", "seeg", "stim"], RATE, marks)
    return kind


def write_table(folder, rng, recorded, settings):
    kind = rng.choice(["exact", "rounded", "with samples", "other clock", "milliseconds", "codes alone"])
    table = pd.DataFrame({"onset": recorded(ONSETS), "value": CODES})
    if kind in ("other clock", "milliseconds"):
        table["onset"] = (ONSETS * (1 + rng.uniform(-3e-4, 3e-4)) + rng.uniform(2, 900)) * (1, 1000)[kind[0] == "m"]
    elif kind == "codes alone":
        table = table[["value"]]
    elif kind != "exact":
        table = table.assign(**{"sample": (RATE * table.onset).round()} if kind == "with samples" else {})
        table["onset"] = table.onset.round(rng.choice([1, 2]))
    table.dropna().to_csv(folder / "events.csv", index=False)
    settings["channels"] = {"events": {"file": "events.csv"}}


def write_gaze(folder, rng):
    unit, scale = rng.choice([1, 1000, 1e6]), rng.choice([1, 35])
    stamps = (TIME * (1 + rng.uniform(-5e-4, 5e-4)) + rng.uniform(0, 1e4)) * unit
    columns = {
        "time": stamps,
        "x": scale * GAZE[:, 0],
        "y": scale * GAZE[:, 1],
        "trigger": pulses(*received(rng), 0.008),
    }
    rows = "\n".join(
        f"{t:.4f}\t{x:.3f}\t{y:.3f}\t{c:.0f}" for t, x, y, c in np.column_stack([*columns.values()]).tolist()
    )
    write(folder / "gaze.tsv", list(columns), rows)
    return {"file": "gaze.tsv"} | ({"units": "deg"} if scale == 1 else {})


def outcome(folder, seed):
    rng = np.random.default_rng(seed)
    pause = round(rng.uniform(5, 90) * RATE) / RATE + 1e-6
    length = rng.choice([0, 0, 0, 0.04, 0.7, 3.0, 8.0])

    def recorded(times):
        return np.where(times < pause, times, np.where(times < pause + length, np.nan, times - length))[()]

    settings = {"subject": "01", "recording": "r_raw.fif", "trials": {"event": [7, 8]}}
    if write_recording(folder, rng, recorded, settings) != "analogue" and rng.random() < 0.6:
        write_table(folder, rng, recorded, settings)
    subject = Subject(write(folder / "p.yaml", json.dumps(settings | {"gaze": write_gaze(folder, rng)})), folder)
    try:
        header = recording.open_source(subject).header
        found = recording.find_trials(subject, header).onset, gaze.track(subject, header, None).saccades.onset
    except InputError as error:
        return f"refused: {error.cause}"
    for name, times, truth in zip(("trials", "saccades"), found, (ONSETS, SACCADES), strict=True):
        truth = recorded(truth)[np.isfinite(recorded(truth))]
        # A pause within a pulse or a saccade makes one at the join, where nothing is analysed.
        times = times.to_numpy()[np.abs(times - pause) > 0.05 * bool(length)]
        if (miss := np.abs(times[:, None] - truth).min(axis=1).max()) > CLOSE or (np.diff(times) < 0.1).any():
            return f"wrong: {name} are up to {miss:.3f} s off"
        if len(times) < 0.8 * len(truth):
            return f"partial: {len(times)} of {len(truth)} {name}"
    return "right"


def test_trials_and_saccades_are_right_or_refused(tmp_path):
    outcomes = {seed: outcome(tmp_path, seed) for seed in range(int(os.environ.get("EYESPIKE_TEST_DRAWS", 10)))}
    others = {seed: result for seed, result in outcomes.items() if result != "right"}
    print(len(outcomes), "draws; not right:", *others.items(), sep="\n")
    assert not [result for result in others.values() if result.startswith("wrong")]
    assert len(others) <= 0.1 * len(outcomes)
