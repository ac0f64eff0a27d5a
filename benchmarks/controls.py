"""Do the worked controls of 12_controls expose what the eyes make, and keep what the brain makes?

The notebook's own cells are executed. Every subject has the spike, the eyeball's rotation and blinks.

Usage: python benchmarks/controls.py [--subjects 10] [--seed 8000] [--only KIND ...]
       python benchmarks/controls.py --oddball PARAMS    (the real recording's P3)
       python benchmarks/controls.py --memory [--sfreq 2034.5]    (128 channels)
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import nbformat
import numpy as np
import pandas as pd
from scipy import signal
from subjects import simulated

from eyespike import Subject
from eyespike.findings.controls import clearest, outcome
from eyespike.run.catalog import Notebook
from eyespike.simulate import Simulation, background, eyes, potentials
from eyespike.stages import eye_removal

USUAL = {"task": "fixation", "n_trials": 160, "trial_spacing": 1.8, "sfreq": 500, "spike": 90}
USUAL |= {"responses": False, "conditions": True, "held_gaze": 8, "calm_saccades": 0.999}
LAYOUTS = [("strips", 14), ("depths", 16)]
FAR = 9
BLINKS = {"lid": 1, "calm_blinks": 0.15, "held_gaze": 0, "calm_saccades": 0.35}
#: Each kind's design; how often gaze goes right in busy trials, and left in calm ones; and what the brain does.
KINDS: dict[str, tuple[dict[str, Any], float, str]] = {
    "blinks and saccades": (BLINKS, 0.5, ""),
    "true under blinks and saccades": (BLINKS, 0.5, "true"),
    "gaze": ({}, 0.8, ""),
    "answer to saccades": ({"held_gaze": 0, "calm_saccades": 0.15}, 0.5, "answer"),
    "nothing": ({}, 0.5, ""),
    "true": ({}, 0.5, "true"),
    "gaze without overlap": ({}, 1.0, ""),
}


def looking(share: float, rng: np.random.Generator) -> Any:
    """The fixation task, with the side to which gaze is held drawn for each trial by its condition."""
    usual = eyes.fixation_task

    def task(*design: Any) -> Any:
        trials, n_samples, moves = usual(*design)
        sides = np.where(rng.random(len(trials)) < np.where(design[-1] == 1, share, 1 - share), 1, -1)
        dx = moves.dx * np.where(moves.amplitude > 4, sides[np.searchsorted(trials, moves.onset) - 1], 1)
        return trials, n_samples, eyes.saccade_table(moves.onset, dx, moves.dy).assign(in_trial=True)

    return patch.object(eyes, "fixation_task", task)


def plant(truth: Simulation, brain: str, pair: list[int], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Add the eyes' slow waves, which are returned, and what the brain does."""
    size, grid, lags = rng.uniform(0.7, 1.4), potentials.grid(truth), np.arange(0, 0.8, 1 / truth.design.sfreq)
    waves = {
        "rotation": potentials.eyeball(truth, 8 * size, rng),
        "blink": potentials.blink_waves(truth, 200 * size, rng),
    }
    potentials.add(truth, sum(waves.values()))
    if brain == "answer":
        wave = 150 * background.bump(lags, 0.15, 0.06)
        potentials.add(truth, background.at_events(truth.saccades.onset.to_numpy(), lags, wave, *grid), FAR)
    if brain == "true":  # the coherence is between the very contacts that have most of the spike
        evoked = background.at_events(truth.trials[truth.busy], lags, 40 * background.bump(lags, 0.38, 0.1), *grid)
        shared = background.plateaus(truth.trials[truth.busy], (0, 1), *grid) * background.band_noise(
            (60, 110), *grid, rng
        )
        for contact, added in [(FAR, evoked), (pair[0], evoked + 4 * shared), (pair[1], 4 * shared)]:
            potentials.add(truth, added, contact)
    return waves


def worked(subject: Subject, **given: Any) -> dict[str, Any]:
    """The notebook's names once it has run as far as its conclusion."""
    names: dict[str, Any] = {}
    for cell in nbformat.read(Notebook("12_controls", "").path, 4).cells:
        if "## Conclusion" in cell.source:
            return names
        if cell.cell_type == "code" and "def difference_wave" not in cell.source:
            exec(cell.source, names)
            names["show"] = lambda *blocks: None
            if "parameters" in cell.metadata.get("tags", []):
                names |= {"params_file": subject.params_file, "out_dir": subject.folder.parent, **given}
    raise ValueError("The notebook has no conclusion.")


