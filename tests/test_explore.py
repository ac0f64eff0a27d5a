"""The controls of the notebooks, without a browser."""

import nbformat
import numpy as np
import pandas as pd
import pytest

from eyespike import InputError, Study, Subject, explore, load_params, notebook, simulate_subject
from eyespike.findings import detection as findings
from eyespike.params.edit import save_settings
from eyespike.plots import detection as plots
from eyespike.plots import widgets
from eyespike.review import Session
from eyespike.run import lab
from eyespike.stages import detection, recording
from eyespike.study import study
from helpers import files_in, params_like, write_notebook
from page import run


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    design = {"n_contacts": 8, "sfreq": 512, "n_trials": 24, "conditions": True, "busy_gamma": {6: 5.0}}
    return simulate_subject(tmp_path_factory.mktemp("compared"), seed=3, **design)


@pytest.fixture
def said(monkeypatch):
    """A person is at the other end. This is the HTML of what they are told."""
    words = []
    for module in (explore, notebook, study):
        monkeypatch.setattr(module, "is_live", lambda: True)
    monkeypatch.setattr(notebook, "display", lambda data, **_: words.append(data["text/html"]))
    monkeypatch.setattr(widgets.ViewWidget, "display", lambda _: None)
    yield words
    for state in (
        widgets._shown,
        widgets._chosen,
        widgets._before,
        notebook.sitting.first_cell,
        notebook.sitting.saved,
    ):
        state.clear()


@pytest.fixture
def file(small, tmp_path):
    return params_like(small, tmp_path / "p.yaml")


@pytest.fixture
def opened(subject, file, said):
    """Run a notebook's first cells."""
    return lambda first_cell={}: notebook.start(Subject(file, subject.folder.parent), first_cell)


def panel_of(panel, subject):
    """A panel's controls by their labels, its sentence and its view."""
    panel(subject)
    view = widgets._shown[""][1][-1]
    bar, status = view.controls
    return {control.description: control for control in bar.children}, status, view


@pytest.mark.parametrize(
    ("panel", "label", "value", "saved"),
    [
        (explore.threshold, "Threshold", 15.0, lambda params: params.saccades.threshold == 15),
        (explore.traces, "Method", "bipolar", lambda params: params.cleaning.method == "bipolar"),
        (explore.components, "IC 9", True, lambda params: {1, 9} <= set(params.components.remove)),
        (explore.gamma, "Band (Hz)", (65, 115), lambda params: params.gamma.band == (65, 115)),
    ],
)
def test_each_panel_recomputes_saves_and_is_as_saved_when_its_cell_is_run_again(
    opened, file, panel, label, value, saved
):
    controls, _, view = panel_of(panel, subject := opened())
    before = view.figures
    controls[label].value = value
    assert view.figures != before
    controls["Save"].click()
    assert saved(load_params(file))
    assert panel_of(panel, subject)[0][label].value == value


def test_the_traces_follow_the_components_that_are_ticked(opened):
    (_, status, above), (controls, _, own) = (panel_of(one, opened()) for one in (explore.traces, explore.components))
    for box in [control for label, control in controls.items() if label.startswith("IC")]:
        box.value = False
    for view in (above, own):
        before, after = (np.array(trace["y"]) for trace in view.figures[0]["data"])
        assert after == pytest.approx(before)
    controls["IC 1"].value = True
    assert "ica, without IC 1" in status.value
    for view in (above, own):
        before, after = (np.array(trace["y"]) for trace in view.figures[0]["data"])
        assert np.ptp(after) < 0.6 * np.ptp(before)


def test_the_user_is_told_that_the_first_cell_holds_over_what_a_slider_saved(opened, said):
    controls, status, _ = panel_of(explore.gamma, opened({"gamma.band": (60, 90)}))
    controls["Band (Hz)"].value = (65, 115)
    controls["Save"].click()
    assert "gamma.band still holds" in status.value
    said.clear()
    assert opened({"gamma.band": (60, 90)}).params.gamma.band == (60, 90)
    assert (
        "first cell holds here: gamma.band = [60.0, 90.0]. p.yaml, which a run uses, has gamma.band = [65.0" in said[1]
    )
    said.clear()
    assert opened({"gamma.band": None}).params.gamma.band == (65, 115)
    assert "first cell" not in "".join(said)


def test_a_bad_value_is_blamed_on_where_it_was_given(opened, file):
    controls, status, _ = panel_of(explore.gamma, opened())
    controls["Band (Hz)"].value, before = (80, 80), file.read_text()
    for _ in range(2):
        assert "These values cannot be used" in status.value
        assert file.name not in status.value
        controls["Save"].click()
    assert file.read_text() == before
    with pytest.raises(InputError, match=r"^The notebook's first cell: .*gamma\.band"):
        opened({"gamma.band": (90, 60)})


def test_the_builder_of_contrasts_opens_on_the_one_that_was_saved(compared, tmp_path, said):
    def builder():
        controls, _, view = panel_of(explore.contrast, notebook.start(Subject(compared.params_file, tmp_path), {}))
        return controls, (controls["Compare"].value, controls["Against"].value), view.figures

    controls, pair, figures = builder()
    assert pair == ("busy", "calm")
    controls["Compare"].value, controls["Against"].value = "calm", "busy"
    controls["Save"].click()
    _, pair, reverse = builder()
    assert pair == load_params(compared.params_file).contrasts["calm_busy"] == ("calm", "busy")
    assert reverse != figures


