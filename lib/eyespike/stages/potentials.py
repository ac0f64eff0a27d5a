"""Potentials locked to saccades, fixations and trials."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.phase import erp
from eyespike.methods.signal import epochs
from eyespike.methods.stats.significance import fdr
from eyespike.stages import detection, phase_inputs, recording
from eyespike.subject import Subject, stage
from eyespike.support.progress import parallel


def _timed_saccades(subject: Subject) -> pd.DataFrame:
    half = subject.params.phase_reset.half_epoch
    saccades = detection.analysed(subject, (-half, half + 0.1))
    if saccades.duration.count() < 20:
        raise Unavailable("Without a tracker, the saccades' ends are unknown.")
    return saccades.dropna(subset="duration")


@stage
def averages(subject: Subject) -> xr.Dataset:
    """ERPs by channel and event (saccade, fixation, trial).

    ``erp`` is cleaned, ``uncleaned`` is not, and ``corrected`` is free of overlap. ``bounds`` are the flip
    tests' limits, singly as published and by blocks; ``p`` is that of the test by blocks.
    """
    data = phase_inputs.preprocessed(subject)
    settings = subject.params.phase_reset
    rng = recording.rng(subject)
    times = phase_inputs.events(subject)
    try:
        saccades = _timed_saccades(subject)
        times["fixation"] = (saccades.time + saccades.duration).to_numpy()
    except Unavailable:
        pass
    offsets = epochs.lags((-settings.half_epoch, settings.half_epoch), data.sfreq)
    regression, lags = phase_inputs.deconvolution(subject)
    centres = {kind: np.rint(one * data.sfreq).astype(int) for kind, one in times.items()}
    tests = {
        kind: [erp.FlipTest(len(one), settings.n_flips, rng, labels) for labels in (None, erp.blocks(one))]
        for kind, one in times.items()
    }
    # Events that were chosen from the signal average to something at their own moment.
    tested = {
        kind: (np.abs(offsets) > 0.05 * data.sfreq) | (kind == "trial" or not detection.selected(subject))
        for kind in times
    }

    def one(channel: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        before, after = data.before[channel], data.after[channel]
        responses, curves, bounds, p = regression(after), [], [], []
        for kind in times:
            cuts = epochs.cut(after, centres[kind], offsets)
            mean, corrected = cuts.mean(axis=0), np.full(len(offsets), np.nan)
            if kind in responses:
                corrected = np.interp(offsets / data.sfreq, lags, responses[kind], np.nan, np.nan)
            curves.append([mean, epochs.cut(before, centres[kind], offsets).mean(axis=0), corrected])
            published, blocked = (test(cuts) for test in tests[kind])
            bounds.append([published[:2], blocked[:2]])
            p.append((np.sum(blocked[2] >= np.abs(mean[tested[kind]]).max()) + 1) / (settings.n_flips + 1))
        missing = 1.0 if data.exists[channel] else np.nan
        return np.array(curves, np.float32) * missing, np.array(bounds) * missing, np.array(p) * missing

    curves, bounds, p = map(np.array, zip(*parallel(one, range(len(data.exists)), "Potentials"), strict=True))
    dims = ("channel", "event", "time")
    variables = {name: (dims, curves[:, :, index]) for index, name in enumerate(("erp", "uncleaned", "corrected"))}
    return xr.Dataset(
        variables
        | {
            "bounds": ((*dims[:2], "test", "side"), bounds),
            "p": (dims[:2], p),
            "n": ("event", [len(t) for t in times.values()]),
        },
        {
            "channel": recording.load(subject).names,
            "event": list(times),
            "time": offsets / data.sfreq,
            "test": ["published", "blocks"],
        },
    )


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
    saccades = _timed_saccades(subject)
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
    responds = (fdr(result.p.sel(event=["saccade", "fixation"]).values) <= settings.q).any(axis=1)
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


def regions(subject: Subject) -> pd.DataFrame:
    """``channel`` and ``region``: from the settings, or else from the electrodes table."""
    data = recording.load(subject)
    if not subject.params.regions:
        return data.channels.rename(columns={"name": "channel"})[["channel", "region"]].query("region != ''")
    names = data.header.channels.name.to_numpy()
    rows = [
        (names[row], region)
        for region, wanted in subject.params.regions.items()
        for row in recording.find_channels(subject, data.header, wanted, f"regions.{region}")
    ]
    return pd.DataFrame(rows, columns=["channel", "region"]).query("channel in @data.names")


def export(subject: Subject) -> None:
    """Write ``tables/erp.tsv`` and, where there are regions, their mean ERPs as ``tables/region_erp.tsv``."""
    result = averages(subject)
    table = result[["p", "n"]].assign(peak=abs(result.erp).max("time")).to_dataframe(["channel", "event"]).reset_index()
    try:
        table = table.merge(locking(subject).table[["channel", "locked_to"]])
        table["locked_to"] = table.locked_to.where(table.event != "trial")
    except Unavailable:
        table["locked_to"] = None
    unit = recording.load(subject).unit
    columns = {
        "channel": "Channel name",
        "event": "saccade, fixation or trial",
        "n": "Epochs",
        "peak": f"Largest excursion of the cleaned ERP [{unit}]",
        "p": "Extreme-value test with blocks of epochs flipped together",
        "q": "Its false discovery rate across channels and events",
        "locked_to": "saccade, fixation, undetermined, or none without a response",
    }
    write_table(table.assign(q=fdr(table.p.to_numpy()))[list(columns)], subject.table_path("erp"), columns)
    grid = result.erp.interp(time=np.round(np.arange(-0.5, 1.0, 0.004), 3))
    means = [
        grid.sel(channel=list(one.channel))
        .mean("channel")
        .to_dataframe()
        .reset_index()
        .assign(region=region, n_contacts=len(one))
        for region, one in regions(subject).groupby("region", sort=False)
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
