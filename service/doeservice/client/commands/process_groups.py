"""On POSIX systems, each program runs in a process group of its own, which can be ended whole."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from doeservice.client.commands import reaper

# The time between SIGTERM and SIGKILL, in which a simulator can give back a licence.
_GRACE_SECONDS = 2


class ProcessGroups:
    """A reaper process kills the groups that are still running if this process is killed."""

    def __init__(self) -> None:
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", "-S", reaper.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

    def start(
        self,
        arguments: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        stdout: IO[bytes],
        stderr: IO[bytes],
    ) -> subprocess.Popen[bytes]:
        """Start one program at a time. `stdout` and `stderr` are new files in `folder`."""
        # The program is running before its id is known, and this process may be killed just then.
        real_folder = folder.resolve()
        paths = [str(real_folder / Path(file.name).name) for file in (stdout, stderr)]
        self._tell_reaper("starting", paths)
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except Exception:
            self._tell_reaper("started", None)
            raise
        self._tell_reaper("started", process.pid)
        return process

    def release(self, process: subprocess.Popen[bytes]) -> None:
        """Forget a program that has exited. What it left in the background runs on."""
        self._tell_reaper("ended", process.pid)

    def terminate(self, processes: Collection[subprocess.Popen[bytes]]) -> None:
        """End these programs and all that they have started."""
        groups = [process.pid for process in processes if _signal(process.pid, signal.SIGTERM)]
        deadline = time.monotonic() + _GRACE_SECONDS
        try:
            while groups and time.monotonic() < deadline:
                time.sleep(0.01)
                groups = [group for group in groups if _signal(group, 0)]
        finally:
            for group in groups:
                _signal(group, signal.SIGKILL)

    def close(self) -> None:
        self._reaper.communicate()

    def _tell_reaper(self, event: str, subject: object) -> None:
        assert self._reaper.stdin is not None
        with suppress(OSError, ValueError):
            self._reaper.stdin.write(json.dumps([event, subject]).encode() + b"\n")


def _signal(group: int, number: int) -> bool:
    """Send a signal, and say whether the group is still there."""
    try:
        os.killpg(group, number)
    except OSError:
        return False
    return True
