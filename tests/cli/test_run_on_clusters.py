"""Workers that start during an outage, or in containers that share a host name."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from doeservice.client import Client, UnreachableError
from tests.support.runner import counts, line_study
from tests.support.server import DOE, free_port, wait_for

UNSHARE = ["unshare", "--map-root-user", "--pid", "--fork", "--kill-child"]


@pytest.fixture
def launch():
    processes = []

    def launch(*command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(subprocess.Popen(command, text=True, **pipes))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.communicate()


def test_patience_holds_from_the_first_request(call_doe, monkeypatch):
    monkeypatch.setattr("doeservice.client.connection._FIRST_CONTACT_SECONDS", 0)
    url = f"http://127.0.0.1:{free_port()}"
    printed = call_doe("run", "exp_1", "--url", url, "--patience", "0.3", "--", "true")
    note, error = printed.err.splitlines()
    assert "Trying again for up to 0.3 seconds. If that address is wrong" in note
    assert (printed.status, url in note, "Cannot reach" in error) == (1, True, True)


def test_without_patience_a_wrong_address_is_not_waited_for(monkeypatch):
    monkeypatch.setattr("doeservice.client.connection._FIRST_CONTACT_SECONDS", 0)
    monkeypatch.setattr("time.sleep", lambda _: pytest.fail("it waited"))
    with pytest.raises(UnreachableError):
        Client(f"http://127.0.0.1:{free_port()}").experiments()


@pytest.mark.slow
def test_a_worker_that_starts_during_an_outage_waits(launch, new_server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.json").write_text(json.dumps(line_study(2)))
    server = new_server(f"sqlite:///{tmp_path / 'doe.db'}")
    worker = launch(*DOE, "run", "study.json", "--url", server.url, "--json", "--", "echo", "{x}")
    assert "If that address is wrong" in worker.stderr.readline()
    with pytest.raises(subprocess.TimeoutExpired):
        worker.wait(3)
    server.start()
    assert json.loads(worker.communicate(timeout=60)[0])["runs"] == 2


@pytest.mark.slow
def test_a_worker_in_another_pid_namespace_leaves_live_leases_alone(client, launch, tmp_path):
    if not shutil.which("unshare") or launch(*UNSHARE, "true").wait() != 0:
        pytest.skip("unshare cannot make a PID namespace here")
    experiment = client.create(line_study(3))
    join = [*DOE, "run", experiment.id, "--url", client.url, "--json"]
    wait = f'until [ -e "{tmp_path}/go" ]; do sleep 0.02; done; echo 1'
    first = launch(*join, "--", "sh", "-c", wait)
    wait_for(lambda: counts(experiment).get("leased"))
    assert launch(*UNSHARE, *join, "--max-runs", "2", "--", "echo", "2").wait(60) == 0
    Path("go").touch()
    assert first.wait(60) == 0
    made = [(run["outputs"]["y"], run["lease"]) for run in experiment.runs()]
    assert made == [(1, 1), (2, 1), (2, 1)]
