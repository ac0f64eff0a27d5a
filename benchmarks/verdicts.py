"""How often the verdict is right, on subjects that hold what a real one may.

Usage: python benchmarks/verdicts.py [--subjects 10] [--seed 1000] [--only KIND ...]
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from subjects import simulated

from eyespike import Subject
from eyespike.methods.signal import epochs
from eyespike.simulate import Simulation, background
from eyespike.stages import recording, verdict

LAYOUTS = [("strips", 22), ("depths", 40), ("strips", 48), ("grid", 32), ("strips", 14)]
POOR_TRACKER = {"tracker_rate": 120, "tracker_noise": 0.15}
FAST = {"trial_spacing": 0.65, "n_trials": 300, "gamma_window": (0.15, 0.55)}
SEARCH = {"task": "search", "n_trials": 80}
#: Each kind's design, from a size that goes from barely visible (0.5) to ten times the usual, and a coin's toss.
KINDS = {
    "microsaccades": lambda size, _: {"n_trials": 500, "trial_spacing": 1.6, "spike": 15 * size} | POOR_TRACKER,
    "temporalis": lambda size, _: {"temporalis": 5 * size},
    "held gaze": lambda size, _: {"held_gaze": 12, "eye_muscle": 4 * size},
    "blinks": lambda size, _: {"lid": 12 * size},
    "reference": lambda size, _: {"reference_muscle": 4 * size},
    "stimulation": lambda size, toss: {"stimulation": 60 * size, "stimulation_jitter": 0.03 * toss},
    "spike": lambda size, _: SEARCH | {"spike": 45 * size},
    "nothing": lambda size, _: {"spike": 0},
    "faint under the spike": lambda size, _: SEARCH | {"gamma": {0: 0.5 + size / 50}},
    "1 dB under the spike": lambda size, _: SEARCH | {"gamma": {0: 1.1, 1: 1.1, 4: 1.1}},
    "gamma under the spike": lambda size, _: SEARCH | {"spike": 45 * size, "gamma": {0: 3.5, 9: 3.5}},
    "burst after saccades": lambda size, toss: (
        SEARCH | {"burst": {0: 12 * size**0.5}, "saccade_gamma_latency": 0.12 if toss else 0.06}
    ),
    "gamma beside muscle": lambda size, _: {"temporalis": 5 * size, "gamma": {0: 3.5, 5: 3.5, 8: 5, 12: 3.5}},
    "spreading gamma": lambda size, toss: {"gamma": {1: 3 + size, 10: 3.5}, "gamma_spread": 6, "temporalis": 5 * toss},
    "no tracker": lambda size, toss: {"tracker": False, "spike": 10, "positions": toss, "gamma": {1: 3.5, 9: 3 + size}},
    "small array": lambda size, _: {"layout": "small", "n_contacts": 16, "gamma": {5: 2 + size}, "gamma_spread": 40},
    "fast trials": lambda size, _: FAST | {"gamma": {9: 3 + size / 2}},
}
BRAIN = ["cortical", "mixed"]
#: An artifact of this size (dB) is clear.
CLEAR = 2.0


def designs(kind: str, n: int) -> Iterator[dict[str, Any]]:
    for number, size in enumerate(np.geomspace(0.5, 10, n)):
        layout, n_contacts = LAYOUTS[number % len(LAYOUTS)]
        if layout == "grid" and kind not in ("temporalis", "reference", "stimulation", "nothing", "spreading gamma"):
            layout = "strips"  # the rest need a temporal pole
        usual = {"task": "fixation", "n_trials": 100, "responses": False, "layout": layout, "n_contacts": n_contacts}
        yield (
            usual
            | ({"pops": 1 / 7, "drift": 3, "discharge_rate": 0.4} if number % 2 else {})
            | KINDS[kind](size, number % 4 > 1)
        )


def truths(truth: Simulation, subject: Subject) -> dict[str, np.ndarray]:
    """By source, contacts × time (−0.4 to 1 s) of the power that it adds, as a share of the background's."""
    sfreq, n_contacts = truth.design.sfreq, len(truth.contacts)
    cutter = np.rint(truth.trials * sfreq).astype(int), epochs.lags((-0.4, 1), sfreq)
    sources = truth.outside | {"spike": (truth.spike_patterns, truth.spike_activity)}
    found = {name: np.zeros((n_contacts, len(cutter[1]))) for name in [*sources, "brain"]}
    for row, contact in enumerate(truth.contacts.name):
        signals = {name: patterns[row] @ courses for name, (patterns, courses) in sources.items()}
        signals |= {"brain": truth.responses[contact]} if contact in truth.responses else {}
        rest = recording.load(subject).data[row] - sum(signals.values())
        levels = epochs.cut(background.band_power(rest, sfreq), *cutter)[:, : int(0.3 * sfreq)].mean(axis=1)
        for name, signal in signals.items():
            power = epochs.cut(background.band_power(signal, sfreq), *cutter).mean(axis=0)
            found[name][row] = power / levels[levels < 5 * np.quantile(levels, 0.7)].mean()
    return found


