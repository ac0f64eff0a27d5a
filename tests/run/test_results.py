"""A subject's folder holds the results of one set of settings, whatever is done in whatever order.

Three short notebooks with the real stages stand in for the built-in ones, and share one kernel.
"""

import json
import shutil
from contextlib import nullcontext, suppress
from functools import cache
from itertools import count
from unittest.mock import patch

import mne
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from eyespike import Subject, Unavailable, load_params
from eyespike.params.edit import save_settings
from eyespike.run import batch, catalog, execute, pipeline
from eyespike.run import pool as pools
from eyespike.run.cli import main
from eyespike.stages import detection, trials
from eyespike.study import Study
from helpers import files_in, params_like, write_notebook

START = """from eyespike.notebook import save, start
from eyespike.stages import blinks, cleaning, detection, spectra, trials
subject = start(subject, tried)"""
MINE = "from eyespike.io.tables import write_table\nwrite_table(trials.power(subject), subject.table_path('mine'), {})"
NOTEBOOKS = {
    "01_detection": "save(subject, detection.export, blinks.export, trials.export)",
    "03_ica_cleaning": "save(subject, cleaning.export_recording)",
    "04_spectra": f"save(subject, trials.export_power)\n{MINE}",
}
CHANGES = [
    {"cleaning.method": "none"},
    {"cleaning.method": "spike_model"},
    {"gamma.band": [60, 90]},
    {"gamma.band": [70, 100]},
]


@pytest.fixture(scope="module", autouse=True)
def stand_ins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built-in")
    shutil.copy(catalog.Notebook(catalog.GROUP, "").path, folder)
    for name, cell in NOTEBOOKS.items():
        write_notebook(folder / f"{name}.ipynb", START, cell)
    with pytest.MonkeyPatch.context() as patches:
        for module in (catalog, pools):
            patches.setattr(module, "built_in_folder", lambda: folder)
        patches.setattr(catalog, "BUILT_IN", [one for one in catalog.BUILT_IN if one.name in NOTEBOOKS])
        patches.setattr(pipeline, "room_for_two", lambda _: False)
        yield


class Bench:
    """What a user does with one subject."""

    def __init__(self, truth, base, pool):
        base.mkdir(exist_ok=True)
        self.file, self.out, self.pool = params_like(truth, base / "p.yaml", "# mine"), base / "out", pool
        self.folder, self.bids = self.out / "sub-01", base / "bids"

    def run(self, only=(), status=0, **overrides):
        # Here a user's notebooks share the kernel too, since each of its own would take seconds.
        with patch.object(self.pool, "suited_to", lambda *_: self.pool.shared()):
            result = pipeline.run_subject(pipeline.Job(self.file, self.out, overrides, list(only)), self.pool)
        assert result.status == status, result.message
        return result.executed

    def interrupt(self, after):
        """Stop a run once so many notebooks have written their files, before it has taken note of the last."""
        real, n_run = execute.execute, count(1)

        def stopping(*arguments):
            outcome = real(*arguments)
            if next(n_run) == after:
                raise KeyboardInterrupt
            return outcome

        with patch.object(execute, "execute", stopping), suppress(KeyboardInterrupt):
            self.run()

    def explore(self, name, tried):
        given = {"params_file": str(self.file), "out_dir": str(self.out), "overrides": {}, "tried": tried}
        target = self.file.with_name("explored.ipynb")
        outcome = execute.execute(catalog.Notebook(name, "").path, target, given, 600, False, self.pool.shared())
        assert not outcome.error, outcome.details

    def export(self):
        return main(["export", str(self.out), "--bids", str(self.bids)])

    def pool_subjects(self):
        with patch.object(batch, "KernelPool", lambda: nullcontext(self.pool)):
            assert main(["run", str(self.file), "--out", str(self.out), "--only", "group"]) == 0
        return (self.out / "index.html").read_text(encoding="utf-8")

    def summary(self):
        return json.loads((self.folder / "summary.json").read_bytes())

    def numbers(self):
        """The tables and the cleaned samples."""
        found = {name: content for name, content in files_in(self.folder).items() if name.startswith("tables/")}
        for file in self.folder.glob("*.fif"):
            found[file.name] = mne.io.read_raw(file, verbose="error").get_data().tobytes()
        return found

    def description(self):
        return json.loads(next(self.bids.glob("sub-01/ieeg/*_ieeg.json")).read_bytes())["Description"]


