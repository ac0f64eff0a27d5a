"""What notebooks begin with."""

import pytest
from IPython.core.interactiveshell import InteractiveShell

from eyespike import Unavailable, notebook


@pytest.fixture
def shell(subject, monkeypatch):
    def lacking():
        raise Unavailable("There is no tracker.")

    shell, shown = InteractiveShell.instance(), []
    monkeypatch.setattr(notebook, "show", shown.append)
    changed = notebook.start(subject, {"gamma.band": (60, 90), "gamma.q": None, "motor.alpha": None})
    shell.user_ns.update(lacking=lacking, shown=shown, subject=changed)
    yield shell
    notebook.start_afresh()
    InteractiveShell.clear_instance()


def test_settings_are_changed_only_where_given_and_shown_with_their_meaning(shell):
    assert shell.user_ns["subject"].params.gamma.band == (60, 90)
    table = shell.user_ns["shown"][0].table
    assert list(table.Value) == ["[60.0, 90.0]", "0.01", "not set"]
    assert "(Hz)" in table.Meaning[0]


def test_a_cell_that_the_data_cannot_support_stops_with_those_that_need_it(shell):
    cells = [
        "old = 1",
        "kept = 2\nold = lacking()\nsubject = subject",
        "later = old + 1",
        "later",
        "kept, subject.label",
    ]
    results = [shell.run_cell(cell) for cell in cells]
    assert all(result.success for result in results)
    assert [result.result for result in results] == [None] * 4 + [(2, "01")]
    assert ["There is no tracker." in note.text for note in shell.user_ns["shown"][1:]] == [True, False, False]
    assert shell.run_cell("old = 5").success
    assert shell.run_cell("old + 1").result == 6


def test_other_errors_are_raised_and_the_next_notebook_starts_unguarded(shell):
    assert isinstance(shell.run_cell("1 / 0").error_in_exec, ZeroDivisionError)
    lacking = shell.user_ns["lacking"]
    assert shell.run_cell("import eyespike.notebook\neyespike.notebook.start_afresh()\nlater = 1").success
    shell.user_ns["lacking"] = lacking
    assert isinstance(shell.run_cell("lacking()").error_in_exec, Unavailable)
