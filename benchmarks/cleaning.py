"""Every cleaning method against the true brain signal, on twelve varied simulated subjects.

Usage: python benchmarks/cleaning.py [--methods spike_model ica] [--trials 144] [--seed 100]
"""

import argparse

import numpy as np
import pandas as pd
from subjects import DESIGNS, median_and_worst, simulated

from eyespike import Subject
from eyespike.params.cleaning import METHODS
from eyespike.simulate import Simulation, scoring
from eyespike.stages import cleaning


def score(truth: Simulation, subject: Subject, method: str) -> dict[str, float]:
    subject = subject.with_settings({"cleaning.method": method.removesuffix("+bipolar")})
    cleaned, spike = cleaning.cleaned(subject).data, (truth.spike_patterns, truth.spike_activity)
    if method.endswith("+bipolar"):  # a montage shrinks signal and error alike, so this is its like for like
        cleaned.pairs = cleaning.neighbours(subject)
    scores = scoring.cleaning_scores(cleaned, truth.design.sfreq, *spike, truth.saccades.spike_time.to_numpy())
    locked = truth.contacts[truth.contacts.role.isin(["saccade_gamma", "evoked"]) & (cleaned.pairs is None)]
    kept = [
        scoring.response_kept(cleaned, row, truth.responses[name], spike[0][row] @ spike[1])
        for row, name in locked.name.items()
    ]
    return scores | {"response_kept": min(kept, default=np.nan)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=[*METHODS[:-1], "spike_model+bipolar"])
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--trials", type=int, default=48)
    options, rows = parser.parse_args(), []
    for number, design in enumerate(DESIGNS):
        with simulated(options.seed + number, n_trials=options.trials, **design) as (truth, subject):
            for method in options.methods:
                scores = score(truth, subject, method)
                print(number, method, {name: round(value, 1) for name, value in scores.items()}, flush=True)
                rows.append({"method": method, **scores})
    by_method = pd.DataFrame(rows).groupby("method", sort=False)
    print("\nMedian (worst)\n", by_method.apply(median_and_worst, ("dip_db", "response_kept")).to_string())


if __name__ == "__main__":
    main()