@pytest.fixture
def bench(tiny, tmp_path, pool):
    return Bench(tiny, tmp_path, pool)


def test_whatever_is_done_the_folder_is_that_of_a_fresh_run_or_says_that_it_is_not(tiny, tmp_path, pool):
    places, seen = (tmp_path / str(n) for n in count()), set()

    @cache
    def fresh(method, band, notebooks):
        new = Bench(tiny, next(places), pool)
        new.run(notebooks, **{"cleaning.method": method, "gamma.band": band})
        return new.numbers()

    class Machine(RuleBasedStateMachine):
        @initialize()
        def first_run(self):
            self.bench = Bench(tiny, next(places), pool)
            self.run(())

        def leaving_the_results(self, act):
            before = files_in(self.bench.folder)
            outcome = act()
            assert files_in(self.bench.folder) == before
            return outcome

        @rule(only=st.sampled_from([(), (), ("spectra",)]))
        def run(self, only):
            self.bench.run(only)
            summary, params = self.bench.summary(), load_params(self.bench.file)
            assert (summary["status"], summary["settings"]["cleaning"]["method"]) == ("done", params.cleaning.method)
            assert tuple(summary["settings"]["gamma"]["band"]) == params.gamma.band
            assert self.leaving_the_results(lambda: self.bench.run(only)) == []

        @rule(change=st.sampled_from(CHANGES))
        def change_for_one_run(self, change):
            self.bench.run(**change)

        @rule(change=st.sampled_from(CHANGES))
        def save(self, change):
            self.leaving_the_results(lambda: save_settings(self.bench.file, change))
            assert "# mine" in self.bench.file.read_text()

        @rule(change=st.sampled_from(CHANGES), after=st.integers(1, 2))
        def interrupt(self, change, after):
            self.save(change)
            self.bench.interrupt(after)
            self.export()

        @rule(name=st.sampled_from(list(NOTEBOOKS)[1:]), tried=st.sampled_from([*CHANGES, {}]))
        def explore(self, name, tried):
            before = files_in(self.bench.folder)
            self.bench.explore(name, tried)
            assert before.items() <= files_in(self.bench.folder).items()

        @rule()
        def export(self):
            summary, status = self.bench.summary(), self.leaving_the_results(self.bench.export)
            assert (status == 0) == (summary["status"] == "done" and "cleaned_raw.fif" in self.bench.numbers())
            if status == 0:
                assert summary["settings"]["cleaning"]["method"] in self.bench.description()
                (power,) = self.bench.bids.rglob("*trialPower_table.tsv")
                assert power.read_bytes() == self.bench.numbers()["tables/trial_power.tsv"]
            seen.add(f"export {status}")

        @rule()
        def drop_cache(self):
            assert self.leaving_the_results(lambda: main(["drop-cache", str(self.bench.out)])) == 0

        @invariant()
        def whole_or_marked(self):
            summary = self.bench.summary()
            seen.add(summary["status"])
            assert Study(self.bench.out).subjects() == ["01"] * (summary["status"] == "done")
            if summary["status"] == "done":
                chosen = summary["settings"]["cleaning"]["method"], tuple(summary["settings"]["gamma"]["band"])
                ran = tuple(name for name, outcome in summary["notebooks"].items() if outcome == "done")
                # A notebook that is run alone with the same settings may add what `--only` left out.
                assert (
                    fresh(*chosen, ran).items()
                    <= self.bench.numbers().items()
                    <= fresh(*chosen, tuple(NOTEBOOKS)).items()
                )

    run_state_machine_as_test(Machine, settings=settings(max_examples=6, stateful_step_count=14, phases=["generate"]))
    assert seen == {"done", "unfinished", "export 0", "export 2"}


