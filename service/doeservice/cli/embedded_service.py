"""The service inside the command's own process, for commands that only read or change records.

Requests go through the same application as on a server, but need no port and no second process.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from doeservice.cli.common import EMBEDDED_URL, connect, require_database, uses_database
from doeservice.cli.direct_access import open_database, private_settings, quick_imports

if TYPE_CHECKING:
    from fastapi import FastAPI
    from httpx2 import BaseTransport

    from doeservice.client import Client

_ROUTERS = ("experiments", "runs", "metamodels")


@contextmanager
def connect_to_records(
    url: str | None, key: str | None, database_url: str | None
) -> Iterator["Client"]:
    """Like `connect`, but quicker to start, and only for the routes in `_ROUTERS`."""
    if not uses_database(url, database_url):
        with connect(url, key, database_url) as client:
            yield client
        return
    require_database(database_url)
    with quick_imports():
        from logging.config import dictConfig

        from doeservice import logs
        from doeservice.api.app import create_app
        from doeservice.client import Client

        settings = private_settings(database_url)
        with open_database(settings):
            app = create_app(settings, on_demand=True, routers=_ROUTERS)
    dictConfig(logs.configuration(settings))
    with _running(app) as transport, Client(EMBEDDED_URL, key, transport=transport) as client:
        yield client


@contextmanager
def _running(app: "FastAPI") -> Iterator["BaseTransport"]:
    """Run the application's event loop in a thread, and give a transport that leads to it."""
    import httpx2
    from anyio.from_thread import start_blocking_portal

    application = httpx2.ASGITransport(app, raise_app_exceptions=False)

    class Transport(httpx2.BaseTransport):
        def handle_request(self, request: httpx2.Request) -> httpx2.Response:
            answer = portal.call(application.handle_async_request, request)
            content = portal.call(answer.aread)
            return httpx2.Response(answer.status_code, headers=answer.headers, content=content)

    with (
        start_blocking_portal() as portal,
        portal.wrap_async_context_manager(app.router.lifespan_context(app)),
    ):
        yield Transport()
