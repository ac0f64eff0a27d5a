"""Field maps in which magnetometers and gradiometers each keep their own unit and scale."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.plots.maps import Sensors, channel_map
from eyespike.plots.view import Panel

KINDS = {"mag": "magnetometers", "grad": "gradiometers", "eeg": "EEG"}


def field_maps(
    sensors: pd.DataFrame, values: xr.DataArray, title: str, significant: xr.DataArray | None = None
) -> list[Panel]:
    """A map of ``values`` by ``channel`` for each type of sensor. A click picks a channel.

    Planar gradiometers at one place measure along different axes, so their map is of the gradient's size.
    """
    panels = []
    for kind, table in sensors.reset_index(drop=True).groupby("type", sort=False):
        rows = table.index.to_numpy()
        part = values.isel(channel=rows)
        passed = xr.ones_like(part, bool) if significant is None else significant.isel(channel=rows)
        positions = table[["x", "y", "z"]].to_numpy(float)
        together = np.linalg.norm(positions[:, None] - positions, axis=-1) < 1
        paired = kind == "grad" and bool((together.sum(axis=1) > 1).any())
        if paired:
            first = ~np.tril(together, -1).any(axis=1)
            members = xr.DataArray((together | np.eye(len(rows), dtype=bool))[first] * 1.0, dims=("place", "channel"))
            part, passed = (
                xr.dot(one, members, dim="channel").rename(place="channel") for one in (part**2, passed * 1.0)
            )
            part, passed, table = part**0.5, passed > 0, table[first]
        label = (
            f"{'Size of the gradient' if paired else 'Potential' if kind == 'eeg' else 'Field'} ({table.unit.iloc[0]})"
        )
        for panel in channel_map(Sensors(table, "head"), part, label, passed, signed=not paired, follow=False):
            panel.layout["title"] = {
                "text": f"{title}, {KINDS.get(str(kind), kind)}" if sensors.type.nunique() > 1 else title
            }
            panels.append(panel)
    return panels
