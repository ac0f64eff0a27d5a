"""Many subjects: one after another, in parallel processes, or on a Dask cluster."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import psutil

from eyespike.errors import InputError
from eyespike.params.load import load_params, subjects_among
from eyespike.run import catalog
from eyespike.run.pipeline import Job, Result, record_failure, run_subject, unchanged
from eyespike.run.pool import KernelPool
from eyespike.store.results import read_summary
from eyespike.support.progress import n_threads
from eyespike.support.words import listed

_WAIT = 60  # s for another worker, once a cluster has lost its last
_POLL = 0.2  # s


def run(
    params_files: list[Path],
    out_dir: Path,
    overrides: dict[str, Any] | None = None,
    only: list[str] | None = None,
    force: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    patience: int | None = None,
) -> int:
    """Run every subject and the group page, print a summary, and return the exit status."""
    _skip_slow_imports()
    template = Job(Path(), out_dir.absolute(), overrides or {}, only or [], force)
    queue, results = _admit(params_files, template)
    pooling = bool(only) and all(map(catalog.is_group, template.only))
    if pooling and not any(out_dir.glob("sub-*/summary.json")):
        raise InputError(out_dir, "it holds no subject's results to pool", "Give --out the folder of an earlier run.")
    if queue:
        out_dir.mkdir(parents=True, exist_ok=True)
    with KernelPool() as kernels:
        if pooling:
            pass
        elif scheduler:
            results += _on_cluster(queue, scheduler, patience)
        elif min(jobs, len(queue)) > 1:
            results += _in_parallel(queue, min(jobs, len(queue)), kernels)
        else:
            watched = sys.stderr.isatty()
            results += [_guarded(name, replace(job, show_progress=watched), kernels) for name, job in queue.items()]
        # Refused input alone makes no group page, but one that is there must show the failures.
        if queue and (pooling or any(result.status != 2 for result in results) or (out_dir / "index.html").exists()):
            from eyespike.run.group import run_group

            group = run_group(template.out_dir, next(iter(queue.values())), kernels)
            # Alone, a subject's own report is the page to open, and so is printed last.
            results.insert(0 if len(results) == 1 else len(results), group)
    return _summarize(results)


def _skip_slow_imports() -> None:
    """Where it is installed, jsonschema spends seconds on a grammar of IRIs that no notebook's schema uses."""
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]


def _admit(params_files: list[Path], template: Job) -> tuple[dict[str, Job], list[Result]]:
    """Jobs by their folder's name, and the params files that were refused."""
    queue: dict[str, Job] = {}
    refused = []
    for file in subjects_among(list(dict.fromkeys(params_files)), template.overrides):
        try:
            params = load_params(file, template.overrides)
            catalog.select(catalog.notebooks(params.run.notebooks), template.only)
        except InputError as error:
            refused.append(Result(file.name, 2, str(error)))
            continue
        name = f"sub-{params.label}"
        # Some file systems do not tell letter cases apart.
        if twin := next((job for other, job in queue.items() if other.casefold() == name.casefold()), None):
            cause = f"subject {params.label} is also that of {twin.params_file}"
            raise InputError(
                file, cause, "Give each its own `subject`, `session` or `task`, or list both recordings as runs of one."
            )
        queue[name] = replace(template, params_file=file.absolute())
    return queue, refused


def _guarded(name: str, job: Job, kernels: KernelPool) -> Result:
    """A fault of ours in one subject must not stop the others."""
    try:
        return run_subject(job, kernels)
    except Exception:
        record_failure(job.out_dir / name, "It ended in an internal error.")
        return Result(name, 1, traceback.format_exc())


