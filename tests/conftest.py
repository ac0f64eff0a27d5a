import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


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
