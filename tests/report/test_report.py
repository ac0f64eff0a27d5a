"""The demo's pages in a real browser, offline."""

import json
import re
import shutil
from urllib.parse import parse_qsl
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
CENTRES = """marks => marks.flatMap(mark => {
    const { x, y, width, height } = mark.getBoundingClientRect(), name = mark.__data__.data;
    return name ? [[x + width / 2, y + height / 2, name]] : [] })"""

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


def text_of(path):
    return re.sub(r"<script.*?</script>", "", path.read_text(encoding="utf-8"), flags=re.S)


def in_sight(page, element):
    box = element.bounding_box()
    return -1 <= box["y"] < page.viewport_size["height"] / 2


def look_at(page, figure):
    figure.scroll_into_view_if_needed()
    page.wait_for_function(DRAWN, arg=figure.element_handle(), polling=30)
    assert figure.get_attribute("data-state") == "drawn", figure.locator("h3").inner_text()


def check_every_figure(page, within=""):
    page.locator("#unfold").click()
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
    assert ran == {notebook.name for notebook in catalog.BUILT_IN if not notebook.on_request} | {catalog.GROUP}
    assert "Not run" not in text_of(demo / "index.html")


def test_what_is_for_another_kind_of_recording_is_left_out(demo):
    for path in demo.glob("sub-*/report.html"):
        assert not re.search('id="not-run"|It is for|along one shaft', text_of(path)), path
    assert "Not run. Without a tracker" in text_of(demo / "sub-03" / "report.html")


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
    assert len(pages) == 12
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
    checks = page.locator(".checks:visible").bounding_box()
    assert checks["y"] + checks["height"] <= 800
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


def test_every_contact_can_be_clicked_and_figures_follow_it(demo, visit):
    page = visit(demo / "sub-01" / "report.html", "#findings&question=trial")
    look_at(page, figure := page.locator("#findings figure:visible"))
    marks = figure.locator(".panel").first.locator(".point").evaluate_all(CENTRES)
    places, names = np.array([mark[:2] for mark in marks]), [mark[2] for mark in marks]
    assert sorted(names) == sorted(read_result_table(demo / "sub-01" / "tables" / "verdict.tsv").channel)
    gaps = np.linalg.norm(places[:, None] - places, axis=2)
    for index in np.argsort(np.sort(gaps)[:, 1])[:6]:  # those that overlap most
        reached = []
        while names[index] not in reached and len(reached) < np.sum(gaps[index] < 8):
            before = page.url
            page.mouse.click(*places[index])
            page.wait_for_timeout(50)
            reached.append(page.locator("nav select").input_value())
            assert page.url != before or len(reached) == 1
        assert names[index] in reached
        assert gaps[index, names.index(reached[0])] < 2

    page.locator("#unfold").click()
    for title in ("One channel with all others", "The spike along a shaft"):
        look_at(page, figure := page.locator(".fold figure.view", has_text=title))
        assert figure.locator("select").input_value() == reached[-1]
    assert reached[-1] in figure.locator(".ytick").all_text_contents()


def test_a_row_is_found_and_opened_by_keyboard_and_its_link_reopens_it(demo, visit):
    page = visit(path := demo / "sub-motor1" / "report.html")
    table = read_result_table(path.parent / "tables" / "motor.tsv")
    row = table[table.movement == "tongue"].sort_values("change_db").iloc[0]
    page.get_by_role("searchbox").fill(f"tongue {row.change_db:.1f}")  # with the keyboard's minus
    page.locator("#listing").get_by_role("button", name=row.channel, exact=True).press("Enter")
    assert in_sight(page, page.locator(":focus"))
    page.locator(".fold > summary", has_text="Coherence").click()
    link = page.url
    page.goto("about:blank")
    page.goto(link)
    assert in_sight(page, page.locator(".fold[open]"))
    assert page.locator("#listing tr.chosen:visible").inner_text().split()[:2] == [row.channel, "tongue"]
    look_at(page, figure := page.locator("#findings figure:visible"))
    assert figure.locator(".gtitle").last.text_content().startswith(f"{row.channel}, tongue")


