"""``eyespike lab``, driven in a real browser."""

import os
import re
import socket
import subprocess
import time

import nbformat
import pytest
from playwright.sync_api import expect

from eyespike import InputError, Subject, explore, load_params
from eyespike.findings import detection as findings
from eyespike.params.edit import save_settings
from eyespike.review import Session
from eyespike.run import lab
from eyespike.stages import detection
from helpers import COMMAND, params_like

KERNEL = {"name": "python3", "display_name": "Python 3"}
MAPS = """import os, time
from eyespike import Subject
from eyespike.notebook import show
from eyespike.plots import issp as plots
from eyespike.plots.maps import Sensors
from eyespike.stages import issp, recording
from eyespike.support.progress import parallel

parallel(time.sleep, [3.2], "Long enough for a bar")
subject = Subject(os.environ["EYESPIKE_PARAMS"], os.environ["EYESPIKE_OUT"])
spikes, sensors = issp.measure(subject), Sensors(recording.load(subject).channels, "MNI")
show(plots.amplitude_map(spikes, sensors, 0.01), plots.waveforms(spikes))
plots.strongest(spikes, n=10)"""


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
    file = params_like(small, tmp_path / "p.yaml")
    controls, _, view = panel_of(panel, subject, file, monkeypatch)
    before = [output.outputs for output in view.children[2].children]
    controls[label].value = value
    assert [output.outputs for output in view.children[2].children] != before
    controls["Save"].click()
    assert saved(load_params(file))


def panel_of(panel, subject, file, monkeypatch):
    """A panel's controls by their labels, its sentence and its view."""
    shown = []
    monkeypatch.setattr(explore, "is_live", lambda: True)
    monkeypatch.setattr(explore, "display", shown.append)
    panel(type(subject)(file, subject.folder.parent))
    bar, status, view = shown[0].children
    return {control.description: control for control in bar.children}, status, view


def test_a_review_is_merged_with_an_edit_by_hand(small, subject, tmp_path, monkeypatch):
    old, typed, *_ = small.contacts.name.iloc[::-1]
    file = params_like(small, tmp_path / "p.yaml", f"channels: {{bad: [{old}]}}")
    controls, _, view = panel_of(explore.review, subject, file, monkeypatch)
    controls["Bad channel"].click()
    file.write_text(file.read_text().replace(f"[{old}]", f"[{typed}]"))
    controls["Save"].click()
    assert set(load_params(file).channels.bad) == {typed, view.pickers["channel"].value}
    controls["Bad channel"].click()
    controls["Save"].click()
    assert load_params(file).channels.bad == [typed]


def test_another_edit_by_hand_stays_or_is_warned_of(small, subject, tmp_path, monkeypatch):
    file = params_like(small, tmp_path / "p.yaml")
    controls, status, view = panel_of(explore.gamma, subject, file, monkeypatch)
    params_like(small, file, "gamma: {band: [40, 60], baseline: [-0.3, -0.2]}")
    controls["Band (Hz)"].value = (65, 115)
    controls["Save"].click()
    assert "`gamma.band` is now [40.0, 60.0]" in status.value
    assert load_params(file).gamma.band == (40, 60)
    for _ in range(2):
        controls["Save"].click()
        assert (load_params(file).gamma.band, load_params(file).gamma.baseline) == ((65, 115), (-0.3, -0.2))
    (figure,) = view.children[2].children[0].outputs[0]["data"].values()
    assert figure["config"]["showSendToCloud"] is False


