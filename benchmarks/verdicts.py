"""How often the verdict is right, on simulated subjects that hold what a real one may.

Usage: python benchmarks/verdicts.py [--subjects 5] [--seed 1000] [--only KIND ...] [--save FILE]
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import planting
from scipy import ndimage, signal
from subjects import simulated

from eyespike import Subject
from eyespike.methods.signal import epochs
from eyespike.simulate import files
from eyespike.stages import recording, verdict

LAYOUTS = [("strips", 22), ("depths", 40), ("strips", 48), ("grid", 32), ("strips", 14)]
POOR_TRACKER = {"tracker_rate": 120, "tracker_noise": 0.15}
FAST = {"trial_spacing": 0.65, "n_trials": 300, "gamma_window": (0.15, 0.55)}
SEARCH = {"task": "search", "n_trials": 80}
AVERAGE = {"n_contacts": 24, "settings": {"reference": "average"}}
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
    "jaw, average reference": lambda size, _: AVERAGE | {"temporalis": 5 * size},
    "cable": lambda size, _: {"plant": planting.cable},
    "1 dB under the spike": lambda size, _: SEARCH | {"gamma": dict.fromkeys(range(8), 1.25)},
    "gamma under the spike": lambda size, _: SEARCH | {"spike": 45 * size, "gamma": {0: 3.5, 9: 3.5}},
    "burst after saccades": lambda size, toss: (
        SEARCH | {"burst": {0: 12 * size**0.5}, "saccade_gamma_latency": 0.12 if toss else 0.06}
    ),
    "gamma beside muscle": lambda size, _: {"temporalis": 5 * size, "gamma": {0: 3.5, 5: 3.5, 8: 5, 12: 3.5}},
    "spreading gamma": lambda size, toss: {"gamma": {1: 3 + size, 10: 3.5}, "gamma_spread": 6, "temporalis": 5 * toss},
    "no tracker": lambda size, toss: {"tracker": False, "spike": 10, "positions": toss, "gamma": {1: 3.5, 9: 3 + size}},
    "fast trials": lambda size, _: FAST | {"gamma": {9: 3 + size / 2}},
    "half, average reference": lambda size, _: AVERAGE | {"plant": planting.half},
    "jaw and gamma, average": lambda size, _: AVERAGE | {"plant": planting.few, "temporalis": 3 * size},
    "trigger's blip": lambda size, _: {"plant": planting.blip},
    "steady state": lambda size, _: {"plant": planting.steady},
    "sharp potential": lambda size, _: {"plant": planting.sharp},
    "beta fall": lambda size, _: {"plant": planting.beta, "settings": {"gamma.band": (13, 30)}},
    "in 8% of trials": lambda size, _: {"plant": planting.rare},
    "late response": lambda size, _: {"plant": planting.late, "trial_spacing": 1.7},
    "flat gamma": lambda size, toss: {
        "gamma": dict.fromkeys(range(1, 14, 2), 2 + size), "gamma_slope": 0, "gamma_band": (40, 400),
        "gamma_spread": 4 * toss
    },
    "small array": lambda size, _: {"layout": "small", "n_contacts": 16, "gamma": {5: 2 + size}, "gamma_spread": 40},
}  # fmt: skip
#: The kinds whose brain response cannot be shown, and so must merely not be called an artifact.
UNSHOWABLE = ["fast trials", "late response", "flat gamma", "small array"]
BRAIN = ["cortical", "mixed"]
#: An artifact of this size (dB) is clear.
CLEAR = 2.0
TIMES = np.arange(-0.4, 1, 0.01) + 0.005


def designs(kind: str, n: int) -> Iterator[dict[str, Any]]:
    for number, size in enumerate(np.geomspace(0.5, 10, n)):
        layout, n_contacts = LAYOUTS[number % len(LAYOUTS)]
        own = KINDS[kind](size, number % 4 > 1)
        if layout == "grid" and {"spike", "lid", "eye_muscle", "task"} & set(own) and kind != "nothing":
            layout = "strips"  # these need a temporal pole
        usual = {"task": "fixation", "n_trials": 100, "responses": False, "layout": layout, "n_contacts": n_contacts}
        usual |= {"gamma_band": (45, 300), "gamma_slope": (-2.1, -3, -4)[number % 3], "size": size}
        yield usual | ({"pops": 1 / 7, "drift": 3, "discharge_rate": 0.4} if number % 2 else {}) | own


def gains(samples: np.ndarray, sfreq: float, band: tuple[float, float], trials: np.ndarray) -> np.ndarray:
    """Channels × `TIMES` of mean log power over the baseline (dB), by plain SciPy."""
    sos, found = signal.butter(4, band, "bandpass", fs=sfreq, output="sos"), []
    for row in samples:
        analytic = signal.hilbert(signal.sosfiltfilt(sos, row), 2 ** int(np.ceil(np.log2(len(row)))))[: len(row)]
        power = ndimage.uniform_filter1d(np.abs(analytic) ** 2, round(0.05 * sfreq))
        found.append(
            np.log10(epochs.cut(power, *(np.rint(one * sfreq).astype(int) for one in (trials, TIMES)))).mean(0)
        )
    return 10 * (np.array(found) - np.array(found)[:, TIMES < -0.1].mean(axis=1, keepdims=True))


@contextmanager
def with_truth(seed: int, size: float, plant: Any = None, settings: Any = None, **design: Any) -> Iterator[Any]:
    """A subject, and by source the `gains` that it would have with that source alone, over those with none."""
    with simulated(seed, **design) as (truth, subject):
        data, settings = recording.load(subject), settings or {}
        sources = truth.outside | {"spike": (truth.spike_patterns, truth.spike_activity)}
        added = {name: (patterns @ courses).astype(np.float32) for name, (patterns, courses) in sources.items()}
        added = {name: one[data.channels.row] for name, one in added.items()}  # unsteady contacts are left out
        added["brain"] = np.array([truth.responses.get(name, 0 * added["spike"][0]) for name in data.names])
        rest = data.data[:] - sum(added.values())
        if plant:
            added |= plant(data, truth.trials, size, np.random.default_rng(seed))
            markers = list(zip(data.header.events.onset, data.header.events.code.astype(int), strict=True))
            files.write_brainvision(
                subject.params.recording[0], [rest + sum(added.values())], data.names, data.sfreq, markers
            )
        subject, responds = Subject(truth.params_file, subject.folder.parent, settings), added["brain"].any(axis=1)

        def measured(samples: np.ndarray) -> np.ndarray:
            samples = samples - samples.mean(axis=0) * ("reference" in settings)
            return gains(samples, data.sfreq, subject.params.gamma.band, truth.trials)

        alone = measured(rest)
        yield (
            subject,
            {name: measured(rest + one) - alone if one.any() else 0 * alone for name, one in added.items()},
            responds,
        )


def scored(table: pd.DataFrame, truths: dict[str, np.ndarray], responds: np.ndarray) -> pd.DataFrame:
    """The verdicts with the truth: in their own window, and at the most in any 100 ms (outside) or 300 ms (brain)."""

    def largest(change: np.ndarray, length: float) -> np.ndarray:
        means = [change[:, (t <= TIMES) & (t + length > TIMES)].mean(axis=1) for t in np.arange(0, 1.01 - length, 0.05)]
        return np.max(np.abs(means), axis=0)

    within = (table.start.fillna(0).to_numpy()[:, None] <= TIMES) & (table.stop.fillna(0.5).to_numpy()[:, None] > TIMES)
    outside = pd.DataFrame({name: largest(change, 0.1) for name, change in truths.items() if name != "brain"})
    return table.assign(
        true_db=np.mean(truths["brain"], axis=1, where=within), gamma=largest(truths["brain"], 0.3), responds=responds,
        any_brain=responds.any(), outside=outside.max(axis=1), true_source=outside.idxmax(axis=1),
    )  # fmt: skip


def summary(rows: pd.DataFrame) -> pd.Series:
    def share(right: pd.Series) -> str:
        return f"{right.sum()}/{len(right)}" if len(right) else ""

    brain, without = rows.verdict.isin(BRAIN), rows[~rows.any_brain]
    clear, showable = without[without.outside >= CLEAR], ~rows.kind.isin(UNSHOWABLE)
    bounded = rows[((rows.verdict != "none") | (rows.gamma >= 0.4)) & (rows.kind != "late response")]
    return pd.Series({
        "falsely brain": share(without.verdict.isin(BRAIN).groupby(without.seed).any()),
        "other contacts": int((brain & rows.any_brain & (~rows.responds | (rows.kind == "late response"))).sum()),
        "clear artifacts": share(clear.verdict == "artifact"),
        "source named": share((clear.source == clear.true_source)[clear.verdict == "artifact"]),
        "3 dB is brain": share(brain[(rows.gamma >= 3) & showable]),
        "1 dB is artifact": share(rows.verdict[rows.gamma >= 1] == "artifact"),
        "intervals cover": share(bounded.true_db.between(bounded.brain_low - 0.02, bounded.brain_high + 0.02)),
    })  # fmt: skip


def report(rows: pd.DataFrame) -> None:
    table = pd.DataFrame(
        {kind: summary(part) for kind, part in rows.groupby("kind", sort=False)} | {"all": summary(rows)}
    )
    print(table.T.to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--only", nargs="+", default=list(KINDS))
    parser.add_argument("--save", help="a TSV file for every contact's verdict and truth")
    options, tables = parser.parse_args(), []
    for kind in options.only:
        first = options.seed + 100 * list(KINDS).index(kind)
        for seed, design in enumerate(designs(kind, options.subjects), first):
            with with_truth(seed, **design) as (subject, *truth):
                table = scored(verdict.table(subject), *truth)
                tables.append(table.assign(kind=kind, seed=seed, passed=verdict.response(subject).check.passed))
        print(kind, "done", flush=True)
    rows = pd.concat(tables, ignore_index=True)
    if options.save:
        rows.to_csv(options.save, sep="\t", index=False)
    report(rows)
    print(
        "Subjects by the number of added muscles that passed as brain:",
        rows.groupby("seed").passed.first().value_counts().to_dict(),
    )


if __name__ == "__main__":
    main()
