"""Potentials locked to saccades, fixations and trials."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.phase import erp
from eyespike.methods.signal import epochs
from eyespike.methods.stats.significance import fdr
from eyespike.stages import detection, eye_waves, issp, overlap, phase_inputs, recording
from eyespike.stages.regions import by_channel
from eyespike.subject import Subject, stage
from eyespike.support.progress import parallel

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


@stage
def averages(subject: Subject) -> xr.Dataset:
    """ERPs by channel and event (saccade, fixation, trial).

    ``erp`` is cleaned, ``uncleaned`` is not, and ``corrected`` is free of overlap and of the eyes' own waves.
    ``erp_margin`` and ``corrected_margin`` are half their 95% intervals, and ``bounds`` are Katz's limits.
    ``p`` and ``q`` test ``corrected``, and ``source`` says where the response is from (see `COLUMNS`).
    """
    data, fits = phase_inputs.preprocessed(subject), overlap.responses(subject)
    settings = subject.params.phase_reset
    rng = recording.rng(subject)
    times = overlap.events(subject)
    offsets = epochs.lags((-settings.half_epoch, settings.half_epoch), data.sfreq)
    centres = {kind: np.rint(one * data.sfreq).astype(int) for kind, one in times.items()}
    flips = {kind: erp.FlipTest(len(one), settings.n_flips, rng) for kind, one in times.items()}
    means = {kind: erp.BlockMean(erp.blocks(one)) for kind, one in times.items()}

    def one(channel: int) -> tuple[np.ndarray, np.ndarray]:
        before, after, curves, bounds = data.before[channel], data.after[channel], [], []
        for kind in times:
            cuts = epochs.cut(after, centres[kind], offsets)
            mean, errors = means[kind](cuts)
            margin = np.linalg.norm(errors, axis=0) * stats.t.isf(0.025, means[kind].dof)
            curves.append([mean, epochs.cut(before, centres[kind], offsets).mean(axis=0), margin])
            bounds.append(flips[kind](cuts))
        missing = 1.0 if data.exists[channel] else np.nan
        return np.array(curves, np.float32) * missing, np.array(bounds) * missing

    curves, bounds = map(np.array, zip(*parallel(one, range(len(data.exists)), "Potentials"), strict=True))
    dims = ("channel", "event", "time")
    result = xr.Dataset(
        {name: (dims, curves[:, :, index]) for index, name in enumerate(("erp", "uncleaned", "erp_margin"))}
        | {"bounds": ((*dims[:2], "side"), bounds), "n": ("event", [len(t) for t in times.values()])},
        {"channel": recording.load(subject).names, "event": list(times), "time": offsets / data.sfreq},
    )
    margin = np.sqrt((fits.errors**2).sum("part", skipna=False)) * fits.dof.copy(data=stats.t.isf(0.025, fits.dof))
    result = result.assign(corrected=fits.response, corrected_margin=margin, p=fits.p, q=(dims[:2], fdr(fits.p.values)))
    beyond = (curves[:, :, 0].min(axis=2) < bounds[..., 0]) | (curves[:, :, 0].max(axis=2) > bounds[..., 1])
    return result.assign(source=(dims[:2], _sources(subject, result.q.values, beyond)))


def _sources(subject: Subject, q: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Channels × events: what makes the corrected response or, failing one, a plain ERP ``beyond`` Katz's limits."""
    fits, judge, level = overlap.responses(subject), eye_waves.Judge(subject), subject.params.phase_reset.q
    sources = np.where(np.isnan(q), "untested", "none").astype("U10")
    curves, errors, shares = fits.response.values, fits.errors.values, fits.shares.values
    for channel, event in np.argwhere(q <= level):
        sources[channel, event] = judge(channel, curves[:, event], errors[:, event], judge.waves)
    waves = eye_waves.table(subject)
    # In the order of ``fits.cause``. Only what was shown on a channel may be blamed.
    shown = np.column_stack([(q <= level).any(axis=1), waves.eyeball, waves.blink])
    for channel, event in np.argwhere((q > level) & beyond):
        plain = curves[channel, event] + shares[channel, event].sum(axis=0)
        explained = shown[channel] * (shares[channel, event] @ plain) / (plain @ plain)
        if explained.sum() > 1 / 3:
            sources[channel, event] = fits.cause.values[explained.argmax()]
    spike_like = (q <= level) & (fits.p_beyond_spike.values > level) & (sources != "eyes")
    if detection.spike(subject).source:  # what cleaning left of it need not have its field
        sources[spike_like & (issp.measure(subject).table.q.to_numpy() <= level)[:, None]] = "uncertain"
    return sources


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


