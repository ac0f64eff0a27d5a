"""Simulated subjects on the real Neuromag layout, under its real empty-room noise, with the head 5 mm off.

Usage: EYESPIKE_TEST_DATA=... python benchmarks/neuromag.py [FIRST_SEED [N_SEEDS [SCENARIO ...]]]
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from eyespike import Subject
from eyespike.methods.signal import epochs
from eyespike.simulate.meg import Simulation, simulate_meg
from eyespike.stages import detection, verdict

FIRST_SEED = 900  # the methods were tuned on lower seeds


def recall(truth: Simulation, subject: Subject) -> dict[str, Any]:
    found, times = detection.from_signals(subject, "brain"), truth.saccades.spike_time.to_numpy()
    if not len(found.times):
        return {"recall": 0, "why": found.reason}
    hit = epochs.distance_to(times, found.times) < 0.02
    right = epochs.distance_to(found.times, times) < 0.02
    shares = {"recall": hit, "in trials": hit[truth.saccades.in_trial], "over 2°": hit[truth.saccades.amplitude > 2]}
    return {name: round(float(np.mean(one)), 3) for name, one in (shares | {"precision": right}).items()}


def verdicts(truth: Simulation, subject: Subject) -> dict[str, Any]:
    answer = verdict.response(subject)
    table = answer.table.merge(truth.contacts[["name", "type"]], left_on="channel", right_on="name")
    sources = [(one.shown, round(one.t, 1), one.position.tolist()) for one in answer.sources]
    return table[table.verdict != "none"].groupby(["verdict", "type"]).size().to_dict() | {"sources": sources}


_STILL = {"tracker": False, "spike": 0, "rotation": 0}
SCENARIOS: dict[str, tuple[Any, dict[str, Any]]] = {
    **{f"spike-{size}": (recall, {"tracker": False, "spike": size, "n_trials": 12}) for size in (400, 800, 1600)},
    "troubled": (recall, {"tracker": False, "spike": 800, "n_trials": 12, "discharge_rate": 0.5, "heartbeat": 1000}),
    "no-spike": (recall, _STILL | {"n_trials": 12, "discharge_rate": 2.0, "heartbeat": 1000, "muscle": 50}),
    **{f"gamma-{size}": (verdicts, {"gamma": size, "n_trials": 48}) for size in (100, 200)},
    "muscle": (verdicts, {"gamma": 0, "muscle": 50, "n_trials": 48}),
}


def main(first: int = FIRST_SEED, n_seeds: int = 5, *scenarios: str) -> None:
    data = Path(os.environ["EYESPIKE_TEST_DATA"]) / "recordings" / "meg"
    site = {"system": data / "test-ave.fif.gz", "room": data / "test_erm-cov.fif", "head_error": 5}
    for name in scenarios or SCENARIOS:
        measure, design = SCENARIOS[name]
        for seed in range(int(first), int(first) + int(n_seeds)):
            with tempfile.TemporaryDirectory() as folder:
                truth = simulate_meg(folder, seed, **site, **design)
                print(name, seed, measure(truth, Subject(truth.params_file, folder)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
