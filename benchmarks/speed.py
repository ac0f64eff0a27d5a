"""eyespike beside a plain script, on the paper-size subject: 128 channels, 2034.5 Hz, 144 trials in 20 minutes.

Usage: python benchmarks/speed.py [--folder DIR]
       python benchmarks/speed.py --times 10     eyespike alone at ten times the length, within 6 GB

The settings are those that `eyespike init` writes. It takes about 6 GB of disk (56 GB at ten times the length), and
the plain script 8 GB of memory.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from plain_script import SUBSET, PlainScript

from eyespike import Subject
from eyespike.init import COMPARED
from eyespike.params.cleaning import Cleaning
from eyespike.params.edit import save_settings
from eyespike.stages import (
    cleaning,
    coherence,
    comparison,
    components,
    detection,
    issp,
    overlap,
    phase_inputs,
    phase_reset,
    potentials,
    recording,
    spectra,
    verdict,
)


def measure(work: Callable[[], object], children_only: bool = False) -> dict[str, float]:
    """Wall and CPU seconds, and the peak resident gigabytes of this process or of all below it.

    Of those below it also the most that one has reserved without a file behind it, which the 6 GB limit counts.
    """
    me, peak, reserved, finished, spent = psutil.Process(), 0, 0, threading.Event(), {}

    def watch() -> None:
        nonlocal peak, reserved
        while not finished.wait(0.2):
            size = 0 if children_only else me.memory_info().rss
            for process in me.children(recursive=True) if children_only else []:
                with suppress(psutil.Error):
                    memory = process.memory_info()
                    size, reserved = size + memory.rss, max(reserved, getattr(memory, "data", 0))
                    spent[process.pid] = sum(process.cpu_times()[:2])
            peak = max(peak, size)

    watcher = threading.Thread(target=watch, daemon=True)
    wall, cpu = time.perf_counter(), time.process_time()
    watcher.start()
    scale = work()
    finished.set()
    scale = scale if isinstance(scale, int | float) else 1
    cpu = sum(spent.values()) if children_only else time.process_time() - cpu
    return {"wall": scale * (time.perf_counter() - wall), "cpu": scale * cpu, "GB": peak / 1e9, "scaled": scale} | (
        {"GB reserved": reserved / 1e9} if children_only else {}
    )


def on_disk(folder: Path) -> float:
    """Bytes that a subject's files take, but for the cleaned copy."""
    size = 0
    for place, _, names in os.walk(folder):
        for name in (one for one in names if not one.startswith("cleaned_raw")):
            with suppress(OSError):
                size += 512 * os.stat(Path(place, name)).st_blocks
    return size


def whole_run(params: Path, out: Path, limit: int | None = None, *options: str) -> dict[str, float]:
    """The command itself, from an empty folder: six notebooks, their kernels, every export and both pages."""

    def restrict() -> None:  # counts all that is writable and not backed by a file
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))

    def run() -> None:
        command, table = [sys.executable, "-m", "eyespike", "run", params, "--out", out, *options], "verdict.tsv"
        started, process = time.time(), subprocess.Popen(command, preexec_fn=restrict if limit else None)
        while process.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                seen["disk"] = max(seen["disk"], on_disk(out) / params.with_name("ieeg.eeg").stat().st_size)
                process.wait(1)
        assert not process.returncode
        seen["verdict after"] = (out / "sub-01" / "tables" / table).stat().st_mtime - started

    shutil.rmtree(out, ignore_errors=True)
    os.sync()  # or the run would pay for writing what came before
    seen = {"disk": 0.0}
    result = measure(run, children_only=True)
    del result["scaled"]
    return result | seen | {"report MB": (out / "sub-01" / "report.html").stat().st_size / 1e6}


def in_the_browser(report: Path) -> dict[str, float]:
    """Seconds until the answer and its figure show and the page is loaded, and for a new channel."""
    from playwright.sync_api import sync_playwright

    switch = """async figure => {
        const [select, start] = [figure.querySelector('select[name=channel]'), performance.now()];
        select.selectedIndex += 1;
        select.dispatchEvent(new Event('change', {bubbles: true}));
        while (figure.dataset.state !== 'drawn') await new Promise(requestAnimationFrame);
        return (performance.now() - start) / 1000 }"""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        page.goto(report.as_uri())
        page.wait_for_function("performance.getEntriesByName('first-contentful-paint').length")
        painted = page.evaluate("performance.getEntriesByName('first-contentful-paint')[0].startTime") / 1000
        loaded = page.evaluate("performance.getEntriesByType('navigation')[0].loadEventEnd") / 1000
        page.wait_for_function("performance.getEntriesByName('figure').length")
        first = page.evaluate("performance.getEntriesByName('figure')[0].startTime") / 1000
        page.locator(".fold > summary", has_text="Spectra").click()
        figure = page.locator("figure.view", has_text="Wavelet power around saccade")
        figure.scroll_into_view_if_needed()
        page.wait_for_function("figure => figure.dataset.state === 'drawn'", arg=figure.element_handle())
        switched = np.median([figure.evaluate(switch) for _ in range(9)])
        return {"findings": painted, "figure": first, "loaded": loaded, "switch": switched}


