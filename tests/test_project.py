"""The package keeps its shape: settings, notebooks, docs and the wheel."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest

import eyespike
from eyespike.params import reference
from eyespike.report.references import REFERENCES
from eyespike.store import provenance

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "lib" / "eyespike"


def test_every_setting_is_documented_and_used():
    code = "".join(
        file.read_text(encoding="utf-8")
        for file in PACKAGE.rglob("*.py")
        if "params" not in file.relative_to(PACKAGE).parts
    )
    code += "".join(file.read_text(encoding="utf-8") for file in (ROOT / "notebooks").glob("*.ipynb"))
    for key, _, description in reference.settings():
        assert description, key
        assert description.startswith("No longer used") or re.search(rf"[.\"]{key.rpartition('.')[2]}\b", code), key
    assert (ROOT / "docs" / "settings.md").read_text(encoding="utf-8") == reference.page(), "run `make docs`"


@pytest.mark.parametrize("file", sorted((ROOT / "params").glob("*.yaml")), ids=lambda file: file.name)
def test_the_example_params_are_valid(file):
    required = {"subject": "x", "recording": "x.edf", "gaze.file": "x.tsv", "trials.event": 7}
    assert eyespike.load_params(file, required if file.stem in ("study", "kovach") else {}).subject


@pytest.mark.parametrize("file", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda file: file.name)
def test_notebooks_have_parameters_and_no_outputs(file):
    cells = nbformat.read(file, 4).cells
    (parameters,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    given = re.findall(r"^(\w+) = (\S+)", parameters.source, re.M)
    assert [name for name, _ in given[:3]] == ["params_file", "out_dir", "overrides"]
    assert all(value == "None" and f": {name}," in cells[2].source for name, value in given[3:])  # no second default
    assert cells[-1].metadata.tags == ["carry-on"]
    assert not any(cell.get("outputs") for cell in cells)


def test_every_reference_is_cited():
    code = "".join(
        file.read_text(encoding="utf-8") for folder in ("findings", "plots") for file in (PACKAGE / folder).glob("*.py")
    )
    assert [key for key in REFERENCES if f'"{key}"' not in code] == []


def test_every_dependency_that_could_change_a_result_is_watched():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    running = {"anywidget", "filelock", "ipykernel", "ipython", "ipywidgets", "jupyterlab", "papermill", "psutil"}
    running |= {"pydantic", "ruamel.yaml", "threadpoolctl", "tqdm"}
    assert {re.match(r"[\w.-]+", one)[0] for one in needed} - running == {*provenance.COMPUTING, *provenance.DRAWING}


def test_nothing_that_is_moved_into_place_is_made_by_tempfile():
    """On Windows it would keep an owner-only ACL."""
    code = {file.name: file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py")}
    assert [name for name in code if re.search(r"(mk[ds]temp|Temporary\w+)\([^)]*\bdir=", code[name])] == []


def test_the_conda_file_asks_for_a_python_that_the_package_supports():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["requires-python"]
    assert f"python{needed}" in (ROOT / "environment.yml").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(small, tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "zipfile", "-e", wheel, tmp_path / "site"], check=True)
    script = "import sys; from eyespike.run import cli; assert 'site' in cli.__file__; sys.exit(cli.main())"
    command = [sys.executable, "-c", script, "run", small.params_file, "--only", "issp_maps"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "The saccadic spike reaches" in Path(done.stdout.splitlines()[-1]).read_text(encoding="utf-8")
    assert len(list((tmp_path / "site" / "eyespike" / "notebooks").glob("*.ipynb"))) == 12
