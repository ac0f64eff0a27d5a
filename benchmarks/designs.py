"""Formulas, the direct effect and states, from the params file to the table.

Usage: python benchmarks/designs.py [--subjects 12] [--seed 8000] [--only interaction chance direct states] [--more 1.6]
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.formula.api import ols
from subjects import simulated

from eyespike import Subject
from eyespike.methods.attribution.design import ask
from eyespike.methods.attribution.search import calibrate
from eyespike.simulate import Simulation
from eyespike.stages import contrasts, trials

LAYOUTS = [("strips", 14), ("depths", 20), ("strips", 22)]
BRAIN = ["cortical", "mixed"]
FORMULA = {"formula": "load * side + rt", "term": "load:side"}
Rows = Iterator[dict[str, Any]]


def usual(number: int) -> dict[str, Any]:
    layout, n_contacts = LAYOUTS[number % len(LAYOUTS)]
    return {"layout": layout, "n_contacts": n_contacts, "sfreq": 512, "responses": False, "conditions": True}


def with_factors(truth: Simulation, subject: Subject, rng: np.random.Generator) -> Subject:
    """Busy trials are a main effect of `main`, one cell of `cell` × `other`, and two cells of `load` × `side`."""
    n, busy = len(truth.busy), truth.busy
    side, rest = rng.permutation(n) % 2 == 1, rng.permutation(n) % 3
    log = pd.DataFrame({"code": 7 + 2 * busy, "rt": rng.lognormal(-0.5, 0.3, n) + 0.1 * busy})
    log = log.assign(side=np.where(side, "right", "left"), load=np.where(busy == side, "more", "less"), main=1 * busy)
    log.assign(cell=1 * (busy | (rest == 1)), other=1 * (busy | (rest == 2))).to_csv(
        file := subject.params_file.with_name("log.csv"), index=False
    )
    formulas = {"crossed": FORMULA, "main": {"formula": "main * side + rt", "term": "main:side"}}
    formulas["cell"] = {"formula": "cell * other + rt", "term": "cell:other"}
    return subject.with_settings({"trials.log": file} | {f"contrasts.{name}": one for name, one in formulas.items()})


def interaction(seed: int, number: int, more: float) -> Rows:
    """4 dB in one cell of four, and as a crossover of ±2 dB; and a main effect of 4 dB, asked as an interaction."""
    design = {
        "task": "fixation",
        "n_trials": round(200 * more),
        "trial_spacing": 1.6,
        "busy_gamma": {9: 4, 5: 2},
        "gamma": {5: 1},
    }
    with simulated(seed, **usual(number), **design) as (truth, subject):
        subject, names = with_factors(truth, subject, np.random.default_rng(seed)), truth.contacts.name
        found = {name: contrasts.effect(subject, name).table for name in ("cell", "crossed", "main")}
        rows = trials.power(subject).merge(trials.table(subject), on="trial")
        theirs = [ols(f"gamma_db_before ~ {FORMULA['formula']}", rows[rows.channel == name]).fit() for name in names]
        gap = np.abs([one.params["load[T.more]:side[T.right]"] for one in theirs] - found["crossed"].gamma_db_before)
        yield {"kind": "4 dB in one cell is brain", "right": found["cell"].verdict[9] in BRAIN}
        yield {"kind": "a crossover of 4 dB is brain", "right": found["crossed"].verdict[5] in BRAIN}
        yield {"kind": "a main effect is no interaction", "right": (found["main"].verdict == "none").all()}
        yield {"kind": "within 0.005 dB of statsmodels", "right": gap.max() < 0.005, "size": gap.max()}


def chance(seed: int, number: int, more: float) -> Rows:
    """The test alone, of a main effect of 4 dB crossed with each of 100 factors that have nothing to do with it."""
    design = {"task": "fixation", "n_trials": round(200 * more), "trial_spacing": 1.6, "busy_gamma": {9: 4}}
    with simulated(seed, **usual(number), **design) as (_, subject):
        (effect,), rng = contrasts.effects(subject), np.random.default_rng(seed)
        power, main = effect.answer.power.transpose("stage", "channel", "trial", "time"), effect.sides.trials.term
        for _ in range(100):
            side = rng.permutation(len(main)) % 2
            question = ask(len(main), terms=np.column_stack([main * side, main, side]))
            effects = np.vstack(question.pool @ power.values)
            search = calibrate(effects, slice(power.n_baseline, power.sizes["time"]), question.dof, rng)
            yield {
                "kind": "by chance, no p is under 0.01",
                "right": (p := search.p(search.t(effects)).min()) > 0.01,
                "size": p,
            }


def direct(seed: int, number: int, more: float) -> Rows:
    """Two contacts answer each saccade, of which busy trials have more. One of them also has 3 dB of its own."""
    design: dict[str, Any] = {"task": "search", "n_trials": round(120 * more), "calm_saccades": [0.2, 0.4][number % 2]}
    design |= {"burst_width": [0.025, 0.05, 0.07][number // 2 % 3], "burst_growth": [0, 0.5, 1][number // 4 % 3]}
    design |= {"burst": {5: 14, 9: 14}, "saccade_gamma_latency": 0.15, "busy_gamma": {9: 3}, "gamma_window": (0, 1)}
    with simulated(seed, **usual(number), **design) as (_, subject):
        indirect, both = (contrasts.table(subject).loc[row] for row in (5, 9))
        covers, explained = indirect.direct_low <= 0 <= indirect.direct_high, indirect.eyes == "explained"
        yield {"kind": "an indirect effect is brain", "right": indirect.verdict in BRAIN, "size": indirect.response_db}
        yield {"kind": "its direct interval covers 0", "right": covers, "size": indirect.direct_db}
        yield {"kind": "it is said to be explained", "right": explained}
        yield {"kind": "3 dB beside it stays above 0", "right": both.direct_low > 0, "size": both.direct_db}


def states(seed: int, number: int, more: float) -> Rows:
    """Ten blocks of 20 s in each state. The background wanders by ±2 to ±4 dB, with periods of 100 to 500 s."""
    design = {"task": "fixation", "n_trials": round(200 * more), "trial_spacing": 2, "block": 10, "states": True}
    design |= {"drift": 2 + number % 3, "tracker": number % 4 < 3} | usual(number)
    with simulated(seed, **design, busy_gamma={9: 3}) as (_, subject):
        table = contrasts.table(subject)
        yield {"kind": "a state's 3 dB is brain", "right": table.verdict[9] in BRAIN, "size": table.response_db[9]}
    with simulated(seed + 500, **design, temporalis=[6, 10, 16][number // 3 % 3], calm_muscle=0.3) as (_, subject):
        table = contrasts.table(subject)
        worst = table.loc[table.response_db.idxmax()]
        yield {"kind": "a tense jaw is artifact", "right": worst.verdict == "artifact", "size": worst.response_db}
        yield {"kind": "and nowhere brain", "right": not table.verdict.isin(BRAIN).any()}
    with simulated(seed + 1000, **design) as (_, subject):
        table = contrasts.table(subject)
        yield {"kind": "drift alone is nothing", "right": (table.verdict == "none").all(), "size": table.p.min()}


def main() -> None:
    kinds, parser = (
        {one.__name__: one for one in (interaction, chance, direct, states)},
        argparse.ArgumentParser(description=__doc__),
    )
    parser.add_argument("--subjects", type=int, default=12)
    parser.add_argument("--seed", type=int, default=8000)
    parser.add_argument("--only", nargs="+", default=list(kinds), choices=list(kinds))
    parser.add_argument("--more", type=float, default=1, help="times as many trials")
    parser.add_argument("--save", help="a TSV file for every subject's result")
    options, rows = parser.parse_args(), []
    for name in options.only:
        for number in range(options.subjects):
            rows += [
                row | {"seed": options.seed + number}
                for row in kinds[name](options.seed + number, number, options.more)
            ]
            if options.save:
                pd.DataFrame(rows).to_csv(options.save, sep="\t", index=False)
    table = pd.DataFrame(rows).groupby("kind", sort=False)
    print(table.right.agg(["sum", "size"]).join(table["size"].agg(["min", "median", "max"])).round(3).to_string())


if __name__ == "__main__":
    main()
