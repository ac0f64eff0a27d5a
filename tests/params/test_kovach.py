"""params/kovach.yaml, on a subject that is simulated after his."""

from pathlib import Path

import numpy as np
import pytest

from eyespike import InputError, Subject
from eyespike.io.trials import read_trials
from eyespike.stages import components, recording

KOVACH = Path(__file__).parents[2] / "params" / "kovach.yaml"


@pytest.fixture
def his(small, tmp_path):
    data = small.params_file.parent
    (tmp_path / "params.yaml").write_text(
        f"extends: '{KOVACH}'\nsubject: '01'\nrecording: '{data / 'ieeg.vhdr'}'\nchannels: {{type: ecog}}\n"
        f"gaze: {{file: '{data / 'gaze.tsv'}', units: deg}}\ntrials: {{event: 7}}\n"
        f"electrodes: {{file: '{data / 'electrodes.tsv'}', space: MNI}}\n",
        encoding="utf-8",
    )
    return Subject(tmp_path / "params.yaml", tmp_path)


def test_the_delay_moves_the_trials_and_not_the_responses_to_them(small, his):
    header = recording.read_header(his)

    def trials(**changed):
        return read_trials(header, his.with_settings({"trials": changed}).params.trials, his.params_file, "").table

    np.testing.assert_allclose(trials(delay=0).onset, small.trials, atol=0.001)
    np.testing.assert_allclose(trials()[["onset", "stimulus"]] - trials(delay=0)[["onset", "stimulus"]], 0.023)
    probe = {"event": list(set(header.events.code) - {"7"})}
    late, prompt = trials(response=probe), trials(response=probe, delay=0)
    np.testing.assert_allclose(late.onset, prompt.onset)
    np.testing.assert_allclose(prompt.response_time - late.response_time, 0.023)
    with pytest.raises(InputError, match=r"for 23 ms, write 0\.023"):
        trials(delay=23)


@pytest.mark.slow
def test_his_method_finds_the_spike_and_takes_its_gamma_from_the_pole(small, his):
    saccades, pole = his.table("saccades").query("source == 'gaze'"), small.contacts.spike_uv.argmax()
    np.testing.assert_array_equal(saccades.spike_onset, saccades.envelope_onset)
    np.testing.assert_allclose(his.table("trials").onset, small.trials + 0.023, atol=0.001)
    spike = his.table("issp").amplitude_uv.abs()
    assert spike.argmax() == pole
    assert spike.max() == pytest.approx(small.contacts.spike_uv.max(), rel=0.25)
    assert components.chosen(his, "gamma_db") == [1, 2]
    gamma = his.table("gamma").query("event == 'saccade'").set_index(["channel", "contrast"]).db
    at_pole = gamma[small.contacts.name[pole]]
    assert at_pole["after cleaning"] < at_pole["before cleaning"] / 3
