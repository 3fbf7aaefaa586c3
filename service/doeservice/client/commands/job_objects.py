"""On Windows, each program runs in a job object of its own, which can be ended whole."""

import ctypes
import subprocess
import sys
import time
from collections.abc import Collection, Mapping, Sequence
from ctypes import wintypes
from pathlib import Path
from typing import IO

from doeservice.client.commands import windows

# This also tells mypy to skip the rest on other systems.
assert sys.platform == "win32"

_CREATE_SUSPENDED = 0x4
_PROCESS_ACCESS = 0x1 | 0x100 | 0x800  # TERMINATE, SET_QUOTA and SUSPEND_RESUME
_DIE_ON_UNHANDLED_EXCEPTION, _KILL_ON_JOB_CLOSE = 0x400, 0x2000
_BASIC_ACCOUNTING_INFORMATION, _EXTENDED_LIMIT_INFORMATION = 1, 9
_MAX_EXIT_SECONDS = 2

_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel32.CreateJobObjectW.restype = _kernel32.OpenProcess.restype = wintypes.HANDLE
_ntdll = ctypes.WinDLL("ntdll")


class _BasicLimits(ctypes.Structure):
    """JOBOBJECT_BASIC_LIMIT_INFORMATION."""

    _fields_ = (
        ("user_time_limits", wintypes.LARGE_INTEGER * 2),
        ("flags", wintypes.DWORD),
        ("working_set_sizes", ctypes.c_size_t * 2),
        ("active_process_limit", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("priority_class", wintypes.DWORD),
        ("scheduling_class", wintypes.DWORD),
    )


class _ExtendedLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION."""

    _fields_ = (
        ("basic", _BasicLimits),
        ("io_counters", wintypes.ULARGE_INTEGER * 6),
        ("memory_sizes", ctypes.c_size_t * 4),
    )


class _Accounting(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION."""

    _fields_ = (
        ("times", wintypes.LARGE_INTEGER * 4),
        ("page_faults", wintypes.DWORD),
        ("total_processes", wintypes.DWORD),
        ("active_processes", wintypes.DWORD),
        ("terminated_processes", wintypes.DWORD),
    )


class JobObjects:
    """Windows itself kills the jobs that are still running if this process is killed."""

    def __init__(self) -> None:
        self._jobs: dict[subprocess.Popen[bytes], _Job] = {}

    def start(
        self,
        arguments: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        stdout: IO[bytes],
        stderr: IO[bytes],
    ) -> subprocess.Popen[bytes]:
        # Windows would look for a relative path from this process's folder, and not the run's.
        program = windows.find_program(arguments[0], folder, environment) or folder / arguments[0]
        process = subprocess.Popen(
            windows.command_line([str(program), *arguments[1:]], environment),
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            # While suspended, it cannot start a child outside the job. A hidden console of its
            # own keeps Ctrl-C from it, which it might answer with a partial result.
            creationflags=_CREATE_SUSPENDED | subprocess.CREATE_NO_WINDOW,
        )
        try:
            job = self._jobs[process] = _Job()
            job.assign_and_resume(process.pid)
        except BaseException:
            process.kill()
            process.wait()
            self.release(process)
            raise
        return process

    def release(self, process: subprocess.Popen[bytes]) -> None:
        """Forget a program that has exited. What it left in the background runs on."""
        if job := self._jobs.pop(process, None):
            job.release()

    def terminate(self, processes: Collection[subprocess.Popen[bytes]]) -> None:
        """End these programs and all that they have started."""
        jobs = [self._jobs[process] for process in processes]
        for job in jobs:
            job.terminate()
        # Their files cannot be removed until they are gone.
        deadline = time.monotonic() + _MAX_EXIT_SECONDS
        while any(job.is_active() for job in jobs) and time.monotonic() < deadline:
            time.sleep(0.01)

    def close(self) -> None:
        self.terminate(list(self._jobs))
        for process in list(self._jobs):
            self.release(process)


class _Job:
    def __init__(self) -> None:
        self._handle = wintypes.HANDLE(_checked(_kernel32.CreateJobObjectW(None, None)))
        # Without the second flag, a crash would wait for somebody to close a dialog box.
        self._set_limits(_KILL_ON_JOB_CLOSE | _DIE_ON_UNHANDLED_EXCEPTION)

    def assign_and_resume(self, process_id: int) -> None:
        process = wintypes.HANDLE(
            _checked(_kernel32.OpenProcess(_PROCESS_ACCESS, False, process_id))
        )
        try:
            _checked(_kernel32.AssignProcessToJobObject(self._handle, process))
            # ResumeThread would need the thread's handle, which Popen has closed.
            if status := _ntdll.NtResumeProcess(process):
                raise ctypes.WinError(_ntdll.RtlNtStatusToDosError(status))
        finally:
            _kernel32.CloseHandle(process)

    def terminate(self) -> None:
        _checked(_kernel32.TerminateJobObject(self._handle, 1))

    def is_active(self) -> bool:
        counts = _Accounting()
        arguments = (_BASIC_ACCOUNTING_INFORMATION, ctypes.byref(counts), ctypes.sizeof(counts))
        _checked(_kernel32.QueryInformationJobObject(self._handle, *arguments, None))
        return bool(counts.active_processes)

    def release(self) -> None:
        self._set_limits(0)
        _kernel32.CloseHandle(self._handle)

    def _set_limits(self, flags: int) -> None:
        limits = _ExtendedLimits(_BasicLimits(flags=flags))
        arguments = (_EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits))
        _checked(_kernel32.SetInformationJobObject(self._handle, *arguments))


def _checked(result: int | None) -> int:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result
