"""The scalp notebook's analysis from files to findings, on simulated truth and on real resting EEG."""

import ast
import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

from eyespike import Subject, notebook, scalp_response
from eyespike.errors import InputError, Unavailable
from eyespike.findings import scalp as findings
from eyespike.io.tables import read_result_table, write_table
from eyespike.methods.head import head_model
from eyespike.methods.head.anatomy import orbit_distance
from eyespike.methods.scalp import multitaper
from eyespike.methods.signal import epochs
from eyespike.params.scalp import ScalpGamma
from eyespike.plots.blocks import Finding, Methods, Note
from eyespike.plots.scalp_group import pooled
from eyespike.plots.view import View
from eyespike.simulate import cranial
from eyespike.simulate.meg import simulate_meg
from eyespike.simulate.scalp import CAP, simulate_scalp
from eyespike.stages import head, recording, scalp_cleaning, scalp_gamma, scalp_sources, verdict
from eyespike.study import Study
from eyespike.support.cells import Guard

ROOT = Path(__file__).parents[2]


def run_notebook(subject, overrides=None):
    """What the notebook shows, with its cells run in this process."""
    cells = json.loads((ROOT / "notebooks" / "07_scalp_gamma.ipynb").read_bytes())["cells"]
    names = {}
    given = {"params_file": subject.params_file, "out_dir": subject.folder.parent, "overrides": overrides or {}}
    shown, guard = [], Guard(names, notebook._say_why)  # as in a kernel
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(notebook, "show", lambda *blocks: shown.extend(filter(None, blocks)))
        patch.setattr(notebook, "_already_said", set())
        for cell in cells:
            if cell["cell_type"] == "code":
                exec(compile(guard.visit(ast.parse("".join(cell["source"]))), "cell", "exec"), names)
            if "parameters" in cell["metadata"].get("tags", []):
                names |= given
    return shown


def of_kind(blocks, kind):
    return [block for block in blocks if isinstance(block, kind)]


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return simulate_scalp(tmp_path_factory.mktemp("scalp"))


@pytest.fixture(scope="module")
def subject(truth):
    return Subject(truth.params_file, truth.params_file.parent / "out")


@pytest.fixture(scope="module")
def shown(subject):
    return run_notebook(subject)


@pytest.fixture(scope="module")
def table(subject):
    return scalp_gamma.responses(subject).table.set_index(["level", "stage"])


def test_blinks_are_rejected_and_little_else(truth, subject):
    kept = scalp_cleaning.rejection(subject).kept
    assert not kept[(truth.blinks * truth.design.sfreq).astype(int)].any()
    assert kept.mean() > 0.95


def test_labels_match_the_planted_sources_and_spare_the_gamma(truth, subject):
    found, rows = scalp_cleaning.components(subject), scalp_gamma.visual_channels(subject)
    for label in ("muscle", "heartbeat"):
        planted, maps = truth.patterns[label], found.mixing[:, found.labelled(label)]
        assert maps.shape == planted.shape
        assert np.abs(np.corrcoef(planted.T, maps.T)[: maps.shape[1], maps.shape[1] :]).max(axis=1).min() > 0.9
    matrix = scalp_cleaning.cleanings(subject)["ica"]
    spike, gamma = truth.patterns["spike"].sum(axis=1), truth.patterns["gamma"]
    assert np.sum((matrix @ spike)[rows] ** 2) < 0.02 * np.sum(spike[rows] ** 2)
    assert np.sum((matrix @ gamma)[rows] ** 2) > 0.7 * np.sum(gamma[rows] ** 2)


def test_cleaning_and_beamforming_each_bring_back_sustained_gamma(subject, table):
    assert table.p["sensor", "raw"] > 0.05
    curves = scalp_gamma.responses(subject).curves.sel(time=slice(0.2, 1.4))
    for level, stage in (("sensor", "ica"), ("sensor", "windows"), ("visual", "raw")):
        assert table.low[level, stage] > 1
        assert (curves.course > 2 * curves.course_sem).sel(level=level, stage=stage).all()
    assert scalp_gamma.verdict(subject).verdict == "cortical"
    channels = scalp_gamma.attributed(subject).table.set_index("channel")
    assert channels.verdict["POz"] == "cortical"
    assert not (channels.verdict == "artifact").any()


