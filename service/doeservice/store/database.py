"""Connections and transactions, set up so that what was committed survives a crash."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

_LOCK_WAIT_SECONDS = 30

_OUTAGES = (
    sqlite3.OperationalError,
    psycopg.OperationalError,
    psycopg.InterfaceError,
    # Such as a standby that is still read-only during a failover.
    psycopg.InternalError,
)

_POSTGRESQL_SESSION = (
    # A replica that freezes in a transaction must not hold its locks for ever.
    "SET idle_in_transaction_session_timeout = '60s'",
    f"SET lock_timeout = '{_LOCK_WAIT_SECONDS}s'",
    # Every query has an index. A plan prepared while the tables were small must use it too.
    "SET enable_seqscan = off",
    "SET enable_bitmapscan = off",
    "SET jit = off",
    # Never acknowledge what is not on disk, but keep a stronger setting such as remote_apply.
    "SELECT set_config('synchronous_commit', 'on', false)"
    " WHERE current_setting('synchronous_commit') = 'off'",
)


class DatabaseSetupError(Exception):
    """The URL or the database's content rules it out. Trying again will not help."""


class DatabaseUnavailableError(Exception):
    """The database is down, full or overloaded. Trying again may help."""


class Database:
    def __init__(self, url: str, connections: int = 10) -> None:
        self.url = _parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = _create_engine(self.url, connections)
        # SQLite's own lock guards the data. Its waiters poll with long sleeps, though, so the
        # threads of one process do better to queue here first.
        self._writers: AbstractContextManager[Any] = (
            threading.Lock() if self.is_sqlite else nullcontext()
        )

    def __str__(self) -> str:
        return self.url.set(query={}).render_as_string(hide_password=True)

    def read(self) -> AbstractContextManager[Connection]:
        """A transaction that sees one moment of the data, and blocks nobody."""
        begin = "BEGIN" if self.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ"
        return self._transaction(begin, nullcontext())

    def write(self) -> AbstractContextManager[Connection]:
        """A transaction that is on disk when the block ends, or undone if the block raises."""
        # On SQLite, a reader that turns into a writer fails at once instead of waiting its turn.
        begin = "BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN ISOLATION LEVEL READ COMMITTED"
        return self._transaction(begin, self._writers)

    @contextmanager
    def _transaction(self, begin: str, turn: AbstractContextManager[Any]) -> Iterator[Connection]:
        try:
            with turn, self.engine.begin() as connection:
                connection.connection.cursor().execute(begin)
                yield connection
        except exc.TimeoutError as error:
            raise DatabaseUnavailableError("all connections are busy") from error
        except exc.DBAPIError as error:
            if isinstance(error.orig, _OUTAGES) or error.connection_invalidated:
                raise DatabaseUnavailableError(str(error.orig).partition("\n")[0]) from error
            raise
        except _OUTAGES as error:
            raise DatabaseUnavailableError(str(error).partition("\n")[0]) from error

    def close(self) -> None:
        self.engine.dispose()


def _parse_url(text: str) -> URL:
    advice = "Use sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE."
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise DatabaseSetupError(f"The database URL cannot be read. {advice}") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise DatabaseSetupError(f"{backend!r} databases are not supported. {advice}")
    if not url.database or url.database == ":memory:":
        raise DatabaseSetupError(f"A database in memory would lose every result. {advice}")
    return url.set(drivername="sqlite", database=str(Path(url.database).expanduser().absolute()))


def _create_engine(url: URL, connections: int) -> Engine:
    is_sqlite = url.get_backend_name() == "sqlite"
    # Neither driver may begin transactions by itself: `Database` says how each one begins.
    if is_sqlite:
        driver_options = {"isolation_level": None, "timeout": _LOCK_WAIT_SECONDS}
    else:
        defaults = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 10}
        driver_options = {name: value for name, value in defaults.items() if name not in url.query}
        driver_options["autocommit"] = True
    engine = create_engine(
        url,
        connect_args=driver_options,
        pool_size=connections,
        max_overflow=0,
        pool_timeout=_LOCK_WAIT_SECONDS,
        pool_use_lifo=True,
        # Every use is a transaction that has already ended.
        pool_reset_on_return=None,
        hide_parameters=True,
    )
    event.listen(engine, "connect", _set_up_sqlite if is_sqlite else _set_up_postgresql)
    return engine


def _set_up_sqlite(connection: sqlite3.Connection, _: object) -> None:
    # When several processes open a new file at once, the switch to WAL fails without waiting.
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").fetchall()
            break
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")


def _set_up_postgresql(connection: Any, _: object) -> None:
    connection.execute("; ".join(_POSTGRESQL_SESSION))
