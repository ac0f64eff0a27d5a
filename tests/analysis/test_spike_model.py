"""SpikeModel and clean_raw, on MNE objects whose spike is known."""

import mne
import numpy as np
import pandas as pd
import pytest

from eyespike import InputError, SpikeModel, Unavailable, clean_raw, read_spike_model
from eyespike.simulate.scalp import simulate_scalp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def raw(small):
    raw = mne.io.read_raw(small.params_file.with_name("ieeg.vhdr"), preload=True, verbose="error")
    return raw.set_channel_types(dict.fromkeys(raw.ch_names, "ecog"))


@pytest.fixture(scope="module")
def spike(small):
    return 1e-6 * small.spike_patterns @ small.spike_activity


@pytest.fixture(scope="module")
def model(small, raw):
    return SpikeModel().fit(raw, small.saccades)


@pytest.fixture(scope="module")
def removed(model, raw):
    return raw.get_data() - model.apply(raw).get_data()


def left(removed, spike, times, sfreq=512, rows=slice(None)):
    """The mean error at the true spikes on the worst of some rows, over the strongest mean spike."""
    samples = np.rint(times * sfreq).astype(int)[:, None] + np.arange(-int(0.02 * sfreq), int(0.02 * sfreq) + 1)
    samples = samples[(samples.min(axis=1) >= 0) & (samples.max(axis=1) < spike.shape[1])]
    error, whole = (np.ptp(x[:, samples].mean(axis=1), axis=1) for x in (spike - removed, spike))
    return error[rows].max() / whole.max()


def test_it_cleans_a_copy_and_bounds_what_is_left(small, raw, spike, model, removed):
    assert left(removed, spike, small.saccades.spike_time.to_numpy()) < min(model.left_high, 0.05)
    assert 0 < model.left < model.left_high < 0.1
    assert 0.05 < np.mean(removed.any(axis=0)) < 0.25
    assert "at most" in model._repr_html_()
    assert "not yet" in repr(SpikeModel())
    before, after = (axis.lines[-1].get_ydata() for axis in model.plot().axes)
    assert np.ptp(after) < 0.1 * np.ptp(before)


def test_a_saved_model_does_the_same(model, raw, removed, tmp_path):
    model.save(tmp_path / "spike.model")
    again = read_spike_model(tmp_path / "spike.model")
    assert (again.left, again.left_high, repr(again)) == (model.left, model.left_high, repr(model))
    np.testing.assert_array_equal(raw.get_data() - again.apply(raw).get_data(), removed)
    (tmp_path / "other").write_text("no model")
    with pytest.raises(InputError, match="no spike model"):
        read_spike_model(tmp_path / "other")


def test_a_model_of_one_half_cleans_the_other_with_no_times(small, raw, spike):
    middle, times = raw.n_times // 2, small.saccades.spike_time.to_numpy()
    model = SpikeModel().fit(raw.copy().crop(0, middle / 512), small.saccades[times < middle / 512])
    other = raw.copy().crop(middle / 512).reorder_channels(raw.ch_names[::-1])
    removed = (other.get_data() - model.apply(other).get_data())[::-1]
    assert left(removed, spike[:, middle:], times - middle / 512) < 0.1
    other.info["bads"] = [raw.ch_names[3]]
    removed = (other.get_data() - model.apply(other).get_data())[::-1]
    assert not removed[3].any()
    assert left(removed, spike[:, middle:], times - middle / 512, rows=np.arange(16) != 3) < 0.1


@pytest.mark.parametrize("fitted_to_them", [False, True])
def test_epochs_are_cleaned_to_their_edges(small, raw, spike, model, fitted_to_them):
    events = mne.make_fixed_length_events(raw, start=1, duration=1.7)
    epochs, truth = (
        mne.Epochs(one, events, tmin=-0.2, tmax=1.0, baseline=None, verbose="error")
        for one in (raw, mne.io.RawArray(spike, raw.info, verbose="error"))
    )
    if fitted_to_them:  # under a hum that starts anew in each
        hum = np.cos(2 * np.pi * (60 * epochs.times + np.random.default_rng(0).random((len(events), 1, 1))))
        humming = mne.EpochsArray(
            epochs.get_data(verbose="error") + 2e-4 * hum, raw.info, events, -0.2, verbose="error"
        )
        model = SpikeModel().fit(humming, small.saccades.onset)
    cleaned = model.apply(epochs)
    assert (epochs.preload, type(cleaned)) == (False, mne.Epochs)
    truth = truth.get_data(verbose="error")[:, 0]
    error = (epochs.get_data(verbose="error") - cleaned.get_data())[:, 0] - truth
    assert np.linalg.norm(error) < 0.3 * np.linalg.norm(truth)
    assert np.linalg.norm(error[:, 5:40]) < 0.4 * np.linalg.norm(truth[:, 5:40])


