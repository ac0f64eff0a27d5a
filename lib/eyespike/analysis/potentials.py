"""Potentials locked to saccades, fixations and trials, and where they are from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from eyespike.analysis import continuous
from eyespike.analysis.overlap import OverlapModel
from eyespike.errors import Unavailable
from eyespike.methods.phase import erp
from eyespike.methods.signal import epochs
from eyespike.methods.stats.significance import fdr
from eyespike.support.progress import one_blas_thread, parallel

COLUMNS = {
    "channel": "Channel name",
    "event": "saccade, fixation or trial",
    "n": "Epochs",
    "peak": "Largest excursion of the cleaned ERP [{unit}]",
    "p": "Of the largest t of the response without overlap and without the eyes' own waves",
    "q": "Its false discovery rate across channels and events",
    "locked_to": "saccade, fixation, undetermined, or none without a response",
    "corrected_peak": "Largest excursion of that response [{unit}]",
    "source": "With a response: brain, eyes (it has their field), uncertain, or unchecked (nothing could tell). "
    "Without: overlap, eyeball or blink if that makes the plain ERP, or else none; untested with too few events",
}


@dataclass(frozen=True)
class Locking:
    """Saccade- and fixation-aligned ERPs by saccade duration, and which of the two each channel follows.

    Attributes
    ----------
    binned
        Channel × alignment × duration × time, each row z-scored.
    table
        ``channel``, ``advantage``, ``q`` and ``locked_to`` (saccade, fixation, undetermined or none).
    """

    binned: xr.DataArray
    table: pd.DataFrame


@dataclass(frozen=True)
class Potentials:
    """What `event_potentials` returns.

    Attributes
    ----------
    averages
        By channel, event and time: ``erp``, the same ``uncleaned``, and ``corrected``, which is free of overlap and of
        the eyes' own waves. ``erp_margin`` and ``corrected_margin`` are half their 95% intervals, and ``bounds`` are
        Katz's limits. ``p`` and ``q`` test ``corrected``, and ``source`` says where the response is from.
    eye_waves
        The model's.
    by_duration
        The `locking`, or why there is none.
    """

    averages: xr.Dataset
    eye_waves: pd.DataFrame
    by_duration: Locking | str

    @property
    def locking(self) -> Locking:
        """Is the response locked to the saccade or to the fixation that follows? Raises `Unavailable` if unknown."""
        if isinstance(self.by_duration, str):
            raise Unavailable(self.by_duration)
        return self.by_duration

    @property
    def table(self) -> pd.DataFrame:
        """One row for each channel and event, with the columns of ``erp.tsv``."""
        result = self.averages
        peaks = {"peak": abs(result.erp).max("time"), "corrected_peak": abs(result.corrected).max("time")}
        rows = result[["p", "q", "n", "source"]].assign(peaks).to_dataframe(["channel", "event"]).reset_index()
        try:
            rows = rows.merge(self.locking.table[["channel", "locked_to"]])
            rows["locked_to"] = rows.locked_to.where(rows.event != "trial")
        except Unavailable:
            rows["locked_to"] = None
        return rows[list(COLUMNS)]


def event_potentials(
    model: OverlapModel, uncleaned: Any = None, n_flips: int = 3000, duration_bin: float = 0.008, seed: int = 0
) -> Potentials:
    """Each channel's potentials after saccades, fixations and trials: is there one, and is it the brain's?

    Plain averages and their sign-flip limits are those of Katz et al. (2020). What is tested is the ``model``'s own
    response to each event, by its largest t. That is the brain's unless distant channels predict it through the field
    of the eyes.

    Parameters
    ----------
    model
        An `OverlapModel`, which holds the recording, the events and the false discovery rate.
    uncleaned
        An ``mne.io.Raw``: the model's channels and samples before cleaning, whose averages are given for comparison.
    n_flips
        The random sign flips behind Katz's limits.
    duration_bin
        The width (s) of the bins of saccade duration.
    seed
        Of the flips.

    Returns
    -------
    Potentials
        Its ``table`` has the columns of ``erp.tsv``, and its ``averages`` the curves, in µV, fT or fT/cm.

    Examples
    --------
    >>> slow = raw.copy().load_data().filter(0.5, 100, verbose=False).resample(256, verbose=False)
    >>> result = eyespike.event_potentials(eyespike.OverlapModel(slow, saccades), n_flips=100)
    >>> list(result.table.event.unique())
    ['saccade', 'fixation']
    """
    recorded = None if uncleaned is None else continuous.read(uncleaned).pick(model.data.names)
    if recorded is not None and (recorded.sfreq, recorded.shape) != (model.data.sfreq, model.data.shape):
        raise ValueError("`uncleaned` must have the rate and the length of the model's recording, or be left out.")
    with one_blas_thread():  # so that sums are taken in one order on every machine
        averages = _averages(model, recorded, n_flips, np.random.default_rng(seed)).assign_attrs(n_flips=n_flips)
        try:
            return Potentials(averages, model.eye_waves, _locking(model, averages, duration_bin))
        except Unavailable as reason:
            return Potentials(averages, model.eye_waves, str(reason))


def _averages(
    model: OverlapModel, recorded: continuous.Continuous | None, n_flips: int, rng: np.random.Generator
) -> xr.Dataset:
    data, fits, times = model.data, model.responses, model.events
    offsets = epochs.lags((-model.half_epoch, model.half_epoch), data.sfreq)
    centres = {kind: np.rint(one * data.sfreq).astype(int) for kind, one in times.items()}
    flips = {kind: erp.FlipTest(len(one), n_flips, rng) for kind, one in times.items()}
    means = {kind: erp.BlockMean(erp.blocks(one)) for kind, one in times.items()}

    def one(channel: int) -> tuple[np.ndarray, np.ndarray]:
        after, curves, bounds = data[channel], [], []
        for kind in times:
            cuts = epochs.cut(after, centres[kind], offsets)
            mean, errors = means[kind](cuts)
            margin = np.linalg.norm(errors, axis=0) * stats.t.isf(0.025, means[kind].dof)
            before = (
                mean * np.nan if recorded is None else epochs.cut(recorded[channel], centres[kind], offsets).mean(0)
            )
            curves.append([mean, before, margin])
            bounds.append(flips[kind](cuts))
        missing = 1.0 if data.exists[channel] else np.nan
        return np.array(curves, np.float32) * missing, np.array(bounds) * missing

    curves, bounds = map(np.array, zip(*parallel(one, range(len(data.exists)), "Potentials"), strict=True))
    dims = ("channel", "event", "time")
    result = xr.Dataset(
        {name: (dims, curves[:, :, index]) for index, name in enumerate(("erp", "uncleaned", "erp_margin"))}
        | {"bounds": ((*dims[:2], "side"), bounds), "n": ("event", [len(t) for t in times.values()])},
        {"channel": data.names, "event": list(times), "time": offsets / data.sfreq},
    )
    margin = np.sqrt((fits.errors**2).sum("part", skipna=False)) * fits.dof.copy(data=stats.t.isf(0.025, fits.dof))
    result = result.assign(corrected=fits.response, corrected_margin=margin, p=fits.p, q=(dims[:2], fdr(fits.p.values)))
    beyond = (curves[:, :, 0].min(axis=2) < bounds[..., 0]) | (curves[:, :, 0].max(axis=2) > bounds[..., 1])
    return result.assign(source=(dims[:2], _sources(model, result.q.values, beyond)))


def _sources(model: OverlapModel, q: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Channels × events: what makes the corrected response or, failing one, a plain ERP ``beyond`` Katz's limits."""
    fits, judge, level = model.responses, model.judge, model.q
    sources = np.where(np.isnan(q), "untested", "none").astype("U10")
    curves, errors, shares = fits.response.values, fits.errors.values, fits.shares.values
    for channel, event in np.argwhere(q <= level):
        sources[channel, event] = judge(channel, curves[:, event], errors[:, event], judge.waves)
    waves = model.eye_waves
    # In the order of ``fits.cause``. Only what was shown on a channel may be blamed.
    shown = np.column_stack([(q <= level).any(axis=1), waves.eyeball, waves.blink])
    for channel, event in np.argwhere((q > level) & beyond):
        plain = curves[channel, event] + shares[channel, event].sum(axis=0)
        explained = shown[channel] * (shares[channel, event] @ plain) / (plain @ plain)
        if explained.sum() > 1 / 3:
            sources[channel, event] = fits.cause.values[explained.argmax()]
    spike_like = (q <= level) & (fits.p_beyond_spike.values > level) & (sources != "eyes")
    if model.spike is not None:  # what cleaning left of it need not have its field
        sources[spike_like & model.spike.shown.eq(True).to_numpy()[:, None]] = "uncertain"
    return sources


