"""Connections and transactions, set up so that what was committed survives a crash."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, exc, make_url

from doeservice.store import postgresql, sqlite
from doeservice.store.errors import (
    DatabaseFullError,
    DatabaseReadOnlyError,
    DatabaseSetupError,
    DatabaseUnavailableError,
    classify,
    is_from_driver,
)

__all__ = ["Database", "DatabaseSetupError", "DatabaseUnavailableError"]

_LOCK_WAIT_SECONDS = 30


class Database:
    def __init__(self, url: str, connections: int = 10) -> None:
        self.url = _parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = create_engine(
            self.url,
            pool_size=connections,
            max_overflow=0,
            pool_timeout=_LOCK_WAIT_SECONDS,
            pool_use_lifo=True,
            # Every use is a transaction that has already ended.
            pool_reset_on_return=None,
            hide_parameters=True,
        )
        self.file = sqlite.SqliteFile(self.engine, _LOCK_WAIT_SECONDS) if self.is_sqlite else None
        if not self.is_sqlite:
            postgresql.configure(self.engine, _LOCK_WAIT_SECONDS)
        # Set when a write finds no space. The readiness check clears it.
        self.was_full = False

    def __str__(self) -> str:
        return self.url.set(query={}, host=postgresql.hosts_of(self.url)).render_as_string()

    def read(self) -> AbstractContextManager[Connection]:
        """A transaction that sees one moment of the data, and blocks nobody."""
        if self.file:
            return self._transaction("BEGIN", self.file.reading())
        return self._transaction("BEGIN ISOLATION LEVEL REPEATABLE READ", nullcontext())

    def write(self) -> AbstractContextManager[Connection]:
        """A transaction that is on disk when the block ends, or undone if the block raises."""
        if self.file:
            # A reader that turns into a writer would fail at once instead of waiting its turn.
            return self._transaction("BEGIN IMMEDIATE", self.file.writing())
        return self._transaction("BEGIN ISOLATION LEVEL READ COMMITTED", nullcontext())

    @contextmanager
    def _transaction(self, begin: str, guard: AbstractContextManager[Any]) -> Iterator[Connection]:
        try:
            with guard, self.engine.begin() as connection:
                connection.connection.cursor().execute(begin)
                yield connection
        except exc.TimeoutError as error:
            raise DatabaseUnavailableError("all connections are busy") from error
        except Exception as error:
            if not isinstance(error, exc.DBAPIError) and not is_from_driver(error):
                raise
            failure = classify(getattr(error, "orig", error))
            if failure is None and getattr(error, "connection_invalidated", False):
                failure = DatabaseUnavailableError("the connection was lost")
            if failure is None:
                raise
            if isinstance(failure, DatabaseFullError):
                self.was_full = True
            if isinstance(failure, DatabaseReadOnlyError):
                # These connections stay read-only, but new ones may reach the new primary.
                self.engine.dispose()
            raise failure from error

    def close(self) -> None:
        if self.file:
            self.file.close()
        else:
            self.engine.dispose()


def _parse_url(text: str) -> URL:
    advice = "Use sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE."
    try:
        if text.partition(":")[0].partition("+")[0] in ("postgres", "postgresql"):
            return postgresql.parse_url(text)
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise DatabaseSetupError(f"The database URL cannot be read. {advice}") from None
    if (backend := url.get_backend_name()) != "sqlite":
        raise DatabaseSetupError(f"{backend!r} databases are not supported. {advice}")
    if not url.database or url.database == ":memory:":
        raise DatabaseSetupError(f"A database in memory would lose every result. {advice}")
    return url.set(drivername="sqlite", database=str(Path(url.database).expanduser().absolute()))
