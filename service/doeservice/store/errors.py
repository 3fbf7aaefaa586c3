"""The ways in which a database fails, told apart by SQLite's result code or by SQLSTATE."""

import re
import sqlite3
import sys


class DatabaseSetupError(Exception):
    """The URL or the database's content rules it out. Trying again will not help."""


class DatabaseUnavailableError(Exception):
    """The database cannot be used now, so the caller should keep its data and try again.

    The message is for the operator, and may name hosts and files. `summary` is for any client.
    """

    summary = "The database is down or overloaded."


class DatabaseFullError(DatabaseUnavailableError):
    summary = "The database's disk is full."


class DatabaseReadOnlyError(DatabaseUnavailableError):
    summary = "The database is read-only: it is a standby, or it is protected from writing."


class DatabaseAccessError(DatabaseUnavailableError):
    summary = "The service cannot open its database, or lacks a permission; its log has the cause."


class DatabaseCorruptError(DatabaseUnavailableError):
    summary = "The database is damaged, and must be restored from a backup."


class DatabaseInUseError(DatabaseUnavailableError):
    summary = "Another host is using the database's file."


_SQLITE_CODES = {
    sqlite3.SQLITE_BUSY: DatabaseUnavailableError,
    sqlite3.SQLITE_LOCKED: DatabaseUnavailableError,
    sqlite3.SQLITE_NOMEM: DatabaseUnavailableError,
    sqlite3.SQLITE_IOERR: DatabaseUnavailableError,
    sqlite3.SQLITE_PROTOCOL: DatabaseUnavailableError,
    sqlite3.SQLITE_FULL: DatabaseFullError,
    sqlite3.SQLITE_READONLY: DatabaseReadOnlyError,
    sqlite3.SQLITE_CANTOPEN: DatabaseAccessError,
    sqlite3.SQLITE_PERM: DatabaseAccessError,
    sqlite3.SQLITE_CORRUPT: DatabaseCorruptError,
    sqlite3.SQLITE_NOTADB: DatabaseCorruptError,
}

# A whole code comes before its class, which is its first two characters.
_SQLSTATES = {
    "08": DatabaseUnavailableError,  # connection exception
    "25006": DatabaseReadOnlyError,
    "25P03": DatabaseUnavailableError,  # idle in a transaction for too long
    "25P04": DatabaseUnavailableError,  # transaction timeout
    "28": DatabaseAccessError,  # invalid authorization
    "40": DatabaseUnavailableError,  # deadlock, or a conflict with a standby's recovery
    "42501": DatabaseAccessError,  # insufficient privilege
    "53": DatabaseUnavailableError,  # insufficient resources
    "53100": DatabaseFullError,
    "55P03": DatabaseUnavailableError,  # lock timeout
    "57": DatabaseUnavailableError,  # shutdown, or a cancelled statement
    "58": DatabaseUnavailableError,  # I/O error
    "XX001": DatabaseCorruptError,
    "XX002": DatabaseCorruptError,
}

# libpq gives no SQLSTATE for a failure to connect, so only the words tell these from an outage.
_REFUSED_LOGIN = re.compile(
    "authentication failed|no password supplied|pg_hba.conf|does not exist|permission denied"
    "|not permitted to log in"
)

_REMEDIES = {
    DatabaseFullError: "Free some space on its disk.",
    DatabaseReadOnlyError: "Allow writing to it, or name a database that can be written.",
    DatabaseAccessError: "Check the URL, that what it names exists, and this user's permissions.",
    DatabaseCorruptError: "Check the URL, or restore the database from a backup.",
}


def is_from_driver(error: BaseException) -> bool:
    # psycopg is slow to import, and it cannot have raised an error unless it has been imported.
    psycopg = sys.modules.get("psycopg")
    return isinstance(error, (sqlite3.Error, psycopg.Error) if psycopg else sqlite3.Error)


def classify(error: BaseException) -> DatabaseUnavailableError | None:
    """What a driver's error means, or None if the statement itself was at fault."""
    kind = _kind_of(error)
    if kind is None:
        return None
    cause = " ".join(str(error).split()).rstrip(".")
    return kind(f"{cause}. {_REMEDIES[kind]}" if kind in _REMEDIES else cause)


def _kind_of(error: BaseException) -> type[DatabaseUnavailableError] | None:
    if isinstance(error, sqlite3.Error):
        # The low byte of an extended result code is the primary one.
        return _SQLITE_CODES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
    if not is_from_driver(error):
        return None

    import psycopg

    if isinstance(error, psycopg.Error) and error.sqlstate:
        return _SQLSTATES.get(error.sqlstate) or _SQLSTATES.get(error.sqlstate[:2])
    if isinstance(error, psycopg.OperationalError):
        is_refused = _REFUSED_LOGIN.search(str(error))
        return DatabaseAccessError if is_refused else DatabaseUnavailableError
    return None
