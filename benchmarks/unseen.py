"""The verdict on outside sources that played no part in the making of the method.

Usage: python benchmarks/unseen.py [--subjects 10] [--seed 9000]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from subjects import simulated
from verdicts import BRAIN, designs

from eyespike import Subject
from eyespike.methods.head.anatomy import dipole_field
from eyespike.simulate import background, files
from eyespike.stages import recording, verdict


def wandering(positions: np.ndarray, trials: np.ndarray, sfreq: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """Chewing: in each trial three motor units fire at 8 to 30 Hz, at new places beside or below the head."""
    out, centre = np.zeros((len(positions), n)), np.array([0, -15, 0])
    lags = np.arange(-0.012, 0.012, 1 / sfreq)
    for onset in np.repeat(trials, 3):
        way = rng.normal([rng.choice([-2, 2]), 0.5, -1], 0.6)
        place = centre + 75 * way / np.linalg.norm(way)
        while np.linalg.norm(positions - place, axis=1).min() < 12:
            place += way
        width, field = rng.uniform(0.0012, 0.0025), dipole_field(positions, place, rng.normal(size=3))
        firing = onset + 0.25 + np.cumsum(rng.gamma(8, 1 / 8 / rng.uniform(8, 30), 20))
        shape = lags / width * background.bump(lags, 0, width)
        out += np.outer(
            field / np.abs(field).max(), background.at_events(firing[firing < onset + 0.7], lags, shape, sfreq, n)
        )
    return out


def voice(positions: np.ndarray, trials: np.ndarray, sfreq: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """A low voice shakes the cables (Roussel et al., 2020): each contact has its own gain and phase, wherever it is."""
    pitch = 95 + 8 * background.band_noise((0.5, 4), sfreq, n, rng)
    envelope = background.plateaus(trials, (0.3, 0.8), sfreq, n, rng.lognormal(0, 0.3, len(trials)))
    sound = signal.hilbert(envelope * sum(np.sin(2 * np.pi * k * np.cumsum(pitch) / sfreq) / k for k in (1, 2, 3)))
    gains = rng.lognormal(0, 0.8, len(positions)) * np.exp(2j * np.pi * rng.random(len(positions)))
    return np.outer(gains, sound).real


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=10)
    parser.add_argument("--seed", type=int, default=9000)
    options, tables = parser.parse_args(), []
    sizes = np.geomspace(
        1, 15, options.subjects
    )  # dB on the strongest contact while it is on, which is a fifth of the time
    for seed, (design, db) in enumerate(zip(designs("nothing", options.subjects), sizes, strict=True), options.seed):
        del design["size"]
        with simulated(seed, **design) as (truth, subject):
            data, rng = recording.load(subject), np.random.default_rng(seed)
            for source in (wandering, voice):
                added = source(data.positions, truth.trials, data.sfreq, data.header.n_samples, rng)
                share = background.band_power(added, data.sfreq).mean(axis=1) / truth.contacts.gamma_power
                samples = data.data[:] + added * np.sqrt((10 ** (db / 10) - 1) * 0.2 / share.max())
                folder = Path(subject.folder, source.__name__)
                table = verdict.table(
                    Subject(files.write_planted(folder, samples, data.header, data.channels, truth.trials), folder)
                )
                tables.append(table.assign(kind=source.__name__, seed=seed))
    rows = pd.concat(tables, ignore_index=True)
    print(pd.crosstab(rows.kind, rows.verdict))
    print(
        "Subjects with a brain verdict:",
        rows.verdict.isin(BRAIN).groupby([rows.kind, rows.seed]).any().groupby("kind").sum().to_dict(),
    )


if __name__ == "__main__":
    main()
