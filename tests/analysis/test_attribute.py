"""`attribute` on epochs that are made here, with none of the simulator's code."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal
from statsmodels.formula.api import ols

from eyespike import InputError, Unavailable, attribute
from eyespike.methods.attribution import field
from eyespike.methods.attribution.effect import Evidence
from made_epochs import (
    BRAIN,
    BROAD,
    DURING,
    NAMES,
    PLACES,
    SFREQ,
    TIMES,
    N,
    added,
    agrees,
    background,
    cortex,
    epochs_of,
    having,
    muscle,
    noise,
    on,
)


@pytest.mark.parametrize("places", [PLACES, None], ids=["placed", "by name"])
@pytest.mark.parametrize("reference", ["recorded", "average"])
def test_gamma_beside_a_muscle_is_brain_and_the_muscle_is_not(places, reference):
    rng = np.random.default_rng(0)
    data = (
        background(rng) + added(rng, BROAD, 10, muscle) + added(rng, on(3), 6, cortex) + added(rng, on(17), 4, cortex)
    )
    data -= data.mean(axis=1, keepdims=True) * (reference == "average")
    table = agrees(attribute(epochs_of(data, places=places)).table)
    assert having(table, *BRAIN) == [3, 17]
    assert (table.verdict[0], table.source[0]) == ("artifact", "muscle")
    assert table.brain_low[17] < 3.7 < table.brain_high[17]


def test_gamma_on_half_of_the_contacts_is_brain_under_an_average_reference():
    rng = np.random.default_rng(1)
    data = background(rng) + sum(added(rng, on(row), 5, cortex) for row in range(0, 18, 2))
    table = agrees(attribute(epochs_of(data - data.mean(axis=1, keepdims=True))).table)
    assert having(table, "cortical") == list(range(0, 18, 2))
    assert not having(table, "artifact", "mixed")


def test_the_effect_is_plain_scipys_mean_log_power():
    rng = np.random.default_rng(2)
    data = background(rng) + added(rng, on(3), 6, cortex)
    result = attribute(epochs_of(data), band=(65, 90), window=(0.1, 0.5))
    passed = signal.sosfiltfilt(signal.butter(4, (65, 90), "bandpass", fs=SFREQ, output="sos"), data[:, 3])
    power = 10 * np.log10(ndimage.uniform_filter1d(np.abs(signal.hilbert(passed)) ** 2, 25))
    plain = power[:, DURING].mean() - power[:, (TIMES >= -0.4) & (TIMES < -0.1)].mean()
    assert result.table.loc[3, ["response_db", "brain_db", "gamma_db_before"]].tolist() == pytest.approx(
        [plain] * 3, abs=0.15
    )
    assert (result.table.start[3], result.table.stop[3]) == (0.1, 0.5)
    assert "X4: cortical" in result.plot("X4").layout.title.text


@pytest.mark.parametrize(
    ("pattern", "spectrum", "verdict", "source"),
    [
        pytest.param(np.ones(18), muscle, "artifact", "reference", id="the reference"),
        pytest.param(on(*range(6)), np.ones_like, "artifact", "muscle", id="one cable"),
        pytest.param(on(0), muscle, "uncertain", "unknown", id="local and flat"),
        pytest.param(BROAD, cortex, "uncertain", "unknown", id="broad and falling"),
    ],
)
def test_what_is_not_shown_to_be_local_cortex_is_not_brain(pattern, spectrum, verdict, source):
    rng = np.random.default_rng(3)
    table = agrees(attribute(epochs_of(background(rng) + added(rng, pattern, 8, spectrum))).table)
    assert (table.verdict[0], table.source[0]) == (verdict, source)
    assert not having(table, *BRAIN)


def test_a_small_array_is_judged_by_its_spectrum():
    rng, names = np.random.default_rng(4), [f"elec{n}" for n in range(1, 25)]
    for spectrum, band, verdict in [
        (lambda f: 4.0 * (np.abs(f - 0.5) < 0.08), (35, 50), "cortical"),
        (muscle, (70, 100), "artifact"),
        (cortex, (70, 100), "uncertain"),
    ]:
        data = background(rng, 24) + added(rng, rng.normal(1, 0.05, 24), 6, spectrum)
        assert set(agrees(attribute(epochs_of(data, names, places=None), band).table).verdict) == {verdict}


def test_a_rhythm_that_falls_over_a_wide_area_is_brain():
    rng = np.random.default_rng(5)
    rhythm = BROAD[:, None] * noise(rng, lambda f: 200.0 * (np.abs(f - 0.24) < 0.06)) * (1 - 0.8 * DURING)
    table = agrees(attribute(epochs_of(background(rng) + rhythm), (13, 30)).table)
    assert set(table.verdict[:4]) == {"cortical"}
    assert (table.brain_high[:4] < 0).all()
    assert not having(table, "artifact")


@pytest.mark.parametrize("band", [(13, 20), (30, 45), (70, 100), (160, 220)])
def test_a_scalp_channel_among_contacts_is_judged_as_one(band):
    rng = np.random.default_rng(6)
    data = background(rng) + added(rng, on(17), 22, lambda f: (f > 0.08) * f**-1.0)
    table = agrees(attribute(epochs_of(data, [*NAMES[:17], "EEG Fp1-Ref"], places=None), band).table)
    assert table.verdict[table.verdict != "none"].to_dict() == {17: "artifact"}


def spikes(rng, pattern):
    """One in most trials, around 250 ms, and its times on the clock of the events."""
    latencies = np.where(rng.random(N) < 0.8, rng.normal(0.25, 0.05, N), -0.55)
    lags = (TIMES - latencies[:, None]) / 0.002
    return 20 * pattern[:, None] * (lags * np.exp(-(lags**2) / 2))[:, None], 5 * np.arange(1, N + 1) + latencies


@pytest.mark.parametrize("form", ["seconds", "events", "table"])
def test_the_spike_is_told_by_its_saccades(form):
    rng = np.random.default_rng(7)
    spike, times = spikes(rng, BROAD)
    given = {
        "seconds": times,
        "events": np.column_stack([np.rint(times * SFREQ), 0 * times, 0 * times + 1]).astype(int),
        "table": pd.DataFrame({"onset": times - 3}),
    }[form]
    metadata = pd.DataFrame({"onset": 5.0 * np.arange(1, N + 1) - 3}) if form == "table" else None
    table = agrees(attribute(epochs_of(background(rng) + spike, metadata=metadata), saccades=given).table)
    assert (table.verdict[0], table.source[0]) == ("artifact", "spike")
    assert table.spike_db_before[0] > table.gamma_db_before[0] / 2 > 2 * abs(table.gamma_db_after[0])


def test_a_faint_response_under_the_spike_is_no_artifact():
    rng = np.random.default_rng(8)
    (spike, times), rest = spikes(rng, BROAD), background(rng) + added(rng, on(0), 1.3, cortex)
    table = agrees(attribute(epochs_of(rest + spike), saccades=times, cleaned=epochs_of(rest)).table)
    assert table.verdict[0] in ("uncertain", "mixed")
    assert table.verdict[1] == "artifact"


@pytest.mark.parametrize("jitter", [0, 15])
def test_pulses_are_stimulation_and_a_sharp_potential_is_brain(jitter):
    rng = np.random.default_rng(9)
    data = background(rng)
    for trial, first in enumerate(350 + rng.integers(0, jitter + 1, N)):
        data[trial, 0, first : first + 200 : 20] += 15
    data[:, 9] += 25 * np.exp(-(((TIMES - 0.1) / 0.003) ** 2) / 2)
    table = agrees(attribute(epochs_of(data)).table)
    assert table.source[table.verdict != "none"].to_dict() == {0: "stimulation", 9: "brain"}
    assert table.verdict[0] == "artifact"


def test_a_late_response_makes_no_fall_of_the_brains():
    rng = np.random.default_rng(10)
    data = background(rng) + 2 * on(3)[:, None] * noise(rng, cortex) * (TIMES < -0.05)
    assert "baseline may hold" in attribute(epochs_of(data, spacing=1.5)).table.reason[3]
    assert attribute(epochs_of(data, spacing=8)).table.verdict[3] == "cortical"


@pytest.fixture(scope="module")
def factorial():
    rng, n = np.random.default_rng(11), 120
    trials = pd.DataFrame(
        {"load": rng.permutation(n) % 2, "side": rng.choice(["left", "right"], n), "rt": rng.random(n)}
    )
    both = ((trials.load == 1) & (trials.side == "right")).to_numpy()[:, None, None]
    data = background(rng, n=n) + added(rng, on(3), 8, cortex, n) * both
    data += added(rng, on(9), 6, cortex, n) * trials.load.to_numpy()[:, None, None]
    return epochs_of(data, metadata=trials.assign(twice=2 * trials.rt, rt=trials.rt.mask(trials.index == 0)))


def test_a_term_of_a_formula_is_statsmodels(factorial):
    result = attribute(factorial, (65, 90), window=(0.1, 0.5), formula="load * side + rt", term="side:load")
    assert (having(agrees(result.table), *BRAIN), result.n_trials) == ([3], 119)
    passed = (
        factorial.copy().filter(65, 90, method="iir", verbose="error").apply_hilbert(envelope=True).get_data()[:, 3]
    )
    power = 10 * np.log10(ndimage.uniform_filter1d(passed**2, 25))
    gain = power[:, DURING].mean(axis=1) - power[:, (TIMES >= -0.4) & (TIMES < -0.1)].mean(axis=1)
    fit = ols("gain ~ load * side + rt", factorial.metadata.assign(gain=gain)).fit()
    assert result.table.gamma_db_before[3] == pytest.approx(fit.params["load:side[T.right]"], abs=0.25)


def test_a_contrast_needs_no_baseline(factorial):
    table = agrees(attribute(factorial, baseline=None, window=(0.1, 0.5), formula="load").table)
    assert having(table, "cortical") == [3, 9]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"formula": "laod"}, "load, side"),
        ({"formula": "load * side"}, "Choose from load"),
        ({"formula": "rt + twice", "term": "rt"}, "cannot tell rt"),
        ({"term": "load"}, "no formula"),
        ({"baseline": None}, "without a baseline"),
        ({"baseline": (-400, -100)}, "in seconds"),
        ({"band": (100, 70)}, "no band"),
        ({"saccades": ["a"]}, "no times"),
    ],
)
def test_bad_arguments_are_refused_with_their_mend(factorial, arguments, said):
    with pytest.raises(InputError, match=said):
        attribute(factorial, **arguments)


def test_what_the_data_cannot_support_is_said(factorial):
    with pytest.raises(Unavailable, match="9 usable trials"):
        attribute(factorial[:9])
    with pytest.raises(Unavailable, match="above what this recording holds"):
        attribute(factorial, (300, 400))


def test_epochs_need_no_loading_and_no_margin_and_are_left_alone():
    rng = np.random.default_rng(12)
    data = background(rng) + added(rng, on(3), 5, cortex) + 40 * np.sin(2 * np.pi * 50 * TIMES + rng.random((N, 1, 1)))
    data[:, 5] = 0
    whole = epochs_of(data)
    raw = mne.io.RawArray(np.hstack(whole.get_data()), whole.info, verbose="error")
    events = mne.make_fixed_length_events(raw, start=0.6, duration=1.4)
    lazy = mne.Epochs(raw, events, tmin=-0.4, tmax=0.5, baseline=None, verbose="error")
    table = agrees(attribute(lazy, baseline=(-0.4, 0), window=(0.1, 0.5)).table).set_index("channel")
    assert (table.verdict[table.verdict != "none"].to_dict(), "X6" in table.index) == ({"X4": "cortical"}, False)
    assert not lazy.preload


@pytest.mark.slow
def test_noise_is_seldom_an_effect():
    rng = np.random.default_rng(13)
    least = [attribute(epochs_of(background(rng, 6, 15), NAMES[:6]), seed=seed).table.p.min() for seed in range(40)]
    assert 1 <= np.sum(np.array(least) <= 0.2) <= 14


def test_the_check_finds_added_brain_and_stops_an_engine_that_passes_muscle(monkeypatch):
    rng = np.random.default_rng(14)
    epochs = epochs_of(background(rng) + added(rng, on(3), 6, cortex))
    result = attribute(epochs)
    assert result.table.detectable_db.between(1, 3).all()
    assert (result.check.passed, result.table.verdict[3]) == (0, "cortical")
    monkeypatch.setattr(field, "at_contact", lambda *_: Evidence(low=0.1))
    assert "passed as brain" in attribute(epochs).table.reason[3]


def test_the_bounds_for_pooling_show_faint_gamma_and_no_faint_muscle():
    """Neither is clear on any one contact, and only their mean over contacts is asked to be right."""
    rng = np.random.default_rng(5)
    data = background(rng) + sum(added(rng, on(row), 1, cortex) for row in range(12, 18))
    data += added(rng, BROAD, 1, muscle) + sum(added(rng, on(row), 1, muscle) for row in range(6, 12))
    table = attribute(epochs_of(data), window=(0.1, 0.5)).table
    assert table.eval("fixed_least_db <= fixed_brain_db <= fixed_most_db").all()
    broad, local, gamma = table.fixed_least_db.to_numpy().reshape(3, 6).mean(axis=1)
    assert max(broad, local) < 0 < gamma


def test_a_hum_that_reaches_every_contact_with_a_lag_is_not_local():
    """At zero lag, the loudest contact shares nothing with the others."""
    rng = np.random.default_rng(6)
    sound = signal.hilbert(noise(rng, cortex)) * DURING
    gains = np.where(on(3), 1.5, 0.5j * rng.choice([-1, 1], 18))
    table = attribute(epochs_of(background(rng) + (gains[:, None] * sound).real)).table
    assert (table.verdict[3], table.response_db[3] > 3) == ("uncertain", True)
