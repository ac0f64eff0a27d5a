"""The varied simulated subjects that the benchmarks share."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from eyespike import Subject
from eyespike.simulate import Simulation, simulate_subject

_FIELDS = (
    "n_contacts", "sfreq", "spike", "spike_width", "spike_rebound",
    "tracker_rate", "tracker_noise", "tracker_loss", "saccade_gamma_latency",
)  # fmt: skip
DESIGNS = [
    dict(zip(_FIELDS, values, strict=True))
    for values in [
        (48, 1000, 45, 0.0024, 0.65, 119.65, 0.06, 0.00, 0.09),
        (8, 500, 45, 0.0030, 0.65, 119.65, 0.06, 0.00, 0.09),
        (128, 512, 56, 0.0024, 0.80, 119.65, 0.15, 0.05, 0.00),
        (16, 2048, 54, 0.0016, 0.65, 1000.0, 0.02, 0.00, 0.03),
        (32, 1024, 23, 0.0024, 0.50, 119.65, 0.06, 0.00, 0.00),
        (64, 500, 43, 0.0036, 0.65, 60.0, 0.20, 0.10, 0.05),
        (24, 2034.5, 80, 0.0020, 1.00, 500.0, 0.03, 0.00, 0.00),
        (96, 1000, 35, 0.0028, 0.65, 250.0, 0.10, 0.02, 0.06),
        (12, 1000, 60, 0.0024, 0.00, 119.65, 0.10, 0.00, 0.02),
        (40, 999.412, 44, 0.0018, 0.30, 119.65, 0.30, 0.10, 0.09),
        (20, 512, 35, 0.0024, 0.65, 300.0, 0.05, 0.00, 0.00),
        (56, 2000, 65, 0.0032, 0.65, 119.65, 0.06, 0.05, 0.04),
    ]
]


@contextmanager
def simulated(seed: int, **design: Any) -> Iterator[tuple[Simulation, Subject]]:
    """A subject in a folder that is removed afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        truth = simulate_subject(folder, seed, **design)
        yield truth, Subject(truth.params_file, folder)


def median_and_worst(table: pd.DataFrame, higher_is_better: tuple[str, ...] = ()) -> pd.Series:
    """ "median (worst)" of each column."""
    worst = {name: column.min() if name in higher_is_better else column.max() for name, column in table.items()}
    return pd.Series({name: f"{table[name].median():.3g} ({worst[name]:.3g})" for name in table})
