"""A SQLite file in a shared folder is used by one host at a time, and loses no commit."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from sqlalchemy import text

from doeservice.store import filesystem, host_lock
from doeservice.store.database import Database
from doeservice.store.errors import DatabaseInUseError
from tests.support.mounts import two_mounts
from tests.support.runner import line_study
from tests.support.server import DOE, wait_for

pytestmark = pytest.mark.slow

HEARTBEAT, EXPIRY = 0.05, 1.0

# Stores each line of its input, and says whether that was acknowledged.
WRITER = f"""
import sys
from doeservice.store import host_lock
from doeservice.store.database import Database, DatabaseUnavailableError

host_lock.HEARTBEAT_SECONDS, host_lock.EXPIRY_SECONDS = {HEARTBEAT}, {EXPIRY}
database = Database(sys.argv[1])
for line in sys.stdin:
    try:
        with database.write() as connection:
            connection.exec_driver_sql("CREATE TABLE IF NOT EXISTS notes (note TEXT)")
            connection.exec_driver_sql("INSERT INTO notes VALUES (?)", (line.strip(),))
            if line == "pause\\n":
                print("paused", flush=True)
                sys.stdin.readline()
        print("stored", flush=True)
    except DatabaseUnavailableError:
        print("refused", flush=True)
"""

# As the first release did, this one takes no lock.
OLD_WRITER = """
import sqlite3, sys

connection = sqlite3.connect(sys.argv[1].removeprefix("sqlite:///"), isolation_level=None)
connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE IF NOT EXISTS notes (note TEXT)")
for line in sys.stdin:
    connection.execute("INSERT INTO notes VALUES (?)", (line.strip(),))
    print("stored", flush=True)
