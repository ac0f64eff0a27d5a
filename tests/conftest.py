import os
import shutil
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from helpers import eyespike

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs the demo or a browser is slow.

    The longest file goes first, so that the other worker does the rest meanwhile. What waits for its demo comes last.
    """
    for item in items:
        if {"demo", "browser"} & set(getattr(item, "fixturenames", ())):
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
def subject(small, tmp_path_factory):
    from eyespike import Subject

    return Subject(small.params_file, tmp_path_factory.mktemp("results"))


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
