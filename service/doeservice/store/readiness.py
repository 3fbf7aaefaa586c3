"""Whether the database would take a result right now."""

import secrets
import shutil

from sqlalchemy import false, update

from doeservice.store import idempotency
from doeservice.store.database import Database
from doeservice.store.migrate import is_current
from doeservice.store.tables import runs

# More than the gaps in a full database are likely to hold.
_MIN_FREE_BYTES = 2**20
# No key has this workspace.
_PROBE_WORKSPACE = ""


def is_ready(database: Database) -> bool:
    """False for another release's schema. Raises `DatabaseUnavailableError` if it cannot write."""
    with database.write() as connection:
        if not is_current(connection):
            return False
        # Refused like any write, though it locks no row and puts nothing on the disk.
        connection.execute(update(runs).where(false()).values(lease=runs.c.lease))
    if database.was_full or _is_disk_nearly_full(database):
        _probe_free_space(database)
    return True


def _is_disk_nearly_full(database: Database) -> bool:
    if database.file is None:
        return False
    try:
        return shutil.disk_usage(database.file.path.parent).free < _MIN_FREE_BYTES
    except OSError:
        return True


def _probe_free_space(database: Database) -> None:
    """Store a large row and delete it. If that is cut short, it expires like any stored answer."""
    key = secrets.token_hex(16)
    # Random, so that it cannot be compressed.
    filler = secrets.token_urlsafe(_MIN_FREE_BYTES)
    with database.write() as connection:
        idempotency.add(
            connection,
            workspace=_PROBE_WORKSPACE,
            key_digest=key,
            request_digest=key,
            experiment=0,
            body=filler,
        )
    with database.write() as connection:
        idempotency.remove(connection, _PROBE_WORKSPACE, key)
    database.was_full = False
