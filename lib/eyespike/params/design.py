"""Settings that say what a trial is, and what is compared between trials."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from eyespike.params.base import InputPath, Names, Positive, Section, as_list, canonical_key


def _shape(value: Any) -> str:
    """Which of two ways of writing a setting is meant, so that a fault is described for that one alone."""
    return "[group]" if isinstance(value, dict | Section) else "[list]"


def _as_words(value: Any) -> list[Any]:
    return [str(one) if isinstance(one, bool) else one for one in as_list(value)]


Values = dict[str, Annotated[list[str], BeforeValidator(_as_words)]]
Condition = Annotated[
    Annotated[Names, Tag("[list]")] | Annotated[Values, Field(min_length=1), Tag("[group]")], Discriminator(_shape)
]


class Response(Section):
    """Lock trials to the response. Their baseline stays before the stimulus."""

    column: str | None = None
    """Column of the log or events table with the time from stimulus to response (s or ms)."""
    event: Names = []
    """Or the label or code of responses: each trial's first is taken."""

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if bool(self.column) == bool(self.event):
            raise ValueError("give either `column` or `event`")
        return self


class Trials(Section):
    """What marks a trial, and what kinds of trial there are."""

    event: Names
    """Label or code of trial onsets, or a list of them. 7 matches "Stimulus/S  7"."""
    duration: Positive | None = None
    """Length of a trial (s). Left out, it is the event's own duration, or else the time to the next trial."""
    delay: float = 0.0
    """Seconds from a trigger to its stimulus on the screen, as a photodiode shows. Trials begin that much later."""
    log: Annotated[list[InputPath], BeforeValidator(as_list)] = []
    """Behavioural log with one row a trial, or one log a run. Its rows are joined to the recorded triggers."""
    log_onset: str | None = None
    """The log's column with the triggers' times, on any clock. Left out, each column of times is tried."""
    log_code: str | None = None
    """The log's column with the triggers' codes. Left out, each column that holds them is tried."""
    log_rows: Values = {}
    """Which rows of the log have a trigger, where the join cannot tell: {phase: main}."""
    conditions: dict[str, Condition] = {}
    """Kinds of trial, by code or by values in the log or events table: {calm: 7, hits: {kind: face, correct: 1}}."""
    exclude: Values = {}
    """Leave out trials with any of these values: {correct: 0, rt: ["<0.15", n/a]}."""
    response: Response | None = None
    segment: Annotated[float, Field(ge=0.5, le=30)] | None = None
    """For states: cut each event into pieces of this length (s), and compare them with no baseline. An event with no
    length of its own lasts `duration`, or until the next. run-1, run-2 ... are events that fill a whole run."""

    @model_validator(mode="after")
    def _states_have_no_response(self) -> Self:
        if self.segment and self.response:
            raise ValueError("give either `segment` or `response`")
        return self


class Slope(Section):
    """How a response changes with a number that differs from trial to trial."""

    slope: str
    """Column of the log or events table."""


class Formula(Section):
    """One term of a linear model of the trials."""

    formula: str
    """Over the columns of trials.tsv, as in R: load * side + rt. C(load) makes a factor of a number."""
    term: str | None = None
    """The term that is judged: load:side. For a factor of three levels or more, one of its columns: load[T.high]."""


def _two_conditions(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2 or value[0] == value[1]:
        raise ValueError("a contrast is two different conditions, [a, b], {slope: column} or {formula: ..., term: ...}")
    return value


def _kind(value: Any) -> str:
    keys = set(map(canonical_key, value)) if isinstance(value, dict) else set()
    return "[formula]" if isinstance(value, Formula) or keys & {"formula", "term"} else _shape(value)


Contrast = Annotated[
    Annotated[tuple[str, str], BeforeValidator(_two_conditions), Tag("[list]")]
    | Annotated[Slope, Tag("[group]")]
    | Annotated[Formula, Tag("[formula]")],
    Discriminator(_kind),
]
