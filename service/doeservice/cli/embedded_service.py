"""The service inside the command's own process, for commands that only read or change records.

Requests go through the same application as on a server, but need no port and no second process.
"""

import logging.config
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import httpx2
from anyio.from_thread import BlockingPortal, start_blocking_portal

from doeservice.cli.direct_access import open_database, private_settings, quick_imports


class _PortalTransport(httpx2.BaseTransport):
    """Hands each request to an application whose event loop runs in another thread."""

    def __init__(self, portal: BlockingPortal, application: httpx2.ASGITransport) -> None:
        self._portal, self._application = portal, application

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        answer = self._portal.call(self._application.handle_async_request, request)
        content = self._portal.call(answer.aread)
        return httpx2.Response(answer.status_code, headers=answer.headers, content=content)


@contextmanager
def embedded_service(
    database_url: str | None, routers: Collection[str]
) -> Iterator[httpx2.BaseTransport]:
    """A transport for `Client` that leads to the named modules of `api.routers`."""
    with quick_imports():
        from doeservice import logs
        from doeservice.api.app import create_app

        settings = private_settings(database_url)
        with open_database(settings):
            app = create_app(settings, on_demand=True, routers=routers)
    logging.config.dictConfig(logs.configuration(settings))
    with (
        start_blocking_portal() as portal,
        portal.wrap_async_context_manager(app.router.lifespan_context(app)),
    ):
        yield _PortalTransport(portal, httpx2.ASGITransport(app, raise_app_exceptions=False))
