"""Each line of evidence, on sources whose truth has a closed form."""

import numpy as np
import pytest

from eyespike.methods.attribution import pulses, reach, timing
from eyespike.methods.attribution.layout import Layout, place
from eyespike.methods.attribution.proof import Limits, Prover, Rules
from eyespike.methods.attribution.trials import Trials, ask, ordinary
from helpers import pink

N, DURING = 150, slice(6, 14)
PLACES = np.array([[10.0 * contact, 30.0 * shaft, 0] for shaft in range(3) for contact in range(6)])
LOCAL, BROAD = np.eye(18)[0], 1 / (1 + np.sum((PLACES - [-10, 0, 15]) ** 2, axis=1) / 35**2)


def circular(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / np.float32(np.sqrt(2))


def trials_with(seed, *patterns):
    """Unit noise, and for each pattern a source of unit power after the baseline."""
    rng = np.random.default_rng(seed)
    signals = circular(rng, 18, N, 2, 14, 3)
    for pattern in patterns:
        signals[..., DURING, :] += np.multiply.outer(pattern, circular(rng, N, 2, 8, 3)).astype(np.complex64)
    power = np.abs(signals[:, :, 0]) ** 2
    return Trials(signals, np.ones((N, 14), bool), 0.05 * np.arange(-6, 8), 6, power, power)


def prover(trials, places=PLACES):
    during, baseline = (trials.stretch(part, ask(N)) for part in (DURING, trials.baseline))
    return Prover(reach.Change(during, baseline, Layout(places, None, np.ones(18))), Limits(Rules(), 5, N - 1))


def test_the_bounds_on_a_squared_norm_hold_and_noise_adds_no_bias():
    rng = np.random.default_rng(0)
    for mean in (0.0, 0.05, 0.3):
        low, high = np.array([reach._squared_norm(rng.normal(mean, 1, (100, 20))) for _ in range(300)]).T
        assert np.mean(high >= 20 * mean**2) >= 0.95
        assert np.median(low) <= 20 * mean**2 < np.median(high) < 20 * mean**2 * 1.4 + 0.25


@pytest.mark.parametrize("size", [0.3, 1, 10])
def test_a_broad_source_is_never_proved_to_be_brain(size):
    found = prover(trials_with(0, size * BROAD))
    assert not any(found.proof(contact).shown for contact in range(18))
    assert found.whole(0).size == pytest.approx((size * BROAD[0]) ** 2, rel=0.05, abs=0.06)


@pytest.mark.parametrize("muscle", [0, 1, 1.5])
def test_local_gamma_is_proved_and_measured_beside_a_muscle(muscle):
    found = prover(trials_with(1, LOCAL, muscle * BROAD))
    assert [contact for contact in range(18) if found.proof(contact).shown] == [0]
    assert found.without_outside(0).size == pytest.approx(1, abs=0.2)


def test_without_distant_contacts_coherent_gamma_is_neither_brain_nor_outside():
    found = prover(trials_with(2, np.ones(18)), PLACES / 10)
    assert not found.proof(0).shown
    assert found.without_outside(0).size == pytest.approx(1, abs=0.1)


def test_timing_measures_what_comes_with_events_and_not_the_response():
    rng, trials = np.random.default_rng(0), trials_with(3)
    events = (rng.random((N, 14, 3)) < np.where(np.arange(14) < 6, 0.1, 0.4)[:, None]).astype(float)
    power = trials.recorded[0] + 2 * events + 5 * (np.arange(14) >= 6)[:, None]
    size, error = timing.Timing({"blink": [events]}, trials, ask(N)).explains(power, DURING)["blink"]
    assert size == pytest.approx(2 * 0.3, abs=0.06)
    assert error < 0.03
    always = np.broadcast_to((np.arange(14) == 8)[:, None], events.shape).astype(float)
    assert timing.Timing({"blink": [always]}, trials, ask(N)).kinds == []


def test_rare_events_are_outliers_and_common_ones_are_not():
    power = np.random.default_rng(0).gamma(6, size=(4, 100, 20))
    assert ordinary(power).all()
    power[1, 7, 3] = power[2, ::4, 12] = 500
    assert np.argwhere(~ordinary(power)).tolist() == [[7, 2], [7, 3], [7, 4]]


def test_contacts_without_positions_are_laid_along_their_shafts():
    contacts = [(shaft, number) for shaft in "AB" for number in (1, 2, 3, 4)]
    positions = np.array([[4.0 * number, 40.0 * (shaft == "B"), 0] for shaft, number in contacts])
    places, shafts = place(np.where(np.arange(8)[:, None] == 2, np.nan, positions), contacts)
    np.testing.assert_allclose(places, positions, atol=1e-9)
    assert shafts is None
    assert place(positions * np.nan, contacts)[1].tolist() == [0] * 4 + [1] * 4


@pytest.mark.parametrize("kind", ["locked", "jittered", "mains", "muscle"])
def test_only_stimulation_is_taken_for_pulses(kind):
    rng, onsets = np.random.default_rng(0), 2 + 1.5 * np.arange(40)
    data = pink((3, 64_000))
    starts = np.rint(1000 * onsets).astype(int) + 100 + rng.integers(0, 30, 40) * (kind == "jittered")
    train = (starts[:, None] + 40 * np.arange(10)).ravel()
    if kind == "muscle":
        data[1, starts[:, None] + np.arange(400)] += 10 * rng.laplace(size=(40, 400))
    else:
        data[1, np.arange(7, 64_000, 20) if kind == "mains" else train] += 30
    found = pulses.find(data, 1000, onsets + rng.uniform(0, 0.02, 40) * (kind == "mains"), (-0.4, 0.8), (-0.4, -0.1))
    if kind in ("mains", "muscle"):
        assert not found.show.any()
    else:
        assert found.show.tolist() == [False, True, False]
        np.testing.assert_array_equal(found.samples, train)
        assert np.abs(data[1] - found.patterns[1] @ found.sources(64_000, 1000) - pink((3, 64_000))[1]).max() < 2
