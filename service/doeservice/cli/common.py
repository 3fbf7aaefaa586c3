"""What the commands share: settings, the database, the client, and errors without a traceback."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from doeservice.client import Client, Experiment
    from doeservice.settings import Settings
    from doeservice.store.database import Database

DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="sqlite:///FILE or postgresql://USER@HOST/NAME. "
        "[default: sqlite:///doe.db; env: DOE_DATABASE_URL]",
    ),
]
Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        help="A running service. Without one, the command works on the database itself. "
        "[env: DOE_URL]",
    ),
]
Key = Annotated[
    str | None,
    typer.Option("--key", metavar="KEY", help="An API key, if one is needed. [env: DOE_KEY]"),
]

# Before `limit_threads`, which is not meant for the user's simulators.
USER_ENVIRONMENT = dict(os.environ)


class CommandError(Exception):
    """A user's mistake, or a fault in their surroundings."""


def limit_threads() -> None:
    """Jobs run side by side, and one thread each also keeps their rounding the same everywhere."""
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, os.environ.get("OMP_NUM_THREADS", "1"))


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
    """The database, migrated."""
    from doeservice.store.database import Database, DatabaseSetupError, DatabaseUnavailableError
    from doeservice.store.migrate import migrate

    try:
        database = Database(settings.database_url)
        try:
            migrate(database)
            yield database
        finally:
            database.close()
    except DatabaseSetupError as error:
        raise CommandError(str(error)) from None
    except DatabaseUnavailableError as error:
        raise CommandError(f"Cannot use the database {database}: {error}") from None


def connect(
    url: str | None = None, key: str | None = None, database_url: str | None = None
) -> "Client":
    """A client for a `with` block, from a command's flags."""
    from doeservice.client import Client

    return Client(url, key, database_url)


@contextmanager
def connect_without_data(url: str | None = None, key: str | None = None) -> Iterator["Client"]:
    """A client whose private server, if it needs one, leaves no database behind."""
    with TemporaryDirectory(prefix="doe-") as folder:
        has_service = url or os.environ.get("DOE_URL")
        with connect(url, key, None if has_service else f"sqlite:///{folder}/doe.db") as client:
            yield client


def find_experiment(client: "Client", id_or_name: str) -> "Experiment":
    """The experiment with that id, or else the newest with that name."""
    from doeservice.client import ServiceError
    from doeservice.client.runs import listing

    try:
        return client.experiment(id_or_name)
    except ServiceError as error:
        if error.status != 404:
            raise
    known = client.experiments()
    named = [each["id"] for each in known if each["name"] == id_or_name]
    if not named:
        names = dict.fromkeys(each["name"] or each["id"] for each in known)
        where = "this database" if client.is_private else client.url
        raise CommandError(f"There is no experiment {id_or_name!r}; {where} has {listing(names)}.")
    if len(named) > 1:
        typer.echo(f"{len(named)} experiments have that name. The newest is {named[0]}.", err=True)
    return client.experiment(named[0])
