"""Is the difference between two conditions, or a slope, the brain's?"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, stats

from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.attribution import design
from eyespike.methods.attribution.parts import Parts
from eyespike.methods.attribution.search import Search, pointwise
from eyespike.methods.attribution.trials import BIN, Question, Trials, ask
from eyespike.methods.signal.short_time import ShortTime
from eyespike.methods.stats.significance import mean_test
from eyespike.stages import attribution, cleaning, contrast_eyes, recording, spectra, verdict
from eyespike.stages.contrast_eyes import Sides
from eyespike.subject import Subject, stage
from eyespike.support.progress import parallel

COLUMNS = {
    "contrast": "Its name. Every dB is the first condition over the second; for a slope, +1 SD over −1 SD",
    **verdict.COLUMNS,
    "all_db": "Effect on mean log power from start to stop (else in `gamma.response`), before cleaning [dB]",
    "matched_db": "The same between trials with like saccades, blinks and gaze; n/a if too few match [dB]",
    "matched_low": "Lower end of its 95% interval [dB]",
    "matched_high": "Upper end [dB]",
    "n_matched": "Trials that have a match",
    "region": "From the electrodes table",
}
STAGES = ["before", "after"]
_ACROSS_BLOCKS = 0.01  # p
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
    answer: verdict.Answer
    course: xr.Dataset
    maps: xr.Dataset
    n_blocks: int

    @property
    def table(self) -> pd.DataFrame:
        return self.answer.table


def _course(
    subject: Subject, changes: np.ndarray, trials: Trials, question: Question, compared: Sides, search: Search
) -> xr.Dataset:
    effects, significant = question.pool @ changes, np.zeros(changes[:, :, 0].shape, bool)
    t, least = np.nan_to_num(search.t(effects)), search.critical(subject.params.gamma.q)
    for series in np.ndindex(t.shape[:2]):
        for window in search.best(t[series], least):
            significant[series][window] = True
    effect, error, _ = mean_test(effects, axis=2)
    mean, sem, _ = np.stack([mean_test(changes[:, :, mask], axis=2) for mask in compared.masks], axis=1)
    coords = {"channel": recording.load(subject).names, "stage": STAGES, "time": trials.starts + BIN / 2}
    arrays = {
        name: (list(coords), one)
        for name, one in {"effect": effect, "error": error, "significant": significant}.items()
    }
    arrays |= {"mean": (["side", *coords], mean), "sem": (["side", *coords], sem)}
    return xr.Dataset(arrays, coords | {"side": list(compared.names)}).isel(time=slice(trials.n_baseline, None))


def _maps(subject: Subject, evidence: attribution.Evidence, question: Question) -> xr.Dataset:
    data, cleaned, n_baseline = recording.load(subject), cleaning.cleaned(subject), evidence.real.n_baseline
    frames = ShortTime(data.sfreq, min(data.header.lowpass, 0.45 * data.sfreq), data.header.line_frequency)
    times, after, pool = evidence.times.mean(axis=-1), cleaned.by_channel, question.pool.astype(np.float32)

    def one(channel: int) -> np.ndarray:
        power = np.array([frames(rows[channel], times) for rows in (data.data, after)])
        power[1] *= 1 if cleaned.of_channel[channel] >= 0 else np.nan
        changes = power[:, :, n_baseline:] - power[:, :, :n_baseline].mean(axis=2, keepdims=True)
        effects = np.tensordot(pool, changes, (1, 1)).transpose(1, 0, 3, 2)
        return ndimage.gaussian_filter(effects, _SMOOTHING, mode="nearest", axes=(2, 3))

    effects, rng = np.array(parallel(one, range(len(data.names)), "Spectra")), recording.rng(subject)
    mean, flat = effects.mean(axis=2), effects.reshape(*effects.shape[:3], -1)
    p = np.stack([pointwise(flat[:, index], question.dof, rng) for index in range(len(STAGES))], axis=1)
    times = evidence.real.starts[n_baseline:] + BIN / 2
    coords = {"channel": data.names, "stage": STAGES, "frequency": frames.frequencies, "time": times}
    return xr.Dataset({"effect": (list(coords), mean), "p": (list(coords), p.reshape(mean.shape))}, coords)


def _matched(
    subject: Subject, table: pd.DataFrame, changes: np.ndarray, trials: Trials, question: Question, compared: Sides
) -> pd.DataFrame:
    """Each channel's effect in its own window, over all trials and over matched ones."""

    @cache
    def matches(window: tuple[float, float]) -> tuple[np.ndarray, Question | None]:
        features = contrast_eyes.features(subject, compared.trials, window)
        return (
            design.matched(compared.trials.term.to_numpy(), features) if features.any() else (features[:, 0] > 0, None)
        )

    rows, names = [], recording.load(subject).names
    for channel, start, stop in zip(table.channel, table.start, table.stop, strict=True):
        window = (start, stop) if np.isfinite(start) else subject.params.gamma.response
        values = changes[names.index(channel)][:, trials.within(window)].mean(axis=1)
        (kept, again), mean, margin = matches(window), np.nan, np.nan
        if again:
            effect, error, _ = mean_test(again.pool @ values[kept])
            mean, margin = float(effect), error * stats.t.isf(0.025, again.dof)
        rows.append((np.mean(question.pool @ values), mean, mean - margin, mean + margin, int(kept.sum())))
    return pd.DataFrame(rows, columns=["all_db", "matched_db", "matched_low", "matched_high", "n_matched"])


