"""On POSIX systems, each program runs in a process group of its own, which can be ended whole."""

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
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
        self._tell_reaper(process.pid)
        return process

    def release(self, process: subprocess.Popen[bytes]) -> None:
        """Forget a program that has exited. What it left in the background runs on."""
        self._tell_reaper(-process.pid)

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

    def _tell_reaper(self, number: int) -> None:
        assert self._reaper.stdin is not None
        with suppress(OSError, ValueError):
            self._reaper.stdin.write(b"%+d\n" % number)


def _signal(group: int, number: int) -> bool:
    """Send a signal, and say whether the group is still there."""
    try:
        os.killpg(group, number)
    except OSError:
        return False
    return True
