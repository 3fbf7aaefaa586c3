"""A PostgreSQL primary and a streaming standby of the test's own, on loopback."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import psycopg
import pytest

from tests.support.server import free_port

# PostgreSQL refuses to run as root.
_USER = "nobody" if os.geteuid() == 0 else None


class Node:
    def __init__(self, programs, folder):
        self._programs, self.folder, self.port = programs, folder, free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"postgresql://postgres@{self.address}/postgres"

    def run(self, program, *arguments, check=True):
        command = [self._programs / program, "-D", self.folder, *arguments]
        done = subprocess.run(
            command, user=_USER, cwd=self.folder.parent, capture_output=True, text=True, check=False
        )
        assert not (check and done.returncode), done.stderr

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c shared_buffers=16MB"
        self.run("pg_ctl", "start", "-l", f"{self.folder}.log", "-o", options)

    def stop(self):
        """Cleanly, which sends the standby all that it lacks."""
        self.run("pg_ctl", "stop", "-m", "fast")

    def promote(self):
        self.run("pg_ctl", "promote")

    def follow(self, primary):
        """Start as that node's standby."""
        (self.folder / "standby.signal").touch()
        with (self.folder / "postgresql.auto.conf").open("a") as settings:
            settings.write(f"primary_conninfo = '{primary.url}'\n")
        self.start()

    def configure(self, name, value):
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"ALTER SYSTEM SET {name} = {value}")
            connection.execute("SELECT pg_reload_conf()")


@contextmanager
def primary_and_standby():
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if not found:
        pytest.skip("PostgreSQL's initdb is not installed")
    with TemporaryDirectory(prefix="doe-cluster-") as folder:
        if _USER:
            shutil.chown(folder, _USER)
        primary, standby = (Node(Path(found).resolve().parent, Path(folder, name)) for name in "ab")
        try:
            primary.run("initdb", "--no-sync", "-U", "postgres", "-A", "trust", "-E", "UTF8")
            primary.start()
            standby.run("pg_basebackup", "--no-sync", "-c", "fast", "-d", primary.url)
            standby.follow(primary)
            yield primary, standby
        finally:
            for node in (primary, standby):
                node.run("pg_ctl", "stop", "-m", "immediate", check=False)
