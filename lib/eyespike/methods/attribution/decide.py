"""From the bounds on the brain's part of an effect to its verdict."""

from eyespike.methods.attribution.effect import added_power


def decide(size: float, despiked: float, low: float, left: float, high: float, minor: float = 0.2) -> str:
    """The verdict on a significant effect. All sizes are in dB, and a fall is given as a rise.

    Parameters
    ----------
    size, despiked
        The effect as recorded, and without the spike.
    low
        The most that any line shows to be the brain's; 0 if none does.
    left, high
        The least that any line leaves without what it shows to be outside, and the lowest upper bound on that.
    minor
        The share of the added power under which an outside part does not make an effect mixed.
    """
    outside = 1 - added_power(left) / added_power(size) if size > max(high, 0) else 0.0
    if low > 0:
        return "uncertain" if low > high else "mixed" if outside >= minor else "cortical"
    unexplained = left > high - left and added_power(left) > added_power(despiked) / 2
    return "artifact" if outside > 1 / 2 and not unexplained else "uncertain"
