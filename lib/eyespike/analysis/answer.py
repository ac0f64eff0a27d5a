"""What `attribute` returns."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.methods.attribution import events, pooled, reasons
from eyespike.methods.attribution.check import Check
from eyespike.methods.attribution.effect import Effect, mean_and_error
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.place import Source
from eyespike.methods.attribution.search import Search
from eyespike.methods.attribution.verdict import BRAIN, LINES, Outcome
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
}
STAGES = ["recorded", "without the spike", "without all outside sources"]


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
    band, n_trials
        What was judged (Hz), and on how many trials.
    search
        The test over channels and windows.
    check
        How sources that were added to these trials were judged.
    placed, sources
        For scalp EEG and MEG: could sources be placed, and what was found in the brain.
    """

    table: pd.DataFrame
    course: xr.Dataset
    band: Band
    n_trials: int
    search: Search
    check: Check
    placed: bool
    sources: list[Source]

    def plot(self, channel: str | None = None) -> Any:
        """A plotly figure of a ``channel``'s effect over time, split into its sources. The default is the clearest."""
        return import_module("eyespike.plots.verdict").figure(self, channel)  # a higher layer, and slow to import


def _row(outcome: Outcome, words: tuple[str, str]) -> dict[str, object]:
    main, sign = outcome.main, outcome.main.sign
    source = {"cortical": "brain", "none": None}.get(main.verdict, (outcome.other or main).outside.source)
    if main.verdict == "uncertain" and reasons.outside_share(main) < 1 / 2:
        source = "unknown"
    ends = main.low if main.verdict in (*BRAIN, "none") else min(main.left, 0), max(main.high, 0)
    return {
        "verdict": main.verdict,
        "reason": reasons.reason(outcome, words),
        "source": source,
        **dict(zip(["start", "stop"], (np.nan,) * 2 if main.verdict == "none" else main.window, strict=True)),
        "p": outcome.p,
        "response_db": sign * main.size,
        "brain_db": np.nan if main.verdict == "uncertain" else sign * main.left,
        **dict(zip(["brain_low", "brain_high"], sorted(sign * one + 0.0 for one in ends), strict=True)),
    }


def table_of(outcomes: dict[int, Outcome], stated: Effect, names: list[str], words: tuple[str, str]) -> pd.DataFrame:
    """`COLUMNS` up to the brain's interval, for the ``outcomes`` and the effect in the ``stated`` window."""
    table = pd.DataFrame([_row(one, words) for one in outcomes.values()]).assign(channel=names)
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
        ends = pooled.bounds(stated, layout, channel, brain, shown) if trusted else sorted([brain, 0])
        rows.append((*mean_and_error(stated.gain("recorded", channel)), brain, *ends))
    return pd.DataFrame(rows, columns=[name for name in COLUMNS if name.startswith("fixed")])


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
        | {"least": (lines, least), "most": (lines, most)},
        {"channel": names, "stage": STAGES, "time": trials.spans.mean(axis=1), "line": list(LINES)},
    ).isel(time=shown)
