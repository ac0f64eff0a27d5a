"""Contrasts on simulated subjects. benchmarks/contrasts.py does the same over many more."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal

from eyespike import InputError, Subject, Unavailable, simulate_subject
from eyespike.findings import contrasts as findings
from eyespike.io.tables import read_result_table
from eyespike.stages import contrast_eyes, contrasts, recording, trials

USUAL = {"n_contacts": 14, "sfreq": 512, "responses": False, "conditions": True}


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    design = {"n_trials": 160, "spike": 70, "calm_saccades": 0.3, "gamma": {9: 2}, "busy_gamma": {9: 3.5}}
    return simulate_subject(tmp_path_factory.mktemp("contrast"), 1, **USUAL, **design)


@pytest.fixture(scope="module")
def logged(truth):
    """With a log whose `effort` is higher in busy trials, and whose `luck` has nothing to do with them."""
    rng, folder = np.random.default_rng(0), truth.params_file.parent
    log = {"trial": np.arange(160) + 1, "code": 7 + 2 * truth.busy, "effort": truth.busy + rng.normal(0, 0.2, 160)}
    pd.DataFrame(log | {"luck": rng.random(160), "rare": np.arange(160) % 40 == 0}).to_csv(
        folder / "log.csv", index=False
    )
    settings = {"trials.log": folder / "log.csv", "trials.conditions.few": {"rare": True, "code": 9}}
    settings |= {"contrasts.effort": {"slope": "effort"}, "contrasts.luck": {"slope": "luck"}}
    return Subject(truth.params_file, folder, settings | {"contrasts.thin": ["few", "calm"]})


def plain_gains(truth, logged, row):
    """Each trial's log power in a row's window over its baseline, by SciPy: as recorded, and without the response."""
    whole, sos = recording.load(logged).data[9], signal.butter(4, (70, 100), "bandpass", fs=512, output="sos")
    passed = signal.sosfiltfilt(sos, [whole, whole - truth.responses[row.channel]])
    power = 10 * np.log10(ndimage.uniform_filter1d(np.abs(signal.hilbert(passed)) ** 2, 26))
    during, before = (
        power[:, np.rint(512 * (truth.trials[:, None] + np.arange(*window, 0.01))).astype(int)].mean(axis=2)
        for window in ((row.start, row.stop), (-0.4, -0.1))
    )
    return during - before


def test_a_true_effect_is_brain_and_the_poles_is_not(truth, logged):
    effect = contrasts.effect(logged, "busy_calm")
    table = effect.table
    assert list(table.index[table.verdict.isin(["cortical", "mixed"])]) == [9]
    gains = plain_gains(truth, logged, table.loc[9])
    recorded, by_chance = gains[:, truth.busy].mean(axis=1) - gains[:, ~truth.busy].mean(axis=1)
    assert table.brain_db[9] == pytest.approx(recorded, abs=0.2)
    assert table.brain_low[9] < recorded - by_chance < table.brain_high[9]
    assert "higher in busy" in table.reason[9]
    assert (table.verdict[0], table.source[0]) == ("artifact", "spike")
    assert table.matched_db[0] < table.all_db[0] / 2
    assert table.matched_low[9] > 1.5
    assert effect.course.significant[[0, 9]].any("time").values.tolist() == [[True, False], [True, True]]
    shown = (effect.maps.p <= 0.01).sel(stage="after")
    assert list(np.flatnonzero(shown.any(["frequency", "time"]))) == [9]
    assert shown[9].sel(frequency=slice(70, 100), time=slice(0.1, 0.5)).any()
    assert not shown[9].sel(time=(shown.time < 0) | (shown.time > 0.6)).any()
    assert not shown[9].sel(frequency=slice(0, 25)).any()


def test_slopes(truth, logged):
    effort, luck = (contrasts.effect(logged, name).table for name in ("effort", "luck"))
    values = recording.trials(logged).effort.to_numpy(float)
    slope = 2 * values.std() * np.polyfit(values, plain_gains(truth, logged, effort.loc[9])[0], 1)[0]
    assert (effort.verdict[9], effort.brain_db[9]) == ("cortical", pytest.approx(slope, abs=0.2))
    assert set(luck.verdict) == {"none"}


def test_the_eyes_differ_where_they_truly_do(logged):
    rate = contrast_eyes.eyes(logged, "busy_calm").table.set_index("measure").loc["Saccades (/s)"]
    assert rate.p < 0.001
    assert rate["second"] / rate["first"] == pytest.approx(0.3, abs=0.1)
    assert [findings.eyes(logged, name).level for name in ("busy_calm", "luck")] == ["caution", "result"]


def test_what_cannot_be_judged_is_named_and_stops_nothing_else(logged):
    with pytest.raises(Unavailable, match=r"'thin', 'few' has too few usable trials \(\d\)"):
        contrasts.effect(logged, "thin")
    assert findings.conclude(logged, "thin")[0].level == "caution"
    assert set(contrasts.table(logged).contrast) == {"busy_calm", "effort", "luck"}
    with pytest.raises(InputError, match="efort"):
        contrast_eyes.sides(logged.with_settings({"contrasts.effort": {"slope": "efort"}}), "effort")


def test_the_users_own_statistics_give_the_same_effect(truth, logged):
    trials.export(logged)
    trials.export_power(logged)
    rows, power = (read_result_table(logged.table_path(name)) for name in ("trials", "trial_power"))
    assert list(rows.trial) == list(range(1, 161))
    assert list(rows.condition.str.contains("busy")) == list(truth.busy)
    true_counts = np.diff(np.searchsorted(truth.saccades.onset, truth.trials[:, None] + [0, 4]))[:, 0]
    assert np.mean(np.abs(rows.n_saccades - true_counts)) < 0.5
    means = power.merge(rows, on="trial").groupby(["code", "channel"], sort=False).gamma_db_before.mean()
    ours = contrasts.effect(logged, "busy_calm").table.set_index("channel").gamma_db_before
    np.testing.assert_allclose((means[9] - means[7])[ours.index], ours, atol=0.15)


@pytest.mark.parametrize(("block", "verdict"), [(40, "uncertain"), (8, "cortical")])
def test_a_blocked_design_says_what_it_cannot_tell(tmp_path, block, verdict):
    design = {"task": "fixation", "n_trials": 80, "trial_spacing": 1.7, "block": block, "busy_gamma": {9: 6}}
    subject = Subject(simulate_subject(tmp_path, 2, **USUAL, **design).params_file, tmp_path)
    assert contrasts.table(subject).verdict[9] == verdict
    assert any("design cannot tell" in one.headline for one in findings.conclude(subject, "busy_calm"))
