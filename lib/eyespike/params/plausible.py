"""Settings that are valid numbers but absurd in their unit: most often, milliseconds given as seconds."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

from pydantic import BaseModel


@dataclass(frozen=True)
class _Range:
    """A size outside ``usual`` is questioned, and outside ``possible`` refused."""

    unit: str
    usual: tuple[float, float]
    possible: tuple[float, float]


def _seconds(usual: float, possible: float) -> _Range:
    return _Range("seconds", (0, usual), (0, possible))


_RANGES = {
    "gaze.lag": _seconds(0.5, 4.0),
    "gaze.screen.size_cm": _Range("centimetres", (8, 250), (2, 2000)),
    "gaze.screen.distance_cm": _Range("centimetres", (20, 300), (3, 2000)),
    "trials.duration": _seconds(60, inf),
    "trials.delay": _seconds(0.5, 4.0),
    "saccades.min_duration": _seconds(0.05, 0.9),
    "saccades.merge_gap": _seconds(0.3, 4.0),
    "saccades.blink_margin": _seconds(0.5, 4.0),
    "saccades.min_fixation": _seconds(1.0, 10),
    "saccades.max_dispersion": _Range("degrees", (0, 10), (0, 45)),
    "alignment.tolerance": _seconds(0.5, 10),
    "alignment.max_residual": _seconds(0.2, 10),
    "motor.cue_duration": _seconds(300, 300),
    "motor.min_duration": _seconds(30, 30),
    "bipolar.max_distance": _Range("millimetres", (0.1, 1e4), (0.1, 1e4)),
}


def _values(node: Any, keys: list[str]) -> Iterator[float]:
    if isinstance(node, list | tuple):
        for item in node:
            yield from _values(item, keys)
    elif isinstance(node, BaseModel):
        yield from _values(getattr(node, keys[0], None), keys[1:])
    elif node is not None:
        yield node


def doubts(settings: BaseModel, refused: bool = False) -> list[str]:
    """A clause for each setting that is unusual in its unit or, with ``refused``, impossible in it."""
    found = []
    for key, limits in _RANGES.items():
        low, high = limits.possible if refused else limits.usual
        section, *keys = key.split(".")
        # A section is read only if need be, since results are redone when one that they read changes.
        for value in _values(
            getattr(settings, section, None) if refused or limits.usual != limits.possible else None, keys
        ):
            if not low <= abs(value) <= high:
                hint = f" (for {value:g} ms, write {value / 1000:g})" * (limits.unit == "seconds")
                found.append(
                    f"`{key}` is {value:g}, which is {'absurd' if refused else 'unusual'} in {limits.unit}{hint}"
                )
    return list(dict.fromkeys(found))
