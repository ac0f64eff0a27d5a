"""What a contrast compares, and whether the eyes differed between its trials."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.errors import Unavailable
from eyespike.methods.attribution import design
from eyespike.methods.stats import ratios
from eyespike.params.design import Slope
from eyespike.stages import attribution, blinks, detection, recording, spectra
from eyespike.subject import Subject, stage

#: Differences in the eyes are reported at this corrected p. It is lenient, since they are a warning.
ALPHA = 0.05
_STEP = 0.1  # s
# What matching counts as alike: saccades that sum to the same factor of three, gaze within the same ring.
_SIZES, _RINGS = (1, 3, 9, 27), (2, 5, 10)  # °


@dataclass(frozen=True)
class Sides:
    """What a contrast compares.

    Attributes
    ----------
    trials
        Those that take part, with their ``term``: 1 and 0 for two conditions, and for a slope one SD either side.
    names, title
        Of the side above and the side below the mean, and of the whole.
    words
        What power does in a positive and in a negative effect.
    """

    trials: pd.DataFrame
    names: tuple[str, str]
    title: str
    words: tuple[str, str]

    @property
    def masks(self) -> list[np.ndarray]:
        """The trials of each side."""
        high = (self.trials.term > self.trials.term.mean()).to_numpy()
        return [high, ~high]


def sides(subject: Subject, name: str) -> Sides:
    """The usable trials of one of ``contrasts``. Raises `Unavailable` if a side has too few."""
    if name not in subject.params.contrasts:
        raise Unavailable(f"There is no contrast '{name}' (set contrasts).")
    contrast, rows = subject.params.contrasts[name], attribution.usable_trials(subject)
    values = recording.contrast_values(subject, name)[rows.index]
    rows, values = rows[np.isfinite(values)], values[np.isfinite(values)]
    if isinstance(contrast, Slope):
        column = contrast.slope
        names, title = (f"high {column}", f"low {column}"), f"the slope on {column}"
        words, high = (f"rises with {column}", f"falls with {column}"), values > values.sum() / max(len(values), 1)
    else:
        names, title = contrast, f"{contrast[0]} against {contrast[1]}"
        words, high = (f"is higher in {names[0]}", f"is lower in {names[0]}"), values == 1
    for side, n in zip(names, (high.sum(), (~high).sum()), strict=True):
        if n < design.FEWEST_TRIALS:
            cause = f"'{side}' has too few usable trials ({n}); it takes {design.FEWEST_TRIALS}"
            raise Unavailable(f"In the contrast '{name}', {cause}.")
    return Sides(rows[["onset", "stimulus"]].assign(term=design.term(values)), names, title, words)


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
    before = _measures(subject, trials.stimulus.to_numpy()[:, None] + subject.params.gamma.baseline)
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
        For each ``measure``, the window (``start``, ``stop``; s) in which the sides differ most clearly, the ``first``
        and the ``second`` side's value in it, and ``p``, corrected over measures and windows.
    course
        ``mean`` and ``sem``: measure × side × time.
    """

    table: pd.DataFrame
    course: xr.Dataset


@stage
def eyes(subject: Subject, name: str) -> Eyes:
    """Did saccades, blinks or gaze differ in one of ``contrasts``? Raises `Unavailable` if none of them is known."""
    compared = sides(subject, name)
    start, stop = spectra.cover(subject.params.gamma.baseline, attribution.search_window(subject))
    edges = _STEP * np.arange(np.floor(start / _STEP + 1e-6), np.ceil(stop / _STEP - 1e-6) + 1)
    if not (measures := _measures(subject, compared.trials.onset.to_numpy()[:, None] + edges)):
        raise Unavailable("No saccades or blinks are known, so it cannot be said whether the eyes differed.")
    parts = np.stack(list(measures.values()), axis=1)
    found = ratios.clearest_windows(parts[0], parts[1], compared.trials.term.to_numpy(), recording.rng(subject))
    rows = []
    for measure, (first, last, p) in zip(measures, found.itertuples(index=False), strict=True):
        sums = measures[measure][..., first:last].sum(axis=-1, keepdims=True)
        means = [ratios.ratio(*sums[:, mask])[0].item() for mask in compared.masks]
        rows.append((measure, round(edges[first], 6), round(edges[last], 6), *means, p))
    mean, sem = np.stack([ratios.ratio(*parts[:, :, mask]) for mask in compared.masks], axis=2)
    dims = ("measure", "side", "time")
    coords = {"measure": list(measures), "side": list(compared.names), "time": edges[:-1] + _STEP / 2}
    table = pd.DataFrame(rows, columns=["measure", "start", "stop", "first", "second", "p"])
    return Eyes(table, xr.Dataset({"mean": (dims, mean), "sem": (dims, sem)}, coords))
