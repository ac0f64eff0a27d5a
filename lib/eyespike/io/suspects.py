"""Channels that are typed as brain but do not look it, from a few brief looks at the samples."""

import numpy as np
import pandas as pd

from eyespike.io.formats.run import Run
from eyespike.support.words import listed

_LARGE, _HUGE = 5.0, 15.0  # times the SD of the quieter channels
_MOSTLY_MAINS = 0.8  # of the variance
_FEWEST_CHANGES = 30
_MAINS = (50.0, 60.0)


def _mains_share(looks: list[np.ndarray], sfreq: float) -> np.ndarray:
    length = looks[0].shape[1]
    tapered = ((look - look.mean(axis=1, keepdims=True)) * np.hanning(length) for look in looks)
    power = np.sum([np.abs(np.fft.rfft(look)) ** 2 for look in tapered], axis=0)
    frequencies, width = np.fft.rfftfreq(length, 1 / sfreq), 2.1 * sfreq / length
    near = [(np.abs((frequencies + line / 2) % line - line / 2) < width) & (frequencies > line / 2) for line in _MAINS]
    return np.max([power[:, bins].sum(axis=1) for bins in near], axis=0) / power.sum(axis=1)


def own_rates(run: Run, table: pd.DataFrame) -> np.ndarray:
    """The rate of each channel that could be an EOG, where it was brought up to the others' by holding each value."""
    rates, rows = np.full(len(table), run.sfreq), np.flatnonzero(table["type"].isin(["eog", "misc"]))
    looks = run.looks(rows) if len(rows) else []
    for row, *pieces in zip(rows, *looks, strict=True):
        held = np.concatenate([np.diff(np.flatnonzero(np.diff(piece))) for piece in pieces])
        # Coarse steps hold still too, but they also change at two samples in a row.
        if len(held) >= _FEWEST_CHANGES and held.min() > 1:
            rates[row] /= held[held < 2 * held.min()].mean()
    stated = pd.to_numeric(table["why_bad"].str.extract(r"^sampled at (\S+) Hz")[0])
    return stated.fillna(pd.Series(rates)).to_numpy()


def leave_out(run: Run, table: pd.DataFrame, vouched: set[int], notes: list[str]) -> None:
    """Mark in the table of channels those that cannot be brain signals, unless `channels.types` names them."""
    for row in np.flatnonzero((table["type"] == "eog") & (table["rate"] < run.sfreq) & ~table["bad"]):
        table.loc[row, ["bad", "why_bad"]] = True, f"sampled at {table['rate'][row]:.4g} Hz, not {run.sfreq:g} Hz"
    electric = table["brain"] & ~table["bad"] & ~table["type"].isin(["mag", "grad"])
    rows = np.flatnonzero(electric)
    if len(rows) < 3 or run.n_samples < run.sfreq / 2:
        return
    looks = run.looks(rows)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        spreads = np.median([look.std(axis=1) for look in looks], axis=0)
        if not (spreads > 0).any():
            return
        size, steps = spreads / np.quantile(spreads[spreads > 0], 0.25), np.diff(np.hstack(looks), axis=1)
        still = np.mean(steps == 0, axis=1)
        faults = {
            "unplugged: far larger than the rest, and nearly all mains": (size > _LARGE)
            & (_mains_share(looks, run.sfreq) > _MOSTLY_MAINS),
            "a counter or a clock: it only rises": (np.mean(steps > 0, axis=1) > 0.9)
            & (np.mean(steps < 0, axis=1) < 0.1),
            "slower than the rest: each value is held": (still > 0.45)
            & (still < 0.99)
            & (size > 0.5)
            & (np.median(still) < 0.2),
        }
    for why, found in faults.items():
        chosen = [row for row in rows[found] if row not in vouched and not table["bad"][row]]
        if chosen and (found.mean() < 0.5 or why.startswith("unplugged")):
            table.loc[chosen, ["bad", "why_bad"]] = True, why
            notes.append(f"Left out ({why}): {listed(table['name'][chosen], 24)}. `channels.types` can keep them.")
    if huge := [table["name"][row] for row in rows[size > _HUGE] if not table["bad"][row]]:
        notes.append(f"Over {_HUGE:g} times as large as other channels: {listed(huge, 24)}. See `channels.bad`.")
