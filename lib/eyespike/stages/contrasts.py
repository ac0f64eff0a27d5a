"""Is the difference between conditions, a slope, or any term of a formula, the brain's?"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from eyespike.analysis import answer as answers
from eyespike.analysis.answer import Answer
from eyespike.analysis.attribute import attribute
from eyespike.errors import Unavailable
from eyespike.io.tables import write_table
from eyespike.methods.attribution import design
from eyespike.methods.attribution.design import Question
from eyespike.methods.attribution.trials import Window
from eyespike.methods.stats.significance import fdr, mean_test
from eyespike.stages import attribution, contrast_eyes, questions, recording, scan, spectra, trials, verdict
from eyespike.stages.contrast_eyes import Eyes
from eyespike.stages.questions import Sides
from eyespike.subject import Subject, stage

COLUMNS = {
    "contrast": "Its name. Every dB is the first condition over the second; for a slope, +1 SD over −1 SD; for a "
    "formula, per unit of its term",
    **answers.COLUMNS,
    "all_db": "Effect on mean log power from start to stop (else in `gamma.response`), before cleaning [dB]",
    "matched_db": "The same between trials with like saccades, blinks and gaze; n/a if too few match [dB]",
    "matched_low": "Lower end of its 95% interval [dB]",
    "matched_high": "Upper end [dB]",
    "n_matched": "Trials that have a match",
    "region": "From the electrodes table",
    **answers.DIRECT_COLUMNS,
}
STAGES = ["before", "after"]


@dataclass(frozen=True)
class Effect:
    """One contrast's result.

    Attributes
    ----------
    answer
        The verdicts and their evidence. Its table has `COLUMNS`.
    course
        Log power (dB; channel × stage × time): each side's ``mean`` and ``sem``, the ``effect``, its ``error`` and
        where it is ``significant``.
    maps
        From `scan.maps`.
    eyes
        How they differed between the sides; None if nothing is known of them.
    """

    name: str
    sides: Sides
    answer: Answer
    course: xr.Dataset
    maps: xr.Dataset
    eyes: Eyes | None

    @property
    def table(self) -> pd.DataFrame:
        return self.answer.table

    @property
    def n_blocks(self) -> int:
        """0 if the conditions are interleaved."""
        return self.answer.n_blocks


def _course(subject: Subject, compared: Sides, answer: Answer) -> xr.Dataset:
    power = answer.power.transpose("channel", "stage", "trial", "time")
    effects, search = answer.question.pool @ power.values, answer.search
    t, significant = np.nan_to_num(search.t(effects)), np.zeros(effects[:, :, 0].shape, bool)
    for series in np.ndindex(t.shape[:2]):
        for first, last, _ in search.best(t[series], search.critical(subject.params.gamma.q)):
            significant[series][first:last] = True
    effect, error, _ = mean_test(effects, axis=2)
    sides, members = [power.values[:, :, mask] for mask in compared.masks], answer.question.members
    if not power.n_baseline:  # then levels count from their mean, and neighbouring trials are alike
        level, blocks = (
            power.values[:, :1].mean(axis=(2, 3), keepdims=True),
            [members[:, mask] for mask in compared.masks],
        )
        means = [one[one.any(axis=1)] / one.sum(axis=1)[one.any(axis=1), None] for one in blocks]
        sides = [mean @ side - level for mean, side in zip(means, sides, strict=True)]
    mean, sem, _ = np.stack([mean_test(side, axis=2) for side in sides], axis=1)
    coords = {"channel": power.channel.values, "stage": STAGES, "time": power.time.values}
    arrays = {"effect": effect, "error": error, "significant": significant}
    labelled = {name: (list(coords), one) for name, one in arrays.items()}
    labelled |= {"mean": (["side", *coords], mean), "sem": (["side", *coords], sem)}
    # The baseline of trials that are locked to a response has a clock of its own.
    shown = slice(power.n_baseline if (compared.trials.stimulus != compared.trials.onset).any() else 0, None)
    return xr.Dataset(labelled, coords | {"side": list(compared.names)}).isel(time=shown)


def _matched(subject: Subject, compared: Sides, answer: Answer) -> pd.DataFrame:
    """The effect as recorded in each channel's window, over all trials and over those that match in their eyes."""
    power, terms, rows = answer.power[0, ..., answer.power.n_baseline :], compared.model.terms, []

    @cache
    def matches(window: Window) -> tuple[np.ndarray, Question | None]:
        features = contrast_eyes.features(subject, compared.trials, window)
        # Segments of one block are no independent trials.
        if not features.any() or (answer.n_blocks and not spectra.baseline(subject)):
            return np.zeros(len(terms), bool), None
        return design.matched(terms[:, 0], features, terms[:, 1:])

    for at, (start, stop) in enumerate(answer.table[["start", "stop"]].to_numpy()):
        window = (start, stop) if np.isfinite(start) else spectra.response(subject)
        values = power.values[:, at, (power.time.values > window[0]) & (power.time.values < window[1])].mean(axis=1)
        (kept, again), mean, margin = matches(window), np.nan, np.nan
        if again:
            effect, error, _ = mean_test(compared.model.per * again.pool @ values[kept])
            mean, margin = float(effect), error * stats.t.isf(0.025, again.dof)
        rows.append((np.mean(answer.question.pool @ values), mean, mean - margin, mean + margin, int(kept.sum())))
    return pd.DataFrame(rows, columns=["all_db", "matched_db", "matched_low", "matched_high", "n_matched"])


