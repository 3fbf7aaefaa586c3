"""DOE_TEST_SLOW=1 runs the tests marked `slow`; a higher number also searches longer."""

import os

import pytest

_LEVEL = int(os.environ.get("DOE_TEST_SLOW") or 0)


@pytest.fixture(scope="session")
def effort():
    """What a search for faults multiplies its number of examples by."""
    return max(1, _LEVEL)


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs only with DOE_TEST_SLOW=1")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("slow") and not _LEVEL:
            item.add_marker(pytest.mark.skip("slow: set DOE_TEST_SLOW=1"))