def _in_parallel(queue: dict[str, Job], jobs: int, kernels: KernelPool) -> list[Result]:
    done, stop = {name: unchanged(job, kernels) for name, job in queue.items()}, threading.Event()
    threads = max(n_threads() // max(min(jobs, list(done.values()).count(None)), 1), 1)

    def one(name: str) -> Result:
        return done[name] or _in_own_process(name, queue[name], threads, stop.is_set)

    with ThreadPoolExecutor(jobs) as pool:
        try:
            return list(pool.map(one, queue))
        finally:
            stop.set()


def _in_own_process(name: str, job: Job, threads: int | None, cancelled: Callable[[], bool]) -> Result:
    """Run a subject where a crash harms nothing else, and where the limit on threads can still be set."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
    command = [sys.executable, "-P", "-m", "eyespike.run.batch"]
    environment = os.environ | (limits if threads else {})
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment) as process,
        ThreadPoolExecutor(1) as reader,
    ):
        assert process.stdin
        assert process.stdout
        # Its input stays open, which is how it knows that this process lives.
        print(json.dumps([os.getpid(), name, asdict(job)], default=str), file=process.stdin, flush=True)
        answer = reader.submit(process.stdout.read)
        while wait([answer], _POLL).not_done:
            if cancelled():
                _kill(process.pid)
        process.wait()
    if process.returncode and cancelled():
        return Result(name, 1, "It was cancelled.")
    if process.returncode:
        record_failure(job.out_dir / name, "Its process died.")
        return Result(name, 1, f"Its process died with status {process.returncode}, perhaps for lack of memory.")
    fields = json.loads(answer.result().splitlines()[-1])
    return Result(**fields | {"report": fields["report"] and Path(fields["report"])})


def _kill(process: int) -> None:
    """End a subject's process and its kernels, which must not go on writing once the folder's lock is free."""
    with suppress(psutil.Error):
        family = [psutil.Process(process), *psutil.Process(process).children(recursive=True)]
        # The process first, lest it blame a notebook for its kernel's death, unless it is the one that does this.
        for one in reversed(family) if process == os.getpid() else family:
            with suppress(psutil.Error):
                one.kill()


def _at_worker(name: str, job: Job) -> Result:
    """Dask cannot stop a task that runs. It only marks one that no client wants any longer."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return _in_own_process(name, job, None, lambda: task.state == "cancelled")


def _await(client: Any, futures: list[Any], patience: int | None) -> str:
    """Wait until all are done, or return why they will not be. A queue may take any time to give the first worker."""
    limit, alone_since = patience, None
    while not all(future.done() for future in futures):
        try:
            has_workers = bool(client.nthreads())
        except (OSError, RuntimeError):
            return "The scheduler no longer answers."
        if has_workers:
            limit, alone_since = patience or _WAIT, None
        elif alone_since is None:
            alone_since = time.monotonic()
            until = f", for up to {limit} s (--wait)" if limit else ""
            print(f"The cluster has no worker. Waiting for workers to join{until}.", file=sys.stderr, flush=True)
        elif limit and time.monotonic() - alone_since > limit:
            return f"The cluster had no worker for {limit} s. Start some, and run this again to carry on."
        time.sleep(_POLL)
    return ""


def _on_cluster(queue: dict[str, Job], scheduler: str, patience: int | None) -> list[Result]:
    """Workers must see the same files at the same paths. Dask gives a dead worker's subject to another."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler", "Dask is not installed", "In eyespike's folder: pip install '.[cluster]'."
        ) from None
    try:
        client = Client(scheduler, timeout=20)
    except (OSError, ValueError) as error:
        raise InputError(
            scheduler, f"no Dask scheduler answers ({error})", "Check the address and that it runs."
        ) from None
    results = []
    with client:
        futures = {name: client.submit(_at_worker, name, job, pure=False) for name, job in queue.items()}
        try:
            why_not = _await(client, list(futures.values()), patience)
        except KeyboardInterrupt:  # closing the client withdraws its tasks
            left = [name for name, future in futures.items() if not future.done()]
            print(f"Cancelled on the cluster: {listed(left)}.", file=sys.stderr)
            raise
        for name, future in futures.items():
            try:
                results.append(future.result() if future.done() else Result(name, 1, why_not))
            except Exception as error:  # whatever ended it over there
                if read_summary(queue[name].out_dir / name).get("status") != "done":  # else it changed nothing
                    record_failure(queue[name].out_dir / name, "The cluster could not finish it.")
                results.append(Result(name, 1, f"The cluster could not finish it: {error}"))
    return results


def _summarize(results: list[Result]) -> int:
    for result in results:
        if result.status:
            print(f"eyespike: {result.name} failed. {result.message.strip()}", file=sys.stderr)
    subjects = [result for result in results if result.name != "group"]
    failed = sum(bool(result.status) for result in subjects)
    kept = sum(not result.status and not result.executed for result in subjects)
    if subjects:
        print(f"{len(subjects) - failed} done ({kept} unchanged), {failed} failed", file=sys.stderr, flush=True)
    for result in results:
        if result.report:
            print(result.report)
    return max(result.status for result in results)


def _serve() -> None:
    """The other end of `_in_own_process`."""

    def end_with_parent() -> None:
        if os.name == "nt":  # there, a pending read of the input blocks every import of a DLL
            psutil.Process(parent).wait()
        else:
            os.read(0, 1)
        _kill(os.getpid())
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is for the parent, which then ends this
    _skip_slow_imports()
    parent, name, given = json.loads(sys.stdin.readline())
    threading.Thread(target=end_with_parent, daemon=True).start()
    paths = {key: Path(given[key]) for key in ("params_file", "out_dir")}
    with KernelPool() as kernels:
        result = _guarded(name, Job(**given | paths), kernels)
    print(json.dumps(asdict(result), default=str))


if __name__ == "__main__":
    _serve()
