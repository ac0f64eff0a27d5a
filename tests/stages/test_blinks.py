import numpy as np
import pytest

from eyespike import Subject, simulate_subject
from eyespike.methods.eyes import blinks as method
from eyespike.methods.signal.epochs import distance_to
from eyespike.methods.signal.filters import BandFilter
from eyespike.simulate import background
from eyespike.stages import blinks


@pytest.mark.parametrize(
    ("source", "design"),
    [("gaze", {}), ("eog", {"tracker": False, "recorded": ("eog",)}), ("brain", {"tracker": False})],
)
def test_blinks_are_found_from_each_source(source, design, tmp_path):
    truth = simulate_subject(tmp_path, 1, n_contacts=12, sfreq=500, n_trials=30, task="fixation", lid=60, **design)
    table = blinks.found(Subject(truth.params_file, tmp_path))
    middles, true = (table.onset + table.duration / 2).to_numpy(), truth.blinks.mean(axis=1)
    assert set(table.source) == {source}
    assert np.mean(distance_to(true, middles) < 0.1) > 0.85
    assert np.mean(distance_to(middles, true) < 0.1) > 0.95


def test_discharges_are_no_blinks(tmp_path):
    truth = simulate_subject(tmp_path, 2, n_contacts=16, sfreq=500, n_trials=12, tracker=False, discharge_rate=0.5)
    assert blinks.found(Subject(truth.params_file, tmp_path)).empty


def test_the_steps_of_saccades_are_no_blinks():
    rng, n = np.random.default_rng(0), 30_000
    steps = background.at_events(np.arange(2, 298, 1.7), np.zeros(1), np.ones(1), 100, n, rng.normal(0, 1, 175) ** 9)
    trace = BandFilter(n, 100, method.BAND)(100 * np.cumsum(steps.clip(-1, 1)) + rng.normal(0, 3, n))
    assert len(method.from_wave(trace, 100)) == 0


def test_only_brief_losses_are_blinks():
    seen = np.array([[0, 1], [1.02, 2], [2.15, 3], [5, 6]])
    assert method.from_losses(seen).tolist() == [[2, 2.15]]
