import os
import signal
import subprocess
import sys

import httpx2
import pytest

from doeservice.client import Client, ClientError, ServiceError
from doeservice.experiments import keys
from doeservice.store.database import Database
from doeservice.store.migrate import migrate
from tests.support.server import loopback_client, wait_for

UNGUARDED_SCRIPT = """
import os, sys, time
from doeservice import Client

print("began", flush=True)
client = Client()
factors = [{"name": name, "low": 0, "high": 1} for name in "ab"]
experiment = client.create(factors=factors, seed=1)
experiment.run(lambda a, b: a + b * b)
model = experiment.fit("kriging")
print(round(model.predict({"a": 0.5, "b": 0.5})["mean"], 2), flush=True)
if os.fork() == 0:
    time.sleep(60)
    os._exit(0)
print(client.url, flush=True)
time.sleep(60)
"""


def is_down(url):
    try:
        with loopback_client(url) as http:
            return not http.get("/healthz").is_success
    except httpx2.TransportError:
        return True


@pytest.mark.slow
def test_a_script_needs_no_guard_and_its_server_dies_with_it(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    (tmp_path / "queue.py").write_text("raise SystemExit('a model of a queue')")
    command = [sys.executable, "-P", "script.py"]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as script:
        try:
            began, mean, url = (script.stdout.readline().strip() for _ in range(3))
            assert (began, mean, is_down(url)) == ("began", "0.75", False)
            script.kill()
            wait_for(lambda: is_down(url), 10)
        finally:
            os.killpg(script.pid, signal.SIGKILL)
    assert (tmp_path / "doe.db").exists()


@pytest.mark.slow
def test_a_database_with_keys_stays_closed(tmp_path, monkeypatch):
    url = f"sqlite:///{tmp_path / 'keyed.db'}"
    database = Database(url)
    migrate(database)
    _, key = keys.create(database, "lab", "admin")
    database.close()
    monkeypatch.setenv("DOE_AUTH", "off")
    with Client(key=key, database_url=url) as client:
        assert client.experiments() == []
        with pytest.raises(ServiceError, match="DOE_KEY"), Client(client.url) as stranger:
            stranger.experiments()
    assert is_down(client.url)


def test_a_database_that_cannot_be_opened_is_explained(tmp_path):
    with pytest.raises(ClientError, match="unable to open"):
        Client(database_url=f"sqlite:///{tmp_path / 'missing' / 'doe.db'}")
