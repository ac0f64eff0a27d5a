"""A user's notebook runs as it would under ``jupyter execute``."""

import nbformat

from eyespike.run import pipeline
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
