"""One subject from params file to report: run the notebooks that are out of date, then render."""

import errno
import json
import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from eyespike.errors import InputError
from eyespike.params.schema import Params
from eyespike.plots.theme import TEMPLATE
from eyespike.run import catalog, claims, owner
from eyespike.run.pool import KernelPool, room_for_two
from eyespike.store import places, provenance
from eyespike.store.record import Record
from eyespike.store.results import FORMAT_VERSION, set_status, write_summary
from eyespike.subject import Subject
from eyespike.support.files import sweep, write_text
from eyespike.support.words import listed

_RESOLVED = "../.cache/params.yaml"  # as a kernel sees it
_FEWEST_FOR_TWO = 3  # notebooks, for a second kernel to make up for its start
_DEEPEST = 100  # characters of the longest path within the cache


@dataclass(frozen=True)
class Job:
    """What to do for one subject. Paths are absolute, so that any process or machine can take it."""

    params_file: Path
    out_dir: Path
    overrides: dict[str, Any] = field(default_factory=dict)
    only: list[str] = field(default_factory=list)
    force: bool = False
    show_progress: bool = False
    grouped: bool = True  # the group page will be made too


@dataclass
class Result:
    """How a subject ended: ``status`` is the exit status that it calls for."""

    name: str
    status: int = 0
    message: str = ""
    report: Path | None = None
    executed: list[str] = field(default_factory=list)


def _require_room(folder: Path) -> None:
    """Unless it is told otherwise, Windows ends a path at 260 characters. Better to learn that before the run."""
    deepest = folder / ".cache" / f"{os.getpid()}".ljust(_DEEPEST, "x")
    try:
        deepest.touch()
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENAMETOOLONG):
            raise
        raise InputError(folder, "its path leaves no room for the files within", "Choose a shorter --out.") from None
    deepest.unlink()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other run works in a folder. The system frees the lock of one that is killed."""
    (folder / ".cache").mkdir(parents=True, exist_ok=True)
    _require_room(folder)
    lock = FileLock(folder / ".cache" / "run.lock")
    try:
        lock.acquire(timeout=0.5)
    except Timeout:
        print(f"Waiting for another run that is using {folder}", file=sys.stderr)
        lock.acquire()
    try:
        for place in (folder, folder / "tables", folder / "notebooks"):
            sweep(place)
        yield
    finally:
        lock.release()


def run_subject(job: Job, kernels: KernelPool) -> Result:
    """Bring one subject's results up to date. Faults are returned, not raised."""
    result, folder = Result(job.params_file.name), None
    try:
        subject = Subject(job.params_file, job.out_dir, job.overrides)
        result.name = subject.folder.name
        if not catalog.select(catalog.notebooks(subject.params.run.notebooks), job.only):
            raise InputError("only", "the group page is no subject's", "Make it with `eyespike run --only group`.")
        with locked(subject.folder):
            owner.require_own(subject)
            # Only now are its results ours to mark as failed. Those that are kept apart from their recording stand.
            folder = None if owner.is_away(subject) else subject.folder
            _Run(subject, job, result, kernels).go()
        return result
    except InputError as error:
        result.status, result.message = 2, str(error)
    except OSError as error:
        result.status = 1
        result.message = f"{error.filename or job.out_dir}: {error.strerror or error}. Earlier results are kept."
    if folder:
        record_failure(folder, "Its input was refused." if result.status == 2 else "A file could not be written.")
    return result


def unchanged(job: Job, kernels: KernelPool) -> Result | None:
    """A subject's result if a run would find nothing to do, which is told faster than a process starts."""
    with suppress(InputError, OSError):
        subject = Subject(job.params_file, job.out_dir, job.overrides)
        result = Result(subject.folder.name, report=subject.folder / "report.html")
        return result if not job.force and _Run(subject, job, result, kernels).is_up_to_date() else None
    return None


def record_failure(folder: Path, reason: str) -> None:
    """Tell the group page that a subject's last run failed, leaving its files in place."""
    try:
        set_status(folder, "failed", reason)
    except OSError:
        print(f"{folder}: the failure could not be recorded in summary.json", file=sys.stderr)