def left(subject: Subject, name: str, wave: np.ndarray) -> float:
    """The share of a wave's RMS above 0.2 Hz that its subtraction leaves."""
    samples, sections = np.arange(0, wave.shape[1], 5), signal.butter(2, 0.2, "highpass", fs=100, output="sos")
    both, spike = (eye_removal.removed(subject, one) for one in (["spike", name], ["spike"]))
    taken = both.patterns @ both.courses(samples) - spike.patterns @ spike.courses(samples)
    return float(np.divide(*(signal.sosfiltfilt(sections, one).std() for one in (wave[:, ::5] - taken, wave[:, ::5]))))


def one_subject(kind: str, seed: int) -> dict[str, Any]:
    (design, share, brain), rng = KINDS[kind], np.random.default_rng(seed)
    layout, n_contacts = LAYOUTS[seed % len(LAYOUTS)]
    with (
        looking(share, rng),
        simulated(seed, **USUAL | design, layout=layout, n_contacts=n_contacts) as (truth, subject),
    ):
        pair, names = list(np.argsort(-truth.contacts.spike_uv.to_numpy())[:2]), truth.contacts.name
        waves = plant(truth, brain, pair, rng)
        found = worked(subject, pair=list(names[pair]))
        evoked, decoded = found["evoked"], found["decoded"]
        row = {"potential": outcome(evoked[names[FAR] if brain else clearest(evoked)])}
        row |= {"potential by the eye": outcome(evoked[names[pair[0]]])} if brain == "true" else {}
        row |= {"coherence": outcome(found["coupled"]), "decoder": outcome(decoded["From the brain channels"], 0.5)}
        row["gaze decodes"] = str(decoded["From gaze alone"].low.recorded > 0.5)
        large = ["blink", "rotation"][
            : 1 + (truth.saccades.amplitude.max() > 4)
        ]  # microsaccades turn the eye too little
        row |= {f"{name} left": left(subject, name, waves[name]) for name in large}
        if brain == "true":  # what the eyes' waves add to the true difference is known, so this is the true part alone
            where = evoked[names[pair[0]]].value
            row["kept by the eye"] = where.cleaned / (where.recorded - _eye_part(truth, waves, pair[0]))
        print(kind, seed, row, file=sys.stderr)
        return row | {"matched": evoked.attrs["n_trials"]["eye_matched"] / len(truth.trials)}


def _eye_part(truth: Simulation, waves: dict[str, np.ndarray], contact: int) -> float:
    sfreq, wave = truth.design.sfreq, sum(waves.values())[contact]
    at = np.rint(truth.trials * sfreq).astype(int)[:, None]
    after, before = (wave[at + np.arange(round(a * sfreq), round(b * sfreq) + 1)] for a, b in ((0.25, 0.5), (-0.2, 0)))
    change = after.mean(axis=1) - before.mean(axis=1)
    return change[truth.busy].mean() - change[~truth.busy].mean()


def oddball(params: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        found = worked(Subject(params, folder), conditions=["target", "standard"], latency=(0.3, 0.5))
    for channel in ("MiPa", "MiPf"):
        print(channel, outcome(found["evoked"][channel]), found["evoked"][channel].round(1), sep="\n")
    print(found["evoked"].attrs)


def memory(sfreq: float) -> None:
    """Each peak is that of the largest single process, and `control` starts with no cache."""

    def peak(*arguments: str) -> str:
        process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        return f"{usage.ru_maxrss / 1e6:.2f} GB, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, status {status}"

    with tempfile.TemporaryDirectory() as folder:
        design = f"n_contacts=128, sfreq={sfreq}, n_trials=144, conditions=True, lifelike=True"
        peak("-c", f"import eyespike; eyespike.simulate_subject({folder!r}, {design})")
        subject = f"from eyespike import Subject; subject = Subject({folder + '/params.yaml'!r}, {folder + '/a'!r})"
        call = "subject.control(lambda e: (e['busy'].average().data - e['calm'].average().data).std())"
        print("control, with all that it needs:", peak("-c", f"{subject}; {call}"), flush=True)
        print("eyespike run:", peak("-m", "eyespike", "run", f"{folder}/params.yaml", "--out", f"{folder}/b"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=10)
    parser.add_argument("--seed", type=int, default=8000)
    parser.add_argument("--only", nargs="+", default=list(KINDS))
    parser.add_argument("--oddball", type=Path, metavar="PARAMS")
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--sfreq", type=float, default=2034.5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if options.oddball or options.memory:
        oddball(options.oddball) if options.oddball else memory(options.sfreq)
        return
    for kind in options.only:
        first = options.seed + 100 * list(KINDS).index(kind)
        rows = pd.DataFrame([one_subject(kind, first + number) for number in range(options.subjects)])
        print(kind)
        for name, column in rows.items():
            spread = column.dtype == float and f"{column.median():.2f} ({column.min():.2f} to {column.max():.2f})"
            print(f"  {name}: {spread or column.value_counts().to_dict()}", flush=True)


if __name__ == "__main__":
    main()