def test_a_file_that_two_notebooks_write_is_the_firsts_and_reruns_change_nothing(bench, capsys):
    """As the released copies of the notebooks on spectra and on contrasts do."""
    own = bench.file.with_name("own")
    write_notebook(
        own / "20_same.ipynb", START, "trials.export_power(subject); subject.table_path('a').write_text('a')"
    )
    write_notebook(own / "21_other.ipynb", "subject.table_path('trial_power').write_text('other')")
    copying = "open('../tables/b.tsv', 'wb').write(subject.table_path('trial_power').read_bytes())"
    write_notebook(own / "22_reads.ipynb", copying)
    save_settings(bench.file, {"run.notebooks": str(own)})
    bench.run(["same"])
    for band in ([70, 100], [60, 90]):
        save_settings(bench.file, {"gamma.band": band})
        bench.run()
        before = files_in(bench.folder)
        assert bench.run() == bench.run() == []
        assert files_in(bench.folder) == before
        assert before["tables/b.tsv"] == before["tables/trial_power.tsv"] == before["tables/mine.tsv"]
        assert "tables/a.tsv" in before
    assert "21_other also writes tables/trial_power.tsv" in capsys.readouterr().err
    assert files_in(bench.out / "explored") == {"sub-01/21_other/tables/trial_power.tsv": b"other"}


@pytest.mark.parametrize("path", ["subject.table_path('mine')", "subject.folder / 'tables' / 'mine.tsv'"])
def test_what_is_made_of_another_notebooks_table_follows_it(bench, path):
    reading = f"subject.depends_on([path := {path}] * {'folder' in path})"
    copying = "if path.exists(): subject.table_path('copy').write_bytes(path.read_bytes())"
    own = write_notebook(bench.out.with_name("own") / "copy.ipynb", reading, copying)
    save_settings(bench.file, {"run.notebooks": str(own)})
    for band, only in (([70, 100], ["spectra"]), ([60, 90], ["spectra"]), ([70, 100], []), ([70, 100], ["spectra"])):
        bench.run([*only, "copy"], **{"gamma.band": band})
        numbers = bench.numbers()
        assert numbers.get("tables/copy.tsv") == numbers.get("tables/mine.tsv")
        assert ("tables/copy.tsv" in numbers) == bool(only)


def test_a_value_that_is_tried_leaves_the_results_alone_and_is_kept_under_its_name(bench):
    bench.explore("03_ica_cleaning", {"cleaning.method": "none"})
    assert not bench.numbers()
    bench.run()
    before, subject = files_in(bench.folder), Subject(bench.file, bench.out)
    bench.explore("03_ica_cleaning", {"cleaning.method": "none"})
    changed = subject.with_settings({"gamma.band": [60, 90]})
    trials.export_power(changed)
    assert files_in(bench.folder) == before
    assert changed.table_path("trial_power").read_bytes() != subject.table_path("trial_power").read_bytes()
    assert subject.table_path("trial_power").read_bytes() == before["tables/trial_power.tsv"]
    tried = next(bench.out.glob("explored/sub-01/cleaning.method-none_*"))
    assert (tried / "cleaned_raw.fif").exists()
    assert load_params(tried / "settings.json").cleaning.method == "none"
    with pytest.raises(Unavailable, match="not written with these settings"):
        changed.table("mine")


def test_a_value_that_is_left_in_a_copy_of_a_notebook_is_named_in_the_export(bench, capsys):
    cells = "tried = {'cleaning.method': 'none'}", START, NOTEBOOKS["03_ica_cleaning"]
    bench.run(**{"run.notebooks": write_notebook(bench.file.with_name("own") / "03_ica_cleaning.ipynb", *cells)})
    assert "sets cleaning.method for itself" in capsys.readouterr().err
    assert bench.export() == 0
    assert bench.description().startswith("Not cleaned")


