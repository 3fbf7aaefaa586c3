"""Alembic's entry point. The service passes its connection in; `alembic` reads DOE_DATABASE_URL."""

from typing import Any

from alembic import context
from sqlalchemy import Connection

from doeservice.settings import Settings
from doeservice.store.columns import JsonText
from doeservice.store.database import Database
from doeservice.store.migrate import VERSION_TABLE
from doeservice.store.tables import metadata


def render_item(kind: str, item: Any, _: Any) -> Any:
    # A revision imports nothing from the package, so that it still runs years later.
    return "sa.Text()" if kind == "type" and isinstance(item, JsonText) else False


def run(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=metadata,
        version_table=VERSION_TABLE,
        render_item=render_item,
        transactional_ddl=True,
    )
    context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    with Database(Settings().database_url).write() as own_connection:
        run(own_connection)
