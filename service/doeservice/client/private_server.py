"""Start a server that lives as long as its client. Its code is in `cli/private_server.py`.

It is a process of its own, because the service's slow jobs import the main module again, which
would run a user's script twice.
"""

import json
import os
import subprocess
import sys
import weakref

from doeservice.client.errors import ClientError

# Without -P, a user's own queue.py or random.py would hide the standard library's.
_COMMAND = (sys.executable, "-P", "-m", "doeservice.cli.private_server")


class PrivateServer:
    """A server process, which ends on `stop`, on garbage collection or when this process ends."""

    def __init__(self, database_url: str | None) -> None:
        # Not an argument, since every user can read those, and it may hold a password.
        database = {"DOE_DATABASE_URL": database_url} if database_url else {}
        self._process = subprocess.Popen(
            _COMMAND,
            env=os.environ | database,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # Ctrl-C must leave it running, so that leases can still be given back.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.stop = weakref.finalize(self, _stop, self._process, os.getpid())
        try:
            self.url = self._read_url()
        except BaseException:
            self.stop()
            raise

    def is_gone(self) -> bool:
        return self._process.poll() is not None

    def _read_url(self) -> str:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            line = pipe.readline()
        message = json.loads(line) if line else {"error": "The private server could not start."}
        if "error" in message:
            raise ClientError(message["error"])
        return str(message["url"])


def _stop(process: subprocess.Popen[bytes], owner: int) -> None:
    # A forked worker has a copy of the client, but the server is not its to stop.
    if os.getpid() != owner:
        return
    assert process.stdin is not None
    process.stdin.close()
    # A fork may hold the pipe open too. Windows has no forks, and its terminate() is a kill.
    if sys.platform != "win32":
        process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
