import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyespike.methods.eyes import clock


def table(times, codes="1"):
    return pd.DataFrame({"time": times, "code": codes})


def irregular(seed, n=200):
    return np.cumsum(np.random.default_rng(seed).uniform(2, 4, n))


@given(st.integers(0, 10_000), st.floats(-500, 500), st.floats(-0.003, 0.003), st.integers(1, 4))
def test_recovers_offset_and_drift_despite_missing_extra_and_repeated_codes(seed, offset, drift, n_codes):
    rng, true = np.random.default_rng(seed), irregular(seed, 80)
    codes = rng.integers(n_codes, size=80).astype(str)
    stamps = (true - offset) / (1 + drift) + rng.uniform(-0.004, 0.004, 80)
    mine, theirs = rng.random(80) > 0.07, rng.random(80) > 0.07
    extra = table(np.r_[rng.uniform(stamps[0], stamps[-1], 4), stamps[:2] + 0.3], "0")
    fitted = clock.from_triggers(pd.concat([table(stamps, codes)[mine], extra]), table(true, codes)[theirs])
    inside = true[5:-5]
    assert np.abs(fitted((inside - offset) / (1 + drift)) - inside).max() < 0.004


def test_one_lost_trigger_does_not_shift_the_rest():
    true = irregular(0)
    fitted = clock.from_triggers(table(np.delete(true, 100) - 7), table(true[:-1]))
    assert fitted.pieces[0, 2:] == pytest.approx([7, 1])
    assert len(fitted.pairs) == 198


@pytest.mark.parametrize("lost", [0, 17, 59])
def test_evenly_spaced_triggers_with_one_lost_are_ambiguous(lost):
    true = np.arange(60) * 3.0
    with pytest.raises(clock.AlignmentError, match="ambiguous"):
        clock.from_triggers(table(np.delete(true, lost) + 1.2), table(true))


def test_evenly_spaced_triggers_pair_when_complete_or_told_apart_by_code():
    true = np.arange(60) * 3.0
    complete = clock.from_triggers(table(true + 1.2), table(true))
    assert complete.pieces[0, 2] == pytest.approx(-1.2)
    assert "evenly spaced" in complete.notes[0]
    codes = np.random.default_rng(0).integers(4, size=60).astype(str)
    assert clock.from_triggers(table(true + 1.2, codes)[1:], table(true, codes)).pieces[0, 2] == pytest.approx(-1.2)


@pytest.mark.parametrize("n", [6, 20, 200])
def test_another_run_is_always_refused(n):
    for seed in range(25):
        with pytest.raises(clock.AlignmentError):
            clock.from_triggers(table(irregular(seed, n)), table(irregular(seed + 100, n)))


def test_jittery_triggers_are_refused_by_their_residuals():
    true = irregular(0)
    with pytest.raises(clock.AlignmentError, match="ms RMS"):
        clock.from_triggers(table(true + np.random.default_rng(0).uniform(-0.024, 0.024, 200)), table(true))


@pytest.mark.parametrize("jump", [40.0, -1.5])
def test_a_restart_is_aligned_in_pieces(jump):
    true = irregular(0)
    stamps = true + np.where(np.arange(200) >= 120, jump, 0)
    fitted = clock.from_triggers(table(stamps), table(true))
    np.testing.assert_allclose(fitted(stamps), true, atol=1e-6)
    assert np.isnan(fitted(np.array([stamps[119:121].mean()])))  # nothing says on which side this lies


def test_a_start_and_an_end_code_suffice():
    fitted = clock.from_triggers(table([1.0, 601.06], ["10", "20"]), table([5.0, 605.0], ["10", "20"]))
    assert fitted(np.array([301.03])) == pytest.approx(305)


def test_saccades_match_spikes_without_triggers():
    rng = np.random.default_rng(0)
    true = np.cumsum(0.12 + rng.gamma(2, 0.15, 1500))
    spikes = np.sort(np.r_[true[rng.random(1500) < 0.5], rng.uniform(0, true[-1], 40)])
    stamps = (true - 33.3) / 1.0002 + rng.normal(0, 0.003, 1500)
    assert np.abs(clock.from_events(stamps, spikes)((true - 33.3) / 1.0002) - true).max() < 0.002
    with pytest.raises(clock.AlignmentError, match="any offset"):
        clock.from_events(np.cumsum(0.12 + rng.gamma(2, 0.15, 1500)), spikes)