def test_checks_and_cautions_open_their_own_evidence(demo, visit, tmp_path):
    folder = demo / "sub-01"
    page = visit(shutil.copy(folder / "report.html", tmp_path / "sent alone.html"), "#findings&question=gone")
    assert page.locator("#no-question").is_visible()
    assert not page.locator("#study").is_visible()
    for check in page.locator("button.check:visible").all():
        check.press("Enter")
        look_at(page, page.locator(".evidence:visible figure.view"))
    high = json.loads((folder / "summary.json").read_bytes())["metrics"]["spike_left_high"]
    assert f"at most {np.ceil(100 * high):.0f}%" in page.locator(".check:visible", has_text="Spike left").inner_text()
    for tab, table in (("Trial response", "verdict"), ("busy_calm", "contrasts")):
        page.get_by_role("button", name=tab).click()
        sizes = read_result_table(folder / "tables" / f"{table}.tsv").detectable_db
        assert f"finds {sizes.median():.1f} dB" in page.locator(".check:visible", has_text="Added").inner_text()
        look_at(page, figure := page.locator(".evidence:visible figure.view"))
        assert figure.evaluate("f => f.querySelector('.panel').data[0].y") == pytest.approx(sorted(sizes.dropna()))
        assert page.locator(".caution:visible", has_text="The eyes differed").count() == (tab == "busy_calm")
    for words, title in (("The eyes differed", "The eyes: busy_calm"), ("A potential", "Where the potentials")):
        (caution := page.locator("details.caution:visible", has_text=words)).locator("summary").click()
        caution.locator("a").click()
        assert page.locator(":focus h3").inner_text().startswith(title)
        assert in_sight(page, page.locator(":focus"))
    phase = read_result_table(folder / "tables" / "phase_reset.tsv")
    opens_on = page.locator("[id*=phase_reset] select[name=channel]").first.input_value()
    assert opens_on in set(phase.channel[phase.mechanism != "none"])
    untracked = json.loads((demo / "sub-03" / "summary.json").read_bytes())["checks"]
    impossible = {one["name"] for one in untracked if one["state"] == "impossible"}
    assert impossible >= {"Clock", "Tracker", "Positive control"}


def test_the_paper_gets_the_open_claim_at_print_size(demo, visit):
    table = read_result_table(demo / "sub-01" / "tables" / "contrasts.tsv").set_index("channel")
    row = table.loc[table.brain_db[table.verdict == "cortical"].idxmax()]
    page, files = visit(demo / "sub-01" / "report.html", f"#methods&question=busy_calm&channel={row.name}"), {}
    for kind in ("svg", "tsv"):
        with page.expect_download() as download:
            page.locator(".control .plain:visible", has_text=kind).click()
        assert download.value.suggested_filename == f"sub-01_busy_calm_{row.name}.{kind}"
        files[kind] = download.value.path()
    data, svg = pd.read_csv(files["tsv"], sep="\t"), ElementTree.parse(files["svg"]).getroot()
    points = data.dropna(subset="channel").set_index("channel").loc[table.index]
    np.testing.assert_allclose(points.color, table.response_db, atol=1e-3)
    assert list(points.series) == list(table.verdict)
    recorded = data[data.panel.str.endswith("as recorded") & data.x.between(row.start, row.stop)]
    busy, calm = (recorded.y[recorded.series == name].mean() for name in ("busy", "calm"))
    assert busy - calm == pytest.approx(row.all_db, abs=0.05)
    assert (recorded.low < recorded.y).all()
    assert set(svg.itertext()) >= {*data.x_axis[data.channel.isna()], "busy", "calm", f"c  {row.name}: the effect"}
    points_a_pixel = float(svg.get("width").removesuffix("mm")) * 72 / 25.4 / float(svg.get("viewBox").split()[2])
    pixels = re.findall(r"font-size: ([\d.]+)px", files["svg"].read_text(encoding="utf-8"))
    assert min(map(float, pixels)) * points_a_pixel >= 7
    results, methods = page.locator(".quote:visible").all_inner_texts()
    assert f"At {row.name}, the effect was {row.response_db:.1f} dB" in results
    assert len(methods.split()) < 200
    assert all(words in methods for words in (f"{len(table)} ECoG channels", "reference", "busy against calm"))
    scalp = text_of(demo / "sub-scalp1" / "report.html")
    judged = len(read_result_table(demo / "sub-scalp1" / "tables" / "verdict.tsv"))
    assert f"used {judged} scalp EEG channels" in scalp.partition('id="methods-text"')[2]


