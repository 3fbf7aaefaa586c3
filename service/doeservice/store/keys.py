"""Queries on API keys."""

from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, bindparam, func, insert, select, update

from doeservice.store.columns import Now
from doeservice.store.prepared import Prepared
from doeservice.store.tables import api_keys

Role = Literal["read", "worker", "admin"]


class KeyRow(NamedTuple):
    id: str
    name: str | None
    workspace: str
    role: Role
    created_at: int
    revoked_at: int | None


_ROWS = select(*(api_keys.c[name] for name in KeyRow._fields))
_FIND = Prepared(
    _ROWS.where(api_keys.c.digest == bindparam("digest"), api_keys.c.revoked_at.is_(None))
)


def add(connection: Connection, **columns: Any) -> None:
    connection.execute(insert(api_keys).values(created_at=Now(), **columns))


def find_active(connection: Connection, digest: str) -> KeyRow | None:
    rows = _FIND.fetch(connection, digest=digest)
    return KeyRow._make(rows[0]) if rows else None


def oldest_first(connection: Connection) -> list[KeyRow]:
    return [KeyRow(*row) for row in connection.execute(_ROWS.order_by(api_keys.c.created_at))]


def revoke(connection: Connection, id: str) -> bool:
    statement = update(api_keys).where(api_keys.c.id == id)
    first_time = func.coalesce(api_keys.c.revoked_at, Now())
    return connection.execute(statement.values(revoked_at=first_time)).rowcount > 0
