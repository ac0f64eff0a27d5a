"""Is the difference between two conditions, or a slope, the brain's?"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, stats

from eyespike.analysis import answer as answers
from eyespike.analysis.answer import Answer
from eyespike.analysis.attribute import OVERLAPPING, attribute
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.attribution import design
from eyespike.methods.attribution.design import Question
from eyespike.methods.attribution.search import calibrate, pointwise
from eyespike.methods.attribution.trials import Window, bin_edges
from eyespike.methods.signal import band_power
from eyespike.methods.signal.short_time import ShortTime
from eyespike.methods.stats.significance import fdr, mean_test
from eyespike.stages import attribution, cleaning, contrast_eyes, recording, spectra, verdict
from eyespike.stages.contrast_eyes import Sides
from eyespike.subject import Subject, stage
from eyespike.support.progress import parallel

COLUMNS = {
    "contrast": "Its name. Every dB is the first condition over the second; for a slope, +1 SD over −1 SD",
    **answers.COLUMNS,
    "all_db": "Effect on mean log power from start to stop (else in `gamma.response`), before cleaning [dB]",
    "matched_db": "The same between trials with like saccades, blinks and gaze; n/a if too few match [dB]",
    "matched_low": "Lower end of its 95% interval [dB]",
    "matched_high": "Upper end [dB]",
    "n_matched": "Trials that have a match",
    "region": "From the electrodes table",
}
STAGES = ["before", "after"]
_LEAD = 0.2  # s that are shown before the search
_SMOOTHING = (0.7, 1.0)  # SDs of the maps' smoothing, in bands and in bins; one point alone has little power


@dataclass(frozen=True)
class Effect:
    """One contrast's result.

    Attributes
    ----------
    answer
        The verdicts and their evidence. Its table has `COLUMNS`.
    course
        Gamma log power (dB; channel × stage × time): each side's ``mean`` and ``sem``, the ``effect``, its ``error``
        and where it is ``significant``.
    maps
        ``effect`` (dB) and ``p``: channel × stage × frequency × time. Each p is corrected over all but the stage.
    n_blocks
        0 if the conditions are interleaved.
    """

    name: str
    sides: Sides
    answer: Answer
    course: xr.Dataset
    maps: xr.Dataset
    n_blocks: int

    @property
    def table(self) -> pd.DataFrame:
        return self.answer.table


def _changes(subject: Subject, trials: pd.DataFrame, windows: list[Window]) -> np.ndarray:
    """Channels × stages × trials × windows of log power over the baseline, as in ``trial_power.tsv`` (dB)."""
    gamma, baseline = spectra.gamma_power(subject), subject.params.gamma.baseline

    def one(series: np.ndarray) -> np.ndarray:
        means = [band_power.window_means(series, gamma.rate, trials.onset.to_numpy(), window) for window in windows]
        return (means - band_power.window_means(series, gamma.rate, trials.stimulus.to_numpy(), baseline)).T

    return np.array([[one(gamma.before[row]), one(gamma.after[row])] for row in range(gamma.before.shape[0])])


def _course(subject: Subject, compared: Sides, question: Question, edges: np.ndarray) -> xr.Dataset:
    changes = _changes(subject, compared.trials, list(pairwise(edges)))
    effects, significant = question.pool @ changes, np.zeros(changes[:, :, 0].shape, bool)
    searched = slice(int(np.searchsorted(edges, attribution.search_window(subject)[0] - 1e-6)), len(edges) - 1)
    search = calibrate(np.vstack(np.nan_to_num(effects)), searched, question.dof, recording.rng(subject))
    t, least = np.nan_to_num(search.t(effects)), search.critical(subject.params.gamma.q)
    for series in np.ndindex(t.shape[:2]):
        for first, last, _ in search.best(t[series], least):
            significant[series][first:last] = True
    effect, error, _ = mean_test(effects, axis=2)
    mean, sem, _ = np.stack([mean_test(changes[:, :, mask], axis=2) for mask in compared.masks], axis=1)
    coords = {"channel": recording.load(subject).names, "stage": STAGES, "time": (edges[1:] + edges[:-1]) / 2}
    arrays = {
        name: (list(coords), one)
        for name, one in {"effect": effect, "error": error, "significant": significant}.items()
    }
    arrays |= {"mean": (["side", *coords], mean), "sem": (["side", *coords], sem)}
    return xr.Dataset(arrays, coords | {"side": list(compared.names)})


def _maps(subject: Subject, trials: pd.DataFrame, question: Question, middles: np.ndarray) -> xr.Dataset:
    data, cleaned, edges = recording.load(subject), cleaning.cleaned(subject), bin_edges(subject.params.gamma.baseline)
    frames = ShortTime(data.sfreq, min(data.header.lowpass, 0.45 * data.sfreq), data.header.line_frequency)
    before = trials.stimulus.to_numpy()[:, None] + (edges[1:] + edges[:-1]) / 2
    times, n_baseline = np.hstack([before, trials.onset.to_numpy()[:, None] + middles]), before.shape[1]
    after, pool = cleaned.by_channel, question.pool.astype(np.float32)

    def one(channel: int) -> np.ndarray:
        power = np.array([frames(rows[channel], times) for rows in (data.data, after)])
        power[1] *= 1 if cleaned.of_channel[channel] >= 0 else np.nan
        changes = power[:, :, n_baseline:] - power[:, :, :n_baseline].mean(axis=2, keepdims=True)
        effects = np.tensordot(pool, changes, (1, 1)).transpose(1, 0, 3, 2)
        return ndimage.gaussian_filter(effects, _SMOOTHING, mode="nearest", axes=(2, 3))

    effects, rng = np.array(parallel(one, range(len(data.names)), "Spectra")), recording.rng(subject)
    mean, flat = effects.mean(axis=2), effects.reshape(*effects.shape[:3], -1)
    p = np.stack([pointwise(flat[:, index], question.dof, rng) for index in range(len(STAGES))], axis=1)
    coords = {"channel": data.names, "stage": STAGES, "frequency": frames.frequencies, "time": middles}
    return xr.Dataset({"effect": (list(coords), mean), "p": (list(coords), p.reshape(mean.shape))}, coords)


def _plain(subject: Subject, table: pd.DataFrame, trials: pd.DataFrame, question: Question) -> pd.DataFrame:
    """The columns that need only ``trial_power.tsv``'s measure: in ``gamma.response``, and in matched trials."""
    response, names = subject.params.gamma.response, recording.load(subject).names
    spans = [tuple(one) if np.isfinite(one[0]) else response for one in table[["start", "stop"]].to_numpy()]
    windows = list(dict.fromkeys([response, *spans]))
    changes, rows = _changes(subject, trials, windows)[[names.index(name) for name in table.channel]], []

    @cache
    def matches(window: Window) -> tuple[np.ndarray, Question | None]:
        features = contrast_eyes.features(subject, trials, window)
        return design.matched(trials.term.to_numpy(), features) if features.any() else (features[:, 0] > 0, None)

    for own, window in zip(changes[:, 0], spans, strict=True):
        values, (kept, again), mean, margin = own[:, windows.index(window)], matches(window), np.nan, np.nan
        if again:
            effect, error, _ = mean_test(again.pool @ values[kept])
            mean, margin = float(effect), error * stats.t.isf(0.025, again.dof)
        rows.append((np.mean(question.pool @ values), mean, mean - margin, mean + margin, int(kept.sum())))
    found = pd.DataFrame(rows, columns=["all_db", "matched_db", "matched_low", "matched_high", "n_matched"])
    for index, when in enumerate(STAGES):
        means, _, p = mean_test(changes[:, index, :, 0] @ question.pool.T, axis=1)
        found[f"gamma_db_{when}"], found[f"q_{when}"] = means, fdr(p)
    return found