def test_it_refuses_other_sensors_rates_and_times(small, raw, model):
    short = raw.copy().crop(0, 100)
    for other, words in [
        (short.copy().resample(256), "for 512 Hz"),
        (short.copy().drop_channels(raw.ch_names[2]), "lacks"),
        (short.copy().add_channels([short.copy().pick(0).rename_channels(lambda _: "X1")]), "does not know X1"),
        (short.copy().set_channel_types({raw.ch_names[2]: "misc"}, verbose="error"), "type of"),
        (short.copy().filter(None, 40, verbose="error"), "filter cuts"),
    ]:
        with pytest.raises(ValueError, match=words):
            model.apply(other)
    with pytest.raises(ValueError, match="saccades' times"):
        model.apply(raw, small.saccades.assign(onset=small.saccades.onset + 0.13))
    with pytest.warns(UserWarning, match="reference"):
        model.apply(short.copy().apply_function(lambda x: x - x[:3].mean(axis=0), channel_wise=False))
    with pytest.raises(RuntimeError, match="fit"):
        SpikeModel().apply(short)
    with pytest.raises(Unavailable, match="No mixture"):
        SpikeModel().fit(short, np.arange(1, 99, 0.77))
    with pytest.raises(ValueError, match="no channel VEOG"):
        SpikeModel(eog="VEOG").fit(short)
    with pytest.raises(ValueError, match="three columns"):
        SpikeModel().fit(short, np.ones((50, 2)))


def test_an_events_array_is_taken_for_samples(small, raw, spike):
    late = raw.copy().crop(50, 200)
    onsets = small.saccades.onset[small.saccades.onset.between(50, 200)].to_numpy()
    events = np.column_stack([np.rint(onsets * 512), 0 * onsets, 0 * onsets + 7]).astype(int)
    cleaned = clean_raw(late, events).get_data()
    np.testing.assert_allclose(cleaned, clean_raw(late, events[:, 0] / 512 - 50).get_data(), atol=1e-9)
    assert left(late.get_data() - cleaned, spike[:, 50 * 512 : 200 * 512 + 1], onsets - 50.003) < 0.08


def test_a_table_may_hold_text_and_timedeltas(small, raw, removed):
    table = small.saccades.assign(duration=".", eye="L", peak_velocity=pd.Timedelta("1s"))
    np.testing.assert_array_equal(raw.get_data() - clean_raw(raw, table).get_data(), removed)


def test_the_seed_may_be_a_generator(small, raw, spike):
    short = raw.copy().crop(0, 150)
    removed = short.get_data() - clean_raw(short, seed=np.random.default_rng(1)).get_data()
    assert left(removed, spike[:, : short.n_times], small.saccades.spike_time.to_numpy()) < 0.15


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_channel_with_a_long_gap_is_named_and_cleaned_where_it_is_sound(small, raw, spike, value):
    broken, end = raw.copy(), int(0.55 * raw.n_times)
    broken[1, end:] = value
    with pytest.warns(UserWarning, match=raw.ch_names[1]):
        cleaned = clean_raw(broken, small.saccades).get_data()
    np.testing.assert_array_equal(cleaned[1, end:], broken.get_data(1)[0, end:])
    assert left((raw.get_data() - cleaned)[:, :end], spike[:, :end], small.saccades.spike_time.to_numpy()) < 0.07


def test_a_lifelike_spike_on_the_scalp_is_found_by_named_electrodes(tmp_path):
    design = {"sfreq": 250, "muscle": 3, "reference": "TP9", "blink_rate": 0.15, "lifelike": True}
    truth = simulate_scalp(tmp_path, 11, **design)
    raw = mne.io.read_raw(tmp_path / "eeg.vhdr", verbose="error")
    model = SpikeModel(eog=["IO1", "IO2"]).fit(raw)
    removed = raw.get_data() - model.apply(raw).get_data()
    assert not raw.preload
    assert "EOG" in model.summary()["Saccades"]
    truly = left(removed, 1e-6 * truth.patterns["spike"] @ truth.spike_activity, truth.spikes, 250)
    assert truly < min(model.left_high, 0.2)