def test_a_review_changes_the_events_of_the_next_run(small, subject, tmp_path):
    file = params_like(small, tmp_path / "p.yaml", "bad_spans: [200, 201]")
    saccades, blinks = subject.table("saccades").query("source == 'gaze'"), subject.table("blinks")
    gap = saccades.onset[saccades.onset.diff(-1).idxmin()] + 0.25
    session = Session(type(subject)(file, subject.folder.parent))
    for kind, times in {
        "saccade": [saccades.onset.iloc[5] + 0.01, gap, *2 * [saccades.onset.iloc[9]], *2 * [gap + 0.1]],
        "blink": [blinks.onset[0] + 0.02, 0.7, 0.5],
        "bad span": [200.5, 100, 110],
    }.items():
        for moment in times:
            session.click(kind, moment)
    session.toggle_channel(name := small.contacts.name.iloc[-1])
    save_settings(file, session.settings())
    reviewed = type(subject)(file, subject.folder.parent)
    assert (reviewed.params.bad_spans, reviewed.params.channels.bad) == ([(100, 110)], [name])
    for kind, before, gone, added in (("saccade", saccades, 5, gap), ("blink", blinks, 0, 0.5)):
        after = reviewed.table(f"{kind}s")
        assert list(after.onset[after.source == "review"]) == pytest.approx([added], abs=1e-3)
        assert (after.onset - before.onset.iloc[gone]).abs().min() > 0.02
        assert not after.onset.between(100, 110).any()
    assert saccades.onset.iloc[9] in set(reviewed.table("saccades").onset)
    assert "BAD_review" in reviewed.raw().annotations.description
    assert "1 saccade rejected, 1 saccade added" in findings.methods(reviewed).text
    with pytest.raises(InputError, match="the recording lasts"):
        reviewed.with_settings({"review.added_saccades": 12_500}).table("saccades")


def run_all(page, name):
    page.wait_for_function(
        "name => { const book = window.jupyterapp?.shell.currentWidget;"
        "return book?.title.label.startsWith(name) && book.sessionContext?.session?.kernel?.status === 'idle' }",
        arg=name,
    )
    page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
    page.wait_for_function("jupyterapp.shell.currentWidget.content.widgets.at(-1).model.executionCount > 0")


def assert_no_stderr(page):
    cells = page.evaluate("jupyterapp.shell.currentWidget.content.model.toJSON().cells")
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert [one for one in outputs if one.get("name") == "stderr" or one["output_type"] == "error"] == []


def click(page, target, height=0.5):
    """With the mouse, since plotly answers only to where that hovers."""
    target.evaluate("element => element.scrollIntoView({block: 'center'})")
    page.wait_for_timeout(500)
    box = target.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + height * box["height"], steps=3)
    page.locator(".hovertext").first.wait_for()
    page.mouse.down()
    page.mouse.up()


def reject_a_saccade(page):
    panel = page.locator(".jp-OutputArea-output", has=page.get_by_role("button", name="Bad channel"))
    plot = panel.locator(".js-plotly-plot").last
    line = plot.locator(".shapelayer path[data-index='1']")
    line.wait_for(state="attached")
    onset = plot.evaluate("plot => plot.layout.shapes[1].x0")
    click(page, line)
    panel.get_by_text("rejected saccades: 1").wait_for()
    panel.get_by_role("button", name="Save").click()
    panel.get_by_text("Saved review.rejected_saccades").wait_for()
    return onset


def click_a_contact(page):
    page.evaluate("() => { jupyterapp.shell.currentWidget.content.scrollToItem(0, 'start') }")
    views = page.locator(".jp-OutputArea-output")
    clicked = views.filter(has_text="Click a channel").locator(".js-plotly-plot").first
    other = views.filter(has_text="The spike's waveform")
    other.locator(".trace").first.wait_for()
    drawn = "view => JSON.stringify([...view.querySelectorAll('.js-plotly-plot')].map(plot => plot.data))"
    before = other.evaluate(drawn)
    contact = clicked.locator(".scatterlayer .point").nth(2)
    name = contact.evaluate("point => point.__data__.data")
    assert name != other.locator("select").first.input_value()
    click(page, contact)
    expect(other.locator("select").first).to_have_value(name, timeout=60_000)
    page.wait_for_function(
        f"([view, before]) => view.querySelector('.trace') && ({drawn})(view) !== before",
        arg=[other.element_handle(), before],
    )
    (in_table := page.locator("button.pick").last).click()
    expect(other.locator("select").first).to_have_value(in_table.inner_text(), timeout=60_000)


