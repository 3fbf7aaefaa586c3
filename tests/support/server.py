"""`doe serve` as a process of its own, on a free loopback port."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import httpx2
import pytest

DOE = (sys.executable, "-m", "doeservice")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def loopback_client(url, **options):
    return httpx2.Client(
        **{"base_url": url, "timeout": 120, "trust_env": False, "verify": False} | options
    )


def wait_for(find, seconds=60, pause=0.02):
    """What `find` gives, as soon as that is something."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(pause)
    return found


class Server:
    def __init__(self, database_url, folder, *flags, command=DOE, **environment):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = folder / f"server-{self.port}.log"
        self._command = [*command, "serve", "--port", str(self.port), *flags]
        self._environment = {**os.environ, "DOE_DATABASE_URL": database_url, **environment}
        self._folder = folder
        self.process = None

    def launch(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command,
                cwd=self._folder,
                env=self._environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return self

    def wait_until_ready(self, seconds=90):
        deadline = time.monotonic() + seconds
        with self.client() as http:
            while time.monotonic() < deadline and self.process.poll() is None:
                with suppress(httpx2.TransportError):
                    if http.get("/readyz").status_code == 200:
                        return self
                time.sleep(0.05)
        raise AssertionError(f"the server did not start:\n{self.log.read_text()}")

    def start(self):
        return self.launch().wait_until_ready()

    def client(self, **options):
        return loopback_client(self.url, **options)

    def logged(self):
        """The complete lines of the log, each of which must be JSON."""
        return [json.loads(line) for line in self.log.read_text().split("\n")[:-1]]

    def kill(self):
        """SIGKILL the server and every process that it started."""
        if self.process is not None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None


@pytest.fixture
def new_server(tmp_path):
    """Make servers that are killed when the test ends: ``new_server(url, *flags).start()``."""
    servers = []

    def make(database_url, *flags, **options):
        servers.append(Server(database_url, tmp_path, *flags, **options))
        return servers[-1]

    yield make
    for server in servers:
        server.kill()
