"""Whether the eyes differed between the trials of a contrast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.methods.attribution import design
from eyespike.methods.stats import ratios
from eyespike.stages import attribution, blinks, detection, recording, spectra
from eyespike.stages.questions import Sides, sides
from eyespike.subject import Subject, stage

#: Differences in the eyes are reported at this corrected p. It is lenient, since they are a warning.
ALPHA = 0.05
_STEP = 0.1  # s
# What matching counts as alike: saccades that sum to the same factor of three, gaze within the same ring.
_SIZES, _RINGS = (1, 3, 9, 27), (2, 5, 10)  # °


def _sums(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(sum, number) × trials × bins of the finite values whose times lie between trials × ``edges``."""
    order = np.argsort(times)
    running = np.cumsum([np.nan_to_num(values[order]), np.isfinite(values[order])], axis=1)
    return np.diff(np.pad(running, ((0, 0), (1, 0)))[:, np.searchsorted(times[order], edges)])


def _measures(subject: Subject, edges: np.ndarray) -> dict[str, np.ndarray]:
    """Each measure's (numerator, denominator) × trials × bins."""
    saccades, found = detection.saccades(subject), {}
    for name, events in (("Saccades (/s)", saccades), ("Blinks (/s)", blinks.found(subject))):
        onsets = events.onset.to_numpy(float)
        found[name] = np.array([_sums(onsets, onsets, edges)[1], np.diff(edges)])
    onsets, angles = saccades.onset.to_numpy(float), np.radians(saccades.direction.to_numpy(float))
    found["Saccade size (°)"] = _sums(onsets, saccades.amplitude.to_numpy(float), edges)
    found["Direction along x"] = _sums(onsets, np.cos(angles), edges)
    found["Direction along y"] = _sums(onsets, np.sin(angles), edges)
    if detection.choose_source(subject) == "gaze" and np.isfinite((gaze := detection.tracking(subject)).position).any():
        x, y = (gaze.position - np.nanmedian(gaze.position, axis=0)).T
        for name, values in (("Gaze x (°)", x), ("Gaze y (°)", y), ("Gaze off centre (°)", np.hypot(x, y))):
            found[name] = _sums(gaze.time, values, edges)
    return {name: parts for name, parts in found.items() if parts[0].any()}


def features(subject: Subject, trials: pd.DataFrame, window: tuple[float, float]) -> np.ndarray:
    """Trials × coarse measures of the eyes in a window (s) and in the baseline, for `design.matched`."""
    during = _measures(subject, trials.onset.to_numpy()[:, None] + window)
    baseline = spectra.baseline(subject)
    before = _measures(subject, trials.stimulus.to_numpy()[:, None] + baseline) if baseline else {}
    nothing = np.zeros((2, len(trials), 1))
    saccades, closed, sizes, off = (
        during.get(name, nothing)
        for name in ("Saccades (/s)", "Blinks (/s)", "Saccade size (°)", "Gaze off centre (°)")
    )
    rings = np.digitize(off[0] / off[1].clip(1), _RINGS)
    return np.hstack(
        [saccades[0], closed[0] > 0, np.digitize(sizes[0], _SIZES), rings, before.get("Saccades (/s)", nothing)[0] > 0]
    )


@dataclass(frozen=True)
class Eyes:
    """The eyes on the two sides of a contrast.

    Attributes
    ----------
    table
        For each ``measure``, the window (``start``, ``stop``; s) in which the sides differ most clearly, their
        ``means`` in it (also as ``first`` and ``second``), and ``p``, corrected over measures and windows.
    course
        ``mean`` and ``sem``: measure × side × time.
    unit
        What time counts from: "trial" or "segment".
    """

    table: pd.DataFrame
    course: xr.Dataset
    unit: str


@stage
def eyes(subject: Subject, name: str) -> Eyes:
    """Did saccades, blinks or gaze differ in one of ``contrasts``? Raises `Unavailable` if none of them is known."""
    return between(subject, sides(subject, name))


def between(subject: Subject, compared: Sides) -> Eyes:
    """`eyes`, for any sides."""
    start, stop = spectra.cover(spectra.baseline(subject), attribution.search_window(subject))
    edges = _STEP * np.arange(np.floor(start / _STEP + 1e-6), np.ceil(stop / _STEP - 1e-6) + 1)
    if not (measures := _measures(subject, compared.trials.onset.to_numpy()[:, None] + edges)):
        raise Unavailable("No saccades or blinks are known, so it cannot be said whether the eyes differed.")
    parts = np.stack(list(measures.values()), axis=1)
    # A state has no moment of its own. Its blocks are what can be shuffled, where there are enough of them.
    states, blocks = recording.segment(subject), design.blocks(compared.model.terms[:, 0])
    units, weights, tested = np.eye(len(compared.trials)), compared.weights, edges[[0, -1]] if states else edges
    if states and blocks is not None and blocks[-1] + 1 >= design.FEWEST_BLOCKS:
        units = 1.0 * (blocks == np.unique(blocks)[:, None])
    sums = parts.sum(axis=-1, keepdims=True) if states else parts
    above, below = units @ sums
    found = ratios.clearest_windows(above, below, units @ weights / units.sum(axis=1), recording.rng(subject))
    rows = []
    for own, measure, (first, last, p) in zip(
        sums.swapaxes(0, 1), measures, found.itertuples(index=False), strict=True
    ):
        within = own[..., first:last].sum(axis=-1, keepdims=True)
        means = [ratios.ratio(*within[:, mask])[0].item() for mask in compared.masks]
        rows.append((measure, round(tested[first], 6), round(tested[last], 6), *means[:2], means, p))
    mean, sem = np.stack([ratios.ratio(*parts[:, :, mask]) for mask in compared.masks], axis=2)
    dims = ("measure", "side", "time")
    coords = {"measure": list(measures), "side": list(compared.names), "time": edges[:-1] + _STEP / 2}
    table = pd.DataFrame(rows, columns=["measure", "start", "stop", "first", "second", "means", "p"])
    return Eyes(table, xr.Dataset({"mean": (dims, mean), "sem": (dims, sem)}, coords), "segment" if states else "trial")
