"""Induced power: what is left of trials without their evoked response."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis import cutting
from eyespike.methods.attribution.trials import Window
from eyespike.methods.signal.filters import Band, usable_band


def evoked_model(metadata: pd.DataFrame | None, columns: np.ndarray) -> np.ndarray:
    """Trials × the ``columns`` of a design matrix and one for each ``condition``: all that has an evoked response."""
    if metadata is None or "condition" not in metadata:
        return columns
    return np.hstack([columns, pd.get_dummies(metadata.condition).to_numpy(float)])


def induced_power(
    both: tuple[Any, Any], stimuli: tuple[Any, Any] | None, band: Band, baseline: Window | None, window: Window
) -> xr.DataArray:
    """What `attribute` fits with ``subtract_erp``, for ``both`` the recorded and the cleaned epochs.

    It is log power in the ``window`` over any baseline (dB): stage × trial × channel.
    """
    info, runs = both[0].info, [*([(baseline, *(stimuli or both))] if baseline else []), (window, *both)]
    channels = cutting.channel_table(info).query("kind in ['contact', 'scalp']")
    trials = cutting.cut(runs, channels, usable_band(band, info["sfreq"], info["lowpass"]), cutting.top(info), {})
    trials = trials.induced(evoked_model(both[0].metadata, np.ones((len(trials.recorded), 1))))
    values = [trials.gains(role)[..., trials.n_baseline :].mean(axis=-1) for role in ("recorded", "band")]
    coords = {"stage": ["before", "after"], "channel": list(channels.name)}
    return xr.DataArray(np.array(values), coords, ["stage", "trial", "channel"])
