"""Run programs, each in a process group of its own that can be ended whole."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from doeservice.client.commands import guardian
from doeservice.client.errors import RunError

STDOUT, STDERR = "stdout.txt", "stderr.txt"

# Between SIGTERM and SIGKILL: time to give back a licence.
_GRACE_SECONDS = 2
_HAS_GROUPS = os.name == "posix"


class Processes:
    """Threads may share it. Use it in a `with` block."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self.is_aborted = False

    def __enter__(self) -> Self:
        self._guardian = subprocess.Popen(
            [sys.executable, "-I", "-S", guardian.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._guardian.communicate()

    def run(self, arguments: Sequence[str], folder: Path, environment: Mapping[str, str]) -> None:
        """Return if it exits with status 0. What it prints goes to files in the folder."""
        process = self._start(arguments, folder, environment)
        is_late = threading.Event()

        def end_late() -> None:
            is_late.set()
            _end([process])

        # A timer, since waiting with a time-out would poll, and so slow quick runs down.
        timer = None if self._timeout is None else threading.Timer(self._timeout, end_late)
        if timer is not None:
            timer.start()
        status = process.wait()
        if timer is not None:
            timer.cancel()
            timer.join()
        with self._lock:
            self._running.discard(process)
            self._tell_guardian(-process.pid)
            # A program may answer SIGTERM by printing what it has so far, which is no result.
            if self.is_aborted:
                raise RunError("The run was interrupted.")
        if is_late.is_set():
            raise RunError(f"The command timed out after {self._timeout:g} seconds.")
        if status != 0:
            raise RunError(f"The command {_describe(status)}.")

    def abort(self) -> None:
        """End all that run, and start no more."""
        with self._lock:
            self.is_aborted = True
            _end(self._running)

    def _start(
        self, arguments: Sequence[str], folder: Path, environment: Mapping[str, str]
    ) -> subprocess.Popen[bytes]:
        with self._lock, (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            if self.is_aborted:
                raise RunError("The run was interrupted.")
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
            except (OSError, ValueError) as error:
                raise RunError(_why_not_started(arguments[0], error)) from None
            self._running.add(process)
            self._tell_guardian(process.pid)
        return process

    def _tell_guardian(self, number: int) -> None:
        if _HAS_GROUPS and self._guardian.stdin is not None:
            with suppress(OSError, ValueError):
                self._guardian.stdin.write(b"%+d\n" % number)


def _end(processes: Collection[subprocess.Popen[bytes]]) -> None:
    if not _HAS_GROUPS:
        for process in processes:
            taskkill = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
            subprocess.run(taskkill, capture_output=True, check=False)
        return
    groups = [process.pid for process in processes if _signal(process.pid, signal.SIGTERM)]
    deadline = time.monotonic() + _GRACE_SECONDS
    try:
        while groups and time.monotonic() < deadline:
            time.sleep(0.01)
            groups = [group for group in groups if _signal(group, 0)]
    finally:
        for group in groups:
            _signal(group, signal.SIGKILL)


def _signal(group: int, number: int) -> bool:
    """Whether the group is still there."""
    try:
        os.killpg(group, number)
    except OSError:
        return False
    return True


def _describe(status: int) -> str:
    if status > 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


def _why_not_started(program: str, error: OSError | ValueError) -> str:
    cause = getattr(error, "strerror", None) or str(error)
    if isinstance(error, FileNotFoundError) and Path(program).is_file():
        cause = "the interpreter in its #! line is missing, or that line ends in CRLF"
    elif cause == "Exec format error":
        cause = "it is not a program for this machine, and has no #! line"
    return f"Cannot start {program}: {cause}."
