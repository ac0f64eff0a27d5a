"""Bounds on the brain's part of an effect that can be averaged over channels and people.

A verdict waits until its evidence is clear, so what it reports is chosen by chance. Here nothing waits: each line gives
its estimate, which may lie beyond zero, and the spread between people supplies the error.
"""

from dataclasses import replace

import numpy as np

from eyespike.methods.attribution import field, shape
from eyespike.methods.attribution.effect import Effect, mean_and_error
from eyespike.methods.attribution.layout import Layout


def bounds(effect: Effect, layout: Layout, channel: int, estimate: float, shown: float) -> tuple[float, float]:
    """The least and the most (dB, signed) of an ``effect`` that can be the brain's, on the ``channel`` with that index.

    ``estimate`` is the brain's part as best known, and ``shown`` what a verdict has already shown of it, or 0.
    """
    error, found = mean_and_error(effect.gain("band", channel))[1], []
    local = field.local_parts(effect, layout, channel) if layout.contacts[channel] else None
    for side, sign in enumerate((1, -1)):
        lines = [] if local is None else [local[side]]
        lines += [
            min(float(one.mean()) for one in own) for own in [shape.own(replace(effect, sign=sign), channel)] if own
        ]
        # Brain and outside sources are not taken to cancel. Chance must still reach below zero, or zeros and chance
        # rises alone would be averaged.
        floor = min(sign * estimate, 0) - effect.z * error * bool(lines)
        found.append(min(max(floor, *lines, sign * shown if sign * shown > 0 else -np.inf), sign * estimate))
    return float(found[0]), float(-found[1])
