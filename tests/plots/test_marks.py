"""What the figures make of their data."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eyespike.plots.marks import thin


@given(st.integers(0, 1000), st.integers(2000, 9000))
def test_thinning_keeps_a_spike(seed, length):
    values = np.zeros(length)
    values[np.random.default_rng(seed).integers(length - 50)] = -7
    positions, kept = thin(values, 400)
    assert len(kept) <= 400
    assert kept.min() == -7
    assert abs(positions[kept.argmin()] - values.argmin()) <= length / 100
