"""Numbers and lists as they stand in a sentence."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def number(value: Any) -> str:
    """A number with the digits that a reader needs."""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not np.isfinite(value):
        return "n/a"
    value, size = value + 0.0, abs(value)  # adding zero turns −0 into 0
    if 0 < size < 1e-4:
        return "<0.0001" if value > 0 else "0.00"
    digits = 0 if size >= 100 or size == 0 else 1 if size >= 10 else 2 if size >= 0.01 else 4
    return f"{value:,.{digits}f}".replace("-", "−")


def listed(names: Iterable[Any], most: int = 8) -> str:
    """ "A, B and C", cut short when there are many."""
    words = [str(name) for name in names]
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def count(n: int, noun: str) -> str:
    """ "1 channel", "2 channels"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def span(pair: Iterable[float], unit: str = "Hz", scale: float = 1) -> str:
    """ "70–100 Hz", or "−150 to −50 ms"."""
    low, high = (round(value * scale, 2) for value in pair)
    return f"{low:g}{' to ' if low < 0 else '–'}{high:g} {unit}".replace("-", "−")
