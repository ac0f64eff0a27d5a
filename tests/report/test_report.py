"""The demo's pages in a real browser, offline."""

import json
import re
from xml.etree import ElementTree

import mne
import numpy as np
import pandas as pd
import pytest

from eyespike import simulate_subject
from eyespike.io.tables import read_result_table
from eyespike.run import catalog
from helpers import eyespike, files_in

DRAWN = "figure => figure.dataset.state !== 'waiting'"
PLOTTED = """figure => JSON.stringify(
    [...figure.querySelectorAll('.panel')].map(p => [p.data, p.layout?.shapes, p.layout?.images]))"""

WORDS = """() => {
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = new Range();
    let n = 0;
    for (let text; (text = texts.nextNode()); ) {
        range.selectNode(text);
        const box = range.getBoundingClientRect();
        if (!box.height || box.top > 800 || text.parentElement.closest('figure, details:not([open]) > p')) continue;
        n += text.data.match(/\\S+/g)?.length ?? 0;
    }
    return n }"""


@pytest.fixture
def visit(browser):
    """Open a page with no network; at the end there must have been no request and no error."""
    context, trouble = browser.new_context(offline=True, viewport={"width": 1280, "height": 800}), []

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


def check_every_figure(page, within=""):
    page.get_by_role("button", name="Open all").click()
    for figure in page.locator(f"{within} figure.view:visible").all():
        look_at(page, figure)
        assert figure.locator("figcaption").inner_text()
        marks = figure.evaluate(
            "f => [...f.querySelectorAll('.panel')].map(p => p.querySelectorAll('.trace, .hm image, canvas').length)"
        )
        assert all(marks), figure.locator("h3").inner_text()
    return page.locator(".fold figure.view").count()


def test_the_demo_runs_every_notebook(demo):
    ran = {file.stem for file in demo.rglob("notebooks/*.ipynb")}
    assert ran == {notebook.name for notebook in catalog.BUILT_IN} | {catalog.GROUP}
    assert "Not run" not in re.sub(
        r"<script.*?</script>", "", (demo / "index.html").read_text(encoding="utf-8"), flags=re.S
    )


def test_a_second_run_changes_nothing(demo):
    before = files_in(demo / "sub-02")
    assert "tables/contrasts.tsv" in before
    assert "(1 unchanged)" in eyespike("run", demo / "data" / "sub-02" / "params.yaml", "--out", demo).stderr
    assert files_in(demo / "sub-02") == before
    for record in demo.glob("sub-*/.cache/run.json"):  # no two built-in notebooks ask for one file
        assert not any(any(step["used"].values()) for step in json.loads(record.read_bytes()).values())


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
    ("name", "own_sections", "answer"),
    [
        ("sub-01/report.html", "section", "difference between busy and calm"),
        ("sub-03/report.html", "detection", "difference between busy and calm"),
        ("sub-scalp1/report.html", "scalp", "response to the trial"),
        ("sub-meg1/report.html", "meg", "response to the trial"),
        ("sub-motor1/report.html", "motor", "Movement raises gamma"),
        ("index.html", "section", "busy against calm"),
    ],
)
def test_each_kind_of_page_answers_on_its_first_screen_and_draws_offline(demo, visit, name, own_sections, answer):
    page = visit(demo / name)
    first = page.locator("#findings figure.view").first
    look_at(page, first)
    assert page.locator(".checks").bounding_box()["y"] + page.locator(".checks").bounding_box()["height"] <= 800
    assert page.evaluate(WORDS) < 150
    assert page.evaluate("document.documentElement.scrollHeight") < 5000
    assert answer in page.locator("main h2").first.inner_text()
    for tab in page.locator(".tabs button").all()[::-1]:
        tab.click()
        for figure in page.locator("figure.view:visible").all():
            look_at(page, figure)
    assert page.locator(".simulated").is_visible()
    # What all subjects share is drawn once for contacts and once for sensors.
    assert check_every_figure(page, "" if own_sections in ("section", "scalp") else f".fold[id*={own_sections}]") >= 5
    for figure in page.locator(f".fold[id*={own_sections}] figure.view").all():
        # The channel picker is one mechanism, which the pages with one section of their own try on every figure.
        for select in figure.locator("select:not([name=channel])" if own_sections == "section" else "select").all():
            look_at(page, figure)
            before, n_options = figure.evaluate(PLOTTED), select.locator("option").count()
            select.select_option(index=(select.evaluate("s => s.selectedIndex") + 1) % n_options)
            look_at(page, figure)
            assert n_options == 1 or figure.evaluate(PLOTTED) != before, figure.locator("h3").inner_text()


