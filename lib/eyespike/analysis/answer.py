"""What `attribute` returns."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.formula import Model
from eyespike.methods.attribution import direct, events, pooled, reasons
from eyespike.methods.attribution.check import Check
from eyespike.methods.attribution.design import Question
from eyespike.methods.attribution.effect import Effect, added_power, mean_and_error, part_of
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.place import Source
from eyespike.methods.attribution.search import Search
from eyespike.methods.attribution.trials import Trials, Window
from eyespike.methods.attribution.verdict import BRAIN, LINES, Judgement, Outcome
from eyespike.methods.signal.filters import Band
from eyespike.methods.stats.significance import fdr, mean_test

COLUMNS = {
    "channel": "Channel name",
    "verdict": "cortical, mixed, artifact (any source outside the brain), uncertain or none (no response)",
    "reason": "Why",
    "gamma_db_before": "Mean log power in `gamma.response` over the baseline, before cleaning [dB]",
    "gamma_db_after": "The same after the chosen cleaning method [dB]",
    "q_before": "False discovery rate of that mean before cleaning",
    "q_after": "The same after cleaning",
    "spike_db_before": "Part of that mean that goes when the samples at saccades are left out [dB]",
    "spike_db_after": "The same once the spike is subtracted: the measured residue [dB]",
    "source": "brain, spike, eye_muscle, blink, muscle, reference, stimulation or unknown; if mixed, the outside one",
    "start": "Start of the response; if mixed, of the brain's [s]",
    "stop": "Its end [s]",
    "p": "Chance of so clear a response on any channel at any latency, if none responds",
    "response_db": "Change in mean log power as recorded, from start to stop or else in `gamma.response` [dB]",
    "brain_db": "The brain's own part of it; n/a if the verdict is uncertain [dB]",
    "brain_low": "Lower end of its 95% interval, which allows for all that could be outside [dB]",
    "brain_high": "Upper end. Under an artifact, what could hide beneath it [dB]",
    "detectable_db": "Least brain response, added here to trials without their own, that was found; n/a if none [dB]",
    "fixed_db": "The effect as recorded in `gamma.response`, whatever the verdict, for pooling [dB]",
    "fixed_se": "Its standard error [dB]",
    "fixed_brain_db": "The same without what is shown to come from outside the brain [dB]",
    "fixed_least_db": "The lowest that the brain's part of it can be, with no allowance for chance [dB]",
    "fixed_most_db": "The highest [dB]",
    "n_dropped": "Trials that were left out on this channel alone, for a discharge",
}
DIRECT_COLUMNS = {
    "direct_db": "The brain's part at equal eye movements; n/a if that cannot be told or the verdict is uncertain [dB]",
    "direct_low": "Lower end of its 95% interval [dB]",
    "direct_high": "Upper end [dB]",
    "eyes": "For an effect of the brain's: direct, explained (mostly a response to saccades and blinks), or untold",
    "fixed_direct_db": "`fixed_brain_db` at equal eye movements [dB]",
}
STAGES = ["recorded", "without the spike", "without all outside sources"]


@dataclass(frozen=True)
class Asked:
    """What `attribute` was asked: its arguments, the ``metadata`` of the epochs that took part, and their ``model``."""

    baseline: Window | None
    window: Window
    search: Window
    q: float
    formula: str | None
    term: str | None
    metadata: pd.DataFrame | None
    model: Model | None


@dataclass(frozen=True)
class Answer:
    """The verdicts on one question.

    Attributes
    ----------
    table
        One row for each brain channel, with the columns of ``verdict.tsv``.
    course
        The effect's ``db`` (channel × stage × time) and its ``error``. In the window that was judged, its ``total``,
        and the ``least`` and the ``most`` of it that each line of evidence puts outside the brain (channel × line).
        That ``window`` (channel × edge; s) is, for a mixed channel, the one of its outside part.
    band, n_trials
        What was judged (Hz), and on how many trials.
    search
        The test over channels and windows.
    check
        How sources that were added to these trials were judged.
    placed, sources
        For scalp EEG and MEG: could sources be placed, and what was found in the brain.
    power
        What the effect was fitted to: log power over any baseline (dB), stage × trial × channel × time. A ``trial`` is
        a place in the epochs, and the first ``n_baseline`` times are the baseline's.
    question, n_blocks
        The model of those trials, and in how many blocks its term comes; 0 if it is interleaved.
    direct
        For a formula, `DIRECT_COLUMNS` for each row of ``table``: the brain's part at equal eye movements.
    asked
        The windows, the error rate, the formula and the trials that all this is about.
    """

    table: pd.DataFrame
    course: xr.Dataset
    band: Band
    n_trials: int
    search: Search
    check: Check
    placed: bool
    sources: list[Source]
    power: xr.DataArray
    question: Question
    n_blocks: int
    direct: pd.DataFrame | None
    asked: Asked

    def plot(self, channel: str | None = None) -> Any:
        """A plotly figure of a ``channel``'s effect over time, split into its sources. The default is the clearest."""
        return import_module("eyespike.plots.verdict").figure(self, channel)  # a higher layer, and slow to import


