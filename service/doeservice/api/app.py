"""Put the application together."""

import asyncio
import gc
import logging
import signal
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import cache
from types import FrameType

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from doeservice import __version__
from doeservice.api.auth import Authenticator
from doeservice.api.errors import handle_errors
from doeservice.api.metrics import Metrics
from doeservice.api.middleware import RequestMiddleware
from doeservice.api.openapi import document
from doeservice.api.routers import (
    dashboard,
    decisions,
    designs,
    docs,
    experiments,
    health,
    loop,
    metamodels,
    predictions,
    runs,
    tables,
    transfer,
    validations,
)
from doeservice.experiments.background.processes import exit_with_parent
from doeservice.experiments.context import Context
from doeservice.experiments.service import Service
from doeservice.settings import Settings
from doeservice.store.migrate import migrate


def create_app(settings: Settings | None = None) -> FastAPI:
    """Create the ASGI application, which migrates its database when it starts.

    Parameters
    ----------
    settings : Settings, optional
        If left out, they are read from the environment when the application starts.
    """

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        context = Context(settings or Settings())
        migrate(context.database)
        logging.getLogger("doeservice").info("Keeping the data in %s", context.database)
        service = Service(context)
        app.state.service, app.state.authenticator, app.state.metrics = (
            service,
            Authenticator(service),
            Metrics(),
        )
        if threading.current_thread() is threading.main_thread():
            _on_stop_signal(service.stop_waiting)
            # One of several workers would otherwise outlive a killed supervisor, and keep its port.
            exit_with_parent(lambda: signal.raise_signal(signal.SIGTERM))
            # What was imported stays for good, so the collector need not look at it again.
            gc.freeze()
        try:
            yield
        finally:
            await service.close()
            context.database.close()

    app = FastAPIOffline(
        title="doeservice",
        version=__version__,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        static_url=f"/{docs.STATIC_FOLDER}",
        redirect_slashes=False,
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    # Routes are tried in order, so the busiest come first.
    # Those for tables stand before the JSON routes of the same paths.
    busiest = (tables, loop, experiments, runs, metamodels, predictions)
    for module in (*busiest, decisions, designs, validations, transfer, health, dashboard):
        # `include_router` would have every request matched twice, for features that are not used.
        app.router.routes += module.router.routes
    app.router.routes += health.open_router.routes + dashboard.open_router.routes
    app.router.routes += dashboard.data_router.routes + docs.open_router.routes
    app.add_middleware(RequestMiddleware)
    handle_errors(app)
    app.openapi = cache(lambda: document.build(app))  # type: ignore[method-assign]
    return app


def _on_stop_signal(callback: Callable[[], None]) -> None:
    """uvicorn tells the application of a shutdown only after the last request has ended."""
    event_loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        previous = signal.getsignal(number)
        if callable(previous):

            def handle(
                number: int, frame: FrameType | None, previous: Callable[..., object] = previous
            ) -> None:
                event_loop.call_soon_threadsafe(callback)
                previous(number, frame)

            signal.signal(number, handle)
