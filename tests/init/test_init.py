import inspect
import re
from pathlib import Path

import mne
import numpy as np
import pytest

from eyespike import init
from eyespike.init import guess, write_params
from eyespike.init.render import Draft, render
from eyespike.io.kinds import standard_positions
from eyespike.io.names import name_key
from eyespike.params.edit import save_settings
from eyespike.params.load import load_params
from eyespike.params.reference import settings
from eyespike.params.schema import Params
from eyespike.run.cli import main
from io_helpers import refused, signals, write, write_edf, write_fif

SHAFT = [f"LA{n}" for n in range(1, 7)]


def test_a_recording_and_its_neighbours(tmp_path, monkeypatch):
    folder = tmp_path / "données {1}: #2"
    path = write_fif(folder / "Jane Doe_raw.fif", SHAFT, marks=[(n / 10, 0, "Stimulus/S  7") for n in range(12)])
    table = write(folder / "electrodes_mni.csv", "name,x,y,z", *(f"LA{n},{-20 - 5 * n},0,-20" for n in range(1, 7)))
    eyes = write(folder / "eyes.tsv", "time\tx\ty", *([n / 100, 500 + n, 400] for n in range(50)))
    before = sorted(folder.iterdir())
    monkeypatch.chdir(tmp_path)
    assert write_params(path, None) == [Path("params/sub-01.yaml")]
    params = load_params("params/sub-01.yaml")
    assert [file.resolve() for file in (*params.recording, params.electrodes.file, params.gaze[0].file)] == [
        path,
        table,
        eyes,
    ]
    assert (params.channels.type, params.electrodes.space, params.trials.event) == ("seeg", "MNI", ["Stimulus/S  7"])
    assert sorted(folder.iterdir()) == before
    text = Path("params/sub-01.yaml").read_text(encoding="utf-8")
    assert "# units: px" in text
    assert "# distance_cm:" in text
    assert len(text.splitlines()) <= 80
    assert max(map(len, text.splitlines())) <= 120
    assert main(["init", str(path), "--all", "--force"]) == 0
    assert load_params("params/sub-01.yaml") == params
    text = Path("params/sub-01.yaml").read_text(encoding="utf-8")
    assert all(re.search(rf"(?m)^(# )?{name}:", text) for name in Params.model_fields)


def test_only_a_new_file_compares_fewer_cleanings(tmp_path):
    (path,) = write_params(write_fif(tmp_path / "r_raw.fif", SHAFT), tmp_path / "out")
    assert load_params(path).cleaning.compare == ["spike_model", "ica"]
    assert len(load_params(write(path, "subject: 1", "recording: r.edf")).cleaning.compare) == 6


def test_many_runs_events_and_columns_fit_in_80_lines(tmp_path):
    marks = [(n / 100, 0, f"a long label of an event, number {n % 40}") for n in range(160)]
    for run in range(1, 31):
        name = tmp_path / "sub-01" / "ieeg" / f"sub-01_task-a_run-{run}"
        write_fif(name.with_name(f"{name.name}_ieeg.fif"), SHAFT, marks=marks)
    columns = [f"measure_{n}" for n in range(90)]
    rows = [",".join(str((row + n) % 2) for n in range(90)) for row in range(8)]
    write(name.with_name("sub-01_task-a_run-1_log.csv"), ",".join(columns), *rows)
    (path,) = write_params(tmp_path, tmp_path / "code")
    assert len(path.read_text(encoding="utf-8").splitlines()) <= 80
    assert (len(load_params(path).recording), load_params(path).export.columns) == (30, columns)


def test_all_that_init_can_say_at_once_fits_in_80_lines():
    """Each key that the guesses name, with a long hint."""
    source = inspect.getsource(guess) + inspect.getsource(init)
    keys = {key for key, _, _ in settings()} | set(Params.model_fields)
    named = {key for key in re.findall(r'"([\w.]+)"', source) if key in keys} | {"session", "task"}
    named |= {f"spectra.{key}" for key in re.findall(r'\("spectra", "(\w+)"', source)}
    named |= {f"gaze.screen.{key}" for key in ("pixels", "size_cm", "distance_cm")}
    hinted = {*re.findall(r'hints\["([\w.]+)"', source), "gamma.baseline", "gamma.response"}
    hinted |= {key for key in named if key.startswith("spectra.")}
    draft = Draft({"subject": "01"}, dict.fromkeys(named), dict.fromkeys(hinted, "word " * 200), ["Note. " * 50] * 20)
    assert len(named) > 25
    assert len(render(draft).splitlines()) <= 80


@pytest.mark.parametrize("everything", [False, True])
def test_a_notebook_can_save_into_it(tmp_path, everything):
    recording = write_fif(tmp_path / "r_raw.fif", SHAFT, marks=[(n / 10, 0, "7") for n in range(12)])
    (path,) = write_params(recording, tmp_path / "out", everything=everything)
    saved = {"cleaning.method": "ica", "components.remove": [2], "gamma.band": [60, 90], "saccades.threshold": 5}
    saved |= {"channels.bad": ["LA1"], "bad_spans": [[1, 2]], "contrasts.effect": ["a", "b"], "export.columns": ["rt"]}
    wanted, comments = load_params(path, saved), re.findall("#.*", path.read_text(encoding="utf-8"))
    for key, value in saved.items():
        save_settings(path, {key: value})
    assert load_params(path) == wanted
    assert re.findall("#.*", path.read_text(encoding="utf-8")) == comments


