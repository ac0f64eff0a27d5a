"""Rows as an MNE Raw and back, and the analyses that take such a Raw."""

import mne
import numpy as np
import pandas as pd
import pytest

from eyespike import OverlapModel, Unavailable, coherence_change, event_potentials, phase_clustering
from eyespike.analysis import continuous
from eyespike.stages import phase_inputs

RATE = 254.3125


@pytest.fixture
def view():
    channels = pd.DataFrame({"name": list("abcd"), "type": "eeg", "x": 50.0, "y": 0.0, "z": 9.0, "bad": False})
    values, good = np.random.default_rng(0).normal(size=(4, 30_000)).astype(np.float32), np.ones(30_000, bool)
    good[:7] = good[1001:1333] = good[-5:] = False
    rows = continuous.Continuous(values * good, channels, RATE, good)
    return rows, continuous.RawView(rows, (0.5, 100))


def test_a_view_is_read_without_a_copy(view):
    rows, raw = view
    read = continuous.read(raw.copy().pick(["d", "b"]))
    assert read.data is rows.data
    np.testing.assert_array_equal(read[:], rows.data[[3, 1]])
    np.testing.assert_array_equal(read.good, rows.good)


@pytest.mark.parametrize(
    "change",
    [
        lambda raw: raw.crop(2, 50),
        lambda raw: raw.load_data().apply_function(np.negative),
        lambda raw: raw.set_eeg_reference(projection=True).apply_proj(),
        lambda raw: mne.concatenate_raws([raw.copy().crop(14_999.6 / RATE), raw.crop(0, 14_999 / RATE)]),
        lambda raw: raw.rename_channels({"a": "b", "b": "a"}).reorder_channels(list("abcd")),
    ],
)
def test_what_mne_does_to_a_view_is_what_is_analysed(view, change):
    rows, raw = view
    plain = mne.io.RawArray(rows.data.astype(float) / 1e6, raw.info).set_annotations(raw.annotations)
    read, expected = continuous.read(change(raw)), change(plain).get_data(reject_by_annotation="NaN", units="uV")
    np.testing.assert_allclose(read[:], np.nan_to_num(expected), atol=1e-5)


def test_the_model_finds_a_response_under_overlap_in_any_raw():
    rng, lags = np.random.default_rng(0), np.arange(200) / 250
    onsets, wave = 3 + np.cumsum(rng.integers(50, 120, 500)) / 250, 10 * np.sin(2 * np.pi * 3 * lags) * np.hanning(200)
    values = rng.normal(size=(3, 47_000))
    np.add.at(values[0], np.rint((onsets[:, None] + lags) * 250).astype(int), np.tile(wave, (500, 1)))
    values[1, 5000:5100] = np.nan
    raw = mne.io.RawArray(values / 1e6, mne.create_info(3, 250, ["seeg", "seeg", "stim"]), first_samp=777)
    with pytest.raises(ValueError, match="missing samples"):
        OverlapModel(raw, onsets)
    raw.set_annotations(mne.Annotations([20], [0.4], "BAD_gap"))
    events = np.column_stack([777 + np.rint(onsets * 250), 0 * onsets, 0 * onsets + 1]).astype(int)
    model = OverlapModel(raw, events[::-1])
    result = event_potentials(model, n_flips=20)
    own = result.averages.sel(channel="0", event="saccade", time=slice(0, 0.798))
    np.testing.assert_allclose(own.corrected, wave, atol=0.3)
    assert abs(own.erp - wave).max() > 1
    assert list(result.table.source) == ["unchecked", "none"]
    with pytest.raises(Unavailable, match="ends are unknown"):
        _ = result.locking
    slow = {"slow": {"band": (2, 4), "before": (-0.6, -0.2), "after": (0.2, 0.6)}}
    assert list(phase_clustering(model, slow).table.mechanism) == ["evoked", "none"]


def test_what_cannot_be_analysed_is_refused(view):
    raw, onsets = view[1], np.arange(10, 100, 0.5)
    for analysis in (coherence_change, OverlapModel):
        with pytest.raises(Unavailable, match="20"):
            analysis(raw, onsets[:5])
        with pytest.raises(TypeError, match="Raw"):
            analysis(view[0].data, onsets)
    with pytest.raises(ValueError, match="1 to 3 tapers"):
        coherence_change(raw, onsets, n_tapers=4)
    with pytest.raises(ValueError, match="rate and the length"):
        event_potentials(OverlapModel(raw, onsets), raw.copy().crop(1))
    with pytest.raises(ValueError, match="too short"):
        phase_clustering(OverlapModel(raw, onsets, half_epoch=1))
    raw.info["bads"] = ["b"]
    assert coherence_change(raw, onsets, n_bootstrap=20).names == list("acd")


def test_channels_that_are_not_held_in_memory_are_the_same(subject, monkeypatch):
    held = phase_inputs.raws(subject)[0].get_data()
    monkeypatch.setattr(phase_inputs, "_HELD", 2 * held.shape[1])
    np.testing.assert_array_equal(phase_inputs.raws(subject)[0].get_data(), held)
