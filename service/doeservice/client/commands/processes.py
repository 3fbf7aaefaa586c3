"""Run programs so that each can be ended with all that it has started."""

import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from doeservice.client.errors import RunError

if sys.platform == "win32":
    from doeservice.client.commands.job_objects import JobObjects as ProcessGroups
else:
    from doeservice.client.commands.process_groups import ProcessGroups

STDOUT, STDERR = "stdout.txt", "stderr.txt"

# Windows reports a crash as an exit status from here on, which is looked up in hexadecimal.
_MIN_CRASH_STATUS = 0x8000_0000


class Processes:
    """The running simulators. Threads may share it. Use it in a `with` block."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self.is_aborted = False

    def __enter__(self) -> Self:
        self._groups = ProcessGroups()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._groups.close()

    def run(self, arguments: Sequence[str], folder: Path, environment: Mapping[str, str]) -> None:
        """Return if it exits with status 0. What it prints goes to files in the folder."""
        process = self._start(arguments, folder, environment)
        timed_out = threading.Event()

        def end_on_timeout() -> None:
            timed_out.set()
            self._groups.terminate([process])

        # A timer, since waiting with a time-out would poll, and so slow quick runs down.
        timer = None if self._timeout is None else threading.Timer(self._timeout, end_on_timeout)
        if timer is not None:
            timer.start()
        status = process.wait()
        if timer is not None:
            timer.cancel()
            timer.join()
        with self._lock:
            self._running.discard(process)
            self._groups.release(process)
            # A program may answer SIGTERM by printing what it has so far, which is no result.
            if self.is_aborted:
                raise RunError("The run was interrupted.")
        if timed_out.is_set():
            raise RunError(f"The command timed out after {self._timeout:g} seconds.")
        if status != 0:
            raise RunError(f"The command {_describe(status)}.")

    def abort(self) -> None:
        """End all that run, and start no more."""
        with self._lock:
            self.is_aborted = True
            self._groups.terminate(self._running)

    def _start(
        self, arguments: Sequence[str], folder: Path, environment: Mapping[str, str]
    ) -> subprocess.Popen[bytes]:
        with self._lock, (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            if self.is_aborted:
                raise RunError("The run was interrupted.")
            try:
                process = self._groups.start(arguments, folder, environment, out, err)
            except (OSError, ValueError) as error:
                raise RunError(_why_not_started(arguments[0], error)) from None
            self._running.add(process)
        return process


def _describe(status: int) -> str:
    if status >= _MIN_CRASH_STATUS:
        return f"crashed with status 0x{status:X}"
    if status > 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


def _why_not_started(program: str, error: OSError | ValueError) -> str:
    cause = getattr(error, "strerror", None) or str(error)
    if sys.platform == "win32":
        # Windows leaves a placeholder for the program's name in some of its messages.
        cause = cause.replace("%1", "it")
    elif isinstance(error, FileNotFoundError) and Path(program).is_file():
        cause = "the interpreter in its #! line is missing, or that line ends in CRLF"
    elif cause == "Exec format error":
        cause = "it is not a program for this machine, and has no #! line"
    return f"Cannot start {program}: {cause}."
