"""API keys. Only a key's hash is stored; with 256 random bits, a fast hash is enough."""

import secrets

from doeservice.experiments.identity import digest, is_id, new_id
from doeservice.store import keys
from doeservice.store.database import Database
from doeservice.store.keys import KeyRow, Role


def create(
    database: Database, workspace: str, role: Role, name: str | None = None
) -> tuple[str, str]:
    """A new key's id and its secret, which cannot be read again."""
    id, secret = new_id("key", 8), f"doe_{secrets.token_urlsafe(32)}"
    with database.write() as connection:
        keys.add(
            connection, id=id, digest=digest(secret), name=name, workspace=workspace, role=role
        )
    return id, secret


def authenticate(database: Database, secret: str) -> KeyRow | None:
    with database.read() as connection:
        return keys.find_active(connection, digest(secret))


def read_all(database: Database) -> list[KeyRow]:
    """Every key, revoked ones too."""
    with database.read() as connection:
        return keys.oldest_first(connection)


def revoke(database: Database, id: str) -> bool:
    """Whether there was such a key."""
    with database.write() as connection:
        return is_id(id) and keys.revoke(connection, id)
