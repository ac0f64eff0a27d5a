"""The verdict on each channel's gamma response to the trial."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.io.tables import write_table
from eyespike.methods.attribution import check, reasons
from eyespike.methods.attribution.check import Check
from eyespike.methods.attribution.parts import Parts, decibels
from eyespike.methods.attribution.placed import Located
from eyespike.methods.attribution.proof import Rules
from eyespike.methods.attribution.search import Search
from eyespike.methods.attribution.timing import Timing
from eyespike.methods.attribution.trials import BIN, Question, ask
from eyespike.methods.attribution.verdict import Engine, Outcome
from eyespike.methods.stats.significance import fdr, mean_test
from eyespike.stages import attribution, detection, recording, spectra
from eyespike.subject import Subject, stage
from eyespike.support.progress import progress

COLUMNS = {
    "channel": "Channel name",
    "verdict": "cortical, mixed, artifact (any source outside the brain), uncertain or none (no response)",
    "reason": "Why",
    "gamma_db_before": "Mean log power in `gamma.response` over the baseline, before cleaning [dB]",
    "gamma_db_after": "The same after the chosen cleaning method [dB]",
    "q_before": "False discovery rate of that mean before cleaning",
    "q_after": "The same after cleaning",
    "spike_db_before": "Part of that mean that comes with saccades [dB]",
    "spike_db_after": "The same after cleaning: the measured residue [dB]",
    "source": "brain, spike, eye_muscle, blink, muscle, reference, stimulation or unknown; if mixed, the outside one",
    "start": "Start of the response; if mixed, of the brain's [s]",
    "stop": "Its end [s]",
    "p": "Chance of so clear a response on any channel at any latency, if none responds",
    "response_db": "Change in mean power from start to stop, as recorded; without a response, in `gamma.response` [dB]",
    "brain_db": "The brain's own part of it [dB]",
    "brain_low": "Lower end of its 95% interval, which allows for all that could be outside [dB]",
    "brain_high": "Upper end [dB]",
    "detectable_db": "Least local gamma, added here at false trial times, that was called brain; n/a if none was [dB]",
}
STAGES = ["recorded", "without the spike", "without all outside sources"]


@dataclass(frozen=True)
class Answer:
    """The verdicts on one question.

    Attributes
    ----------
    table
        One row for each brain channel, with `COLUMNS`.
    course
        The effect's ``db`` (channel × stage × time) and its ``error``, and what each line of evidence ``explains``
        and could at ``most`` (channel × line).
    search
        The test over channels and windows.
    placed, sources
        For scalp EEG and MEG: could sources be placed, and what was found in the brain.
    """

    table: pd.DataFrame
    course: xr.Dataset
    search: Search
    check: Check
    n_trials: int
    placed: bool
    sources: list[Located]


def doubt(subject: Subject) -> str:
    """Why the timing of saccades is no evidence, or ""."""
    if detection.saccades(subject).empty:
        return "No saccades are known, so their spike can be neither shown nor taken out."
    if detection.spike_lag(subject) is None:
        return "No channel shows the spike, so there is no positive control that the saccades' times are right."
    return ""


def _fixed_window(subject: Subject, evidence: attribution.Evidence, engine: Engine) -> dict[str, np.ndarray]:
    """Kovach's measure: mean log power in ``gamma.response``, before and after the chosen method."""
    power, trials = spectra.gamma_power(subject), evidence.real
    columns: dict[str, np.ndarray] = {}
    window, index = trials.within(subject.params.gamma.response), np.rint(evidence.times * power.rate).astype(int)
    for name, rows in (("before", power.before), ("after", power.after)):
        values, tied = [], []
        for row in range(rows.shape[0]):
            cuts = rows[row].take(index, mode="clip")
            values.append(
                engine.question.pool @ (cuts[:, window].mean(axis=(1, 2)) - cuts[:, trials.baseline].mean(axis=(1, 2)))
            )
            tied.append(engine.split.timing.explains(cuts, window).get("spike", [np.nan])[0])
        mean, _, p = mean_test(np.array(values), axis=1)
        columns |= {f"gamma_db_{name}": mean, f"q_{name}": fdr(p), f"spike_db_{name}": np.array(tied)}
    return columns


def _course(engine: Engine, outcomes: list[Outcome], names: list[str]) -> xr.Dataset:
    trials, shown = engine.trials, slice(engine.trials.n_baseline, None)
    db, error = np.empty((2, len(names), len(STAGES), len(trials.starts[shown])))
    for row, outcome in enumerate(outcomes):
        powers = np.array(
            [trials.recorded[row], trials.despiked[row], trials.power((outcome.other or outcome.parts).weights)]
        )
        mean, sem, _ = mean_test(
            trials.effects(powers.mean(axis=-1), engine.question)[..., shown] / outcome.parts.level, axis=1
        )
        db[row], error[row] = decibels(mean), decibels(sem / np.maximum(1 + mean, 0.2))
    lines = ["timing", "pattern", "reach"]
    sizes = [[(one.other or one.parts).lines.get(line, (np.nan, np.nan)) for line in lines] for one in outcomes]
    dims, (explains, most) = ("channel", "stage", "time"), decibels(np.array(sizes)).transpose(2, 0, 1)
    total = decibels(np.array([(one.other or one.parts).total for one in outcomes]))
    return xr.Dataset(
        {"db": (dims, db), "error": (dims, error), "total": ("channel", total)}
        | {"explains": (("channel", "line"), explains), "most": (("channel", "line"), most)},
        {"channel": names, "stage": STAGES, "time": trials.starts[shown] + BIN / 2, "line": lines},
    )