def test_the_group_table_sorts_and_links(demo, visit):
    page = visit(demo / "index.html")
    table = page.locator("#listing figure.table:visible")
    table.locator("th", has_text="Saccades").click()
    counts = [int(text.replace(",", "")) for text in table.locator("td:nth-child(6)").all_inner_texts()]
    assert counts == sorted(counts)
    links = [link.get_attribute("href").partition("#") for link in table.locator("a").all()]
    assert all((demo / file).is_file() for file, _, _ in links)
    assert "findings&question=busy_calm" in [address for _, _, address in links]


def test_a_person_on_the_group_page_leads_to_their_report_and_back(demo, visit):
    page = visit(demo / "index.html", "#findings&question=trial")
    look_at(page, figure := page.locator("#findings figure:visible"))
    *place, link = figure.locator(".panel").last.locator(".point").evaluate_all(CENTRES)[0]
    with page.expect_navigation():
        page.mouse.click(*place)
    look_at(page, figure)
    channel = dict(parse_qsl(link))["channel"]
    table = read_result_table(demo / link.partition("/")[0] / "tables" / "verdict.tsv").set_index("channel")
    assert figure.locator(".readout").inner_text() == f"{channel}: {table.reason[channel]}"
    assert page.locator("#study:visible").get_attribute("href") == "../index.html#findings&question=trial"


def test_a_phone_scrolls_over_figures_and_never_sideways(demo, visit):
    page = visit(demo / "sub-01" / "report.html", width=390, has_touch=True)
    look_at(page, figure := page.locator("figure.view").first)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    *place, name = figure.locator(".panel").first.locator(".point").evaluate_all(CENTRES)[-1]
    page.touchscreen.tap(*place)
    page.wait_for_function("name => document.querySelector('nav select').value === name", arg=name)
    finger, before = page.context.new_cdp_session(page), page.evaluate("scrollY")
    box = figure.locator(".panel").last.bounding_box()
    for kind, up in [("touchStart", 0), *(("touchMove", 20 * step) for step in range(1, 8))]:
        touches = [{"x": 200, "y": min(box["y"] + 200, 790) - up}]
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
    finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function("before => scrollY > before + 80", arg=before, timeout=20_000)


def test_printing_at_once_draws_each_figure_for_its_label_or_marks_it(demo, visit):
    page = visit(demo / "sub-02" / "report.html", "#findings&question=trial&open=section-05_coherence")
    figure = page.locator(".fold figure.view", has_text="One channel with all others")
    look_at(page, figure)
    page.evaluate("scrollTo(0, 0)")
    before = figure.evaluate(PLOTTED)
    printed = page.evaluate(
        """() => {
        const picker = document.querySelector('nav select');
        picker.selectedIndex = picker.length - 1;
        picker.dispatchEvent(new Event('change', { bubbles: true }));
        document.querySelector('#section-11_contrasts > summary').click();  // its data cannot have been read yet
        dispatchEvent(new Event('beforeprint'));
        const states = id => [...document.querySelectorAll(`#${id} figure.view`)].map(f => f.dataset.state);
        return ['section-05_coherence', 'section-11_contrasts'].map(states) }"""
    )
    assert [set(states) for states in printed] == [{"drawn"}, {"waiting"}]
    assert figure.evaluate(PLOTTED) != before
    page.emulate_media(media="print")
    late = page.locator("#section-11_contrasts figure.view .panels").last
    assert "not ready" in late.evaluate("panels => getComputedStyle(panels, '::after').content")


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