@stage
def locking(subject: Subject) -> Locking:
    """Is the response locked to the saccade or to the fixation that follows?"""
    data = phase_inputs.preprocessed(subject)
    saccades = phase_inputs.timed_saccades(subject)
    settings = subject.params.phase_reset
    starts, durations = saccades.time.to_numpy(), saccades.duration.to_numpy()
    bins = np.rint(durations / settings.duration_bin).astype(int)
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
        samples = data.after[channel]
        cuts = [cutter(samples) for cutter in cutters]
        means = np.array([by_bin @ cuts[0], by_bin @ cuts[1]])
        means = (means - means.mean(axis=2, keepdims=True)) / (means.std(axis=2, keepdims=True) + 1e-20)
        return means, erp.locking(cuts[0], cuts[2], by_block)

    binned, tests = map(np.array, zip(*parallel(one, range(len(data.exists)), "Durations"), strict=True))
    result = averages(subject)
    both = result.sel(event=["saccade", "fixation"])
    responds = ((both.q <= settings.q) & (both.source != "eyes")).any("event").values
    q = fdr(np.where(responds, tests[:, 1], np.nan))
    side = np.where(q <= settings.q, np.where(tests[:, 0] > 0, "saccade", "fixation"), "undetermined")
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
        "duration": kept * settings.duration_bin,
        "time": offsets / data.sfreq,
    }
    return Locking(xr.DataArray(binned, coords, list(coords)), table)


def table(subject: Subject) -> pd.DataFrame:
    """One row for each channel and event, with the `COLUMNS`."""
    result = averages(subject)
    peaks = {"peak": abs(result.erp).max("time"), "corrected_peak": abs(result.corrected).max("time")}
    rows = result[["p", "q", "n", "source"]].assign(peaks).to_dataframe(["channel", "event"]).reset_index()
    try:
        rows = rows.merge(locking(subject).table[["channel", "locked_to"]])
        rows["locked_to"] = rows.locked_to.where(rows.event != "trial")
    except Unavailable:
        rows["locked_to"] = None
    return rows[list(COLUMNS)]


def export(subject: Subject) -> None:
    """Write ``tables/erp.tsv``, ``eye_waves.tsv`` and, where there are regions, ``region_erp.tsv``."""
    result, unit = averages(subject), recording.load(subject).unit
    columns = {name: text.format(unit=unit) for name, text in COLUMNS.items()}
    write_table(table(subject), subject.table_path("erp"), columns)
    eye_waves.export(subject)
    grid = result.erp.interp(time=np.round(np.arange(-0.5, 1.0, 0.004), 3))
    means = [
        grid.sel(channel=list(one.channel))
        .mean("channel")
        .to_dataframe()
        .reset_index()
        .assign(region=region, n_contacts=len(one))
        for region, one in by_channel(subject).groupby("region", sort=False)
    ]
    if means:
        columns = {
            "region": "Region",
            "event": columns["event"],
            "time": "From the event [s]",
            "erp": f"Mean over the region's contacts [{unit}]",
            "n_contacts": "Contacts in that mean",
        }
        write_table(pd.concat(means)[list(columns)].round(3), subject.table_path("region_erp"), columns)