def answer(
    subject: Subject,
    evidence: attribution.Evidence,
    question: Question,
    words: tuple[str, str],
    veto: Callable[[Parts], str],
) -> Answer:
    """Run the engine and its check on one question.

    ``words`` are for `reasons.reason`. ``veto`` may name an obstacle that the design puts before a brain verdict.
    """
    data, settings, rng = recording.load(subject), subject.params, recording.rng(subject)
    rules = Rules(settings.gamma.q, **settings.verdict.model_dump())
    rules = rules if question.reference.any() else replace(rules, negligible_contrast_db=0)
    timing, pulsed = Timing(evidence.terms, evidence.real, question), attribution.stimulation(subject).show
    windows = attribution.search_window(subject), settings.gamma.response
    engine = Engine(evidence.real, question, evidence.layout, timing, rules, windows, pulsed, rng)
    checked = check.run(evidence.false, question, evidence.layout, engine.split.limits, rng)
    outcomes = []
    for row in progress(range(len(data.names)), "Attributing"):
        outcome = engine.judge(row)
        if outcome.parts.is_brain and (obstacle := "check" if checked.failed else veto(outcome.parts)):
            outcome = Outcome("uncertain", outcome.p, replace(outcome.parts, obstacle=obstacle, brain=(np.nan,) * 3))
        outcomes.append(outcome)

    def row_of(outcome: Outcome) -> dict[str, object]:
        parts, sources = outcome.parts, {"cortical": "brain", "none": None}
        if parts.explained < 0.5:
            sources["uncertain"] = "unknown"
        sizes = decibels(np.array([parts.total, *parts.brain]))
        return {
            "verdict": outcome.verdict,
            "reason": reasons.reason(outcome, rules, words),
            "source": sources.get(outcome.verdict, (outcome.other or parts).source),
            "start": parts.window[0],
            "stop": parts.window[1],
            "p": outcome.p,
        } | dict(zip(["response_db", "brain_db", "brain_low", "brain_high"], sizes, strict=True))

    result = pd.DataFrame(map(row_of, outcomes)).assign(channel=data.names, detectable_db=checked.detectable)
    result = result.assign(**_fixed_window(subject, evidence, engine))[list(COLUMNS)]
    result, course = result[data.channels.brain.to_numpy()], _course(engine, outcomes, data.names)
    vouched = {row for row, outcome in enumerate(outcomes) if outcome.parts.is_brain and not outcome.parts.obstacle}
    sources = [replace(one, shown=one.shown and not vouched.isdisjoint(one.channels)) for one in engine.sources]
    return Answer(
        result.reset_index(drop=True),
        course,
        engine.search,
        checked,
        len(question.design),
        evidence.layout.head is not None,
        sources,
    )


def with_own_eeg(subject: Subject, found: Answer, ask_again: Callable[[Subject], Answer]) -> Answer:
    """An answer in which the EEG of a MEG recording is judged by itself. MEG is blind to some of its sources."""
    if (part := recording.eeg_beside_meg(subject)) is None:
        return found
    own = ask_again(part)
    names, columns = list(own.table.channel), [name for name in COLUMNS if not name.endswith(("_before", "_after"))]
    table, course = found.table.set_index("channel", drop=False), found.course.copy(deep=True)
    table = table.assign(
        **{
            name: table[name].drop(names).combine_first(own.table.set_index(own.table.channel)[name])
            for name in columns
        }
    )
    course.loc[{"channel": names}] = own.course.sel(channel=names)
    return replace(found, table=table.reset_index(drop=True), course=course)


@stage
def response(subject: Subject) -> Answer:
    """The verdicts on the response to the trial, with their evidence."""
    evidence, overlap = attribution.gather(subject), attribution.baseline_overlaps(subject)

    def veto(parts: Parts) -> str:
        return "overlap" if overlap and parts.brain[0] < 0 else ""

    found = answer(subject, evidence, ask(len(evidence.times), evidence.overlapping), ("rises", "falls"), veto)
    del evidence
    found = with_own_eeg(subject, found, response)
    for when in ("before", "after"):  # exactly as in gamma.tsv
        rows = (
            spectra.gamma_response(subject, "trial")
            .of(f"{when} cleaning")
            .set_index("channel")
            .loc[found.table.channel]
        )
        found.table[[f"gamma_db_{when}", f"q_{when}"]] = rows[["db", "q"]].to_numpy()
    return found


def table(subject: Subject) -> pd.DataFrame:
    """One row for each brain channel, with the columns of ``verdict.tsv``."""
    return response(subject).table


def export(subject: Subject) -> None:
    """Write ``tables/verdict.tsv``."""
    write_table(table(subject), subject.table_path("verdict"), COLUMNS, {"band": spectra.gamma_power(subject).band})
