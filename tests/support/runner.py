"""One service that the tests of the client and of `doe run` share, and small studies for them."""

import os
from pathlib import Path

import pytest

from doeservice import Client
from tests.support.server import Server


@pytest.fixture(scope="session")
def service_url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    server = Server(f"sqlite:///{folder / 'doe.db'}", folder, DOE_LOG_LEVEL="warning")
    try:
        yield server.start().url
    finally:
        server.kill()


@pytest.fixture
def client(service_url, tmp_path, monkeypatch):
    """A client of that service, with a scratch folder as the current one."""
    monkeypatch.chdir(tmp_path)
    with Client(service_url) as client:
        yield client


def line_study(scenarios=8, **fields):
    """One factor x from 0 to 1, and one response y."""
    return {
        "seed": 1,
        "factors": [{"name": "x", "low": 0, "high": 1}],
        "responses": [{"name": "y"}],
        "design": {"method": "latin_hypercube", "scenarios": scenarios, "criterion": "random"},
    } | fields


def counts(experiment):
    """The statuses that runs have, with how many have each."""
    progress = experiment.refresh()["progress"]
    return {name: n for name, n in progress.items() if n and name not in ("runs", "scenarios")}


def is_alive(process_id):
    try:
        os.kill(process_id, 0)
        # In a container, nobody may ever collect an orphan's exit status.
        return ") Z " not in Path(f"/proc/{process_id}/stat").read_text()
    except ProcessLookupError:
        return False
    except FileNotFoundError:
        return not Path("/proc").exists()