def test_power_stops_following_the_saccades(truth, subject, table):
    for level in ("sensor", "orbitofrontal"):
        assert table.per_spike_p[level, "muscle"] < 1e-4
        assert abs(table.per_spike[level, "ica"]) < 0.15 * table.per_spike[level, "muscle"]
    # Detected spikes go with the noise that helped to detect them, so a null result takes the true ones.
    given = scalp_gamma.epochs(subject), scalp_gamma.visual_sensors(subject), scalp_cleaning.cleanings(subject)
    p = scalp_response(*given, truth.spikes).table.set_index("stage").per_spike_p
    assert p["muscle"] < 1e-4
    assert p["ica"] > 0.05


def test_gamma_is_put_at_its_source_and_the_spike_by_the_orbits(truth, subject):
    assert np.linalg.norm(scalp_gamma.peak(subject, "ica") - truth.design.gamma_position) < 20
    distances = orbit_distance(head.head(subject).model.positions)
    assert distances[scalp_sources.spike_map(subject).argmax()] < 40
    assert distances[scalp_sources.regions(subject)["orbitofrontal"]].max() <= 60


def test_the_parts_of_gamma_power_add_up(subject):
    shares = scalp_gamma.split(subject).shares(scalp_gamma.visual_channels(subject))
    assert shares.sum() == pytest.approx(1)
    assert shares.muscle > 0.7 > 0.1 > shares.spike > 0


def test_the_notebook_shows_everything_and_its_controls_change_the_figures(subject, shown):
    assert sorted(block.rank for block in of_kind(shown, Finding)) == [25, 26, 27, 28]
    assert of_kind(shown, Methods)[0].cites == ("hipp", "fastica", "dics", "mne")
    controlled = [view for view in of_kind(shown, View) if view.options()]
    assert (len(of_kind(shown, View)), len(controlled)) == (11, 4)
    for view in controlled:
        ((name, labels),) = view.options().items()
        assert view.figures(**{name: labels[0]}) != view.figures(**{name: labels[-1]})
    for name in ("components", "split", "response", "spectra", "sources"):
        path = subject.table_path(f"scalp_{name}")
        sidecar = json.loads(path.with_suffix(".json").read_bytes())
        assert all(sidecar[column]["Description"] for column in read_result_table(path))


@pytest.mark.slow
def test_a_response_of_the_neck_muscles_is_not_called_cortical(tmp_path):
    truth = simulate_scalp(tmp_path, seed=1, n_trials=40, gamma=0, muscle_response=0.5)
    subject = Subject(truth.params_file, tmp_path / "out")
    assert scalp_gamma.responses(subject).table.low[0] > 1  # before cleaning it looks like a response
    assert scalp_gamma.verdict(subject).verdict in ("artifact", "uncertain")
    assert findings.conclude(subject).level == "caution"


def test_labels_can_be_overruled_without_fitting_again(subject, monkeypatch):
    automatic = scalp_cleaning.components(subject)
    monkeypatch.delattr("eyespike.methods.scalp.muscle.fastica")
    spikes, brain = (automatic.labelled("spike") + 1).tolist(), int(automatic.labelled("keep")[0]) + 1
    changed = subject.with_settings({"scalp_gamma.labels": {"keep": spikes, "muscle": brain}})
    stages = scalp_cleaning.cleanings(changed)
    assert list(stages) == ["muscle"]
    assert np.abs(stages["muscle"] @ automatic.mixing[:, brain - 1]).max() < 1e-6
    with pytest.raises(InputError, match="names 99"):
        scalp_cleaning.components(subject.with_settings({"scalp_gamma.labels": {"keep": 99}}))


def test_too_few_trials_and_windows_outside_the_trial_are_refused(subject):
    with pytest.raises(Unavailable, match="of 80 trials"):
        scalp_gamma.trials(subject.with_settings({"scalp_gamma.min_trials": 100}))
    with pytest.raises(InputError, match="holds none of the times"):
        scalp_gamma.trials(subject.with_settings({"scalp_gamma.spectra.times": [-0.14, 0.0]}))


