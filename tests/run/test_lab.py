"""``eyespike lab``, driven in a real browser."""

import os
import re
import socket
import subprocess
import time

import nbformat
import pytest

from eyespike import explore, load_params
from eyespike.params.edit import save_settings
from eyespike.run import lab
from helpers import COMMAND, params_like


def test_copies_are_made_once_and_edits_stay(tmp_path):
    lab.copy_notebooks(tmp_path, ["01_detection"])
    copy = tmp_path / "01_detection.ipynb"
    copy.write_text(edited := copy.read_text(encoding="utf-8").replace("# Saccades", "# Mine"), encoding="utf-8")
    lab.copy_notebooks(tmp_path, ["01_detection", "02_issp_maps"])
    assert copy.read_text(encoding="utf-8") == edited
    assert "EYESPIKE_PARAMS" in nbformat.read(tmp_path / "02_issp_maps.ipynb", 4).cells[1].source


@pytest.mark.parametrize(
    ("panel", "label", "value", "saved"),
    [
        (explore.threshold, "Threshold", 15.0, lambda params: params.saccades.threshold == 15),
        (explore.traces, "Method", "bipolar", lambda params: params.cleaning.method == "bipolar"),
        (explore.components, "IC 9", True, lambda params: {1, 9} <= set(params.components.remove)),
        (explore.gamma, "Band (Hz)", (65, 115), lambda params: params.gamma.band == (65, 115)),
    ],
)
def test_each_panel_recomputes_and_saves(small, subject, tmp_path, monkeypatch, panel, label, value, saved):
    shown, file = [], params_like(small, tmp_path / "p.yaml")
    monkeypatch.setattr(explore, "is_live", lambda: True)
    monkeypatch.setattr(explore, "display", shown.append)
    panel(type(subject)(file, subject.folder.parent))
    bar, _, view = shown[0].children
    before = [output.outputs for output in view.children[2].children]
    controls = {control.description: control for control in bar.children}
    controls[label].value = value
    assert [output.outputs for output in view.children[2].children] != before
    controls["Save"].click()
    assert saved(load_params(file))


def test_a_control_in_jupyterlab_redraws_and_saves(small, tmp_path, browser):
    file = params_like(small, tmp_path / "p.yaml", "# a comment of mine")
    save_settings(file, {"saccades.threshold": 6})
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    options = [
        f"--port={port}",
        "--ip=127.0.0.1",
        "--no-browser",
        "--IdentityProvider.token=test",
        "--expose-app-in-browser",
    ]
    options += [
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    private = {
        f"JUPYTER{name}_DIR": str(tmp_path / "jupyter")
        for name in ("_CONFIG", "_RUNTIME", "LAB_WORKSPACES", "LAB_SETTINGS")
    }
    server = subprocess.Popen([*COMMAND, "lab", file, *options], cwd=tmp_path, env=os.environ | private)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.2)
        page = browser.new_page(viewport={"width": 1400, "height": 2400})
        page.set_default_timeout(120_000)
        page.goto(f"http://127.0.0.1:{port}/lab/tree/01_detection.ipynb?token=test")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
        )
        page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
        page.wait_for_function("jupyterapp.shell.currentWidget.content.widgets.at(-1).model.executionCount > 0")
        page.evaluate(
            """() => { const book = jupyterapp.shell.currentWidget.content;
            const at = book.widgets.findIndex(cell => cell.model.sharedModel.source.includes('explore'));
            book.scrollToItem(at, 'start') }"""
        )
        panel = page.locator(".jp-OutputArea-output", has=page.get_by_role("button", name="Save"))
        status = panel.get_by_text(re.compile(r"sub-01: \d+ saccades"))
        onsets = panel.locator(".shapelayer path")
        onsets.first.wait_for(state="attached")
        before, n_drawn = status.inner_text(), onsets.count()
        readout = panel.locator(".widget-slider", has_text="Threshold").locator(".widget-readout")
        readout.fill("20")
        readout.press("Enter")
        status.filter(has_not_text=before).wait_for()
        page.wait_for_function(
            "([panel, n]) => "
            "{ const now = panel.querySelectorAll('.shapelayer path').length; return now > 0 && now < n }",
            arg=[panel.element_handle(), n_drawn],
        )
        first = page.locator(".jp-OutputArea-output", has_text="A few seconds").first.locator(".js-plotly-plot")
        first.locator(".trace").first.wait_for()
        assert first.evaluate_all("plots => plots.map(plot => plot.clientHeight > 150)") == [True, True]
        if picture := os.environ.get("EYESPIKE_SCREENSHOT"):
            page.screenshot(path=picture)
        panel.get_by_role("button", name="Save").click()
        panel.get_by_text("Saved saccades.threshold").wait_for()
    finally:
        server.terminate()
        server.wait(60)
    assert load_params(file).saccades.threshold == 20
    assert "# a comment of mine" in file.read_text()