def _as_in_trial_power(subject: Subject, compared: Sides, answer: Answer) -> dict[str, np.ndarray]:
    """The columns that a user gets from ``trial_power.tsv``, which is by the chosen cleaning."""
    names, found = list(answer.table.channel), dict[str, np.ndarray]()
    gains = trials.gains(subject).sel(trial=compared.trials.index).reindex(channel=names)
    gone = trials.left_out(subject, names).loc[compared.trials.index].to_numpy()
    for when, values in zip(STAGES, gains.values, strict=True):
        means, _, p = mean_test(answer.question.pool @ design.without_dropped(values, gone, answer.question.model))
        found |= {f"gamma_db_{when}": means, f"q_{when}": fdr(p)}
    return found


def _tabled(subject: Subject, name: str, compared: Sides, answer: Answer) -> Answer:
    """An answer whose table has `COLUMNS`."""
    regions = recording.load(subject).channels.set_index("name").region
    table = answer.table.join(answer.direct).join(_matched(subject, compared, answer))
    table = table.assign(**_as_in_trial_power(subject, compared, answer), region=table.channel.map(regions))
    return replace(answer, table=table.assign(contrast=name)[list(COLUMNS)])


def describe(subject: Subject, name: str, answer: Answer) -> Effect:
    """What `attribute` gave for one of ``contrasts``, with its time course, its scan and its matched trials.

    The formula, the trials, the band and the windows are those of the ``answer``.
    """
    compared, eyes = questions.answered(subject, name, answer), None
    for old, new in zip(questions.sides(subject, name).words, compared.words, strict=True):
        answer = replace(answer, table=answer.table.assign(reason=answer.table.reason.str.replace(old, new)))
    subject = attribution.as_asked(subject, answer)
    with suppress(Unavailable):
        eyes = contrast_eyes.between(subject, compared)
    maps, course = scan.maps(subject, answer, compared.trials, tuple(STAGES)), _course(subject, compared, answer)
    return Effect(name, compared, _tabled(subject, name, compared, answer), course, maps, eyes)


@stage
def _answer(subject: Subject, name: str) -> Answer:
    asked = questions.sides(subject, name)
    given = attribution.arguments(subject, asked.trials)
    return attribute(**given, formula=asked.formula, term=asked.term, words=asked.words)


@stage
def effect(subject: Subject, name: str) -> Effect:
    """One of ``contrasts``. Raises `Unavailable` if it has too few trials."""
    return describe(subject, name, _answer(subject, name))


def testable(subject: Subject) -> dict[str, Sides]:
    """Those of ``contrasts`` that have enough trials. `questions.sides` says why another has not."""
    found = {}
    for name in subject.params.contrasts:
        with suppress(Unavailable):
            found[name] = questions.with_all_columns(subject, questions.sides(subject, name))
    return found


def effects(subject: Subject) -> list[Effect]:
    """Each of the `testable` contrasts."""
    return [effect(subject, name) for name in testable(subject)]


def in_band(subject: Subject, name: str, band: str) -> Answer:
    """One of ``contrasts`` in one of ``bands``."""
    changed = subject.with_settings({"gamma.band": subject.params.bands[band]})
    return _tabled(changed, name, questions.sides(changed, name), _answer(changed, name))


def throughout(subject: Subject, one: Effect) -> Answer | None:
    """For conditions that come in blocks, the verdicts with no baseline, which would take a lasting difference away."""
    if not one.n_blocks or not spectra.baseline(subject):
        return None
    return _answer(subject.with_settings({"gamma.baseline": "none"}), one.name)


def table(subject: Subject, found: Sequence[Effect] | None = None) -> pd.DataFrame:
    """A row for each contrast, or each that was ``found``, and brain channel: the columns of ``contrasts.tsv``."""
    if not subject.params.contrasts:
        raise Unavailable("No contrasts are defined (set contrasts).")
    found = found or effects(subject) or [effect(subject, name) for name in subject.params.contrasts]
    return pd.concat([one.table for one in found], ignore_index=True)


def _about(subject: Subject, compared: dict[str, Sides]) -> dict[str, object]:
    return {"compares": {name: one.title for name, one in compared.items()}} | verdict.about(subject)


def export(subject: Subject, found: Sequence[Effect] | None = None) -> None:
    """Write ``tables/contrasts.tsv``, from `effects` or from those that were ``found``."""
    rows = table(subject, found := found or effects(subject))
    about = _about(attribution.as_asked(subject, found[0].answer), {one.name: one.sides for one in found})
    write_table(rows, subject.table_path("contrasts"), COLUMNS, {"band": found[0].answer.band} | about)


def export_bands(subject: Subject) -> None:
    """Write ``tables/contrast_bands.tsv``, for those of ``bands`` that the recording holds."""
    tables, bands = [], {}
    for band in subject.params.bands:
        for name in testable(subject):
            with suppress(Unavailable):
                answer = in_band(subject, name, band)
                bands[band] = answer.band
                tables.append(answer.table.assign(band=band))
    if not tables:
        raise Unavailable("No contrast can be judged in a further band (set contrasts and bands).")
    columns = {"band": verdict.BAND_COLUMNS["band"], **COLUMNS}
    rows = pd.concat(tables, ignore_index=True)[list(columns)]
    about = {"bands": bands} | _about(subject, testable(subject))
    write_table(rows, subject.table_path("contrast_bands"), columns, about)
