"""Queries on the first answers to requests that carried an Idempotency-Key."""

from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, select, tuple_

from doeservice.store.columns import Now, insert_if_new
from doeservice.store.prepared import Prepared, parameters_for
from doeservice.store.tables import answers


class AnswerRow(NamedTuple):
    request_digest: str
    body: dict[str, Any]


_MATCHES_KEY = (
    answers.c.workspace == bindparam("in_workspace"),
    answers.c.key_digest == bindparam("key"),
)
_GIVEN = ("workspace", "key_digest", "request_digest", "experiment", "body")
_FIND = Prepared(select(answers.c.request_digest, answers.c.body).where(*_MATCHES_KEY))
_ADD = Prepared(
    lambda dialect: insert_if_new(dialect, answers).values(
        created_at=Now(), **parameters_for(answers, _GIVEN)
    )
)


def find(connection: Connection, workspace: str, key_digest: str) -> AnswerRow | None:
    rows = _FIND.fetch(connection, in_workspace=workspace, key=key_digest)
    return AnswerRow._make(rows[0]) if rows else None


def add(connection: Connection, **columns: Any) -> bool:
    """False if the key is taken. A transaction that is taking it right now is waited for."""
    return _ADD.execute(connection, **columns) > 0


def remove(connection: Connection, workspace: str, key_digest: str) -> None:
    connection.execute(
        delete(answers).where(*_MATCHES_KEY), {"in_workspace": workspace, "key": key_digest}
    )


def remove_older_than(connection: Connection, milliseconds: int, at_most: int) -> int:
    key = (answers.c.workspace, answers.c.key_digest)
    old = select(*key).where(answers.c.created_at < Now() - milliseconds).limit(at_most)
    return connection.execute(delete(answers).where(tuple_(*key).in_(old))).rowcount