def test_in_jupyterlab_controls_redraw_clicks_choose_and_a_review_is_saved(small, subject, tmp_path, browser):
    usual, strict = (detection.found(subject.with_settings({"saccades.threshold": one})).onset for one in (6, 20))
    start = next(s for s in range(300) if 1 < strict.between(s, s + 4).sum() < usual.between(s, s + 4).sum())
    file = params_like(small, tmp_path / "p.yaml", "# a comment of mine")
    save_settings(file, {"saccades.threshold": 6})
    # The start of 02_issp_maps, without the brain in 3-D that a browser with no graphics card takes long over.
    maps = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(MAPS)], metadata={"kernelspec": KERNEL})
    (tmp_path / "eyespike-notebooks").mkdir()
    nbformat.write(maps, tmp_path / "eyespike-notebooks" / "maps.ipynb")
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
        run_all(page, "01_detection")
        page.evaluate(
            """() => { const book = jupyterapp.shell.currentWidget.content;
            const at = book.widgets.findIndex(cell => cell.model.sharedModel.source.includes('explore'));
            book.scrollToItem(at, 'start') }"""
        )
        panel = page.locator(".jp-OutputArea-output", has=page.get_by_role("button", name="Save")).first
        status = panel.get_by_text(re.compile(r"sub-01: \d+ saccades"))
        onsets = panel.locator(".shapelayer path")
        scroller = panel.locator(".widget-slider", has_text="Start").locator(".widget-readout")
        scroller.fill(str(start))
        scroller.press("Enter")
        page.wait_for_function(
            "([panel, start]) => panel.querySelector('.js-plotly-plot')?.layout?.xaxis.range[0] === start",
            arg=[panel.element_handle(), start],
        )
        onsets.first.wait_for(state="attached")
        before, n_drawn = status.inner_text(), int(usual.between(start, start + 4).sum())
        readout = panel.locator(".widget-slider", has_text="Threshold").locator(".widget-readout")
        readout.fill("20")
        readout.press("Enter")
        status.filter(has_not_text=before).wait_for()
        page.wait_for_function(
            "([panel, n]) => "
            "{ const now = panel.querySelector('.js-plotly-plot')?.layout?.shapes.length; return now > 0 && now < n }",
            arg=[panel.element_handle(), n_drawn],
        )
        first = page.locator(".jp-OutputArea-output", has_text="A few seconds").first.locator(".js-plotly-plot")
        first.locator(".trace").first.wait_for()
        assert first.evaluate_all("plots => plots.map(plot => plot.clientHeight > 150)") == [True, True]
        if picture := os.environ.get("EYESPIKE_SCREENSHOT"):
            page.screenshot(path=picture)
        panel.get_by_role("button", name="Save").click()
        panel.get_by_text("Saved saccades.threshold").wait_for()
        rejected = reject_a_saccade(page)
        assert_no_stderr(page)
        page.evaluate("() => { jupyterapp.commands.execute('docmanager:open', {path: 'maps.ipynb'}) }")
        run_all(page, "maps")
        click_a_contact(page)
        assert_no_stderr(page)
    finally:
        server.terminate()
        server.wait(60)
    assert load_params(file).saccades.threshold == 20
    assert "# a comment of mine" in file.read_text()
    reviewed = Subject(file, tmp_path / "eyespike-results").with_settings({"saccades.threshold": 6})
    unreviewed = reviewed.with_settings({"review.rejected_saccades": []})
    gone = set(unreviewed.table("saccades").onset) - set(reviewed.table("saccades").onset)
    assert pytest.approx(rejected, abs=1e-3) in list(gone)