def _ends(one: Judgement) -> tuple[float, float]:
    """The interval of the brain's part. Unless that is shown, it holds zero."""
    return one.low if one.verdict in (*BRAIN, "none") else min(one.left, 0), max(one.high, 0)


def _row(outcome: Outcome, words: tuple[str, str], per: float) -> dict[str, object]:
    main, sign = outcome.main, outcome.main.sign
    source = {"cortical": "brain", "none": None}.get(main.verdict, (outcome.other or main).outside.source)
    if main.verdict == "uncertain" and reasons.outside_share(main) < 1 / 2:
        source = "unknown"
    return {
        "verdict": main.verdict,
        "reason": reasons.reason(outcome, words, per),
        "source": source,
        **dict(zip(["start", "stop"], (np.nan,) * 2 if main.verdict == "none" else main.window, strict=True)),
        "p": outcome.p,
        "response_db": sign * main.size,
        "brain_db": np.nan if main.verdict == "uncertain" else sign * main.left,
        **dict(zip(["brain_low", "brain_high"], sorted(sign * one + 0.0 for one in _ends(main)), strict=True)),
    }


def table_of(
    outcomes: dict[int, Outcome], stated: Effect, names: list[str], words: tuple[str, str], per: float
) -> pd.DataFrame:
    """`COLUMNS` up to the brain's interval, for the ``outcomes`` and the effect in the ``stated`` window.

    ``words`` and ``per`` are for the reasons.
    """
    table = pd.DataFrame([_row(one, words, per) for one in outcomes.values()]).assign(channel=names)
    for when, role in (("before", "recorded"), ("after", "band")):
        mean, _, p = mean_test(np.array([stated.gain(role, channel) for channel in outcomes]), axis=1)
        away = [stated.of(events.without(stated, channel, ["spike"], role)).mean() for channel in outcomes]
        tied = mean - away if "spike" in stated.trials.marks else np.nan
        table = table.assign(**{f"gamma_db_{when}": mean, f"q_{when}": fdr(p), f"spike_db_{when}": tied})
    return table


def fixed_of(outcomes: dict[int, Outcome], stated: Effect, layout: Layout, trusted: bool) -> pd.DataFrame:
    """The `COLUMNS` of the ``stated`` window. Unless the evidence is ``trusted``, it shows nothing to be brain."""
    rows = []
    for channel, outcome in outcomes.items():
        one = outcome.stated
        brain, shown = one.sign * one.left, one.sign * one.low * (one.verdict in BRAIN)
        main = outcome.main
        if not (shown or layout.contacts[channel]) and main.verdict in BRAIN and main.sign == one.sign:
            # A source in the head is placed in its own window, and holds wherever that overlaps this one.
            shown = brain * main.low / main.left * (main.window[0] < one.window[1] and one.window[0] < main.window[1])
        ends = pooled.bounds(stated, layout, channel, brain, shown) if trusted else sorted([brain, 0])
        rows.append((*mean_and_error(stated.gain("recorded", channel)), brain, *ends))
    return pd.DataFrame(rows, columns=[name for name in COLUMNS if name.startswith("fixed")])