def test_the_picked_channel_is_the_one_drawn(demo, visit):
    page = visit(demo / "sub-01" / "report.html")
    table = read_result_table(demo / "sub-01" / "tables" / "issp.tsv")
    page.locator(".fold > summary", has_text="The spike and its map").click()
    waveform, chart = (
        page.locator(".fold figure.view", has_text=text).first
        for text in ("The spike's waveform", "Spike and distance")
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


def test_a_contact_a_row_and_a_link_choose_the_channel(demo, visit):
    page = visit(demo / "sub-01" / "report.html")
    table = read_result_table(demo / "sub-01" / "tables" / "verdict.tsv").set_index("channel")
    page.get_by_role("button", name="Trial response").click()
    figure = page.locator("#findings figure:visible")
    look_at(page, figure)
    figure.locator(".panel").first.locator(".trace:has(.point)").nth(-2).locator(".point").last.click(force=True)
    page.wait_for_function("document.querySelector('nav select').value")
    look_at(page, figure)
    channel = page.locator("nav select").input_value()
    assert table.verdict[channel] == "cortical"
    assert figure.locator(".readout").inner_text() == f"{channel}: {table.reason[channel]}"

    page.get_by_role("searchbox").fill("artifact")
    rows = page.locator("#listing button.pick:visible")
    assert sorted(rows.all_inner_texts()) == sorted(table.index[table.verdict == "artifact"])
    rows.first.press("Enter")
    channel, link = rows.first.inner_text(), page.locator("nav a", has_text="Analyses").get_attribute("href")
    page.goto("about:blank")
    page.goto((demo / "sub-01" / "report.html").as_uri() + link)
    look_at(page, figure)
    assert figure.locator(".readout").inner_text() == f"{channel}: {table.reason[channel]}"


def test_checks_open_their_evidence_and_sections_their_own_channel(demo, visit):
    page = visit(demo / "sub-01" / "report.html")
    for check in page.locator("button.check").all():
        check.press("Enter")
        look_at(page, page.locator(".evidence:visible figure.view"))
    high = json.loads((demo / "sub-01" / "summary.json").read_bytes())["metrics"]["spike_left_high"]
    assert f"at most {np.ceil(100 * high):.0f}%" in page.locator("button.check", has_text="Spike left").inner_text()
    phase = read_result_table(demo / "sub-01" / "tables" / "phase_reset.tsv")
    opens_on = page.locator("[id*=phase_reset] select[name=channel]").first.input_value()
    assert opens_on in set(phase.channel[phase.mechanism != "none"])
    untracked = json.loads((demo / "sub-03" / "summary.json").read_bytes())["checks"]
    assert {one["name"] for one in untracked if one["state"] == "impossible"} >= {
        "Clock",
        "Tracker",
        "Positive control",
    }


def test_the_control_figure_and_its_data_download(demo, visit):
    page, files = visit(demo / "sub-01" / "report.html"), {}
    for name in ("SVG", "TSV"):
        with page.expect_download() as download:
            page.locator(".control .plain:visible", has_text=name).click()
        files[name] = download.value.path()
    data, table = pd.read_csv(files["TSV"], sep="\t"), read_result_table(demo / "sub-01" / "tables" / "contrasts.tsv")
    points = data[data.panel == data.panel.max()].set_index("channel").loc[table.channel]
    np.testing.assert_allclose(points[["x", "y"]], table[["response_db", "brain_db"]], atol=1e-4)
    texts = set(ElementTree.parse(files["SVG"]).getroot().itertext())
    assert texts >= {*data.x_axis, *data.y_axis, *data.series}


def test_the_group_table_sorts_and_links(demo, visit):
    page = visit(demo / "index.html")
    table = page.locator("#listing figure.table")
    table.locator("th", has_text="Saccades").click()
    counts = [int(text.replace(",", "")) for text in table.locator("td:nth-child(6)").all_inner_texts()]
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
    assert page.locator("nav option").all_inner_texts()[1:5] == names
    assert page.locator("main b, main img").count() == 0
    assert names[0] in page.locator("#listing").inner_text()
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


def test_the_map_shows_before_plotly_is_read(demo, visit, tmp_path):
    html = (demo / "sub-01" / "report.html").read_text(encoding="utf-8")
    (tmp_path / "early.html").write_text(html[: html.index("<script>/*")], encoding="utf-8")
    still, whole = visit(tmp_path / "early.html").locator("svg.still"), visit(demo / "sub-01" / "report.html")
    panel = whole.locator("#findings .panel").first
    look_at(whole, whole.locator("#findings figure.view").first)
    assert not whole.locator("svg.still").count()
    assert {name.strip()[2:] for name in still.locator("tspan").all_text_contents()} == set(
        panel.locator(".legendtext").all_text_contents()
    )
    places = "marks => marks.map(m => m.getBoundingClientRect()).map(b => [b.x + b.width / 2, b.y + b.height / 2])"
    early, late = still.locator("text[text-anchor]").evaluate_all(places), panel.locator(".scatterlayer .point")
    np.testing.assert_allclose(early, late.evaluate_all(places), atol=12)
