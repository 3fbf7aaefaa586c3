"""What is particular to SQLite: its version, its settings, and who may use its file."""

import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from sqlalchemy import Engine, event

from doeservice.store.errors import DatabaseInUseError, DatabaseSetupError
from doeservice.store.host_lock import HostLock

MIN_VERSION = (3, 26, 0)

_LOST_LOCK = (
    "this process has lost its lock on the file. Another host may have taken over while it was "
    "suspended or cut off."
)


class SqliteFile:
    """Lets transactions run only while this host has the lock on the engine's file."""

    def __init__(self, engine: Engine, lock_wait_seconds: int) -> None:
        _check_library()
        self.path = Path(str(engine.url.database)).resolve()
        self._engine = engine
        # SQLite's own lock guards the data. Its waiters poll with long sleeps, though, so the
        # threads of one process do better to queue here first.
        self._writers = threading.Lock()
        self._mutex = threading.Lock()
        self._transactions = 0
        self._host_lock: HostLock | None = None
        self._disconnect: weakref.finalize[..., SqliteFile] | None = None
        check_lock = weakref.WeakMethod(self._check_lock)
        _configure(engine, lock_wait_seconds, lambda: (method := check_lock()) and method())

    @contextmanager
    def reading(self) -> Iterator[None]:
        with self._mutex:
            if self._host_lock is None or not self._host_lock.is_held():
                if self._transactions:
                    raise DatabaseInUseError(_LOST_LOCK)
                self._close()
                self._open()
            self._transactions += 1
        try:
            yield
        finally:
            with self._mutex:
                self._transactions -= 1

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._writers, self.reading():
            yield
            # A host that takes over copies the file, and its copy may lack this commit.
            self._check_lock()

    def close(self) -> None:
        with self._mutex:
            if self._transactions:
                # The lock must outlast every connection, so it is left until this object ends.
                self._engine.dispose()
            else:
                self._close()

    def _check_lock(self) -> None:
        if self._host_lock is not None and not self._host_lock.is_held():
            raise DatabaseInUseError(_LOST_LOCK)

    def _open(self) -> None:
        lock = self._host_lock = HostLock.acquire(self.path)
        extras: list[sqlite3.Connection] = []
        self._disconnect = weakref.finalize(self, _disconnect, self._engine, lock, extras)
        if lock.is_local:
            return
        try:
            # The first connection makes the file, and turns the write-ahead log on.
            self._engine.connect().close()
            for mode in ("rw", "ro"):
                uri = f"file:{quote(str(self.path))}?mode={mode}"
                extras.append(sqlite3.connect(uri, timeout=2, uri=True, check_same_thread=False))
                self._check_lock()
                extras[-1].execute("PRAGMA schema_version").fetchall()
        except BaseException:
            self._close()
            raise

    def _close(self) -> None:
        self._host_lock = None
        if self._disconnect is not None:
            self._disconnect()


def _disconnect(engine: Engine, lock: HostLock, extras: list[sqlite3.Connection]) -> None:
    """The last connection to close deletes the write-ahead log by name, unless it is read-only.

    In a shared folder that name may by then be another host's log. So there are two `extras`: one
    that empties the log, and a read-only one that closes last.
    """
    engine.dispose()
    if extras and lock.is_held():
        with suppress(sqlite3.Error):
            extras[0].execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
    for connection in extras:
        connection.close()
    lock.release()


def _check_library() -> None:
    if sqlite3.sqlite_version_info < MIN_VERSION:
        fault = f"doeservice needs {'.'.join(map(str, MIN_VERSION))} or later"
    elif not _has_json():
        fault = "it was built without the JSON functions that doeservice needs"
    else:
        return
    raise DatabaseSetupError(
        f"This Python uses SQLite {sqlite3.sqlite_version}, but {fault}. Use a Python with a newer "
        "SQLite, put the folder of a newer libsqlite3.so.0 on LD_LIBRARY_PATH, or set "
        "DOE_DATABASE_URL to a PostgreSQL database."
    )


def _has_json() -> bool:
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT * FROM json_each('[]')")
        except sqlite3.OperationalError:
            return False
    return True


def _configure(engine: Engine, lock_wait_seconds: int, check_lock: Callable[[], object]) -> None:
    @event.listens_for(engine, "do_connect")
    def add_options(_: Any, __: Any, ___: Any, options: dict[str, Any]) -> None:
        # The driver must not begin transactions by itself: `Database` says how each one begins.
        options.update(isolation_level=None, timeout=lock_wait_seconds)

    @event.listens_for(engine, "connect")
    def set_up_connection(connection: sqlite3.Connection, _: object) -> None:
        # Files are opened by name, and those of a host that has taken over must not be touched.
        check_lock()
        _use_write_ahead_log(connection, time.monotonic() + lock_wait_seconds)
        check_lock()
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")


def _use_write_ahead_log(connection: sqlite3.Connection, deadline: float) -> None:
    # When several processes open a new file at once, the switch to WAL fails without waiting.
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").fetchall()
            return
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
