"""The analyses on real recordings."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from eyespike import SpikeModel, Subject
from eyespike.methods.cleaning import spike_model
from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal import epochs
from eyespike.methods.spike import ocular
from eyespike.simulate import eyes, scoring, spike
from eyespike.stages import recording
from helpers import eyespike


@pytest.fixture(scope="module")
def rest(real_data, tmp_path_factory):
    file = tmp_path_factory.mktemp("rest") / "rest.yaml"
    recording_file = real_data / "recordings" / "scalp-rest" / "s001ro_raw.fif"
    file.write_text(
        f"subject: rest\nrecording: '{recording_file}'\nradial_eog: {{channels: [le, lle, fp1, fp2], reference: Pz}}"
    )
    return Subject(file, file.parent)


def radial_eog(data, names):
    return np.mean([data[names.index(name)] for name in ("le", "lle", "fp1", "fp2")], axis=0) - data[names.index("pz")]


def test_scalp_rest_gives_a_report_that_shows_and_cleans_its_spikes(rest):
    eyespike("run", rest.params_file, "--out", rest.folder.parent)
    table = pd.read_csv(rest.folder / "tables" / "issp.tsv", sep="\t").set_index("channel")
    assert table.amplitude_uv.idxmax() in ("le", "lle")
    assert table.q[["le", "lle", "pz"]].max() < 0.01
    assert table.amplitude_uv["pz"] < 0
    saccades = pd.read_csv(rest.folder / "tables" / "saccades.tsv", sep="\t")
    times = saccades.spike_onset[saccades.source == "eog"].to_numpy()
    assert len(times) <= len(saccades) < 2 * saccades.onset.max()  # with those that the brain channels give up
    assert 0.5 < len(times) / saccades.onset.max() < 1.5  # a second, as people make at rest
    sizes = []
    for file in (rest.params.recording[0], rest.folder / "cleaned_raw.fif"):
        raw = mne.io.read_raw(file, preload=True, verbose="error").filter(20, 90, picks="all", verbose="error")
        sizes.append(
            np.ptp(
                epochs.cut(
                    radial_eog(raw.get_data(), raw.ch_names), np.rint(250 * times).astype(int), np.arange(-5, 6)
                ).mean(axis=0)
            )
        )
    assert sizes[1] < 0.2 * sizes[0]
    assert "narrowed from 20–200 Hz to 20–112 Hz" in (rest.folder / "report.html").read_text(encoding="utf-8")


def mean_at(samples, band, centres, offsets):
    return mne.filter.filter_data(samples, 250, *band, verbose="error")[centres[:, None] + offsets].mean(axis=0)


@pytest.mark.parametrize(("eog", "most"), [(None, 0.4), (["le", "lle", "fp1", "fp2"], 0.25)], ids=["unnamed", "named"])
def test_scalp_rest_is_cleaned_within_its_bound_and_keeps_its_occipital_response(rest, eog, most):
    """The truth is plain MNE and SciPy: peaks of the radial EOG, and means at them."""
    raw = mne.io.read_raw(rest.params.recording[0], preload=True, verbose="error")
    model, names = SpikeModel(eog).fit(raw), raw.ch_names
    before, after = raw.get_data(), model.apply(raw).get_data()
    trace = mne.filter.filter_data(radial_eog(before, names), 250, 20, 90, verbose="error")[:-100]
    peaks = signal.find_peaks(-trace, height=3.5 * stats.median_abs_deviation(trace, scale="normal"), distance=25)[0]
    spike = [mean_at(radial_eog(x, names), (20, 90), peaks, np.arange(1))[0] for x in (before, after)]
    occipital = [names.index(name) for name in ("o1", "o2", "poz")]
    response = [np.ptp(mean_at(x[occipital].mean(axis=0), (2, 40), peaks, np.arange(20, 50))) for x in (before, after)]
    print(f"{spike[1] / spike[0]:.1%} is left; it says {model.left:.1%}, at most {model.left_high:.1%}")
    # Picking peaks adds noise to the measure: MNE's Infomax leaves 33% by it with one component gone.
    assert spike[1] / spike[0] < min(most, model.left_high)
    assert response[1] == pytest.approx(response[0], rel=0.05)
    assert np.mean((before == after).all(axis=0)) > 0.8


@pytest.fixture(scope="module")
def seeg(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeg")
    params = eyespike("init", real_data / "recordings" / "seeg" / "sample_seeg.edf", cwd=folder).stdout.strip()
    return Subject(folder / params, folder / "out")


def test_init_then_run_on_seeg_finds_no_saccades_and_says_so(seeg):
    eyespike("run", seeg.params_file, "--out", seeg.folder.parent)
    assert pd.read_csv(seeg.folder / "tables" / "saccades.tsv", sep="\t").empty
    assert json.loads((seeg.folder / "summary.json").read_bytes())["findings"][0].startswith(
        "No saccades could be detected"
    )


def test_init_then_run_on_gripforce(real_data, tmp_path):
    params = eyespike("init", real_data / "recordings" / "gripforce-bids", cwd=tmp_path).stdout.strip()
    assert eyespike("run", params, cwd=tmp_path).stdout.strip().endswith("report.html")


@pytest.mark.parametrize("seed", range(3))
def test_spikes_added_to_seeg_are_removed(seeg, seed):
    data, rng = recording.load(seeg.with_settings({"electrodes.space": "MNI"})), np.random.default_rng(seed)
    placed = np.isfinite(data.positions).all(axis=1)
    saccades = eyes.search_saccades(np.arange(0.6, 16, 4.4), 20, rng).query("onset < 19.5")
    patterns, activity, _ = spike.spikes(data.positions[placed], saccades, data.sfreq, data.header.n_samples, rng)
    raw = data.data[:][placed] + patterns @ activity
    band = data.filter((20, 200))(raw)
    seen = saccades.assign(onset=saccades.onset + rng.uniform(-0.004, 0.004, len(saccades)))
    source = ocular.from_saccades(band, data.sfreq, seen.onset.to_numpy(), data.good, data.orbit_distances[placed])
    spikes = spike_model.locate_spikes(source, band, data.sfreq, seen, data.good)
    model = spike_model.fit(raw, band, data.sfreq, (20, 200), data.header.line_frequency, source, spikes, data.good)
    cleaned = Cleaned(raw, model.patterns, model.sources(band, data.sfreq, spikes), None)
    scores = scoring.cleaning_scores(
        cleaned, data.sfreq, patterns, activity, saccades.onset.to_numpy() + spike.PEAK_LATENCY
    )
    print(len(saccades), "saccades", scores)
    # Twenty seconds hold some sixty saccades, whose mean is itself uncertain by a tenth of the spike.
    assert scores["spike_left"] <= 20
    assert scores["pole_error_db"] <= -11
    assert scores["elsewhere"] <= 1