def _effect(subject: Subject, name: str, compared: Sides, evidence: attribution.Evidence) -> Effect:
    term, trials = compared.trials.term.to_numpy(), evidence.real
    question, blocks = ask(len(term), evidence.overlapping, term), design.blocks(term)
    n_blocks = 0 if blocks is None else int(blocks[-1]) + 1

    def drift(parts: Parts) -> str:
        if blocks is None or n_blocks < design.FEWEST_BLOCKS:
            return "" if blocks is None else "blocks"
        changes = trials.changes(np.log(trials.power(parts.weights).mean(axis=-1) + 1e-30))
        size, p = design.across_blocks(changes[:, trials.within(parts.window)].mean(axis=1), term, blocks)
        return "" if p <= _ACROSS_BLOCKS and size * parts.brain[0] > 0 else "drift"

    answer = verdict.answer(subject, evidence, question, compared.words, drift)
    answer = verdict.with_own_eeg(subject, answer, lambda part: effect(part, name).answer)
    gamma, channels = spectra.gamma_power(subject), recording.load(subject).channels.set_index("name")
    index = np.rint(evidence.times * gamma.rate).astype(int)
    power = [
        [rows[row].take(index, mode="clip").mean(axis=-1) for rows in (gamma.before, gamma.after)]
        for row in range(len(channels))
    ]
    changes, table = trials.changes(np.array(power)), answer.table
    matched = _matched(subject, table, changes[:, 0], trials, question, compared)
    table.insert(0, "contrast", name)
    table[list(matched)], table["region"] = matched, table.channel.map(channels.region)
    course = _course(subject, changes, trials, question, compared, answer.search)
    return Effect(name, compared, answer, course, _maps(subject, evidence, question), n_blocks)


@stage
def effects(subject: Subject) -> list[Effect]:
    """All of ``contrasts`` that have enough trials. `contrast_eyes.sides` says why another has not."""
    found, evidence = [], cache(lambda: attribution.gather(subject))
    for name in subject.params.contrasts:
        try:
            compared = contrast_eyes.sides(subject, name)
        except Unavailable:
            continue
        rows = attribution.usable_trials(subject).index.isin(compared.trials.index)
        found.append(_effect(subject, name, compared, evidence().of(rows)))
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
        rows, subject.table_path("contrasts"), COLUMNS, {"band": spectra.gamma_power(subject).band, "compares": about}
    )
