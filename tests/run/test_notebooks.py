"""The built-in notebooks without eyespike's own runner."""

import json
from pathlib import Path

import nbformat
import papermill
import pytest

from advice import advised
from eyespike.io.tables import read_result_table
from eyespike.run import catalog
from eyespike.support.outputs import PLOTLY_MIME
from helpers import files_in, suited

#: A value to try in a notebook's first cell, and a table that then differs from the run's.
TRIED = {"03_ica_cleaning": ({"method": "none"}, ""), "04_spectra": ({"band": [60, 90]}, "verdict")}
# With the run's own settings it would add its table to the results.
TRIED["12_controls"] = ({"overrides": {"gamma.q": 0.02}}, "")


@pytest.mark.parametrize("name", [*(one.name for one in catalog.BUILT_IN), catalog.GROUP])
def test_each_notebook_runs_alone_under_plain_papermill_and_leaves_the_results_alone(demo, name, tmp_path, monkeypatch):
    """It ends with every line of code that its prose advises."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    notebook, executed = catalog.Notebook(name, "").path, tmp_path / "alone.ipynb"
    given, (tried, table) = suited(notebook, demo), TRIED.get(name, ({}, ""))
    folder = demo / Path(given["params_file"]).parent.name
    before = files_in(folder)
    followed = nbformat.read(notebook, 4)
    followed.cells += map(nbformat.v4.new_code_cell, advised(notebook))
    nbformat.write(followed, tmp_path / notebook.name)
    papermill.execute_notebook(tmp_path / notebook.name, executed, given | tried, progress_bar=False, cwd=tmp_path)
    assert files_in(folder) == before
    assert "widget-view" not in executed.read_text(encoding="utf-8")
    outputs = [
        one.get("data", {}) for cell in json.loads(executed.read_bytes())["cells"] for one in cell.get("outputs", [])
    ]
    assert {data[PLOTLY_MIME]["config"]["showSendToCloud"] for data in outputs if PLOTLY_MIME in data} == {False}
    if "method" in tried:
        assert list(demo.glob(f"explored/{folder.name}/cleaning.method-none_*/cleaned_raw.fif"))
    if table:
        (own,) = demo.glob(f"explored/{folder.name}/gamma.band-60.0-90.0_*/tables/{table}.tsv")
        assert not read_result_table(own).equals(read_result_table(folder / "tables" / own.name))
