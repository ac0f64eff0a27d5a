"""The eye model on the real Magnes 148 geometry, and the calls on simulated recordings against their truth.

Usage: EYESPIKE_TEST_DATA=... python benchmarks/meg_artifacts.py [SEEDS]
"""

import os
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from eyespike import Subject
from eyespike.errors import Unavailable
from eyespike.simulate.meg import simulate_meg
from eyespike.stages import meg, meg_model

CASES = {
    "monophasic": {},
    "monophasic, 100 fT": {"spike": 100},
    "monophasic, rotation × 5": {"rotation": 300},
    "biphasic (0.65)": {"spike_rebound": 0.65},
    "biphasic, 150 fT": {"spike_rebound": 0.65, "spike": 150},
    "biphasic, rotation × 5": {"spike_rebound": 0.65, "rotation": 300},
    "no spike": {"spike": 0},
    "no spike, rotation × 5": {"spike": 0, "rotation": 300},
}


def model(folder: Path, n_seeds: int) -> None:
    table = Path(os.environ["EYESPIKE_TEST_DATA"]) / "recordings/bti/magnes148_sensors.tsv"
    params = simulate_meg(folder / "model", n_sensors=8, n_trials=2).params_file
    for name, sensors in (("Real Magnes 148", str(table.absolute())), ("Default helmet", "default")):
        subject = Subject(params, folder / "model", {"meg.sensors": sensors})
        measures = meg_model.rotation(subject).measures.iloc[:, 2:] * 100
        print(f"\n{name}, in %: at Gawne's position, and over all {len(measures)} positions of the eyes")
        print(measures.agg(["min", "max"]).T.assign(Gawne=measures.iloc[0]).round(2))
        for seed in range(n_seeds):
            explained = meg_model.random_saccades(subject.with_settings({"seed": seed})).explained.values
            print(f"seed {seed}: 1, 2, 3 ... components explain", np.round(100 * explained, 4))


def recordings(folder: Path, n_seeds: int) -> None:
    print("\nSimulated recordings: the call for all saccades, and the calls by direction")
    for name, design in CASES.items():
        overall, each, removed = Counter[str](), Counter[str](), []
        for seed in range(n_seeds):
            with TemporaryDirectory(dir=folder) as place:
                subject = Subject(simulate_meg(place, seed, n_trials=16, **design).params_file, place)
                try:
                    calls = list(meg.spike_shape(subject).table["shape"])
                except Unavailable:
                    calls = ["no spike shown"]
                overall.update(calls[:1])
                each.update(calls[1:])
                if not design:
                    removed.append(meg.isolation(subject).table.query("n_removed == 3").artifact_removed)
        print(f"{name:26} {dict(overall)}  {dict(each)}", flush=True)
        if removed:
            print("  three components remove, of spike and rotation:", np.round(removed, 3).tolist())


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 5
        model(Path(scratch), seeds)
        recordings(Path(scratch), seeds)
