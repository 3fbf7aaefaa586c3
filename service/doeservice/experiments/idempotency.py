"""Give a repeated request its first answer.

The answer is stored in the transaction that does the work, so either both happen or neither does.
"""

from pydantic import BaseModel
from sqlalchemy import Connection

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import PlainData
from doeservice.experiments.context import Caller
from doeservice.store import idempotency


class AlreadyAnsweredError(Exception):
    """Ends a repeated request, and so undoes whatever its transaction has done."""

    @property
    def answer(self) -> PlainData:
        answer: PlainData = self.args[0]
        return answer


def recall(connection: Connection, caller: Caller) -> None:
    """Raise `AlreadyAnsweredError` if the request's Idempotency-Key has an answer."""
    if caller.key_digest is None:
        return
    first = idempotency.find(connection, caller.workspace, caller.key_digest)
    if first is None:
        return
    if first.request_digest != caller.request_digest:
        raise InputError(
            "This Idempotency-Key was already used for a different request. "
            "Use a new key for each request, and the same one only to repeat it."
        )
    raise AlreadyAnsweredError(first.body)


def remember(
    connection: Connection, caller: Caller, experiment: int, answer: BaseModel | PlainData
) -> None:
    """Store the answer under the request's Idempotency-Key, if it has one."""
    if caller.key_digest is None:
        return
    is_first = idempotency.add(
        connection,
        workspace=caller.workspace,
        key_digest=caller.key_digest,
        request_digest=caller.request_digest,
        experiment=experiment,
        body=answer,
    )
    if not is_first:
        # A duplicate of this request committed while this one was being handled.
        recall(connection, caller)


def forget(connection: Connection, caller: Caller) -> None:
    if caller.key_digest is not None:
        idempotency.remove(connection, caller.workspace, caller.key_digest)