class _Run:
    """From before it changes the first result until it has written the last, the summary says "unfinished"."""

    def __init__(self, subject: Subject, job: Job, result: Result, kernels: KernelPool) -> None:
        self.subject, self.job, self.result, self.folder = subject, job, result, subject.folder
        self.params: Params = subject.params.model_copy()
        self.record = Record(self.folder)
        self.same_as_before = self.record.is_of(self.params)
        self.notebooks = catalog.notebooks(self.params.run.notebooks)
        self.names, self.kernels = " ".join(notebook.name for notebook in self.notebooks), kernels
        self.done: set[str] = set()
        self.failures: dict[str, str] = {}
        self._recording, self._answered = threading.Lock(), threading.Event()
        self._answered.set()

    def go(self) -> None:
        wanted = catalog.select(self.notebooks, self.job.only)
        if not self.record.steps and any(one.name in wanted and not one.file for one in self.notebooks):
            self.kernels.shared()  # it imports while the recording is opened
        plan = self._plan()
        owner.claim(self.subject)
        if self.job.force:
            self.subject.cache.drop()
        self._find_done(plan, but=wanted if self.job.force else set())
        self._execute_all([one for one in self.suitable if one.name in wanted], plan["n_bytes"])
        with ThreadPoolExecutor(1) as pool:  # deleting gigabytes takes a while
            dropped = pool.submit(self.subject.cache.drop, only_working=True) if self.result.executed else None
            self._report(plan)
        if dropped:
            dropped.result()

    def is_up_to_date(self) -> bool:
        if not self._has_plan():
            return False
        self._find_done(plan := self.record.steps["plan"], but=set())
        due = catalog.select(self.notebooks, self.job.only) & {one.name for one in self.suitable} - self.done
        return not due and self.record.holds("report", self._report_source(plan), self.params)

    def _find_done(self, plan: dict[str, Any], but: set[str]) -> None:
        self.suitable = [one for one in self.notebooks if not plan["reasons"][one.name]]
        for notebook in self.suitable:
            if notebook.name not in but and self._is_done(notebook):
                self.done.add(notebook.name)

    def _say(self, words: str) -> None:
        print(f"{self.folder.name}  {words}\n", end="", file=sys.stderr, flush=True)  # in one piece: two threads speak

    def _begin(self) -> None:
        set_status(self.folder, "unfinished", "Its last run was cut short, or is still going on.")

    def _depends(self, read: provenance.Dependencies) -> provenance.Dependencies:
        """With the settings as this run has them: a notebook that changes one for itself does so every time."""
        keys = ["code:all", *(key for key in read if key.startswith("setting:"))]
        return read | {key: provenance.state(key, self.params) for key in keys}

    def _is_done(self, notebook: catalog.Notebook) -> bool:
        """It is not if it used a file of an earlier notebook that is not."""
        if not self.record.holds(notebook.name, provenance.digest(notebook.path.read_bytes()), self.params):
            return False
        stale = [name for name in self._before(notebook) if name not in self.done]
        return not self.record.steps[notebook.name]["used"].keys() & self.record.files(stale).keys()

    def _check_again(self, notebooks: list[catalog.Notebook]) -> None:
        """A result has changed, which these may have read in an earlier run."""
        for notebook in notebooks:
            if notebook.name in self.done - set(self.result.executed) and not self._is_done(notebook):
                self.done.remove(notebook.name)

    def _before(self, notebook: catalog.Notebook) -> list[str]:
        return [one.name for one in self.notebooks[: self.notebooks.index(notebook)]]

    def _has_plan(self) -> bool:
        return self.record.holds("plan", self.names, self.params)

    def _plan(self) -> dict[str, Any]:
        if not self._has_plan():
            from eyespike.run import preflight

            with provenance.recording() as read:
                plan = preflight.check(self.subject)
            kept = {key: value for key, value in vars(plan).items() if key != "remarks"}
            self.record.remember("plan", self.names, self._depends(read), **kept)
        return self.record.steps["plan"]

    def _execute_all(self, wanted: list[catalog.Notebook], n_bytes: int) -> None:
        """A user's notebook may read any table, so it waits for all before it, which may also make it due."""
        # First, so that no notebook reads them.
        self._forget_all_but([*self.done, *(one.name for one in wanted)])
        if not (due := [one for one in wanted if one.name not in self.done]):
            return
        self._begin()
        # Kernels read the settings as resolved here, so an executed notebook holds no path of the user's.
        write_text(self.folder / ".cache" / "params.yaml", self.params.model_dump_json(indent=1))
        together = [one for one in takewhile(lambda one: not one.file, wanted) if one in due]
        together.sort(key=lambda one: [*catalog.ANSWERING, *catalog.DESCRIBING].index(one.name[:2]))
        if len(together) >= _FEWEST_FOR_TWO and room_for_two(n_bytes):
            import_module("eyespike.run.execute")  # two threads that import one package at once can deadlock
            if any(one.name == catalog.VERDICT for one in together):
                self._answered.clear()
            self.kernels.side_by_side(
                self._in_turn, together, lambda: import_module("eyespike.report.render").warm_up()
            )
        for notebook in [*together, *wanted]:
            if notebook.name not in self.done and notebook.name not in self.result.executed:
                self._execute(notebook)
        order = [one.name for one in self.notebooks]
        self.result.executed.sort(key=order.index)
        self.failures = {name: self.failures[name] for name in order if name in self.failures}

    def _in_turn(self, notebook: catalog.Notebook, lane: int) -> None:
        if notebook.name[:2] in catalog.DESCRIBING:
            self._answered.wait()
        try:
            self._execute(notebook, lane)
        finally:
            self._answer(notebook, "")

    def _answer(self, notebook: catalog.Notebook, printed: str) -> None:
        for line in filter(None, printed.splitlines()):
            self._say(line)
        if notebook.name == catalog.VERDICT:
            self._answered.set()

    def _execute(self, notebook: catalog.Notebook, lane: int = 0) -> None:
        from eyespike.run.execute import execute

        if self.result.status == 2:
            return
        source, started = provenance.digest(notebook.path.read_bytes()), time.monotonic()
        target = self.folder / "notebooks" / f"{notebook.name}.ipynb"
        parameters = {"params_file": _RESOLVED, "out_dir": "../..", "overrides": {}}
        kernel, watched = self.kernels.suited_to(notebook.path, lane), self.job.show_progress and not lane
        with self._recording:
            earlier = [name for name in self._before(notebook) if name in self.done]
            claim = claims.Claim(self.folder, notebook, list(self.record.files(earlier)))
        timeout, answered = self.params.run.cell_timeout, partial(self._answer, notebook)
        outcome = execute(notebook.path, target, parameters, timeout, watched, kernel, claim.turn, answered)
        with self._recording:
            self.result.executed.append(notebook.name)
            self._say(f"{notebook.name}  {'failed' if outcome.error else f'{time.monotonic() - started:.0f} s'}")
            if not outcome.error:
                wrote, used, changed = claim.settle(outcome.asked, self.params, self._say)
                self.record.remember(
                    notebook.name, source, self._depends(outcome.dependencies), [f"notebooks/{target.name}", *wrote],
                    used, earlier, changed=_portable(changed, self.job.params_file.parent),
                )  # fmt: skip
                self.done.add(notebook.name)
                self._check_again(self.suitable[self.suitable.index(notebook) + 1 :])
                return
            self.failures[notebook.name] = outcome.error
            if self.result.status == 2:  # the other kernel has met bad input meanwhile, and most likely the same
                return
            self.result.status = 2 if outcome.bad_input else 1
            if outcome.bad_input:
                self.result.message = outcome.details.replace(_RESOLVED, str(self.job.params_file))
            else:
                self.result.message += f"{notebook.name}: {outcome.error} See {target.with_suffix('.error.txt')}\n"

    def _forget_all_but(self, names: list[str]) -> None:
        if stale := [name for name in self.record.steps if name not in ("plan", "report", *names)]:
            self._begin()
            self.record.forget(stale)
            self._say(f"The results of {listed(stale)} were out of date, and are removed.")
            self._check_again(self.suitable)

    def _keep_only(self, done: list[str]) -> None:
        """What is not in the report no longer follows from the settings."""
        self._forget_all_but(done)
        if not self.same_as_before and (strays := claims.strays(self.folder, self.record)):
            place = places.move_aside(self.folder, strays)
            self._say(f"No notebook of this run wrote {listed(strays)}. Moved to {place}.")

    def _report_source(self, plan: dict[str, Any]) -> str:
        steps = [self.record.steps[one.name] for one in self.suitable if one.name in self.done]
        return provenance.digest(json.dumps([plan, steps], sort_keys=True))

    def _report(self, plan: dict[str, Any]) -> None:
        done, source = [one.name for one in self.suitable if one.name in self.done], self._report_source(plan)
        self.result.report = self.folder / "report.html"
        if not self.failures and self.record.holds("report", source, self.params):
            return
        from eyespike.report.render import Page, Section, package_versions

        ran = [*done, *self.failures]
        sections = [
            Section(
                one.name, one.title, self.folder / "notebooks" / f"{one.name}.ipynb" if one.name in done else None,
                self.failures.get(one.name) or plan["reasons"][one.name] or one.why_not_run,
                one.name in self.failures, applies=not (plan["reasons"][one.name] or one.on_request) or one.name in ran,
            )
            for one in self.notebooks
        ]  # fmt: skip
        simulated = "No person was recorded." * self.params.simulated
        named = {"Subject": self.params.subject, "session": self.params.session, "task": self.params.task}
        page = Page(
            ", ".join(f"{key} {value}" for key, value in named.items() if value),
            plan["description"],
            sections,
            TEMPLATE,
            simulated,
            in_study=self.job.grouped or (self.job.out_dir / "index.html").exists(),
        )
        html, incomplete = page.html(), self.folder / "report-incomplete.html"
        if self.failures and self.result.report.exists():  # the last good report stays
            self.result.report = incomplete
            write_text(incomplete, html)
            record_failure(self.folder, " ".join(f"{name}: {error}" for name, error in self.failures.items()))
            return
        self._begin()
        write_text(self.result.report, html)
        incomplete.unlink(missing_ok=True)
        self._keep_only(done)
        summary = {
            "format_version": FORMAT_VERSION,
            "subject": self.params.subject,
            "session": self.params.session,
            "task": self.params.task,
            "status": "failed" if self.failures else "done",
            "error": " ".join(f"{name}: {error}" for name, error in self.failures.items()),
            "simulated": self.params.simulated,
            "notebooks": {one.name: "done" if one.body else one.reason for one in sections},
            "findings": [f"{one['headline']} {one['text']}".strip() for one in page.findings],
            "answer": page.answer,
            "checks": page.checks,
            "cautions": page.cautions,
            "metrics": page.metrics,
            "settings": _portable(self.params.model_dump(), self.job.params_file.parent),
            "versions": package_versions(),
            "run_starts": plan["run_starts"],
            "files": {
                file: content for file, content in self.record.files(done).items() if not file.startswith("notebooks/")
            },
            "other_settings": {file: own for name in done for file, own in self.record.steps[name]["changed"].items()},
        }
        write_summary(self.folder, summary)
        settings = self._depends({f"setting:{name}": "" for name in Params.model_fields})
        self.record.remember("report", "" if self.failures else source, settings, ["report.html", "summary.json"])


def _portable(settings: Any, folder: Path) -> Any:
    """Settings with paths relative to the params file, as the user wrote them."""
    if isinstance(settings, dict):
        return {key: _portable(value, folder) for key, value in settings.items()}
    if isinstance(settings, list | tuple):
        return [_portable(value, folder) for value in settings]
    if isinstance(settings, Path):
        return Path(os.path.relpath(settings, folder)).as_posix() if settings.anchor == folder.anchor else settings.name
    return settings
