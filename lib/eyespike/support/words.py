"""Numbers and lists as they stand in a sentence."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def number(value: Any) -> str:
    """A number with the digits that a reader needs."""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not np.isfinite(value):
        return "n/a"
    if 0 < abs(value) < 1e-4:
        return "<0.0001" if value > 0 else "0.00"
    return _fixed(value, _decimals(abs(value)))


def p_value(value: Any) -> str:
    """Like `number`, with a further digit where it shows on which side of 0.05 the value lies."""
    return _fixed(value, 3) if 0.01 <= value < 0.1 else number(value)


def equals(p: float) -> str:
    """What follows the letter p or q: "= 0.02", or "< 0.0001"."""
    return f"< {text[1:]}" if (text := p_value(p)).startswith("<") else f"= {text}"


def tenths(value: float) -> str:
    """With one decimal, as sizes in dB are given."""
    return _fixed(value, 1).replace("inf", "∞").replace("nan", "n/a")


def column_format(values: Iterable[Any]) -> Callable[[Any], str]:
    """A format that gives all of a column the decimals which its typical value needs."""
    sizes = [abs(value) for value in values if np.isfinite(value) and value]
    if not sizes or np.median(sizes) < 0.01:
        return number
    decimals = _decimals(float(np.median(sizes)))
    while decimals and np.allclose(np.round(sizes, decimals - 1), sizes, rtol=1e-7, atol=0):
        decimals -= 1  # no column ends in zeros alone, as counts and given coordinates would

    def show(value: Any) -> str:
        lost = decimals < 2 and 0 < abs(value) < 10.0**-decimals  # rows may differ in their units
        return number(value) if lost or isinstance(value, int) or not np.isfinite(value) else _fixed(value, decimals)

    return show


def _decimals(size: float) -> int:
    return 0 if size >= 100 or size == 0 else 1 if size >= 10 else 2 if size >= 0.01 else 4


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−")


def listed(names: Iterable[Any], most: int = 8) -> str:
    """ "A, B and C", cut short when there are many."""
    words = [str(name) for name in names]
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def count(n: int, noun: str) -> str:
    """ "1 channel", "2 channels"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def people_count(n: int) -> str:
    """ "1 person", "2 people"."""
    return "1 person" if n == 1 else f"{n:,} people"


def span(pair: Iterable[float], unit: str = "Hz", scale: float = 1) -> str:
    """ "70–100 Hz", or "−150 to −50 ms"."""
    low, high = (round(value * scale, 2) for value in pair)
    return f"{low:g}{' to ' if low < 0 else '–'}{high:g} {unit}".replace("-", "−")
