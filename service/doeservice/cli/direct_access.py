"""The settings and the database, for commands that use them directly and not over HTTP."""

import gc
import os
import warnings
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


def private_settings(database_url: str | None = None) -> "Settings":
    """The settings of a service that exists for one client."""
    # Whatever DOE_AUTH says, a database with keys is not opened to this machine's other users.
    auth = "keys" if os.environ.get("DOE_AUTH") == "keys" else "auto"
    return load_settings(
        host="127.0.0.1", port=0, auth=auth, log_level="error", database_url=database_url
    )


@contextmanager
def quick_imports() -> Iterator[None]:
    """Import the service without the work that a single command has no use for.

    Importing makes many objects and no garbage, so the collector rests. The models that are defined
    meanwhile, FastAPI's own among them, get their validators when they are first used.
    """
    gc.disable()
    from pydantic import BaseModel
    from pydantic.warnings import UnsupportedFieldAttributeWarning

    # FastAPI silences this while it sets up a route's fields, but their validators now come later.
    warnings.filterwarnings("ignore", "The 'alias' attribute", UnsupportedFieldAttributeWarning)
    BaseModel.model_config["defer_build"] = True
    try:
        yield
    finally:
        del BaseModel.model_config["defer_build"]
        gc.freeze()
        gc.enable()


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
