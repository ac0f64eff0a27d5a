"""The API page is current, and the docstrings that it is made from are complete and true."""

import doctest
import inspect
import re
import runpy
import sys
from contextlib import chdir
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import mne
import pytest

import eyespike

DOCS = Path(__file__).parents[1] / "docs"
api = SimpleNamespace(**runpy.run_path(str(DOCS / "api_page.py")))
DOCUMENTED = dict(api.documented())
EXAMPLES = {name: text for name, found in DOCUMENTED.items() if (text := api.sections(found).get("Examples"))}


def test_the_page_is_current():
    assert (DOCS / "api.md").read_text(encoding="utf-8") == api.page(), "run `make docs`"


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_gives_every_parameter_and_no_other(name):
    found = DOCUMENTED[name]
    listed = api.entries(api.sections(found).get("Parameters", ""))
    assert api.sections(found)[""]
    assert all(about for _, about in listed)
    named = [word for names, _ in listed for word in re.findall(r"\w+", names.partition(" :")[0])]
    assert sorted(named) == sorted(one.name for one in api.parameters(found))


def test_every_function_and_class_has_an_example():
    assert {name for name in eyespike.__all__ if ">>>" not in EXAMPLES.get(name, "")} == {"InputError", "Unavailable"}
    assert not [name for name, text in EXAMPLES.items() if "+SKIP" in text]


def test_the_examples_outside_the_api_run():
    package, runner, said = Path(eyespike.__file__).parent, doctest.DocTestRunner(verbose=False), []
    for file in (file for file in package.rglob("*.py") if ">>>" in file.read_text(encoding="utf-8")):
        module = import_module(".".join(file.relative_to(package.parent).with_suffix("").parts))
        for test in doctest.DocTestFinder().find(module):
            if not any(example in inspect.cleandoc(test.docstring) for example in EXAMPLES.values()):
                runner.run(test, out=said.append)
    assert runner.tries
    assert not runner.failures, "".join(said)


@pytest.fixture(scope="module")
def ready(tmp_path_factory):
    """The folder and the names that the page's examples start from."""
    with chdir(folder := tmp_path_factory.mktemp("examples")):
        exec(api.SETUP, names := {})
    return folder, names


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs(name, ready, monkeypatch):
    folder, names = ready
    monkeypatch.chdir(folder)
    fresh = {key: names[key].copy() for key in ("raw", "epochs", "saccades")}
    given = vars(sys.modules[DOCUMENTED[name].__module__]) | names | fresh
    test, said = doctest.DocTestParser().get_doctest(EXAMPLES[name], given, name, name, 0), []
    # MNE logs to the standard output.
    with mne.use_log_level("error"):
        result = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test, out=said.append)
    assert result.attempted
    assert not result.failed, "".join(said)
