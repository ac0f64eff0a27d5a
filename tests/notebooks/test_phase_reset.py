"""The phase notebook against the simulation's truth, and with its main step swapped."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from eyespike.analysis import overlap
from eyespike.io.tables import read_result_table
from eyespike.stages import phase_reset, potentials
from page import run

pytestmark = pytest.mark.slow


def written(subject):
    return [read_result_table(subject.table_path(name)) for name in ("erp", "phase_reset")]


def test_it_tells_the_planted_reset_from_the_added_responses(small, subject):
    with patch.object(overlap, "Regression", wraps=overlap.Regression) as built:
        page = run("06_phase_reset", small.params_file, subject.folder.parent)
    assert built.call_count == 2  # locked to the saccades' starts, and to their ends
    (erps, table), names = written(subject), page.names
    roles = small.contacts.set_index("name").role
    found = table.groupby([table.channel.map(roles), "event", "band"]).mechanism.agg(set)
    assert found["reset", "saccade", "theta"] == {"phase_reset"}
    assert found["evoked", "saccade", "theta"] == found["trial_evoked", "trial", "delta"] == {"evoked"}
    assert "phase_reset" not in found["weak_evoked", "saccade", "theta"]
    assert set(erps.query("event == 'saccade'").set_index("channel").locked_to[roles == "evoked"]) == {"saccade"}
    assert f"on {(roles == 'reset').sum()} that is a reset of a rhythm" in page.said

    z = names["clustering"].spectrograms.z.sel(channel=names["clearest"], event="saccade", frequency=6)
    assert len(names["onsets"]) * names["itpc"] ** 2 == pytest.approx(float(z.sel(time=0.2)), rel=1e-3)
    fitted = names["model"].responses.response.sel(channel=names["channel"], event="saccade")
    assert np.corrcoef(names["own"], fitted)[0, 1] > 0.7  # the page has one term of the model's
    potentials.export(subject)
    phase_reset.export(subject)
    for ours, stages in zip((erps, table), written(subject), strict=True):
        pd.testing.assert_frame_equal(ours, stages)


def test_saccades_at_other_times_have_no_response(small, subject):
    """The Raw is a loaded one too, and lacks a channel."""
    moved = "saccades.assign(onset=saccades.onset + np.random.default_rng(0).uniform(3, 9, len(saccades)))"
    swap = {"    raw,\n    saccades,": f"    raw.copy().load_data().pick(raw.ch_names[:-1]),\n    {moved},"}
    page = run("06_phase_reset", small.params_file, subject.folder.parent, swap)
    assert "Phase does not cluster after saccades on any channel." in page.said
    assert "No potential follows saccades." in page.said
    assert "Phase clusters after trials" in page.said
    for table in written(subject):
        assert table.channel.nunique() == len(small.contacts) - 1
        assert table.query("event == 'saccade'").q.min() > 0.01
