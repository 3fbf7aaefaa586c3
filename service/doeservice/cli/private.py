"""The server that a client without a URL starts, on a free loopback port.

It says one line of JSON, with its URL or an error, and ends when its parent does.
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
from doeservice.cli.hosting import load_settings, open_database

_HOST = "127.0.0.1"


def main() -> None:
    _end_with_parent()
    limit_threads()
    # Whatever DOE_AUTH says, a database with keys is not opened to this machine's other users.
    auth = "keys" if os.environ.get("DOE_AUTH") == "keys" else "auto"
    try:
        settings = load_settings(host=_HOST, port=0, auth=auth, log_level="error")
        with open_database(settings):
            pass
    except CommandError as error:
        _greet(error=str(error))
        return

    import uvicorn

    from doeservice import logs
    from doeservice.api.app import create_app

    configuration = uvicorn.Config(
        create_app(settings),
        log_config=logs.configuration(settings),
        access_log=False,
        proxy_headers=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=2,
    )
    with socket.create_server((_HOST, 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        _greet(url=f"http://{_HOST}:{listener.getsockname()[1]}")
        uvicorn.Server(configuration).run([listener])


def _greet(**greeting: str) -> None:
    print(json.dumps(greeting), flush=True)
    # Nobody reads any further.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _end_with_parent() -> None:
    parent = os.getppid()

    def wait_for_end_of_input() -> None:
        os.read(sys.stdin.fileno(), 1)

    def wait_for_adoption() -> None:
        # Forks of the parent, such as a process pool, may keep the pipe open.
        while os.getppid() == parent:
            time.sleep(0.5)

    def end_after(wait: Callable[[], None]) -> None:
        wait()
        os.kill(os.getpid(), signal.SIGTERM)

    for wait in (wait_for_end_of_input, wait_for_adoption):
        threading.Thread(target=end_after, args=(wait,), daemon=True).start()


if __name__ == "__main__":
    main()
