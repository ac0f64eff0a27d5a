"""How often a contrast's verdict is right, and whether its error rate holds.

Usage: python benchmarks/contrasts.py [--subjects 20] [--seed 5000] [--only KIND ...]
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from subjects import simulated

from eyespike import Subject, attribute
from eyespike.methods.signal import epochs
from eyespike.simulate import Simulation, background
from eyespike.stages import attribution, contrasts, recording

LAYOUTS = [("strips", 22), ("depths", 30), ("strips", 14)]
POLE, ELSEWHERE = 0, 9
SEARCH = {"task": "search", "sfreq": 512, "calm_saccades": 0.25}
MICRO = {"tracker_rate": 120, "tracker_noise": 0.15, "calm_saccades": 0.1, "n_trials": 360, "trial_spacing": 1.6}
#: Each kind's design, from a size that goes from 1 to 3.
FALSE = {
    "saccades": lambda size: SEARCH | {"spike": 45 * size},
    "microsaccades": lambda size: MICRO | {"spike": 45 * size},
    "blinks": lambda size: {"lid": 12 * size, "calm_blinks": 0.15},
    "jaw": lambda size: {"temporalis": 5 * size, "calm_muscle": 0.3},
}
TRUE = {"busy_gamma": {POLE: 2.5, ELSEWHERE: 2.5}}
KINDS = FALSE | {
    "true": lambda size: TRUE,
    "true under saccades": lambda size: TRUE | SEARCH | {"spike": 25 * size},
    "blocked": lambda size: {"block": [80, 40, 20, 10][round(100 * size) % 4], "drift": 6},
}
N_SHUFFLES = 5
BRAIN = ["cortical", "mixed"]


def design(kind: str, number: int, n: int) -> dict[str, Any]:
    layout, n_contacts = LAYOUTS[number % len(LAYOUTS)]
    usual = {"task": "fixation", "n_trials": 160, "responses": False, "conditions": True, "trial_spacing": 1.8}
    usual |= {"layout": layout, "n_contacts": n_contacts}
    usual |= {"pops": 1 / 7, "drift": 3, "discharge_rate": 0.4} if number % 2 else {}
    usual |= {"gamma": {POLE: 2, ELSEWHERE: 3}} if number % 4 > 1 or kind == "blocked" else {}  # in both conditions
    return usual | KINDS[kind](3 ** (number / max(n - 1, 1)))


def shuffled(subject: Subject, rng: np.random.Generator) -> np.ndarray:
    """The least p anywhere, for random labels with from a tenth to half of the trials on one side."""
    given, found = attribution.arguments(subject), []
    for share in np.linspace(0.1, 0.5, N_SHUFFLES):
        trials = given["epochs"].metadata
        given["epochs"].metadata = trials.assign(label=1.0 * (rng.permutation(len(trials)) < share * len(trials)))
        found.append(attribute(**given, formula="label").table.p.min())
    return np.array(found)


def true_db(truth: Simulation, subject: Subject, table: pd.DataFrame) -> list[float]:
    """By how much the brain's power in busy trials exceeds that in calm ones, in each contact's own window."""
    sfreq, found = truth.design.sfreq, []

    def mean(signal: np.ndarray, window: tuple[float, float]) -> np.ndarray:
        power = background.band_power(signal, sfreq)
        return epochs.cut(power, np.rint(truth.trials * sfreq).astype(int), epochs.lags(window, sfreq)).mean(axis=1)

    for row, (name, start, stop) in enumerate(table[["channel", "start", "stop"]].to_numpy()):
        if row not in truth.design.busy_gamma or np.isnan(start):
            found.append(0.0)
            continue
        rest = recording.load(subject).data[row] - truth.spike_patterns[row] @ truth.spike_activity
        levels, added = mean(rest, (-0.4, -0.1)), mean(truth.responses[name], (start, stop))
        level = levels[levels < 5 * np.quantile(levels, 0.7)].mean()
        found.append(10 * np.log10((level + added[truth.busy].mean()) / (level + added[~truth.busy].mean())))
    return found


def summary(rows: pd.DataFrame) -> pd.Series:
    def share(right: pd.Series) -> str:
        return f"{right.sum()}/{len(right)}" if len(right) else ""

    brain, shown = rows.verdict.isin(BRAIN), rows[rows.verdict != "none"]
    false = shown[~shown.true]
    largest = false.loc[false.response_db.abs().groupby(false.seed).idxmax()]
    return pd.Series({
        "subjects falsely brain": share((brain & ~rows.true).groupby(rows.seed).any()),
        "with a false effect": share((~rows.true & (rows.verdict != "none")).groupby(rows.seed).any()),
        "its largest is artifact": share(largest.verdict == "artifact"),
        "the pole's is artifact": share(false.verdict[false.row == POLE] == "artifact"),
        "its dB": f"{largest.all_db.median():.1f}", "matched": f"{largest.matched_db.median():.1f}",
        "true at the pole": share(brain[rows.true & (rows.row == POLE)]),
        "true elsewhere": share(brain[rows.true & (rows.row != POLE)]),
        "covered": share(rows.true_db.between(rows.brain_low, rows.brain_high)[rows.verdict != "none"]),
        "design cannot tell": share(rows.blocked.groupby(rows.seed).any()),
    })  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=20)
    parser.add_argument("--seed", type=int, default=5000)
    parser.add_argument("--only", nargs="+", default=list(KINDS))
    parser.add_argument("--save", help="a TSV file for every contact's verdict")
    options, tables, chances = parser.parse_args(), [], []
    for kind in options.only:
        for number in range(options.subjects):
            seed = options.seed + 100 * list(KINDS).index(kind) + number
            with simulated(seed, **design(kind, number, options.subjects)) as (truth, subject):
                (effect,) = contrasts.effects(subject)
                table = effect.table.assign(true_db=true_db(truth, subject, effect.table)).reset_index(names="row")
                true = table.row.isin(list(truth.design.busy_gamma))
                tables.append(table.assign(kind=kind, seed=seed, true=true, blocked=effect.n_blocks > 0))
                if kind in ("blinks", "blocked"):
                    chances += list(shuffled(subject, np.random.default_rng(seed)))
        print(kind, "done", flush=True)
    rows = pd.concat(tables, ignore_index=True)
    print(pd.DataFrame({kind: summary(part) for kind, part in rows.groupby("kind", sort=False)}).to_string())
    for alpha in (0.05, 0.01):
        print(f"Shuffled labels with p ≤ {alpha} anywhere: {np.sum(np.array(chances) <= alpha)}/{len(chances)}")
    if options.save:
        rows.to_csv(options.save, sep="\t", index=False)


if __name__ == "__main__":
    main()
