"""A user's notebook runs as it would under ``jupyter execute``."""

from dataclasses import replace

import nbformat
import pytest

from eyespike import InputError
from eyespike.run import catalog, pipeline
from eyespike.run.execute import execute
from helpers import write_notebook


def test_a_module_beside_a_notebook_is_imported_and_a_change_to_it_runs_that_again(tiny, tmp_path, pool, monkeypatch):
    def run(folder):
        job = pipeline.Job(tiny.params_file, tmp_path, {"run.notebooks": tmp_path / folder}, ["mine"])
        result = pipeline.run_subject(job, pool)
        assert result.status == 0, result.message
        return result.executed, (tmp_path / "sub-01" / "tables" / "mine.tsv").read_text()

    monkeypatch.setattr(pool, "suited_to", lambda *_: pool.shared())
    own = write_notebook(
        tmp_path / "a" / "mine.ipynb", "import helpers\nsubject.table_path('mine').write_text(helpers.X)"
    )
    (own / "helpers.py").write_text("X = '1'")
    assert [run("a"), run("a")] == [(["mine"], "1"), ([], "1")]
    (own / "helpers.py").write_text("X = '2'")
    assert run("a") == (["mine"], "2")
    assert sorted(file.name for file in own.iterdir()) == ["helpers.py", "mine.ipynb"]
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "mine.ipynb").write_bytes((own / "mine.ipynb").read_bytes())
    (tmp_path / "b" / "helpers.py").write_text("X = '3'")
    assert run("b") == (["mine"], "3")


def test_a_cell_may_say_that_it_raises_and_the_next_notebook_inherits_no_module(tiny, tmp_path, pool):
    def run(source):
        given = {"params_file": str(tiny.params_file), "out_dir": str(tmp_path), "overrides": {}}
        return execute(source, tmp_path / "out" / "mine.ipynb", given, 60, False, pool.shared())

    adding = f"import sys; sys.path.append({str(tmp_path)!r}); import helpers, above"
    source = write_notebook(tmp_path / "a" / "mine.ipynb", adding, "1 / 0", "open('ended', 'w').close()") / "mine.ipynb"
    for module in ("a/helpers.py", "above.py"):
        (tmp_path / module).touch()
    book = nbformat.read(source, 4)
    book.cells[-2].metadata.tags = ["raises-exception"]
    nbformat.write(book, source)
    outcome = run(source)
    assert not outcome.error
    assert (tmp_path / "out" / "ended").exists()
    assert f"file:{tmp_path / 'above.py'}" in outcome.dependencies
    looking = "from importlib.util import find_spec\nassert not find_spec('helpers') and not find_spec('above')"
    assert not run(write_notebook(tmp_path / "b" / "mine.ipynb", looking) / "mine.ipynb").details


def test_the_folder_of_all_copies_stands_for_one_subjects_but_not_for_several(tmp_path):
    write_notebook(tmp_path / "sub-a" / "mine.ipynb")
    assert catalog.notebooks(tmp_path)[-1].path == tmp_path / "sub-a" / "mine.ipynb"
    write_notebook(tmp_path / "sub-b" / "mine.ipynb")
    with pytest.raises(InputError, match="sub-a"):
        catalog.notebooks(tmp_path)


def test_a_subject_is_known_to_be_unchanged_without_a_run(tiny, tmp_path, pool):
    own = write_notebook(
        tmp_path / "own" / "mine.ipynb", "subject.table_path('mine').write_text(str(subject.params.seed))"
    )
    job = pipeline.Job(tiny.params_file, tmp_path, {"run.notebooks": own}, ["mine"])
    assert pipeline.unchanged(job, pool) is None
    report = pipeline.run_subject(job, pool).report
    assert pipeline.unchanged(job, pool) == pipeline.Result("sub-01", report=report)
    for other in ({"force": True}, {"only": ["mine", "detection"]}, {"overrides": job.overrides | {"seed": 5}}):
        assert pipeline.unchanged(replace(job, **other), pool) is None
    (tmp_path / "sub-01" / "tables" / "mine.tsv").write_text("edited")
    assert pipeline.unchanged(job, pool) is None
