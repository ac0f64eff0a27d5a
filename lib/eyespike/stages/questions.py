"""What a contrast asks: its trials, and the term of a formula over them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eyespike.analysis import formula as formulas
from eyespike.analysis.answer import Answer
from eyespike.analysis.formula import Model
from eyespike.errors import InputError, Unavailable
from eyespike.io import cells, logs
from eyespike.io.trials import Trials
from eyespike.methods.attribution import design
from eyespike.methods.stats.formula import columns
from eyespike.params.design import Formula, Slope
from eyespike.stages import attribution, recording, trials
from eyespike.subject import Subject
from eyespike.support.words import listed

# The columns of ``trials.tsv`` that are known only once the eyes' events are.
_COUNTED = ("n_saccades", "n_blinks")


@dataclass(frozen=True)
class Sides:
    """What a contrast compares.

    Attributes
    ----------
    trials
        Those that take part, with the columns that the ``formula`` needs.
    formula, term, model
        What `attribute` is asked. A difference or a slope is the one column ``term``: 1 and 0 for two conditions, and
        for a slope one SD either side of the mean.
    names, title
        Of the model's cells, the higher first, and of the whole.
    words
        What power does in a positive and in a negative effect.
    kind
        "difference", "slope" or "formula".
    """

    trials: pd.DataFrame
    formula: str
    term: str | None
    model: Model
    names: tuple[str, ...]
    title: str
    words: tuple[str, str]
    kind: str

    @property
    def masks(self) -> list[np.ndarray]:
        """The trials of each of ``names``."""
        return [self.model.cells == name for name in self.names]

    @property
    def weights(self) -> np.ndarray:
        """How each trial bears on the effect: its term, without what the other terms share of that."""
        return design.ask(len(self.trials), terms=self.model.terms).pool.mean(axis=0)


def values_of(subject: Subject, name: str, found: Trials) -> np.ndarray:
    """A difference's 1 and 0, or a slope's numbers. They are NaN for a trial that takes no part, or is in both."""
    contrast, setting, file = subject.params.contrasts[name], f"contrasts.{name}", subject.params_file
    if isinstance(contrast, Slope):
        values = found.values(contrast.slope, setting, file)
        if len(np.unique(values[np.isfinite(values)])) < 2:
            raise InputError(file, f"`{contrast.slope}` does not vary, so `{setting}` has no slope", "Name another.")
        return np.where(np.isfinite(values), values, np.nan)
    assert isinstance(contrast, tuple)
    masks = [found.mask(condition, setting, file) for condition in contrast]
    for condition, mask, other in zip(contrast, masks, masks[::-1], strict=True):
        if not (mask & ~other).any():
            empty = "has no trial that is not also in the other" if mask.any() else "is empty: no trial is in it"
            cause = f"the condition '{condition}' of `{setting}` {empty}"
            raise InputError(file, cause, "Check `trials.conditions`, and that `trials.event` includes its trials.")
    return np.where(masks[0] == masks[1], np.nan, masks[0])


def _source(subject: Subject, name: str) -> str:
    return f"{subject.params_file} (`contrasts.{name}`)"


def _numeric(column: pd.Series) -> pd.Series:
    return column if column.dtype.kind in "fiub" else cells.as_numbers(column, False)


def _of_model(table: pd.DataFrame, formula: str, term: str | None, model: Model) -> Sides:
    names = pd.Series(model.terms[:, 0]).groupby(model.cells).mean().sort_values(ascending=False, kind="stable").index
    words = f"rises with {model.name}", f"falls with {model.name}"
    return Sides(table, formula, term, model, tuple(names), f"the term {model.name} of {formula}", words, "formula")


def _of_formula(subject: Subject, name: str, contrast: Formula, table: pd.DataFrame) -> Sides:
    file, setting = subject.params_file, f"contrasts.{name}"
    source, named = _source(subject, name), table[["onset", "stimulus", "condition"]].copy()
    for written in columns(contrast.formula, source):
        named[written] = _numeric(table[logs.named_column(table, written, setting, file)])
    named = named.iloc[formulas.model(named, contrast.formula, contrast.term, source).rows]
    model = formulas.model(named, contrast.formula, contrast.term, source)
    return _of_model(named, contrast.formula, contrast.term, model)


def among(subject: Subject, name: str, found: Trials, table: pd.DataFrame) -> Sides:
    """One of ``contrasts``, in some rows of the trials that were ``found``: a ``table`` like ``trials.tsv``."""
    if isinstance(contrast := subject.params.contrasts[name], Formula):
        return _of_formula(subject, name, contrast, table)
    table = table[["onset", "stimulus", "condition"]].assign(term=values_of(subject, name, found)[table.index])
    values = (table := table.dropna(subset="term")).term.to_numpy()
    if isinstance(contrast, Slope):
        column = contrast.slope
        names, title = (f"high {column}", f"low {column}"), f"the slope on {column}"
        words, high = (f"rises with {column}", f"falls with {column}"), values > values.sum() / max(len(values), 1)
    else:
        names, title = contrast, f"{contrast[0]} against {contrast[1]}"
        words, high = (f"is higher in {names[0]}", f"is lower in {names[0]}"), values == 1
    values = design.term(values) if len(set(values)) > 1 else values
    model = Model(np.arange(len(table)), values[:, None], title, 1.0, np.where(high, *names))
    kind = "slope" if isinstance(contrast, Slope) else "difference"
    return Sides(table.assign(term=values), "term", "term", model, names, title, words, kind)


def before_reading(subject: Subject, name: str, found: Trials) -> Sides | None:
    """`among` all trials, from a header alone; None if that cannot tell. A faulty contrast is refused."""
    contrast = subject.params.contrasts[name]
    if isinstance(contrast, Formula) and set(columns(contrast.formula, _source(subject, name))) & set(_COUNTED):
        return None
    return among(subject, name, found, trials.numbered(found.table))


def too_few(compared: Sides) -> dict[str, int]:
    """The cells that have too few trials, with how many. Four cells need as many in all as two do."""
    least = max(2 * design.FEWEST_TRIALS // len(compared.names), 3)
    return {
        name: n for name, mask in zip(compared.names, compared.masks, strict=True) if (n := int(mask.sum())) < least
    }


def sides(subject: Subject, name: str) -> Sides:
    """One of ``contrasts``, in the usable trials. Raises `Unavailable` if they are too few."""
    if name not in subject.params.contrasts:
        raise Unavailable(f"There is no contrast '{name}' (set contrasts).")
    table = trials.table(subject).loc[attribution.usable_trials(subject).index]
    compared = among(subject, name, recording.trial_set(subject), table)
    if few := too_few(compared):
        each = listed([f"'{side}' has too few usable trials ({n})" for side, n in few.items()])
        raise Unavailable(f"In the contrast '{name}', {each}; two conditions take {design.FEWEST_TRIALS} each.")
    return compared


def with_all_columns(subject: Subject, compared: Sides) -> Sides:
    """The same, with every column of ``trials.tsv`` in its trials, for a formula of the user's own."""
    rest = trials.table(subject).drop(columns=compared.trials.columns, errors="ignore")
    return replace(compared, trials=compared.trials.join(pd.DataFrame({key: _numeric(rest[key]) for key in rest})))


def answered(subject: Subject, name: str, answer: Answer) -> Sides:
    """What an ``answer`` compares: one of ``contrasts``, whose formula or trials a notebook may have changed."""
    own, asked, rows = sides(subject, name), answer.asked, attribution.judged(subject, answer).index
    if not asked.formula or asked.model is None or asked.metadata is None:
        raise InputError(f"The answer for '{name}'", "it compares nothing", "Give `attribute` a `formula`.")
    if (asked.formula, asked.term) == (own.formula, own.term) and rows.equals(own.trials.index):
        return own
    table = asked.metadata.set_axis(rows)
    if own.kind == "formula" or asked.model.name != "term" or not rows.isin(own.trials.index).all():
        return _of_model(table, asked.formula, asked.term, asked.model)
    # The same difference or slope, in fewer trials or beside other terms.
    model = replace(asked.model, name=own.model.name, cells=own.model.cells[own.trials.index.get_indexer(rows)])
    title = own.title + f" in the model {asked.formula}" * (asked.formula != own.formula)
    return replace(own, trials=table, formula=asked.formula, term=asked.term, model=model, title=title)
