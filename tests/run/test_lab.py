"""``eyespike lab``, driven in a real browser. The tests share one JupyterLab, in which 01_detection has been run."""

import json
import re
from types import SimpleNamespace

import nbformat
import pytest
from nbconvert import HTMLExporter
from playwright.sync_api import expect

from eyespike import Subject, load_params, simulate_subject
from eyespike.stages import blinks, detection
from eyespike.support.outputs import PLOTLY_MIME
from helpers import params_like
from in_browser import BOOK, View, command, go_to, run_all, serving, wait_until_ready

# The start of 02_issp_maps, without the brain in 3-D that a browser with no graphics card takes long over.
MAPS = """import time
from eyespike import Subject
from eyespike.notebook import show
from eyespike.plots import issp as plots
from eyespike.plots.maps import Sensors
from eyespike.stages import issp, recording
from eyespike.support import progress

progress._PATIENCE = 0
for step in progress.progress(range(5), "A fit that ends early"):
    break
subject = Subject(params_file, out_dir)
spikes, sensors = issp.measure(subject), Sensors(recording.load(subject).channels, "MNI")
show(plots.amplitude_map(spikes, sensors, 0.01), plots.waveforms(spikes))
plots.strongest(spikes, n=10)"""
GAZE, CHANNEL = 0.2, 0.8  # heights within the review's figure
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def lab(tmp_path_factory, browser):
    folder = tmp_path_factory.mktemp("lab")
    design = {"n_contacts": 8, "sfreq": 512, "n_trials": 14, "spike": 90, "tracker_loss": 0.2}
    truth = simulate_subject(folder / "data", seed=3, **design)
    file = params_like(truth, folder / "p.yaml", "# a comment of mine\nsaccades: {threshold: 6}")
    cells = [nbformat.v4.new_code_cell("", metadata={"tags": ["parameters"]}), nbformat.v4.new_code_cell(MAPS)]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    (folder / "eyespike-notebooks").mkdir()
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), folder / "eyespike-notebooks" / "maps.ipynb")
    subject = Subject(file, folder / "eyespike-results")
    with serving(file, folder) as address:
        page = browser.new_page(viewport={"width": 1200, "height": 1400})
        page.set_default_timeout(120_000)
        page.goto(address("01_detection"))
        run_all(page, "01_detection")
        yield SimpleNamespace(page=page, file=file, subject=subject, copies=folder / "eyespike-notebooks" / "sub-01")
        page.close()


@pytest.fixture
def review(lab):
    command(lab.page, "docmanager:open", path="01_detection.ipynb")
    go_to(lab.page, "explore.review")
    return View(lab.page, "Review")


def test_a_slider_redraws_and_is_saved(lab, review):
    usual, strict = (detection.found(lab.subject.with_settings({"saccades.threshold": n})).onset for n in (6, 20))
    start = next(s for s in range(300) if 1 < strict.between(s, s + 4).sum() < usual.between(s, s + 4).sum())
    view = View(lab.page, "Saccades at a threshold")
    view.scroll(start)
    view.wait(f"plot.layout.shapes.length === {usual.between(start, start + 4).sum()} && plot.clientHeight > 300")
    view.slide("Threshold", 20)
    view.wait(f"plot.layout.shapes.length === {strict.between(start, start + 4).sum()}")
    for value in (20, 6):
        view.slide("Threshold", value)
        view.controls.get_by_text(f"sub-01: {len(strict if value == 20 else usual)} saccades").wait_for()
        view.controls.get_by_role("button", name="Save").click()
        view.controls.get_by_text("Saved saccades.threshold").wait_for()
        assert load_params(lab.file).saccades.threshold == value
    assert "# a comment of mine" in lab.file.read_text()


def test_the_review_zooms_as_one_and_a_double_click_only_undoes_that(lab, review):
    review.scroll(10)
    tally = review.controls.get_by_text("sub-01:").inner_text()
    review.point_at(11, GAZE)
    lab.page.mouse.down()
    review.point_at(12, GAZE)
    lab.page.mouse.up()
    review.wait("Math.abs(plot.layout.xaxis.range[0] - 11) + Math.abs(plot.layout.xaxis.range[1] - 12) < 0.05")
    assert review.plot.evaluate("plot => plot._fullData.map(trace => trace.xaxis)") == ["x"] * 4
    lab.page.wait_for_timeout(500)
    at = review.point_at(11.5, CHANNEL)
    review.plot.locator(".hovertext").wait_for()
    lab.page.mouse.dblclick(*at, delay=60)
    review.wait("plot.layout.xaxis.range[0] === 10 && plot.layout.xaxis.range[1] === 14")
    lab.page.wait_for_timeout(1000)
    review.scroll(20)  # the kernel has now answered all that came before
    assert review.controls.get_by_text("sub-01:").inner_text() == tally


