"""The demo's pages in a real browser, offline."""

import json
import re

import mne
import numpy as np
import pandas as pd
import pytest

from eyespike import simulate_subject
from eyespike.io.tables import read_result_table
from eyespike.run import catalog
from helpers import eyespike, run_alone

DRAWN = "figure => figure.dataset.state !== 'waiting'"
PLOTTED = """figure => JSON.stringify(
    [...figure.querySelectorAll('.panel')].map(p => [p.data, p.layout?.shapes, p.layout?.images]))"""


@pytest.fixture
def visit(browser):
    """Open a page with no network; at the end there must have been no request and no error."""
    context, trouble = browser.new_context(offline=True, viewport={"width": 1280, "height": 900}), []

    def open_page(path):
        page = context.new_page()
        page.set_default_timeout(90_000)
        page.on(
            "request",
            lambda request: request.url.startswith((path.as_uri(), "data:", "blob:")) or trouble.append(request.url),
        )
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert not trouble


def look_at(page, figure):
    figure.scroll_into_view_if_needed()
    page.wait_for_function(DRAWN, arg=figure.element_handle())
    assert figure.get_attribute("data-state") == "drawn", figure.locator("h3").inner_text()


def check_every_figure(page):
    for figure in page.locator("figure.view").all():
        look_at(page, figure)
        assert figure.locator("figcaption").inner_text()
        marks = figure.evaluate(
            "f => [...f.querySelectorAll('.panel')].map(p => p.querySelectorAll('.trace, .hm image, canvas').length)"
        )
        assert all(marks), figure.locator("h3").inner_text()
    return page.locator("figure.view").count()


def test_the_demo_runs_every_notebook(demo):
    ran = {file.stem for file in demo.rglob("notebooks/*.ipynb")}
    assert ran == {notebook.name for notebook in catalog.BUILT_IN} | {catalog.GROUP}
    assert "Not run" not in re.sub(
        r"<script.*?</script>", "", (demo / "index.html").read_text(encoding="utf-8"), flags=re.S
    )


def test_the_results_have_the_promised_form(demo):
    promised = {
        "sub-01/tables/saccades": "onset duration amplitude direction spike_onset source",
        "sub-01/tables/issp": "channel amplitude_uv sem_uv q",
        "sub-01/tables/verdict": "channel verdict reason gamma_db_before gamma_db_after",
        "sub-01/tables/phase_reset": "channel event band mechanism",
        "sub-motor1/tables/motor": "channel movement band weight p_corrected",
    }
    for name, columns in promised.items():
        assert set(columns.split()) <= set(pd.read_csv(demo / f"{name}.tsv", sep="\t"))
    for table in demo.glob("*/tables/*.tsv"):
        sidecar = json.loads(table.with_suffix(".json").read_bytes())
        assert all(sidecar[column]["Description"] for column in read_result_table(table)), table
    summary = json.loads((demo / "sub-01" / "summary.json").read_bytes())
    assert (summary["format_version"], summary["settings"]["cleaning"]["method"]) == (1, "spike_model")
    assert summary["versions"]["mne"] == mne.__version__


def test_every_page_is_marked_as_simulated_and_holds_no_path(demo):
    pages = [path.read_text(encoding="utf-8") for path in (demo / "index.html", *demo.glob("sub-*/report.html"))]
    assert len(pages) == 11
    assert all("Simulated data." in page and str(demo) not in page for page in pages)


@pytest.mark.parametrize(
    ("name", "own_sections"),
    [
        ("sub-01/report.html", "section"),
        ("sub-03/report.html", "detection"),
        ("sub-scalp1/report.html", "scalp"),
        ("sub-meg1/report.html", "meg"),
        ("sub-motor1/report.html", "motor"),
        ("index.html", "section"),
    ],
)
def test_each_kind_of_page_draws_offline_and_its_controls_work(demo, visit, name, own_sections):
    page = visit(demo / name)
    assert page.locator("main h2").first.inner_text() == "Findings"
    assert page.locator(".simulated").is_visible()
    assert check_every_figure(page) >= 5
    for figure in page.locator(f"section[id*={own_sections}] figure.view").all():
        for select in figure.locator("select").all():
            look_at(page, figure)
            before, n_options = figure.evaluate(PLOTTED), select.locator("option").count()
            select.select_option(index=(select.evaluate("s => s.selectedIndex") + 1) % n_options)
            look_at(page, figure)
            assert n_options == 1 or figure.evaluate(PLOTTED) != before, figure.locator("h3").inner_text()