def scored(table: pd.DataFrame, shares: dict[str, np.ndarray]) -> pd.DataFrame:
    """The verdicts with the truth: in their own window, and at the most in any 100 ms (outside) or 300 ms (brain)."""
    times = np.linspace(-0.4, 1, shares["brain"].shape[1])
    bases = {name: share[:, times < -0.1].mean(axis=1, keepdims=True) for name, share in shares.items()}
    changes = {name: (share - bases[name]) / (1 + bases["brain"]) for name, share in shares.items()}

    def largest(change: np.ndarray, length: float) -> np.ndarray:
        means = [change[:, (times >= t) & (times < t + length)].mean(axis=1) for t in np.arange(0, 1.01 - length, 0.05)]
        return 10 * np.log10(1 + np.max(means, axis=0).clip(-0.9))

    within = (times >= table.start.fillna(0).to_numpy()[:, None]) & (times < table.stop.fillna(0.5).to_numpy()[:, None])
    outside = pd.DataFrame({name: largest(change, 0.1) for name, change in changes.items() if name != "brain"})
    own = pd.DataFrame({name: np.mean(changes[name], axis=1, where=within) for name in outside})
    return table.assign(
        true_db=10 * np.log10(1 + np.mean(changes["brain"], axis=1, where=within).clip(-0.99)),
        gamma=largest(changes["brain"], 0.3), any_brain=shares["brain"].any(),
        outside=outside.max(axis=1), true_source=own.idxmax(axis=1),
    )  # fmt: skip


def summary(rows: pd.DataFrame) -> pd.Series:
    def share(right: pd.Series) -> str:
        return f"{right.sum()}/{len(right)}" if len(right) else ""

    brain, without = rows.verdict.isin(BRAIN), rows[~rows.any_brain]
    clear, responding = without[without.outside >= CLEAR], rows[(rows.verdict != "none") & rows.brain_low.notna()]
    named = (clear.verdict == "artifact") & (clear.source == clear.true_source)
    return pd.Series({
        "subjects falsely brain": share(without.verdict.isin(BRAIN).groupby(without.seed).any()),
        "contacts falsely brain": int((brain & (rows.true_db.abs() < 0.02)).sum()),
        "clear artifacts": share(clear.verdict == "artifact"),
        "with their source": share(named),
        "each subject's largest": share(named[clear.groupby("seed").outside.idxmax()]),
        "3 dB is brain": share(brain[(rows.gamma >= 3) & (rows.kind != "small array")]),
        "1 dB is artifact": share(rows.verdict[rows.gamma >= 1] == "artifact"),
        "0.4-1 dB is artifact": share(rows.verdict[rows.gamma.between(0.4, 1)] == "artifact"),
        "intervals cover": share(responding.true_db.between(responding.brain_low, responding.brain_high)),
    })  # fmt: skip


def report(rows: pd.DataFrame) -> None:
    table = pd.DataFrame(
        {kind: summary(part) for kind, part in rows.groupby("kind", sort=False)} | {"all": summary(rows)}
    )
    print(table.T.to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--only", nargs="+", default=list(KINDS))
    parser.add_argument("--save", help="a TSV file for every contact's verdict and truth")
    options, tables = parser.parse_args(), []
    for kind in options.only:
        first = options.seed + 100 * list(KINDS).index(kind)
        for seed, design in enumerate(designs(kind, options.subjects), first):
            with simulated(seed, **design) as (truth, subject):
                table = scored(verdict.table(subject), truths(truth, subject))
                tables.append(table.assign(kind=kind, seed=seed, passed=verdict.response(subject).check.passed))
        print(kind, "done", flush=True)
    rows = pd.concat(tables, ignore_index=True)
    report(rows)
    print(
        "Subjects by the number of added muscles that passed as brain:",
        rows.groupby("seed").passed.first().value_counts().to_dict(),
    )
    if options.save:
        rows.to_csv(options.save, sep="\t", index=False)


if __name__ == "__main__":
    main()
