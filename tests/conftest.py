import os

# Before numpy loads: on small matrices, BLAS threads only fight with the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start many servers, which should not each compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import signal
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = [
    "tests.support.databases",
    "tests.support.api",
    "tests.support.server",
    "tests.support.runner",
    "tests.support.slow",
]

# A background job starts with Ctrl-C ignored, and would pass that on to the programs under test.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of public data sets with published answers."""
    folder = os.environ.get("DOE_REFERENCE_DATA")
    if not folder:
        pytest.skip("set DOE_REFERENCE_DATA to a folder of reference data")
    return Path(folder)
