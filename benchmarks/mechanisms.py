"""How often potentials and phase clustering are found, misread, or found in nothing.

Usage: python benchmarks/mechanisms.py [--subjects 10] [--seed 500] [--only planted,null,eyes]
"""

import argparse

import numpy as np
import pandas as pd
from subjects import simulated

from eyespike.simulate import Simulation, responses
from eyespike.simulate import potentials as slow
from eyespike.stages import coherence, eye_waves, phase_reset, potentials

#: Where each role's mechanism is judged.
PLANTED = {
    "reset": ("saccade", "theta"),
    "waxing reset": ("saccade", "theta"),
    "alpha reset": ("saccade", "alpha"),
    "trial reset": ("trial", "theta"),
    "evoked": ("saccade", "theta"),
    "weak_evoked": ("saccade", "theta"),
    "trial_evoked": ("trial", "delta"),
    "long trial wave": ("trial", "delta"),
    "hidden at saccades": ("saccade", "theta"),
    "hidden at trials": ("trial", "theta"),
}
ONLY_TRIALS = ["trial_evoked", "long trial wave", "hidden at trials", "trial reset"]


def plant(truth: Simulation, rng: np.random.Generator) -> pd.Series:
    """Add further responses to contacts that have none, and return every contact's role."""
    grid, none, saccades = slow.grid(truth), np.array([]), truth.saccades.onset.to_numpy()
    added = [
        ("waxing reset", slow.waxing_rhythm(saccades, 28, 6, *grid, rng)),
        ("alpha reset", slow.waxing_rhythm(saccades, 20, 11, *grid, rng)),
        ("trial reset", responses.theta_rhythm(truth.trials, 28, *grid, rng)),
        ("long trial wave", responses.added_wave(truth.trials, 150, 1.1, *grid)),
    ]
    for event, onsets in (("saccades", saccades), ("trials", truth.trials)):
        for rhythm in 2 * [responses.theta_rhythm(none, 28, *grid, rng), slow.waxing_rhythm(none, 28, 6, *grid, rng)]:
            wave = slow.hidden_wave(onsets, rng.uniform(22, 36), rng.uniform(0.3, 0.8), rhythm, grid[0])
            added.append((f"hidden at {event}", wave))
    roles = truth.contacts.role.copy()
    for row, (role, samples) in zip(rng.permutation(roles.index[roles == ""]), added, strict=False):
        slow.add(truth, samples, row)
        roles[row] = role
    return roles.replace("", "nothing").set_axis(truth.contacts.name)


def planted(seeds: range) -> None:
    mechanisms, erps = [], []
    for seed in seeds:
        design = {"spike": (45, 70, 110)[seed % 3], "n_trials": (48, 96)[seed % 2], "sfreq": 500, "n_contacts": 36}
        with simulated(seed, **design) as (truth, subject):
            roles = plant(truth, np.random.default_rng(seed))
            for tables, table in ((mechanisms, phase_reset.mechanisms(subject)), (erps, potentials.table(subject))):
                tables.append(table.assign(role=table.channel.map(roles)))
    table, erp = pd.concat(mechanisms, ignore_index=True), pd.concat(erps, ignore_index=True)
    judged = table[
        [PLANTED.get(row.role) == (row.event, row.band) or row.role == "nothing" for row in table.itertuples()]
    ]
    print("\nMechanisms\n", pd.crosstab(judged.role, judged.mechanism).to_string())
    print("\nTheir sources\n", pd.crosstab(judged.role, judged.source).to_string())
    added = table[table.role.str.contains("evoked|hidden|wave") & (table.mechanism != "none")]
    print(f"Added responses called a reset in any band: {(added.mechanism == 'phase_reset').sum()} of {len(added)}")
    print("\nShare of ERPs with q ≤ 0.01\n", (erp.q <= 0.01).groupby([erp.role, erp.event]).mean().unstack().round(3))
    leaks = erp[erp.role.isin(ONLY_TRIALS) & (erp.event != "trial")]
    print(f"Responses to the trial found at saccades or fixations: {(leaks.q <= 0.01).sum()} of {len(leaks)}")


