"""Notebook 01: the rule on the page, and a detector of the reader's own."""

import re
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from eyespike import InputError, Subject
from eyespike.findings import detection as findings
from eyespike.io.tables import read_result_table
from eyespike.methods.eyes import saccades
from eyespike.methods.signal.epochs import distance_to
from eyespike.run import preflight
from eyespike.simulate.scalp import simulate_scalp
from eyespike.stages import detection, issp, recording
from helpers import params_like
from page import run


@pytest.mark.slow
def test_the_saccades_are_the_true_ones_and_a_swapped_detector_changes_the_conclusion(tiny, tmp_path):
    with patch.object(saccades, "adaptive", wraps=saccades.adaptive) as detector:
        page = run("01_detection", tiny.params_file, tmp_path)
    assert detector.call_count == 1
    true, listed, names = tiny.saccades, page.names["listed"], page.names
    assert page.metrics["n_saccades"] == pytest.approx(len(true), rel=0.1)
    assert np.mean(distance_to(listed.onset.to_numpy(), true.onset.to_numpy()) < 0.02) > 0.95
    assert page.metrics["gaze_offset"] == pytest.approx(tiny.clock[0], abs=0.005)
    assert "your" not in page.said.lower()
    published = saccades.engbert_kliegl(names["time"], names["gaze"][None].astype(float))
    columns = list(names["by_velocity"])
    pd.testing.assert_frame_equal(names["by_velocity"], published[columns], check_dtype=False, atol=1e-3)
    written = (tmp_path / "sub-01" / "tables" / "saccades.tsv").read_bytes()

    swap = {"detection.detected(as_set)": "by_velocity.query('amplitude > 5')"}
    own = run("01_detection", tiny.params_file, tmp_path, swap)
    n_own = len(own.names["saccades"])
    assert n_own == pytest.approx(np.sum(true.amplitude > 5), rel=0.2)
    assert f"{n_own} saccades were found by your own detector" in own.said
    assert own.metrics["n_recovered"] > page.metrics["n_recovered"] + 10  # the spike gives up the smaller ones
    assert (tmp_path / "sub-01" / "tables" / "saccades.tsv").read_bytes() == written
    (aside,) = tmp_path.glob("explored/sub-01/*/tables/saccades.tsv")
    assert read_result_table(aside).amplitude.min() > 5

    # Both ways that the page gives for the other notebooks to follow.
    own.names["saccades"].to_csv(tmp_path / "saccades.csv", index=False)
    for file in (tmp_path / "saccades.csv", tmp_path / re.search(r"copy (\S+)", own.said)[1]):
        subject = Subject(params_like(tiny, tmp_path / "own.yaml", f"saccades: {{file: '{file}'}}"), tmp_path)
        assert issp.measure(subject).events.amplitude.min() > 5
        assert "Only this notebook" not in " ".join(one.headline for one in findings.conclude(subject))


@pytest.mark.slow
def test_on_the_scalp_the_plain_rule_can_take_the_detector_s_place(tmp_path):
    truth = simulate_scalp(tmp_path / "data", seed=1, n_trials=25, spike=40, cap=("Fp1", "Fp2", "Fz", "Cz", "Pz", "Oz"))
    page = run("01_detection", truth.params_file, tmp_path, {"detection.detected(as_set)": "by_eog"})
    assert np.mean(distance_to(page.names["by_eog"].onset.to_numpy(), truth.spikes) < 0.01) > 0.85
    assert page.metrics["n_saccades"] == pytest.approx(len(truth.spikes), rel=0.25)
    assert "your own detector" in page.said.lower()
    assert "chosen by their spike" in page.said


def test_own_saccades_without_a_tracker_are_tested_as_chosen_by_their_spike(tiny, tmp_path):
    blind = Subject(tiny.params_file, tmp_path, {"saccades.source": "brain"})
    times = tiny.saccades.onset
    (tmp_path / "own.tsv").write_text("onset\n" + "\n".join(map(str, times)))
    own = blind.with_settings({"saccades.file": tmp_path / "own.tsv"})
    spikes = issp.measure(own)
    assert spikes.selected
    assert spikes.table.q[tiny.contacts.spike_uv.argmax()] < 1e-6
    (first, *_) = findings.conclude(own)
    assert first.headline == f"Your own detector found {len(times)} saccades."
    assert first.checks[-1].value == "not independent"
    # Times that are no saccades confirm nothing. The file is read again once it has changed.
    (tmp_path / "own.tsv").write_text("onset\n" + "\n".join(map(str, np.arange(1, 70, 0.437))))
    assert detection.spike_lag(own) is None


def test_a_tracker_s_analyses_never_lock_to_saccades_that_were_found_by_their_spike(subject, tmp_path):
    pd.DataFrame({"onset": [2.0, 1.0, 3.0], "source": ["gaze", "gaze", "brain"]}).to_csv(tmp_path / "own.csv")
    own = subject.with_settings({"saccades.file": tmp_path / "own.csv"})
    assert list(detection.own(own, recording.read_header(own)).onset) == [1, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,size\n1,2\n", "no column `onset`"),
        ("onset,duration\n1500,30\n2500,30\n", "outside the recording"),
        ("onset,duration\n1.5,30\n2.5,30\n", "`duration` in seconds"),
        ("onset,direction\n1.5,left\n2.5,up\n", "other than numbers"),
        ("onset,source\n1.5,eog\n2.5,eog\n", "Set `saccades.source` to eog"),
    ],
)
def test_a_bad_table_of_saccades_is_refused(subject, tmp_path, text, cause):
    (tmp_path / "own.csv").write_text(text)
    own = subject.with_settings({"saccades.file": tmp_path / "own.csv"})
    with pytest.raises(InputError, match=f"(?s)own.csv.*{cause}"):
        preflight.check(own)
