"""Executors that call a Python function: this thread, threads, a process pool or any other."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from doeservice.client.errors import RunError
from doeservice.client.runs import Run

_POLL_SECONDS = 1


class Execution(NamedTuple):
    """An executor with how many runs it should have at a time, and the hooks of `Worker`."""

    executor: Executor
    jobs: int
    uses_processes: Callable[[], bool] = lambda: True
    abort: Callable[[], None] = lambda: None


@contextmanager
def executing(executor: Any, jobs: int | None) -> Iterator[Execution]:
    """Wrap the user's executor, or provide one, for the length of a `with` block."""
    if jobs is not None and jobs < 1:
        raise ValueError(f"jobs must be 1 or more, not {jobs}.")
    if hasattr(executor, "get_executor"):
        # A Dask client.
        executor = executor.get_executor(pure=False)
    if isinstance(executor, ProcessPoolExecutor):
        with _RestartingPool(executor) as pool:
            yield Execution(pool, jobs or _capacity(executor), abort=pool.abort)
    elif isinstance(executor, ThreadPoolExecutor):
        yield Execution(executor, jobs or _capacity(executor), _subprocess_detector())
    elif executor is not None:
        yield Execution(executor, jobs or _capacity(executor))
    elif jobs is None or jobs == 1:
        yield Execution(_InThisThread(), 1, _subprocess_detector())
    else:
        threads = ThreadPoolExecutor(jobs)
        try:
            yield Execution(threads, jobs, _subprocess_detector())
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def _capacity(executor: Any) -> int:
    """The number of workers. `Executor` does not tell, but the standard pools, loky and Dask do."""
    if hasattr(getattr(executor, "_client", None), "nthreads"):
        count = sum(executor._client.nthreads().values())
    else:
        count = getattr(executor, "_max_workers", None)
    return count or os.cpu_count() or 1


def _subprocess_detector() -> Callable[[], bool]:
    """A test of whether any child process has ended since now. Windows keeps no such account."""
    if sys.platform == "win32":
        return lambda: False
    import resource

    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    return lambda: resource.getrusage(resource.RUSAGE_CHILDREN) != before


class _InThisThread(Executor):
    """Calls the function at once, for debuggers, Ctrl-C and libraries that need the main thread."""

    def submit(self, function: Callable[..., Any], /, *values: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*values, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future


class _Attempt(NamedTuple):
    pool: ProcessPoolExecutor
    future: Future[Any]

    def result(self) -> Any:
        # Python 3.11 never answers a call that is submitted at the moment when the pool breaks.
        while not wait([self.future], _POLL_SECONDS).done:
            if self.future.cancelled():
                break
            if self.pool._broken:
                raise BrokenProcessPool
        return self.future.result()


class _RestartingPool(Executor):
    """A process pool that outlives a crash, and blames only the run that caused it.

    When one process dies, `ProcessPoolExecutor` fails all of its calls and takes no more. Each of
    those calls is then repeated in a process of its own, and later calls go to a copy of the pool.
    """

    def __init__(self, pool: ProcessPoolExecutor) -> None:
        self._original = self._pool = pool
        self._own_pools: set[ProcessPoolExecutor] = set()
        self._crashed_runs: set[str] = set()
        self._queued: set[Future[Any]] = set()
        self._is_aborted = False
        # A process that is forked while another starts would keep that one's death from showing.
        self._lock = threading.Lock()

    def submit(self, function: Callable[..., Any], /, *values: Any, **_: Any) -> Future[Any]:
        [run] = values
        future: Future[Any] = Future()
        # The retries of a run that has crashed must not take the others down again.
        attempt = None if run.id in self._crashed_runs else self._submit_to_pool(function, run)

        def complete() -> None:
            try:
                outcome = self._outcome(attempt, function, run)
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(outcome)

        future.set_running_or_notify_cancel()
        threading.Thread(target=complete, daemon=True).start()
        return future

    def abort(self) -> None:
        """End the processes that were started here. Those of the user's pool finish their calls."""
        for future in self._queued.copy():
            future.cancel()
        with self._lock:
            self._is_aborted = True
            for pool in self._own_pools:
                for process in list((pool._processes or {}).values()):
                    process.kill()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if self._pool is not self._original:
            self._pool.shutdown(wait, cancel_futures=cancel_futures)

    def _submit_to_pool(self, function: Callable[..., Any], run: Run) -> _Attempt:
        with self._lock:
            try:
                future = self._pool.submit(function, run)
            except BrokenProcessPool:
                self._own_pools.discard(self._pool)
                self._pool = self._copy_pool(_capacity(self._original))
                future = self._pool.submit(function, run)
        self._queued.add(future)
        future.add_done_callback(self._queued.discard)
        return _Attempt(self._pool, future)

    def _outcome(self, attempt: _Attempt | None, function: Callable[..., Any], run: Run) -> Any:
        if attempt is not None:
            with suppress(BrokenProcessPool):
                return attempt.result()
        with self._lock:
            if self._is_aborted:
                raise RunError("The run was interrupted.")
            pool = self._copy_pool(1)
            alone = _Attempt(pool, pool.submit(function, run))
        try:
            return alone.result()
        except BrokenProcessPool:
            self._crashed_runs.add(run.id)
            raise RunError(
                "The function's process crashed, as after a segmentation fault, os._exit or a "
                "lack of memory."
            ) from None
        finally:
            with self._lock:
                self._own_pools.discard(pool)
            pool.shutdown(wait=False)

    def _copy_pool(self, size: int) -> ProcessPoolExecutor:
        # `ProcessPoolExecutor` has no public way to tell its settings.
        original: Any = self._original
        pool = ProcessPoolExecutor(
            size,
            original._mp_context,
            original._initializer,
            original._initargs,
            max_tasks_per_child=original._max_tasks_per_child,
        )
        self._own_pools.add(pool)
        return pool