def test_without_saccades_positions_or_ica_the_answer_is_uncertain(tmp_path):
    truth = simulate_scalp(tmp_path, n_trials=22, gamma=6, blink_rate=0)
    overrides = {"saccades.source": "none", "channels.bad": [name for name in CAP if name[0] != "O"]}
    blocks = run_notebook(Subject(truth.params_file, tmp_path / "out"), overrides)
    (finding,) = of_kind(blocks, Finding)
    assert finding.metrics["scalp_verdict"] == "uncertain"
    notes = " ".join(note.text for note in of_kind(blocks, Note))
    assert all(words in notes for words in ("too few for ICA", "not looked for", "beamforming takes"))
    assert of_kind(blocks, Methods)[0].cites == ("hipp",)


def test_a_forward_file_is_matched_by_name_and_finds_the_spike(truth, subject, tmp_path):
    positions = recording.load(subject).positions[: len(CAP)]
    info = mne.create_info([name.upper() for name in CAP[::-1]], 500.0, "eeg")
    places = dict(zip(info.ch_names, positions[::-1] / 1000, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    sphere = mne.make_sphere_model((0, 0.015, 0.04), 0.098, verbose="error")
    space = mne.setup_volume_source_space(pos=15, sphere=sphere, verbose="error")
    forward = mne.make_forward_solution(info, None, space, sphere, verbose="error")
    forward.save(tmp_path / "own-fwd.fif", verbose="error")
    own = subject.with_settings({"scalp_gamma.sources.forward": tmp_path / "own-fwd.fif"})
    found = head.head(own)
    np.testing.assert_allclose(found.model.leadfield, head_model.leadfield_of(forward)[:, ::-1], rtol=1e-5)
    assert orbit_distance(found.model.positions)[scalp_sources.spike_map(own).argmax()] < 40
    (tmp_path / "text-fwd.fif").write_text("not a forward solution")
    for name in ("text-fwd.fif", "absent-fwd.fif"):
        with pytest.raises(InputError, match=name):
            head.head(subject.with_settings({"scalp_gamma.sources.forward": tmp_path / name}))


def make_study(subject, folder, n_subjects):
    """Copies of one subject's tables, each with noise of its own."""
    rng = np.random.default_rng(0)
    for number in range(n_subjects):
        own = folder / f"sub-{number}"
        shutil.copytree(subject.folder / "tables", own / "tables")
        (own / "summary.json").write_text('{"format_version": 1, "status": "done", "metrics": {"modality": "eeg"}}')
        for path in (own / "tables" / f"scalp_{name}.tsv" for name in ("response", "spectra")):
            table, sidecar = read_result_table(path), json.loads(path.with_suffix(".json").read_bytes())
            write_table(table.assign(db=table.db + rng.normal(0, 0.1, len(table))), path, {}, sidecar)
    return Study(folder)


@pytest.mark.usefixtures("shown")
def test_the_group_is_tested_only_when_it_is_large_enough_and_alike(subject, tmp_path):
    with pytest.raises(Unavailable):
        pooled(Study(tmp_path))
    pair = pooled(make_study(subject, tmp_path / "pair", 2))
    assert pair[0].headline.startswith("Too few subjects")
    assert not of_kind(pair, Methods)

    study = make_study(subject, tmp_path / "five", 5)
    sidecar = study.folder / "sub-0" / "tables" / "scalp_response.json"
    content = json.loads(sidecar.read_bytes())
    content["analysis"]["band"] = [60, 90]
    sidecar.write_text(json.dumps(content))
    blocks = pooled(study)
    assert "rises at the visual electrodes and in beamformed visual cortex" in blocks[0].headline
    assert of_kind(blocks, Note)[0].text.endswith(": 0.")
    assert "across 4 subjects" in of_kind(blocks, Methods)[0].text
    assert "53.2" in of_kind(blocks, Methods)[0].text
    assert all(view.packed()["panels"] for view in of_kind(blocks + pair, View))


def test_the_example_params_show_the_defaults():
    assert Subject(ROOT / "params" / "scalp.yaml").params.scalp_gamma == ScalpGamma()


def test_what_needs_no_trials_runs_on_real_resting_eeg(real_data, tmp_path):
    settings = {
        "subject": "rest",
        "recording": str(real_data / "recordings" / "scalp-rest" / "s001ro_raw.fif"),
        "radial_eog": {"channels": ["le", "lle", "fp1", "fp2"], "reference": "pz"},
    }
    (tmp_path / "params.yaml").write_text(json.dumps(settings))
    subject = Subject(tmp_path / "params.yaml", tmp_path / "out")
    blocks = run_notebook(subject)
    notes = " ".join(note.text for note in of_kind(blocks, Note))
    assert all(words in notes for words in ("17 of the 21 frequencies", "30–112 Hz", "No trials are defined"))
    assert [block.rank for block in of_kind(blocks, Finding)] == [27, 28]

    found = scalp_cleaning.components(subject)
    assert set(found.table.channel[found.labelled("spike")]) in ({"le"}, {"lle"})  # beside or under the left eye
    # Cleaning must leave the posterior alpha rhythm as it was.
    times, rows = np.arange(5, 180, 0.5), scalp_gamma.visual_channels(subject)
    waves = multitaper.multitaper(np.array([10.0]), 250)
    times = times[epochs.fits(times, (-0.2, 0.2), 250, scalp_cleaning.rejection(subject).kept)]
    alpha = multitaper.cross_spectrum(scalp_cleaning.highpassed(subject), waves, times)
    left = multitaper.power_through(scalp_cleaning.cleanings(subject)["ica"], alpha) / np.diag(alpha)
    assert left[rows] == pytest.approx(1, abs=0.1)
    assert orbit_distance(head.head(subject).model.positions)[scalp_sources.spike_map(subject).argmax()] < 40


def test_weak_neck_muscles_on_real_background_are_not_called_brain(real_data, tmp_path):
    raw = mne.io.read_raw(real_data / "recordings" / "scalp-rest" / "s001ro_raw.fif", verbose="error")
    answer = verdict.response(Subject(cranial.plant(raw, tmp_path, seed=0), tmp_path, {"saccades.source": "none"}))
    assert answer.placed
    assert (answer.table.verdict != "none").sum() > 3
    assert not answer.table.verdict.isin(["cortical", "mixed"]).any()


def test_the_spikes_components_do_not_depend_on_where_ica_starts(truth, subject):
    rows, spike = scalp_gamma.visual_channels(subject), truth.patterns["spike"].sum(axis=1)
    for seed in (1, 2):
        other = subject.with_settings({"seed": seed, "scalp_gamma.ica.max_iterations": 20})
        assert len(scalp_cleaning.components(other).labelled("spike")) == len(
            scalp_cleaning.components(subject).labelled("spike")
        )
        matrix = scalp_cleaning.cleanings(other)["ica"]
        assert np.sum((matrix @ spike)[rows] ** 2) < 0.02 * np.sum(spike[rows] ** 2)


@pytest.mark.slow
def test_the_notebook_runs_on_meg_with_a_forward_model_and_an_empty_room(tmp_path):
    truth = simulate_meg(tmp_path, n_sensors=24, gradiometers=True, n_trials=30, gamma=200)
    info = mne.io.read_info(tmp_path / "meg_raw.fif", verbose="error")
    sphere = mne.make_sphere_model((0, 0.005, 0.05), 0.095, verbose="error")
    space = mne.setup_volume_source_space(pos=12, sphere=sphere, verbose="error")
    mne.make_forward_solution(info, None, space, sphere, verbose="error").save(tmp_path / "a-fwd.fif", verbose="error")
    mne.make_ad_hoc_cov(info, verbose="error").save(tmp_path / "a-cov.fif", verbose="error")
    own = {"forward": tmp_path / "a-fwd.fif", "empty_room": tmp_path / "a-cov.fif"}
    overrides = {"scalp_gamma": {"sources": own, "ica": {"max_iterations": 20}, "spectra": {"octave_step": 0.5}}}
    subject = Subject(truth.params_file, tmp_path / "out", overrides)
    blocks = run_notebook(subject, overrides)
    assert "empty room" in of_kind(blocks, Methods)[0].text
    assert all(view.figures() for view in of_kind(blocks, View))
    table = scalp_gamma.responses(subject).table.set_index(["level", "stage"])
    assert table.low["sensor", "ica"] > 1  # the gamma's component is not taken for muscle
    assert np.linalg.norm(scalp_gamma.peak(subject, "raw") - (8, -85, 7)) < 30
    assert scalp_gamma.verdict(subject).verdict == "cortical"
    mne.make_ad_hoc_cov(mne.pick_info(info, range(30)), verbose="error").save(tmp_path / "b-cov.fif", verbose="error")
    with pytest.raises(InputError, match=r"b-cov\.fif.*lacks"):
        head.head(subject.with_settings({"scalp_gamma.sources.empty_room": tmp_path / "b-cov.fif"}))
