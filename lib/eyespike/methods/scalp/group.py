"""Hipp and Siegel's random-effects tests: each subject gives one value, and t-tests run across subjects."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.methods.stats import estimates
from eyespike.methods.stats.pooling import MIN_SUBJECTS


def spectra(table: pd.DataFrame) -> xr.Dataset:
    """``db``, ``p`` and ``n`` by stage, level, frequency and time, from stacked ``scalp_spectra`` tables."""
    values = table.set_index(["subject", "stage", "level", "frequency", "time"]).db.to_xarray()
    values = values.sel(stage=list(dict.fromkeys(table.stage)), level=list(dict.fromkeys(table.level)))
    values = values.sortby(["frequency", "time"])
    mean, dims = estimates.mean_of(values.values, MIN_SUBJECTS), values.dims[1:]
    found = {"db": mean.value, "p": mean.p, "n": mean.n}
    return xr.Dataset({name: (dims, one) for name, one in found.items()}, {dim: values[dim].values for dim in dims})


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """For each stage and level: the mean of ``db`` and of ``per_spike``, and of ``r`` through Fisher's z."""
    rows = []
    for (stage, level), own in table.groupby(["stage", "level"], sort=False):
        db, z, per_spike = (
            estimates.mean_of(values, MIN_SUBJECTS)
            for values in (
                own.db.to_numpy(float),
                estimates.fisher_z(own.r.to_numpy(float)),
                own.per_spike.to_numpy(float),
            )
        )
        numbers = {
            "db": db.value, "sem": db.sem, "p": db.p, "r": np.tanh(z.value), "r_p": z.p,
            "per_spike": per_spike.value, "per_spike_p": per_spike.p,
        }  # fmt: skip
        rows.append({"stage": stage, "level": level, "n": int(db.n)} | {k: float(v) for k, v in numbers.items()})
    return pd.DataFrame(rows)
