"""What spike_model truly leaves, what the report says of that, and whether it does harm.

Usage: python benchmarks/spike_left.py [--parts tracker lifelike blind ... scalp halves harm] [--trials 48]
"""

import argparse
import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd
from subjects import DESIGNS, median_and_worst, simulated

from eyespike import SpikeModel, Subject
from eyespike.findings.detection import conclude
from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.simulate import Simulation, outside, scoring
from eyespike.simulate import potentials as slow
from eyespike.simulate.scalp import simulate_scalp
from eyespike.stages import cleaning, comparison, detection

_SMALL = {"n_contacts": 22, "sfreq": 1000}
_FIXATION = _SMALL | {"task": "fixation", "n_trials": 300, "responses": False, "spike": 15}
_MICRO = _FIXATION | {"n_trials": 500, "trial_spacing": 1.6, "tracker_noise": 0.15}
PARTS = {
    "tracker": DESIGNS,
    "lifelike": [design | {"lifelike": True} for design in DESIGNS],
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
_LIFELIKE_CAP = {"lifelike": True, "sfreq": 250, "muscle": 3, "blink_rate": 0.15, "n_trials": 180}
CAPS = [_LIFELIKE_CAP | {"reference": reference} for reference in (None, "TP9", "Cz") for _ in range(2)]
HALVED = [_SMALL | {"n_contacts": n, "lifelike": lifelike} for n in (12, 24, 48) for lifelike in (False, True)]
HARMED = [_SMALL | {"n_contacts": n, "spike": spike} for n, spike in ((22, 45), (12, 60), (48, 35), (22, 90))]


def truly(truth: Simulation, subject: Subject) -> dict[str, float]:
    cleaned, spike = cleaning.cleaned(subject).data, (truth.design.sfreq, truth.spike_patterns, truth.spike_activity)
    scores = scoring.cleaning_scores(cleaned, *spike, truth.saccades.spike_time.to_numpy())
    kept = [
        scoring.response_kept(cleaned, row, truth.responses[name], spike[1][row] @ spike[2])
        for row, name in truth.contacts.name[truth.contacts.role == "saccade_gamma"].items()
    ]
    return {"truth": scores["spike_left"], "pole_error_db": scores["pole_error_db"], "kept": min(kept, default=np.nan)}


def said(subject: Subject) -> dict[str, float]:
    found = comparison.left(subject, "spike_model")
    return {name: 100 * getattr(found, name) for name in ("estimate", "high", "missed", "brain_like")}


def left(seed: int, design: dict) -> dict[str, float]:
    threshold = design.pop("threshold", 6)  # at 11, the tracker finds a quarter of the microsaccades
    with simulated(seed, **design) as (truth, subject):
        subject = subject.with_settings({"saccades.threshold": threshold})
        row = truly(truth, subject) | {"warned": any(one.level == "caution" for one in conclude(subject))}
        row |= scoring.detection_scores(truth.saccades, detection.listed(subject).onset.to_numpy(), 0)
        return row | said(subject) if detection.spike(subject).source else row


def scalp(seed: int, design: dict) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        truth = simulate_scalp(folder, seed, **design)
        subject, spike = (
            Subject(truth.params_file, folder),
            (truth.patterns["spike"], truth.spike_activity, truth.spikes),
        )
        scores = scoring.cleaning_scores(cleaning.cleaned(subject).data, truth.design.sfreq, *spike)
        return {"truth": scores["spike_left"], "dip_db": scores["dip_db"]} | said(subject)


def halves(seed: int, design: dict) -> dict[str, float]:
    """Fitted to the first half with the tracker's saccades, and applied to the second with none."""
    with simulated(seed, **design) as (truth, subject):
        raw, saccades, sfreq = subject.raw(cleaned=False), detection.found(subject), truth.design.sfreq
        start = raw.n_times // 2
        model = SpikeModel().fit(raw.copy().crop(0, start / sfreq), saccades[saccades.onset < start / sfreq])
        before = raw.crop(start / sfreq).get_data()
        removed = 1e6 * (before - model.apply(raw).get_data()).astype(np.float32)
        cleaned, times = (
            Cleaned(1e6 * before, np.eye(len(before)), removed, None),
            truth.saccades.spike_time - start / sfreq,
        )
        spike = truth.spike_patterns, truth.spike_activity[:, start:], times[times > 0].to_numpy()
        return {"truth": scoring.cleaning_scores(cleaned, sfreq, *spike)["spike_left"]}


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
    parts = {name: (left, designs) for name, designs in PARTS.items()}
    parts |= {"scalp": (scalp, CAPS), "halves": (halves, HALVED), "harm": (harm, HARMED)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=list(parts))
    parser.add_argument("--seed", type=int, default=4100)
    parser.add_argument("--trials", type=int, default=48)
    options = parser.parse_args()
    for name in options.parts:
        rows, (measure, designs) = [], parts[name]
        for number, design in enumerate(designs):
            rows.append(measure(options.seed + number, {"n_trials": options.trials} | design))
            print(name, number, {key: round(float(value), 2) for key, value in rows[-1].items()}, flush=True)
        table = pd.DataFrame(rows).astype(float)
        summary = median_and_worst(table, ("precision", "recall", "kept", "dip_db"))
        print(f"\n{name}: median (worst)\n{summary.to_string()}")
        if "high" in table:
            print(f"the bound holds in {(table.high >= table.truth).sum()} of {table.high.count()}\n")


if __name__ == "__main__":
    main()