def test_clicks_reject_a_saccade_found_by_its_spike_and_a_blink_in_the_gaze(lab, review):
    found = detection.listed(lab.subject).query("source == 'brain' and onset > 5").onset.iloc[0]
    blink = blinks.found(lab.subject).query("source == 'gaze' and onset > 5").iloc[0]
    drawn = f"plot.layout.shapes.some(line => Math.abs(line.x0 - {found}) < 0.02)"
    review.scroll(int(found) - 1)
    review.wait(drawn)
    review.point_at(found - 0.5, GAZE)
    lab.page.mouse.down()
    review.point_at(found + 0.5, GAZE)
    lab.page.mouse.up()
    review.click(found, CHANNEL)
    review.wait(f"!{drawn} && plot.layout.xaxis.range[1] - plot.layout.xaxis.range[0] < 1.1")
    review.scroll(int(blink.onset) - 2)
    review.controls.locator(".widget-dropdown", has_text="A click marks").locator("select").select_option("blink")
    review.click(blink.onset + blink.duration / 2, GAZE)
    review.controls.get_by_text(re.compile("sub-01: rejected saccades: 1; rejected blinks: 1$")).wait_for()
    review.controls.get_by_role("button", name="Save").click()
    review.controls.get_by_text("Saved review.rejected").wait_for()
    reviewed = Subject(lab.file, lab.subject.folder.parent)
    assert (detection.listed(reviewed).onset - found).abs().min() > 0.02
    assert len(blinks.found(reviewed)) == len(blinks.found(lab.subject)) - 1


def test_a_cell_that_is_run_again_keeps_the_chosen_channel(lab, review):
    other = next(
        name for name in review.channel.locator("option").all_inner_texts() if name != review.channel.input_value()
    )
    review.channel.select_option(other)
    expect(review.heading).to_contain_text(other)
    samples = "plot.data.find(trace => trace.yaxis === 'y').y.length"
    command(lab.page, "notebook:run-cell")
    review.wait(samples)
    expect(review.channel).to_have_value(other)
    expect(review.heading).to_contain_text(other)


def test_a_click_on_a_contact_or_a_name_chooses_it_everywhere(lab):
    page = lab.page
    command(page, "docmanager:open", path="maps.ipynb")
    run_all(page, "maps")
    go_to(page, "import time")
    other = View(page, "The spike's waveform")
    other.wait("true")
    before = other.plot.evaluate("plot => JSON.stringify(plot.data)")
    contact = page.locator(".scatterlayer .point:visible").nth(2)
    name = contact.evaluate("point => point.__data__.data")
    assert name != other.channel.input_value()
    contact.hover(force=True)
    page.locator(".hovertext").first.wait_for()
    contact.click(force=True)
    expect(other.channel).to_have_value(name)
    other.wait(f"JSON.stringify(plot.data) !== {json.dumps(before)}")
    (in_table := page.locator("button.pick:visible").last).click()
    expect(other.channel).to_have_value(in_table.inner_text())
    assert "ends early" not in page.locator(".jp-OutputArea:visible").last.inner_text()
    assert not page.locator(".progress-bar-danger").count()


def test_a_saved_notebook_names_its_subject_and_shows_its_figures_without_a_kernel(lab, review):
    page, chosen = lab.page, review.channel.input_value()
    outputs = f"{BOOK}.content.model.toJSON().cells.flatMap(cell => cell.outputs ?? [])"
    page.wait_for_function(f"{outputs}.every(({{data}}) => !data?.['{PLOTLY_MIME}'] || data['image/png'])", polling=500)
    command(page, "docmanager:save")
    saved = nbformat.read(lab.copies / "01_detection.ipynb", 4)
    n_figures = sum(PLOTLY_MIME in one.get("data", {}) for cell in saved.cells for one in cell.get("outputs", []))
    html = HTMLExporter(template_name="basic").from_notebook_node(saved)[0]  # as nbviewer does
    assert html.count("data:image/png") == n_figures > 5
    assert "<h2>sub-01</h2>" in html
    for shut_down in (False, True):  # with its kernel, controls that could no longer redraw must not seem to
        if shut_down:
            command(page, "notebook:shutdown-kernel")
        command(page, "application:close")
        command(page, "docmanager:open", path="01_detection.ipynb")
        wait_until_ready(page, "01_detection")
        go_to(page, "explore.review")
        expect(review.heading).to_contain_text(chosen)
        expect(review.heading.locator("xpath=following-sibling::*[2]").locator(".plot-img")).to_be_visible()
        if shut_down:
            expect(review.controls.locator(".jupyter-widgets")).to_have_css("font-size", "0px")
        else:
            review.controls.get_by_text("Run this cell to get its controls").wait_for()
            expect(review.controls.get_by_role("button")).to_have_text(["Save"])
