"""How often the verdict and the mechanism are right, and how often they find something in nothing.

Usage: python benchmarks/verdicts.py [--subjects 10] [--seed 300]
"""

import argparse

import pandas as pd
from subjects import simulated

from eyespike.stages import coherence, phase_reset, potentials, verdict

#: Where each role's mechanism is judged, and what it truly is.
PLANTED = {
    "reset": ("saccade", "theta"),
    "evoked": ("saccade", "theta"),
    "weak_evoked": ("saccade", "theta"),
    "trial_evoked": ("trial", "delta"),
}
CONDITIONS = {
    "spike_model": {},
    "ica": {"cleaning.method": "ica"},
    "bipolar": {"cleaning.method": "bipolar"},
    "no cleaning": {"cleaning.method": "none"},
    "no tracker": {"saccades.source": "brain"},
}


def with_responses(seeds: range) -> None:
    verdicts, mechanisms = [], []
    for seed in seeds:
        design = {"spike": (45, 70, 110)[seed % 3], "n_trials": (48, 96)[seed % 2], "sfreq": 512}
        with simulated(seed, **design) as (truth, subject):
            roles = truth.contacts.set_index("name").role
            # A burst after each saccade is brain gamma too, but not a clear response to the trial.
            kinds = roles.map({"gamma": "brain gamma", "": "spike only"})
            for condition, settings in CONDITIONS.items():
                table = verdict.table(subject.with_settings(settings))
                verdicts.append(table.assign(condition=condition, truth=table.channel.map(kinds)))
            table = phase_reset.mechanisms(subject)
            mechanisms.append(table.assign(role=table.channel.map(roles)))
        print("seed", seed, flush=True)
    table = pd.concat(verdicts, ignore_index=True)
    print("\nVerdicts\n", pd.crosstab([table.truth, table.condition], table.verdict).to_string())
    table = pd.concat(mechanisms, ignore_index=True)
    planted = table[[PLANTED.get(row.role) == (row.event, row.band) or not row.role for row in table.itertuples()]]
    print("\nMechanisms\n", pd.crosstab(planted.role.replace("", "nothing planted"), planted.mechanism).to_string())
    added = table[table.role.str.contains("evoked") & (table.mechanism != "none")]
    print(f"Added responses called a reset in any band: {(added.mechanism == 'phase_reset').sum()} of {len(added)}")


def without_responses(seeds: range) -> None:
    rows = []
    for seed in seeds:
        with simulated(seed, responses=False, sfreq=512) as (_, subject):
            table = phase_reset.mechanisms(subject)
            row = {
                "with spike: a cortical or mixed verdict": verdict.table(subject)
                .verdict.isin(["cortical", "mixed"])
                .any(),
                "with spike: any mechanism": (table.mechanism != "none").any(),
            }
        with simulated(seed, responses=False, spike=0, sfreq=512) as (_, subject):
            row |= {
                "no spike: any verdict": (verdict.table(subject).verdict != "none").any(),
                "no spike: any mechanism": (phase_reset.mechanisms(subject).mechanism != "none").any(),
                "no spike: ERPs with p < 0.05": float((potentials.averages(subject).p < 0.05).mean()),
                "no spike: pairs with a change in coherence": float(
                    (coherence.change(subject, "common reference").pairs.sign != 0).mean()
                ),
            }
        rows.append(row)
    print("\nThe eyes move and nothing responds (share of subjects, or of tests)")
    print(pd.DataFrame(rows).astype(float).mean().round(4).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=10)
    parser.add_argument("--seed", type=int, default=300)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.subjects)
    with_responses(seeds)
    without_responses(seeds)


if __name__ == "__main__":
    main()
