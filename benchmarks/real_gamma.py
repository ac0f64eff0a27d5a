"""Task gamma with a real spectrum, added to real intracranial background at false trial times.

Usage: EYESPIKE_TEST_DATA=... python benchmarks/real_gamma.py [FIRST_SEED [N_SEEDS]]
"""

import os
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import planting

from eyespike import Subject
from eyespike.init import write_params
from eyespike.simulate import files
from eyespike.stages import recording, verdict

RECORDINGS = {"sEEG": "seeg/sample_seeg.edf", "ECoG": "gripforce-bids"}


def main(first: int = 0, n_seeds: int = 3) -> None:
    rows = []
    for name, path in RECORDINGS.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            params = write_params(Path(os.environ["EYESPIKE_TEST_DATA"], "recordings", path), folder, False)[0]
            data = recording.load(Subject(params, folder))
            for seed, db in product(range(int(first), int(first) + int(n_seeds)), (0, 3, 5, 8)):
                rng, place = np.random.default_rng([seed, db]), folder / f"{seed}-{db}"
                trials = np.arange(0.7, data.header.n_samples / data.sfreq - 1, 1.0) + rng.uniform(0, 0.2)
                chosen = list(rng.choice(len(data.names), len(data.names) // 3, replace=False))
                samples = data.data[:] + planting.gamma(data, trials, chosen, db, rng)
                table = verdict.table(
                    Subject(files.write_planted(place, samples, data.header, data.channels, trials), place)
                )
                rows.append(table.assign(recording=name, added=db * table.index.isin(chosen)))
    table = pd.concat(rows, ignore_index=True)
    print(pd.crosstab([table.recording, table.added], table.verdict))
    print(table.reason[table.verdict == "uncertain"].str.split(". ", regex=False).str[1].str[:60].value_counts())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
