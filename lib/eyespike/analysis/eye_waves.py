"""The eyeball's step and the blink's wave on each channel, and whether a response is theirs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.continuous import Continuous
from eyespike.methods.head import anatomy
from eyespike.methods.phase import eye_waves
from eyespike.methods.stats.significance import fdr, peak_p, t_to_p

_LID = (-0.1, 0.25)  # s from a blink's onset, in which the lid moves
#: A response under this share of the eyes' waves on its channel could be what the regression missed of them: by a
#: tracker's gain, by lost saccades, or by blinks of unlike size.
_MISSED = 0.5
COLUMNS = {
    "channel": "Channel name",
    "eyeball": "It has a step that follows gaze, and that is not shown to be local",
    "step_right": "The step for each degree to the right [{unit}/deg]",
    "step_up": "The step for each degree up [{unit}/deg]",
    "step_q": "False discovery rate of either, across channels",
    "blink": "It has a wave at blinks, which is not shown to be local",
    "blink_peak": "That wave's largest value while the lid moves [{unit}]",
    "blink_q": "Its false discovery rate across channels",
}


def in_montage(fields: np.ndarray, names: list[str], pairs: Mapping[str, tuple[str, str]] | None) -> np.ndarray:
    """Channels × patterns at the contacts, as channels see them that hold the differences of ``pairs``."""
    if not pairs:
        return fields
    first, second = (pd.DataFrame(fields, names).reindex([pairs[name][side] for name in names]) for side in (0, 1))
    return first.to_numpy() - second.to_numpy()


def modelled(
    data: Continuous, space: str | None, pairs: Mapping[str, tuple[str, str]] | None
) -> eye_waves.Reach | None:
    """By the field of dipoles in the template's eyes, where most contacts have a place in a head."""
    placed = np.isfinite(data.positions).all(axis=1) & ~data.channels.type.isin(["mag", "grad"]).to_numpy()
    if space not in ("MNI", "head") or placed.mean() < 0.5:
        return None
    fields = eye_waves.eye_fields(data.positions - (anatomy.MNI_TO_HEAD if space == "head" else 0))
    return eye_waves.Reach(in_montage(np.where(placed[:, None], fields, np.nan), data.names, pairs), data.positions)


def table(fits: xr.Dataset, reach: eye_waves.Reach | None, level: float) -> pd.DataFrame:
    """One row a channel, with the `COLUMNS`. Sizes are missing without the saccades' directions or without blinks."""
    rows = pd.DataFrame({"channel": fits.channel.values}).reindex(columns=list(COLUMNS))
    rows = rows.assign(eyeball=False, blink=False)

    def ocular(q: np.ndarray, curves: np.ndarray, errors: np.ndarray) -> list[bool]:
        passed = enumerate(q <= level)
        return [bool(shown) and not (reach and reach(row, curves, errors) == "local") for row, shown in passed]

    if "eyeball" in fits:
        steps, errors = fits.eyeball.values, fits.eyeball_errors.values
        q = fdr(2 * t_to_p(steps, np.linalg.norm(errors, axis=1), float(fits.eyeball_dof)).min(axis=1))
        rows = rows.assign(step_right=steps[:, 0], step_up=steps[:, 1], step_q=q, eyeball=ocular(q, steps, errors))
    if "blink" in fits:
        waves, errors = (fits[name].sel(time=slice(*_LID)).values for name in ("blink", "blink_errors"))
        q = fdr(np.array([peak_p(*one, float(fits.blink_dof)) for one in zip(waves, errors, strict=True)]))
        peaks = waves[np.arange(len(waves)), np.abs(waves).argmax(axis=1)]
        rows = rows.assign(blink_peak=peaks, blink_q=q, blink=ocular(q, waves, errors))
    return rows


class Judge:
    """Says where a response is from, once the regression has taken out what it could of the eyes' waves.

    Parameters
    ----------
    fits, rows, reach
        The regression's responses, their `table`, and what `modelled` gives.
    step
        The course of a large saccade's step (degrees) through the recording's filters.
    positions, spike
        The channels' (mm), and channels × the spike's field if it is known, which stands in for a missing ``reach``.

    Attributes
    ----------
    waves
        Channels × (step of a large saccade, blink) × lags: those waves, where they were shown.
    """

    def __init__(
        self,
        fits: xr.Dataset,
        rows: pd.DataFrame,
        reach: eye_waves.Reach | None,
        step: np.ndarray,
        positions: np.ndarray,
        spike: np.ndarray | None,
    ) -> None:
        self._tracked = "eyeball" in fits
        self.waves = np.zeros((len(rows), 2, fits.sizes["time"]), np.float32)
        fields = [np.zeros((len(rows), 0))]
        if rows.eyeball.any():
            size = np.hypot(rows.step_right, rows.step_up)
            self.waves[:, 0] = size.where(rows.eyeball, 0).to_numpy()[:, None] * step
            fields.append(fits.eyeball.values)
        if rows.blink.any():
            self.waves[:, 1] = fits.blink.where(rows.blink.to_numpy()[:, None], 0)
            lid = fits.blink.sel(time=slice(*_LID)).values
            fields.append(lid @ lid[rows.blink_peak.abs().argmax(), :, None])
        self._anatomical = reach is not None
        if reach is None and spike is not None:
            fields.append(spike)
        fields = [one / np.nanmax(np.abs(one), initial=1e-30) for one in fields]
        self._reach = reach or eye_waves.Reach(np.hstack(fields), positions)

    def __call__(self, channel: int, curves: np.ndarray, errors: np.ndarray, waves: np.ndarray) -> str:
        """ "brain", "eyes", "uncertain" or "unchecked". ``waves`` must be filtered as the ``curves`` are."""
        reach = self._reach(channel, curves, errors)
        if reach == "eyes":
            return "eyes"
        if reach == "local" and (self._anatomical or self._tracked):
            return "brain"
        if reach == "shared" or np.abs(curves[channel]).max() < _MISSED * np.abs(waves[channel]).max():
            return "uncertain"
        if self._tracked:
            return "brain"
        return "uncertain" if self._anatomical and reach == "unclear" else "unchecked"
