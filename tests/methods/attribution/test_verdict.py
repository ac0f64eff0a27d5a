"""The rules of the verdict."""

import pytest
from scipy import stats

from eyespike.methods.attribution.verdict import Context, Evidence, judge

CONTEXT = {
    "n_trials": 100,
    "n_channels": 64,
    "q": 0.01,
    "alpha": 0.001,
    "unseen_share": 0.25,
    "minor_share": 0.2,
    "cleaned": True,
}


@pytest.mark.parametrize(
    ("before", "after", "tied", "left", "kept", "expected"),
    [
        pytest.param(0.1, 0.1, 0, 0, 1, "none", id="no response"),
        pytest.param(2, 2, 0, 0, 1, "cortical", id="untouched by saccades"),
        pytest.param(-2, -2, 0.3, 0, 1, "cortical", id="a fall"),
        pytest.param(3, 2, 1, 0, 1, "mixed", id="both"),
        pytest.param(2, 0.05, 1.9, 0, 1, "artifact", id="goes with the spike"),
        pytest.param(-1.5, 0, -1.5, 0, 1, "artifact", id="saccades are inhibited"),
        pytest.param(3, 2, 3, 2, 1, "uncertain", id="a measured residue"),
        pytest.param(4, 1, 3.8, 0.1, 1, "uncertain", id="a residue in missed saccades"),
        pytest.param(2, 0, 1.9, 0, 0.1, "uncertain", id="cleaning deleted the channel"),
        pytest.param(0, 1.5, 0, 0, 1, "uncertain", id="cleaning copied another contact in"),
    ],
)
def test_verdicts(before, after, tied, left, kept, expected):
    q = [2 * stats.norm.sf(abs(value) / 0.12) for value in (before, after)]
    evidence = Evidence(before, 0.12, q[0], after, 0.12, q[1], tied, 0.04, left, 0.04, kept)
    assert judge(evidence, Context(**CONTEXT))[0] == expected
    doubted = judge(evidence, Context(**CONTEXT, doubt="No control."))[0]
    assert doubted == ("none" if expected == "none" else "uncertain")
