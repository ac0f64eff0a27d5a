"""A person's corrections to the detected events."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from eyespike.params.base import NonNegative, Section, as_list, rising


def _as_spans(value: Any) -> Any:
    """Let [start, stop] stand for a list of one span."""
    return [value] if isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple) else value


Times = Annotated[list[NonNegative], BeforeValidator(as_list)]
Spans = Annotated[list[Annotated[tuple[NonNegative, NonNegative], AfterValidator(rising)]], BeforeValidator(_as_spans)]


class Review(Section):
    """Corrections to the detected events, in seconds from the first sample. `eyespike lab` writes them."""

    rejected_saccades: Times = []
    """Onsets of events that are no saccades, to within 20 ms. A clear spike there is still cleaned."""
    added_saccades: Times = []
    """Onsets of saccades that were missed. They have no size or direction."""
    rejected_blinks: Times = []
    """Onsets of events that are no blinks, to within 20 ms."""
    added_blinks: Spans = []
    """Blinks that were missed, each as [start, stop]."""
