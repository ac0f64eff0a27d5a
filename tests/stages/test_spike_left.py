"""Cleaning knows what it left and does no harm. benchmarks/spike_left.py does the same over many subjects."""

import numpy as np
import pytest

from eyespike import Subject, simulate_subject
from eyespike.findings import cleaning as cleaning_findings
from eyespike.findings import detection as findings
from eyespike.simulate import scoring
from eyespike.stages import cleaning, comparison, detection


def simulated(folder, seed, **design):
    truth = simulate_subject(folder, seed, **{"n_contacts": 12, "sfreq": 500, "n_trials": 30} | design)
    return truth, Subject(truth.params_file, folder)


def scores(truth, subject):
    cleaned, spike = cleaning.cleaned(subject).data, (truth.design.sfreq, truth.spike_patterns, truth.spike_activity)
    found = scoring.cleaning_scores(cleaned, *spike, truth.saccades.spike_time.to_numpy())
    return found | scoring.harm(cleaned, *spike)


def cautions(subject):
    return " ".join(f"{one.headline} {one.text}" for one in findings.conclude(subject) if one.level == "caution")


def test_with_a_good_tracker_the_bound_is_tight_and_the_clock_is_stated(small, subject):
    metrics = cleaning_findings.conclude(subject).metrics
    assert scores(small, subject)["spike_left"] <= 100 * metrics["spike_left_high"] < 10
    (found,) = findings.conclude(subject)
    assert found.metrics["gaze_offset"] == pytest.approx(small.clock[0], abs=0.008)
    assert f"{found.metrics['gaze_offset']:+.3f} s" in found.html()


def test_saccades_in_lost_time_are_recovered_and_marked(tmp_path):
    truth, subject = simulated(tmp_path, 1, tracker_loss=0.7, spike=60)
    table = detection.listed(subject)
    own, more = (table.onset[table.source == source].to_numpy() for source in ("gaze", "brain"))
    assert scoring.detection_scores(truth.saccades, own)["recall"] < 0.6
    assert scoring.detection_scores(truth.saccades, more)["precision"] > 0.9
    assert scoring.detection_scores(truth.saccades, table.onset.to_numpy())["recall"] > 0.9
    assert set(detection.analysed(subject, (0, 0)).source) == {"gaze"}
    for find_missed, (least, most) in {True: (0, 10), False: (40, 70)}.items():
        one = subject.with_settings({"spike_model.find_missed": find_missed})
        left, metrics = scores(truth, one)["spike_left"], cleaning_findings.conclude(one).metrics
        assert least < left < min(most, 100 * metrics["spike_left_high"])
        assert 100 * metrics["spike_left"] == pytest.approx(left, abs=5)


def test_microsaccades_are_cleaned_or_else_said_to_be_missed(tmp_path):
    design = {"task": "fixation", "n_trials": 200, "trial_spacing": 1.6, "responses": False}
    truth, subject = simulated(tmp_path, 2, spike=30, tracker_noise=0.15, **design)
    assert scores(truth, subject)["spike_left"] < 20
    assert not cautions(subject)
    deaf = subject.with_settings({"saccades.threshold": 11})
    assert "implausibly few" in cautions(deaf)
    assert 20 < scores(truth, deaf)["spike_left"] < 100 * cleaning_findings.conclude(deaf).metrics["spike_left_high"]


@pytest.mark.parametrize(
    ("design", "warned"), [({"spike": 26, "n_contacts": 22}, True), ({"spike": 120, "sfreq": 160}, False)]
)
def test_weak_or_slowly_sampled_spikes_are_found_without_a_tracker(tmp_path, design, warned):
    truth, subject = simulated(tmp_path, 3, tracker=False, n_trials=48, **design)
    found = scoring.detection_scores(truth.saccades, detection.listed(subject).onset.to_numpy())
    assert found["precision"] > 0.9
    assert found["recall"] > 0.5
    assert ("probably missed" in cautions(subject)) == warned
    assert scores(truth, subject)["spike_left"] < 100 * cleaning_findings.conclude(subject).metrics["spike_left_high"]


@pytest.mark.parametrize("error", [0.1, -7.3])
def test_a_wrong_offset_is_told_with_the_right_one(small, subject, error):
    said = cautions(subject.with_settings({"gaze.offset": small.clock[0] + error}))
    right = small.clock[0] + (small.clock[1] - 1) * small.trials.mean()  # the best that one number can do
    assert float(said.split("gaze.offset to ")[1].removeprefix("about ")[:5]) == pytest.approx(right, abs=0.015)


def test_the_cleaning_says_why_misaligned_gaze_shows_no_spike(small, subject):
    finding = cleaning_findings.conclude(subject.with_settings({"gaze.offset": small.clock[0] - 7.3}))
    assert "out of step" in finding.text
    assert "Set gaze.offset to" in finding.text


def test_a_method_that_leaves_clearly_less_is_named(subject):
    table = comparison.compare(subject.with_settings({"cleaning": {"method": "none", "compare": ["spike_model"]}}))
    (finding,) = cleaning_findings.rivals(table)
    assert (finding.level, finding.headline) == ("caution", "The method spike_model leaves clearly less of the spike.")
    assert not cleaning_findings.rivals(table.assign(used=~table.used))


def test_a_response_at_the_spikes_moment_is_shown_apart_and_the_bound_counts_it(tmp_path):
    truth, subject = simulated(tmp_path, 6, saccade_gamma_latency=0.0, n_trials=20)
    finding = cleaning_findings.conclude(subject)
    assert scores(truth, subject)["spike_left"] == pytest.approx(100 * finding.metrics["spike_left"], abs=5)
    assert finding.metrics["spike_left_high"] > finding.metrics["brain_like"] > 0.25
    assert "the brain's response" in finding.text


def test_gaze_from_another_recording_is_told(subject, tmp_path):
    simulate_subject(tmp_path, 9, n_contacts=1, sfreq=200, n_trials=20)
    assert "does not account" in cautions(subject.with_settings({"gaze.file": tmp_path / "gaze.tsv", "gaze.offset": 0}))


def test_pops_and_discharges_do_no_harm(tmp_path):
    calm, pops, discharges = (
        scores(*simulated(tmp_path / str(number), 4, **{"discharge_rate": 0, "n_trials": 20} | trouble))
        for number, trouble in enumerate([{}, {"pops": 1 / 7}, {"discharge_rate": 2.0}])
    )
    assert pops["largest"] < 10
    assert pops["nearby"] < calm["nearby"] + 3
    assert np.max([pops["pole_error_db"], discharges["pole_error_db"]]) < calm["pole_error_db"] + 2
