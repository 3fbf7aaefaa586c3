"""A server in a thread of the test, where a fault shows its traceback."""

import socket
import threading
from contextlib import contextmanager

import uvicorn

from doeservice.api.app import create_app
from doeservice.api.server import uvicorn_options
from doeservice.settings import Settings


@contextmanager
def embedded_server(database_url, **options):
    """Serve while the block runs, and give it the server's URL."""
    settings = Settings(database_url=database_url, host="127.0.0.1", auth="auto")
    options = uvicorn_options(settings) | {"log_config": None} | options
    server = uvicorn.Server(uvicorn.Config(create_app(settings), **options))
    with socket.create_server((settings.host, 0)) as listener:
        url = f"http://{settings.host}:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                assert thread.is_alive(), "the server could not start"
            yield url
        finally:
            server.should_exit = True
            thread.join()
