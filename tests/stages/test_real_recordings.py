"""The analyses on real recordings."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

from eyespike import Subject
from eyespike.methods.cleaning import spike_model
from eyespike.methods.cleaning.cleaners import Cleaned
from eyespike.methods.signal import epochs
from eyespike.methods.spike import ocular
from eyespike.simulate import eyes, scoring, spike
from eyespike.stages import comparison, detection, recording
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


def test_scalp_rest_is_cleaned_at_held_out_saccades_and_keeps_its_occipital_response(rest):
    data, band, saccades = recording.load(rest), recording.bandpassed(rest), detection.found(rest)
    before, after = [], []
    for half in (0, 1):
        fitted, held_out = saccades[half::2], saccades[1 - half :: 2]
        # Nothing within 0.1 s of a held-out saccade shapes the model.
        good = data.good & ~epochs.mark(held_out.onset.to_numpy(), (-0.1, 0.1), data.sfreq, len(data.good))
        source = ocular.from_saccades(band, data.sfreq, fitted.onset.to_numpy(), good, data.orbit_distances)
        spikes = spike_model.locate_spikes(source, band, data.sfreq, fitted, good)
        model = spike_model.fit(data.data, band, data.sfreq, (20, 112), 60, source, spikes, good)
        spikes = spike_model.locate_spikes(source, band, data.sfreq, held_out, data.good, find_missed=False)
        cleaned = Cleaned(data.data, model.patterns, model.sources(band, data.sfreq, spikes), None)
        centres = np.rint(held_out.onset.to_numpy() * data.sfreq).astype(int)
        for means, signals in ((before, data.data), (after, cleaned)):
            occipital = np.mean([signals[data.names.index(name)] for name in ("o1", "o2", "poz")], axis=0)
            rows = data.filter((20, 90))(radial_eog(signals, data.names)), data.filter((2, 40))(occipital)
            means.append([epochs.cut(row, centres, np.arange(-10, 50)).mean(axis=0) for row in rows])
    (spike_before, response_before) = np.mean(before, axis=0)
    (spike_after, response_after) = np.mean(after, axis=0)
    fall = 1 - np.ptp(spike_after[:21]) / np.ptp(spike_before[:21])
    kept = np.ptp(response_after[30:]) / np.ptp(response_before[30:])
    print(
        f"held-out spike falls by {fall:.1%}; {kept:.1%} of the occipital response "
        f"({np.ptp(response_before[30:]):.1f} µV) stays"
    )
    assert fall >= 0.8
    said = comparison.check(rest, "spike_model")
    print(f"it says {said.spike_left:.1%} (at most {said.spike_left_high:.1%}), with {said.missed:.1%} missed")
    # The EOG's saccades are the large ones. Over all of them, what was missed comes on top.
    held_out = said.missed + (1 - said.missed) * (1 - fall)
    assert said.spike_left == pytest.approx(held_out, abs=0.08)
    assert said.spike_left_high >= held_out
    assert kept == pytest.approx(1, abs=0.05)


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