@pytest.mark.parametrize("everything", [False, True])
def test_commented_defaults_are_the_defaults(tmp_path, everything):
    (path,) = write_params(write_fif(tmp_path / "r_raw.fif", SHAFT), tmp_path / "out", everything=everything)
    before, kept, section = load_params(path), [], ""
    for line in path.read_text(encoding="utf-8").splitlines():
        section = top[1] if (top := re.match(r"(?:# )?(\w+):", line)) else section
        optional = section in Params.model_fields and not getattr(before, section)
        kept.append(line if optional else re.sub(r"^( *)# ", r"\1", line))
    after = load_params(write(path, *kept))
    assert after.model_dump(exclude={"channels": {"events"}}) == before.model_dump(exclude={"channels": {"events"}})


def test_nothing_is_overwritten(tmp_path):
    first, second = (write_fif(tmp_path / f"{name}_raw.fif", SHAFT) for name in "ab")
    (path,) = write_params(first, tmp_path / "out")
    path.write_text(edited := path.read_text() + "seed: 5\n")
    assert [file.name for file in write_params(second, tmp_path / "out")] == ["sub-02.yaml"]
    with refused("exists already"):
        write_params(first, tmp_path / "out")
    assert path.read_text() == edited
    assert write_params(first, tmp_path / "out", force=True) == [path]
    assert load_params(path).seed == 0


def test_the_input_folder_is_not_written_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with refused("holds the recordings"):
        write_params(write_fif(tmp_path / "params" / "r_raw.fif", SHAFT), None)


def test_weak_evidence_is_only_suggested(tmp_path):
    marks = [(n / 20, 0, "ab"[n % 2]) for n in range(30)] + [(1.9, 0, "Doe asleep")]
    path = write_fif(tmp_path / "a_raw.fif", ["Fp1", "Fp2", "Pz", "HEOG"], marks=marks)
    write_fif(tmp_path / "b_raw.fif", SHAFT)
    write(tmp_path / "gaze.tsv", "time\tx\ty", [0, 1, 1], [0.01, 1, 2])
    (written,) = write_params(path, tmp_path / "out")
    params, text = load_params(written), written.read_text(encoding="utf-8")
    assert (params.trials, params.radial_eog, params.gaze) == (None, None, [])
    assert all(words in text for words in ("'b' (15×)", "# channels: [Fp1, Fp2]", "# file: ../gaze.tsv"))
    assert "Doe" not in text


def test_a_bids_root(tmp_path):
    def run(subject, rest, names=SHAFT):
        return write_edf(
            tmp_path / f"sub-{subject}" / "ieeg" / f"sub-{subject}_{rest}_ieeg.edf", names, signals(len(names))
        )

    runs = [run("01", f"task-a_run-{n}") for n in (2, 10)]
    run("010", "task-a"), run("010", "task-b"), run("2", "task-a_run-1"), run("2", "task-a_run-2", SHAFT[:3])
    run("3", "task-a").write_bytes(b"0 damaged")
    written = {load_params(path).label: path for path in write_params(tmp_path, tmp_path / "code")}
    assert list(written) == ["01", "010_task-a", "010_task-b", "2_run-1", "2_run-2", "3"]
    assert [file.resolve() for file in load_params(written["01"]).recording] == runs
    assert (load_params(written["010_task-b"]).subject, load_params(written["010_task-b"]).task) == ("010", "b")
    assert "MEND THIS FIRST" in written["3"].read_text(encoding="utf-8")


def test_what_is_no_recording_is_refused(tmp_path):
    with refused("holds no recording"):
        write_params(tmp_path, tmp_path / "out")
    np.save(tmp_path / "r.npy", [1])
    with refused("no format of recording"):
        write_params(tmp_path / "r.npy", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_it_lists_the_logs_columns_that_may_be_exported(tmp_path):
    recording = write_fif(tmp_path / "r_raw.fif", ["A1", "A2"])
    (file,) = write_params(recording, tmp_path / "params")
    assert load_params(file).export.columns == []
    rows = [f"0.{n + 3},{n % 2},4711,Mrs Roe coughs {n}" for n in range(6)]
    (tmp_path / "r_log.csv").write_text("\n".join(["rt,correct,record,said", *rows]))
    (file,) = write_params(recording, tmp_path / "params", force=True)
    assert load_params(file).export.columns == ["rt", "correct"]
    assert "one value: record and said" in file.read_text(encoding="utf-8")


def test_the_radial_eog_has_single_electrodes_and_the_nearest_to_pz(tmp_path):
    sites = {"MiPf": "Fpz", "MiCe": "Cz", "MiPa": "CPz", "LLTe": "T7", "RLTe": "T8"}
    for eyes, chosen in ((["lle", "rle", "lhz", "HEOG"], ["lle", "rle", "lhz"]), (["EOG1", "VEOG"], None)):
        types = ["eeg"] * len(sites) + ["eog"] * len(eyes)
        raw = mne.io.read_raw(write_fif(tmp_path / "r_raw.fif", [*sites, *eyes], types=types), preload=True)
        places = {name: standard_positions()[name_key(site)] / 1000 for name, site in sites.items()}
        raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        raw.save(tmp_path / "r_raw.fif", overwrite=True)
        (path,) = write_params(tmp_path / "r_raw.fif", tmp_path / "out", force=True)
        eog = load_params(path).radial_eog
        assert (eog and (eog.channels, eog.reference)) == (chosen and (chosen, "MiPa"))
    assert "# channels: [EOG1]" in path.read_text(encoding="utf-8")