def null(seeds: range) -> None:
    rows = []
    for seed in seeds:
        design = {"task": ("search", "fixation")[seed % 3 == 2], "layout": ("strips", "depths")[seed % 2]}
        design |= {"spike": (0, 45)[seed % 4 < 2], "n_trials": (24, 48, 96)[seed % 3], "n_contacts": 32, "sfreq": 500}
        with simulated(seed, responses=False, **design) as (_, subject):
            erp, regions = potentials.table(subject), phase_reset.by_region(subject)
            row = {
                "subjects with any ERP": (erp.q <= 0.01).any(),
                "subjects with any clustering": (phase_reset.mechanisms(subject).q <= 0.01).any(),
                "subjects with any eye wave": eye_waves.table(subject)[["eyeball", "blink"]].any(axis=None),
                "subjects with any change in a region": (regions.q <= 0.01).any(),
                "ERPs with p < 0.05": (erp.p < 0.05).mean(),
                "ERPs with p < 0.01": (erp.p < 0.01).mean(),
                "regions' tests with p < 0.01": (regions.p < 0.01).mean(),
                "the same, as published": (regions.published_p < 0.01).mean(),
            }
            if not design["spike"]:
                changed = coherence.change(subject, "common reference").pairs.sign != 0
                row["pairs that change in coherence, without a spike"] = float(changed.mean())
        rows.append(row)
    print("\nThe eyes move and nothing responds\n", pd.DataFrame(rows).astype(float).agg(["mean", "max"]).T.round(4))


def eyes(seeds: range) -> None:
    rows, conditions = (
        [],
        {"tracker": {}, "no tracker": {"saccades.source": "brain"}, "no positions": {"electrodes": None}},
    )
    for seed in seeds:
        design = {"task": "fixation", "held_gaze": 10, "n_trials": 120} if seed % 2 else {"n_trials": 48}
        design |= {"layout": ("strips", "depths")[seed % 3 == 2], "tracker_loss": (0, 0.1)[seed % 4 > 1]}
        with simulated(seed, n_contacts=32, sfreq=500, spike=70, lid=0.01, **design) as (truth, subject):
            rng, truth = np.random.default_rng(seed), slow.with_orbitofrontal(truth)
            slow.add(truth, slow.eyeball(truth, 4, rng) + slow.blink_waves(truth, 150, rng))
            roles = truth.contacts.set_index("name").role
            for condition, settings in conditions.items():
                one = subject.with_settings(settings)
                table, erp, waves = phase_reset.mechanisms(one), potentials.table(one), eye_waves.table(one)
                role, bare = table.channel.map(roles), erp[erp.channel.map(roles) == ""]
                own = table[
                    [
                        PLANTED.get(name) == (row.event, row.band)
                        for name, row in zip(role, table.itertuples(), strict=True)
                    ]
                ]
                own, claimed = (
                    own[own.channel.map(roles) != "weak_evoked"],
                    table.mechanism.isin(["evoked", "phase_reset"]),
                )
                row = {
                    "condition": condition,
                    "eye-only ERPs": len(bare),
                    **{f"  source {name}": n for name, n in bare.source.value_counts().items()},
                    "eye-only rows of clustering": (role == "").sum(),
                    "  called evoked or a reset": claimed[role == ""].sum(),
                    "planted responses that cluster": (own.mechanism != "none").sum(),
                    "  called the brain's": (own.source == "brain").sum(),
                    "  called the eyes'": (own.source == "eyes").sum(),
                    "nearest contact: step recognised": waves.eyeball.iloc[-1],
                    "nearest contact: blink recognised": waves.blink.iloc[-1],
                }
                rows.append(row)
    totals = pd.DataFrame(rows).groupby("condition", sort=False).sum().T.astype(int)
    print("\nA step of 4 µV a degree, and blinks of 150 µV in 60% of trials\n", totals.to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=10)
    parser.add_argument("--seed", type=int, default=500)
    parser.add_argument("--only", default="planted,null,eyes")
    options = parser.parse_args()
    for part in (planted, null, eyes):
        if part.__name__ in options.only.split(","):
            part(range(options.seed, options.seed + options.subjects))


if __name__ == "__main__":
    main()
