"""The paper's figure and sentences, from results whose values are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from eyespike.analysis.answer import STAGES
from eyespike.findings import paper as words
from eyespike.plots import paper
from eyespike.plots.maps import Sensors

NAMES, TIMES = ["A1", "A2", "A3", "B1"], np.arange(0.025, 0.5, 0.05)
MEMBERS = {"front (3 channels)": NAMES[:3]} | {name: [name] for name in NAMES}
TABLE = pd.DataFrame(
    {
        "channel": NAMES,
        "verdict": ["cortical", "artifact", "none", "uncertain"],
        "source": ["brain", "blink", None, "unknown"],
        "start": [0.1, 0.2, np.nan, 0.0],
        "stop": [0.3, 0.4, np.nan, 0.5],
        "p": [1e-6, 0.002, 0.9, 0.004],
        "response_db": [-3.0, 2.0, 0.1, 1.0],
        "brain_db": [-2.5, 0.1, 0.1, np.nan],
        "brain_low": [-3.5, 0.0, -0.4, 0.0],
        "brain_high": [-1.5, 0.6, 0.6, 1.4],
    }
)


def noise(seed, **coords):
    return xr.DataArray(np.random.default_rng(seed).normal(size=[len(one) for one in coords.values()]), coords)


@pytest.mark.parametrize("sides", [["a", "b"], ["a, x", "a, y", "b, x", "b, y"]])
def test_each_condition_is_a_channels_own_or_the_mean_over_a_group(sides):
    db = noise(0, channel=NAMES, stage=STAGES, time=TIMES)
    mean = noise(1, side=sides, channel=NAMES[::-1], stage=["before", "after"], time=TIMES)
    answer = SimpleNamespace(table=TABLE, course=xr.Dataset({"db": db, "error": 0 * db + 0.5}), band=(70, 100))
    elsewhen = noise(2, channel=NAMES, stage=["after"], frequency=[4, 8], time=[3, 4])
    shown = paper.Shown(None, xr.Dataset({"mean": mean, "sem": 0 * mean + 0.25}), elsewhen)
    sensors = Sensors(pd.DataFrame({"name": NAMES, "x": np.nan, "y": np.nan, "z": np.nan}), "none")
    view = paper.verdicts(answer, sensors, MEMBERS, shown, "It.", words.results(TABLE, MEMBERS))
    for choice, names in MEMBERS.items():
        _, cleaned, effect, where = view.figures(channel_or_group=choice)
        assert cleaned["layout"]["title"]["text"] == f"b  {choice}: after cleaning"
        assert [trace["name"] for trace in cleaned["data"][2::3]] == sides
        own = mean.sel(side=sides[-1], stage="after", channel=names).values
        error = own.std(axis=0, ddof=1) / np.sqrt(len(own)) if len(own) > 1 else 0.25
        low, _, middle = (trace["y"] for trace in cleaned["data"][-3:])
        np.testing.assert_allclose([middle, low], [own.mean(axis=0), own.mean(axis=0) - 2 * error], atol=1e-5)
        np.testing.assert_allclose(effect["data"][0]["y"], db.sel(channel=names)[:, 0].mean("channel"), atol=1e-5)
        assert sum(x is not None for x in where["data"][-1]["x"]) == len(names)


def test_a_sentence_claims_only_what_the_verdict_does():
    table = TABLE.assign(eyes=["explained", None, None, None], direct_db=-0.4, direct_low=-1.0, direct_high=0.2)
    group, brain, artifact, nothing, unsure = words.results(table, MEMBERS)
    assert group.startswith("In front, the effect was significant on 2 of 3 channels")
    assert group.endswith("Eye movements explain most of the brain's part on 1.")
    assert "brain's part was −2.5 dB (95% interval −3.5 to −1.5)" in brain
    assert "−0.4 dB (−1.0 to 0.2), so they explain most of it" in brain
    assert "2.0 dB at 200–400 ms (corrected p = 0.0020), and was attributed to blinks" in artifact
    assert "no effect was shown" in nothing
    assert unsure.endswith("its origin could not be determined.")
