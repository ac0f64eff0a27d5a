import json
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from eyespike import InputError, Subject
from eyespike.run.cli import main
from eyespike.simulate import scoring, simulate_subject
from eyespike.stages import recording
from helpers import params_like


def test_help_imports_nothing_heavy():
    code = "import sys, eyespike.run.cli; eyespike.run.cli._parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "eyespike.run.cli" in loaded
    assert not {"numpy", "pydantic", "mne"} & set(loaded)


def test_check_says_what_will_run_and_writes_nothing(small, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["check", str(small.params_file)]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "04_spectra will run" in said
    assert "07_scalp_gamma will not run. It is for scalp EEG" in said
    assert "40 trials" in said
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recording: absent.edf", "absent.edf"),
        ("trials: {event: 99}", "commonest events"),
        ("radial_eog: {channels: [EOG9]}", "EOG9"),
        ("regions: {pole: [X1]}", "regions.pole"),
        ("gaze: [{}, {}]", "before the previous gaze file ends"),
        ("gaze: {offset: 9000}", "within the recording"),
        ("saccades: {method: vendor}", "tracker's own"),
        ("saccades: {source: eog}", "needs `radial_eog`"),
        ("run: {notebooks: absent}", "no such folder"),
        ("saccade: {threshold: 5}", "did you mean 'saccades'"),
    ],
)
def test_bad_input_is_status_2_with_a_reason(small, tmp_path, capsys, monkeypatch, command, text, message):
    monkeypatch.chdir(tmp_path)
    assert main([command, str(params_like(small, tmp_path / "p.yaml", text))]) == 2
    assert message in capsys.readouterr().err


def test_a_doubtful_duration_is_taken_with_a_warning(small, capsys):
    assert main(["check", str(small.params_file), "--set", "trials.duration=700"]) == 0
    assert "`trials.duration` is 700, which is unusual" in capsys.readouterr().out


def test_gaze_from_another_run_is_refused(small, tmp_path, capsys):
    simulate_subject(tmp_path, 9, n_contacts=8, sfreq=500, n_trials=40)
    assert main(["check", str(params_like(small, tmp_path / "p.yaml", "gaze: {file: gaze.tsv}"))]) == 2
    assert "gaze.tsv: it cannot be aligned" in capsys.readouterr().err


def test_a_misspelt_notebook_and_twin_subjects_are_refused(small, tmp_path, capsys):
    assert main(["run", str(small.params_file), "--only", "spectrum", "--out", str(tmp_path)]) == 2
    assert "Did you mean spectra?" in capsys.readouterr().err
    assert (
        main(["run", str(small.params_file), str(params_like(small, tmp_path / "p.yaml")), "--out", str(tmp_path)]) == 2
    )
    assert "is also that of" in capsys.readouterr().err


def test_saccades_from_gaze_alone(small, tmp_path):
    gaze, out = small.params_file.with_name("gaze.tsv"), tmp_path / "new" / "x.tsv"
    assert main(["saccades", str(gaze), "--out", str(out), "--units", "deg"]) == 0
    table, about = pd.read_csv(out, sep="\t"), json.loads(out.with_suffix(".json").read_text())
    assert {"onset", "duration", "amplitude", "direction", "spike_onset", "source"} <= set(table)
    onsets = small.clock[0] + small.clock[1] * table.onset.to_numpy() - small.design.tracker_lag
    assert min(scoring.detection_scores(small.saccades, onsets).values()) >= 0.95
    samples = pd.read_csv(gaze, sep="\t")
    assert about["sampling_rate"] == pytest.approx(119.65, abs=0.001)
    assert (about["n_samples"], about["n_triggers"]) == (len(samples), np.count_nonzero(samples.trigger))
    assert about["onset"]["Units"] == "s"


def test_pixels_become_degrees_or_have_no_size(tmp_path):
    time = np.arange(1500) / 500
    moved = 200 * np.clip((time - 1.5) / 0.03, 0, 1)
    noise = np.random.default_rng(0).normal(0, 0.3, (2, 1500))
    pd.DataFrame({"time": time + 40, "x": 512 + noise[0], "y": 384 - moved + noise[1]}).to_csv(
        tmp_path / "g.csv", index=False
    )
    command = ["saccades", str(tmp_path / "g.csv"), "--out", str(tmp_path / "x.tsv"), "--units", "px"]
    screen = ["--set", "gaze.screen={pixels: [1024, 768], size_cm: [38, 30], distance_cm: 67}"]
    for more, size in ((screen, np.degrees(np.arctan(200 / 768 * 30 / 67))), ([], np.nan)):
        assert main(command + more) == 0
        (row,) = pd.read_csv(tmp_path / "x.tsv", sep="\t").itertuples()
        assert (row.onset, row.direction, row.amplitude) == pytest.approx((1.5, 90, size), rel=0.01, nan_ok=True)
    before = (tmp_path / "g.csv").read_bytes()
    assert main([*command[:3], str(tmp_path / "g.csv")]) == 2
    assert (tmp_path / "g.csv").read_bytes() == before


@pytest.mark.slow
def test_a_run_keeps_little_and_its_cache_can_go_without_its_results(small, capsys, tmp_path):
    def size():
        return sum(file.stat().st_size for file in (tmp_path / "sub-01" / ".cache").rglob("*"))

    run, recorded = ["run", str(small.params_file), "--out", str(tmp_path), "--only", "issp_maps"], 16 * 4
    assert main(run) == 0
    assert 1 < size() / (recorded * small.spike_activity.shape[1]) < 1.3
    results = {file: file.read_bytes() for file in tmp_path.glob("sub-01/[!.]*/*")}
    assert main(["drop-cache", str(tmp_path)]) == 0
    assert size() < 200_000
    assert main(run) == 0
    assert "(1 unchanged)" in capsys.readouterr().err
    assert {file: file.read_bytes() for file in results} == results
    assert main(["drop-cache", str(small.params_file.parent)]) == 2


def test_a_disk_that_is_too_small_is_noticed_before_anything_is_copied(small, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=20e6))
    with pytest.raises(InputError, match=r"needs about 0.05\d GB .* 0.02 GB are free.*drop-cache"):
        recording.load(Subject(small.params_file, tmp_path))
    assert not list(tmp_path.rglob("*.npy"))