def test_with_no_contrast_the_notebook_says_that_none_is_defined(tiny, tmp_path):
    said = run("11_contrasts", tiny.params_file, tmp_path).said
    assert "No contrasts are defined" in said
    assert "enough trials" not in said


def test_a_step_that_is_edited_in_jupyterlab_never_reaches_the_results(tiny, tmp_path, said):
    swap = {"saccades = detection.detected(as_set)": "saccades = detection.detected(as_set)[::2]"}
    page = run("01_detection", tiny.params_file, tmp_path, swap)
    (table,) = tmp_path.glob("explored/sub-01/*/tables/saccades.tsv")
    assert (pd.read_csv(table, sep="\t").source != "brain").sum() == len(page.names["saccades"])
    assert not files_in(tmp_path / "sub-01")


def test_a_choice_lasts_unless_the_cell_itself_is_given_another(subject, said, monkeypatch):
    data, example, saccades = recording.load(subject), detection.example(subject), detection.saccades(subject)

    def run_cell(request, channel):
        monkeypatch.setattr(widgets, "live_request", lambda: {"metadata": {"cellId": "a"}, "msg_id": request})
        return widgets.ViewWidget(plots.traces(data, example, saccades, None, channel)).pickers["channel"]

    run_cell("first", data.names[0]).value = data.names[1]
    assert run_cell("again", data.names[0]).value == data.names[1]
    assert run_cell("edited", data.names[2]).value == data.names[2]


def test_what_is_exported_in_jupyterlab_goes_aside_even_if_no_setting_differs(tiny, tmp_path, said):
    """Any cell may have been edited."""
    subject = notebook.start(Subject(tiny.params_file, tmp_path), {})
    assert subject.table_path("verdict").is_relative_to(tmp_path / "explored")
    Study(tmp_path).save(pd.DataFrame(columns=list(study.REGION_COLUMNS)))
    assert {name.partition("/")[0] for name in files_in(tmp_path)} == {"explored"}


def test_each_subject_has_copies_that_name_it_and_edits_stay(tiny, tmp_path, monkeypatch):
    def copies(label, named=None, out="out"):
        subject = Subject(params_like(tiny, tmp_path / f"{label}.yaml", f"subject: {label}"), out)
        folder = lab.copy_notebooks(subject, named, ["01_detection"])
        book, names = nbformat.read(folder / "01_detection.ipynb", 4), {}
        exec(book.cells[2].source, names)
        assert "params_file =" not in book.cells[1].source
        assert book.cells[2].source.startswith(f"# The copy of sub-{label}.")
        assert (folder / names["params_file"]).samefile(subject.params_file)
        assert (folder / names["out_dir"]).resolve() == (tmp_path / out).resolve()
        return folder, book

    monkeypatch.chdir(tmp_path)
    for named in (None, tmp_path / "named"):
        folder, book = copies("a", named)
        book.cells[0].source, book.cells[1].outputs = "# Mine", [nbformat.v4.new_output("stream", text="a's number")]
        nbformat.write(book, folder / "01_detection.ipynb")
        (folder / "helpers.py").touch()
        other, its = copies("b", named)
        assert (other.name, its.cells[1].outputs) == ("sub-b", [])
        assert (its.cells[0].source == "# Mine") == (other / "helpers.py").exists() == bool(named)
        again, kept = copies("a", named, out="elsewhere")
        assert (again, kept.cells[:2], len(kept.cells)) == (folder, book.cells[:2], len(book.cells))
    own = write_notebook(tmp_path / "own" / "mine.ipynb")
    before = (own / "mine.ipynb").read_bytes()
    assert copies("a", own)[0] == own
    assert (own / "mine.ipynb").read_bytes() == before


def test_a_review_is_merged_with_an_edit_by_hand(small, opened, file):
    old, typed, *_ = small.contacts.name.iloc[::-1]
    params_like(small, file, f"channels: {{bad: [{old}]}}")
    controls, _, view = panel_of(explore.review, opened())
    controls["Bad channel"].click()
    file.write_text(file.read_text().replace(f"[{old}]", f"[{typed}]"))
    controls["Save"].click()
    assert set(load_params(file).channels.bad) == {typed, view.pickers["channel"].value}
    controls["Bad channel"].click()
    controls["Save"].click()
    assert load_params(file).channels.bad == [typed]


def test_another_edit_by_hand_stays_or_is_warned_of(small, opened, file):
    controls, status, view = panel_of(explore.gamma, opened())
    params_like(small, file, "gamma: {band: [40, 60], baseline: [-0.3, -0.2]}")
    controls["Band (Hz)"].value = (65, 115)
    controls["Save"].click()
    assert "`gamma.band` is now [40.0, 60.0]" in status.value
    assert load_params(file).gamma.band == (40, 60)
    for _ in range(2):
        controls["Save"].click()
        assert (load_params(file).gamma.band, load_params(file).gamma.baseline) == ((65, 115), (-0.3, -0.2))
    (figure,) = widgets._output(view.figures[0]).values()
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