"""


class Writer(subprocess.Popen):
    def __init__(self, folder, script=WRITER):
        command = [sys.executable, "-c", script, url_in(folder)]
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def send(self, note):
        print(note, file=self.stdin, flush=True)
        return self.stdout.readline().strip()

    def finish(self):
        self.stdin.close()
        assert self.wait() == 0

    def crash(self):
        self.kill()
        self.wait()


@pytest.fixture(autouse=True)
def short_expiry(monkeypatch):
    monkeypatch.setattr(host_lock, "HEARTBEAT_SECONDS", HEARTBEAT)
    monkeypatch.setattr(host_lock, "EXPIRY_SECONDS", EXPIRY)


@pytest.fixture
def hosts(tmp_path):
    with two_mounts(tmp_path) as mounts:
        yield mounts


@pytest.fixture
def start_writer():
    with ExitStack() as stack:

        def start(*arguments):
            writer = stack.enter_context(Writer(*arguments))
            stack.callback(writer.kill)
            return writer

        yield start


def url_in(folder):
    return f"sqlite:///{folder / 'doe.db'}"


def opened(folder):
    return closing(Database(url_in(folder)))


def add(database, note):
    with database.write() as connection:
        connection.execute(text("CREATE TABLE IF NOT EXISTS notes (note TEXT)"))
        connection.execute(text("INSERT INTO notes VALUES (:note)"), {"note": note})


def notes_in(folder):
    with opened(folder) as database, database.read() as connection:
        assert connection.scalar(text("PRAGMA integrity_check")) == "ok"
        return connection.scalars(text("SELECT note FROM notes ORDER BY rowid")).all()


def test_a_second_host_is_refused_until_the_first_has_finished(hosts, tmp_path):
    with opened(hosts[0]) as first, opened(hosts[0]) as sibling:
        add(first, "first")
        add(sibling, "sibling")
        first.close()
        # The file server itself, for which the disk is local, is another host too.
        for other in (hosts[1], tmp_path / "disk"):
            with pytest.raises(DatabaseInUseError, match=rf"process {os.getpid()}.*doe serve"):
                notes_in(other)
        add(sibling, "last")
    assert not (tmp_path / "disk" / "doe.db-lock").exists()
    assert (tmp_path / "disk" / "doe.db-wal").stat().st_size == 0
    assert notes_in(hosts[1]) == ["first", "sibling", "last"]


@pytest.mark.parametrize("renames", range(1, 8))
def test_a_takeover_that_stops_after_any_rename_loses_nothing(
    hosts, start_writer, monkeypatch, renames
):
    monkeypatch.setattr(host_lock, "EXPIRY_SECONDS", 0.1)
    writer = start_writer(hosts[0], OLD_WRITER)
    assert writer.send("kept") == "stored"
    writer.crash()
    countdown, rename = iter(range(renames, 0, -1)), os.rename

    def rename_and_stop(*paths):
        rename(*paths)
        if next(countdown) == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patches:
        patches.setattr(os, "rename", rename_and_stop)
        with pytest.raises(KeyboardInterrupt):
            notes_in(hosts[1])
    assert notes_in(hosts[0]) == ["kept"]


def test_a_host_that_has_the_disk_keeps_others_out(hosts, tmp_path):
    with opened(tmp_path / "disk") as database:
        add(database, "local")
        with pytest.raises(DatabaseInUseError):
            notes_in(hosts[0])


@pytest.mark.parametrize("has_crashed", [False, True])
def test_hosts_that_start_together_keep_all_that_they_acknowledged(
    hosts, start_writer, has_crashed, tmp_path
):
    if has_crashed:
        crashed = start_writer(tmp_path / "disk")
        assert crashed.send("before") == "stored"
        crashed.crash()
    start, end = threading.Barrier(6), threading.Barrier(6, timeout=60)

    def work(number):
        with opened(hosts[number % 2]) as database:
            start.wait()
            try:
                add(database, str(number))
            except DatabaseInUseError:
                return None
            finally:
                end.wait()
            return str(number)

    with ThreadPoolExecutor(6) as threads:
        stored = set(threads.map(work, range(6))) - {None}
    assert stored in ({"0", "2", "4"}, {"1", "3", "5"})
    assert set(notes_in(hosts[0])) == stored | ({"before"} if has_crashed else set())


@pytest.mark.parametrize("script", [WRITER, OLD_WRITER], ids=["locked", "unlocked"])
def test_the_log_of_a_host_that_crashed_is_taken_over(hosts, start_writer, script):
    writer = start_writer(hosts[0], script)
    assert writer.send("kept") == "stored"
    writer.crash()
    assert (hosts[1] / "doe.db-wal").stat().st_size > 0
    (hosts[1] / "doe.db").chmod(0o660)
    assert notes_in(hosts[1]) == notes_in(hosts[0]) == ["kept"]
    assert (hosts[1] / "doe.db").stat().st_mode & 0o777 == 0o660


def test_a_host_that_was_suspended_in_a_transaction_harms_nothing(hosts, start_writer, tmp_path):
    writer = start_writer(hosts[0])
    assert [writer.send("before"), writer.send("pause")] == ["stored", "paused"]
    writer.send_signal(signal.SIGSTOP)
    with opened(hosts[1]) as successor:
        add(successor, "successor")
        writer.send_signal(signal.SIGCONT)
        assert [writer.send("commit"), writer.send("late")] == ["refused", "refused"]
        add(successor, "later")
        # What a crash would leave now.
        shutil.copytree(tmp_path / "disk", tmp_path / "copy")
    with closing(sqlite3.connect(tmp_path / "copy" / "doe.db")) as copy:
        assert copy.execute("SELECT count(*) FROM notes").fetchall() == [(3,)]
    assert writer.send("again") == "stored"
    writer.finish()
    assert notes_in(hosts[1]) == ["before", "successor", "later", "again"]


def test_a_suspended_process_does_not_mislead_the_next_one_on_its_host(hosts, start_writer):
    """A FUSE mount takes the replaced files for the old ones while those are still open."""
    writer = start_writer(hosts[0])
    assert writer.send("before") == "stored"
    writer.send_signal(signal.SIGSTOP)
    with opened(hosts[1]) as successor:
        add(successor, "successor")
    with pytest.raises(DatabaseInUseError, match="suspended"):
        notes_in(hosts[0])
    writer.crash()
    assert notes_in(hosts[0]) == ["before", "successor"]


def test_a_host_that_has_lost_its_lock_leaves_the_log_alone(hosts):
    with opened(hosts[0]) as database:
        add(database, "kept")
        shutil.rmtree(hosts[1] / "doe.db-lock")
    assert (hosts[1] / "doe.db-wal").stat().st_size > 0


def test_a_program_that_takes_no_lock_is_noticed_by_its_writes(hosts, start_writer, monkeypatch):
    # Longer than the second for which FUSE caches a file's size.
    monkeypatch.setattr(host_lock, "EXPIRY_SECONDS", 30)
    writer, count = start_writer(hosts[0], OLD_WRITER), 1
    assert writer.send("old") == "stored"
    with ThreadPoolExecutor(1) as threads:
        reading = threads.submit(notes_in, hosts[1])
        while not reading.done():
            assert writer.send("old") == "stored"
            count += 1
    with pytest.raises(DatabaseInUseError, match="older doeservice"):
        reading.result()
    # An idle one is noticed where its file locks can be seen.
    with pytest.raises(DatabaseInUseError, match="older doeservice"):
        notes_in(hosts[0])
    writer.finish()
    assert len(notes_in(hosts[1])) == count


def test_a_local_disk_never_waits(tmp_path, start_writer, monkeypatch):
    if filesystem.host_id(tmp_path) != filesystem.LOCAL:
        pytest.skip("the temporary folder is not on a local disk")
    monkeypatch.setattr(host_lock, "_wait_for_expiry", lambda _: pytest.fail("it waited"))
    monkeypatch.setattr("socket.gethostname", lambda: "renamed")
    old, writer = start_writer(tmp_path, OLD_WRITER), start_writer(tmp_path)
    assert [old.send("old"), writer.send("crashed")] == ["stored", "stored"]
    writer.crash()
    with opened(tmp_path) as database:
        add(database, "next")
        shutil.rmtree(tmp_path / "doe.db-lock")
        wait_for(lambda: notes_of(database) and (tmp_path / "doe.db-lock").exists())
        add(database, "after a clean-up")
    # Nor does it need the lock.
    (tmp_path / "doe.db-lock").write_text("in the way")
    assert notes_in(tmp_path) == ["old", "crashed", "next", "after a clean-up"]


def notes_of(database):
    with database.read() as connection:
        return connection.scalars(text("SELECT note FROM notes")).all()


def test_a_host_cannot_come_between_the_check_at_start_up_and_the_server(hosts):
    host_lock.reserve(hosts[0] / "doe.db")
    with pytest.raises(DatabaseInUseError):
        notes_in(hosts[1])
    with opened(hosts[0]) as server:
        add(server, "served")
    assert not (hosts[1] / "doe.db-lock").exists()


def test_two_hosts_run_studies_in_one_folder_and_keep_every_result(hosts, tmp_path):
    def run(number):
        study = tmp_path / f"{number}.json"
        study.write_text(json.dumps(line_study(60, name=f"study {number}")))
        command = [*DOE, "run", study, "--quiet", "-j", "2", "--", "echo", "{x}"]
        return subprocess.run(
            command, cwd=hosts[number], capture_output=True, text=True, check=False
        )

    with ThreadPoolExecutor(2) as threads:
        outcomes = list(threads.map(run, range(2)))
    refused = [number for number, outcome in enumerate(outcomes) if outcome.returncode]
    assert len(refused) <= 1
    for number in refused:
        assert "only one host at a time" in " ".join(outcomes[number].stderr.split())
        assert "Traceback" not in outcomes[number].stderr
        assert run(number).returncode == 0
    assert not (tmp_path / "disk" / "doe.db-lock").exists()
    with closing(sqlite3.connect(tmp_path / "disk" / "doe.db")) as connection:
        completed = "SELECT count(*) FROM runs WHERE status = 'completed' GROUP BY experiment"
        assert connection.execute(completed).fetchall() == [(60,), (60,)]
