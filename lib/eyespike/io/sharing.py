"""Which of a log's columns may leave with an export."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from eyespike.io import logs
from eyespike.io.tables import find_column
from eyespike.methods.stats.formula import columns

_OURS = ("onset", "duration", "stimulus", "condition", "n_saccades", "n_blinks")
_MOST_TRIALS = 100_000


def _used(settings: dict[str, Any]) -> list[str]:
    """The columns that a summary's settings name, or that stand in where they name none."""
    trials = settings.get("trials") or {}
    names = [trials.get("log_onset"), trials.get("log_code"), *trials.get("log_rows", {}), *trials.get("exclude", {})]
    names += [((settings.get("channels") or {}).get("events") or {}).get("column")]
    names += [trials["response"].get("column"), "response_time"] if trials.get("response") else []
    for wanted in trials.get("conditions", {}).values():
        names += wanted if isinstance(wanted, dict) else []
    for contrast in settings.get("contrasts", {}).values():
        if isinstance(contrast, dict):
            names += columns(contrast["formula"], "contrasts") if "formula" in contrast else contrast.values()
    return [name for name in names if name]


def screen(trials: pd.DataFrame, settings: dict[str, Any]) -> tuple[Callable[[pd.DataFrame], pd.DataFrame], list[str]]:
    """From ``trials.tsv``: what takes the columns that must stay out of any table, and remarks on them."""
    theirs = [name for name in trials if name not in _OURS]
    headings = {name: name.removeprefix("log_") for name in theirs}

    def found(wanted: list[str]) -> set[str]:
        """A heading that is also one of ours has got "log_" in front."""
        return {name for one in wanted for key in (one, f"log_{one}") if (name := find_column(trials[theirs], key))}

    named = (settings.get("export") or {}).get("columns")
    free = {name for name in found(_used(settings)) if not logs.may_identify(headings[name], trials[name])}
    if named is None:
        free |= {name for name in theirs if logs.is_variable(headings[name], trials[name])}
    else:
        free |= found(named)
    # The tables are joined on `trial`, so where that is more than a count, it is replaced by one.
    numbers = trials.get("trial", pd.Series(dtype=int))
    counts = pd.api.types.is_numeric_dtype(numbers) and bool((numbers.abs() < _MOST_TRIALS).all())
    recount = not counts and "trial" not in found(named or [])
    held = [name for name in theirs if name not in free and name != "trial"]

    def screened(table: pd.DataFrame) -> pd.DataFrame:
        copied = [name for name in held if name in table and table[name].dropna().isin(trials[name]).all()]
        table = table.drop(columns=copied)
        if recount and "trial" in table and table.trial.dropna().isin(numbers).all():
            counted = pd.Series(pd.Index(numbers).get_indexer(table.trial), table.index, "Int64")
            return table.assign(trial=counted.where(table.trial.notna()))
        return table

    remarks = []
    if stay := held + ["trial (now a count)"] * recount:
        remarks.append(f"Held back from the trials: {', '.join(stay)}. To let one out, list it in `export.columns`.")
    if unknown := [name for name in named or [] if len(trials) and not found([name]) and name not in _OURS]:
        remarks.append(f"The trials lack these of `export.columns`: {', '.join(unknown)}.")
    return screened, remarks
