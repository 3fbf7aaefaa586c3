"""A private server on a free loopback port, for commands that need no set-up."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from doeservice.api.app import create_app
from doeservice.cli.common import CommandError
from doeservice.settings import Settings


@contextmanager
def embedded_server(database_url: str) -> Iterator[str]:
    """Serve while the block runs, and give it the server's URL."""
    settings = Settings(database_url=database_url, host="127.0.0.1", auth="auto")
    server = uvicorn.Server(uvicorn.Config(create_app(settings), log_config=None, access_log=False))
    with socket.create_server((settings.host, 0)) as listener:
        url = f"http://{settings.host}:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise CommandError("The server could not start.")
            yield url
        finally:
            server.should_exit = True
            thread.join()
