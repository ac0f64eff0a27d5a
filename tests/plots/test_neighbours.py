from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.plots import neighbours
from eyespike.stages.spectra import GammaResponse


def test_a_contact_is_drawn_with_its_two_nearest_neighbours_and_the_spike_s_channel():
    names, places = ["A1", "A2", "A3", "A4", "B1"], [0, 5, 9, 15, 90]
    recording = SimpleNamespace(
        names=names, positions=np.outer(places, [1, 0, 0]), adjacent=lambda: np.array([[0, 1], [0, 2], [1, 2], [2, 3]])
    )
    axes = {"channel": names, "stage": ["before", "after"], "time": [0.0, 0.1, 0.2]}
    means = xr.DataArray(np.arange(5.0)[:, None, None] * [[1], [0]] * np.ones(3), axes)
    rises = pd.DataFrame({"channel": names, "contrast": "after cleaning", "db": [0, 1, 4, 1, 9]})
    response = GammaResponse(rises, xr.Dataset({"mean": means, "sem": 0 * means}), np.arange(9), (70, 100), (0, 0.5))
    view = neighbours.gamma_courses(response, recording, "A1")

    def drawn(**chosen):
        return {one["name"]: one["y"][0] for one in view.figures(**chosen)[0]["data"] if one["showlegend"]}

    assert drawn() == {"A1 (largest spike)": 0, "A2": 1, "A4": 3, "A3": 2}
    assert drawn(channel="B1") == {"A1 (largest spike)": 0, "B1": 4}
