"""Katz's averages over a region's contacts."""

import numpy as np
import xarray as xr
from scipy import stats

from eyespike.analysis.clustering import Clustering
from eyespike.analysis.potentials import Potentials
from eyespike.errors import Unavailable
from eyespike.stages import phase_reset, potentials
from eyespike.stages.regions import by_channel
from eyespike.subject import Subject


def _by_region(subject: Subject, values: xr.Dataset) -> xr.Dataset:
    """Each variable's mean over contacts, and half its 95% interval as ``NAME_margin``. Without regions, over all."""
    regions = by_channel(subject).merge(values.channel.to_index().to_frame(index=False))
    groups = {str(name): list(rows.channel) for name, rows in regions.groupby("region", sort=False)}
    results = {}
    for name, channels in (groups or {"all channels": list(values.channel.values)}).items():
        own = values.sel(channel=channels).dropna("channel", how="all")
        if (n := own.sizes["channel"]) > 1:
            margins = own.std("channel", ddof=1) * stats.t.isf(0.025, n - 1) / np.sqrt(n)
            margins = margins.rename({key: f"{key}_margin" for key in margins})
            results[name] = own.mean("channel").assign(margins).assign(n_contacts=n)
    if not results:
        raise Unavailable("No region has two contacts to average.")
    return xr.concat(list(results.values()), "region").assign_coords(region=list(results))


def erps(subject: Subject, result: Potentials | None = None) -> xr.Dataset:
    """``erp`` and ``uncleaned`` (region × event × time), each with its ``_margin``, and ``n_contacts``."""
    averages = (result or potentials.result(subject)).averages[["erp", "uncleaned"]]
    return _by_region(subject, averages.where(averages.erp.notnull()))


def by_duration(subject: Subject, result: Potentials | None = None) -> xr.Dataset:
    """`Locking.binned` by region, and ``n_contacts``."""
    result = result or potentials.result(subject)
    exists = result.averages.erp.notnull().any(["event", "time"])
    return _by_region(subject, result.locking.binned.where(exists).to_dataset(name="binned"))


def spectrograms(subject: Subject, clustering: Clustering | None = None) -> xr.Dataset:
    """Rayleigh's ``z``, and ``power`` and ``erp_power`` in dB from before −0.5 s: region × event × frequency × time.

    Katz z-scored each frequency, which makes mere noise look as strong as a response.
    """
    result = (clustering or phase_reset.result(subject)).spectrograms
    powers = result[["power", "erp_power"]]
    means = _by_region(subject, (powers / powers.sel(time=slice(None, -0.5)).mean("time")).assign(z=result.z))
    return means[["z", "n_contacts"]].assign(10 * means[["power", "erp_power"]].map(np.log10))
