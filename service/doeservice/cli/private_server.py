"""The server that a client without a URL starts, on a free loopback port.

It prints one line of JSON, with its URL or an error, and ends when its parent does.
"""

import json
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable

from doeservice.cli.common import CommandError, limit_threads
from doeservice.cli.direct_access import open_database, private_settings, quick_imports


def main() -> None:
    _ignore_console_interrupts()
    _end_with_parent()
    limit_threads()
    with quick_imports():
        try:
            settings = private_settings()
            with open_database(settings):
                pass
        except CommandError as error:
            _announce(error=str(error))
            return

        import uvicorn

        from doeservice.api.app import create_app
        from doeservice.api.server import uvicorn_options

        app = create_app(settings, on_demand=True)

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # By now, uvicorn has installed handlers of its own.
            _ignore_console_interrupts()
            await super().startup(sockets)

    configuration = uvicorn.Config(app, timeout_graceful_shutdown=2, **uvicorn_options(settings))
    with socket.create_server((settings.host, 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        _announce(url=f"http://{settings.host}:{listener.getsockname()[1]}")
        Server(configuration).run([listener])


def _announce(**message: str) -> None:
    print(json.dumps(message), flush=True)
    # Nobody reads any further.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _ignore_console_interrupts() -> None:
    """On Windows the console is shared with the parent, which must still give its leases back."""
    if sys.platform == "win32":
        for number in (signal.SIGINT, signal.SIGBREAK):
            signal.signal(number, signal.SIG_IGN)


def _end_with_parent() -> None:
    """Stop in good order when the parent closes the pipe on standard input, or dies."""
    # On Windows, a pending read blocks every other use of a pipe, and numpy's libraries inspect
    # standard input as they load. So the pipe moves to a descriptor that nothing else knows of.
    pipe = os.dup(sys.stdin.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    _stop_after(lambda: os.read(pipe, 1))
    if sys.platform != "win32":
        # Forks of the parent, such as a process pool, may keep the pipe open.
        parent = os.getppid()
        _stop_after(lambda: _wait_until_orphaned(parent))


def _wait_until_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)


def _stop_after(wait: Callable[[], object]) -> None:
    def watch() -> None:
        wait()
        # On Windows, os.kill would end the process without running the server's handler.
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main()
