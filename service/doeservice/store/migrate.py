"""Bring a database up to this release's schema."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, column, exc, func, inspect, select, table

from doeservice.store.database import Database
from doeservice.store.errors import DatabaseCorruptError, DatabaseSetupError
from doeservice.store.tables import metadata

# Not Alembic's default name, so that the database can be shared with another application.
VERSION_TABLE = "doe_schema_version"

_MIGRATION_LOCK = int.from_bytes(b"doe")


def migrate(database: Database) -> None:
    """Upgrade in one transaction. Processes that start together take turns."""
    try:
        with database.write() as connection:
            if not database.is_sqlite:
                connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            _upgrade(connection, database)
    except DatabaseCorruptError as error:
        raise DatabaseSetupError(f"Cannot set up {database}: {error}") from error
    except exc.DatabaseError as error:
        raise DatabaseSetupError(f"Cannot set up {database}: {error.orig}") from error


def is_current(connection: Connection) -> bool:
    return _stored_revision(connection) == _revisions()[0]


def _upgrade(connection: Connection, database: Database) -> None:
    stored = _stored_revision(connection)
    if stored is not None and stored not in _revisions():
        raise DatabaseSetupError(
            f"{database} was written by a newer release of doeservice: it has schema {stored}, "
            f"and this release knows up to {_revisions()[0]}. Nothing was changed. "
            "Upgrade doeservice, or point it at another database."
        )
    if stored is None:
        _check_names_are_free(connection, database)
    if stored != _revisions()[0]:
        config = _config()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def _check_names_are_free(connection: Connection, database: Database) -> None:
    inspector = inspect(connection)
    schema = inspector.default_schema_name
    taken = [name for name in sorted(metadata.tables) if inspector.has_table(name, schema)]
    if not taken:
        return
    remedy = (
        "Give doeservice a file of its own."
        if database.is_sqlite
        else "Give doeservice a database of its own, or a schema: run `CREATE SCHEMA doe`, and add "
        "`?options=-csearch_path%3Ddoe` to the URL."
    )
    raise DatabaseSetupError(
        f"{database} has another application's tables under names that doeservice needs: "
        f"{', '.join(taken)}. Nothing was changed. {remedy}"
    )


def _stored_revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    versions = table(VERSION_TABLE, column("version_num"))
    revision: str | None = connection.scalar(select(versions.c.version_num))
    return revision


@cache
def _revisions() -> list[str]:
    """Every revision that this release knows, the newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _config() -> Config:
    package = Path(__file__).parents[1]
    # A wheel carries the migrations inside the package; a checkout has them at its top.
    folder = package / "migrations"
    if not folder.is_dir():
        folder = package.parents[1] / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config
