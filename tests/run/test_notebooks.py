"""The built-in notebooks without eyespike's own runner."""

import papermill
import pytest

from eyespike.run import catalog
from helpers import suited


@pytest.mark.parametrize("name", [*(one.name for one in catalog.BUILT_IN), catalog.GROUP])
def test_each_notebook_runs_alone_under_plain_papermill(demo, name, tmp_path):
    notebook, executed = catalog.Notebook(name, "").path, tmp_path / "alone.ipynb"
    papermill.execute_notebook(notebook, executed, suited(notebook, demo), progress_bar=False)
    assert "plotly" in executed.read_text(encoding="utf-8")
    assert "widget-view" not in executed.read_text(encoding="utf-8")