def test_the_picked_channel_is_the_one_drawn(demo, visit):
    page = visit(demo / "sub-01" / "report.html")
    table = read_result_table(demo / "sub-01" / "tables" / "issp.tsv")
    waveform, chart = (
        page.locator("figure.view", has_text=text).first for text in ("The spike's waveform", "Spike and distance")
    )
    for row in table.iloc[[1, 5]].itertuples():
        page.locator("nav select").select_option(row.channel)
        look_at(page, waveform)
        assert np.ptp(waveform.evaluate("f => f.querySelector('.panel').data.at(-1).y")) == pytest.approx(
            row.amplitude_uv, rel=0.04
        )
    look_at(page, chart)
    chart.locator(".point").nth(0).click(force=True)
    page.wait_for_function("name => document.querySelector('nav select').value === name", arg=table.channel[0])


def test_the_group_table_sorts_and_links(demo, visit):
    page = visit(demo / "index.html")
    table = page.locator("#findings figure.table")
    table.locator("th", has_text="Saccades").click()
    counts = [int(text.replace(",", "")) for text in table.locator("td:nth-child(5)").all_inner_texts()]
    assert counts == sorted(counts)
    assert all((demo / link.get_attribute("href")).is_file() for link in table.locator("a").all())


def test_a_phone_needs_no_sideways_scrolling(demo, visit):
    page = visit(demo / "sub-01" / "report.html")
    page.set_viewport_size({"width": 390, "height": 800})
    look_at(page, page.locator("figure.view").first)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_printed_page_is_not_cut_off(demo, visit):
    page = visit(demo / "index.html")
    page.emulate_media(media="print")
    widest = 1.5 * 190 / 25.4 * 96  # A4 within 1 cm margins, as far as Chromium shrinks a page
    assert page.locator("main").bounding_box()["width"] <= widest


@pytest.mark.parametrize("notebook", [*(one.name for one in catalog.BUILT_IN), catalog.GROUP])
def test_each_notebook_runs_alone_under_plain_papermill(demo, notebook, tmp_path):
    executed = run_alone(catalog.Notebook(notebook, "").path, demo, tmp_path)
    assert "plotly" in executed
    assert "widget-view" not in executed


def test_hostile_names_stay_text_and_the_patient_stays_out(tmp_path, visit):
    folder = tmp_path / "Jane Roe 1961"
    names = ["</script><b>x", "=1+1", "<img src=x onerror=alert(1)>", "a&b%{x}"]
    truth = simulate_subject(folder, 3, n_contacts=8, sfreq=512, n_trials=20, spike=90)
    raw = mne.io.read_raw(folder / "ieeg.vhdr", verbose="error").rename_channels(
        dict(zip(truth.contacts.name, names, strict=False))
    )
    raw.info["subject_info"] = {"first_name": "Jane", "last_name": "Roe"}
    raw.set_meas_date(981_173_106).annotations.append(5, 1, "BAD Mrs Roe coughs")
    raw.save(folder / "Roe_raw.fif", verbose="error")
    settings = [f"recording={folder / 'Roe_raw.fif'}", "electrodes=null", "cleaning.compare=[]"]
    eyespike("run", truth.params_file, "--out", folder / "out", "--set", *settings)
    results = folder / "out" / "sub-01"
    page = visit(results / "report.html")
    check_every_figure(page)
    assert page.locator("nav option").all_inner_texts()[:4] == names
    assert page.locator("main b, main img").count() == 0
    assert names[0] in page.locator("#findings").inner_text()
    assert names[0] in page.locator("figure.view", has_text="Where the spike is").locator(".xtick").all_text_contents()
    assert list(read_result_table(results / "tables" / "issp.tsv").channel[:4]) == names
    assert not re.search(r"(^|\t)=", (results / "tables" / "issp.tsv").read_text(encoding="utf-8"), re.M)
    for file in [
        results / "report.html",
        results.with_name("index.html"),
        *results.glob("notebooks/*"),
        *results.glob("tables/*"),
    ]:
        assert not re.search(
            rf"Jane Roe|Mrs Roe|Roe_raw|2001-02-03|{re.escape(str(tmp_path))}", file.read_text(encoding="utf-8")
        ), file
