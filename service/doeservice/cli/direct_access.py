"""The settings and the database, for commands that use them directly and not over HTTP."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from doeservice.cli.common import CommandError

if TYPE_CHECKING:
    from doeservice.settings import Settings
    from doeservice.store.database import Database


def load_settings(**flags: Any) -> "Settings":
    """Flags that were given come first, then the environment, then the defaults."""
    from pydantic import ValidationError

    from doeservice.settings import Settings

    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        is_flag = flags.get(name) is not None
        source = f"--{name.replace('_', '-')}" if is_flag else f"DOE_{name.upper()}"
        raise CommandError(f"{source} cannot be {first['input']!r}. {first['msg']}.") from None


@contextmanager
def open_database(settings: "Settings") -> Iterator["Database"]:
    """Open the database and upgrade its schema."""
    from doeservice.store import host_lock
    from doeservice.store.database import Database, DatabaseSetupError, DatabaseUnavailableError
    from doeservice.store.migrate import migrate

    try:
        database = Database(settings.database_url)
        try:
            migrate(database)
            if database.file:
                # A server opens the file again once it has loaded. No other host may come between.
                host_lock.reserve(database.file.path)
            yield database
        finally:
            database.close()
    except DatabaseSetupError as error:
        raise CommandError(str(error)) from None
    except DatabaseUnavailableError as error:
        raise CommandError(f"Cannot use the database {database}: {error}") from None
