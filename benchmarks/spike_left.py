"""What spike_model truly leaves, what the report says of that, and whether it does harm.

Usage: python benchmarks/spike_left.py [--parts tracker blind micro radial poor deaf weak slow harm] [--trials 48]
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from subjects import DESIGNS, median_and_worst, simulated

from eyespike import Subject
from eyespike.findings.detection import conclude
from eyespike.simulate import Simulation, outside, scoring
from eyespike.simulate import potentials as slow
from eyespike.stages import cleaning, comparison, detection

_SMALL = {"n_contacts": 22, "sfreq": 1000}
_FIXATION = _SMALL | {"task": "fixation", "n_trials": 300, "responses": False, "spike": 15}
_MICRO = _FIXATION | {"n_trials": 500, "trial_spacing": 1.6, "tracker_noise": 0.15}
PARTS = {
    "tracker": DESIGNS,
    "blind": [design | {"tracker": False} for design in DESIGNS],
    "micro": [_MICRO | {"spike": spike} for spike in (12, 15, 15, 15, 20, 27)],
    # 0.15° of noise in all, not on each axis. A velocity threshold then finds about one microsaccade in eight.
    "radial": [_MICRO | {"tracker_noise": 0.106}] * 6,
    "poor": [
        _SMALL | {"tracker_loss": 0.7},
        _SMALL | {"tracker_loss": 0.4, "spike": 25},
        _SMALL | {"tracker_rate": 60, "tracker_noise": 0.6},
        _SMALL | {"tracker_rate": 30, "tracker_noise": 0.3, "tracker_loss": 0.2, "muscle": 20},
        _FIXATION | {"tracker_noise": 0.25, "tracker_loss": 0.2},
        _FIXATION | {"tracker_noise": 0.3, "tracker_rate": 60, "spike": 30},
        _FIXATION | {"tracker": False, "spike": 35},
        _FIXATION | {"tracker_noise": 0.2, "held_gaze": 12, "spike": 45},
    ],
    "deaf": [_FIXATION | {"tracker_noise": 0.15, "spike": spike, "threshold": 11} for spike in (22, 26, 30, 40)],
    "weak": [_SMALL | {"tracker": False, "spike": spike} for spike in (23, 26, 29, 32, 35)],
    "slow": [_SMALL | {"tracker": False, "sfreq": sfreq, "spike": 70} for sfreq in (160, 200, 256)],
}
HARMED = [_SMALL | {"n_contacts": n, "spike": spike} for n, spike in ((22, 45), (12, 60), (48, 35), (22, 90))]


def truly(truth: Simulation, subject: Subject) -> dict[str, float]:
    cleaned, spike = cleaning.cleaned(subject).data, (truth.design.sfreq, truth.spike_patterns, truth.spike_activity)
    scores = scoring.cleaning_scores(cleaned, *spike, truth.saccades.spike_time.to_numpy())
    return {"truth": scores["spike_left"], "pole_error_db": scores["pole_error_db"]}


def left(seed: int, design: dict) -> dict[str, float]:
    threshold = design.pop("threshold", 6)  # at 11, the tracker finds a quarter of the microsaccades
    with simulated(seed, **design) as (truth, subject):
        subject = subject.with_settings({"saccades.threshold": threshold})
        row = truly(truth, subject) | {"warned": any(one.level == "caution" for one in conclude(subject))}
        row |= scoring.detection_scores(truth.saccades, detection.listed(subject).onset.to_numpy(), 0)
        if detection.spike(subject).source:
            said = comparison.left(subject, "spike_model")
            row |= {"said": 100 * said.estimate, "high": 100 * said.high, "missed": 100 * said.missed}
        return row


def harm(seed: int, design: dict) -> dict[str, float]:
    row = {}
    for name in ("calm", "pops", "discharges"):
        with simulated(seed, **design, discharge_rate=0, pops=(name == "pops") / 7) as (truth, subject):
            if name == "discharges":  # added afterwards, so that the background is the same
                plan, places = replace(truth.design, discharge_rate=2.0), truth.contacts[["x", "y", "z"]].to_numpy()
                _, (pattern, course) = outside.intrusions(
                    plan, places, slow.grid(truth)[1], np.random.default_rng(seed)
                )
                slow.add(truth, pattern @ course)
            spike = truth.design.sfreq, truth.spike_patterns, truth.spike_activity
            row[f"{name}_db"] = truly(truth, subject)["pole_error_db"] - row.get("calm_db", 0)
            row |= {
                f"{name}_over_{key}": uv for key, uv in scoring.harm(cleaning.cleaned(subject).data, *spike).items()
            }
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=[*PARTS, "harm"], choices=[*PARTS, "harm"])
    parser.add_argument("--seed", type=int, default=4100)
    parser.add_argument("--trials", type=int, default=48)
    options = parser.parse_args()
    for name in options.parts:
        rows = []
        for number, design in enumerate(PARTS.get(name, HARMED)):
            rows.append((left if name in PARTS else harm)(options.seed + number, {"n_trials": options.trials} | design))
            print(name, number, {key: round(float(value), 2) for key, value in rows[-1].items()}, flush=True)
        table = pd.DataFrame(rows).astype(float)
        print(f"\n{name}: median (worst)\n{median_and_worst(table, ('precision', 'recall')).to_string()}")
        if "high" in table:
            print(f"the bound holds in {(table.high >= table.truth).sum()} of {table.high.count()}\n")


if __name__ == "__main__":
    main()