def _effect(subject: Subject, name: str, compared: Sides) -> Effect:
    trials, (start, stop) = compared.trials, attribution.search_window(subject)
    answer = attribute(**attribution.arguments(subject, trials), formula="term", words=compared.words)
    gaps = trials.stimulus.to_numpy()[1:] + subject.params.gamma.baseline[0] - trials.onset.to_numpy()[:-1]
    question = design.ask(len(trials), bool(np.mean(gaps < stop) > OVERLAPPING), trials.term.to_numpy())
    regions = recording.load(subject).channels.set_index("name").region
    table = answer.table.assign(**_plain(subject, answer.table, trials, question), contrast=name)
    answer = replace(answer, table=table.assign(region=table.channel.map(regions))[list(COLUMNS)])
    course, blocks = (
        _course(subject, compared, question, bin_edges((start - _LEAD, stop))),
        design.blocks(trials.term.to_numpy()),
    )
    maps = _maps(subject, trials, question, course.time.values)
    return Effect(name, compared, answer, course, maps, 0 if blocks is None else int(blocks[-1]) + 1)


@stage
def effects(subject: Subject) -> list[Effect]:
    """All of ``contrasts`` that have enough trials. `contrast_eyes.sides` says why another has not."""
    found = []
    for name in subject.params.contrasts:
        try:
            compared = contrast_eyes.sides(subject, name)
        except Unavailable:
            continue
        found.append(_effect(subject, name, compared))
    return found


def effect(subject: Subject, name: str) -> Effect:
    """One of ``contrasts``. Raises `Unavailable` if it has too few trials."""
    contrast_eyes.sides(subject, name)
    return next(one for one in effects(subject) if one.name == name)


def table(subject: Subject) -> pd.DataFrame:
    """One row for each contrast and brain channel, with the columns of ``contrasts.tsv``."""
    if not subject.params.contrasts:
        raise Unavailable("No contrasts are defined (set contrasts).")
    found = effects(subject) or [effect(subject, name) for name in subject.params.contrasts]
    return pd.concat([one.table for one in found], ignore_index=True)


def export(subject: Subject) -> None:
    """Write ``tables/contrasts.tsv``."""
    rows, about = table(subject), {one.name: one.sides.title for one in effects(subject)}
    write_table(
        rows,
        subject.table_path("contrasts"),
        COLUMNS,
        {"band": spectra.gamma_power(subject).band, **verdict.about(subject), "compares": about},
    )