def _locking(model: OverlapModel, result: xr.Dataset, duration_bin: float) -> Locking:
    if "fixation" not in model.events:
        raise Unavailable("Without a tracker, the saccades' ends are unknown.")
    data, saccades = model.data, model.timed
    starts, durations = saccades.onset.to_numpy(), saccades.duration.to_numpy()
    bins = np.rint(durations / duration_bin).astype(int)
    kept = np.flatnonzero(np.bincount(bins) >= max(10, len(bins) // 50))
    if len(kept) < 2:
        raise Unavailable("The saccades' durations vary too little to tell their start from their end.")
    by_bin, by_block = erp.summing(bins)[kept], erp.summing(erp.blocks(starts))
    offsets = epochs.lags((-0.15, 0.45), data.sfreq)
    # The third is the fixation's, moved back to cover the same stretch as the saccade's.
    cutters = [
        epochs.Cutter(t * data.sfreq, offsets)
        for t in (starts, starts + durations, starts + durations - durations.mean())
    ]

    def one(channel: int) -> tuple[np.ndarray, tuple[float, float]]:
        samples = data[channel]
        cuts = [cutter(samples) for cutter in cutters]
        means = np.array([by_bin @ cuts[0], by_bin @ cuts[1]])
        means = (means - means.mean(axis=2, keepdims=True)) / (means.std(axis=2, keepdims=True) + 1e-20)
        return means, erp.locking(cuts[0], cuts[2], by_block)

    binned, tests = map(np.array, zip(*parallel(one, range(len(data.exists)), "Durations"), strict=True))
    both = result.sel(event=["saccade", "fixation"])
    responds = ((both.q <= model.q) & (both.source != "eyes")).any("event").values
    q = fdr(np.where(responds, tests[:, 1], np.nan))
    side = np.where(q <= model.q, np.where(tests[:, 0] > 0, "saccade", "fixation"), "undetermined")
    table = pd.DataFrame(
        {
            "channel": result.channel.values,
            "advantage": tests[:, 0],
            "q": q,
            "locked_to": np.where(responds, side, "none"),
        }
    )
    coords = {
        "channel": result.channel,
        "alignment": ["saccade", "fixation"],
        "duration": kept * duration_bin,
        "time": offsets / data.sfreq,
    }
    return Locking(xr.DataArray(binned, coords, list(coords)), table)
