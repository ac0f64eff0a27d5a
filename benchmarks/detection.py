"""Finding saccades and their spike in simulated subjects: with a tracker, without one, and where there is none.

Usage: python benchmarks/detection.py [--parts tracker blind spike_free] [--seed 200]
"""

import argparse

import numpy as np
import pandas as pd
from subjects import DESIGNS, median_and_worst, simulated

from eyespike.simulate import scoring
from eyespike.stages import cleaning, detection, issp

INTRUDERS = [
    {"discharge_rate": 0.1},
    {"discharge_rate": 1.0},
    {"discharge_rate": 0.3, "heartbeat": 40},
    {"discharge_rate": 2.5, "muscle": 25},
]


def tracker(seed: int, design: dict) -> dict[str, float]:
    with simulated(seed, **design) as (truth, subject):
        found, tracking = detection.saccades(subject), detection.tracking(subject)
        # No detector can find what the tracker did not see.
        seen = np.searchsorted(tracking.seen.ravel(), truth.saccades.onset) % 2 == 1
        scores = scoring.detection_scores(truth.saccades, found.onset.to_numpy())
        scores["recall_while_seen"] = scoring.detection_scores(truth.saccades[seen], found.onset.to_numpy())["recall"]
        ends = np.array([0, truth.trials[-1]])
        clock_error = np.abs(tracking.clocks[0](ends) - (truth.clock[0] + truth.clock[1] * ends)).max()
        strongest = truth.contacts.spike_uv.idxmax()
        size_error = issp.measure(subject).table.amplitude_uv[strongest] / truth.contacts.spike_uv[strongest] - 1
        return scores | {"clock_samples": clock_error * design["tracker_rate"], "size_error": 100 * abs(size_error)}


def blind(seed: int, design: dict) -> dict[str, float]:
    with simulated(seed, **design, **INTRUDERS[seed % 4] | {"discharge_rate": 0.2}, tracker=False) as (truth, subject):
        scores = scoring.detection_scores(truth.saccades, detection.saccades(subject).onset.to_numpy())
        spike = truth.spike_patterns, truth.spike_activity, truth.saccades.spike_time.to_numpy()
        left = scoring.cleaning_scores(cleaning.cleaned(subject).data, truth.design.sfreq, *spike)["spike_left"]
        if reason := detection.from_signals(subject, "brain").reason:
            print(reason)
        return scores | {"spike_left": left}


def spike_free(seed: int, design: dict) -> dict[str, float]:
    with simulated(seed, **design | {"spike": 0}, **INTRUDERS[seed % 4]) as (_, subject):
        unplaced = subject.with_settings({"electrodes": None})
        return {
            "saccades_reported": len(detection.from_signals(subject, "brain").times),
            "without_positions": len(detection.from_signals(unplaced, "brain").times),
            "spike_shown_at_true_saccades": detection.spike(subject).source is not None,
        }


def main() -> None:
    parts = {part.__name__: part for part in (tracker, blind, spike_free)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=list(parts))
    parser.add_argument("--seed", type=int, default=200)
    options = parser.parse_args()
    for name in options.parts:
        rows = []
        for number, design in enumerate(DESIGNS):
            rows.append(parts[name](options.seed + number, design))
            print(name, number, {key: round(float(value), 3) for key, value in rows[-1].items()}, flush=True)
        summary = median_and_worst(pd.DataFrame(rows).astype(float), ("precision", "recall", "recall_while_seen"))
        print(f"\n{name}: median (worst)\n{summary.to_string()}\n")


if __name__ == "__main__":
    main()