def direct_of(outcomes: dict[int, Outcome], stated: Effect, regressors: np.ndarray | None) -> pd.DataFrame:
    """`DIRECT_COLUMNS`, from `direct.regressors`. With none, the saccades are not known and neither is any of it."""
    if regressors is None:
        return pd.DataFrame(index=range(len(outcomes)), columns=list(DIRECT_COLUMNS), dtype=float)
    responses, rows = direct.EyeResponses(stated, regressors), []

    def without(one: Judgement, channel: int) -> tuple[float, np.ndarray, bool]:
        """The direct part, the ends of its interval, and whether the eyes can be told from the term."""
        effect = replace(stated, window=stated.trials.within(one.window), sign=one.sign)
        found, error = responses(effect, channel), mean_and_error(effect.gain("band", channel))[1]
        # The samples at saccades and blinks may have been left out already.
        whole = np.nanmin([one.lines["spike"].left, one.lines["blinks"].left])
        size, margin = one.left - whole + found.size, effect.z * found.error
        ends = np.array(_ends(one)) - whole + found.size + max(margin - effect.z * error, 0) * np.array([-1, 1])
        if one.verdict in BRAIN and one.left >= whole and size > margin:
            # No other outside source shows, so the share that is surely the brain's holds for each part.
            share = added_power(one.low) / added_power(max(whole - effect.z * error, one.low))
            ends[0] = part_of(size - margin, share)
        return size, ends, found.told

    for channel, outcome in outcomes.items():
        main, fixed = outcome.main, outcome.stated
        (size, ends, told), brain = without(main, channel), main.verdict in BRAIN
        explained = size < main.left / 2 and ends[1] < main.high
        if not told or not brain:
            ends = ends if told else np.array(_ends(main))
            ends = np.array([min(ends[0], 0), max(ends[1], 0)])
        eyes = "untold" if not told else "explained" if explained else "direct"
        pooled, _, also = without(fixed, channel)
        size = main.sign * size if told and main.verdict != "uncertain" else np.nan
        rows.append(
            (size, *sorted(main.sign * ends + 0.0), eyes if brain else None, fixed.sign * pooled if also else np.nan)
        )
    return pd.DataFrame(rows, columns=list(DIRECT_COLUMNS))


def power_of(trials: Trials, channels: list[int], names: list[str], rows: np.ndarray) -> xr.DataArray:
    """`Answer.power`, of the ``channels`` with these indices and ``names``. The trials are those ``rows`` of epochs."""
    gains = np.array([trials.gains(role)[:, channels] for role in ("recorded", "band")])
    coords = {"stage": STAGES[:2], "trial": rows, "channel": names, "time": trials.spans.mean(axis=1)}
    return xr.DataArray(gains, coords, list(coords), attrs={"n_baseline": trials.n_baseline})


def per_unit(answer: Answer, per: float) -> Answer:
    """With every size multiplied by ``per``, for a term that was judged on another scale than its own."""

    def scaled(table: pd.DataFrame) -> pd.DataFrame:
        sizes = [name for name, meaning in (COLUMNS | DIRECT_COLUMNS).items() if meaning.endswith("[dB]")]
        return table.assign(**{name: per * table[name] for name in sizes if name in table})

    question = replace(answer.question, pool=per * answer.question.pool)
    direct = None if answer.direct is None else scaled(answer.direct)
    course = (per * answer.course).assign(window=answer.course.window)
    return replace(answer, table=scaled(answer.table), course=course, question=question, direct=direct)


def course_of(outcomes: dict[int, Outcome], stated: Effect, names: list[str]) -> xr.Dataset:
    """`Answer.course`, for the same."""
    trials, judged = stated.trials, [one.other or one.main for one in outcomes.values()]
    values = [
        stated.question.pool @ trials.gains(role)[:, list(outcomes)].swapaxes(0, 1) for role in ("recorded", "band")
    ]
    db, error, _ = mean_test(np.stack([*values, values[1]], axis=1), axis=2)
    db[:, -1] = [one.course for one in judged]
    parts = np.array([[(one.lines[name].left, one.lines[name].low) for name in LINES] for one in judged])
    signs, sizes = np.array([(one.sign, one.size) for one in judged]).T
    least, most = signs[:, None] * np.maximum(sizes[:, None] - parts.transpose(2, 0, 1), 0)
    dims, lines, shown = ("channel", "stage", "time"), ("channel", "line"), slice(trials.n_baseline, None)
    return xr.Dataset(
        {"db": (dims, db), "error": (dims, error), "total": ("channel", signs * sizes)}
        | {"least": (lines, least), "most": (lines, most)}
        | {"window": (("channel", "edge"), [one.window for one in judged])},
        {"channel": names, "stage": STAGES, "time": trials.spans.mean(axis=1), "line": list(LINES)},
    ).isel(time=shown)