def test_a_run_that_was_cut_short_or_a_changed_file_is_known_to_every_reader(bench, capsys):
    def refused(words):
        assert bench.export() == 2
        assert words in capsys.readouterr().err
        assert not bench.bids.exists()

    bench.run()
    save_settings(bench.file, {"cleaning.method": "none"})
    bench.interrupt(after=1)
    refused("cut short")
    assert "0 of 1 subject was analysed" in (page := bench.pool_subjects())
    assert "Unfinished. Its last run was cut short" in page
    subject = Subject(bench.file, bench.out)
    with pytest.raises(Unavailable, match="unfinished"):
        subject.table("mine")
    with pytest.warns(UserWarning, match="unfinished"):
        assert (subject.table("trial_power").eval("gamma_db_before - gamma_db_after") == 0).all()
    bench.run()
    assert subject.table("mine").equals(subject.table("trial_power"))
    (bench.folder / "tables" / "saccades.tsv").unlink()
    refused("tables/saccades.tsv has gone")
    assert Study(bench.out).subjects() == []
    assert bench.run() == ["01_detection"]
    with open(bench.folder / "cleaned_raw.fif", "r+b") as file:
        file.truncate(100_000)
    refused("cleaned_raw.fif has changed")
    assert bench.run() == ["03_ica_cleaning"]
    assert bench.export() == 0


def test_results_can_be_moved_and_are_pooled_without_their_recordings(tiny, tmp_path, pool):
    bench = Bench(tiny, tmp_path, pool)
    shutil.copytree(tiny.params_file.parent, tmp_path / "data")
    bench.file = tmp_path / "data" / "params.yaml"
    bench.run()
    bench.out = bench.out.rename(tmp_path / "moved")
    before = files_in(bench.out / "sub-01")
    assert "1 of 1 subject was analysed" in bench.pool_subjects()
    assert bench.run() == []
    (tmp_path / "data" / "ieeg.vhdr").unlink()
    bench.run(status=2)
    assert "1 of 1 subject was analysed" in bench.pool_subjects()
    assert files_in(bench.out / "sub-01") == before


def test_a_table_of_no_notebook_stays_only_while_the_settings_do(bench, capsys):
    bench.run(["spectra"])
    detection.export(Subject(bench.file, bench.out))
    bench.run(["ica_cleaning"])
    added = bench.numbers()["tables/saccades.tsv"]
    log = bench.folder / "tables" / "log.tsv"
    log.write_text("rt\n" + 14 * "0.5\n")
    bench.run(["spectra"], **{"trials.log": log})
    assert log.exists()  # an input is never moved
    assert "tables/saccades.tsv" not in bench.numbers()
    assert "No notebook of this run wrote tables/saccades" in capsys.readouterr().err
    assert files_in(bench.out / "explored" / "sub-01" / "earlier-1")["tables/saccades.tsv"] == added


def test_a_table_that_a_notebook_asks_for_but_no_longer_writes_goes(bench):
    cell = "path = subject.table_path('rare')\nif subject.params.seed == 0: path.write_text('0')"
    own = {"run.notebooks": write_notebook(bench.file.with_name("own") / "rare.ipynb", cell)}
    for seed in (0, 1):
        bench.run(["rare"], seed=seed, **own)
        assert (bench.folder / "tables" / "rare.tsv").exists() == (seed == 0)


def test_every_part_of_a_long_recording_is_a_result(bench):
    split = "import eyespike.io.fif\nsize = '2GB' if subject.params.seed else 2**20 + 500_000"
    saving = f"with patch.object(eyespike.io.fif, 'SPLIT_SIZE', size): {NOTEBOOKS['03_ica_cleaning']}"
    cells = START, "from unittest.mock import patch", split, saving
    own = {"run.notebooks": write_notebook(bench.out.with_name("own") / "03_ica_cleaning.ipynb", *cells)}
    bench.run(["03"], **own)
    assert "cleaned_raw-1.fif" in bench.summary()["files"]
    assert bench.export() == 0
    bench.run(["03"], seed=1, **own)
    assert [name for name in files_in(bench.out) if name.endswith(".fif")] == ["sub-01/cleaned_raw.fif"]
