import os
import shutil
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from helpers import eyespike

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs the demo, a browser or a kernel is slow, and so is an analysis of a real recording.

    The longest file goes first, so that the other worker does the rest meanwhile. What waits for its demo comes last.
    """
    for item in items:
        slow = {"demo", "browser", "pool", *["real_data"] * (item.path.parent.name == "stages")}
        if slow & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)
    places = {"test_report.py": 0, "test_releases.py": 2, "test_notebooks.py": 2}
    items.sort(key=lambda item: places.get(item.path.name, 1))


def skip_or_fail(reason):
    """CI must run what a laptop may skip."""
    if os.environ.get("EYESPIKE_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("EYESPIKE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        skip_or_fail("set EYESPIKE_TEST_DATA to the folder of public test data (see docs/validation.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A quick simulated subject and its truth. Tests must not change its files."""
    from eyespike import simulate_subject

    return simulate_subject(tmp_path_factory.mktemp("small"), seed=3, n_contacts=16, sfreq=512, n_trials=40, spike=70)


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """The least that has a spike and trials, for tests of runs. They must not change its files."""
    from eyespike import simulate_subject

    design = {"n_contacts": 8, "sfreq": 512, "n_trials": 14, "spike": 90}
    return simulate_subject(tmp_path_factory.mktemp("tiny"), seed=3, **design)


@pytest.fixture(scope="module")
def pool():
    """Kernels for a module to share."""
    from eyespike.run.pool import KernelPool

    with KernelPool() as kernels:
        yield kernels


@pytest.fixture(scope="session")
def subject(small, tmp_path_factory):
    from eyespike import Subject

    return Subject(small.params_file, tmp_path_factory.mktemp("results"))


@pytest.fixture(scope="session")
def bids_pipeline():
    command = shutil.which("mne_bids_pipeline", path=Path(sys.executable).parent) or shutil.which("mne_bids_pipeline")
    return command or skip_or_fail("install the extra `pipeline`, as `make test-slow` does")


# By module: while Playwright runs, its event loop keeps a kernel from starting in this process.
@pytest.fixture(scope="module")
def browser():
    chromium = os.environ.get("EYESPIKE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        skip_or_fail("install Chromium, or set EYESPIKE_CHROMIUM to it")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=[*quiet, "--enable-unsafe-swiftshader"])
        yield launched
        launched.close()


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The output of `eyespike demo --all`, made once for all workers."""
    base = tmp_path_factory.getbasetemp()
    out = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "all-demos"
    with FileLock(out.with_suffix(".lock")):
        if not (out / "index.html").exists():
            assert eyespike("demo", "--all", "--out", out).stdout.splitlines()[-1] == str(out / "index.html")
    return out