def side_by_side(subject: Subject) -> tuple[pd.DataFrame, PlainScript]:
    def each(*stages: Callable[[Subject], object]) -> Callable[[], object]:
        return lambda: [stage(subject) for stage in stages]

    ours = {
        # The one long FFT does for us what decimation does for the plain script.
        "read": each(recording.load, lambda subject: recording.spectra(subject, 200)),
        "filter": each(recording.bandpassed),
        "gaze and ocular source": each(detection.spike),
        "spike": each(detection.saccades, issp.measure),
        "ica": each(
            components.ranked, lambda subject: cleaning.cleaned(subject.with_settings({"cleaning.method": "ica"}))
        ),
        "spike_model": each(cleaning.cleaned),
        "morlet": each(spectra.power_spectra),
        "gamma": each(lambda subject: spectra.gamma_response(subject, "trial")),
        "coherence": each(coherence.changes),
        "left": each(lambda subject: comparison.check(subject, "spike_model")),
        "verdict": each(verdict.response),
        "decimate": each(phase_inputs.raws),  # the rest is filtered as it is read, in the next two
        "overlap": each(overlap.responses),
        "phase": each(potentials.averages, phase_reset.time_frequency),
    }
    rows = {(name, "eyespike"): measure(work) for name, work in ours.items()}
    saccades = detection.analysed(subject, (-1.6, 1.7))
    times = (
        saccades.time.to_numpy(),
        (saccades.time + saccades.duration).to_numpy(),
        recording.trials(subject).onset.to_numpy(),
    )
    plain = PlainScript(subject.params.recording[0], *times)
    for name in (*(name for name in ours if hasattr(plain, name)), "tapers", "bootstrap"):
        rows[name, "plain"] = measure(getattr(plain, name))
        print(name, rows[name, "plain"], flush=True)
    first, second = rows.pop(("filter", "eyespike")), rows["spike", "eyespike"]
    rows["spike", "eyespike"] = second | {name: first[name] + second[name] for name in ("wall", "cpu")}
    del ours["filter"]
    tapers, bootstrap = rows.pop(("tapers", "plain")), rows.pop(("bootstrap", "plain"))
    rows["coherence", "plain"] = bootstrap | {name: tapers[name] + bootstrap[name] for name in ("wall", "cpu")}
    return pd.DataFrame(rows).T.unstack().swaplevel(axis=1).sort_index(axis=1, sort_remaining=False).loc[
        list(ours)
    ], plain


def agreement(subject: Subject, plain: dict[str, np.ndarray]) -> pd.DataFrame:
    """The two differ in rate, filters and cleaning, so they should agree closely but not exactly."""
    itpc = phase_reset.time_frequency(subject).itpc.sel(event="saccade", frequency=6, time=slice(-0.05, 0.45))
    ours = {
        "spike": issp.measure(subject).table.amplitude_uv.abs(),
        "ica": components.ranked(subject).mixing[:, 0],
        "morlet": spectra.wavelet_power(subject, "saccade").power.sel(stage="before")[SUBSET],
        "gamma": spectra.gamma_response(subject, "trial").of("before cleaning").db,
        "coherence": coherence.change(subject, "common reference").pairs.change[0],
        "itpc": itpc.mean("time")[SUBSET],
    }
    rows = {}
    for name, values in ours.items():
        mine, theirs = np.ravel(values), np.ravel(plain[name])
        theirs = theirs / theirs[np.abs(theirs).argmax()] if name == "ica" else theirs
        rows[name] = {
            "correlation": np.corrcoef(mine, theirs)[0, 1],
            "RMS difference": np.std(mine - theirs),
            "largest value": np.abs(mine).max(),
        }
    return pd.DataFrame(rows).T


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--times", type=int, default=1, help="multiple of the papers' length")
    parser.add_argument("--folder", type=Path, help="where to work; by default the temporary folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        folder = Path(name)
        # In a process of its own, so that its memory is not counted below.
        simulate = (
            f"import eyespike; eyespike.simulate_subject({name!r}, n_contacts=128, sfreq=2034.5, "
            f"n_trials={144 * options.times})"
        )
        subprocess.run([sys.executable, "-c", simulate], check=True)
        params, out = folder / "params.yaml", folder / "out"
        save_settings(params, {"cleaning.compare": list(COMPARED)})
        if options.times > 1:
            print(pd.Series(whole_run(params, out, 6 * 10**9)).round(2).to_string())
            return 0
        rivals = whole_run(params, out, None, "--set", f"cleaning.compare={Cleaning().compare}")
        runs = pd.DataFrame([whole_run(params, out) for _ in range(3)])
        whole = runs.median()
        print(
            pd.concat([runs, pd.DataFrame({"median": whole, "all rivals": rivals}).T]).round(2).to_string(), flush=True
        )
        if shutil.which("chromium"):
            opened = pd.DataFrame([in_the_browser(folder / "out" / "sub-01" / "report.html") for _ in range(5)])
            print("In Chromium, started anew each time:", opened.round(2).to_string(), sep="\n", flush=True)
        shutil.rmtree(out)
        subject = Subject(params, out)
        table, plain = side_by_side(subject)
        for kind in ("wall", "cpu"):
            table["times faster", kind] = table["plain", kind] / table["eyespike", kind]
            total = table["plain", kind].sum()
            least, median, most = total / runs[kind].quantile([1, 0.5, 0])
            print(f"{kind}: the plain script takes {total:.0f} s, {median:.1f} times a run ({least:.1f} to {most:.1f})")
        print(table.drop(columns=("eyespike", "scaled")).round(1).to_string())
        print((agreed := agreement(subject, plain.results)).round(4).to_string())
        return int(agreed.correlation.min() < 0.95)


if __name__ == "__main__":
    sys.exit(main())
